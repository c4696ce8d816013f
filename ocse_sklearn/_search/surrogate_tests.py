"""p-values from surrogates: against a test's own null, or its family's maximum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import chunks, split_by
from .._types import Booleans, Floats, Integers
from ..cmi import CITests, Estimates, Evaluator, Reorderings, Trend
from .counting import Count
from .surrogates import Surrogates

# Stopping at the first exceedances would be valid too, but would blur the p-values.
_MIN_EXCEEDANCES = 10
_NULL_ENTRIES = 2**23


@dataclass
class SurrogateTests:
    """Gives p-values, and tells which estimates beat every surrogate."""

    evaluator: Evaluator
    surrogates: Surrogates
    once: Callable[[Callable[[CITests], Any], CITests], Any]  # See `Tester`.

    def against_own(
        self, tests: CITests, estimates: Estimates, levels: Floats
    ) -> tuple[Floats, Booleans]:
        """Run each test's surrogates until it can no longer pass its level."""
        allowed = np.floor(levels * (1 + self._n_surrogates) + 1e-9)
        count = Count(estimates.values, np.maximum(allowed, _MIN_EXCEEDANCES))
        for active, batches in self._reorderings(tests, estimates.values):
            for batch in batches:
                active = count.add(active, self._null(tests[active], batch))
                if len(active) == 0:
                    break
        return count.result()

    def against_family(
        self, tests: CITests, estimates: Estimates, family: Booleans
    ) -> tuple[Floats, Booleans]:
        """Run the max-statistic test (Westfall and Young 1993)."""
        count = Count(estimates.strengths(), np.full(len(tests), np.inf))
        tested = estimates.values.nonzero()[0]  # 0 stands for nothing to test.
        rows, places = np.unique(tests.rows[tested], return_inverse=True)
        if len(rows):
            members = tests.conditions[rows].marked(family[rows])
            count.add(tested, self._max_statistics(members)[places])
        return count.result()

    def null_means(self, tests: CITests) -> Floats:
        """Average each test's surrogates, which measures the estimator's bias."""
        means = np.zeros(len(tests))
        for some, batches in self._reorderings(tests, np.full(len(tests), np.inf)):
            if values := [self._null(tests[some], batch) for batch in batches]:
                means[some] = np.hstack(values).mean(axis=1)
        return means

    @property
    def _n_surrogates(self) -> int:
        return self.surrogates.count(self.evaluator.n_samples)

    def _max_statistics(self, members: CITests) -> Floats:
        """Return the strength of each row's best member; (n_rows, n_surrogates)."""
        scales = self.once(self.evaluator.measure, members)
        best = np.full((len(members.conditions), self._n_surrogates), -np.inf)
        for some, batches in self._reorderings(members, np.full(len(members), np.inf)):
            rows, starts = np.unique(members.rows[some], return_index=True)
            scale, tests = scales[some, None], members[some]
            strengths = (scale.strengths(self._null(tests, batch)) for batch in batches)
            if maxima := [np.maximum.reduceat(part, starts) for part in strengths]:
                # Gaps can leave a member fewer shifts than the rest: it repeats them.
                found = np.hstack(maxima).take(range(best.shape[1]), 1, mode="wrap")
                best[rows] = np.maximum(best[rows], found)
        return best

    def _null(self, tests: CITests, batch: Reorderings) -> Floats:
        return self.once(lambda some: self.evaluator.surrogates(some, batch), tests)

    def _reorderings(
        self, tests: CITests, values: Floats
    ) -> Iterator[tuple[Integers, Iterator[Reorderings]]]:
        """Yield the tests that share their row orders, with those orders."""
        n_rows = self.evaluator.gaps.n_rows(tests)
        for positions, cells, trend in self._groups(tests, n_rows):
            length = n_rows.item(positions[0])
            strides = self.evaluator.strides(values[positions].max(), length)
            at_once = min(strides[1], self.surrogates.count(length))
            for some in chunks(len(positions), _NULL_ENTRIES / at_once):
                batches = self.surrogates.batches(length, strides, cells, trend)
                yield positions[some], batches

    def _groups(
        self, tests: CITests, n_rows: Integers
    ) -> Iterator[tuple[Integers, Integers | None, Trend | None]]:
        """Group tests by their number of rows, or for local orders by conditions."""
        evaluator = self.evaluator
        if self.surrogates.kind != "local":
            yield from ((p, None, None) for p in split_by(n_rows) if n_rows[p[0]] > 1)
            return
        firsts, twins = tests.conditions.distinct()
        merged = CITests(tests.conditions, firsts[twins][tests.rows], tests.sources)
        for group in evaluator.groups(merged):
            if n_rows[group.positions[0]] < 2:
                continue
            if group.given:
                yield group.positions, evaluator.cells(group), evaluator.trend(group)
            else:
                yield group.positions, None, None
