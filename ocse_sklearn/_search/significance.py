"""The test of "C > 0": from a batch of tests to p-values that hold at every level."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Batch
from .._types import Booleans, Floats, Integers
from ..cmi import CITests, Estimates, Evaluator, has_own_formula
from .robust import Inflation, inflation
from .surrogates import Surrogates, SurrogateTests

_SHIFTS = 100  # For an analytic test whose null is known only to the estimator.


class Action(IntEnum):
    """What a search did about a test. `explain` shows these names."""

    ADDED, STEPPED_OVER, REJECTED, REMOVED, KEPT, REQUIRED, TOO_SMALL = range(7)


@dataclass
class Outcomes(Batch):
    """An entry per test."""

    searches: Integers
    sources: Integers
    values: Floats
    pvalues: Floats
    # The strictest level that the test meets. It is the p-value, unless the estimate
    # beat every surrogate, so that they cannot tell how much smaller that should be.
    levels: Floats
    actions: NDArray[np.int8]

    @classmethod
    def blank(cls, shape: Any = 0) -> "Outcomes":
        """Return tests that have found nothing."""
        kinds = np.intp, np.intp, float, float, float, np.int8
        return cls(*(np.ones(shape, kind) for kind in kinds))

    def marked(self, actions: Any) -> "Outcomes":
        """Note what was done about these tests, and return them."""
        self.actions = np.full(self.actions.shape, actions, dtype=np.int8)
        return self


@dataclass(frozen=True)
class SignificanceTest:
    """How every test of one fit is run. No call changes what a later one returns."""

    surrogates: Surrogates | None  # None for the analytic test.
    persistence: (
        Floats | None
    )  # Of each block, for a robust test. None for a plain one.

    def __call__(
        self,
        evaluator: Evaluator,
        tests: CITests,
        levels: Floats | float,
        family: Booleans | None = None,
        shares: Floats | None = None,
        estimates: Estimates | None = None,
    ) -> Outcomes:
        """Run the tests, whose `estimates` may be known already.

        Surrogates stop early once a test cannot meet its level. A `family` marks, for
        each row of the conditions, the sources that could have taken a test's place:
        the test must beat the best of them in the surrogates, or else pass Bonferroni's
        bound. With `shares`, only that part of each statistic counts.
        """
        if len(tests) == 0:
            return Outcomes.blank()
        estimates = evaluator.measure(tests) if estimates is None else estimates
        sizes = 1 if family is None else family.sum(axis=1)[tests.rows]
        share = 1.0 if shares is None else shares

        def adjusted(pvalues: Floats) -> Floats:
            return np.minimum(pvalues**share * sizes, 1.0)  # -ln p grows as χ² does.

        def against(surrogates: Surrogates, some: Any) -> tuple[Floats, Booleans]:
            runs = SurrogateTests(evaluator, surrogates)
            values = np.minimum(estimates.values * share, estimates.values)[some]
            if family is not None:
                return runs.against_family(tests[some], estimates[some], values, family)
            own = np.broadcast_to(levels, len(tests))[some]
            return runs.against_own(tests[some], values, own)

        if self.surrogates is None:
            pvalues = met = adjusted(evaluator.pvalues(tests, estimates))
        else:
            pvalues, unbeaten = against(self.surrogates, slice(None))
            met = pvalues * ~unbeaten
            # A search under a correction needs finer levels than surrogates resolve.
            if shares is not None and has_own_formula(evaluator.cmi):
                tail = adjusted(evaluator.pvalues(tests, estimates))
                met = np.where(unbeaten, np.minimum(tail, pvalues), met)
        if self.persistence is not None:
            factors = self.inflation(evaluator, tests)
            robust, inflated = np.zeros(len(tests)), factors.total > 1
            if inflated.any() and (evaluator.is_linear or estimates.dof is not None):
                robust = inflated * adjusted(
                    factors.pvalues(evaluator, tests, estimates)
                )
            if inflated.any() and estimates.dof is None:
                # Without a known null, shifts show what autocorrelation alone can give.
                shifts = self.surrogates or Surrogates("shift", _SHIFTS, 0)
                shifted, unbeaten = against(shifts.far_shifts(), inflated)
                robust[inflated] = np.maximum(robust[inflated], shifted * ~unbeaten)
            pvalues, met = np.maximum(pvalues, robust), np.maximum(met, robust)
        actions = np.full(len(tests), Action.REJECTED, dtype=np.int8)
        return Outcomes(
            tests.searches, tests.sources, estimates.values, pvalues, met, actions
        )

    def inflation(self, evaluator: Evaluator, tests: CITests) -> Inflation:
        """Measure how far the residuals inflate each statistic."""
        assert self.persistence is not None
        return inflation(evaluator, self.persistence, tests)

    def n_surrogates(self, n_rows: int) -> int:
        """Count the surrogates of a test on so many rows."""
        return self.surrogates.count(n_rows) if self.surrogates else 0

    def resolution(self, n_rows: int) -> float:
        """Return the smallest p-value that a test on so many rows can give."""
        return 1 / (1 + self.n_surrogates(n_rows)) if self.surrogates else 0.0
