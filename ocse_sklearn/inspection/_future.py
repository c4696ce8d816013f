"""Extend X by rows for the time to come, with the covariates that are known for it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._recording import (
    Columns,
    Stacked,
    as_array,
    column_names,
    concatenate,
    join_names,
    name_of,
    named_columns,
)
from ._noise import Mechanism
from ._reading import Inspected


def extended(
    inspected: Inspected, mechanisms: list[Mechanism], steps: int, covariates: Any
) -> Stacked:
    """Repeat the last row, and put in the columns that no model can give.

    The copies only take the covariates through the steps of a pipeline.
    """
    table, labels = inspected.stacked[:2]
    if (
        covariates is not None
        and sum(len(m.columns) for m in mechanisms) == table.shape[1]
    ):
        raise ValueError(
            "The network predicts every column of X, so covariates would be ignored. "
            "To set a column's future, name it in the network's covariates."
        )
    needed = _needed(inspected, mechanisms, steps)
    known = _vectors(covariates, column_names(table), needed, steps)
    future, last = table[np.full(steps, -1)], len(table) - 1
    if isinstance(table, Columns):
        index = continued(inspected.index_of(inspected.last_trial), steps)
        future = replace(future.with_vectors(known), index=index)
    else:
        kinds = {table.dtype.kind, *(vector.dtype.kind for vector in known.values())}
        future = future.astype(np.float64 if kinds <= set("biuf") else object)
        for column, vector in known.items():
            future[:, column] = vector
    if labels is not None:
        labels = labels[np.arange(len(table) + steps).clip(max=last)]
    return Stacked(concatenate([table, future]), labels)


def continued(index: Any, steps: int) -> Any:
    """Return the next labels of a pandas index that has a regular step, or None."""
    if index is None:
        return None
    last, ahead = index[-1:], np.arange(1, steps + 1)
    has_step = getattr(index, "freq", None) is not None
    if has_step or getattr(index, "inferred_freq", None):
        step = None if has_step else index.inferred_freq
        return last[:0].append([last.shift(int(n), step) for n in ahead])
    if index.dtype.kind in "iuf" and len(gaps := np.unique(np.diff(index))) == 1:
        return last.repeat(steps) + ahead * gaps if gaps > 0 else None
    return None


def _needed(inspected: Inspected, mechanisms: list[Mechanism], steps: int) -> list[int]:
    """List the columns of X whose future some model reads, and none gives."""
    passage, stacked = inspected.passage, inspected.stacked
    modelled = {column for mechanism in mechanisms for column in mechanism.columns}
    read = {c for m in mechanisms for lag, c in m.inputs.tolist() if lag < steps}
    read |= {*inspected.network._derived["shares"]}  # Read as their indicators.
    own = range(inspected.table.shape[1])
    needed = passage.in_x([c for c in own if c in read and c not in modelled])
    if needed is None:  # A step has made them, from any columns but the nodes'.
        nodes = passage.in_x(inspected.columns) or []
        needed = [c for c in range(stacked.table.shape[1]) if c not in nodes]
    return sorted({*needed} - {*stacked.label_columns})


def _vectors(
    covariates: Any, names: list[str], needed: list[int], steps: int
) -> dict[int, NDArray]:
    """Read the future of each `needed` column."""
    wanted = [names[column] for column in needed]
    listed = join_names(list(map(repr, wanted)), 10)
    if isinstance(covariates, Mapping):
        given = {name_of(k): as_array(v) for k, v in covariates.items()}
    elif isinstance(table := named_columns(covariates), Columns):
        given = dict(zip(column_names(table), table.vectors, strict=True))
    elif covariates is None:
        given = {}
    else:
        vectors = np.atleast_2d(as_array(covariates).T)
        fitting = [own for own in (wanted, names) if len(own) == len(vectors)]
        given = dict(zip(fitting[0], vectors, strict=True)) if fitting else {}
    if missing := [repr(name) for name in wanted if name not in given]:
        raise ValueError(
            f"The network does not predict {join_names(missing, 10)}, so the forecast "
            f"needs the next {steps} value(s). Pass covariates: a frame or a dict "
            f"with {listed}, or an array of shape ({steps}, {len(needed)})."
        )
    for name in wanted:
        if given[name].shape not in ((), (steps,)):
            raise ValueError(
                f"covariates has shape {given[name].shape} for {name!r}. Give a value "
                f"for each of the {steps} step(s), or one for all."
            )
    return {c: np.broadcast_to(given[names[c]], steps) for c in needed}
