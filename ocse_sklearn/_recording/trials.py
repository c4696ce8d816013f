"""Several recordings in one X, and the labels that tell them apart."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .containers import (
    Columns,
    in_our_order,
    is_category,
    is_labelled_array,
    named_columns,
)
from .tables import as_table, column_names, is_frame, join_names

_SHORTEST_RUN = 5


class Stacked(NamedTuple):
    """X as one table, with its trials."""

    table: Any
    trials: Any  # None, a label per row, or the name of a column or an index level.
    given: Any = None  # X itself, if it held the trials apart.

    def labels(self) -> Any:
        """Return a label per row, or None."""
        if not isinstance(self.trials, str):
            return self.trials
        if (labels := _named_labels(self.table, self.trials)) is None:
            names = [*column_names(self.table), *_level_names(self.table)]
            raise ValueError(
                f"trials names {self.trials!r}, which is neither a column of X nor a "
                f"level of its index. X has {join_names(list(map(repr, names)), 10)}."
            )
        return labels

    def label_column(self) -> int | None:
        """Return the position of the column that `trials` names, if it names one."""
        if not (isinstance(self.trials, str) and is_frame(self.table)):
            return None
        names = column_names(self.table)
        return names.index(self.trials) if self.trials in names else None

    def unstack(self, rows: Any) -> Any:
        """Give something with a row for each of the table's the shape that X had."""
        if self.given is None:
            return rows
        if not isinstance(self.given, list | tuple):
            values = np.asarray(rows).reshape(in_order(self.given).shape)
            if not is_labelled_array(self.given):
                return values
            return in_order(self.given).copy(data=values).transpose(*self.given.dims)
        ends = np.cumsum(np.bincount(self.trials))
        starts = (0, *ends[:-1])
        return [
            getattr(rows, "iloc", rows)[a:b] for a, b in zip(starts, ends, strict=True)
        ]


def stack(X: Any, trials: Any, remembered: str | None = None) -> Stacked:
    """Join any trials that X holds apart.

    Without `trials`, the column or level that was `remembered` from a fit stands in.
    """
    if not _holds_trials(X):
        table = as_table(X)
        if (
            trials is None
            and remembered
            and _named_labels(table, remembered) is not None
        ):
            trials = remembered
        return Stacked(table, trials)
    if trials is not None:
        raise ValueError(
            "X holds its trials apart already, as a list or along its first axis. "
            "Leave out trials, or join the recordings into one table."
        )
    if not isinstance(X, list | tuple) and not is_labelled_array(X):
        X = np.asanyarray(X)
        table = as_table(X.reshape(X.shape[0] * X.shape[1], X.shape[2]))
        return Stacked(table, np.repeat(np.arange(len(X)), X.shape[1]), X)
    tables = []
    for number, part in enumerate(in_order(X)):
        try:
            tables.append(as_table(part))
        except ValueError as error:
            raise ValueError(f"In trial {number}: {error}") from error
    lengths = [table.shape[0] for table in tables]
    return Stacked(_join(tables), np.repeat(np.arange(len(tables)), lengths), X)


def in_order(X: Any) -> Any:
    """Return X with its trials along the first axis."""
    return in_our_order(X) if is_labelled_array(X) else X


def ignored_labels(y: Any, stacked: Stacked) -> list[str]:
    """Return a warning if `y`, which no network uses, looks like the trials."""
    if y is None or stacked.trials is not None:
        return []
    labels = np.asarray(y)
    if labels.shape not in ((stacked.table.shape[0],), (stacked.table.shape[0], 1)):
        return []
    texts = labels.ravel().astype(str)
    n_runs = 1 + np.count_nonzero(texts[1:] != texts[:-1])
    if not 2 <= n_runs <= min(len(texts) / _SHORTEST_RUN, 2 * len(set(texts.tolist()))):
        return []
    return [
        f"y is ignored, but looks like the labels of {n_runs} trials, so lags may "
        "reach across recordings. Pass them by name: fit(X, trials=labels)."
    ]


def _holds_trials(X: Any) -> bool:
    if not isinstance(X, list | tuple):
        return getattr(X, "ndim", None) == 3
    if len(X) == 0:
        return False
    if isinstance(X[0], dict) and not any(map(np.ndim, X[0].values())):
        raise ValueError("X is a list of records. Pass a frame, or a dict of columns.")
    return is_frame(first := named_columns(X[0])) or np.ndim(first) == 2


def _join(tables: list[Any]) -> Any:
    first, names = tables[0], column_names(tables[0])
    for number, table in enumerate(tables):
        own = column_names(table)
        if is_frame(table) != is_frame(first) or sorted(own) != sorted(names):
            odd = [repr(name) for name in sorted({*own} ^ {*names})]
            raise ValueError(
                f"Trials 0 and {number} of X differ in their columns: "
                f"{join_names(odd, 10)}. Give every trial the same ones, with NaN "
                "where one was not recorded."
            )
    if not is_frame(first):
        return np.concatenate(tables)
    if len(set(names)) < len(names):
        raise ValueError("More than one column of X has the same name. Rename them.")
    places = [
        dict(zip(column_names(table), range(len(names)), strict=True))
        for table in tables
    ]
    vectors, categorical = [], set()
    for name in names:
        parts = [
            (table, place[name]) for table, place in zip(tables, places, strict=True)
        ]
        values = [np.asarray(getattr(table, "iloc", table)[:, p]) for table, p in parts]
        alike = len({part.dtype.kind in "biuf" for part in values}) == 1
        vectors.append(np.concatenate(values, dtype=None if alike else object))
        if any(is_category(list(table.dtypes)[p]) for table, p in parts):
            categorical.add(name)
    indexes = [getattr(table, "index", None) for table in tables]
    index = None
    if all(hasattr(own, "append") for own in indexes):
        index = indexes[0].append(indexes[1:])  # type: ignore[union-attr]
    if not hasattr(first, "iloc"):
        return Columns(names, vectors, frozenset(categorical), index)
    # A real frame, for the sake of any transformers that it goes through.
    frame = type(first)(dict(zip(names, vectors, strict=True)), index=index)
    return frame.astype(dict.fromkeys(categorical, "category")).set_axis(
        first.columns, axis=1
    )


def _level_names(table: Any) -> list[str]:
    levels = getattr(getattr(table, "index", None), "names", ())
    return [
        *filter(None, levels),
        *(table.labels if isinstance(table, Columns) else ()),
    ]


def _named_labels(table: Any, name: str) -> NDArray | None:
    if is_frame(table) and name in (names := column_names(table)):
        return np.asarray(getattr(table, "iloc", table)[:, names.index(name)])
    if isinstance(table, Columns) and name in table.labels:
        return table.labels[name]
    if name in _level_names(table):
        return np.asarray(table.index.get_level_values(name))
    return None
