"""The predictive models that go with `GaussianCMI`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..._columns import standardize
from ..._factor import FLOOR, Factor, delicate_whitener
from ..._types import Booleans, Floats
from .._knots import from_scores, to_scores


@dataclass(eq=False)
class LinearModel:
    """Least-squares regression with Gaussian noise, fitted by maximum likelihood.

    Attributes
    ----------
    x_mean : ndarray of shape (n_parent_columns,)
        The parents' means.
    y_mean : ndarray of shape (n_target_columns,)
        The target's means.
    weights : ndarray of shape (n_target_columns, n_parent_columns)
        The regression coefficients.
    whitener : ndarray of shape (rank, n_target_columns)
        Maps the centred target to independent components of unit variance, whose
        residuals are independent too.
    noise_variances : ndarray of shape (rank,)
        What the parents leave unexplained of each component.
    x_scale : ndarray of shape (n_parent_columns,)
        The parents' scales.
    x_covariance : ndarray of shape (n_parent_columns, n_parent_columns)
        Their covariance, in those scales. Both are None in pickles of format 1.
    baseline : tuple of ndarray, or None
        The `y_mean` and `whitener` of p(y), if it was fitted on other rows.
    """

    x_mean: Floats
    y_mean: Floats
    weights: Floats
    whitener: Floats
    noise_variances: Floats
    x_scale: Floats | None = None
    x_covariance: Floats | None = None
    baseline: tuple[Floats, Floats] | None = None

    @classmethod
    def _fit(cls, x: Floats, y: Floats) -> LinearModel:
        """Fit to parents and a target, both of which it overwrites."""
        means, scales = np.hstack([standardize(x), standardize(y)])
        xx, yy = x.T @ x / len(x), y.T @ y / len(y)
        if (first := delicate_whitener(x)) is None:
            basis = Factor.of(xx).whitener
            explained = basis @ (x.T @ y) / len(x)
        else:
            x = x @ first.T
            second = Factor.of(x.T @ x / len(x)).whitener
            basis, explained = second @ first, second @ (x.T @ y) / len(x)
        return cls._from_moments(basis, explained, xx, yy, means, scales)

    @classmethod
    def _from_moments(
        cls,
        basis: Floats,
        explained: Floats,
        xx: Floats,
        yy: Floats,
        means: Floats,
        scales: Floats,
    ) -> LinearModel:
        """Solve from y's coordinates in a basis of x, both standardised.

        `means` and `scales` list x, then y.
        """
        n_x = len(xx)
        weights = explained.T @ basis * scales[n_x:, None] / scales[:n_x]
        if yy.shape == (1, 1) and yy[0, 0] > FLOOR:
            whitener = yy**-0.5
            shares = (explained**2).sum(axis=0) / yy[0]
        else:
            whitener = Factor.of(yy).whitener
            whitened = explained @ whitener.T
            shares, rotation = np.linalg.eigh(whitened.T @ whitened)
            whitener = rotation.T @ whitener
        noise = np.maximum(1 - shares, FLOOR)
        whitener = whitener / scales[n_x:]
        return cls(means[:n_x], means[n_x:], weights, whitener, noise, scales[:n_x], xx)

    def predict(self, x: Floats) -> Floats:
        """Return the conditional mean; shape (n_samples, n_target_columns)."""
        return self.y_mean + (x - self.x_mean) @ self.weights.T

    def log_gain(self, x: Floats, y: Floats) -> Floats:
        """Return log p(y | x) - log p(y); shape (n_samples,)."""
        residuals = y - self.y_mean - (x - self.x_mean) @ self.weights.T
        mean, whitener = self.baseline or (self.y_mean, self.whitener)
        alone = ((y - mean) @ whitener.T) ** 2
        given_x = (residuals @ self.whitener.T) ** 2 / self.noise_variances
        gains = 0.5 * (alone - given_x - np.log(self.noise_variances)).sum(axis=1)
        if self.baseline is None:
            return gains
        return (
            gains + np.linalg.slogdet(self.whitener)[1] - np.linalg.slogdet(whitener)[1]
        )

    def given(self, known: Booleans) -> LinearModel:
        """Return the model of only the `known` columns of x; (n_parent_columns,)."""
        if self.x_covariance is None or self.x_scale is None:
            raise ValueError(
                "This model was stored in format 1. Fit the network again."
            )
        covariance, scaled = (
            self.x_covariance[known][:, known],
            self.weights * self.x_scale,
        )
        inverse = Factor.of(covariance).whitener
        parts = inverse @ self.x_covariance[known]
        weights = scaled @ parts.T @ inverse / self.x_scale[known]
        # What the known columns do not tell of the others becomes noise.
        reach = self.whitener @ scaled
        lost = reach @ (self.x_covariance - parts.T @ parts) @ reach.T
        noise, rotation = np.linalg.eigh(np.diag(self.noise_variances) + lost)
        return LinearModel(
            self.x_mean[known],
            self.y_mean,
            weights,
            rotation.T @ self.whitener,
            np.maximum(noise, FLOOR),
            self.x_scale[known],
            covariance,
            self.baseline,
        )

    def against(self, y: Floats) -> LinearModel:
        """Return this model with p(y) fitted on `y`; (n_samples, n_target_columns)."""
        y = np.array(y, order="F")
        mean, scale = standardize(y)
        whitener = Factor.of(y.T @ y / len(y)).whitener / scale
        # Densities on different subspaces cannot be compared.
        whole = len(whitener) == len(self.whitener) == len(mean)
        return replace(self, baseline=(mean, whitener)) if whole else self


@dataclass(eq=False)
class CopulaModel:
    """A `LinearModel` between the normal scores of the columns.

    Attributes
    ----------
    linear : LinearModel
        The regression between scores.
    x_knots, y_knots : list of ndarray of shape (2, n_knots)
        For each column, training values and their scores, to interpolate between.
    """

    linear: LinearModel
    x_knots: list[Floats]
    y_knots: list[Floats]

    @property
    def weights(self) -> Floats:
        """Coefficients between scores; shape (n_target_columns, n_parent_columns)."""
        return self.linear.weights

    def predict(self, x: Floats) -> Floats:
        """Return the conditional median; shape (n_samples, n_target_columns)."""
        scores = self.linear.predict(to_scores(x, self.x_knots))
        return from_scores(scores, self.y_knots)

    def log_gain(self, x: Floats, y: Floats) -> Floats:
        """Return log p(y | x) - log p(y); shape (n_samples,)."""
        return self.linear.log_gain(
            to_scores(x, self.x_knots), to_scores(y, self.y_knots)
        )

    def given(self, known: Booleans) -> CopulaModel:
        """Return the model of only the `known` columns of x; (n_parent_columns,)."""
        knots = list(compress(self.x_knots, known))
        return CopulaModel(self.linear.given(known), knots, self.y_knots)

    def against(self, y: Floats) -> CopulaModel:
        """Return this model with p(y) fitted on `y`; (n_samples, n_target_columns)."""
        return replace(self, linear=self.linear.against(to_scores(y, self.y_knots)))
