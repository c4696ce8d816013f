"""Hand a table back as a data frame, to the user or to the steps of a pipeline."""

from dataclasses import replace
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from .columns import Columns, Table, column_names, is_missing


def as_frame(table: Table, library: str | None = None) -> Any:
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


def with_columns(table: Table, columns: list[int], values: Floats) -> Table:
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
