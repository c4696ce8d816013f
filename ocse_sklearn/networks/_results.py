"""Collect finished nodes into the fitted attributes of a network."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._recording import Layout
from .._running import NodeResult
from .._search import ACTIONS

ALL_LAGS = -1  # The lag of a step that tested a source's lags together.
STEP_DTYPE = np.dtype(
    [
        ("target", np.int32),
        ("action", f"S{max(map(len, ACTIONS))}"),
        ("source", np.int32),
        ("lag", np.int32),
        ("cmi", np.float64),
        ("pvalue", np.float64),
    ]
)


class Results:
    """Takes nodes in any order, and keeps no more of each than it must."""

    def __init__(self, layout: Layout, names: list[str]) -> None:
        self._layout, self._names = layout, names
        n_nodes = layout.n_nodes
        self._values = np.zeros((layout.n_layers, n_nodes, n_nodes))
        self.nodes: dict[int, NodeResult] = {}

    def add(self, target: int, result: NodeResult) -> None:
        """Take one finished node."""
        self._values[:, target] = result.finding.values.reshape(
            -1, self._layout.n_nodes
        )
        finding = result.finding._replace(values=np.empty(0))
        self.nodes[target] = result._replace(finding=finding)

    def coarsest(self) -> float:
        """Return the largest p-value that passed for want of surrogates, or 0."""
        return float(max(result.coarsest for result in self.nodes.values()))

    def attributes(self) -> dict[str, Any]:
        """Return the fitted attributes by name. In the matrices, any lag 0 is last."""
        layout, n_nodes = self._layout, self._layout.n_nodes
        adjacency = np.zeros((n_nodes, n_nodes), dtype=bool)
        pvalues = np.full(self._values.shape, np.nan)
        n_samples = np.zeros(n_nodes, dtype=np.intp)
        models: list[Any] = [None] * n_nodes
        inputs = [layout.inputs(())] * n_nodes
        links = []
        for target, result in sorted(self.nodes.items()):
            finding = result.finding
            pvalues[self._places(finding.tested, target)] = finding.pvalues
            if result.untested:
                pvalues[self._places(result.untested, target)] = np.nan
            n_samples[target], models[target] = result.n_samples, result.model
            inputs[target] = layout.inputs(finding.predictors)
            weights = _weights(result, inputs[target])
            parents = [parent % n_nodes for parent in finding.parents]
            adjacency[target, parents] = True
            for source, lag in sorted(zip(parents, result.lags, strict=True)):
                first, *more = layout.node_columns[source]
                weight = np.nan if more else weights.get((lag, first), np.nan)
                links.append((source, target, lag, weight))
        # A joint candidate's one layer is repeated for every lag that it spans.
        by_lag = list(layout.layer_of_lag.values()) if layout.joint else slice(None)
        return {
            "adjacency_": adjacency,
            "causation_entropy_": self._values[by_lag],
            "pvalues_": pvalues[by_lag],
            "links_": self._links(links, pvalues),
            "n_samples_used_": n_samples,
            "models_": models,
            "_model_inputs": inputs,
            "_steps": self._steps(),
        }

    def _steps(self) -> NDArray:
        layout, targets = self._layout, sorted(self.nodes)
        parts = [self.nodes[target].steps for target in targets]
        packed = np.concatenate(parts)
        steps = np.empty(len(packed), dtype=STEP_DTYPE)
        steps[list(packed.dtype.names or ())] = packed
        steps["target"] = np.repeat(targets, list(map(len, parts)))
        layers, steps["source"] = np.divmod(packed["source"], layout.n_nodes)
        lags = [ALL_LAGS if len(span) > 1 else span[0] for span in layout.spans]
        steps["lag"] = np.array(lags)[layers]
        return steps

    def _places(self, candidates: ArrayLike, target: int) -> tuple[Any, ...]:
        layers, sources = np.divmod(candidates, self._layout.n_nodes)
        return layers, target, sources

    def _links(
        self, rows: list[tuple[int, int, int, float]], pvalues: NDArray
    ) -> NDArray:
        table = np.array(rows).reshape(-1, 4)
        source, target, lag = table[:, :3].astype(np.intp).T
        layers = [self._layout.layer_of_lag[step] for step in lag.tolist()]
        names, place = (
            np.array(self._names),
            (np.array(layers, np.intp), target, source),
        )
        return records(
            source=names[source],
            target=names[target],
            lag=lag,
            cmi=self._values[place],
            pvalue=pvalues[place],
            weight=table[:, 3],
        )


def records(**fields: NDArray) -> NDArray:
    """Join columns of equal length into a structured array."""
    dtype = [(name, column.dtype) for name, column in fields.items()]
    table = np.empty(len(next(iter(fields.values()))), dtype=dtype)
    for name, column in fields.items():
        table[name] = column
    return table


def is_oriented(links: NDArray) -> NDArray[np.bool_]:
    """Tell which links have a known direction."""
    return (
        links["oriented"]
        if "oriented" in (links.dtype.names or ())
        else np.ones(len(links), bool)
    )


def both_ways(links: NDArray) -> NDArray:
    """Add the reverse of each link that has no direction."""
    reverse = links[~is_oriented(links)]
    reverse["source"], reverse["target"] = (
        reverse["target"].copy(),
        reverse["source"].copy(),
    )
    return np.concatenate([links, reverse])


def _weights(result: NodeResult, inputs: NDArray) -> dict[tuple[int, ...], float]:
    """Map (lag, column) to its coefficient, if the model has one number for each."""
    weights: Any = getattr(result.model, "weights", ())
    if len(weights) != 1:
        return {}
    return dict(zip(map(tuple, inputs.tolist()), weights[0].tolist(), strict=True))
