"""Factorise covariances of standardised columns, which may depend on each other."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ._types import Booleans, Floats, Integers

# A variance below this share of a column's own is rounding error. The floor makes a
# noiseless link large but finite, and a redundant column worth exactly nothing.
FLOOR = 1e-12


class Factor(NamedTuple):
    """An orthonormal basis of some columns, which may depend on each other."""

    whitener: Floats  # (rank, n_columns); lower triangular unless pivoted
    redundant: Booleans  # (n_columns,); those that the others determine
    pivoted: bool = False

    @classmethod
    def of(cls, covariance: Floats) -> "Factor":
        """Factorise a covariance matrix."""
        size = len(covariance)
        redundant = np.zeros(size, dtype=bool)
        if size == 0:
            return cls(covariance, redundant)
        lower, failed = lapack.dpotrf(covariance, lower=True)
        if not failed and lower.diagonal().min() ** 2 > FLOOR:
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
