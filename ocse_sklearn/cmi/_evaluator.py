"""An estimator bound to one table: batches of questions, answered by looping."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, singledispatch
from typing import Any

import numpy as np

from .._columns import standardize
from .._factor import Factor
from .._types import Booleans, Floats, Integers
from ._cells import Trend, reorder_about
from ._questions import (
    Choice,
    Estimates,
    Given,
    Horizon,
    Questions,
    Reorderings,
    Table,
    among,
)
from .base import BaseCMI, PredictiveModel

_BATCH_ENTRIES = 2**22
_ALL = slice(None)


class Evaluator:
    """What all targets share. Fast paths subclass this and `TargetEvaluator`."""

    description = "a loop over estimate"
    # Surrogates in the first call and in later ones. Fewer stop a hopeless test
    # sooner, more cost less each.
    strides = (8, 8)
    # Neighbouring targets that share some work, and so belong in one task.
    targets_per_task = 1
    # Whether it sees only how the mean of the target follows the sources.
    is_linear = False
    # The correlations of the source columns, where a fast path has formed them.
    correlations: Floats | None = None

    def __init__(
        self, cmi: BaseCMI, table: Table, original: "Evaluator | None" = None
    ) -> None:
        self.cmi, self.table, self._original = cmi, table, original
        self.n_samples = len(table.sources)
        self.n_targets = len(table.target_blocks)  # A job lowers it to those it seeks.
        self.widths = np.array([len(block) for block in table.source_blocks], dtype=int)
        self.widest = int(self.widths.max())
        # Whether each block is just the column of its own number.
        self.is_flat = all(b == (n,) for n, b in enumerate(table.source_blocks))
        self.has_gaps = bool(
            np.isnan(table.sources.min(initial=0) + table.targets.min(initial=0))
        )
        self.n_missing = np.zeros(len(self.widths), dtype=np.intp)  # Rows, by block.
        if self.has_gaps:
            self.observed = _observed(table.sources, table.source_blocks)
            self.targets_observed = _observed(table.targets, table.target_blocks)
            self.n_missing = self.n_samples - self.observed.sum(axis=1)
        self.most_missing = int(self.n_missing.max())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # joblib sends arrays as memory maps, which are far slower to index.
        table = state["table"]
        sources, targets = np.asarray(table.sources), np.asarray(table.targets)
        maps = {k: np.asarray(v) for k, v in state.items() if isinstance(v, np.memmap)}
        vars(self).update(
            state | maps, table=table._replace(sources=sources, targets=targets)
        )

    @property
    def original(self) -> "Evaluator":
        """The same blocks before a fast path binned or expanded their columns."""
        return self._original or self

    @cached_property
    def persistence(self) -> Floats:
        """How slowly each block changes, where that can mislead a test."""
        return np.zeros(len(self.widths))

    def for_targets(self, targets: Iterable[int]) -> Iterator["TargetEvaluator"]:
        """Yield an evaluator for each target block in turn."""
        return (TargetEvaluator(self, target) for target in targets)

    def columns(self, blocks: Iterable[int]) -> list[int]:
        """List the source columns of these blocks."""
        if self.is_flat:
            return list(blocks)
        return [c for block in blocks for c in self.table.source_blocks[block]]

    def n_tested(self, block: int) -> int:
        """Count the leading columns through which a block acts as a source."""
        return self.widths.item(block)

    def n_regressors(self, blocks: Given, n_rows: int) -> int:
        """Count the columns through which these blocks act as conditions."""
        return len(self.columns(blocks))

    def strides_for(self, estimate: float, n_rows: int) -> tuple[int, int]:
        """Return the `strides` for a test, which its estimate may show hopeless."""
        return self.strides

    def seconds_per_target(self, n_surrogates: int) -> float:
        """Guess a search's duration, only to decide how to spread the work."""
        return np.inf

    def releases_gil(self, n_surrogates: int) -> bool:
        """Tell whether threads would run searches side by side."""
        return False


def _observed(columns: Floats, blocks: Iterable[tuple[int, ...]]) -> Booleans:
    """Tell where each block is whole; shape (n_blocks, n_samples)."""
    known = ~np.isnan(columns.T)
    return np.array([known[list(block)].all(axis=0) for block in blocks])


