"""Stacks of small Cholesky factors, whose columns may be redundant or padding."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..._factor import FLOOR
from ..._types import Booleans, Floats


def cholesky(stack: Floats, padding: Booleans | None = None) -> Floats:
    """Factorise covariances from their lower triangles.

    A column that the earlier ones determine gets a factor of zeros, and so does one
    that `padding` marks, whose covariances must be zero.
    """
    if stack.shape[-1] == 1:
        return np.sqrt(np.where(stack > FLOOR, stack, 0.0))
    padding = padding if padding is not None and padding.any() else None
    if padding is not None:
        _diagonal(stack)[...] += padding
    try:
        lower: Any = np.linalg.cholesky(stack)
        if not lower.diagonal(0, -2, -1).min(initial=1) ** 2 > FLOOR:
            lower = _column_by_column(stack)
    except np.linalg.LinAlgError:
        lower = _column_by_column(stack)
    if padding is not None:
        _diagonal(stack)[...] -= padding
        _diagonal(lower)[...] -= padding
    return lower


def whitener(lower: Floats) -> Floats:
    """Invert a stack of factors. The columns without a factor get rows of zeros."""
    if lower.shape[-1] <= 1:
        return 1 / np.where(lower > 0, lower, np.inf)
    inverse, dead = lower.copy(), _diagonal(lower) == 0
    _diagonal(inverse)[...] += dead
    # NumPy has no triangular inverse, and its general one is far slower.
    for matrix in inverse.swapaxes(1, 2):
        lapack.dtrtri(matrix, overwrite_c=True)
    inverse[dead] = 0.0
    return inverse


def product(left: Floats, right: Floats, out: Floats | None = None) -> Floats:
    """Return ``left @ right``, which NumPy is slow to form for outer products."""
    return (np.multiply if left.shape[-1] == 1 else np.matmul)(left, right, out=out)


def gramian(rows: Floats) -> Floats:
    """Return ``rows.T @ rows`` for each matrix of a stack."""
    if rows.shape[-2] == 1:
        return rows.swapaxes(-1, -2) * rows
    return np.einsum("...ki,...kj->...ij", rows, rows)


def _diagonal(stack: Floats) -> Floats:
    return np.einsum("...ii->...i", stack)  # Unlike `diagonal`, it can be written to.


def _column_by_column(stack: Floats) -> Floats:
    lower = np.zeros(stack.shape)
    for step in range(stack.shape[-1]):
        known = lower[..., step:, :step] @ lower[..., step, :step, None]
        column = stack[..., step:, step] - known[..., 0]
        pivot = column[..., :1]
        lower[..., step:, step] = column / np.sqrt(
            np.where(pivot > FLOOR, pivot, np.inf)
        )
    return lower
