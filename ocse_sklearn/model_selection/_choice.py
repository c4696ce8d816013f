"""Choose among scored candidates, so that rounding error never decides."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._pipelines import take_apart
from .._types import Floats, Integers
from ..cmi import DiscreteCMI, GaussianCMI, KNeighborsCMI, SplineCMI
from ..networks import BaseNetwork

# In nats. Scores of one network differ by far less between processors or units.
_TIE = 1e-9
_PLAINEST_FIRST = (GaussianCMI, DiscreteCMI, SplineCMI, KNeighborsCMI, object)


def ranks(means: Floats) -> Integers:
    """Rank mean scores from 1; those that tie share a rank, and NaN comes last."""
    means = np.nan_to_num(means, nan=-np.inf)
    return 1 + (means > means[:, None] + _TIE).sum(axis=1)


def best_first(models: Sequence[Any], means: Floats) -> list[int]:
    """Order the positions of some models by their scores, and ties by simplicity."""
    places = ranks(means)
    return sorted(range(len(models)), key=lambda n: (places[n], _complexity(models[n])))


def choose(models: Sequence[Any], scores: Floats, n_links: Floats, rule: str) -> int:
    """Return the position of the chosen model; `scores` is (n_models, n_splits)."""
    means, n_splits = scores.mean(axis=1), scores.shape[1]

    def simplest_of_best(among: Integers) -> int:
        tied = among[ranks(means[among]) == 1].tolist()
        return min(tied, key=lambda number: _complexity(models[number]))

    best = simplest_of_best(np.arange(len(models)))
    if rule == "best" or n_splits < 2:
        return best
    error = scores[best].std(ddof=1) / np.sqrt(n_splits)
    near = np.flatnonzero(means >= means[best] - error - _TIE)
    return simplest_of_best(near[n_links[near] == n_links[near].min()])


def _complexity(model: Any) -> tuple[float, ...]:
    """Order models: the plainest estimator, the fewest lags, the strictest θ."""
    network = take_apart(model)[2]
    if not isinstance(network, BaseNetwork):
        network = network._network()
    cmi = GaussianCMI() if network.cmi is None else network.cmi
    family = [isinstance(cmi, cls) for cls in _PLAINEST_FIRST].index(True)
    extras = sum(bool(getattr(cmi, name, False)) for name in ("rank", "interactions"))
    settings = network._settings()
    lags = settings.lags
    return family, extras, settings.chooses_lags, len(lags), lags[-1], -network.theta
