"""Extend X by rows for the time to come, with the covariates that are known for it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._layout import Series
from .._recording import (
    Columns,
    Names,
    Stacked,
    as_array,
    column_names,
    concatenate,
    continued,
    has_text_names,
    index_of,
    is_missing,
    join_names,
    matching_rows,
    named_columns,
    time_level,
    time_stamps,
)
from ..exceptions import warn
from ._noise import Mechanism
from ._reading import Inspected

Column = tuple[NDArray, Any]  # Values, with any pandas index.


def extended(
    inspected: Inspected, mechanisms: list[Mechanism], steps: int, covariates: Any
) -> Inspected:
    """Read X with more rows, which hold the columns that no model gives, and gaps."""
    modelled = [column for mechanism in mechanisms for column in mechanism.columns]
    needed = _needed(inspected, mechanisms, modelled, steps)
    given = _given(inspected, covariates, needed, modelled, steps)
    past = inspected.index_of(slice(-1 - inspected.series.time[-1], None))
    known, index = _in_time(given, past, steps)
    for name, values in known.items():
        if values.shape not in ((), (steps,)) or is_missing(values.ravel()).any():
            raise ValueError(
                f"covariates must give {name} a value for each of the {steps} step(s), "
                f"or one for all, and no NaN; got {values.shape}."
            )
    if index is None and inspected.is_framed and time_level(past, fewest=1):
        message = (
            "The index of X tells the time, but by no regular step, so the forecast's "
            "rows are numbered from 0. For dates, give X an evenly spaced index of one "
            "level, such as a DatetimeIndex with a freq."
        )
        warn([message])
    vectors = (np.broadcast_to(values, steps) for values in known.values())
    longer = _longer(inspected, dict(zip(needed, vectors, strict=True)), steps, index)
    try:
        ahead = Inspected.of(inspected.estimator, longer, None, "forecast", warns=False)
    except ValueError as error:
        raise ValueError(f"With the rows of covariates added: {error}") from error
    # The steps may have hidden the dates, so count on from the rows of X.
    series, width, places = ahead.series, ahead.table.shape[1], inspected.series.places
    rows, time = (np.append(p, p[-1] + np.arange(1, steps + 1)) for p in places[:2])
    values = series.values[:, :width] + (
        0 if series.offsets is None else series.offsets
    )
    values[-steps:, modelled] = np.nan
    series = Series(values, series.time, series.places._replace(rows=rows, time=time))
    return replace(
        ahead, series=series.less(ahead.series.baseline).extended(ahead.derived)
    )


def _in_time(
    given: dict[str, Column], past: Any, steps: int
) -> tuple[dict[str, NDArray], Any]:
    """Return the values for the rows to come, and the labels of those rows, or None."""
    index = None if past is None else continued(past, steps)
    found, astray = {}, []
    for name, (values, labels) in given.items():
        found[name] = values
        if (stamps := time_stamps(labels)) is None:
            continue
        rows = stamps.argsort(kind="stable")
        if index is not None and time_level(past, fewest=1):
            if matched := matching_rows(labels, past, index):
                rows, index = matched
            else:
                astray.append(f"{name} from {labels[rows[0]]} to {labels[rows[-1]]}")
        found[name] = values[rows]
    if astray:
        message = (
            f"X ends at {past[-1]}, but covariates has {join_names(astray, 3)}, and "
            f"not the next {steps} step(s), once each. Give the rows of those dates, "
            "or an array if you mean these values to stand for them."
        )
        if any(values.shape not in ((), (steps,)) for values in found.values()):
            raise ValueError(message)
        warn([message])
    return found, index


def _longer(
    inspected: Inspected, known: dict[int, NDArray], steps: int, index: Any
) -> Stacked:
    """Repeat the last row, so that it can take the `known` columns through any step."""
    table, labels = inspected.stacked[:2]
    future = table[np.full(steps, -1)]
    if isinstance(table, Columns):
        future = replace(future.with_vectors(known), index=index)
    else:
        kinds = {table.dtype.kind, *(vector.dtype.kind for vector in known.values())}
        future = future.astype(np.float64 if kinds <= set("biuf") else object)
        for column, vector in known.items():
            future[:, column] = vector
    if labels is not None:
        labels = np.append(labels, labels[-1:].repeat(steps))
    return Stacked(concatenate([table, future]), labels)


def _given(
    inspected: Inspected,
    covariates: Any,
    needed: list[int],
    modelled: list[int],
    steps: int,
) -> dict[str, Column]:
    """Take the `needed` columns of X from `covariates`, by their quoted names."""
    names = column_names(inspected.stacked.table)
    given = _by_column(covariates, names, needed)
    predicted = inspected.passage.in_x(modelled) or []
    # A table may be the rows to come, whole. Keys are chosen one by one.
    in_vain = isinstance(covariates, Mapping) and given.keys() & predicted
    if in_vain or (covariates is not None and len(predicted) == len(names)):
        raise ValueError(
            "covariates gives columns that the network predicts, which would be "
            "ignored. To set a column's future, name it in the network's covariates."
        )
    if missing := [repr(names[column]) for column in needed if column not in given]:
        raise ValueError(
            f"The network does not predict {join_names(missing, 10)}, so the forecast "
            f"needs the next {steps} value(s). Pass covariates: a frame or a dict with "
            f"those columns, or an array of shape ({steps}, {len(needed)})."
        )
    return {repr(names[column]): given[column] for column in needed}


def _needed(
    inspected: Inspected, mechanisms: list[Mechanism], modelled: list[int], steps: int
) -> list[int]:
    """List the columns of X whose future some model reads, and none gives."""
    passage, derived = inspected.passage, inspected.derived
    read = {c for m in mechanisms for lag, c in m.inputs.tolist() if lag < steps}
    read |= {*derived.shares}  # These are read as their indicators,
    if inspected.network.lags_[0] < steps:
        read |= {*derived.columns}  # and these as parts of a factor.
    read -= {*modelled}
    needed = passage.in_x([c for c in range(inspected.table.shape[1]) if c in read])
    if needed is None:  # A step has made them, from any columns but the nodes'.
        nodes = passage.in_x(inspected.columns) or []
        needed = [c for c in range(inspected.stacked.table.shape[1]) if c not in nodes]
    return sorted({*needed} - {*inspected.stacked.label_columns})


def _by_column(
    covariates: Any, names: list[str], needed: list[int]
) -> dict[int, Column]:
    """Find the columns of X in any form of `covariates`."""
    if covariates is None:
        return {}
    if isinstance(covariates, Mapping):
        find = partial(Names(names, "column").one, "covariates")
        return {find(k): (as_array(v), index_of(v)) for k, v in covariates.items()}
    table = named_columns(covariates)
    index = table.index if isinstance(table, Columns) else None
    if isinstance(table, Columns) and (
        has_text_names(table) or {*column_names(table)} <= {*names}
    ):
        vectors = zip(column_names(table), table.vectors, strict=True)
        return {names.index(name): (v, index) for name, v in vectors if name in names}
    array = as_array(np.asarray(table) if isinstance(table, Columns) else table)
    columns = array.T if array.ndim > 1 else [array]
    places = needed if len(columns) == len(needed) else range(len(names))
    if len(places) != len(columns):
        return {}
    return {place: (own, index) for place, own in zip(places, columns, strict=True)}
