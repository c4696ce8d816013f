"""The three ways to choose the parents of a slab of targets.

Each works in two parts, because a false discovery rate sets its level only after
seeing every target: `screen` gathers evidence, and `decide` applies a level to it.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np

from .._arrays import NONE, concatenate, count, rows_of, union
from .._types import Floats, Integers
from ..cmi import Conditions, Evaluator
from .corrections import backward_elimination, joint_levels, test_parents
from .findings import Findings, Screening
from .searches import Searches
from .significance import LOOSE_LEVEL, Tester
from .steps import Action, Steps
from .stepwise import Discovery, Pruning, discover

# Under a correction, discovery admits about this many false parents per target.
_LOOSE_FALSE_PARENTS = 2.0


@dataclass(frozen=True)
class OptimalRule:
    """Optimal causation entropy: discover, then prune."""

    correction: str | None
    prune: bool
    lookahead: int
    max_parents: int | None
    given_everything: ClassVar[bool] = False
    is_pairwise: ClassVar[bool] = False
    # The p-values of selected parents run small: on short series, Benjamini-Hochberg at
    # the full rate lets through up to twice the false discoveries that it promises.
    selection_margin: ClassVar[float] = 0.5

    def check(self, evaluator: Evaluator, searches: Searches, names: list[str]) -> None:
        """Refuse a target that this rule cannot search."""
        for target, n_required in zip(
            searches.targets, count(searches.required), strict=True
        ):
            if self.max_parents is not None and n_required > self.max_parents:
                raise ValueError(
                    f"required gives {names[target]!r} {n_required} parents, counting "
                    f"each lag, but max_parents={self.max_parents}. Raise max_parents."
                )

    def parents(self, tester: Tester, searches: Searches) -> Integers:
        """Discover and prune at the nominal levels, and measure nothing else."""
        found = self._discover(tester, searches, tester.levels)
        return (
            Pruning(tester, searches, tester.levels, found).K if self.prune else found.K
        )

    def screen(self, tester: Tester, searches: Searches) -> Screening:
        """Grow the sets of parents."""
        n_candidates, levels = searches.candidates.sum(axis=1), tester.levels
        if self.correction is not None:
            # Parents not yet found act as noise, so a strict level would stop early.
            loose = _LOOSE_FALSE_PARENTS / np.maximum(n_candidates, 1)
            levels = np.minimum(loose, np.maximum(levels, LOOSE_LEVEL))
        found, joint = self._discover(tester, searches, levels), None
        if self.correction is not None and self.prune:
            joint = joint_levels(tester, searches, found.K)
        K = (joint or found).K if self.correction == "fdr" else found.K[:, :0]
        lowest = np.ones(K.shape)
        lowest[K != NONE] = tester.test(searches.sequential(K)).pvalues
        if joint is not None and K.size:
            # Elimination stops at the first to pass, which saves all before it.
            backwards = np.maximum(lowest, joint.levels)[:, ::-1]
            lowest = np.minimum.accumulate(backwards, axis=1)[:, ::-1]
        evidence = (K != NONE).nonzero()[0], lowest[K != NONE]
        return Screening(n_candidates, tester.is_robust, *evidence, found, joint)

    def decide(
        self, tester: Tester, searches: Searches, screening: Screening, levels: Floats
    ) -> Findings:
        """Prune at `levels`."""
        assert screening.discovery is not None
        K, values, by_max = screening.discovery.K, None, self.correction == "max"
        steps = [screening.discovery.steps]
        if self.correction is None and self.prune:
            pruning = Pruning(tester, searches, levels, screening.discovery)
            K, (values, more) = pruning.K, pruning.report()
            steps += more
        elif screening.joint is not None:
            sizes = screening.n_candidates if by_max else np.ones(len(K), dtype=np.intp)
            K, removed = screening.joint.supported(levels, sizes)
            K, more = backward_elimination(tester, searches, K, levels, by_max)
            steps += [removed, *more]
        elif self.correction is not None:
            K, tests = K.copy(), searches.sequential(K)
            outcomes = test_parents(tester, searches, tests, by_max)
            passed = tester.passes(outcomes, levels[tests.searches])
            actions = np.where(passed, Action.KEPT, Action.REMOVED)
            steps.append(Steps.of(tests, actions, outcomes))
            K[K != NONE] = np.where(passed, tests.sources, NONE)
        given = searches.given(K)
        if values is None:
            values = np.zeros(K.shape)
            if len(tests := given.listed(K)):
                values[K != NONE] = tester.measure(tests).values
        required, of_required = _test_required(tester, searches, given)
        parents = np.hstack([searches.required, K])
        every = concatenate([*steps, required])
        values = np.hstack([of_required, values])
        return Findings(
            parents, values, given, searches.covariates, every, every, parents
        )

    def values(
        self, evaluator: Evaluator, searches: Searches, findings: Findings
    ) -> Floats:
        """Measure the candidates that are not parents, given those that are."""
        return evaluator.values(findings.given, searches.open_to(findings.given))

    def _discover(
        self, tester: Tester, searches: Searches, levels: Floats
    ) -> Discovery:
        most = searches.candidates.sum(axis=1)
        if self.max_parents is not None:
            most = np.minimum(most, self.max_parents - count(searches.required))
        return discover(tester, searches, levels, most, self.lookahead)


@dataclass(frozen=True)
class FixedRule:
    """One test per candidate, given the target's own past or given everything."""

    correction: str | None
    given_everything: bool
    selection_margin: ClassVar[float] = 1.0

    @property
    def is_pairwise(self) -> bool:
        """Whether no other source is given, so that indirect links pass too."""
        return not self.given_everything

    def check(self, evaluator: Evaluator, searches: Searches, names: list[str]) -> None:
        """Refuse a target that this rule cannot search."""
        if not self.given_everything:
            return
        given = self._given(searches)
        sizes = evaluator.gaps.n_rows(given.alone()), evaluator.n_regressors(given)
        for target, n_rows, n_regressors in zip(searches.targets, *sizes, strict=True):
            n_columns = int(n_regressors + evaluator.target_widths[target])
            needed = max(n_columns + 1, evaluator.cmi.min_samples(n_columns))
            if n_rows < needed:
                raise ValueError(
                    f"Conditional Granger causality conditions on all {n_regressors} "
                    f"lagged columns or terms, which takes {needed} complete rows; "
                    f"{names[target]!r} has {n_rows}. Use OCSENetwork, which "
                    "conditions on few at a time, or lower max_lag."
                )

    def screen(self, tester: Tester, searches: Searches) -> Screening:
        """Test every candidate."""
        given = self._given(searches)
        tested = (
            searches.candidates if self.given_everything else searches.open_to(given)
        )
        tests, n_candidates = given.marked(tested), tested.sum(axis=1)
        tester.check_residuals(given[n_candidates > 0])
        outcomes = tester.test(tests, tested if self.correction == "max" else None)
        evidence = n_candidates, tester.is_robust, tests.searches, outcomes.pvalues
        return Screening(*evidence, every_test=(tests, outcomes))

    def decide(
        self, tester: Tester, searches: Searches, screening: Screening, levels: Floats
    ) -> Findings:
        """Keep the candidates that pass at `levels`."""
        assert screening.every_test is not None
        (tests, outcomes), n_searches = screening.every_test, len(searches)
        passed = tester.passes(outcomes, levels[tests.searches])
        actions = np.where(passed, Action.ADDED, Action.REJECTED)
        every = Steps.of(tests, actions, outcomes)
        required, of_required = _test_required(tester, searches, tests.conditions)
        added = every[passed]
        parents = np.hstack(
            [searches.required, rows_of(added.sources, added.searches, n_searches)]
        )
        values = np.hstack(
            [of_required, rows_of(added.values, added.searches, n_searches)]
        )
        also = searches.covariates
        if not self.given_everything:
            also = np.hstack([also, searches.own_past])
        steps, tested = concatenate([required, added]), concatenate([required, every])
        return Findings(parents, values, tests.conditions, also, steps, tested, parents)

    def values(
        self, evaluator: Evaluator, searches: Searches, findings: Findings
    ) -> Floats:
        """Return the values of all tests."""
        values, tested = np.zeros(searches.candidates.shape), findings.tested
        values[tested.searches, tested.sources] = tested.values
        return values

    def _given(self, searches: Searches) -> Conditions:
        conditions = searches.given(searches.own_past[:, :0])
        first = searches.own_past
        if self.given_everything:
            first = np.indices(searches.candidates.shape)[1]
        return replace(conditions, given=union(first, conditions.given))


Rule: TypeAlias = OptimalRule | FixedRule


def _test_required(
    tester: Tester, searches: Searches, given: Conditions
) -> tuple[Steps, Floats]:
    """Test the required parents, only to report on them. Also return their values."""
    tests, values = given.listed(searches.required), np.zeros(searches.required.shape)
    steps = Steps.of(tests, Action.REQUIRED, tester.test(tests))
    values[searches.required != NONE] = steps.values
    return steps, values
