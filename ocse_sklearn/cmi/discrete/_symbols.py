"""Bin columns into symbols, and lay those out so that one pass counts many blocks."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Integers
from .._cells import joint_codes, renumber
from .._table import Table

_PASS_ENTRIES = 2**21


def fit_edges(columns: Floats, n_bins: int | None) -> list[Floats | None]:
    """Find each column's inner bin edges; None for one that is kept as symbols."""
    return [None if n_bins is None else _edges(column, n_bins) for column in columns.T]


def to_symbols(columns: Floats, edges: list[Floats | None]) -> Floats:
    """Replace values by their bins, where a column has edges. NaN stays."""
    symbols = np.array(columns, dtype=np.float64, order="F")
    for column, inner in zip(symbols.T, edges, strict=True):
        if inner is not None:
            column[:] = np.where(
                np.isnan(column), np.nan, np.searchsorted(inner, column)
            )
    return symbols


def _edges(column: Floats, n_bins: int) -> Floats | None:
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) <= n_bins:
        return None
    # Cutting between values, as near each quantile as ties allow, leaves no bin empty
    # and cannot merge everything with one very common value.
    shares = np.cumsum(counts[:-1]) / counts.sum()
    wanted = np.arange(1, n_bins) / n_bins
    cuts = np.unique(np.searchsorted((shares[:-1] + shares[1:]) / 2, wanted))
    return values[cuts] / 2 + values[cuts + 1] / 2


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
        rows, slots, self._n_rows = [], [], len(table.columns)
        # Each block has a slot for each symbol; the commonest lends its own to gaps.
        self._first_slots = np.zeros(len(table.source_blocks) + 1, dtype=np.intp)
        for block, columns in enumerate(table.source_blocks):
            codes = number_rows(table.columns[:, columns])
            rows.append(codes.nonzero()[0])
            first = self._first_slots[block]
            slots.append(first + codes[rows[-1]].clip(0))
            self._first_slots[block + 1] = first + 1 + codes.max(initial=0)
        self._rows, self._slots = np.concatenate(rows), np.concatenate(slots)
        self._starts = np.cumsum([0, *map(len, rows)])
        self.n_symbols = np.diff(self._first_slots)

    def strata(self, blocks: list[int]) -> Labels:
        """Label the rows by these blocks' symbols. Some labels may be left unused."""
        labels, count = np.zeros(self._n_rows, dtype=np.intp), 1
        for block in blocks:
            own = slice(*self._starts[block : block + 2])
            if len(rows := self._rows[own]):
                symbols = self._slots[own] - self._first_slots[block]
                fresh = renumber(labels[rows] * self.n_symbols.item(block) + symbols)
                labels[rows] = count + fresh
                count += int(fresh.max()) + 1
        return Labels(labels, count)

    def passes(self, blocks: Integers, n_cells: int) -> list[slice]:
        """Split blocks into ascending runs that lie close, and fit in memory."""
        if len(blocks) == 1:
            return [slice(1)]
        depth = self.n_symbols[blocks].max()
        costs = self._starts[blocks] + blocks * depth * n_cells
        steps, slots, turns = np.diff(
            [blocks, self._first_slots[blocks], costs // _PASS_ENTRIES]
        )
        apart = (steps < 0) | (slots > 4 * depth) | (turns > 0)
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
        symbols = np.arange((sizes := self.n_symbols[blocks, None]).max())
        # Smaller alphabets are padded from the last slot, which is empty.
        slots = np.where(
            symbols < sizes, self._first_slots[blocks, None] + symbols, stop
        )
        tables = counts.reshape(-1, len(totals))[slots - first, :-1]
        np.subtract(totals[:-1], tables.sum(axis=1), out=tables[:, 0])
        return tables
