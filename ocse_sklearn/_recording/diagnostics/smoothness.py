"""Find series so smooth that rounding error decides what their lags explain."""

import numpy as np

from ..._types import Booleans, Floats, Integers

# Above this variance in every combination of a series' lags, no closer look is needed.
_SMOOTH = 1e-4
# Sums of products are exact to about 1e-16, so these leave three digits and a margin.
_OF_PRODUCTS, _OF_COLUMNS = 2e-11, 1e-17
_MOST_ROWS = 4096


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
