"""How far residuals that are not independent noise inflate a test's statistic.

A shuffle, and the F-test, take the sum of products of two residuals to have the
variance that it has for independent rows. It is larger if both are autocorrelated
(Bartlett's factor), or if both are large in the same rows (White's factor). A factor
that is not clearly above 1 is left out, so that most tests on clean data have none.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from .._arrays import Batch, chunks, concatenate
from .._columns import column_chunks, lagged_products, normalized, standard_scores
from .._factor import FLOOR, orthonormal_rows
from .._types import Booleans, Floats, Integers
from ..cmi import CITests, Estimates, Evaluator

BATCH_ENTRIES = 2**17
# Residuals take a pass over the table, which on long, wide series so many tests share.
_TESTS_PER_PASS = 8
_WHITE_MARGIN = 2.0  # In standard errors. That factor's null has a long upper tail.
_SLOW_CONTRASTS = 3
_PERSISTENCE_ROWS = 2**14


@dataclass
class Inflation(Batch):
    """The factors of each test."""

    bartlett: Floats
    white: Floats
    # The regressors that may be as slow as the noise. Each uses up one effective row.
    n_slow: Floats

    @property
    def total(self) -> Floats:
        """How many times too large the statistic is."""
        return self.bartlett * self.white

    def pvalues(
        self, evaluator: Evaluator, tests: CITests, estimates: Estimates
    ) -> Floats:
        """Test the estimates against the χ² null that the residuals give them."""
        known = estimates.dof
        dof = np.maximum(
            evaluator.widths[tests.sources] if known is None else known, 1e-9
        )
        if not evaluator.is_linear:
            # Of a table's many contrasts, only the few smoothest share its slowness.
            # The null is a χ² of the same mean and variance (Satterthwaite 1946).
            slow = np.minimum(dof, _SLOW_CONTRASTS)
            mean = dof + slow * (self.bartlett - 1)
            scale = (dof + slow * (self.bartlett**2 - 1)) / mean
            return chdtrc(mean / scale, np.maximum(estimates.statistics / scale, 0))
        effective = (estimates.n_samples + self.n_slow) / self.bartlett - self.n_slow
        statistics = 2 * effective.clip(0) * estimates.values.clip(0) / self.white
        return replace(estimates, dof=dof).deflated_pvalues(statistics)


def inflation(evaluator: Evaluator, persistence: Floats, tests: CITests) -> Inflation:
    """Measure each test's factors from its two residuals."""
    given, own = tests.conditions.given, persistence[tests.sources]
    slow_widths, among = evaluator.widths * (persistence > 0), tests.drops_one()
    overlap = own * (persistence[given].sum(axis=1)[tests.rows] + ~among * own)
    gaps, lengths, parts = evaluator.gaps, evaluator.table.trial_lengths, []
    sharing = min(len(evaluator.widths) / 4, _TESTS_PER_PASS)
    for some in chunks(len(tests), max(BATCH_ENTRIES / evaluator.n_samples, sharing)):
        x, y = _canonical_variates(*evaluator.residuals(tests[some]))
        observed, n_rows = None, np.maximum(gaps.n_rows(tests[some]), 1)
        if n_rows.min() < gaps.n_samples:
            sets = gaps.row_sets(tests[some])
            observed = gaps.observed(sets.lost)[sets.labels]
        load = overlap[some] / n_rows
        parts.append(factors := variance_factors(x, y, observed, lengths, load))
        if not evaluator.is_linear:  # To these, a change of variance is a link.
            factors.white[:] = 1.0
        if (uneven := factors.white > 1).any():
            factors.white[uneven] = _given_no_link(
                x[uneven] * y[uneven], factors.white[uneven], n_rows[uneven]
            )
    factors = concatenate(parts)
    factors.n_slow += slow_widths[given].sum(axis=1)[tests.rows]
    factors.n_slow -= among * slow_widths[tests.sources]
    return factors


