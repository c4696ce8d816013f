"""Several recordings in one X, and the labels that tell trials and subjects apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Integers
from .columns import (
    AnyTable,
    Columns,
    column_names,
    concatenate,
    has_text_names,
    is_missing,
    join_names,
    name_of,
)
from .containers import (
    as_array,
    as_frame,
    as_table,
    in_our_order,
    is_labelled_array,
    named_columns,
    names_its_time,
)
from .lags import time_in_trial

TrialKey = str | list[str] | None  # The columns or index levels that label the trials.


@dataclass(frozen=True)
class Runs:
    """A value of `trials` for rows whose labels no longer tell the trials apart."""

    key: TrialKey
    numbers: Integers


class Stacked(NamedTuple):
    """X as one table, with its trials."""

    table: AnyTable
    labels: NDArray | None  # One per row.
    key: TrialKey = None
    given: Any = None  # X itself, if it held the trials apart.
    subjects: Integers | None = None  # Each row's, counted from 0.
    first_index: Any = None  # That of X before any transformers, which may drop it.
    weights: Floats | None = None  # Of each row as a target.

    @property
    def time(self) -> Integers:
        """For each row, the rows before it in its trial."""
        return time_in_trial(self.labels, len(self.table))

    @property
    def label_columns(self) -> list[int]:
        """The positions of the columns that `trials` names."""
        names = column_names(self.table) if self.key else []
        return [names.index(name) for name in _listed(self.key) if name in names]

    @property
    def names_its_axes(self) -> bool:
        """Whether the names in several recordings leave no doubt about their axes."""
        if is_labelled_array(self.given):
            return names_its_time(self.given)
        return self.given is not None and has_text_names(self.table)

    def joined(self) -> tuple[Any, Any]:
        """Return one X, in a form that other transformers know, and its `trials`."""
        return as_frame(self.table), self._trials

    def with_table(self, X: Any) -> "Stacked":
        """Read what some transformers have made of the `joined` X."""
        made = stack(X, self._trials)._replace(given=self.given, subjects=self.subjects)
        has_rows = len(made.table) == len(self.table)
        made = made._replace(first_index=self.row_index if has_rows else None)
        return made.weighted(self.weights)

    def weighted(self, sample_weight: Any) -> "Stacked":
        """Check a weight for each row, which may be held apart as the trials are."""
        if sample_weight is None:
            return self
        if self.given is not None and np.ndim(sample_weight[0]) == 1:
            sample_weight = np.concatenate(sample_weight)
        weights = np.asarray(as_array(sample_weight), dtype=np.float64)
        if weights.shape != (len(self.table),):
            raise ValueError(
                "sample_weight needs one weight per row of X, shape "
                f"({len(self.table)},); got shape {weights.shape}."
            )
        if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
            raise ValueError(
                "sample_weight must hold finite weights that are not negative, and not "
                "all zero. Give a row that is to be left out the weight 0."
            )
        return self._replace(weights=weights / weights.max())

    @property
    def row_index(self) -> Any:
        """The index that the user gave the rows, or None."""
        own = getattr(self.table, "index", None)
        return own if self.first_index is None else self.first_index

    @property
    def _trials(self) -> Any:
        # The key may tell only a part.
        if self.key and not (self.subjects is None and self.given is None):
            return Runs(self.key, np.cumsum(self.time == 0))
        return self.key or self.labels

    def unstack(self, rows: Any) -> Any:
        """Give something with a row for each of the table's the shape that X had."""
        if self.given is None:
            return rows
        is_frame = nw.dependencies.is_into_dataframe(rows)
        if isinstance(self.given, list | tuple) or is_frame:
            edges = [*np.flatnonzero(self.time == 0).tolist(), len(rows)]
            return [
                getattr(rows, "iloc", rows)[start:stop]
                for start, stop in pairwise(edges)
            ]
        ordered = in_our_order(self.given)
        values = np.asarray(rows).reshape(*ordered.shape[:2], -1)
        if not is_labelled_array(self.given) or values.shape != ordered.shape:
            return values
        return ordered.copy(data=values).transpose(*self.given.dims)


