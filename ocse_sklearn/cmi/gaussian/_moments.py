"""The cross-products that all Gaussian searches share, formed once."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..._columns import lagged_products, slabs
from ..._types import Booleans, Floats, Integers
from .._evaluator import Evaluator
from .._questions import Table
from ..base import BaseCMI
from ._covariance import Parts, Wilks

_STORED_ENTRIES = 2**22
_SLAB_TARGETS = 256
_TILE = 600
_PERSISTENCE_ROWS = 2**14
_FEW_GAPS = 64


class Kind(NamedTuple):
    """What blocks must share for their matrices to be stacked."""

    sizes: tuple[int, ...]  # The numbers of leading columns to test. The last is all.
    gaps: int  # 0 for none, and one more for each fourfold of missing rows.

    @property
    def width(self) -> int:
        """The number of columns in a block."""
        return self.sizes[-1]


_SIMPLE = Kind((1,), 0)


class Moments(Evaluator):
    """Forms the covariances of a standardised table, whose gaps it fills with zeros.

    Filled rows count for nothing, since each question subtracts those that it lacks.
    """

    is_linear = True

    def __init__(
        self,
        cmi: BaseCMI,
        table: Table,
        original: Evaluator,
        sizes: Sequence[tuple[int, ...]] | None = None,
    ) -> None:
        super().__init__(
            cmi, table._replace(sources=np.asfortranarray(table.sources)), original
        )
        table = self.table
        sources, targets = table.sources, table.targets
        if self.has_gaps:
            for columns in (sources, targets):
                np.copyto(columns, 0.0, where=np.isnan(columns))
        self._sort_blocks(sizes or [(width,) for width in self.widths.tolist()])
        self.gram = _gram(sources)
        stored = sources.shape[1] * targets.shape[1] <= _STORED_ENTRIES
        self._slab_size = len(table.target_blocks) if stored else _SLAB_TARGETS
        self._first_slab: tuple[int, list[Floats]] = (-1, [])
        if len(table.target_blocks) <= self._slab_size:
            self._first_slab = (0, self._crosses(0))
        else:
            self.targets_per_task = _SLAB_TARGETS
        # What one target has worked out and others can use. No result depends on it.
        self.memo: dict[Hashable, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        # A copy in another process serves a few targets, too few to share much.
        return vars(self) | {
            "memo": {},
            "n_targets": 1,
            "persistence": self.persistence,
        }

    def judge(self, parts: Parts, kind: Kind) -> Wilks:
        """Evaluate blocks of one kind."""
        return parts.wilks(kind.width)

    def nats(self, parts: Parts, kind: Kind) -> Floats:
        """Return only the values of `judge`, for surrogates."""
        return parts.nats(kind.width)

    def by_kind(self, blocks: Integers) -> list[tuple[Integers | slice, Kind]]:
        """Split blocks into their kinds, giving the positions of each."""
        if len(self.kinds) == 1:
            return [(slice(None), self.kinds[0])]
        labels = self._labels[blocks]
        if len(present := set(labels.tolist())) == 1:
            return [(slice(None), self.kinds[present.pop()])]
        return [((labels == n).nonzero()[0], self.kinds[n]) for n in sorted(present)]

    def block_columns(self, blocks: Integers, kind: Kind) -> Integers:
        """Return the columns of blocks of one kind; shape (len(blocks), width)."""
        return self._columns[blocks, : kind.width]

    def lost_rows(self, blocks: Integers) -> tuple[Integers, Booleans]:
        """List the rows that each block lacks, and which entries are not padding."""
        starts, rows = self._gaps
        counts = self.n_missing[blocks, None]
        steps = np.arange(counts.max())
        return rows.take(starts[blocks, None] + steps, mode="clip"), steps < counts

    def set_apart(self, candidates: Integers) -> tuple[Integers, Integers]:
        """Return the columns of whole, single-column candidates, and all the others."""
        known = self.memo.get("candidates")
        if known is None or known[0] is not candidates:
            simple = self._is_simple[candidates]
            columns = self._columns[candidates[simple], 0]
            known = self.memo["candidates"] = candidates, columns, candidates[~simple]
        return known[1:]

    @cached_property
    def persistence(self) -> Floats:
        """For each block, the root of its sum of squared autocorrelations."""
        table = self.original.table
        # The original columns, standardised, lead the table.
        sources = self.table.sources[:_PERSISTENCE_ROWS, : table.sources.shape[1]]
        n_steps, sums = min(len(sources) // 8, 64), np.empty(sources.shape[1])
        for part in slabs(sources):
            series = sources[:, part].T
            squares = np.einsum("ij,ij->i", series, series).clip(1e-300)
            correlations = lagged_products(series, n_steps) / squares[:, None]
            sums[part] = np.square(correlations).sum(axis=1)
        by_chance = n_steps / len(sources)
        roots = np.sqrt((sums - by_chance).clip(0) / (1 + by_chance))
        n_lagged = table.n_lagged or len(roots)
        roots[n_lagged:] = 0.0
        firsts = np.array([block[0] for block in table.source_blocks])
        # Further lags of a series bring no further slow direction.
        n_lags = max(n_lagged // table.targets.shape[1], 1)
        return roots[firsts] * np.sqrt(np.minimum(self.original.widths / n_lags, 1))

    @cached_property
    def _gaps(self) -> tuple[Integers, Integers]:
        return self.n_missing.cumsum() - self.n_missing, np.nonzero(~self.observed)[1]

    def _sort_blocks(self, sizes: Sequence[tuple[int, ...]]) -> None:
        blocks = self.table.source_blocks
        gaps = np.log2(np.maximum(self.n_missing / _FEW_GAPS, 1)) // 2 + 1
        kinds = list(
            map(Kind, sizes, (gaps.astype(int) * (self.n_missing > 0)).tolist())
        )
        numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
        self.kinds = list(numbers)
        self._labels = np.array([numbers[kind] for kind in kinds])
        self._is_simple = self._labels == numbers.get(_SIMPLE, -1)
        self._columns = np.array([b + (0,) * (self.widest - len(b)) for b in blocks])
        # Of a whole column that is a block by itself, that block.
        self.block_of = np.full(self.table.sources.shape[1], -1)
        self.block_of[self._columns[self._is_simple, 0]] = self._is_simple.nonzero()[0]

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
