"""Speak of rows as dates and durations, where the index has them."""

from functools import cached_property
from typing import Any

import numpy as np

from .columns import name_of
from .dates import DAY, MONTH, Times, time_level, usual_step

_UNITS = {
    "year": 12 * MONTH,
    "month": MONTH,
    "week": 7 * DAY,
    "day": DAY,
    "hour": 3600,
    "minute": 60,
    "second": 1,
}
_ROUNDING = 0.01  # A duration so near a whole number of units is given as that.


class Clock:
    """Words places and spans in a recording. It reads the index only when asked."""

    def __init__(self, index: Any = None) -> None:
        self._index = index

    def name(self, row: int) -> str:
        """Return "row 7", "2020-01-08" or "year 1984"."""
        if self._time is None:
            return f"row {row}"
        labels, times = self._time
        text = name_of(labels[row]).removesuffix(" 00:00:00")
        text = text if times.are_dates else f"{labels.name or 'time'} {text}"
        return text + f" (row {row})" * labels.has_duplicates

    def at(self, row: int) -> str:
        """Return "in row 7", or "at 2020-01-08"."""
        return f"{'in' if self._time is None else 'at'} {self.name(row)}"

    def span(self, n_rows: float) -> str:
        """Return "24 rows", or "1 day (24 steps)"."""
        if self._time is None or not (times := self._time[1]).are_dates:
            return f"{n_rows:g} rows"
        seconds = n_rows * usual_step(np.abs(times.steps)) * times.seconds
        return (
            f"{duration(seconds)} ({n_rows:g} steps)"
            if seconds > 0
            else f"{n_rows:g} rows"
        )

    @cached_property
    def _time(self) -> tuple[Any, Times] | None:
        return time_level(self._index)


def duration(seconds: float) -> str:
    """Word a duration in the largest unit that measures it whole, or else roughly."""
    counts = {unit: seconds / size for unit, size in _UNITS.items()}
    usable = [unit for unit, count in counts.items() if count > 1 - _ROUNDING]
    whole = [u for u in usable[:3] if abs(counts[u] / round(counts[u]) - 1) < _ROUNDING]
    unit = next(iter(whole + usable), "second")
    count = round(counts[unit]) if whole else float(f"{counts[unit]:.3g}")
    return f"{count:g} {unit}{'s' * (count != 1)}"
