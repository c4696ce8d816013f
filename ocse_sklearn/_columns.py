"""Column-wise transforms that the checks and the estimators share."""

from typing import Any

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata

from ._arrays import chunks
from ._types import Booleans, Floats, Integers

_CHUNK_ENTRIES = 2**20
_DIRECT = 2**18  # So few products are formed before a transform has started.
_FAR = 4.5  # In standard deviations.


def column_chunks(columns: Floats) -> list[slice]:
    """Split the columns into runs small enough to copy."""
    return chunks(columns.shape[1], _CHUNK_ENTRIES // len(columns))


def centred(values: Floats, axis: int = 0) -> Floats:
    """Subtract the means along an axis, which may be empty."""
    return values - values.sum(axis, keepdims=True) / max(values.shape[axis], 1)


def root_mean_square(columns: Floats) -> Floats:
    """Return that of each column, in any units. It is 0 without rows."""
    return np.hypot.reduce(columns, initial=0.0) / max(len(columns), 1) ** 0.5


def normalized(rows: Floats) -> Floats:
    """Scale each row to length 1, however small it is. Rows of zeros stay."""
    lengths = np.sqrt(np.einsum("...t,...t->...", rows, rows))[..., None]
    return rows / np.where(lengths > 0, lengths, np.inf)


def is_constant(low: Floats, high: Floats) -> Booleans:
    """Tell which columns, given their extremes, vary by rounding error at most."""
    rounding = 4 * np.finfo(np.float64).eps * np.maximum(np.abs(low), np.abs(high))
    return ~(high - low > rounding)


def two_values(columns: Floats) -> dict[int, tuple[float, float]]:
    """Find the columns that take at most two values, such as 0 and 1, with those."""
    low, high = np.fmin.reduce(columns), np.fmax.reduce(columns)
    high = np.where(is_constant(low, high), low, high)
    found = ~((low < columns) & (columns < high)).any(axis=0)
    return {c: (low[c].item(), high[c].item()) for c in found.nonzero()[0].tolist()}


def standardize(columns: Floats) -> tuple[Floats, Floats]:
    """Give each column mean 0 and variance 1 in place; return the means and scales.

    NaN stays NaN, and a constant column becomes zeros.
    """
    means, scales = np.empty((2, columns.shape[1]))
    for part in column_chunks(columns):
        chunk = columns[:, part]
        low, high = np.fmin.reduce(chunk), np.fmax.reduce(chunk)
        constant = is_constant(low, high)
        # Mapping to [0, 1] first keeps offsets out of the sums, and squares in range.
        span = np.where(constant, np.inf, high - low)
        chunk -= low
        chunk /= span
        counts: Any = len(chunk)
        total: Any = np.add.reduce
        if np.isnan(chunk.min()):
            counts, total = np.maximum((~np.isnan(chunk)).sum(axis=0), 1), np.nansum
        centre = total(chunk, axis=0) / counts
        chunk -= centre
        spread = np.where(constant, 1.0, np.sqrt(total(chunk**2, axis=0) / counts))
        chunk /= spread
        span[constant] = 1.0
        means[part], scales[part] = low + centre * span, spread * span
    return means, scales


def standard_scores(columns: Floats) -> Floats:
    """Return a standardised copy, with zeros at its gaps."""
    standardize(scores := np.array(columns, order="F"))
    return np.nan_to_num(scores, copy=False)


def normal_scores(column: Floats) -> Floats:
    """Return the standard normal quantiles of the ranks; ties share one, NaN stays."""
    observed = ~np.isnan(column)
    scores = np.full(len(column), np.nan)
    scores[observed] = ndtri(rankdata(column[observed]) / (observed.sum() + 1))
    return scores


def standardize_bulk(columns: Floats) -> tuple[Floats, Floats]:
    """Do as `standardize`, but let no wild value set a scale. There may be no NaN."""
    raw = columns.copy()
    means, scales = standardize(columns)
    farthest = np.maximum(columns.max(axis=0), -columns.min(axis=0))
    for column in np.flatnonzero(farthest > _FAR):
        values = np.unique(raw[:, column])
        if len(values) >= 5:
            outer = 1 + len(values) // 20
            low, high = values[outer], values[-1 - outer]
            bulk = np.clip(raw[:, [column]], 2 * low - high, 2 * high - low)
            (means[column],), (scales[column],) = standardize(bulk)
            columns[:, column] = (raw[:, column] - means[column]) / scales[column]
    return means, scales


def canonical_order(standardized: Floats) -> Integers:
    """Order columns by their contents, so that their order in X cannot break a tie."""
    probe = np.sin(np.arange(len(standardized)) ** 2.0)
    return np.argsort(np.abs(probe @ standardized), kind="stable")


def order_by_contents(columns: Floats) -> Integers:
    """Return the `canonical_order` of columns in any units, which may have gaps."""
    return canonical_order(standard_scores(columns))


def lagged_products(series: Floats, n_lags: int) -> Floats:
    """Return each row's sums of products at lags 1 to `n_lags`."""
    if len(series) == 1 and series.size * n_lags < _DIRECT:
        padded = np.concatenate([series[0], np.zeros(n_lags)])
        return np.correlate(padded, series[0])[None, 1:]
    size = fft.next_fast_len(int(series.shape[1] + n_lags), real=True)
    # NumPy's transforms start faster than SciPy's, which counts on short series.
    spectra = np.fft.rfft(series, size)
    return np.fft.irfft(spectra * spectra.conj(), size)[:, 1 : n_lags + 1]


def share_outside(new: Floats, known: Floats) -> Floats:
    """Return the share of each column's new values that lie beyond all known ones."""
    return ((new < np.fmin.reduce(known)) | (new > np.fmax.reduce(known))).mean(axis=0)


def decays(chunk: Floats, time: Integers, lag: int) -> tuple[Floats, Integers]:
    """Return 1 - autocorrelation in trials (1 if unknown), and its pairs of rows."""
    steps = chunk[lag:] - chunk[:-lag]
    steps[time[lag:] < lag] = np.nan
    steps[gaps := np.isnan(steps)] = 0.0
    n_steps = len(steps) - gaps.sum(axis=0)
    squares = np.einsum("ij,ij->j", steps, steps)
    return np.where(n_steps > 0, squares / np.maximum(n_steps, 1) / 2, 1.0), n_steps
