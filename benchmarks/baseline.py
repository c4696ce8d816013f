"""What a baseline, weights and a model of counts gain, on simulations."""

from functools import partial

import numpy as np

from ocse_sklearn import DiscreteCMI, GaussianCMI, NetworkCV, OCSENetwork, PoissonCMI
from ocse_sklearn.metrics import link_f1

from . import _simulations
from ._cells import decimals
from ._running import over_seeds
from ._settings import STRICT

SHAPE = 1200, 10


def _with_patterns(patterns, seed):
    """Return the F1 without a baseline and with one, and whether that has a term."""
    rng = np.random.default_rng(seed)
    A = _simulations.wiring(rng, SHAPE[1])
    X = _simulations.exact(rng, A, SHAPE[0])
    X = X + sum(pattern(rng, *SHAPE) for pattern in patterns)
    without = OCSENetwork(test="analytic", robust=True, baseline=[])
    fits = [NetworkCV(network).fit(X) for network in (without, None)]
    has_term = bool(fits[1].best_estimator_.baseline_)
    return *(link_f1(A, fit, self_links=False) for fit in fits), has_term


def patterns():
    trend, cycles = _simulations.bent_trend, _simulations.cycles
    yield "Added to every node", "F1 without a baseline", "F1", "Fits with a term"
    for label, added, n_seeds in [
        ("nothing", [], 100),
        ("a bent trend", [trend], 10),
        ("three cycles", [cycles], 10),
        ("both", [trend, cycles], 10),
    ]:
        *scores, has_term = over_seeds(partial(_with_patterns, added), n_seeds).T
        counts = f"{has_term.sum():.0f} of {n_seeds}"
        yield label, *decimals(np.mean(scores, axis=1)), counts


def _f1(record, shape, cmi, seed):
    rng = np.random.default_rng(seed)
    A = _simulations.wiring(rng, shape[1])
    network = OCSENetwork(cmi, robust=True, **STRICT).fit(record(rng, A, shape[0]))
    return link_f1(A, network, self_links=False)


def noise():
    gaussian = GaussianCMI(), GaussianCMI(weighted=True)
    of_counts = GaussianCMI(), DiscreteCMI(), PoissonCMI()
    yield "Data", "Estimator", "F1"
    for label, record, shape, estimators in [
        ("steady variance", _simulations.exact, SHAPE, gaussian),
        ("drifting variance", _simulations.drifting_variance, SHAPE, gaussian),
        (
            "counts of mean 0.05",
            _simulations.log_linear_counts,
            (10_000, 12),
            of_counts,
        ),
    ]:
        for cmi in estimators:
            scores = over_seeds(partial(_f1, record, shape, cmi), 20)
            yield label, f"`{cmi}`", *decimals([scores.mean()])
