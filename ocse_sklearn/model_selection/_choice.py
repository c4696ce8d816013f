"""Choose among scored candidates, so that rounding error never decides."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._pipelines import take_apart
from .._types import Floats, Integers
from ..cmi import DiscreteCMI, GaussianCMI, KNeighborsCMI, SplineCMI
from ..networks import BaseNetwork

# In nats. Scores of one network differ by far less between processors or units.
TIE = 1e-9
_PLAINEST_FIRST = (GaussianCMI, DiscreteCMI, SplineCMI, KNeighborsCMI, object)


def ranks(means: Floats) -> Integers:
    """Rank mean scores from 1; those that tie share a rank, and NaN comes last."""
    means = np.nan_to_num(means, nan=-np.inf)
    return 1 + (means > means[:, None] + TIE).sum(axis=1)


def choose(models: Sequence[Any], scores: Floats, n_links: Floats, rule: str) -> int:
    """Return the position of the chosen model; `scores` is (n_models, n_splits)."""
    means, n_splits = scores.mean(axis=1), scores.shape[1]
    # Too few surrogates give the fit of a looser θ, under a name that it cannot honour.
    resolved = np.where([*map(_resolves_its_level, models)], means, np.nan)
    counts = {network_of(model).n_permutations for model in models}
    if len(counts) > 1 and not np.isnan(resolved).all():
        means = resolved

    def simplest_of_best(among: Integers) -> int:
        tied = among[ranks(means[among]) == 1].tolist()
        return min(tied, key=lambda number: _complexity(models[number]))

    best = simplest_of_best(np.arange(len(models)))
    if rule == "best" or n_splits < 2:
        return best
    error = scores[best].std(ddof=1) / np.sqrt(n_splits)
    near = np.flatnonzero(means >= means[best] - error - TIE)
    return simplest_of_best(near[n_links[near] == n_links[near].min()])


def network_of(model: Any) -> BaseNetwork:
    """Return the network that does a model's tests."""
    network = take_apart(model)[2]
    return network if isinstance(network, BaseNetwork) else network._network()


def _resolves_its_level(model: Any) -> bool:
    settings = network_of(model)._settings()
    finest = 1 / (1 + settings.n_permutations * settings.n_shares)
    return settings.test == "analytic" or settings.level >= finest


def _complexity(model: Any) -> tuple[float, ...]:
    """Order models: the plainest estimator, the fewest lags, the strictest θ."""
    network = network_of(model)
    cmi = GaussianCMI() if network.cmi is None else network.cmi
    family = [isinstance(cmi, cls) for cls in _PLAINEST_FIRST].index(True)
    extras = sum(bool(getattr(cmi, name, False)) for name in ("rank", "interactions"))
    settings = network._settings()
    lags = settings.lags
    size = settings.chooses_lags, len(lags), lags[-1]
    return family, extras, *size, not _resolves_its_level(model), -network.theta
