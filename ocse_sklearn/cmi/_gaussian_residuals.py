"""Every candidate's partial covariances, updated as conditions are added."""

import math

import numpy as np

from ._checks import Floats, Integers
from ._covariance import FLOOR
from ._questions import Given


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
        self._gram, self._start = gram, (xy, yy)
        self._given: Given = ()
        self._rows = np.empty((16, len(xy)))
        self._slopes: list[float] = []  # The target's coordinate along each row.
        self._scratch = np.empty(len(xy))
        self._excluded: tuple[Integers, Integers] | None = None
        self.xx, self.xy, self.yy = np.ones(len(xy)), xy.copy(), yy
        self._ranks = [0]

    @property
    def rank(self) -> int:
        """The number of independent conditions."""
        return self._ranks[-1]

    def condition_on(self, given: Given) -> None:
        """Move to these conditions, keeping the prefix shared with the last ones."""
        kept = len(self._given)
        while self._given[:kept] != given[:kept]:
            kept -= 1
        if kept < len(self._given):
            self._truncate(kept)
        for column in given[kept:]:
            self._add(column)
        self._given = given

    def best(self, candidates: Integers) -> tuple[int, float]:
        """Return the most informative candidate outside the conditions, in nats."""
        explained = np.square(self.xy, out=self._scratch)
        with np.errstate(divide="ignore", invalid="ignore"):
            explained /= self.xx
        closed = self._outside(candidates)
        explained[closed] = -1.0
        source = int(explained.argmax())
        if not (FLOOR < self.xx[source] < np.inf and explained[source] >= 0):
            # Rare enough to check afterwards: a redundant column divides 0 by 0.
            explained[self.xx <= FLOOR] = 0.0
            explained[closed] = explained[list(self._given)] = -1.0
            source = int(explained.argmax())
        left = max(self.yy - explained[source], FLOOR)
        return source, 0.5 * math.log(max(self.yy, FLOOR) / left)

    def _outside(self, candidates: Integers) -> Integers:
        if self._excluded is None or self._excluded[0] is not candidates:
            closed = np.ones(len(self.xx), dtype=bool)
            closed[candidates if len(candidates) < len(closed) else slice(None)] = False
            self._excluded = (candidates, np.flatnonzero(closed))
        return self._excluded[1]

    def _add(self, column: int) -> None:
        depth = len(self._slopes)
        if depth == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
        earlier, row = self._rows[:depth], self._rows[depth]
        np.dot(earlier[:, column].copy(), earlier, out=row)
        np.subtract(self._gram[column], row, out=row)
        independent = row[column] > FLOOR
        scale = row[column] ** -0.5 if independent else 0.0
        row *= scale
        slope = self.xy[column] * scale
        self.xy -= np.multiply(row, slope, out=self._scratch)
        self.xx -= np.square(row, out=self._scratch)
        self.xx[column] = np.inf
        self.yy -= slope**2
        self._slopes.append(slope)
        self._ranks.append(self.rank + int(independent))

    def _truncate(self, depth: int) -> None:
        del self._slopes[depth:], self._ranks[depth + 1 :]
        rows, slopes = self._rows[:depth], np.array(self._slopes)
        self.xx = 1 - np.einsum("ij,ij->j", rows, rows)
        self.xx[list(self._given[:depth])] = np.inf
        self.xy = self._start[0] - slopes @ rows
        self.yy = self._start[1] - slopes @ slopes
