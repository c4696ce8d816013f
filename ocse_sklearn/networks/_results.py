"""Collect finished slabs into the fitted state of a network."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import concatenate, unpadded
from .._recording import Layout
from .._running import SlabResult
from .._search import Action
from .._types import Booleans, Floats, Integers
from ..cmi import PredictiveModel
from ._links import records

ALL_LAGS = -1  # The lag of a step that tested a source's lags together.
_ACTIONS = np.array([action.name.lower().replace("_", " ") for action in Action], "S")


@dataclass
class Inferred:
    """What a search has found. In the matrices, any lag 0 is last."""

    adjacency: Booleans
    values: Floats
    pvalues: Floats
    links: NDArray
    n_samples: Integers
    models: list[PredictiveModel | None]
    model_inputs: list[Integers]
    scorers: list[PredictiveModel | None]
    steps: NDArray
    level: float
    resolution: float  # The smallest p-value that the surrogates can give, or 0.
    min_cmi: float

    def attributes(self) -> dict[str, Any]:
        """Name it all as a fitted network does."""
        return {
            "adjacency_": self.adjacency,
            "causation_entropy_": self.values,
            "pvalues_": self.pvalues,
            "links_": self.links,
            "n_samples_used_": self.n_samples,
            "models_": self.models,
            "level_": self.level,
            "min_cmi_": self.min_cmi,
            "_model_inputs": self.model_inputs,
            "_scorers": self.scorers,
            "_steps": self.steps,
            "_resolution": self.resolution,
        }


class Results:
    """Takes slabs in any order. A target's latest result replaces any earlier one."""

    def __init__(self, layout: Layout, names: list[str]) -> None:
        self._layout, self._names, n_nodes = layout, names, layout.n_nodes
        self._values = np.zeros((layout.n_layers, n_nodes, n_nodes))
        self._slabs: list[SlabResult] = []
        self._latest = np.full(n_nodes, -1)  # The slab that holds each target.

    def add(self, slab: SlabResult) -> None:
        """Take one finished slab, and keep no more of it than is needed."""
        by_layer = slab.values.reshape(len(slab.targets), -1, self._layout.n_nodes)
        self._values[:, slab.targets] = by_layer.swapaxes(0, 1)
        slab.values, self._latest[slab.targets] = np.empty(0), len(self._slabs)
        self._slabs.append(slab)

    def coarsest(self) -> float:
        """Return the largest p-value that passed for want of surrogates, or 0."""
        return float(max(slab.coarsest for slab in self._slabs))

    def by_target(self, field: Callable[[SlabResult], Any]) -> dict[int, Any]:
        """Gather a field that has an entry per target."""
        return {
            target: entry
            for slab in self._slabs
            for target, entry in zip(slab.targets.tolist(), field(slab), strict=True)
        }

    def entries(self, field: Callable[[SlabResult], Any]) -> Any:
        """Gather a batch, with targets in place of its searches, in their order."""
        parts = []
        for number, slab in enumerate(self._slabs):
            part = field(slab)
            targets = slab.targets[part.searches]
            current = (self._latest[targets] == number).nonzero()[0]
            parts.append(part[current])
            parts[-1].searches = targets[current]
        joined = concatenate(parts)
        return joined[joined.searches.argsort(kind="stable")]

    def parents(self) -> dict[int, list[int]]:
        """List each target's links, as blocks."""
        links = self.entries(lambda slab: slab.links)
        parents: dict[int, list[int]] = {
            t: [] for t in (self._latest >= 0).nonzero()[0].tolist()
        }
        for target, source in zip(
            links.searches.tolist(), links.sources.tolist(), strict=True
        ):
            parents[target].append(source)
        return parents

    def predictors(self) -> dict[int, list[int]]:
        """List the blocks that each target is predicted from, and any too small."""
        blocks = self.by_target(lambda slab: unpadded(slab.predictors))
        small = self.entries(lambda s: s.steps[s.steps.actions == Action.TOO_SMALL])
        for target, source in zip(small.searches, small.sources.tolist(), strict=True):
            blocks[target].append(source)
        return blocks

    def of_targets(self, targets: Integers) -> tuple[Floats, Booleans, Integers]:
        """Return these targets' part of the values and of the links, and their rows."""
        links, values = self.entries(lambda slab: slab.links), self._values[:, targets]
        places = np.full(self._layout.n_nodes, -1)
        places[targets] = np.arange(len(targets))
        links = links[places[links.searches] >= 0]
        layers, sources = np.divmod(links.sources, self._layout.n_nodes)
        linked = np.zeros(values.shape, dtype=bool)
        linked[layers, places[links.searches], sources] = True
        n_rows = self.by_target(lambda slab: slab.n_samples)
        return values, linked, np.array([n_rows[t] for t in targets.tolist()])

    def inferred(self, level: float, resolution: float, min_cmi: float) -> Inferred:
        """Assemble the result, so far with the fitted models as its scorers."""
        layout, n_nodes = self._layout, self._layout.n_nodes
        pvalues = np.full(self._values.shape, np.nan)
        n_samples = np.zeros(n_nodes, dtype=np.intp)
        models: list[PredictiveModel | None] = [None] * n_nodes
        inputs = [layout.inputs(())] * n_nodes
        for number, slab in enumerate(self._slabs):
            tests = slab.pvalues[
                self._latest[slab.targets[slab.pvalues.searches]] == number
            ]
            layers, sources = np.divmod(tests.sources, n_nodes)
            pvalues[layers, slab.targets[tests.searches], sources] = tests.pvalues
            n_samples[slab.targets] = slab.n_samples
            for target, model, blocks in zip(
                slab.targets, slab.models, unpadded(slab.predictors), strict=True
            ):
                models[target], inputs[target] = model, layout.inputs(blocks)
        links = self.entries(lambda slab: slab.links)
        links = links[np.lexsort([links.lags, links.sources % n_nodes, links.searches])]
        (layers, sources), targets = np.divmod(links.sources, n_nodes), links.searches
        adjacency = np.zeros((n_nodes, n_nodes), dtype=bool)
        names = np.array(self._names)
        adjacency[targets, sources] = True
        table = records(
            source=names[sources],
            target=names[targets],
            lag=links.lags,
            cmi=self._values[layers, targets, sources],
            pvalue=pvalues[layers, targets, sources],
            weight=links.weights,
        )
        # A joint candidate's one layer is repeated for every lag that it spans.
        by_lag = list(layout.layer_of_lag.values()) if layout.joint else slice(None)
        matrices = adjacency, self._values[by_lag], pvalues[by_lag]
        return Inferred(
            *matrices,
            table,
            n_samples,
            models,
            inputs,
            list(models),
            self._steps(),
            level,
            resolution,
            min_cmi,
        )

    def _steps(self) -> NDArray:
        steps, layout = self.entries(lambda slab: slab.steps), self._layout
        layers, sources = np.divmod(steps.sources, layout.n_nodes)
        lags = [ALL_LAGS if len(span) > 1 else span[0] for span in layout.spans]
        return records(
            target=steps.searches.astype(np.int32),
            action=_ACTIONS[steps.actions],
            source=sources.astype(np.int32),
            lag=np.array(lags, dtype=np.int32)[layers],
            cmi=steps.values,
            pvalue=steps.pvalues,
        )
