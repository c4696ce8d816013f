"""Conditional mutual information of counts, and its fast path."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import NONE, chunks, concatenate, merge
from ..._columns import standard_scores, standardize
from ..._factor import RIDGE
from ..._types import Booleans, Floats, Integers
from .._ci_tests import CITests, Conditions, Estimates
from .._evaluator import FAST_PATHS, Evaluator, Group
from .._table import Rows, Table
from ..base import BaseCMI, CMITags, PredictiveModel, check_aligned, check_length
from ._regression import Deviances, LogLinear
from .model import PoissonModel, check_counts

_BATCH_ENTRIES = 2**18
_CONTENDERS = 3
_FAINT = 2.5  # As a normal score. Below it, one round tells the deviance well enough.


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


class PoissonEvaluator(Evaluator):
    """Scans the candidates in one round of the regression, and fits only the best."""

    description = "reweighted least squares"
    replaces = ("pvalue", "fit_model", "min_samples")
    takes_weights = True
    # Of a slab, whose tests share most of their fits.
    _fits: dict[Any, list[LogLinear]]

    def __init__(self, cmi: BaseCMI, table: Table) -> None:
        super().__init__(cmi, table)
        self._scaled = table.copy()
        standardize(self._scaled.columns[:, : table.n_sources])
        self._weights = (
            np.ones(self.n_samples) if table.weights is None else table.weights
        )

    def for_slab(self, targets: Integers) -> Self:
        """Return an evaluator that remembers its last fits."""
        slab = copy(self)
        slab._fits = {}
        return slab

    def measure(self, tests: CITests) -> Estimates:
        """Estimate every test; one with too few rows gets 0."""
        found = []
        for group in self.groups(tests):
            y, weights = self._counts(group)
            before = self._fit(group)
            each = (
                Deviances.between(before, self._fit(group, s), y, weights)
                for s in group.sources
            )
            found.append((group.positions, concatenate(list(each))))
        return merge(found)

    def values(self, conditions: Conditions, candidates: Booleans) -> Floats:
        """Estimate each row's candidates, and the faint ones only by their scores."""
        values = np.zeros(candidates.shape)
        if len(tests := conditions.marked(candidates)):
            rough = self._scores(tests)
            if (is_clear := rough.strengths() > _FAINT).any():
                rough.values[is_clear] = self.measure(tests[is_clear]).values
            values[candidates] = rough.values
        return values

    def _contenders(
        self, conditions: Conditions, candidates: Booleans
    ) -> tuple[CITests, Estimates]:
        strengths = np.full(candidates.shape, -np.inf)
        strengths[candidates] = self._scores(conditions.marked(candidates)).strengths()
        least = np.sort(strengths)[:, -_CONTENDERS:].min(axis=1, keepdims=True)
        tests = conditions.marked(candidates & (strengths >= least))
        return tests, self.measure(tests)

    def _scores(self, tests: CITests) -> Estimates:
        """Return Rao's score tests, in the form of deviances."""
        nats, n_samples, dof = np.zeros((3, len(tests)))
        for group in self.groups(tests):
            (y, weights), table = self._counts(group), self._scaled
            columns = np.array([table.source_blocks[s] for s in group.sources])
            for fit, counts in zip(self._fit(group), y.T, strict=True):
                masses, noise = weights * fit.means, fit.pearson(counts, weights)
                fixed = np.vstack(
                    [_whitened(fit.basis, masses) * masses, noise * masses**0.5]
                )
                for some in chunks(
                    len(columns), _BATCH_ENTRIES / columns.shape[1] / max(len(y), 1)
                ):
                    x = table.columns.T[columns[some]][..., group.rows]
                    along = (x.reshape(-1, len(y)) @ fixed.T).reshape(*x.shape[:2], -1)
                    z, scores = along[..., :-1], along[..., -1:]
                    xx = (x * masses) @ x.swapaxes(1, 2) - z @ z.swapaxes(1, 2)
                    xx += RIDGE * (1 + masses.sum()) * np.eye(x.shape[1])
                    gains = (scores * np.linalg.solve(xx, scores)).sum(axis=(1, 2))
                    nats[group.positions[some]] += (
                        gains / 2 / max(noise @ noise, len(y), 1)
                    )
            n_samples[group.positions], dof[group.positions] = (
                len(y),
                columns.shape[1] * y.shape[1],
            )
        return Estimates(nats, n_samples, dof)

    def _each_residual(
        self, tests: CITests
    ) -> Iterator[tuple[int, Rows, Floats, Floats]]:
        """Yield those of the last round of least squares, which has the source."""
        for group in self.groups(tests):
            (y, weights), basis = self._counts(group), self._fit(group)[0].basis
            for position, source in zip(group.positions, group.sources, strict=True):
                fits = self._fit(group, source)
                masses = weights * np.mean([fit.means for fit in fits], axis=0)
                z = _whitened(basis, masses) * masses**0.5
                x = (
                    self._scaled.sources([source] * (source != NONE), group.rows).T
                    * masses**0.5
                )
                working = np.array(
                    [
                        fit.logs * masses**0.5 + fit.pearson(counts, weights)
                        for fit, counts in zip(fits, y.T, strict=True)
                    ]
                )
                yield (
                    position,
                    group.rows,
                    (x - x @ z.T @ z).T,
                    (working - working @ z.T @ z).T,
                )

    def _counts(self, group: Group) -> tuple[Floats, Floats]:
        weights = self._weights[group.rows]
        return self.table.target(group.target, group.rows), weights * len(
            weights
        ) / max(weights.sum(), RIDGE)

    def _fit(self, group: Group, source: int = NONE) -> list[LogLinear]:
        """Regress a group's target on its conditions and any source."""
        blocks = sorted({*group.given, source} - {NONE})
        rows = group.rows.tobytes() if isinstance(group.rows, np.ndarray) else None
        if (key := (group.target, *blocks, rows)) not in self._fits:
            if len(self._fits) > 4 * _CONTENDERS:
                del self._fits[next(iter(self._fits))]
            (y, weights), x = (
                self._counts(group),
                self._scaled.sources(blocks, group.rows),
            )
            self._fits[key] = [LogLinear.of(x, column, weights) for column in y.T]
        return self._fits[key]


def _whitened(basis: Floats, masses: Floats) -> Floats:
    """Return rows that span the same, and are orthonormal under these weights."""
    gram = (basis * masses) @ basis.T + RIDGE * np.eye(len(basis))
    return np.linalg.inv(np.linalg.cholesky(gram)) @ basis


FAST_PATHS[PoissonCMI] = lambda cmi: PoissonEvaluator
