"""Find columns that others determine."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._columns import canonical_order
from .._factor import FLOOR, Factor
from .._layout import Design
from .._recording import lagged_values
from .._types import Booleans, Floats, Integers

# Rows beyond the columns' count, so that no dependence arises by chance.
_SPARE_ROWS = 8
_BATCH_ENTRIES = 2**20
_WINDOW = 16
_ROWS_TO_SHOW = 20
_SCREENED_ROWS, _SCREEN = 100, 0.05
# Above this variance in every combination of a series' lags, no closer look is needed.
_SMOOTH = 1e-4
# Sums of products are exact to about 1e-16, so these leave three digits and a margin.
_OF_PRODUCTS, _OF_COLUMNS = 2e-11, 1e-17
_MOST_ROWS = 4096


def collinear_columns(
    design: Design, moments: Floats, correlations: Floats | None, whitens_blocks: bool
) -> dict[str, dict[int, Any]]:
    """Find the columns of exact linear relations, near ones, and those among own lags.

    Each column of a near relation comes with its partners. `moments` are the means and
    scales of X. Constant columns are in no relation. Near ones are sought within one
    lag, since a smooth series is always near its own past.
    """
    values, rows, layout = design.values, design.rows, design.layout
    inputs, width = layout.table_inputs, len(layout.order)
    whitened = layout.joint is True and whitens_blocks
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
        exact = _likest(table, 1)[0] <= FLOOR
        smooth = np.full(width, len(layout.lags) > 1)
        near = _near_copies(table[:, :width], _tolerance(len(rows)))
    else:
        if correlations is None:
            parts = np.array_split(rows, 1 + len(rows) * len(inputs) // _BATCH_ENTRIES)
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
        near = _nearly_determined(factor, first, len(rows))
    # One reading on a curved scale has the same ranks.
    order = np.array(layout.order)
    near = _near_copies_by_rank(values, rows - layout.lags[0], order) | near
    oversampled = [
        column
        for column in inputs[:width][smooth, 1].tolist()
        if is_oversampled(values[:, column], design.rows, layout.lags, whitened)
    ]
    return {
        "oversampled": dict.fromkeys(oversampled),
        "collinear": dict.fromkeys(inputs[exact, 1].tolist()),
        "nearly collinear": {
            int(order[place]): order[partners].tolist()
            for place, partners in near.items()
        },
    }


def _tolerance(spare_rows: int) -> float:
    """Return the variance that a column must share with no other, to show a link."""
    if spare_rows <= 2 * _SPARE_ROWS:  # So few rows look alike by chance.
        return 0.0
    return float(np.clip(_ROWS_TO_SHOW / spare_rows, 1e-4, 5e-3))


def _nearly_determined(
    factor: Factor, places: Integers, n_rows: int
) -> dict[int, list[int]]:
    """Return the columns that others nearly determine, each with those it needs."""
    whitener, spare = factor.whitener, n_rows - len(places)
    # What the other columns leave of each, less what so many would fit by chance.
    unshared = n_rows / spare / (whitener**2).sum(axis=0).clip(1)
    found = {}
    for own in np.flatnonzero(unshared < _tolerance(spare)):
        # By partial correlation, as two other near copies get large, opposite slopes.
        shares = np.square(whitener[:, own] @ whitener) * unshared
        shares[own] = 0.0
        found[int(places[own])] = places[shares > shares.max() / 3].tolist()
    return found


def _near_copies(columns: Floats, tolerance: float) -> dict[int, list[int]]:
    unshared, likest = _likest(columns, _WINDOW)
    return {int(c): [likest[c]] for c in np.flatnonzero(unshared < tolerance)}


def _near_copies_by_rank(
    values: Floats, rows: Integers, columns: Integers
) -> dict[int, list[int]]:
    """Screen a few rows for pairs whose ranks agree, and confirm them on all."""
    some = rows[:: 1 + len(rows) // _SCREENED_ROWS]
    ranks = (
        np.nan_to_num(values[some[:, None], columns]).argsort(axis=0).argsort(axis=0)
    )
    found = {}
    for place, partners in _near_copies(ranks.astype(np.float64), _SCREEN).items():
        pair = values[rows[:, None], columns[[place, *partners]]]
        pair = rankdata(pair[~np.isnan(pair).any(axis=1)], axis=0)
        if _near_copies(pair, _tolerance(len(pair))):
            found[place] = partners
    return found


def _correlations(parts: Iterable[Floats], n_rows: int, n_columns: int) -> Floats:
    products, sums = np.zeros((n_columns, n_columns)), np.zeros(n_columns)
    for part in parts:
        products += part.T @ part
        sums += part.sum(axis=0)
    products -= np.outer(sums, sums / n_rows)
    squares = products.diagonal()
    norms = np.sqrt(np.where(squares > n_rows * FLOOR, squares, np.inf))
    return products / norms / norms[:, None]


def _likest(columns: Floats, window: int) -> tuple[Floats, Integers]:
    """Return 1 - r² with each column's likest, found near it along a projection."""
    columns -= columns.mean(axis=0)
    squares = np.einsum("ij,ij->j", columns, columns)
    columns /= np.sqrt(np.where(squares > len(columns) * FLOOR, squares, np.inf))
    order = canonical_order(columns)
    ordered, gaps = columns.T[order], np.arange(1, min(window + 1, len(order)))
    shared = np.zeros((2 * len(gaps) + 1, len(order)))
    for gap in gaps:
        squares = np.einsum("ij,ij->i", ordered[gap:], ordered[:-gap]) ** 2
        shared[len(gaps) - gap, gap:] = shared[len(gaps) + gap, :-gap] = squares
    likest = np.arange(len(order)) + shared.argmax(axis=0) - len(gaps)
    back = np.argsort(order)
    return 1 - shared.max(axis=0)[back], order[likest.clip(0)][back]


def may_be_oversampled(correlations: Floats, n_lags: int, width: int) -> Booleans:
    """Tell from the lagged table's correlations which columns are worth a look."""
    own = np.arange(n_lags * width).reshape(-1, width).T
    spectra = np.linalg.eigvalsh(correlations[own[:, :, None], own[:, None, :]])
    return spectra[:, 0] < _SMOOTH * spectra[:, -1]


def is_oversampled(
    column: Floats, rows: Integers, lags: tuple[int, ...], whitened: bool
) -> bool:
    """Tell whether Gaussian values on a column's lags may be off by 0.001 nats.

    If the lags are `whitened` first, only the present must keep some variance.
    """
    table = column[rows[:, None] - np.array([*lags, 0])]
    table = table[~np.isnan(table).any(axis=1)][:_MOST_ROWS]
    if len(table) < 2 * table.shape[1] or not (scale := table.std()):
        return False
    table = (table - table.mean(axis=0)) / scale / len(table) ** 0.5
    upper = np.asarray(np.linalg.qr(table, "r"))
    least = np.linalg.svd(upper, compute_uv=False)[-1] ** 2
    if whitened:
        return bool(upper[-1, -1] ** 2 < _OF_PRODUCTS or least < _OF_COLUMNS)
    return bool(least < _OF_PRODUCTS)
