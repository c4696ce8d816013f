"""Factorise covariances of standardised columns, which may depend on each other."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, qr

from ._columns import normalized
from ._types import Booleans, Floats, Integers

# A variance below this share of a column's own is rounding error. The floor makes a
# noiseless link large but finite, and a redundant column worth exactly nothing.
FLOOR = 1e-12
RIDGE = 1e-9  # On the diagonal of correlations, it lets redundant columns through.
# A covariance loses twice the digits that its columns do. Where a combination of them
# has less variance than this, work on the columns instead.
DELICATE = 1e-6
_DATA_FLOOR = 1e-18
_UNPIVOTED_FLOOR = 1e-10


class Factor(NamedTuple):
    """An orthonormal basis of some columns, which may depend on each other."""

    whitener: Floats  # (rank, n_columns); lower triangular unless pivoted
    redundant: Booleans  # (n_columns,); those that the others determine
    pivoted: bool = False

    @property
    def keeps_its_digits(self) -> bool:
        """Whether no combination of the columns has a delicately small variance."""
        largest = np.abs(self.whitener).max(initial=0)
        return not self.pivoted and largest**2 < 1 / DELICATE

    @classmethod
    def of(cls, covariance: Floats) -> "Factor":
        """Factorise a covariance matrix."""
        size = len(covariance)
        redundant = np.zeros(size, dtype=bool)
        if size == 0:
            return cls(covariance, redundant)
        lower, failed = lapack.dpotrf(covariance, lower=True)
        if not failed:
            whitener = lapack.dtrtri(lower, lower=True)[0]
            # Rounding can hide a dependence from the pivots, but not from the inverse.
            if np.abs(whitener).max() ** 2 < 1 / FLOOR:
                return cls(whitener, redundant)
        lower, order, rank, _ = lapack.dpstrf(covariance, tol=FLOOR, lower=True)
        rank = rank if covariance.max() > FLOOR else 0
        basis: Integers = order[:rank] - 1
        whitener = np.zeros((rank, size))
        redundant[order[rank:] - 1] = True
        if rank:
            inverse = lapack.dtrtri(np.tril(lower[:rank, :rank]), lower=True)[0]
            whitener[:, basis] = inverse
            slopes = lower[rank:, :rank] @ inverse
            redundant[basis] = (np.abs(slopes) > FLOOR**0.5).any(axis=0)
        return cls(whitener, redundant, pivoted=True)


def independent_in_order(correlations: Floats) -> Booleans:
    """Mark the columns that those before them do not determine.

    Pivoting would let rounding error choose among columns that tie.
    """
    upper = np.zeros(correlations.shape)
    for column, row in enumerate(correlations):
        left = row[column:] - upper[:column, column] @ upper[:column, column:]
        if left[0] > _UNPIVOTED_FLOOR:
            upper[column, column:] = left / left[0] ** 0.5
    return upper.diagonal() > 0


def delicate_whitener(columns: Floats) -> Floats | None:
    """Map centred columns to an orthonormal basis, unless their covariance will do.

    The shape is (rank, n_columns). The lags of a filtered series need this.
    """
    n_rows, width = columns.shape
    if width < 2 or n_rows <= width:
        return None
    factor = Factor.of(columns.T @ columns / n_rows)
    if factor.keeps_its_digits:
        return None
    upper, order = qr(columns / n_rows**0.5, mode="r", pivoting=True)
    rank = np.count_nonzero(upper.diagonal() ** 2 > _DATA_FLOOR)
    if rank == 0:
        return None
    whitener = np.zeros((rank, width))
    whitener[:, order[:rank]] = lapack.dtrtri(upper[:rank, :rank])[0].T
    return whitener


def well_conditioned(columns: Floats) -> Floats:
    """Return centred columns, or a basis of them if their covariance would not do."""
    whitener = delicate_whitener(columns)
    return columns if whitener is None else columns @ whitener.T


def orthonormal_basis(columns: Floats) -> Floats:
    """Return uncorrelated columns of unit variance that span these centred ones."""
    factor = Factor.of(columns.T @ columns / max(len(columns), 1))
    if not factor.keeps_its_digits:
        columns = well_conditioned(columns)
        factor = Factor.of(columns.T @ columns / max(len(columns), 1))
    return columns @ factor.whitener.T


def partialling_out(z: Floats) -> Callable[[Floats], Floats]:
    """Return a function that gives the residuals of a regression on the columns z."""
    basis = orthonormal_basis(z)
    return lambda columns: columns - basis @ (basis.T @ columns / max(len(basis), 1))


def orthonormal_rows(rows: Floats) -> Floats:
    """Return orthonormal rows that span each matrix's, and zeros for the rest."""
    if rows.shape[1] == 1:
        return normalized(rows)
    squares, directions = np.linalg.eigh(rows @ rows.swapaxes(1, 2))
    scales = np.sqrt(np.where(squares > FLOOR * squares[:, -1:], squares, np.inf))
    return (directions / scales[:, None]).swapaxes(1, 2) @ rows
