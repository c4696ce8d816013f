"""How well simulated networks are recovered, and which estimator sees which link."""

from functools import partial

import numpy as np

from ocse_sklearn import (
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkCV,
    OCSENetwork,
    SplineCMI,
)
from ocse_sklearn.datasets import make_nonlinear_network
from ocse_sklearn.metrics import false_negative_ratio, false_positive_ratio, link_f1

from ._cells import as_code, decimals
from ._running import over_seeds
from ._settings import STRICT
from ._simulations import erdos_renyi, sensor_noise, wiring
from ._single_test import one_test

SHAPES = {
    "line": lambda x: x,
    "threshold": lambda x: np.tanh(3 * x),
    "square": np.square,
    "bump": lambda x: np.exp(-(x**2)),
    "sine": lambda x: np.sin(2 * x),
    "fast cosine": lambda x: np.cos(3.5 * x),
}


def _errors(make, settings, seed):
    X, A = make(seed)
    found = OCSENetwork(random_state=seed, **settings).fit(X).adjacency_
    measures = link_f1, false_negative_ratio, false_positive_ratio
    return *(measure(A, found) for measure in measures), np.mean(A[found] == 0)


def linear():
    yield "n", "T", "Settings", "F1", "ε₋", "ε₊", "False discoveries"
    fdr = {"test": "analytic", "correction": "fdr", "theta": 0.95}
    for shape, settings in [
        ((50, 200), {}),
        ((50, 200), {"n_permutations": 1000}),
        ((50, 200), {"test": "analytic"}),
        ((200, 200), {}),
        ((200, 2000), {}),
        ((200, 200), fdr),
        ((500, 200), fdr),
    ]:
        make = partial(erdos_renyi, *shape, 10)
        runs = over_seeds(partial(_errors, make, settings), 10)
        f1, *errors = runs.mean(axis=0)
        spread = runs[:, 0].std(ddof=1) / len(runs) ** 0.5
        cells = f"{f1:.3f} ± {spread:.3f}", *decimals(errors, 3)
        yield *shape, as_code(settings), *cells


def _cosines(n_nodes, n_parents, seed):
    return make_nonlinear_network(n_nodes, 1000, n_parents=n_parents, random_state=seed)


def nonlinear():
    yield "Network", "`GaussianCMI()`", "`SplineCMI()`"
    for label, make in [
        ("cosine links, n=20, T=1000, degree 5", partial(_cosines, 20, 5)),
        ("cosine links, n=100, T=1000, degree 3", partial(_cosines, 100, 3)),
        ("linear links, n=50, T=200, degree 10", partial(erdos_renyi, 50, 200, 10)),
    ]:
        settings = (STRICT | {"cmi": cmi} for cmi in (GaussianCMI(), SplineCMI()))
        runs = (over_seeds(partial(_errors, make, each), 6) for each in settings)
        yield label, *decimals(errors[:, 0].mean() for errors in runs)


def weak_curve_pvalue(cmi, shape, test, seed):
    """Test a link that explains 4% of the variance, beside two idle conditions."""
    x, noise, *z = np.random.default_rng(seed).normal(size=(4, 500))
    curve = SHAPES[shape](x)
    y = 0.2 * curve / curve.std() + noise
    return one_test(cmi, test, 99, seed, x, y, np.transpose(z)).pvalues[0]


def power():
    yield "Estimator", *SHAPES
    for cmi in [
        GaussianCMI(),
        SplineCMI(max_terms=2),
        SplineCMI(),
        SplineCMI(max_terms=10),
        KNeighborsCMI(n_neighbors=5),
        KNeighborsCMI(),
        KNeighborsCMI(n_neighbors=40),
        DiscreteCMI(n_bins=3),
    ]:
        works = (partial(weak_curve_pvalue, cmi, shape, "auto") for shape in SHAPES)
        yield f"`{cmi}`", *decimals(np.mean(over_seeds(w, 100) <= 0.01) for w in works)


def _skewed(seed):
    X, A = erdos_renyi(12, 500, 3, seed)
    return np.exp(1.5 * X / X.std(axis=0)), A


def _delayed_links(seed):
    """Twelve autocorrelated nodes, each with one parent at a lag of 1 to 3."""
    rng, nodes = np.random.default_rng(seed), np.arange(12)
    parents, lags = (nodes + rng.integers(1, 12, 12)) % 12, rng.integers(1, 4, 12)
    X, weights = rng.normal(size=(550, 12)), rng.choice([-0.3, 0.3], 12)
    for t in range(3, len(X)):
        X[t] += 0.5 * X[t - 1] + weights * X[t - lags, parents]
    return X[50:], np.eye(12) + np.eye(12)[parents]


def _noisy_sensors(seed):
    A = wiring(rng := np.random.default_rng(seed), 12)
    return sensor_noise(rng, A, 1500), A


def _plain_and_searched(make, seed):
    X, A = make(seed)
    networks = OCSENetwork(random_state=0), NetworkCV()
    return [link_f1(A, network.fit(X)) for network in networks]


def selection():
    yield "Simulation", "`OCSENetwork()`", "`NetworkCV()`"
    for label, make in [
        ("n=12, T=500, degree 2", partial(erdos_renyi, 12, 500, 2)),
        ("n=20, T=150, degree 5", partial(erdos_renyi, 20, 150, 5)),
        ("n=12, T=500, log-normal", _skewed),
        ("n=12, T=500, lags 1 to 3", _delayed_links),
        ("n=12, T=1500, sensor noise", _noisy_sensors),
    ]:
        yield (
            label,
            *decimals(over_seeds(partial(_plain_and_searched, make), 4).mean(axis=0)),
        )
