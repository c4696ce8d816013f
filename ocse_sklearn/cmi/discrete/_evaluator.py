"""The fast path for symbols: columns are binned once, and counted all together."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..._types import Booleans, Floats, Integers
from .._codes import joint_codes
from .._evaluator import Evaluator, TargetEvaluator
from .._questions import Choice, Estimates, Given, Questions, Table, among
from ..base import BaseCMI, PredictiveModel
from ._bins import fit_edges, to_symbols
from ._contingency import Strata, Tables, g_test
from ._symbols import Labels, Symbols, number_rows
from .model import TableModel

# A dense table may have this many cells per row, before a sparse one is cheaper.
_CELLS_PER_ROW, _MOST_SYMBOLS = 8, 32
_STRATA_KEPT = 2**23


class DiscreteEvaluator(Evaluator):
    """Works on the symbols, and keeps the values for the predictive model."""

    description = "tables of counts"
    strides = (32, 32)

    def __init__(self, cmi: BaseCMI, table: Table, n_bins: int | None) -> None:
        columns = [table.sources, table.targets]
        self.edges = [fit_edges(part, n_bins) for part in columns]
        if n_bins is not None:
            columns = list(map(to_symbols, columns, self.edges))
        symbols = table._replace(sources=columns[0], targets=columns[1])
        super().__init__(cmi, symbols, Evaluator(cmi, table))
        self.symbols = Symbols(symbols)
        self.binned = np.array([edges is not None for edges in self.edges[0]])

    def for_targets(self, targets: Iterable[int]) -> Iterator[TargetEvaluator]:
        """Yield an evaluator for each target block in turn."""
        return (_DiscreteTarget(self, target) for target in targets)

    def seconds_per_target(self, n_surrogates: int) -> float:
        """Guess a search's duration, only to decide how to spread the work."""
        estimates = 8 * n_surrogates + 100 + 2 * len(self.widths)
        return estimates * (2e-5 + 1e-8 * self.n_samples)


