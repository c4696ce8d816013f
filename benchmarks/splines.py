"""SplineCMI: the shapes behind its defaults, its accuracy and its speed."""

import argparse
from functools import partial
from unittest import mock

import numpy as np
from _common import duration, header, pcmci, row, timed

from ocse_sklearn import GaussianCMI, KNeighborsCMI, OCSENetwork, SplineCMI
from ocse_sklearn.cmi.spline import _nested
from ocse_sklearn.datasets import (
    make_gaussian_network,
    make_logistic_network,
    make_nonlinear_network,
)
from ocse_sklearn.metrics import link_f1

SHAPES = {
    "line": lambda x: x,
    "threshold": lambda x: np.tanh(3 * x),
    "square": np.square,
    "bump": lambda x: np.exp(-(x**2)),
    "sine": lambda x: np.sin(2 * x),
    "fast cosine": lambda x: np.cos(3.5 * x),
}


def detected(cmi, shape, seed, n_samples=500):
    x, noise, *z = np.random.default_rng(seed).normal(size=(5, n_samples))
    y = 0.2 * shape(x) / shape(x).std() + noise
    return cmi.pvalue(x, y, np.transpose(z)) <= 0.001


def power():
    header("Estimator", *SHAPES)
    estimators = [GaussianCMI(), SplineCMI(2), SplineCMI(4), SplineCMI(), SplineCMI(10)]
    for cmi, penalty in [
        *((cmi, _nested._PENALTY_ROOTS) for cmi in estimators),
        (SplineCMI(), 0.0),
    ]:
        _nested._log_excess.cache_clear()
        with mock.patch.object(_nested, "_PENALTY_ROOTS", penalty):
            rates = [
                np.mean([detected(cmi, f, seed) for seed in range(200)])
                for f in SHAPES.values()
            ]
        row(
            f"`{cmi}`" + ", least penalty" * (penalty == 0),
            *(f"{rate:.2f}" for rate in rates),
        )
    _nested._log_excess.cache_clear()


def recovery():
    header(
        "Network",
        "θ",
        "Seeds",
        "F1, Gaussian",
        "F1, splines",
        "Time, splines",
        "Times the Gaussian's",
    )
    for label, make, theta, n_seeds in [
        (
            "nonlinear, n=20, T=1000, 5 parents",
            lambda s: make_nonlinear_network(20, 1000, n_parents=5, random_state=s),
            0.999,
            5,
        ),
        (
            "nonlinear, n=100, T=1000, 3 parents",
            lambda s: make_nonlinear_network(100, 1000, n_parents=3, random_state=s),
            0.999,
            5,
        ),
        (
            "linear, n=50, T=200, degree 10",
            lambda s: make_gaussian_network(50, 200, degree=10, random_state=s),
            0.99,
            10,
        ),
    ]:
        results = []
        for X, A in map(make, range(n_seeds)):
            for cmi in (GaussianCMI(), SplineCMI()):
                network = OCSENetwork(cmi, test="analytic", theta=theta)
                results.append(
                    (timed(lambda n=network, X=X: n.fit(X))[0], link_f1(A, network))
                )
        (plain, plain_f1), (seconds, f1) = np.reshape(results, (-1, 2, 2)).mean(axis=0)
        row(
            label,
            theta,
            n_seeds,
            f"{plain_f1:.3f}",
            f"{f1:.3f}",
            duration(seconds),
            f"{seconds / plain:.1f}×",
        )


def peers():
    from tigramite.independence_tests.cmiknn import CMIknn
    from tigramite.independence_tests.gpdc import GPDC

    def ours(cmi, test):
        return lambda X: OCSENetwork(cmi, test=test, random_state=0).fit(X).adjacency_

    def theirs(Test, **settings):
        return lambda X: pcmci([X], Test(seed=0, **settings), 1, level=0.01)[0]

    networks = [
        make(4, 250, random_state=0)
        for make in (make_nonlinear_network, make_logistic_network)
    ]
    # No side is timed while it compiles.
    GPDC(sig_samples=2).run_test_raw(*networks[0][0].T[:2, :, None])
    # tigramite's search for a block length fails on NumPy 2.4; setting one skips it.
    knn = {"knn": 10, "sig_samples": 100, "sig_blocklength": 1, "workers": 1}
    header("Method", "Cosine links, time", "F1", "Logistic maps, time", "F1")
    for label, method, repeats in [
        ("`SplineCMI()`, analytic test", ours(SplineCMI(), "analytic"), 5),
        ("`SplineCMI()`, default test", ours(SplineCMI(), "auto"), 5),
        ("`KNeighborsCMI(10)`", ours(KNeighborsCMI(10), "auto"), 5),
        ("PCMCI with CMIknn", theirs(CMIknn, **knn), 1),
        ("PCMCI with GPDC", theirs(GPDC), 1),
    ]:
        cells = []
        for X, A in networks:
            seconds, links = timed(partial(method, X), repeats)
            cells += [duration(seconds), f"{link_f1(A, links):.2f}"]
        row(label, *cells)


if __name__ == "__main__":
    parts = {"power": power, "recovery": recovery, "peers": peers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
