"""All that a worker needs to search any target, and what it sends back."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._recording import Layout, Priors
from .._search import (
    Doubts,
    Finding,
    Rule,
    Screening,
    Significance,
    Task,
    Tester,
    as_records,
    doubts,
    false_discovery_level,
    untested,
)
from .._types import Booleans
from ..cmi import Evaluator, PredictiveModel, Questions, TargetEvaluator, among


class NodeResult(NamedTuple):
    """One finished target."""

    finding: Finding  # Without its steps,
    steps: NDArray  # which are packed here.
    lags: list[int]  # The lag at which each parent is reported.
    model: PredictiveModel | None  # None if gaps leave no row to fit it on.
    n_samples: int
    coarsest: float  # The largest p-value passed for want of surrogates.
    untested: list[int]
    doubts: Doubts | None


@dataclass
class Job:
    """The data, prepared once, with the settings of a fit."""

    evaluator: Evaluator
    significance: Significance
    rule: Rule
    min_cmi: float
    layout: Layout
    priors: Priors
    varying: Booleans  # By node. A constant one can neither drive nor be driven.
    reviews: bool  # Whether to find out what `robust` would have dropped.
    make_tester: Callable[[TargetEvaluator, Significance], Tester] = Tester

    def __post_init__(self) -> None:
        self.evaluator.n_targets = len(self.priors.targets)
        self._open = np.flatnonzero(np.tile(self.varying, self.layout.n_layers))
        # By candidate, if `sources` lists only some.
        self._listed: Booleans | None = None
        if self.priors.sources is not None:
            nodes = np.arange(self.layout.n_candidates) % self.layout.n_nodes
            self._listed = np.isin(nodes, self.priors.sources)

    def check(self, names: list[str]) -> None:
        """Refuse a job that the rule cannot do."""
        for target in self.priors.targets:
            self.rule.check(self.evaluator, target, self.task(target), names[target])

    def task(self, target: int) -> Task:
        """Apply the prior knowledge to one target."""
        layout = self.layout
        required, closed = (
            layout.candidates(sources[target]) if target in sources else ()
            for sources in (self.priors.required, self.priors.forbidden)
        )
        if layout.same_step:  # A node's present cannot explain itself.
            itself = layout.first_present + target
            required, closed = (
                tuple(b for b in required if b != itself),
                (*closed, itself),
            )
        closed += required
        candidates = self._open if self.varying[target] else self._open[:0]
        if self._listed is not None:
            own = candidates % layout.n_nodes == target
            candidates = candidates[self._listed[candidates] | own]
        if closed:
            candidates = candidates[~among(candidates, closed)]
        return Task(
            candidates,
            required,
            layout.candidates([target]),
            layout.n_candidates,
            layout.conditions_of(target),
        )

    def screen(self, evaluator: TargetEvaluator, target: int, _: None) -> Screening:
        """Gather the evidence on one target."""
        return self.rule.screen(
            self.make_tester(evaluator, self.significance), self.task(target)
        )

    def final_level(self, screenings: Collection[Screening]) -> float:
        """Return the level that links must meet, given the evidence on all targets."""
        if self.rule.correction != "fdr":
            return self.significance.level
        levels = np.concatenate([s.lowest_levels for s in screenings])
        n_candidates = sum(s.n_candidates for s in screenings)
        rate = self.significance.level * self.rule.rate_share
        return false_discovery_level(levels, n_candidates, rate)

    def choose(
        self,
        evaluator: TargetEvaluator,
        target: int,
        screened: tuple[Screening, float] | None,
    ) -> tuple[Tester, Task, Finding]:
        """Choose a target's parents: from scratch, or from a screening and a level."""
        tester, task = self.make_tester(evaluator, self.significance), self.task(target)
        if screened is None:
            screened = self.rule.screen(tester, task), self.significance.level
        tester.wary = screened[0].wary
        finding = self.rule.decide(tester, task, *screened)
        return tester, task, finding.at_least(self.min_cmi, task.required)

    def finish(
        self,
        evaluator: TargetEvaluator,
        target: int,
        screened: tuple[Screening, float] | None,
    ) -> NodeResult:
        """Choose a target's parents, fit its model and review the search."""
        tester, task, finding = self.choose(evaluator, target, screened)
        lags = self._lags(evaluator, finding)
        n_samples = evaluator.n_rows(finding.predictors)
        model = evaluator.fit_model(finding.predictors) if n_samples else None
        doubted = None
        if self.reviews:
            against_best = self.rule.correction == "max"
            level = screened[1] if screened else self.significance.level
            doubted = doubts(tester, task, finding, level, against_best)
        starved = untested(tester, task, finding)
        return NodeResult(
            finding._replace(steps=[]),
            as_records(finding.steps),
            lags,
            model,
            n_samples,
            tester.coarsest,
            starved,
            doubted,
        )

    def _lags(self, evaluator: TargetEvaluator, finding: Finding) -> list[int]:
        """Return each parent's lag; of joint lags, the one that adds the most."""
        layout, parents = self.layout, finding.parents
        joint = [
            parent for parent in parents if layout.joint and parent < layout.n_nodes
        ]
        strongest = {}
        if joint:
            single = [
                b for block in finding.predictors for b in layout.single_lags(block)
            ]
            sources = np.array([layout.single_lags(parent) for parent in joint])
            values = evaluator.measure(Questions(sources.ravel(), tuple(single))).values
            best = values.reshape(sources.shape).argmax(axis=1)
            strongest = dict(
                zip(joint, sources[range(len(joint)), best].tolist(), strict=True)
            )
        return [layout.lag_of(strongest.get(parent, parent)) for parent in parents]
