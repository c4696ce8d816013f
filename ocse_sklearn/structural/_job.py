"""What a worker does for a slab of targets of a structural network."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from .._arrays import NONE, chunks, concatenate, padded, unpadded
from .._running import Job, SlabResult, Verdict
from .._search import BATCH_ENTRIES, OptimalRule, Searches, Steps, Tester
from .._types import Floats, Integers
from ..cmi import Conditions, Evaluator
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
    has_formula: bool = False
    places: Integers | None = None  # Each node's place in the order, once it is known.
    # By target, the sources at lag 0 that have proved to be stand-ins.
    removed: dict[int, Steps] = field(default_factory=dict)

    @classmethod
    def of(cls, job: Job, has_formula: bool) -> "StructuralJob":
        """Take over a plain job."""
        return cls(
            **{f.name: getattr(job, f.name) for f in fields(job)},
            has_formula=has_formula,
        )

    def searches(self, targets: Integers) -> Searches:
        """Apply the prior knowledge and the order to these targets."""
        searches = super().searches(targets)
        if self.places is not None:
            present = searches.candidates[:, self.layout.first_present :]
            present &= self.places < self.places[targets, None]
            if (removed := self._stand_ins(targets)) is not None:
                searches.candidates[removed.searches, removed.sources] = False
        return searches

    def finish(
        self, evaluator: Evaluator, targets: Integers, verdict: Verdict
    ) -> SlabResult:
        """Choose the parents of a slab, and measure its stand-ins as any other pair."""
        result = super().finish(evaluator, targets, verdict)
        if (removed := self._stand_ins(targets)) is not None:
            given = Conditions(np.arange(len(targets)), targets, result.given)
            tests = given[removed.searches].one_each(removed.sources)
            result.values[removed.searches, removed.sources] = evaluator.measure(
                tests
            ).values
            result.steps = concatenate([result.steps, removed])
        return result

    def vet(
        self, evaluator: Evaluator, targets: Integers, asked: list[Suspects]
    ) -> list[Steps]:
        """Return the `stand_ins` among each target's parents."""
        tester = self._tester(evaluator, len(targets), self.significance.robust)
        steps = stand_ins(tester, targets, asked)
        return [steps[steps.searches == row] for row in range(len(targets))]

    def scout(
        self, evaluator: Evaluator, targets: Integers, _: object
    ) -> list[Scouted]:
        """Search with no other node's present and with all; name likely neighbours."""
        searches, first = self.searches(targets), self.layout.first_present
        present = searches.candidates & (np.arange(self.layout.n_candidates) >= first)
        required = self._nodes(searches.required)
        others = self._nodes(np.where(present, np.arange(present.shape[1]), NONE))
        every = [own | more for own, more in zip(required, others, strict=True)]
        done, found = self._search(evaluator, np.tile(targets, 2), required + every)
        # In the blanket a common child can cancel a link that the residuals still show.
        given = searches.given(found[: len(targets)])
        correlated = found[: len(targets), :0]
        if present.any():
            tester = self._tester(evaluator, len(targets))
            strengths = np.full(present.shape, -np.inf)
            strengths[present] = tester.measure(given.marked(present)).strengths()
            best = np.argsort(-strengths, axis=1, kind="stable")[:, :_MOST_CORRELATED]
            correlated = np.where(np.take_along_axis(present, best, axis=1), best, NONE)
            tests = given.listed(correlated)
            passed = tester.passes(tester.test(tests), tester.levels[0])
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
        tester = self._tester(evaluator, len(nodes), robust=True)
        tester.check_residuals(conditions)
        outcomes = tester.test(conditions.listed(sources))
        ends = np.cumsum([len(probe[0]) for probe in probes])
        answers = iter(
            np.split(np.array([outcomes.values, outcomes.pvalues]), ends, axis=1)
        )
        return [[next(answers) for _ in own] for own in asked]

    @cached_property
    def order_level(self) -> float:
        """The level that a link must meet to count for the order."""
        level, n_rows = self.levels.item() * _ORDER_SHARE, self.significance.n_samples
        if self.rule.correction is not None:
            level /= self.layout.n_candidates
        least = min(_TRACE * n_rows, _MOST_PER_LOG * np.log(n_rows))
        return float(min(level, chdtrc(1, least)))

    def _tester(
        self, evaluator: Evaluator, n_searches: int, robust: bool = False
    ) -> Tester:
        """Test by formula where there is one, since there are many searches to run."""
        surrogates = None if self.has_formula else self.significance.surrogates
        significance = self.significance._replace(surrogates=surrogates, robust=robust)
        return Tester(evaluator, significance, np.full(n_searches, self.order_level))

    def _search(
        self, evaluator: Evaluator, targets: Integers, allowed: list[Nodes]
    ) -> tuple[list[Local], Integers]:
        """Search and score each target with only its `allowed` nodes at lag 0."""
        searches, tester = self.searches(targets), self._tester(evaluator, len(targets))
        is_allowed = np.zeros((len(targets), self.layout.n_nodes), dtype=bool)
        for row, nodes in zip(is_allowed, allowed, strict=True):
            row[list(nodes)] = True
        searches.candidates[:, self.layout.first_present :] &= is_allowed
        found = self.rule.parents(tester, searches)
        parents, scores = np.hstack([searches.required, found]), np.zeros(len(targets))
        if len(tests := replace(searches, required=found[:, :0]).sequential(parents)):
            estimates = tester.measure(tests)
            dof = (
                np.ones(len(tests))
                if estimates.dof is None
                else np.maximum(estimates.dof, 1e-9)
            )
            thresholds = chdtri(
                dof, max(tester.levels[0], tester.significance.resolution)
            )
            gains = 2 * self.significance.n_samples * estimates.values - thresholds
            np.add.at(scores, tests.searches, gains)
        return list(map(Local, allowed, self._nodes(parents), scores.tolist())), found

    def _stand_ins(self, targets: Integers) -> Steps | None:
        """Return the removals so far, with these targets' rows as their searches."""
        found = [
            replace(steps, searches=np.full(len(steps), row))
            for row, target in enumerate(targets.tolist())
            if (steps := self.removed.get(target))
        ]
        return concatenate(found) if found else None

    def _nodes(self, blocks: Integers) -> list[Nodes]:
        """Return the nodes whose present is among each row of blocks."""
        first = self.layout.first_present
        return list(
            map(frozenset, unpadded(np.where(blocks >= first, blocks - first, NONE)))
        )
