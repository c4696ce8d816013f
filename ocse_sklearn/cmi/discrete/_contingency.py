"""Information and its null moments from tables of counts, sparse or dense."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from ..._types import Booleans, Floats, Integers
from .._cells import joint_codes, pair_codes
from .._ci_tests import Estimates

_AMPLE = 5  # The expected count from which the textbook test holds.
_NEAR, _LEAST_SURE_MEAN = 0.05, 0.25
_FEW_SYMBOLS, _SMALL = 4, 40


class Margin(NamedTuple):
    """The counts of one variable's symbols that occur, sorted by stratum."""

    strata: Integers
    counts: Integers

    def n_symbols(self) -> Integers:
        """Count the symbols in each stratum."""
        return np.bincount(self.strata)

    def rarest(self) -> Integers:
        """Return the least count in each stratum."""
        sizes = self.n_symbols()
        return np.minimum.reduceat(self.counts, sizes.cumsum() - sizes)


def g_test(
    values: Floats | float, n_samples: Floats | int, dof: Floats | float
) -> Floats:
    """Return the p-values of estimates; 1 where there is nothing to test."""
    return np.where(dof > 0, chdtrc(dof, 2 * n_samples * values), 1.0)


@dataclass
class GTests(Estimates):
    """Plug-in estimates, whose `dof` is the mean of G over shuffles within strata."""

    test_dof: Floats

    def pvalues(self) -> Floats:
        """Return the G-test."""
        return g_test(self.values, self.n_samples, self.test_dof)


def null_moments(x: Margin, y: Margin) -> tuple[float, float]:
    """Return the mean of G over shuffles within the strata, and the test's dof.

    Where an expected count is below 5 the textbook degrees of freedom can be far
    below that mean, which would make links of noise. They are then raised to it.
    """
    sizes = np.bincount(y.strata, y.counts).astype(np.intp)
    logs = count_logs(sizes.max())
    margins = logs[x.counts].sum() + logs[y.counts].sum() - logs[sizes].sum()
    mean = 2 * (expected_log_counts(x, y, sizes) - margins)
    mean = mean if mean > 1e-9 * sizes.sum() else 0.0  # Less is rounding error.
    free = (x.n_symbols() - 1) * (y.n_symbols() - 1)
    textbook = float(free.sum())
    if mean <= textbook or (x.rarest() * y.rarest() / sizes >= _AMPLE)[free > 0].all():
        return mean, textbook
    return mean, mean


class Strata:
    """The target's symbols within each stratum of the conditions, for any alphabet."""

    def __init__(self, y: Floats, z: Floats) -> None:
        self._z = joint_codes(z)
        self._yz = pair_codes(self._z, joint_codes(y))
        self._count_logs = count_logs(len(z))
        self._y_term = self._log_counts(self._z) - self._log_counts(self._yz)

    def information(self, x: Integers) -> float:
        """Return the plug-in estimate of I(X; Y | Z) for codes `x`."""
        n_symbols = x.max() + 1
        xyz, xz = self._yz * n_symbols + x, self._z * n_symbols + x
        total = self._log_counts(xyz) - self._log_counts(xz) + self._y_term
        return max(total / len(x), 0.0)  # Only rounding error can make it negative.

    def null_moments(self, x: Integers) -> tuple[float, float]:
        """Return `null_moments` for codes `x`."""
        return null_moments(
            self._margin(pair_codes(self._z, x)), self._margin(self._yz)
        )

    def _log_counts(self, codes: Integers) -> float:
        """Sum n log n over the counts of the codes."""
        dense = codes.max() < 4 * len(codes)
        counts = (
            np.bincount(codes) if dense else np.unique(codes, return_counts=True)[1]
        )
        return float(self._count_logs[counts].sum())

    def _margin(self, codes: Integers) -> Margin:
        strata = np.empty(codes.max() + 1, dtype=np.intp)
        strata[codes] = self._z
        return Margin(strata, np.bincount(codes))


