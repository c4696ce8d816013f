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
    has_text_names,
    is_missing,
    join_names,
    named_columns,
)
from ._noise import Mechanism
from ._reading import Inspected


def extended(
    inspected: Inspected, mechanisms: list[Mechanism], steps: int, covariates: Any
) -> Inspected:
    """Read X with more rows, which hold the columns that no model gives, and gaps."""
    modelled = [column for mechanism in mechanisms for column in mechanism.columns]
    needed = _needed(inspected, mechanisms, modelled, steps)
    known = _known_future(inspected, covariates, needed, modelled, steps)
    longer = _longer(inspected, known, steps)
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


def _continued(index: Any, steps: int) -> Any:
    """Return the next labels of a pandas index that has a regular step, or None."""
    if index is None:
        return None
    if getattr(index, "freq", True) is None:
        index = type(index)(index, freq="infer")
    last, ahead = index[-1:], np.arange(1, steps + 1)
    if getattr(index, "freq", None) is not None:
        return last[:0].append([last.shift(int(n)) for n in ahead])
    if index.dtype.kind not in "iuf" or len(gaps := np.diff(index)) == 0:
        return None
    is_regular = gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-6, atol=0)
    return last.repeat(steps) + ahead * gaps[0] if is_regular else None


def _longer(inspected: Inspected, known: dict[int, NDArray], steps: int) -> Stacked:
    """Repeat the last row, so that it can take the `known` columns through any step."""
    table, labels = inspected.stacked[:2]
    future = table[np.full(steps, -1)]
    if isinstance(table, Columns):
        last_trial = slice(-1 - inspected.series.time[-1], None)
        index = _continued(inspected.index_of(last_trial), steps)
        future = replace(future.with_vectors(known), index=index)
    else:
        kinds = {table.dtype.kind, *(vector.dtype.kind for vector in known.values())}
        future = future.astype(np.float64 if kinds <= set("biuf") else object)
        for column, vector in known.items():
            future[:, column] = vector
    if labels is not None:
        labels = np.append(labels, labels[-1:].repeat(steps))
    return Stacked(concatenate([table, future]), labels)


def _known_future(
    inspected: Inspected,
    covariates: Any,
    needed: list[int],
    modelled: list[int],
    steps: int,
) -> dict[int, NDArray]:
    """Take the `needed` columns of X from `covariates`."""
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
    for column in needed:
        values = given[column]
        if values.shape not in ((), (steps,)) or is_missing(values.ravel()).any():
            raise ValueError(
                f"covariates must give {names[column]!r} a value for each of the "
                f"{steps} step(s), or one for all, and no NaN; got {values.shape}."
            )
    return {column: np.broadcast_to(given[column], steps) for column in needed}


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
) -> dict[int, NDArray]:
    """Find the columns of X in any form of `covariates`."""
    if covariates is None:
        return {}
    if isinstance(covariates, Mapping):
        find = partial(Names(names, "column").one, "covariates")
        return {find(key): as_array(values) for key, values in covariates.items()}
    table = named_columns(covariates)
    if isinstance(table, Columns) and (
        has_text_names(table) or {*column_names(table)} <= {*names}
    ):
        vectors = zip(column_names(table), table.vectors, strict=True)
        return {names.index(name): v for name, v in vectors if name in names}
    array = as_array(np.asarray(table) if isinstance(table, Columns) else table)
    columns = array.T if array.ndim > 1 else [array]
    places = needed if len(columns) == len(needed) else range(len(names))
    if len(places) != len(columns):
        return {}
    return dict(zip(places, columns, strict=True))
