"""What the shape of the noise says about the direction of a linear link.

Both directions have the same Gaussian likelihood. But the wrong one mixes independent
noises, which brings them nearer to Gaussian, so the right one has the larger sum of
negentropies (Hyvärinen and Smith 2013).
"""

import numpy as np

from .._factor import FLOOR
from .._types import Floats

# Hyvärinen's (1998) negentropy: the weights of the tails and of the skew, and the mean
# of log cosh for a Gaussian.
_WEIGHTS, _GAUSSIAN_LOG_COSH = np.array([79.047, 7.4129]), 0.37457
_N_BATCHES = 30
# A ratio counts only this many standard errors from 0, so Gaussian noise has none.
_CLEARLY = 2.5


def likelihood_ratios(x: Floats, y: Floats) -> Floats:
    """Return the χ² by which x -> y beats y -> x, for each row of two residuals.

    Both are centred, with zeros at their gaps. The ratio is deflated as far as its
    standard error calls for (Vuong 1989), which comes from the sums of batches of rows
    and so allows for autocorrelation and for changing variance.
    """
    observed = (x != 0) | (y != 0)
    n_rows = np.maximum(observed.sum(axis=1, keepdims=True), 1)

    def scaled(rows: Floats) -> Floats:
        variances = np.square(rows).sum(axis=1, keepdims=True) / n_rows
        return rows / np.sqrt(np.maximum(variances, FLOOR))

    x, y = scaled(x), scaled(y)
    slopes = (x * y).sum(axis=1, keepdims=True) / n_rows
    noises = x, scaled(y - slopes * x), y, scaled(x - slopes * y)
    ratios, influences = np.zeros(len(x)), np.zeros(x.shape)
    for sign, noise in zip((1, 1, -1, -1), noises, strict=True):
        log_cosh = np.logaddexp(noise, -noise) - np.log(2) - _GAUSSIAN_LOG_COSH
        terms = np.array([log_cosh, noise * np.exp(-(noise**2) / 2)]) * observed
        means = terms.sum(axis=2, keepdims=True) / n_rows
        ratios += sign * (2 * n_rows * np.tensordot(_WEIGHTS, means**2, 1))[:, 0]
        # The mean and the variance were fitted, so no row acts through them.
        own = 4 * np.tensordot(_WEIGHTS, means * (terms - means), 1) * observed
        for fitted in (noise, scaled((noise**2 - 1) * observed)):
            own -= fitted * (own * fitted).sum(axis=1, keepdims=True) / n_rows
        influences += sign * own
    starts = np.unique(
        np.linspace(0, x.shape[1], _N_BATCHES, endpoint=False, dtype=int)
    )
    variances = np.square(np.add.reduceat(influences, starts, axis=1)).sum(axis=1)
    squares = ratios**2 / np.maximum(variances, FLOOR)
    # Under a right model, a ratio's variance is four times its mean.
    deflated = np.sign(ratios) * np.minimum(np.abs(ratios), 4 * squares)
    return np.where(squares > _CLEARLY**2, deflated, 0.0)
