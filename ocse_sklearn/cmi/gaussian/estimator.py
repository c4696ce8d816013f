"""Conditional mutual information of Gaussian variables."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import check_flag
from ..._columns import normal_scores, standardize
from ..._factor import well_conditioned
from ..._types import Floats
from .._binding import FAST_PATHS
from .._checks import check_aligned, check_length
from .._knots import rank_in_place
from ..base import BaseCMI, CMITags, PredictiveModel
from ._evaluator import GaussianEvaluator
from ._explicit import explicit_parts
from ._wilks import Wilks
from .model import CopulaModel, LinearModel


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

    def estimate_many(self, xs: Floats, y: Floats, z: Floats | None = None) -> Floats:
        """Estimate for many sources at once; see `BaseCMI.estimate_many`."""
        xs = np.asarray(xs, dtype=np.float64)
        if type(self).estimate is GaussianCMI.estimate and not self.rank and len(xs):
            check_aligned(xs.sum(axis=0), y, z)  # The sum keeps any NaN.
            first, y, z = self._standardized(xs[0], y, z)
            if well_conditioned(first) is first:
                columns = np.array(xs.swapaxes(1, 2), order="C")
                standardize(columns.reshape(-1, len(y)).T)
                parts = explicit_parts(columns.swapaxes(1, 2), y, z)
                return parts.wilks().values
        return super().estimate_many(xs, y, z if z is None or z.size else None)

    def pvalue(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Return the regression F-test (Wilks' test for vector y); see `BaseCMI`."""
        return float(self._wilks(x, y, z).pvalues()[0])

    def fit_model(self, x: Floats, y: Floats) -> PredictiveModel:
        """Fit a `LinearModel`, or with `rank` a `CopulaModel`; see `BaseCMI`."""
        if not check_flag("rank", self.rank):
            return LinearModel._fit(np.asarray(x), np.asarray(y))
        x, y = (np.array(part, dtype=np.float64, order="F") for part in (x, y))
        x_knots, y_knots = rank_in_place(x), rank_in_place(y)
        return CopulaModel(LinearModel._fit(x, y), x_knots, y_knots)

    def min_samples(self, n_columns: int) -> int:
        """Ask for one row per column, and one for the means."""
        return n_columns + 1

    def __cmi_tags__(self) -> CMITags:
        return CMITags(
            is_linear=True, whitens_blocks=True, resists_outliers=bool(self.rank)
        )

    def _wilks(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None) -> Wilks:
        x, y, z = self._standardized(x, y, z)
        x = well_conditioned(x)
        return explicit_parts(x[None], y, z).wilks()

    def _standardized(
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None
    ) -> list[Floats]:
        parts = check_aligned(x, y, z)
        columns = np.asfortranarray(np.hstack(parts))
        check_length(self, *columns.shape)
        if check_flag("rank", self.rank):
            columns = np.apply_along_axis(normal_scores, 0, columns)
        standardize(columns)
        return np.split(columns, np.cumsum([p.shape[1] for p in parts[:2]]), axis=1)


FAST_PATHS[GaussianCMI] = lambda cmi: GaussianEvaluator
