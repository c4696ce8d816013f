"""What each constant that decides a link is for: simulations with it, and without."""

from functools import cache, partial
from itertools import pairwise
from unittest import mock

import numpy as np

from ocse_sklearn import (
    DiscreteCMI,
    KNeighborsCMI,
    OCSENetwork,
    SplineCMI,
    StructuralNetwork,
    TransferEntropyNetwork,
    datasets,
)
from ocse_sklearn.cmi.spline import _nested
from ocse_sklearn.metrics import link_f1

from . import _simulations
from ._nulls import NULLS, noisy_autoregression
from ._running import over_seeds
from ._settings import STRICT
from ._single_test import pvalue
from .accuracy import weak_curve_pvalue
from .automatic import cut_f1
from .false_links import between
from .structural import by_lag, f1, hard_case_arrows

MAX = {"test": "analytic", "theta": 0.95, "correction": "max"}
ROBUST = {"test": "analytic", "robust": True}


def paper_f1(seed, shape=(50, 200), Network=OCSENetwork, **settings):
    X, A = _simulations.erdos_renyi(*shape, 10, seed)
    return link_f1(A, Network(**settings).fit(X))


def wide_noise(seed):
    X = np.random.default_rng(seed).normal(size=(16, 100))
    return OCSENetwork(**MAX).fit(X).adjacency_.any(axis=1).mean()


def false_discoveries(seed):
    X, A = _simulations.erdos_renyi(200, 200, 10, seed)
    found = OCSENetwork(**MAX | {"correction": "fdr"}).fit(X).adjacency_
    return np.mean(A[found] == 0)


def slow_symbols(seed, strength=0.0):
    X = NULLS["band 8–12 Hz"](np.random.default_rng(seed), 1000, 6)
    X[1:, 1:] += strength * X[:-1, :1]
    found = TransferEntropyNetwork(DiscreteCMI(4), **ROBUST).fit(X).adjacency_
    return found[1:, 0].mean() if strength else between(found).sum() / 30


def held_out_gain(seed):
    """A curve of a heavy-tailed source, scored beyond its training range."""
    X = np.random.default_rng(seed).standard_t(2, size=(2300, 2))
    X[1:, 1] = np.tanh(X[:-1, 0]) + np.random.default_rng(seed).normal(0, 0.5, 2299)
    return OCSENetwork(SplineCMI(), targets=[1], **STRICT).fit(X[:300]).score(X[300:])


def weak_lines(seed):
    draws = range(20 * seed, 20 * seed + 20)
    # The null's table depends on the penalty, so none may outlive a change of it.
    _nested._log_excess.cache_clear()
    pvalues = [weak_curve_pvalue(SplineCMI(), "line", "analytic", s) for s in draws]
    _nested._log_excess.cache_clear()
    return np.mean(np.array(pvalues) <= 0.001)


def local_passes(case, seed):
    draws = range(20 * seed, 20 * seed + 20)
    return np.mean([pvalue(KNeighborsCMI(), "local", case, s) <= 0.05 for s in draws])


def lag_0_f1(seed, shape):
    X, A = datasets.make_structural_network(*shape, random_state=seed)
    return f1(A, by_lag(StructuralNetwork(max_lag=2, **STRICT).fit(X)))[1]


def false_lag_0(seed, shape, degree):
    X, _ = _simulations.erdos_renyi(*shape, degree, seed)
    network = StructuralNetwork(test="analytic").fit(X)
    return np.sum(network.links_["lag"] == 0) / (shape[0] * (shape[0] - 1) / 2)


def same_step_pairs(seed):
    """Ten pairs that no data can orient, each with a link at lag 0."""
    X = np.random.default_rng(seed).normal(size=(500, 20))
    X[:, 1::2] = X[:, ::2] + 2 * X[:, 1::2]
    links = StructuralNetwork(test="analytic", theta=0.95).fit(X).links_
    return links["oriented"][links["lag"] == 0].mean()


def cancelling_child(seed):
    """0 drives 1 and both drive 2, so that 0 and 1 look unlinked given 2."""
    X = np.random.default_rng(seed).normal(size=(1000, 3))
    for before, now in pairwise(X):
        now += 0.6 * before
        now[1] += 0.64 * now[0]
        now[2] += 0.8 * (now[0] + now[1])
    return StructuralNetwork(**STRICT).fit(X).adjacency_[[1, 2, 2], [0, 0, 1]].mean()


def glitched_arrows(seed):
    draws = range(10 * seed, 10 * seed + 10)
    return np.mean([hard_case_arrows("one glitch", draw)[1] for draw in draws])


def skewed_arrows(seed):
    draws = np.random.default_rng(seed).exponential(size=(10, 2000, 4)).cumsum(axis=2)
    return np.mean([StructuralNetwork(**STRICT).fit(X).oriented_.all() for X in draws])


def noisy_lags(seed):
    rng = np.random.default_rng(seed)
    X = _simulations.sensor_noise(rng, _simulations.wiring(rng, 10), 30_000)
    return OCSENetwork(max_lag="auto", **STRICT).fit(X).lags_[-1]


