"""Trials that are not what they seem: padded, centred, overlapping or alike."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtri, ndtri
from scipy.stats import median_abs_deviation

from .._baseline import FEW_TRIALS, LEVEL, Term
from .._columns import decays
from .._recording import Places
from .._types import Booleans, Floats, Integers

_LEAST_PADDING = 0.01  # Of the rows.
_FEW_ROWS, _MANY_TRIALS = 20, 20
_LEAST_SHARE = 0.1  # Of the variance. A level that has less does little harm.
_ALIKE = 0.4  # The correlation of two trials' changes, from which they are replicates.
_MOST_PAIRS, _MOST_TURNS = 10, 8
_MOST_TRIALS, _MOST_ROWS, _MOST_COLUMNS = 500, 100, 50


def padding(still: Booleans, time: Integers) -> Integers:
    """Return the rows at the ends of trials in which every column stands still.

    `still` marks the rows that equal the one before. Symbols stand still inside a trial
    too, so only what is far longer counts; and in sparse data nothing does.
    """
    starts = np.flatnonzero(~still | (time == 0))
    lengths = np.diff(starts, append=len(time))
    at_an_end = (time[starts] == 0) | (np.append(time, 0)[starts + lengths] == 0)
    inside = lengths[~at_an_end]
    if len(inside) < max(_FEW_ROWS, len(time) / 10) or inside.mean() > 2:
        return starts[:0]
    rows = np.flatnonzero(np.repeat(at_an_end & (lengths > 2 * inside.max()), lengths))
    return rows if len(rows) >= _LEAST_PADDING * len(time) else rows[:0]


def overlap(values: Floats, time: Integers, columns: Booleans) -> bool:
    """Tell whether most trials begin with rows that end the trial before."""
    edges = np.flatnonzero(np.append(time, 0) == 0)[:_MOST_PAIRS]
    if len(edges) < 4:
        return False
    trials = [values[start:stop, columns] for start, stop in pairwise(edges)]
    repeats = [
        any(
            np.array_equal(last[row:], next_[: len(last) - row], equal_nan=True)
            and len(np.unique(last[row:], axis=0)) >= 3
            for row in 1 + np.flatnonzero((last[1:] == next_[0]).all(axis=1))
        )
        for last, next_ in pairwise(trials)
    ]
    return sum(repeats) > len(repeats) / 2


def replicates(values: Floats, time: Integers, columns: Integers) -> list[list[int]]:
    """Group the trials that take nearly the same course, beyond one that all share."""
    starts = np.flatnonzero(time == 0)[:_MOST_TRIALS]
    lengths = np.diff(np.flatnonzero(np.append(time, 0) == 0))[:_MOST_TRIALS]
    n_rows = min(int(np.median(lengths)), _MOST_ROWS)
    trials = np.flatnonzero(lengths >= n_rows)
    if len(trials) < 2 or (n_rows - 1) * len(columns) < 10:
        return []
    rows = starts[trials, None, None] + np.arange(n_rows)[:, None]
    # Changes, since people who differ in level are no replicates of themselves.
    changes = np.diff(values[rows, columns[:_MOST_COLUMNS]], axis=1)
    # From the median, so that the stillness of sparse data is not taken for a course.
    changes = np.nan_to_num(changes)
    changes -= np.median(changes, axis=(0, 1))
    changes /= np.abs(changes).mean(axis=(0, 1)).clip(1e-300)
    courses = changes.reshape(len(trials), -1)
    if len(trials) >= FEW_TRIALS:
        common = _unit(courses.mean(axis=0))
        courses = courses - np.outer(courses @ common, common)
    courses = _unit(courses)
    error = _chance_correlation(courses.reshape(changes.shape))
    correlations = np.triu(courses @ courses.T, 1)
    # A single event that two trials happen to share is no evidence.
    several = correlations**2 > 6 * (courses**2 @ courses.T**2)
    fisher = np.arctanh(correlations.clip(-1 + 1e-12, 1 - 1e-12))
    pairs = fisher[np.triu_indices(len(trials), 1)]
    spread = 1.5 * median_abs_deviation(pairs) * (len(trials) >= FEW_TRIALS)
    chance = -ndtri(1e-3 / len(pairs)) * max(spread, error)
    alike = several & (correlations > _ALIKE) & (fisher > chance)
    labels = connected_components(alike, directed=False)[1] if alike.any() else []
    groups = [trials[labels == n].tolist() for n in np.unique(labels)]
    groups = [group for group in groups if len(group) > 1]
    return groups if 5 * sum(map(len, groups)) >= len(trials) else []


def _chance_correlation(trials: Floats) -> float:
    """Return the standard error of the correlation of two unrelated unit trials.

    Its square is Σ ‖Γ(k)‖² / T over the lags k of the covariance Γ (Bartlett 1935).
    """
    n_trials, n_rows, _ = trials.shape
    over_rows = [0, 1], [0, 1]
    norms = [
        np.sum(np.tensordot(trials[:, k:], trials[:, : n_rows - k], over_rows) ** 2)
        for k in range(int(n_rows**0.5) + 1)
    ]
    return np.sqrt((2 * sum(norms) - norms[0]) / n_rows) / n_trials


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-9)


def is_centred(filled: Floats, starts: Integers) -> Booleans:
    """Tell which standardised columns have mean zero within every stretch."""
    squares = (np.add.reduceat(filled, starts) ** 2).sum(axis=0)
    return (squares < 0.01 * len(filled)) & filled.any(axis=0)


def share_levels(chunk: Floats, time: Integers, n_columns: int) -> Booleans:
    """Find standardised columns that are alike in adjacent trials, as in one's days.

    Short trials show their levels in no other way. One series cut into trials is alike
    too, but only as it runs on across the cuts.
    """
    if len(starts := np.flatnonzero(time == 0)) < _MANY_TRIALS:
        return np.zeros(chunk.shape[1], dtype=bool)
    sizes = np.add.reduceat(~np.isnan(chunk), starts, dtype=np.intp)
    means = np.add.reduceat(np.nan_to_num(chunk), starts) / sizes.clip(1)
    products, decay = means[1:] * means[:-1], decays(chunk, time, 1)[0]
    shared, bound = products.mean(axis=0), chdtri(1, LEVEL / n_columns)
    clear = products.sum(axis=0) ** 2 > bound * (products**2).sum(axis=0)
    jumps = np.nan_to_num(chunk[starts[1:]] - chunk[starts[1:] - 1]) ** 2
    breaks = jumps.mean(axis=0) / 2 > decay * (1 + 5 / len(starts) ** 0.5)
    # Where the level is all the memory there is, there is nothing to run on.
    is_all = (decay > 0.3) & (shared > 0.8 * (1 - decay))
    return clear & (shared > _LEAST_SHARE) & (breaks | is_all)


def runs_of_trials(terms: Sequence[Term], places: Places) -> list[int]:
    """List the columns whose trend or steps turn so often that they pass for subjects.

    They then hide most of the subjects' levels from `share_levels`, but not all.
    """
    slow = [term for term in terms if term.kind in ("trend", "steps")]
    if places.n_trials < _MANY_TRIALS or any(term.by_trial for term in terms):
        return []
    is_rough = sum(len(term.numbers) for term in slow) > _MOST_TURNS
    return [column for term in slow * is_rough for column in term.columns]
