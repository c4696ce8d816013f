"""Find the haze of small, significant effects that any inexact model leaves."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, chdtr, chdtrc

from .._search import Job, Result
from .._types import Booleans, Floats, Integers
from .residuals import LEVEL, Residuals, spread_targets, stretch

# The cut is at most this many times the nats of the median small link.
_WIDTH = 9.0
# A haze thickens towards zero: this many times more of it lies in its lower half.
_THICKENING = 1.5
# Or else it has this many times as many links as stand out of it.
_SWAMPS = 2.0
# Errors that cause a haze correlate the residuals this many times as much as its links.
_RESIDUAL_RATIO = 2.0
# The p-values of pairs that stand above their null, but only just.
_MARGINAL = (1e-4, 0.05)


class Pairs(NamedTuple):
    """The pairs of distinct nodes that were tried, for some targets."""

    nats: Floats  # At the strongest lag.
    linked: Booleans
    n_rows: Integers
    dof: Integers | None  # Of each one's χ² null, if that is known.
    n_lags: int
    n_targets: int
    false_rate: float  # The share of absent pairs that chance alone would link.

    @classmethod
    def of(cls, job: Job, results: Mapping[int, Result], level: float) -> "Pairs":
        """Read them off some results, whose parents met this level."""
        layout, evaluator, targets = job.layout, job.evaluator, np.array([*results])
        values = np.array([result.values for result in results.values()])
        links, n_rows = np.zeros(values.shape, dtype=bool), np.empty(len(targets), int)
        for row, result in enumerate(results.values()):
            links[row, [*result.parents]], n_rows[row] = True, result.n_samples
        values, links = (
            np.array(np.hsplit(a, layout.n_layers)) for a in (values, links)
        )
        tried = values.any(axis=0) & (np.arange(layout.n_nodes) != targets[:, None])
        linked, (rows, sources) = links.sum(axis=0) > 0, tried.nonzero()
        nats = np.where(links | ~linked, values, 0).max(axis=0).clip(0)
        dof = evaluator.target_widths[targets[rows]] * evaluator.widths[sources]
        n_lags, by_max = layout.n_layers, job.rule.correction == "max"
        return cls(
            nats[tried],
            linked[tried],
            n_rows[rows],
            dof if evaluator.is_linear else None,
            n_lags,
            len(targets),
            level / layout.n_nodes if by_max else level * n_lags,
        )

    def pvalues(self) -> Floats:
        """Test the strongest of each pair's lags; NaN if the null is unknown."""
        if self.dof is None:
            return np.full(len(self.nats), np.nan)
        return 1 - chdtr(self.dof, 2 * self.n_rows * self.nats) ** self.n_lags


def haze_cut(job: Job, results: Mapping[int, Result], level: float) -> float:
    """Return the nats below which links are a haze, or 0 if there is none.

    Otsu's threshold splits the partial correlations into small and large. The small
    links are a haze if they clearly outnumber the nodes, if they thicken towards zero
    or swamp the large ones, and if unlinked pairs show that the model is inexact.
    """
    results = {target: results[target] for target in spread_targets(job)}
    pairs = Pairs.of(job, results, level)
    by_chance = pairs.false_rate * len(pairs.nats)
    too_few = by_chance + pairs.n_targets + 2 * pairs.n_targets**0.5
    if pairs.linked.sum() <= too_few:
        return 0.0
    sizes = np.sqrt(-np.expm1(-2 * pairs.nats))
    split = otsu_threshold(sizes)
    small = pairs.linked & (sizes < split)
    if small.sum() <= too_few:
        return 0.0
    pvalues = pairs.pvalues()
    effects = pairs.linked | (pvalues < _MARGINAL[1])
    if pairs.dof is not None:
        by_chance = max(by_chance, _MARGINAL[1] * len(sizes))
    n_lower = np.count_nonzero(effects & (sizes < split / 2))
    n_upper = np.count_nonzero(effects & (sizes < split)) - n_lower
    thickens = n_lower - by_chance > _THICKENING * n_upper
    swamps = small.sum() > _SWAMPS * np.sum(pairs.linked & ~small)
    if _exceed_their_null(pvalues):
        is_haze = thickens or swamps
    else:  # Weaker evidence, since an exact model can have correlated noise.
        parents = {target: [*result.parents] for target, result in results.items()}
        is_haze = thickens and _are_correlated(
            Residuals.of(job, parents, stretch(job)), np.median(sizes[small])
        )
    if not is_haze:
        return 0.0
    cut = min(-np.log1p(-(split**2)) / 2, _WIDTH * np.median(pairs.nats[small]))
    return float(f"{cut:.3g}")  # So that a user can type it.


def otsu_threshold(values: Floats) -> float:
    """Split values so that the variance between the two sides is most (Otsu 1979)."""
    ordered, n_below = np.sort(values), np.arange(1, len(values))
    deviations = np.cumsum(ordered - ordered.mean())[:-1]
    last = np.argmax(deviations**2 / n_below / (len(values) - n_below))
    return float(ordered[last : last + 2].mean())


def _exceed_their_null(pvalues: Floats) -> bool:
    return _too_many((pvalues > _MARGINAL[0]) & (pvalues < _MARGINAL[1]))


def _are_correlated(residuals: Residuals, size: float) -> bool:
    """Tell whether the pairs at lag 0 exceed their null, and links of this size."""
    nodes, shares = residuals.nodes, residuals.mutual_shares()
    if np.median(shares.max(axis=1)) < (_RESIDUAL_RATIO * size) ** 2:
        return False
    statistics = (shares * residuals.n_rows)[nodes < nodes[:, None]]
    return _too_many(chdtrc(1, statistics) < _MARGINAL[1])


def _too_many(passed: Booleans) -> bool:
    return bool(bdtrc(passed.sum() - 1, len(passed), _MARGINAL[1]) < LEVEL)
