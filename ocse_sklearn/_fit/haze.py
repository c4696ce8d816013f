"""Find the haze of small, significant effects that any inexact model leaves.

Hidden drivers, noisy or leaking sensors and slow sampling all correlate the residuals,
and make false links along the short paths of true links and those correlations. Weak
true links have no reason to lie there, however correlated the noise is.
"""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags, dok_array
from scipy.special import chdtrc, ndtr
from scipy.stats import rankdata

from .._columns import centred, normalized
from .._factor import partialling_out
from .._search import Job, Result
from .._types import Booleans, Floats, Integers
from .residuals import LEVEL, Residuals, spread_targets

# A link could be an error if it is at most this many times the size of its paths.
_SLACK = 2.0


class Pairs(NamedTuple):
    """Some targets and the past of every source; (n_targets, n_nodes)."""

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
        values = values[:, : layout.first_present].reshape(
            len(targets), -1, layout.n_nodes
        )
        links = links[:, : layout.first_present].reshape(values.shape)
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
    tests_per_pair = (
        1 / layout.n_nodes if job.rule.correction == "max" else layout.n_layers
    )
    too_few = level * tests_per_pair * pairs.tried.sum() + len(pairs.targets) / 2
    if pairs.linked.sum() <= max(too_few, 1):
        return None
    sizes = np.sqrt(_shares(pairs.nats))
    small = pairs.tried & (sizes < (split := otsu_threshold(sizes[pairs.tried])))
    doubtful = small & pairs.linked
    if doubtful.sum() <= too_few:
        return None
    links, at_lag_0 = _links(job, results, split)
    near = np.union1d(pairs.targets, links[pairs.targets].indices)
    present = (at_lag_0 + at_lag_0.T)[near].toarray()
    if (errors := _residual_shares(job, results, near, present > 0)) is None:
        return None
    # The squares of each pair's paths, of one correlation or of two steps.
    errors += present
    direct = errors[near.searchsorted(pairs.targets)]
    paths = [direct, links[pairs.targets][:, near] @ errors, direct @ links]
    links = links - diags(links.diagonal())
    paths.append((links[pairs.targets] @ links).toarray())
    is_explained = sizes**2 <= _SLACK**2 * sum(paths)
    order = sizes[doubtful].argsort(kind="stable")
    n_below = np.cumsum([0, *2 * is_explained[doubtful][order] - 1]).argmax()
    if n_below <= too_few:
        return None
    size = np.append(sizes[doubtful][order], split)[n_below - 1 : n_below + 1].mean()
    cut = float(f"{-np.log1p(-(size**2)) / 2:.3g}")  # So that a user can type it.
    # A busy node has more links of every size, and more paths, without any error.
    rows, sources = small.nonzero()
    degrees = links.sum(axis=1)[pairs.targets[rows]], links.sum(axis=0)[sources]
    pvalue = min(_partial_spearman(sizes[small], own[small], degrees) for own in paths)
    return Haze(cut, n_below / pairs.linked.sum(), pvalue * len(paths) < LEVEL)


def otsu_threshold(values: Floats) -> float:
    """Split values so that the variance between the two sides is most (Otsu 1979)."""
    ordered, n_below = np.sort(values), np.arange(1, len(values))
    deviations = np.cumsum(ordered - ordered.mean())[:-1]
    last = np.argmax(deviations**2 / n_below / (len(values) - n_below))
    return float(ordered[last : last + 2].mean())


def _shares(nats: Floats) -> Floats:
    """Return the squared partial correlations that have these nats."""
    return -np.expm1(-2 * np.maximum(nats, 0))


def _links(job: Job, results: Mapping[int, Result], least: float) -> list[csr_array]:
    """Return the shares of self-links and of large links, and of those at lag 0."""
    layout = job.layout
    lagged, present = (dok_array((layout.n_nodes,) * 2) for _ in range(2))
    for target, result in results.items():
        for block, nats in sorted(result.parents.items(), key=itemgetter(1)):
            source, share = block % layout.n_nodes, _shares(np.array(nats))
            if block >= layout.first_present:
                present[target, source] = share
            elif share >= least**2 or source == target:
                lagged[target, source] = share
    return [lagged.tocsr(), present.tocsr()]


def _residual_shares(
    job: Job, results: Mapping[int, Result], rows: Integers, are_fitted: Booleans
) -> Floats | None:
    """Square the correlations of some nodes' residuals with those of all.

    There are none unless they are clear together (Breusch and Pagan 1980).
    """
    residuals = Residuals.of(job, {t: [*own.parents] for t, own in results.items()})
    nodes = residuals.nodes
    own = np.isin(nodes, rows)
    shares = np.square(residuals.noise[own] @ residuals.noise.T)
    shares *= nodes[own, None] != nodes
    places = rows.searchsorted(nodes[own])[:, None], nodes
    tested = (~own | (nodes[own, None] < nodes)) & ~are_fitted[places]
    statistic = (shares * residuals.n_rows)[tested].sum()
    if not chdtrc(tested.sum(), statistic) < LEVEL or not tested.any():
        return None
    by_node = np.zeros((len(rows), job.layout.n_nodes))
    np.maximum.at(by_node, places, shares)
    return by_node


def _partial_spearman(x: Floats, y: Floats, given: Sequence[Floats]) -> float:
    """Return the p-value against ranks that rise together, given some others."""
    columns = centred(np.column_stack([rankdata(x), rankdata(y), *given]))
    x, y = normalized(partialling_out(columns[:, 2:])(columns[:, :2]).T)
    return float(ndtr(-(x @ y) * max(len(x) - 1 - len(given), 0) ** 0.5))
