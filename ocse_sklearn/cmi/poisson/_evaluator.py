"""The fast path for counts: one round scans all candidates, and the best are fitted."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..._arrays import NONE, chunks, concatenate, label_rows, merge
from ..._columns import standardize
from ..._factor import RIDGE
from ..._types import Booleans, Floats, Integers
from .._ci_tests import CITests, Conditions, Estimates
from .._evaluator import Evaluator, Group
from .._table import Rows, Table
from ..base import BaseCMI
from ._regression import Deviances, LogLinear

_BATCH_ENTRIES = 2**18
_CONTENDERS = 3
_FAINT = 2.5  # As a normal score. Below it, one round tells the deviance well enough.


class _Sample(NamedTuple):
    """The distinct rows that a group of tests can use."""

    rows: Rows
    y: Floats
    weights: Floats


class PoissonEvaluator(Evaluator):
    """Weighs each distinct row by how often it occurs: sparse counts have few."""

    description = "reweighted least squares"
    replaces = ("pvalue", "fit_model", "min_samples")
    takes_weights = True
    _fits: dict[Any, list[LogLinear]]  # The last few of a slab, whose tests share most.

    def __init__(self, cmi: BaseCMI, table: Table) -> None:
        super().__init__(cmi, table)
        self._firsts, self._labels = label_rows(table.columns)
        self._distinct = replace(
            table, columns=np.asfortranarray(table.columns[self._firsts])
        )
        standardize(self._distinct.columns[:, : table.n_sources])
        self._weights = (
            np.ones(self.n_samples) if table.weights is None else table.weights
        )
        self._totals = np.bincount(self._labels, self._weights).astype(np.float64)

    def for_slab(self, targets: Integers) -> Self:
        """Return an evaluator for searches of these targets."""
        slab = copy(self)
        slab._fits = {}
        return slab

    def measure(self, tests: CITests) -> Estimates:
        """Estimate every test; one with too few rows gets 0."""
        found = []
        for group in self.groups(tests):
            before = self._fit(group, sample := self._sample(group))
            each = [
                Deviances.between(before, self._fit(group, sample, source), *sample[1:])
                for source in group.sources
            ]
            found.append((group.positions, concatenate(each)))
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

    def cautious_pvalues(self, tests: CITests, estimates: Estimates) -> Floats:
        """Test the smaller of the score and the deviance, with no underdispersion.

        Among rare events, the deviance overrates a lack of coincidences, and a single
        one passes for a small dispersion.
        """
        scores = self._scores(tests)
        least = 2 * scores.n_samples * np.minimum(scores.values, estimates.values)
        return scores.deflated_pvalues(least)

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
        (nats, n_samples, dof), table = np.zeros((3, len(tests))), self._distinct
        for group in self.groups(tests):
            rows, y, weights = sample = self._sample(group)
            columns = np.array([table.source_blocks[s] for s in group.sources])
            n_samples[group.positions] = n_rows = max(weights.sum(), 1)
            dof[group.positions] = columns.shape[1] * y.shape[1]
            for fit, counts in zip(self._fit(group, sample), y.T, strict=True):
                masses, noise = weights * fit.means, weights * (counts - fit.means)
                fixed = np.vstack([_whitened(fit.basis, masses) * masses, noise])
                squares = max(weights @ fit.pearson(counts) ** 2, n_rows)
                for some in chunks(
                    len(columns), _BATCH_ENTRIES / columns.shape[1] / (len(y) + 1)
                ):
                    x = table.columns.T[columns[some]][..., rows]
                    along = np.tensordot(x, fixed.T, 1)
                    z, scores = along[..., :-1], along[..., -1:]
                    xx = (x * masses) @ x.swapaxes(1, 2) - z @ z.swapaxes(1, 2)
                    xx += RIDGE * (1 + masses.sum()) * np.eye(x.shape[1])
                    gains = (scores * np.linalg.solve(xx, scores)).sum(axis=(1, 2))
                    nats[group.positions[some]] += gains / squares / 2
        return Estimates(nats, n_samples, dof)

    def _each_residual(
        self, tests: CITests
    ) -> Iterator[tuple[int, Rows, Floats, Floats]]:
        """Yield those of the last round of least squares, which has the source."""
        for group in self.groups(tests):
            rows, y, weights = sample = self._sample(group)
            basis = self._fit(group, sample)[0].basis
            places = np.arange(len(self._firsts))[rows].searchsorted(
                self._labels[group.rows]
            )
            for position, source in zip(group.positions, group.sources, strict=True):
                fits = self._fit(group, sample, source)
                logs, means = np.array(
                    [(fit.logs, fit.means) for fit in fits]
                ).swapaxes(0, 1)
                x = self._distinct.sources([source] * (source != NONE), rows).T
                both, usual = np.vstack([x, logs + y.T / means - 1]), means.mean(axis=0)
                z = _whitened(basis, masses := weights * usual)
                both -= (both * masses) @ z.T @ z
                both = (both * usual**0.5)[:, places] * self._weights[group.rows] ** 0.5
                yield position, group.rows, both[: len(x)].T, both[len(x) :].T

    def _sample(self, group: Group) -> _Sample:
        if isinstance(rows := group.rows, slice):
            return _Sample(
                rows, self._distinct.target(group.target, rows), self._totals
            )
        weights = self._totals[own := rows[self._firsts]]
        weights *= rows.sum() / max(weights.sum(), RIDGE)
        return _Sample(own, self._distinct.target(group.target, own), weights)

    def _fit(
        self, group: Group, sample: _Sample, source: int = NONE
    ) -> list[LogLinear]:
        """Regress a group's target on its conditions and any source."""
        blocks = sorted({*group.given, source} - {NONE})
        rows = None if isinstance(sample.rows, slice) else sample.rows.tobytes()
        if (key := (group.target, *blocks, rows)) not in self._fits:
            if len(self._fits) > 4 * _CONTENDERS:
                del self._fits[next(iter(self._fits))]
            x = self._distinct.sources(blocks, sample.rows)
            self._fits[key] = [LogLinear.of(x, y, sample.weights) for y in sample.y.T]
        return self._fits[key]


def _whitened(basis: Floats, masses: Floats) -> Floats:
    """Return rows that span the same, and are orthonormal under these weights."""
    gram = (basis * masses) @ basis.T + RIDGE * np.eye(len(basis))
    return np.linalg.inv(np.linalg.cholesky(gram)) @ basis
