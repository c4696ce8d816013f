"""A column's terms: itself, natural cubic splines that wiggle ever more, and powers.

Natural splines are straight in the tails, where they would leave part of a steep
condition behind and so make false links. A condition therefore also has its square and
its cube. A source is tested without them, since a few rows would decide them.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import CubicSpline
from scipy.linalg import lapack

from ..._types import Floats, Integers

# The share of rows beyond each outer knot. Curves go on straight from there.
_TAIL = 0.02
N_POWERS = 2
_CLOSEST = 1e-4  # As a share of the knots' range.
_LEAST_VARIANCE = 1e-10
# The most terms, and the rows that they need.
_TERMS_BY_ROWS = ((8, 2500), (6, 400), (4, 60), (2, 0))
# Each curve of a condition spends a row. With this many rows for each, the power to
# find a straight link stays near that of the Gaussian estimator.
_ROWS_PER_CURVE = 12


def curves(column: Floats, knots: Floats) -> Floats:
    """Evaluate all curves of these knots; shape (len(column), len(knots) - 2)."""
    if len(knots) < 3:
        return np.empty((len(column), 0))
    spline, slopes = _spline(knots.tobytes())
    inside = column.clip(knots[0], knots[-1])
    values, rows = spline(inside), (inside != column).nonzero()[0]
    beyond = (column - inside)[rows, None]
    values[rows] += beyond * np.where(beyond < 0, *slopes)
    return values


@lru_cache(maxsize=1024)
def _spline(packed_knots: bytes) -> tuple[CubicSpline, Floats]:
    knots = np.frombuffer(packed_knots)
    # At the knots each curve is a polynomial in their rank, so no skew distorts it.
    heights = legvander(np.linspace(-1, 1, len(knots)), len(knots) - 1)[:, 2:]
    spline = CubicSpline(knots, heights, bc_type="natural")
    return spline, spline(knots[[0, -1]], 1)


def fit_curves(column: Floats, most_terms: int) -> tuple[Floats, Floats]:
    """Return knots for a standardised column, and the curves that add anything to it.

    Those are the splines and then the powers, made orthonormal in turn.
    """
    if len(column) <= most_terms + 1 + N_POWERS:
        return np.empty(0), np.empty((len(column), 0))
    knots = _knots(np.sort(column), most_terms + 1, _TAIL)
    if len(knots) <= most_terms:  # Common values hide the rarer ones between quantiles.
        distinct = np.unique(column)
        knots = _knots(distinct, min(most_terms + 1, len(distinct)), 0.0)
    if len(knots) < 3:
        return knots[:0], np.empty((len(column), 0))
    terms = np.empty((len(column), len(knots) - 1 + N_POWERS), order="F")
    terms[:, 0], terms[:, 1:-N_POWERS] = column, curves(column, knots)
    terms[:, -2] = column * column
    terms[:, -1] = column * terms[:, -2]
    terms -= terms.sum(axis=0) / len(terms)
    upper = lapack.dgeqrf(terms)[0][: terms.shape[1]] / len(terms) ** 0.5
    # A column of few values has no use for the later curves.
    size = 1 + (upper.diagonal()[1:] ** 2 > _LEAST_VARIANCE).cumprod().sum()
    inverse = lapack.dtrtri(np.triu(upper[:size, :size]))[0]
    return knots, (inverse[:, 1:].T @ terms[:, :size].T).T


def _knots(ordered: Floats, count: int, tail: float) -> Floats:
    """Return evenly spaced quantiles, less those that all but coincide."""
    levels = tail + (1 - 2 * tail) / max(count - 1, 1) * np.arange(count)
    knots = np.interp(levels * (len(ordered) - 1), np.arange(len(ordered)), ordered)
    apart = knots[1:] - knots[:-1] > _CLOSEST * (knots[-1] - knots[0])
    return np.append(knots[0], knots[1:][apart])


class Level(NamedTuple):
    """How far the columns of one test are expanded."""

    counts: tuple[int, ...]  # The numbers of terms per column to try in a source.
    with_powers: bool  # Whether a condition has those too.


class Terms(NamedTuple):
    """Some columns, followed by all their curves."""

    values: Floats  # (n_samples, n_terms), NaN where the column is
    splines: list[list[int]]  # For each column, where it and its splines stand,
    powers: list[list[int]]  # and where its powers do.
    knots: list[Floats]

    @classmethod
    def of(cls, standardized: Floats, most_terms: int) -> "Terms":
        """Expand each column over the rows in which it is observed."""
        parts, width = [standardized.T], standardized.shape[1]
        splines, powers, knots = [], [], []
        for number, column in enumerate(standardized.T):
            known = column == column
            own, more = fit_curves(column[known], most_terms)
            if len(more) < len(column):
                more, observed = np.full((len(column), more.shape[1]), np.nan), more
                more[known] = observed
            places = [number, *range(width, width := width + more.shape[1])]
            parts.append(more.T)
            splines.append(places[: max(len(own) - 1, 1)])
            powers.append(places[len(splines[-1]) :])
            knots.append(own)
        return cls(np.vstack(parts).T, splines, powers, knots)

    def as_source(self, columns: Sequence[int], count: int) -> list[int]:
        """List at most `count` terms of each of these columns, the simplest first."""
        own = [self.splines[column] for column in columns]
        return [p[rank] for rank in range(count) for p in own if rank < len(p)]

    def as_condition(self, columns: Sequence[int], level: Level) -> list[int]:
        """List the terms of a source at this level, and then any powers."""
        powers = [p for column in columns for p in self.powers[column]]
        return self.as_source(columns, level.counts[-1]) + powers * level.with_powers

    def sizes(self, columns: Sequence[int], level: Level) -> list[int]:
        """Count the leading terms of a source that each of its tests takes."""
        return [
            sum(min(len(self.splines[c]), n) for c in columns) for n in level.counts
        ]


@lru_cache(maxsize=64)
def pairs_among(width: int) -> Integers:
    """List every two of so many columns; shape (2, n_pairs)."""
    return np.array(np.triu_indices(width, 1))


def with_products(
    terms: Floats, n_columns: int, others: Floats | None = None
) -> Floats:
    """Append the products of the leading columns with each other, and with `others`.

    `terms` may be a stack, and `others` is (n_samples, n_others).
    """
    own = terms[..., :n_columns]
    first, second = pairs_among(n_columns)
    parts = [terms, own[..., first] * own[..., second]]
    if others is not None:
        parts += [own[..., [column]] * others for column in range(n_columns)]
    return np.concatenate(parts, axis=-1)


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
