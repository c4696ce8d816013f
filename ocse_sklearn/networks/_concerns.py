"""Signs in a finished fit that the network would mislead."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import bdtrc, chdtri

from .._recording import join_names
from .._running import Job, NodeResult
from .._search import SUSPECT, OptimalRule
from .._types import Booleans

# Smaller factors turn only links that were at the edge anyway.
_MATERIAL, _GROSS = 1.08, 3.0
# On noise, false links reach 1.5 times their stated rate at this load per row.
_RUNAWAY = 0.65


def width_concerns(job: Job) -> dict[str, str]:
    """Say if an uncorrected search has too many candidates for its rows.

    Each false parent shrinks the residual, and pushes others over the threshold.
    """
    rule, layout, level = job.rule, job.layout, job.significance.level
    if (
        not (isinstance(rule, OptimalRule) and job.evaluator.is_linear)
        or rule.correction
    ):
        return {}
    n_candidates = max(len(job.task(t).candidates) for t in job.priors.targets[:20])
    n_rows = job.significance.n_samples - len(layout.conditions)
    expected, width = (
        n_candidates * level,
        job.evaluator.original.widths[: layout.n_candidates].mean(),
    )
    if expected * chdtri(1, level) ** 2 * width < _RUNAWAY * n_rows:
        return {}
    if rule.max_parents is not None and rule.max_parents <= 1.5 * expected:
        return {}
    return {
        "wide": f"{n_candidates} candidates are too many for {n_rows} rows at this "
        "theta: false parents prop each other up, and their rate can be several times "
        '1 - theta. Set correction="max" or "fdr", or raise theta.'
    }


def residual_concerns(
    nodes: Mapping[int, NodeResult], names: Sequence[str], explained: Sequence[bool]
) -> dict[str, str]:
    """Say if a test chosen by name passed links that `robust` would not.

    Nodes whose faults another warning has `explained` are left out.
    """
    doubted = {t: node.doubts for t, node in nodes.items() if node.doubts}
    # Among many targets, some residuals look odd by chance.
    n_odd = sum(doubts.plainness < SUSPECT for doubts in doubted.values())
    widespread = n_odd > 0 and bdtrc(n_odd - 1, len(nodes), SUSPECT) < 1e-3
    bar = SUSPECT if widespread else 5e-3 / len(nodes)
    links = {
        f"{names[parent % len(names)]!r} -> {names[target]!r}": None
        for target, doubts in sorted(doubted.items())
        for parent, factor in zip(doubts.parents, doubts.factors, strict=True)
        if not (explained[target] or explained[parent % len(names)])
        and factor
        >= (_MATERIAL if doubts.plainness < bar else _GROSS * (1 + len(nodes) ** 0.5))
    }
    if not links:
        return {}
    return {
        "residuals": "The textbook test fails here, because the series are "
        f"autocorrelated, sparse or of changing variance. At least {len(links)} "
        "link(s) do not pass once that is allowed for: "
        f"{join_names(list(links), 10)}. Set robust=True."
    }


def untested_concerns(
    nodes: Mapping[int, NodeResult],
    names: Sequence[str],
    n_layers: int,
    adjacency: Booleans,
) -> dict[str, str]:
    """Say if a pair could not be tested at any lag."""
    pairs = []
    for target, node in sorted(nodes.items()):
        if node.untested:
            counts = np.bincount(
                np.array(node.untested) % len(names), minlength=len(names)
            )
            sources = np.flatnonzero((counts >= n_layers) & ~adjacency[target]).tolist()
            pairs += [f"{names[source]!r} -> {names[target]!r}" for source in sources]
    if not pairs:
        return {}
    return {
        "untested": f"{len(pairs)} pair(s) could not be tested, for want of rows in "
        f"which all of a test's columns are observed: {join_names(pairs, 10)}. Their "
        "p-values are NaN, and other sources may take their links. If columns are "
        "sampled at different rates, keep only the rows of the slowest, as with "
        "X[::2]; otherwise drop the gappy columns, or pass more rows."
    }


def density_concerns(
    adjacency: Booleans, names: Sequence[str], targets: Sequence[int], pairwise: bool
) -> dict[str, str]:
    """Say if nearly every pair is linked."""
    n_parents = adjacency.sum(axis=1) - adjacency.diagonal()
    n_pairs = len(targets) * (len(names) - 1)
    if n_pairs < 12 or n_parents.sum() < 0.8 * n_pairs:
        return {}
    crowded = np.flatnonzero(n_parents >= 0.8 * (len(names) - 1)).tolist()
    return {
        "dense": f"The graph is nearly complete: {n_parents.sum()} of {n_pairs} pairs "
        f"are linked, and {join_names([repr(names[node]) for node in crowded])} "
        "depend on almost everything. That usually means a hidden common driver or "
        "slow sampling. Name the driver in covariates, set n_factors, raise max_lag, "
        "or set min_cmi."
        + " Transfer entropy also reports indirect links; OCSENetwork does not."
        * pairwise
    }