def variance_factors(
    x: Floats,
    y: Floats,
    observed: Booleans | None,
    trial_lengths: Integers,
    load: Floats | float = 0.0,
    margin: float = 1.0,
) -> Inflation:
    """Measure both factors for the slope of each row of y on that of x.

    The rows have unit length, and zeros where they are not `observed`. The `load` is
    the persistence of x times that of all regressors, per row. Bartlett's factor counts
    from `margin` standard errors above 1.
    """
    n_rows = x.shape[1] if observed is None else np.maximum(observed.sum(axis=1), 1)
    slopes = np.einsum("qt,qt->q", x, y)
    variances, fitted = np.maximum(1 - slopes**2, FLOOR), slopes[:, None] * x
    noise = y - fitted
    terms, error = _bartlett_terms(x, noise, observed, trial_lengths)
    factor = 1 + terms / variances
    # Slow regressors fit away part of the noise's memory (Durbin and Watson 1950). As
    # far as the noise is slow itself, both residuals also lose that share of rows.
    hidden = (1 + load) * (1 + load * (1 - 1 / np.maximum(factor, 1))) ** 2
    is_clear = factor * hidden > 1 + margin * error
    bartlett = np.where(is_clear, (factor + error) * hidden, 1.0)
    # White's (1980) factor is the ratio of a slope's HC0 variance to the textbook one.
    # A row that alone decides the slope has no residual, so each gets its own back.
    fitted *= x
    fitted *= x
    noise += fitted
    noise *= x
    factor = n_rows * np.einsum("qt,qt->q", noise, noise) / variances
    white = np.where(factor > 1 + _WHITE_MARGIN * 2 / np.sqrt(n_rows), factor, 1.0)
    return Inflation(bartlett, white, np.full(len(x), 2.0))  # The slope and the mean.


