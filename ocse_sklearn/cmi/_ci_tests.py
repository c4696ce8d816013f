"""Batches of conditional-independence tests, and their estimates."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._arrays import NONE, Batch, label_rows, split_by
from .._types import Booleans, Floats, Integers
from ._cells import Trend

# Statistics this close, relatively, differ by rounding error only, and tie.
TIE = 1e-9


@dataclass
class Conditions(Batch):
    """A row per search: its target, and the source blocks that it is given."""

    searches: Integers
    targets: Integers
    given: Integers  # (n_rows, n_given), padded

    def extended(self, more: Integers) -> "Conditions":
        """Give each row some further blocks."""
        return Conditions(self.searches, self.targets, np.hstack([self.given, more]))

    def sequential(self, sources: Integers) -> "CITests":
        """Test the sources that each padded row lists, also given those before."""
        rows, places = (sources != NONE).nonzero()
        before = np.where(
            np.arange(sources.shape[1]) < places[:, None], sources[rows], NONE
        )
        return self[rows].extended(before).one_each(sources[rows, places])

    def one_each(self, sources: Integers) -> "CITests":
        """Test one source per row."""
        return CITests(self, np.arange(len(sources)), sources)

    def alone(self) -> "CITests":
        """Return tests without a source, which stand for the regressions themselves."""
        return self.one_each(np.full(len(self), NONE))

    def listed(self, sources: Integers) -> "CITests":
        """Test the sources that each padded row lists."""
        used = sources != NONE
        return CITests(self, used.nonzero()[0], sources[used])

    def marked(self, is_source: Booleans) -> "CITests":
        """Test the blocks that each row of a mask marks."""
        return CITests(
            self, *np.divmod(is_source.ravel().nonzero()[0], is_source.shape[1])
        )

    def contain(self, n_blocks: int) -> Booleans:
        """Mark which of the first blocks each row is given; (n_rows, n_blocks)."""
        marks = np.zeros((len(self), n_blocks + 1), dtype=bool)
        marks[np.arange(len(self))[:, None], np.minimum(self.given, n_blocks)] = True
        return marks[:, :-1]

    def distinct(self) -> tuple[Integers, Integers]:
        """Return the first row of each distinct kind, and the kind of every row."""
        return label_rows(np.column_stack([self.targets, np.sort(self.given, axis=1)]))


@dataclass
class CITests:
    """Tests of I(source; target | conditions) = 0, in the order of their rows.

    A source outside its row's conditions is added to them (add-one). One that is among
    them is tested given the others (drop-one).
    """

    conditions: Conditions
    rows: Integers  # Each test's row of `conditions`.
    sources: Integers

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: Any) -> "CITests":
        return CITests(self.conditions, self.rows[index], self.sources[index])

    @property
    def searches(self) -> Integers:
        """Each test's search."""
        return self.conditions.searches[self.rows]

    @property
    def targets(self) -> Integers:
        """Each test's target."""
        return self.conditions.targets[self.rows]

    def given(self) -> Integers:
        """Return each test's own conditions; shape (n_tests, n_given), padded."""
        given = self.conditions.given[self.rows]
        given[given == self.sources[:, None]] = NONE
        return given

    def drops_one(self) -> Booleans:
        """Tell which tests have a source that is among their row's conditions."""
        marks = self.conditions.contain(self.sources.max(initial=0) + 1)
        return marks[self.rows, self.sources] & (self.sources != NONE)

    def by_conditions(self) -> Iterator[tuple[Integers, int, list[int]]]:
        """Yield the positions, target and sorted conditions of tests that share all."""
        keys = np.where(self.drops_one(), -1 - np.arange(len(self)), self.rows)
        for positions in split_by(keys):
            row, source = self.rows[positions[0]], self.sources.item(positions[0])
            given = {*self.conditions.given[row].tolist()} - {source, NONE}
            yield positions, self.conditions.targets.item(row), sorted(given)

    def distinct(self) -> tuple[Integers, Integers]:
        """Return the first test of each distinct kind, and the kind of every test."""
        kinds = self.conditions.distinct()[1][self.rows]
        keys = kinds * (self.sources.max(initial=0) + 2) + self.sources
        _, firsts, labels = np.unique(keys, return_index=True, return_inverse=True)
        return (ordered := np.sort(firsts)), ordered.searchsorted(firsts)[labels]


@dataclass
class Estimates(Batch):
    """Estimates in nats, with what it takes to compare them with each other."""

    values: Floats
    n_samples: Floats  # Effective: what the conditions have left over.
    dof: Floats | None  # The null mean of `statistics`, where it is known.

    @property
    def statistics(self) -> Floats:
        """The likelihood-ratio statistics."""
        return 2 * self.n_samples * self.values

    def pvalues(self) -> Floats | None:
        """Return the analytic p-values, unless they need the data."""
        return None

    def deflated_pvalues(self, statistics: Floats) -> Floats:
        """Return the large-sample p-values, had the statistics been only these."""
        assert self.dof is not None
        return chdtrc(np.maximum(self.dof, 1e-9), statistics)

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


def least_tie(statistics: Floats) -> Floats:
    """Return the smallest values that tie with these."""
    return statistics * (1 - TIE * np.sign(statistics))


def normal_score(chi_square: Floats, dof: Floats) -> Floats:
    """Map a χ² variable to a nearly standard normal one, by its signed root deviance.

    Unlike a cube root, that holds far into the tail, where strong sources compete.
    """
    ratio = np.maximum(chi_square / dof, 1e-300)
    root = np.sqrt(dof * np.maximum(ratio - 1 - np.log(ratio), 0))
    return np.copysign(root, ratio - 1) + np.sqrt(2 / dof) / 3


class Reorderings(NamedTuple):
    """A batch of surrogates: row orders to apply to a source."""

    orders: Integers  # (n_surrogates, n_rows)
    start: int  # How many surrogates came before them.
    kind: Hashable  # Equal kinds promise equal orders. None if they are local.
    trend: Trend | None = None  # What stays in place under local orders.
