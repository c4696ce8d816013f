"""What a question's conditions leave of its source and its target, in time order."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from .._factor import FLOOR, Factor
from .._types import Booleans, Floats, Integers
from ..cmi import Questions, TargetEvaluator, among

_BATCH_ENTRIES = 2**20

_Answer: TypeAlias = tuple[int, Booleans | slice, Floats, Floats]


class Pairs(NamedTuple):
    """Residuals of unit length, or all zero; (n_questions, n_samples), 0 at gaps.

    A block of several columns stands for itself by the one combination of them that
    is most correlated with the other side, since that is what drives the estimate.
    """

    positions: Integers
    source: Floats
    target: Floats
    observed: Floats  # 1 in the rows that the question uses.


def residual_pairs(
    evaluator: TargetEvaluator, questions: Questions, wanted: Integers
) -> Iterator[Pairs]:
    """Yield the residuals of the `wanted` questions, a batch at a time."""
    n_samples, left = evaluator.shared.n_samples, len(wanted)
    found = _each(evaluator, questions, wanted)
    while size := min(left, 1 + _BATCH_ENTRIES // n_samples):
        left -= size
        positions, series = np.empty(size, np.intp), np.zeros((3, size, n_samples))
        for slot in range(size):
            positions[slot], rows, x, y = next(found)
            series[0, slot, rows], series[1, slot, rows] = _leading_pair(x, y)
            series[2, slot, rows] = 1.0
        yield Pairs(positions, *series)


def _each(
    evaluator: TargetEvaluator, questions: Questions, positions: Integers
) -> Iterator[_Answer]:
    """Yield each question's position and rows, and its residual source and target."""
    is_open = np.zeros(len(questions.sources), dtype=bool)
    is_open[positions] = True
    for some, additive, asked in evaluator.additive_parts(questions):
        within = is_open[some] & (asked.nested | among(asked.sources, asked.given))
        if within.sum() > 2:
            places = within.nonzero()[0]
            for place, rows, x, y in _from_one_factor(additive, asked, places):
                is_open[some[place]] = False
                yield some.item(place), rows, x, y
    positions = is_open.nonzero()[0]
    for group, conditions in evaluator.groups(questions, positions):
        rows = evaluator.rows((questions.sources[group[0]], *conditions))
        partial_out, y = evaluator.regression(conditions, rows), evaluator.target(rows)
        linear = evaluator.shared.is_linear
        y = partial_out(y) if linear else y
        for position in group.tolist():
            source = questions.sources.item(position)
            x = partial_out(evaluator.terms(source, conditions, rows))
            if linear:
                yield position, rows, x, y
            else:  # A slope would not take a curved link out of the target.
                noise = evaluator.regression((*conditions, source), rows)(y.copy())
                yield position, rows, x, noise


def _from_one_factor(
    evaluator: TargetEvaluator, questions: Questions, positions: Integers
) -> Iterator[_Answer]:
    """Answer if all questions have the same rows and no column is redundant."""
    sources, given, nested = questions
    blocks = (*given, *sources[: positions[-1] + 1].tolist()) if nested else given
    rows, widths = evaluator.rows(blocks), evaluator.shared.widths[list(blocks)]
    z, y = evaluator.take(blocks, rows), evaluator.target(rows)
    if len(z) <= z.shape[1] or len(z) < evaluator.n_rows(given):
        return
    z, y = z - z.mean(axis=0), y - y.mean(axis=0)
    whitener, _, pivoted = Factor.of(z.T @ z / len(z))
    if pivoted:
        return
    # A block's rows of this basis are at right angles to those before it, or to all.
    basis = (whitener if nested else whitener.T @ whitener) @ z.T
    places = dict(zip(blocks, pairwise([0, *widths.cumsum()]), strict=True))
    slopes, done = basis @ y / len(z), 0
    noise = y if nested else y - z @ slopes
    for position in positions.tolist():
        start, stop = places[sources.item(position)]
        own, n_tested = (
            basis[start:stop],
            evaluator.shared.n_tested(sources.item(position)),
        )
        x = _basis(own.T)
        if nested:
            noise, done = noise - basis[done:start].T @ slopes[done:start], start
        left = noise if nested else noise + x @ (x.T @ y)
        if n_tested < len(own):
            # Rows at right angles to all other columns are dual to the residual ones.
            x = (own if nested else np.linalg.solve(own @ own.T, own))[:n_tested].T
        yield position, rows, x, left


def _leading_pair(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the first pair of canonical variates."""
    x, y = _basis(x), _basis(y)
    if x.shape[1] == y.shape[1] == 1:
        return x[:, 0], y[:, 0]
    left, _, right = np.linalg.svd(x.T @ y, full_matrices=False)
    return x @ left[:, 0], y @ right[0]


def _basis(columns: Floats) -> Floats:
    """Return orthonormal columns that span these; zeros where there is no variance."""
    if columns.shape[1] == 1:
        return columns / (np.linalg.norm(columns) or np.inf)
    squares, directions = np.linalg.eigh(columns.T @ columns)
    scales = np.sqrt(np.where(squares > FLOOR * squares[-1], squares, np.inf))
    return columns @ (directions / scales)
