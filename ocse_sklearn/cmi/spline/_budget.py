"""How many terms per column the rows can afford."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Integers
from ._basis import Level, Terms

# The most terms, and the rows that they need.
_TERMS_BY_ROWS = ((8, 2500), (6, 400), (4, 60), (2, 0))
# Each curve of a condition spends a row. With this many rows for each, the power to
# find a straight link stays near that of the Gaussian estimator.
_ROWS_PER_CURVE = 12


class Budget(NamedTuple):
    """The levels of expansion, from straight lines up, and the rows per curve."""

    levels: list[Level]
    rows_per_curve: int

    @classmethod
    def of(cls, max_terms: int | None, n_rows: int) -> "Budget":
        """Follow the rows, unless the user has set `max_terms`."""
        most = max_terms or next(n for n, rows in _TERMS_BY_ROWS if n_rows >= rows)
        counts = sorted({1, *range(2, most, 2), most})
        levels = [Level(tuple(min(n, cap) for n in counts), False) for cap in counts]
        levels.append(Level(tuple(counts), True))
        return cls(levels, 0 if max_terms else _ROWS_PER_CURVE)

    @property
    def most(self) -> int:
        """The most terms with which a source is tested."""
        return self.levels[-1].counts[-1]

    def afforded(self, curves: Integers, n_rows: Integers | int) -> Integers:
        """Return the highest level that conditions with so many curves leave room for.

        The last axis of `curves` has their total at each level.
        """
        tested = np.array([level.counts[-1] for level in self.levels])
        needed = (curves + tested - 1) * self.rows_per_curve
        return (needed <= np.asarray(n_rows)[..., None]).sum(axis=-1) - 1

    def curves(self, terms: Terms, columns: Sequence[int]) -> list[int]:
        """Count the curves that these columns have as conditions, at each level."""
        return [len(terms.as_condition(columns, n)) - len(columns) for n in self.levels]

    def level_for(self, terms: Terms, conditions: Sequence[int]) -> Level:
        """Return the `afforded` level of a test with these conditions, on all rows."""
        curves = np.array(self.curves(terms, conditions))
        return self.levels[self.afforded(curves, len(terms.values))]
