"""The nearest-neighbour path beside its peers: one thread each, same k and r."""

import numpy as np
from _common import duration, header, one_test, pcmci, row, timed
from ennemi import estimate_mi
from tigramite.independence_tests.cmiknn import CMIknn

from ocse_sklearn import KNeighborsCMI, OCSENetwork
from ocse_sklearn.datasets import make_nonlinear_network
from ocse_sklearn.metrics import link_f1


def one_link(n_samples):
    """Columns y, x, z1, z2: x drives y, so that no test can stop early."""
    X = np.random.default_rng(0).normal(size=(n_samples + 1, 4))
    X[:, 1] += 0.5 * X[:, 2]
    X[1:, 0] += X[:-1, 1] + 0.5 * X[:-1, 2:].sum(axis=1)
    return X


def our_test(X, k=5):
    """One whole test of x given three conditions, with its 100 surrogates."""
    x, y, z = X[:-1, 1], X[1:, 0], X[:-1, [0, 2, 3]]
    outcome = one_test(KNeighborsCMI(k), "local", 100, 0, x, y, z)
    assert outcome.unbeaten.all()
    return outcome.values[0]


def tigramite_test(X):
    test = CMIknn(knn=5, sig_samples=100, workers=1, seed=0)
    return test.run_test_raw(X[:-1, [1]], X[1:, [0]], X[:-1, [0, 2, 3]])


def ennemi_estimates(X):
    shuffled = np.random.default_rng(0).permuted(np.tile(X[:-1, [1]], 100), axis=0)
    return estimate_mi(X[1:, 0], shuffled, k=5, cond=X[:-1, [0, 2, 3]], max_threads=1)


def report(work, peer, theirs, ours, note=""):
    row(work, peer, duration(theirs), duration(ours), f"{theirs / ours:.3g}×", note)


def single_test():
    X = one_link(1000)
    our_test(X), tigramite_test(X[:100])  # Neither side is timed while it compiles.
    ours, _ = timed(lambda: our_test(X), repeats=9)
    for peer, run in [
        ("tigramite CMIknn", tigramite_test),
        ("ennemi", ennemi_estimates),
    ]:
        theirs, _ = timed(lambda run=run: run(X))
        report("one test, T=1000, 3 conditions, k=5, r=100", peer, theirs, ours)


def network(n_nodes, n_samples):
    X, A = make_nonlinear_network(n_nodes, n_samples, random_state=0)
    # tigramite's search for a block length fails on NumPy 2.4; setting one skips it.
    test = CMIknn(knn=10, sig_samples=100, sig_blocklength=1, workers=1, seed=0)
    theirs, (links, _) = timed(lambda: pcmci([X], test, max_lag=1, level=0.01))
    estimator = OCSENetwork(KNeighborsCMI(10), random_state=0)
    ours, _ = timed(lambda: estimator.fit(X), repeats=5)
    f1 = f"{link_f1(A, links):.2f} / {link_f1(A, estimator.adjacency_):.2f}"
    report(
        f"{n_nodes} nodes, T={n_samples}, k=10, r=100",
        "PCMCI with CMIknn",
        theirs,
        ours,
        f1,
    )


if __name__ == "__main__":
    header("Work", "Peer", "Peer's time", "Ours", "Ratio", "F1, peer / ours")
    single_test()
    network(4, 400)
    network(6, 500)
