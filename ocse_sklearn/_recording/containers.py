"""One frame for every holder of named columns that is not a data frame itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

_TIME_DIMENSIONS = ("time", "times", "t", "date", "datetime", "sample", "step")
_TRIAL_DIMENSIONS = ("trial", "trials", "epoch", "epochs", "subject", "run")


@dataclass(frozen=True)
class Columns:
    """Named vectors of one length, with as much of a frame's interface as we use."""

    columns: list[str]
    vectors: list[NDArray]
    categorical: frozenset[str] = frozenset()
    index: Any = None  # A pandas index, if the source had one.
    labels: Mapping[str, NDArray] = field(default_factory=dict)  # Further row labels.

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.vectors[0]) if self.vectors else 0, len(self.vectors)

    @property
    def dtypes(self) -> list[Any]:
        """Each column's type."""
        pairs = zip(self.columns, self.vectors, strict=True)
        return ["category" if n in self.categorical else v.dtype for n, v in pairs]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray:
        return np.array(self.vectors, dtype=dtype).T

    def __getitem__(self, key: Any) -> Any:
        rows, chosen = key if isinstance(key, tuple) else (key, ...)
        if isinstance(chosen, int | np.integer):
            return self.vectors[chosen][rows]
        places = np.arange(len(self.columns))[chosen]
        return Columns(
            [self.columns[place] for place in places],
            [self.vectors[place][rows] for place in places],
            self.categorical,
            None if self.index is None else self.index[rows],
            {name: values[rows] for name, values in self.labels.items()},
        )

    def with_vectors(self, new: Mapping[int, NDArray]) -> "Columns":
        """Return a copy with these vectors in place of some columns."""
        vectors = [new.get(place, old) for place, old in enumerate(self.vectors)]
        changed = {self.columns[place] for place in new}
        return replace(self, vectors=vectors, categorical=self.categorical - changed)


def is_category(dtype: Any) -> bool:
    """Tell whether a column's type, in any library, is categorical."""
    return str(dtype).lower().startswith(("categor", "enum", "dictionary"))


def named_columns(X: Any) -> Any:
    """Make a frame of a series, a dict, an Arrow table or a labelled array."""
    if hasattr(X, "column_names") and hasattr(X, "schema"):
        return from_vectors(list(X.column_names), X.columns)
    if is_labelled_array(X):
        return _from_labelled_array(X)
    if isinstance(X, Mapping) and not hasattr(X, "toarray"):
        return from_vectors(list(map(str, X)), list(X.values()))
    if isinstance(X, np.ndarray) and X.dtype.names:
        return from_vectors(list(X.dtype.names), [X[name] for name in X.dtype.names])
    if hasattr(X, "to_frame") and len(X.shape) == 1:
        return X.to_frame()
    return X


def from_vectors(names: list[str], vectors: Sequence[Any]) -> Columns:
    """Check that the vectors line up, and take their values."""
    values = list(map(_values, vectors))
    for name, vector in zip(names, values, strict=True):
        if vector.ndim != 1 or len(vector) != len(values[0]):
            raise ValueError(
                f"Each column of X must be a vector, all of one length. {name!r} has "
                f"shape {vector.shape}, and {names[0]!r} has {values[0].shape}. For "
                "several recordings, pass a list with a table for each."
            )
    indexes = {
        name: vector.index
        for name, vector in zip(names, vectors, strict=True)
        if hasattr(getattr(vector, "index", None), "equals")
    }
    index = next(iter(indexes.values()), None)
    if unlike := [name for name, other in indexes.items() if not other.equals(index)]:
        raise ValueError(
            f"Columns {next(iter(indexes))!r} and {unlike[0]!r} of X have different "
            "indexes, so their rows may not line up. Pass pandas.DataFrame(X)."
        )
    kinds = (getattr(v, "dtype", getattr(v, "type", "")) for v in vectors)
    categorical = (n for n, kind in zip(names, kinds, strict=True) if is_category(kind))
    return Columns(names, values, frozenset(categorical), index)


def is_labelled_array(X: Any) -> bool:
    """Tell whether X is an xarray `DataArray`."""
    return hasattr(X, "dims") and hasattr(X, "coords") and hasattr(X, "ndim")


def in_our_order(X: Any) -> Any:
    """Transpose a `DataArray` to (trials, time, channels), as far as its names tell."""
    dims = list(X.dims)
    for names, place in (
        (_TRIAL_DIMENSIONS, len(dims) - 3),
        (_TIME_DIMENSIONS, len(dims) - 2),
    ):
        found = [dim for dim in dims if str(dim).lower() in names]
        if len(found) == 1 and place >= 0:
            other = dims.index(found[0])
            dims[other], dims[place] = dims[place], dims[other]
    return X.transpose(*dims)


def _from_labelled_array(X: Any) -> Any:
    if X.ndim == 1:
        X = X.expand_dims({"channel": [str(X.name or "x0")]}, axis=1)
    if X.ndim != 2:
        return X.values
    X = in_our_order(X)
    time, channel = X.dims
    names = [f"x{column}" for column in range(X.shape[1])]
    if channel in X.coords:
        names = list(map(str, X[channel].values))
    labels = {str(n): c.values for n, c in X.coords.items() if c.dims == (time,)}
    return Columns(names, list(X.values.T), index=X.indexes.get(time), labels=labels)


def _values(vector: Any) -> NDArray:
    if hasattr(vector, "to_pylist") and is_category(vector.type):
        return np.array(vector.to_pylist(), dtype=object)
    if np.ma.isMA(vector):
        return np.ma.filled(
            vector.astype(float if vector.dtype.kind in "biuf" else object), np.nan
        )
    values = np.asarray(vector)
    # Or one word in a list would turn every number into text.
    return np.array(vector, dtype=object) if values.dtype.kind in "SU" else values
