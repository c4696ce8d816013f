"""p-values, and the levels that they must meet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._types import Booleans, Floats, Integers
from ..cmi import Estimates, Given, Questions, Reorderings, TargetEvaluator
from .counting import Count
from .robust import SUSPECT, inflation, plainness
from .surrogates import Surrogates

# Under a correction, discovery may test at up to this level.
LOOSE_LEVEL = 0.05
# Stopping at the first exceedances would be valid too, but would blur the p-values.
_MIN_EXCEEDANCES = 10
_SHIFTS = 100  # For an analytic test whose null is known only to the estimator.


@dataclass
class Significance:
    """How every test of one fit is run."""

    surrogates: Surrogates | None  # None for the analytic test
    n_samples: int
    level: float  # 1 - theta
    robust: bool = False  # Whether to allow for residuals that are not plain noise.
    cancelled: bool = False  # Lets threads stop once the caller has given up.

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


class Outcome(NamedTuple):
    """The results of a batch of tests."""

    values: Floats
    pvalues: Floats
    unbeaten: Booleans  # No surrogate came up to the estimate.
    floors: Floats  # The p-values that allow for the residuals; 0 if they need none.


class Tester:
    """Runs the tests of one target."""

    def __init__(self, evaluator: TargetEvaluator, significance: Significance) -> None:
        self.evaluator, self.significance = evaluator, significance
        self._known: dict[tuple[int, Given], tuple[float, ...]] = {}
        self.coarsest = 0.0  # The largest p-value passed for want of surrogates.
        self.wary = False  # Whether its tests allow for the residuals.
        # A test that has failed at every level in use needs no second one.
        self._worth_a_look = max(LOOSE_LEVEL, significance.level)

    def becomes_wary(self, given: Given) -> bool:
        """Under `robust`, turn wary if `given` leaves more than plain noise."""
        if self.significance.robust:
            self.wary = self._plainness(given) < SUSPECT
        return self.wary

    def test(self, questions: Questions, rivals: Questions | None = None) -> Outcome:
        """Test each question against its own null, or against the best of `rivals`."""
        if self.significance.surrogates is None:
            estimates, pvalues = self.evaluator.analytic(questions)
            if rivals is not None:
                pvalues = np.minimum(pvalues * len(rivals.sources), 1.0)
            unbeaten = np.zeros(len(pvalues), dtype=bool)
        else:
            estimates = self.evaluator.measure(questions)
            if rivals is None:
                pvalues, unbeaten = self._against_own(questions, estimates)
            else:
                pvalues, unbeaten = self._against_best(rivals, estimates)
        floors = np.zeros(len(pvalues))
        if self.wary:
            floors = self.floors(
                questions, rivals, np.flatnonzero(pvalues <= self._worth_a_look)
            )[0]
            pvalues = np.maximum(pvalues, floors)
        return Outcome(estimates.values, pvalues, unbeaten, floors)

    def floors(
        self,
        questions: Questions,
        rivals: Questions | None,
        wanted: Integers | None = None,
    ) -> tuple[Floats, Floats]:
        """Test again wherever the residuals inflate a statistic; also say how much."""
        factors = inflation(self.evaluator, questions, wanted)
        estimates, floors = (
            self.evaluator.measure(questions),
            np.zeros(len(factors.serial)),
        )
        inflated = factors.total > 1
        if estimates.dof is not None:
            linear = self.evaluator.shared.is_linear
            pvalues = factors.pvalues(estimates, estimates.dof, linear)
            n_rivals = 1 if rivals is None else len(rivals.sources)
            floors[inflated] = np.minimum(n_rivals * pvalues[inflated], 1.0)
        elif inflated.any():
            floors[inflated] = self._against_shifts(questions, rivals, inflated)
        return floors, factors.total

    def passes(self, outcome: Outcome, level: float) -> Booleans:
        """Judge at `level`; if surrogates cannot resolve it, all must be beaten."""
        passed = outcome.pvalues <= level
        if self.significance.surrogates is None:
            return passed
        unresolved = outcome.unbeaten & ~passed & (outcome.floors <= level)
        if unresolved.any():
            self.coarsest = max(self.coarsest, outcome.pvalues[unresolved].max())
        return passed | unresolved

    def _plainness(self, given: Given) -> float:
        return plainness(self.evaluator, given)

    def _against_shifts(
        self, questions: Questions, rivals: Questions | None, wanted: Booleans
    ) -> Floats:
        """Without a known null, shifts show what autocorrelation alone can give."""
        surrogates = self.significance.surrogates or Surrogates(
            "far shift", _SHIFTS, 0, 0
        )
        significance = replace(self.significance, surrogates=surrogates.far_shifts())
        tester = Tester(self.evaluator, significance)
        estimates = self.evaluator.measure(questions)
        if rivals is None:
            pvalues, unbeaten = tester._against_own(questions, estimates, wanted)
        else:
            pvalues, unbeaten = tester._against_best(rivals, estimates)
        return np.where(unbeaten, 0.0, pvalues)[wanted]

    def _against_own(
        self, questions: Questions, estimates: Estimates, wanted: Booleans | None = None
    ) -> tuple[Floats, Booleans]:
        count = Count(estimates.values, self.enough)
        self.run_surrogates(questions, count, wanted)
        return count.result()

    def run_surrogates(
        self, questions: Questions, count: Count, wanted: Booleans | None
    ) -> None:
        """Add the surrogates of the `wanted` questions, or of all, to `count`."""
        for positions, conditions, n_rows in self._groups(questions):
            if wanted is not None:
                positions = positions[wanted[positions]]
            if len(positions) == 0:
                continue
            # Pruning often asks again what discovery has already tested.
            key = None
            if conditions is not None and len(positions) == 1:
                key = (int(questions.sources[positions[0]]), conditions)
            if key in self._known:
                count.state[:, positions[0]] = self._known[key]
                continue
            active = positions
            source, largest = (
                questions.sources[positions[0]],
                count.observed[positions].max(),
            )
            for batch in self._batches(source, conditions, n_rows, largest):
                null = self.evaluator.surrogates(questions, active, batch)
                active = count.add(active, null)
                if len(active) == 0:
                    break
            if key is not None:
                self._known[key] = tuple(count.state[:, positions[0]])

    def _against_best(
        self, rivals: Questions, estimates: Estimates
    ) -> tuple[Floats, Booleans]:
        count = Count(estimates.strengths(), np.inf)
        tested = np.flatnonzero(estimates.values)  # 0 stands for nothing to test.
        count.add(tested, self._best_of(rivals)[:, None])
        return count.result()

    def _best_of(self, rivals: Questions) -> Floats:
        """Return the strength of the best rival in each surrogate."""
        scales = self.evaluator.measure(rivals)
        best = np.full(self.significance.n_surrogates, -np.inf)
        for positions, conditions, n_rows in self._groups(rivals):
            scale = scales.take(positions)
            maxima = []
            for batch in self._batches(
                rivals.sources[positions[0]], conditions, n_rows
            ):
                null = self.evaluator.surrogates(rivals, positions, batch)
                maxima.append(scale.strengths(null).max(axis=1))
            if maxima:
                # Gaps can leave a rival fewer shifts than the rest: it repeats them.
                np.maximum(best, np.resize(np.concatenate(maxima), len(best)), out=best)
        return best

    @property
    def enough(self) -> int:
        """The number of exceedances after which a test can no longer pass."""
        significance = self.significance
        allowed = int(significance.level * (1 + significance.n_surrogates) + 1e-9)
        return max(_MIN_EXCEEDANCES, allowed)

    def _groups(
        self, questions: Questions
    ) -> Iterator[tuple[Integers, Given | None, int]]:
        """Group the questions that can share row orders, and count their rows.

        Local orders also depend on the conditions, which are then given too.
        """
        evaluator = self.evaluator
        if self.significance.is_local:
            for positions, conditions in evaluator.groups(questions):
                source = questions.sources[positions[0]]
                yield positions, conditions, evaluator.n_rows((source, *conditions))
        elif evaluator.shared.has_gaps:
            counts = evaluator.row_counts(questions)
            for count in sorted(set(counts.tolist())):
                yield (counts == count).nonzero()[0], None, count
        elif len(questions.sources):
            yield np.arange(len(questions.sources)), None, evaluator.shared.n_samples

    def _batches(
        self,
        source: int,
        conditions: Given | None,
        n_rows: int,
        estimate: float = np.inf,
    ) -> Iterator[Reorderings]:
        surrogates, evaluator = self.significance.surrogates, self.evaluator
        assert surrogates is not None
        if n_rows < 2:
            return
        cells = evaluator.cells(source, conditions) if conditions else None
        strides = evaluator.shared.strides_for(estimate, n_rows)
        for batch in surrogates.batches(n_rows, cells, strides):
            if self.significance.cancelled:
                raise KeyboardInterrupt
            yield batch
