"""Columns whose values are not all measurements: codes, strays, angles and clocks."""

import numpy as np

from .._columns import standardize
from .._types import Booleans, Floats, Integers

_FAR = 4.0  # In standard deviations. No column without such a value has a wild one.
_FEW_VALUES = 10
_SPELL = 20
# Seconds from 1970 to the years 2001 and 2049.
_EPOCH = (1e9, 2.5e9)


def may_have_strays(raw: Floats, standardized: Floats) -> Booleans:
    """Tell cheaply which columns are worth a look by `stray_value`."""
    flags = np.zeros(raw.shape[1], dtype=bool)
    for extreme in (np.fmin, np.fmax):
        flags |= np.abs(extreme.reduce(standardized)) > _FAR
        flags |= (raw == extreme.reduce(raw)).sum(axis=0) >= 3
    return flags


def stray_value(column: Floats) -> tuple[str, float] | None:
    """Find a "code" that recurs, or a "wild" value, beyond a gap in the values."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) < 3:
        return None
    found = []
    for sign in (1, -1):  # The lower end, then the upper one.
        ordered, tallies = sign * values[::sign], counts[::sign]
        gaps, outer = np.diff(ordered), 1 + len(ordered) // 20
        top = ordered[-1 - outer * (len(ordered) >= _FEW_VALUES)]
        if tallies[0] >= 3 and len(ordered) > 20:
            # A reading of -200 among thousands is near, yet no negative one is real.
            wide = gaps[0] > (top - ordered[1]) / 2 or (
                ordered[0] <= -9 and sign > 0 and gaps[0] > -ordered[0] / 2
            )
            if wide and gaps[0] > 20 * np.median(gaps[1:20]):
                return "code", sign * float(ordered[0])
        # Whole numbers, or other values on a grid, that leave several steps empty.
        # The thin tail of a wide distribution does so too, but stays close.
        on_a_grid = len(ordered) >= 4 and 5 * len(ordered) <= counts.sum()
        on_a_grid = on_a_grid and np.median(gaps) < 2.1 * gaps.min()
        if (
            on_a_grid
            and tallies[0] >= 3
            and gaps[0] > 3.9 * gaps[1:4].max()
            and tallies[1:3].sum() >= 3
            and gaps[0] > np.ptp(np.nanquantile(column, [0.25, 0.75]))
        ):
            return "code", sign * float(ordered[0])
        reach = 10 if len(ordered) < _FEW_VALUES else 3
        beyond = np.flatnonzero(gaps[:outer] > reach * (top - ordered[1 : outer + 1]))
        if len(beyond):
            strays = slice(beyond[-1] + 1)
            distances = (ordered - np.median(ordered)) / (ordered[-1] - ordered[0])
            squares = tallies * distances**2
            if squares[strays].sum() > 0.2 * squares.sum():
                kind = "code" if tallies[0] >= 3 else "wild"
                found.append((gaps[beyond[-1]], kind, sign * float(ordered[0])))
    return max(found)[1:] if found else None


def are_angles(raw: Floats) -> Booleans:
    """Find columns in radians, hours or degrees that wrap around."""
    low, high = np.fmin.reduce(raw), np.fmax.reduce(raw)
    flags = np.zeros(raw.shape[1], dtype=bool)
    for turn in (2 * np.pi, 24, 360):
        fits = (high - low > 0.9 * turn) & (high - low < 1.001 * turn)
        for column in np.flatnonzero(
            fits & (low > -0.501 * turn) & (high < 1.001 * turn)
        ):
            steps = np.diff(raw[:, column]) / turn
            steps = steps[~np.isnan(steps)]
            is_rating = turn < 24 and not np.nansum(raw[:, column] % 1)
            if np.count_nonzero(np.abs(steps) > 0.5) >= 3 and not is_rating:
                usual = np.angle(np.exp(2j * np.pi * steps).sum()) / (2 * np.pi)
                wrapped = (steps - usual + 0.5) % 1 - 0.5
                # Wrapping halves the variance of uniform noise, too.
                flags[column] |= steps.var() > 3 * wrapped.var()
    return flags


def clocks_and_totals(raw: Floats, time: Integers) -> tuple[Booleans, Booleans]:
    """Find columns that advance in equal steps, and others that run only one way."""
    steps = np.diff(raw, axis=0)
    if (time[1:] == 0).any():
        steps = steps[time[1:] > 0]
    rising, falling = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    most, fewest = np.maximum(rising, falling), np.minimum(rising, falling)
    one_way = (fewest == 0) & (most > np.minimum(len(steps) / 2, 20))
    clocks = np.zeros(len(most), dtype=bool)
    # A clock may restart now and then, as an hour of the day does.
    for column in np.flatnonzero(one_way | (most > 0.9 * len(steps))):
        own = steps[~np.isnan(steps[:, column]), column]
        usual = np.median(own)
        regular = np.mean(np.abs(own - usual) < 1e-3 * abs(usual)) > 0.9
        # A count stands still now and then, and a clock does not.
        regular &= not (one_way[column] and np.mean(own == 0) > 0.005)
        clocks[column] = regular or (
            one_way.sum() == 1 and _is_epoch_time(raw[:, column])
        )
    return clocks, one_way & ~clocks


def _is_epoch_time(column: Floats) -> bool:
    first, last = np.nanmin(column), np.nanmax(column)
    return any(
        _EPOCH[0] < first / unit < _EPOCH[1] and last < 1.05 * first
        for unit in (1, 1e3, 1e6, 1e9)
    )


def shares_volatility(filled: Floats) -> bool:
    """Tell whether the columns grow calm and turbulent together, for long spells."""
    n_spells, n_columns = (len(filled) - 1) // _SPELL, filled.shape[1]
    if n_spells < 15 or n_columns < 2:
        return False
    steps = np.abs(np.diff(filled, axis=0))[: n_spells * _SPELL].clip(0, 3)
    sizes = steps.reshape(n_spells, _SPELL, n_columns).mean(axis=1)
    # Steady noise varies by about a sixth from spell to spell.
    if np.median(sizes.std(axis=0) / sizes.mean(axis=0).clip(1e-300)) < 0.25:
        return False
    standardize(sizes)
    common = sizes.mean(axis=1)
    alike = (n_columns * common.var() - 1) / (n_columns - 1)
    lasting = common[1:] @ common[:-1] > 0.2 * common @ common
    return bool(lasting and alike > max(0.3, 3.5 / np.sqrt(n_spells * (n_columns - 1))))
