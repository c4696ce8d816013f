"""Find columns that others determine."""

from collections.abc import Iterable

import numpy as np

from .._factor import FLOOR, Factor
from .._types import Booleans, Floats, Integers
from .lags import Layout, lagged_values

# Rows beyond the columns' count, so that no dependence arises by chance.
_SPARE_ROWS = 8
_SLAB = 2**20


def collinear_columns(
    values: Floats,
    moments: Floats,
    layout: Layout,
    rows: Integers,
    correlations: Floats | None,
) -> Booleans:
    """Flag the columns of every exact linear relation among the lagged columns.

    `moments` are the means and scales of `values`. Constant columns are in no relation.
    """
    inputs = layout.table_inputs
    means, scales = moments[:, inputs[:, 1]]

    def read(some: Integers) -> Floats:
        return np.nan_to_num(
            (lagged_values(values, some, inputs) - means) / scales, copy=False
        )

    if correlations is None:
        whole = np.asarray(~np.isnan(values).any(axis=1))
        complete = whole[rows[:, None] - np.unique(inputs[:, 0])].all(axis=1)
        rows = rows[complete] if complete.sum() >= 20 else rows
    if len(rows) <= len(inputs) + _SPARE_ROWS:
        # So many columns are always collinear, and only duplicates are news.
        related = _duplicates(read(rows))
    else:
        if correlations is None:
            parts = np.array_split(rows, 1 + len(rows) * len(inputs) // _SLAB)
            correlations = _correlations(map(read, parts), len(rows), len(inputs))
        related = correlations.diagonal() > 0
        related[related] = Factor.of(correlations[np.ix_(related, related)]).redundant
    return np.isin(np.arange(values.shape[1]), inputs[related, 1])


def _correlations(parts: Iterable[Floats], n_rows: int, n_columns: int) -> Floats:
    products, sums = np.zeros((n_columns, n_columns)), np.zeros(n_columns)
    for part in parts:
        products += part.T @ part
        sums += part.sum(axis=0)
    products -= np.outer(sums, sums / n_rows)
    squares = products.diagonal()
    norms = np.sqrt(np.where(squares > n_rows * FLOOR, squares, np.inf))
    return products / norms / norms[:, None]


def _duplicates(columns: Floats) -> Booleans:
    """Sorted by a random projection, duplicates end up side by side."""
    columns -= columns.mean(axis=0)
    squares = np.einsum("ij,ij->j", columns, columns)
    columns /= np.sqrt(np.where(squares > len(columns) * FLOOR, squares, np.inf))
    direction = np.random.default_rng(0).standard_normal(len(columns))
    order = np.argsort(np.abs(direction @ columns))
    ordered = columns[:, order]
    twins = 1 - np.einsum("ij,ij->j", ordered[:, 1:], ordered[:, :-1]) ** 2 <= FLOOR
    flags = np.zeros(len(order), dtype=bool)
    flags[order[1:][twins]] = flags[order[:-1][twins]] = True
    return flags
