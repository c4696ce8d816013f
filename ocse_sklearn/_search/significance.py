"""p-values for a batch of tests, and the levels that they must meet."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Batch
from .._types import Booleans, Floats, Integers
from ..cmi import CITests, Conditions, Estimates, Evaluator
from .residual_tests import SUSPECT, residual_pvalues
from .robust import Inflation, inflation
from .surrogate_tests import SurrogateTests
from .surrogates import Surrogates

# Under a correction, discovery may test at up to this level.
LOOSE_LEVEL = 0.05
_SHIFTS = 100  # For an analytic test whose null is known only to the estimator.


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
    have taken a test's place. The test must then beat the best of them in the
    surrogates, or else pass Bonferroni's bound.

    Attributes
    ----------
    is_robust : ndarray of bool of shape (n_searches,)
        The searches whose tests allow for the residuals.
    coarsest : float
        The largest p-value that has passed for want of surrogates.
    """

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
        if self.is_robust.any():
            return self.robustly(tests, outcomes, family)
        return outcomes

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
            pvalues = self.residual_pvalues(conditions)
            self.is_robust[conditions.searches] = pvalues < SUSPECT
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
            pvalues, _ = self.robust_pvalues(tests[again], family)
            outcomes.robust_pvalues[again] = pvalues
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

    def null_means(self, tests: CITests, surrogates: Surrogates) -> Floats:
        """Return what each test's source would give without a link."""
        return SurrogateTests(self.evaluator, surrogates, self._once).null_means(tests)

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
        runs = SurrogateTests(self.evaluator, surrogates, self._once)
        if family is None:
            return runs.against_own(tests, estimates, self.levels[tests.searches])
        return runs.against_family(tests, estimates, family)


def _bonferroni(pvalues: Floats, tests: CITests, family: Booleans | None) -> Floats:
    if family is None:
        return pvalues
    return np.minimum(pvalues * family.sum(axis=1)[tests.rows], 1.0)
