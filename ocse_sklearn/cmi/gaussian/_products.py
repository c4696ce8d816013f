"""Covariances between reordered columns and columns left in place."""

from collections.abc import Hashable
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from ..._types import Floats, Integers
from .._questions import Reorderings
from ._samples import Sample

# A gather of this size stays in cache for its product, and is long enough for NumPy
# to release the GIL.
_CACHE_ENTRIES = 2**18
_WIDE = 48
_SHARED_ENTRIES = 2**23
# Gathering a column costs as much as its products with this many others.
_GATHER = 12

Places: TypeAlias = dict[int, int]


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
        elif width == 1:
            out[..., 0] += moving[:, 0][some] @ against.T
        else:
            out += against @ moving.take(some, axis=0, mode="clip")
    products /= n_samples
    return products.swapaxes(1, 2)


class ReorderedProducts:
    """One target's products, kept so that pruning reuses what discovery formed."""

    def __init__(self) -> None:
        self._tables: dict[Hashable, tuple[Places, Places, Floats, Floats]] = {}

    def between(
        self,
        sample: Sample,
        moving: Integers,
        fixed: Integers,
        batch: Reorderings,
        also: Integers,
    ) -> tuple[Floats, Floats]:
        """Return the products of reordered columns with `fixed` and with the target.

        Each has the axes of `moving`, and then (n_columns, n_surrogates). Those of
        the columns in `also`, which include `moving`, will be wanted next.
        """
        if (table := _shared_table(sample, len(also), len(fixed), batch)) is not None:
            xz, xy = table
            return xz[moving[..., None], fixed], xy[moving[..., None], sample.y_columns]
        key, wanted = (batch.key, sample.key), (moving.ravel().tolist(), fixed.tolist())
        known = self._tables.get(key) if batch.key else None
        if known is None or not all(map(_covers, known, wanted)):
            x, y = sample.data(fixed)
            products = reordered_products(
                sample.data(also)[0], np.vstack([x.T, y.T]).T, batch.orders
            )
            products = np.ascontiguousarray(products.transpose(1, 2, 0))
            xz, xy = products[:, : len(fixed)], products[:, len(fixed) :]
            known = (_places(also), _places(fixed), xz, xy)
            if batch.key:
                self._tables[key] = known
        rows, columns = (
            np.array([places[column] for column in some], dtype=np.intp)
            for places, some in zip(known[:2], wanted, strict=True)
        )
        rows = rows.reshape(moving.shape)
        return known[2][rows[..., None], columns], known[3][rows]


def _shared_table(
    sample: Sample, n_moving: int, n_fixed: int, batch: Reorderings
) -> list[Floats] | None:
    """Return the products of all columns with all, if that is cheaper for the fit."""
    if batch.key is None or sample.key is not None:
        return None
    shared = sample.shared
    tables = shared.memo.setdefault("products", {})
    if batch.key not in tables:
        sources, targets = shared.table.sources, shared.table.targets
        width, others = sources.shape[1], sources.shape[1] + targets.shape[1]
        each = (n_moving + _GATHER) * (n_fixed + _GATHER)
        stored = sum(part.size for table in list(tables.values()) for part in table)
        if (
            shared.n_targets * each < (width + _GATHER) * (others + 2 * _GATHER)
            or stored + width * others * len(batch.orders) > _SHARED_ENTRIES
        ):
            return None
        tables[batch.key] = [
            reordered_products(sources, part, batch.orders).transpose(1, 2, 0).copy()
            for part in (sources, targets)
        ]
    return tables[batch.key]


def _places(columns: Integers) -> Places:
    return {column: place for place, column in enumerate(columns.tolist())}


def _covers(places: Any, columns: list[int]) -> bool:
    return all(column in places for column in columns)
