"""How often a link is reported where there is none."""

from functools import partial

import numpy as np

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkCV,
    OCSENetwork,
    PoissonCMI,
    SplineCMI,
    TransferEntropyNetwork,
)

from . import _peers
from ._cells import decimals
from ._nulls import NULLS
from ._running import over_seeds, with_warnings
from ._settings import ROBUST
from ._simulations import bent_trend, cycles
from ._single_test import pvalue
from ._stored import stored

LONG, N_RECORDINGS = (2000, 8), 15


def between(adjacency):
    return adjacency & ~np.eye(len(adjacency), dtype=bool)


def _share(adjacency):
    return between(adjacency).sum() / (adjacency.size - len(adjacency))


def _fit_null(null, seed, shape=LONG, Network=OCSENetwork, gaps=0, trial=0, **settings):
    """Return the share of false links, and whether a warning came with them."""
    rng = np.random.default_rng(seed)
    X = NULLS[null](rng, *shape)
    X[rng.random(shape) < gaps] = np.nan
    trials = np.arange(len(X)) // trial if trial else None
    network = Network(nan_policy="omit", random_state=rng, **settings)
    _, messages = with_warnings(network.fit, X, trials=trials)
    return _share(network.adjacency_), bool(messages)


def _cell(null, n_recordings=N_RECORDINGS, **case):
    share, warned = over_seeds(partial(_fit_null, null, **case), n_recordings).mean(0)
    return f"{share:.3f}" + " (warns)" * bool(warned >= 0.5)


def pcmci_on_independent_series(null):
    draws = (NULLS[null](np.random.default_rng(s), *LONG) for s in range(N_RECORDINGS))
    return np.mean([_share(_peers.tigramite_links(X)) for X in draws])


def independent():
    cases = {
        "Default": {},
        "Analytic": ROBUST,
        "Transfer entropy": {"Network": TransferEntropyNetwork},
        "Granger": {"Network": ConditionalGrangerNetwork},
        "Trials of 50": {"trial": 50},
        "5% missing": {"gaps": 0.05},
        "T=200": {"shape": (200, 8)},
        "Textbook": {"test": "analytic"},
    }
    pcmci = stored("tigramite", pcmci_on_independent_series, NULLS)
    yield "Independent series", *cases, "PCMCI"
    for null in NULLS:
        cells = (_cell(null, **case) for case in cases.values())
        yield null, *cells, f"{pcmci[null]:.3f}"


def other_estimators():
    estimators = SplineCMI(), KNeighborsCMI(), DiscreteCMI(n_bins=3)
    yield "Independent series", *(f"`{cmi}`" for cmi in estimators)
    for null in NULLS:
        yield null, *(_cell(null, 10, shape=(500, 4), cmi=cmi) for cmi in estimators)


def _with_pattern(patterns, seed, **settings):
    rng = np.random.default_rng(seed)
    X = NULLS["AR(1), the plain case"](rng, *LONG)
    X = X + sum(pattern(rng, *LONG) for pattern in patterns)
    if isinstance(settings.get("cmi"), PoissonCMI):
        X = rng.poisson(np.exp(X / 4))
    return _share(OCSENetwork(random_state=rng, **settings).fit(X).adjacency_)


def allowances():
    auto, weighted = {"baseline": "auto"}, {"cmi": GaussianCMI(weighted=True)}
    cases = auto, auto | weighted, auto | {"cmi": PoissonCMI()}
    yield "Independent series", '`baseline="auto"`', "and weighted", "and Poisson"
    for null in NULLS:
        counts = null == "sparse counts"
        cells = [_cell(null, 40, **case) for case in cases[: 2 + counts]]
        yield null, *cells, *["–"] * (not counts)
    for label, patterns in [
        ("AR(1), or counts that follow it", []),
        ("the same with a shared bent trend", [bent_trend]),
        ("the same with three shared cycles", [cycles]),
    ]:
        works = (partial(_with_pattern, patterns, **case) for case in cases)
        yield label, *decimals((over_seeds(work, 40).mean() for work in works), 3)


def false_parents(seed, Network=OCSENetwork, shape=(200, 50), **settings):
    """Return the share of independent AR(1) series that get a parent under "max"."""
    X = NULLS["AR(1), the plain case"](np.random.default_rng(seed), *shape)
    network = Network(correction="max", theta=0.95, random_state=seed, **settings)
    return between(network.fit(X).adjacency_).any(axis=1).mean()


def corrected():
    cases = [(test, (T, 50)) for test in ("auto", "analytic") for T in (200, 1000)]
    yield "Network", *(f'`"{test}"`, T={shape[0]}' for test, shape in cases)
    for Network in (OCSENetwork, TransferEntropyNetwork, ConditionalGrangerNetwork):
        works = (
            partial(false_parents, Network=Network, test=test, shape=shape)
            for test, shape in cases
        )
        shares = (over_seeds(work, 16).mean() for work in works)
        yield f"`{Network.__name__}`", *decimals(shares, 3)


def _searched(null, n_samples, seed):
    X = NULLS[null](np.random.default_rng(seed), n_samples, 8)
    return between(NetworkCV().fit(X).adjacency_).any(axis=1).mean()


def searched():
    yield "Independent series", "T=2000", "T=200"
    for null in NULLS:
        shares = (
            over_seeds(partial(_searched, null, T), 50).mean() for T in (2000, 200)
        )
        yield null, *decimals(shares, 3)


def calibration():
    sizes = (200, 1), (500, 3)
    yield "Estimator", "Test", "Dependence on z", "T=200, one z", "T=500, three z"
    for cmi, test, shape in [
        (GaussianCMI(), "auto", "linear"),
        (GaussianCMI(), "analytic", "linear"),
        (SplineCMI(), "auto", "steep"),
        (SplineCMI(), "analytic", "steep"),
        (SplineCMI(interactions=True), "analytic", "product"),
        (KNeighborsCMI(), "auto", "curved"),
        (KNeighborsCMI(), "auto", "steep"),
        (KNeighborsCMI(), "auto", "product"),
        (DiscreteCMI(), "auto", "symbols"),
        (DiscreteCMI(), "analytic", "symbols"),
        (DiscreteCMI(n_bins=4), "auto", "linear"),
        # The rest are mismatches, which show what a wrong choice costs.
        (GaussianCMI(), "auto", "curved"),
        (SplineCMI(), "analytic", "curved"),
        (SplineCMI(), "analytic", "product"),
        (KNeighborsCMI(), "permutation", "linear"),
        (DiscreteCMI(n_bins=4), "analytic", "linear"),
    ]:
        works = (partial(pvalue, cmi, test, (*size, shape)) for size in sizes)
        rates = (np.mean(over_seeds(work, 400) <= 0.05) for work in works)
        yield f"`{cmi}`", test, shape, *decimals(rates, 3)
