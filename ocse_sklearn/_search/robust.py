"""How far residuals that are not independent noise inflate a test's statistic.

A shuffle, and the F-test, take the sum of products of two residuals to have the
variance that it has for independent rows. It is larger if both are autocorrelated
(Bartlett 1935), or if both are large in the same rows (White 1980). A regression on
many slow series adds to it too, because their later rows hold the target's noise.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._columns import lagged_products
from .._factor import FLOOR
from .._types import Floats, Integers
from ..cmi import Estimates, Given, Questions, TargetEvaluator
from .residuals import Pairs, residual_pairs

# A target's residual is examined further if plain noise would look so odd this rarely.
SUSPECT = 0.05
# A factor counts from this many standard errors above 1, so that clean data has none.
_CLEARLY = 2.0
_FEWEST_ROWS = 12
_CROWDED = 0.07
_SLOW_CONTRASTS = 3


class Inflation(NamedTuple):
    """The factors of each question, which are 1 unless clearly more."""

    serial: Floats
    uneven: Floats
    n_rows: Floats

    @property
    def total(self) -> Floats:
        """How many times too large the statistic is."""
        return self.serial * self.uneven

    def pvalues(self, estimates: Estimates, dof: Floats, linear: bool) -> Floats:
        """Test the estimates against the χ² null that the residuals give them."""
        dof = np.maximum(dof, 1e-9)
        if not linear:
            # Of a table's many contrasts, only the few smoothest share its slowness.
            slow = np.minimum(dof, _SLOW_CONTRASTS)
            mean = dof + slow * (self.serial - 1)
            scale = (dof + slow * (self.serial**2 - 1)) / mean
            statistics = 2 * estimates.n_samples * estimates.values
            return chdtrc(mean / scale, np.maximum(statistics / scale, 0))
        odds = np.expm1(2 * np.clip(estimates.values, 0, 100))
        values = np.where(
            self.uneven > 1, np.log1p(odds / self.uneven) / 2, estimates.values
        )
        # The conditions use up as many of the independent rows as they did of all.
        spent = self.n_rows - estimates.n_samples
        left = np.maximum(
            self.n_rows / self.serial - spent, estimates.n_samples / self.serial / 4
        )
        statistics = np.maximum(2 * left * values, 0)
        if estimates.discounted is None:
            return chdtrc(dof, statistics)
        whole = 2 * estimates.n_samples * estimates.values
        return estimates.discounted(statistics / np.maximum(whole, 1e-300))


def plainness(evaluator: TargetEvaluator, given: Given) -> float:
    """Return a p-value for the target's residual being independent, and Gaussian.

    Only linear estimators need it Gaussian: any mix of variances shows in its tails.
    """
    shared = evaluator.shared
    noise, rows = evaluator.noise(given)
    n_rows, width = noise.shape
    if shared.is_linear and given:
        total = sum(shared.persistence.take(given).tolist())
        if _crowding(total**2 / len(given), len(given), max(n_rows, 1)) > _CROWDED:
            return 0.0
    if n_rows < _FEWEST_ROWS:
        return 1.0
    series = noise.T
    if n_rows < shared.n_samples:
        series = np.zeros((width, shared.n_samples))
        series[:, rows] = noise.T
    smallest = min(_oddity(column, n_rows, shared.is_linear) for column in series)
    return min(1.0, smallest * width)


def _oddity(series: Floats, n_rows: int, must_be_gaussian: bool) -> float:
    """Return the smallest p-value of several tests of noise, times their number."""
    squares = series * series
    total, n_lags = max(float(squares.sum()), 1e-300), len(series) // 4
    correlations = lagged_products(series[None], n_lags)[0] * (n_rows**0.5 / total)
    # Short and long memory, in a few lags or spread thinly over many.
    spans, windows = _windows(n_lags)
    smallest = min(chdtrc(spans, windows @ (correlations * correlations)).tolist())
    score = max((windows @ correlations / spans**0.5).tolist())
    if must_be_gaussian and (
        kurtosis := n_rows * float(squares @ squares) / total / total
    ):
        # The reciprocal root of a sample's kurtosis is much nearer to normal than it.
        score = max(
            score, abs(1 - (3 / max(kurtosis, 1)) ** 0.5) * (1.5 * n_rows) ** 0.5
        )
    return min(smallest, math.erfc(score / 2**0.5) / 2) * (2 * len(spans) + 2)


def inflation(
    evaluator: TargetEvaluator, questions: Questions, wanted: Integers | None = None
) -> Inflation:
    """Measure the factors of the `wanted` questions, or of all."""
    if wanted is None:
        wanted = np.arange(len(questions.sources))
    factors = np.ones((3, len(questions.sources)))
    if len(wanted) == 0:
        return Inflation(*factors)
    for pairs in residual_pairs(evaluator, questions, wanted):
        slopes = np.einsum("qt,qt->q", pairs.source, pairs.target)[:, None]
        noise = pairs.target - slopes * pairs.source
        variances = np.maximum(1 - slopes[:, 0] ** 2, FLOOR)
        n_rows = np.maximum(pairs.observed.sum(axis=1), 1)
        lengths = evaluator.shared.table.trial_lengths
        factors[0, pairs.positions] = _serial(
            pairs, noise / np.sqrt(variances)[:, None], lengths
        )
        if evaluator.shared.is_linear:
            # A row that alone decides the slope has no residual: give it its own back.
            leverage = pairs.source**2
            noise += leverage * slopes * pairs.source
            ratios = n_rows * np.einsum("qt,qt->q", leverage, noise**2) / variances
            clear = ratios > 1 + _CLEARLY * 2 / np.sqrt(n_rows)
            factors[1, pairs.positions] = np.where(clear, ratios, 1.0)
        factors[2, pairs.positions] = n_rows
    if evaluator.shared.is_linear:
        factors[0, wanted] *= _crowding_factors(
            evaluator, questions, factors[0], factors[2]
        )[wanted]
    return Inflation(*factors)


def _crowding_factors(
    evaluator: TargetEvaluator, questions: Questions, serial: Floats, n_rows: Floats
) -> Floats:
    """Return the factor that each question's slow conditions add."""
    own = _persistence(evaluator, questions.sources)
    sums = np.full(len(own), _persistence(evaluator, questions.given).sum())
    counts = np.full(len(own), len(questions.given))
    if questions.nested:
        sums, counts = sums + own.cumsum() - own, counts + np.arange(len(own))
    excess = _crowding(own * sums, counts, n_rows)
    # They also fit away slow noise, which Bartlett's factor then does not see.
    hidden = (1 + own * sums * (1 - 1 / serial) / n_rows) ** 2
    return np.where(excess > _CROWDED / 2, 1 + excess, 1.0) * np.where(
        serial > 1, hidden, 1.0
    )


