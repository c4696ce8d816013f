"""False links where there are none, and the power behind the default n_neighbors."""

import argparse
import sys
import warnings
from functools import partial

import numpy as np
from _common import header, one_test, pcmci, row
from _nulls import NULLS as RECORDINGS
from joblib import Parallel, delayed
from scipy.signal import lfilter

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    TransferEntropyNetwork,
)
from ocse_sklearn.datasets import make_gaussian_network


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
    if shape == "product":
        drive = 2 * z[:, 0] * z[:, -1]
    x = drive + noise[0]
    y = np.roll(drive + (0 if link is None else link(noise[0])), 1) + noise[1]
    if shape == "symbols":
        x, y = np.digitize([x, y], [-0.6, 0.6])
    return np.column_stack([x, y, z])


def pvalue(cmi, test, seed, *data):
    X = driven(np.random.default_rng(seed), *data)
    return one_test(cmi, test, 39, seed, X[:-1, 0], X[1:, 1], X[:-1, 2:]).pvalues[0]


def rate(n_draws, cmi, test, *data):
    draws = (delayed(pvalue)(cmi, test, seed, *data) for seed in range(n_draws))
    return f"{np.mean(np.array(Parallel(-1)(draws)) <= 0.05):.3f}"


NULLS = [
    (GaussianCMI(), "auto", "linear"),
    (GaussianCMI(), "analytic", "linear"),
    (KNeighborsCMI(), "auto", "linear"),
    (KNeighborsCMI(), "auto", "curved"),
    (KNeighborsCMI(), "auto", "steep"),
    (KNeighborsCMI(), "auto", "product"),
    (KNeighborsCMI(), "auto", "symbols"),
    (SplineCMI(), "auto", "linear"),
    (SplineCMI(), "analytic", "linear"),
    (SplineCMI(), "auto", "steep"),
    (SplineCMI(), "analytic", "steep"),
    (SplineCMI(), "analytic", "symbols"),
    (SplineCMI(interactions=True), "analytic", "product"),
    (DiscreteCMI(), "auto", "symbols"),
    (DiscreteCMI(), "analytic", "symbols"),
    (DiscreteCMI(n_bins=4), "auto", "linear"),
    # The rest are mismatches, kept to show what they cost.
    (GaussianCMI(), "auto", "curved"),
    (SplineCMI(), "analytic", "curved"),
    (SplineCMI(), "analytic", "product"),
    (KNeighborsCMI(), "permutation", "linear"),
    (DiscreteCMI(), "permutation", "symbols"),
    (DiscreteCMI(n_bins=4), "analytic", "linear"),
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


def null_links(method, name, shape, seed):
    """Return the false links of one recording, and whether a warning came with them."""
    rng = np.random.default_rng(seed)
    X = RECORDINGS[name](rng, *shape)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        links = method(X, rng)
    return links[~np.eye(shape[1], dtype=bool)].mean(), bool(caught)


def network(Network=OCSENetwork, missing=0.0, trial=None, **settings):
    def method(X, rng):
        X[rng.random(X.shape) < missing] = np.nan
        trials = None if trial is None else np.arange(len(X)) // trial
        estimator = Network(nan_policy="omit", random_state=rng, **settings)
        return estimator.fit(X, trials=trials).adjacency_

    return method


def with_pcmci(X, rng):
    from tigramite.independence_tests.parcorr import ParCorr

    return pcmci([X], ParCorr(), max_lag=1, level=0.01)[0]


LONG, SHORT = (2000, 8), (200, 8)
BATTERY = {
    "oCSE": (network(), LONG),
    "Transfer entropy": (network(TransferEntropyNetwork), LONG),
    "Granger": (network(ConditionalGrangerNetwork), LONG),
    "3 joint lags": (network(max_lag=3, joint_lags=True), LONG),
    "Trials of 50": (network(trial=50), LONG),
    "5% missing": (network(missing=0.05), LONG),
    "T=200": (network(), SHORT),
    "Textbook": (network(test="analytic"), LONG),
    "PCMCI": (with_pcmci, LONG),
}
NONLINEAR = {
    "Neighbours": (network(cmi=KNeighborsCMI()), (500, 4)),
    "without `robust`": (network(cmi=KNeighborsCMI(), robust=False), (500, 4)),
    "3 bins": (network(cmi=DiscreteCMI(3)), (1000, 4)),
    "without `robust` ": (network(cmi=DiscreteCMI(3), robust=False), (1000, 4)),
}


def battery(n_draws, methods=BATTERY):
    header("Independent series", *methods)
    for name in RECORDINGS:
        cells = []
        for method, shape in methods.values():
            draws = (
                delayed(null_links)(method, name, shape, s) for s in range(n_draws)
            )
            share, warned = np.mean(Parallel(-1)(draws), axis=0)
            cells.append(f"{share:.3f}" + " (warns)" * bool(warned >= 0.5))
        row(name, *cells)


def wide_parents(shape, correction, seed):
    warnings.simplefilter("ignore", NetworkWarning)
    X = np.random.default_rng(seed).normal(size=shape)
    # Under "max" each node stands alone, so a hundred of them are a fair sample.
    targets = range(100 if correction == "max" else shape[1])
    network = OCSENetwork(
        test="analytic", theta=0.95, correction=correction, targets=targets
    )
    return network.fit(X).adjacency_[targets].any(axis=1)


def wide(n_draws):
    header(
        "T",
        "n",
        'Nodes with a parent under `"max"`',
        'Arrays with a link under `"fdr"`',
    )
    for shape, n_arrays in [
        ((16, 100), n_draws),
        ((16, 1000), 3),
        ((21, 100), n_draws),
        ((40, 300), n_draws // 2),
    ]:
        per_node, whole = (
            np.array(
                Parallel(-1)(delayed(wide_parents)(shape, c, s) for s in range(count))
            )
            for c, count in (("max", n_draws), ("fdr", n_arrays))
        )
        row(
            *shape, f"{per_node.mean():.1%}", f"{whole.any(axis=1).sum()} of {n_arrays}"
        )


def raises_alarm(make, trial, Network, seed):
    X, _ = make(random_state=seed)
    trials = None if trial is None else np.arange(len(X)) // trial
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Network(test="analytic").fit(X, trials=trials)
    return str(caught[0].message)[:200] if caught else None


def alarms(n_draws):
    header("Clean simulation", "Network", "Fits with a warning")
    for n_nodes, n_samples, trial, Network in [
        (3, 100, None, OCSENetwork),
        (10, 500, None, OCSENetwork),
        (10, 500, 20, OCSENetwork),
        (30, 200, None, OCSENetwork),
        (30, 200, None, TransferEntropyNetwork),
        (30, 200, None, ConditionalGrangerNetwork),
    ]:
        make = partial(make_gaussian_network, n_nodes, n_samples, degree=2)
        draws = Parallel(-1)(
            delayed(raises_alarm)(make, trial, Network, s) for s in range(n_draws)
        )
        label = f"n={n_nodes}, T={n_samples}" + f", trials of {trial}" * bool(trial)
        row(label, f"`{Network.__name__}`", f"{sum(map(bool, draws))} of {n_draws}")
        print(*filter(None, draws), sep="\n", file=sys.stderr)


if __name__ == "__main__":
    parts = {
        "battery": lambda: battery(15),
        "nonlinear": lambda: battery(8, NONLINEAR),
        "alarms": lambda: alarms(100),
        "wide": lambda: wide(20),
        "calibration": lambda: calibration(500),
        "power": lambda: power(60),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
