"""Max-norm neighbour searches with SciPy: the reference for the compiled kernel.

Rows within `theiler` of each other, and so a row and itself, are never neighbours.
"""

import numpy as np
from scipy.spatial import KDTree

from ..._types import Floats, Integers


def radii(xs: Floats, y: Floats, z: Floats, k: int, theiler: int) -> Floats:
    """Find each row's k-th distance in (x, y, z); shape (n_variants, n_samples)."""
    found = np.empty(xs.shape[:2])
    rows = np.arange(len(y))[:, None]
    for variant, x in enumerate(xs):
        points = np.hstack([x, y, z])
        distances, others = KDTree(points).query(points, k + 2 * theiler + 1, p=np.inf)
        distances[np.abs(others - rows) <= theiler] = np.inf
        found[variant] = np.partition(distances, k - 1, axis=1)[:, k - 1]
    return found


def counts(xs: Floats, y: Floats, z: Floats, radius: Floats, theiler: int) -> Integers:
    """Count rows strictly inside each radius, in (x, z), (y, z) and z.

    The shape is (3, n_variants, n_samples).
    """
    found = np.empty((3, *radius.shape), dtype=np.intp)
    yz = KDTree(np.hstack([y, z]))
    conditions = KDTree(z if z.size else np.zeros((len(y), 1)))
    for variant, x in enumerate(xs):
        for space, tree in enumerate([KDTree(np.hstack([x, z])), yz, conditions]):
            found[space, variant] = _count(tree, radius[variant], theiler)
    return found


def _count(tree: KDTree, radius: Floats, theiler: int) -> Integers:
    points, inside = tree.data, np.nextafter(radius, 0)
    if tree.maxes.max() == tree.mins.min():  # No conditions: every row is inside.
        found = np.full(len(points), len(points) - 1)
    else:
        found = tree.query_ball_point(points, inside, p=np.inf, return_length=True) - 1
    for gap in range(1, theiler + 1):
        distances = np.abs(points[gap:] - points[:-gap]).max(axis=1)
        found[gap:] -= distances <= inside[gap:]
        found[:-gap] -= distances <= inside[:-gap]
    return found
