"""The fast path for splines: every column is expanded once, for the linear engine."""

from typing import Any

import numpy as np

from ..._arrays import NONE
from ..._columns import standardize
from ..._types import Floats, Integers
from .._ci_tests import CITests, Conditions
from .._evaluator import Evaluator
from .._table import Table
from ..gaussian import LinearEngine, Moments, Parts
from ._basis import N_POWERS, Terms
from ._nested import NestedWilks


class ExpandedBlocks(Evaluator):
    """Holds a table with each block's terms in place of its columns.

    That table lists the blocks once for each level of the budget, the fullest first.
    """

    def __init__(self, cmi: Any, table: Table) -> None:
        super().__init__(cmi, table)
        self.has_own_residuals = True
        self._budget, scaled = cmi._budget(self.n_samples), table.copy()
        standardize(scaled.columns)
        terms = Terms.of(scaled.columns[:, : table.n_sources], self._budget.most)
        pairs = [(b, n) for n in self._budget.levels[::-1] for b in table.source_blocks]
        blocks = [tuple(terms.as_condition(*pair)) for pair in pairs]
        self.terms = scaled.with_sources(terms.values[:, table.n_sources :], blocks)
        self.sizes = np.array([terms.sizes(*pair) for pair in pairs])
        curves = [
            self._budget.curves(terms, block) for block in [*table.source_blocks, ()]
        ]
        self._curves = np.array(curves)

    @classmethod
    def working_bytes(cls, cmi: Any, n_samples: int, n_columns: int) -> int:
        """Count what a search holds beside a lagged table of this shape."""
        most = cmi._budget(n_samples).most
        n_terms = n_columns * (most + N_POWERS * (most > 1))
        return 8 * n_terms * (n_terms + 2 * n_samples)

    def in_terms(self, tests: CITests) -> CITests:
        """Restate each test at the level that its conditions can afford."""
        conditions, n_levels = tests.conditions, len(self._budget.levels)
        curves = self._curves[conditions.given].sum(axis=1)[tests.rows]
        curves -= self._curves[tests.sources] * tests.drops_one()[:, None]
        n_rows = self.gaps.n_rows(conditions.alone())[tests.rows]
        below_top = n_levels - 1 - self._budget.afforded(curves, n_rows)
        keys, rows = np.unique(tests.rows * n_levels + below_top, return_inverse=True)
        terms = conditions[keys // n_levels]
        offsets = keys % n_levels * (len(self._curves) - 1)
        terms.given += offsets[:, None] * (terms.given != NONE)
        return CITests(
            terms, rows, tests.sources + offsets[rows] * (tests.sources != NONE)
        )

    def n_regressors(self, conditions: Conditions) -> Integers:
        """Count the terms through which each row's conditions act."""
        widths = np.array([*map(len, self.terms.source_blocks), 0])
        return widths[self.in_terms(conditions.alone()).conditions.given].sum(axis=1)


class SplineEvaluator(ExpandedBlocks, LinearEngine):
    """Runs the expanded blocks on the linear engine, and judges each at every size."""

    def __init__(self, cmi: Any, table: Table) -> None:
        super().__init__(cmi, table)
        self.moments = Moments(self.terms, self.gaps, n_tested=self.sizes[:, -1])

    def judge(self, parts: Parts, sources: Integers) -> NestedWilks:
        """Evaluate these blocks of `moments` at each size."""
        return NestedWilks.of(parts, self.sizes[sources])

    def nats(self, parts: Parts, sources: Integers) -> Floats:
        """Return only the values of `judge`, for surrogates."""
        return self.judge(parts, sources).values
