"""The three ways to choose a target's parents.

Each works in two parts, because a false discovery rate sets its level only after
seeing every target: `screen` gathers evidence, and `decide` applies a level to it.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._types import Floats, Integers
from ..cmi import Evaluator, Given, Questions, TargetEvaluator, among
from .algorithms import aggregative_discovery, progressive_removal
from .batches import DiscoveryTests, RemovalTests
from .corrections import JointLevels, eliminate, joint_levels, test_parents
from .significance import LOOSE_LEVEL, Outcome, Tester
from .steps import Step, Task, judged, record

# Under a correction, discovery admits about this many false parents per target.
_LOOSE_FALSE_PARENTS = 2.0
# The p-values of selected parents run small: on short series, Benjamini-Hochberg at
# the full rate lets through up to twice the false discoveries that it promises.
_SELECTION_MARGIN = 0.5


class Screening(NamedTuple):
    """The evidence on one target, before the final level is known."""

    n_candidates: int
    sources: Integers
    lowest_levels: Floats  # The strictest level at which each source would be a link.
    outcome: Outcome | None
    steps: list[Step]
    wary: bool  # Whether the tests allowed for the residuals.
    joint: JointLevels | None = None


class Finding(NamedTuple):
    """One target's parents, and the numbers behind them."""

    parents: list[int]
    also_given: Given  # What the target is predicted from, parent or not.
    given: Given  # The conditions of the final tests.
    values: Floats  # For every candidate of the network; 0 where it was not tried.
    tested: Integers
    pvalues: Floats
    steps: list[Step]

    @property
    def predictors(self) -> Given:
        """The blocks that the target is predicted from."""
        return tuple(dict.fromkeys([*self.parents, *self.also_given]))

    def at_least(self, min_cmi: float, required: Given) -> "Finding":
        """Drop the links below `min_cmi`.

        This comes after the search, because small effects are needed as conditions:
        together they can stand in for a hidden driver, which one alone would inherit.
        """
        small = [
            p for p in self.parents if self.values[p] < min_cmi and p not in required
        ]
        if not small:
            return self
        pvalues = dict(zip(self.tested.tolist(), self.pvalues.tolist(), strict=True))
        steps = [Step("too small", p, self.values[p], pvalues[p]) for p in small]
        parents = [parent for parent in self.parents if parent not in small]
        return self._replace(parents=parents, steps=self.steps + steps)


@dataclass(frozen=True)
class OptimalRule:
    """Optimal causation entropy: discover, then prune."""

    correction: str | None
    prune: bool
    lookahead: int
    max_parents: int | None
    rate_share: ClassVar[float] = _SELECTION_MARGIN

    def check(self, shared: Evaluator, target: int, task: Task, name: str) -> None:
        """Refuse a target that this rule cannot search."""
        if self.max_parents is not None and len(task.required) > self.max_parents:
            raise ValueError(
                f"required gives {name!r} {len(task.required)} parents, counting each "
                f"lag, but max_parents={self.max_parents}. Raise max_parents."
            )

    def parents(self, tester: Tester, task: Task) -> list[int]:
        """Discover and prune without a correction, and measure nothing else."""
        found = self.screen(tester, task).sources.tolist()
        if not self.prune:
            return found
        tests = RemovalTests(tester, task, tester.significance.level)
        return progressive_removal(tests, tests.in_order(found))

    def screen(self, tester: Tester, task: Task) -> Screening:
        """Grow the set of parents."""
        level = tester.significance.level
        limit = len(task.candidates)
        if self.max_parents is not None:
            limit = min(limit, self.max_parents - len(task.required))
        growth = self._growth_level(level, len(task.candidates))
        tests = DiscoveryTests(tester, task, growth, self.lookahead, limit)
        found = aggregative_discovery(tests, self.lookahead)
        if tester.becomes_wary((*task.always_given, *found)):
            tests = DiscoveryTests(tester, task, growth, self.lookahead, limit)
            found = aggregative_discovery(tests, self.lookahead)
        levels, joint = np.empty(0), None
        if self.correction is not None and self.prune and found:
            joint = joint_levels(tester, task, found)
            found = joint.order
        if self.correction == "fdr" and found:
            questions = Questions(np.array(found), task.always_given, nested=True)
            levels = tester.test(questions).pvalues
            if joint is not None:
                # Elimination stops at the first to pass, which saves all before it.
                levels = np.maximum(levels, joint.levels)
                levels = np.minimum.accumulate(levels[::-1])[::-1]
        sources, n_candidates = np.array(found, dtype=np.intp), len(task.candidates)
        return Screening(
            n_candidates, sources, levels, None, tests.steps(), tester.wary, joint
        )

    def decide(
        self, tester: Tester, task: Task, screening: Screening, level: float
    ) -> Finding:
        """Prune at `level`, then measure every candidate given the parents."""
        parents, steps = screening.sources.tolist(), list(screening.steps)
        against_best = self.correction == "max"
        if self.correction is None:
            if self.prune:
                tests = RemovalTests(tester, task, level)
                parents = progressive_removal(tests, tests.in_order(parents))
                steps += tests.steps(parents)
        elif screening.joint is not None:
            n_rivals = screening.n_candidates if against_best else 1
            parents = screening.joint.supported(level, n_rivals, steps)
            parents = eliminate(tester, task, parents, level, against_best, steps)
        elif parents:
            questions = Questions(screening.sources, task.always_given, nested=True)
            outcome = test_parents(tester, task, questions, against_best)
            passed = tester.passes(outcome, level)
            steps += judged(parents, outcome, passed, "kept", "removed")
            parents = screening.sources[passed].tolist()
        given = (*task.always_given, *parents)
        values = np.zeros(task.n_blocks)
        if len(task.candidates):
            tester.evaluator.each_given(task.candidates, given, out=values)
        for step in _required_steps(tester, task, given):
            steps.append(step)
            values[step.source] = step.value
        latest = {step.source: step.pvalue for step in steps}
        tested = np.array(list(latest), dtype=np.intp)
        pvalues = np.array(list(latest.values()))
        return Finding(
            [*task.required, *parents],
            task.covariates,
            given,
            values,
            tested,
            pvalues,
            steps,
        )

    def _growth_level(self, level: float, n_candidates: int) -> float:
        if self.correction is None:
            return level
        # Parents not yet found act as noise, so a strict level would stop too early.
        return min(_LOOSE_FALSE_PARENTS / max(n_candidates, 1), max(level, LOOSE_LEVEL))


