"""A fitted network beside a series, read as that network reads it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product, takewhile
from typing import Any

import numpy as np

from .._arguments import check_flag
from .._layout import Derived, Series
from .._links import is_oriented, link_ends
from .._pipelines import check_network, steps_of
from .._recording import (
    AnyTable,
    Columns,
    Names,
    Stacked,
    as_frame,
    column_names,
    join_names,
    name_of,
    stack,
    usable_rows,
)
from .._types import Booleans, Floats, Integers
from ..exceptions import warn
from ..networks import FittedNetwork
from ..preprocessing import Differencer
from ._stages import Passage, Stage

Inputs = list[tuple[int, int]]  # As (lag, column).


@dataclass
class Inspected:
    """What every question starts from. A column is one of the network's own table."""

    estimator: Any  # As the user gave it, with any steps.
    network: FittedNetwork
    passage: Passage
    series: Series
    full: bool  # Whether every allowed candidate counts, linked or not.

    @classmethod
    def of(
        cls,
        estimator: Any,
        X: Any,
        trials: Any,
        caller: str,
        warns: bool = True,
        weights: Any = None,
        full: Any = False,
    ) -> "Inspected":
        """Find the network, and take X through any steps before it."""
        network, steps = check_network(estimator), steps_of(estimator)[:-1]
        if not isinstance(network, FittedNetwork):
            raise TypeError(
                f"{caller} needs the model of one process, which a "
                f"{type(network).__name__} lacks. Fit a network on one subject."
            )
        given = stack(X, trials, network._trial_key).weighted(weights)
        outer = Passage.of(steps, given)
        series = network._series(outer.tables[-1], caller if warns else None)
        # A StabilityNetwork has taken X through steps of its own.
        inner = Passage.of(network._own_steps(), outer.tables[-1])
        passage = Passage(steps + inner.steps, outer.tables + inner.tables[1:])
        inspected = cls(estimator, network, passage, series, check_flag("full", full))
        if labelled := [c for c in inspected.columns if c in network._categories]:
            raise ValueError(
                f"{caller} needs quantities, but {inspected.listed(labelled)} hold(s) "
                "categories. Fit the network on numbers, such as a column of 0 and 1 "
                "for each label."
            )
        return inspected

    @property
    def stacked(self) -> Stacked:
        """X as it was given."""
        return self.passage.tables[0]

    @property
    def table(self) -> AnyTable:
        """X as the network gets it."""
        return self.passage.tables[-1].table

    @property
    def is_framed(self) -> bool:
        """Whether results are pandas frames, which have an index."""
        return getattr(self.stacked.table, "library", None) == "pandas"

    @property
    def derived(self) -> Derived:
        """How the network makes its indicators and factors of that table."""
        return Derived(**self.network._derived)

    @property
    def has_lag_0(self) -> bool:
        """Whether links were sought inside a step."""
        return hasattr(self.network, "same_step_entropy_")

    @property
    def max_lag(self) -> int:
        """The rows of history that the network reads."""
        return int(self.network.lags_[-1])

    @property
    def reach(self) -> int:
        """The rows of X that those take, with any differences."""
        steps = (step for _, step in self.passage.steps)
        return self.max_lag + sum(s._lag for s in steps if isinstance(s, Differencer))

    @cached_property
    def rows(self) -> Integers:
        """The rows that have a full history, and any weight."""
        if self.series.time.max() < self.reach:
            raise ValueError(
                f"X is too short: the network reads each row with the {self.reach} "
                f"before it, and X has {self.series.time.max() + 1} in a row. Pass "
                f"more rows: put {self.reach} earlier row(s) in front of the new ones."
            )
        return self.series.targets_among(usable_rows(self.series.time, self.max_lag))

    @cached_property
    def node_of(self) -> dict[int, int]:
        """The node of each column that is in one."""
        groups = enumerate(self.network.node_columns_)
        return {column: node for node, columns in groups for column in columns}

    @cached_property
    def columns(self) -> list[int]:
        """The nodes' columns, in the network's order."""
        return sorted(self.node_of)

    @cached_property
    def links(self) -> list[tuple[int, int, int, bool]]:
        """Each link's source and target as nodes, its lag, and if it is oriented."""
        links = self.network.links_
        ends = link_ends(links, self.network.node_names_)
        return list(zip(*ends, links["lag"].tolist(), is_oriented(links), strict=True))

    @cached_property
    def unoriented(self) -> list[tuple[int, int]]:
        """The nodes at the two ends of each link that has no direction."""
        return [(one, other) for one, other, _, known in self.links if not known]

    @cached_property
    def _links_at_0(self) -> list[tuple[int, int]]:
        """As (source, target), and both ways where the direction is unknown."""
        links = [link[:2] for link in self.links if not link[2]]
        return links + [(other, one) for one, other in self.unoriented]

    @cached_property
    def tried(self) -> Booleans:
        """The pairs of nodes that the fit has allowed, as [target, source]."""
        return ~np.isnan(self.network._pair_entropy())

    @cached_property
    def stages(self) -> list[Stage]:
        """The steps through which the `columns` can be traced, the last first."""
        stages = self.passage.stages(self.columns)
        return list(takewhile(lambda stage: stage.takes_numbers, stages))

    @cached_property
    def origin(self) -> tuple[AnyTable, list[int]]:
        """The earliest table that has the `columns`, and their places in it."""
        if self.stages:
            return self.stages[-1].before, self.stages[-1].sources
        return self.table, self.columns

    @cached_property
    def names(self) -> dict[int, str]:
        """The `columns` and their names, in the order of their `origin` and of results.

        A node of one column gives its own name, unless a step had taken the names off.
        """
        network, (table, places) = self.network, self.origin
        seen, earliest = map(column_names, (self.table, table))
        names = {}
        for place, column in sorted(zip(places, self.columns, strict=True)):
            node = self.node_of[column]
            name, alone = network.node_names_[node], not network.node_columns_[node][1:]
            names[column] = name if alone and name != seen[column] else earliest[place]
        return names

    @property
    def node_names(self) -> list[str]:
        """The nodes' names, with any that a step had taken off."""
        nodes = zip(self.network.node_names_, self.network.node_columns_, strict=True)
        return [name if own[1:] else self.names[own[0]] for name, own in nodes]

    @cached_property
    def units(self) -> Floats:
        """What 1 in each column is, before the last steps that only rescaled it."""
        units = np.ones(self.series.values.shape[1])
        for stage in self.stages:
            if not isinstance(stage.step, Differencer):
                if stage.line is None:
                    break
                units[self.columns] *= stage.line[0]
        return units

    def upstream(self, node: int) -> set[int]:
        """Return a node, and all that may drive it inside a step."""
        links, found = self._links_at_0, {node}
        while more := {parent for parent, child in links if child in found} - found:
            found |= more
        return found

    def inputs_of(self, node: int) -> Inputs:
        """List what a node's model reads, or else its full model."""
        inputs = [(lag, c) for lag, c in self.network._node_model(node)[1].tolist()]
        if not self.full:
            return inputs
        # Factors are sums of what it has anyway.
        start = self.table.shape[1] + sum(map(len, self.derived.shares.values()))
        factors = range(start, start + self.derived.weights.shape[1])
        sources = [c for c in self.columns if self.tried[node, self.node_of[c]]]
        every = {*inputs, *product(self.network.lags_.tolist(), sources)}
        return sorted(pair for pair in every if pair[1] not in factors)

    def check_weights(self) -> None:
        """Warn if a model is about to be fitted to rows that may have been left out."""
        if self.network._had_weights and self.series.weights is None:
            message = (
                "The fit had sample_weight, but this call has none, so its effects are "
                "those of all rows alike. Pass the weights here too."
            )
            warn([message])

    def find(self, parameter: str, keys: Any) -> list[int]:
        """Return the columns of some nodes, or columns, that the user has named."""
        named = {name: [column] for column, name in self.names.items()}
        nodes = zip(self.network.node_names_, self.network.node_columns_, strict=True)
        named |= {name: own for name, own in nodes if own[1:] and name not in named}
        found = Names(list(named), "node").many(parameter, () if keys is None else keys)
        return [column for place in found for column in list(named.values())[place]]

    def listed(self, columns: Any) -> str:
        """Name some columns in a message."""
        return join_names([repr(self.names[column]) for column in columns], 10)

    def labelled(self, values: Floats, index: Any = None) -> Any:
        """Order values of the `columns` as `names`, in a frame if X is one."""
        table = self.stacked.table
        values = values[:, np.searchsorted(self.columns, list(self.names))]
        if not isinstance(table, Columns) or table.library not in ("pandas", "polars"):
            return values
        labels = {name_of(label): label for label in table.columns}
        names = [labels.get(name, name) for name in self.names.values()]
        return as_frame(Columns(names, values.T, index=index), table.library)

    def index_of(self, rows: Any) -> Any:
        """Return the labels that X has for some of the network's rows, or None."""
        index: Any = getattr(self.stacked.table, "index", None)
        fits = index is not None and len(index) == len(self.series.time)
        return index[rows] if fits else None
