"""Cycles of a fixed period, such as seasons, as lines in the spectrum."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import median_filter

from .._types import Floats, Integers

_N_LINES = 4
_FEWEST_ROWS, _MANY_ROWS = 36, 2**15
# The bins beside a peak that measure its background: a line is narrow, so near ones
# tell it from a resonance, and each far side guards against a sloping spectrum.
_BESIDE = (np.r_[-6:-2, 3:7], np.arange(-18, -2), np.arange(3, 19))
_LEAST_HEIGHT = 15.0
_LEAST_SHARE = 0.02
_COHERENCE = (0.8, 0.96)  # Of a faint line, which noise shakes, and of a pure one.
_FEWEST_CYCLES, _MOST_READ = 4, 8
_FEW_ROWS, _LOW_HEIGHT, _LARGE_SHARE = 200, 7.0, 0.3


class Cycles:
    """Collects the columns' lines in all rows, and in the longest trial.

    The phase of a cycle may differ from one trial to the next.
    """

    def __init__(self, time: Integers, n_columns: int) -> None:
        self._stretches = [slice(0, _quick_length(len(time)))]
        stop = int(time.argmax()) + 1
        if _FEW_ROWS <= time.max() < len(time) - 1:
            self._stretches.append(slice(stop - _quick_length(time.max() + 1), stop))
        self._lines = np.full((len(self._stretches), 2, _N_LINES, n_columns), np.nan)

    def examine(self, filled: Floats, columns: Integers) -> None:
        """Look at some standardised columns."""
        for lines, stretch in zip(self._lines, self._stretches, strict=True):
            lines[..., columns] = _spectral_lines(filled[stretch])

    def shared(
        self, nodes: Integers, ignored: list[int], read: Callable[[Integers], Floats]
    ) -> tuple[list[float], Integers]:
        """Return the periods that several nodes have, and the columns with them.

        `read` gives some columns again. A cycle in one node makes no false link.
        """
        self._lines[..., ignored] = np.nan
        for lines, stretch in zip(self._lines, self._stretches, strict=True):
            n_rows = stretch.stop - stretch.start
            bases, members = list[float](), set[int]()
            for frequency, columns in _shared_lines(lines, n_rows, nodes):
                series = np.nan_to_num(read(columns[:_MOST_READ])[stretch])
                if not _keeps_its_phase(series, frequency):
                    continue
                members.update(columns.tolist())
                if not any(_is_harmonic(frequency, base, n_rows) for base in bases):
                    bases.append(_fundamental(series, frequency))
            if bases:
                return [_period(base, n_rows) for base in bases], np.array([*members])
        return [], np.empty(0, np.intp)


def _quick_length(n_rows: int) -> int:
    """Shorten a long series by up to an eighth, to a length that transforms quickly."""
    dropped = int(n_rows).bit_length() - 4
    return n_rows if n_rows < _MANY_ROWS else n_rows >> dropped << dropped


def _spectral_lines(filled: Floats) -> Floats:
    """Return each column's lines in cycles per row, or NaN; (2, _N_LINES, n_columns).

    They are sought at the highest peaks, and at the highest once the slope of the
    spectrum is taken out. The first layer has the clear lines. The second also has
    large but less clear ones, which are all that a few cycles can give.
    """
    n_rows, n_columns = filled.shape
    lines = np.full((2, _N_LINES, n_columns), np.nan)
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
    for slot in range(_N_LINES):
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


def _shared_lines(
    layers: Floats, n_rows: int, nodes: Integers
) -> Iterator[tuple[float, Integers]]:
    """Yield the frequencies of several nodes, slowest first, each with its columns."""
    clear, left = ~np.isnan(layers[0]), layers[1].copy()
    while not np.isnan(left).all():
        alike = (left - np.nanmin(left)) * n_rows < 1
        n_clear, n_alike = (
            len({*nodes[f.any(axis=0)]}) for f in (alike & clear, alike)
        )
        if n_clear >= 2 or n_alike >= max(3, (nodes.max() + 1) / 2):
            yield float(np.median(left[alike])), np.flatnonzero(alike.any(axis=0))
        left[alike] = np.nan


def _keeps_its_phase(series: Floats, frequency: float) -> bool:
    """Tell a calendar from an oscillator, which drifts and may well be a driver."""
    n_rows = len(series)
    n_parts = int(np.clip(frequency * n_rows / 2, 1, 8))
    turned = series * np.exp(-2j * np.pi * frequency * np.arange(n_rows))[:, None]
    parts = np.add.reduceat(turned, np.arange(n_parts) * n_rows // n_parts)
    coherence = np.abs(parts.sum(axis=0)).sum() / np.abs(parts).sum().clip(1e-100)
    share = 2 * n_parts * np.sum(np.abs(parts) ** 2) / n_rows / series.size
    return bool(coherence > np.interp(share, (0, 1), _COHERENCE))


def _fundamental(series: Floats, frequency: float) -> float:
    """Go down from a line to the slowest cycle that has further lines of its own.

    The strongest line of a week in hours may be its sixth harmonic.
    """
    n_rows = len(series)
    power = np.abs(fft.rfft(series, axis=0)) ** 2
    background = median_filter(power, (25, 1), mode="mirror") / np.log(2)
    heights = (power / background.clip(1e-100)).mean(axis=1)
    for divisor in (2, 3, 5, 7) * 3:
        if (base := frequency / divisor) * n_rows < _FEWEST_CYCLES:
            continue
        multiples = np.array([m for m in range(1, 3 * divisor) if m % divisor])
        bins = np.round(multiples * base * n_rows).astype(np.intp)
        found = heights[bins[bins < len(heights)]]
        if found[found > _LOW_HEIGHT].sum() > _LEAST_HEIGHT:  # One clear, or two faint.
            frequency = base
    return frequency


def _is_harmonic(frequency: float, base: float, n_rows: int) -> bool:
    multiple = round(frequency / base)
    return abs(frequency - multiple * base) * n_rows < min(0.3 + 0.1 * multiple, 2)


def _period(frequency: float, n_rows: int) -> float:
    """Round to a year of days or to whole rows, if the spectrum cannot tell."""
    for period in (365.25, round(1 / frequency)):
        if (
            abs(1 / period - frequency) * n_rows < 0.2
            and 0.9 < period * frequency < 1.1
        ):
            return period
    return round(1 / frequency, 1)
