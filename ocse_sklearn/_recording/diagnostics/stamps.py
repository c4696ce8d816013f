"""What a frame's index says against rows being consecutive time steps."""

from typing import Any

import numpy as np

from ..._columns import standardize
from ..._diagnosis import Diagnosis, Symptom
from ..._types import Floats, Integers
from ..recording import Recording
from .dates import Times, is_calendar_part, readings

_LONGEST_HOLIDAY = 10
_HOLIDAYS = 0.07  # The share of business days that a calendar may leave out.
_SPLITTERS = (
    "In cross-validation, split with TimeSeriesSplit or GroupKFold; "
    "HalvingGridSearchCV also shuffles, if its resource is the rows."
)
_IF_IN_ORDER = "If the rows are right as they stand, use reset_index(drop=True)."
_BY_UNIT = "Sort the rows by unit and then by time, and pass each row's unit as trials."


def index_warnings(recording: Recording) -> list[Diagnosis]:
    """Say if the index runs backwards, repeats or skips within a trial."""
    index = recording.index
    if not hasattr(index, "nlevels") or len(index) < 3:
        return []
    levels = [index.get_level_values(n) for n in range(index.nlevels)]
    timed = [(level, ways) for level in levels if (ways := readings(level))]
    if sum(map(is_calendar_part, levels)) == len(levels) > 1:  # Such as year and month.
        order = index.argsort().argsort()
        message = _of_times(Times(np.sign(np.diff(order)) * 1.0), recording.time)
    elif timed:
        _, ways = max(timed, key=lambda t: (t[1][0].are_dates, is_calendar_part(t[0])))
        # Of several readings, the most regular is the right one.
        times = min(ways, key=lambda times: len(np.unique(times.steps)))
        message = _of_times(times, recording.time)
    else:
        message = _of_row_labels(levels[-1], recording)
    # Rows out of order leave patterns of their own, which go when that is mended.
    explains = Symptom.PATTERN | Symptom.EXTRA_LINKS | Symptom.MISFIT
    return [Diagnosis("index", message, explains=explains)] if message else []


def _of_times(times: Times, time: Integers) -> str | None:
    rows = 1 + np.flatnonzero(
        (time[1:][: len(times.steps)] > 0) & ~np.isnan(times.steps)
    )
    steps = times.steps[rows - 1]
    back, still, ahead = rows[steps < 0], rows[steps == 0], rows[steps > 0]
    if len(still) > 0.4 * len(steps):
        return (
            f"The index of X repeats each time, first in row {still[0]}, so several "
            f"units seem to be interleaved. {_BY_UNIT}"
        )
    if len(back) > 4 * len(ahead):
        return (
            "The index of X runs out of order: time runs backwards, which reverses "
            "every link. Put the oldest row first, with X.iloc[::-1], or with "
            "sort_index() once the index holds dates and not text."
        )
    if len(back) > 0.25 * len(steps):
        return (
            f"The index of X runs out of order, first in row {back[0]}, but rows are "
            "taken as consecutive time steps. Use sort_index() once the index holds "
            f"dates and not text. {_SPLITTERS}"
        )
    if len(back):
        return (
            f"The index of X runs out of order, going back {len(back)} time(s), first "
            f"in row {back[0]}. If it holds several units or recordings: {_BY_UNIT} "
            "Otherwise sort the rows by time."
        )
    if len(still):
        return (
            f"The index of X repeats {len(still)} time stamp(s), first in row "
            f"{still[0]}, but rows are taken as consecutive time steps. Keep one row "
            "for each, as with X[~X.index.duplicated()]."
        )
    tolerated = _HOLIDAYS * len(steps) if times.are_business_days else 0
    return _of_skips(
        steps, rows, tolerated * (steps.max(initial=0) <= _LONGEST_HOLIDAY)
    )


def _of_skips(steps: Floats, rows: Integers, tolerated: float) -> str | None:
    if len(steps) == 0:
        return None
    # Months, daylight saving and rounding vary a step, but never to twice the usual.
    usual = np.median(steps[steps < 2.5 * np.quantile(steps, 0.1, method="lower")])
    skipped = np.maximum(np.round(steps / usual) - 1, 0)
    if np.count_nonzero(skipped) <= tolerated:
        return None
    return (
        f"The index of X skips {skipped.sum():.0f} time steps in "
        f"{np.count_nonzero(skipped)} place(s), first before row "
        f"{rows[skipped > 0][0]}. Lags reach across them, which makes false shortcuts. "
        "Restore them as rows of NaN, with asfreq() or reindex(), and set "
        'nan_policy="omit"; or pass each stretch as a trial.'
    )


def _of_row_labels(level: Any, recording: Recording) -> str | None:
    """Judge row numbers, which do not tell which way time runs."""
    labels = np.asarray(level)
    rows = 1 + np.flatnonzero(recording.time[1:] > 0)
    codes = level.factorize()[0]
    changes = rows[codes[rows] != codes[rows - 1]]
    by_trial = codes + len(codes) * np.cumsum(recording.time == 0)
    if len(changes) and level.has_duplicates and len(np.unique(by_trial)) < len(codes):
        return (
            "The index of X runs out of order or repeats its labels, as if it held "
            f"several units or recordings. {_BY_UNIT} {_IF_IN_ORDER}"
        )
    if labels.dtype.kind not in "iu":
        return None
    steps = np.diff(labels.astype(np.float64))[rows - 1]
    if (steps > 0).all() or (steps < 0).all():
        # One cut is what KFold leaves, and spoils next to nothing.
        message = _of_skips(np.abs(steps), rows, tolerated=1)
        return message and f"{message} {_IF_IN_ORDER}"
    if (steps >= 0).all():
        return None
    first = rows[steps < 0][0]
    values = recording.values[:, :50]
    if _memory(values) > 1.5 * _memory(values[labels.argsort()]) + 10:
        return None  # The table came unsorted, and has been put in order.
    return (
        f"The index of X runs out of order, first in row {first}, as if the rows were "
        f"shuffled, but they must be in the order of time. {_SPLITTERS} {_IF_IN_ORDER}"
    )


def _memory(values: Floats) -> float:
    """Return the χ² of all correlations from one row to the next."""
    values = np.array(values, order="F")
    standardize(values)
    values = np.nan_to_num(values, copy=False)
    return float(np.sum((values[1:].T @ values[:-1]) ** 2) / len(values))
