"""What a worker does for a slab of targets of a structural network."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from .._arrays import NONE, chunks, padded, unpadded
from .._fit import dependence, shape_influences, shapes, standardized
from .._search import (
    BATCH_ENTRIES,
    Job,
    OptimalRule,
    Outcomes,
    Result,
    SignificanceTest,
    Slab,
    as_steps,
)
from .._types import Booleans, Floats, Integers
from ..cmi import Conditions, Evaluator, has_formula
from ._order import Explored, Local, Nodes
from ._orientation import Blocks
from ._stand_ins import Suspects, stand_ins

# Of the nodes whose residuals follow a target's, only the strongest are neighbours.
_MOST_CORRELATED = 5
_N_BATCHES = 30


class Scouted(NamedTuple):
    """A first look at one node."""

    explored: Explored
    neighbors: Nodes


@dataclass
class StructuralJob(Job):
    """A job whose targets may also have the nodes before them as parents at lag 0."""

    rule: OptimalRule
    places: Integers | None = None  # Each node's place in the order, once it is known.
    # By node: whether the shape of its noise counts for the order.
    has_shape: Booleans = field(default_factory=lambda: np.empty(0, dtype=bool))
    # By target, the sources at lag 0 that have proved to be stand-ins.
    removed: dict[int, Outcomes] = field(default_factory=dict)

    def slab(self, evaluator: Evaluator, targets: Integers) -> Slab:
        """Apply the prior knowledge and the order to these targets."""
        slab = super().slab(evaluator, targets)
        if self.places is not None:
            present = slab.candidates[:, self.layout.first_present :]
            present &= self.places < self.places[targets, None]
            for row, target in enumerate(targets.tolist()):
                if target in self.removed:
                    slab.candidates[row, self.removed[target].sources] = False
        return slab

    def finish(
        self, evaluator: Evaluator, targets: Integers, found: Outcomes | None
    ) -> list[Result]:
        """Choose the parents of a slab, and measure its stand-ins as any other pair."""
        results = super().finish(evaluator, targets, found)
        given = self.predictors(targets, [[*result.parents] for result in results])
        for row, result in enumerate(results):
            if removed := self.removed.get(targets[row]):
                tests = given[[row]].listed(removed.sources[None])
                result.values[removed.sources] = evaluator.measure(tests).values
                result.steps = np.concatenate([result.steps, as_steps(removed)])
        return results

    def vet(
        self, evaluator: Evaluator, targets: Integers, asked: list[Suspects]
    ) -> list[Outcomes]:
        """Return the `stand_ins` among each target's parents."""
        quick = self.significance  # Several of these tests need p-values far below 1.
        if has_formula(evaluator.cmi):
            quick = replace(quick, surrogates=None)
        test = partial(quick, evaluator, levels=self.final_levels.item())
        found = stand_ins(test, self.final_levels.item(), targets, asked)
        return [found[found.searches == row] for row in range(len(targets))]

    def scout(
        self, evaluator: Evaluator, targets: Integers, _: object
    ) -> list[Scouted]:
        """Search with no other node's present and with all; name likely neighbours."""
        slab, first = self._for_order(evaluator, targets), self.layout.first_present
        present = slab.candidates & (np.arange(self.layout.n_candidates) >= first)
        required = self._nodes(slab.required)
        others = self._nodes(np.where(present, np.arange(present.shape[1]), NONE))
        every = [own | more for own, more in zip(required, others, strict=True)]
        done, found = self._search(evaluator, np.tile(targets, 2), required + every)
        # In the blanket a common child can cancel a link that the residuals still show.
        given = slab.given(found[: len(targets)])
        correlated = found[: len(targets), :0]
        if present.any():
            strengths = np.full(present.shape, -np.inf)
            strengths[present] = evaluator.measure(given.marked(present)).strengths()
            best = np.argsort(-strengths, axis=1, kind="stable")[:, :_MOST_CORRELATED]
            correlated = np.where(np.take_along_axis(present, best, axis=1), best, NONE)
            tests = given.listed(correlated)
            passed = slab.test(tests).levels <= self.order_level
            correlated[correlated != NONE] = np.where(passed, tests.sources, NONE)
        rows = required, done[: len(targets)], done[len(targets) :]
        return [
            Scouted(Explored(own, (alone, blanket)), blanket.parents | near)
            for own, alone, blanket, near in zip(
                *rows, self._nodes(correlated), strict=True
            )
        ]

    def explore(
        self,
        evaluator: Evaluator,
        targets: Integers,
        wanted: list[tuple[Explored, list[Nodes]]],
    ) -> list[Explored]:
        """Add a search for each set of nodes that the earlier ones do not settle."""
        explored = [known for known, _ in wanted]
        while asked := [
            (row, allowed)
            for row, (_, sets) in enumerate(wanted)
            for allowed in [s for s in sets if not explored[row].best(s)][:1]
        ]:
            rows, sets = map(list, zip(*asked, strict=True))
            for row, local in zip(
                rows, self._search(evaluator, targets[rows], sets)[0], strict=True
            ):
                explored[row] = explored[row]._replace(
                    done=(*explored[row].done, local)
                )
        return explored

    def misfits(
        self, evaluator: Evaluator, targets: Integers, parents: list[list[int]]
    ) -> list[Floats]:
        """Return the p-value of each noise's `dependence` on each parent at lag 0."""
        found = dependence(self, evaluator, targets, parents)
        return [found.pvalues[found.targets == target] for target in targets]

    def weigh(
        self, evaluator: Evaluator, targets: Integers, asked: list[list[Blocks]]
    ) -> list[Floats]:
        """Score some sets of parents of each target; (n_sets, 2, 1 + n_batches).

        The gain and the shape are each followed by the pull of each batch of rows.
        """
        slab = self.slab(evaluator, targets.repeat(sizes := [*map(len, asked)]))
        slab.required = slab.required[:, :0]
        parents = padded([blocks for own in asked for blocks in own])
        starts = np.unique(np.arange(_N_BATCHES) * evaluator.n_samples // _N_BATCHES)
        found = np.zeros((len(parents), 2, 1 + len(starts)))
        found[:, 0, 0] = self._gains(slab, parents).sum(axis=1)
        for some, noise in _noises(evaluator, slab.given(parents)):
            pulls = np.zeros((len(noise), 2, noise.shape[2]))
            pulls[:, 0] = ((noise != 0) - noise**2).sum(axis=1)
            if (counts := self.has_shape[slab.targets[some]]).any():
                found[some, 1, 0] = forms = shapes(noise[:, 0]) * counts
                pulls[forms > 0, 1] = shape_influences(noise[forms > 0, 0])
            found[some][~noise.any(axis=(1, 2))] = np.nan  # A copy has no direction.
            found[some, :, 1:] = np.add.reduceat(pulls, starts, axis=2)
        return np.split(found, np.cumsum(sizes)[:-1])

    @cached_property
    def order_level(self) -> float:
        """The level of the extended BIC (Chen and Chen 2008), by which orders go."""
        n_rows, n_candidates = self.evaluator.n_samples, self.layout.n_candidates
        return float(chdtrc(1, np.log(n_rows) + 2 * np.log(n_candidates)))

    def _for_order(self, evaluator: Evaluator, targets: Integers) -> Slab:
        """Return searches that run the plain, quick test at the level of the order."""
        slab = self.slab(evaluator, targets)
        slab.significance = SignificanceTest(None, None)
        slab.levels[:] = self.order_level
        return slab

    def _search(
        self, evaluator: Evaluator, targets: Integers, allowed: list[Nodes]
    ) -> tuple[list[Local], Integers]:
        """Search and score each target with only its `allowed` nodes at lag 0."""
        slab = self._for_order(evaluator, targets)
        is_allowed = np.zeros((len(targets), self.layout.n_nodes), dtype=bool)
        for row, nodes in zip(is_allowed, allowed, strict=True):
            row[list(nodes)] = True
        slab.candidates[:, self.layout.first_present :] &= is_allowed
        found = self.rule.parents(slab)
        parents = np.hstack([slab.required, found])
        slab.required = found[:, :0]
        rows = self._gains(slab, parents).tolist()
        gains = [
            {block: gain for block, gain in zip(*own, strict=True) if block != NONE}
            for own in zip(parents.tolist(), rows, strict=True)
        ]
        forms, counts = np.zeros(len(targets)), np.flatnonzero(self.has_shape[targets])
        for some, noise in _noises(slab.evaluator, slab.given(parents)[counts]):
            forms[counts[some]] = shapes(noise).sum(axis=1)
        fields = self._nodes(parents), gains, map(sum, rows), forms.tolist()
        return list(map(Local, allowed, *fields)), found

    def _gains(self, slab: Slab, parents: Integers) -> Floats:
        """Return each parent's χ² given those before it, less its threshold."""
        gains = np.zeros(parents.shape)
        if len(tests := slab.sequential(parents)):
            estimates = slab.evaluator.measure(tests)
            dof = np.maximum(1 if estimates.dof is None else estimates.dof, 1e-9)
            statistics = 2 * slab.evaluator.n_samples * estimates.values
            gains[parents != NONE] = statistics - chdtri(dof, self.order_level)
        return gains

    def _nodes(self, blocks: Integers) -> list[Nodes]:
        """Return the nodes whose present is among each row of blocks."""
        first = self.layout.first_present
        return list(
            map(frozenset, unpadded(np.where(blocks >= first, blocks - first, NONE)))
        )


def _noises(evaluator: Evaluator, given: Conditions) -> Iterator[tuple[slice, Floats]]:
    """Yield what some conditions leave of their targets, a few at a time."""
    tests = given.alone()
    for some in chunks(len(tests), BATCH_ENTRIES / evaluator.n_samples):
        yield some, standardized(evaluator.residuals(tests[some])[1])
