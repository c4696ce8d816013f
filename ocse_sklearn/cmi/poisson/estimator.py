"""Conditional mutual information of counts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._columns import standard_scores
from ..._types import Booleans, Floats
from .._evaluator import FAST_PATHS
from ..base import BaseCMI, CMITags, PredictiveModel, check_aligned, check_length
from ._evaluator import PoissonEvaluator
from ._regression import Deviances, LogLinear
from .model import PoissonModel, check_counts


class PoissonCMI(BaseCMI):
    """Conditional mutual information of counts, such as spikes, cases or clicks.

    The logarithm of a target's expected count is linear in its parents. The estimate is
    the gain in log-likelihood per row, and the test is the F-test of the deviance. Both
    allow for overdispersion: counts that vary more than Poisson's do. Targets must be
    whole numbers from 0 on, and other columns may be any numbers.

    Examples
    --------
    >>> import numpy as np
    >>> from ocse_sklearn import PoissonCMI
    >>> rng = np.random.default_rng(0)
    >>> x = rng.poisson(0.1, 2000)
    >>> PoissonCMI().pvalue(x, rng.poisson(0.1 * 3.0**x)) < 0.001
    True
    """

    default_test = "analytic"

    def estimate(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Estimate I(X; Y | Z) in nats; see `BaseCMI.estimate`."""
        return float(self._deviances(x, y, z).values[0])

    def pvalue(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Return the F-test of the deviance; see `BaseCMI.pvalue`."""
        return float(self._deviances(x, y, z).pvalues()[0])

    def fit_model(
        self, x: Floats, y: Floats, sample_weight: Floats | None = None
    ) -> PredictiveModel:
        """Fit a `PoissonModel`, in which the rows may have weights; see `BaseCMI`."""
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        return PoissonModel._fit(x, np.asarray(y, np.float64), weights / weights.mean())

    def min_samples(self, n_columns: int) -> int:
        """Ask for one row per column, and one for the means."""
        return n_columns + 1

    def check_columns(
        self, X: Floats, names: Sequence[str], categorical: Booleans
    ) -> None:
        """Refuse targets that are not counts."""
        check_counts(X, names)

    def __cmi_tags__(self) -> CMITags:
        return CMITags(is_linear=True, models_counts=True)

    def _deviances(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None) -> Deviances:
        x, y, z = check_aligned(x, y, z)
        check_length(self, len(y), x.shape[1] + y.shape[1] + z.shape[1])
        check_counts(y, ["y"] * y.shape[1])
        both, weights = standard_scores(np.hstack([z, x])), np.ones(len(y))
        before, after = (
            [LogLinear.of(given, column, weights) for column in y.T]
            for given in (both[:, : z.shape[1]], both)
        )
        return Deviances.between(before, after, y, weights)


FAST_PATHS[PoissonCMI] = lambda cmi: PoissonEvaluator
