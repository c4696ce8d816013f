"""The aligned samples that all tests of a fit read, and the rows that each can use."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arrays import Unmapped, chunks, label_rows
from .._factor import orthonormal_basis
from .._types import Booleans, Floats, Integers
from ._ci_tests import CITests

Blocks: TypeAlias = Sequence[tuple[int, ...]]
Rows: TypeAlias = Booleans | slice

_BATCH_BYTES = 2**24
_ONES = np.array([byte.bit_count() for byte in range(256)], dtype=np.uint8)


@dataclass
class Table(Unmapped):
    """Aligned samples. A block is a tuple of columns that act as one variable."""

    # Column-major, NaN where missing: the sources, the targets, and zeros for padding.
    columns: Floats
    source_blocks: Blocks
    target_blocks: Blocks
    trial_lengths: Integers  # The runs of rows that are consecutive in time.
    n_lagged: int  # The leading sources that are pasts of targets, and not covariates.
    shared: Sequence[int] = ()  # The blocks that every test is given.
    weights: Floats | None = None  # Of the rows, unless all are equal. Their mean is 1.
    straight: Sequence[int] = ()  # Columns whose shape matters, and must not be ranked.
    n_spent: int = 0  # The rows that a subtracted baseline has used up.

    @property
    def n_sources(self) -> int:
        """The number of source columns."""
        return self.target_blocks[0][0]

    def columns_of(self, blocks: Iterable[int]) -> list[int]:
        """List the columns of these source blocks."""
        return [column for block in blocks for column in self.source_blocks[block]]

    def sources(self, blocks: Iterable[int], rows: Rows) -> Floats:
        """Copy the columns of these source blocks."""
        return self.columns[:, self.columns_of(blocks)][rows]

    def target(self, target: int, rows: Rows) -> Floats:
        """Copy a target's columns."""
        return self.columns[:, self.target_blocks[target]][rows]

    def copy(self) -> Self:
        """Return a table whose columns may be overwritten."""
        return replace(self, columns=self.columns.copy(order="F"))

    def given_shared(self) -> Self:
        """Regress the shared blocks out of centred columns, and count the rows used up.

        Those blocks are then empty. No test changes, by Frisch and Waugh's theorem.
        """
        is_kept = np.ones(self.columns.shape[1], dtype=bool)
        is_kept[self.columns_of(self.shared)] = False
        basis = orthonormal_basis(self.columns[:, ~is_kept])
        left = self.columns[:, is_kept]
        left -= (left.T @ basis / len(left) @ basis.T).T
        places = is_kept.cumsum() - 1
        sources, targets = (
            [tuple(places[c] for c in block if is_kept[c]) for block in blocks]
            for blocks in (self.source_blocks, self.target_blocks)
        )
        n_spent = self.n_spent + basis.shape[1]
        return replace(
            self,
            columns=left,
            source_blocks=sources,
            target_blocks=targets,
            n_spent=n_spent,
        )

    def with_sources(self, more: Floats, blocks: Blocks) -> Self:
        """Return a table with `more` source columns after the others, in new blocks."""
        end, shift = self.n_sources, more.shape[1]
        columns = np.empty((len(more), self.columns.shape[1] + shift), order="F")
        np.concatenate([self.columns[:, :end], more, self.columns[:, end:]], 1, columns)
        targets = [tuple(c + shift for c in block) for block in self.target_blocks]
        return replace(
            self, columns=columns, source_blocks=blocks, target_blocks=targets
        )


class RowSets(NamedTuple):
    """The distinct sets of rows that a batch of tests can use."""

    labels: Integers  # Each test's set.
    n_rows: Integers  # By set.
    lost: NDArray[np.uint8]  # By set, a bit for each of `Gaps.incomplete_rows`.


class Gaps:
    """Knows where each block is missing. A test uses the rows that have all of its."""

    def __init__(self, table: Table) -> None:
        self.n_samples = len(table.columns)
        self.incomplete_rows = np.isnan(table.columns.min(axis=1)).nonzero()[0]
        self.exist = len(self.incomplete_rows) > 0
        missing = np.isnan(table.columns[self.incomplete_rows]).T
        # The last source block is the padding, which is never missing.
        self._sources = _any_by_block(missing, [*table.source_blocks, ()])
        self._targets = _any_by_block(missing, table.target_blocks)
        self.n_missing = _count_bits(self._sources)

    def rows(self, target: int, blocks: Sequence[int]) -> Rows:
        """Select the rows in which a target and these blocks are all observed."""
        if not self.exist:
            return slice(None)
        lost = self._targets[target] | np.bitwise_or.reduce(self._sources[list(blocks)])
        return self.observed(lost) if lost.any() else slice(None)

    def n_rows(self, tests: CITests) -> Integers:
        """Count each test's rows."""
        counts = np.full(len(tests), self.n_samples)
        if self.exist:
            for some in chunks(len(tests), _BATCH_BYTES / self._sources.shape[1]):
                counts[some] -= _count_bits(self._lost(tests[some]))
        return counts

    def row_sets(self, tests: CITests) -> RowSets:
        """Sort tests by the rows that they use."""
        firsts, labels = label_rows(lost := self._lost(tests))
        return RowSets(labels, self.n_samples - _count_bits(lost[firsts]), lost[firsts])

    def unpack(self, lost: NDArray[np.uint8]) -> Booleans:
        """Tell which of `incomplete_rows` some `RowSets.lost` stand for."""
        return np.unpackbits(lost, -1, len(self.incomplete_rows)).view(bool)

    def observed(self, lost: NDArray[np.uint8]) -> Booleans:
        """Turn some `RowSets.lost` into masks of the rows that are left."""
        masks = np.ones((*lost.shape[:-1], self.n_samples), dtype=bool)
        masks[..., self.incomplete_rows] = ~self.unpack(lost)
        return masks

    def _lost(self, tests: CITests) -> NDArray[np.uint8]:
        lost = self._targets[tests.conditions.targets]
        given = tests.conditions.given
        for blocks in given.T[self.n_missing[given].any(axis=0)]:
            lost |= self._sources[blocks]
        return lost[tests.rows] | self._sources[tests.sources]


def _any_by_block(missing: Booleans, blocks: Blocks) -> NDArray[np.uint8]:
    if missing.size == 0:
        return np.empty((len(blocks), 0), dtype=np.uint8)
    return np.packbits([missing[list(block)].any(axis=0) for block in blocks], axis=1)


def _count_bits(packed: NDArray[np.uint8]) -> Integers:
    return _ONES.take(packed).sum(axis=-1, dtype=np.intp)
