"""Read the labels of an index as times, and speak of rows as dates and durations."""

import datetime
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from .columns import name_of

_UNITS = "time|date|year|month|quarter|week|day|doy|hour|minute|second|period"
_UNIT_NAME = re.compile(_UNITS, re.IGNORECASE)
_TIME_NAME = re.compile(f"{_UNITS}|^(step|sample|frame|t)$", re.IGNORECASE)
_DAYS = (
    "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y", "%d/%m/%y",
    "%m/%d/%y", "%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%d %B %Y",
    "%B %d, %Y", "%Y-%m-%d", "%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y",
    "%b-%y", "%Y", "%b %d %Y", "%Y.%m.%d", "",
)  # fmt: skip
_HOURS = (
    "",
    " %H:%M",
    " %H:%M:%S",
    " %H.%M.%S",
    " %H:%M:%S.%f",
    " %I:%M %p",
    " %I:%M:%S %p",
)
QUARTER = re.compile(r"^(\d{4})[- ]?Q([1-4])$")
_MOST_TEXTS = 20_000  # Parsing is slow, and a fault shows early.
DAY = 86_400
MONTH = 365.25 * DAY / 12
_MONTHLY_PLAY = 4  # In days.
_CALENDAR_RANGES = {(0, 23), *((1, last) for last in (4, 12, 31, 52, 53, 365, 366))}
_CALENDAR_NAMES = (
    "jan feb mar apr may jun jul aug sep oct nov dec".split(),  # noqa: SIM905
    "mon tue wed thu fri sat sun".split(),  # noqa: SIM905
)
_SECONDS = {
    "year": 12 * MONTH,
    "month": MONTH,
    "week": 7 * DAY,
    "day": DAY,
    "hour": 3600,
    "minute": 60,
    "second": 1,
}
_ROUNDING = 0.01  # A duration so near a whole number of units is given as that.


class Times(NamedTuple):
    """One reading of an index. It may cover only the first rows."""

    steps: Floats  # From each row to the next; NaN where a label is missing.
    seconds: float = np.nan  # In a unit of those. Mere numbers have none.
    are_business_days: bool = False
    are_exact: bool = True  # Whether whole steps lead from label to label.
    stamps: NDArray | None = None  # The labels as dates or numbers, where they are any.
    pattern: str = ""  # How they are written, unless by ISO 8601.

    @property
    def are_dates(self) -> bool:
        """Whether the labels are more than numbers, which may also name units."""
        return not np.isnan(self.seconds)


def time_level(index: Any, fewest: int = 3) -> tuple[Any, Times] | None:
    """Return the labels of an index that tell the time, and their best reading."""
    if not hasattr(index, "nlevels") or len(index) < fewest:
        return None
    levels = [index.get_level_values(n) for n in range(index.nlevels)]
    if len(levels) > 1 and all(map(_is_calendar_part, levels)):
        return index, _of_calendar(levels)
    timed = [(level, times) for level in levels if (times := _best_reading(level))]
    return max(
        timed, key=lambda t: (t[1].are_dates, _is_calendar_part(t[0])), default=None
    )


def time_stamps(index: Any) -> NDArray | None:
    """Return each row's date or time, if the index tells all."""
    found = time_level(index, fewest=1)
    stamps = found[1].stamps if found else None
    is_whole = stamps is not None and len(stamps) == len(index)
    return stamps if is_whole and np.all(stamps == stamps) else None


def steps_between(stamps: NDArray, usual: NDArray) -> Floats:
    """Count the steps between rising stamps, in those of the `usual` among them."""
    steps = (
        _counted(stamps, stamps).steps if stamps.dtype.kind == "M" else np.diff(stamps)
    )
    elapsed = np.append(0, steps.cumsum())[stamps.searchsorted(usual)]
    return steps / usual_step(np.diff(elapsed))


def usual_step(steps: Floats) -> float:
    """Return the step from a row to the next where none is skipped, or NaN."""
    if len(steps := steps[steps > 0]) == 0:
        return np.nan
    # Jitter varies a step, but seldom to twice the usual.
    short = steps[steps < 2.5 * np.quantile(steps, 0.1, method="lower")]
    return float(np.quantile(short, 0.5, method="lower"))


def _best_reading(level: Any) -> Times | None:
    """Of several readings, the most regular is the right one."""
    ways = _readings(level)
    return min(ways, key=lambda times: len(np.unique(times.steps)), default=None)


