"""Surrogates break a source's link to the target, and their count gives a p-value."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import chunks, split_by
from .._types import Booleans, Floats, Integers
from ..cmi import CITests, Estimates, Evaluator, Reorderings, Trend, least_tie

# A test of this many takes hours, and the best of each must fit in memory.
MOST_SURROGATES = 10**8
_BATCH, _LOCAL_BATCH = 1024, 100
_BATCH_ENTRIES = 2**22
_STORED_ENTRIES = 2**25
# Stopping at the first exceedances would be valid too, but would blur the p-values.
_MIN_EXCEEDANCES = 10
_NULL_ENTRIES = 2**23


class Surrogates:
    """Draws the same orders for every test, so no result depends on who asks first.

    The orders run over all rows of a test, whatever their trial. Staying within
    trials would leave short ones nothing to exchange.
    """

    def __init__(self, kind: str, count: int, seed: int) -> None:
        self.kind, self._count, self._seed = kind, count, seed
        self.cancelled = False  # Lets threads stop once the caller has given up.
        # By their number of rows, since gaps give tests many, in the smallest type.
        self._stored: dict[int, list[NDArray]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stored": {}}

    def count(self, n_samples: int) -> int:
        """Count the surrogates of a test; a short series has only so many shifts."""
        shifts = self._shifts(n_samples)
        return self._count if shifts is None else min(self._count, len(shifts))

    def far_shifts(self) -> "Surrogates":
        """Return as many shifts, all too long for a true link to survive."""
        return Surrogates("far shift", self._count, self._seed)

    def batches(
        self,
        n_samples: int,
        strides: tuple[int, int],
        cells: Integers | None = None,
        trend: Trend | None = None,
    ) -> Iterator[Reorderings]:
        """Yield the orders: first a few, then more at a time. Rows stay in `cells`."""
        # Shifts are drawn together, so fewer are not the first of more.
        done, kind = 0, (self.kind, self._count * (self._shifts(n_samples) is not None))
        for orders in self._orders(n_samples, cells):
            while len(orders):
                if self.cancelled:
                    raise KeyboardInterrupt
                some, orders = orders[: strides[done > 0]], orders[strides[done > 0] :]
                yield Reorderings(
                    some.astype(np.intp, copy=False),
                    done,
                    kind if cells is None else None,
                    trend,
                )
                done += len(some)

    def _orders(self, n_samples: int, cells: Integers | None) -> Iterable[NDArray]:
        fits = self._count * (sum([*self._stored]) + n_samples) <= _STORED_ENTRIES
        if cells is None and n_samples not in self._stored and fits:
            drawn, kind = self._draw(n_samples, None), np.min_scalar_type(n_samples)
            self._stored[n_samples] = [orders.astype(kind) for orders in drawn]
        if cells is None and n_samples in self._stored:
            return self._stored[n_samples]
        return self._draw(n_samples, cells)

    def _shifts(self, n_samples: int) -> range | None:
        least = {"shift": 1, "far shift": max(1, n_samples // 10)}.get(self.kind)
        return None if least is None else range(least, n_samples - least + 1)

    def _draw(self, n_samples: int, cells: Integers | None) -> Iterator[Integers]:
        rng, rows = np.random.default_rng(self._seed), np.arange(n_samples)
        count = self.count(n_samples)
        if (shifts := self._shifts(n_samples)) is not None:
            offsets = shifts.start + rng.choice(len(shifts), count, replace=False)
        most = _LOCAL_BATCH if self.kind == "local" else _BATCH
        size = int(np.clip(_BATCH_ENTRIES // n_samples, 1, most))
        for start in range(0, count, size):
            if shifts is not None:
                yield (rows + offsets[start : start + size, None]) % n_samples
                continue
            # Fewer surrogates are then the first of more, and share their products.
            orders = np.tile(
                rows, (min(size, count - start) if cells is None else size, 1)
            )
            if cells is None:
                rng.permuted(orders, axis=1, out=orders)
            else:
                for members in _cells_by_size(cells):
                    orders[:, members] = rng.permuted(orders[:, members], axis=2)
            yield orders[: count - start]


def _cells_by_size(cells: Integers) -> Iterator[Integers]:
    """Yield the rows of all cells of one size, so that one call shuffles them all."""
    _, first, labels, sizes = np.unique(
        cells, return_index=True, return_inverse=True, return_counts=True
    )
    # Ordering cells by their first row makes the draw independent of the labels.
    rows = np.argsort(first[labels], kind="stable")
    for size in np.unique(sizes[sizes > 1]):
        yield rows[sizes[labels[rows]] == size].reshape(-1, size)


@dataclass
class SurrogateTests:
    """Gives p-values, and tells which estimates beat every surrogate."""

    evaluator: Evaluator
    surrogates: Surrogates

    def against_own(
        self, tests: CITests, values: Floats, levels: Floats | float
    ) -> tuple[Floats, Booleans]:
        """Run each test's surrogates until it can no longer pass its level."""
        allowed = np.floor(levels * (1 + self._n_surrogates) + 1e-9)
        count = Count(values, np.maximum(allowed, _MIN_EXCEEDANCES))
        for active, batches in self._reorderings(tests, values):
            for batch in batches:
                active = count.add(
                    active, self.evaluator.surrogates(tests[active], batch)
                )
                if len(active) == 0:
                    break
        return count.result()

    def against_family(
        self, tests: CITests, estimates: Estimates, values: Floats, family: Booleans
    ) -> tuple[Floats, Booleans]:
        """Run the max-statistic test (Westfall and Young 1993)."""
        count = Count(estimates.strengths(values), np.inf)
        tested = values.nonzero()[0]  # 0 stands for nothing to test.
        rows, places = np.unique(tests.rows[tested], return_inverse=True)
        if len(rows):
            members = tests.conditions[rows].marked(family[rows])
            count.add(tested, self._max_statistics(members)[places])
        return count.result()

    def null_means(self, tests: CITests) -> Floats:
        """Average each test's surrogates, which measures the estimator's bias."""
        means = np.zeros(len(tests))
        for some, batches in self._reorderings(tests, np.full(len(tests), np.inf)):
            if values := [
                self.evaluator.surrogates(tests[some], batch) for batch in batches
            ]:
                means[some] = np.hstack(values).mean(axis=1)
        return means

    @property
    def _n_surrogates(self) -> int:
        return self.surrogates.count(self.evaluator.n_samples)

    def _max_statistics(self, members: CITests) -> Floats:
        """Return the strength of each row's best member; (n_rows, n_surrogates)."""
        scales = self.evaluator.measure(members)
        best = np.full((len(members.conditions), self._n_surrogates), -np.inf)
        for some, batches in self._reorderings(members, np.full(len(members), np.inf)):
            rows, starts = np.unique(members.rows[some], return_index=True)
            scale, tests = scales[some, None], members[some]
            strengths = (
                scale.strengths(self.evaluator.surrogates(tests, batch))
                for batch in batches
            )
            if maxima := [np.maximum.reduceat(part, starts) for part in strengths]:
                # Gaps can leave a member fewer shifts than the rest: it repeats them.
                found = np.hstack(maxima).take(range(best.shape[1]), 1, mode="wrap")
                best[rows] = np.maximum(best[rows], found)
        return best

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
        firsts, kinds = tests.conditions.distinct()
        merged = CITests(tests.conditions, firsts[kinds][tests.rows], tests.sources)
        for group in evaluator.groups(merged):
            if n_rows[group.positions[0]] < 2:
                continue
            if group.given:
                yield group.positions, evaluator.cells(group), evaluator.trend(group)
            else:
                yield group.positions, None, None


