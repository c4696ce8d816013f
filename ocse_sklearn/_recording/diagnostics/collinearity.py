"""Find columns that others determine."""

from collections.abc import Iterable

import numpy as np

from ..._factor import FLOOR, Factor
from ..._types import Booleans, Floats, Integers
from ..design import Design
from ..lags import lagged_values
from .smoothness import is_oversampled, may_be_oversampled

# Rows beyond the columns' count, so that no dependence arises by chance.
_SPARE_ROWS = 8
_SLAB = 2**20
_WINDOW = 16
_ROWS_TO_SHOW = 20


def collinear_columns(
    design: Design, moments: Floats, correlations: Floats | None, whitens_blocks: bool
) -> dict[str, Booleans]:
    """Flag the columns of exact linear relations, near ones, and those among own lags.

    `moments` are the means and scales of X. Constant columns are in no relation. Near
    ones are sought within one lag, since a smooth series is always near its own past.
    """
    values, rows, layout = design.values, design.rows, design.layout
    inputs, width = layout.table_inputs, len(layout.order)
    whitened = layout.joint and whitens_blocks
    means, scales = moments[:, inputs[:, 1]]

    def read(some: Integers) -> Floats:
        return np.nan_to_num(
            (lagged_values(values, some, inputs) - means) / scales, copy=False
        )

    if correlations is None:
        whole = np.asarray(~np.isnan(values)[:, layout.order].any(axis=1))
        complete = whole[rows[:, None] - np.unique(inputs[:, 0])].all(axis=1)
        rows = rows[complete] if complete.sum() >= 20 else rows
    if len(rows) <= len(inputs) + _SPARE_ROWS:
        # So many columns are always collinear, and only duplicates are news.
        table = read(rows)
        exact = _unshared_by_twin(table, 1) <= FLOOR
        unshared = _unshared_by_twin(table[:, :width], _WINDOW)
        spare, smooth = len(rows), np.full(width, len(layout.lags) > 1)
        if spare <= 2 * _SPARE_ROWS:  # So few rows look alike by chance.
            unshared[:] = 1.0
    else:
        if correlations is None:
            parts = np.array_split(rows, 1 + len(rows) * len(inputs) // _SLAB)
            correlations = _correlations(map(read, parts), len(rows), len(inputs))
        smooth = may_be_oversampled(correlations, len(layout.lags), width)
        # Of a smooth series' joint lags, only the first could tell a true duplicate.
        counted = (np.arange(len(inputs)) < width) | ~(
            whitened & np.resize(smooth, len(inputs))
        )
        varying = np.flatnonzero(counted & (correlations.diagonal()[: len(inputs)] > 0))
        factor = Factor.of(correlations[np.ix_(varying, varying)])
        exact = np.isin(np.arange(len(inputs)), varying[factor.redundant])
        first = varying[(varying < width) & ~factor.redundant]
        if len(first) < len(varying):
            factor = Factor.of(correlations[np.ix_(first, first)])
        # What the other columns leave of each, less what so many would fit by chance.
        spare, unshared = len(rows) - len(first), np.ones(width)
        unshared[first] = len(rows) / spare / (factor.whitener**2).sum(axis=0).clip(1)
    # A link shows only through the variance that a column shares with no other.
    nearly = unshared < np.clip(_ROWS_TO_SHOW / spare, 1e-4, 5e-3)
    columns = np.arange(moments.shape[1])
    oversampled = [
        column
        for column in inputs[:width][smooth, 1].tolist()
        if is_oversampled(values[:, column], design.rows, layout.lags, whitened)
    ]
    return {
        "oversampled": np.isin(columns, oversampled),
        "collinear": np.isin(columns, inputs[exact, 1]),
        "nearly collinear": np.isin(columns, inputs[:width][nearly, 1]),
    }


def _correlations(parts: Iterable[Floats], n_rows: int, n_columns: int) -> Floats:
    products, sums = np.zeros((n_columns, n_columns)), np.zeros(n_columns)
    for part in parts:
        products += part.T @ part
        sums += part.sum(axis=0)
    products -= np.outer(sums, sums / n_rows)
    squares = products.diagonal()
    norms = np.sqrt(np.where(squares > n_rows * FLOOR, squares, np.inf))
    return products / norms / norms[:, None]


def _unshared_by_twin(columns: Floats, window: int) -> Floats:
    """Return 1 - r² with each column's likest, found near it along a projection."""
    columns -= columns.mean(axis=0)
    squares = np.einsum("ij,ij->j", columns, columns)
    columns /= np.sqrt(np.where(squares > len(columns) * FLOOR, squares, np.inf))
    direction = np.random.default_rng(0).standard_normal(len(columns))
    order = np.argsort(np.abs(direction @ columns))
    ordered, best = columns.T[order], np.zeros(len(order))
    for gap in range(1, min(window + 1, len(order))):
        shared = np.einsum("ij,ij->i", ordered[gap:], ordered[:-gap]) ** 2
        np.maximum(best[gap:], shared, out=best[gap:])
        np.maximum(best[:-gap], shared, out=best[:-gap])
    return 1 - best[np.argsort(order)]
