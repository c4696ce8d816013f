"""Columns whose level is not steady: trends, and trials that differ or repeat."""

import numpy as np
from scipy.special import chdtri

from .._columns import standardize
from .._types import Booleans, Floats, Integers

# A random walk's n * (1 - autocorrelation) is below this 99 times in 100.
_DICKEY_FULLER = 20.6
_LEAST_SHARE = 0.1  # Of a column's variance. Less does little harm.
_SPELL = 20
FEW_TRIALS = 5  # The mean of fewer is no common response, but each of them.
_MANY_TRIALS = 20
_AUTOCORRELATIONS = np.append(np.linspace(0, 0.99, 100), 0.999)


class Drift:
    """Examines standardised columns, allowing for what autocorrelation alone does."""

    def __init__(self, chunk: Floats, time: Integers) -> None:
        self._chunk, self._time = chunk, time
        self._observed = ~np.isnan(chunk)
        self.filled = np.where(self._observed, chunk, 0.0)
        self._counts = np.maximum(self._observed.sum(axis=0), 1)
        self._decay, self._n_steps = _decay(chunk, time, 1)
        ramps = ((c - c.mean()) / c.std() for c in (time, np.arange(len(time))))
        shares = [(ramp @ self.filled / self._counts) ** 2 for ramp in ramps]
        self._trend_share = np.max(shares, axis=0)

    def trends(self) -> Booleans:
        """Find trends too steep for the autocorrelation to explain."""
        return self._evidence(self._trend_share) > 36

    def wanders(self) -> Booleans:
        """Find the columns that may have a unit root."""
        flags = (self._decay < 0.1) & (self._n_steps * self._decay < _DICKEY_FULLER)
        if flags.any():
            # A smooth oscillation looks the same over a step, but soon turns round.
            chunk, lags = (
                self._chunk[:, flags],
                (len(self._time) // d for d in (20, 30)),
            )
            later = (_decay(chunk, self._time, max(lag, 1))[0] for lag in lags)
            # So does a smooth stationary series, but its steps add up faster.
            decay, n_steps = _decay(chunk, self._time, 4)
            wanders = (n_steps * decay / 4 < _DICKEY_FULLER) & (decay < 0.3)
            flags[flags] = (np.maximum(*later) <= 1) & (wanders | (n_steps == 0))
        return flags

    def may_shift(self) -> Booleans:
        """Tell cheaply which columns are worth a look by `find_steps`."""
        starts = np.linspace(0, len(self._time), 16, endpoint=False).astype(np.intp)
        flags = self._evidence(self._share_between(starts)) > 50
        # A short incident fills only a part of the longest block that lies within it.
        sums, width = self.filled, 1
        largest = np.zeros(len(flags))
        while len(sums) >= 32:
            sums, width = np.add.reduceat(sums, np.arange(0, len(sums), 4)), 4 * width
            largest = np.maximum(largest, np.abs(sums).max(axis=0) ** 2 / width)
        return flags | (self._evidence(3 * largest / self._counts) > 100)

    def follows_the_trial(self, n_columns: int) -> Booleans:
        """Find columns whose mean depends on the time within the trial."""
        n_trials, counts = np.count_nonzero(self._time == 0), np.bincount(self._time)
        if n_trials < FEW_TRIALS:
            return np.zeros(len(self._counts), dtype=bool)
        share = self._share_between(counts.cumsum() - counts, self._time.argsort())
        by_chance = len(counts) / self._counts
        memory = np.minimum(self._decay, 2 - self._decay).clip(0, 1)
        dof = np.maximum(len(counts) * memory / (2 - memory), 1)
        bound = by_chance * chdtri(dof, 1e-3 / n_columns) / dof
        return (share > bound) & (share - by_chance > _LEAST_SHARE / 2)

    def shares_a_level_with_next_trial(self, n_columns: int) -> Booleans:
        """Find columns that are alike in adjacent trials, as in one subject's days.

        Short trials show their levels in no other way. One series cut into trials is
        alike too, but only as it runs on across the cuts.
        """
        starts = np.flatnonzero(self._time == 0)
        if len(starts) < _MANY_TRIALS:
            return np.zeros(len(self._counts), dtype=bool)
        sizes = np.add.reduceat(self._observed, starts, dtype=np.intp)
        means = np.add.reduceat(self.filled, starts) / sizes.clip(1)
        products = means[1:] * means[:-1]
        shared, bound = products.mean(axis=0), chdtri(1, 1e-3 / n_columns)
        clear = products.sum(axis=0) ** 2 > bound * (products**2).sum(axis=0)
        jumps = (
            np.nan_to_num(self._chunk[starts[1:]] - self._chunk[starts[1:] - 1]) ** 2
        )
        breaks = jumps.mean(axis=0) / 2 > self._decay * (1 + 5 / len(starts) ** 0.5)
        # Where the level is all the memory there is, there is nothing to run on.
        is_all = (self._decay > 0.3) & (shared > 0.8 * (1 - self._decay))
        return clear & (shared > _LEAST_SHARE) & (breaks | is_all)

    def differs_by_trial(self, n_columns: int) -> Booleans:
        """Find columns whose trial means spread far more than a steady process's do."""
        starts = np.flatnonzero(self._time == 0)
        length = len(self._time) / len(starts)
        if len(starts) < 2 or length < 5:
            return np.zeros(len(self._counts), dtype=bool)
        between = self._share_between(starts)
        within = np.maximum(1 - between, 1e-12)
        # The variance of a trial's mean, for a first-order process of variance 1.
        phi = _AUTOCORRELATIONS
        spread = (
            (1 + phi - 2 * phi * (1 - phi**length) / (1 - phi) / length)
            / (1 - phi)
            / length
        )
        expected = np.zeros(len(within))
        for lag in (lag for lag in (1, 2, 4) if 3 * lag <= length):
            decay, n_steps = _decay(self._chunk, self._time, lag)
            decay = decay / within
            decay -= 3 * np.sqrt(2 * decay / np.maximum(n_steps, 1))
            odds = np.interp(
                -decay, -(1 - phi**lag) / (1 - spread), spread / (1 - spread)
            )
            expected = np.maximum(expected, within * odds)
        bound = 1.5 * chdtri(len(starts) - 1, 1e-3 / n_columns) / len(starts)
        return (between > bound * expected) & (between - expected > _LEAST_SHARE)

    def _share_between(
        self, starts: Integers, order: Integers | slice = slice(None)
    ) -> Floats:
        """Return the share of the variance that the means of runs of rows explain."""
        sizes = np.add.reduceat(self._observed[order], starts, dtype=np.intp)
        sums = np.add.reduceat(self.filled[order], starts)
        return (sums**2 / np.maximum(sizes, 1)).sum(axis=0) / self._counts

    def _evidence(self, share: Floats) -> Floats:
        """Return the χ² of a pattern that explains this share of the variance."""
        share = np.minimum(share, 1 - 1e-9)
        # What is left has its own autocorrelation, and so fewer independent rows.
        own_decay = np.minimum(self._decay / (1 - share), 1.0)
        independent = self._counts * own_decay / (2 - own_decay)
        return (share > _LEAST_SHARE) * independent * share / (1 - share)


def is_centred(filled: Floats, starts: Integers) -> Booleans:
    """Tell which standardised columns have mean zero within every stretch."""
    squares = (np.add.reduceat(filled, starts) ** 2).sum(axis=0)
    return (squares < 0.01 * len(filled)) & filled.any(axis=0)


def _decay(chunk: Floats, time: Integers, lag: int) -> tuple[Floats, Integers]:
    """Return 1 - autocorrelation (1 if unknown), and the pairs of rows behind it."""
    steps = chunk[lag:] - chunk[:-lag]
    steps[time[lag:] < lag] = np.nan
    gaps = np.isnan(steps)
    steps[gaps] = 0.0
    n_steps = len(steps) - gaps.sum(axis=0)
    squares = np.einsum("ij,ij->j", steps, steps)
    return np.where(n_steps > 0, squares / np.maximum(n_steps, 1) / 2, 1.0), n_steps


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
