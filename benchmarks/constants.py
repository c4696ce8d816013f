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
from .structural import arrows, by_lag, f1, with_noise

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


def lag_0_f1(seed, shape=(20, 500), sensor_noise=0.0, **settings):
    X, A = datasets.make_structural_network(*shape, random_state=seed)
    X += sensor_noise * X.std(axis=0) * np.random.default_rng(seed).normal(size=X.shape)
    return f1(A, by_lag(StructuralNetwork(max_lag=2, **STRICT | settings).fit(X)))[1]


def false_lag_0(seed, shape=(30, 500), degree=3):
    X, _ = _simulations.erdos_renyi(*shape, degree, seed)
    network = StructuralNetwork(test="analytic").fit(X)
    return np.sum(network.links_["lag"] == 0) / (shape[0] * (shape[0] - 1) / 2)


def same_step_pairs(seed, memory=0.0, own_noise=2.0):
    """Ten pairs that no data can orient, each with a link at lag 0."""
    X = np.random.default_rng(seed).normal(size=(500, 20))
    X[1:, ::2] += memory * np.roll(X[:-1, ::2], 1, axis=1)
    X[:, 1::2] = X[:, ::2] + own_noise * X[:, 1::2]
    links = StructuralNetwork(test="analytic", theta=0.95).fit(X).links_
    return links["oriented"][links["lag"] == 0].mean()


def weak_colliders(seed):
    """Each third node follows the two before it, weakly, in a long recording."""
    X = np.random.default_rng(seed).normal(size=(20_000, 9))
    X[:, 2::3] += 0.08 * X[:, ::3] + 0.8 * X[:, 1::3]
    found = StructuralNetwork(**STRICT).fit(X)
    return (found.adjacency_ & found.oriented_)[[2, 5, 8], [1, 4, 7]].mean()


def cancelling_child(seed):
    """0 drives 1 and both drive 2, so that 0 and 1 look unlinked given 2."""
    X = np.random.default_rng(seed).normal(size=(1000, 3))
    for before, now in pairwise(X):
        now += 0.6 * before
        now[1] += 0.64 * now[0]
        now[2] += 0.8 * (now[0] + now[1])
    return StructuralNetwork(**STRICT).fit(X).adjacency_[[1, 2, 2], [0, 0, 1]].mean()


def wrong_arrows(seed, kind, has_memory):
    X, true = with_noise(kind, seed, has_memory, shape=(3000, 8))
    links = by_lag(StructuralNetwork(max_lag=2, robust=True, **STRICT).fit(X))[0]
    return arrows(true, links)[1] / true.sum()


def right_arrows(seed):
    X, true = with_noise("exponential", seed, has_memory=False, shape=(3000, 8))
    links = by_lag(StructuralNetwork(robust=True, **STRICT).fit(X))[0]
    return arrows(true, links)[0] / true.sum()


def reversed_chain(seed, child):
    """Each node's noise depends on its parent. Count the arrows that point back."""
    rng, columns = np.random.default_rng(seed), [np.full(5000, 4.0)]
    for _ in range(4):
        columns.append(child(rng, columns[-1]))
    links = by_lag(
        StructuralNetwork(robust=True, **STRICT).fit(np.transpose(columns[1:]))
    )[0]
    return np.mean(links.diagonal(1) == 1)


def noisy_lags(seed):
    rng = np.random.default_rng(seed)
    X = _simulations.sensor_noise(rng, _simulations.wiring(rng, 10), 30_000)
    return OCSENetwork(max_lag="auto", **STRICT).fit(X).lags_[-1]


def slow_and_noisy_lags(seed):
    X = noisy_autoregression(np.random.default_rng(seed), 600, 40)
    return OCSENetwork(max_lag="auto", **STRICT).fit(X).lags_[-1]


MEASURES = {
    "reversed links between counts": partial(
        reversed_chain, child=lambda rng, x: rng.poisson(0.1 + 0.4 * x)
    ),
    "reversed links under noise that scales": partial(
        reversed_chain, child=lambda rng, x: (0.5 + x) * rng.gamma(2, 0.5, len(x))
    ),
    "links oriented by exponential noise": right_arrows,
    "F1 under sensor noise, with links of all sizes": lambda seed: cut_f1(
        seed, _simulations.sensor_noise, size=0.4, weights=(0.1, 0.9)
    )[1],
    "lags chosen under sensor noise, for a true 1": noisy_lags,
    "lags chosen among 40 slow, noisy series": slow_and_noisy_lags,
    "wrong arrows under shared events": partial(
        wrong_arrows, kind="shared events", has_memory=True
    ),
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
    "F1 at lag 0 under sensor noise": partial(
        lag_0_f1, shape=(15, 3000), sensor_noise=0.5
    ),
    "false links at lag 0": false_lag_0,
    "false links at lag 0, degree 10": partial(false_lag_0, shape=(50, 200), degree=10),
    "links oriented by a weak collider": weak_colliders,
    "links found beside a cancelling child": cancelling_child,
    "directions claimed without evidence": same_step_pairs,
    "directions claimed between near copies": partial(
        same_step_pairs, memory=0.8, own_noise=1e-6
    ),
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
    ("structural._job._ORDER_SHARE", 1.0, "false links at lag 0"),
    ("structural._job._TRACE", 0.0, "F1 at lag 0 under sensor noise"),
    ("structural._job._MOST_PER_LOG", np.inf, "links oriented by a weak collider"),
    ("structural._job._MOST_CORRELATED", 0, "links found beside a cancelling child"),
    ("structural._stand_ins._CLEAR_SHARE", 0.0, "F1 at lag 0 on 100 rows"),
    ("structural._stand_ins._NOTHING_MORE", 0.0, "false links at lag 0, degree 10"),
    ("structural._orientation._MARGIN", 0.0, "directions claimed without evidence"),
    (
        "structural._orientation._INSTRUMENT_LEVEL",
        np.inf,
        "directions claimed without evidence",
    ),
    (
        "structural._orientation._DETERMINED",
        np.inf,
        "directions claimed between near copies",
    ),
    ("structural._non_gaussian._CLEARLY", 0.0, "directions claimed without evidence"),
    ("structural._ordering._SHAPE_THRESHOLDS", 1e9, "wrong arrows under shared events"),
    ("structural._ordering._MOST_TIED", 1.0, "reversed links between counts"),
    (
        "structural._non_gaussian._DEPENDENT",
        np.inf,
        "reversed links under noise that scales",
    ),
    (
        "structural._non_gaussian._LESS_DEPENDENT",
        0.0,
        "links oriented by exponential noise",
    ),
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
MORE_SEEDS = (
    "directions claimed without evidence",
    "links oriented by exponential noise",
    "wrong arrows under shared events",
)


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
