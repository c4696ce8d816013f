"""Read the labels of an index as times, if that is what they are."""

import datetime
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._types import Floats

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
_MOST_TEXTS = 20_000  # Parsing is slow, and a fault shows early.
_DAY = 86_400


class Times(NamedTuple):
    """One reading of an index. It may cover only the first rows."""

    steps: Floats  # From each row to the next; NaN where a label is missing.
    are_business_days: bool = False
    are_dates: bool = True  # Not mere numbers, which may also name units.


def readings(level: Any) -> list[Times]:
    """List the ways to read a level as time. Day and month may be either way round."""
    if hasattr(level, "to_timestamp") and "period" in str(level.dtype):
        level = level.to_timestamp()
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
        return [Times(np.diff(labels) / np.timedelta64(1, "s"))]
    if labels.dtype.kind in "iuf":
        return _of_numbers(labels, str(level.name or ""))
    return list(_of_objects(labels[:_MOST_TEXTS].tolist()))


def is_calendar_part(level: Any) -> bool:
    """Tell whether a level is named as a unit of time, such as "month"."""
    return bool(_UNIT_NAME.search(str(level.name)))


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
    years = 1800 <= low <= high <= 2100
    if _TIME_NAME.search(name) or labels.dtype.kind == "f" or years or low > 1e9:
        return [Times(np.diff(labels.astype(np.float64)), are_dates=False)]
    return []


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
    quarter = re.compile(r"^(\d{4})[- ]?Q([1-4])$")
    texts = [
        quarter.sub(lambda m: f"{m[1]}-{3 * int(m[2])}", str(s).strip()) for s in labels
    ]
    try:
        yield _of_moments(list(map(datetime.datetime.fromisoformat, texts)))
    except ValueError:
        yield from _parsed(texts, [(d + h).strip() for d, h in product(_DAYS, _HOURS)])


def _parsed(texts: list[str], patterns: list[str]) -> Iterator[Times]:
    for pattern in patterns:
        with suppress(ValueError):
            yield _of_moments([datetime.datetime.strptime(t, pattern) for t in texts])


def _of_moments(moments: list[datetime.datetime]) -> Times:
    local = np.array([m.replace(tzinfo=None) for m in moments], "datetime64[us]")
    offsets = [m.utcoffset() or datetime.timedelta() for m in moments]
    return _of_dates(local - np.array(offsets, "timedelta64[us]"), local)


def _of_dates(universal: NDArray, local: NDArray) -> Times:
    steps = np.diff(universal) / np.timedelta64(1, "s")
    daily = np.mean(np.abs(np.abs(steps) / _DAY - 1) < 0.1) > 0.1
    if daily and not np.isnat(local).any():
        days = local.astype("datetime64[D]")
        # Not every market rests on Saturday and Sunday.
        worked = np.bincount((days.astype(np.int64) + 3) % 7, minlength=7) > 0
        if 5 <= worked.sum() < 7:
            counts = np.busday_count(days[:-1], days[1:], weekmask=worked.tolist())
            return Times(counts.astype(np.float64), are_business_days=True)
    return Times(steps)
