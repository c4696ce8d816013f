"""Route 1: a small Cholesky factor per test answers any test, with any gaps."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import NONE, compact
from ..._types import Floats, Integers
from .._ci_tests import CITests, Reorderings
from .._table import RowSets
from ._cholesky import cholesky, whitener
from ._moments import Moments
from ._reordered import reordered_products
from ._wilks import Parts


class StackedFactors:
    """Factorises each test's covariance, ordered conditions, source, target."""

    def __init__(self, moments: Moments, tests: CITests, sets: RowSets | None) -> None:
        z = moments.conditions(tests.given())
        x = compact(moments.as_source[tests.sources])
        y = moments.target_places(tests.targets)
        self._moments, self._n_z, self._n_x = moments, z.shape[1], x.shape[1]
        self.sample = moments.sample(np.concatenate([z, x], axis=1), y, sets)
        self.lower = cholesky(self.sample.covariances, self.sample.columns == NONE)

    def parts(self) -> Parts:
        """Split each target between its source and noise."""
        return Parts.of_factor(self.lower, self._n_z, self._n_x, self.sample.n_rows - 1)

    def null_parts(self, batch: Reorderings) -> Iterator[tuple[Integers, Parts]]:
        """Do so for reordered sources, along a new first axis, giving the positions."""
        sample, n_z, end = self.sample, self._n_z, self._n_z + self._n_x
        x = sample.columns[:, n_z:end]
        fixed = np.concatenate(
            [sample.columns[:, :n_z], sample.columns[:, end:]], axis=1
        )
        products = reordered_products(self._moments, x, fixed, sample.row_sets, batch)
        along_z = whitener(self.lower[:, :n_z, :n_z])[:, None] @ products[:, :, :n_z]
        xy = products[:, :, n_z:] - self.lower[:, None, end:, :n_z] @ along_z
        spanned = np.einsum("qikr,qjkr->qijr", along_z, along_z)
        xx = sample.covariances[:, n_z:end, n_z:end, None] - spanned
        parts = self.parts()
        partial = xx.transpose(3, 0, 1, 2), xy.transpose(3, 0, 1, 2), parts.before()
        yield np.arange(len(x)), Parts.of_partial(*partial, parts.dof, x == NONE)

    def residuals(self) -> tuple[Floats, Floats]:
        """Return what the conditions leave of each source and target, by row."""
        n_z, n_x, end = self._n_z, self._n_x, self._n_z + self._n_x
        inverse = whitener(self.lower[:, :end, :end])
        weights = np.zeros_like(self.lower[:, n_z:])
        weights[:, :n_x, :end] = inverse[:, n_z:]
        weights[:, n_x:, :end] = -self.lower[:, end:, :n_z] @ inverse[:, :n_z]
        weights[:, n_x:, end:] = np.eye(weights.shape[1] - n_x)
        sums = self._moments.combine(weights, self.sample)
        return sums[:, :n_x], sums[:, n_x:]
