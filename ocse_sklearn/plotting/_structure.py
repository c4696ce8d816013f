"""Places for the nodes that show the network's structure, with room for every name."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._extras import import_extra
from ._links import Link

_CELLS_PER_NODE, _LEAST_SIDE = 4, 420


def spring_places(n_nodes: int, links: Sequence[Link], cell: np.ndarray) -> np.ndarray:
    """Return (x, y) in points, on a staggered grid whose cells have this size.

    Linked nodes lie close together, and nodes without a link in rows at the bottom.
    """
    networkx = import_extra("networkx", "plot")
    graph = networkx.Graph((link.source, link.target) for link in links)
    linked = sorted(graph)
    side = np.sqrt(_CELLS_PER_NODE * max(len(linked), n_nodes / 8, 2) * cell.prod())
    side = max(side, _LEAST_SIDE) if len(linked) > 3 else side
    n_columns, n_rows = np.ceil(side / cell).astype(int)
    places = np.empty((n_nodes, 2))
    if linked:
        lengths = dict(networkx.shortest_path_length(graph))
        # Separate parts keep a little further apart than any two nodes within one.
        apart = 1 + max(max(row.values()) for row in lengths.values())
        lengths = {a: {b: lengths[a].get(b, apart) for b in linked} for a in linked}
        # A circle, which is the usual start, leaves long chains tangled.
        start = networkx.spring_layout(graph, seed=0)
        found = networkx.kamada_kawai_layout(graph, lengths, pos=start)
        wanted = np.array([found[node] for node in linked])
        wanted = (
            (wanted - wanted.min(axis=0))
            / np.ptp(wanted, axis=0).max()
            * (side - cell.max())
        )
        rows, columns = np.divmod(np.arange(n_rows * n_columns), n_columns)
        grid = np.column_stack([columns + rows % 2 / 2, rows]) * cell
        places[linked] = grid[
            linear_sum_assignment(cdist(wanted, grid, "sqeuclidean"))[1]
        ]
        places[linked] -= places[linked].min(axis=0)
    alone = sorted(set(range(n_nodes)) - set(linked))
    rows, columns = np.divmod(np.arange(len(alone)), n_columns)
    places[alone] = np.column_stack([columns, -1.5 - rows]) * cell
    return places
