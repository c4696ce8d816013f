"""The local variance of noise, from its squares in the rows nearby.

It is a steady part, and a `share` that is a mean of those squares with weights that
`decay` from row to row. From the past alone, that is GARCH(1, 1) (Bollerslev 1986).
All variances are relative to the mean of the squares.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from ..._columns import normalized
from ..._factor import partialling_out
from ..._types import Floats

_DECAYS = (0.6, 0.8, 0.9, 0.95, 0.98)
_SHARES = (0.6, 0.9, 0.98, 0.998)
_MOST_LAGS, _ROWS_PER_LAG = 16, 25


class Volatility(NamedTuple):
    """A variance that changes."""

    decay: float
    share: float
    weights: Floats  # Of the rows: its inverse, with a mean of 1.


def from_the_past(squares: Floats, decay: float, share: float) -> Floats:
    """Predict each row's variance, and that of the next row to come."""
    recent = lfilter([1 - decay], [1, -decay], squares, zi=[decay])[0]
    return 1 - share + share * np.append(1, recent)


def fit_volatility(noise: Floats) -> Volatility | None:
    """Fit residuals of shape (n_columns, n_rows), which are zero at any gaps.

    There is none if a steady variance does as well by the BIC, on a likelihood ratio
    that allows for the tails of the noise.
    """
    observed, weights = np.flatnonzero(noise.any(axis=0)), np.ones(noise.shape[1])
    if (n_rows := len(observed)) < _ROWS_PER_LAG:
        return None
    squares = sum(np.square(_prewhitened(row)) for row in noise[:, observed])
    if not np.any(squares):
        return None
    news = np.mean(squares) / len(noise)  # Only this share of the noise is fresh.
    squares, shares = squares / np.mean(squares), np.array(_SHARES)[:, None]
    variances = np.array([1 - shares + shares * _nearby(squares, d) for d in _DECAYS])
    gains = (squares - squares / variances - np.log(variances)).sum(axis=2)
    best = np.unravel_index(gains.argmax(), gains.shape)
    if news * gains[best] < max(np.var(squares / variances[best]), 2) * np.log(n_rows):
        return None
    weights[observed] = 1 / variances[best]
    return Volatility(_DECAYS[best[0]], _SHARES[best[1]], weights / weights.mean())


def _prewhitened(noise: Floats) -> Floats:
    """Take out what the past predicts: slow swings look like changing variance."""
    order, noise = (
        min(len(noise) // _ROWS_PER_LAG, _MOST_LAGS),
        normalized(noise) * len(noise) ** 0.5,
    )
    table = sliding_window_view(noise, order + 1)
    left = partialling_out(table[:, :-1].copy())(table[:, -1])
    return np.append(left[:order][::-1], left)  # The first rows have no past.


def _nearby(squares: Floats, decay: float) -> Floats:
    """Average the squares on both sides, so that no row sets its own weight."""
    both = np.array([squares, squares[::-1], np.ones(len(squares))])
    before, after, mass = lfilter([0, 1], [1, -decay], both)
    return (before + after[::-1]) / (mass + mass[::-1])