@dataclass(frozen=True)
class FixedRule:
    """One test per candidate, given the target's own past or given everything."""

    correction: str | None
    given_everything: bool
    rate_share: ClassVar[float] = 1.0

    def check(self, shared: Evaluator, target: int, task: Task, name: str) -> None:
        """Refuse a target that this rule cannot search."""
        if not self.given_everything:
            return
        evaluator, everything = TargetEvaluator(shared, target), self._given(task)
        n_rows = evaluator.n_rows(everything)
        n_regressors = shared.n_regressors(everything, n_rows)
        n_columns = n_regressors + len(evaluator.target_columns)
        needed = max(n_columns + 1, shared.cmi.min_samples(n_columns))
        if n_rows < needed:
            raise ValueError(
                f"Conditional Granger causality conditions on all {n_regressors} "
                f"lagged columns or terms, which takes {needed} complete rows; "
                f"{name!r} has {n_rows}. Use OCSENetwork, which conditions on few at "
                "a time, or lower max_lag."
            )

    def screen(self, tester: Tester, task: Task) -> Screening:
        """Test every candidate."""
        sources = task.candidates
        if not self.given_everything:
            sources = sources[~among(sources, task.own_past)]
        questions = Questions(sources, self._given(task))
        if len(sources) == 0:
            return Screening(0, sources, np.empty(0), None, [], False)
        rivals = questions if self.correction == "max" else None
        tester.becomes_wary(questions.given)
        outcome = tester.test(questions, rivals)
        return Screening(
            len(sources), sources, outcome.pvalues, outcome, [], tester.wary
        )

    def decide(
        self, tester: Tester, task: Task, screening: Screening, level: float
    ) -> Finding:
        """Keep the candidates that pass at `level`."""
        sources, outcome = screening.sources, screening.outcome
        values = np.zeros(task.n_blocks)
        steps = _required_steps(tester, task, self._given(task))
        for step in steps:
            values[step.source] = step.value
        tested = np.concatenate([np.array(task.required, dtype=np.intp), sources])
        pvalues = np.array([step.pvalue for step in steps])
        if outcome is not None:
            values[sources] = outcome.values
            pvalues = np.concatenate([pvalues, outcome.pvalues])
            for position in np.flatnonzero(tester.passes(outcome, level)).tolist():
                steps.append(record("added", sources.item(position), outcome, position))
        parents = [step.source for step in steps]
        extra = task.covariates + (() if self.given_everything else task.own_past)
        return Finding(
            parents, extra, self._given(task), values, tested, pvalues, steps
        )

    def _given(self, task: Task) -> Given:
        if self.given_everything:
            return (*range(task.n_blocks), *task.covariates)
        return tuple(dict.fromkeys([*task.own_past, *task.always_given]))


Rule: TypeAlias = OptimalRule | FixedRule


def _required_steps(tester: Tester, task: Task, given: Given) -> list[Step]:
    """Test the required parents, only to report on them."""
    if not task.required:
        return []
    outcome = tester.test(Questions(np.array(task.required), given))
    return [
        record("required", source, outcome, position)
        for position, source in enumerate(task.required)
    ]