class _DiscreteTarget(TargetEvaluator):
    shared: DiscreteEvaluator
    _n_measures = 4  # The last is the degrees of freedom of the G-test.

    def __init__(self, shared: DiscreteEvaluator, target: int) -> None:
        super().__init__(shared, target)
        self._y = number_rows(self.target(slice(None)))
        self._n_y = max(self._y.max() + 1, 1)
        self._scanned: dict[Given, Floats] = {}  # By conditions, each block's value.
        self._known_strata: dict[Given, Labels] = {}

    def analytic(self, questions: Questions) -> tuple[Estimates, Floats]:
        values, n_samples, null_mean, dof = self._answers(questions)
        return Estimates(values, n_samples, null_mean), g_test(values, n_samples, dof)

    def strongest(self, candidates: Integers, given: Given) -> Choice:
        sources, key = candidates[~among(candidates, given)], tuple(sorted(given))
        values = self._scanned[key] = np.full(len(self.shared.widths), np.nan)
        contenders = np.ones(len(sources), dtype=bool)
        # Exact null means are dear, so only those near the best by rough ones get them.
        for positions, tables in self._tables(sources, given):
            values[sources[positions]] = tables.values
            near = tables.contenders(self.shared.symbols.n_symbols[sources[positions]])
            contenders[positions] = near
            for table in near.nonzero()[0].tolist():
                source = sources.item(positions[table])
                self._known.setdefault(key, {})[source] = tables.answers(table)
        return super().strongest(sources[contenders], given)

    def cells(self, source: int, conditions: Given) -> Integers:
        return joint_codes(self.context(source, conditions)[1])

    def each_given(self, candidates: Integers, given: Given, out: Floats) -> None:
        scanned = self._scanned.get(tuple(sorted(given)))
        out[candidates] = np.nan if scanned is None else scanned[candidates]
        is_open = np.isnan(out[candidates])
        outside = np.flatnonzero(is_open & ~among(candidates, given))
        for positions, tables in self._tables(candidates[outside], given):
            out[candidates[outside[positions]]] = tables.values
            is_open[outside[positions]] = False
        super().each_given(candidates[is_open], given, out)

    def fit_model(self, parents: Given) -> PredictiveModel:
        if not isinstance(rows := self.rows(parents), slice):
            return super().fit_model(parents)  # Fewer rows have other quantiles.
        x_edges, y_edges = self.shared.edges
        return TableModel._fit_symbols(
            self.take(parents, rows),
            self.target(rows),
            self.original.target(rows),
            [x_edges[column] for column in self.shared.columns(parents)],
            [y_edges[column] for column in self.target_columns],
        )

    def regression(
        self, blocks: Given, rows: Booleans | slice
    ) -> Callable[[Floats], Floats]:
        strata = self._strata(blocks).by_row[rows]
        sizes = np.maximum(np.bincount(strata), 1)

        def residuals(columns: Floats) -> Floats:
            means = np.array(
                [np.bincount(strata, column) / sizes for column in columns.T]
            )
            return columns - means[:, strata].T

        return residuals

    def _fresh(self, sources: list[int], conditions: Given) -> Floats:
        answers, blocks = np.full((4, len(sources)), np.nan), np.array(sources)
        for positions, tables in self._tables(blocks, conditions):
            answers[:, positions] = np.transpose(
                [*map(tables.answers, range(len(positions)))]
            )
        if len(sparse := np.isnan(answers[0]).nonzero()[0]):
            answers[:, sparse] = super()._fresh(blocks[sparse].tolist(), conditions)
        return answers

    def _tables(
        self, sources: Integers, given: Given
    ) -> Iterator[tuple[Integers, Tables]]:
        """Count those sources whose tables are dense, and give their positions."""
        (strata, n_strata), symbols = self._strata(given), self.shared.symbols
        n_cells = self._n_y * n_strata
        most = min(_MOST_SYMBOLS, _CELLS_PER_ROW * len(strata) // n_cells)
        if len(dense := (symbols.n_symbols[sources] <= most).nonzero()[0]) == 0:
            return
        cells = self._y * n_strata + strata
        if not isinstance(rows := self.rows(given), slice):
            cells[~rows] = n_cells
        totals = np.bincount(cells, minlength=n_cells + 1)
        for some in symbols.passes(sources[dense], n_cells):
            counts = symbols.count(blocks := sources[dense[some]], cells, totals)
            counts = counts.reshape(*counts.shape[:2], self._n_y, -1)
            yield dense[some], Tables(counts, not self.shared.n_missing[blocks].any())

    def _strata(self, given: Given) -> Labels:
        """Label the rows by their conditions, adding one to a known set if it can."""
        known, key = self._known_strata, tuple(sorted(given))
        if not key:
            return Labels(np.zeros(len(self._y), dtype=np.intp), 1)
        if key not in known:
            without = {b: tuple(other for other in key if other != b) for b in key}
            last = next((b for b in key if without[b] in known), key[-1])
            strata = self.shared.symbols.refine(self._strata(without[last]), last)
            if len(known) * len(self._y) > _STRATA_KEPT:
                del known[next(iter(known))]
            known[key] = strata
        return known[key]

    def _vary_within_cells(self, conditions: Given) -> bool:
        return bool(self.shared.binned[self.shared.columns(conditions)].any())

    def _variants(self, xs: Floats, y: Floats, z: Floats) -> Floats:
        strata = Strata(y, z)
        return np.array([strata.information(joint_codes(x)) for x in xs])

    def _measure(self, xs: list[Floats], y: Floats, z: Floats) -> Floats:
        if len(y) == 0:
            return np.zeros((4, len(xs)))
        strata = Strata(y, z)
        return np.transpose(
            [
                (strata.information(x), len(x), *strata.null_moments(x))
                for x in map(joint_codes, xs)
            ]
        )

    def _reordered(
        self, xs: list[Floats], orders: Integers, y: Floats, z: Floats
    ) -> Floats:
        strata, sources = Strata(y, z), [joint_codes(x) for x in xs]
        return np.array([[strata.information(x[o]) for x in sources] for o in orders])
