"""Permutation tests of the subjects' values against their labels.

Each statistic is a t. As in a random-effects meta-analysis, its variance between the
subjects is at least their known noise, so no pair wins by a spread that happens to be
small. That lowers the bar for all others.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import false_discovery_control

from .._arrays import chunks
from .._recording import check_bytes
from .._search import BATCH_ENTRIES
from .._types import Floats
from ..cmi import least_tie
from ._labels import Contrast, code_warnings

_USUAL_LEVEL = 0.05  # Only for warnings.
_MATERIAL = 0.5  # A bias, in standard errors.

# For rows of scores, the effects and their t statistics; each (n_rows, n_columns).
Statistic = Callable[[Floats], tuple[Floats, Floats]]


class Comparison(NamedTuple):
    """By column of the values; NaN where too few subjects have one."""

    differences: Floats
    statistics: Floats
    pvalues: Floats
    warnings: list[str]


def compare(
    values: Floats,
    n_rows: Floats,
    unit_variances: Floats,
    contrast: Contrast,
    correction: str | None,
    n_permutations: int,
    rng: np.random.Generator,
) -> Comparison:
    """Test each column of `values`, whose noise is `unit_variances / n_rows`."""
    scores = contrast.scores
    what = f"n_permutations={n_permutations:,} with {len(scores):,} subjects"
    check_bytes(2 * 8 * n_permutations * len(scores), what, "Use fewer.")
    if contrast.pairs is None:
        draws = rng.permuted(np.tile(scores, (n_permutations, 1)), axis=1)
    else:
        scores = np.ones(len(scores) // 2)
        draws = rng.choice([-1.0, 1.0], (n_permutations, len(scores)))
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = _statistic(contrast, values, unit_variances / n_rows)
        (differences,), (observed,) = statistic(scores[None])
        pvalues = _pvalues(statistic, observed, draws, correction == "max")
        found = code_warnings(contrast) + _length_warnings(contrast, scores, n_rows)
    tested, adjusted = ~np.isnan(observed), pvalues.copy()
    if correction == "fdr":
        adjusted[tested] = false_discovery_control(pvalues[tested])
    found += _resolution_warnings(scores, draws, pvalues, adjusted, contrast)
    return Comparison(differences, observed, adjusted, found)


def _statistic(contrast: Contrast, values: Floats, noise: Floats) -> Statistic:
    """Choose the t that suits the labels. Both arrays have a row for each subject."""
    values, noise = values[contrast.subjects], noise[contrast.subjects]
    if contrast.pairs is None:
        test = {0: _slope, 2: _welch}.get(len(contrast.groups), _one_way)
        return partial(test, _terms(values, noise))
    first, second = np.lexsort([contrast.pairs, contrast.scores]).reshape(2, -1)
    changes, noise = values[second] - values[first], noise[first] + noise[second]
    return partial(_paired, _terms(changes, noise))


def _pvalues(
    statistic: Statistic, observed: Floats, draws: Floats, by_max: bool
) -> Floats:
    """Count the draws that reach each statistic, in its column or in any.

    The latter is the max-statistic test of Westfall and Young (1993).
    """
    least, reached = least_tie(np.abs(observed)), np.ones(len(observed))
    for some in chunks(len(draws), BATCH_ENTRIES / len(observed)):
        null = np.abs(statistic(draws[some])[1])
        if by_max:
            null = np.fmax.reduce(null, axis=1, keepdims=True)
        reached += np.count_nonzero(null >= least, axis=0)
    return np.where(np.isnan(observed), np.nan, reached / (1 + len(draws)))


def _terms(values: Floats, noise: Floats) -> Floats:
    """Stack 1, the values, their squares and their noise, with zeros at the gaps."""
    known = ~np.isnan(values)
    return np.where(known, [known, values, values**2, noise], 0.0)


def _mean(count: Floats, total: Floats, squares: Floats, noise: Floats) -> list[Floats]:
    """Return a mean, its squared standard error, and the least that this can be."""
    mean = total / count
    variance = np.where(count > 1, (squares - total * mean) / (count - 1), np.nan)
    return [mean, variance / count, noise / count**2]


def _welch(terms: Floats, members: Floats) -> tuple[Floats, Floats]:
    """Return Welch's t, which allows the groups to differ in size and in spread."""
    first, second = (_mean(*(group @ terms)) for group in (1 - members, members))
    error = np.maximum(first[1] + second[1], first[2] + second[2])
    return second[0] - first[0], (second[0] - first[0]) / np.sqrt(error)


