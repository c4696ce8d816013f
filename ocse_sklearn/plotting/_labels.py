"""Choose where text goes, so that as few arrows as possible run through it."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ._geometry import rectangle, to_xy
from ._routes import CLEARANCE

_SIDES = np.exp(0.25j * np.pi * np.array([2, 6, 0, 4, 1, 3, 7, 5]))  # Best first.


class Traffic:
    """The arrows of a drawing, to ask which of them pass through a box."""

    def __init__(self, curves: Sequence[np.ndarray]) -> None:
        self._points = np.concatenate([np.empty(0), *curves])
        self._arrows = np.repeat(np.arange(len(curves)), [len(c) for c in curves])
        self._tree = KDTree(to_xy(self._points))

    def through(self, centre: complex, size: np.ndarray) -> set[int]:
        """Return the arrows that touch an upright box."""
        half = size / 2 + CLEARANCE
        close = self._tree.query_ball_point(to_xy(centre), half.max(), p=np.inf)
        inside = (np.abs(to_xy(self._points[close] - centre)) < half).all(axis=1)
        return set(self._arrows[close][inside])


def beside(side: complex, distance: float, size: np.ndarray) -> np.ndarray:
    """Return the corners of an upright name, on this side of a node at the origin."""
    signs = np.sign(to_xy(side).round(6))
    return rectangle(side * distance + (signs * size / 2) @ [1, 1j], size)


def choose_sides(
    nodes: np.ndarray,
    sides: np.ndarray,
    distance: float,
    sizes: np.ndarray,
    traffic: Traffic,
) -> np.ndarray:
    """Move each name from its side of its node to one with fewer arrows, if any.

    A name never moves onto another name or beside another node, so if all names fit
    at first, they still do.
    """
    sides = sides.astype(complex)
    names = nodes + [
        beside(side, distance, size).mean()
        for side, size in zip(sides, sizes, strict=True)
    ]
    # A second pass uses the room that the first has freed.
    for node in [*range(len(nodes))] * 2:
        size, others = sizes[node], np.arange(len(nodes)) != node
        obstacles = np.append(names[others], nodes[others])
        extents = np.vstack([sizes[others], np.full_like(sizes[others], 2 * distance)])
        least = (np.inf, np.inf)
        for side in [sides[node], *_SIDES]:
            centre = nodes[node] + beside(side, distance, size).mean()
            apart = np.abs(to_xy(obstacles - centre)) >= (extents + size) / 2 + 2
            cost = not apart.any(axis=1).all(), len(traffic.through(centre, size))
            if cost < least and (np.isinf(least[0]) or not cost[0]):
                least, sides[node], names[node] = cost, side, centre
            if not any(least):
                break
    return sides