def slow_and_noisy_lags(seed):
    X = noisy_autoregression(np.random.default_rng(seed), 600, 40)
    return OCSENetwork(max_lag="auto", **STRICT).fit(X).lags_[-1]


MEASURES = {
    "links oriented by exponential noise": skewed_arrows,
    "wrong arrows beside one glitch": glitched_arrows,
    "F1 under sensor noise, with links of all sizes": lambda seed: cut_f1(
        seed, _simulations.sensor_noise, size=0.4, weights=(0.1, 0.9)
    )[1],
    "lags chosen under sensor noise, for a true 1": noisy_lags,
    "lags chosen among 40 slow, noisy series": slow_and_noisy_lags,
    'F1 under `"max"`': partial(paper_f1, **MAX),
    "nodes of wide noise with a parent, at 0.05": wide_noise,
    "false discoveries at a rate of 0.05": false_discoveries,
    "F1 on 100 rows": partial(paper_f1, shape=(50, 100), **ROBUST),
    "false links between slow symbols": slow_symbols,
    "links found between slow symbols": partial(slow_symbols, strength=0.5),
    "spline F1 on linear links": partial(paper_f1, cmi=SplineCMI(), test="analytic"),
    "score of a curve under heavy tails": held_out_gain,
    "false links under a steep driver": partial(local_passes, (300, 3, "steep")),
    "weak straight links found by splines": weak_lines,
    "weak links found by a local test": partial(
        local_passes, (300, 1, "linear", lambda x: 0.3 * x)
    ),
    "F1 at lag 0 on 100 rows": partial(lag_0_f1, shape=(20, 100)),
    "false links at lag 0, degree 10": partial(false_lag_0, shape=(50, 200), degree=10),
    "links found beside a cancelling child": cancelling_child,
    "directions claimed without evidence": same_step_pairs,
}
# The constant, the value that takes it away, and what shows the difference.
CONSTANTS = [
    ("_search.rules._ROWS_PER_NAT", 0.0, "false discoveries at a rate of 0.05"),
    ("_search.rules._ROWS_PER_NAT", 0.0, "nodes of wide noise with a parent, at 0.05"),
    ("_search.rules._ROWS_PER_NAT", 0.0, 'F1 under `"max"`'),
    ("_search.rules._ROWS_PER_NAT", 1.0, 'F1 under `"max"`'),
    ("_search.robust._WHITE_MARGIN", 0.0, "F1 on 100 rows"),
    ("_search.robust._SLOW_CONTRASTS", 0, "false links between slow symbols"),
    ("_search.robust._SLOW_CONTRASTS", np.inf, "links found between slow symbols"),
    ("cmi.spline._basis._ROWS_PER_CURVE", 0, "spline F1 on linear links"),
    ("cmi.spline._nested._PENALTY_ROOTS", 0.0, "weak straight links found by splines"),
    ("cmi.spline._basis._TAIL", 0.0, "score of a curve under heavy tails"),
    ("cmi._cells._SHARE_MOVED", 1.0, "false links under a steep driver"),
    ("cmi._cells._CELL_SIZE", 2, "weak links found by a local test"),
    ("structural._job._MOST_CORRELATED", 0, "links found beside a cancelling child"),
    ("structural._stand_ins._CLEAR_SHARE", 0.0, "F1 at lag 0 on 100 rows"),
    ("structural._stand_ins._NOTHING_MORE", 0.0, "false links at lag 0, degree 10"),
    ("structural._orientation._MARGIN", 0.0, "directions claimed without evidence"),
    ("structural._orientation._CLEARLY", 0.0, "directions claimed without evidence"),
    ("_fit.noise._FEW_ROWS", 0, "wrong arrows beside one glitch"),
    ("_fit.noise._SLIGHT", 0.0, "links oriented by exponential noise"),
    ("_fit.haze._SLACK", 1.0, "F1 under sensor noise, with links of all sizes"),
    ("_fit.haze._SLACK", np.inf, "F1 under sensor noise, with links of all sizes"),
    (
        "_fit.lag_order._LEAST_OWN_SHARE",
        0.01,
        "lags chosen among 40 slow, noisy series",
    ),
    (
        "_fit.lag_order.LEAST_SHARE",
        0.0,
        "lags chosen under sensor noise, for a true 1",
    ),
]


# Their effects are too small to show in the usual 20 seeds.
MORE_SEEDS = ("directions claimed without evidence",)


def _changed(measure, constant, value, seed):
    with mock.patch(f"ocse_sklearn.{constant}", value):
        return MEASURES[measure](seed)


@cache
def _draws(measure, *change):
    work = partial(_changed, measure, *change) if change else MEASURES[measure]
    return over_seeds(work, 60 if measure in MORE_SEEDS else 20)


def ablations():
    yield "Constant", "Changed to", "Measure", "Unchanged", "Changed", "Error"
    for constant, value, measure in CONSTANTS:
        kept, changed = _draws(measure), _draws(measure, constant, value)
        error = np.std(kept - changed, ddof=1) / len(kept) ** 0.5
        figures = (f"{x:.3f}" for x in (kept.mean(), changed.mean(), error))
        name = constant.rpartition(".")[2]
        yield f"`{name}`", f"{value:g}".replace("inf", "∞"), measure, *figures
