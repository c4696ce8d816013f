"""Lay out each connected component alone, and pack the components together."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ._geometry import Places, to_xy
from ._links import Link

_ASPECT = np.array([1.3, 1])  # The shape that the packing aims at.
_MARGIN = 10  # Between components, in points.


def arrange(
    place: Callable[[np.ndarray, Sequence[Link]], Places],
    cell: Callable[[np.ndarray], np.ndarray],
    sizes: np.ndarray,
    links: Sequence[Link],
) -> Places:
    """Pack the components, largest first, above rows of the nodes without a link.

    `place` lays out one component, and `cell` gives the room that one of its nodes
    needs. Both take the `sizes` of the names. All lengths are in points.
    """
    joined = DisjointSet(range(len(sizes)))
    for link in links:
        joined.merge(link.source, link.target)
    components = sorted(map(sorted, joined.subsets()), key=lambda c: (-len(c), c))
    nodes, via = Places.direct(np.zeros(len(sizes), dtype=complex), len(links))
    room, taken = cell(sizes), np.empty((0, 2, 2))
    for members in (component for component in components if len(component) > 1):
        local = {node: number for number, node in enumerate(members)}
        inner = {
            number: link._replace(source=local[link.source], target=local[link.target])
            for number, link in enumerate(links)
            if link.source in local
        }
        part = place(sizes[members], list(inner.values()))
        xy = to_xy(part.points)
        box = _pack(taken, np.ptp(xy, axis=0) + room + _MARGIN)
        taken = np.concatenate([taken, [box]])
        shift = complex(box[0, 0] - xy[:, 0].min(), -box[0, 1] - xy[:, 1].max())
        nodes[members] = part.nodes + shift
        for number, points in zip(inner, part.via, strict=True):
            via[number] = points + shift

    alone = [component[0] for component in components if len(component) == 1]
    width, height = taken[:, 1].max(axis=0, initial=0)
    width = max(width, np.sqrt(len(alone) * room.prod() * _ASPECT[0]))
    rows, columns = np.divmod(np.arange(len(alone)), max(width // room[0], 1))
    nodes[alone] = columns * room[0] - 1j * (height + rows * room[1])
    return Places(nodes, via)


def _pack(taken: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return the free box of this size that keeps the whole smallest.

    Boxes are [first corner, opposite corner], and a new one goes against the others.
    """
    edges = (np.unique(np.append(0, taken[:, 1, axis])) for axis in (0, 1))
    lows = np.stack(np.meshgrid(*edges), axis=-1).reshape(-1, 2)
    overlaps = (lows[:, None] < taken[:, 1]) & (lows[:, None] + size > taken[:, 0])
    lows = lows[~overlaps.all(axis=2).any(axis=1)]
    whole = np.maximum(lows + size, taken[:, 1].max(axis=0, initial=0))
    low = lows[np.lexsort([whole.prod(axis=1), (whole / _ASPECT).max(axis=1)])[0]]
    return np.array([low, low + size])
