"""The fast path for symbols: columns are binned once, and strata shared."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..._columns import standardize
from ..._types import Floats, Integers
from .._codes import joint_codes
from .._evaluator import Evaluator, TargetEvaluator
from .._questions import Estimates, Given, Questions, Table
from ..base import BaseCMI, PredictiveModel
from ._contingency import Strata, g_test


class DiscreteEvaluator(Evaluator):
    """Works on the symbols, and keeps the values for the predictive model."""

    description = "sparse tables of counts"
    strides = (32, 32)

    def __init__(self, cmi: BaseCMI, symbols: Table, table: Table) -> None:
        super().__init__(cmi, symbols)
        self.unbinned = Evaluator(cmi, table)
        self.binned = np.asarray(
            ((symbols.sources != table.sources) & ~np.isnan(table.sources)).any(axis=0)
        )

    def for_targets(self, targets: Iterable[int]) -> Iterator[TargetEvaluator]:
        """Yield an evaluator for each target block in turn."""
        return (_DiscreteTarget(self, target) for target in targets)

    def seconds_per_target(self, n_surrogates: int) -> float:
        """Guess a search's duration, only to decide how to spread the work."""
        estimates = 8 * n_surrogates + 30 * len(self.widths)
        return estimates * (2e-5 + 1e-8 * self.n_samples)


class _DiscreteTarget(TargetEvaluator):
    _n_measures = 4  # The last is the degrees of freedom of the G-test.

    def __init__(self, shared: DiscreteEvaluator, target: int) -> None:
        super().__init__(shared, target)
        self._unbinned = TargetEvaluator(shared.unbinned, target)
        self._binned = shared.binned

    def analytic(self, questions: Questions) -> tuple[Estimates, Floats]:
        values, n_samples, null_mean, dof = self._answers(questions)
        return Estimates(values, n_samples, null_mean), g_test(values, n_samples, dof)

    def fit_model(self, parents: Given) -> PredictiveModel:
        return self._unbinned.fit_model(parents)

    def regression(self, z: Floats) -> Callable[[Floats], Floats]:
        if len(z) == 0:
            return np.asarray
        strata = joint_codes(z)
        sizes = np.bincount(strata)

        def residuals(columns: Floats) -> Floats:
            standardize(columns)
            means = np.array(
                [np.bincount(strata, column) / sizes for column in columns.T]
            )
            return columns - means.T[strata]

        return residuals

    def _vary_within_cells(self, conditions: Given) -> bool:
        return bool(self._binned[self.shared.columns(conditions)].any())

    def _trend_of(self, source: int, conditions: Given) -> tuple[Floats, Floats]:
        return self._unbinned._trend_of(source, conditions)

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
