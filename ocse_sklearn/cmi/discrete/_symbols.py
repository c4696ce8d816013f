"""All blocks' symbols, laid out so that one pass counts many blocks."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Integers
from .._codes import joint_codes, renumber
from .._questions import Table

_PASS_ENTRIES = 2**21


class Labels(NamedTuple):
    """A label for each row, and a bound on the labels."""

    by_row: Integers
    bound: int


def number_rows(columns: Floats) -> Integers:
    """Code the distinct rows from 0, the commonest first; -1 marks a gap."""
    if np.isnan(columns.min(initial=0)):
        numbers, known = np.full(len(columns), -1), ~np.isnan(columns.sum(axis=1))
        numbers[known] = number_rows(columns[known]) if known.any() else -1
        return numbers
    codes = joint_codes(columns)
    return np.argsort(-np.bincount(codes), kind="stable").argsort()[codes]


class Symbols:
    """Keeps only the rows in which a block lacks its commonest symbol.

    That one's counts follow by subtraction, so spike trains cost next to nothing.
    """

    def __init__(self, table: Table) -> None:
        rows, slots, self._has_gaps = [], [], bool(np.isnan(table.sources.min()))
        # Each block has a slot for its gaps, and then one for each symbol.
        self._first_slots = np.zeros(len(table.source_blocks) + 1, dtype=np.intp)
        for block, columns in enumerate(table.source_blocks):
            codes = number_rows(table.sources[:, columns])
            rows.append(codes.nonzero()[0])
            slots.append(codes[rows[-1]] + 1 + self._first_slots[block])
            self._first_slots[block + 1] = (
                self._first_slots[block] + 2 + codes.max(initial=0)
            )
        self._rows, self._slots = np.concatenate(rows), np.concatenate(slots)
        self._starts = np.cumsum([0, *map(len, rows)])
        self.n_symbols = np.diff(self._first_slots) - 1

    def refine(self, strata: Labels, block: int) -> Labels:
        """Split strata by a block's symbols. Some of the labels may be left unused."""
        own, (labels, count) = slice(*self._starts[block : block + 2]), strata
        if len(rows := self._rows[own]) == 0:
            return strata
        depth = self.n_symbols.item(block) + 1
        pairs = labels[rows] * depth + (self._slots[own] - self._first_slots[block])
        labels, fresh = labels.copy(), renumber(pairs)
        labels[rows] = count + fresh
        return Labels(labels, count + int(fresh.max()) + 1)

    def passes(self, blocks: Integers, n_cells: int) -> list[slice]:
        """Split blocks into ascending runs that lie close, and fit in memory."""
        if len(blocks) == 1:
            return [slice(1)]
        depth = self.n_symbols[blocks].max() + 1
        costs = self._starts[blocks] + blocks * depth * n_cells
        steps, slots = np.diff(blocks), np.diff(self._first_slots[blocks])
        apart = (
            (steps < 0) | (slots > 4 * depth) | (np.diff(costs // _PASS_ENTRIES) > 0)
        )
        return [
            slice(*ends) for ends in pairwise([0, *apart.nonzero()[0] + 1, len(blocks)])
        ]

    def count(self, blocks: Integers, cells: Integers, totals: Integers) -> Integers:
        """Count one pass's symbols in each cell; (n_blocks, n_symbols, n_cells).

        `totals` counts each cell's rows. The last cell holds those to leave out.
        """
        ends = [blocks[0], blocks[-1] + 1]
        own, (first, stop) = slice(*self._starts[ends]), self._first_slots[ends]
        places = self._slots[own] * len(totals)
        places += cells[self._rows[own]]
        if first:
            places -= first * len(totals)
        counts = np.bincount(places, minlength=(stop - first + 1) * len(totals))
        counts = counts.reshape(-1, len(totals))[:, :-1]
        gaps, sizes = self._first_slots[blocks] - first, self.n_symbols[blocks]
        # Smaller alphabets are padded from the last slot, which is empty.
        tables = np.empty((len(blocks), sizes.max(), len(totals) - 1), dtype=np.intp)
        tables[:, 0] = totals[:-1] - counts[gaps] if self._has_gaps else totals[:-1]
        for symbol in range(1, tables.shape[1]):
            tables[:, symbol] = some = counts[
                np.where(symbol < sizes, gaps + 1 + symbol, -1)
            ]
            tables[:, 0] -= some
        return tables
