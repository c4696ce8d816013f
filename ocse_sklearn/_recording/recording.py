"""X, read once into the checked object that everything else works from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._columns import is_constant
from .._types import Booleans, Floats, Integers
from .lags import require_rows, time_in_trial
from .limits import check_fits_in_memory
from .nodes import Names, Priors, lists_names, resolve_nodes, resolve_priors
from .tables import column_names, feature_attributes, is_frame, read_values
from .trials import Stacked, stack


class Reading(NamedTuple):
    """How to read X."""

    nan_policy: str
    lags: tuple[int, ...]
    takes_categories: bool = False
    nodes: Any = None
    targets: Any = None
    forbidden: Any = None
    required: Any = None
    sources: Any = None
    covariates: Any = None
    # The estimator's memory for a lagged table's shape; None if nothing is searched.
    working_bytes: Callable[[int, int], int] | None = None
    # The labels of categorical columns in the training data; None if X is that data.
    known_categories: dict[int, NDArray] | None = None
    keeps_numbers: bool = False  # Whether the sizes of numeric categories matter.


@dataclass(frozen=True)
class Recording:
    """A checked series. `values` may be the caller's own array: never write to it."""

    values: Floats
    columns: Names
    categories: dict[int, NDArray]  # Column -> the labels that its codes stand for.
    time: Integers  # For each row, the rows before it in its trial.
    index: Any  # A frame's index, or None. It can raise warnings, and nothing else.
    features: dict[str, Any]  # scikit-learn's attributes about the columns.
    nodes: Names
    node_columns: list[list[int]]
    covariates: list[int]
    priors: Priors
    trial_key: str | None  # The column or index level that labels the trials.
    needs_labels: bool  # Whether its trials would be lost without a `trials` argument.

    @cached_property
    def categorical(self) -> Booleans:
        """Which columns hold codes of categories."""
        return np.isin(np.arange(self.values.shape[1]), list(self.categories))

    @cached_property
    def in_nodes(self) -> Booleans:
        """Which columns are neither covariates nor the labels of the trials."""
        return np.isin(
            np.arange(self.values.shape[1]), np.concatenate(self.node_columns)
        )

    @cached_property
    def varying(self) -> Booleans:
        """Which columns are not constant."""
        return ~is_constant(np.fmin.reduce(self.values), np.fmax.reduce(self.values))

    def take(self, rows: Integers) -> "Recording":
        """Copy out some rows. Where others were left out, a new trial starts."""
        starts = (self.time[rows] == 0) | (np.diff(rows, prepend=rows[0]) > 1)
        time = time_in_trial(np.cumsum(starts), len(rows))
        return replace(self, values=self.values[rows], time=time, index=None)


def read_recording(X: Any, trials: Any, reading: Reading) -> Recording:
    """Check X and its trials, and resolve every name. The cheap checks come first."""
    stacked = X if isinstance(X, Stacked) else stack(X, trials)
    table, label_column = stacked.table, stacked.label_column()
    (n_rows, n_columns), n_lags = table.shape, len(reading.lags)
    time = time_in_trial(stacked.labels(), n_rows)
    if reading.known_categories is None:
        require_rows(time, reading.lags[-1])
    grouped = None if reading.nodes is None else _name(table, reading, label_column)
    if reading.working_bytes is not None:
        # A transposed array can have too many columns even to name them.
        n_nodes = len(grouped[2]) if grouped else n_columns
        working = reading.working_bytes(n_rows, n_lags * n_columns)
        check_fits_in_memory(table.shape, n_nodes, n_lags, working)
    features = feature_attributes(table)
    columns, nodes, node_columns, covariates = grouped or _name(
        table, reading, label_column
    )
    values, categories = read_values(
        table,
        columns.names,
        reading.nan_policy,
        reading.takes_categories,
        covariates,
        reading.known_categories,
        label_column,
        reading.keeps_numbers,
    )
    priors = resolve_priors(
        nodes, reading.targets, reading.forbidden, reading.required, reading.sources
    )
    index = getattr(table, "index", None)
    return Recording(
        values,
        columns,
        categories,
        time,
        index,
        features,
        nodes,
        node_columns,
        covariates,
        priors,
        stacked.trials if isinstance(stacked.trials, str) else None,
        stacked.given is None and bool((time[1:] == 0).any()),
    )


def _name(
    table: Any, reading: Reading, label_column: int | None
) -> tuple[Names, Names, list[list[int]], list[int]]:
    names, groups = column_names(table), reading.nodes
    if lists_names(groups):
        if is_frame(table) or len(groups) != len(names):
            raise ValueError(
                f"nodes lists {len(groups)} name(s), which takes an array of as many "
                "columns that have none yet; X is "
                f"{'a frame' if is_frame(table) else 'an array'} of {len(names)}. To "
                "choose nodes, select columns of X, or set targets and sources."
            )
        names, groups = list(map(str, groups)), None
    columns = Names(names, "column")
    keys = () if reading.covariates is None else reading.covariates
    covariates = columns.many("covariates", keys)
    others = covariates if label_column is None else [*covariates, label_column]
    return columns, *resolve_nodes(groups, columns, others), covariates
