"""The automatic cut, the automatic lag and the model checks, on simulations."""

from collections import Counter
from functools import partial

import numpy as np

from ocse_sklearn import OCSENetwork, datasets
from ocse_sklearn.metrics import link_f1

from . import _simulations
from ._cells import decimals
from ._nulls import shared_volatility
from ._running import over_seeds, with_warnings
from ._settings import STRICT

ROBUST = STRICT | {"robust": True}
HUB = {"weights": (0.1, 0.2), "hub": 0.8}


def cut_f1(seed, record, n_samples=10_000, weights=(0.2, 0.5), hub=0, **size):
    """Return the F1 between nodes without the cut, and with it."""
    rng = np.random.default_rng(seed)
    A = _simulations.wiring(rng, 20, weights)
    if hub:
        A[1:8, 0], A[0, 1:] = hub, 0
    X = record(rng, A, n_samples, **size)
    networks = (OCSENetwork(min_cmi=cut, **ROBUST).fit(X) for cut in (0, "auto"))
    return [link_f1(A, network, self_links=False) for network in networks]


def cut():
    yield "Recording", "F1 without a cut", '`min_cmi="auto"`', "Its worst seed"
    for label, record, settings in [
        ("two hidden drivers", _simulations.hidden_drivers, {}),
        ("sensor noise", _simulations.sensor_noise, {}),
        ("leaking sensors", _simulations.leaking_sensors, {}),
        ("sensors that leak more, 0.35", _simulations.leaking_sensors, {"size": 0.35}),
        ("slow sampling", _simulations.slow_sampling, {}),
        (
            "spikes at a drifting rate, T=100,000",
            _simulations.spikes,
            {"n_samples": 10**5},
        ),
        (
            "no fault, weights from 0.04 to 0.5",
            _simulations.exact,
            {"weights": (0.04, 0.5)},
        ),
        ("no fault, a hub among weak links", _simulations.exact, HUB),
        ("the same in correlated noise", _simulations.correlated_noise, HUB),
    ]:
        without, with_it = over_seeds(partial(cut_f1, record=record, **settings), 10).T
        yield label, *decimals([without.mean(), with_it.mean(), with_it.min()])


def _clean(n_nodes, n_samples, degree, seed):
    return _simulations.erdos_renyi(n_nodes, n_samples, degree, seed)[0]


def _chain(seed):
    return datasets.make_chain(3, 100, random_state=seed)[0]


def _with_delay(n_nodes, n_samples, delay, seed):
    """A network of one lag, and one link of weight 0.3 at a longer one."""
    rng = np.random.default_rng(seed)
    A, X = _simulations.wiring(rng, n_nodes), rng.normal(size=(n_samples, n_nodes))
    A[0, 1:] = 0.0
    A *= min(1, 0.9 / np.abs(np.linalg.eigvals(A)).max())
    for t in range(delay, n_samples):
        X[t] += A @ X[t - 1]
        X[t, 1] += 0.3 * X[t - delay, 0]
    return X


def _chosen_lag(make, seed):
    return OCSENetwork(max_lag="auto", **ROBUST).fit(make(seed)).lags_[-1]


def lags():
    yield "Network", "Longest true lag", "Chosen, of 40 seeds"
    for label, order, make in [
        ("n=10, T=500, degree 2", 1, partial(_clean, 10, 500, 2)),
        ("n=50, T=200, degree 10", 1, partial(_clean, 50, 200, 10)),
        ("one delayed link, n=10, T=500", 3, partial(_with_delay, 10, 500, 3)),
        ("one delayed link, n=10, T=1000", 11, partial(_with_delay, 10, 1000, 11)),
        ("one delayed link, n=30, T=1000", 27, partial(_with_delay, 30, 1000, 27)),
    ]:
        counts = Counter(over_seeds(partial(_chosen_lag, make), 40)).most_common()
        yield label, order, ", ".join(f"lag {lag} in {n}" for lag, n in counts)


def _with_noise(draw, seed):
    rng = np.random.default_rng(seed)
    return _simulations.run(_simulations.wiring(rng, 10), draw(rng, 1000, 10))


def _heavy(rng, *shape):
    return rng.standard_t(5, shape)


def _skewed(rng, *shape):
    return rng.exponential(size=shape) - 1


def _bent(curve, seed):
    X = np.random.default_rng(seed).normal(size=(1000, 10))
    X[1:, 2] += 0.3 * curve(X[:-1, 0], X[:-1, 1])
    return X


def _same_step(seed):
    return datasets.make_structural_network(same_step_share=1.0, random_state=seed)[0]


def _hazy(seed):
    rng = np.random.default_rng(seed)
    return _simulations.sensor_noise(rng, _simulations.wiring(rng, 20), 10_000)


def _warns(make, text, seed):
    _, messages = with_warnings(OCSENetwork(random_state=seed).fit, make(seed))
    return any(text in message for message in messages)


def checks():
    yield "Data", "Warning that names", "Fits that raise it"
    for label, make, text in [
        ("clean, n=3, T=100", _chain, ""),
        ("clean, n=10, T=500", partial(_clean, 10, 500, 3), ""),
        ("clean, n=50, T=200", partial(_clean, 50, 200, 10), ""),
        ("heavy-tailed noise", partial(_with_noise, _heavy), ""),
        ("skewed noise", partial(_with_noise, _skewed), ""),
        ("shared volatility", partial(_with_noise, shared_volatility), ""),
        ("one link at lag 11", partial(_with_delay, 10, 1000, 11), "max_lag"),
        ("one square", partial(_bent, lambda a, b: a * a), "SplineCMI()"),
        ("one product", partial(_bent, np.multiply), "interactions=True"),
        ("all links inside a step", _same_step, "StructuralNetwork"),
        ("sensor noise, T=10,000", _hazy, "min_cmi"),
    ]:
        warned = over_seeds(partial(_warns, make, text), 40 if text else 200)
        named = f"`{text}`" if text else "anything"
        yield label, named, f"{warned.sum()} of {len(warned)}"
