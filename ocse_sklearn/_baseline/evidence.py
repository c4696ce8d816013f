"""The test of a term: what it adds to each series' own past."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import chdtri

from .._arrays import chunks
from .._columns import centred, decays, normalized
from .._factor import FLOOR, RIDGE, orthonormal_basis
from .._recording import Places
from .._types import Booleans, Floats, Integers
from .terms import Term, common_basis, regress

LEVEL = 0.001  # The chance that one check finds anything where the model is right.
_NEIGHBORS = 8  # So many frequencies on each side tell the noise at a term's own.
_SEVERAL = 3  # So many series may each show a term less clearly than one alone must.
_BATCH_ENTRIES = 2**17


@dataclass
class Remainder:
    """What some terms leave of standardised series, and what their pasts leave of that.

    Each series is a row. Until there are `parents`, its own past stands for its links:
    an autoregression is a VAR's univariate form.
    """

    series: Floats
    places: Places
    covariates: Floats
    order: int  # The lags of each past.
    terms: Sequence[Term]
    values: Floats  # What those and the covariates leave.
    parents: Integers | None = None  # (n_series, n_parents): rows of `values`,
    inputs: Floats | None = None  # or of these further ones.

    def __post_init__(self) -> None:
        sources = self.values
        rows = np.arange(len(sources))[:, None]
        if self.parents is not None:
            rows = np.hstack([self.parents, rows])
        if self.inputs is not None:
            sources = np.vstack([sources, self.inputs])
        self.noise, self.n_rows = _innovations(
            sources, rows, self.places.time, self.order
        )
        self.variances = _mean_squares(self.noise, self.n_rows)

    @classmethod
    def of(
        cls,
        series: Floats,
        places: Places,
        covariates: Floats,
        order: int,
        terms: Sequence[Term] = (),
    ) -> Self:
        """Fit the terms and the covariates."""
        values = series
        if terms or len(covariates):
            values = regress(series, terms, places, covariates).remainder
        return cls(series, places, covariates, order, terms, values)

    def given(self, terms: Sequence[Term]) -> Self:
        """Return what other terms leave."""
        values = regress(self.series, terms, self.places, self.covariates).remainder
        return replace(self, terms=terms, values=values)

    @cached_property
    def filled(self) -> Floats:
        """The `values`, with zeros at the gaps."""
        values = self.values
        return np.nan_to_num(values) if np.isnan(values.sum()) else values

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal rows that span the covariates and the `common_basis`."""
        rows = np.vstack([common_basis(self.terms, self.places), self.covariates])
        return normalized(np.vstack([rows[0], orthonormal_basis(centred(rows.T)).T]))

    @cached_property
    def spreads(self) -> Floats:
        """The variances of the `values`."""
        return _mean_squares(self.filled, (self.filled != 0).sum(axis=1))

    def independent_share(self, spreads: Floats) -> Floats:
        """Return (1 - ρ) / (1 + ρ) for the autocorrelation ρ ≥ 0 at these variances."""
        decay = (decays(self.values.T, self.places.time, 1)[0] / spreads).clip(RIDGE, 1)
        return decay / (2 - decay)

    def likelihood_ratios(self, before: Self) -> Floats:
        """Return each series' χ² for the last term, which `before` lacks."""
        spent = self.terms[-1].size(self.places) / 2  # Bartlett's (1937) correction.
        return (self.n_rows - spent).clip(0) * np.log(before.variances / self.variances)

    def likeliest_parents(self, count: int) -> Integers:
        """Return the other series whose recent noise each one's follows the most."""
        news = normalized(self.noise).astype(np.float32)
        lags = range(1, self.order + 1)
        scores = np.sum([(news[:, k:] @ news[:, :-k].T) ** 2 for k in lags], axis=0)
        np.fill_diagonal(scores, -1)
        return np.argsort(-scores, kind="stable")[:, : min(count, len(news) - 1)]

    def shows(self, before: Self, n_choices: float) -> Booleans:
        """Tell which series have the last term, which was the best of so many.

        One that explains less than 1 / √rows is too faint to make a link.
        """
        size = self.terms[-1].size(self.places)
        alone, together = bars(size, n_choices, len(self.noise))
        ratios = self.likelihood_ratios(before)
        if (shown := ratios > np.maximum(together, self.n_rows**0.5)).any():
            ratios /= self._inflation(before, self.terms[-1])
            shown &= ratios > together
        return shown & (shown.sum() >= _SEVERAL or (ratios[shown] > alone).any())

    def _inflation(self, before: Self, term: Term) -> Floats:
        """Return how many times too large each χ² is, if the noise is not plain.

        It may be larger in the rows that the term changes (White 1980), or at the
        term's frequencies. And a slow term uses up the few effective rows of a slow
        series, by which it fits a random walk too (Dickey and Fuller 1979).
        """
        change, squares = np.square(before.noise - self.noise), np.square(self.noise)
        white = np.einsum("qt,qt->q", change, squares) / (change.sum(axis=1) + FLOOR)
        factors, size = np.maximum(white / self.variances, 1), term.size(self.places)
        length = fft.next_fast_len(squares.shape[1], real=True)
        power = np.square(np.abs(fft.rfft(self.noise, length)))
        power /= (self.n_rows * self.variances)[:, None]
        if term.kind == "course":  # It has all frequencies (Satterthwaite 1946).
            uneven = (np.square(power).mean(axis=1) / 2).clip(1)
            return factors * uneven * chdtri(size / uneven, LEVEL) / chdtri(size, LEVEL)
        beside = np.arange(1, _NEIGHBORS + 1)
        if term.kind == "cycle":
            width = self.places.n_trials if term.in_trial else 1
            beside = round(length / term.period) + width * np.r_[-beside, beside]
        else:
            beside += size // 2
            n_effective = self.n_rows * self.independent_share(self.spreads)
            factors /= np.square((1 - size / n_effective).clip(RIDGE))
        beside = beside[(beside > 0) & (beside < power.shape[1])]
        return factors * np.maximum(
            power[:, beside].sum(axis=1) / max(len(beside), 1), 1
        )


