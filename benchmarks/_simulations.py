"""Sparse networks, and ways to record them that no exact model fits."""

import numpy as np
from scipy.signal import lfilter

from ocse_sklearn.datasets import make_gaussian_network


def erdos_renyi(n_nodes, n_samples, degree, seed):
    """Return the series and the weights of one of the paper's networks."""
    return make_gaussian_network(n_nodes, n_samples, degree=degree, random_state=seed)


def wiring(rng, n_nodes, weights=(0.2, 0.5), own=(0.2, 0.6)):
    """Two parents per node, of either sign, and a memory of its own."""
    A = np.diag(rng.uniform(*own, n_nodes))
    for target in range(n_nodes):
        sources = rng.choice(np.delete(np.arange(n_nodes), target), 2, replace=False)
        A[target, sources] = rng.uniform(*weights, 2) * rng.choice([-1, 1], 2)
    return A * min(1, 0.9 / np.abs(np.linalg.eigvals(A)).max())


def run(A, shocks):
    X = shocks.copy()
    for t in range(1, len(X)):
        X[t] += A @ X[t - 1]
    return X


def exact(rng, A, n_samples):
    return run(A, rng.normal(size=(n_samples, len(A))))


def correlated_noise(rng, A, n_samples):
    """The model is exact, but half of each node's noise is common to all."""
    return run(
        A, rng.normal(size=(n_samples, len(A))) + rng.normal(size=(n_samples, 1))
    )


def hidden_drivers(rng, A, n_samples, size=0.5):
    """Two slow series that are not recorded reach every node."""
    drivers = lfilter([0.6], [1, -0.8], rng.normal(size=(n_samples, 2)), axis=0)
    loads = size * rng.normal(size=(2, len(A)))
    return run(A, rng.normal(size=(n_samples, len(A))) + drivers @ loads)


def sensor_noise(rng, A, n_samples, size=0.6):
    X = exact(rng, A, n_samples)
    return X + size * X.std(axis=0) * rng.normal(size=X.shape)


def leaking_sensors(rng, A, n_samples, size=0.2):
    """Each sensor also picks up its neighbours in a line."""
    places = np.arange(len(A))
    return exact(rng, A, n_samples) @ size ** np.abs(places - places[:, None])


def slow_sampling(rng, A, n_samples, size=4):
    """The system takes `size` smaller steps between two samples."""
    step = np.eye(len(A)) + (A - np.eye(len(A))) / size
    return exact(rng, step, n_samples * size)[::size]


def bent_trend(rng, n_samples, n_nodes):
    """One curve of up to three bends, of which each node has its own amount."""
    time = np.linspace(0, 1, n_samples)[:, None]
    curve = 2 * time + np.sin(rng.uniform(4, 10) * time + rng.uniform(0, 6))
    return curve * rng.uniform(1, 3, n_nodes)


def cycles(rng, n_samples, n_nodes, periods=(7, 24, 61.5)):
    """Each node has each cycle, in a phase and a size of its own."""
    angles = 2 * np.pi * np.arange(n_samples)[:, None, None] / periods
    phases, sizes = rng.uniform([0, 1], [6, 2], (n_nodes, len(periods), 2)).T
    return (sizes.T * np.sin(angles + phases.T)).sum(axis=2)


def drifting_variance(rng, A, n_samples):
    level = lfilter([0.2], [1, -0.99], rng.normal(size=(n_samples, 1)), axis=0)
    return run(A, rng.normal(size=(n_samples, len(A))) * np.exp(level))


def log_linear_counts(rng, A, n_samples, mean=0.05):
    """One event of a parent adds twice its weight to the logarithm of the rate."""
    X, effects = np.zeros((n_samples, len(A))), 2 * (A - np.diag(A.diagonal()))
    for t in range(n_samples):
        X[t] = rng.poisson(mean * np.exp(effects @ np.minimum(X[t - 1], 3)))
    return X


def spikes(rng, A, n_samples, size=0.5):
    """Rare events that excite their targets, at a rate that drifts in all alike."""
    drift = lfilter([0.14], [1, -0.99], rng.normal(size=n_samples))
    rates = np.exp(size * drift)[:, None] * rng.uniform(0.02, 0.06, len(A))
    X, excite = np.zeros(rates.shape), np.abs(A - np.diag(A.diagonal())) / 3
    for t, chances in enumerate(rng.random(rates.shape)):
        X[t] = chances < rates[t] + excite @ X[t - 1]
    return X


def subjects(rng, A, spread, n_subjects=40, n_samples=200, change=None):
    """Vary each subject's weights about A, and add `change` to them."""
    weights = A + spread * rng.normal(size=(n_subjects, *A.shape)) * (A != 0)
    weights = weights if change is None else weights + change
    radii = np.abs(np.linalg.eigvals(weights)).max(axis=1)
    weights *= np.minimum(1, 0.98 / radii)[:, None, None]  # A few would explode.
    shocks = rng.normal(size=(n_subjects, n_samples + 50, len(A)))
    return np.array([run(*own)[50:] for own in zip(weights, shocks, strict=True)])
