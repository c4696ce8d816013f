"""A measure of the user's own, taken in each subject under the pooled network."""

import warnings
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from joblib import delayed
from numpy.typing import NDArray

from .._arrays import split_by
from .._columns import standardize
from .._fit import by_subject
from .._parallel import count_workers, one_blas_thread, stream
from .._recording import Recording, Stacked, as_frame
from .._types import Floats
from ..exceptions import NetworkWarning, warn
from ..networks import BaseNetwork

Measure = Callable[[Any, Any], Any]


def take_measure(
    measure: Measure,
    pooled: BaseNetwork,
    stacked: Stacked,
    recording: Recording,
    names: NDArray,
    n_jobs: int | None,
) -> Floats:
    """Return the subjects' values; shape (n_subjects, n_nodes, n_nodes)."""
    assert recording.subjects is not None
    scores = by_subject(recording, pooled._settings().cmi).values

    def task(rows: NDArray, name: Any) -> Any:
        # The pooled network reads standard scores, so this copy knows the subject's.
        network = copy(pooled)
        (means, scales), (new_means, new_scales) = (
            standardize(np.asfortranarray(v[rows])) for v in (recording.values, scores)
        )
        network._units = means - new_means * scales / new_scales, scales / new_scales
        network.diagnose = False  # The fit has warned of X.
        trials = np.split(rows, np.flatnonzero(recording.time[rows] == 0)[1:])
        X = [as_frame(stacked.table[own]) for own in trials]
        return delayed(_in_one)(measure, network, X if X[1:] else X[0], name)

    tasks = map(task, split_by(recording.subjects), names.tolist())
    with one_blas_thread():
        values, heard = zip(*stream(tasks, count_workers(n_jobs), True), strict=True)
    if said := [(n, own) for n, own in zip(names.tolist(), heard, strict=True) if own]:
        name, messages = said[0]
        start = f"measure warned in {len(said)} subject(s), first in {name!r}:"
        warn([" ".join([start, *messages])])
    return np.array(values)


@one_blas_thread()
def _in_one(
    measure: Measure, network: BaseNetwork, X: Any, name: Any
) -> tuple[Floats, list[str]]:
    """Also return the warnings, which a worker would lose, or each subject repeat."""
    with warnings.catch_warnings(
        record=True, action="always", category=NetworkWarning
    ) as caught:
        try:
            values = np.asarray(result := measure(network, X))
        except ValueError as error:
            raise ValueError(f"measure failed in subject {name!r}: {error}") from error
    shape = network.adjacency_.shape
    if (
        values.shape != shape
        or values.dtype.kind not in "biuf"
        or np.isinf(values).any()
    ):
        raise ValueError(
            f"measure must return an array of shape {shape}, as [target, source], of "
            f"finite numbers or NaN. In subject {name!r} it gave a "
            f"{type(result).__name__} of shape {values.shape} and type {values.dtype}."
        )
    return values.astype(np.float64), [str(warning.message) for warning in caught]
