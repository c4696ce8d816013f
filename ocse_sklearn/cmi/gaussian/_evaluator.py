"""The Gaussian estimator's fast path: how it prepares a table, and fits its models."""

from copy import copy
from typing import Any

import numpy as np

from ..._arguments import check_flag
from ..._arrays import chunks, count, unpadded
from ..._columns import standardize
from ..._factor import FLOOR, delicate_whitener
from ..._types import Floats
from .._ci_tests import CITests, Conditions
from .._knots import rank_in_place
from .._table import Table
from ..base import BaseCMI, PredictiveModel
from ._cholesky import whitener
from ._engine import LinearEngine
from ._moments import Moments
from ._stacked import StackedFactors
from .model import CopulaModel, LinearModel

_BATCH_ENTRIES = 2**21


class GaussianEvaluator(LinearEngine):
    """Standardises the table in place, after ranking it if asked to."""

    def __init__(self, cmi: Any, table: Table) -> None:
        ranked = check_flag("rank", cmi.rank)
        self._knots = rank_in_place(table.columns[:, :-1]) if ranked else None
        self._means, self._scales = standardize(table.columns)
        unranked = copy(cmi)
        unranked.rank = False
        super().__init__(unranked, table)
        self._is_whitened = np.zeros(len(self.widths), dtype=bool)
        self.moments = Moments(self._with_delicate_blocks_whitened(), self.gaps)
        if not (ranked or self.gaps.exist):
            self.correlations = self.moments.gram

    @classmethod
    def working_bytes(cls, cmi: BaseCMI, n_samples: int, n_columns: int) -> int:
        """Count what a search holds beside a lagged table of this shape."""
        return 8 * n_columns**2

    def partial_correlations(self, tests: CITests) -> Floats:
        """Correlate the residuals of single columns; NaN if one has nothing left."""
        found = np.empty(len(tests))
        for some, route in self._routes(tests, tests):
            yy = (parts := route.parts()).before()[:, 0, 0]
            is_left = parts.live[:, 0] & (yy > FLOOR)
            found[some] = parts.own[:, 0, 0] / np.sqrt(np.where(is_left, yy, np.nan))
        return found

    def fit_models(self, parents: Conditions) -> list[PredictiveModel]:
        """Solve each target's regression from the covariances."""
        size = _BATCH_ENTRIES / (self.n_regressors(parents).max() + 1) ** 2
        linear = [
            m for some in chunks(len(parents), size) for m in self._solve(parents[some])
        ]
        models: list[PredictiveModel] = [*linear]
        table, knots = self.table, self._knots
        for row in np.flatnonzero(
            self._is_whitened[parents.given].any(axis=1)
        ).tolist():
            models[row] = linear[row] = self._fit_on_columns(parents[[row]])
        if knots is None:
            return models
        for row, given in enumerate(unpadded(parents.given)):
            x = [knots[c] for c in table.columns_of(given)]
            y = [knots[c] for c in table.target_blocks[parents.targets[row]]]
            models[row] = CopulaModel(linear[row], x, y)
        return models

    def _solve(self, parents: Conditions) -> list[LinearModel]:
        tests = parents.alone()
        factors = StackedFactors(self.moments, tests, self._row_sets(tests))
        sample, end = factors.sample, -self.target_widths[parents.targets[0]]
        # Whitened blocks have columns of their own, which come before the targets'.
        columns = sample.columns.clip(max=self.table.n_sources - 1)
        columns[:, end:] = [self.table.target_blocks[t] for t in parents.targets]
        scales = self._scales[columns]
        return LinearModel._from_moments(
            whitener(factors.lower[:, :end, :end]),
            factors.lower[:, end:, :end].swapaxes(1, 2),
            sample.covariances,
            self._means[columns] + scales * sample.means,
            scales,
            count(columns[:, :end]),
        )

    def _fit_on_columns(self, parents: Conditions) -> LinearModel:
        table = self.table
        target = parents.targets[0]
        (given,) = unpadded(parents.given)
        rows = self.gaps.rows(target, given)
        x = table.columns_of(given)
        return LinearModel._fit(
            *(
                table.columns[:, some][rows] * self._scales[some] + self._means[some]
                for some in (x, list(table.target_blocks[target]))
            )
        )

    def _with_delicate_blocks_whitened(self) -> Table:
        """Replace each block whose covariance loses digits by a basis of it."""
        table, bases = self.table, []
        blocks, start = list(table.source_blocks), table.n_sources
        for block in (self.widths > 1).nonzero()[0].tolist():
            columns = table.sources([block], slice(None))
            known = columns[~np.isnan(columns).any(axis=1)]
            means = known.sum(axis=0) / max(len(known), 1)
            if (basis := delicate_whitener(known - means)) is not None:
                bases.append((columns - means) @ basis.T)
                blocks[block] = tuple(range(start, start := start + len(basis)))
                self._is_whitened[block] = True
        return table.with_sources(np.hstack(bases), blocks) if bases else table
