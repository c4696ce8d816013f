"""Row orders that break a source's link to the target."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Integers
from ..cmi import Reorderings, Trend

# A test of this many takes hours, and the best of each must fit in memory.
MOST_SURROGATES = 10**8
_BATCH, _LOCAL_BATCH = 1024, 100
_BATCH_ENTRIES = 2**22
_STORED_ENTRIES = 2**25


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
