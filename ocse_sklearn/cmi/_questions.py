"""What the search asks of an estimator, and what it gets back."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._types import Floats, Integers

Given: TypeAlias = tuple[int, ...]
Number = TypeVar("Number", float, Floats)


class Table(NamedTuple):
    """Aligned samples. A block is a tuple of columns that act as one variable."""

    sources: Floats  # (n_samples, n_source_columns), NaN where missing
    targets: Floats  # (n_samples, n_target_columns), NaN where missing
    source_blocks: Sequence[tuple[int, ...]]
    target_blocks: Sequence[tuple[int, ...]]  # Consecutive runs of columns.
    # The runs of rows that are consecutive in time. None is a single run.
    trial_lengths: Integers | None = None
    # The source columns that are pasts of targets. The rest are given from outside.
    n_lagged: int | None = None


class Questions(NamedTuple):
    """I(source; target | conditions) for several source blocks.

    A source's conditions are `given` without the source itself. If `nested`,
    they also include the sources before it.
    """

    sources: Integers
    given: Given = ()
    nested: bool = False

    def conditions(self, position: int) -> Given:
        """Return the conditions of one source, sorted so that order cannot matter."""
        earlier = self.sources[:position].tolist() if self.nested else []
        return tuple(sorted({*self.given, *earlier} - {int(self.sources[position])}))

    def by_conditions(self, positions: Integers) -> Iterator[tuple[Integers, Given]]:
        """Split `positions` into groups that share their conditions."""
        alone = self.nested | np.isin(self.sources[positions], self.given)
        for position in positions[alone]:
            yield np.array([position]), self.conditions(position)
        if not alone.all():
            yield positions[~alone], tuple(sorted(self.given))


class Estimates(NamedTuple):
    """Estimates in nats, with what it takes to compare them with each other."""

    values: Floats
    n_samples: Floats  # Effective: what the conditions have left over.
    dof: Floats | None = None  # Null mean of 2 * n_samples * values, where known.

    def take(self, positions: Integers) -> "Estimates":
        """Select some of the estimates."""
        dof = None if self.dof is None else self.dof[positions]
        return Estimates(self.values[positions], self.n_samples[positions], dof)

    def strengths(self, values: Floats | None = None) -> Floats:
        """Put `values` (by default, the estimates) on one scale of evidence.

        Raw nats would favour wide sources and those with few rows, whose null
        values are larger. With `dof` this is a normal score.
        """
        values = self.values if values is None else values
        if self.dof is None:
            return values * np.sqrt(self.n_samples)
        chi_square = np.maximum(2 * self.n_samples * values, 0.0)
        scores = normal_score(chi_square, np.maximum(self.dof, 1e-9))
        return np.where(self.dof > 0, scores, -1e9)


def normal_score(chi_square: Number, dof: Number) -> Number:
    """Map a chi-square variable to a nearly standard normal one (Wilson-Hilferty)."""
    variance = 2 / 9 / dof
    return ((chi_square / dof) ** (1 / 3) - 1 + variance) / variance**0.5


class Reorderings(NamedTuple):
    """A batch of surrogates: row orders to apply to a source."""

    orders: Integers  # (n_surrogates, n_samples)
    key: Hashable | None = None  # Equal keys promise equal orders, for caches.
    local: bool = False  # Whether rows stay among those with like conditions.
