"""The cross-products that all Gaussian searches share, formed once."""

from collections.abc import Hashable
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ..._columns import lagged_products, normal_scores, slabs, standardize
from ..._factor import Factor
from ..._types import Floats
from .._evaluator import Evaluator
from .._knots import fit_knots
from .._questions import Table
from ..base import BaseCMI

_STORED_ENTRIES = 2**22
_SLAB_TARGETS = 256
_TILE = 600
_PERSISTENCE_ROWS = 2**14


class Moments(Evaluator):
    """Standardises the table in place and forms its covariances."""

    is_linear = True

    def __init__(self, cmi: BaseCMI, table: Table, rank: bool) -> None:
        super().__init__(cmi, table)
        sources, targets = table.sources, table.targets
        self.knots = (
            [_rank_in_place(sources), _rank_in_place(targets)] if rank else None
        )
        self.source_moments = np.array(standardize(sources))
        self.target_moments = np.array(standardize(targets))
        self.all_scalar = not self.has_gaps and all(
            block == (index,) for index, block in enumerate(table.source_blocks)
        )
        # With gaps each question has its own rows, so there is nothing to share.
        self.gram = np.empty((0, 0))
        stored = sources.shape[1] * targets.shape[1] <= _STORED_ENTRIES
        self._slab_size = len(table.target_blocks) if stored else _SLAB_TARGETS
        self._first_slab: tuple[int, list[Floats]] = (-1, [])
        if not self.has_gaps:
            self.gram = _gram(sources)
            self.correlations = None if rank else self.gram
            if len(table.target_blocks) <= self._slab_size:
                self._first_slab = (0, self._crosses(0))
            else:
                self.targets_per_task = _SLAB_TARGETS
        # Conditional Granger gives every target the same conditions.
        self._full_factor: tuple[list[int], Factor] | None = None
        self.overlaps: dict[Hashable, Floats] = {}

    @cached_property
    def persistence(self) -> Floats:
        """For each block, the root of its sum of squared autocorrelations."""
        sources = self.table.sources[:_PERSISTENCE_ROWS]
        n_steps, sums = min(len(sources) // 8, 64), np.empty(sources.shape[1])
        for part in slabs(sources):
            series = np.nan_to_num(sources[:, part].T)
            squares = np.einsum("ij,ij->i", series, series).clip(1e-300)
            sums[part] = np.square(
                lagged_products(series, n_steps) / squares[:, None]
            ).sum(axis=1)
        by_chance = n_steps / len(sources)
        roots = np.sqrt((sums - by_chance).clip(0) / (1 + by_chance))
        n_lagged = self.table.n_lagged or len(roots)
        roots[n_lagged:] = 0.0
        firsts = np.array([block[0] for block in self.table.source_blocks])
        # Further lags of a series bring no further slow direction.
        n_lags = max(n_lagged // self.table.targets.shape[1], 1)
        return roots[firsts] * np.sqrt(np.minimum(self.widths / n_lags, 1))

    def factor(self, columns: list[int]) -> Factor:
        """Factorise the covariance of these source columns."""
        if self._full_factor is not None and self._full_factor[0] == columns:
            return self._full_factor[1]
        index = np.array(columns, dtype=np.intp)
        factor = Factor.of(self.gram[index[:, None], index])
        if len(columns) == len(self.gram):
            self._full_factor = (columns, factor)
        return factor

    def _crosses(self, slab: int) -> list[Floats]:
        """Return each target's covariances with all source columns, for one slab."""
        blocks = self.table.target_blocks[slab * self._slab_size :][: self._slab_size]
        first, last = blocks[0][0], blocks[-1][-1]
        cross = self.table.targets[:, first : last + 1].T @ self.table.sources
        cross /= self.n_samples
        return [cross[block[0] - first : block[-1] + 1 - first] for block in blocks]


def _gram(columns: Floats) -> Floats:
    """Form the covariances tile by tile, so that each is mirrored while in cache."""
    n_samples, size = columns.shape
    gram = np.empty((size, size))
    tiles = [slice(start, start + _TILE) for start in range(0, size, _TILE)]
    for rows, others in combinations_with_replacement(tiles, 2):
        tile = columns[:, rows].T @ columns[:, others]
        tile /= n_samples
        gram[rows, others], gram[others, rows] = tile, tile.T
    return gram


def _rank_in_place(columns: Floats) -> list[Floats]:
    knots = [fit_knots(column) for column in columns.T]
    for column in columns.T:
        column[:] = normal_scores(column)
    return knots
