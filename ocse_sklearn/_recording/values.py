"""Turn a table into floats, naming every column that will not do."""

import datetime
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments import check_choice
from .._types import Floats
from .columns import (
    AnyTable,
    Columns,
    column_names,
    holds_numbers,
    is_missing,
    join_names,
)
from .dates import Clock

_NOT_NUMBERS = (
    str,
    bytes,
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.ndarray,
)


def numeric_columns(table: AnyTable) -> list[int]:
    """List the columns that are not flags, categories, text or dates."""
    places = range(table.shape[1])
    if isinstance(table, Columns):
        plain = (place for place in places if place not in table.categorical)
        return [place for place in plain if holds_numbers(table[:, place])]
    if table.dtype != object:
        return list(places)
    # Any other object in an array is a TypeError later, as scikit-learn expects.
    labels = (*_NOT_NUMBERS, bool)
    return [p for p in places if not any(isinstance(v, labels) for v in table[:, p])]


def read_values(
    table: AnyTable,
    names: list[str],
    nan_policy: str,
    takes_categories: bool = False,
    covariates: Sequence[int] = (),
    known_categories: dict[int, NDArray] | None = None,
    label_columns: Sequence[int] = (),
    keeps_numbers: bool = False,
) -> tuple[Floats, dict[int, NDArray]]:
    """Convert the result of `as_table`; also return each categorical column's labels.

    `known_categories` are those of the training data, and None when fitting. Only
    training data may not have empty columns. With `keeps_numbers`, a node's categories
    that are numbers stay numbers.
    """
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    frame = isinstance(table, Columns)
    categorical = getattr(table, "categorical", ())
    categories: dict[int, NDArray] = {}
    unreadable: dict[int, int] = {}
    plain = all(v.dtype.kind in "biuf" for v in getattr(table, "vectors", [table]))
    if plain and not (known_categories or label_columns or categorical):
        values = np.asarray(table, dtype=np.float64)
    else:
        values = np.zeros(table.shape, order="F")
        for index in range(len(names)):
            column = table[:, index]
            if known_categories is not None:
                symbolic = index in known_categories
            elif index in label_columns:
                symbolic = True
            elif index in covariates:
                text = any(isinstance(value, str | bytes) for value in column)
                symbolic = text or index in categorical
            else:
                symbolic = takes_categories and index in categorical
                symbolic = symbolic and not (keeps_numbers and holds_numbers(column))
            if index in categorical and not symbolic:
                column = _parsed(column)
            if symbolic:
                known = (known_categories or {}).get(index)
                values[:, index], categories[index] = _encode(column, known)
            elif (row := _convert(column, values[:, index], frame)) is not None:
                unreadable[index] = row
    places = partial(_places, names, Clock(getattr(table, "index", None)))
    problems = _gap_problems(
        values, names, places, nan_policy, known_categories is not None
    )
    if unreadable:
        problems.insert(
            0,
            f"text, dates or other non-numbers in {places(unreadable)}. Drop "
            "such columns, move time to the index, name labels such as a subject in "
            "trials or covariates, or, for symbols, make them categorical and use "
            "DiscreteCMI or KNeighborsCMI",
        )
    if problems:
        raise ValueError("X has " + ".\nIt also has ".join(problems) + ".")
    return values, categories


def read_numbers(table: AnyTable, columns: list[int]) -> Floats:
    """Convert some columns that hold no categories, and keep their gaps."""
    if not columns:
        return np.empty((len(table), 0))
    names = column_names(table)
    chosen = [names[column] for column in columns]
    return read_values(table[:, columns], chosen, "omit", known_categories={})[0]


def decode(values: Floats, categories: dict[int, NDArray]) -> NDArray:
    """Put labels in place of the codes in categorical columns."""
    numeric = all(labels.dtype.kind in "biuf" for labels in categories.values())
    decoded = values.astype(np.float64 if numeric else object, copy=False)
    for column, labels in categories.items():
        known = ~np.isnan(values[:, column])
        decoded[known, column] = labels[values[known, column].astype(int)]
    return decoded


def _encode(column: NDArray, known: NDArray | None) -> tuple[Floats, NDArray]:
    observed = ~is_missing(column)
    present = _as_list(column[observed])
    if known is None:
        known = np.fromiter(dict.fromkeys(present), object)
        if all(isinstance(label, int | float) for label in known):
            known = np.array(known.tolist())
    code = {label: index for index, label in enumerate(_as_list(known))}
    codes = np.full(len(column), np.nan)
    codes[observed] = [code.setdefault(label, len(code)) for label in present]
    return codes, known


def _parsed(labels: NDArray) -> NDArray:
    """Read categories as numbers if they all spell one, as those of polars must."""
    try:
        return np.where(is_missing(labels), np.nan, labels).astype(np.float64)
    except (TypeError, ValueError):
        return labels


def _as_list(labels: NDArray) -> list[Any]:
    """Return Python's own objects, which are equal across containers."""
    kind = labels.dtype.kind
    return (labels.astype(f"{kind}8[us]") if kind in "Mm" else labels).tolist()


def _convert(column: NDArray, out: Floats, frame: bool) -> int | None:
    """Write a column as floats, or return the first row that is not a number."""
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
    values: Floats,
    names: list[str],
    places: Callable[[dict[int, int]], str],
    nan_policy: str,
    may_be_empty: bool,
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
            f"infinity in {places(infinite)}. Correct such values, or mark "
            "them as missing"
        )
    if nan_policy != "omit" and (gaps := _first_rows(missing & ~empty)):
        problems.append(
            f'missing values (NaN) in {places(gaps)}. Set nan_policy="omit" '
            "to leave out the rows that they touch. Do not fill them, which makes "
            "false links"
        )
    return problems


def _first_rows(flags: NDArray[np.bool_]) -> dict[int, int]:
    return {
        int(c): int(flags[:, c].argmax()) for c in np.flatnonzero(flags.any(axis=0))
    }


def _places(names: list[str], clock: Clock, rows: dict[int, int]) -> str:
    places = [
        f"{names[column]!r} (first {clock.at(row)})" for column, row in rows.items()
    ]
    return f"column{'s' * (len(places) > 1)} {join_names(places)}"
