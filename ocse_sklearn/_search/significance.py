"""The test of "C > 0": from a batch of tests to p-values that hold at every level."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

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
        asked = _Question(evaluator, tests, estimates, levels, family, shares)
        if self.surrogates is None:
            pvalues = met = asked.by_formula()
        else:
            pvalues, unbeaten = asked.by_surrogates(self.surrogates)
            met = pvalues * ~unbeaten
            # A search under a correction needs finer levels than surrogates resolve.
            if shares is not None and has_own_formula(evaluator.cmi):
                met = np.where(unbeaten, np.minimum(asked.by_formula(), pvalues), met)
        if self.persistence is not None:
            robust = self._robust_pvalues(asked)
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

    def _robust_pvalues(self, asked: "_Question") -> Floats:
        """Test again wherever the residuals inflate a statistic; mostly 0 elsewhere."""
        evaluator, tests, estimates = asked[:3]
        factors = self.inflation(evaluator, tests)
        pvalues = asked.adjusted(evaluator.cautious_pvalues(tests, estimates))
        if not (inflated := factors.total > 1).any():
            return pvalues
        if evaluator.is_linear or estimates.dof is not None:
            deflated = asked.adjusted(factors.pvalues(evaluator, tests, estimates))
            pvalues = np.maximum(pvalues, inflated * deflated)
        if estimates.dof is None:
            # Without a known null, shifts show what autocorrelation alone can give.
            shifts = (self.surrogates or Surrogates("shift", _SHIFTS, 0)).far_shifts()
            shifted, unbeaten = asked.by_surrogates(shifts, inflated)
            pvalues[inflated] = np.maximum(pvalues[inflated], shifted * ~unbeaten)
        return pvalues


class _Question(NamedTuple):
    """The arguments of one call of a `SignificanceTest`."""

    evaluator: Evaluator
    tests: CITests
    estimates: Estimates
    levels: Floats | float
    family: Booleans | None
    shares: Floats | None

    def by_formula(self) -> Floats:
        """Return the p-values of the estimator's analytic test."""
        return self.adjusted(self.evaluator.pvalues(self.tests, self.estimates))

    def adjusted(self, pvalues: Floats) -> Floats:
        """Apply the shares and the families to the p-values of a formula."""
        if self.shares is not None:
            pvalues = pvalues**self.shares  # -ln p grows as the statistic does.
        if self.family is not None:
            pvalues = np.minimum(
                pvalues * self.family.sum(axis=1)[self.tests.rows], 1.0
            )
        return pvalues

    def by_surrogates(
        self, surrogates: Surrogates, some: Any = ...
    ) -> tuple[Floats, Booleans]:
        """Return the p-values of some tests, and which beat every surrogate."""
        runs, values = SurrogateTests(self.evaluator, surrogates), self.estimates.values
        # A shuffled source is no longer free of the baseline, and so has more rows.
        left = 1 - self.evaluator.table.n_spent / self.evaluator.n_samples
        shares = left if self.shares is None else left * self.shares
        values = np.minimum(values * shares, values)  # Some are negative.
        tests, values = self.tests[some], values[some]
        if self.family is not None:
            return runs.against_family(tests, self.estimates[some], values, self.family)
        return runs.against_own(
            tests, values, np.broadcast_to(self.levels, len(self.tests))[some]
        )
