"""Permutation tests of the subjects' values against their labels.

Each statistic is a t. As in a random-effects meta-analysis, its variance between the
subjects is at least their known `noise`, so no pair wins by a spread that happens to be
small. That lowers the bar for all others.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import false_discovery_control

from .._arrays import chunks
from .._search import BATCH_ENTRIES
from .._types import Floats
from ..cmi import least_tie
from ._labels import Contrast

_USUAL_LEVEL = 0.05  # Only for warnings.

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
    noise: Floats,
    contrast: Contrast,
    correction: str | None,
    n_permutations: int,
    rng: np.random.Generator,
) -> Comparison:
    """Test each column of `values`, whose variance within a subject is `noise`."""
    values, scores = values[contrast.subjects], contrast.scores
    if contrast.pairs is None:
        statistic = partial(
            _welch if contrast.groups else _slope, _powers(values), noise
        )
        draws = rng.permuted(np.tile(scores, (n_permutations, 1)), axis=1)
    else:
        first, second = values[np.lexsort([contrast.pairs, scores])].reshape(
            2, len(values) // 2, -1
        )
        statistic, scores = (
            partial(_paired, second - first, 2 * noise),
            np.ones(len(first)),
        )
        draws = rng.choice([-1.0, 1.0], (n_permutations, len(scores)))
    with np.errstate(divide="ignore", invalid="ignore"):
        (differences,), (observed,) = statistic(scores[None])
        pvalues = _pvalues(statistic, observed, draws, correction == "max")
    tested, adjusted = ~np.isnan(observed), pvalues.copy()
    if correction == "fdr":
        adjusted[tested] = false_discovery_control(pvalues[tested])
    found = _resolution_warnings(scores, draws, pvalues, adjusted, contrast)
    return Comparison(differences, observed, adjusted, found)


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


def _powers(values: Floats) -> Floats:
    """Stack the powers 0, 1 and 2 of the centred values, with zeros at their gaps."""
    known = ~np.isnan(values)
    values = values - np.nansum(values, axis=0) / known.sum(axis=0).clip(1)
    return np.where(known, [known, values, values**2], 0.0)


def _mean_and_error(count: Floats, total: Floats, squares: Floats) -> list[Floats]:
    """Return a mean and its squared standard error, which one value cannot tell."""
    mean = total / count
    variance = (squares - total * mean) / (count - 1)
    return [mean, np.where(count > 1, variance / count, np.nan)]


def _welch(powers: Floats, noise: Floats, members: Floats) -> tuple[Floats, Floats]:
    """Return Welch's t, which allows the groups to differ in size and in spread."""
    sums = [group @ powers for group in (1 - members, members)]
    first, second = (_mean_and_error(*own) for own in sums)
    least, difference = noise * (1 / sums[0][0] + 1 / sums[1][0]), second[0] - first[0]
    return difference, difference / np.sqrt(np.maximum(first[1] + second[1], least))


def _paired(changes: Floats, noise: Floats, signs: Floats) -> tuple[Floats, Floats]:
    count, filled = (~np.isnan(changes)).sum(axis=0), np.nan_to_num(changes)
    mean, error = _mean_and_error(count, signs @ filled, (filled**2).sum(axis=0))
    return mean, mean / np.sqrt(np.maximum(error, noise / count))


def _slope(powers: Floats, noise: Floats, traits: Floats) -> tuple[Floats, Floats]:
    """Return the least-squares slope on the trait, and its t."""
    (known, values, squares), traits = powers, traits - traits.mean()
    count, products = known.sum(axis=0), traits @ values
    spread = traits**2 @ known - (traits @ known) ** 2 / count
    slope = products / spread
    left = np.maximum((squares.sum(axis=0) - slope * products) / (count - 2), noise)
    return slope, np.where(count > 2, slope / np.sqrt(left / spread), np.nan)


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
