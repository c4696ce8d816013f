"""Bend arrows around nodes and names, and put names where few arrows run."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ._geometry import outline, rectangle, to_xy
from ._links import MOST_LINKS, Link

CLEARANCE = 3  # From the middle of a line, in points.
_DETOUR = 40  # The points of bend that are worth one point less behind a name.
_NODE_COST = 3  # An arrow behind a node reads as two links, which is worse.
_MOST_ROUTED = 2 * MOST_LINKS  # Weaker arrows than these are a haze in any case.

# The bends to try, gentlest first: so much of a C, and so much of an S.
_BENDS = np.array(
    sorted(
        ((c / 10, s / 8) for c in range(-10, 11) for s in range(-4, 5)),
        key=lambda bend: (abs(bend[0]) + 2 * abs(bend[1]), -bend[0]),
    )
)
_SIZES = np.abs(_BENDS) @ [1, 2]
_BATCHES = np.split(np.arange(len(_BENDS)), [1, 16, 64])
_SIDES = np.exp(0.25j * np.pi * np.array([2, 6, 0, 4, 1, 3, 7, 5]))  # Best first.


def route(
    curves: Sequence[np.ndarray],
    links: Sequence[Link],
    nodes: np.ndarray,
    radius: float,
    names: Sequence[np.ndarray] = (),
    frame: np.ndarray | None = None,
) -> list[np.ndarray]:
    """Give each link's curve the gentlest bend that keeps it clear.

    It avoids other `nodes`, the boxes of the `names` and the stronger arrows between
    its own two nodes, and stays in the `frame`, [lower left, upper right]. Where no
    bend does all that, it takes the one that hides least.
    """
    centres = KDTree(to_xy(nodes))
    text = KDTree(to_xy(np.concatenate([np.empty(0), *map(outline, names)])))
    routed, middles = list(curves), dict[frozenset[int], np.ndarray]()
    for number in range(len(links))[::-1][:_MOST_ROUTED]:
        curve, ends = curves[number], (links[number].source, links[number].target)
        length = abs(curve[-1] - curve[0])
        reach = max(0.35 * length, 4 * radius)
        twins = middles.get(frozenset(ends), np.empty(0))
        beside = KDTree(to_xy(twins))
        apart = max(1.7 * radius, 0.04 * length)  # Room for a label on each twin.
        least = np.inf
        for batch in _BATCHES:
            if least <= reach * _SIZES[batch[0]]:
                break
            tried = _bend(curve, reach * _BENDS[batch])
            xy = to_xy(tried)
            nearest = centres.query(xy, distance_upper_bound=radius + CLEARANCE + 1)[1]
            hidden = _NODE_COST * ~np.isin(nearest, [*ends, len(nodes)])
            hidden += _near(text, xy, CLEARANCE)
            hidden += _near(beside, xy, apart)
            if frame is not None:
                hidden += _NODE_COST * ((xy < frame[0]) | (xy > frame[1])).any(axis=-1)
            costs = _DETOUR * np.sum(hidden[:, 1:] * np.abs(np.diff(tried)), axis=1)
            costs += reach * _SIZES[batch]
            if costs.min() < least:
                least, routed[number] = costs.min(), tried[costs.argmin()]
        middle = np.array_split(routed[number], 3)[1]
        middles[frozenset(ends)] = np.append(twins, middle)
    return routed


def _bend(curve: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Return the curve moved to its right by each row's amounts of a C and an S."""
    t = np.linspace(0, 1, len(curve))
    right = -1j * (curve[-1] - curve[0]) / abs(curve[-1] - curve[0])
    return curve + right * (amounts @ np.sin(np.pi * np.array([t, 2 * t])))


def _near(obstacles: KDTree, xy: np.ndarray, distance: float) -> np.ndarray:
    return np.isfinite(obstacles.query(xy, distance_upper_bound=distance)[0])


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
