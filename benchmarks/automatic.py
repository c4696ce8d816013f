"""The automatic cut, the automatic lag and the model checks, on simulations."""

import argparse
import warnings
from collections import Counter
from functools import partial
from unittest import mock

import _inexact
import numpy as np
from _common import duration, header, in_turns, row
from joblib import Parallel, delayed
from scipy.signal import lfilter

from ocse_sklearn import OCSENetwork, datasets
from ocse_sklearn.metrics import link_f1
from ocse_sklearn.networks import _fit

STRICT = {"test": "analytic", "theta": 0.999, "robust": True}


def over_seeds(work, n_seeds):
    return Parallel(-1)(delayed(work)(seed) for seed in range(n_seeds))


def cut_f1(seed, record, shape=(20, 10_000), weights=(0.2, 0.5), **size):
    """Return the F1 between nodes without the cut, and with it."""
    rng = np.random.default_rng(seed)
    A = _inexact.wiring(rng, shape[0], weights)
    X = record(rng, A, shape[1], **size)
    with warnings.catch_warnings(action="ignore"):
        networks = [OCSENetwork(min_cmi=cut, **STRICT).fit(X) for cut in (0, "auto")]
    return [link_f1(A, network, self_links=False) for network in networks]


def haze():
    header("Recording", "F1 without a cut", '`min_cmi="auto"`', "Its worst seed")
    for label, record, settings in [
        ("two hidden drivers", _inexact.hidden_drivers, {}),
        ("sensor noise", _inexact.sensor_noise, {}),
        ("leaking sensors", _inexact.leaking_sensors, {}),
        ("slow sampling", _inexact.slow_sampling, {}),
        ("sensors that leak more, 0.35", _inexact.leaking_sensors, {"size": 0.35}),
        (
            "spikes at a drifting rate, T=100,000",
            _inexact.spikes,
            {"shape": (20, 100_000)},
        ),
        ("exact, weights from 0.04 to 0.5", _inexact.exact, {"weights": (0.04, 0.5)}),
    ]:
        plain, cut = np.transpose(
            over_seeds(partial(cut_f1, record=record, **settings), 10)
        )
        row(label, *(f"{f1:.3f}" for f1 in (plain.mean(), cut.mean(), cut.min())))


def paper(n_nodes, n_samples, degree, seed):
    shape = n_nodes, n_samples
    return datasets.make_gaussian_network(*shape, degree=degree, random_state=seed)[0]


def chain(seed):
    return datasets.make_chain(3, 100, random_state=seed)[0]


def with_delay(n_nodes, n_samples, delay, seed):
    """A network of one lag, and one link of weight 0.3 at a longer one."""
    rng = np.random.default_rng(seed)
    A, X = _inexact.wiring(rng, n_nodes), rng.normal(size=(n_samples, n_nodes))
    A[0, 1:] = 0.0
    A *= min(1, 0.9 / np.abs(np.linalg.eigvals(A)).max())
    for t in range(delay, n_samples):
        X[t] += A @ X[t - 1]
        X[t, 1] += 0.3 * X[t - delay, 0]
    return X


def chosen_lag(make, seed):
    with warnings.catch_warnings(action="ignore"):
        return int(OCSENetwork(max_lag="auto", **STRICT).fit(make(seed)).lags_[-1])


def lags():
    header("Network", "True order", "Chosen, of 40 seeds")
    for label, order, make in [
        ("the paper's, n=10, T=500, degree 2", 1, partial(paper, 10, 500, 2)),
        ("the paper's, n=50, T=200, degree 10", 1, partial(paper, 50, 200, 10)),
        ("the paper's, n=100, T=100, degree 10", 1, partial(paper, 100, 100, 10)),
        ("a lone delay, n=10, T=500", 3, partial(with_delay, 10, 500, 3)),
        ("a lone delay, n=10, T=1000", 11, partial(with_delay, 10, 1000, 11)),
        ("a lone delay, n=30, T=1000", 27, partial(with_delay, 30, 1000, 27)),
    ]:
        counts = Counter(over_seeds(partial(chosen_lag, make), 40)).most_common()
        row(label, order, ", ".join(f"{lag} in {n}" for lag, n in counts))


def with_noise(draw, seed):
    rng = np.random.default_rng(seed)
    return _inexact.run(_inexact.wiring(rng, 10), draw(rng, (1000, 10)))


def volatile(rng, shape):
    sizes = lfilter([0.1], [1, -0.97], rng.normal(size=(shape[0], 1)), axis=0)
    return rng.normal(size=shape) * np.exp(sizes)


def bent(curve, seed):
    X = np.random.default_rng(seed).normal(size=(1000, 10))
    X[1:, 2] += 0.3 * curve(X[:-1, 0], X[:-1, 1])
    return X


def mostly_same_step(seed):
    return datasets.make_structural_network(same_step_share=1.0, random_state=seed)[0]


def hazy(seed):
    rng = np.random.default_rng(seed)
    return _inexact.sensor_noise(rng, _inexact.wiring(rng, 20), 10_000)


def warns(make, text, seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        OCSENetwork(random_state=seed).fit(make(seed))
    return any(text in str(warning.message) for warning in caught)


def checks():
    header("Data", "Warning", "Fits that raise it")
    for label, make, text, n_seeds in [
        ("a chain, n=3, T=100", chain, "", 300),
        ("the paper's, n=10, T=500, degree 3", partial(paper, 10, 500, 3), "", 300),
        ("the paper's, n=50, T=200, degree 10", partial(paper, 50, 200, 10), "", 300),
        (
            "exact, Student's t noise with 5 dof",
            partial(with_noise, lambda r, s: r.standard_t(5, s)),
            "",
            300,
        ),
        (
            "exact, exponential noise",
            partial(with_noise, lambda r, s: r.exponential(size=s) - 1),
            "",
            300,
        ),
        ("exact, shared volatility", partial(with_noise, volatile), "", 300),
        ("a lone delay of 11", partial(with_delay, 10, 1000, 11), "max_lag", 40),
        ("one square", partial(bent, lambda a, b: a * a), "SplineCMI()", 40),
        ("one product", partial(bent, np.multiply), "interactions=True", 40),
        ("all links inside a step", mostly_same_step, "StructuralNetwork", 40),
        ("sensor noise, T=10,000", hazy, "min_cmi", 40),
    ]:
        n_warned = sum(over_seeds(partial(warns, make, text), n_seeds))
        row(label, f"`{text}`" if text else "any", f"{n_warned} of {n_seeds}")


class NoChecks:
    cut = 0.0

    def __init__(self, *search):
        pass

    def warnings(self, settings):
        return []


def cost():
    def fit(Checks, X, test):
        with mock.patch.object(_fit, "ModelChecks", Checks):
            OCSENetwork(test=test, random_state=0).fit(X)

    header("Network", "Default test", "Checks add", "Analytic test", "Checks add")
    for size in [
        (10, 500, 2),
        (50, 200, 10),
        (50, 1000, 4),
        (20, 10_000, 2),
        (300, 500, 10),
    ]:
        X, cells = paper(*size, seed=0), []
        for test in ("auto", "analytic"):
            works = [partial(fit, C, X, test) for C in (NoChecks, _fit.ModelChecks)]
            (bare, checked), _ = in_turns(works)
            cells += [duration(bare), f"{checked / bare - 1:.0%}"]
        row("n={}, T={}, degree {}".format(*size), *cells)


if __name__ == "__main__":
    parts = {"haze": haze, "lags": lags, "checks": checks, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
