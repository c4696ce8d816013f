"""Gaussian information from partial covariances of standardised columns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc

from ..._columns import centred
from ..._factor import FLOOR, orthonormal_basis
from ..._types import Booleans, Floats, Integers
from .._ci_tests import Estimates
from ._cholesky import cholesky, gramian


@dataclass
class Wilks(Estimates):
    """Estimates that are -log(Λ) / 2 of Wilks' Λ, on Bartlett's (1938) sample size."""

    dof: Floats
    rank_y: Floats

    @staticmethod
    def between(before: Floats, after: Floats, rank_x: Floats, dof: Any) -> "Wilks":
        """Compare a target's covariances without and with a source of this rank."""
        before = _variances(before)
        values, rank_y = _information(before, _variances(after)), _total(before > FLOOR)
        spare = dof - rank_x - rank_y
        if spare.min(initial=0) < 0:
            values, rank_x = values * (spare >= 0), rank_x * (spare >= 0)
        return Wilks(values, (dof + spare - 1) / 2, rank_x * rank_y, rank_y)

    def pvalues(self) -> Floats:
        """Return Rao's (1951) F-test, exact when x or y has at most two columns."""
        dof, values, n_samples = np.maximum(self.dof, 1), self.values, self.n_samples
        if dof.max(initial=1) > 2:
            rank_x = self.dof / np.maximum(self.rank_y, 1)
            squares = np.maximum(rank_x**2 + self.rank_y**2 - 5, 1)
            power = np.sqrt(np.where(dof > 2, (dof**2 - 4) / squares, 1))
            values, n_samples = values / power, n_samples * power
        dof /= 2
        residual = np.maximum(n_samples - dof + 1, 1)
        return betainc(residual / 2, dof, np.exp(-2 * values))


class Parts(NamedTuple):
    """What the conditions leave of a target, split between a source and noise.

    The leading axes run over tests. The source's columns are made orthonormal in turn,
    so its first few directions span its first few columns.
    """

    own: Floats  # (..., n_x, n_y): the target's coordinates along those directions
    noise: Floats  # (..., n_y, n_y): its covariance given all of them
    live: Booleans  # (..., n_x): False where a column is redundant or padding
    dof: Integers | int  # The rows, less all that the conditions use up.

    @classmethod
    def of_factor(cls, lower: Floats, n_z: int, n_x: int, dof: Any) -> "Parts":
        """Read them off the Cholesky factors of covariances ordered z, x, y."""
        live, end = lower.diagonal(0, -2, -1) > 0, n_z + n_x
        if n_z:
            dof = dof - live[..., :n_z].sum(axis=-1)
        root, own = lower[..., end:, end:], lower[..., end:, n_z:end].swapaxes(-1, -2)
        return cls(own, gramian(root.swapaxes(-1, -2)), live[..., n_z:end], dof)

    @classmethod
    def of_partial(
        cls,
        xx: Floats,
        xy: Floats,
        yy: Floats,
        dof: Any,
        padding: Booleans | None = None,
    ) -> "Parts":
        """Split covariances from which the conditions are already taken out."""
        *shape, n_x, n_y = xy.shape
        if n_x == 1:
            live = (xx > FLOOR) & (xx < np.inf)
            own = xy / np.sqrt(np.where(live, xx, np.inf))
            return cls(own, yy - gramian(own), live[..., 0], dof)
        stack = np.zeros((*shape, n_x + n_y, n_x + n_y))
        stack[..., :n_x, :n_x], stack[..., n_x:, n_x:] = xx, yy
        stack[..., n_x:, :n_x] = xy.swapaxes(-1, -2)
        if padding is not None:
            padding = np.hstack([padding, np.zeros((len(padding), n_y), dtype=bool)])
        return cls.of_factor(cholesky(stack, padding), 0, n_x, dof)

    def before(self) -> Floats:
        """Return the target's covariance given the conditions alone."""
        return self.noise + gramian(self.own)

    def nats(self) -> Floats:
        """Return only the values of `wilks`."""
        return _information(_variances(self.before()), _variances(self.noise))

    def wilks(self) -> Wilks:
        """Evaluate each source; 0 where the rows are too few."""
        return Wilks.between(self.before(), self.noise, _total(self.live), self.dof)


def _variances(covariances: Floats) -> Floats:
    """Return each column's variance given those before it, but at least the floor."""
    if covariances.shape[-1] == 1:
        return np.maximum(covariances[..., 0], FLOOR)
    return np.maximum(np.square(cholesky(covariances).diagonal(0, -2, -1)), FLOOR)


def _information(before: Floats, after: Floats) -> Floats:
    return _total(np.log(before / after)) / 2


def _total(terms: Any) -> Floats:
    if terms.shape[-1] == 1:
        return terms[..., 0].astype(np.float64, copy=False)
    return terms.sum(axis=-1, dtype=np.float64)


def explicit_parts(xs: Floats, y: Floats, z: Floats, centres: bool = True) -> Parts:
    """Split y between each of a stack of sources and noise, given z.

    `xs` has shape (n_sources, n_samples, n_x). No column is far from unit scale.
    """
    n_samples = max(len(y), 1)
    if centres:
        xs, y, z = centred(xs, 1), centred(y), centred(z)
    xs, z = xs.swapaxes(1, 2), orthonormal_basis(z)
    y = y - z @ (z.T @ y / n_samples)
    flat = xs.reshape(xs.shape[0] * xs.shape[1], len(y))
    xz, xy = ((flat @ part).reshape(*xs.shape[:2], part.shape[1]) for part in (z, y))
    xz /= n_samples
    xx = xs @ xs.swapaxes(1, 2) / n_samples - xz @ xz.swapaxes(1, 2)
    dof = len(y) - 1 - z.shape[1]
    return Parts.of_partial(xx, xy / n_samples, y.T @ y / n_samples, dof)
