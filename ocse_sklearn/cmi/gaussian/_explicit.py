"""Gaussian questions answered from their own columns, with no shared moments."""

from ..._factor import Factor, delicate_whitener
from ..._types import Floats
from ._covariance import Parts


def explicit_parts(xs: Floats, y: Floats, z: Floats) -> Parts:
    """Split y between each of a stack of sources and noise, given z.

    `xs` has shape (n_sources, n_samples, n_x). No column is far from unit scale.
    """
    n_samples = max(len(y), 1)
    y, z = y - y.sum(axis=0) / n_samples, z - z.sum(axis=0) / n_samples
    z = well_conditioned(z)
    z = z @ Factor.of(z.T @ z / n_samples).whitener.T
    y -= z @ (z.T @ y / n_samples)
    xs = xs.swapaxes(1, 2) - xs.sum(axis=1)[..., None] / n_samples
    flat = xs.reshape(xs.shape[0] * xs.shape[1], len(y))
    xz, xy = ((flat @ part).reshape(*xs.shape[:2], part.shape[1]) for part in (z, y))
    xz /= n_samples
    xx = xs @ xs.swapaxes(1, 2) / n_samples - xz @ xz.swapaxes(1, 2)
    dof = len(y) - 1 - z.shape[1]
    return Parts.of_partial(xx, xy / n_samples, y.T @ y / n_samples, dof)


def well_conditioned(columns: Floats) -> Floats:
    """Return centred columns, or a basis of them if their covariance would not do."""
    whitener = delicate_whitener(columns)
    return columns if whitener is None else columns @ whitener.T
