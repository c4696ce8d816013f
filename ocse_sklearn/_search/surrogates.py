"""Row orders that break a source's link to the target."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from .._types import Integers
from ..cmi import Reorderings

# A test of this many takes hours, and the best of each must fit in memory.
MOST_SURROGATES = 10**8
_MOST_CACHED = 2**17
_BATCH, _LOCAL_BATCH = 1024, 100
_BATCH_ENTRIES = 2**22
_STORED_ENTRIES = 2**24


class Surrogates:
    """Draws the same orders for every test, so no result depends on who asks first.

    The orders run over all rows of a test, whatever their trial. Staying within
    trials would leave short ones nothing to exchange.
    """

    def __init__(self, kind: str, count: int, seed: int, n_samples: int) -> None:
        self.kind, self._count, self._seed = kind, count, seed
        self._stored: dict[int, list[Integers]] = {}
        if kind != "local" and 0 < count * n_samples <= _STORED_ENTRIES:
            self._stored[n_samples] = list(self._draw(n_samples, None))
        # Gaps give tests many lengths. Their orders are kept in the smallest type.
        self._compact: dict[int, list[NDArray]] = {}

    def count(self, n_samples: int) -> int:
        """Count the surrogates of a test; a short series has only so many shifts."""
        shifts = self._shifts(n_samples)
        return self._count if shifts is None else min(self._count, len(shifts))

    def first(self, count: int) -> "Surrogates":
        """Return the first `count` of these, to be drawn only if they are asked for."""
        return Surrogates(self.kind, count, self._seed, 0)

    def far_shifts(self) -> "Surrogates":
        """Return as many shifts, all too long for a true link to survive."""
        return Surrogates("far shift", self._count, self._seed, 0)

    def batches(
        self, n_samples: int, cells: Integers | None, strides: tuple[int, int]
    ) -> Iterator[Reorderings]:
        """Yield the orders: first a few, then more at a time. Rows stay in `cells`."""
        done = 0
        for orders in self._orders(n_samples, cells):
            while len(orders):
                stride = strides[done > 0]
                some, orders = orders[:stride], orders[stride:]
                cached = cells is None and done < _MOST_CACHED
                yield Reorderings(
                    some,
                    (self.kind, n_samples, done) if cached else None,
                    cells is not None,
                )
                done += len(some)

    def _orders(self, n_samples: int, cells: Integers | None) -> Iterable[Integers]:
        if n_samples in self._stored:
            return self._stored[n_samples]
        if cells is not None or self._count > _BATCH:
            return self._draw(n_samples, cells)
        if n_samples in self._compact:
            return (orders.astype(np.intp) for orders in self._compact[n_samples])
        if self._count * (sum([*self._compact]) + n_samples) > _STORED_ENTRIES * 2:
            return self._draw(n_samples, None)
        drawn, kind = list(self._draw(n_samples, None)), np.min_scalar_type(n_samples)
        self._compact[n_samples] = [orders.astype(kind) for orders in drawn]
        return drawn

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
            # Fewer surrogates are then the first of more, which a grid search can use.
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