def _one_way(terms: Floats, members: Floats) -> tuple[Floats, Floats]:
    """Return the range of the means, and the root of Welch's (1951) unadjusted F."""
    groups = range(int(members.max()) + 1)
    means, errors, least = np.stack(
        [_mean(*((members == g) @ terms)) for g in groups], 1
    )
    weights = 1 / np.maximum(errors, least)
    centre = (weights * means).sum(axis=0) / weights.sum(axis=0)
    squares = (weights * (means - centre) ** 2).sum(axis=0)
    return np.ptp(means, axis=0), np.sqrt(squares / (len(groups) - 1))


def _paired(terms: Floats, signs: Floats) -> tuple[Floats, Floats]:
    count, _, squares, noise = terms.sum(axis=1)
    mean, error, least = _mean(count, signs @ terms[1], squares, noise)
    return mean, mean / np.sqrt(np.maximum(error, least))


def _slope(terms: Floats, traits: Floats) -> tuple[Floats, Floats]:
    """Return the least-squares slope on the trait, and its t."""
    (count, total, squares, _), traits = terms.sum(axis=1), traits - traits.mean()
    (sums, products), (spread, least) = traits @ terms[:2], traits**2 @ terms[::3]
    spread, products = spread - sums**2 / count, products - sums * total / count
    slope = products / spread
    left = (squares - total**2 / count - slope * products) / (count - 2)
    error = np.maximum(left / spread, least / spread**2)
    return slope, np.where(count > 2, slope / np.sqrt(error), np.nan)


def _length_warnings(contrast: Contrast, scores: Floats, n_rows: Floats) -> list[str]:
    """Say if the labels go with the length of the recordings, as a small bias does."""
    shortness = 1 / np.fmax.reduce(n_rows, axis=1, keepdims=True)
    # A node's correlation with its own past is too small by about 2 / rows.
    (bias,) = _statistic(contrast, 2 * shortness, shortness)(scores[None])[1]
    message = (
        "The labels go with the length of the recordings. Values from few rows have a "
        "bias, most of all a node's link to its own past, which can pass for a "
        "difference. Cut the recordings to about one length."
    )
    return [message] * bool(np.abs(bias) > _MATERIAL)


def _resolution_warnings(
    scores: Floats, draws: Floats, pvalues: Floats, adjusted: Floats, contrast: Contrast
) -> list[str]:
    """Say if the subjects or the permutations are too few to show any difference."""
    mirror = 1 - scores if contrast.pairs is None else -scores
    repeats = (draws == scores).all(axis=1) | (draws == mirror).all(axis=1)
    if (least := repeats.mean()) > _USUAL_LEVEL:
        return [
            f"With so few subjects no p-value can fall below about {least:.2g}, "
            "however large the difference. Record more of them."
        ]
    unbeaten = pvalues <= (1 + repeats.sum()) / (1 + len(draws))
    if not (adjusted[unbeaten] > _USUAL_LEVEL).any():
        return []
    remedy = "Record more subjects" if repeats.any() else "Raise n_permutations"
    is_fdr = not np.array_equal(pvalues, adjusted, equal_nan=True)
    return [
        f"A pair beat every permutation, and still has a p-value above "
        f"{_USUAL_LEVEL}. {remedy}" + ', or set correction="max"' * is_fdr + "."
    ]