def _readings(level: Any) -> list[Times]:
    """List the ways to read a level as time. Day and month may be either way round."""
    if hasattr(level, "to_timestamp") and "period" in str(level.dtype):
        try:
            level = level.to_timestamp()
        except ValueError:  # pandas 2 has no stamps before 1677 or after 2262.
            counts = np.where(level.isna(), np.nan, level.asi8)
            return [Times(np.diff(counts), stamps=counts)]
    if getattr(level, "tz", None) is not None:
        return [
            _of_dates(
                level.tz_convert(None).to_numpy(), level.tz_localize(None).to_numpy()
            )
        ]
    labels = np.asarray(level)
    if labels.dtype.kind == "M":
        return [_of_dates(labels, labels)]
    if labels.dtype.kind == "m":
        seconds = labels / np.timedelta64(1, "s")
        return [Times(np.diff(labels) / np.timedelta64(1, "s"), 1.0, stamps=seconds)]
    if labels.dtype.kind in "iuf":
        return _of_numbers(labels, str(level.name or ""))
    if all(hasattr(label, "calendar") for label in labels):
        return [_of_own_calendar(labels)]
    return list(_of_objects(labels[:_MOST_TEXTS].tolist()))


def _is_calendar_part(level: Any) -> bool:
    """Tell by its name, or else its values, if a level counts months or the like."""
    if level.name is not None:
        return bool(_UNIT_NAME.search(str(level.name)))
    labels = np.asarray(level)
    if labels.dtype.kind not in "iu":
        return labels.dtype.kind == "M" or _calendar_numbers(level) is not None
    low, high = labels.min(), labels.max()
    return (low, high) in _CALENDAR_RANGES or _are_years(low, high)


def _are_years(low: float, high: float) -> bool:
    return 1800 <= low <= high <= 2100


def _calendar_numbers(level: Any) -> NDArray | None:
    """Return the numbers of months or weekdays that are named in English."""
    codes, labels = level.factorize()
    short = [str(label)[:3].lower() for label in labels]
    for names in _CALENDAR_NAMES:
        if short and set(short) <= set(names):
            return np.array([names.index(name) for name in short])[codes]
    return None


def _of_calendar(levels: list[Any]) -> Times:
    """Tell only which way each step goes: the slowest level that changes decides."""
    parts = []
    for level in levels:
        numbers = _calendar_numbers(level)
        if np.asarray(level).dtype.kind in "iuf":
            numbers = np.asarray(level, dtype=np.float64)
        if numbers is not None:
            parts.append(np.diff(numbers))
        elif times := _best_reading(level):
            parts.append(times.steps)
        else:  # Such as seasons, whose order is unknown.
            parts.append(np.where(np.diff(level.factorize()[0]), np.nan, 0))
    length = min(map(len, parts))
    signs = np.sign([part[:length] for part in sorted(parts, key=np.count_nonzero)])
    return Times(1.0 * signs[(signs != 0).argmax(axis=0), np.arange(length)])


def _of_numbers(labels: NDArray, name: str) -> list[Times]:
    """Take numbers for time only on some sign: most are labels of rows."""
    low, high = np.fmin.reduce(labels), np.fmax.reduce(labels)
    if (
        labels.dtype.kind != "f"
        and 1500_01 <= low <= high <= 2200_12_31
        and len(str(low)) in (6, 8)
    ):
        pattern = "%Y%m%d"[: len(str(low)) - 2]
        if dates := list(_parsed([str(n) for n in labels[:_MOST_TEXTS]], [pattern])):
            return dates
    years = _are_years(low, high)
    if _TIME_NAME.search(name) or labels.dtype.kind == "f" or years or low > 1e9:
        numbers = labels.astype(np.float64)
        are_exact = not (numbers % 1 > 0).any()
        return [Times(np.diff(numbers), are_exact=are_exact, stamps=numbers)]
    return []


def _of_own_calendar(dates: NDArray) -> Times:
    """Count cftime's dates in seconds, or in months if they lie that far apart."""
    seconds = np.array(
        [d.toordinal() * DAY + d.hour * 3600 + d.minute * 60 + d.second for d in dates]
    ).astype(np.float64)
    if not (step := usual_step(np.abs(np.diff(seconds)))) >= 28 * DAY:
        return Times(np.diff(seconds), 1.0, stamps=seconds if step > 0 else None)
    months = np.array([12.0 * date.year + date.month for date in dates])
    return Times(np.diff(months), MONTH, stamps=months)


