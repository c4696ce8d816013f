"""A compact record of a column's distribution, to rank values that come later."""

from collections.abc import Container

import numpy as np
from scipy.special import ndtr, ndtri

from .._columns import normal_scores
from .._types import Floats

_LEVELS = ndtr(np.linspace(-4, 4, 257))
_IDENTITY = np.array([[-1e3, 1e3]] * 2)
_TAIL = 1.0  # In normal scores.


def fit_knots(column: Floats) -> Floats:
    """Return values of the column (row 0) and their normal scores (row 1)."""
    ordered = np.sort(column[~np.isnan(column)])
    if len(ordered) == 0:
        return np.zeros((2, 1))
    values = np.unique(ordered[(_LEVELS * len(ordered)).astype(int)])
    below = np.searchsorted(ordered, values, side="left")
    up_to = np.searchsorted(ordered, values, side="right")
    return np.array([values, ndtri((below + up_to + 1) / 2 / (len(ordered) + 1))])


def rank_in_place(columns: Floats, straight: Container[int] = ()) -> list[Floats]:
    """Replace all but the `straight` columns by normal scores, and return the knots."""
    knots = [_IDENTITY] * columns.shape[1]
    for place, column in enumerate(columns.T):
        if place not in straight:
            knots[place], column[:] = fit_knots(column), normal_scores(column)
    return knots


def to_scores(values: Floats, knots: list[Floats]) -> Floats:
    """Map each column to normal scores; outliers get the most extreme score seen."""
    scores = np.empty(values.shape)
    for column, (known_values, known_scores) in enumerate(knots):
        scores[:, column] = np.interp(values[:, column], known_values, known_scores)
    return scores


def from_scores(scores: Floats, knots: list[Floats]) -> Floats:
    """Map normal scores back to each column's own units."""
    return to_scores(scores, [pairs[::-1] for pairs in knots])


def extrapolated(values: Floats, knots: list[Floats]) -> Floats:
    """Do as `to_scores`, but go on beyond the outer knots at each tail's own slope."""
    scores = to_scores(values, knots)
    for column, (known, known_scores) in enumerate(knots):
        if len(known) > 1:
            span, ends = min(_TAIL, np.ptp(known_scores)), known_scores[[0, -1]]
            inner = np.interp(ends + np.array([span, -span]), known_scores, known)
            slopes = span / np.abs(known[[0, -1]] - inner)
            beyond = values[:, column] - values[:, column].clip(known[0], known[-1])
            scores[:, column] += beyond * np.where(beyond < 0, *slopes)
    return scores
