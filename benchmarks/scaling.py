"""Large networks, long series and two workers. Each job runs in a fresh process."""

import argparse
import gc
import resource
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median
from timeit import repeat

import numpy as np
from _common import duration, header, row, timed
from joblib.externals.loky import get_reusable_executor

from ocse_sklearn import KNeighborsCMI, OCSENetwork
from ocse_sklearn.datasets import make_gaussian_network, make_nonlinear_network
from ocse_sklearn.metrics import link_f1


def isolated(work, *arguments):
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(work, *arguments).result()


def peak_allocation(work):
    tracemalloc.start()
    work()
    return tracemalloc.get_traced_memory()[1]


def large_network():
    X, A = make_gaussian_network(10_000, 500, degree=10, random_state=0)
    A = A != 0

    def products():
        return len([X[:-1].T @ X[:-1], X[1:].T @ X[:-1]])

    def fit():
        return OCSENetwork(test="analytic", theta=0.99999).fit(X).adjacency_

    # In turns, so that a machine whose speed drifts treats both alike.
    turns = [(timed(products)[0], *timed(fit)) for _ in range(3)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    floor, seconds = np.median([turn[:2] for turn in turns], axis=0)
    header("n=10,000, T=500", "Two cross-products", "Ratio", "Process peak", "F1")
    row(
        duration(seconds),
        duration(floor),
        f"{seconds / floor:.2f}×",
        f"{peak / 1e9:.2f} GB",
        f"{link_f1(A, turns[0][2]):.4f}",
    )


def one_size(n_nodes, n_samples, test):
    X, _ = make_gaussian_network(n_nodes, n_samples, degree=10, random_state=0)
    theta = 1 - 0.1 / n_nodes if test == "analytic" else 0.99
    # Five targets show how the permutation test grows; the others only repeat them.
    targets = None if test == "analytic" else range(5)
    network = OCSENetwork(test=test, theta=theta, targets=targets, random_state=0)
    seconds, _ = timed(lambda: network.fit(X))
    peak = peak_allocation(lambda: network.fit(X))
    sizes = (f"{size / 1e6:,.0f} MB" for size in (X.nbytes, peak))
    row(test, f"{n_nodes:,}", f"{n_samples:,}", duration(seconds), *sizes)


def growth():
    header("test", "n", "T", "Time", "X", "Peak beyond X")
    for n_samples in (10**4, 10**5, 10**6):
        isolated(one_size, 50, n_samples, "analytic")
    isolated(one_size, 50, 10**4, "permutation")
    for n_nodes in (100, 1000):
        isolated(one_size, n_nodes, 500, "analytic")


def two_workers(label, make, size, settings):
    X, _ = make(*size, random_state=0, **({"degree": 10} if "Gauss" in label else {}))
    OCSENetwork(random_state=0, **settings).fit(X[:100, :5])
    seconds = []
    for n_jobs in (1, 2, 2):
        network = OCSENetwork(n_jobs=n_jobs, random_state=0, **settings)
        # A tiny fit is too short to time once.
        repeats = 20 if X.size < 5000 else 1
        seconds.append(
            median(repeat(partial(network.fit, X), gc.enable, number=1, repeat=repeats))
        )
    get_reusable_executor().shutdown()
    ratios = (f"{seconds[0] / later:.2f}×" for later in seconds[1:])
    row(f"{label}, n={size[0]:,}, T={size[1]:,}", duration(seconds[0]), *ratios)


def workers():
    header("Fit", "n_jobs=1", "n_jobs=2, first fit", "n_jobs=2, later fits")
    gaussian, many = make_gaussian_network, {"n_permutations": 1000}
    for case in [
        ("Gaussian, r=1000", gaussian, (60, 2000), many),
        ("Gaussian, r=1000", gaussian, (200, 300), {"theta": 0.999, **many}),
        (
            "Gaussian, analytic",
            gaussian,
            (6000, 500),
            {"test": "analytic", "theta": 0.99999},
        ),
        ("neighbours", make_nonlinear_network, (10, 700), {"cmi": KNeighborsCMI()}),
        ("Gaussian, defaults", gaussian, (20, 200), {}),
    ]:
        isolated(two_workers, *case)


if __name__ == "__main__":
    parts = {
        "large": lambda: isolated(large_network),
        "growth": growth,
        "workers": workers,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()
