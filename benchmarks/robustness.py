"""How many true and false links survive the reversal of time."""

from functools import partial

import numpy as np

from ocse_sklearn import OCSENetwork, inspection

from ._public import LAGS, DataSet
from ._running import in_parallel, over_seeds
from ._simulations import run, wiring

N_NODES, N_SAMPLES, N_SEEDS = 8, 5000, 20


def _mixed(rng, X):
    return X[:N_SAMPLES] @ (np.eye(N_NODES) + 0.15 * rng.normal(size=(N_NODES,) * 2))


FAULTS = {
    "mixing of unlinked nodes": _mixed,
    "mixing": _mixed,
    "sensor noise": lambda rng, X: (X + 0.6 * rng.normal(size=X.shape))[:N_SAMPLES],
    "every second row": lambda rng, X: X[::2],
}


def _counts(network, X, truth, scored, trials=None):
    """Count the true links that are in no feedback loop, the false, and survivors."""
    found = inspection.robustness(network, X, trials=trials)
    place = list(network.node_names_).index
    pairs = tuple([place(name) for name in found[end]] for end in ("target", "source"))
    kinds = (truth & ~truth.T & scored)[pairs], (~truth & scored)[pairs]
    return [[(kind & found["survives_reversal"]).sum(), kind.sum()] for kind in kinds]


def _simulated(fault, seed):
    rng = np.random.default_rng(seed)
    A = wiring(rng, N_NODES)
    A = np.diag(rng.uniform(0, 0.9, N_NODES)) if "unlinked" in fault else A
    X = run(A, rng.normal(size=(2 * N_SAMPLES, N_NODES)))
    X = FAULTS[fault](rng, X / X.std(axis=0))
    network = OCSENetwork(max_lag=2, test="analytic", theta=0.999).fit(X)
    return _counts(network, X, A != 0, np.ones(A.shape, dtype=bool))


def _cells(counts):
    return [f"{kept} of {n} ({kept / n:.0%})" if n else "–" for kept, n in counts]


def simulations():
    yield "Fault", "True links that survive", "False links that survive"
    each = [over_seeds(partial(_simulated, f), N_SEEDS).sum(axis=0) for f in FAULTS]
    for fault, counts in zip([*FAULTS, "all"], [*each, sum(each)], strict=True):
        yield fault, *_cells(counts)


def _public(name):
    data = DataSet(name)
    return _counts(data.fit_fixed(), data.X, data.truth, data.scored, data.trials)


def public_data():
    yield "Data", "True links that survive", "False links that survive"
    for name, counts in zip(LAGS, in_parallel(_public, LAGS), strict=True):
        yield name, *_cells(counts)