def stack(X: Any, trials: Any, remembered: TrialKey = None) -> Stacked:
    """Join any trials that X holds apart, or else read their labels.

    Without `trials`, the columns or levels that were `remembered` from a fit stand in.
    """
    if isinstance(X, Stacked):
        return X
    if not holds_trials(X):
        table = as_table(X)
        if trials is None and has_labels(table, remembered):
            trials = remembered
        return _with_labels(table, trials)
    if trials is not None:
        raise ValueError(
            "X holds its trials apart already, as a list or along its first axis. "
            "Leave out trials, or join the recordings into one table."
        )
    if not isinstance(X, list | tuple) and not is_labelled_array(X):
        X = np.asanyarray(X)
        table = as_table(X.reshape(X.shape[0] * X.shape[1], X.shape[2]))
        return Stacked(table, np.repeat(np.arange(len(X)), X.shape[1]), given=X)
    tables = []
    for number, part in enumerate(in_our_order(X)):
        try:
            tables.append(as_table(part))
        except ValueError as error:
            raise ValueError(f"In trial {number}: {error}") from error
    labels = np.repeat(np.arange(len(tables)), list(map(len, tables)))
    key = remembered if has_labels(tables[0], remembered) else None
    return Stacked(concatenate(tables), labels, key, X)


def numbered_as_they_come(labels: Iterable[Any]) -> Integers:
    """Code labels from 0, in the order in which they first appear."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels])


def holds_trials(X: Any) -> bool:
    """Tell whether X is several recordings, in a list or along an axis."""
    if not isinstance(X, list | tuple):
        return getattr(X, "ndim", None) == 3
    if len(X) == 0:
        return False
    if isinstance(X[0], dict) and not any(map(np.ndim, X[0].values())):
        raise ValueError("X is a list of records. Pass a frame, or a dict of columns.")
    return isinstance(first := named_columns(X[0]), Columns) or np.ndim(first) == 2


def _with_labels(table: AnyTable, trials: Any) -> Stacked:
    if trials is None:
        return Stacked(table, None)
    if isinstance(trials, Runs):
        return _with_labels(table, trials.key)._replace(labels=trials.numbers)
    vectors, names = read_labels(table, trials, "trials")
    return Stacked(table, combined(vectors), as_key(names))


def read_labels(
    table: AnyTable, given: Any, parameter: str
) -> tuple[list[NDArray], list[str]]:
    """Return vectors with a label per row, and their names if they were named."""
    if names := _names_in(given, table):
        vectors = [_named_labels(table, name, parameter) for name in names]
    else:
        is_table = nw.dependencies.is_into_dataframe(given)
        labels = np.asarray(as_table(given)) if is_table else as_array(given)
        if labels.ndim > 2 or labels.shape[:1] != (len(table),) or not labels.size:
            raise ValueError(
                f"{parameter} needs one label per row of X, shape ({len(table)},), or "
                f"the names of columns that hold them; got shape {labels.shape}. For "
                "recordings of equal length use np.repeat(np.arange(n_trials), length)."
            )
        vectors = list(labels.reshape(len(table), -1).T)
    for vector in vectors:
        if (missing := is_missing(vector)).any():
            raise ValueError(
                f"{parameter} has a missing label, first in row {missing.argmax()}. "
                "Label every row."
            )
    return vectors, names


def has_labels(table: AnyTable, key: TrialKey) -> bool:
    """Tell whether the table has the columns or levels that a key names."""
    return bool(key) and {*_listed(key)} <= {*_label_names(table)}


def as_key(names: list[str]) -> TrialKey:
    """Return one name as itself, and none as None."""
    return names[0] if len(names) == 1 else names or None


def _names_in(trials: Any, table: AnyTable) -> list[str]:
    """Return the names that `trials` gives, or none if it gives labels."""
    if not hasattr(trials, "__len__") or isinstance(trials, str):
        return [name_of(trials)]
    if len(trials) == len(table) or nw.dependencies.is_into_dataframe(trials):
        return []
    known, names = _label_names(table), list(map(name_of, trials))
    if isinstance(trials, tuple) and name_of(trials) in known:
        return [name_of(trials)]
    # Labels that are one too few must not pass for names.
    like_names = any(isinstance(t, str) or name_of(t) in known for t in trials)
    return names if like_names and len(set(names)) == len(names) else []


def combined(vectors: Sequence[NDArray]) -> NDArray:
    """Return a label for each combination of labels."""
    if len(vectors) == 1:
        return vectors[0]
    return numbered_as_they_come(zip(*(v.tolist() for v in vectors), strict=True))


def _listed(key: TrialKey) -> list[str]:
    return [key] if isinstance(key, str) else key or []


def _label_names(table: AnyTable) -> list[str]:
    """List the columns, coordinates and index levels that could label trials."""
    if not isinstance(table, Columns):
        return []
    levels = getattr(table.index, "names", ())
    named = [name_of(level) for level in levels if level is not None]
    return list(dict.fromkeys([*column_names(table), *table.coordinates, *named]))


def _named_labels(table: Any, name: str, parameter: str) -> NDArray:
    if name not in (known := _label_names(table)):
        listed = join_names(list(map(repr, known)), 10) or "no names"
        raise ValueError(
            f"{parameter} names {name!r}, which is neither a column of X nor a level "
            f"of its index. X has {listed}."
        )
    if name in (names := column_names(table)):
        return table[:, names.index(name)]
    if name in table.coordinates:
        return table.coordinates[name]
    level = list(map(name_of, table.index.names)).index(name)
    return np.asarray(table.index.get_level_values(level))


class Subjects(NamedTuple):
    """X as one table, with who is in it."""

    stacked: Stacked
    names: NDArray  # In the order in which they first appear.
    keys: tuple[TrialKey, TrialKey]  # What `trials` and `subjects` have named.


def stack_subjects(
    X: Any,
    trials: Any,
    subjects: Any,
    remembered: tuple[TrialKey, TrialKey] = (None, None),
) -> Subjects:
    """Join the recordings, and find each row's subject.

    Without `subjects`, that is the entry of X that holds the row, or else its trial.
    """
    stacked, entries = _join(X)
    table = stacked.table
    trials, subjects = (
        key if given is None and has_labels(table, key) else given
        for given, key in zip((trials, subjects), remembered, strict=True)
    )
    parts, trial_names = (
        ([], []) if trials is None else read_labels(table, trials, "trials")
    )
    if subjects is None:
        owners, names = [_implied(X, table, entries, parts)], list[str]()
    else:
        owners, names = read_labels(
            table, _by_row(subjects, table, entries), "subjects"
        )
    numbers = numbered_as_they_come(combined(owners).tolist())
    held = [] if stacked.labels is None else [stacked.labels]
    stacked = stacked._replace(
        labels=combined([numbers, *held, *parts]),
        key=as_key([*dict.fromkeys(names + trial_names)]),
        subjects=numbers,
    )
    firsts = np.unique(numbers, return_index=True)[1]
    own = [owner[firsts] for owner in owners]
    if len(own) > 1:
        own = [np.fromiter(zip(*(o.tolist() for o in own), strict=True), object)]
    return Subjects(stacked, own[0], (as_key(trial_names), as_key(names)))


def _join(X: Any) -> tuple[Stacked, Integers | None]:
    """Stack all recordings, and give each row's entry of X if it has entries."""
    is_nested = getattr(X, "ndim", None) == 4 or (
        isinstance(X, list | tuple) and any(map(holds_trials, X))
    )
    if not is_nested:
        return (stacked := stack(X, None)), stacked.labels
    entries = [
        list(in_our_order(entry)) if holds_trials(entry) else [entry]
        for entry in in_our_order(X)
    ]
    stacked = stack([trial for entry in entries for trial in entry], None)
    of_trials = np.arange(len(entries)).repeat(list(map(len, entries)))
    return stacked, of_trials[stacked.labels]


