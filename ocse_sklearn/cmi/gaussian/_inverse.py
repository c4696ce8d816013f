"""Route 3: one inverse answers all drop-one tests among the same conditions.

That is conditional Granger causality, whose targets are all given every source.
"""

from collections.abc import Iterator

import numpy as np

from ..._arrays import NONE, compact, count, split_by
from ..._factor import Factor
from ..._types import Booleans, Floats, Integers
from .._ci_tests import CITests, Reorderings
from .._table import RowSets
from ._cholesky import gramian
from ._moments import Moments
from ._reordered import reordered_products
from ._wilks import Parts


class OneInverse:
    """Regresses all targets of some tests on their common conditions and rows.

    Attributes
    ----------
    answered : ndarray of bool of shape (n_tests,)
        The tests that the methods are about. A block of several columns that is partly
        redundant needs a factor of its own.
    """

    def __init__(self, moments: Moments, tests: CITests, sets: RowSets | None) -> None:
        blocks = compact(tests.conditions.given[tests.rows[:1]])[0]
        columns = moments.as_condition[blocks]
        used, (targets, which) = columns != NONE, np.unique(tests.targets, False, True)
        y, width = moments.target_places(targets), np.count_nonzero(used)
        self._moments, self._width = moments, width
        self._sample = moments.sample(columns[used][None], y.reshape(1, -1), sets)
        covariance = self._sample.covariances[0]
        factor = Factor.of(covariance[:width, :width])
        self._whitener = factor.whitener
        self._explained = (
            factor.whitener @ covariance[width:, :width].T
        )  # (rank, all y)

        places = np.full(moments.as_condition.shape, NONE)  # Of each block's columns.
        places[blocks] = np.where(used, used.cumsum().reshape(used.shape) - 1, NONE)
        self._directions = _directions(factor, places[blocks])
        redundant = np.append(factor.redundant, False)[places]
        is_partly_redundant: Booleans = (count(places) > 1) & redundant.max(axis=1)
        self.answered = ~is_partly_redundant[tests.sources]
        self._sources = tests.sources[self.answered]
        self._places = compact(places[self._sources])
        self._x = compact(moments.as_source[self._sources])
        self._y = np.arange(y.size).reshape(y.shape)[which[self.answered]]

        own = self._directions @ self._explained
        self._own = own[self._places[..., None], self._y[:, None]]
        noise = covariance[width:, width:] - self._explained.T @ self._explained
        self._noise = noise[self._y[..., None], self._y[:, None]]
        self._before = self._noise + gramian(self._own)
        self._live = (self._places != NONE) & ~redundant[
            self._sources, : self._places.shape[1]
        ]
        self._dof = (
            self._sample.n_rows - 1 - len(factor.whitener) + self._live.sum(axis=1)
        )

    def parts(self) -> Parts:
        """Split each target between its source and noise."""
        tested = np.arange(self._own.shape[1]) < count(self._x)[:, None]
        noise = self._noise + gramian(self._own * ~tested[..., None])
        return Parts(
            self._own * tested[..., None], noise, self._live & tested, self._dof
        )

    def null_parts(self, batch: Reorderings) -> Iterator[tuple[Integers, Parts]]:
        """Do so for reordered sources, along a new first axis, giving the positions."""
        sample, width = self._sample, self._width
        for tests in split_by(self._sources):
            x, places = compact(self._x[tests[:1]]), self._places[tests[0]]
            (products,) = reordered_products(
                self._moments, x, sample.columns, sample.row_sets, batch
            )
            along_all = self._whitener @ products[:, :width]
            along_own = self._directions[places] @ along_all
            spanned = np.einsum("ikr,jkr->rij", along_all, along_all)
            spanned -= np.einsum("ikr,jkr->rij", along_own, along_own)
            tested = places[: x.shape[1]]
            xx = sample.covariances[0, tested[:, None], tested] - spanned
            with_noise = products[:, width:] - self._explained.T @ along_all
            xy = with_noise[:, self._y[tests]].transpose(3, 1, 0, 2)
            xy += np.einsum("qjy,ijr->rqiy", self._own[tests], along_own)
            yield (
                tests,
                Parts.of_partial(
                    xx[:, None], xy, self._before[tests], self._dof[tests]
                ),
            )

    def residuals(self) -> tuple[Floats, Floats]:
        """Return what the conditions leave of each source and target, by row."""
        (n_tests, n_x), width = self._x.shape, self._width
        own = (self._directions @ self._whitener)[self._places]
        slopes = (self._explained.T @ self._whitener)[self._y]
        weights = np.zeros((n_tests, n_x + self._y.shape[1], self._sample.columns.size))
        weights[:, :n_x, :width] = own[:, :n_x] * (self._x != NONE)[..., None]
        weights[:, n_x:, :width] = self._own.swapaxes(1, 2) @ own - slopes
        np.put_along_axis(weights[:, n_x:, width:], self._y[..., None], 1.0, axis=2)
        sums = self._moments.combine(weights, self._sample)
        return sums[:, :n_x], sums[:, n_x:]


def _directions(factor: Factor, places: Integers) -> Floats:
    """Return a unit vector per column, such that a block's span what it alone does.

    Redundant columns get zeros, as does a last row for the padding.
    """
    lengths = np.where(
        factor.redundant, np.inf, np.linalg.norm(factor.whitener, axis=0)
    )
    directions = np.vstack(
        [(factor.whitener / lengths).T, np.zeros(len(factor.whitener))]
    )
    for blocks in split_by(widths := count(places)):
        if 1 < (width := widths[blocks[0]]) <= directions.shape[1]:
            # An inverse would lose digits that QR keeps. Going backwards makes the
            # first directions those of the first columns.
            own = places[blocks, :width][:, ::-1]
            directions[own] = np.linalg.qr(directions[own].swapaxes(1, 2))[0].swapaxes(
                1, 2
            )
    return directions
