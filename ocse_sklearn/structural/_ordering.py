"""Gather what the search for an order needs, and run it."""

from itertools import count

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._columns import order_by_contents
from .._fit import DEFAULT_THETA, Fit
from .._types import Booleans, Integers
from ._job import StructuralJob
from ._order import Nodes, Scores, before, best_order, improved


def find_order(fit: Fit, job: StructuralJob) -> tuple[list[int], Scores, Booleans]:
    """Return the best order and its scores, and mark the nodes where no model holds.

    The shape of the noise tells directions only if that noise is independent of the
    parents. In any part of the graph where it is not, the order is found without it.
    """
    nodes, rounds, run = job.priors.targets, count(1), fit.runner.per_target
    tags = job.evaluator.cmi.__cmi_tags__()  # Ranks and bins erase the noise's shape.
    job.has_shape = np.full(len(nodes), tags.is_linear and not tags.resists_outliers)
    scouted = run(job, StructuralJob.scout, dict.fromkeys(nodes), "Finding neighbours")
    neighbors, parts = _graph([scouted[node].neighbors for node in nodes])
    searches = [scouted[node].explored for node in nodes]
    # Ties go by the contents of the columns, and so never by their order in X.
    firsts = [columns[0] for columns in fit.recording.node_columns]
    preferred = sorted(
        order_by_contents(fit.recording.values[:, firsts]).tolist(),
        key=lambda node: -round(searches[node].done[0].gain, 2),
    )
    job.has_shape &= ~np.isin(parts, parts[job.evaluator.target_widths[nodes] > 1])
    scores = Scores(
        searches,
        lambda wanted: run(
            job, StructuralJob.explore, wanted, f"Ordering, round {next(rounds)}"
        ),
        np.argsort(preferred),
        job.has_shape,
    )
    order = improved(preferred, neighbors, scores)
    asked = {
        node: [*scores.gains(node, allowed)]
        for node, allowed in enumerate(before(order, neighbors))
        if allowed and scores.has_shape[node]
    }
    pvalues = run(job, StructuralJob.misfits, asked, "Checking the noise")
    level = (1 - DEFAULT_THETA) / max(sum(map(len, pvalues.values())), 1)
    fails = np.isin(parts, [parts[n] for n in asked if (pvalues[n] < level).any()])
    job.has_shape &= ~fails  # The scores share this array.
    return best_order([order, preferred[::-1]], neighbors, parts, scores), scores, fails


def _graph(named: list[Nodes]) -> tuple[list[Nodes], Integers]:
    """Make the neighbours mutual, and label the connected parts."""
    ends = [(node, other) for node, own in enumerate(named) for other in own]
    places = np.reshape(ends, (-1, 2)).astype(np.int32).T
    graph = coo_array((np.ones(len(ends)), places), (len(named),) * 2)
    neighbors = [frozenset(row) for row in (graph + graph.T).tolil().rows]
    return neighbors, connected_components(graph, directed=False)[1]
