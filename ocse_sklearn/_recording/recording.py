"""X, read once into the checked object that everything else works from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import split_by
from .._columns import is_constant, standardize
from .._types import Booleans, Floats, Integers
from .columns import AnyTable, Columns, column_names, feature_attributes, name_of
from .lags import Places, require_rows, time_in_trial
from .limits import check_fits_in_memory
from .nodes import Names, Priors, lists_names, resolve_nodes, resolve_priors
from .trials import TrialKey, stack
from .values import read_values


class Reading(NamedTuple):
    """How to read X."""

    nan_policy: str
    lags: Sequence[int]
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
    same_step: bool = False  # Whether lag 0 is searched too.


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
    trial_key: TrialKey
    held_apart: bool  # Whether X was a list of trials, or had an axis for them.
    names_its_axes: bool
    subjects: Integers | None  # Each row's, if each has a level and a scale of its own.
    places: Places
    weights: Floats | None  # Of each row as a target.

    @property
    def needs_labels(self) -> bool:
        """Whether the trials would be lost without a `trials` argument."""
        return not self.held_apart and bool((self.time[1:] == 0).any())

    @cached_property
    def categorical(self) -> Booleans:
        """Which columns hold codes of categories."""
        return np.isin(np.arange(self.values.shape[1]), list(self.categories))

    @cached_property
    def node_of(self) -> Integers:
        """Each column's node, or -1."""
        nodes = np.full(self.values.shape[1], -1)
        sizes = list(map(len, self.node_columns))
        nodes[np.concatenate(self.node_columns)] = np.arange(len(sizes)).repeat(sizes)
        return nodes

    @cached_property
    def in_nodes(self) -> Booleans:
        """Which columns are neither covariates nor the labels of the trials."""
        return self.node_of >= 0

    @cached_property
    def varying(self) -> Booleans:
        """Which columns are not constant, or not so within every subject."""
        each = [slice(None)] if self.subjects is None else split_by(self.subjects)
        parts = (self.values[rows] for rows in each)
        return ~np.all(
            [is_constant(np.fmin.reduce(p), np.fmax.reduce(p)) for p in parts], axis=0
        )

    @cached_property
    def measured(self) -> Booleans:
        """Which columns are quantities in nodes, and vary."""
        return self.in_nodes & self.varying & ~self.categorical

    def take(self, rows: Integers) -> "Recording":
        """Copy out some rows. Where others were left out, a new trial starts."""
        starts = (self.time[rows] == 0) | (np.diff(rows, prepend=rows[0]) > 1)
        time = time_in_trial(np.cumsum(starts), len(rows))
        return replace(
            self,
            values=self.values[rows],
            time=time,
            index=None,
            subjects=None if self.subjects is None else self.subjects[rows],
            places=Places(*(each[rows] for each in self.places)),
            weights=None if self.weights is None else self.weights[rows],
        )

    def standardized_by_subject(self, most_symbols: float) -> "Recording":
        """Take out any subjects' levels and scales, but for columns of symbols."""
        if self.subjects is None:
            return self
        columns = [
            place
            for place, column in enumerate(self.values.T)
            if place not in self.categories
            and not (
                most_symbols
                and len(np.unique(column[~np.isnan(column)])) <= most_symbols
            )
        ]
        values = self.values.copy()
        for rows in split_by(self.subjects):
            standardize(own := np.asfortranarray(values[rows][:, columns]))
            values[rows[:, None], columns] = own
        return replace(self, values=values)


def read_recording(X: Any, trials: Any, reading: Reading) -> Recording:
    """Check X and its trials, and resolve every name. The cheap checks come first."""
    stacked = stack(X, trials)
    table, time, label_columns = stacked.table, stacked.time, stacked.label_columns
    if reading.known_categories is None:
        require_rows(time, reading.lags[-1])
    (n_rows, n_columns), n_lags = table.shape, len(reading.lags) + reading.same_step
    grouped = None if reading.nodes is None else _name(table, reading, label_columns)
    if reading.working_bytes is not None:
        # A transposed array can have too many columns even to name them.
        n_nodes = len(grouped[2]) if grouped else n_columns
        working = reading.working_bytes(n_rows, n_lags * n_columns)
        check_fits_in_memory(table.shape, n_nodes, n_lags, working)
    features = feature_attributes(table)
    columns, nodes, node_columns, covariates = grouped or _name(
        table, reading, label_columns
    )
    values, categories = read_values(
        table,
        columns.names,
        reading.nan_policy,
        reading.takes_categories,
        covariates,
        reading.known_categories,
        label_columns,
        reading.keeps_numbers,
    )
    priors = resolve_priors(
        nodes, reading.targets, reading.forbidden, reading.required, reading.sources
    )
    return Recording(
        values,
        columns,
        categories,
        time,
        stacked.row_index,
        features,
        nodes,
        node_columns,
        covariates,
        priors,
        stacked.key,
        stacked.given is not None,
        stacked.names_its_axes,
        stacked.subjects,
        Places.of(time),
        stacked.weights,
    )


def _name(
    table: AnyTable, reading: Reading, label_columns: list[int]
) -> tuple[Names, Names, list[list[int]], list[int]]:
    names, groups = column_names(table), reading.nodes
    if lists_names(groups):
        if (is_frame := isinstance(table, Columns)) or len(groups) != len(names):
            raise ValueError(
                f"nodes lists {len(groups)} name(s), which takes an array of as many "
                "columns that have none yet; X is "
                f"{'a frame' if is_frame else 'an array'} of {len(names)}. To "
                "choose nodes, select columns of X, or set targets and sources."
            )
        names, groups = list(map(name_of, groups)), None
    columns = Names(names, "column")
    keys = () if reading.covariates is None else reading.covariates
    covariates = columns.many("covariates", keys)
    others = [*covariates, *label_columns]
    return columns, *resolve_nodes(groups, columns, others), covariates
