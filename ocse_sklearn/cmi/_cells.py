"""Groups of rows so alike that a source may be shuffled among them."""

import numpy as np
from scipy.spatial import KDTree

from .._columns import standardize
from .._types import Floats, Integers
from ._codes import joint_codes

# Larger cells blur the source's tie to the conditions, and give false links; pairs
# leave half of the rows in place, and cost power.
_CELL_SIZE = 3
_NEIGHBORS = 4
# The most isolated rows have none like them. Moving them anyway gives false links
# wherever the conditions act steeply in their tails.
_SHARE_MOVED = 0.75


def neighbor_cells(z: Floats) -> Integers:
    """Label the rows: identical ones share a cell, and the closest others join up."""
    z = np.array(z, dtype=np.float64)
    standardize(z)
    z = z.round(5)  # So that equal distances stay equal in any units.
    codes = joint_codes(z)
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    if counts.min() >= _CELL_SIZE or len(first) == 1:
        return codes
    # Points are taken in the order of their rows, which no change of units affects.
    order = np.argsort(first)
    points, sizes = z[first[order]], counts[order].tolist()
    ranks = np.arange(2, min(_NEIGHBORS + 1, len(points)) + 1)
    distances, neighbors = KDTree(points).query(points, ranks)
    distances = distances.round(9)
    to_nearest = np.repeat(distances[:, 0] * (counts[order] == 1), sizes)
    n_close = np.count_nonzero(distances <= np.quantile(to_nearest, _SHARE_MOVED))
    closest = np.argsort(distances, axis=None, kind="stable")[:n_close]
    pairs = (closest // len(ranks)).tolist(), neighbors.ravel()[closest].tolist()
    cell = list(range(len(points)))
    for one, other in zip(*pairs, strict=True):
        large, small = cell[one], cell[other]
        if large != small and sizes[large] + sizes[small] <= _CELL_SIZE:
            if sizes[large] < sizes[small]:
                large, small = small, large
            # Within the size limit, the smaller cell is always a single point.
            cell[small] = large
            sizes[large] += 1
    return np.array(cell)[np.argsort(order)[codes]]
