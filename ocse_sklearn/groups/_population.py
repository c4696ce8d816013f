"""Tests across subjects, of the mean of each pair's values and of their spread."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from .._search import heterogeneity
from .._types import Floats
from ._measure import Measured, null_variance


class Evidence(NamedTuple):
    """By lag, target and source; NaN where fewer than two subjects have a value."""

    means: Floats
    pvalues: Floats
    heterogeneity: Floats  # Its p-values.

    @classmethod
    def of(cls, measured: Measured, is_signed: bool) -> "Evidence":
        """Test the means, and the heterogeneity."""
        values = measured.values
        counts = np.count_nonzero(~np.isnan(values), axis=0)
        counts = np.where(counts > 1, counts, np.nan)
        means = np.nansum(values, axis=0) / counts
        variances = np.nansum((values - means) ** 2, axis=0) / (counts - 1)
        t = means / np.sqrt(np.maximum(variances / counts, np.finfo(float).tiny))
        # Values of rare events are skewed, and can agree far better than chance allows.
        # So the mean must also stand out of their noise, as in a fixed-effects test.
        noise = np.nansum(null_variance(measured.n_rows, is_signed), axis=0)
        z = means * counts / np.sqrt(noise)
        if is_signed:  # Of nats, only a positive mean speaks for a link.
            t, z = abs(t), abs(z)
        pvalues = (1 + is_signed) * np.maximum(stdtr(counts - 1, -t), ndtr(-z))
        return cls(means, pvalues, heterogeneity(*measured).pvalues)
