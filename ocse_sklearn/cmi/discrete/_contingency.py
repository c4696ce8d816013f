"""Information and its null moments from sparse tables of counts."""

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from ..._types import Floats, Integers
from .._codes import joint_codes, pair_codes


def g_test(
    values: Floats | float, n_samples: Floats | int, dof: Floats | float
) -> Floats:
    """Return the p-values of estimates; 1 where there is nothing to test."""
    return np.where(dof > 0, chdtrc(dof, 2 * n_samples * values), 1.0)


class Strata:
    """The target's symbols within each stratum of the conditions."""

    def __init__(self, y: Floats, z: Floats) -> None:
        self._z = joint_codes(z)
        self._yz = pair_codes(self._z, joint_codes(y))
        self._sizes = np.bincount(self._z)
        self._count_logs = xlogy(*[np.arange(len(z) + 1.0)] * 2)
        self._y_term = self._log_counts(self._z) - self._log_counts(self._yz)

    def information(self, x: Integers) -> float:
        """Return the plug-in estimate of I(X; Y | Z) for codes `x`."""
        n_symbols = x.max() + 1
        xyz, xz = self._yz * n_symbols + x, self._z * n_symbols + x
        total = self._log_counts(xyz) - self._log_counts(xz) + self._y_term
        return max(total / len(x), 0.0)  # Only rounding error can make it negative.

    def null_moments(self, x: Integers) -> tuple[float, float]:
        """Return the mean of G over shuffles within the strata, and the test's dof.

        Where an expected count is below 5 the textbook degrees of freedom can be far
        below that mean, which would make links of noise. They are then raised to it.
        """
        xz = pair_codes(self._z, x)
        x_strata, x_counts = self._margins(xz)
        y_strata, y_counts = self._margins(self._yz)
        joint = self._expected_log_counts(x_strata, x_counts, y_strata, y_counts)
        mean = 2 * (joint - self._log_counts(xz) + self._y_term)
        mean = mean if mean > 1e-9 * len(x) else 0.0  # Less is rounding error.
        x_free, y_free = np.bincount(x_strata) - 1, np.bincount(y_strata) - 1
        textbook = float(x_free @ y_free)
        rarest = _least(x_strata, x_counts) * _least(y_strata, y_counts) / self._sizes
        ample = (rarest[x_free * y_free > 0] >= 5).all()
        return mean, textbook if ample else max(textbook, mean)

    def _log_counts(self, codes: Integers) -> float:
        """Sum n log n over the counts of the codes."""
        dense = codes.max() < 4 * len(codes)
        counts = (
            np.bincount(codes) if dense else np.unique(codes, return_counts=True)[1]
        )
        return float(self._count_logs[counts].sum())

    def _margins(self, codes: Integers) -> tuple[Integers, Integers]:
        """Return the stratum and the count of each code, sorted by stratum."""
        strata = np.empty(codes.max() + 1, dtype=np.intp)
        strata[codes] = self._z
        return strata, np.bincount(codes)

    def _expected_log_counts(
        self,
        x_strata: Integers,
        x_counts: Integers,
        y_strata: Integers,
        y_counts: Integers,
    ) -> float:
        """Sum E[n log n] over all cells, each count being hypergeometric."""
        # Symbols with equal counts are taken together, which keeps this O(rows) long.
        x_strata, x_counts, x_repeats = _distinct(x_strata, x_counts)
        y_strata, y_counts, y_repeats = _distinct(y_strata, y_counts)
        per_stratum = np.bincount(y_strata)
        row, offset = _ragged(per_stratum[x_strata])
        column = (np.cumsum(per_stratum) - per_stratum)[x_strata[row]] + offset
        a, b, total = x_counts[row], y_counts[column], self._sizes[x_strata[row]]
        # Counts this far from their mean have no probability to speak of.
        mean = a * b / total
        reach = 10 + 8 * np.sqrt(mean)
        low = np.maximum(np.maximum(a + b - total, 2), (mean - reach).astype(int))
        high = np.minimum(np.minimum(a, b), (mean + reach).astype(int))
        cell, offset = _ragged(np.maximum(high - low + 1, 0))
        n, a, b, total = low[cell] + offset, a[cell], b[cell], total[cell]
        log_factorial = gammaln(np.arange(1.0, len(self._z) + 2))
        margins = sum(log_factorial[m] for m in (a, b, total - a, total - b))
        cells = sum(log_factorial[m] for m in (n, a - n, b - n, total - a - b + n))
        chances = np.exp(margins - cells - log_factorial[total])
        repeats = (x_repeats[row] * y_repeats[column])[cell]
        return float((repeats * chances) @ self._count_logs[n])


def _least(strata: Integers, counts: Integers) -> Integers:
    return np.minimum.reduceat(counts, np.flatnonzero(np.diff(strata, prepend=-1)))


def _distinct(
    strata: Integers, counts: Integers
) -> tuple[Integers, Integers, Integers]:
    base = counts.max() + 1
    pairs, repeats = np.unique(strata * base + counts, return_counts=True)
    return pairs // base, pairs % base, repeats


def _ragged(lengths: Integers) -> tuple[Integers, Integers]:
    """Enumerate (i, j) for every j below lengths[i]."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]
