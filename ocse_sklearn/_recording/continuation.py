"""Continue a pandas index by the step that a fit reads, and find those dates."""

import datetime
import re
from typing import Any

import narwhals as nw
import numpy as np

from .._types import Integers
from .dates import DAY, MONTH, QUARTER, Times, time_level, time_stamps, usual_step

_RECENT = 2000  # So many labels tell the step.
_USUAL = 0.8  # The share of the steps that must be the usual one.
_LONGEST_WEEKEND = np.timedelta64(5, "D")  # From the Thursday before Easter.


def continued(index: Any, n: int) -> Any:
    """Return the next `n` labels, or None if there is no regular step."""
    index, counts = index[-_RECENT:], np.arange(1, n + 1)
    level, times = time_level(index, fewest=1) or (None, None)
    if index.nlevels > 1:  # The other levels name the subject or the like.
        if level is None or level is index or (ahead := continued(level, n)) is None:
            return None
        levels = map(index.get_level_values, range(index.nlevels))
        parts = [ahead if own.equals(level) else own[[-1] * n] for own in levels]
        return index.from_arrays(parts, names=index.names)
    if times is None:  # Row numbers, if they are any.
        numbers = index if index.dtype.kind in "iu" else []
        steps = np.unique(getattr(index, "step", np.diff(numbers)))
        is_even = len(steps) == 1 and steps[0] > 0
        return index[[-1] * n] + counts * steps[0] if is_even else None
    is_period, is_stamp = hasattr(index, "to_timestamp"), index.dtype.kind == "M"
    rule: Any = getattr(index, "freq", None)
    if np.nansum(times.steps) < 0 or not (rule or is_stamp or _is_regular(times)):
        return None
    if is_period and not times.are_business_days:
        step = np.nan_to_num(usual_step(np.diff(index.asi8)) / rule.n, nan=1)
        return index[[-1] * n] + counts * round(step)
    if index.dtype.kind == "m":
        step = rule or np.timedelta64(round(1e9 * usual_step(times.steps)), "ns")
        return type(index)([index[-1] + k * step for k in counts], name=index.name)
    if not times.are_dates:
        step = usual_step(times.steps)
        return index[[-1] * n] + (counts * step).astype(np.asarray(index).dtype)
    if hasattr(index[-1], "calendar"):
        return type(index)(_of_own_calendar(index[-1], times, counts), name=index.name)
    pd = nw.dependencies.get_pandas()
    dates = pd.DatetimeIndex(index if is_stamp else times.stamps)
    if dates.hasnans or (ahead := _of_dates(dates, times, counts)) is None:
        return None
    if is_period:
        return ahead.to_period(rule).rename(index.name)
    if not is_stamp:
        ahead = [_written(date, index[-1], times.pattern) for date in ahead]
    kind = None if index.dtype == "category" else index.dtype
    return pd.Index(ahead, dtype=kind, name=index.name)