def _of_objects(labels: list[Any]) -> Iterator[Times]:
    known = [isinstance(label, str | datetime.date | datetime.time) for label in labels]
    if sum(known) < 0.9 * len(labels):
        return
    stand_in = labels[known.index(True)]
    for times in _of_texts(
        [s if k else stand_in for s, k in zip(labels, known, strict=True)]
    ):
        times.steps[~np.logical_and(known[1:], known[:-1])] = np.nan
        yield times


def _of_texts(labels: list[Any]) -> Iterator[Times]:
    texts = [
        QUARTER.sub(lambda m: f"{m[1]}-{3 * int(m[2])}", str(s).strip()) for s in labels
    ]
    try:
        yield _of_moments(list(map(datetime.datetime.fromisoformat, texts)))
    except ValueError:
        yield from _parsed(texts, [(d + h).strip() for d, h in product(_DAYS, _HOURS)])


def _parsed(texts: list[str], patterns: list[str]) -> Iterator[Times]:
    for pattern in patterns:
        with suppress(ValueError):
            moments = [datetime.datetime.strptime(text, pattern) for text in texts]
            yield _of_moments(moments)._replace(pattern=pattern)


def _of_moments(moments: list[datetime.datetime]) -> Times:
    local = np.array([m.replace(tzinfo=None) for m in moments], "datetime64[us]")
    if len({moment.date() for moment in moments}) == 1:  # Times of day pass midnight.
        midnights = np.diff(local, prepend=local[:1]) < np.timedelta64(-18, "h")
        local = local + midnights.cumsum() * np.timedelta64(1, "D")
    offsets = [m.utcoffset() or datetime.timedelta() for m in moments]
    return _of_dates(local - np.array(offsets, "timedelta64[us]"), local)


def _of_dates(universal: NDArray, local: NDArray) -> Times:
    return _counted(universal, local)._replace(
        stamps=universal.astype("datetime64[us]")
    )


def _counted(universal: NDArray, local: NDArray) -> Times:
    """Count in months, business days or seconds, whichever the calendar keeps even."""
    steps = np.diff(universal) / np.timedelta64(1, "s")
    if not usual_step(np.abs(steps)) > 0.9 * DAY:
        return Times(steps, 1.0)
    if (unknown := np.isnat(local)).any():
        times = _counted(universal[~unknown], local[~unknown])
        steps[~np.isnan(steps)] = times.steps[np.diff(np.flatnonzero(~unknown)) == 1]
        return times._replace(steps=steps)
    days, months = local.astype("datetime64[D]"), local.astype("datetime64[M]")
    punctual = len(np.unique(local - days)) == 1
    steps = np.diff(local) / np.timedelta64(1, "s")  # Without daylight saving.
    # The middle of a month, or its last working day, moves by a few days.
    play = min(np.ptp(days - months), np.ptp(months + 1 - days)).astype(int)
    if play <= _MONTHLY_PLAY and usual_step(np.abs(steps)) > 0.8 * MONTH:
        steps = np.diff(months).astype(np.float64)
        return Times(steps, MONTH, are_exact=punctual and not play)
    # Not every market rests on Saturday and Sunday.
    worked = np.bincount((days.astype(np.int64) + 3) % 7, minlength=7) > 0
    if usual_step(np.abs(steps)) < 1.1 * DAY and 5 <= worked.sum() < 7:
        counts = np.busday_count(days[:-1], days[1:], weekmask=worked.tolist())
        return Times(counts.astype(np.float64), 7 * DAY / worked.sum(), True, punctual)
    return Times(steps, 1.0)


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
            return f"{n_rows:.5g} rows"
        seconds = n_rows * usual_step(np.abs(times.steps)) * times.seconds
        return (
            f"{duration(seconds)} ({n_rows:.5g} steps)"
            if seconds > 0
            else f"{n_rows:.5g} rows"
        )

    @cached_property
    def _time(self) -> tuple[Any, Times] | None:
        return time_level(self._index)


def duration(seconds: float) -> str:
    """Word a duration in the largest unit that measures it whole, or else roughly."""
    counts = {unit: seconds / size for unit, size in _SECONDS.items()}
    usable = [unit for unit, count in counts.items() if count > 1 - _ROUNDING]
    whole = [u for u in usable[:3] if abs(counts[u] / round(counts[u]) - 1) < _ROUNDING]
    unit = next(iter(whole + usable), "second")
    count = round(counts[unit]) if whole else float(f"{counts[unit]:.3g}")
    return f"{count:g} {unit}{'s' * (count != 1)}"