def _implied(
    X: Any, table: AnyTable, entries: Integers | None, parts: list[NDArray]
) -> NDArray:
    """Label the subjects by the entries of X, or by the first labels of the trials."""
    if entries is not None:
        if is_labelled_array(X := in_our_order(X)):
            return X[X.dims[0]].values[entries]
        return entries
    if not parts:
        return np.zeros(len(table), dtype=np.intp)
    first = parts[0]
    if parts[1:] and (first[1:] != first[:-1]).sum() >= len({*first.tolist()}):
        raise ValueError(
            "trials has several labels for each row, and the rows are not grouped by "
            "the first. Say which of them tells the subjects apart, as with "
            'subjects="id".'
        )
    return first


def _by_row(subjects: Any, table: AnyTable, entries: Integers | None) -> Any:
    """Spread labels that were given for the entries of X over their rows."""
    if entries is None or np.ndim(subjects) == 0:
        return subjects
    labels, n_entries = as_array(subjects), entries[-1] + 1
    if len(labels) == len(table) or has_labels(table, list(map(str, labels))):
        return subjects
    if len(labels) != n_entries:
        raise ValueError(
            f"subjects needs a label for each of the {n_entries} recordings in X, or "
            f"the name of a column that holds them; got {len(labels)} labels."
        )
    return labels[entries]
