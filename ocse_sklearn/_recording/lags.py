"""Rows and their pasts. No lag reaches across the start of a trial."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arguments import check_integer


class Places(NamedTuple):
    """Where some rows stand in time, even if they were taken out of a longer series."""

    rows: NDArray[np.intp]  # Counted from the first row of the training data.
    time: NDArray[np.intp]  # In their trials,
    trials: NDArray[np.intp]  # which are counted from 0.

    @classmethod
    def of(cls, time: NDArray[np.intp]) -> "Places":
        """Place a whole series."""
        return cls(np.arange(len(time)), time, np.cumsum(time == 0) - 1)

    @property
    def n_trials(self) -> int:
        """The number of trials that have any of these rows."""
        return 1 + int(np.count_nonzero(np.diff(self.trials)))


def time_in_trial(labels: NDArray | None, n_rows: int) -> NDArray[np.intp]:
    """Count, for each row, the rows before it since the label last changed."""
    time = np.arange(n_rows)
    if labels is None:
        return time
    starts = np.concatenate([[False], labels[1:] != labels[:-1]])
    return time - np.maximum.accumulate(time * starts)


def usable_rows(time: NDArray[np.intp], max_lag: int) -> NDArray[np.intp]:
    """List the rows that have `max_lag` rows of their own trial before them."""
    return np.flatnonzero(time >= max_lag)


def run_lengths(rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the lengths of the runs of consecutive rows."""
    starts = np.flatnonzero(np.diff(rows, prepend=-2) > 1)
    return np.diff(starts, append=len(rows))


def require_rows(
    time: NDArray[np.intp], max_lag: int, needed: int = 3
) -> NDArray[np.intp]:
    """List the usable rows, or explain why there are too few."""
    rows = usable_rows(time, max_lag)
    if len(rows) < needed:
        n_trials = np.count_nonzero(time == 0)
        advice = " Keep each trial's rows together." if n_trials > 1 else ""
        raise ValueError(
            f"The series is too short for max_lag={max_lag}: n_samples={len(time)} in "
            f"{n_trials} trial(s) leaves {len(rows)} rows with a full history, and "
            f"{needed} are needed. Lower max_lag or lags, or pass more rows (a row is "
            f"a time step).{advice}"
        )
    return rows


def lagged_values(
    X: NDArray[np.float64], rows: NDArray[np.intp], inputs: NDArray[np.intp]
) -> NDArray[np.float64]:
    """Read (lag, column) pairs at each row; shape (len(rows), len(inputs))."""
    values = np.empty((len(rows), len(inputs)), order="F")
    for out, (lag, column) in zip(values.T, inputs.tolist(), strict=True):
        out[:] = X[:, column][rows - lag]  # Far faster than one index for all.
    return values


def check_lags(max_lag: Any, lags: Any = None) -> Sequence[int]:
    """Return the lags in order: those listed, or else all up to `max_lag`.

    The latter stay a range, since the rows have yet to show that they are not absurd.
    """
    every = range(1, check_integer("max_lag", max_lag, 1) + 1)
    if lags is None:
        return every
    if isinstance(lags, range) and lags and min(lags.start, lags.step) > 0:
        return lags
    if (
        isinstance(lags, str)
        or not isinstance(lags, Iterable)
        or not (lags := list(lags))
    ):
        raise ValueError(
            f"lags must list at least one lag, such as [1, 2, 24]; got {lags!r}. For "
            "all lags up to one, use max_lag."
        )
    return tuple(sorted({check_integer("each of lags", lag, 1) for lag in lags}))


def missing_trials(method: str) -> str:
    """Word the warning for a call that lacks the trials that `fit` had."""
    remedies = ["Pass trials."]
    if method in ("score", "transform"):
        remedies.append(
            "To score folds, use NetworkCV, or "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    if method in ("predict", "transform"):
        remedies.append("cross_val_predict never passes them on: loop over its folds.")
    return (
        "fit had trials but this call has none, so lags may reach across recordings. "
        + " ".join(remedies)
    )
