"""What the shape of the noise says about the direction of a linear link.

Both directions have the same Gaussian likelihood. But the wrong one mixes independent
noises, which brings them nearer to Gaussian, so the right one has the larger sum of
negentropies (Hyvärinen and Smith 2013).
"""

import numpy as np

from .._factor import FLOOR
from .._types import Booleans, Floats, Integers

# Hyvärinen's (1998) negentropy: the weights of the tails and of the skew, and the mean
# of log cosh for a Gaussian.
_WEIGHTS, _GAUSSIAN_LOG_COSH = np.array([79.047, 7.4129]), 0.37457
_N_BATCHES = 30
# A ratio counts only this many standard errors from 0, so Gaussian noise has none.
_CLEARLY = 2.5
# The winner's noise must be independent of its cause: it must stay below this χ², or
# below this share of the loser's.
_DEPENDENT, _LESS_DEPENDENT = 16.0, 0.1


def likelihood_ratios(x: Floats, y: Floats) -> Floats:
    """Return the χ² by which x -> y beats y -> x, for each row of two residuals.

    Both are centred, with zeros at their gaps. The ratio is deflated as far as its
    standard error calls for (Vuong 1989), which comes from the sums of batches of rows
    and so allows for autocorrelation and for changing variance.
    """
    observed = (x != 0) | (y != 0)
    n_rows = np.maximum(observed.sum(axis=1, keepdims=True), 1)
    x, y = _scaled(x, n_rows), _scaled(y, n_rows)
    slopes = (x * y).sum(axis=1, keepdims=True) / n_rows
    noises = x, _scaled(y - slopes * x, n_rows), y, _scaled(x - slopes * y, n_rows)
    ratios, influences = np.zeros(len(x)), np.zeros(x.shape)
    for sign, noise in zip((1, 1, -1, -1), noises, strict=True):
        log_cosh = np.logaddexp(noise, -noise) - np.log(2) - _GAUSSIAN_LOG_COSH
        terms = np.array([log_cosh, noise * np.exp(-(noise**2) / 2)]) * observed
        means = terms.sum(axis=2, keepdims=True) / n_rows
        ratios += sign * (2 * n_rows * np.tensordot(_WEIGHTS, means**2, 1))[:, 0]
        # The mean and the variance were fitted, so no row acts through them.
        own = 4 * np.tensordot(_WEIGHTS, means * (terms - means), 1) * observed
        for fitted in (noise, _scaled((noise**2 - 1) * observed, n_rows)):
            own -= fitted * (own * fitted).sum(axis=1, keepdims=True) / n_rows
        influences += sign * own
    starts = np.unique(
        np.linspace(0, x.shape[1], _N_BATCHES, endpoint=False, dtype=int)
    )
    variances = np.square(np.add.reduceat(influences, starts, axis=1)).sum(axis=1)
    squares = ratios**2 / np.maximum(variances, FLOOR)
    # Under a right model, a ratio's variance is four times its mean.
    deflated = np.sign(ratios) * np.minimum(np.abs(ratios), 4 * squares)
    forward, backward = (
        _dependence(*pair, observed) for pair in (noises[:2], noises[2:])
    )
    winner, loser = np.where(ratios > 0, [forward, backward], [backward, forward])
    # Noise that grows with its cause can make the ratio point backwards.
    is_independent = winner < np.maximum(_DEPENDENT, _LESS_DEPENDENT * loser)
    return np.where((squares > _CLEARLY**2) & is_independent, deflated, 0.0)


def _dependence(cause: Floats, noise: Floats, observed: Booleans) -> Floats:
    """Return a χ² of 3 dof against the independence of two uncorrelated rows."""
    n_rows = np.maximum(observed.sum(axis=1, keepdims=True), 1)
    size_of_cause, size_of_noise = (
        _scaled((sizes - sizes.sum(axis=1, keepdims=True) / n_rows) * observed, n_rows)
        for sizes in (np.abs(cause), np.abs(noise))
    )
    pairs = [
        (cause, size_of_noise),
        (size_of_cause, size_of_noise),
        (size_of_cause, noise),
    ]
    sums = np.array([(one * other).sum(axis=1) for one, other in pairs])
    return np.square(sums).sum(axis=0) / n_rows[:, 0]


def _scaled(rows: Floats, n_rows: Integers) -> Floats:
    variances = np.square(rows).sum(axis=1, keepdims=True) / n_rows
    return rows / np.sqrt(np.maximum(variances, FLOOR))
