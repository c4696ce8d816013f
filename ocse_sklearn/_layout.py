"""Lay a recording out for a search: its lags, its shared conditions and its table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from sklearn.decomposition import PCA

from ._arrays import NONE, chunks
from ._baseline import Baseline, Term
from ._columns import standard_scores, standardize
from ._factor import independent_in_order
from ._recording import (
    Places,
    Recording,
    check_indicators_fit,
    lagged_values,
    require_rows,
    usable_rows,
)
from ._types import Booleans, Floats, Integers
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
    # The places in `conditions` of those that only some nodes get, with these nodes.
    only_for: Mapping[int, Sequence[int]] = field(default_factory=dict)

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
        """The blocks of the `conditions`."""
        return tuple(range(self._n_own, self._n_own + len(self.conditions)))

    def conditions_of(self, nodes: Integers) -> Integers:
        """List the blocks that every test of each target is conditioned on, by row."""
        n_common = len(self.conditions)
        n_each = len(self.own_conditions) // self.n_nodes
        places = np.arange(n_common + n_each)
        blocks = self._n_own + places + nodes[:, None] * n_each * (places >= n_common)
        for place, some in self.only_for.items():
            blocks[~np.isin(nodes, some), place] = NONE
        return blocks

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
        shared = [
            b for n, b in enumerate(self.condition_blocks) if n not in self.only_for
        ]
        return Table(table, blocks, present, np.array([len(rows)]), end, shared)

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
        remedy = (
            "Merge rare levels, or pass a quantity such as time as numbers instead of "
            "text or categories."
        )
        n_labels = len(np.unique(codes))
        cause = f"covariates names {name!r}, with {n_labels:,} labels"
        check_indicators_fit(cause, remedy, n_labels, len(rows), n_columns)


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
    series: "Series",
    lags: Sequence[int],
    rows: Integers,
    more: Iterable[tuple[int, int]],
) -> Integers:
    """List the conditions as (lag, column of `series`), but for any that are implied.

    A covariate acts at the target's own step and at each lag; a factor at the lags.
    """
    inputs, start = list[tuple[int, int]](), recording.values.shape[1]
    for column in recording.covariates:
        own = range(column, column + 1)
        if column in derived.shares:
            own = range(start, start + len(derived.shares[column]))
            start = own.stop
        inputs += product(_telling_lags(recording, column, lags, rows), own)
    inputs += product(lags, range(start, start + derived.weights.shape[1]))
    pairs = np.array([*inputs, *more], dtype=np.intp).reshape(-1, 2)
    if len(pairs) == 0:
        return pairs
    table = lagged_values(series.values, rows, pairs)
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
            f"covariates, baseline and n_factors make {len(pairs)} conditions for "
            f"{len(table)} complete rows, which leaves nothing to test. Use fewer, "
            "merge rare levels, or pass a quantity as numbers instead of categories."
        )
    return pairs


class Series(NamedTuple):
    """The columns that searches and models read."""

    # Those of X less any `offsets`, then the derived ones, and then the baseline's.
    values: Floats
    time: Integers  # Of each row in its trial.
    places: Places
    weights: Floats | None = None  # Of each row as a target.
    baseline: Baseline | None = None
    offsets: Floats | None = None
    terms: range = range(0)  # The columns that are functions of time.

    @classmethod
    def of(cls, recording: Recording) -> "Series":
        """Return the columns of X."""
        return cls(
            recording.values, recording.time, recording.places, recording.weights
        )

    def less(self, baseline: Baseline | None) -> "Series":
        """Subtract from those what a baseline has to subtract."""
        if not (baseline and baseline.subtracted):
            return self._replace(baseline=baseline)
        offsets = baseline.offsets(self.values, self.places)
        return self._replace(
            values=self.values - offsets, baseline=baseline, offsets=offsets
        )

    def extended(self, derived: Derived) -> "Series":
        """Append the derived columns, and the baseline's conditions."""
        values = derived.extend(self.values)
        if not (self.baseline and self.baseline.conditions):
            return self._replace(values=values)
        more = np.vstack([basis for _, basis in self.baseline.bases(self.places)])
        terms = range(values.shape[1], values.shape[1] + len(more))
        return self._replace(values=np.hstack([values, more.T]), terms=terms)

    def targets_among(self, rows: Integers) -> Integers:
        """Leave out the rows of weight 0."""
        return rows if self.weights is None else rows[self.weights[rows] > 0]

    def heeded(self, max_lag: int) -> Booleans:
        """Mark the rows that have any weight, and their pasts."""
        marks = np.full(len(self.time), self.weights is None)
        targets = np.flatnonzero(0 if self.weights is None else self.weights)
        for lag in range(max_lag + 1):
            marks[targets[self.time[targets] >= lag] - lag] = True
        return marks

    def uneven_weights(self, rows: Integers) -> Floats | None:
        """Return the weights of some rows, with a mean of 1, unless all are equal."""
        if self.weights is None or len(np.unique(weights := self.weights[rows])) < 2:
            return None
        return weights / weights.mean()


