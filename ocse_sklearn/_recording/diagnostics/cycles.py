"""Cycles of a fixed period, such as seasons, as lines in the spectrum."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..._types import Floats, Integers

N_LINES = 4
_FEWEST_ROWS, _MANY_ROWS = 36, 2**15
# The bins beside a peak that measure its background: a line is narrow, so near ones
# tell it from a resonance, and each far side guards against a sloping spectrum.
_BESIDE = (np.r_[-6:-2, 3:7], np.arange(-18, -2), np.arange(3, 19))
_LEAST_HEIGHT = 15.0
_LEAST_SHARE = 0.02
_FEW_ROWS, _LOW_HEIGHT, _LARGE_SHARE = 200, 7.0, 0.3


def quick_length(n_rows: int) -> int:
    """Shorten a long series by up to an eighth, to a length that transforms quickly."""
    dropped = int(n_rows).bit_length() - 4
    return n_rows if n_rows < _MANY_ROWS else n_rows >> dropped << dropped


def spectral_lines(filled: Floats) -> Floats:
    """Return each column's lines in cycles per row, or NaN; (2, N_LINES, n_columns).

    They are sought at the highest peaks, and at the highest once the slope of the
    spectrum is taken out. The first layer has the clear lines. The second also has
    large but less clear ones, which are all that a few cycles can give.
    """
    n_rows, n_columns = filled.shape
    lines = np.full((2, N_LINES, n_columns), np.nan)
    if n_rows < _FEWEST_ROWS:
        return lines
    transform = fft.rfft(filled.T)
    transform[:, 0] = 0.0
    power = transform.real**2 + transform.imag**2
    total = np.maximum(power.sum(axis=1), 1e-100)
    cosines = np.cos(2 * np.pi * np.arange(power.shape[1]) / n_rows)
    slopes = (power @ cosines / total).clip(0)[:, None]
    level = power * (1 + slopes**2 - 2 * slopes * cosines)
    columns = np.arange(n_columns)

    def at(spectrum: NDArray, bins: Integers) -> NDArray:
        """Read each column's bins; 0 beyond the ends."""
        inside = (bins > 0) & (bins < power.shape[1])
        return spectrum[columns[:, None], bins * inside]

    def mean_level(bins: Integers) -> Floats:
        values = at(level, bins)
        return values.sum(axis=1) / np.count_nonzero(values, axis=1).clip(1)

    remaining = power.copy()
    for slot in range(N_LINES):
        peaks = (remaining if slot else level).argmax(axis=1)[:, None]
        remaining[
            columns[:, None], (peaks + np.arange(-2, 3)).clip(0, power.shape[1] - 1)
        ] = 0.0
        beside = np.max([mean_level(peaks + bins) for bins in _BESIDE], axis=0)
        below, top, above = at(transform, peaks + np.arange(-1, 2)).T
        heights = (
            at(level, peaks)[:, 0]
            / np.maximum(beside, 1e-30 * total)
            * (peaks[:, 0] >= 2)
        )
        shares = np.abs(top) ** 2 / total
        # Noise reaches higher where it has more tries.
        clear = (heights > _LEAST_HEIGHT + np.log(filled.size)) & (
            shares > _LEAST_SHARE
        )
        large = (
            (heights > _LOW_HEIGHT) & (shares > _LARGE_SHARE) & (n_rows <= _FEW_ROWS)
        )
        # Jacobsen's estimate of where the line lies between the bins.
        offsets = ((below - above) / (2 * top - below - above + 1e-300)).real
        frequencies = np.minimum((peaks[:, 0] + offsets.clip(-0.5, 0.5)) / n_rows, 0.5)
        lines[:, slot] = np.where([clear, clear | large], frequencies, np.nan)
    return lines


def shared_periods(layers: Floats, n_rows: int) -> tuple[list[float], Floats]:
    """Return the periods that several columns have, and only the lines that are such.

    A cycle in one column alone makes no false link.
    """
    clear, lines = ~np.isnan(layers[0]), layers[1]
    frequencies, shared = [], np.full(lines.shape, np.nan)
    left = lines.copy()
    while not np.isnan(left).all():
        alike = (left - np.nanmin(left)) * n_rows < 1
        if (alike & clear).any(axis=0).sum() >= 2 or alike.any(axis=0).sum() >= max(
            3, lines.shape[1] / 2
        ):
            shared[alike] = left[alike]
            frequencies.append(float(np.median(left[alike])))
        left[alike] = np.nan
    for evidence in (
        (lines[~np.isnan(lines)], np.array(frequencies)) if frequencies else ()
    ):
        # Lines that are all harmonics of one slower cycle are that cycle.
        for base in frequencies[0] / np.arange(1, 7):
            multiples = np.maximum(np.round(evidence / base), 1)
            base = evidence.sum() / multiples.sum()
            if (
                base * n_rows > 3
                and np.abs(evidence - multiples * base).max() * n_rows < 0.4
            ):
                return [_period(base, n_rows)], shared
    return [_period(frequency, n_rows) for frequency in frequencies], shared


def _period(frequency: float, n_rows: int) -> float:
    """Round to a whole number of rows, if the spectrum cannot tell it from one."""
    period = 1 / float(frequency)
    whole = abs(1 / round(period) - frequency) * n_rows < 0.2
    return round(period, 0 if whole else 1)
