"""The search for someone who gives no grid: a stated level, the lag, the estimator."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from .._fit import LADDER, Settings, markov_order
from .._recording import Recording
from ..cmi import BaseCMI, DiscreteCMI, GaussianCMI, KNeighborsCMI, SplineCMI
from ..networks import BaseNetwork
from ._choice import TIE
from ._folds import Candidate, Folds, Splits

# A score cannot choose θ: it forgives false parents, and is too noisy on few rows.
_STATED_LEVEL = {"correction": "max", "theta": 0.95}
_DEFAULT_THETA = 0.99
_MOST_SYMBOLS = 5
_SPLINE_ROWS = 100
_PRODUCT_ROWS = 200
# For the sake of time, curves and products get only so many rows × nodes × lags.
_CURVE_CELLS, _PRODUCT_CELLS = 200_000, 20_000
_RACE_ROWS = 2000  # Estimators are compared on at most so many rows at a time.
# A trend puts most held-out rows outside the training range, a random walk nearly half.
_OUTSIDE_RANGE = 0.25


def finalist(network: BaseNetwork, recording: Recording, folds: Folds) -> Candidate:
    """Settle whatever the network leaves at its default."""
    settings = network._settings()
    keeps_level = network.correction is not None or settings.theta != _DEFAULT_THETA
    common: Candidate = {"theta": settings.theta} if keeps_level else {**_STATED_LEVEL}
    if not settings.joint_lags:
        common["joint_lags"] = "auto"

    def with_lag(candidate: Candidate, rows: Recording) -> Candidate:
        if network.lags is not None or network.max_lag not in (1, "auto"):
            return candidate
        cmi, most = candidate.get("cmi", settings.cmi), LADDER[-1]
        if isinstance(candidate.get("cmi"), SplineCMI):
            cells = _PRODUCT_CELLS if cmi.interactions else _CURVE_CELLS
            most = max(cells // len(rows.time) // len(rows.node_columns), 1)
        order = markov_order(rows, replace(settings, cmi=cmi), most)
        folds.say(f"{cmi} shows links at up to {order} lag(s).")
        return candidate | {"max_lag": order}

    rivals = [{}] if network.cmi else _estimators(settings, recording, folds.splits)
    best = common | rivals[0]
    if len(rivals) > 1:
        part = recording.take(np.arange(len(recording.time))[-_RACE_ROWS:])
        best = _race([with_lag(common | own, part) for own in rivals], folds)
    is_curved = isinstance(best.get("cmi"), SplineCMI)
    if len(rivals) == 1 or (len(recording.time) > _RACE_ROWS and not is_curved):
        best = with_lag(best, recording)
    return best | ({} if settings.min_cmi else {"min_cmi": "auto"})


def _race(candidates: list[Candidate], folds: Folds) -> Candidate:
    """Return the first, unless a later one beats it by two standard errors.

    They are scored on one fold at a time, and leave once they trail the first. A short
    past would favour the plainest, so later rows fill it up.
    """
    scores, folds = np.empty((len(candidates), 0)), replace(folds, parts_apart=True)
    every = np.unique(np.concatenate([*chain(*folds.splits)]))
    for train, test in folds.splits[::-1]:  # In time, the last has the most rows.
        if len(candidates) == 1:
            break
        later = np.setdiff1d(every[every > test.max()], train)
        train = np.append(train[-_RACE_ROWS:], later)[:_RACE_ROWS]
        part = train, test[:_RACE_ROWS]
        new = folds.try_out(candidates, [part], "Choosing the estimator")[0][0]
        if not np.isnan(new[0, 0]):
            scores = np.hstack([scores, new])
            stays = [0, *np.flatnonzero((scores - scores[0]).sum(axis=1) > TIE)]
            candidates, scores = [candidates[n] for n in stays], scores[stays]
    best, n_folds = 0, scores.shape[1]
    for number in range(1, len(candidates) * (n_folds > 0)):
        gains = scores[number] - scores[best]
        if gains.mean() > 2 * gains.std() / max(n_folds - 1, 1) ** 0.5 + TIE:
            best = number
    return candidates[best]


def _estimators(
    settings: Settings, recording: Recording, splits: Splits
) -> list[Candidate]:
    """List those that suit the data, the plainest first."""
    n_rows = int(np.count_nonzero(recording.time))
    numeric = recording.values[:, ~recording.categorical]
    found: list[BaseCMI] = [GaussianCMI()]
    if recording.categorical[recording.in_nodes].any():
        fractions = (np.unique(c[np.isfinite(c) & (c != c.round())]) for c in numeric.T)
        if any(len(values) > 2 * _MOST_SYMBOLS for values in fractions):
            return [{"cmi": KNeighborsCMI(), "test": "auto"}]
        found = [DiscreteCMI()]
    elif all(len(np.unique(c[~np.isnan(c)])) <= _MOST_SYMBOLS for c in numeric.T):
        found.append(DiscreteCMI(_MOST_SYMBOLS))
    else:
        # Ranks erase the shape of the noise, which tells directions inside a step.
        if not (settings.same_step or _leaves_its_range(numeric, splits)):
            found.append(GaussianCMI(rank=True))
        if n_rows >= _SPLINE_ROWS:
            found.append(SplineCMI())
        n_cells = n_rows * len(recording.node_columns) * len(settings.lags)
        is_affordable = n_rows >= _PRODUCT_ROWS and n_cells <= _PRODUCT_CELLS
        if is_affordable and not settings.rule.given_everything:
            found.append(SplineCMI(interactions=True))
    return [{"cmi": cmi} for cmi in found]


def _leaves_its_range(values: Any, splits: Splits) -> bool:
    """Tell whether new rows of some column often lie beyond all earlier ones."""
    shares = []
    for train, test in splits:
        low, high = np.fmin.reduce(values[train]), np.fmax.reduce(values[train])
        shares.append(np.mean((values[test] < low) | (values[test] > high), axis=0))
    return bool(np.mean(shares, axis=0).max() > _OUTSIDE_RANGE)