def persistence(evaluator: Evaluator) -> Floats:
    """Return the root of each block's sum of squared autocorrelations, beyond chance.

    It is 0 for covariates, for the padding, and where the estimator is not linear.
    """
    table = evaluator.regressed
    roots = np.zeros(table.columns.shape[1])
    lagged = table.columns[:_PERSISTENCE_ROWS, : table.n_lagged * evaluator.is_linear]
    for part in column_chunks(lagged):
        series = normalized(standard_scores(lagged[:, part]).T)
        correlations, window = _windowed_autocorrelations(series, len(lagged) // 4)
        squares = np.square(correlations[:, : window.shape[1]]) - 1 / len(lagged)
        roots[: table.n_lagged][part] = (squares * window).sum(axis=1).clip(0) ** 0.5
    firsts = [*(block[0] for block in table.source_blocks), -1]
    # Further lags of a series bring no further slow direction.
    n_layers = max(table.n_lagged // evaluator.target_widths.sum(), 1)
    return roots[firsts] * np.sqrt(np.minimum(evaluator.widths / n_layers, 1))


def _windowed_autocorrelations(series: Floats, n_lags: int) -> tuple[Floats, Floats]:
    """Return those of rows of unit length, and weights for as many lags as have any.

    A row's memory ends where the squares stop outweighing twice their sampling variance
    (Mallows 1973). The window is flat so far, and falls to 0 at twice that lag (Politis
    and Romano 1995). Later lags add only noise, and for a self-link that noise is the
    same in both residuals, so that its products would add up.
    """
    correlations, n_samples = lagged_products(series, n_lags), series.shape[1]
    squares = np.zeros((len(series), 1 + n_lags))
    np.square(correlations, out=squares[:, 1:])
    variances = (1 + 2 * squares.sum(axis=1, keepdims=True)) / (n_samples + 2 * n_lags)
    squares[:, 1:] -= 2 * variances
    ends = np.minimum(2 * squares.cumsum(axis=1).argmax(axis=1), n_samples // 4)
    lags = np.arange(1, min(ends.max(initial=0), n_lags) + 1)
    return correlations, (2 - 2 * lags / (ends[:, None] + 1)).clip(0, 1)


def _bartlett_terms(
    x: Floats, noise: Floats, observed: Booleans | None, trial_lengths: Integers
) -> tuple[Floats, Floats]:
    """Return 2 Σ ρx(k) γnoise(k) (Bartlett 1935), and the null error of 2 Σ ρx ρnoise.

    On long series, 1 + 2 Σ ρx ρnoise is the HAC variance over the textbook one.
    """
    n_samples = n_rows = x.shape[1]
    most = min(n_samples // 4, trial_lengths.max() - 1)
    correlations, window = _windowed_autocorrelations(x, most)
    lags = np.arange(1, (n_lags := window.shape[1]) + 1)
    # Both autocorrelations shrink by the share of rows that have a partner at that lag
    # in their trial, and the variance only once.
    shares = np.bincount(trial_lengths)[::-1].cumsum().cumsum()[::-1][lags + 1] / n_rows
    if observed is not None:
        n_rows = np.maximum(observed.sum(axis=1), 1)
        together = lagged_products(observed.astype(float), n_lags) / n_rows[:, None]
        shares = shares * together * n_samples / (n_samples - lags)
    shares = np.maximum(shares, 0.1)
    weights = correlations[:, :n_lags] * window / shares
    terms = np.einsum("qk,qk->q", weights, lagged_products(noise, n_lags))
    return 2 * terms, 2 * np.sqrt(
        np.einsum("qk,qk->q", weights, weights * shares) / n_rows
    )


def _given_no_link(products: Floats, white: Floats, n_rows: Integers) -> Floats:
    """Turn White's factors into those of the likelihood ratio, and drop a link's share.

    A link between rare events, or under skewed noise, itself makes both residuals large
    in the same rows. Empirical likelihood reweighs the rows until there is no link, so
    it does not count that as variance.
    """
    unexplained = np.clip(1 - products.sum(axis=1) ** 2, FLOOR, 1 - FLOOR)
    by_white = np.log1p((1 / unexplained - 1) / white)
    by_weights = empirical_likelihood_ratio(products, n_rows) / n_rows
    return np.maximum(-np.log(unexplained) / np.maximum(by_white, by_weights), 1.0)


def empirical_likelihood_ratio(terms: Floats, n_rows: Integers) -> Floats:
    """Return max 2 Σ ln(1 + λ term), each row's χ² against a mean of 0 (Owen 1988).

    One more term, of -ln(n) / 2 times the mean, keeps a lone coincidence from counting
    as proof (Chen, Variyath and Abraham 2008).
    """
    further = -np.log(n_rows) / 2 * terms.sum(axis=1) / n_rows
    terms = np.column_stack([terms, further])
    weights = np.ones(terms.shape)  # 1 + λ term
    for _ in range(100):
        scaled = terms / weights
        slopes = scaled.sum(axis=1)
        steps = slopes / np.maximum(np.einsum("qt,qt->q", scaled, scaled), 1e-300)
        if (steps * slopes).max() < 1e-10:
            break
        # Newton's step, cut short where it would more than halve a weight.
        scaled *= steps[:, None]
        scaled /= np.maximum(-2 * scaled.min(axis=1, keepdims=True), 1)
        weights += scaled * weights
    # Bartlett's correction, for heavy tails (DiCiccio, Hall and Romano 1991).
    squares = np.square(terms := normalized(terms))
    third, fourth = (np.einsum("qt,qt->q", squares, own) for own in (terms, squares))
    return 2 * np.log(weights).sum(axis=1) / (1 + fourth / 2 - third**2 / 3)


def _canonical_variates(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Let the most correlated combination of columns stand for each block.

    That is what drives the estimate. The results have unit length, or are all zero.
    """
    x, y = orthonormal_rows(x), orthonormal_rows(y)
    if x.shape[1] == y.shape[1] == 1:
        return x[:, 0], y[:, 0]
    left, _, right = np.linalg.svd(x @ y.swapaxes(1, 2), full_matrices=False)
    return (left.swapaxes(1, 2)[:, :1] @ x)[:, 0], (right[:, :1] @ y)[:, 0]
