"""The fast paths for splines: every column is expanded into its terms once."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import NONE, chunks, label_rows, merge, split_by
from ..._columns import centred, standardize
from ..._factor import partialling_out
from ..._types import Floats, Integers
from .._ci_tests import CITests, Conditions, Estimates, Reorderings
from .._evaluator import Evaluator
from .._table import Rows, Table
from ..gaussian import LinearEngine, Moments, Parts, explicit_parts
from ._basis import N_POWERS, Terms, with_products
from ._nested import NestedWilks

_STACK_ENTRIES = 2**21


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
        self.raw_moments = self.moments

    def judge(self, parts: Parts, sources: Integers) -> NestedWilks:
        """Evaluate these blocks of `moments` at each size."""
        return NestedWilks.of(parts, self.sizes[sources])

    def nats(self, parts: Parts, sources: Integers) -> Floats:
        """Return only the values of `judge`, for surrogates."""
        return self.judge(parts, sources).values


class _Expanded(NamedTuple):
    """Tests that share all but their sources, which have the same sizes."""

    positions: Integers
    rows: Rows
    xs: Floats  # (n_tests, n_rows, n_terms), without products
    sizes: list[int]
    y: Floats
    lines: Floats  # The conditions themselves,
    z: Floats  # and their terms and products.

    def with_products(self, xs: Floats) -> Floats:
        return with_products(xs, self.sizes[0], self.lines)

    def judge(self, xs: Floats) -> NestedWilks:
        """Evaluate sources at each size, and last with their products."""
        xs = self.with_products(xs)
        return NestedWilks.of(
            explicit_parts(xs, self.y, self.z), [*self.sizes, xs.shape[2]]
        )

    def runs(self, count: int) -> list[slice]:
        width = self.sizes[-1] + self.sizes[0] * self.lines.shape[1]
        return chunks(count, _STACK_ENTRIES / max(width * len(self.y), 1))


class InteractionEvaluator(ExpandedBlocks):
    """Forms each test's products afresh, since they depend on its conditions."""

    description = "spline terms and their products"
    replaces = LinearEngine.replaces

    def measure(self, tests: CITests) -> Estimates:
        """Estimate every test; one with too few rows gets 0."""
        return merge(
            [(own.positions, own.judge(own.xs)) for own in self._expand(tests)]
        )

    def surrogates(self, tests: CITests, batch: Reorderings) -> Floats:
        """Estimate with reordered sources; shape (n_tests, n_surrogates)."""
        if batch.kind is None:
            return super().surrogates(tests, batch)
        values = np.empty((len(tests), len(batch.orders)))
        for own in self._expand(tests):
            for position, x in zip(own.positions, own.xs, strict=True):
                for some in own.runs(len(batch.orders)):
                    values[position, some] = own.judge(x[batch.orders[some]]).values
        return values

    def n_regressors(self, conditions: Conditions) -> Integers:
        """Count the terms and products through which each row's conditions act."""
        lines = self.widths[conditions.given].sum(axis=1)
        return super().n_regressors(conditions) + lines * (lines - 1) // 2

    def strides(self, estimate: float, n_rows: int) -> tuple[int, int]:
        """Return how many surrogates to run at first, and then at a time."""
        return 32, 128

    def seconds_per_target(self, n_surrogates: int) -> float:
        """Guess a search's duration."""
        return 5e-3 + 2e-7 * self.n_samples * (len(self.widths) + n_surrogates)

    def _each_residual(
        self, tests: CITests
    ) -> Iterator[tuple[int, Rows, Floats, Floats]]:
        for own in self._expand(tests):
            partial_out = partialling_out(centred(own.z))
            noise = partial_out(centred(own.y))
            for position, x in zip(
                own.positions, own.with_products(own.xs), strict=True
            ):
                yield position, own.rows, partial_out(centred(x)), noise

    def _expand(self, tests: CITests) -> Iterator[_Expanded]:
        terms, table = self.in_terms(tests), self.terms
        sizes = np.where(tests.sources[:, None] == NONE, 0, self.sizes[terms.sources])
        for group in self.groups(tests):
            positions, rows = group.positions, group.rows
            given = terms[positions[:1]].given()[0]
            columns = self.table.columns_of(group.given)
            lines = table.columns[:, columns][rows]
            products = with_products(lines, len(columns))[:, len(columns) :]
            z = np.hstack([table.sources(given[given != NONE], rows), products])
            y = table.target(group.target, rows)
            for alike in split_by(label_rows(sizes[positions])[1]):
                own_sizes = sizes[positions[alike[0]]].tolist()
                own = _Expanded(
                    positions[alike], rows, np.empty(0), own_sizes, y, lines, z
                )
                for some in (own.positions[run] for run in own.runs(len(alike))):
                    blocks = [
                        table.source_blocks[b][: own_sizes[-1]]
                        for b in terms.sources[some]
                    ]
                    xs = table.columns.T[np.array(blocks, np.intp)][..., rows].swapaxes(
                        1, 2
                    )
                    yield own._replace(positions=some, xs=xs)
