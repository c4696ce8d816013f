"""Every column's partial covariances with one target, as conditions are added."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from ..._factor import FLOOR
from ..._types import Floats, Integers


class Residuals:
    """A Cholesky factor of the conditions, extended across all source columns.

    Adding a condition costs one row of the factor, and that scores every candidate.

    Attributes
    ----------
    xx, xy : ndarray of shape (n_columns,)
        Each column's variance and covariance with the target, given the conditions.
        The conditions themselves are marked by an infinite `xx`.
    yy : float
        The target's variance given the conditions.
    """

    def __init__(self, gram: Floats, xy: Floats, yy: float) -> None:
        self.xx, self.xy, self.yy = np.ones(len(xy)), xy.copy(), yy
        self.rank = 0
        self._gram = gram
        self._given: list[int] = []
        self._rows, self._scratch = np.empty((16, len(xy))), np.empty(len(xy))
        # For each condition: its variance, and the target's coordinate along its row.
        self._added: list[tuple[float, float]] = []

    def condition_on(self, given: list[int]) -> None:
        """Move to these conditions, keeping the prefix shared with the last ones."""
        while self._given != given[: len(self._given)]:
            self._remove()
        for column in given[len(self._given) :]:
            self._add(column)

    def greedy(self, candidates: Integers) -> Iterator[tuple[int, float]]:
        """Yield the best candidate column and its nats, add it, and go on.

        Division by zero must be silenced around it.
        """
        xx, xy, explained = self.xx, self.xy, self._scratch
        closed = None
        if len(candidates) < len(xx):
            closed = np.ones(len(xx), dtype=bool)
            closed[candidates] = False
            closed = closed.nonzero()[0]
        while True:
            np.divide(np.square(xy, explained), xx, explained)
            if closed is not None:
                explained[closed] = -1.0
            column = explained.argmax().item()
            if not (FLOOR < xx.item(column) < math.inf and explained.item(column) >= 0):
                # Rare enough to check afterwards: a redundant column divides 0 by 0.
                explained[xx <= FLOOR] = 0.0
                explained[
                    self._given if closed is None else [*closed, *self._given]
                ] = -1.0
                column = explained.argmax().item()
                if explained[column] < 0:
                    return
            left = max(self.yy - explained.item(column), FLOOR)
            yield column, 0.5 * math.log(max(self.yy, FLOOR) / left)
            self._add(column)

    def values(self) -> Floats:
        """Return each column's nats, which are 0 for the conditions."""
        xx, yy = self.xx, max(self.yy, FLOOR)
        left = np.square(self.xy, out=self._scratch)
        left /= xx if xx.min() > FLOOR else np.where(xx > FLOOR, xx, np.inf)
        np.maximum(np.subtract(yy, left, out=left), FLOOR, out=left)
        np.log(np.divide(yy, left, out=left), out=left)
        return np.multiply(left, 0.5, out=left)

    def _add(self, column: int) -> None:
        depth, variance = len(self._given), self.xx.item(column)
        if depth == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
        scale = variance**-0.5 if variance > FLOOR else 0.0
        slope = self.xy.item(column) * scale
        # BLAS works in place, which halves the passes over these long vectors.
        row = np.multiply(self._gram[column], scale, self._rows[depth])
        if depth:
            earlier = self._rows[:depth].T
            blas.dgemv(-scale, earlier, earlier[column], 1.0, row, overwrite_y=True)
        blas.daxpy(row, self.xy, a=-slope)
        self.xx -= np.square(row, self._scratch)
        self.xx[column] = math.inf
        self.yy -= slope * slope
        self.rank += variance > FLOOR
        self._given.append(column)
        self._added.append((variance, slope))

    def _remove(self) -> None:
        """Undo the last `_add`."""
        column, (variance, slope) = self._given.pop(), self._added.pop()
        row = self._rows[len(self._added)]
        blas.daxpy(row, self.xy, a=slope)
        self.xx += np.square(row, self._scratch)
        self.xx[column] = variance
        self.yy += slope * slope
        self.rank -= variance > FLOOR
