"""Tests across subjects, of the mean of each pair's values and of their spread."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from .._search import heterogeneity
from .._types import Floats
from ._measure import Measured


class Evidence(NamedTuple):
    """By lag, target and source; NaN where fewer than two subjects have a value."""

    means: Floats
    pvalues: Floats
    heterogeneity: Floats  # Its p-values.

    @classmethod
    def of(cls, measured: Measured, is_signed: bool) -> "Evidence":
        """Run Student's t-test of the means, and the test of heterogeneity."""
        values = measured.values
        counts = np.count_nonzero(~np.isnan(values), axis=0)
        counts = np.where(counts > 1, counts, np.nan)
        means = np.nansum(values, axis=0) / counts
        variances = np.nansum((values - means) ** 2, axis=0) / (counts - 1)
        t = means / np.sqrt(np.maximum(variances / counts, np.finfo(float).tiny))
        # Only a positive number of nats speaks for a link.
        pvalues = 2 * stdtr(counts - 1, -abs(t)) if is_signed else stdtr(counts - 1, -t)
        return cls(means, pvalues, heterogeneity(*measured).pvalues)
