"""All that a worker needs to search any slab of targets, and what it sends back."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import (
    NONE,
    compact,
    concatenate,
    count,
    padded,
    rows_of,
    split_by,
    union,
    unpadded,
)
from .._layout import Layout
from .._links import records
from .._recording import Priors
from .._types import Booleans, Floats, Integers
from ..cmi import CITests, Conditions, Evaluator, PredictiveModel
from .rules import Rule, Slab, by_search, false_discovery_level
from .significance import Action, Outcomes, SignificanceTest

ACTIONS = np.array([action.name.lower().replace("_", " ") for action in Action], "S")


@dataclass
class Result:
    """What the search of one target has found. Sources are blocks of the layout."""

    steps: NDArray  # Each test's source, action, cmi and pvalue, in order.
    parents: dict[int, float]  # Each with its nats given the others.
    n_required: int  # So many of them come first, and were not chosen.
    values: Floats  # Of every candidate; 0 for those that were not tried.
    # The rest follows from those and `min_cmi`, through `Job.describe`.
    links: list[int] = field(default_factory=list)
    lags: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    predictors: list[int] = field(default_factory=list)  # The links, and any more.
    model: PredictiveModel | None = None  # None if gaps leave no row to fit one on.
    n_samples: int = 0

    def above(self, min_cmi: float) -> list[int]:
        """List the parents that are required, or large enough to count as links.

        The small ones were needed as conditions: together they can stand in for a
        hidden driver, which one alone would inherit.
        """
        return [
            source
            for place, (source, nats) in enumerate(self.parents.items())
            if place < self.n_required or nats >= min_cmi
        ]


def as_steps(tests: Outcomes) -> NDArray:
    """Keep of some tests what a `Result` does."""
    return records(
        source=tests.sources.astype(np.int32),
        action=tests.actions,
        cmi=tests.values,
        pvalue=tests.pvalues,
    )


@dataclass
class Job:
    """The data, prepared once, with the settings of a fit.

    A stage is a method that takes a slab's evaluator, its targets and one argument.
    """

    evaluator: Evaluator
    significance: SignificanceTest
    rule: Rule
    levels: Floats  # 1 - theta. Each target has a search for each, as a grid needs.
    final_levels: Floats  # Those that links must meet, which only "fdr" lowers.
    min_cmi: float
    layout: Layout
    priors: Priors
    varying: Booleans  # By node. A constant one can neither drive nor be driven.

    @property
    def n_surrogates(self) -> int:
        """The number of surrogates in a test on all rows."""
        return self.significance.n_surrogates(self.evaluator.n_samples)

    @property
    def resolution(self) -> float:
        """The smallest p-value that such a test can give."""
        return self.significance.resolution(self.evaluator.n_samples)

    def split(self, targets: Sequence[int]) -> list[Integers]:
        """Split targets into equally wide slabs, which no worker count changes."""
        nodes, evaluator = np.array(targets, dtype=np.intp), self.evaluator
        size = evaluator.slab_size(self.n_surrogates, self.rule.given_everything)
        is_alone = np.isin(nodes, [*evaluator.own_weights])
        kinds = np.where(is_alone, -1 - nodes, evaluator.target_widths[nodes])
        return [
            slab
            for alike in split_by(kinds)
            for slab in np.array_split(nodes[alike], ceil(len(alike) / size))
        ]

    def check(self, names: list[str]) -> None:
        """Refuse a job that the rule cannot do."""
        for targets in self.split(self.priors.targets):
            self.rule.check(self.slab(self.evaluator, targets), names)

    def slab(self, evaluator: Evaluator, targets: Integers) -> Slab:
        """Apply the prior knowledge to these targets, with a search for each level."""
        levels = np.tile(self.levels, len(targets))
        layout, targets = self.layout, targets.repeat(len(self.levels))
        each = np.arange(len(targets))
        may_drive = self.varying & self.varying[targets, None]
        may_drive &= self.priors.allow(targets, layout.n_nodes)
        may_drive[each, targets] &= not self.rule.is_pairwise  # Its own past is given.
        required: list[list[int]] = [[]] * len(targets)
        for row, target in enumerate(targets.tolist()):
            if sources := self.priors.required.get(target):
                may_drive[row, sources] = False
                itself = layout.first_present + target
                required[row] = [b for b in layout.candidates(sources) if b != itself]
        candidates = np.tile(may_drive, layout.n_layers)
        if layout.same_step:  # A node's present cannot explain itself.
            candidates[each, layout.first_present + targets] = False
        blocks = layout.conditions_of(targets), padded(required), layout.pasts(targets)
        how = evaluator, self.significance, targets, levels
        return Slab(
            *how, candidates, *blocks, layout.parts, repeats=len(self.levels) > 1
        )

    def predictors(self, targets: Integers, links: list[list[int]]) -> Conditions:
        """Follow each target's links by all else that it is predicted from."""
        more = self.layout.conditions_of(targets)
        if self.rule.is_pairwise:
            more = np.hstack([more, self.layout.pasts(targets)])
        given = compact(union(padded(links), more))
        return Conditions(np.arange(len(targets)), targets, given)

    def given(self, slab: Slab, results: Sequence[Result]) -> Conditions:
        """Return the conditions of the final tests that gave these results."""
        chosen = padded([[*own.parents][own.n_required :] for own in results])
        return self.rule.given(slab, chosen)

    def discover(
        self, evaluator: Evaluator, targets: Integers, _: object
    ) -> tuple[Outcomes, int]:
        """Gather the evidence on a slab, and count its candidates at each level."""
        slab = self.slab(evaluator, targets)
        return self.rule.discover(slab), slab.candidates.sum() // len(self.levels)

    def hold_rates(self, evidence: Collection[tuple[Outcomes, int]]) -> None:
        """Set the final levels so that each false discovery rate holds."""
        n_levels, n_candidates = len(self.levels), sum(n for _, n in evidence)
        self.final_levels = np.empty(n_levels)
        tests = concatenate([o[o.actions != Action.REMOVED] for o, _ in evidence])
        for number, rate in enumerate(self.levels):
            met = tests.levels[tests.searches % n_levels == number]
            self.final_levels[number] = false_discovery_level(met, n_candidates, rate)

    def choose(
        self, slab: Slab, found: Outcomes | None
    ) -> tuple[list[Result], Outcomes]:
        """Return each search's result, so far without `values`, and all the tests."""
        n_searches = len(slab.targets)
        found = self.rule.discover(slab) if found is None else found
        kept, log = self.rule.decide(
            slab, found, np.resize(self.final_levels, n_searches)
        )
        required = Outcomes.blank()
        if slab.required.size:  # These are tested only to report on them.
            K = rows_of(kept.sources, kept.searches, n_searches)
            tests = self.rule.given(slab, K).listed(slab.required)
            required = slab.test(tests).marked(Action.REQUIRED)
        parents, every = by_search([required, kept]), by_search([required, *log])
        edges = (
            o.searches.searchsorted(np.arange(1, n_searches)) for o in (every, parents)
        )
        parts = map(np.split, (as_steps(every), as_steps(parents)), edges)
        return [
            Result(steps, dict(own[["source", "cmi"]].tolist()), n, np.empty(0))
            for steps, own, n in zip(*parts, count(slab.required).tolist(), strict=True)
        ], every

    def finish(
        self, evaluator: Evaluator, targets: Integers, found: Outcomes | None
    ) -> list[Result]:
        """Choose the parents of a slab, measure every candidate, and fit the models."""
        results, log = self.choose(slab := self.slab(evaluator, targets), found)
        values = self.rule.values(slab, self.given(slab, results), log)
        for result, row in zip(results, values, strict=True):
            row[[*result.parents]], result.values = [*result.parents.values()], row
        return self.describe(evaluator, targets, results)

    def describe(
        self, evaluator: Evaluator, targets: Integers, results: list[Result]
    ) -> list[Result]:
        """Filter the parents by `min_cmi`, fit the models, and describe each link."""
        links = [result.above(self.min_cmi) for result in results]
        predictors, layout = self.predictors(targets, links), self.layout
        models, n_samples = self.fit_models(evaluator, predictors)
        rows, places = ((listed := padded(links)) != NONE).nonzero()
        blocks, widths = listed[rows, places], evaluator.widths[predictors.given]
        within = self._strongest_lags(evaluator, predictors, rows, blocks)
        slopes: Floats = np.full((len(models), widths.sum(axis=1).max()), np.nan)
        for row, model in enumerate(models):
            own: Any = getattr(model, "weights", ())
            if len(own) == 1:
                slopes[row, : len(own[0])] = own[0]
        # The links lead the predictors, whose columns the weights follow.
        weights = slopes[rows, (widths.cumsum(axis=1) - widths)[rows, places] + within]
        layers, nodes = np.divmod(blocks, layout.n_nodes)
        weights[evaluator.target_widths[nodes] > 1] = np.nan
        lags, inputs = padded(layout.spans)[layers, within], unpadded(predictors.given)
        for row, result in enumerate(results):
            result.links, result.predictors = links[row], inputs[row]
            result.lags, result.weights = (
                a[rows == row].tolist() for a in (lags, weights)
            )
            result.model, result.n_samples = models[row], n_samples.item(row)
        return results

    def fit_models(
        self, evaluator: Evaluator, predictors: Conditions
    ) -> tuple[list[PredictiveModel | None], Integers]:
        """Fit each model that has any rows, and count those."""
        n_samples = evaluator.gaps.n_rows(predictors.alone())
        fitted = iter(
            evaluator.fit_models(predictors[n_samples > 0]) if n_samples.any() else ()
        )
        return [next(fitted) if n_rows else None for n_rows in n_samples], n_samples

    def _strongest_lags(
        self,
        evaluator: Evaluator,
        predictors: Conditions,
        rows: Integers,
        blocks: Integers,
    ) -> Integers:
        """Find which of its lags adds the most, for each block that has joint lags."""
        layout, within = self.layout, np.zeros(len(blocks), dtype=np.intp)
        if layout.joint and (joint := blocks < layout.n_nodes).any():
            single = layout.single_lags(predictors.given).reshape(len(predictors), -1)
            conditions = replace(predictors, given=compact(single))
            sources = layout.single_lags(blocks[joint])
            tests = CITests(
                conditions, rows[joint].repeat(sources.shape[1]), sources.ravel()
            )
            values = evaluator.measure(tests).values
            within[joint] = values.reshape(sources.shape).argmax(axis=1)
        return within