class Tables:
    """Dense tables for many sources; counts are (n_sources, n_x, n_y, n_strata).

    Sources with the `same_rows` share the target's margins, which are then kept once.
    """

    def __init__(self, counts: Integers, same_rows: bool) -> None:
        self._xz = counts.sum(axis=2)
        self._yz = (counts[:1] if same_rows else counts).sum(axis=1)
        self._z = self._yz.sum(axis=1)
        self.n_samples = self._z.sum(axis=1)
        logs = count_logs(self.n_samples.max())
        joint, xz, yz, z = (
            logs[part].reshape(len(part), -1).sum(axis=1)
            for part in (counts, self._xz, self._yz, self._z)
        )
        self._margins = xz + yz - z
        self.values = np.maximum(joint - self._margins, 0) / np.maximum(
            self.n_samples, 1
        )

    def _rough_null_means(self) -> Floats:
        """Approximate means of G, good to a few percent."""
        logs = rough_log_counts(self._xz, self._yz, self._z)
        return np.maximum(2 * (logs - self._margins), 0)

    def contenders(self, n_symbols: Integers) -> Booleans:
        """Tell which sources may have the best normal score, by their exact means."""
        means = self._rough_null_means()
        scores = Estimates(self.values, self.n_samples, means).strengths()
        # A mean near 0 may be all error, and would then give a huge score.
        scores[unsure := means < _LEAST_SURE_MEAN] = -1e9
        best = scores.argmax()
        # The error is much the same for sources of one alphabet.
        margins = _NEAR * (
            1 + abs(scores[best]) / 5 + np.sqrt(means) * (n_symbols != n_symbols[best])
        )
        near = np.where(unsure, self.values > 1e-12, scores >= scores[best] - margins)
        near[best] = True
        return near

    def answers(self, position: int) -> Floats:
        """Return one source's value, its rows, and its `null_moments`."""
        rows = position % len(self._z)
        xz, yz, z = self._xz[position], self._yz[rows], self._z[rows]
        known = [self.values[position], self.n_samples[rows]]
        if (xz.min(axis=0) * yz.min(axis=0) > _AMPLE * z).all():
            dof = (len(xz) - 1) * (len(yz) - 1) * len(z)
            # With such counts, Williams' (1976) correction all but gives the mean.
            x_part, y_part = (z * (1 / counts).sum(axis=0) - 1 for counts in (xz, yz))
            mean = dof + (x_part * y_part / z).sum() / 6 * (dof > 0)
            return np.array([*known, mean, dof])
        if not (occurs := z > 0).any():
            return np.zeros(4)
        margins = (
            Margin(m.nonzero()[0], m[m > 0]) for m in (xz.T[occurs], yz.T[occurs])
        )
        return np.array([*known, *null_moments(*margins)])


def count_logs(n_rows: int) -> Floats:
    """Tabulate n log n for every count that so many rows allow."""
    return _tables(int(n_rows).bit_length())[0]


@lru_cache(maxsize=4)
def _tables(bits: int) -> tuple[Floats, Floats]:
    counts = np.arange(2.0**bits)
    return xlogy(counts, counts), gammaln(counts + 1)


def expected_log_counts(x: Margin, y: Margin, sizes: Integers) -> float:
    """Sum E[n log n] over all cells, each count being hypergeometric."""
    # Symbols with equal counts are taken together, which keeps this O(rows) long.
    x_strata, x_counts, x_repeats = _distinct(x)
    y_strata, y_counts, y_repeats = _distinct(y)
    per_stratum = np.bincount(y_strata)
    row, offset = _ragged(per_stratum[x_strata])
    column = (np.cumsum(per_stratum) - per_stratum)[x_strata[row]] + offset
    a, b, total = x_counts[row], y_counts[column], sizes[x_strata[row]]
    small = total < _SMALL
    means = _small_means()[(total * _SMALL + a) * _SMALL * small + b * small]
    if len(large := (~small).nonzero()[0]):
        means[large] = _means(a[large], b[large], total[large])
    return float((x_repeats[row] * y_repeats[column]) @ means)


