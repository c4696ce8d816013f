"""Gaussian information from covariances of standardised columns."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from ..._factor import FLOOR
from ..._types import Floats
from .._questions import Estimates


class Wilks(NamedTuple):
    """Gaussian estimates with the degrees of freedom of their exact null."""

    values: Floats
    rank_x: Floats
    rank_y: Floats
    residual_dof: Floats

    def estimates(self) -> Estimates:
        """Attach the null moments, with Bartlett's effective sample size."""
        return Estimates(self.values, self._effective(), self.rank_x * self.rank_y)

    def pvalues(self) -> Floats:
        """Return Rao's F-test, exact when x or y has at most two columns."""
        dof = np.maximum(self.rank_x * self.rank_y, 1)
        power = np.ones(len(dof))
        if dof.max(initial=1) > 2:
            wide = dof > 2
            squares = self.rank_x[wide] ** 2 + self.rank_y[wide] ** 2
            power[wide] = np.sqrt((dof[wide] ** 2 - 4) / (squares - 5))
        half_dof = np.maximum(self._effective() * power - dof / 2 + 1, 1) / 2
        return betainc(half_dof, dof / 2, np.exp(-2 * self.values / power))

    def _effective(self) -> Floats:
        return self.residual_dof + (self.rank_x - self.rank_y - 1) / 2


def block_information(
    covariances: Floats, n_z: int, n_x: int, dof: Floats | int
) -> Wilks:
    """Evaluate a stack of covariances whose columns are ordered z, x, y.

    `dof` is the number of rows less all that was already partialled out.
    """
    z_variances, given_z = _sweep(covariances, n_z)
    x_variances, given_xz = _sweep(given_z, n_x)
    n_y = given_xz.shape[-1]
    before, _ = _sweep(given_z[:, n_x:, n_x:], n_y)
    after, _ = _sweep(given_xz, n_y)
    rank_z, rank_x, rank_y = (
        (variances > FLOOR).sum(axis=1, dtype=np.float64)
        for variances in (z_variances, x_variances, before)
    )
    residual_dof = dof - rank_z - rank_x
    defined = residual_dof >= rank_y
    ratios = np.maximum(before, FLOOR) / np.maximum(after, FLOOR)
    values = 0.5 * np.log(ratios).sum(axis=1)
    return Wilks(values * defined, rank_x * defined, rank_y, residual_dof)


def scalar_information(xx: Floats, xy: Floats, yy: Floats | float) -> Floats:
    """Evaluate partial (co)variances of single columns, elementwise."""
    left = np.square(xy)
    left /= xx if xx.min(initial=1.0) > FLOOR else np.where(xx > FLOOR, xx, np.inf)
    np.subtract(yy, left, out=left)
    np.divide(np.maximum(yy, FLOOR), np.maximum(left, FLOOR, out=left), out=left)
    return 0.5 * np.log(left, out=left)


def _sweep(covariances: Floats, count: int) -> tuple[Floats, Floats]:
    """Partial out the leading columns in turn; return their variances, and the rest."""
    variances = np.empty((len(covariances), count))
    for step in range(count):
        variances[:, step] = pivot = covariances[:, 0, 0]
        column = covariances[:, 1:, 0]
        slopes = column / np.where(pivot > FLOOR, pivot, np.inf)[:, None]
        covariances = covariances[:, 1:, 1:] - slopes[:, :, None] * column[:, None, :]
    return variances, covariances


def covariance(columns: Floats) -> Floats:
    """Return the maximum-likelihood covariance matrix; zeros if there are no rows."""
    count = max(len(columns), 1)
    centred = columns - columns.sum(axis=0) / count
    return centred.T @ centred / count
