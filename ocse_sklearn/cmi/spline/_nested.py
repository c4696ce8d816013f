"""One test over nested sizes of a source, which share its level.

Each size's χ² pays a toll for the terms that it has beyond the straight line, and the
best size counts. A straight link then loses little power, and a curved one is seen.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import chdtrc

from ..._types import Floats, Integers
from .._questions import Estimates
from ..gaussian import Parts, Wilks

# A toll is the null mean of the further terms, and this many times its root.
_TOLL = 4.0
_STEP, _FARTHEST = 0.25, 200  # The grid of χ² on which the null is tabulated.


def toll(dof: Floats) -> Floats:
    """Return what so many further degrees of freedom must explain, in χ²."""
    return dof + _TOLL * np.sqrt(dof)


class NestedWilks(Wilks):
    """Estimates whose last axis runs over the sizes."""

    @classmethod
    def of(cls, parts: Parts, sizes: Sequence[int]) -> "NestedWilks":
        """Evaluate the leading terms of each source, for each of `sizes`."""
        own, last = parts.own, np.array(sizes) - 1
        squares = own[..., None] * own[..., None, :]
        # Summed from the end, so that a small remainder keeps its digits.
        left = parts.noise[..., None, :, :] + squares[..., ::-1, :, :].cumsum(axis=-3)
        after = np.empty((*left.shape[:-3], len(sizes), *left.shape[-2:]))
        after[...] = parts.noise[..., None, :, :]
        short = last < own.shape[-2] - 1
        after[..., short, :, :] = left[..., own.shape[-2] - 2 - last[short], :, :]
        ranks = parts.live.cumsum(axis=-1, dtype=np.float64)[..., last]
        dof = np.asarray(parts.dof)[..., None]
        wilks = cls.between(left[..., -1:, :, :], after, ranks, dof)
        return wilks._replace(rank_y=wilks.rank_y.repeat(len(sizes), axis=-1))

    def estimates(self) -> Estimates:
        """Return each source's best information less its toll, on a line's scale."""
        line = self._as_line(1.0)
        return line.estimates()._replace(discounted=self.pvalues)

    def pvalues(self, shares: Floats | float = 1.0) -> Floats:
        """Test the best size, counting only these shares of each χ²."""
        line, dofs = self._as_line(shares), self._dofs().astype(np.intp)
        statistics, logs = 2 * line.n_effective * line.values, np.empty(len(dofs))
        patterns = [tuple(row) for row in dofs.tolist()]
        for pattern in set(patterns):
            same = (dofs == pattern).all(axis=1)
            logs[same] = np.interp(statistics[same], *_log_excess(pattern))
        return np.minimum(line.pvalues() * np.exp(logs), 1.0)

    def best_size(self) -> Integers:
        """Return the position of each source's best size."""
        return self._statistics(self._dofs(), 1.0).argmax(axis=-1)

    def _dofs(self) -> Floats:
        # A size that has too few rows, or no live term, adds none to the last.
        ranks = np.maximum.accumulate(self.rank_x, axis=-1)
        return np.maximum(ranks, ranks[..., -1:] > 0) * self.rank_y

    def _statistics(self, dofs: Floats, shares: Floats | float) -> Floats:
        counted = 2 * self.n_effective * self.values * np.asarray(shares)[..., None]
        return counted - toll(dofs - dofs[..., :1])

    def _as_line(self, shares: Floats | float) -> Wilks:
        n_effective, rank_y = self.n_effective[..., 0], self.rank_y[..., 0]
        dofs = self._dofs()
        values = self._statistics(dofs, shares).max(axis=-1) / np.maximum(
            2 * n_effective, 1
        )
        rank_x = dofs[..., 0] / np.maximum(rank_y, 1)
        return Wilks(values, rank_x, rank_y, n_effective)


@lru_cache(maxsize=256)
def _log_excess(dofs: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Tabulate how much likelier the best size is than the line to reach each χ².

    Under the null, each size adds an independent χ² to that of the one before.
    """
    sizes = np.unique(dofs)
    grid = np.arange(0, 2 * (_FARTHEST + sizes[-1]), _STEP)
    if len(sizes) == 1:
        return grid[:1], np.zeros(1)
    # The chances of what the larger sizes gain at best, working back from the largest.
    gain = np.zeros(len(grid))
    gain[0] = 1.0
    rises = np.round(np.diff(toll(sizes - sizes[0])) / _STEP).astype(int)
    for added, rise in zip(np.diff(sizes)[::-1], rises[::-1], strict=True):
        chances = -np.diff(chdtrc(added, grid + _STEP / 2), prepend=1.0)
        sums = np.convolve(gain, chances)
        gain = sums[rise : rise + len(grid)]
        gain[0] += sums[:rise].sum()
    line = chdtrc(sizes[0], grid)
    beyond = np.append(gain[::-1].cumsum()[::-1][1:], 0.0)
    best = np.convolve(gain, line)[: len(grid)] + beyond
    near = grid <= _FARTHEST + sizes[0]
    return grid[near], np.log(best[near] / line[near])
