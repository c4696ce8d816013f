"""Every candidate's partial covariances, updated as conditions are added."""

import math

import numpy as np
from scipy.linalg import blas

from ..._factor import FLOOR
from ..._types import Floats, Integers
from .._questions import Given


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
        self._given: Given = ()
        self._rows, self._scratch = np.empty((16, len(xy))), np.empty(len(xy))
        # For each condition: its variance, and the target's coordinate along its row.
        self._added: list[tuple[float, float]] = []
        self._closed: tuple[Integers, Integers] | None = None

    def condition_on(self, given: Given) -> None:
        """Move to these conditions, keeping the prefix shared with the last ones."""
        kept = len(self._given)
        while self._given[:kept] != given[:kept]:
            kept -= 1
            self._remove(self._given[kept])
        for column in given[kept:]:
            self._add(column)
        self._given = given

    def best(self, candidates: Integers) -> tuple[int, float]:
        """Return the most informative candidate outside the conditions, in nats."""
        explained = np.square(self.xy, out=self._scratch)
        with np.errstate(divide="ignore", invalid="ignore"):
            explained /= self.xx
        if len(candidates) < len(explained):
            explained[self._outside(candidates)] = -1.0
        source = int(explained.argmax())
        if not (FLOOR < self.xx[source] < math.inf and explained[source] >= 0):
            # Rare enough to check afterwards: a redundant column divides 0 by 0.
            explained[self.xx <= FLOOR] = 0.0
            explained[self._outside(candidates)] = explained[list(self._given)] = -1.0
            source = int(explained.argmax())
        left = max(self.yy - float(explained[source]), FLOOR)
        return source, 0.5 * math.log(max(self.yy, FLOOR) / left)

    def _outside(self, candidates: Integers) -> Integers:
        if self._closed is None or self._closed[0] is not candidates:
            closed = np.ones(len(self.xx), dtype=bool)
            closed[candidates] = False
            self._closed = (candidates, np.flatnonzero(closed))
        return self._closed[1]

    def _add(self, column: int) -> None:
        depth, variance = len(self._added), float(self.xx[column])
        if depth == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
        scale = variance**-0.5 if variance > FLOOR else 0.0
        slope = float(self.xy[column]) * scale
        # BLAS works in place, which halves the passes over these long vectors.
        row = np.multiply(self._gram[column], scale, out=self._rows[depth])
        if depth:
            earlier = self._rows[:depth].T
            blas.dgemv(-scale, earlier, earlier[column], 1.0, row, overwrite_y=True)
        blas.daxpy(row, self.xy, a=-slope)
        self.xx -= np.square(row, out=self._scratch)
        self.xx[column] = math.inf
        self.yy -= slope**2
        self.rank += variance > FLOOR
        self._added.append((variance, slope))

    def _remove(self, column: int) -> None:
        """Undo the last `_add`."""
        variance, slope = self._added.pop()
        row = self._rows[len(self._added)]
        blas.daxpy(row, self.xy, a=slope)
        self.xx += np.square(row, out=self._scratch)
        self.xx[column] = variance
        self.yy += slope**2
        self.rank -= variance > FLOOR
