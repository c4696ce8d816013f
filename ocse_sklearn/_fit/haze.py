"""Find the haze of small, significant effects that any inexact model leaves.

Hidden drivers, noisy or leaking sensors and slow sampling all correlate the residuals,
and make false links where a true link and such a correlation form a path. Weak true
links have no reason to lie there, however correlated the noise is.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import bdtrc, chdtrc, ndtr
from scipy.stats import rankdata

from .._columns import centred, normalized
from .._search import Job, Result
from .._types import Booleans, Floats, Integers
from .residuals import LEVEL, SUSPECT, Residuals, spread_targets

# A link could be an error if it is at most this many times the size of its paths.
_SLACK = 2.0


class Pairs(NamedTuple):
    """Some targets and every source; (n_targets, n_nodes)."""

    targets: Integers
    nats: Floats  # Of the strongest parent, or else at the strongest lag.
    tried: Booleans  # Between distinct nodes,
    linked: Booleans  # as is this.

    @classmethod
    def of(cls, job: Job, results: Mapping[int, Result]) -> "Pairs":
        """Read them off the results of the targets that checks look at."""
        layout, targets = job.layout, np.array(spread_targets(job))
        values: Floats = np.array([results[target].values for target in targets])
        links: Booleans = np.zeros(values.shape, dtype=bool)
        for row, target in enumerate(targets):
            links[row, [*results[target].parents]] = True
        values[:, : len(layout.parts)] *= links[:, : len(layout.parts)]
        values = values.reshape(len(targets), -1, layout.n_nodes)
        links = links.reshape(values.shape)
        tried = values.any(axis=1) & (np.arange(layout.n_nodes) != targets[:, None])
        linked = np.asarray(links.any(axis=1))
        nats = np.where(links | ~linked[:, None], values, 0).max(axis=1).clip(0)
        return cls(targets, nats, tried, linked & tried)


class Haze(NamedTuple):
    """Small links that the model's errors could have made."""

    cut: float  # In nats.
    share: float  # Of all links between nodes.
    is_clear: bool  # Whether they also lie where those errors would put them.


def find_haze(job: Job, results: Mapping[int, Result], level: float) -> Haze | None:
    """Look for a haze among parents that met this level.

    Otsu's threshold sets the large links apart. The cut is below it, where it parts
    best the links that their paths could explain from those that they could not.
    """
    pairs, layout = Pairs.of(job, results), job.layout
    rate = (
        level / layout.n_nodes
        if job.rule.correction == "max"
        else level * layout.n_layers
    )
    too_few = rate * pairs.tried.sum() + len(pairs.targets) / 2
    if pairs.linked.sum() <= too_few or pairs.tried.sum() < 2:
        return None
    sizes = _sizes(pairs.nats)
    small = pairs.tried & (sizes < (split := otsu_threshold(sizes[pairs.tried])))
    doubtful = small & pairs.linked
    if doubtful.sum() <= too_few or not (paths := _paths(job, results, pairs, split)):
        return None
    through_errors, through_links = paths
    order = sizes[doubtful].argsort(kind="stable")
    is_explained = sizes**2 <= _SLACK**2 * (through_errors + through_links)
    n_below = np.cumsum([0, *2 * is_explained[doubtful][order] - 1]).argmax()
    if n_below <= too_few:
        return None
    size = np.append(sizes[doubtful][order], split)[n_below - 1 : n_below + 1].mean()
    # Spearman's test, which also counts the effects that are too small to be links.
    ranks = normalized(
        centred(rankdata([sizes[small], through_errors[small]], axis=1), -1)
    )
    pvalue = ndtr(-(ranks[0] @ ranks[1]) * (small.sum() - 1) ** 0.5)
    cut = float(f"{-np.log1p(-(size**2)) / 2:.3g}")  # So that a user can type it.
    return Haze(cut, n_below / pairs.linked.sum(), bool(pvalue < LEVEL))


def otsu_threshold(values: Floats) -> float:
    """Split values so that the variance between the two sides is most (Otsu 1979)."""
    ordered, n_below = np.sort(values), np.arange(1, len(values))
    deviations = np.cumsum(ordered - ordered.mean())[:-1]
    last = np.argmax(deviations**2 / n_below / (len(values) - n_below))
    return float(ordered[last : last + 2].mean())


def _sizes(nats: Floats) -> Floats:
    """Return the partial correlations that have these nats."""
    return np.sqrt(-np.expm1(-2 * np.maximum(nats, 0)))


def _paths(
    job: Job, results: Mapping[int, Result], pairs: Pairs, least: float
) -> tuple[Floats, Floats] | None:
    """Sum each pair's squared paths through a residual correlation, and through none.

    A path has at most two steps, and its links are self-links or at least so large.
    There are none unless the residuals are correlated beyond chance.
    """
    n_nodes, rows = job.layout.n_nodes, pairs.targets
    squares = dict[tuple[int, int], float]()
    for target, result in results.items():
        for block, nats in sorted(result.parents.items(), key=lambda item: item[1]):
            if (size := _sizes(np.array(nats))) >= least or block % n_nodes == target:
                squares[target, block % n_nodes] = float(size**2)
    links = csr_array(
        ([*squares.values()], np.transpose([*squares]).reshape(2, -1)), (n_nodes,) * 2
    )
    residuals = Residuals.of(job, {t: [*own.parents] for t, own in results.items()})
    near, nodes = np.union1d(rows, links[rows].indices), residuals.nodes
    own = np.isin(nodes, near)
    shares = np.square(residuals.noise[own] @ residuals.noise.T)
    others = nodes[own, None] != nodes
    pvalues = chdtrc(1, shares * residuals.n_rows)[
        others & (~own | (nodes[own, None] < nodes))
    ]
    if bdtrc(np.sum(pvalues < SUSPECT) - 1, len(pvalues), SUSPECT) >= LEVEL:
        return None
    errors = np.zeros((len(near), n_nodes))
    np.maximum.at(
        errors, (near.searchsorted(nodes[own])[:, None], nodes), shares * others
    )
    direct = errors[near.searchsorted(rows)]
    through_errors = direct + links[rows][:, near] @ errors + direct @ links
    links.setdiag(0)
    return through_errors, (links[rows] @ links).toarray()
