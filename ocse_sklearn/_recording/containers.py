"""Read any container of one recording as an array or as `Columns`, and go back."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array

from .._types import Floats
from ..exceptions import warn
from .columns import AnyTable, Columns, column_names, is_missing, name_of

# By axis, the surest names first. Time chooses first, as it decides the most.
_NAMES = {
    -2: ("times?|t|dates?|datetime|steps?|time_?(step|point|stamp)s?", "samples?"),
    -3: ("trials?|epochs?|runs?", "subjects?", "samples?"),
    -1: ("ch|chans?|channels?|variables?|features?|nodes?|sensors?",),
}
_SPACE = "r?(lat|lon).*|[xyzij]|rows?|col(umn)?s?|p?lev(el)?s?|depth|height"


def as_table(X: Any) -> AnyTable:
    """Return named columns as `Columns`, and anything else as a 2-D array."""
    if isinstance(X := named_columns(X), Columns):
        if 0 in X.shape:
            raise ValueError(f"X is empty: its shape is {X.shape}. Pass a series.")
        return X
    if np.ma.isMA(X) or isinstance(X, list | tuple):
        X = as_array(X)
    shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
    if len(shape) > 2:
        raise ValueError(
            f"X has shape {shape}. Pass (time, channels) or (trials, time, "
            "channels), with any further axes flattened into the channels. Subjects "
            "with several trials each go to a GroupNetwork, with any steps inside it."
        )
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def named_columns(X: Any) -> Any:
    """Return `Columns` if X has named columns, and else X itself."""
    if isinstance(X, np.ndarray):
        names = X.dtype.names
        return _from_vectors(list(names), [X[name] for name in names]) if names else X
    if is_labelled_array(X):
        return _from_labelled_array(X)
    if isinstance(X, Mapping) and not hasattr(X, "toarray"):
        return _from_vectors(list(map(name_of, X)), list(X.values()))
    if hasattr(X, "to_frame") and len(X.shape) == 1:
        return _from_frame(X.to_frame())
    if hasattr(X, "to_struct_array") and not hasattr(X, "to_batches"):  # A RecordBatch.
        return _from_vectors(X.column_names, X.columns)
    return _from_frame(X)


def as_array(values: Any) -> NDArray:
    """Convert a series, a list or a masked array, and keep its gaps and its numbers."""
    series = nw.from_native(values, series_only=True, pass_through=True)
    if isinstance(series, nw.Series):
        return _from_series(series)
    if hasattr(values, "to_pylist"):
        return as_array(nw.dependencies.get_pyarrow().chunked_array([values]))
    if np.ma.isMA(values):
        kind = np.float64 if values.dtype.kind in "iuf" else object
        return np.ma.filled(values.astype(kind), np.nan)
    array = np.asarray(values)
    # Or one word in a list would turn every number into text.
    return np.array(values, dtype=object) if array.dtype.kind in "SU" else array


def _from_frame(X: Any) -> Any:
    is_pandas = nw.dependencies.is_pandas_like_dataframe(X)
    # pandas allows labels of any type, and the same one twice.
    frame = nw.from_native(
        X.set_axis(range(X.shape[1]), axis=1) if is_pandas else X, pass_through=True
    )
    if isinstance(frame, nw.LazyFrame):
        raise ValueError(
            "X is a lazy frame. Pass its rows, in the order of time: X.collect(), or "
            "X.compute() for Dask."
        )
    if not isinstance(frame, nw.DataFrame):
        return X
    # A wide frame is read a type at a time, since each call costs more than a column.
    alike = defaultdict(list)
    for place, dtype in enumerate(X.dtypes if is_pandas else frame.schema.dtypes()):
        alike[dtype].append(place)
    vectors: Any = [None] * frame.shape[1]
    categorical = []
    for places in alike.values():
        dtype = frame[:, places[0]].dtype
        categorical += places * _is_category(dtype)
        if _is_plain(dtype) and len(alike) == 1:
            vectors = frame.to_numpy().T
            continue
        part = frame[:, places]
        read = (
            part.to_numpy().T
            if _is_plain(dtype)
            else map(_from_series, part.iter_columns())
        )
        for place, vector in zip(places, read, strict=True):
            vectors[place] = vector
    return Columns(
        list(X.columns if is_pandas else frame.columns),
        vectors,
        frozenset(categorical),
        nw.maybe_get_index(frame),
        library=frame.implementation.value,
        frame=X,
    )


def _from_series(series: nw.Series) -> NDArray:
    if _is_plain(series.dtype):
        return series.to_numpy()
    return np.fromiter(series.to_list(), object, len(series))


def _from_vectors(names: list[str], given: Sequence[Any]) -> Columns:
    vectors = list(map(as_array, given))
    for name, vector in zip(names, vectors, strict=True):
        if vector.ndim != 1 or len(vector) != len(vectors[0]):
            raise ValueError(
                f"Each column of X must be a vector, all of one length. {name!r} has "
                f"shape {vector.shape}, where ({len(np.atleast_1d(vectors[0]))},) was "
                "expected. For several recordings, pass a list with a table for "
                "each, or a DataArray."
            )
    indexes = {n: index_of(v) for n, v in zip(names, given, strict=True)}
    indexes = {name: index for name, index in indexes.items() if index is not None}
    index = next(iter(indexes.values()), None)
    if unlike := [name for name, other in indexes.items() if not other.equals(index)]:
        raise ValueError(
            f"Columns {next(iter(indexes))!r} and {unlike[0]!r} of X have different "
            "indexes, so their rows may not line up. Align them first, with "
            "pandas.DataFrame(X) or xarray.Dataset(X)."
        )
    dtypes = (getattr(v, "dtype", getattr(v, "type", "")) for v in given)
    categorical = frozenset(n for n, dtype in enumerate(dtypes) if _is_category(dtype))
    coordinates = {
        str(name): coordinate.values
        for vector in filter(is_labelled_array, given)
        for name, coordinate in vector.coords.items()
        if coordinate.ndim == 1
    }
    return Columns(names, vectors, categorical, index, coordinates)


def _from_labelled_array(X: Any) -> Any:
    if X.ndim == 1:
        return _from_vectors([name_of("x0" if X.name is None else X.name)], [X])
    if X.ndim != 2:
        return X.values
    X = in_our_order(X)
    time, channel = X.dims
    names = [f"x{column}" for column in range(X.shape[1])]
    if channel in X.coords:
        names = list(map(name_of, X[channel].values))
    along = {str(n): c.values for n, c in X.coords.items() if c.dims == (time,)}
    return Columns(names, X.values.T, index=X.indexes.get(time), coordinates=along)


def index_of(vector: Any) -> Any:
    """Return the pandas index of a series or a `DataArray`, or None."""
    if is_labelled_array(vector) and vector.ndim:
        return vector.indexes.get(vector.dims[0])
    index = getattr(vector, "index", None)
    return index if hasattr(index, "equals") else None


def _is_plain(dtype: Any) -> bool:
    return (dtype.is_integer() or dtype.is_float()) and "128" not in str(dtype)


def _is_category(dtype: Any) -> bool:
    return str(dtype).lower().startswith(("categor", "enum", "dictionary"))


def is_labelled_array(X: Any) -> bool:
    """Tell whether X is an xarray `DataArray`."""
    return hasattr(X, "dims") and hasattr(X, "coords") and hasattr(X, "ndim")


def names_its_time(X: Any) -> bool:
    """Tell whether a dimension of a `DataArray` is named as time."""
    return any(_fits(pattern, dim) for pattern in _NAMES[-2] for dim in X.dims)


def _fits(pattern: str, dim: Any) -> bool:
    return bool(re.fullmatch(pattern, str(dim).lower()))


def in_our_order(X: Any) -> Any:
    """Transpose a `DataArray` to (trials, time, channels), as far as its names tell.

    The other dimensions keep their order, and anything else is returned as it is.
    """
    if not is_labelled_array(X):
        return X
    left, placed = list(X.dims), {}
    for axis, patterns in _NAMES.items():
        # Of two names that fit alike, the one in its place stays there.
        order = sorted(left, key=lambda dim: X.dims.index(dim) != X.ndim + axis)
        found = [dim for pattern in patterns for dim in order if _fits(pattern, dim)]
        if found and -axis <= X.ndim:
            placed[axis] = left.pop(left.index(found[0]))
    if X.ndim == 3 and -3 not in placed:
        _check_trial_axis(X, left[0], is_guess=len(left) == 2 and left[0] != X.dims[0])
    axes = range(-X.ndim, 0)
    return X.transpose(*(placed[n] if n in placed else left.pop(0) for n in axes))


def _check_trial_axis(X: Any, dim: Any, is_guess: bool) -> None:
    """Refuse to take an axis of space for the trials, and warn of any other guess."""
    message = (
        f"X has the dimensions {X.dims}, of which {dim!r} would count as the trials. "
        "If each point of a grid is a node, join its two dimensions, as with "
        "X.stack(node=('lat', 'lon')). If they are trials, rename that one to 'trial'."
    )
    if _fits(_SPACE, dim):
        raise ValueError(message)
    warn([message] * is_guess)


def as_frame(table: AnyTable, library: str | None = None) -> Any:
    """Return a frame of this library, or else of the table's own, if it has one."""
    if not isinstance(table, Columns) or not (library := library or table.library):
        return table
    if library == table.library and table.frame is not None:
        return table.frame
    if library == "pyarrow":  # No transformer of scikit-learn gives such a table back.
        return table
    names = column_names(table)
    vectors = (
        _for_library(vector, place in table.categorical, library)
        for place, vector in enumerate(table.vectors)
    )
    backend: Any = library
    frame = nw.from_dict(dict(zip(names, vectors, strict=True)), backend=backend)
    if table.categorical:
        labels = nw.col(*(names[place] for place in table.categorical))
        frame = frame.with_columns(labels.cast(nw.Categorical))
    native = frame.to_native()
    if frame.implementation.is_pandas_like():
        native.columns = nw.get_native_namespace(frame).Index(table.columns)
        native.index = native.index if table.index is None else table.index
    return native


def with_columns(table: AnyTable, columns: list[int], values: Floats) -> AnyTable:
    """Copy a table, with these values in place of some columns."""
    if not isinstance(table, Columns):
        table = np.array(table, dtype=object if table.dtype == object else np.float64)
        table[:, columns] = values
        return table
    new = dict(zip(columns, values.T, strict=True))
    # The other columns of a frame keep types that only its library knows.
    frame = table.frame
    if nw.dependencies.is_pandas_like_dataframe(frame):
        frame = frame.copy()
        for place, vector in new.items():
            frame.isetitem(place, vector)
    elif nw.dependencies.is_polars_dataframe(frame):
        names = [table.columns[place] for place in new]
        frame = frame.with_columns(type(frame)(dict(zip(names, values.T, strict=True))))
    else:
        frame = None
    return replace(table.with_vectors(new), frame=frame)


def _for_library(vector: NDArray, is_category: bool, library: str) -> Any:
    if not is_category and vector.dtype != object:
        return vector
    values = np.where(is_missing(vector), np.array(None), vector).tolist()
    if is_category and library == "polars":  # Its categories can only be text.
        return [None if value is None else str(value) for value in values]
    return values
