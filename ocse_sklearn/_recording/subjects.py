"""Recordings of several subjects, each of whom may have several trials."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import Integers
from .columns import Table
from .containers import as_array
from .dimensions import in_our_order, is_labelled_array
from .trials import (
    Stacked,
    TrialKey,
    as_key,
    combined,
    has_labels,
    holds_trials,
    numbered_as_they_come,
    read_labels,
    stack,
)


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
    X: Any, table: Table, entries: Integers | None, parts: list[NDArray]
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


def _by_row(subjects: Any, table: Table, entries: Integers | None) -> Any:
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
