"""Conditional mutual information of an additive model of smooth curves."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import check_flag, check_integer
from ..._arrays import concatenate
from ..._columns import standardize
from ..._types import Floats
from .._evaluator import FAST_PATHS
from ..base import BaseCMI, CMITags, PredictiveModel, check_aligned, check_length
from ..gaussian import explicit_parts
from ._basis import Budget, Terms, with_products
from ._evaluator import InteractionEvaluator, SplineEvaluator
from ._nested import NestedWilks
from .model import SplineModel


class SplineCMI(BaseCMI):
    """Smooth nonlinear links, at nearly the cost of the Gaussian estimator.

    Each column of the source and of the conditions is expanded in natural cubic
    splines, with knots at its quantiles. The estimate is the Gaussian information of
    the source's terms. A straight line is tried first and then ever more terms, and
    the further terms pay a penalty, so linear links lose little power.

    It sees only how the mean of the target follows the sources. A link through the
    variance is invisible to it, and so is a curve with more than a few bends.

    Parameters
    ----------
    max_terms : int or "auto", default="auto"
        The most terms per column; 1 is the Gaussian estimator. "auto" is 4 from 60
        rows, 6 from 400 and 8 from 2,500, and less in a test whose conditions would
        leave under 12 rows per curve. Columns with few distinct values get fewer. A
        condition also gets its square and its cube, where the rows allow.
    interactions : bool, default=False
        Add the products of the source with each condition, and of the conditions with
        each other. This sees links such as x × z, also where neither factor shows
        alone, and is several times slower.

    Examples
    --------
    >>> import numpy as np
    >>> from ocse_sklearn import SplineCMI
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100_000))
    >>> round(SplineCMI().estimate(x, abs(x) + noise), 2)  # log(2 - 2 / pi) / 2
    0.15
    """

    default_test = "permutation"

    def __init__(
        self, max_terms: int | str = "auto", interactions: bool = False
    ) -> None:
        self.max_terms = max_terms
        self.interactions = interactions

    def estimate(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Estimate I(X; Y | Z) in nats; see `BaseCMI.estimate`."""
        x, y, z = check_aligned(x, y, z)
        return float(self._wilks(x[None], y, z).values[0])

    def estimate_many(self, xs: Floats, y: Floats, z: Floats | None = None) -> Floats:
        """Estimate for many sources at once; see `BaseCMI.estimate_many`."""
        if type(self).estimate is not SplineCMI.estimate or len(xs) == 0:
            return super().estimate_many(xs, y, z)
        xs = np.asarray(xs, dtype=np.float64)
        _, y, z = check_aligned(xs.sum(axis=0), y, z)  # The sum keeps any NaN.
        return self._wilks(xs, y, z).values

    def pvalue(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Return the best size's F-test, allowing for the choice; see `BaseCMI`."""
        x, y, z = check_aligned(x, y, z)
        return float(self._wilks(x[None], y, z).pvalues()[0])

    def fit_model(
        self, x: Floats, y: Floats, sample_weight: Floats | None = None
    ) -> PredictiveModel:
        """Fit a `SplineModel`, in which the rows may have weights; see `BaseCMI`."""
        return SplineModel._fit(
            x, y, self._budget(len(y)), self._interacts(), sample_weight
        )

    def min_samples(self, n_columns: int) -> int:
        """Ask for one row per column, and one for the means."""
        return n_columns + 1

    def __cmi_tags__(self) -> CMITags:
        return CMITags(
            is_linear=True, fits_curves=True, fits_products=bool(self.interactions)
        )

    def _budget(self, n_rows: int) -> Budget:
        if isinstance(self.max_terms, str) and self.max_terms == "auto":
            return Budget.of(None, n_rows)
        return Budget.of(
            check_integer('max_terms (if not "auto")', self.max_terms, 1), n_rows
        )

    def _interacts(self) -> bool:
        return check_flag("interactions", self.interactions)

    def _wilks(self, xs: Floats, y: Floats, z: Floats) -> NestedWilks:
        budget, width = self._budget(len(y)), xs.shape[2]
        check_length(self, len(y), width + y.shape[1] + z.shape[1])
        y, z = _standardized(y), _standardized(z)
        terms = Terms.of(z, budget.most)
        level, answers = budget.level_for(terms, range(z.shape[1])), []
        regressors = terms.values[:, terms.as_condition(range(z.shape[1]), level)]
        if self._interacts():
            regressors = with_products(regressors, z.shape[1])
        for x in xs:
            terms = Terms.of(_standardized(x), budget.most)
            x = terms.values[:, terms.as_source(range(width), level.counts[-1])]
            sizes = terms.sizes(range(width), level)
            if self._interacts():
                x = with_products(x, width, z)
                sizes.append(x.shape[1])
            answers.append(
                NestedWilks.of(explicit_parts(x[None], y, regressors), sizes)
            )
        return concatenate(answers)


def _standardized(columns: Floats) -> Floats:
    columns = np.array(columns, order="F")
    standardize(columns)
    return columns


FAST_PATHS[SplineCMI] = lambda cmi: (
    InteractionEvaluator if cmi._interacts() else SplineEvaluator
)
