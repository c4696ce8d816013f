"""One test over nested sizes of a source, which share its level.

Each size's χ² pays a penalty for the terms that it has beyond the straight line, and
the best size counts. A straight link then loses little power, and a curved one is seen.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from ..._arrays import label_rows, split_by
from ..._types import Floats, Integers
from ..gaussian import Parts, Wilks

# A penalty is the null mean of the further terms, and this many times its root.
_PENALTY_ROOTS = 4.0
_STEP, _FARTHEST = 0.25, 200  # The grid of χ² on which the null is tabulated.


def penalty(dof: Floats | int) -> Floats:
    """Return what so many further degrees of freedom must explain, in χ²."""
    return dof + _PENALTY_ROOTS * np.sqrt(dof)


@dataclass
class NestedWilks(Wilks):
    """Each source's best information less its penalty, on the scale of its line."""

    # Along a last axis, for each size:
    size_statistics: Floats
    size_dofs: Floats

    @classmethod
    def of(cls, parts: Parts, sizes: ArrayLike) -> "NestedWilks":
        """Evaluate the leading terms of each source. `sizes` is (..., n_sizes)."""
        own, noise = parts.own, parts.noise[..., None, :, :]
        # Summed from the end, so that a small remainder keeps its digits.
        left = np.zeros((*own.shape[:-2], own.shape[-2] + 1, *noise.shape[-2:]))
        backwards = own[..., ::-1, :]
        np.cumsum(
            backwards[..., None] * backwards[..., None, :], -3, out=left[..., 1:, :, :]
        )
        left += noise
        sizes = np.broadcast_to(sizes, (*own.shape[:-2], np.shape(sizes)[-1]))
        after = np.take_along_axis(left, own.shape[-2] - sizes[..., None, None], -3)
        ranks = np.take_along_axis(parts.live.cumsum(-1, np.float64), sizes - 1, -1)
        dof = np.asarray(parts.dof)[..., None]
        each = Wilks.between(left[..., -1:, :, :], after, ranks, dof)
        # A size that has too few rows, or no live term, adds none to the last.
        dofs = np.maximum.accumulate(each.dof, axis=-1)
        dofs = np.maximum(dofs, (dofs[..., -1:] > 0) * each.rank_y)
        return cls._best(
            each.statistics, dofs, each.n_samples[..., 0], each.rank_y[..., 0]
        )

    @classmethod
    def _best(
        cls, statistics: Floats, dofs: Floats, n_samples: Floats, rank_y: Floats
    ) -> "NestedWilks":
        values = _penalized(statistics, dofs).max(axis=-1) / np.maximum(
            2 * n_samples, 1
        )
        return cls(values, n_samples, dofs[..., 0], rank_y, statistics, dofs)

    def pvalues(self) -> Floats:
        """Test the best size, allowing for the choice among them."""
        statistics, logs = self.statistics, np.empty(len(self))
        dofs = self.size_dofs.astype(np.intp)
        for same in split_by(label_rows(dofs)[1]):
            logs[same] = np.interp(
                statistics[same], *_log_excess(tuple(dofs[same[0]].tolist()))
            )
        return np.minimum(super().pvalues() * np.exp(logs), 1.0)

    def deflated_pvalues(self, statistics: Floats) -> Floats:
        """Test again, with the statistic of every size shrunk in that proportion."""
        shares = statistics / np.maximum(self.statistics, 1e-300)
        shrunk = self.size_statistics * shares[:, None]
        return self._best(shrunk, self.size_dofs, self.n_samples, self.rank_y).pvalues()

    def best_size(self) -> Integers:
        """Return the position of each source's best size."""
        return _penalized(self.size_statistics, self.size_dofs).argmax(axis=-1)


def _penalized(statistics: Floats, dofs: Floats) -> Floats:
    return statistics - penalty(dofs - dofs[..., :1])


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
    rises = np.round(np.diff(penalty(sizes - sizes[0])) / _STEP).astype(int)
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
