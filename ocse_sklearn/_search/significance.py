"""p-values for a batch of tests, and the levels that they must meet."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Batch, chunks, split_by
from .._types import Booleans, Floats, Integers
from ..cmi import CITests, Conditions, Estimates, Evaluator, Reorderings
from .counting import Count
from .residual_tests import SUSPECT, residual_pvalues
from .robust import Inflation, inflation
from .surrogates import Surrogates

# Under a correction, discovery may test at up to this level.
LOOSE_LEVEL = 0.05
# Stopping at the first exceedances would be valid too, but would blur the p-values.
_MIN_EXCEEDANCES = 10
_SHIFTS = 100  # For an analytic test whose null is known only to the estimator.
_NULL_ENTRIES = 2**23


class Significance(NamedTuple):
    """How every test of one fit is run."""

    surrogates: Surrogates | None  # None for the analytic test
    n_samples: int
    robust: bool  # Whether to allow for residuals that are not plain noise.
    persistence: Floats  # By block, for `robust`; see that module.

    @property
    def n_surrogates(self) -> int:
        """The number of surrogates in a test on all rows."""
        return self.surrogates.count(self.n_samples) if self.surrogates else 0

    @property
    def is_local(self) -> bool:
        """Whether surrogates stay among rows with like conditions."""
        return self.surrogates is not None and self.surrogates.kind == "local"

    @property
    def resolution(self) -> float:
        """The smallest p-value that a test can give."""
        return 1 / (1 + self.n_surrogates) if self.surrogates else 0.0


@dataclass
class Outcomes(Batch):
    """The results of a batch of tests."""

    values: Floats
    pvalues: Floats  # The larger of the textbook and the robust p-value.
    unbeaten: Booleans  # No surrogate came up to the estimate.
    robust_pvalues: Floats  # 0 where the residuals call for none.

    @classmethod
    def blank(cls, shape: Any) -> "Outcomes":
        """Return tests that have found nothing."""
        return cls(
            np.zeros(shape), np.ones(shape), np.zeros(shape, bool), np.zeros(shape)
        )


class Tester:
    """Runs the tests of one slab, whose searches each have a nominal level.

    A `family` marks, for each row of some tests' conditions, the sources that could
    have taken a test's place. The test must then beat the best of them (Westfall and
    Young 1993), or pass Bonferroni's bound where there are no surrogates.

    Attributes
    ----------
    is_robust : ndarray of bool of shape (n_searches,)
        The searches whose tests allow for the residuals.
    coarsest : float
        The largest p-value that has passed for want of surrogates.
    """

    __test__ = False  # For pytest.

    def __init__(
        self,
        evaluator: Evaluator,
        significance: Significance,
        levels: Floats,
        has_twins: bool = False,
    ) -> None:
        self.evaluator, self.significance, self.levels = evaluator, significance, levels
        self.is_robust, self.coarsest = np.zeros(len(levels), dtype=bool), 0.0
        # Twins are searches that differ only in their levels, and ask the same tests.
        self._has_twins = has_twins

    def strongest(
        self, conditions: Conditions, candidates: Booleans
    ) -> tuple[Integers, Estimates]:
        """Return each row's best candidate, and its estimate."""
        if not self._has_twins:
            return self.evaluator.strongest(conditions, candidates)
        firsts, twins = conditions.distinct()
        sources, estimates = self.evaluator.strongest(
            conditions[firsts], candidates[firsts]
        )
        return sources[twins], estimates[twins]

    def measure(self, tests: CITests) -> Estimates:
        """Estimate every test."""
        return self._once(self.evaluator.measure, tests)

    def test(
        self,
        tests: CITests,
        family: Booleans | None = None,
        estimates: Estimates | None = None,
    ) -> Outcomes:
        """Run the tests, whose `estimates` may be known already."""
        outcomes = Outcomes.blank(len(tests))
        if len(tests) == 0:
            return outcomes
        estimates = self.measure(tests) if estimates is None else estimates
        outcomes.values = estimates.values
        if (surrogates := self.significance.surrogates) is None:
            pvalues = self.evaluator.pvalues(tests, estimates)
            outcomes.pvalues = _bonferroni(pvalues, tests, family)
        else:
            found = self._against(surrogates, tests, estimates, family)
            outcomes.pvalues, outcomes.unbeaten = found
        return (
            self.robustly(tests, outcomes, family) if self.is_robust.any() else outcomes
        )

    def passes(self, outcomes: Outcomes, levels: Floats | float) -> Booleans:
        """Judge at `levels`; if surrogates cannot resolve one, all must be beaten."""
        passed = outcomes.pvalues <= levels
        if self.significance.surrogates is None:
            return passed
        unresolved = outcomes.unbeaten & ~passed & (outcomes.robust_pvalues <= levels)
        self.coarsest = outcomes.pvalues[unresolved].max(initial=self.coarsest)
        return passed | unresolved

    def check_residuals(self, conditions: Conditions) -> bool:
        """Make searches robust where these leave more than plain noise; say if any."""
        if self.significance.robust and len(conditions):
            self.is_robust[conditions.searches] = (
                self.residual_pvalues(conditions) < SUSPECT
            )
        return bool(self.is_robust.any())

    def residual_pvalues(self, conditions: Conditions) -> Floats:
        """Test whether each target's residual is plain noise."""
        work = partial(residual_pvalues, self.evaluator, self.significance.persistence)
        return self._once(work, conditions.alone())

    def robustly(
        self, tests: CITests, outcomes: Outcomes, family: Booleans | None = None
    ) -> Outcomes:
        """Raise the p-values of the robust searches to what their residuals allow."""
        searches = tests.searches
        # A test that has failed at every level in use needs no second one.
        matters = outcomes.pvalues <= np.maximum(self.levels[searches], LOOSE_LEVEL)
        if (again := self.is_robust[searches] & matters).any():
            outcomes.robust_pvalues[again] = self.robust_pvalues(tests[again], family)[
                0
            ]
            outcomes.pvalues = np.maximum(outcomes.pvalues, outcomes.robust_pvalues)
        return outcomes

    def robust_pvalues(
        self, tests: CITests, family: Booleans | None
    ) -> tuple[Floats, Floats]:
        """Test again wherever the residuals inflate a statistic; also say how much."""
        factors, pvalues = self.inflation(tests), np.zeros(len(tests))
        if (inflated := factors.total > 1).any():
            tests, linear = tests[inflated], self.evaluator.is_linear
            estimates, found = self.measure(tests), np.zeros(len(tests))
            if linear or estimates.dof is not None:
                chi_square = factors[inflated].pvalues(self.evaluator, tests, estimates)
                found = _bonferroni(chi_square, tests, family)
            if estimates.dof is None:
                # Without a known null, shifts show what autocorrelation alone can give.
                shifts = self.significance.surrogates or Surrogates("shift", _SHIFTS, 0)
                shifted, unbeaten = self._against(
                    shifts.far_shifts(), tests, estimates, family
                )
                found = np.maximum(found, shifted * ~unbeaten)
            pvalues[inflated] = found
        return pvalues, factors.total

    def inflation(self, tests: CITests) -> Inflation:
        """Measure how far the residuals inflate each statistic."""
        work = partial(inflation, self.evaluator, self.significance.persistence)
        return self._once(work, tests)

    def _once(self, work: Callable[[CITests], Any], tests: CITests) -> Any:
        """Do some work on each test, and only once for twins."""
        if not self._has_twins:
            return work(tests)
        distinct, places = tests.distinct()
        return work(distinct)[places]

    def _against(
        self,
        surrogates: Surrogates,
        tests: CITests,
        estimates: Estimates,
        family: Booleans | None,
    ) -> tuple[Floats, Booleans]:
        """Count the surrogates that reach each estimate, or the family's maxima."""
        if family is not None:
            count = Count(estimates.strengths(), np.full(len(tests), np.inf))
            tested = estimates.values.nonzero()[0]  # 0 stands for nothing to test.
            rows, places = np.unique(tests.rows[tested], return_inverse=True)
            if len(rows):
                members = tests.conditions[rows].marked(family[rows])
                count.add(tested, self._max_statistics(surrogates, members)[places])
            return count.result()
        allowed = self.levels[tests.searches] * (
            1 + surrogates.count(self.evaluator.n_samples)
        )
        count = Count(
            estimates.values, np.maximum(np.floor(allowed + 1e-9), _MIN_EXCEEDANCES)
        )
        for active, batches in self._reorderings(surrogates, tests, estimates.values):
            for batch in batches:
                active = count.add(active, self._null(tests[active], batch))
                if len(active) == 0:
                    break
        return count.result()

    def _max_statistics(self, surrogates: Surrogates, members: CITests) -> Floats:
        """Return the strength of each row's best member; (n_rows, n_surrogates)."""
        scales = self.measure(members)
        n_surrogates = surrogates.count(self.evaluator.n_samples)
        best = np.full((len(members.conditions), n_surrogates), -np.inf)
        for some, batches in self._reorderings(
            surrogates, members, np.full(len(members), np.inf)
        ):
            rows, starts = np.unique(members.rows[some], return_index=True)
            scale, tests = scales[some, None], members[some]
            strengths = (scale.strengths(self._null(tests, batch)) for batch in batches)
            if maxima := [np.maximum.reduceat(part, starts) for part in strengths]:
                # Gaps can leave a member fewer shifts than the rest: it repeats them.
                found = np.hstack(maxima).take(range(n_surrogates), axis=1, mode="wrap")
                best[rows] = np.maximum(best[rows], found)
        return best

    def _null(self, tests: CITests, batch: Reorderings) -> Floats:
        return self._once(lambda some: self.evaluator.surrogates(some, batch), tests)

    def _reorderings(
        self, surrogates: Surrogates, tests: CITests, values: Floats
    ) -> Iterator[tuple[Integers, Iterator[Reorderings]]]:
        """Group the tests that can share row orders, and yield those of each group."""
        evaluator, n_rows = self.evaluator, self.evaluator.gaps.n_rows(tests)
        groups: Any = ((positions, None) for positions in split_by(n_rows))
        if surrogates.kind == "local":  # These orders depend on the conditions too.
            firsts, twins = tests.conditions.distinct()
            merged = CITests(tests.conditions, firsts[twins][tests.rows], tests.sources)
            groups = ((group.positions, group) for group in evaluator.groups(merged))
        for positions, group in groups:
            if (length := n_rows.item(positions[0])) < 2:
                continue
            local = (
                group
                and group.given
                and (evaluator.cells(group), evaluator.trend(group))
            )
            strides = evaluator.strides(values[positions].max(), length)
            for some in chunks(
                len(positions),
                _NULL_ENTRIES / min(strides[1], surrogates.count(length)),
            ):
                yield positions[some], surrogates.batches(length, strides, *local or ())


def _bonferroni(pvalues: Floats, tests: CITests, family: Booleans | None) -> Floats:
    if family is None:
        return pvalues
    return np.minimum(pvalues * family.sum(axis=1)[tests.rows], 1.0)
