"""Turn an array or a data frame into floats, naming every column that will not do."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .._arguments import check_choice
from .._types import Floats
from .containers import Columns, is_category, named_columns

_NOT_NUMBERS = (
    str,
    bytes,
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.ndarray,
)


def is_missing(values: NDArray) -> NDArray[np.bool_]:
    """Find NaN, NaT, None and pandas' NA in a vector of any type."""
    if values.dtype != object:
        return values != values
    return np.array([_is_missing(value) for value in values], dtype=bool)


def _is_missing(value: object) -> bool:
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, float | np.generic) and bool(value != value)


def is_frame(X: Any) -> bool:
    """Tell whether X is a frame of any library, without importing one."""
    return hasattr(X, "columns") and hasattr(X, "dtypes")


def as_table(X: Any) -> Any:
    """Return a frame as it is, and anything else as a non-empty 2-D array."""
    if hasattr(type(X), "collect"):
        raise ValueError("X is a lazy frame. Pass X.collect().")
    if is_frame(X := named_columns(X)):
        if 0 in X.shape:
            raise ValueError(f"X is empty: its shape is {X.shape}. Pass a series.")
        return X
    if np.ma.isMA(X):
        kind = np.float64 if X.dtype.kind in "biuf" else object
        X = np.ma.filled(X.astype(kind), np.nan)
    elif isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "SU":
        X = np.array(X, dtype=object)  # Or one word would turn every number into text.
    shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
    if len(shape) > 2:
        raise ValueError(
            f"X has shape {shape}. Pass (time, channels) or (trials, time, "
            "channels), with any further axes flattened into the channels."
        )
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def column_names(table: Any) -> list[str]:
    """Return a frame's labels as text, and "x0", "x1" and so on for an array."""
    if is_frame(table):
        return [str(label) for label in table.columns]
    return [f"x{column}" for column in range(table.shape[1])]


def numeric_columns(table: Any) -> list[int]:
    """List the columns that are not flags, categories, text or dates."""
    if not is_frame(table) and table.dtype != object:
        return list(range(table.shape[1]))
    numeric = []
    for index in range(table.shape[1]):
        column = getattr(table, "iloc", table)[:, index]
        values = np.asarray(column)
        if values.dtype == object:
            fits = not any(isinstance(value, (*_NOT_NUMBERS, bool)) for value in values)
        else:
            fits = values.dtype.kind in "iuf"
        numeric += [index] * (fits and not is_category(column.dtype))
    return numeric


def with_columns(table: Any, columns: list[int], values: Floats) -> Any:
    """Copy a table, with these values in place of some columns."""
    if not is_frame(table):
        table = np.array(table, dtype=object if table.dtype == object else np.float64)
        table[:, columns] = values
        return table
    if isinstance(table, Columns):
        return table.with_vectors(dict(zip(columns, values.T, strict=True)))
    if not hasattr(table, "iloc"):
        names = [table.columns[column] for column in columns]
        return table.with_columns(type(table)(dict(zip(names, values.T, strict=True))))
    table = table.copy()
    for column, new in zip(columns, values.T, strict=True):
        table.isetitem(column, new)
    return table


def feature_attributes(table: Any) -> dict[str, Any]:
    """Return `n_features_in_` and any `feature_names_in_`, without setting them yet."""
    scratch = BaseEstimator()
    validate_data(scratch, table, skip_check_array=True)
    if names := _unseen_names(table):
        scratch.feature_names_in_ = np.array(names, dtype=object)
    return vars(scratch)


def check_features(estimator: BaseEstimator, table: Any) -> None:
    """Refuse columns other than those that the estimator was fitted on."""
    names = _unseen_names(table)
    fitted = list(getattr(estimator, "feature_names_in_", ()))
    if not (names and fitted):
        validate_data(estimator, table, reset=False, skip_check_array=True)
    elif names != fitted:
        raise ValueError(
            "The feature names should match those that were passed during fit. "
            f"Select these columns, in this order: {join_names(fitted)}."
        )


def _unseen_names(table: Any) -> list[str]:
    """Read the names that scikit-learn may not see, as those of recent polars."""
    return list(table.columns) if is_frame(table) and not hasattr(table, "iloc") else []


