"""Kamada and Kawai's spring layout, moved onto a grid that has room for every name."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._extras import import_extra
from ._geometry import Places, to_xy
from ._links import Link

_AROUND_A_NAME, _LEAST_CELL = np.array([6, 24]), 54  # In points.
_LINK_LENGTH = 75  # In points.
_CELLS_PER_ITEM = np.array([1.5, 4])  # The least and most, for each node and pair.


def spring_cell(sizes: np.ndarray) -> np.ndarray:
    """Return the room for a node, with any of these names above or below it."""
    return np.maximum(sizes.max(axis=0) * (1, 2) + _AROUND_A_NAME, _LEAST_CELL)


def spring(sizes: np.ndarray, links: Sequence[Link]) -> Places:
    """Put the linked nodes of one component close together; `sizes` are the names'."""
    networkx = import_extra("networkx", "plot")
    ends = np.array([(link.source, link.target) for link in links])
    graph, cell = networkx.Graph(sorted(ends.tolist())), spring_cell(sizes)
    # A circle, which is the usual start, leaves long chains tangled.
    start = networkx.spring_layout(graph, seed=0)
    found = networkx.kamada_kawai_layout(graph, pos=start)
    wanted = np.array([complex(*found[node]) for node in range(len(sizes))])
    # With its principal axis level, a component has a tight bounding box.
    wanted *= np.exp(-0.5j * np.angle(np.sum((wanted - wanted.mean()) ** 2)))
    n_items = len(graph) + min(graph.size(), 2 * len(graph))  # Room helps no hairball.
    sides = np.sqrt(_CELLS_PER_ITEM * n_items * cell.prod())
    wanted *= np.clip(
        _LINK_LENGTH / np.median(np.abs(np.diff(wanted[ends]))),
        *(sides - cell.max()) / np.ptp(wanted.real),
    )
    xy = to_xy(wanted - wanted[0])
    low, high = np.floor(xy.min(axis=0) / cell), np.ceil(xy.max(axis=0) / cell)
    columns, rows = np.mgrid[low[0] - 1 : high[0] + 2, low[1] - 1 : high[1] + 2]
    grid = np.column_stack([np.ravel(columns + rows % 2 / 2), rows.ravel()]) * cell
    chosen = linear_sum_assignment(cdist(xy, grid, "sqeuclidean"))[1]
    return Places.direct(grid[chosen] @ [1, 1j], len(links))
