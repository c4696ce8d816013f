"""Local permutations: the rows that may swap, and the part of a source that moves."""

from functools import reduce

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._columns import canonical_order, standardize_bulk
from .._types import Floats, Integers

# Larger cells blur the source's tie to the conditions, and give false links; pairs
# leave half of the rows in place, and cost power.
_CELL_SIZE = 3
_NEIGHBORS = 4
# The most isolated rows have none like them. Moving them anyway gives false links
# wherever the conditions act steeply in their tails.
_SHARE_MOVED = 0.75
_MOST_BUMPS, _MOST_FOR_PRODUCTS = 60, 6
_PENALTIES = 10.0 ** np.arange(-4, 4.1, 0.5)
_TAME = 6.0  # In standard deviations.


def neighbor_cells(z: Floats) -> Integers:
    """Label the rows: identical ones share a cell, and the closest others join up."""
    z = np.array(z, dtype=np.float64)
    standardize_bulk(z)
    # Rounded, so that equal distances stay equal in any units.
    z = z[:, canonical_order(z)].clip(-1e6, 1e6).round(5)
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


class Trend:
    """Smooths a source over the conditions: a quadratic and Gaussian bumps, by ridge.

    Rows of one cell still differ in their conditions. Swapping a source between them
    loosens its tie to those, and a steep tie then passes for a link.
    """

    def __init__(self, z: Floats) -> None:
        z = np.array(z, dtype=np.float64)
        standardize_bulk(z)
        # Computed once for each distinct row, so that equal rows get equal bits.
        _, first, self._codes, self._counts = np.unique(
            joint_codes(z), return_index=True, return_inverse=True, return_counts=True
        )
        z = z.clip(-_TAME, _TAME)
        n_bumps = min(_MOST_BUMPS, len(z) // 8)
        centres, z = z[np.linspace(0, len(z) - 1, n_bumps).astype(int)], z[first]
        width = z.shape[1]
        pairs = (
            np.triu_indices(width)
            if width <= _MOST_FOR_PRODUCTS
            else np.diag_indices(width)
        )
        bumps = np.exp(-cdist(z, centres, "sqeuclidean") / width)
        terms = np.hstack([z, z[:, pairs[0]] * z[:, pairs[1]], bumps])
        terms -= self._counts @ terms / len(self._codes)
        squares, directions = np.linalg.eigh((terms.T * self._counts) @ terms)
        self._terms, self._squares = terms @ directions, np.maximum(squares, 0)

    def __call__(self, x: Floats) -> Floats:
        """Return the trend of each column; the penalty is set by cross-validation."""
        x = np.array(x, dtype=np.float64)
        scales = standardize_bulk(x)[1]
        x = x.clip(-3 * _TAME, 3 * _TAME)
        x -= x.mean(axis=0)
        sums = np.array([np.bincount(self._codes, column) for column in x.T])
        products = sums @ self._terms
        shrink = 1 / (self._squares + _PENALTIES[:, None])
        explained = products**2 @ (shrink * (2 - self._squares * shrink)).T
        spare = np.maximum(len(x) - 1 - 1.4 * shrink @ self._squares, 1e-3)
        errors = ((x**2).sum(axis=0)[:, None] - explained) / spare**2
        weights = products * shrink[errors.argmin(axis=1)]
        return (self._terms @ weights.T * scales)[self._codes]


def reorder_about(trend: Floats, x: Floats, orders: Integers, onto: Floats) -> Floats:
    """Reorder what `trend` leaves of x; shape (len(orders), n_samples, n_columns).

    Each variant is then mapped by rank `onto` the values of x or their bins, which
    keeps any ties.
    """
    variants = np.empty((x.shape[1], *orders.shape))
    for column, shape, values, out in zip(x.T, trend.T, onto.T, variants, strict=True):
        moved = column[orders] + (shape - shape[orders])
        np.put_along_axis(out, moved.argsort(axis=1), np.sort(values), axis=1)
    return variants.transpose(1, 2, 0)


def joint_codes(columns: Floats) -> Integers:
    """Label the distinct rows from 0, never forming the product of the alphabets."""
    if columns.shape[1] == 0:
        return np.zeros(len(columns), dtype=np.intp)
    return reduce(pair_codes, map(renumber, columns.T))


def pair_codes(major: Integers, minor: Integers) -> Integers:
    """Label the distinct pairs from 0, in the order of `major`."""
    return renumber(major * (minor.max() + 1) + minor)


def renumber(values: Floats | Integers) -> Integers:
    """Label the distinct values from 0, in their order."""
    if values.min() >= 0 and values.max() < 4 * len(values):
        whole = values.astype(np.intp, copy=False)
        if whole is values or (whole == values).all():  # Small codes need no sort.
            occurs = np.bincount(whole) > 0
            return whole if occurs.all() else (occurs.cumsum() - 1)[whole]
    return np.unique(values, return_inverse=True)[1]
