"""Large networks, long series and two workers. Each row has a fresh process."""

import re
from functools import partial
from pathlib import Path

from joblib.externals.loky import get_reusable_executor

from ocse_sklearn import KNeighborsCMI, OCSENetwork
from ocse_sklearn.datasets import make_gaussian_network, make_nonlinear_network
from ocse_sklearn.metrics import link_f1

from ._cells import duration, ratio, rounded
from ._running import in_turns, isolated, timed
from ._settings import ROBUST


def _peak_bytes():
    # getrusage would give the parent's peak where that is higher, even after a spawn.
    status = Path("/proc/self/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024


def _one_size(n_nodes, n_samples):
    X, A = make_gaussian_network(n_nodes, n_samples, degree=10, random_state=0)
    A = A != 0
    network = OCSENetwork(theta=1 - 0.1 / n_nodes, **ROBUST)
    seconds, _ = timed(lambda: network.fit(X))
    peak = _peak_bytes()
    return duration(seconds), f"{rounded(peak / 1e9)} GB", f"{link_f1(A, network):.2f}"


def sizes():
    yield "n", "T", "Time", "Peak memory", "F1"
    for shape in [(100, 500), (1000, 500), (10_000, 500), (50, 10**5), (50, 10**6)]:
        yield *(f"{size:,}" for size in shape), *isolated(_one_size, *shape)


def _two_workers(X, settings):
    def fit(n_jobs):
        OCSENetwork(n_jobs=n_jobs, random_state=0, **settings).fit(X)
        get_reusable_executor().shutdown()  # Every turn pays for its own workers.

    OCSENetwork(**settings).fit(X[:100, :5])  # Compilation is not timed.
    seconds, _ = in_turns([partial(fit, 1), partial(fit, 2)], seconds=24)
    return *map(duration, seconds), ratio(*seconds)


def cores():
    yield "Fit", "n", "T", "One core", "Two cores", "Ratio"
    for label, make, shape, settings in [
        ("1,000 shuffles", make_gaussian_network, (60, 2000), {"n_permutations": 1000}),
        (
            "analytic test",
            make_gaussian_network,
            (4000, 500),
            {"test": "analytic", "theta": 0.99999},
        ),
        ("neighbours", make_nonlinear_network, (10, 700), {"cmi": KNeighborsCMI()}),
    ]:
        X, _ = make(*shape, random_state=0)
        cells = isolated(_two_workers, X, settings)
        yield label, *(f"{size:,}" for size in shape), *cells