def _persistence(evaluator: TargetEvaluator, blocks: Given | Integers) -> Floats:
    """Return the root of each block's sum of squared autocorrelations."""
    return evaluator.shared.persistence[list(blocks)]


def _crowding(overlap: Any, n_conditions: Any, n_rows: Any) -> Any:
    """Return a t-statistic's excess variance, by a curve fitted to AR(1) series."""
    load = overlap / n_rows
    return 2.4 * load / (1 + 2 * load) * (1 - n_conditions / n_rows)


def _serial(pairs: Pairs, noise: Floats, trial_lengths: Integers | None) -> Floats:
    """Return Bartlett's factor, 1 + 2 Σ ρx(k) ρy(k), over tapered lags."""
    n_samples, n_rows = noise.shape[1], np.maximum(pairs.observed.sum(axis=1), 1)
    lengths = np.array([n_samples]) if trial_lengths is None else trial_lengths
    n_lags = min(n_samples // 4, lengths.max() - 1)
    lags = np.arange(1, n_lags + 1)
    # Both autocorrelations shrink by the share of rows that have a partner at that lag
    # in their trial, and the variance only once.
    longer = np.bincount(lengths)[::-1].cumsum().cumsum()[::-1]
    shares = longer[lags + 1] / n_samples
    if not pairs.observed.all():
        together = lagged_products(pairs.observed, n_lags) / n_rows[:, None]
        shares = shares * together * n_samples / (n_samples - lags)
    taper = np.minimum(1.0, 2 - 2 * lags / (n_samples // 4 + 1))
    weights = lagged_products(pairs.source, n_lags) * taper / np.maximum(shares, 0.1)
    excess = 2 * np.einsum("qk,qk->q", weights, lagged_products(noise, n_lags))
    error = 2 * np.sqrt(
        np.einsum("qk,qk->q", weights, weights * shares.clip(0.1)) / n_rows
    )
    return 1 + np.where(excess > _CLEARLY * error, excess + error, 0.0)


@lru_cache(maxsize=2)
def _windows(n_lags: int) -> tuple[Floats, Floats]:
    """Return some numbers of lags, and a matrix that sums over each."""
    spans = np.unique(np.minimum([2.0, 8.0, 32.0, n_lags], n_lags))
    return spans, (np.arange(n_lags) < spans[:, None]).astype(np.float64)
