"""The predictive model that goes with `PoissonCMI`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.stats import nbinom

from ..._columns import standardize
from ..._factor import FLOOR
from ..._recording import join_names
from ..._types import Booleans, Floats
from ._regression import LogLinear

_CEILING = 10  # Times the largest count in training.
_LEAST_DISPERSION = 1 + 1e-6  # At 1 the negative binomial is Poisson's.


@dataclass(eq=False)
class PoissonModel:
    """Counts whose mean is log-linear in the parents, with negative binomial noise.

    Attributes
    ----------
    x_mean : ndarray of shape (n_parent_columns,)
        The parents' means.
    intercepts : ndarray of shape (n_target_columns,)
        The logarithms of the expected counts at those means.
    weights : ndarray of shape (n_target_columns, n_parent_columns)
        What a unit of each parent adds to those logarithms.
    dispersions : ndarray of shape (n_target_columns,)
        The variance of a count over its mean.
    ceilings : ndarray of shape (n_target_columns,)
        No expected count is larger, so that feedback cannot explode.
    marginal : ndarray of shape (2, n_target_columns)
        The means and the dispersions without any parent.
    """

    x_mean: Floats
    intercepts: Floats
    weights: Floats
    dispersions: Floats
    ceilings: Floats
    marginal: Floats

    @classmethod
    def _fit(cls, x: Floats, y: Floats, weights: Floats) -> PoissonModel:
        means, scales = standardize(x := np.array(x, dtype=np.float64, order="F"))
        fits = [LogLinear.of(x, column, weights) for column in y.T]
        logs = np.array([fit.logs for fit in fits])
        slopes = np.linalg.lstsq(x, logs.T - logs.mean(axis=1), rcond=None)[0].T
        noise = [fit.pearson(own) for fit, own in zip(fits, y.T, strict=True)]
        dispersions = np.square(noise) @ weights / max(len(y) - len(fits[0].basis), 1)
        ceilings = _CEILING * y.max(axis=0).clip(1)
        return cls(
            means,
            logs.mean(axis=1),
            slopes / scales,
            dispersions.clip(FLOOR),
            ceilings,
            _moments(y),
        )

    @property
    def noise_scale(self) -> Floats:
        """That of the `residuals`; shape (n_target_columns,)."""
        return np.sqrt(self.dispersions)

    def predict(self, x: Floats) -> Floats:
        """Return the expected counts; shape (n_samples, n_target_columns)."""
        logs = self.intercepts + (x - self.x_mean) @ self.weights.T
        return np.exp(logs.clip(np.log(FLOOR), np.log(self.ceilings)))

    def residuals(self, x: Floats, y: Floats) -> Floats:
        """Return Pearson's residuals; shape (n_samples, n_target_columns)."""
        return (y - (means := self.predict(x))) / np.sqrt(means)

    def sample(self, x: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
        """Draw counts with noise of their own; shape (n_samples, n_target_columns)."""
        shape = _shape(self.predict(x), self.dispersions)
        return rng.negative_binomial(*shape).astype(np.float64)

    def log_gain(self, x: Floats, y: Floats) -> Floats:
        """Return log p(y | x) - log p(y); shape (n_samples,)."""
        check_counts(y, ["X"] * y.shape[1])
        given_x = nbinom.logpmf(y, *_shape(self.predict(x), self.dispersions))
        return (given_x - nbinom.logpmf(y, *_shape(*self.marginal))).sum(axis=1)

    def given(self, known: Booleans) -> PoissonModel:
        """Hold all but the `known` columns of x at their means; (n_parent_columns,)."""
        return replace(self, x_mean=self.x_mean[known], weights=self.weights[:, known])

    def against(self, y: Floats) -> PoissonModel:
        """Return this model with p(y) fitted on `y`; (n_samples, n_target_columns)."""
        return replace(self, marginal=_moments(y))


def check_counts(columns: Floats, names: Sequence[str]) -> None:
    """Refuse anything but whole numbers from 0 on, and gaps."""
    is_wrong = ((columns < 0) | (columns % 1 > 0)).max(axis=0, initial=False)
    if wrong := [*dict.fromkeys(map(repr, compress(names, is_wrong)))]:
        raise ValueError(
            "PoissonCMI needs counts, but there are negative values or fractions in "
            f"{join_names(wrong, 10)}. Pass the counts themselves, neither scaled nor "
            "differenced; keep other columns out of targets; or use GaussianCMI."
        )


def _moments(y: Floats) -> Floats:
    means = y.mean(axis=0).clip(1 / (2 * len(y)))  # An event may be yet to come.
    return np.array([means, y.var(axis=0) / means])


def _shape(means: Floats, dispersions: Floats) -> tuple[Floats, Floats]:
    """Return the negative binomial's n and p."""
    dispersions = dispersions.clip(_LEAST_DISPERSION)
    return means / (dispersions - 1), 1 / dispersions
