"""Gaussian information from partial covariances of standardised columns."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import betainc

from ..._factor import FLOOR
from ..._types import Booleans, Floats, Integers
from .._questions import Estimates


class Wilks(NamedTuple):
    """Gaussian estimates with the degrees of freedom of their exact null."""

    values: Floats
    rank_x: Floats
    rank_y: Floats
    n_effective: Floats  # Bartlett's sample size.

    @classmethod
    def between(
        cls, before: Floats, after: Floats, rank_x: Floats, dof: Integers | int
    ) -> Self:
        """Compare a target's covariances without and with a source of this rank."""
        before = _variances(before)
        values, rank_y = _information(before, _variances(after)), _count(before > FLOOR)
        spare = dof - rank_x - rank_y
        if spare.min(initial=0) < 0:
            values, rank_x = values * (spare >= 0), rank_x * (spare >= 0)
        return cls(values, rank_x, rank_y, (dof + spare - 1) / 2)

    def estimates(self) -> Estimates:
        """Attach the null moments."""
        return Estimates(self.values, self.n_effective, self.rank_x * self.rank_y)

    def pvalues(self) -> Floats:
        """Return Rao's F-test, exact when x or y has at most two columns."""
        dof = np.maximum(self.rank_x * self.rank_y, 1)
        values, n_effective = self.values, self.n_effective
        if dof.max(initial=1) > 2:
            squares = np.maximum(self.rank_x**2 + self.rank_y**2 - 5, 1)
            power = np.sqrt(np.where(dof > 2, (dof**2 - 4) / squares, 1))
            values, n_effective = values / power, n_effective * power
        dof /= 2
        residual = np.maximum(n_effective - dof + 1, 1)
        return betainc(residual / 2, dof, np.exp(-2 * values))


class Parts(NamedTuple):
    """What the conditions leave of a target, split between a source and noise.

    The leading axes run over questions. The source's columns are made orthonormal in
    turn, so its first few directions span its first few columns.
    """

    own: Floats  # (..., n_x, n_y): the target's coordinates along those directions
    noise: Floats  # (..., n_y, n_y): its covariance given all of them
    live: Booleans  # (..., n_x): False where a column is redundant
    dof: Integers | int  # The rows, less all that the conditions use up.

    @classmethod
    def of(cls, stack: Floats, n_z: int, n_x: int, dof: Integers | int) -> "Parts":
        """Split covariances ordered z, x, y. Only their lower triangles are read."""
        lower = _cholesky(stack)
        live = lower.diagonal(0, -2, -1) > 0
        if n_z:
            dof = dof - live[..., :n_z].sum(axis=-1)
        end = n_z + n_x
        root, own = lower[..., end:, end:], lower[..., end:, n_z:end].swapaxes(-1, -2)
        return cls(own, _products(root.swapaxes(-1, -2)), live[..., n_z:end], dof)

    @classmethod
    def of_each_step(
        cls, stack: Floats, n_z: int, n_x: int, dof: Integers | int, n_steps: int
    ) -> "Parts":
        """Do as `of`, along a new axis of steps that end with all columns of z."""
        lower = _cholesky(stack)
        first, tail = n_z + 1 - n_steps, lower[:, n_z:].swapaxes(1, 2)[:, ::-1]
        left = (tail[..., None] * tail[..., None, :]).cumsum(axis=1)[:, ::-1]
        live = lower.diagonal(0, 1, 2) > 0
        used = (live.cumsum(axis=1) - live)[:, first : n_z + 1]
        return cls.of(left[:, first : n_z + 1], 0, n_x, (dof - used.T).T)

    @classmethod
    def of_partial(
        cls, xx: Floats, xy: Floats, yy: Floats, dof: Integers | int
    ) -> "Parts":
        """Split covariances from which the conditions are already taken out."""
        *shape, n_x, n_y = xy.shape
        if n_x == 1:
            live = xx > FLOOR
            own = xy / np.sqrt(np.where(live, xx, np.inf))
            return cls(own, yy - _products(own), live[..., 0], dof)
        stack = np.zeros((*shape, n_x + n_y, n_x + n_y))
        stack[..., :n_x, :n_x], stack[..., n_x:, n_x:] = xx, yy
        stack[..., n_x:, :n_x] = xy.swapaxes(-1, -2)
        return cls.of(stack, 0, n_x, dof)

    def left(self, size: int = 0) -> Floats:
        """Return the target's covariance given the source's first `size` columns."""
        if size == self.own.shape[-2]:
            return self.noise
        return self.noise + _products(self.own[..., size:, :])

    def nats(self, size: int) -> Floats:
        """Return the information in the source's first `size` columns."""
        return _information(_variances(self.left()), _variances(self.left(size)))

    def wilks(self, size: int) -> Wilks:
        """Evaluate the source's first `size` columns; 0 where rows are too few."""
        return Wilks.between(
            self.left(), self.left(size), _count(self.live[..., :size]), self.dof
        )


def _variances(covariances: Floats) -> Floats:
    """Return each column's variance given those before it, but at least the floor."""
    if covariances.shape[-1] == 1:
        return np.maximum(covariances[..., 0], FLOOR)
    return np.maximum(np.square(_cholesky(covariances).diagonal(0, -2, -1)), FLOOR)


def _information(before: Floats, after: Floats) -> Floats:
    logs: Any = np.log(before / after) / 2
    return logs[..., 0] if logs.shape[-1] == 1 else logs.sum(axis=-1)


def _count(flags: Booleans) -> Floats:
    if flags.shape[-1] == 1:
        return flags[..., 0].astype(np.float64)
    return flags.sum(axis=-1, dtype=np.float64)


def _products(rows: Floats) -> Floats:
    """Return ``rows.T @ rows`` for each matrix of a stack."""
    if rows.shape[-2] == 1:
        return rows.swapaxes(-1, -2) * rows
    return np.einsum("...ki,...kj->...ij", rows, rows)


def _cholesky(stack: Floats) -> Floats:
    """Factorise each matrix of a stack. A redundant column's factor is all zeros."""
    try:
        lower: Any = np.linalg.cholesky(stack)
        if lower.diagonal(0, -2, -1).min(initial=1) ** 2 > FLOOR:
            return lower
    except np.linalg.LinAlgError:
        pass
    lower = np.zeros(stack.shape)
    for step in range(stack.shape[-1]):
        pivot = stack[..., :1, 0]
        column = stack[..., 0] / np.sqrt(np.where(pivot > FLOOR, pivot, np.inf))
        lower[..., step:, step] = column
        stack = stack[..., 1:, 1:] - column[..., 1:, None] * column[..., None, 1:]
    return lower
