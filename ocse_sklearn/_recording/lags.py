"""The lagged design: the only place that knows about time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments import check_integer
from .._arrays import NONE, chunks

_SLAB = 2**16


def time_in_trial(labels: NDArray | None, n_rows: int) -> NDArray[np.intp]:
    """Count, for each row, the rows before it since the label last changed."""
    time = np.arange(n_rows)
    if labels is None:
        return time
    starts = np.concatenate([[False], labels[1:] != labels[:-1]])
    return time - np.maximum.accumulate(time * starts)


def missing_trials(method: str) -> str:
    """Word the warning for a call that lacks the trials that `fit` had."""
    remedies = ["Pass trials."]
    if method in ("score", "transform"):
        remedies.append(
            "To score folds, use NetworkCV, or "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    if method in ("predict", "transform"):
        remedies.append("cross_val_predict never passes them on: loop over its folds.")
    return (
        "fit had trials but this call has none, so lags may reach across recordings. "
        + " ".join(remedies)
    )


def check_lags(max_lag: Any, lags: Any = None) -> Sequence[int]:
    """Return the lags in order: those listed, or else all up to `max_lag`.

    The latter stay a range, since the rows have yet to show that they are not absurd.
    """
    every = range(1, check_integer("max_lag", max_lag, 1) + 1)
    if lags is None:
        return every
    if isinstance(lags, range) and lags and min(lags.start, lags.step) > 0:
        return lags
    if (
        isinstance(lags, str)
        or not isinstance(lags, Iterable)
        or not (lags := list(lags))
    ):
        raise ValueError(
            f"lags must list at least one lag, such as [1, 2, 24]; got {lags!r}. For "
            "all lags up to one, use max_lag."
        )
    return tuple(sorted({check_integer("each of lags", lag, 1) for lag in lags}))


def usable_rows(time: NDArray[np.intp], max_lag: int) -> NDArray[np.intp]:
    """List the rows that have `max_lag` rows of their own trial before them."""
    return np.flatnonzero(time >= max_lag)


def run_lengths(rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the lengths of the runs of consecutive rows."""
    starts = np.flatnonzero(np.diff(rows, prepend=-2) > 1)
    return np.diff(starts, append=len(rows))


def require_rows(
    time: NDArray[np.intp], max_lag: int, needed: int = 3
) -> NDArray[np.intp]:
    """List the usable rows, or explain why there are too few."""
    rows = usable_rows(time, max_lag)
    if len(rows) < needed:
        n_trials = np.count_nonzero(time == 0)
        advice = " Keep each trial's rows together." if n_trials > 1 else ""
        raise ValueError(
            f"The series is too short for max_lag={max_lag}: n_samples={len(time)} in "
            f"{n_trials} trial(s) leaves {len(rows)} rows with a full history, and "
            f"{needed} are needed. Lower max_lag or lags, or pass more rows (a row is "
            f"a time step).{advice}"
        )
    return rows


def lagged_values(
    X: NDArray[np.float64], rows: NDArray[np.intp], inputs: NDArray[np.intp]
) -> NDArray[np.float64]:
    """Read (lag, column) pairs at each row; shape (len(rows), len(inputs))."""
    return X[rows[:, None] - inputs[:, 0], inputs[:, 1]]


@dataclass(frozen=True)
class Layout:
    """Numbers the blocks of source columns. Block b belongs to node ``b % n_nodes``.

    The blocks come in layers of one per node. The candidates are first: a layer per
    lag, or with `joint` one for all lags, and with `same_step` one for lag 0. With
    `joint` the single lags follow, so that a link's strongest lag can be found. The
    conditions come last, a block for each.
    """

    node_columns: Sequence[Sequence[int]]
    lags: tuple[int, ...]
    joint: bool = False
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
        return (1 if self.joint else len(self.lags)) + self.same_step

    @cached_property
    def n_candidates(self) -> int:
        """The number of blocks that can be a parent."""
        return self.n_nodes * self.n_layers

    @cached_property
    def spans(self) -> list[tuple[int, ...]]:
        """The lags of each layer."""
        single, present = [(lag,) for lag in self.lags], [(0,)] * self.same_step
        return [self.lags, *present, *single] if self.joint else [*single, *present]

    @cached_property
    def layer_of_lag(self) -> dict[int, int]:
        """The layer of candidates that holds each lag, with any lag 0 last."""
        return {lag: n for n in range(self.n_layers) for lag in self.spans[n]}

    @cached_property
    def order(self) -> list[int]:
        """The columns of X in the order in which each lag of the table holds them."""
        return [column for columns in self.node_columns for column in columns]

    @cached_property
    def table_inputs(self) -> NDArray[np.intp]:
        """The nodes' lagged columns, as (lag, column of X); shape (n_columns, 2)."""
        lags = np.repeat(self.lags, len(self.order))
        return np.column_stack([lags, np.tile(self.order, len(self.lags))])

    @cached_property
    def condition_blocks(self) -> tuple[int, ...]:
        """The blocks that every test is conditioned on."""
        return tuple(range(self._n_own, self._n_own + len(self.conditions)))

    def conditions_of(self, nodes: NDArray[np.intp]) -> NDArray[np.intp]:
        """List the blocks that every test of each target is conditioned on, by row."""
        n_common = len(self.conditions)
        n_each = len(self.own_conditions) // self.n_nodes
        places = np.arange(n_common + n_each)
        return self._n_own + places + nodes[:, None] * n_each * (places >= n_common)

    def candidates(self, nodes: Sequence[int]) -> tuple[int, ...]:
        """List the candidates of these nodes."""
        layers = range(0, self.n_candidates, self.n_nodes)
        return tuple(start + node for start in layers for node in nodes)

    @cached_property
    def first_present(self) -> int:
        """The candidate of node 0 at lag 0. It is past the last, if there are none."""
        return self.n_candidates - self.n_nodes * self.same_step

    def single_lags(self, blocks: NDArray[np.intp]) -> NDArray[np.intp]:
        """Split joint candidates into a block per lag, on a new axis; pad others."""
        layers, blocks = np.arange(len(self.lags)), blocks[..., None]
        single = self.n_candidates + blocks + layers * self.n_nodes
        is_joint = (blocks != NONE) & (blocks < self.n_nodes)
        return np.where(is_joint, single, np.where(layers == 0, blocks, NONE))

    def inputs(self, blocks: Sequence[int]) -> NDArray[np.intp]:
        """List the blocks' columns as (lag, column of X); shape (n_columns, 2)."""
        pairs = [pair for block in blocks for pair in self._pairs[block]]
        return np.array(pairs, dtype=np.intp).reshape(-1, 2)

    def table(
        self, X: NDArray[np.float64], rows: NDArray[np.intp]
    ) -> tuple[NDArray, list[tuple[int, ...]], list[tuple[int, ...]]]:
        """Copy out the sources and the targets of `rows`, and a column of zeros.

        The blocks of the sources and of the targets follow.
        """
        order, width = self.order, len(self.order)
        selection = slice(None) if order == list(range(X.shape[1])) else order
        starts = {lag: layer * width for layer, lag in enumerate(self.layer_of_lag)}
        end = len(starts) * width
        further = np.array(self._further, np.intp).reshape(-1, 2)
        n_sources = end + len(further)
        # Column-major, because everything downstream reads whole columns.
        table = np.zeros((len(rows), n_sources + width + 1), order="F")
        for some in chunks(len(rows), max(64, _SLAB // width)):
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
        return table, blocks + [(column,) for column in range(end, n_sources)], present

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
