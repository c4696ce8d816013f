"""StructuralNetwork on simulations, beside PCMCI+ and VARLiNGAM."""

from functools import partial

import numpy as np
from scipy.signal import lfilter

from ocse_sklearn import SplineCMI, StructuralNetwork
from ocse_sklearn.datasets import make_structural_network

from . import _peers
from ._cells import decimals, duration, ratio
from ._running import over_seeds, timed
from ._settings import STRICT
from ._stored import stored

SETTINGS = STRICT | {"max_lag": 2}


def by_lag(network):
    """Return [lag, target, source]; a link with no direction is a half each way."""
    links = np.zeros((1 + network.lags_[-1], *network.adjacency_.shape))
    for source, target, lag, oriented in network.links_[
        ["source", "target", "lag", "oriented"]
    ].tolist():
        ends = int(target[1:]), int(source[1:])
        links[lag, *ends] = 1.0 if oriented else 0.5
        links[lag, *ends[::-1]] += 0.5 * (not oriented)
    return links


def f1(A, links):
    """Return the F1 of lagged links and of those at lag 0, with lag and direction."""
    between = ~np.eye(A.shape[1], dtype=bool)
    true, links = (A != 0) & between, links * between
    return [
        2 * links[s][true[s]].sum() / (true[s].sum() + links[s].sum())
        for s in (slice(1, None), 0)
    ]


def _race(shape, seed):
    X, A = make_structural_network(*shape, random_state=seed)
    theirs, (links, _) = timed(partial(_peers.pcmci_plus, [X], max_lag=2))
    ours, network = timed(partial(StructuralNetwork(**SETTINGS).fit, X))
    return *f1(A, links), *f1(A, by_lag(network)), theirs, ours


def recovery():
    yield "n", "T", "Seeds", "F1 of PCMCI+", "Our F1", "Its time", "Our time", "Ratio"
    _race((4, 100), 0)  # Imports are not timed.
    for shape, n_seeds in [((10, 500), 10), ((20, 500), 6), ((40, 1000), 2)]:
        means = np.mean([_race(shape, seed) for seed in range(n_seeds)], axis=0)
        *scores, times = means.reshape(3, 2)
        cells = (" / ".join(decimals(pair)) for pair in scores)
        yield *shape, n_seeds, *cells, *map(duration, times), ratio(*times)


def _shared_events(rng, shape):
    """Rare shocks of one sign that reach every node: a hidden, skewed driver."""
    events = rng.exponential(size=(shape[0], 1)) * (rng.random((shape[0], 1)) < 0.05)
    return rng.normal(size=shape) + rng.uniform(0.6, 4.5, shape[1]) * events


NOISES = {
    "Gaussian": lambda rng, shape: rng.normal(size=shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape),
    "Laplace": lambda rng, shape: rng.laplace(size=shape),
    "uniform": lambda rng, shape: rng.uniform(size=shape),
    "shared volatility": lambda rng, shape: (
        rng.normal(size=shape)
        * np.exp(lfilter([0.2], [1, -0.95], rng.normal(size=(shape[0], 1)), axis=0))
    ),
    "shared events": _shared_events,
}


def with_noise(kind, seed, has_memory, shape=(1000, 8)):
    rng = np.random.default_rng(seed)
    A = make_structural_network(shape[1], 1, same_step_share=0.7, random_state=seed)[1]
    A[1:] *= has_memory
    mixing = np.linalg.inv(np.eye(shape[1]) - A[0])
    X = NOISES[kind](rng, shape)
    X = (X - X.mean(axis=0)) @ mixing.T
    for t in range(2, len(X)):
        X[t] += mixing @ (A[1] @ X[t - 1] + A[2] @ X[t - 2])
    return X, A[0] != 0


def arrows(true, links):
    """Count the true links at lag 0 that point rightly, wrongly, and neither way."""
    kinds = links == 1, links.T == 1, links == 0.5
    return np.array([np.sum(true & kind) for kind in kinds])


def _count_arrows(infer, case, seed):
    kind, _, memory = case.partition(", ")
    X, true = with_noise(kind, seed, bool(memory))
    return *arrows(true, infer(X)), true.sum()


def _as_shares(counts):
    *kinds, total = np.sum(counts, axis=0)
    return [count / total for count in kinds]


def varlingam_directions(case):
    def infer(X):
        return _peers.varlingam(X, 2)[0] != 0

    return _as_shares([_count_arrows(infer, case, seed) for seed in range(10)])[:2]


def directions():
    def infer(X):
        return by_lag(StructuralNetwork(robust=True, **SETTINGS).fit(X))[0]

    slow = "Gaussian", "exponential", "shared events"
    cases = [*NOISES, *(f"{kind}, with memory" for kind in slow)]
    theirs = stored("lingam", varlingam_directions, cases)
    yield "Noise", "Ours: right / wrong / unknown", "VARLiNGAM: right / wrong"
    for case in cases:
        ours = _as_shares(over_seeds(partial(_count_arrows, infer, case), 10))
        yield case, *(" / ".join(decimals(shares)) for shares in (ours, theirs[case]))


def _fully_linked(rng):
    weights = np.tril(rng.uniform(0.5, 1.5, (4, 4)), -1)
    return rng.uniform(-1, 1, (3000, 4)) @ np.linalg.inv(np.eye(4) - weights).T


def _pair(cause, effect):
    def make(rng):
        x = cause(rng.normal(size=1000))
        return np.column_stack([x, effect(x, rng)])

    return make


def _plus_noise(curve):
    return lambda x, rng: curve(x) + rng.normal(size=len(x))


def _with_spikes(x, rng):
    sizes = np.where(rng.random(len(x)) < 0.01, 10, 0.3)
    return x + sizes * rng.normal(size=len(x))


def _with_glitch(rng):
    X = _pair(np.copy, _plus_noise(lambda x: 0.8 * x))(rng)
    X[rng.integers(len(X)), rng.integers(2)] += rng.choice([8, 15, 30])
    return X


_TANH = _pair(np.copy, _plus_noise(lambda x: 2 * np.tanh(2 * x)))
# Each column drives all later ones.
HARD_CASES = {
    "four fully linked nodes, flat noise": (_fully_linked, None),
    "y = 2 tanh(2x) + noise": (_TANH, None),
    "the same, under splines": (_TANH, SplineCMI()),
    "y = x + 0.2 x³ + noise": (
        _pair(np.copy, _plus_noise(lambda x: x + 0.2 * x**3)),
        None,
    ),
    "1% spikes, under splines": (_pair(np.copy, _with_spikes), SplineCMI()),
    "one glitch": (_with_glitch, None),
    "a source with a self-link of 0.15": (
        _pair(partial(lfilter, [1], [1, -0.15]), _plus_noise(lambda x: 0.8 * x)),
        None,
    ),
}


def hard_case_arrows(case, seed):
    make, cmi = HARD_CASES[case]
    X = make(np.random.default_rng(seed))
    true = np.tri(X.shape[1], k=-1, dtype=bool)
    network = StructuralNetwork(cmi, robust=True, **STRICT).fit(X)
    return arrows(true, by_lag(network)[0]) / true.sum()


def hard_cases():
    yield "Data", "Right", "Wrong", "Unknown"
    for case in HARD_CASES:
        shares = over_seeds(partial(hard_case_arrows, case), 500).mean(axis=0)
        yield case, *decimals(shares, 3)
