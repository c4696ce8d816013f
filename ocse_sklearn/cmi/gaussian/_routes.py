"""The three routes from shared cross-products to the answer of a test.

1. `StackedFactors`: a small Cholesky factor per test answers any test, with any gaps.
2. `CholeskyScan`: a Cholesky update scans all candidates, where no row is lost.
3. `OneInverse`: one inverse answers all drop-one tests among the same conditions, as in
   conditional Granger causality.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..._arrays import NONE, chunks, compact, count, split_by
from ..._factor import FLOOR, Factor
from ..._types import Booleans, Floats, Integers
from .._ci_tests import CITests, Conditions, Reorderings, least_tie
from .._table import RowSets
from ._cholesky import cholesky, gramian, product, whitener
from ._moments import Moments, reordered_products
from ._wilks import Parts

_TILE_ENTRIES = 2**16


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
        return Parts.of_factor(
            self.lower, self._n_z, self._n_x, self.sample.n_rows - self._moments.n_spent
        )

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


class CholeskyScan:
    """For each search, a Cholesky factor of its conditions across all source columns.

    A further condition costs one row of the factor, and that scores every candidate.
    """

    def __init__(self, moments: Moments, conditions: Conditions) -> None:
        y, self._moments = moments.target_places(conditions.targets), moments
        self._conditions = Conditions(conditions.searches, conditions.targets, y[:, :0])
        self._slots = np.arange(len(y))  # Where each search stands in what follows.
        # Given the conditions: each column's variance, which is infinite once it is
        # redundant, and the target's covariances.
        variances = moments.variances
        self._xx = np.where(variances > FLOOR, variances, np.inf)[None].repeat(
            len(y), 0
        )
        self._xy = moments.cross[y]
        self._yy = moments.among_targets[y[..., None], y[:, None]]
        self._dof = np.full(len(y), len(moments.columns) - moments.n_spent)
        self._factor, self._depth = np.empty((len(y), 0, len(variances))), 0
        self.advance(conditions)

    def advance(self, conditions: Conditions) -> bool:
        """Move on to these conditions, if they extend those of some of its searches."""
        old, new = self._conditions, conditions
        n_known = old.given.shape[1]
        kept = old.searches[:-1].searchsorted(new.searches)
        if new.given.shape[1] < n_known or not (
            (old.searches[kept] == new.searches).all()
            and (old.targets[kept] == new.targets).all()
            and (old.given[kept] == new.given[:, :n_known]).all()
        ):
            return False
        self._conditions, self._slots = new, self._slots[kept]
        if len(kept) < len(old.searches):
            self._close_gaps()
        if (columns := self._moments.conditions(new.given[:, n_known:])).size:
            self._update(self._by_slot(columns))
        return True

    def best_single(self, columns: Integers | slice, is_open: Booleans) -> Integers:
        """Return each search's place of the most informative of these open columns."""
        is_open = self._by_slot(is_open)
        best = np.empty(len(self._slots), dtype=np.intp)
        for some in self._tiles():
            xy = self._xy[some, :, columns]
            if xy.shape[1] == 1:
                explained = np.square(xy[:, 0])
            else:
                explained = np.square(whitener(cholesky(self._yy[some])) @ xy).sum(
                    axis=1
                )
            explained /= self._xx[some, columns]
            explained[~is_open[some]] = -1.0
            bar = least_tie(explained.max(axis=1, keepdims=True))
            best[some] = (explained >= bar).argmax(axis=1)
        return best[self._slots]

    def single_values(self, columns: Integers | slice) -> Floats:
        """Return the nats of the same single columns in every search."""
        xx, xy = self._xx[:, columns, None, None], self._xy[..., columns].swapaxes(1, 2)
        nats = Parts.of_partial(xx, xy[:, :, None], self._yy[:, None], 0).nats()
        nats[self._dof <= self._yy.shape[1]] = 0.0
        return nats[self._slots]

    def parts(self, rows: Integers, columns: Integers) -> Parts:
        """Answer for a padded block of columns in each of these searches."""
        slots = self._slots[rows]
        if columns.shape[1] == 1:
            xx = self._xx[slots[:, None], columns][..., None]
        else:
            along = self._factor[slots[:, None], : self._depth, columns]
            xx = self._moments.among_sources(columns) - along @ along.swapaxes(1, 2)
        xy = self._xy[slots[:, None], :, columns]
        return Parts.of_partial(
            xx, xy, self._yy[slots], self._dof[slots], columns == NONE
        )

    def _by_slot(self, by_search: NDArray) -> NDArray:
        return by_search[self._slots.argsort()]

    def _close_gaps(self) -> None:
        """Move the last searches into the slots of those that have finished."""
        slots, size = self._slots, len(self._slots)
        is_free = np.ones(len(self._xx), dtype=bool)
        is_free[slots] = False
        free, moves = is_free[:size].nonzero()[0], slots >= size
        state = self._xx, self._xy, self._yy, self._dof
        for array in (*state, self._factor[:, : self._depth]):
            array[free] = array[slots[moves]]
        slots[moves], self._factor = free, self._factor[:size]
        self._xx, self._xy, self._yy, self._dof = (array[:size] for array in state)

    def _update(self, columns: Integers) -> None:
        each, start = np.arange(len(columns))[:, None], self._depth
        self._depth += columns.shape[1]
        earlier = self._factor[:, :start]
        if self._depth > self._factor.shape[1]:
            shape = (
                self._depth + (start + 24) * (start > 0),
                len(each),
                earlier.shape[2],
            )
            self._factor = np.empty(shape).swapaxes(0, 1)
            self._factor[:, :start] = earlier
        overlap, gram = earlier[each, :, columns], self._moments.gram
        partial = self._moments.among_sources(columns) - overlap @ overlap.swapaxes(
            1, 2
        )
        inverse = whitener(lower := cholesky(partial, columns == NONE))
        slopes = product(inverse, self._xy[each, :, columns])
        self._yy -= gramian(slopes)
        self._dof -= (lower.diagonal(0, 1, 2) > 0).sum(axis=1)
        for some in self._tiles():
            new = self._factor[some, start : self._depth]
            work = gram[columns[some]]
            xx = self._xx[some]
            if start:
                work -= product(overlap[some], earlier[some], out=new)
            product(inverse[some], work, out=new)
            self._xy[some] -= product(slopes[some].swapaxes(1, 2), new)
            xx -= np.einsum("skc,skc->sc", new, new, out=work[:, 0])
            xx[xx <= FLOOR] = np.inf

    def _tiles(self) -> list[slice]:
        """Split the searches so that the passes over each part stay in cache."""
        return chunks(len(self._xx), _TILE_ENTRIES / self._xx.shape[1])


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
            self._sample.n_rows
            - moments.n_spent
            - len(factor.whitener)
            + self._live.sum(axis=1)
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
