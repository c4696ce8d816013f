"""NetworkCV: its rule and default search on simulations, and its speed."""

import argparse

import numpy as np
from _common import duration, header, row, timed
from _inexact import sensor_noise, wiring
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from ocse_sklearn import NetworkCV, OCSENetwork
from ocse_sklearn.datasets import make_gaussian_network
from ocse_sklearn.metrics import link_f1
from ocse_sklearn.model_selection._choice import choose


def linear(n_nodes, n_samples, degree, distort=np.asarray):
    def make(seed):
        X, A = make_gaussian_network(
            n_nodes, n_samples, degree=degree, random_state=seed
        )
        return distort(X / X.std(axis=0)), A

    return make


def delayed_links(seed):
    """Twelve autocorrelated nodes, each with one parent at a lag of 1 to 3."""
    rng, nodes = np.random.default_rng(seed), np.arange(12)
    parents, lags = (nodes + rng.integers(1, 12, 12)) % 12, rng.integers(1, 4, 12)
    X, weights = rng.normal(size=(550, 12)), rng.choice([-0.3, 0.3], 12)
    for t in range(3, len(X)):
        X[t] += 0.5 * X[t - 1] + weights * X[t - lags, parents]
    return X[50:], np.eye(12) + np.eye(12)[parents]


def noisy_sensors(seed):
    A = wiring(rng := np.random.default_rng(seed), 12)
    return sensor_noise(rng, A, 1500), A


SIMULATIONS = {
    "n=12, T=500, degree 2": linear(12, 500, 2),
    "n=20, T=150, degree 5": linear(20, 150, 5),
    "n=12, T=500, degree 3, log-normal": linear(12, 500, 3, lambda X: np.exp(1.5 * X)),
    "n=12, T=500, lags 1 to 3": delayed_links,
    "n=12, T=1500, sensor noise": noisy_sensors,
}


def by_rule(name, seed):
    import _common  # noqa: F401  (silences the warnings in a worker too)

    X, A = SIMULATIONS[name](seed)
    best = NetworkCV().fit(X)
    # The other rule reads the same scores, so it needs only its own final fit.
    results = best.cv_results_
    scores = np.transpose(
        [results[f"split{k}_test_score"] for k in range(best.n_splits_)]
    )
    template = best.best_estimator_
    models = [clone(template).set_params(**p) for p in results["params"]]
    sparser = models[choose(models, scores, results["mean_n_links"], "one_se")].fit(X)
    return [link_f1(A, e) for e in (OCSENetwork(random_state=0).fit(X), best, sparser)]


def rules():
    header("Simulation", "`OCSENetwork()`", '`rule="best"`', '`rule="one_se"`')
    for name in SIMULATIONS:
        f1 = Parallel(-1)(delayed(by_rule)(name, seed) for seed in range(4))
        row(name, *(f"{mean:.3f}" for mean in np.mean(f1, axis=0)))


def speed(degree):
    X, _ = make_gaussian_network(50, 1000, degree=degree, random_state=0)
    grid = {
        "theta": [0.9, 0.95, 0.99, 0.995, 0.999],
        "n_permutations": [100, 300, 1000],
    }
    network = OCSENetwork(random_state=0)
    searches = (
        GridSearchCV(network, grid, cv=TimeSeriesSplit(5)),
        NetworkCV(clone(network), grid, rule="best"),
    )
    (theirs, ours), fitted = zip(
        *(timed(lambda s=s: s.fit(X)) for s in searches), strict=True
    )
    gap = np.abs(np.subtract(*(s.cv_results_["mean_test_score"] for s in fitted))).max()
    row(degree, duration(theirs), duration(ours), f"{theirs / ours:.2f}×", f"{gap:.1g}")


def speeds():
    header("Degree", "`GridSearchCV`", "`NetworkCV`", "Ratio", "Largest score gap")
    for degree in (10, 4):
        speed(degree)


if __name__ == "__main__":
    parts = {"rules": rules, "speed": speeds}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
