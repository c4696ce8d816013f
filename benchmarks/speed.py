"""Times beside peers, on the same data and on one thread."""

import os
from functools import partial

import numpy as np
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    GaussianCMI,
    GroupNetwork,
    KNeighborsCMI,
    NetworkCV,
    OCSENetwork,
    PoissonCMI,
    SplineCMI,
    datasets,
    inspection,
)
from ocse_sklearn.metrics import link_f1

from . import _peers, _simulations
from ._cells import duration, ratio
from ._running import in_turns, isolated, timed
from ._settings import ROBUST
from ._single_test import one_test

TIMES = "Peer's time", "Our time", "Ratio"
ANALYTIC = OCSENetwork(**ROBUST)
SHUFFLING = OCSENetwork(random_state=0)


def _times(theirs, ours):
    return duration(theirs), duration(ours), ratio(theirs, ours)


def _race(X, A, peer, network):
    for run in (peer, network.fit):  # Imports and compilation are not timed.
        timed(partial(run, X[:60, :3]))
    (theirs, ours), (links, _) = in_turns([partial(peer, X), partial(network.fit, X)])
    scores = f"{link_f1(A, links):.2f} / {link_f1(A, network):.2f}"
    return *_times(theirs, ours), scores


def _race_with_jax(X, A, *runners):
    # JAX has threads of its own, which only this holds to one core.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    _peers.jax_pcmci_links(X)  # It compiles for each shape.
    return _race(X, A, *runners)


def linear():
    yield "Peer", "Test", "n", "T", *TIMES, "F1, peer / ours"
    antecedent, analytic = _peers.antecedent_links, "analytic"
    granger = ConditionalGrangerNetwork(**ROBUST)
    for name, test, shape, peer, network in [
        ("antecedent", analytic, (5, 500), antecedent, ANALYTIC),
        ("antecedent", analytic, (50, 200), antecedent, ANALYTIC),
        ("antecedent", analytic, (200, 500), antecedent, ANALYTIC),
        ("tigramite", analytic, (50, 200), _peers.tigramite_links, ANALYTIC),
        ("jax-pcmci", analytic, (50, 200), _peers.jax_pcmci_links, ANALYTIC),
        (
            "causationentropy",
            "100 shuffles",
            (50, 200),
            _peers.causationentropy_links,
            SHUFFLING,
        ),
        ("statsmodels", analytic, (100, 2000), _peers.statsmodels_links, granger),
    ]:
        degree = 10 if shape[0] > 10 else 2
        X, A = datasets.make_gaussian_network(*shape, degree=degree, random_state=0)
        race = partial(isolated, _race_with_jax) if name == "jax-pcmci" else _race
        yield name, test, *shape, *race(X, A, peer, network)


def _single_tests():
    """x drives y, so that no test can stop before its last shuffle."""
    from ennemi import estimate_mi

    rng = np.random.default_rng(0)
    x, y, *z = rng.normal(size=(5, 1000))
    x, z = x + 0.5 * z[0], np.transpose(z)
    y = y + x + 0.5 * z.sum(axis=1)
    shuffled = rng.permuted(np.tile(x[:, None], 100), axis=0)
    cmiknn = partial(_peers.cmiknn(5).run_test_raw, x[:, None], y[:, None], z)
    ennemi = partial(estimate_mi, y, shuffled, k=5, cond=z, max_threads=1)
    ours = partial(one_test, KNeighborsCMI(5), "local", 100, 0, x, y, z)
    assert ours().pvalues[0] == 1 / 101
    for name, peer in [("tigramite's CMIknn", cmiknn), ("ennemi", ennemi)]:
        peer()  # Compilation is not timed.
        times, _ = in_turns([peer, ours])
        yield "one test, T=1000, k=5", name, "`KNeighborsCMI`", *_times(*times), ""


def nonlinear():
    yield "Work", "Peer", "Ours", *TIMES, "F1, peer / ours"
    X, A = datasets.make_nonlinear_network(4, 250, random_state=0)
    yield from _single_tests()
    for name, test, cmi in [
        ("PCMCI with CMIknn", _peers.cmiknn(10), KNeighborsCMI(10)),
        ("PCMCI with GPDC", _peers.gpdc(), SplineCMI()),
    ]:
        peer = partial(_peers.tigramite_links, test=test)
        cells = _race(X, A, peer, OCSENetwork(cmi, random_state=0))
        yield "a network, n=4, T=250", name, f"`{type(cmi).__name__}`", *cells


