"""Gather what the search for an order needs, and run it."""

from itertools import count

import numpy as np
from scipy.special import chdtri

from .._columns import order_by_contents
from .._fit import Fit
from .._types import Floats
from ._job import StructuralJob
from ._order import best_order
from ._orientation import Link

# In the order's score an instrument is worth at most the threshold of one parent, which
# the wrong direction needs in its place. The shape of the noise gets this many.
_SHAPE_THRESHOLDS = 1.0
# Counts and events are no cause plus independent noise, and their shape points the
# wrong way. They show by one value that fills more than this share of the rows.
_MOST_TIED = 0.05


def find_order(fit: Fit, job: StructuralJob) -> tuple[list[int], dict[Link, float]]:
    """Return the best order, and what the shape of the noise says for each link."""
    nodes, rounds = job.priors.targets, count(1)
    scouted = fit.runner.per_target(
        job, StructuralJob.scout, dict.fromkeys(nodes), "Finding neighbours"
    )
    neighbors = [set(scouted[n].neighbors) for n in nodes]
    for node in nodes:
        for other in scouted[node].neighbors:
            neighbors[other].add(node)
    shapes = _compare_shapes(fit, job, neighbors, [scouted[n].past for n in nodes])
    most = _SHAPE_THRESHOLDS * chdtri(1, job.order_level)
    against: list[dict[int, float]] = [{} for _ in nodes]
    for (source, target), ratio in shapes.items():
        against[source][target] = float(np.clip(ratio, 0, most))
    searches = [scouted[n].explored._replace(against=against[n]) for n in nodes]
    # Ties go by the contents of the columns, and so never by their order in X.
    firsts = [columns[0] for columns in fit.recording.node_columns]
    preferred = sorted(
        order_by_contents(fit.recording.values[:, firsts]).tolist(),
        key=lambda node: -round(searches[node].done[0].score, 2),
    )
    order = best_order(
        preferred,
        list(map(frozenset, neighbors)),
        searches,
        lambda wanted: fit.runner.per_target(
            job, StructuralJob.explore, wanted, f"Ordering, round {next(rounds)}"
        ),
    )
    return order, shapes


def _compare_shapes(
    fit: Fit, job: StructuralJob, neighbors: list[set[int]], pasts: list[list[int]]
) -> dict[Link, float]:
    """Weigh both directions between neighbours, given the past that explains either."""
    tags = fit.settings.cmi.__cmi_tags__()
    # Curves and ranks change the shape of the noise themselves.
    if not tags.is_linear or tags.fits_curves or tags.resists_outliers:
        return {}
    measured = {
        node
        for node, columns in enumerate(fit.recording.node_columns)
        if len(columns) == 1 and _is_continuous(fit.recording.values[:, columns[0]])
    }
    first, asked = job.layout.first_present, dict[int, dict[int, list[int]]]()
    for target in sorted(measured):
        for source in sorted(n for n in neighbors[target] & measured if n < target):
            given = {*pasts[source], *pasts[target]} - {first + source, first + target}
            asked.setdefault(target, {})[source] = sorted(given)
    found = fit.runner.per_target(
        job, StructuralJob.compare_shapes, asked, "Comparing noise"
    )
    shapes = {}
    for target, ratios in found.items():
        for source, ratio in zip(asked[target], ratios.tolist(), strict=True):
            shapes[source, target], shapes[target, source] = ratio, -ratio
    return shapes


def _is_continuous(column: Floats) -> bool:
    counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
    return bool(counts.max(initial=0) <= _MOST_TIED * counts.sum())
