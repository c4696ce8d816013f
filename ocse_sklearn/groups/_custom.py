"""A measure of the user's own, taken in each subject under the pooled network."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import delayed
from numpy.typing import NDArray

from .._arrays import split_by
from .._fit import Settings
from .._parallel import count_workers, one_blas_thread, stream
from .._recording import AnyTable, Recording, Stacked, as_frame, with_columns
from .._types import Floats
from ..exceptions import NetworkWarning, warn
from ..networks import BaseNetwork
from ._measure import Plan, on_its_own

Measure = Callable[[Any, Any], Any]


def take_measure(
    measure: Measure,
    pooled: BaseNetwork,
    stacked: Stacked,
    recording: Recording,
    names: NDArray,
    settings: Settings,
    plan: Plan,
    n_jobs: int | None,
) -> Floats:
    """Return the subjects' values; shape (n_subjects, n_nodes, n_nodes)."""
    assert recording.subjects is not None
    tasks = (
        delayed(_in_one)(
            measure,
            pooled,
            stacked.table[rows],
            recording.take(rows),
            name,
            settings,
            plan,
        )
        for rows, name in zip(split_by(recording.subjects), names.tolist(), strict=True)
    )
    with one_blas_thread():
        values, heard = zip(*stream(tasks, count_workers(n_jobs), True), strict=True)
    failed = np.array([isinstance(own, ValueError) for own in values])
    if failed.any():
        name, error = names[failed].tolist()[0], values[failed.argmax()]
        message = (
            f"measure failed in {failed.sum()} subject(s), first in {name!r}: {error}"
        )
        if failed.all():
            raise ValueError(message) from error
        warn([f"{message} Until then they have NaN, which the tests leave out."])
    if said := [(n, own) for n, own in zip(names.tolist(), heard, strict=True) if own]:
        name, messages = said[0]
        start = f"measure warned in {len(said)} subject(s), first in {name!r}:"
        warn([" ".join([start, *messages])])
    unknown = np.full(pooled.adjacency_.shape, np.nan)
    return np.array([unknown if isinstance(v, ValueError) else v for v in values])


@one_blas_thread()
def _in_one(
    measure: Measure,
    pooled: BaseNetwork,
    table: AnyTable,
    subject: Recording,
    name: Any,
    settings: Settings,
    plan: Plan,
) -> tuple[Floats | ValueError, list[str]]:
    """Also return the warnings, which a worker would lose, or each subject repeat."""
    # Without subjects, the values keep their units.
    subject, _, design = on_its_own(
        replace(subject, subjects=None), name, settings, plan
    )
    if plan.course is not None:
        columns = np.flatnonzero(plan.course.any(axis=0)).tolist()
        table = with_columns(table, columns, subject.values[:, columns])
    trials = np.split(np.arange(len(table)), np.flatnonzero(subject.time == 0)[1:])
    X, network = (
        [as_frame(table[own]) for own in trials],
        pooled._refitted(subject, design),
    )
    with warnings.catch_warnings(
        record=True, action="always", category=NetworkWarning
    ) as caught:
        try:
            values = np.asarray(result := measure(network, X if X[1:] else X[0]))
        except ValueError as error:
            return error, []
    shape, is_real = pooled.adjacency_.shape, values.dtype.kind in "biuf"
    if values.shape != shape or not is_real or np.isinf(values).any():
        raise ValueError(
            f"measure must return an array of shape {shape}, as [target, source], of "
            f"finite numbers or NaN. In subject {name!r} it gave a "
            f"{type(result).__name__} of shape {values.shape} and type {values.dtype}."
        )
    return values.astype(np.float64), [str(warning.message) for warning in caught]