def read_values(
    table: Any,
    names: list[str],
    nan_policy: str,
    takes_categories: bool = False,
    covariates: Sequence[int] = (),
    known_categories: dict[int, NDArray] | None = None,
    label_column: int | None = None,
    keeps_numbers: bool = False,
) -> tuple[Floats, dict[int, NDArray]]:
    """Convert the result of `as_table`; also return each categorical column's labels.

    `known_categories` are those of the training data, and None when fitting. Only
    training data may not have empty columns. With `keeps_numbers`, a node's categories
    that are numbers stay numbers.
    """
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    frame = is_frame(table)
    dtypes = list(table.dtypes) if frame else [table.dtype]
    categories: dict[int, NDArray] = {}
    unreadable: dict[int, int] = {}
    plain = all(isinstance(d, np.dtype) and d.kind in "biuf" for d in dtypes)
    if plain and not known_categories and label_column is None:
        values = np.asarray(table, dtype=np.float64)
    else:
        values = np.zeros(table.shape, order="F")
        for index in range(len(names)):
            column = np.asarray(getattr(table, "iloc", table)[:, index])
            if known_categories is not None:
                symbolic = index in known_categories
            elif index == label_column:
                symbolic = True
            elif index in covariates:
                text = any(isinstance(value, str | bytes) for value in column)
                symbolic = text or (frame and is_category(dtypes[index]))
            else:
                symbolic = takes_categories and frame and is_category(dtypes[index])
                symbolic &= not (keeps_numbers and column.dtype.kind in "biuf")
            if symbolic:
                known = (known_categories or {}).get(index)
                values[:, index], categories[index] = _encode(column, known)
            elif (row := _convert(column, values[:, index], frame)) is not None:
                unreadable[index] = row
    problems = _gap_problems(values, names, nan_policy, known_categories is not None)
    if unreadable:
        problems.insert(
            0,
            f"text, dates or other non-numbers in {_places(names, unreadable)}. Drop "
            "such columns, move time to the index, name labels such as a subject in "
            "trials or covariates, or, for symbols, make them categorical and use "
            "DiscreteCMI or KNeighborsCMI",
        )
    if problems:
        raise ValueError("X has " + ".\nIt also has ".join(problems) + ".")
    return values, categories


def decode(values: Floats, categories: dict[int, NDArray]) -> NDArray:
    """Put labels in place of the codes in categorical columns."""
    numeric = all(labels.dtype.kind in "biuf" for labels in categories.values())
    decoded = values.astype(np.float64 if numeric else object, copy=False)
    for column, labels in categories.items():
        known = ~np.isnan(values[:, column])
        decoded[known, column] = labels[values[known, column].astype(int)]
    return decoded


def join_names(items: Sequence[str], most: int = 100) -> str:
    """List things for a message, up to a length that can still be read."""
    more = len(items) - most
    return ", ".join(items[:most]) + (f" and {more} more" if more > 0 else "")


def _encode(column: NDArray, known: NDArray | None) -> tuple[Floats, NDArray]:
    observed = ~is_missing(column)
    present = column[observed].tolist()
    if known is None:
        known = np.array(list(dict.fromkeys(present)), dtype=column.dtype)
    code = {label: index for index, label in enumerate(known.tolist())}
    codes = np.full(len(column), np.nan)
    codes[observed] = [code.setdefault(label, len(code)) for label in present]
    return codes, known


def _convert(column: NDArray, out: Floats, frame: bool) -> int | None:
    """Write a column as floats, or return the first row that is not a number."""
    if column.ndim > 1:  # Structs and lists of polars.
        return 0
    if column.dtype.kind in "biuf":
        out[:] = column
        return None
    missing = is_missing(column)
    if column.dtype != object:
        return int(missing.argmin())
    for row, value in enumerate(column):
        try:
            if isinstance(value, _NOT_NUMBERS) and not missing[row]:
                return row
            out[row] = np.nan if missing[row] else float(value)
        except TypeError:
            if not frame:  # scikit-learn's convention for arrays of arbitrary objects
                raise
            return row
    return None


def _gap_problems(
    values: Floats, names: list[str], nan_policy: str, may_be_empty: bool
) -> list[str]:
    if np.isfinite(values).all():
        return []
    missing, problems = np.isnan(values), []
    empty = missing.all(axis=0) & (not may_be_empty)
    if empty.any():
        listed = join_names([repr(names[column]) for column in np.flatnonzero(empty)])
        problems.append(f"nothing but NaN in {listed}. Drop such columns")
    if infinite := _first_rows(np.isinf(values)):
        problems.append(
            f"infinity in {_places(names, infinite)}. Correct such values, or mark "
            "them as missing"
        )
    if nan_policy != "omit" and (gaps := _first_rows(missing & ~empty)):
        problems.append(
            f'missing values (NaN) in {_places(names, gaps)}. Set nan_policy="omit" '
            "to leave out the rows that they touch, or fill them"
        )
    return problems


def _first_rows(flags: NDArray[np.bool_]) -> dict[int, int]:
    return {
        int(c): int(flags[:, c].argmax()) for c in np.flatnonzero(flags.any(axis=0))
    }


def _places(names: list[str], rows: dict[int, int]) -> str:
    places = [f"{names[column]!r} (first in row {row})" for column, row in rows.items()]
    return f"column{'s' * (len(places) > 1)} {join_names(places)}"
