"""Recordings in which nothing drives anything, and whose residuals are not plain."""

import numpy as np
from scipy import signal

BURN_IN = 500


def filtered(numerator, denominator):
    def make(rng, n_samples, n_nodes):
        noise = rng.normal(size=(BURN_IN + n_samples, n_nodes))
        return signal.lfilter(numerator, denominator, noise, axis=0)[BURN_IN:]

    return make


def band(low, high):
    def make(rng, n_samples, n_nodes):
        sections = signal.butter(4, [low, high], "band", fs=250, output="sos")
        noise = rng.normal(size=(2 * BURN_IN + n_samples, n_nodes))
        return signal.sosfiltfilt(sections, noise, axis=0)[BURN_IN:-BURN_IN]

    return make


def noisy_autoregression(rng, *shape):
    return filtered([0.31], [1, -0.95])(rng, *shape) + rng.normal(size=shape)


def shared_volatility(rng, n_samples, n_nodes):
    level = filtered([0.12], [1, -0.98])(rng, n_samples, 1)
    return rng.normal(size=(n_samples, n_nodes)) * np.exp(level)


def garch(rng, n_samples, n_nodes):
    """GARCH(1, 1) returns whose shocks are correlated within a time step."""
    shocks = rng.normal(size=(BURN_IN + n_samples, n_nodes + 1))
    returns, variance = (shocks[:, 1:] + shocks[:, :1]) / 2**0.5, np.ones(n_nodes)
    for row in returns:
        row *= np.sqrt(variance)
        variance = 0.02 + 0.12 * row**2 + 0.86 * variance
    return returns[BURN_IN:]


def heavy_tails(rng, *shape):
    return signal.lfilter([1], [1, -0.5], rng.standard_t(2.5, shape), axis=0)


NULLS = {
    "AR(1), the plain case": filtered([1], [1, -0.6]),
    "oscillators": filtered([1], [1, -1.6, 0.8]),
    "band 1–40 Hz": band(1, 40),
    "band 8–12 Hz": band(8, 12),
    "moving average": filtered(np.ones(8), [1]),
    "AR(1) under noise": noisy_autoregression,
    "shared volatility": shared_volatility,
    "GARCH": garch,
    "heavy tails": heavy_tails,
    "sparse counts": lambda rng, *shape: rng.poisson(0.01, shape).astype(float),
}
