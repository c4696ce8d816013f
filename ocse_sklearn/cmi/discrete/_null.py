"""The mean of Σ n log n over tables of counts with fixed margins."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from ..._types import Floats, Integers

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
