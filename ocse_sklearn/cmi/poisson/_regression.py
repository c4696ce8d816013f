"""Log-linear regression of counts, and the test between two (Wedderburn 1974).

The weights of the rows add up to the number of time steps that they stand for.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ..._columns import centred
from ..._factor import FLOOR, RIDGE, orthonormal_basis
from ..._types import Floats
from .._ci_tests import Estimates

_MOST_ROUNDS, _SETTLED = 50, 1e-9  # In χ² that a further round could gain.
_LONGEST_RISE = 2.0  # Of a logarithm in one round, beyond which Newton's step fails.
_CLEARLY = 3.0  # In standard errors.


class LogLinear(NamedTuple):
    """The fit of one column of counts."""

    basis: Floats  # Uncorrelated rows that span the regressors and a constant.
    logs: Floats  # Of the expected counts,
    means: Floats  # which these are.
    deviance: float  # Up to a constant.

    @classmethod
    def of(cls, x: Floats, y: Floats, weights: Floats) -> "LogLinear":
        """Regress on standardised columns, by rounds of reweighted least squares."""
        basis = np.vstack([np.ones(len(y)), orthonormal_basis(centred(x)).T])
        logs = np.full(len(y), np.log(weights @ y / (weights.sum() + FLOOR) + FLOOR))
        totals, ridge = basis @ (weights * y), RIDGE * np.eye(len(basis))
        for _ in range(_MOST_ROUNDS):
            weighted = basis * (weights * np.exp(logs))
            scores = totals - weighted.sum(axis=1)
            step = np.linalg.solve(weighted @ basis.T + ridge, scores)
            change = step @ basis
            logs += change * (_LONGEST_RISE / change.max(initial=_LONGEST_RISE))
            if step @ scores < _SETTLED**0.5:  # The next round's is about its square.
                break
        means = np.exp(logs).clip(FLOOR)
        return cls(basis, logs, means, 2 * weights @ (means - y * logs))

    def pearson(self, y: Floats) -> Floats:
        """Return the residuals, in standard deviations of Poisson noise."""
        return (y - self.means) / np.sqrt(self.means)


@dataclass
class Deviances(Estimates):
    """Estimates whose `n_samples` are divided by any overdispersion."""

    dof: Floats
    spare: Floats  # The rows that the fit has left to measure that.

    @classmethod
    def between(
        cls,
        before: Sequence[LogLinear],
        after: Sequence[LogLinear],
        y: Floats,
        weights: Floats,
    ) -> "Deviances":
        """Compare the fits of each column of y, without and with a source."""
        gain = sum(
            old.deviance - new.deviance for old, new in zip(before, after, strict=True)
        )
        dof = len(after) * (len(after[0].basis) - len(before[0].basis))
        n_rows = round(weights.sum())
        spare = len(after) * (n_rows - len(after[0].basis))
        if dof <= 0 or spare <= 0:
            return cls(*np.array([[0.0], [n_rows], [0.0], [1.0]]))
        squares = np.square(
            [fit.pearson(own) for fit, own in zip(after, y.T, strict=True)]
        )
        dispersion = max((squares @ weights).sum() / spare, FLOOR)
        # Clumps of counts hold less information than as many single ones.
        error = np.sqrt((np.square(squares - dispersion) @ weights).sum()) / spare
        scale = dispersion if dispersion > 1 + _CLEARLY * error else 1.0
        nats = max(gain, 0.0) / (2 * n_rows * scale)
        return cls(*np.array([[nats], [n_rows * scale / dispersion], [dof], [spare]]))

    def pvalues(self) -> Floats:
        """Return the F-test of the deviance."""
        dof = np.maximum(self.dof, 1)
        return fdtrc(dof, self.spare, self.statistics / dof)
