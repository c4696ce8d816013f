"""How many terms per column the rows can afford."""

from typing import NamedTuple

import numpy as np

from ..._types import Integers
from ._basis import N_POWERS

# The most terms, and the rows that they need.
_TERMS_BY_ROWS = ((8, 2500), (6, 400), (4, 60), (2, 0))
# Each curve of a condition spends a row. With this many rows for each, the power to
# find a straight link stays near that of the Gaussian estimator.
_ROWS_PER_CURVE = 12


class Budget(NamedTuple):
    """The numbers of terms per column to test, and the rows that a curve needs."""

    counts: tuple[int, ...]  # One, every even one, the most, and the most with powers.
    rows_per_curve: int

    @classmethod
    def of(cls, max_terms: int | None, n_rows: int) -> "Budget":
        """Follow the rows, unless the user has set `max_terms`."""
        most = max_terms or next(n for n, rows in _TERMS_BY_ROWS if n_rows >= rows)
        counts = *sorted({1, *range(2, most, 2), most}), most + N_POWERS * (most > 1)
        return cls(counts, 0 if max_terms else _ROWS_PER_CURVE)

    @property
    def most(self) -> int:
        """The most terms with which a source is tested."""
        return self.counts[-2]

    def levels(self, curves: Integers, n_rows: Integers | int) -> Integers:
        """Return the place of the largest count that these conditions leave room for.

        The last axis of `curves` has their total at each count.
        """
        tested = np.minimum(self.counts, self.most)
        needed = (curves + tested - 1) * self.rows_per_curve
        return (needed <= np.asarray(n_rows)[..., None]).sum(axis=-1) - 1

    def capped(self, level: int) -> tuple[int, ...]:
        """Return `counts`, with those beyond `level` lowered to it."""
        return tuple(min(count, self.counts[level]) for count in self.counts)

    def for_conditions(self, places: list[list[int]], n_rows: int) -> tuple[int, ...]:
        """Return the `capped` counts for conditions with the terms at these places."""
        curves = [sum(len(own[1:count]) for own in places) for count in self.counts]
        return self.capped(int(self.levels(np.array(curves), n_rows)))
