"""The lagged design: the only place that knows about time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments import check_integer
from .tables import is_missing

_SLAB = 2**16


def time_in_trial(trials: ArrayLike | None, n_rows: int) -> NDArray[np.intp]:
    """Count, for each row, the rows before it since the label last changed."""
    time = np.arange(n_rows)
    if trials is None:
        return time
    labels = np.asarray(trials)
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"trials needs one label per row of X, shape ({n_rows},); got shape "
            f"{labels.shape}. For recordings of equal length use "
            "np.repeat(np.arange(n_trials), length)."
        )
    labels = labels.ravel()
    missing = np.flatnonzero(is_missing(labels) | np.ma.getmask(trials))
    if len(missing):
        raise ValueError(
            f"trials has a missing label, first in row {missing[0]}. Label every row."
        )
    starts = np.concatenate([[False], labels[1:] != labels[:-1]])
    return time - np.maximum.accumulate(time * starts)


def missing_trials(method: str) -> str:
    """Word the warning for a call that lacks the trials that `fit` had."""
    remedies = []
    if method != "predict":
        remedies.append(
            "To score folds, use NetworkCV, or "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    if method != "score":
        remedies.append("cross_val_predict never passes them on: loop over its folds.")
    return (
        "fit had trials but this call has none, so lags may reach across recordings. "
        f"Pass trials. {' '.join(remedies)}"
    )


def check_lags(max_lag: Any, lags: Any = None) -> tuple[int, ...]:
    """Return the lags in order: those listed, or else all up to `max_lag`."""
    every = range(1, check_integer("max_lag", max_lag, 1) + 1)
    if lags is None:
        return tuple(every)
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
    """Numbers the blocks of past columns. Block b belongs to node ``b % n_nodes``.

    The candidates come first: one per (lag, node), or with `joint` one per node,
    followed by the single lags so that a link's strongest lag can be found. The
    conditions come last, a block for each.
    """

    node_columns: Sequence[Sequence[int]]
    lags: tuple[int, ...]
    joint: bool = False
    conditions: Sequence[tuple[int, int]] = ()  # As (lag, column).

    @cached_property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.node_columns)

    @cached_property
    def n_candidates(self) -> int:
        """The number of blocks that can be a parent."""
        return self.n_nodes * (1 if self.joint else len(self.lags))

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
        return tuple(range(self._n_past, self._n_past + len(self.conditions)))

    def lags_of(self, block: int) -> tuple[int, ...]:
        """List the lags that a node's block spans."""
        layer = block // self.n_nodes - self.joint
        return self.lags if layer < 0 else (self.lags[layer],)

    def candidates(self, nodes: Sequence[int]) -> tuple[int, ...]:
        """List the candidates that make up the past of these nodes."""
        layers = range(0, self.n_candidates, self.n_nodes)
        return tuple(start + node for start in layers for node in nodes)

    def single_lags(self, candidate: int) -> tuple[int, ...]:
        """Split a joint candidate into one block per lag."""
        return tuple(candidate + (1 + n) * self.n_nodes for n in range(len(self.lags)))

    def inputs(self, blocks: Sequence[int]) -> NDArray[np.intp]:
        """List the blocks' columns as (lag, column of X); shape (n_columns, 2)."""
        pairs = [pair for block in blocks for pair in self._pairs(block)]
        return np.array(pairs, dtype=np.intp).reshape(-1, 2)

    @cached_property
    def _n_past(self) -> int:
        return self.n_nodes * (len(self.lags) + self.joint)

    def _pairs(self, block: int) -> Iterable[tuple[int, int]]:
        if block >= self._n_past:
            return [self.conditions[block - self._n_past]]
        return product(self.lags_of(block), self.node_columns[block % self.n_nodes])

    def table(
        self, X: NDArray[np.float64], rows: NDArray[np.intp]
    ) -> tuple[NDArray, NDArray, list[tuple[int, ...]], list[tuple[int, ...]]]:
        """Copy out the past and the present of `rows`, with the blocks of each."""
        order, width = self.order, len(self.order)
        selection = slice(None) if order == list(range(X.shape[1])) else order
        starts = {lag: layer * width for layer, lag in enumerate((0, *self.lags))}
        end = len(starts) * width
        # Column-major, because everything downstream reads whole columns.
        table = np.empty((len(rows), end + len(self.conditions)), order="F")
        step = max(64, _SLAB // width)
        for first in range(0, len(rows), step):
            some, out = rows[first : first + step], table[first : first + step]
            for lag, start in starts.items():
                out[:, start : start + width] = X[some - lag][:, selection]
        table[:, end:] = lagged_values(X, rows, self.inputs(self.condition_blocks))
        place = {column: position for position, column in enumerate(order)}
        present = [tuple(place[c] for c in columns) for columns in self.node_columns]
        past = [
            tuple(starts[lag] - width + place[column] for lag, column in pairs)
            for pairs in map(self._pairs, range(self._n_past))
        ]
        past += [(column - width,) for column in range(end, table.shape[1])]
        return table[:, width:], table[:, :width], past, present
