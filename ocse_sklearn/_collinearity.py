"""Find columns that others determine, without a copy of the data."""

import numpy as np

from .cmi._checks import Booleans, Floats
from .cmi._columns import slabs, standardize
from .cmi._covariance import FLOOR, Factor

# Rows beyond the columns' count, so that no dependence arises by chance.
_SPARE_ROWS = 8


def collinear_columns(values: Floats) -> Booleans:
    """Flag the columns of every exact linear relation; constant ones are in none."""
    complete = np.asarray(~np.isnan(values).any(axis=1))
    rows = slice(None) if complete.all() or complete.sum() < 20 else complete
    n_rows, n_columns = len(complete[rows]), values.shape[1]
    # Random sums of rows keep every linear relation between the columns.
    sketch = np.empty((min(n_rows, n_columns + 4 * _SPARE_ROWS), n_columns), order="F")
    weights = np.random.default_rng(0).standard_normal(n_rows)
    for part in slabs(values):
        slab = np.array(values[rows, part], order="F")
        standardize(slab)
        slab[np.isnan(slab)] = 0.0
        sketch[:, part] = (
            slab if n_rows == len(sketch) else _fold(slab, weights, len(sketch))
        )
    norms = np.sqrt(np.einsum("ij,ij->j", sketch, sketch))
    flags = norms > 0
    sketch = sketch[:, flags] / norms[flags]
    if n_rows > sketch.shape[1] + _SPARE_ROWS:
        flags[flags] = Factor.of(sketch.T @ sketch).redundant
    else:  # So many columns are always collinear, and only duplicates are news.
        flags[flags] = _duplicates(sketch, weights[: len(sketch)])
    return flags


def _fold(slab: Floats, weights: Floats, size: int) -> Floats:
    slab *= weights[:, None]
    whole = len(slab) // size * size
    sums = slab[:whole].T.reshape(slab.shape[1], -1, size).sum(axis=1).T
    sums[: len(slab) - whole] += slab[whole:]
    return sums


def _duplicates(unit_columns: Floats, direction: Floats) -> Booleans:
    """Sorted by a random projection, duplicates end up side by side."""
    order = np.argsort(np.abs(direction @ unit_columns))
    ordered = unit_columns[:, order]
    twins = 1 - np.einsum("ij,ij->j", ordered[:, 1:], ordered[:, :-1]) ** 2 <= FLOOR
    flags = np.zeros(len(order), dtype=bool)
    flags[order[1:][twins]] = flags[order[:-1][twins]] = True
    return flags
