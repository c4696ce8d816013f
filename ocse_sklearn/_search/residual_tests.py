"""Portmanteau and kurtosis tests of a target's residual, which decide on `robust`."""

import numpy as np
from scipy.special import chdtrc, ndtr

from .._arrays import chunks, count
from .._columns import lagged_products
from .._types import Floats, Integers
from ..cmi import CITests, Evaluator
from .robust import BATCH_ENTRIES, CROWDED, crowding

# A target's residual is examined further if plain noise would look so odd this rarely.
SUSPECT = 0.05
_FEWEST_ROWS = 12
_PORTMANTEAU_LAGS = (2, 8, 32, np.inf)  # The last is a quarter of the rows.


def residual_pvalues(
    evaluator: Evaluator, persistence: Floats, regressions: CITests
) -> Floats:
    """Return a p-value for each target's residual being independent, and Gaussian.

    Only linear estimators need it Gaussian: any mix of variances shows in its tails.
    It is 0 where slow conditions are crowded enough to mislead a test by themselves.
    """
    n_rows, pvalues = evaluator.gaps.n_rows(regressions), np.ones(len(regressions))
    given = regressions.conditions.given[regressions.rows]
    overlap = persistence[given].sum(axis=1) ** 2 / np.maximum(count(given), 1)
    pvalues[crowding(overlap, count(given), np.maximum(n_rows, 1)) > CROWDED] = 0.0
    tested = ((pvalues > 0) & (n_rows >= _FEWEST_ROWS)).nonzero()[0]
    for some in (
        tested[run] for run in chunks(len(tested), BATCH_ENTRIES / evaluator.n_samples)
    ):
        noise = evaluator.residuals(regressions[some])[1]
        n_y, series = noise.shape[1], noise.reshape(-1, noise.shape[2])
        each = _bonferroni_of_tests(
            series, n_rows[some].repeat(n_y), evaluator.is_linear
        )
        pvalues[some] = np.minimum(each.reshape(-1, n_y).min(axis=1) * n_y, 1.0)
    return pvalues


def is_autocorrelated(noise: Floats, n_rows: int) -> bool:
    """Apply only the portmanteau tests, to one residual with zeros at its gaps."""
    return n_rows >= _FEWEST_ROWS and bool(
        _bonferroni_of_tests(noise[None], np.array([n_rows]), False) < SUSPECT
    )


def _bonferroni_of_tests(
    series: Floats, n_rows: Integers, must_be_gaussian: bool
) -> Floats:
    """Return each row's smallest p-value of several tests, times their number."""
    squares, n_lags = series * series, series.shape[1] // 4
    total = np.maximum(squares.sum(axis=1), 1e-300)
    scores = lagged_products(series, n_lags) * (n_rows**0.5 / total)[:, None]
    spans = np.array(sorted({min(span, n_lags) for span in _PORTMANTEAU_LAGS}))
    # Box and Pierce (1970) see memory in a few lags; a plain sum, spread thinly.
    box_pierce = chdtrc(spans, np.square(scores).cumsum(axis=1)[:, spans - 1]).min(
        axis=1
    )
    score = (scores.cumsum(axis=1)[:, spans - 1] / spans**0.5).max(axis=1)
    if must_be_gaussian:
        kurtosis = n_rows * np.einsum("qt,qt->q", squares, squares) / total / total
        # The reciprocal root of a sample's kurtosis is much nearer to normal than it.
        excess = (
            np.abs(1 - (3 / np.maximum(kurtosis, 1)) ** 0.5) * (1.5 * n_rows) ** 0.5
        )
        score = np.where(kurtosis > 0, np.maximum(score, excess), score)
    return np.minimum(box_pierce, ndtr(-score)) * (2 * len(spans) + 2)
