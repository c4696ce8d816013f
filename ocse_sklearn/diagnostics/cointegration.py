"""Tell what holds a wandering column, which decides whether to difference it.

Differencing throws away the levels. So each column's change is regressed on them, in
an error-correction model.
"""

import numpy as np

from .._columns import centred, decays
from .._factor import FLOOR
from .._types import Booleans, Floats, Integers

_LAGS = 4  # Of the changes, which take up the short run.
_MOST_PARTNERS = 3
# A random walk's n * (1 - autocorrelation) is below this 99 times in 100.
_DICKEY_FULLER = 20.6


def wanders(chunk: Floats, time: Integers) -> Booleans:
    """Find the standardised columns that may have a unit root."""
    decay, n_steps = decays(chunk, time, 1)
    flags = (decay < 0.1) & (n_steps * decay < _DICKEY_FULLER) & (decay > 0)
    if flags.any():
        # A smooth oscillation looks the same over a step, but soon turns round.
        chunk = chunk[:, flags]
        later = (decays(chunk, time, max(len(time) // d, 1))[0] for d in (20, 30))
        # So does a smooth stationary series, but its steps add up faster.
        decay, n_steps = decays(chunk, time, 4)
        is_slow = (n_steps * decay / 4 < _DICKEY_FULLER) & (decay < 0.3)
        flags[flags] = (np.maximum(*later) <= 1) & (is_slow | (n_steps == 0))
    return flags


class ErrorCorrection:
    """Regressions of standardised columns' changes on their levels."""

    def __init__(self, columns: Floats, time: Integers, wanders: Booleans) -> None:
        affordable = min(np.median(time) // 5, round(len(time) ** (1 / 3) / 3))
        n_lags = int(np.clip(affordable, 1, _LAGS))
        self._rows = np.flatnonzero(time > n_lags)
        self._past = self._rows[:, None] - np.arange(1, n_lags + 1)
        self._columns, self._wanders = columns, wanders

    def tied(self) -> Booleans:
        """Mark the wandering columns whose level steers a column or is steered."""
        found = np.zeros(len(wanders := self._wanders), dtype=bool)
        known = np.where(
            np.isnan(self._columns), 0, np.arange(len(self._columns))[:, None]
        )
        filled = np.take_along_axis(self._columns, np.maximum.accumulate(known), axis=0)
        before, after = (np.nan_to_num(filled[self._rows - lag]) for lag in (1, 0))
        levels = centred(before)
        changes = centred(after - before)
        products, with_changes = levels.T @ levels, levels.T @ changes
        # Each level adds about 3.5 to a unit root's χ², and their choice the rest. The
        # bounds are lenient, since a tie that is missed costs a true link.
        sizes = np.arange(1, _MOST_PARTNERS + 1)
        of_steady = (
            1 + 3.5 * sizes + 2 * np.log(len(wanders) * max(wanders.sum(), 1) ** sizes)
        )
        of_wandering = 6 + 3.5 * sizes + 2 * (sizes + 1) * np.log(len(wanders))
        for target in range(len(wanders)):
            bounds = of_wandering if wanders[target] else of_steady
            allowed = wanders | wanders[target]
            partners = _likeliest(products, with_changes[:, target], target, allowed)
            margins = [
                self._evidence(target, [target], partners[:size]) - bound
                for size, bound in enumerate(bounds[: len(partners)], 1)
            ]
            if max(margins, default=0) > 0:
                members = [target, *partners[: 1 + int(np.argmax(margins))]]
                for member in members[1:]:
                    others = [other for other in members if other != member]
                    if self._evidence(target, others, [member]) > bounds[0] / 2:
                        found[[target, member]] = True
        return found & wanders

    def _evidence(self, target: int, given: list[int], tested: list[int]) -> float:
        """Return the χ² of some levels, given others and the recent changes of all."""
        values = self._columns[:, used := [*given, *tested]]
        recent = values[self._past] - values[self._past - 1]
        # Shocks that wandering columns share would only blur the correction.
        present = [*(c for c in used if c != target and self._wanders[c]), target]
        changes = np.diff(self._columns[:, present], axis=0)[self._rows - 1]
        table = np.column_stack(
            [
                np.ones(len(changes)),
                recent.reshape(len(changes), -1),
                changes[:, :-1],
                values[self._rows - 1],
                changes[:, -1],
            ]
        )
        table = table[~np.isnan(table).any(axis=1)]
        if (spare := len(table) - table.shape[1]) < 10:
            return 0.0
        left = _residuals(table[:, -1 - len(tested) :], table[:, : -1 - len(tested)])
        levels, change = left[:, :-1], left[:, -1]
        rest, score = _residuals(change, levels), change @ levels
        # White's variance, unless the textbook's is larger: prices swing as they grow.
        squares = (rest**2 + FLOOR) * len(table) / spare
        variances = (levels.T * squares) @ levels, levels.T @ levels * squares.mean()
        return min(float(score @ np.linalg.pinv(v) @ score) for v in variances)


def _residuals(values: Floats, regressors: Floats) -> Floats:
    return values - regressors @ np.linalg.lstsq(regressors, values, rcond=1e-9)[0]


def _likeliest(
    products: Floats, with_change: Floats, target: int, allowed: Booleans
) -> list[int]:
    """Choose, one at a time, the levels that best explain a change beside its own."""
    variances, basis = products.diagonal().copy(), np.empty((0, len(products)))
    floor, chosen = FLOOR**0.75 * variances.max(), [target]
    while len(chosen) <= _MOST_PARTNERS and variances[last := chosen[-1]] > floor:
        scale = variances[last] ** 0.5
        new = (products[last] - basis[:, last] @ basis) / scale
        with_change = with_change - new * with_change[last] / scale
        variances, basis = variances - new**2, np.vstack([basis, new])
        if not (usable := np.flatnonzero(allowed & (variances > floor))).size:
            break
        chosen.append(
            int(usable[(with_change[usable] ** 2 / variances[usable]).argmax()])
        )
    return chosen[1:]
