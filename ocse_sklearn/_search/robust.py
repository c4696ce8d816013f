"""How far residuals that are not independent noise inflate a test's statistic.

A shuffle, and the F-test, take the sum of products of two residuals to have the
variance that it has for independent rows. It is larger if both are autocorrelated
(Bartlett's factor), or if both are large in the same rows (White's factor). A
regression on many slow series adds to it, as their later rows hold the target's noise.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from .._arrays import Batch, chunks, concatenate, count
from .._columns import lagged_products, normalized, slabs, standardize
from .._factor import FLOOR
from .._types import Booleans, Floats, Integers
from ..cmi import CITests, Estimates, Evaluator

BATCH_ENTRIES = 2**18
# The excess variance from which slow conditions count as crowded.
CROWDED = 0.07
# A factor counts from this many standard errors above 1, so that clean data has none.
_CLEARLY = 2.0
_CROWDING_SLOPE = 2.4
_SLOW_CONTRASTS = 3
_PERSISTENCE_ROWS, _PERSISTENCE_LAGS = 2**14, 64


@dataclass
class Inflation(Batch):
    """The factors of each test, which are 1 unless clearly more."""

    bartlett: Floats  # With that of any crowding.
    white: Floats
    n_rows: Floats

    @property
    def total(self) -> Floats:
        """How many times too large the statistic is."""
        return self.bartlett * self.white

    def pvalues(
        self, evaluator: Evaluator, tests: CITests, estimates: Estimates
    ) -> Floats:
        """Test the estimates against the χ² null that the residuals give them."""
        dof = (
            evaluator.widths[tests.sources] if estimates.dof is None else estimates.dof
        )
        dof = np.maximum(dof, 1e-9)
        if not evaluator.is_linear:
            # Of a table's many contrasts, only the few smoothest share its slowness.
            # The null is a χ² of the same mean and variance (Satterthwaite 1946).
            slow = np.minimum(dof, _SLOW_CONTRASTS)
            mean = dof + slow * (self.bartlett - 1)
            scale = (dof + slow * (self.bartlett**2 - 1)) / mean
            return chdtrc(mean / scale, np.maximum(estimates.statistics / scale, 0))
        wald = np.expm1(2 * np.clip(estimates.values, 0, 100))  # Per row.
        values = np.where(
            self.white > 1, np.log1p(wald / self.white) / 2, estimates.values
        )
        # The conditions use up as many of the independent rows as they did of all.
        spent = self.n_rows - estimates.n_samples
        left = np.maximum(
            self.n_rows / self.bartlett - spent, estimates.n_samples / self.bartlett / 4
        )
        statistics = np.maximum(2 * left * values, 0)
        return replace(estimates, dof=dof).deflated_pvalues(statistics)


def inflation(evaluator: Evaluator, persistence: Floats, tests: CITests) -> Inflation:
    """Measure each test's factors from its two residuals."""
    runs = chunks(len(tests), BATCH_ENTRIES / evaluator.n_samples)
    factors = concatenate([_of_residuals(evaluator, tests[some]) for some in runs])
    given, n_rows = tests.conditions.given, factors.n_rows
    overlap = persistence[tests.sources] * persistence[given].sum(axis=1)[tests.rows]
    excess = crowding(overlap, count(given)[tests.rows], n_rows)
    # Slow conditions also fit away slow noise, which Bartlett's factor then misses.
    hidden = (1 + overlap * (1 - 1 / factors.bartlett) / n_rows) ** 2
    factors.bartlett *= np.where(excess > CROWDED / 2, 1 + excess, 1.0) * hidden
    return factors