def tools():
    from statsmodels.tsa.api import VAR

    yield "Work", "Beside", "Its time", "Our time", "Ratio"
    X, _ = datasets.make_gaussian_network(50, 1000, degree=4, random_state=0)
    grid = {"theta": [0.9, 0.95, 0.99, 0.995, 0.999], "n_permutations": [100, 1000]}
    searches = (
        GridSearchCV(SHUFFLING, grid, cv=TimeSeriesSplit(5)),
        NetworkCV(SHUFFLING, grid),
    )
    times, _ = in_turns([partial(search.fit, X) for search in searches])
    yield "`NetworkCV`, 10 candidates", "`GridSearchCV`", *_times(*times)

    def respond(sources):
        network = SHUFFLING.fit(X)
        return [inspection.impulse_response(network, X, s, 10) for s in sources]

    (theirs, one, every), _ = in_turns(
        [
            lambda: VAR(X).fit(1).irf(10).errband_mc(repl=1000),
            partial(respond, [0]),
            partial(respond, range(50)),
        ]
    )
    for work, ours in [("one source", one), ("all sources", every)]:
        yield f"`impulse_response`, {work}", "`errband_mc`", *_times(theirs, ours)

    def shares_by_hand(X, lags):
        return np.square(VAR(X).fit(lags).orth_ma_rep(9)).sum(axis=0)

    for n_nodes, lags in [(50, 1), (200, 1), (200, 4)]:
        Y, _ = datasets.make_gaussian_network(n_nodes, 2000, degree=4, random_state=0)
        network = OCSENetwork(max_lag=lags, test="analytic", correction="fdr").fit(Y)
        ours = partial(inspection.variance_shares, network, Y, 10, order=range(n_nodes))
        beside, theirs = "`orth_ma_rep`", partial(shares_by_hand, Y, lags)
        if n_nodes == 50:  # At 200 it needs too much memory.
            beside, theirs = "`fevd`", lambda Y=Y: VAR(Y).fit(1).fevd(10)
        work = f"`variance_shares`, {n_nodes} nodes, `max_lag={lags}`"
        yield work, beside, *_times(*in_turns([theirs, ours])[0])

    rng = np.random.default_rng(0)
    study = _simulations.subjects(rng, _simulations.wiring(rng, 50), 0.05)
    group = GroupNetwork(SHUFFLING, random_state=0)
    times, _ = in_turns(
        [lambda: [SHUFFLING.fit(own) for own in study], partial(group.fit, study)]
    )
    yield "`GroupNetwork`, 40 subjects", "40 single fits", *_times(*times)


def options():
    yield "Option", "Default test", "Analytic test"
    X, A = datasets.make_gaussian_network(50, 1000, degree=4, random_state=0)
    rng, weighted = np.random.default_rng(0), {"cmi": GaussianCMI(weighted=True)}
    scattered = np.where(rng.random(X.shape) < 0.02, np.nan, X)
    patterned = X + _simulations.bent_trend(rng, *X.shape)
    patterned += _simulations.cycles(rng, *X.shape)
    drifting = _simulations.drifting_variance(rng, A, len(X))
    counts = _simulations.log_linear_counts(rng, A / 4, len(X), mean=1)
    one_gap, omit = X.copy(), {"nan_policy": "omit"}
    one_gap[500, 7] = np.nan
    for label, data, option in [
        ("a single NaN", one_gap, omit),
        ("2% NaN, scattered", scattered, omit),
        ("20 trials", X.reshape(20, 50, -1), {}),
        ("one node of two columns", X, {"nodes": {"pair": [0, 1]}}),
        ("`max_lag=3`", X, {"max_lag": 3}),
        ("`max_lag=3, joint_lags=True`", X, {"max_lag": 3, "joint_lags": True}),
        ('`max_lag="auto"`', X, {"max_lag": "auto"}),
        ('`correction="max"`', X, {"correction": "max"}),
        ("`cmi=SplineCMI()`", X, {"cmi": SplineCMI()}),
        ('`baseline="auto"`', X, {"baseline": "auto"}),
        ("the same, with a trend and three cycles", patterned, {"baseline": "auto"}),
        ("`cmi=GaussianCMI(weighted=True)`, drifting variance", drifting, weighted),
        ("`cmi=PoissonCMI()`, counts of mean 1", counts, {"cmi": PoissonCMI()}),
    ]:
        cells = []
        for plain in (SHUFFLING, ANALYTIC):
            other = OCSENetwork(**plain.get_params() | option)
            times, _ = in_turns([partial(other.fit, data), partial(plain.fit, X)], 1.5)
            cells.append(ratio(*times))
        yield label, *cells
