"""Covariances between reordered columns and columns left in place."""

from collections.abc import Hashable
from itertools import product

import numpy as np

from ..._types import Floats, Integers
from .._questions import Reorderings

# A gather of this size stays in cache for its product, and is long enough for NumPy
# to release the GIL.
_CACHE_ENTRIES = 2**18
_WIDE = 48


def reordered_products(moving: Floats, fixed: Floats, orders: Integers) -> Floats:
    """Return ``moving[order].T @ fixed / n_samples`` for each order."""
    n_samples, width = moving.shape
    if width > 2 * fixed.shape[1]:
        # Gathering is the cost, so move the narrow side the opposite way.
        inverses = np.empty_like(orders)
        np.put_along_axis(inverses, orders, np.arange(n_samples), axis=1)
        return reordered_products(fixed, moving, inverses).swapaxes(1, 2)
    moving = np.ascontiguousarray(moving)
    products = np.zeros((len(orders), fixed.shape[1], width))
    # Against a wide side, one large product is faster than many thin ones.
    wide = fixed.shape[1] > max(_WIDE, 2 * width)
    entries = _CACHE_ENTRIES * (4 if wide else 1)
    n_rows = min(n_samples, max(1, entries // (4 * width)))
    n_orders = max(1, entries // (n_rows * width))
    for row, first in product(
        range(0, n_samples, n_rows), range(0, len(orders), n_orders)
    ):
        some = orders[first : first + n_orders, row : row + n_rows]
        out, against = products[first : first + n_orders], fixed[row : row + n_rows].T
        if wide:
            gathered = moving.take(some.T, axis=0, mode="clip").reshape(
                some.shape[1], -1
            )
            out += (against @ gathered).reshape(-1, len(some), width).swapaxes(0, 1)
        else:
            out += against @ moving.take(some, axis=0, mode="clip")
    products /= n_samples
    return products.swapaxes(1, 2)


class ReorderedProducts:
    """One target's products, kept so that pruning reuses what discovery formed.

    Both methods return the sources' products with the columns, of shape
    (n_surrogates, n_sources, n_columns), and with the target.
    """

    def __init__(self, sources: Floats, target: Floats) -> None:
        self._sources, self._target = sources, target
        self._tables: dict[Hashable, tuple[dict[int, int], Floats]] = {}

    def outside(
        self, sources: Integers, columns: list[int], batch: Reorderings
    ) -> tuple[Floats, Floats]:
        """Form the products of sources that are not among the columns."""
        products = self._form(sources, columns, batch)
        return products[..., :-1], products[..., -1]

    def within(
        self, index: Integers, columns: list[int], batch: Reorderings
    ) -> tuple[Floats, Floats]:
        """Form or recall the products of the columns at `index`."""
        if batch.key is None:
            return self.outside(np.array(columns)[index], columns, batch)
        place, table = self._tables.get(batch.key, ({}, np.empty(0)))
        if not place.keys() >= set(columns):
            place = {column: position for position, column in enumerate(columns)}
            table = self._form(np.array(columns), columns, batch)
            self._tables[batch.key] = (place, table)
        places = np.array([place[column] for column in columns])
        rows = table.take(places[index], axis=1)
        return rows.take(places, axis=2), rows[..., -1]

    def _form(
        self, sources: Integers, columns: list[int], batch: Reorderings
    ) -> Floats:
        fixed = np.vstack([self._sources.T[columns], self._target]).T
        return reordered_products(self._sources[:, sources], fixed, batch.orders)
