"""Read networks, edge lists and matrices, and line two of them up by name."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from .._pipelines import innermost
from .._recording import join_names, name_of
from ..exceptions import warn


class Graph(NamedTuple):
    """A ``[target, source]`` matrix, and what is known of its nodes."""

    matrix: np.ndarray
    names: list[str] | None = None
    is_whole: bool = True  # An edge list leaves out the nodes that have no link.
    is_network: bool = False

    def over(self, names: list[str]) -> np.ndarray:
        """Return the matrix for these nodes, which include its own."""
        assert self.names is not None
        place = {name: position for position, name in enumerate(names)}
        index = [place[name] for name in self.names]
        matrix = np.full(
            (len(names),) * 2, False if self.matrix.dtype == bool else np.nan
        )
        matrix[np.ix_(index, index)] = self.matrix
        return matrix


def match(
    A: Any, other: Any, role: str, name: str = "A"
) -> tuple[np.ndarray, np.ndarray]:
    """Return true links, and other links or "scores", over the same nodes.

    These are in the order of `other`, unless that is an edge list.
    """
    truth, found = read_graph(name, A), read_graph(role, other, role == "scores")
    if truth.names is not None and found.names is not None:
        whole = [
            graph.names for graph in (found, truth) if graph.is_whole and graph.names
        ]
        nodes = whole[0] if whole else list(dict.fromkeys([*truth.names, *found.names]))
        odd = {*truth.names, *found.names} - set(nodes).intersection(*whole)
        if not odd:
            return truth.over(nodes), found.over(nodes)
        if len(whole) < 2 or not (
            _are_made_up(truth.names) or _are_made_up(found.names)
        ):
            raise ValueError(
                f"{name} and {role} differ in their nodes: only one of them has "
                f"{join_names(list(map(repr, sorted(odd))), 10)}. Rename or drop those."
            )
    if not (truth.is_whole and found.is_whole):
        raise ValueError(
            "An edge list can only be matched by name, and the other side has none. "
            "Pass the fitted network itself, or a labelled frame."
        )
    if truth.matrix.shape != found.matrix.shape:
        raise ValueError(
            f"{name} and {role} must have the same shape; got shape "
            f"{truth.matrix.shape} and shape {found.matrix.shape}."
        )
    if any(graph.names and not graph.is_network for graph in (truth, found)):
        message = (
            f"Only one of {name} and {role} has names, so they are matched by "
            "position. Pass the fitted network itself to match them by name, or use "
            "to_numpy() if the order is right."
        )
        warn([message])
    return truth.matrix, found.matrix


def read_graph(name: str, value: Any, scores: bool = False) -> Graph:
    """Read links as booleans, or else `scores` as floats."""
    if hasattr(value, "fit"):
        network = innermost(value)
        message = "This %(name)s has no adjacency_. Pass a fitted network."
        check_is_fitted(network, "adjacency_", msg=message)
        matrix = (
            pair_entropy(network)
            if scores
            else _square(name, network.adjacency_, False)
        )
        names = getattr(network, "node_names_", None)
        return Graph(matrix, None if names is None else list(names), is_network=True)
    if hasattr(value, "is_directed"):
        edges = {
            "source": [s for s, _ in value.edges()],
            "target": [t for _, t in value.edges()],
        }
        edges["oriented"] = [value.is_directed()] * len(edges["source"])
        return _from_edges(name, edges, scores, list(map(name_of, value)))
    if (fields := _edge_fields(value)) is not None:
        return _from_edges(name, fields, scores)
    return _from_matrix(name, value, scores)


def pair_entropy(network: Any) -> np.ndarray:
    """Return each pair's most nats at any lag; NaN if it was never tried."""
    if hasattr(network, "_pair_entropy"):
        return network._pair_entropy()
    return np.fmax.reduce(network.causation_entropy_)


def _edge_fields(value: Any) -> dict[str, Any] | None:
    fields = getattr(getattr(value, "dtype", None), "names", None) or list(
        getattr(value, "columns", ())
    )
    if {"source", "target"} <= set(fields) and set(fields) != set(_row_labels(value)):
        return {field: np.asarray(value[field]) for field in fields}
    if isinstance(value, list | tuple | set | frozenset) and all(
        isinstance(edge, Sequence)
        and not isinstance(edge, str)
        and len(edge) >= 2
        and _is_name(edge[0])
        for edge in value
    ):
        return {
            "source": [edge[0] for edge in value],
            "target": [edge[1] for edge in value],
        }
    return None


def _is_name(value: Any) -> bool:
    """Tell a label, which may be a tuple with some text, from a part of a matrix."""
    parts = value if isinstance(value, tuple) else [value]
    return any(isinstance(part, str) for part in parts)


def _from_edges(
    name: str, edges: dict[str, Any], scores: bool, nodes: list[str] | None = None
) -> Graph:
    ends = [list(map(name_of, edges[end])) for end in ("target", "source")]
    names = nodes or list(dict.fromkeys(ends[0] + ends[1]))
    place = {node: position for position, node in enumerate(names)}
    targets, sources = (
        np.array([place[node] for node in end], np.intp) for end in ends
    )
    if scores and "cmi" not in edges:
        raise ValueError(
            f"{name} lists edges with no cmi to rank them by. Pass a ranking()."
        )
    values = edges["cmi"] if scores else edges.get("linked", np.ones(len(targets)))
    values, matrix = np.asarray(values, float), np.full((len(names),) * 2, np.nan)
    np.fmax.at(matrix, (targets, sources), values)
    either = ~np.asarray(edges.get("oriented", np.ones(len(targets))), bool)
    np.fmax.at(matrix, (sources[either], targets[either]), values[either])
    return Graph(matrix if scores else matrix > 0, names, is_whole=False)


def _from_matrix(name: str, value: Any, scores: bool) -> Graph:
    matrix, labels = _square(name, value, scores), list(getattr(value, "columns", ()))
    if not labels:
        return Graph(matrix)
    if len(set(labels)) < len(labels):
        raise ValueError(f"{name} has two columns of one name. Rename them.")
    rows, numbers = _row_labels(value), list(range(len(labels)))
    if set(rows) == set(labels):
        place = {label: position for position, label in enumerate(rows)}
        matrix = matrix[[place[label] for label in labels]]
    elif rows not in ([], numbers):
        odd = join_names(sorted(map(repr, {*rows} ^ {*labels})), 10)
        raise ValueError(
            f"The rows and the columns of {name} must have the same labels, but only "
            f"one side has {odd}. Rename those."
        )
    return Graph(matrix, None if labels == numbers else list(map(name_of, labels)))


def _square(name: str, value: Any, scores: bool) -> np.ndarray:
    matrix = np.asarray(value.toarray() if issparse(value) else value)
    if matrix.ndim not in (2, 3) or matrix.shape[-1] != matrix.shape[-2]:
        raise ValueError(f"{name} must be a square matrix; got shape {matrix.shape}.")
    by_lag = matrix.reshape(-1, *matrix.shape[-2:])
    if scores:
        return np.fmax.reduce(by_lag.astype(np.float64, copy=False))
    return (check_array(by_lag, input_name=name, allow_nd=True) != 0).any(axis=0)


def _row_labels(value: Any) -> list[Any]:
    return list(value.index) if hasattr(value, "iloc") else []


def _are_made_up(names: list[str]) -> bool:
    return names == [f"x{column}" for column in range(len(names))]