class Count:
    """Counts surrogates that reach the estimate, stopping a test at `enough` of them.

    A test stopped at its l-th surrogate reports (1 + enough) / (1 + l), which is
    valid (Besag and Clifford 1991) and the same however surrogates are batched.
    """

    def __init__(self, observed: Floats, enough: Floats | float) -> None:
        # Equal statistics can differ in their last bits; near-ties count as ties.
        self._bar = least_tie(observed) - 1e-13
        self._enough = np.broadcast_to(enough, observed.shape)
        self._exceedances, self._n_run = np.zeros((2, len(observed)))

    def add(self, active: Integers, null: Floats) -> Integers:
        """Count a batch with a row per active test; return the tests that go on."""
        reached, enough = null >= self._bar[active, None], self._enough[active]
        before = self._exceedances[active]
        self._exceedances[active] = totals = before + reached.sum(axis=1)
        self._n_run[active] += null.shape[1]
        if (stops := totals >= enough).any():
            last = (
                reached[stops].cumsum(axis=1) >= (enough - before)[stops, None]
            ).argmax(axis=1)
            self._exceedances[active[stops]] = enough[stops]
            self._n_run[active[stops]] -= null.shape[1] - 1 - last
        return active[~stops]

    def result(self) -> tuple[Floats, Booleans]:
        """Return the p-values, and which estimates beat every surrogate."""
        unbeaten = (self._exceedances == 0) & (self._n_run > 0)
        return (1 + self._exceedances) / (1 + self._n_run), unbeaten
