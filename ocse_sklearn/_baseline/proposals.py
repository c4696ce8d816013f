"""The terms of each kind that a remainder suggests, for its test to judge."""

from math import comb

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar
from scipy.special import chdtri

from .._arrays import split_by
from .._columns import normalized
from .._factor import RIDGE
from .._types import Floats, Integers
from .evidence import LEVEL, Remainder, bars
from .terms import Term, Way

_TREND_SIZES = (1, 2, 4, 8, 16, 32)
ROWS_PER_TERM = 30
_MOST_STEPS, _SHORTEST_STRETCH = 12, 5  # Less is a spike.
_FEWEST_TURNS = 3  # A slower wave is a trend.
_BAND = 32  # The median of so many frequencies is the background of a line.
_MOST_HARMONICS, _MOST_DIVISOR = 100, 12
_CLEAREST = 5  # So many series tell a period.
_YEAR = 365.25


def n_choices(term: Term, n_rows: int) -> float:
    """Count the terms of its kind and size that a term was chosen from."""
    if term.kind == "steps":
        return comb(n_rows, len(term.numbers))
    return n_rows ** (1 + bool(term.grows_over)) if term.kind == "cycle" else 1


def trends(left: Remainder, way: Way) -> list[Term]:
    """List trends of growing size."""
    places, span = left.places, float(way.span(left.places))
    n_rows = len(places.rows) / (places.n_trials if way.in_trial else 1)
    return [
        Term("trend", tuple(range(1, size + 1)), span, **way._asdict())
        for size in _TREND_SIZES
        if size <= max(n_rows / ROWS_PER_TERM, 1)
    ]