def bartlett_factor(
    x: Floats, noise: Floats, observed: Booleans | None, trial_lengths: Integers
) -> tuple[Floats, Floats]:
    """Return 1 + 2 Σ ρx(k) ρy(k) (Bartlett 1935), and its null standard error.

    Each row of `x` and `noise` has unit length, and zeros where it is not `observed`.
    The lags run to a quarter of the rows, under a flat-top window (Politis and Romano
    1995). On long series it is the ratio of the HAC variance to the textbook one.
    """
    n_samples = noise.shape[1]
    n_lags, n_rows = min(n_samples // 4, trial_lengths.max() - 1), np.array([n_samples])
    lags = np.arange(1, n_lags + 1)
    # Both autocorrelations shrink by the share of rows that have a partner at that lag
    # in their trial, and the variance only once.
    longer = np.bincount(trial_lengths)[::-1].cumsum().cumsum()[::-1]
    shares = longer[lags + 1] / n_samples
    if observed is not None:
        n_rows = np.maximum(observed.sum(axis=1), 1)
        together = (
            lagged_products(observed.astype(np.float64), n_lags) / n_rows[:, None]
        )
        shares = shares * together * n_samples / (n_samples - lags)
    shares = np.maximum(shares, 0.1)
    window = np.minimum(1.0, 2 - 2 * lags / (n_samples // 4 + 1))
    weights = lagged_products(x, n_lags) * window / shares
    factor = 1 + 2 * np.einsum("qk,qk->q", weights, lagged_products(noise, n_lags))
    return factor, 2 * np.sqrt(
        np.einsum("qk,qk->q", weights, weights * shares) / n_rows
    )


def white_factor(x: Floats, noise: Floats, n_rows: Integers) -> Floats:
    """Return the ratio of the HC0 variance of a slope (White 1980) to the textbook one.

    Each row of `x` has unit length, and so has the regression's residual, `noise`.
    """
    return n_rows * np.einsum("qt,qt->q", x * x, noise * noise)


def crowding(overlap: Any, n_conditions: Any, n_rows: Any) -> Any:
    """Return a t-statistic's excess variance, by a curve fitted to AR(1) series.

    `overlap` is the source's `persistence` times the sum of that of the conditions.
    """
    load = overlap / n_rows
    return _CROWDING_SLOPE * load / (1 + 2 * load) * (1 - n_conditions / n_rows)


def persistence(evaluator: Evaluator) -> Floats:
    """Return the root of each block's sum of squared autocorrelations.

    It is 0 for covariates, for the padding, and where the estimator is not linear.
    """
    table = evaluator.regressed
    roots = np.zeros(table.columns.shape[1])
    if evaluator.is_linear:
        lagged = table.columns[:_PERSISTENCE_ROWS, : table.n_lagged]
        n_lags = min(len(lagged) // 8, _PERSISTENCE_LAGS)
        by_chance = n_lags / len(lagged)
        for part in slabs(lagged):
            standardize(series := np.array(lagged[:, part], order="F"))
            series = np.where(series == series, series, 0.0).T
            squares = np.einsum("ij,ij->i", series, series).clip(1e-300)
            sums = np.square(lagged_products(series, n_lags) / squares[:, None]).sum(
                axis=1
            )
            roots[: table.n_lagged][part] = np.sqrt(
                (sums - by_chance).clip(0) / (1 + by_chance)
            )
    firsts = [*(block[0] for block in table.source_blocks), -1]
    # Further lags of a series bring no further slow direction.
    n_layers = max(table.n_lagged // evaluator.target_widths.sum(), 1)
    return roots[firsts] * np.sqrt(np.minimum(evaluator.widths / n_layers, 1))


def _of_residuals(evaluator: Evaluator, tests: CITests) -> Inflation:
    x, y = _canonical_variates(*evaluator.residuals(tests))
    gaps, observed = evaluator.gaps, None
    if gaps.n_rows(tests).min() < gaps.n_samples:
        sets = gaps.row_sets(tests)
        observed = gaps.observed(sets.lost)[sets.labels]
    factors = of_slopes(x, y, observed, evaluator.table.trial_lengths)
    if not evaluator.is_linear:
        factors.white[:] = 1.0
    return factors


def of_slopes(
    x: Floats, y: Floats, observed: Booleans | None, trial_lengths: Integers
) -> Inflation:
    """Measure both factors for each row of y on that of x, which have unit length."""
    n_rows = np.full(len(x), x.shape[1])
    if observed is not None:
        n_rows = np.maximum(observed.sum(axis=1), 1)
    slopes = np.einsum("qt,qt->q", x, y)[:, None]
    scales = np.sqrt(np.maximum(1 - slopes**2, FLOOR))
    fitted = slopes / scales * x
    noise = y / scales - fitted
    factor, error = bartlett_factor(x, noise, observed, trial_lengths)
    bartlett = np.where(factor > 1 + _CLEARLY * error, factor + error, 1.0)
    # A row that alone decides the slope has no residual: give it its own back.
    factor = white_factor(x, noise + x * x * fitted, n_rows)
    white = np.where(factor > 1 + _CLEARLY * 2 / np.sqrt(n_rows), factor, 1.0)
    return Inflation(bartlett, white, n_rows * 1.0)


def _canonical_variates(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Let the most correlated combination of columns stand for each block.

    That is what drives the estimate. The results have unit length, or are all zero.
    """
    x, y = _orthonormal(x), _orthonormal(y)
    if x.shape[1] == y.shape[1] == 1:
        return x[:, 0], y[:, 0]
    left, _, right = np.linalg.svd(x @ y.swapaxes(1, 2), full_matrices=False)
    return (left.swapaxes(1, 2)[:, :1] @ x)[:, 0], (right[:, :1] @ y)[:, 0]


def _orthonormal(rows: Floats) -> Floats:
    """Return orthonormal rows that span each matrix's, and zeros for the rest."""
    if rows.shape[1] == 1:
        return normalized(rows)
    squares, directions = np.linalg.eigh(rows @ rows.swapaxes(1, 2))
    scales = np.sqrt(np.where(squares > FLOOR * squares[:, -1:], squares, np.inf))
    return (directions / scales[:, None]).swapaxes(1, 2) @ rows
