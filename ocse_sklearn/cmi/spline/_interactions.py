"""Spline questions whose sources also act through products with the conditions."""

from collections.abc import Iterator

import numpy as np

from ..._types import Booleans, Floats, Integers
from .._evaluator import TargetEvaluator
from .._questions import Estimates, Given, Questions, Reorderings
from ..gaussian import BlockEvaluator, Kind, explicit_parts
from ._basis import with_products
from ._nested import NestedWilks

_STACK_ENTRIES = 2**21


class InteractingTarget(TargetEvaluator):
    """Forms each question's products afresh, since they depend on its conditions."""

    shared: BlockEvaluator

    def __init__(self, shared: BlockEvaluator, target: int) -> None:
        super().__init__(shared, target)
        self._n_sizes = len(shared.kinds[0].sizes)
        self._n_measures = len(NestedWilks._fields) * self._n_sizes

    def measure(self, questions: Questions) -> Estimates:
        """Estimate every question; one with too few rows gets 0."""
        return self.wilks(questions).estimates()

    def surrogates(
        self, questions: Questions, positions: Integers, batch: Reorderings
    ) -> Floats:
        """Estimate with reordered sources; shape (n_surrogates, len(positions))."""
        values = np.empty((len(batch.orders), len(positions)))
        for column, position in enumerate(positions):
            source, conditions = (
                questions.sources[[position]],
                questions.conditions(position),
            )
            rows = self.rows((*source, *conditions))
            x, ((_, kind),) = self.take(source, rows), self.shared.by_kind(source)
            for some in self._chunks(len(batch.orders), kind, conditions):
                wilks = self._judge(x[batch.orders[some]], kind, conditions, rows)
                values[some, column] = wilks.estimates().values
        return values

    def terms(self, source: int, conditions: Given, rows: Booleans | slice) -> Floats:
        """Return a source's terms, and its products with the conditions."""
        width = self.shared.original.widths[source]
        return with_products(
            self.take([source], rows), width, self._lines(conditions, rows)
        )

    def regressors(self, blocks: Given, rows: Booleans | slice) -> Floats:
        """Return the blocks' terms, and their products with each other."""
        lines = self._lines(blocks, rows)
        products = with_products(lines, lines.shape[1])[:, lines.shape[1] :]
        return np.hstack([self.take(blocks, rows), products])

    def _lines(self, blocks: Given, rows: Booleans | slice) -> Floats:
        return self.shared.table.sources[:, self.shared.original.columns(blocks)][rows]

    def wilks(self, questions: Questions) -> NestedWilks:
        """Estimate every question at each size, the last of which has the products."""
        answers = self._answers(questions).reshape(
            len(NestedWilks._fields), self._n_sizes, -1
        )
        return NestedWilks(*answers.swapaxes(1, 2))

    def _fresh(self, sources: list[int], conditions: Given) -> Floats:
        blocks, rows = np.array(sources), self.rows((sources[0], *conditions))
        answers = np.empty((len(NestedWilks._fields), len(blocks), self._n_sizes))
        for alike, kind in self.shared.by_kind(blocks):
            positions = np.arange(len(blocks))[alike]
            for some in self._chunks(len(positions), kind, conditions):
                columns = self.shared.block_columns(blocks[positions[some]], kind)
                xs = self.shared.table.sources.T[columns][..., rows].swapaxes(1, 2)
                answers[:, positions[some]] = self._judge(xs, kind, conditions, rows)
        return answers.swapaxes(1, 2).reshape(self._n_measures, -1)

    def _judge(
        self, xs: Floats, kind: Kind, conditions: Given, rows: Booleans | slice
    ) -> NestedWilks:
        sizes = kind.sizes[:-1]
        xs = with_products(
            xs[..., : sizes[-1]], sizes[0], self._lines(conditions, rows)
        )
        parts = explicit_parts(xs, self.target(rows), self.regressors(conditions, rows))
        return NestedWilks.of(parts, (*sizes, xs.shape[2]))

    def _chunks(self, count: int, kind: Kind, conditions: Given) -> Iterator[slice]:
        width = kind.width + kind.sizes[0] * len(
            self.shared.original.columns(conditions)
        )
        step = max(1, _STACK_ENTRIES // (width * self.shared.n_samples))
        return (slice(start, start + step) for start in range(0, count, step))
