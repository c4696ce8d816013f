"""What the search asks of an estimator, and what it gets back."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._types import Booleans, Floats, Integers

Given: TypeAlias = tuple[int, ...]
Choice: TypeAlias = tuple[int, float]  # A block, and its normal score or -inf.
Number = TypeVar("Number", float, Floats)


def among(blocks: Integers, given: Given) -> Booleans:
    """Do as `np.isin`, which takes far longer on the few blocks of most questions."""
    if len(blocks) * len(given) > 4096:
        return np.isin(blocks, given)
    return np.logical_or.reduce(blocks == np.array(given, dtype=np.intp)[:, None])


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
        alone = self.nested | among(self.sources[positions], self.given)
        for position in positions[alone]:
            yield np.array([position]), self.conditions(position)
        if not alone.all():
            yield positions[~alone], tuple(sorted(self.given))


class Horizon(NamedTuple):
    """How far to follow the greedy order: to where the tests will probably stop."""

    promising: float  # The normal score from which a step is likely to pass.
    misses: int  # The steps in a row that have failed so far,
    lookahead: int  # and how many may.
    most_given: int

    def follow(self, steps: Iterator[Choice], n_given: int) -> list[Choice]:
        """Take steps until then, starting from `n_given` conditions."""
        taken, misses = [], self.misses
        for step in islice(steps, self.most_given - n_given):
            taken.append(step)
            misses = 0 if step[1] > self.promising else misses + 1
            if misses > self.lookahead:
                break
        return taken


class Estimates(NamedTuple):
    """Estimates in nats, with what it takes to compare them with each other."""

    values: Floats
    n_samples: Floats  # Effective: what the conditions have left over.
    dof: Floats | None = None  # Null mean of 2 * n_samples * values, where known.
    # Where the null is not that χ²: the p-values, if only these shares of it counted.
    discounted: Callable[[Floats], Floats] | None = None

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
