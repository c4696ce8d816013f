"""Cycles of a fixed period, such as seasons, as lines in the spectrum."""

import numpy as np
from scipy import fft

from ..._types import Floats

_FEWEST_ROWS = 36
# The bins beside a peak that measure its background: a line is narrow, so near ones
# tell it from a resonance, and each far side guards against a sloping spectrum.
_BESIDE = (np.r_[-6:-2, 3:7], np.arange(-18, -2), np.arange(3, 19))
_LEAST_HEIGHT = 15.0
_LEAST_SHARE = 0.02


def spectral_lines(filled: Floats) -> Floats:
    """Return each column's lines in cycles per row, or NaN; shape (2, n_columns).

    The first is the spectrum's highest peak, and the second the highest once the slope
    of the spectrum is taken out.
    """
    n_rows, n_columns = filled.shape
    lines = np.full((2, n_columns), np.nan)
    if n_rows < _FEWEST_ROWS:
        return lines
    transform = fft.rfft(filled.T)
    power = transform.real**2 + transform.imag**2
    power[:, 0] = 0.0
    total = np.maximum(power.sum(axis=1), 1e-300)
    cosines = np.cos(2 * np.pi * np.arange(power.shape[1]) / n_rows)
    slopes = (power @ cosines / total).clip(0)[:, None]
    level = power * (1 + slopes**2 - 2 * slopes * cosines)
    columns = np.arange(n_columns)

    def at(spectrum: Floats, bins: Floats) -> Floats:
        mirrored = np.minimum(np.abs(bins), np.abs(n_rows - bins))
        return spectrum[columns[:, None], mirrored]

    for slot, spectrum in enumerate((power, level)):
        peaks = spectrum.argmax(axis=1)[:, None]
        beside = np.max(
            [at(level, peaks + bins).mean(axis=1) for bins in _BESIDE], axis=0
        )
        below, top, above = np.sqrt(at(power, peaks + np.arange(-1, 2))).T
        # Noise reaches higher where it has more tries.
        height = _LEAST_HEIGHT + np.log(n_rows * n_columns)
        stands_out = at(level, peaks)[:, 0] > height * beside
        stands_out &= (top**2 > _LEAST_SHARE * total) & (peaks[:, 0] >= 2)
        offsets = np.where(above > below, above, -below) / (
            top + np.maximum(above, below) + 1e-300
        )
        lines[slot, stands_out] = np.minimum((peaks[:, 0] + offsets) / n_rows, 0.5)[
            stands_out
        ]
    return lines


def shared_periods(lines: Floats, n_rows: int) -> tuple[list[float], Floats]:
    """Return the periods that several columns have, and only the lines that are such.

    A cycle in one column alone makes no false link.
    """
    periods, shared = [], np.full(lines.shape, np.nan)
    left = lines.copy()
    while not np.isnan(left).all():
        alike = (left - np.nanmin(left)) * n_rows < 1
        if alike.any(axis=0).sum() >= 2:
            shared[alike] = left[alike]
            period = 1 / float(np.median(left[alike]))
            whole = abs(1 / round(period) - 1 / period) * n_rows < 0.2
            periods.append(round(period, 0 if whole else 1))
        left[alike] = np.nan
    return periods, shared