def steps(left: Remainder) -> list[Term]:
    """List growing sets of steps. They are added by least squares, and then pruned."""
    n_rows, cuts = len(left.places.rows), list[int]()
    basis, series = left.basis, left.filled / left.spreads[:, None] ** 0.5
    # A step before each row: its products with the series, and its squared length.
    sums = series.cumsum(axis=1)
    lengths = np.arange(1, n_rows + 1) - np.square(basis.cumsum(axis=1)).sum(axis=0)
    lengths[: _SHORTEST_STRETCH - 1] = lengths[-_SHORTEST_STRETCH:] = 0.0
    while len(cuts) < min(_MOST_STEPS, n_rows // ROWS_PER_TERM) and lengths.max() > 1:
        gains = np.einsum("qt,qt->t", sums, sums) / np.where(
            lengths > 1, lengths, np.inf
        )
        cuts.append(cut := int(gains.argmax()) + 1)
        new = normalized((np.arange(n_rows) < cut) - basis[:, :cut].sum(axis=1) @ basis)
        basis, running = np.vstack([basis, new]), new.cumsum()
        sums -= np.outer(series @ new, running)
        lengths -= running**2
        lengths[max(cut - _SHORTEST_STRETCH, 0) : cut + _SHORTEST_STRETCH - 1] = 0.0
    added, found = basis[len(basis) - len(cuts) :], list[Term]()
    loadings, parts = added.cumsum(axis=1)[:, np.array(cuts, int) - 1], added @ series.T
    while cuts:
        found.insert(0, Term("steps", tuple(sorted(left.places.rows[cuts].tolist()))))
        inverse = np.linalg.inv(loadings.T @ loadings)
        worth = np.square(inverse @ loadings.T @ parts).sum(axis=1) / inverse.diagonal()
        del cuts[weakest := worth.argmin()]
        loadings = np.delete(loadings, weakest, axis=1)
    return found


def n_promising(left: Remainder, nested: list[Term]) -> int:
    """Count some growing terms up to the best, by a score test in the levels."""
    if not nested:
        return 0
    order = tuple(dict.fromkeys(n for term in nested for n in term.numbers))
    basis = nested[-1]._replace(numbers=order).basis(left.places)
    basis -= basis @ left.basis.T @ left.basis
    n_series, n_rows = left.filled.shape
    lower = np.linalg.cholesky(basis @ basis.T + RIDGE * n_rows * np.eye(len(basis)))
    squares = np.square(np.linalg.solve(lower, basis @ left.filled.T)).cumsum(axis=0)
    rest = (left.spreads - squares[-1] / n_rows).clip(RIDGE)
    squares *= left.independent_share(rest) / rest
    gains = [
        (squares[size - 1] - bars(size, n_choices(term, n_rows), n_series)[1])
        .clip(0)
        .sum()
        for term in nested
        if (size := len(term.numbers))
    ]
    return int(np.argmax([0, *gains]))


def _strongest_cycle(left: Remainder, way: Way) -> list[Term]:
    """Propose the cycle of the highest line, unless noise reaches as high.

    That line may be a harmonic, as the sixth is of a week in hours. So go down to any
    slower line that has further harmonics of its own.
    """
    spectrum = _Spectrum(left, way)
    if (period := spectrum.strongest()) is None:
        return []
    line = refined(
        left, Term("cycle", (1,), period, **way._asdict()), spectrum.clearest(period)
    )
    spectrum, best, most = _Spectrum(left.given([*left.terms, line]), way), 1, 1
    longest = min(_MOST_DIVISOR, spectrum.length / line.period / _FEWEST_TURNS)
    for divisor in range(2, int(longest) + 1):
        numbers = spectrum.harmonics(divisor * line.period, spectrum.length)
        if 1 in numbers and (count := len(numbers[numbers % divisor > 0])) > most:
            best, most = divisor, count
    numbers = np.union1d(best, spectrum.harmonics(best * line.period))
    return [line._replace(numbers=tuple(numbers.tolist()), period=best * line.period)]


def cycles(left: Remainder, period: str | float, way: Way) -> list[Term]:
    """Propose the cycle of a period with its harmonics, or else the strongest."""
    if isinstance(period, str):
        return _strongest_cycle(left, way)
    wave = Term("cycle", (1,), period, **way._asdict())
    spectrum = _Spectrum(left.given([*left.terms, wave]), way)
    numbers = np.union1d(1, spectrum.harmonics(period))
    return [wave._replace(numbers=tuple(numbers.tolist()))]


def refined(left: Remainder, cycle: Term, strengths: Floats) -> Term:
    """Fit the period to the series that have it most, and round it if they allow."""
    series = left.values[np.argsort(-strengths, kind="stable")[:_CLEAREST]]

    def deviance(frequency: float) -> float:
        # A changing size could stand in for a change of period.
        terms = [cycle._replace(period=1 / frequency, grows_over=0.0)]
        own = Remainder.of(series, left.places, series[:0], left.order, terms)
        return float(own.n_rows @ np.log(own.variances))

    width = 0.5 / cycle.way.span(left.places) / cycle.numbers[-1]
    ends = np.minimum(1 / cycle.period + np.array([-width, width]), 0.5)
    best = minimize_scalar(deviance, bounds=ends, options={"xatol": width / 1000})
    for period in (_YEAR, round(1 / best.x)):
        is_near = abs(1 / period - best.x) < width
        if is_near and deviance(1 / period) < best.fun + chdtri(1, LEVEL):
            return cycle._replace(period=period)
    return cycle._replace(period=float(f"{1 / best.x:.7g}"))


class _Spectrum:
    """The periodogram of a remainder's noise over its background, as a χ²."""

    def __init__(self, left: Remainder, way: Way) -> None:
        parts = split_by(left.places.trials) if way.in_trial else [slice(None)]
        pieces = [left.noise[:, rows].astype(np.float32) for rows in parts]
        self.length = max(piece.shape[1] for piece in pieces)
        self._size = fft.next_fast_len(2 * self.length, real=True)
        self._dof = 2 * round(len(left.places.rows) / self.length)
        power = np.sum([np.abs(fft.rfft(p, self._size)) ** 2 for p in pieces], axis=0)
        width = min(2 * _BAND, n_bins := power.shape[1])
        starts = np.arange(0, n_bins, width).clip(max=n_bins - width)
        bands = np.sort(power[:, starts[:, None] + np.arange(0, width, 2)])
        floors = bands[..., width // 4].clip(
            RIDGE * len(left.places.rows) * left.variances[:, None]
        )
        self._heights = power / floors.repeat(width, axis=1)[:, :n_bins]
        self._heights *= chdtri(self._dof, 0.5)

    def strongest(self) -> float | None:
        """Return the period of the highest line, if it is clear."""
        first = round(_FEWEST_TURNS * self._size / self.length)
        peaks = self._heights[:, first:].max(axis=0)
        if not peaks.max(initial=0) > chdtri(self._dof, LEVEL / self._heights.size):
            return None
        return self._size / (first + int(peaks.argmax()))

    def clearest(self, period: float) -> Floats:
        """Return each series' height at a period."""
        return self._heights[:, round(self._size / period)]

    def harmonics(self, period: float, n_tries: int = 1) -> Integers:
        """List the multiples of a frequency at which some series has a line."""
        numbers = np.arange(1, int(min(period / 2, _MOST_HARMONICS)) + 1)
        bins = np.round(self._size * numbers / period).astype(np.intp)
        heights = self._heights.take(bins, axis=1, mode="clip")
        bar = chdtri(self._dof, LEVEL / len(heights) / n_tries)
        found = numbers[heights.max(axis=0) > bar]
        # A line far beyond the others belongs to another cycle.
        return found[np.cumsum(np.diff(found, prepend=0) > 2 * _MOST_DIVISOR) == 0]
