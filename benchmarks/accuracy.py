"""Accuracy and error control on simulated networks."""

import numpy as np
from _common import header, row
from scipy.signal import lfilter

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    KNeighborsCMI,
    NetworkCV,
    OCSENetwork,
    TransferEntropyNetwork,
)
from ocse_sklearn.datasets import make_gaussian_network, make_nonlinear_network
from ocse_sklearn.metrics import false_negative_ratio, false_positive_ratio, link_f1


def gaussian(n_nodes, n_samples, degree=10, missing=0.0):
    def make(seed):
        X, A = make_gaussian_network(
            n_nodes, n_samples, degree=degree, random_state=seed
        )
        X[np.random.default_rng([seed, 1]).random(X.shape) < missing] = np.nan
        return X, A

    gaps = f", {missing:.0%} missing" if missing else ""
    return f"n={n_nodes}, T={n_samples}, degree {degree}{gaps}", make


NONLINEAR = "nonlinear, n=10, T=1000", lambda s: make_nonlinear_network(random_state=s)
FDR = {"test": "analytic", "correction": "fdr", "theta": 0.95}
CASES = [
    (gaussian(50, 200), {}, 30),
    (gaussian(50, 200), {"robust": False}, 30),
    (gaussian(50, 200), {"n_permutations": 1000}, 10),
    (gaussian(50, 200), {"test": "analytic"}, 10),
    (gaussian(200, 200), {}, 10),
    (gaussian(200, 200), {"robust": False}, 10),
    (gaussian(200, 2000), {}, 3),
    (gaussian(500, 300), {"theta": 0.999, "n_permutations": 1000}, 3),
    (gaussian(200, 200), FDR, 10),
    (gaussian(500, 200), FDR, 10),
    (
        gaussian(100, 1000, 5, 0.02),
        {"test": "analytic", "theta": 0.999, "nan_policy": "omit"},
        3,
    ),
    (NONLINEAR, {"cmi": KNeighborsCMI()}, 3),
]


def recovery():
    header("Network", "Settings", "Seeds", "F1", "ε₋", "ε₊", "False discoveries")
    for (label, make), settings, n_seeds in CASES:
        results = []
        for seed in range(n_seeds):
            X, A = make(seed)
            found = OCSENetwork(random_state=seed, **settings).fit(X).adjacency_
            ratios = (
                f(A, found)
                for f in (link_f1, false_negative_ratio, false_positive_ratio)
            )
            results.append([*ratios, np.mean(A[found] == 0)])
        f1, *errors = np.mean(results, axis=0)
        text = ", ".join(f"`{name}={value!r}`" for name, value in settings.items())
        spread = np.std(results, axis=0, ddof=1)[0] / n_seeds**0.5
        row(
            label,
            text or "defaults",
            n_seeds,
            f"{f1:.3f} ± {spread:.3f}",
            *(f"{e:.4f}" for e in errors),
        )


def any_false_parent(Network, test, n_samples, seed):
    noise = np.random.default_rng(seed).normal(size=(n_samples + 100, 50))
    X = lfilter([1], [1, -0.6], noise, axis=0)[100:]
    found = (
        Network(correction="max", theta=0.95, test=test, random_state=seed)
        .fit(X)
        .adjacency_
    )
    return (found & ~np.eye(50, dtype=bool)).any(axis=1)


def family_errors():
    lengths = (200, 1000)
    header("Network", "test", *(f"T={T}" for T in lengths))
    for Network in (OCSENetwork, TransferEntropyNetwork, ConditionalGrangerNetwork):
        for test in ("auto", "analytic"):
            shares = (
                np.mean([any_false_parent(Network, test, T, s) for s in range(15)])
                for T in lengths
            )
            row(f"`{Network.__name__}`", test, *(f"{share:.1%}" for share in shares))


def chosen_theta():
    thetas, losses = [0.8, 0.9, 0.99, 0.999, 0.9999, 0.99999, 0.999999], []
    for seed in range(5):
        X, A = make_gaussian_network(100, 600, degree=5, random_state=seed)
        network = OCSENetwork(test="analytic")
        search = NetworkCV(network, {"theta": thetas}, cv=3, rule="best").fit(X)
        f1 = [link_f1(A, network.set_params(theta=t).fit(X).adjacency_) for t in thetas]
        losses.append(max(f1) - f1[search.best_index_])
    header("F1 lost to the best θ, mean", "worst")
    row(f"{np.mean(losses):.4f}", f"{np.max(losses):.4f}")


if __name__ == "__main__":
    recovery()
    family_errors()
    chosen_theta()