def bars(dof: int, n_choices: float, n_series: int) -> Floats:
    """Return the χ² that one series must reach, and that each of several must."""
    return chdtri(dof, (LEVEL / n_choices) ** np.array([1, 0.5]) / n_series)


def _innovations(
    sources: Floats, rows: Integers, time: Integers, order: int
) -> tuple[Floats, Integers]:
    """Regress the last of each list of `rows` on the pasts of all, and count its times.

    Times that lack a value get zeros.
    """
    noise, counts = np.zeros((len(rows), len(time))), np.empty(len(rows), np.intp)
    pasts = sliding_window_view(sources[:, :-1], len(time) - order, axis=1)
    has_gaps = np.isnan(sources.sum()) or (time[order:] < order).any()
    for some in chunks(len(rows), _BATCH_ENTRIES / rows.shape[1] / pasts[0].size):
        y = sources[rows[some, -1:], order:]
        table = np.hstack([*(pasts[own] for own in rows[some].T), np.ones(y.shape), y])
        if has_gaps:
            is_lost = (time[order:] < order) | np.isnan(table.sum(1, keepdims=True))
            np.copyto(table, 0.0, where=is_lost)
        gram = table @ table.swapaxes(1, 2)
        counts[some], ridge = gram[:, -2, -2], RIDGE * np.eye(gram.shape[1] - 1)
        slopes = np.linalg.solve(gram[:, :-1, :-1] + ridge, gram[:, :-1, -1:])
        fitted = slopes.swapaxes(1, 2) @ table[:, :-1]
        noise[some, order:] = (table[:, -1:] - fitted)[:, 0]
    return noise, counts.clip(1)


def _mean_squares(rows: Floats, counts: Integers) -> Floats:
    return (np.einsum("qt,qt->q", rows, rows) / np.maximum(counts, 1)).clip(RIDGE)
