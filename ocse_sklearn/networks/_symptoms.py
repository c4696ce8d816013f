"""Signs in a finished fit that the network would mislead."""

from collections.abc import Sequence

import numpy as np
from scipy.special import bdtrc, chdtri

from .._diagnosis import Diagnosis, Symptom
from .._recording import join_names
from .._running import Job, PValues
from .._search import SUSPECT, Doubts, OptimalRule
from .._types import Booleans, Integers

# Smaller factors turn only links that were at the edge anyway.
_MATERIAL, _GROSS = 1.08, 3.0
# On noise, false links reach 1.5 times their stated rate at this load per row.
_RUNAWAY = 0.65


def width_warnings(job: Job) -> list[Diagnosis]:
    """Say if an uncorrected search has too many candidates for its rows.

    Each false parent shrinks the residual, and pushes others over the threshold.
    """
    rule, layout, level = job.rule, job.layout, job.levels[0]
    if (
        not (isinstance(rule, OptimalRule) and job.evaluator.is_linear)
        or rule.correction
    ):
        return []
    n_candidates = (
        job.searches(np.array(job.priors.targets[:20])).candidates.sum(axis=1).max()
    )
    n_rows = job.significance.n_samples - len(layout.conditions)
    expected = n_candidates * level
    width = job.evaluator.widths[: layout.n_candidates].mean()
    if expected * chdtri(1, level) ** 2 * width < _RUNAWAY * n_rows:
        return []
    if rule.max_parents is not None and rule.max_parents <= 1.5 * expected:
        return []
    message = (
        f"{n_candidates} candidates are too many for {n_rows} rows at this "
        "theta: false parents prop each other up, and their rate can be several times "
        '1 - theta. Set correction="max" or "fdr", or raise theta.'
    )
    return [Diagnosis("wide", message, Symptom.TOO_WIDE, Symptom.EXTRA_LINKS)]


def residual_warnings(
    doubts: Doubts, n_targets: int, names: Sequence[str], explained: Booleans
) -> list[Diagnosis]:
    """Say if a test chosen by name passed links that `robust` would not.

    Nodes whose faults another warning has `explained` are left out.
    """
    targets, sources = doubts.searches, doubts.sources % len(names)
    # Among many targets, some residuals look odd by chance.
    n_odd = len({*targets[doubts.residual_pvalues < SUSPECT].tolist()})
    widespread = n_odd > 0 and bdtrc(n_odd - 1, n_targets, SUSPECT) < 1e-3
    is_odd = doubts.residual_pvalues < (SUSPECT if widespread else 5e-3 / n_targets)
    shown = doubts.factors >= np.where(is_odd, _MATERIAL, _GROSS * (1 + n_targets**0.5))
    shown &= ~explained[targets] & ~explained[sources]
    if not (links := named_pairs(sources[shown], targets[shown], names)):
        return []
    message = (
        "The textbook test fails here, because the series are "
        f"autocorrelated, sparse or of changing variance. At least {len(links)} "
        "link(s) do not pass once that is allowed for: "
        f"{join_names(links, 10)}. Set robust=True."
    )
    return [Diagnosis("residuals", message, Symptom.EXTRA_LINKS, by_chance=True)]


def untested_warnings(
    untested: PValues, names: Sequence[str], n_layers: int, adjacency: Booleans
) -> list[Diagnosis]:
    """Say if a pair could not be tested at any lag."""
    keys = untested.searches * len(names) + untested.sources % len(names)
    keys, counts = np.unique(keys, return_counts=True)
    targets, sources = np.divmod(
        keys[(counts >= n_layers) & ~adjacency.flat[keys]], len(names)
    )
    if not (pairs := named_pairs(sources, targets, names)):
        return []
    message = (
        f"{len(pairs)} pair(s) could not be tested, for want of rows in "
        f"which all of a test's columns are observed: {join_names(pairs, 10)}. Their "
        "p-values are NaN, and other sources may take their links. If columns are "
        "sampled at different rates, keep only the rows of the slowest, as with "
        "X[::2]; otherwise drop the gappy columns, or pass more rows."
    )
    return [Diagnosis("untested", message, Symptom.UNTESTED_PAIRS)]


def named_pairs(
    sources: Integers, targets: Integers, names: Sequence[str]
) -> list[str]:
    """Word each distinct pair as an arrow."""
    pairs = dict.fromkeys(zip(sources.tolist(), targets.tolist(), strict=True))
    return [f"{names[source]!r} -> {names[target]!r}" for source, target in pairs]


def density_warnings(
    adjacency: Booleans, names: Sequence[str], targets: Sequence[int], pairwise: bool
) -> list[Diagnosis]:
    """Say if nearly every pair is linked."""
    n_parents = adjacency.sum(axis=1) - adjacency.diagonal()
    n_pairs = len(targets) * (len(names) - 1)
    if n_pairs < 12 or n_parents.sum() < 0.8 * n_pairs:
        return []
    crowded = np.flatnonzero(n_parents >= 0.8 * (len(names) - 1)).tolist()
    message = (
        f"The graph is nearly complete: {n_parents.sum()} of {n_pairs} pairs "
        f"are linked, and {join_names([repr(names[node]) for node in crowded])} "
        "depend on almost everything. That usually means a hidden common driver or "
        "slow sampling. Name the driver in covariates, set n_factors, raise max_lag, "
        'or set min_cmi="auto".'
        + " Transfer entropy also reports indirect links; OCSENetwork does not."
        * pairwise
    )
    return [Diagnosis("dense", message, Symptom.EXTRA_LINKS, Symptom.HAZE)]
