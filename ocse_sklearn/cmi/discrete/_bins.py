"""Quantile bins."""

import numpy as np

from ..._types import Floats


def fit_edges(columns: Floats, n_bins: int | None) -> list[Floats | None]:
    """Find each column's inner bin edges; None for one that is kept as symbols."""
    return [None if n_bins is None else _edges(column, n_bins) for column in columns.T]


def to_symbols(columns: Floats, edges: list[Floats | None]) -> Floats:
    """Replace values by their bins, where a column has edges. NaN stays."""
    symbols = np.array(columns, dtype=np.float64, order="F")
    for column, inner in zip(symbols.T, edges, strict=True):
        if inner is not None:
            column[:] = np.where(
                np.isnan(column), np.nan, np.searchsorted(inner, column)
            )
    return symbols


def _edges(column: Floats, n_bins: int) -> Floats | None:
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) <= n_bins:
        return None
    # Cutting between values, as near each quantile as ties allow, leaves no bin empty
    # and cannot merge everything with one very common value.
    shares = np.cumsum(counts[:-1]) / counts.sum()
    wanted = np.arange(1, n_bins) / n_bins
    cuts = np.unique(np.searchsorted((shares[:-1] + shares[1:]) / 2, wanted))
    return values[cuts] / 2 + values[cuts + 1] / 2
