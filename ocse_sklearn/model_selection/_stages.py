"""The search for someone who gives no grid: the lag, then the estimator, then θ."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._fit import LADDER, Settings, longest_order, markov_order
from .._recording import Recording
from ..cmi import BaseCMI, DiscreteCMI, GaussianCMI, KNeighborsCMI, SplineCMI
from ..networks import BaseNetwork
from ._choice import best_first
from ._folds import Candidate, Folds

_MOST_SYMBOLS = 5
_SPLINE_ROWS = 100
# Products need hundreds of rows, and their time grows as the square of the candidates.
_AMPLE_ROWS, _MOST_INTERACTION_CELLS = 200, 20_000
# A curve's lag can escape a linear search that finds only one. Splines then also try
# the first of these, and for the sake of time they never try more than the second.
_SPLINE_LAGS = (3, 6)
# The score forgives false parents, so no θ may expect more than this many per node.
_FALSE_PARENTS = 0.05
_RACE_ROWS = 2000  # Until the last stage, at most so many rows of a fold are used.


def finalists(
    network: BaseNetwork, recording: Recording, folds: Folds
) -> list[Candidate]:
    """Settle the lag and the estimator, and return them with a few values of θ.

    Lags or an estimator that the network sets are kept.
    """
    settings = network._settings()

    def with_thetas(candidate: Candidate) -> list[Candidate]:
        n_lags = candidate.get("max_lag", len(settings.lags))
        n_candidates = len(recording.node_columns) * n_lags
        thetas = _thetas(_with(settings, candidate), n_candidates)
        no_cut = {"min_cmi": 0.0} if settings.chooses_cut else {}  # Until the refit.
        return [candidate | no_cut | {"theta": theta} for theta in thetas]

    def winner(candidates: list[Candidate], label: str) -> Candidate:
        return _race([with_thetas(c)[0] for c in candidates], folds, label)

    candidates = _estimators(settings, recording) if network.cmi is None else [{}]
    if network.lags is None and network.max_lag in (1, "auto"):
        plainest = candidates[0]
        order = markov_order(recording, _with(settings, plainest))
        folds.say(f"The data shows links at up to {order} lag(s).")
        # Longer lags cost rows and let in false parents, which only a score can weigh.
        orders = [order, *(lag for lag in LADDER if lag < order)]
        best = winner(
            [plainest | {"max_lag": lag} for lag in orders], "Choosing the lag"
        )
        candidates = [
            candidate | {"max_lag": lag}
            for candidate in candidates
            for lag in _lags_to_try(candidate, best["max_lag"], settings, recording)
        ]
    return with_thetas(winner(candidates, "Choosing the estimator"))


def _race(candidates: list[Candidate], folds: Folds, label: str) -> Candidate:
    """Score on one fold at a time and drop the worse half, as in successive halving.

    If no fold can tell, the first wins.
    """
    totals = np.zeros(len(candidates))
    for train, test in folds.splits[::-1]:  # In time, the last has the most rows.
        if len(candidates) == 1:
            break
        part = train[-_RACE_ROWS:], test[:_RACE_ROWS]
        scores = folds.try_out(candidates, [part], label)[0][0, :, 0]
        if not np.isnan(totals + scores).all():
            totals += scores
            kept = best_first(folds.models(candidates), totals)
            kept = kept[: (len(kept) + 1) // 2]
            candidates, totals = [candidates[number] for number in kept], totals[kept]
    return candidates[0]


def _estimators(settings: Settings, recording: Recording) -> list[Candidate]:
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
        found.append(GaussianCMI(rank=True))
        if n_rows >= _SPLINE_ROWS:
            found.append(SplineCMI())
        if (
            _affords_products(recording, len(settings.lags))
            and not settings.rule.given_everything
        ):
            found.append(SplineCMI(interactions=True))
    return [{"cmi": cmi} for cmi in found]


def _affords_products(recording: Recording, n_lags: int) -> bool:
    n_rows = int(np.count_nonzero(recording.time))
    n_cells = n_rows * len(recording.node_columns) * n_lags
    return n_rows >= _AMPLE_ROWS and n_cells <= _MOST_INTERACTION_CELLS


def _lags_to_try(
    candidate: Candidate, best: int, settings: Settings, recording: Recording
) -> list[int]:
    """Return the plainest estimator's best lag, or for splines two lags near it.

    A line may need several lags to mimic what a curve does with one.
    """
    if not isinstance(cmi := candidate.get("cmi"), SplineCMI):
        return [best]
    more = _SPLINE_LAGS[0] if best == 1 else min(best, _SPLINE_LAGS[1])
    more = min(more, longest_order(recording, settings))
    while cmi.interactions and more > 1 and not _affords_products(recording, more):
        more -= 1
    return sorted({1, more})


def _with(settings: Settings, candidate: Candidate) -> Settings:
    """Give some settings a candidate's estimator, and any test that goes with it."""
    cmi: Any = candidate.get("cmi", settings.cmi)
    test = cmi.default_test if "test" in candidate else settings.test
    return replace(settings, cmi=cmi, test=test)


def _thetas(settings: Settings, n_candidates: int) -> list[float]:
    """Return three values, from the loosest that keeps false parents rare."""
    loosest = int(np.ceil(np.log10(n_candidates / _FALSE_PARENTS) - 1e-9))
    levels = [10.0**-power for power in range(loosest, loosest + 3)]
    if settings.rule.correction is not None:
        levels = [0.1, 0.05, 0.01]
    if settings.test != "analytic":
        finest = 1 / (1 + settings.n_permutations)
        levels = [level for level in levels if level >= finest]
        if len(levels) < 2:
            levels = [level for level in (0.1, 0.05, 0.01) if level >= finest]
    return [round(1 - level, 12) for level in levels] or [settings.theta]
