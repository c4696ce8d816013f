"""Geweke's conditional measure from Riccati equations of the whole state.

This follows Barnett and Seth (2015) to the letter, and shares nothing with the library.
"""

import numpy as np
from scipy.linalg import solve_discrete_are


def geweke(slopes, noise, cycles, sources=None):
    """Return half of it, as [frequency, target, source], for slopes by lag."""
    n_lags, n, _ = slopes.shape
    observed, gain = np.hstack([*slopes]), np.eye(n * n_lags, n)
    transition = np.vstack([observed, np.eye(n * (n_lags - 1), n * n_lags)])
    delays = np.exp(-2j * np.pi * np.outer(cycles, 1 + np.arange(n_lags)))
    transfer = np.linalg.inv(np.eye(n) - np.tensordot(delays, slopes, 1))
    nats, identity = np.zeros((len(cycles), n, n)), np.eye(n * n_lags)
    for source in range(n) if sources is None else sources:
        rest = np.delete(np.arange(n), source)
        seen, own, cross = (
            observed[rest],
            noise[np.ix_(rest, rest)],
            gain @ noise[:, rest],
        )
        error = solve_discrete_are(
            transition.T, seen.T, gain @ noise @ gain.T, own, s=cross
        )
        reduced = seen @ error @ seen.T + own
        kalman = np.linalg.solve(reduced, (transition @ error @ seen.T + cross).T).T
        loop = transition - kalman @ seen
        for place, z in enumerate(1 / delays[:, 0]):
            whitening = np.eye(n - 1) - seen @ np.linalg.solve(
                z * identity - loop, kalman
            )
            parts = np.diag(whitening @ transfer[place, rest] @ noise[:, rest])
            intrinsic = np.abs(parts) ** 2 / own.diagonal()
            nats[place, rest, source] = np.log(reduced.diagonal() / intrinsic) / 2
    return nats
