"""Conditional mutual information of Gaussian variables, and its fast path."""

from __future__ import annotations

from collections.abc import Container
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from ..._arguments import check_flag
from ..._arrays import chunks, count, unpadded
from ..._columns import normal_scores, standardize
from ..._factor import FLOOR, delicate_whitener, partialling_out, well_conditioned
from ..._types import Floats
from .._ci_tests import CITests, Conditions
from .._evaluator import FAST_PATHS
from .._knots import rank_in_place
from .._table import Table
from ..base import BaseCMI, CMITags, PredictiveModel, check_aligned, check_length
from ._cholesky import whitener
from ._engine import LinearEngine
from ._moments import Moments
from ._routes import StackedFactors
from ._volatility import fit_volatility
from ._wilks import Wilks, explicit_parts
from .model import CopulaModel, LinearModel

_BATCH_ENTRIES = 2**21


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
    weighted : bool, default=False
        Weigh each target's rows by the inverse of its local noise variance, which is
        measured in the rows around them. Links then show in calm times, and are not
        drowned by turbulent ones. A target whose variance is steady is left as it is.

    Examples
    --------
    >>> import numpy as np
    >>> from ocse_sklearn import GaussianCMI
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100_000))
    >>> round(GaussianCMI().estimate(x, x + noise), 2)  # log(2) / 2
    0.35
    """

    default_test = "permutation"
    weighted = False  # For pickles and subclasses from before this parameter.

    def __init__(self, rank: bool = False, weighted: bool = False) -> None:
        self.rank = rank
        self.weighted = weighted

    def estimate(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Estimate I(X; Y | Z) in nats; see `BaseCMI.estimate`."""
        return float(self._wilks(x, y, z).values[0])

    def estimate_many(self, xs: Floats, y: Floats, z: Floats | None = None) -> Floats:
        """Estimate for many sources at once; see `BaseCMI.estimate_many`."""
        xs = np.asarray(xs, dtype=np.float64)
        is_plain = not (self.rank or self.weighted)
        if type(self).estimate is GaussianCMI.estimate and is_plain and len(xs):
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

    def fit_model(
        self,
        x: Floats,
        y: Floats,
        sample_weight: Floats | None = None,
        straight: Container[int] = (),
    ) -> PredictiveModel:
        """Fit a `LinearModel`, or with `rank` a `CopulaModel`; see `BaseCMI`.

        The rows may have weights, and the `straight` columns of x are not ranked.
        """
        how = sample_weight, check_flag("weighted", self.weighted)
        if not check_flag("rank", self.rank):
            return LinearModel._fit(np.asarray(x), np.asarray(y), *how)
        x, y = (np.array(part, dtype=np.float64, order="F") for part in (x, y))
        x_knots, y_knots = rank_in_place(x, straight), rank_in_place(y)
        return CopulaModel(LinearModel._fit(x, y, *how), x_knots, y_knots)

    def min_samples(self, n_columns: int) -> int:
        """Ask for one row per column, and one for the means."""
        return n_columns + 1

    def __cmi_tags__(self) -> CMITags:
        return CMITags(
            is_linear=True,
            whitens_blocks=True,
            resists_outliers=bool(self.rank),
            weighs_by_variance=check_flag("weighted", self.weighted),
        )

    def _wilks(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None) -> Wilks:
        x, y, z = self._standardized(x, y, z)
        x, volatility = well_conditioned(x), None
        if check_flag("weighted", self.weighted):
            volatility = fit_volatility(partialling_out(np.hstack([x, z]))(y).T)
        if volatility:
            weights = volatility.weights[:, None]
            x, y, z = ((c - np.mean(weights * c, 0)) * weights**0.5 for c in (x, y, z))
        return explicit_parts(x[None], y, z, centres=not volatility).wilks()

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


def check_cmi(cmi: Any) -> BaseCMI:
    """Return an estimator of our own to work with."""
    if cmi is None:
        return GaussianCMI()
    if not isinstance(cmi, BaseCMI):
        raise ValueError(
            "cmi must be None or an instance of a BaseCMI subclass, such as "
            f"GaussianCMI() or KNeighborsCMI(); got {cmi!r}."
        )
    if type(cmi).estimate is BaseCMI.estimate:
        raise ValueError(
            f"cmi is a {type(cmi).__name__}, which lacks the one required method. "
            "Define estimate(x, y, z=None)."
        )
    return clone(cmi)


class GaussianEvaluator(LinearEngine):
    """Standardises the table in place, after ranking it if asked to."""

    def __init__(self, cmi: Any, table: Table) -> None:
        ranked = check_flag("rank", cmi.rank)
        self._knots = (
            rank_in_place(table.columns[:, :-1], table.straight) if ranked else None
        )
        self._means, self._scales = standardize(table.columns)
        unranked = copy(cmi)
        unranked.rank = False
        super().__init__(unranked, table)
        self._is_whitened = np.zeros(len(self.widths), dtype=bool)
        table = self._with_delicate_blocks_whitened()
        self.moments = self.raw_moments = Moments(table, self.gaps)
        is_even = table.weights is None and not self.gaps.exist
        if is_even and not ranked:
            self.correlations = self.moments.gram
        # With gaps each test has rows of its own. A few conditions cost it less than a
        # second set of cross-products would.
        if len(table.shared) ** 2 > table.n_sources and is_even:
            self.moments = Moments(table.given_shared(), self.gaps)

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
        is_weighted = np.isin(parents.targets, [*self.own_weights]) | (
            table.weights is not None
        )
        for row in np.flatnonzero(
            self._is_whitened[parents.given].any(axis=1) | is_weighted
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
        factors = StackedFactors(self.raw_moments, tests, self._row_sets(tests))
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
            sample.n_rows,
        )

    def _fit_on_columns(self, parents: Conditions) -> LinearModel:
        table = self.table
        target = parents.targets[0]
        (given,) = unpadded(parents.given)
        rows = self.gaps.rows(target, given)
        x, y = (
            table.columns[:, some][rows] * self._scales[some] + self._means[some]
            for some in (table.columns_of(given), list(table.target_blocks[target]))
        )
        weights = None if table.weights is None else table.weights[rows]
        return LinearModel._fit(x, y, weights, target in self.own_weights)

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
