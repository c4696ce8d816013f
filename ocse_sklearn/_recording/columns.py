"""The one table into which named columns are read, and the check of their names."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._types import Booleans

_MOST_LISTED = 5


@dataclass(frozen=True)
class Columns:
    """Labelled vectors of one length, which can be indexed like a 2-D array."""

    columns: list[Any]
    vectors: Sequence[NDArray] | NDArray
    categorical: frozenset[int] = frozenset()
    index: Any = None  # A pandas index, if the container had one.
    coordinates: Mapping[str, NDArray] = field(default_factory=dict)  # Along the rows.
    library: str | None = None  # That of the frame or frames behind it.
    frame: Any = None  # The frame itself, as long as it holds the same data.

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.vectors[0]) if self.columns else 0, len(self.columns)

    @property
    def dtypes(self) -> list[Any]:
        """Each column's type."""
        vectors = enumerate(self.vectors)
        return ["category" if n in self.categorical else v.dtype for n, v in vectors]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray:
        dtype = dtype or _common_type(self.vectors)
        return (np.array if copy else np.asarray)(self.vectors, dtype=dtype).T

    def __getitem__(self, key: Any) -> Any:
        rows, chosen = key if isinstance(key, tuple) else (key, ...)
        if isinstance(chosen, int | np.integer):
            return self.vectors[int(chosen)][rows]
        places = np.arange(len(self.columns))[chosen].tolist()
        return Columns(
            [self.columns[place] for place in places],
            [self.vectors[place][rows] for place in places],
            frozenset(n for n, old in enumerate(places) if old in self.categorical),
            None if self.index is None else self.index[rows],
            {name: values[rows] for name, values in self.coordinates.items()},
            self.library,
        )

    def with_vectors(self, new: Mapping[int, NDArray]) -> "Columns":
        """Return a copy with these vectors in place of some columns."""
        vectors = [new.get(place, old) for place, old in enumerate(self.vectors)]
        categorical = self.categorical.difference(new)
        return replace(self, vectors=vectors, categorical=categorical, frame=None)


AnyTable = Columns | NDArray


def name_of(label: Any) -> str:
    """Return the text by which a label of any type is known."""
    if isinstance(label, tuple):
        return str(tuple(p.item() if isinstance(p, np.generic) else p for p in label))
    return str(label)


def column_names(table: AnyTable) -> list[str]:
    """Return the labels as text, and "x0", "x1" and so on for an array."""
    if isinstance(table, Columns):
        return list(map(name_of, table.columns))
    return [f"x{column}" for column in range(table.shape[1])]


def join_names(items: Sequence[str], most: int = 100) -> str:
    """List things for a message, up to a length that can still be read."""
    more = len(items) - most
    return ", ".join(items[:most]) + (f" and {more} more" if more > 0 else "")


def is_missing(values: NDArray) -> Booleans:
    """Find NaN, NaT, None and pandas' NA in a vector of any type."""
    if values.dtype != object:
        return values != values
    return np.array([_is_missing(value) for value in values], dtype=bool)


def holds_numbers(vector: NDArray) -> bool:
    """Tell whether all that is not missing is a number, and not a flag."""
    if vector.dtype != object:
        return vector.dtype.kind in "iuf"
    kinds = set(map(type, vector[~is_missing(vector)]))
    return bool not in kinds and all(issubclass(k, Real | Decimal) for k in kinds)


def concatenate(tables: Sequence[Any]) -> AnyTable:
    """Put tables one below the other, with their columns matched by name."""
    first, names = tables[0], column_names(tables[0])
    places = []
    for number, table in enumerate(tables):
        own = {name: place for place, name in enumerate(column_names(table))}
        if len(own) < table.shape[1]:
            raise ValueError("More than one column of X is named alike. Rename them.")
        odd = sorted(map(repr, own.keys() ^ names))
        if odd or isinstance(table, Columns) != isinstance(first, Columns):
            raise ValueError(
                f"Trials 0 and {number} of X differ in their columns: "
                f"{join_names(odd, 10)}. Give every trial the same ones, with NaN "
                "where one was not recorded."
                + " If the rows are channels, pass [trial.T for trial in X]."
                * (len(table) == len(first) < table.shape[1])
            )
        places.append([own[name] for name in names])
    if not isinstance(first, Columns):
        return np.concatenate(tables)
    pairs = list(zip(tables, places, strict=True))
    parts = zip(*([t.vectors[p] for p in own] for t, own in pairs), strict=True)
    indexes = [table.index for table in tables]
    return Columns(
        first.columns,
        [np.concatenate(part, dtype=_common_type(part)) for part in parts],
        frozenset(own.index(p) for table, own in pairs for p in table.categorical),
        None if any(i is None for i in indexes) else indexes[0].append(indexes[1:]),
        library=first.library,
    )


def _common_type(vectors: Iterable[NDArray]) -> Any:
    """Return None where NumPy can promote the types without changing a value."""
    kinds = {vector.dtype.kind for vector in vectors}
    return None if len(kinds) == 1 or kinds <= set("biuf") else object


def _is_missing(value: object) -> bool:
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, float | np.generic) and bool(value != value)


def feature_attributes(table: AnyTable) -> dict[str, Any]:
    """Return `n_features_in_` and any `feature_names_in_`, without setting them yet.

    Those names must be text, so `_names_in` also keeps numbers and tuples, as text.
    """
    names = column_names(table) if isinstance(table, Columns) else None
    found: dict[str, Any] = {"n_features_in_": table.shape[1], "_names_in": names}
    if has_text_names(table):
        found["feature_names_in_"] = np.array(names, dtype=object)
    return found


def check_features(estimator: BaseEstimator, table: AnyTable) -> None:
    """Refuse columns other than those that the estimator was fitted on."""
    fitted, had_text = estimator._names_in, hasattr(estimator, "feature_names_in_")
    if fitted and isinstance(table, Columns):
        if (names := column_names(table)) == fitted:
            return
        # The numbers that pandas gives to the columns of an array are no names.
        unnamed = _are_positions(fitted, had_text) or _are_positions(
            names, has_text_names(table)
        )
        if not unnamed or sorted(names) == sorted(fitted):
            raise ValueError(_mismatch(names, fitted))
    if has_text_names(table) and not had_text:
        message = (
            f"X has feature names, but {type(estimator).__name__} was fitted without "
            "feature names"
        )
        warnings.warn(message, stacklevel=3)
    validate_data(estimator, table, reset=False, skip_check_array=True)


def has_text_names(table: AnyTable) -> bool:
    """Tell whether scikit-learn would take the labels for names."""
    return isinstance(table, Columns) and all(isinstance(n, str) for n in table.columns)


def _are_positions(names: list[str], are_text: bool) -> bool:
    return not are_text and names == list(map(str, range(len(names))))


def _mismatch(names: list[str], fitted: list[str]) -> str:
    """Say it in the words that scikit-learn's checks expect."""
    lines = []
    for heading, odd in (
        ("unseen at fit time", sorted({*names} - {*fitted})),
        ("seen at fit time, yet now missing", sorted({*fitted} - {*names})),
    ):
        listed = odd[:_MOST_LISTED] + ["..."] * (len(odd) > _MOST_LISTED)
        lines += [f"Feature names {heading}:"] * bool(odd) + [f"- {n}" for n in listed]
    lines = lines or ["Feature names must be in the same order as they were in fit."]
    first = "The feature names should match those that were passed during fit."
    return "\n".join([first, *lines, "Select the columns of the fit, in their order."])
