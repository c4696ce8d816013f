"""Conditional mutual information of Gaussian variables."""

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import check_flag
from ..._columns import normal_scores, standardize
from ..._types import Floats
from .._checks import check_aligned
from .._evaluator import Evaluator, prepare
from .._questions import Table
from ..base import BaseCMI, PredictiveModel
from ._covariance import Wilks, block_information, covariance
from ._evaluator import GaussianEvaluator


class GaussianCMI(BaseCMI):
    """Conditional mutual information from covariances, as in the paper.

    It sees linear dependence only, and is by far the fastest estimator and the
    one that needs the fewest rows. A redundant source gets 0, and a noiseless one
    at most 13.8 nats, where rounding error takes over.

    Parameters
    ----------
    rank : bool, default=False
        Replace each column by the normal scores of its ranks (a Gaussian copula).
        The result then ignores monotone distortions and resists outliers.

    Examples
    --------
    >>> import numpy as np
    >>> from ocse_sklearn import GaussianCMI
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100_000))
    >>> round(GaussianCMI().estimate(x, x + noise), 2)  # log(2) / 2
    0.35
    """

    default_test = "permutation"

    def __init__(self, rank: bool = False) -> None:
        self.rank = rank

    def estimate(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Estimate I(X; Y | Z) in nats; see `BaseCMI.estimate`."""
        return float(self._wilks(x, y, z).values[0])

    def pvalue(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Return the regression F-test (Wilks' test for vector y); see `BaseCMI`."""
        return float(self._wilks(x, y, z).pvalues()[0])

    def fit_model(self, x: Floats, y: Floats) -> PredictiveModel:
        """Fit a `LinearModel`, or with `rank` a `CopulaModel`; see `BaseCMI`."""
        left, right = ([tuple(range(part.shape[1]))] for part in (x, y))
        table = Table(np.array(x, dtype=float), np.array(y, dtype=float), left, right)
        (target,) = self._fast_evaluator(table).for_targets([0])
        return target.fit_model((0,))

    def min_samples(self, n_columns: int) -> int:
        """Ask for one row per column, and one for the means."""
        return n_columns + 1

    def _resists_outliers(self) -> bool:
        return bool(self.rank)

    def _working_bytes(self, n_samples: int, n_columns: int) -> int:
        return 8 * n_columns**2 if self._estimates_as(GaussianCMI) else 0

    def _fast_evaluator(self, table: Table) -> GaussianEvaluator:
        return GaussianEvaluator(self, table, check_flag("rank", self.rank))

    def _wilks(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None) -> Wilks:
        x, y, z = check_aligned(x, y, z)
        columns = np.asfortranarray(np.hstack([z, x, y]))
        self._check_length(*columns.shape)
        if check_flag("rank", self.rank):
            columns = np.apply_along_axis(normal_scores, 0, columns)
        standardize(columns)
        stack = covariance(columns)[None]
        return block_information(stack, z.shape[1], x.shape[1], len(x) - 1)


@prepare.register
def _prepare(cmi: GaussianCMI, table: Table) -> Evaluator:
    if cmi._estimates_as(GaussianCMI):
        return cmi._fast_evaluator(table)
    return Evaluator(cmi, table)
