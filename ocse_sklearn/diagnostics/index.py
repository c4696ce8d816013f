"""What a frame's index, or a y, says against rows being consecutive time steps."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._columns import standard_scores
from .._layout import Series
from .._recording import Recording, Stacked, Times, time_level, usual_step
from .._types import Floats, Integers
from .surveyor import SHORT
from .wording import Observation

_SHORTEST_RUN = 5
_LONGEST_HOLIDAY = 10
_HOLIDAYS = 0.07  # The share of business days that a calendar may leave out.
_STRAGGLERS = 0.02  # The share of long steps that irregular stamps have by chance.


def find_disorder(recording: Recording, has_cycles: bool = False) -> list[Observation]:
    """Find out if the index runs backwards, repeats or skips within a trial."""
    index = recording.index
    if not hasattr(index, "nlevels") or len(index) < 3:
        return []
    if (starts := recording.time[1:] == 0).any():  # A trial's label is no clock.
        codes = (index.get_level_values(n).factorize()[0] for n in range(index.nlevels))
        labels = [n for n, own in enumerate(codes) if not np.diff(own)[~starts].any()]
        if len(labels) == index.nlevels:
            return []
        index = index.droplevel(labels)
    if timed := time_level(index):
        return _of_times(timed[1], recording.time, has_cycles)
    return _of_row_labels(index.get_level_values(-1), recording)


def _first(cause: str, rows: Integers, **facts: Any) -> list[Observation]:
    return [Observation(cause, facts={"row": rows[0], "n_places": len(rows), **facts})]


def _of_times(times: Times, time: Integers, has_cycles: bool) -> list[Observation]:
    rows = 1 + np.flatnonzero(
        (time[1:][: len(times.steps)] > 0) & ~np.isnan(times.steps)
    )
    steps = times.steps[rows - 1]
    back, still, ahead = rows[steps < 0], rows[steps == 0], rows[steps > 0]
    if len(still) > 0.4 * len(steps):
        return _first("interleaved", still)
    if len(back) > 4 * len(ahead):
        return _first("backwards", back)
    if len(back):
        return _first("shuffled" if len(back) > 0.25 * len(steps) else "restarts", back)
    if len(still):
        return _first("repeated stamps", still)
    has_holidays = times.are_business_days and steps.max(initial=0) <= _LONGEST_HOLIDAY
    times = times._replace(steps=steps)
    found = _of_skips(times, rows, has_holidays * _HOLIDAYS * len(steps))
    if has_cycles and has_holidays and not found:
        return [own._replace(cause="holidays") for own in _of_skips(times, rows, 0)]
    return found


def _of_skips(times: Times, rows: Integers, tolerated: float) -> list[Observation]:
    """Find long steps. Only stamps on an exact grid can have their gaps restored."""
    if len(times.steps) == 0:
        return []
    steps = times.steps / (unit := usual_step(times.steps))
    errors = np.abs(steps - steps.round())
    long, limit = steps > 1.5, 1.5
    if np.median(errors) > 0.1:  # Irregular stamps have no step to skip.
        typical = np.median(steps)
        long, limit, tolerated = (
            steps > 3 * typical,
            2 * typical,
            _STRAGGLERS * len(steps),
        )
    if np.count_nonzero(long) <= tolerated:
        return []
    return _first(
        "skips" if times.are_exact and errors.max() < 1e-6 else "skips off the grid",
        rows[long],
        n_steps=np.sum(steps[long].round() - 1),
        limit=(limit * unit, times.seconds),
    )


def _of_row_labels(level: Any, recording: Recording) -> list[Observation]:
    """Judge row numbers, which do not tell which way time runs."""
    labels = np.asarray(level)
    rows = 1 + np.flatnonzero(recording.time[1:] > 0)
    codes = level.factorize()[0]
    changes = rows[codes[rows] != codes[rows - 1]]
    by_trial = codes + len(codes) * np.cumsum(recording.time == 0)
    if len(changes) and level.has_duplicates and len(np.unique(by_trial)) < len(codes):
        return _first("repeated labels", changes)
    if labels.dtype.kind not in "iu":
        return []
    steps = np.diff(labels.astype(np.float64))[rows - 1]
    if (steps > 0).all() or (steps < 0).all():
        # One cut is what KFold leaves, and spoils next to nothing.
        skips = _of_skips(Times(np.abs(steps)), rows, tolerated=1)
        return [found._replace(cause="dropped rows") for found in skips]
    if (steps >= 0).all():
        return []
    values = recording.values[:, :50]
    if _memory(values) > 1.5 * _memory(values[labels.argsort()]) + 10:
        return []  # The table came unsorted, and has been put in order.
    return _first("shuffled labels", rows[steps < 0])


def _memory(values: Floats) -> float:
    """Return the χ² of all correlations from one row to the next."""
    values = standard_scores(values)
    return float(np.sum((values[1:].T @ values[:-1]) ** 2) / len(values))


def ignored_labels(y: Any, stacked: Stacked) -> list[str]:
    """Return a warning if `y`, which no network uses, looks like the trials."""
    if y is None or stacked.labels is not None:
        return []
    labels = np.asarray(y)
    if labels.shape not in ((len(stacked.table),), (len(stacked.table), 1)):
        return []
    texts = labels.ravel().astype(str)
    n_runs = 1 + np.count_nonzero(texts[1:] != texts[:-1])
    if not 2 <= n_runs <= min(len(texts) / _SHORTEST_RUN, 2 * len(set(texts.tolist()))):
        return []
    return [
        f"y is ignored, but looks like the labels of {n_runs} trials, so lags may "
        "reach across recordings. Pass them by name: fit(X, trials=labels)."
    ]


def baseline_warnings(series: Series, method: str) -> Iterator[str]:
    """Say if a fitted baseline does not suit the rows that it is applied to."""
    if (baseline := series.baseline) is None:
        return
    offsets, is_long = series.offsets, len(series.time) >= SHORT
    if is_long and offsets is not None and baseline.misfits(series.values, offsets):
        yield (
            f"The baseline does not fit the rows given to {method}: it has changed, or "
            "they lie elsewhere in time. Rows without dates are taken to follow the "
            "training rows directly. Give X a time index, in fit too, and keep it in a "
            'pipeline with set_output(transform="pandas").'
        )
    if method != "score" and baseline.lacks_trials(series.places):
        yield (
            f"The baseline has terms of each trial's own, but {method} got new trials. "
            "With ranks, counts or covariates those count as the average, which biases "
            "predictions and effects. Fit the network on these trials too."
        )
