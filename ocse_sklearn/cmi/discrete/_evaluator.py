"""The fast path for symbols: columns are binned once, and counted all together."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..._arrays import unpadded
from ..._types import Booleans, Floats, Integers
from .._cells import Trend, joint_codes
from .._ci_tests import CITests, Conditions, Estimates
from .._evaluator import Evaluator, Group, samples
from .._table import Table
from ..base import BaseCMI, PredictiveModel
from ._contingency import GTests, Strata, Tables
from ._symbols import Symbols, fit_edges, number_rows, to_symbols
from .model import TableModel

# A dense table may have this many cells per row, before a sparse one is cheaper.
_CELLS_PER_ROW, _MOST_SYMBOLS = 8, 32


class DiscreteEvaluator(Evaluator):
    """Works on the symbols, and keeps the values for trends and for the models."""

    description = "tables of counts"
    replaces = ("pvalue", "fit_model", "cells", "min_samples")

    def __init__(self, cmi: Any, table: Table) -> None:
        super().__init__(cmi, table)
        self._edges, self._binned = fit_edges(table.columns, cmi._bins()), table
        if any(edges is not None for edges in self._edges):
            self._binned = replace(
                table, columns=to_symbols(table.columns, self._edges)
            )
        self._symbols = Symbols(self._binned)
        self._target_codes: dict[int, Integers] = {}

    def for_slab(self, targets: Integers) -> Self:
        """Return an evaluator for searches of these targets, which are equally wide."""
        slab = copy(self)
        slab._target_codes = {
            target: number_rows(self._binned.target(target, slice(None)))
            for target in targets.tolist()
        }
        return slab

    def measure(self, tests: CITests) -> Estimates:
        """Estimate every test; one with no rows gets 0."""
        return self._count(tests, lambda _, sources: np.ones(len(sources), dtype=bool))

    def values(self, conditions: Conditions, candidates: Booleans) -> Floats:
        """Estimate each row's candidates, and give 0 to the other blocks."""
        values, tests = np.zeros(candidates.shape), conditions.marked(candidates)
        values[candidates] = self._count(tests, lambda _, sources: sources < 0).values
        return values

    def cells(self, group: Group) -> Integers:
        """Label the strata of a group's rows."""
        return joint_codes(self._binned.sources(group.given, group.rows))

    def trend(self, group: Group) -> Trend | None:
        """Return a smoother over the conditions, if any of them is binned."""
        binned = any(edges is not None for edges in self._edges_of(group.given))
        return super().trend(group) if binned else None

    def fit_models(self, parents: Conditions) -> list[PredictiveModel]:
        """Fit each target's table, on the bins of the search if it has all rows."""
        models: list[PredictiveModel] = []
        for row, given in enumerate(unpadded(parents.given)):
            target = parents.targets[row]
            if not isinstance(rows := self.gaps.rows(target, given), slice):
                models += super().fit_models(parents[[row]])
                continue
            x, y = self._binned.sources(given, rows), self._binned.target(target, rows)
            y_edges = [
                self._edges[column] for column in self.table.target_blocks[target]
            ]
            unbinned, x_edges = self.table.target(target, rows), self._edges_of(given)
            models.append(TableModel._fit_symbols(x, y, unbinned, x_edges, y_edges))
        return models

    @classmethod
    def working_bytes(cls, cmi: BaseCMI, n_samples: int, n_columns: int) -> int:
        """Count the table in bins, and its symbols."""
        return 32 * n_samples * n_columns

    def strides(self, estimate: float, n_rows: int) -> tuple[int, int]:
        """Return how many surrogates to run at first, and then at a time."""
        return 32, 32

    def seconds_per_target(self, n_surrogates: int) -> float:
        """Guess a search's duration."""
        estimates = 8 * n_surrogates + 100 + 2 * len(self.widths)
        return estimates * (2e-5 + 1e-8 * self.n_samples)

    def _contenders(
        self, conditions: Conditions, candidates: Booleans
    ) -> tuple[CITests, Estimates]:
        # Exact null means are dear, so only those near the best by rough ones get them.
        tests, n_symbols = conditions.marked(candidates), self._symbols.n_symbols
        return tests, self._count(
            tests, lambda t, sources: t.contenders(n_symbols[sources])
        )

    def _count(
        self, tests: CITests, needs_null: Callable[[Tables, Integers], Booleans]
    ) -> GTests:
        """Estimate every test. Of dense tables, only those asked for get their null."""
        answers, sparse = np.zeros((4, len(tests))), np.ones(len(tests), dtype=bool)
        for positions, target, given in tests.by_conditions():
            for some, tables in self._dense_tables(
                tests.sources[positions], target, given
            ):
                dense = positions[some]
                answers[0, dense], sparse[dense] = tables.values, False
                for table in (
                    needs_null(tables, tests.sources[dense]).nonzero()[0].tolist()
                ):
                    answers[:, dense[table]] = tables.answers(table)
        positions = sparse.nonzero()[0]
        for group in self.groups(tests[positions]) if len(positions) else ():
            xs, y, z = self._samples(group)
            if len(y):
                strata = Strata(y, z)
                for position, x in zip(
                    positions[group.positions], map(joint_codes, xs), strict=True
                ):
                    answers[:, position] = (
                        strata.information(x),
                        len(x),
                        *strata.null_moments(x),
                    )
        return GTests(*answers)

    def _dense_tables(
        self, sources: Integers, target: int, given: list[int]
    ) -> Iterator[tuple[Integers, Tables]]:
        """Count those sources whose tables are dense, and give their positions."""
        symbols, y = self._symbols, self._target_codes[target]
        (strata, n_strata), n_y = symbols.strata(given), max(y.max() + 1, 1)
        n_cells = n_y * n_strata
        most = min(_MOST_SYMBOLS, _CELLS_PER_ROW * len(strata) // n_cells)
        if len(dense := (symbols.n_symbols[sources] <= most).nonzero()[0]) == 0:
            return
        cells = y * n_strata + strata
        if not isinstance(rows := self.gaps.rows(target, given), slice):
            cells[~rows] = n_cells
        totals = np.bincount(cells, minlength=n_cells + 1)
        for some in symbols.passes(sources[dense], n_cells):
            counts = symbols.count(blocks := sources[dense[some]], cells, totals)
            counts = counts.reshape(*counts.shape[:2], n_y, -1)
            yield dense[some], Tables(counts, not self.gaps.n_missing[blocks].any())

    def _edges_of(self, blocks: list[int]) -> list[Floats | None]:
        return [self._edges[c] for c in self.table.columns_of(blocks)]

    def _samples(self, group: Group) -> tuple[list[Floats], Floats, Floats]:
        return samples(self._binned, group)

    def _regression(
        self, blocks: list[int], group: Group
    ) -> Callable[[Floats], Floats]:
        strata = self._symbols.strata(blocks).by_row[group.rows]
        sizes = np.maximum(np.bincount(strata), 1)

        def residuals(columns: Floats) -> Floats:
            for column in columns.T:
                column -= (np.bincount(strata, column) / sizes)[strata]
            return columns

        return residuals

    def _estimate_many(self, xs: Floats, y: Floats, z: Floats) -> Floats:
        strata = Strata(y, z)
        return np.array([strata.information(joint_codes(x)) for x in xs])

    def _reordered(
        self, xs: list[Floats], orders: Integers, y: Floats, z: Floats
    ) -> Floats:
        strata, sources = Strata(y, z), [joint_codes(x) for x in xs]
        return np.array([[strata.information(x[o]) for o in orders] for x in sources])
