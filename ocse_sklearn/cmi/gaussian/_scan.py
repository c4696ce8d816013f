"""Route 2: a Cholesky update scans all candidates, where no row is lost."""

import numpy as np
from numpy.typing import NDArray

from ..._arrays import NONE, chunks
from ..._factor import FLOOR
from ..._types import Booleans, Floats, Integers
from .._ci_tests import Conditions, least_tie
from ._cholesky import cholesky, gramian, product, whitener
from ._moments import Moments
from ._wilks import Parts

_TILE_ENTRIES = 2**16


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
        self._dof = np.full(len(y), len(moments.columns) - 1)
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
