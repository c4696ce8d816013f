"""How often `inspection`'s intervals cover the truth, and how well it forecasts."""

from functools import partial

import numpy as np
from statsmodels.tsa.api import VAR

from ocse_sklearn import OCSENetwork, inspection

from ._cells import decimals
from ._nulls import garch, shared_volatility
from ._running import in_parallel, over_seeds
from ._simulations import run, wiring

STEPS, N_SEEDS = 5, 100


def _plain(rng, *shape):
    return rng.normal(size=shape)


NOISES = {"plain": _plain, "GARCH": garch, "shared volatility": shared_volatility}


def _simulate(n_nodes, n_samples, seed, noise=_plain):
    """Two parents per node, of which some are too weak to be found."""
    rng = np.random.default_rng(seed)
    A = wiring(rng, n_nodes, weights=(0.0, 0.5))
    return run(A, noise(rng, n_samples + 100, n_nodes))[100:], A


def _fit(X):
    return OCSENetwork(random_state=0).fit(X)


def _powers(A):
    return np.array([np.linalg.matrix_power(A, step) for step in range(STEPS + 1)])


def _covers(band, truth):
    return (band.low <= truth) & (truth <= band.high)


def _hits(n_nodes, n_samples, noise, seed):
    X, A = _simulate(n_nodes, 2 * n_samples, seed, noise)
    train, test = np.split(X, 2)
    network, source, hits = _fit(train), seed % n_nodes, []
    for rows in (train, test):
        found = inspection.effects(network, rows).view(np.recarray)
        targets, sources = (
            [int(name[1:]) for name in end] for end in (found.target, found.source)
        )
        hits.append(_covers(found, A[targets, sources]))
    hits.append(_covers(inspection.forecast(network, train, STEPS), test[:STEPS]))
    truth = _powers(A)[..., source]
    response = inspection.impulse_response(network, train, source, STEPS)
    return *hits, _covers(response, truth)[1:][truth[1:] != 0]


def coverage():
    yield "n", "T", "Noise", "Effects", "Effects on new rows", "Forecasts", "Responses"
    cases = [(8, 1000, name) for name in NOISES] + [(n, 200, "plain") for n in (8, 50)]
    for *shape, name in cases:
        runs = in_parallel(partial(_hits, *shape, NOISES[name]), range(N_SEEDS))
        pooled = (np.concatenate(hits, axis=None) for hits in zip(*runs, strict=True))
        yield *shape, name, *decimals(hits.mean() for hits in pooled)


def _ordered_hits(n_nodes, n_samples, max_lag, seed):
    impact = np.linalg.cholesky(0.5 + 0.5 * np.eye(n_nodes))
    X, A = _simulate(
        n_nodes, n_samples + STEPS, seed, lambda *given: _plain(*given) @ impact.T
    )
    train, source, hits = X[:n_samples], seed % (n_nodes - 1), []
    network = OCSENetwork(max_lag=max_lag, random_state=0).fit(train)
    truth = _powers(A) @ impact[:, source] / impact[source, source]
    for full in (False, True):
        ahead = inspection.forecast(network, train, STEPS, full=full)
        hits.append(_covers(ahead, X[n_samples:]).mean())
        response = inspection.impulse_response(
            network, train, source, STEPS, order=range(n_nodes), full=full
        )
        hits.append(_covers(response, truth).ravel()[source + 1 :].mean())
    return hits


def short_series():
    kinds = "Forecasts", "Ordered responses"
    yield "n", "T", "Lags", *kinds, *(f"{kind}, `full=True`" for kind in kinds)
    for case in [(3, 100, 1), (3, 100, 4), (8, 100, 4), (8, 500, 2)]:
        hits = over_seeds(partial(_ordered_hits, *case), 2 * N_SEEDS)
        yield *case, *decimals(hits.mean(axis=0))


def _squared_errors(n_nodes, n_samples, seed):
    """The expected square: the miss of the true mean, plus the noise to come."""
    X, A = _simulate(n_nodes, n_samples + 100, seed)
    network, var = _fit(X[:n_samples]), VAR(X[:n_samples]).fit(1)
    ahead, misses = _powers(A), []
    for last in X[n_samples::20, None]:
        ours = inspection.forecast(network, last, STEPS, n_paths=2).mean
        best = ahead[1:] @ last[0]
        misses.append((np.array([ours, var.forecast(last, STEPS), best]) - best) ** 2)
    to_come = np.square(ahead[:-1]).sum(axis=2).mean(axis=1).cumsum()
    return np.mean(misses, axis=(0, 3)) + to_come


def forecasts():
    yield "n", "T", "Steps ahead", "Ours", "Full VAR", "The true model"
    for shape in [(8, 1000), (50, 200)]:
        errors = over_seeds(partial(_squared_errors, *shape), N_SEEDS).mean(axis=0)
        for step in (1, STEPS):
            yield *shape, step, *decimals(errors[:, step - 1], 3)


def _finds_origin(size, seed):
    """Push one node's noise for ten steps, and look for it over twenty."""
    origin = seed % 20

    def noise(rng, *shape):
        shocks = _plain(rng, *shape)
        shocks[-20:-10, origin] += size
        return shocks

    X, _ = _simulate(20, 1020, seed, noise)
    train, test = X[:1000], X[999:]
    news = inspection.residuals(_fit(train), test)[1:]
    scores = (test[1:] - train.mean(axis=0)) / train.std(axis=0)
    return [abs(s.mean(axis=0)).argmax() == origin for s in (news, scores)]


def faults():
    yield "Size of the fault", "Found by `residuals`", "Found by z-scores"
    for size in (1.5, 3):
        hits = over_seeds(partial(_finds_origin, size), 2 * N_SEEDS)
        yield size, *decimals(hits.mean(axis=0))
