"""An estimator bound to one table: batches of questions, answered by looping."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, singledispatch

import numpy as np

from .._columns import standardize
from .._factor import Factor
from .._types import Booleans, Floats, Integers
from ._cells import Trend, reorder_about
from ._questions import Estimates, Given, Questions, Reorderings, Table
from .base import BaseCMI, PredictiveModel

_BATCH_ENTRIES = 2**22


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

    def __init__(self, cmi: BaseCMI, table: Table) -> None:
        self.cmi = cmi
        self.table = table
        self.n_samples = len(table.sources)
        self.widths = np.array([len(block) for block in table.source_blocks], dtype=int)
        self.widest = int(self.widths.max())
        self.has_gaps = bool(
            np.isnan(table.sources.min(initial=0) + table.targets.min(initial=0))
        )

    @cached_property
    def observed(self) -> Booleans:
        """Where each source block is whole; shape (n_blocks, n_samples)."""
        known = ~np.isnan(self.table.sources.T)
        return np.array([known[list(b)].all(axis=0) for b in self.table.source_blocks])

    @cached_property
    def persistence(self) -> Floats:
        """How slowly each block changes, where that can mislead a test."""
        return np.zeros(len(self.widths))

    def for_targets(self, targets: Iterable[int]) -> Iterator["TargetEvaluator"]:
        """Yield an evaluator for each target block in turn."""
        return (TargetEvaluator(self, target) for target in targets)

    def columns(self, blocks: Iterable[int]) -> list[int]:
        """List the source columns of these blocks."""
        return [c for block in blocks for c in self.table.source_blocks[block]]

    def seconds_per_target(self, n_surrogates: int) -> float:
        """Guess a search's duration, only to decide how to spread the work."""
        return np.inf

    def releases_gil(self, n_surrogates: int) -> bool:
        """Tell whether threads would run searches side by side."""
        return False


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
        self.shared = shared
        self.target_columns = list(shared.table.target_blocks[target])
        self._known: dict[Given, dict[int, Floats]] = {}
        self._trend: tuple[object, Trend] | None = None

    def measure(self, questions: Questions) -> Estimates:
        """Estimate every question; one with too few rows gets 0."""
        values, n_samples, dof = self._answers(questions)[:3]
        return Estimates(values, n_samples, None if np.isnan(dof).any() else dof)

    def each_given(self, candidates: Integers, given: Given, out: Floats) -> None:
        """Write each candidate's estimate, given the rest of `given`, into `out`."""
        out[candidates] = self.measure(Questions(candidates, given)).values

    def strongest(self, candidates: Integers, given: Given) -> tuple[int, float]:
        """Return the best candidate outside `given`, and its normal score or -inf."""
        sources = candidates[~np.isin(candidates, given)]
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
        return self.regression(self.take(given, rows))(self.target(rows)), rows

    def regression(self, z: Floats) -> Callable[[Floats], Floats]:
        """Return a function that gives the residuals of columns, in their own scale.

        It may overwrite `z` and the columns. By default the regression is linear.
        """
        if len(z) == 0:
            return np.asarray
        standardize(z)
        whitener = Factor.of(z.T @ z / len(z)).whitener

        def residuals(columns: Floats) -> Floats:
            standardize(columns)
            return columns - z @ (whitener.T @ (whitener @ (z.T @ columns)) / len(z))

        return residuals

    def too_few_rows(self, candidates: Integers, given: Given) -> Booleans:
        """Tell which candidates cannot be tested, given the rest of `given`."""
        shared = self.shared
        fixed = len(shared.columns(given)) + len(self.target_columns)
        if not shared.has_gaps and shared.n_samples >= shared.cmi.min_samples(
            fixed + shared.widest
        ):
            return np.zeros(len(candidates), dtype=bool)
        widths = fixed + shared.widths[candidates] * ~np.isin(candidates, given)
        needed = {
            width: shared.cmi.min_samples(width) for width in set(widths.tolist())
        }
        counts = np.full(len(candidates), shared.n_samples)
        if shared.has_gaps:
            counts = shared.observed[candidates][:, self.rows(given)].sum(axis=1)
        return counts < np.array([needed[width] for width in widths.tolist()])

    def cells(self, source: int, conditions: Given) -> Integers:
        """Label the rows of a question so that like conditions share a label."""
        return self.shared.cmi.cells(self.context(source, conditions)[1])

    def fit_model(self, parents: Given) -> PredictiveModel:
        """Fit the estimator's model of the target; columns follow `parents`."""
        rows = self.rows(parents)
        return self.shared.cmi.fit_model(self.take(parents, rows), self.target(rows))

    def groups(
        self, questions: Questions, positions: Integers | None = None
    ) -> Iterator[tuple[Integers, Given]]:
        """Split questions into groups that share conditions, rows and width."""
        if positions is None:
            positions = np.arange(len(questions.sources))
        for group, conditions in questions.by_conditions(positions):
            kinds = group if self.shared.has_gaps else self._widths(questions, group)
            for kind in np.unique(kinds):
                yield group[kinds == kind], conditions

    def rows(self, blocks: Iterable[int]) -> Booleans | slice:
        """Select the rows in which the target and these blocks are all observed."""
        if not self.shared.has_gaps:
            return slice(None)
        whole = self.shared.observed[list(blocks)].all(axis=0)
        return whole & ~np.isnan(self.target(slice(None)).sum(axis=1))

    def n_rows(self, blocks: Iterable[int]) -> int:
        """Count the rows in which the target and these blocks are all observed."""
        rows = self.rows(blocks)
        return self.shared.n_samples if isinstance(rows, slice) else int(rows.sum())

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
                y, z, rows = self.context(new[0], conditions)
                fresh = self._measure([self.take([s], rows) for s in new], y, z)
                known.update(zip(new, fresh.T, strict=True))
            answers[:, positions] = np.transpose([known[source] for source in sources])
        return answers

    def _widths(self, questions: Questions, positions: Integers) -> Integers:
        return self.shared.widths[questions.sources[positions]]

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
            self._trend = (key, Trend(self.take(conditions, rows)))
        x = self.take([source], rows)
        return self._trend[1](x), x
