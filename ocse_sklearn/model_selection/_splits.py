"""Split a recording into folds whose rows stay consecutive."""

from contextlib import suppress
from inspect import signature
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import (
    BaseCrossValidator,
    GroupKFold,
    TimeSeriesSplit,
    check_cv,
)

from .._arguments import check_integer
from .._recording import Stacked, numbered_as_they_come
from .._types import Integers

_FEWEST_IN_A_FOLD = 10
Split = tuple[Integers, Integers]


def make_splits(cv: Any, stacked: Stacked) -> list[Split]:
    """Return the rows of each split. Unless `cv` is a number, it has the last word.

    A number splits by trial if there are enough of like length, and else forward in
    time.
    """
    time, labels = stacked.time, stacked.labels
    rows, groups = np.arange(len(time)), None if labels is None else _sortable(labels)
    if not isinstance(cv, Integral | None):
        splitter = check_cv(cv)
        if stacked.given is not None:
            return _of_trials(splitter, stacked, groups)
        return _checked(
            _indices(splitter, stacked.joined()[0], len(rows), groups), time
        )
    n_splits = 5 if cv is None else check_integer("cv", cv, 2)
    if groups is not None:
        sizes = np.unique(groups, return_counts=True)[1]
        if len(sizes) >= 3 and 2 * sizes.max() <= len(time):
            return list(
                GroupKFold(min(n_splits, len(sizes))).split(rows, groups=groups)
            )
    if len(time) < _FEWEST_IN_A_FOLD:
        raise ValueError(
            f"n_samples={len(time)} is too few to cross-validate. Pass at least "
            f"{_FEWEST_IN_A_FOLD} rows (a row is a time step)."
        )
    n_splits = int(np.clip(len(time) // _FEWEST_IN_A_FOLD - 1, 2, n_splits))
    return list(TimeSeriesSplit(n_splits).split(rows))


def _sortable(labels: Any) -> NDArray:
    """Return the labels, or codes for them if a splitter could not sort them."""
    try:
        np.unique(labels := np.ravel(labels))
    except TypeError:
        return numbered_as_they_come(labels)
    return labels


def _of_trials(splitter: Any, stacked: Stacked, groups: NDArray | None) -> list[Split]:
    """Split the trials of a list, as `GridSearchCV` does, unless it must mean rows."""
    time = stacked.time
    trials = np.split(np.arange(len(time)), np.flatnonzero(time == 0)[1:])

    def rows(chosen: Integers) -> Integers:
        return np.concatenate([time[:0], *(trials[number] for number in chosen)])

    try:
        splits = _indices(splitter, stacked.given, len(trials), np.arange(len(trials)))
    except (IndexError, ValueError) as error:
        splits = _checked(
            _indices(splitter, stacked.joined()[0], len(time), groups), time
        )
        if 2 * len(np.unique(np.concatenate([*chain(*splits)]))) < len(time):
            raise ValueError(
                f"X holds {len(trials)} trials, so cv must index those, from 0 to "
                f"{len(trials) - 1}. It does not: {error}"
            ) from error
        return splits
    return _checked([(rows(train), rows(test)) for train, test in splits], time)


def _indices(splitter: Any, X: Any, size: int, groups: NDArray | None) -> list[Split]:
    items, split = np.arange(size), splitter.split
    if type(splitter).__module__.startswith("sklearn."):
        X = items  # They read only its length, which not every container tells.
    # Those of scikit-learn that have no use for groups warn of them.
    method = getattr(type(splitter), "split", BaseCrossValidator.split)
    if method is not BaseCrossValidator.split and method.__module__.startswith(
        "sklearn."
    ):
        routing = splitter.get_metadata_routing()
        groups = groups if routing.consumes("split", ["groups"]) else None
    wanted = signature(split).parameters
    more: dict[str, Any] = {name: None for name in ("y", "groups") if name in wanted}
    more |= {} if groups is None else {"groups": groups}
    with suppress(AttributeError, TypeError):  # A user's splitter need not count.
        check_integer("cv (in splits)", int(splitter.get_n_splits(X, **more)), 0)
    return [(items[train], items[test]) for train, test in split(X, **more)]


def _checked(splits: list[Split], time: Integers) -> list[Split]:
    if not splits:
        raise ValueError("cv gives no split. Pass a number of folds, or a splitter.")
    for rows in chain.from_iterable(splits):
        if (
            np.count_nonzero((np.diff(rows) != 1) & (time[rows[1:]] > 0))
            > 2 + len(rows) / 10
        ):
            raise ValueError(
                "cv shuffles or thins the rows, which must stay consecutive. Pass a "
                "number of folds, TimeSeriesSplit or GroupKFold."
            )
    return splits