def _centre(columns: Floats) -> None:
    columns -= columns.sum(axis=0) / len(columns)


@singledispatch
def prepare(cmi: BaseCMI, table: Table) -> Evaluator:
    """Bind an estimator to a table, which the evaluator owns from then on.

    An estimator with a fast path registers it here.
    """
    return Evaluator(cmi, table)


class TargetEvaluator:
    """Answers questions about one target, each on the rows that it can use."""

    _n_measures = 3  # The rows of what `_measure` returns.

    def __init__(self, shared: Evaluator, target: int) -> None:
        self.shared, self.index = shared, target
        self._rows: Booleans | slice = _ALL
        if shared.has_gaps and not shared.targets_observed[target].all():
            self._rows = shared.targets_observed[target]
        self.target_columns = list(shared.table.target_blocks[target])
        self._known: dict[Given, dict[int, Floats]] = {}
        self._trend: tuple[object, Trend] | None = None

    @cached_property
    def original(self) -> "TargetEvaluator":
        """The plain loop, for this target in the original columns."""
        return TargetEvaluator(self.shared.original, self.index)

    def measure(self, questions: Questions) -> Estimates:
        """Estimate every question; one with too few rows gets 0."""
        values, n_samples, dof = self._answers(questions)[:3]
        return Estimates(values, n_samples, None if np.isnan(dof).any() else dof)

    def each_given(self, candidates: Integers, given: Given, out: Floats) -> None:
        """Write each candidate's estimate, given the rest of `given`, into `out`."""
        out[candidates] = self.measure(Questions(candidates, given)).values

    def greedy(
        self, candidates: Integers, given: Given, horizon: Horizon
    ) -> list[Choice]:
        """Return the best candidate outside `given`, then the best given that too.

        The list goes on in that way. It is never empty, but may end before the horizon.
        """

        def steps(given: Given) -> Iterator[Choice]:
            while True:
                yield (step := self.strongest(candidates, given))
                given = (*given, step[0])

        return horizon.follow(steps(given), len(given))

    def strongest(self, candidates: Integers, given: Given) -> Choice:
        """Return the best candidate outside `given`."""
        sources = candidates[~among(candidates, given)]
        estimates = self.measure(Questions(sources, given))
        strengths = estimates.strengths()
        best = strengths.argmax()
        return int(sources[best]), -np.inf if estimates.dof is None else strengths[best]

    def analytic(self, questions: Questions) -> tuple[Estimates, Floats]:
        """Estimate every question, with its p-value from the estimator's formula."""
        cmi = self.shared.cmi
        pvalues = np.ones(len(questions.sources))
        for position, source in enumerate(questions.sources):
            y, z, rows = self.context(source, questions.conditions(position))
            x = self.take([source], rows)
            if len(x) >= cmi.min_samples(x.shape[1] + y.shape[1] + z.shape[1]):
                pvalues[position] = cmi.pvalue(x, y, z if z.size else None)
        return self.measure(questions), pvalues

    def surrogates(
        self, questions: Questions, positions: Integers, batch: Reorderings
    ) -> Floats:
        """Estimate with reordered sources; shape (n_surrogates, len(positions))."""
        values = np.empty((len(batch.orders), len(questions.sources)))
        for group, conditions in self.groups(questions, positions):
            sources = questions.sources[group]
            y, z, rows = self.context(sources[0], conditions)
            originals = [self.take([source], rows) for source in sources]
            if batch.local and self._vary_within_cells(conditions):
                for position, source, x in zip(group, sources, originals, strict=True):
                    trend, measured = self._trend_of(source, conditions)
                    variants = reorder_about(trend, measured, batch.orders, onto=x)
                    values[:, position] = self._variants(variants, y, z)
            else:
                values[:, group] = self._reordered(originals, batch.orders, y, z)
        return values[:, positions]

    def noise(self, given: Given) -> tuple[Floats, Booleans | slice]:
        """Return the target's residual given these blocks, and its rows."""
        rows = self.rows(given)
        return self.regression(given, rows)(self.target(rows)), rows

    def additive_parts(
        self, questions: Questions
    ) -> Iterator[tuple[Integers, "TargetEvaluator", Questions]]:
        """Yield the questions that are linear in some fixed columns for each block.

        With their positions come an evaluator of those columns, and their form there.
        """
        return iter(())

    def terms(self, source: int, conditions: Given, rows: Booleans | slice) -> Floats:
        """Copy the columns through which a source may act, given these conditions."""
        return self.take([source], rows)

    def regressors(self, blocks: Given, rows: Booleans | slice) -> Floats:
        """Copy the columns through which these blocks act as conditions."""
        return self.take(blocks, rows)

    def regression(
        self, blocks: Given, rows: Booleans | slice
    ) -> Callable[[Floats], Floats]:
        """Return a function that gives what these blocks leave of some columns.

        It may overwrite and rescale the columns. By default the regression is linear.
        """
        z = self.regressors(blocks, rows)
        if len(z) == 0:
            return np.asarray
        # A linear estimator's table has unit scale already.
        rescale = _centre if self.shared.is_linear else standardize
        rescale(z)
        whitener = Factor.of(z.T @ z / len(z)).whitener

        def residuals(columns: Floats) -> Floats:
            rescale(columns)
            return columns - z @ (whitener.T @ (whitener @ (z.T @ columns)) / len(z))

        return residuals

    def too_few_rows(self, candidates: Integers, given: Given) -> Integers:
        """List the candidates that cannot be tested, given the rest of `given`."""
        shared = self.shared
        fixed = shared.n_regressors(given, self.n_rows(given)) + len(
            self.target_columns
        )
        fewest = self.n_rows(given) - shared.most_missing
        if fewest >= shared.cmi.min_samples(fixed + shared.widest):
            return candidates[:0]
        widths = fixed + shared.widths[candidates] * ~among(candidates, given)
        needed = {
            width: shared.cmi.min_samples(width) for width in set(widths.tolist())
        }
        counts = self.row_counts(Questions(candidates, given))
        return candidates[counts < [needed[width] for width in widths.tolist()]]

    def cells(self, source: int, conditions: Given) -> Integers:
        """Label the rows of a question so that like conditions share a label."""
        return self.shared.cmi.cells(self.original.context(source, conditions)[1])

    def fit_model(self, parents: Given) -> PredictiveModel:
        """Fit the estimator's model of the target; columns follow `parents`."""
        rows = self.rows(parents)
        x, y = self.original.take(parents, rows), self.original.target(rows)
        return self.shared.cmi.fit_model(x, y)

    def groups(
        self, questions: Questions, positions: Integers | None = None
    ) -> Iterator[tuple[Integers, Given]]:
        """Split questions into groups that share conditions, rows and width."""
        if positions is None:
            positions = np.arange(len(questions.sources))
        for group, conditions in questions.by_conditions(positions):
            if len(group) == 1:
                yield group, conditions
                continue
            sources = questions.sources[group]
            gappy = self.shared.n_missing[sources] > 0
            kinds = np.where(gappy, -1 - group, self.shared.widths[sources])
            for kind in sorted(set(kinds.tolist())):
                yield group[kinds == kind], conditions

    def rows(self, blocks: Iterable[int]) -> Booleans | slice:
        """Select the rows in which the target and these blocks are all observed."""
        shared = self.shared
        gappy = shared.has_gaps and [b for b in blocks if shared.n_missing[b]]
        if not gappy:
            return self._rows
        return shared.observed[gappy].all(axis=0) & shared.targets_observed[self.index]

    def n_rows(self, blocks: Iterable[int]) -> int:
        """Count the rows in which the target and these blocks are all observed."""
        rows = self.rows(blocks)
        return (
            self.shared.n_samples
            if isinstance(rows, slice)
            else int(np.count_nonzero(rows))
        )

    def row_counts(self, questions: Questions) -> Integers:
        """Count the rows of each question."""
        counts = np.full(len(questions.sources), self.n_rows(questions.given))
        gappy = np.flatnonzero(self.shared.n_missing[questions.sources])
        if len(gappy) == 0:
            return counts
        masks = self.shared.observed[questions.sources[gappy]]
        if not isinstance(rows := self.rows(questions.given), slice):
            masks &= rows
        if not questions.nested:
            counts[gappy] = np.count_nonzero(masks, axis=1)
            return counts
        counts[gappy] = np.count_nonzero(np.logical_and.accumulate(masks), axis=1)
        return np.minimum.accumulate(counts)

    def take(self, blocks: Iterable[int], rows: Booleans | slice) -> Floats:
        """Copy the source columns of these blocks."""
        return self.shared.table.sources[:, self.shared.columns(blocks)][rows]

    def target(self, rows: Booleans | slice) -> Floats:
        """Copy the target's columns."""
        return self.shared.table.targets[:, self.target_columns][rows]

    def context(
        self, source: int, conditions: Given
    ) -> tuple[Floats, Floats, Booleans | slice]:
        """Return y, z and the rows of one question."""
        rows = self.rows((source, *conditions))
        return self.target(rows), self.take(conditions, rows), rows

    def _answers(self, questions: Questions) -> Floats:
        """Return the rows of `_measure`, with a column for each question."""
        answers = np.empty((self._n_measures, len(questions.sources)))
        for positions, conditions in self.groups(questions):
            # Discovery, its tests and pruning ask many of the same questions.
            known = self._known.setdefault(conditions, {})
            sources = questions.sources[positions].tolist()
            if new := [source for source in sources if source not in known]:
                known.update(zip(new, self._fresh(new, conditions).T, strict=True))
            answers[:, positions] = np.transpose([known[source] for source in sources])
        return answers

    def _fresh(self, sources: list[int], conditions: Given) -> Floats:
        """Do as `_answers`, for sources that share their rows and width."""
        y, z, rows = self.context(sources[0], conditions)
        return self._measure([self.take([source], rows) for source in sources], y, z)

    def _measure(self, xs: list[Floats], y: Floats, z: Floats) -> Floats:
        """Return the values, the rows and the null means (NaN if unknown), stacked."""
        values = self._reordered(xs, np.arange(len(y))[None], y, z)[0]
        return np.array([values, np.full(len(xs), len(y)), np.full(len(xs), np.nan)])

    def _reordered(
        self, xs: list[Floats], orders: Integers, y: Floats, z: Floats
    ) -> Floats:
        """Estimate each x in each order; shape (len(orders), len(xs))."""
        values = np.zeros((len(xs), len(orders)))
        step = max(1, _BATCH_ENTRIES // (len(orders) * max(xs[0].size, 1)))
        for start in range(0, len(xs), step):
            variants = np.take(xs[start : start + step], orders, axis=1)
            estimates = self._variants(np.concatenate(variants), y, z)
            values[start : start + step] = estimates.reshape(-1, len(orders))
        return values.T

    def _variants(self, xs: Floats, y: Floats, z: Floats) -> Floats:
        """Estimate each of a stack of sources; shape (len(xs),)."""
        cmi = self.shared.cmi
        if len(y) < cmi.min_samples(xs.shape[2] + y.shape[1] + z.shape[1]):
            return np.zeros(len(xs))
        values = np.asarray(cmi.estimate_many(xs, y, z if z.size else None), float)
        if np.isnan(values).any():
            raise ValueError(
                f"{type(cmi).__name__}.estimate returned NaN, which no test can judge. "
                "Make it return a number, such as 0.0 for degenerate input."
            )
        return values

    def _vary_within_cells(self, conditions: Given) -> bool:
        """Tell whether rows that share a cell can still differ in these conditions."""
        return True

    def _trend_of(self, source: int, conditions: Given) -> tuple[Floats, Floats]:
        """Return a source's smooth trend over the conditions, and its values."""
        rows = self.rows((source, *conditions))
        key = (conditions, source if self.shared.has_gaps else None)
        if self._trend is None or self._trend[0] != key:  # Kept for the next batch.
            self._trend = (key, Trend(self.original.take(conditions, rows)))
        x = self.original.take([source], rows)
        return self._trend[1](x), x
