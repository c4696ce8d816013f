"""Lay a recording out for a search: its lags, its shared conditions and its table."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from sklearn.decomposition import PCA

from ._arrays import NONE, chunks
from ._columns import standardize
from ._factor import independent_in_order
from ._recording import (
    Recording,
    check_indicators_fit,
    lagged_values,
    require_rows,
    run_lengths,
    usable_rows,
)
from ._types import Floats, Integers
from .cmi import Table

_COPY_ENTRIES = 2**16
_FACTOR_QUANTILES = (1 / 3, 2 / 3)


@dataclass(frozen=True)
class Layout:
    """Numbers the blocks of source columns. Block b belongs to node ``b % n_nodes``.

    The blocks come in layers of one per node. The candidates are first: with `joint` a
    layer for all lags together, then a layer per lag, and with `same_step` one for lag
    0. If `joint` is True and not "auto", the single lags are no candidates, and follow
    only so that a link's strongest lag can be found. The conditions come last, a block
    for each.
    """

    node_columns: Sequence[Sequence[int]]
    lags: tuple[int, ...]
    joint: bool | str = False
    conditions: Sequence[tuple[int, int]] = ()  # As (lag, column).
    same_step: bool = False
    # Further conditions, in equal runs, of which each node's tests get its own.
    own_conditions: Sequence[tuple[int, int]] = ()

    @cached_property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.node_columns)

    @cached_property
    def n_layers(self) -> int:
        """The number of layers of candidates."""
        return len(self.spans) - len(self.lags) * (self.joint is True)

    @cached_property
    def n_candidates(self) -> int:
        """The number of blocks that can be a parent."""
        return self.n_nodes * self.n_layers

    @cached_property
    def spans(self) -> list[tuple[int, ...]]:
        """The lags of each layer."""
        single, present = [(lag,) for lag in self.lags], [(0,)] * self.same_step
        if self.joint is True:
            return [self.lags, *present, *single]
        return [self.lags] * bool(self.joint) + single + present

    @cached_property
    def layer_of_lag(self) -> dict[int, int]:
        """The narrowest layer of candidates with each lag, and any lag 0 last."""
        return {lag: n for n in range(self.n_layers) for lag in self.spans[n]}

    @cached_property
    def order(self) -> list[int]:
        """The columns of X in the order in which each lag of the table holds them."""
        return [column for columns in self.node_columns for column in columns]

    @cached_property
    def table_inputs(self) -> Integers:
        """The nodes' lagged columns, as (lag, column of X); shape (n_columns, 2)."""
        lags = np.repeat(self.lags, len(self.order))
        return np.column_stack([lags, np.tile(self.order, len(self.lags))])

    @cached_property
    def condition_blocks(self) -> tuple[int, ...]:
        """The blocks that every test is conditioned on."""
        return tuple(range(self._n_own, self._n_own + len(self.conditions)))

    def conditions_of(self, nodes: Integers) -> Integers:
        """List the blocks that every test of each target is conditioned on, by row."""
        n_common = len(self.conditions)
        n_each = len(self.own_conditions) // self.n_nodes
        places = np.arange(n_common + n_each)
        return self._n_own + places + nodes[:, None] * n_each * (places >= n_common)

    def candidates(self, nodes: Sequence[int]) -> tuple[int, ...]:
        """List the fewest candidates that hold all lags of these nodes."""
        starts = [*range(0, self.n_candidates, self.n_nodes)]
        if self.joint:
            starts = [0, *[self.first_present] * self.same_step]
        return tuple(start + node for start in starts for node in nodes)

    @cached_property
    def parts(self) -> Integers:
        """The single lags of each joint candidate, where both compete; a row each."""
        return self.single_lags(np.arange(self.n_nodes * (self.joint == "auto")))

    def by_lag(self, layers: Floats, joint: list[tuple[int, int]]) -> Floats:
        """Turn layers of candidates into lags. The `joint` pairs stand at all."""
        if not self.joint:
            return layers
        lags = layers[list(self.layer_of_lag.values())]
        for pair in joint:
            lags[: len(self.lags), *pair] = layers[0][pair]
        return lags

    def pasts(self, nodes: Integers) -> Integers:
        """List each node's own candidates, by row."""
        return nodes[:, None] + np.array(self.candidates([0]))

    @cached_property
    def first_present(self) -> int:
        """The candidate of node 0 at lag 0. It is past the last, if there are none."""
        return self.n_candidates - self.n_nodes * self.same_step

    def single_lags(self, blocks: Integers) -> Integers:
        """Split joint candidates into a block per lag, on a new axis; pad others."""
        layers, blocks = np.arange(len(self.lags)), blocks[..., None]
        single = blocks + (layers + self.spans.index(self.lags[:1])) * self.n_nodes
        is_joint = (blocks != NONE) & (blocks < self.n_nodes)
        return np.where(is_joint, single, np.where(layers == 0, blocks, NONE))

    def inputs(self, blocks: Sequence[int]) -> Integers:
        """List the blocks' columns as (lag, column of X); shape (n_columns, 2)."""
        pairs = [pair for block in blocks for pair in self._pairs[block]]
        return np.array(pairs, dtype=np.intp).reshape(-1, 2)

    def table(self, X: Floats, rows: Integers) -> Table:
        """Copy out the sources and the targets of `rows`, and a column of zeros."""
        order, width = self.order, len(self.order)
        selection = slice(None) if order == list(range(X.shape[1])) else order
        starts = {lag: layer * width for layer, lag in enumerate(self.layer_of_lag)}
        end = len(starts) * width
        further = np.array(self._further, np.intp).reshape(-1, 2)
        n_sources = end + len(further)
        # Column-major, because everything downstream reads whole columns.
        table = np.zeros((len(rows), n_sources + width + 1), order="F")
        for some in chunks(len(rows), max(64, _COPY_ENTRIES // width)):
            for lag, start in [*starts.items(), (0, n_sources)]:
                table[some, start : start + width] = X[rows[some] - lag][:, selection]
        table[:, end:n_sources] = lagged_values(X, rows, further)
        place = {column: position for position, column in enumerate(order)}
        present = [
            tuple(n_sources + place[c] for c in own) for own in self.node_columns
        ]
        blocks = [
            tuple(starts[lag] + place[column] for lag, column in pairs)
            for pairs in self._pairs[: self._n_own]
        ]
        blocks += [(column,) for column in range(end, n_sources)]
        return Table(
            table, blocks, present, run_lengths(rows), end, self.condition_blocks
        )

    @cached_property
    def _n_own(self) -> int:
        """The number of blocks that belong to nodes."""
        return self.n_nodes * len(self.spans)

    @cached_property
    def _further(self) -> list[tuple[int, int]]:
        return [*self.conditions, *self.own_conditions]

    @cached_property
    def _pairs(self) -> list[list[tuple[int, int]]]:
        """Each block's columns, as (lag, column of X)."""
        own = [list(product(*pair)) for pair in product(self.spans, self.node_columns)]
        return own + [[pair] for pair in self._further]


class Derived(NamedTuple):
    """What it takes to compute the columns that follow those of X."""

    shares: dict[int, Floats]  # Categorical covariate -> how common each level is.
    columns: Integers  # The columns behind the factors,
    means: Floats  # their means,
    scales: Floats  # their scales,
    weights: Floats  # and their weights; (n_columns, n_factors).
    edges: Floats  # (n_edges, n_factors): where to cut them, if they must be symbols.

    def extend(self, values: Floats) -> Floats:
        """Append an indicator for each level of a covariate, and then the factors."""
        parts = [values]
        for column, shares in self.shares.items():
            codes = values[:, column]
            indicators = (np.arange(len(shares))[:, None] == codes).T.astype(np.float64)
            # A level that training never saw counts as the average of those it did.
            indicators[~np.isin(codes, shares.nonzero())] = shares
            indicators[np.isnan(codes)] = np.nan
            parts.append(indicators)
        if self.weights.size:
            factors = np.nan_to_num(values[:, self.columns] - self.means) @ self.weights
            cut = (factors[:, None] > self.edges).sum(axis=1)
            parts.append(cut if self.edges.size else factors)
        return np.hstack(parts) if len(parts) > 1 else values


NOTHING_DERIVED = Derived(
    {}, np.empty(0, np.intp), *np.empty((2, 0)), *np.empty((2, 0, 0))
)


def check_labels(recording: Recording, lags: Sequence[int]) -> None:
    """Refuse too many labels of covariates, before their indicators are made."""
    counts = {
        column: len(labels)
        for column, labels in recording.categories.items()
        if column in recording.covariates
    }
    if counts:
        rows = usable_rows(recording.time, lags[-1])
        n_columns = sum(
            count * len(_telling_lags(recording, column, lags, rows))
            for column, count in counts.items()
        )
        most = max(counts, key=counts.__getitem__)
        name, codes = recording.columns.names[most], recording.values[rows, most]
        check_indicators_fit(name, len(np.unique(codes)), len(rows), n_columns)


def _telling_lags(
    recording: Recording, column: int, lags: Sequence[int], rows: Integers
) -> list[int]:
    """List lag 0 and those of a covariate that add to it.

    The past of a subject's label or of the hour of the day adds nothing.
    """
    values, found = recording.values[:, column], [0]
    _, firsts, kinds = np.unique(values[rows], return_index=True, return_inverse=True)
    for lag in lags:
        past = values[rows - lag]
        implied = (
            past[firsts][kinds] if column in recording.categories else values[rows]
        )
        found += [lag] * bool((past != implied).any())
    return found


def fit_derived(
    recording: Recording, n_factors: int, as_symbols: bool, linear: bool
) -> Derived:
    """Count the covariates' levels, and find the leading principal components."""
    values, shares = recording.values, {}
    for column in recording.covariates:
        if column in recording.categories:
            codes = values[~np.isnan(values[:, column]), column].astype(int)
            counts = np.bincount(codes, minlength=len(recording.categories[column]))
            shares[column] = counts / max(len(codes), 1)
    derived = NOTHING_DERIVED._replace(shares=shares)
    if not n_factors:
        return derived
    columns = np.flatnonzero(recording.in_nodes & recording.varying)
    if n_factors >= min(len(columns), len(values) - 1):
        raise ValueError(
            f"n_factors={n_factors} would explain all of {len(columns)} varying "
            f"columns in {len(values)} rows, and leave no link to find. Use fewer "
            "factors."
        )
    scaled = np.asfortranarray(values[:, columns])
    means, scales = standardize(scaled)
    scaled = np.nan_to_num(scaled, copy=False)
    components = PCA(n_factors, random_state=0).fit(scaled).components_.T
    factors = scaled @ components
    # A weighted sum of a few symbols tells them all, to any estimator but a linear one.
    telling = not linear and 2 * len(np.unique(factors[:, 0].round(9))) < len(factors)
    edges = np.quantile(factors, _FACTOR_QUANTILES, axis=0) + 1e-9
    weights = components / scales[:, None]
    return Derived(
        shares,
        columns,
        means,
        scales,
        weights,
        edges if as_symbols or telling else edges[:0],
    )


def present_factors(
    values: Floats,
    node_columns: Sequence[list[int]],
    derived: Derived,
    lags: Sequence[int],
    rows: Integers,
) -> tuple[list[Floats], Floats]:
    """Return each node's stand-ins for drivers at lag 0, and the components' weights.

    They are the principal components of what each column's own past leaves of it. A
    node's own share is left out of its stand-ins, or they would explain its noise.
    """
    scaled = np.nan_to_num(
        (values[:, derived.columns] - derived.means) / derived.scales
    )
    news = np.zeros(scaled.shape, order="F")
    for column, out in zip(scaled.T, news.T, strict=True):
        past = column[rows[:, None] - np.array(lags)]
        out[rows] = (
            column[rows] - past @ np.linalg.lstsq(past, column[rows], rcond=None)[0]
        )
    standardize(news)
    components = PCA(derived.weights.shape[1], random_state=0).fit(news).components_.T
    factors, stand_ins = news @ components, []
    for columns in node_columns:
        own = np.isin(derived.columns, columns)
        others = factors - news[:, own] @ components[own]
        if derived.edges.size:
            edges = np.quantile(others, _FACTOR_QUANTILES, axis=0) + 1e-9
            others = (others[:, None] > edges).sum(axis=1, dtype=np.float64)
        stand_ins.append(others)
    return stand_ins, components


def condition_inputs(
    recording: Recording,
    derived: Derived,
    extended: Floats,
    lags: Sequence[int],
    rows: Integers,
) -> Integers:
    """List the conditions as (lag, column of `extended`), but for any that are implied.

    A covariate acts at the target's own step and at each lag; a factor at the lags.
    """
    inputs, start = list[tuple[int, int]](), recording.values.shape[1]
    for column in recording.covariates:
        own = range(column, column + 1)
        if column in derived.shares:
            own = range(start, start + len(derived.shares[column]))
            start = own.stop
        inputs += product(_telling_lags(recording, column, lags, rows), own)
    inputs += [
        (lag, place) for lag in lags for place in range(start, extended.shape[1])
    ]
    pairs = np.array(inputs, dtype=np.intp).reshape(-1, 2)
    if len(pairs) == 0:
        return pairs
    table = lagged_values(extended, rows, pairs)
    if (incomplete := np.isnan(table.sum(axis=1))).any():
        table = np.asfortranarray(table[~incomplete])
    if len(table):
        standardize(table)
        pairs = pairs[independent_in_order(table.T @ table / len(table))]
    if len(table) < len(pairs) + 4 <= len(rows):
        raise ValueError(
            f"Gaps in the covariates leave {len(table)} rows in which they are known "
            "at the target's step and at every lag. Fill the gaps, or drop that "
            "covariate."
        )
    if len(table) < len(pairs) + 4:
        raise ValueError(
            f"covariates and n_factors make {len(pairs)} conditions for {len(table)} "
            "complete rows, which leaves nothing to test. Use fewer, merge rare "
            "levels, or pass a quantity as numbers instead of categories."
        )
    return pairs


class Design(NamedTuple):
    """All that the lagged table is made from."""

    values: Floats  # The columns of X, then those of `derived`, and any more.
    derived: Derived
    layout: Layout
    rows: Integers  # Those with a full history.
    n_weak_factors: int  # Those that fewer than about four columns make up.

    def table(self) -> Table:
        """Form the lagged table."""
        return self.layout.table(self.values, self.rows)


def lay_out(
    recording: Recording,
    lags: Sequence[int],
    joint: bool | str,
    same_step: bool,
    n_factors: int,
    as_symbols: bool,
    linear: bool,
) -> Design:
    """Derive the conditions, and number the blocks."""
    rows = require_rows(recording.time, lags[-1])
    check_labels(recording, lags)
    derived = fit_derived(recording, n_factors, as_symbols, linear)
    values = derived.extend(recording.values)
    inputs = condition_inputs(recording, derived, values, lags, rows).tolist()
    width = values.shape[1]
    components = [derived.weights * derived.scales[:, None]]
    if same_step and n_factors:
        stand_ins, present = present_factors(
            values, recording.node_columns, derived, lags, rows
        )
        values, components = np.hstack([values, *stand_ins]), [*components, present]
    n_weak = max(
        np.count_nonzero((part**4).sum(axis=0) > 1 / 3.5) for part in components
    )
    own = [(0, column) for column in range(width, values.shape[1])]
    conditions = [tuple(pair) for pair in inputs]
    layout = Layout(
        recording.node_columns, tuple(lags), joint, conditions, same_step, own
    )
    return Design(values, derived, layout, rows, int(n_weak))
