"""All that a worker needs to search any slab of targets."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from .._arrays import NONE, padded, split_by
from .._recording import Layout, Priors
from .._search import (
    Doubts,
    Findings,
    Rule,
    Screening,
    Searches,
    Significance,
    Tester,
    doubts,
    false_discovery_level,
    untested,
)
from .._types import Booleans, Floats, Integers
from ..cmi import Conditions, Evaluator, PredictiveModel
from .results import PValues, SlabResult, describe_links


class Verdict(NamedTuple):
    """The levels that links must meet, and a slab's screening if it has had one."""

    levels: Floats
    screening: Screening | None = None


@dataclass
class Job:
    """The data, prepared once, with the settings of a fit.

    A stage is a method that takes a slab's evaluator, its targets and one argument.
    """

    evaluator: Evaluator
    significance: Significance
    rule: Rule
    levels: Floats  # 1 - theta. Each target has a search for each, as a grid needs.
    min_cmi: float
    layout: Layout
    priors: Priors
    varying: Booleans  # By node. A constant one can neither drive nor be driven.
    reviews: bool  # Whether to find out what `robust` would have dropped.

    def slabs(self, targets: Sequence[int]) -> list[Integers]:
        """Split targets into equally wide slabs, which no worker count changes."""
        nodes, evaluator = np.array(targets, dtype=np.intp), self.evaluator
        size = evaluator.slab_size(
            self.significance.n_surrogates, self.rule.given_everything
        )
        return [
            slab
            for alike in split_by(evaluator.target_widths[nodes])
            for slab in np.array_split(nodes[alike], ceil(len(alike) / size))
        ]

    def check(self, names: list[str]) -> None:
        """Refuse a job that the rule cannot do."""
        for targets in self.slabs(self.priors.targets):
            self.rule.check(self.evaluator, self.searches(targets), names)

    def searches(self, targets: Integers) -> Searches:
        """Apply the prior knowledge to these targets."""
        layout, priors, each = self.layout, self.priors, np.arange(len(targets))
        may_drive = self.varying & self.varying[targets, None]
        may_drive &= priors.allow(targets, layout.n_nodes)
        required: list[list[int]] = [[]] * len(targets)
        for row, target in enumerate(targets.tolist()):
            if sources := priors.required.get(target):
                may_drive[row, sources] = False
                itself = layout.first_present + target
                required[row] = [b for b in layout.candidates(sources) if b != itself]
        candidates = np.tile(may_drive, layout.n_layers)
        if layout.same_step:  # A node's present cannot explain itself.
            candidates[each, layout.first_present + targets] = False
        covariates = layout.conditions_of(targets)
        own_past = targets[:, None] + np.array(layout.candidates([0]))
        return Searches(targets, candidates, covariates, padded(required), own_past)

    def final_levels(self, screenings: Collection[Screening]) -> Floats:
        """Return the levels that hold each false discovery rate, given all evidence."""
        levels, n_levels = [], len(self.levels)
        for number, rate in enumerate(self.levels * self.rule.selection_margin):
            lowest = [
                s.lowest_levels[s.searches % n_levels == number] for s in screenings
            ]
            n_candidates = sum(
                s.n_candidates[number::n_levels].sum() for s in screenings
            )
            levels.append(
                false_discovery_level(np.concatenate(lowest), n_candidates, rate)
            )
        return np.array(levels)

    def screen(self, evaluator: Evaluator, targets: Integers, _: object) -> Screening:
        """Gather the evidence on a slab."""
        return self.rule.screen(*self._start(evaluator, targets))

    def choose(
        self, evaluator: Evaluator, targets: Integers, verdict: Verdict
    ) -> tuple[Tester, Searches, Findings]:
        """Choose the parents of a slab."""
        tester, searches = self._start(evaluator, targets)
        screening = verdict.screening or self.rule.screen(tester, searches)
        tester.is_robust = screening.is_robust
        findings = self.rule.decide(
            tester, searches, screening, np.tile(verdict.levels, len(targets))
        )
        findings.drop_below(self.min_cmi, searches.required.shape[1])
        return tester, searches, findings

    def finish(
        self, evaluator: Evaluator, targets: Integers, verdict: Verdict
    ) -> SlabResult:
        """Choose the parents of a slab, fit its models and review the search."""
        tester, searches, findings = self.choose(evaluator, targets, verdict)
        values = self.rule.values(evaluator, searches, findings)
        rows, places = (findings.parents != NONE).nonzero()
        values[rows, findings.parents[rows, places]] = findings.values[rows, places]
        predictors, doubted = findings.predictors, Doubts.none()
        models, n_samples = self.fit_models(evaluator, predictors)
        if self.reviews:
            by_max = self.rule.correction == "max"
            doubted = doubts(tester, searches, findings, verdict.levels.item(), by_max)
        return SlabResult(
            targets,
            values,
            # Only a structural network reads these, and Granger's would be large.
            findings.given.given[:, : None if self.layout.same_step else 0],
            predictors.given,
            models,
            n_samples,
            describe_links(evaluator, self.layout, findings, models),
            PValues.of(findings.tested, untested(tester, searches, findings)),
            findings.steps,
            doubted,
            tester.coarsest,
        )

    def fit_models(
        self, evaluator: Evaluator, predictors: Conditions
    ) -> tuple[list[PredictiveModel | None], Integers]:
        """Fit each model that has any rows, and count those."""
        n_samples = evaluator.gaps.n_rows(predictors.alone())
        fitted = iter(
            evaluator.fit_models(predictors[n_samples > 0]) if n_samples.any() else ()
        )
        return [next(fitted) if n_rows else None for n_rows in n_samples], n_samples

    def _start(
        self, evaluator: Evaluator, targets: Integers
    ) -> tuple[Tester, Searches]:
        n_levels, levels = len(self.levels), np.tile(self.levels, len(targets))
        tester = Tester(evaluator, self.significance, levels, has_twins=n_levels > 1)
        return tester, self.searches(targets.repeat(n_levels))
