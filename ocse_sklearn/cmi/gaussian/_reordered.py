"""Covariances between reordered source columns and columns left in place."""

import numpy as np

from ..._arrays import chunks, label_rows, split_by
from ..._types import Floats, Integers
from .._ci_tests import Reorderings
from .._table import Rows, RowSets
from ._moments import Moments

# A gather of this size stays in cache for its product, and is long enough for NumPy
# to release the GIL.
_CACHE_ENTRIES = 2**17
_KEPT_ENTRIES = 2**25


def reordered_products(
    moments: Moments,
    moving: Integers,
    fixed: Integers,
    sets: RowSets | None,
    batch: Reorderings,
) -> Floats:
    """Return them for each test; shape (n_tests, n_moving, n_fixed, n_surrogates)."""
    n_surrogates, n_rows = batch.orders.shape
    n_samples, total = moments.columns.shape
    size = len(moments.gram) * total * (batch.start + n_surrogates)
    if n_rows == n_samples and size <= _KEPT_ENTRIES:
        table = _kept(moments, moving, batch).reshape(-1, n_surrogates)
        return table.take(moving[..., None] * total + fixed[:, None] % total, axis=0)
    products = np.empty((*moving.shape, fixed.shape[1], n_surrogates))
    labels = np.zeros(len(moving), np.intp) if sets is None else sets.labels
    # Gathering is the cost, so the tests of one source share it.
    for tests in split_by(label_rows(np.column_stack([moving, labels]))[1]):
        rows: Rows = slice(None)
        if sets is not None and n_rows < n_samples:
            rows = moments.gaps.observed(sets.lost[labels[tests[0]]])
        others, places = np.unique(fixed[tests], return_inverse=True)
        x, z = (moments.columns.T[some][:, rows] for some in (moving[tests[0]], others))
        x -= x.mean(axis=1, keepdims=True)
        found = _products(x, z, batch.orders)[:, places.reshape(len(tests), -1)]
        products[tests] = found.swapaxes(0, 1)
    return products


def _kept(moments: Moments, moving: Integers, batch: Reorderings) -> Floats:
    """Return a table of each source with all columns, filled in for those `moving`."""
    n_surrogates, columns = len(batch.orders), moments.columns.T
    key = (batch.kind, batch.start, n_surrogates)
    if key not in moments.by_reordering:
        table = np.zeros((len(moments.gram), len(columns), n_surrogates))
        done = np.arange(len(table)) == len(table) - 1  # The padding's are zero.
        moments.by_reordering.setdefault(key, (table, done))
    table, done = moments.by_reordering[key]
    for column in set(moving[~done[moving]].tolist()):
        if not done[column]:  # Another thread may have got there first.
            table[column] = _products(columns[[column]], columns, batch.orders)[0]
            done[column] = True
    return table


def _products(moving: Floats, fixed: Floats, orders: Integers) -> Floats:
    """Return ``moving[:, order] @ fixed.T / n_rows``, with the orders last."""
    products = np.empty((len(moving), len(fixed), len(orders)))
    for some in chunks(len(orders), max(_CACHE_ENTRIES / orders.shape[1], 32)):
        for column, out in zip(moving, products, strict=True):
            out[:, some] = fixed @ column.take(orders[some], mode="clip").T
    products /= orders.shape[1]
    return products
