"""Gaussian tests answered from their own columns, with no shared moments."""

from ..._columns import centred
from ..._factor import orthonormal_basis
from ..._types import Floats
from ._wilks import Parts


def explicit_parts(xs: Floats, y: Floats, z: Floats) -> Parts:
    """Split y between each of a stack of sources and noise, given z.

    `xs` has shape (n_sources, n_samples, n_x). No column is far from unit scale.
    """
    n_samples = max(len(y), 1)
    y, z = centred(y), orthonormal_basis(centred(z))
    y -= z @ (z.T @ y / n_samples)
    xs = xs.swapaxes(1, 2) - xs.sum(axis=1)[..., None] / n_samples
    flat = xs.reshape(xs.shape[0] * xs.shape[1], len(y))
    xz, xy = ((flat @ part).reshape(*xs.shape[:2], part.shape[1]) for part in (z, y))
    xz /= n_samples
    xx = xs @ xs.swapaxes(1, 2) / n_samples - xz @ xz.swapaxes(1, 2)
    dof = len(y) - 1 - z.shape[1]
    return Parts.of_partial(xx, xy / n_samples, y.T @ y / n_samples, dof)
