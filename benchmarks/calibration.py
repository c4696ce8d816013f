"""Rejection rates under a true null, and the power behind the default n_neighbors."""

import argparse
import warnings

import numpy as np
from _common import header, row
from joblib import Parallel, delayed
from scipy.signal import lfilter

from ocse_sklearn import (
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
)


def driven(rng, n_samples, n_drivers, shape, link=None):
    """Columns x, y, z...: x(t) and y(t + 1) both follow the autocorrelated z(t)."""
    z = lfilter([0.6], [1, -0.8], rng.normal(size=(n_samples + 50, n_drivers)), axis=0)
    z, noise = z[50:], rng.normal(size=(2, n_samples))
    if shape == "symbols":
        z = np.digitize(z, [-0.43, 0.43]) - 1.0
    drive = z.sum(axis=1) / np.sqrt(n_drivers)
    if shape == "curved":
        drive = np.sin(2 * drive) + drive**2 / 2
    if shape == "steep":  # One z acts, and any others only dilute the neighbourhoods.
        drive = 2 * z[:, 0] ** 2
    x = drive + noise[0]
    y = np.roll(drive + (0 if link is None else link(noise[0])), 1) + noise[1]
    if shape == "symbols":
        x, y = np.digitize([x, y], [-0.6, 0.6])
    return np.column_stack([x, y, z])


def pvalue(cmi, test, seed, *data):
    warnings.simplefilter("ignore", NetworkWarning)
    X = driven(np.random.default_rng(seed), *data)
    network = OCSENetwork(
        cmi,
        test=test,
        theta=0.95,
        n_permutations=99,
        targets=[1],
        required=[(z, 1) for z in range(2, X.shape[1])],
        forbidden=[(1, 1)],
        random_state=seed,
    )
    return network.fit(X).pvalues_[0, 1, 0]


def rate(n_draws, cmi, test, *data):
    draws = (delayed(pvalue)(cmi, test, seed, *data) for seed in range(n_draws))
    return f"{np.mean(np.array(Parallel(-1)(draws)) <= 0.05):.3f}"


NULLS = [
    (GaussianCMI(), "auto", "linear"),
    (GaussianCMI(), "analytic", "linear"),
    (KNeighborsCMI(), "auto", "linear"),
    (KNeighborsCMI(), "auto", "curved"),
    (KNeighborsCMI(), "auto", "steep"),
    (KNeighborsCMI(), "auto", "symbols"),
    (DiscreteCMI(), "auto", "symbols"),
    (DiscreteCMI(), "analytic", "symbols"),
    # The rest are mismatches, kept to show what they cost.
    (GaussianCMI(), "auto", "curved"),
    (KNeighborsCMI(), "permutation", "linear"),
    (DiscreteCMI(), "permutation", "symbols"),
    (DiscreteCMI(n_bins=4), "auto", "linear"),
]
SIZES = [(200, 1), (500, 2), (500, 3)]
LINKS = {
    "linear": lambda x: 0.2 * x,
    "square": lambda x: 0.17 * x**2,
    "sine": lambda x: 0.45 * np.sin(3 * x),
}


def calibration(n_draws):
    header("Estimator", "test", "Dependence on z", *(f"T={t}, {d} z" for t, d in SIZES))
    for cmi, test, shape in NULLS:
        rates = (rate(n_draws, cmi, test, *size, shape) for size in SIZES)
        row(f"`{cmi}`", test, shape, *rates)


def power(n_draws):
    neighbors = (5, 10, 20, 40)
    header("Link", "T", "Conditions", *(f"k={k}" for k in neighbors))
    for name, link in LINKS.items():
        for size in ((250, 1), (1000, 1), (1000, 3)):
            data = (*size, "linear", link)
            rates = (rate(n_draws, KNeighborsCMI(k), "auto", *data) for k in neighbors)
            row(name, *size, *rates)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    draws = parser.parse_args().draws
    calibration(draws)
    power(draws // 10)