def matching_rows(labels: Any, past: Any, ahead: Any) -> tuple[Integers, Any] | None:
    """Find the rows of `labels` that are dated as those `ahead` of the `past` ones.

    The labels of a forecast follow: trading days may skip a holiday that is to come.
    """
    is_alike = (labels.dtype, labels.nlevels) == (ahead.dtype, ahead.nlevels)
    if is_alike and labels.is_unique and (rows := labels.get_indexer(ahead)).min() >= 0:
        return rows, ahead
    past = past[-_RECENT:]
    times = (time_level(past, fewest=1) or (None, Times(np.empty(0))))[1]
    zone = getattr(past, "tz", None)
    if zone and getattr(labels, "tz", None):
        labels = labels.tz_convert(zone)
    own, given = (
        time_stamps(index.tz_localize(None) if hasattr(index, "tz") else index)
        for index in (past.append(ahead), labels)
    )
    if own is None or given is None or own.dtype != given.dtype:
        return None
    step, order = usual_step(times.steps), given.argsort(kind="stable")
    # A month or a quarter may be stamped at either end, and a day at any hour.
    units = [lambda stamps: stamps if stamps.dtype.kind == "M" else stamps.round(6)]
    if given.dtype.kind == "M" and times.seconds == MONTH:
        units.append(lambda stamps: stamps.astype("M8[M]").astype(int) // step)
    elif given.dtype.kind == "M" and step * times.seconds >= DAY:
        units.append(lambda stamps: stamps.astype("M8[D]"))
    for unit in units:
        known, wanted = unit(given[order]), unit(own[len(past) :])
        first, end = (known.searchsorted(wanted, side) for side in ("left", "right"))
        if (end - first == 1).all():
            return order[first], ahead
    if times.are_business_days:
        last = units[-1](own[len(past) - 1 : len(past)])
        places = np.flatnonzero(known > last)[: len(ahead)]
        gaps = np.diff(known[places], prepend=last)
        if len(gaps) == len(ahead) and gaps.all() and gaps.max() <= _LONGEST_WEEKEND:
            return order[places], labels[order[places]] if is_alike else ahead
    return None


def _is_regular(times: Times) -> bool:
    """Tell whether most steps are the usual one. Those below a day may jitter."""
    step = usual_step(times.steps)
    play = 0.01 if step * times.seconds >= DAY else 0.1
    return bool(step > 0 and np.mean(abs(times.steps / step - 1) <= play) >= _USUAL)


def _of_dates(dates: Any, times: Times, counts: Integers) -> Any:
    """Hours go by the time that elapses, and days and months by the local clock."""
    pd, local = nw.dependencies.get_pandas(), dates.tz_localize(None)
    step, rule = usual_step(times.steps), dates.freq
    if rule is None and not (times.are_exact and (times.steps == step).all()):
        rule = pd.DatetimeIndex(local, freq="infer").freq  # Such as business hours.
    if rule is None and not _is_regular(times):
        return None
    if rule is None and times.seconds == MONTH:
        ahead = _of_months(local.to_numpy(), (counts * step).astype(int))
    else:
        if rule is None and times.are_business_days:
            worked = np.isin(range(7), local.day_of_week).tolist()
            rule = pd.offsets.CustomBusinessDay(round(step), weekmask=worked)
        elif rule is None and step % DAY:
            rule = pd.offsets.Nano(round(1e9 * step))
        elif rule is None:
            rule = pd.offsets.Day(round(step / DAY))
        # In pandas 2, a day is a tick of 24 hours.
        is_elapsed = isinstance(rule, pd.offsets.Tick) and rule.rule_code != "D"
        ahead = [(dates if is_elapsed else local)[-1] + int(k) * rule for k in counts]
    if (ahead := pd.DatetimeIndex(ahead)).tz is not None:
        return ahead
    summer = np.ones(len(ahead), dtype=bool)  # The first of two like hours.
    return ahead.tz_localize(dates.tz, ambiguous=summer, nonexistent="shift_forward")


def _of_months(dates: Any, counts: Integers) -> Any:
    """Keep the usual day, from whichever end of the month it is steadier."""
    days, months = dates.astype("datetime64[D]"), dates.astype("datetime64[M]")
    ahead, day = months[-1] + counts, np.timedelta64(1, "D")
    after, n_after = _commonest(days - months)
    before, n_before = _commonest(months + 1 - days)
    found = np.minimum(ahead + after, ahead + 1 - day)
    if n_before > n_after or (n_before == n_after and before == day):
        found = ahead + 1 - before
    return found + (dates[-1] - days[-1])


def _commonest(values: Any) -> tuple[Any, int]:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()], counts.max()


def _of_own_calendar(last: Any, times: Times, counts: Integers) -> list[Any]:
    """Continue cftime's dates."""
    ticks = (counts * usual_step(times.steps)).round().astype(int).tolist()
    if times.seconds != MONTH:
        return [last + datetime.timedelta(seconds=tick) for tick in ticks]
    day = 31 if last.day == last.daysinmonth else last.day
    months = (divmod(12 * last.year + last.month - 1 + tick, 12) for tick in ticks)
    firsts = (last.replace(year=year, month=month + 1, day=1) for year, month in months)
    return [first.replace(day=min(day, first.daysinmonth)) for first in firsts]


def _written(date: Any, like: Any, pattern: str) -> Any:
    """Write a date, in universal time, as some text, number or object has its own."""
    text = str(like).strip()
    if QUARTER.match(text):
        return f"{date.year}{text[4:-1]}{date.quarter}"
    pattern = "%Y%m%d"[: len(text) - 2] if text.isdigit() else pattern
    if pattern:
        text = date.strftime(pattern)
    else:  # ISO 8601, to as many digits, and in the same zone.
        date += (
            datetime.datetime.fromisoformat(text).utcoffset() or datetime.timedelta()
        )
        zone = re.sub(r"^[^T ]*(.[\d:.]*)?", "", text)
        digits = date.isoformat(text[10:11] or "T", "microseconds")
        text = digits[: len(text) - len(zone)] + zone
    return getattr(type(like), "fromisoformat", type(like))(text)
