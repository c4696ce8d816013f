"""Information and its null moments from tables of counts, sparse or dense."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..._types import Booleans, Floats, Integers
from .._ci_tests import Estimates
from .._codes import joint_codes, pair_codes
from ._null import Margin, count_logs, expected_log_counts, rough_log_counts

_AMPLE = 5  # The expected count from which the textbook test holds.
_NEAR, _LEAST_SURE_MEAN = 0.05, 0.25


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
