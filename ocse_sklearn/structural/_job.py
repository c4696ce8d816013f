"""What a worker does for a slab of targets of a structural network."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from .._arrays import NONE, chunks, padded, unpadded
from .._search import (
    BATCH_ENTRIES,
    Job,
    OptimalRule,
    Outcomes,
    Result,
    Slab,
    as_steps,
    persistence,
)
from .._types import Floats, Integers
from ..cmi import Conditions, Evaluator, has_formula
from ._non_gaussian import likelihood_ratios
from ._order import Explored, Local, Nodes
from ._orientation import Probe
from ._stand_ins import Suspects, stand_ins

# Of the nodes whose residuals follow a target's, only the strongest are neighbours.
_MOST_CORRELATED = 5
# An order can give a chance link two tries, one each way. Letting only those that pass
# this share of the level steer it keeps their rate near the level.
_ORDER_SHARE = 0.25
# Measurement noise leaves traces of links between nodes that have none, and an order
# can gain more by collecting those than by being right. So to count for the order, a
# link needs this squared partial correlation, or on long series this χ² per ln T.
_TRACE, _MOST_PER_LOG = 0.01, 3.0


class Scouted(NamedTuple):
    """A first look at one node."""

    explored: Explored
    neighbors: Nodes
    past: list[int]  # The blocks that explain it without any other node's present.


@dataclass
class StructuralJob(Job):
    """A job whose targets may also have the nodes before them as parents at lag 0."""

    rule: OptimalRule
    places: Integers | None = None  # Each node's place in the order, once it is known.
    # By target, the sources at lag 0 that have proved to be stand-ins.
    removed: dict[int, Outcomes] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # The order and the directions take many tests, so they go by any formula.
        self.has_formula, own = has_formula(self.evaluator.cmi), self.significance
        self._quick = replace(own, surrogates=None) if self.has_formula else own
        slowness = (
            persistence(self.evaluator) if own.persistence is None else own.persistence
        )
        self._robust = replace(self._quick, persistence=slowness)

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
        test = partial(self._quick, evaluator, levels=self.order_level)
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
        rows = (
            required,
            done[: len(targets)],
            done[len(targets) :],
            self._nodes(correlated),
            unpadded(given.given),
        )
        return [
            Scouted(Explored(own, (alone, blanket), {}), blanket.parents | near, past)
            for own, alone, blanket, near, past in zip(*rows, strict=True)
        ]

    def compare_shapes(
        self, evaluator: Evaluator, targets: Integers, asked: list[dict[int, list[int]]]
    ) -> list[Floats]:
        """Return the `likelihood_ratios` of sources at lag 0, each given its blocks."""
        sizes = [*map(len, asked)]
        given = padded([blocks for own in asked for blocks in own.values()])
        sources = self.layout.first_present + np.array(
            [s for own in asked for s in own]
        )
        conditions = Conditions(np.arange(len(given)), targets.repeat(sizes), given)
        tests, ratios = conditions.one_each(sources), np.empty(len(sources))
        for some in chunks(len(tests), BATCH_ENTRIES / evaluator.n_samples):
            x, y = evaluator.residuals(tests[some])
            ratios[some] = likelihood_ratios(x[:, 0], y[:, 0])
        return np.split(ratios, np.cumsum(sizes)[:-1])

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
            for allowed in [s for s in sets if not explored[row].settle(s)][:1]
        ]:
            rows, sets = map(list, zip(*asked, strict=True))
            for row, local in zip(
                rows, self._search(evaluator, targets[rows], sets)[0], strict=True
            ):
                explored[row] = explored[row]._replace(
                    done=(*explored[row].done, local)
                )
        return explored

    def probe(
        self, evaluator: Evaluator, targets: Integers, asked: list[list[Probe]]
    ) -> list[list[Floats]]:
        """Return the values and p-values of some sources within each set of blocks."""
        probes = [probe for own in asked for probe in own]
        nodes = targets.repeat([*map(len, asked)])
        sources = padded([p[0] for p in probes])
        given = np.hstack(
            [self.layout.conditions_of(nodes), padded([p[1] for p in probes])]
        )
        conditions = Conditions(np.arange(len(nodes)), nodes, given)
        # Robust under any test, since no later review would doubt a direction.
        outcomes = self._robust(evaluator, conditions.listed(sources), self.order_level)
        ends = np.cumsum([len(probe[0]) for probe in probes])
        answers = iter(
            np.split(np.array([outcomes.values, outcomes.pvalues]), ends, axis=1)
        )
        return [[next(answers) for _ in own] for own in asked]

    @cached_property
    def order_level(self) -> float:
        """The level that a link must meet to count for the order."""
        level, n_rows = self.levels.item() * _ORDER_SHARE, self.evaluator.n_samples
        if self.rule.correction is not None:
            level /= self.layout.n_candidates
        least = min(_TRACE * n_rows, _MOST_PER_LOG * np.log(n_rows))
        return float(min(level, chdtrc(1, least)))

    def _for_order(self, evaluator: Evaluator, targets: Integers) -> Slab:
        """Return searches that run the plain, quick test at the level of the order."""
        slab = self.slab(evaluator, targets)
        slab.significance = replace(self._quick, persistence=None)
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
        parents, scores = np.hstack([slab.required, found]), np.zeros(len(targets))
        if len(tests := replace(slab, required=found[:, :0]).sequential(parents)):
            estimates = evaluator.measure(tests)
            dof = (
                np.ones(len(tests))
                if estimates.dof is None
                else np.maximum(estimates.dof, 1e-9)
            )
            thresholds = chdtri(
                dof, max(self.order_level, self._quick.resolution(evaluator.n_samples))
            )
            gains = 2 * evaluator.n_samples * estimates.values - thresholds
            np.add.at(scores, tests.searches, gains)
        return list(map(Local, allowed, self._nodes(parents), scores.tolist())), found

    def _nodes(self, blocks: Integers) -> list[Nodes]:
        """Return the nodes whose present is among each row of blocks."""
        first = self.layout.first_present
        return list(
            map(frozenset, unpadded(np.where(blocks >= first, blocks - first, NONE)))
        )
