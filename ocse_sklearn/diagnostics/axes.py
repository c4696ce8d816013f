"""Find the order of the axes that fits the data better than the order given."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._columns import centred, standard_scores
from .._types import Floats

_MOST = 200  # Of the places along an axis that are read; ten times that for time.
_MOST_SERIES = 32
_LAGS = 8
_OF_CHI2 = 0.25  # A little above its quantile at 0.3.
_CLEARLY = 3.0  # Times the evidence for the order given.


class _Evidence(NamedTuple):
    """How far the mean of some χ² with one degree of freedom exceeds 1."""

    excess: float
    n_statistics: float

    def beats(self, given: "_Evidence") -> bool:
        chance = 0.5 + 6 * (2 / self.n_statistics) ** 0.5
        return self.excess > _CLEARLY * max(given.excess, 0) + chance


class _Memory(NamedTuple):
    """How values follow each other along an axis."""

    evidence: _Evidence  # Of the series' own lag-1 autocorrelations.
    likeness: float  # The size of the correlation of all neighbours, for any length.


def better_order(values: Floats) -> tuple[int, ...] | None:
    """Return the transpose to (time, channels) or (trials, time, channels), if clear.

    Time is the axis along which values follow each other. Channels, unlike trials,
    lead and follow one another.
    """
    given = values.ndim - 2
    # Many neighbouring channels can be alike too, but time is seldom the short axis.
    shortest = values.shape[given] * (2 if values.ndim == 2 else 0.5)
    rivals = [values.ndim - 1] * (values.shape[-1] >= shortest)
    rivals += [0] * (values.ndim == 3 and _is_unbroken(_corner(values, 0)))
    if not rivals and values.ndim == 2:
        return None
    own = _memory(_corner(values, given), given)
    memories = {axis: _memory(_corner(values, axis), axis) for axis in rivals}
    better = [
        (memory.evidence.excess, axis)
        for axis, memory in memories.items()
        if memory.evidence.beats(own.evidence)
        and memory.likeness > own.likeness
        and (
            axis == 0
            or values.shape[axis] > values.shape[given]
            or own.evidence.excess < 1
        )
    ]
    time = max(better, default=(0, given))[1]
    if values.ndim == 2:
        return None if time == given else (1, 0)
    trials, channels = (axis for axis in range(3) if axis != time)
    cube = _corner(values, time).transpose(trials, time, channels)
    if _leading(cube.T).beats(_leading(cube)):
        trials, channels = channels, trials
    return None if (trials, time) == (0, 1) else (trials, time, channels)


def _corner(values: Floats, time: int) -> Floats:
    """Read a part that is long in time, without the columns' units."""
    most = _MOST_SERIES if values.ndim == 3 else _MOST
    ends = (10 * _MOST if axis == time else most for axis in range(values.ndim))
    part = values[tuple(map(slice, ends))]
    return standard_scores(part.reshape(-1, part.shape[-1])).reshape(part.shape)


def _standardized(values: Floats, axis: int) -> Floats:
    moved = np.moveaxis(values, axis, 0)
    columns = standard_scores(moved.reshape(len(moved), -1))
    return np.moveaxis(columns.reshape(moved.shape), 0, axis)


def _memory(values: Floats, axis: int) -> _Memory:
    # The trials of one subject share a level, which is no memory.
    own = centred(values, 1) if axis == values.ndim - 3 else values
    series = np.moveaxis(_standardized(own, axis), axis, 0)
    products = (series[1:] * series[:-1]).sum(axis=0) + 1  # The mean costs 1.
    evidence = _Evidence(float(np.mean(products**2)) / len(series) - 1, products.size)
    steps = np.diff(values, axis=axis)
    return _Memory(evidence, abs(1 - np.sum(steps**2) / max(2 * steps.size, 1)))


def _is_unbroken(cube: Floats) -> bool:
    """Tell whether each trial follows the last, and not only those of one subject."""
    cube = _standardized(centred(cube, 1), 0)
    products = (cube[1:] * cube[:-1]).mean(axis=(1, 2))
    if len(products) < 2:
        return False
    noise = 2 / cube[0].size ** 0.5
    return bool(np.quantile(products, 0.05) + noise > np.median(products) / 3)


def _leading(cube: Floats) -> _Evidence:
    """Weigh the signs that one channel leads another more than it follows it.

    A response that all share does not count, as it has no direction.
    """
    if (n_channels := cube.shape[2]) < 2 or cube.shape[1] < 4:
        return _Evidence(0.0, 1)
    news = _innovations(_standardized(cube[:, : 2 * _MOST], 1)).transpose(1, 0, 2)
    # Summed over the trials first, since those may be channels that move together.
    leads = news[:-1].transpose(0, 2, 1) @ news[1:]
    leads = (leads - leads.transpose(0, 2, 1))[:, *np.triu_indices(n_channels, 1)]
    statistics = leads.sum(axis=0) ** 2 / (leads**2).sum(axis=0).clip(1e-9)
    # Few pairs are linked, so the lower ones show what chance gives.
    inflation = max(np.quantile(statistics, 0.3, method="lower") / _OF_CHI2, 1)
    return _Evidence(statistics.mean() / inflation - 1, len(statistics))


def _innovations(cube: Floats) -> Floats:
    """Prewhiten each series, or a rhythm would lead all that lag it in phase."""
    n_lags = int(np.clip(cube.shape[1] // 10, 1, _LAGS))
    windows = sliding_window_view(cube.transpose(0, 2, 1), n_lags + 1, axis=2)
    past, now = windows[..., :-1], windows[..., -1:]
    turned = past.swapaxes(2, 3)
    slopes = np.linalg.solve(turned @ past + 1e-6 * np.eye(n_lags), turned @ now)
    return (now - past @ slopes)[..., 0].transpose(0, 2, 1)
