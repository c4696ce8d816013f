"""Whether estimates from several recordings differ by more than their own noise.

Cochran's Q is Dumitrescu and Hurlin's (2012) sum of Wald statistics, less what a common
link explains. Its textbook variances fail on autocorrelated or uneven residuals, so
each recording's own comes from a block jackknife (Künsch 1989).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ._factor import FLOOR
from ._types import Floats

N_BLOCKS = 5


class Heterogeneity(NamedTuple):
    """The test of each quantity."""

    pvalues: Floats  # NaN where fewer than two recordings have an estimate.
    variances: Floats  # Between the recordings, beyond their noise.


def jackknife_blocks(n_rows: int, n_blocks: int = N_BLOCKS) -> list[slice]:
    """Split the rows into the blocks of the jackknife."""
    edges = (n_rows * block // n_blocks for block in range(n_blocks + 1))
    return [slice(*ends) for ends in pairwise(edges)]


def jackknife_variance(replicates: Floats) -> Floats:
    """Return an estimate's variance, given it without each block on the first axis."""
    return (len(replicates) - 1) * replicates.var(axis=0)


def fisher_z(correlations: Floats) -> Floats:
    """Put correlations on the scale on which their variance is the same."""
    return np.arctanh(np.clip(correlations, FLOOR - 1, 1 - FLOOR))


def heterogeneity(values: Floats, variances: Floats, n_rows: Floats) -> Heterogeneity:
    """Compare the spread along the first axis with the variances, by an F-test.

    Each recording is weighted by its rows, and left out where its value is NaN.
    """
    known = ~np.isnan(values)
    values, variances, weights = (
        np.where(known, part, 0.0) for part in (values, variances, n_rows)
    )
    count, own = known.sum(axis=0), weights * variances
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = (weights * values).sum(axis=0) / weights.sum(axis=0)
        between = (weights * (values - mean) ** 2).sum(axis=0) / (count - 1)
        within = np.maximum(own.sum(axis=0) / count, FLOOR)
        # Unequal variances cost degrees of freedom (Box 1954).
        squares = (own**2).sum(axis=0) / count * (N_BLOCKS - 1) / (N_BLOCKS + 1)
        share = np.minimum(within**2 / squares, 1.0)
        dofs = np.maximum(share * (count - 1), 1), share * count * (N_BLOCKS - 1)
        excess = (between - within) * count / weights.sum(axis=0)
        pvalues = np.where(count > 1, fdtrc(*dofs, between / within), np.nan)
    return Heterogeneity(pvalues, excess)
