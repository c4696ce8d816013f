"""Sugiyama's layered layout, with sources at the top and sinks at the bottom.

Its four steps are cycle removal, layer assignment, crossing reduction and coordinate
assignment. The second and the last are linear programs, as in Graphviz's dot.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .._types import Floats, Integers
from ._geometry import Places
from ._links import MOST_LINKS, Link

# In points: the width of a node without its name, and of an arrow that passes a layer.
_NODE_WIDTH, _LANE_WIDTH = 34, 12
_LEAST_GAP, _MOST_GAP = 54, 150  # Between layers, in points.
_LEAST_SLOPE = 1 / 3  # A flatter arrow would graze the neighbours of its ends.
_SWEEPS = 12


def layered_cell(sizes: np.ndarray) -> np.ndarray:
    """Return the room for a node, with any of these names on its right."""
    return np.array([_NODE_WIDTH + sizes[:, 0].max(), _LEAST_GAP])


def layered(sizes: np.ndarray, links: Sequence[Link]) -> Places:
    """Put the nodes of one component in layers; `sizes` are the names'."""
    n_nodes = len(sizes)
    downward, upstream = _remove_cycles(n_nodes, links)
    layers, paths = _add_dummies(_assign_layers(n_nodes, downward), downward)
    edges = np.array([edge for path in paths for edge in pairwise(path)])
    sources = [path[0] for path in paths for _ in path[1:]]
    proper = np.diff(layers[edges]).ravel() == 1
    rows = _reduce_crossings(layers, edges[proper])

    is_node = np.arange(len(layers)) < n_nodes
    left = np.where(is_node, _NODE_WIDTH, _LANE_WIDTH) / 2
    right = left + is_node * sizes[:, 0].max()
    # Long arrows and the main stem are the first to be straightened.
    weights = 2 ** (edges >= n_nodes).sum(axis=1) * upstream[sources]
    x = _assign_coordinates(rows, left, right, edges, weights)
    gaps = np.full(len(rows) - 1, float(_LEAST_GAP))
    spans = np.abs(np.diff(x[edges[proper]])).ravel()
    np.maximum.at(gaps, layers[edges[proper, 0]], _LEAST_SLOPE * spans)
    points = x - 1j * np.append(0, np.minimum(gaps, _MOST_GAP).cumsum())[layers]

    # An arrow passes each layer upright, in the lane of its dummy node.
    upright, via = np.array([1j, -1j]) * _LEAST_GAP / 3, []
    for link, path in zip(links, paths, strict=True):
        lanes = (points[path[1:-1], None] + upright).ravel()
        via.append(lanes if path[0] == link.source else lanes[::-1])
    return Places(points[:n_nodes], via)


def _remove_cycles(n_nodes: int, links: Sequence[Link]) -> tuple[Integers, Integers]:
    """Return each link's upper and lower end, and how many nodes reach each node.

    Links come strongest last, and are added from there. One that would close a cycle
    is turned around. Those without a direction give way to all others.
    """
    reaches, ends = np.eye(n_nodes, dtype=bool), np.empty((len(links), 2), dtype=int)
    for number in sorted(range(len(links)), key=lambda n: links[n].oriented)[::-1]:
        upper, lower = links[number].source, links[number].target
        if reaches[lower, upper]:
            upper, lower = lower, upper
        reaches |= np.outer(reaches[:, upper], reaches[lower])
        ends[number] = upper, lower
    return ends, reaches.sum(axis=0)


def _assign_layers(n_nodes: int, edges: Integers) -> Integers:
    """Return the layers that make the edges shortest in sum; the higher, in a tie."""
    drops = _differences(edges, n_nodes)
    costs = drops.sum(axis=0) + 0.5 / n_nodes
    return np.rint(linprog(costs, -drops, -np.ones(len(edges))).x).astype(int)


def _add_dummies(layers: Integers, edges: Integers) -> tuple[Integers, list[list[int]]]:
    """Give long edges a node in each layer that they pass, and return their paths."""
    extended, paths = layers.tolist(), edges.tolist()
    # Lanes for all of a dense network's edges would take minutes, and not be legible.
    for number in np.flatnonzero(np.diff(layers[edges]) > 1)[-MOST_LINKS:]:
        upper, lower = layers[edges[number]]
        paths[number][1:1] = range(len(extended), len(extended) + lower - upper - 1)
        extended += range(upper + 1, lower)
    return np.array(extended), paths


def _reduce_crossings(layers: Integers, edges: Integers) -> list[Integers]:
    """Order each layer by barycentres, sweeping down and up, and keep the best."""
    rows = [np.flatnonzero(layers == layer) for layer in range(layers.max() + 1)]
    between = [edges[layers[edges[:, 0]] == layer] for layer in range(len(rows) - 1)]
    steps = [(layer + 1, part) for layer, part in enumerate(between)]
    back = [(layer, part[:, ::-1]) for layer, part in enumerate(between)][::-1]
    place, tried = np.zeros(len(layers)), []
    for row in rows:
        place[row] = range(len(row))
    for sweep in [steps, back] * _SWEEPS:
        for layer, part in sweep:
            (fixed, free), row = part.T, rows[layer].copy()
            sums = np.bincount(free, place[fixed], len(layers))[row]
            counts = np.bincount(free, minlength=len(layers))[row]
            held = counts > 0  # The others keep their places.
            row[held] = row[held][np.argsort(sums[held] / counts[held], kind="stable")]
            rows[layer], place[row] = row, range(len(row))
        tried.append((sum(_crossings(place[part]) for part in between), list(rows)))
    return min(tried, key=lambda attempt: attempt[0])[1]


def _crossings(ends: Floats) -> int:
    upper, lower = ends.T
    return int(np.sum((upper[:, None] < upper) & (lower[:, None] > lower)))


def _assign_coordinates(
    rows: list[Integers], left: Floats, right: Floats, edges: Integers, weights: Floats
) -> Floats:
    """Return the x that minimises the edges' weighted |Δx|, and keeps nodes apart."""
    beside = np.concatenate([np.column_stack([row[:-1], row[1:]]) for row in rows])
    shifts, bounds = _differences(edges, len(left)), sparse.identity(len(edges))
    constraints = sparse.bmat(
        [
            [shifts, -bounds],
            [-shifts, -bounds],
            [-_differences(beside, len(left)), None],
        ]
    )
    limits = np.r_[np.zeros(2 * len(edges)), -right[beside[:, 0]] - left[beside[:, 1]]]
    costs = np.r_[np.zeros(len(left)), weights]
    return linprog(costs, constraints, limits).x[: len(left)]


def _differences(pairs: Integers, n_nodes: int) -> sparse.csr_array:
    """Return the matrix that takes each pair's first value from its second."""
    identity = sparse.csr_array(sparse.identity(n_nodes))
    return identity[pairs[:, 1]] - identity[pairs[:, 0]]
