"""Whether the trials of one fit differ in their links."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._columns import centred
from .._fit import LEAST_SHARE, LEVEL, Residuals, unit_length
from .._heterogeneity import (
    Heterogeneity,
    fisher_z,
    heterogeneity,
    jackknife_blocks,
    jackknife_variance,
)
from .._search import Job, variance_factors
from .._types import Booleans, Floats, Integers
from .findings import Finding, Symptom, arrows, named

# The check must cost little beside the fit, so it reads no more than this.
_MOST_TRIALS, _MOST_ROWS = 40, 5000
_SHORTEST = 15  # Three rows for each block of the jackknife.


def unlike_wiring(
    job: Job, parents: Mapping[int, list[int]], ignored: Booleans, names: Sequence[str]
) -> Iterator[Finding]:
    """Say if what the parents leave of a node follows a source in some trials only."""
    rows = _equal_stretches(job.evaluator.table.trial_lengths)
    if len(rows) < 2:
        return
    residuals = Residuals.of(job, parents, rows.ravel()).without(ignored)
    series, nodes, _ = residuals.candidates
    x = unit_length(centred(series.reshape(-1, *rows.shape), -1))
    y = unit_length(residuals.noise.reshape(-1, *rows.shape))
    spreads = _spreads(x, y.astype(np.float32)) * residuals.may_drive[:, nodes]
    best, largest = spreads.argmax(axis=1), spreads.max(axis=1)
    # A memory that differs is no wiring, though it shows in a node's neighbours too.
    is_suspect = (nodes[best] != residuals.nodes) & (
        largest > LEAST_SHARE + 1 / rows.shape[1]
    )
    order = np.argsort(-largest, kind="stable")
    if len(clear := order[is_suspect[order]]):
        pvalues, shares = _test(x[best[clear]].astype(np.float64), y[clear])
        clear = clear[(pvalues < LEVEL / spreads.size) & (shares > LEAST_SHARE)]
    ends = nodes[best[clear]], residuals.nodes[clear]
    if not (pairs := arrows(*ends, names)):
        return
    message = (
        f"The trials differ in their wiring, most of all in {', '.join(pairs[:3])}. "
        "One network for all can show a link that few of them have, and miss one whose "
        "sign varies. Use GroupNetwork, which measures each trial or subject."
    )
    symptom = Symptom.WIRING | Symptom.MISFIT
    yield Finding("wiring", named(np.concatenate(ends), names), message, symptom)


def _spreads(x: Floats, y: Floats) -> Floats:
    """Return the variance over the trials of each y's correlation with each x."""
    n_trials, (sums, squares) = x.shape[1], np.zeros((2, len(y), len(x)), x.dtype)
    for trial in range(n_trials):
        correlations = y[:, trial] @ x[:, trial].T
        sums += correlations
        squares += correlations**2
    return (squares - sums**2 / n_trials) / (n_trials - 1)


def _test(x: Floats, y: Floats) -> Heterogeneity:
    """Test each pair of series, of shape (n_pairs, n_trials, n_rows)."""
    blocks, whole = jackknife_blocks(x.shape[2]), np.einsum("pkt,pkt->kp", x, y)
    without = [
        np.einsum(
            "pkt,pkt->kp", *(unit_length(np.delete(s, b, axis=2)) for s in (x, y))
        )
        for b in blocks
    ]
    # The blocks of a short trial may be shorter than the residuals' memory.
    joined = [unit_length(series.reshape(len(y), -1)) for series in (x, y)]
    memory = variance_factors(
        joined[0], joined[1], None, np.full(*x.shape[1:])
    ).bartlett
    z = np.where(whole == 0, np.nan, fisher_z(whole))  # A trial may lack a column.
    variances = memory * jackknife_variance(fisher_z(np.array(without)))
    return heterogeneity(z, variances, np.count_nonzero(y, axis=2).T)


def _equal_stretches(lengths: Integers) -> Integers:
    """Pick equally many rows from some of the trials; shape (n_trials, n_rows)."""
    trials = np.flatnonzero(lengths >= _SHORTEST)
    if len(trials) < 2:
        return np.empty((0, 0), dtype=np.intp)
    # Every other trial, or the first ones, could all be of one condition.
    trials = np.sort(np.random.default_rng(0).permutation(trials)[:_MOST_TRIALS])
    # The longer three in four, cut to one length.
    n_rows = min(np.sort(lengths[trials])[len(trials) // 4], _MOST_ROWS // len(trials))
    starts = (lengths.cumsum() - lengths)[trials[lengths[trials] >= n_rows]]
    return starts[:, None] + np.arange(n_rows)
