"""What a worker does for one target of a structural network."""

from dataclasses import dataclass, field, fields, replace

import numpy as np
from scipy.special import chdtrc, chdtri

from .._running import Job, NodeResult
from .._search import Finding, OptimalRule, Screening, Significance, Step, Task, Tester
from .._types import Floats, Integers
from ..cmi import Given, Questions, TargetEvaluator, among
from ._order import Local, Nodes, Searches
from ._stand_ins import stand_ins

# Of the nodes whose residuals follow a target's, only the strongest are neighbours.
_MOST_CORRELATED = 5
# An order can give a chance link two tries, one each way. Letting only those that pass
# this share of the level steer it keeps their rate near the level.
_ORDER_SHARE = 0.25
# Measurement noise leaves traces of links between nodes that have none, and an order
# can gain more by collecting those than by being right. So to count for the order, a
# link needs this squared partial correlation, or on long series this χ² per ln T.
_TRACE, _MOST_PER_LOG = 0.01, 3.0


@dataclass
class StructuralJob(Job):
    """A job whose targets may also have the nodes before them as parents at lag 0."""

    rule: OptimalRule
    has_formula: bool = False
    places: Integers | None = None  # Each node's place in the order, once it is known.
    # By target, the sources at lag 0 that have proved to be stand-ins.
    removed: dict[int, list[Step]] = field(default_factory=dict)

    @classmethod
    def of(cls, job: Job, has_formula: bool) -> "StructuralJob":
        """Take over a plain job."""
        return cls(
            **{f.name: getattr(job, f.name) for f in fields(job)},
            has_formula=has_formula,
        )

    def task(self, target: int) -> Task:
        """Apply the prior knowledge and the order to one target."""
        task = super().task(target)
        if self.places is None:
            return task
        is_open = self.places < self.places[target]
        is_open[list(self._nodes(self._stand_ins(target)))] = False
        return self._only(task, np.flatnonzero(is_open))

    def choose(
        self,
        evaluator: TargetEvaluator,
        target: int,
        screened: tuple[Screening, float] | None,
    ) -> tuple[Tester, Task, Finding]:
        """Choose a target's parents, and measure its stand-ins as any other pair."""
        tester, task, finding = super().choose(evaluator, target, screened)
        if blocks := self._stand_ins(target):
            evaluator.each_given(np.array(blocks), finding.given, out=finding.values)
            finding.steps.extend(self.removed[target])
        return tester, task, finding

    def vet(
        self,
        evaluator: TargetEvaluator,
        target: int,
        asked: tuple[Given, dict[int, Given], float],
    ) -> list[Step]:
        """Return the `stand_ins` among a target's parents."""
        return stand_ins(self._tester(evaluator, self.significance.robust), *asked)

    def finish_again(
        self, evaluator: TargetEvaluator, target: int, level: float
    ) -> NodeResult:
        """Search a target anew, when the level that links must meet is known."""
        screening = self.screen(evaluator, target, None)
        return self.finish(evaluator, target, (screening, level))

    def scout(
        self, evaluator: TargetEvaluator, target: int, _: object
    ) -> tuple[Searches, Nodes]:
        """Search with no other node's present and with all; name likely neighbours."""
        task, tester = self.task(target), self._tester(evaluator, robust=False)
        required, present = (
            self._nodes(task.required),
            task.candidates >= self.layout.first_present,
        )
        alone, found = self._search(tester, task, required)
        blanket, _found = self._search(
            tester, task, self._nodes(task.candidates[present].tolist()) | required
        )
        # In the blanket a common child can cancel a link that the residuals still show.
        given, sources = (*task.always_given, *found), task.candidates[present]
        if len(sources):
            strengths = evaluator.measure(Questions(sources, given)).strengths()
            sources = sources[np.argsort(-strengths, kind="stable")[:_MOST_CORRELATED]]
            outcome = tester.test(Questions(sources, given))
            sources = sources[tester.passes(outcome, tester.significance.level)]
        return Searches(required, (alone, blanket)), blanket.parents | self._nodes(
            sources.tolist()
        )

    def explore(
        self,
        evaluator: TargetEvaluator,
        target: int,
        wanted: tuple[Searches, list[Nodes]],
    ) -> Searches:
        """Add a search for each set of nodes that the earlier ones do not settle."""
        searches, task = wanted[0], self.task(target)
        tester = self._tester(evaluator, robust=False)
        for allowed in wanted[1]:
            if not searches.settle(allowed):
                local, _ = self._search(tester, task, allowed)
                searches = searches._replace(done=(*searches.done, local))
        return searches

    def probe(
        self, evaluator: TargetEvaluator, target: int, asked: list[tuple[Given, Given]]
    ) -> list[Floats]:
        """Return the values and p-values of some sources within each set of blocks."""
        tester = self._tester(evaluator, self.significance.robust)
        answers = []
        for sources, blocks in asked:
            given = (*self.layout.conditions_of(target), *blocks)
            tester.becomes_wary(given)
            answers.append(
                np.array(tester.test(Questions(np.array(sources), given))[:2])
            )
        return answers

    def _tester(self, evaluator: TargetEvaluator, robust: bool) -> Tester:
        """Test by formula where there is one, since there are many searches to run."""
        surrogates = None if self.has_formula else self.significance.surrogates
        level = self.significance.level * _ORDER_SHARE
        if self.rule.correction is not None:
            level /= self.layout.n_candidates
        n_rows = self.significance.n_samples
        level = min(
            level, chdtrc(1, min(_TRACE * n_rows, _MOST_PER_LOG * np.log(n_rows)))
        )
        if surrogates is not None:
            return Tester(
                evaluator, replace(self.significance, level=level, robust=robust)
            )
        return Tester(evaluator, Significance(None, n_rows, level, robust))

    def _search(
        self, tester: Tester, task: Task, allowed: Nodes
    ) -> tuple[Local, list[int]]:
        task = self._only(task, np.array(sorted(allowed), dtype=np.intp))
        found = replace(self.rule, correction=None).parents(tester, task)
        parents, score = [*task.required, *found], 0.0
        if parents:
            questions = Questions(np.array(parents), task.covariates, nested=True)
            values, _, dof, _ = tester.evaluator.measure(questions)
            level = max(tester.significance.level, tester.significance.resolution)
            thresholds = chdtri(
                np.ones(len(values)) if dof is None else np.maximum(dof, 1e-9), level
            )
            score = float(np.sum(2 * self.significance.n_samples * values - thresholds))
        return Local(allowed, self._nodes(parents), score), found

    def _only(self, task: Task, nodes: Integers) -> Task:
        """Close the present of every node but these."""
        first, candidates = self.layout.first_present, task.candidates
        is_open = (candidates < first) | among(
            candidates, tuple((first + nodes).tolist())
        )
        return task._replace(candidates=candidates[is_open])

    def _stand_ins(self, target: int) -> list[int]:
        return sorted(step.source for step in self.removed.get(target, ()))

    def _nodes(self, blocks: Given | list[int]) -> Nodes:
        """Return the nodes whose present is among the blocks."""
        first = self.layout.first_present
        return frozenset(block - first for block in blocks if block >= first)