def placed(recording: Recording, baseline: Baseline | None) -> Recording:
    """Put a series where it belongs in the time of a fitted baseline."""
    if baseline is None:
        return recording
    return replace(recording, places=baseline.calendar.place(recording))


class Design(NamedTuple):
    """All that the lagged table is made from."""

    series: Series  # With any stand-ins for factors at lag 0 as its last columns.
    derived: Derived
    layout: Layout
    rows: Integers  # Those with a full history and any weight.
    n_weak_factors: int  # Those that fewer than about four columns make up.

    @property
    def values(self) -> Floats:
        """The columns of the `series`."""
        return self.series.values

    def table(self) -> Table:
        """Form the lagged table."""
        series, layout = self.series, self.layout
        table = layout.table(series.values, self.rows)
        lengths = np.bincount(np.cumsum(series.time == 0)[self.rows])
        table.trial_lengths = lengths[lengths > 0]
        table.weights = series.uneven_weights(self.rows)
        table.straight = [
            table.n_lagged + place
            for place, (_, column) in enumerate(layout.conditions)
            if column in series.terms
        ]
        if series.baseline:
            size = sum(term.size(series.places) for term in series.baseline.subtracted)
            table.n_spent = round(size * len(self.rows) / len(series.time))
        return table

    def conditions(self) -> Floats:
        """Return the conditions as standardised rows, with zeros where unknown."""
        inputs = np.array(self.layout.conditions, np.intp).reshape(-1, 2)
        # A trial's first rows lack a history, and take their own values for it.
        rows, time = np.arange(len(self.values))[:, None], self.series.time[:, None]
        return standard_scores(
            self.values[rows - np.minimum(inputs[:, 0], time), inputs[:, 1]]
        ).T


def lay_out(
    recording: Recording,
    lags: Sequence[int],
    joint: bool | str,
    same_step: bool,
    n_factors: int,
    as_symbols: bool,
    linear: bool,
    baseline: Baseline | None,
) -> Design:
    """Take out the baseline, derive the conditions, and number the blocks."""
    series = Series.of(recording).less(baseline)
    rows = series.targets_among(require_rows(recording.time, lags[-1]))
    if len(rows) < 3:
        raise ValueError(
            f"sample_weight leaves {len(rows)} rows with a full history, and 3 are "
            "needed. Give more rows a weight above 0."
        )
    check_labels(recording, lags)
    recording = replace(recording, values=series.values) if baseline else recording
    derived = fit_derived(recording, n_factors, as_symbols, linear)
    series = series.extended(derived)
    values, of_terms = series.values, _term_inputs(series, lags)
    inputs = condition_inputs(recording, derived, series, lags, rows, of_terms)
    conditions = [(lag, column) for lag, column in inputs.tolist()]
    only_for = {
        place: recording.node_of[list(term.only_for)].tolist()
        for place, pair in enumerate(conditions)
        if (term := of_terms.get(pair)) and not term.is_shared
    }
    components = [derived.weights * derived.scales[:, None]]
    if same_step and n_factors:
        stand_ins, present = present_factors(
            values, recording.node_columns, derived, lags, rows
        )
        series = series._replace(values=np.hstack([values, *stand_ins]))
        components.append(present)
    n_weak = max(
        np.count_nonzero((part**4).sum(axis=0) > 1 / 3.5) for part in components
    )
    own = [(0, column) for column in range(values.shape[1], series.values.shape[1])]
    layout = Layout(
        recording.node_columns, tuple(lags), joint, conditions, same_step, own, only_for
    )
    return Design(series, derived, layout, rows, int(n_weak))


def _term_inputs(series: Series, lags: Sequence[int]) -> dict[tuple[int, int], Term]:
    """List the baseline's conditions as (lag, column), those of all nodes first.

    The past of a smooth function adds nothing to it.
    """
    bases = series.baseline.bases(series.places) if series.baseline else ()
    owners = [term for term, basis in bases for _ in basis]
    return {
        (lag, column): term
        for column, term in sorted(
            zip(series.terms, owners, strict=True), key=lambda p: not p[1].is_shared
        )
        for lag in ([0, *lags] if term.kind == "steps" else [0])
    }