@cache
def _small_means() -> Floats:
    """Tabulate `_means` for small strata, which deep searches have by the hundred."""
    total, a, b = np.indices((_SMALL,) * 3).reshape(3, -1)
    means, valid = np.zeros(len(total)), (np.maximum(a, b) <= total) & (total > 0)
    means[valid] = _means(a[valid], b[valid], total[valid])
    return means


def _means(a: Integers, b: Integers, total: Integers) -> Floats:
    """Return E[n log n] of the cells with these margins."""
    # Counts this far from their mean have no probability to speak of.
    mean = a * b / total
    reach = 6 + 7 * np.sqrt(mean * (1 - a / total) * (1 - b / total))
    low = np.maximum(np.maximum(a + b - total, 2), (mean - reach).astype(int))
    high = np.minimum(np.minimum(a, b), (mean + reach).astype(int))
    n_log_n, log_factorial = _tables(int(total.max()).bit_length())
    margins = sum(log_factorial[m] for m in (a, b, total - a, total - b))
    margins -= log_factorial[total]
    # Counts of 0 and 1 add nothing, and a cell that can hold no more gets no chance.
    margins[high < low], lengths = -np.inf, np.maximum(high - low + 1, 1)
    low, starts = np.minimum(low, high), lengths.cumsum() - lengths
    n = np.arange(lengths.sum()) + (low - starts).repeat(lengths)
    logs = margins.repeat(lengths) - log_factorial[n]
    logs -= log_factorial[(total - a - b).repeat(lengths) + n]
    for margin in (a, b):
        logs -= log_factorial[margin.repeat(lengths) - n]
    chances = np.exp(logs, out=logs)
    # Dividing by the sum cancels the rounding error of large factorials.
    sums = np.where(low > 2, np.add.reduceat(chances, starts), 1.0)
    return np.add.reduceat(chances * n_log_n[n], starts) / sums


def rough_log_counts(xz: Integers, yz: Integers, z: Integers) -> Floats:
    """Approximate `expected_log_counts` for dense margins, to a few percent of G.

    The shapes are (n_tables, n_symbols, n_strata), the same, and (n_tables, n_strata).
    Tables that share `yz` and `z` may give them once.
    """
    if len(z) > 1 or xz.size < 2 * (z.sum() + z.size):
        terms = _rough_terms(xz, yz.swapaxes(0, 1)[:, :, None], z[:, None])
    else:
        # Deep tables have more cells than their strata have possible counts.
        strata, counts = _ragged(lengths := z[0] + 1)
        terms = _rough_terms(counts, yz[0][:, strata], z[0][strata])
        terms = terms[xz + (lengths.cumsum() - lengths)]
    return terms.reshape(len(xz), -1).sum(axis=1)


def _rough_terms(a: Integers, b: Integers, total: Integers) -> Floats:
    """Approximate `_means`, and sum them over the first axis of `b`."""
    # E[n log n] is the mean of n times E[log(1 + m)], where m is the count in a table
    # that lacks one row of that cell. That is expanded about the mean of m.
    fewer = np.maximum(total - 1, 1)
    others = np.maximum(b - 1, 0) / fewer * np.maximum(a - 1, 0)
    spread = (total - b) / (2 * fewer * np.maximum(total - 2, 1)) * (total - a)
    spread *= others
    others += 1
    spread /= np.square(others)
    logs = np.subtract(np.log(others, out=others), spread, out=others)
    logs *= b / np.maximum(total, 1)
    return logs.sum(axis=0) * a


def _distinct(margin: Margin) -> tuple[Integers, Integers, Integers]:
    if margin.n_symbols().max() <= _FEW_SYMBOLS:
        return *margin, np.ones(len(margin.counts), dtype=np.intp)
    base = margin.counts.max() + 1
    pairs, repeats = np.unique(margin.strata * base + margin.counts, return_counts=True)
    return pairs // base, pairs % base, repeats


def _ragged(lengths: Integers) -> tuple[Integers, Integers]:
    """Enumerate (i, j) for every j below lengths[i]."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]
