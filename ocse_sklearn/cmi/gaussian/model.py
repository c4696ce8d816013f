"""The predictive models that go with `GaussianCMI`."""

from dataclasses import dataclass

import numpy as np

from ..._factor import FLOOR, Factor
from ..._types import Floats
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
    """

    x_mean: Floats
    y_mean: Floats
    weights: Floats
    whitener: Floats
    noise_variances: Floats

    @classmethod
    def _from_moments(
        cls, factor: Factor, xy: Floats, yy: Floats, means: Floats, scales: Floats
    ) -> "LinearModel":
        """Solve from standardised moments; `means` and `scales` list x, then y."""
        n_x = len(xy)
        explained = factor.whitener @ xy
        weights = explained.T @ factor.whitener * scales[n_x:, None] / scales[:n_x]
        if yy.shape == (1, 1) and yy[0, 0] > FLOOR:
            whitener = yy**-0.5
            shares = (explained**2).sum(axis=0) / yy[0]
        else:
            whitener = Factor.of(yy).whitener
            whitened = explained @ whitener.T
            shares, rotation = np.linalg.eigh(whitened.T @ whitened)
            whitener = rotation.T @ whitener
        noise = np.maximum(1 - shares, FLOOR)
        return cls(means[:n_x], means[n_x:], weights, whitener / scales[n_x:], noise)

    def predict(self, x: Floats) -> Floats:
        """Return the conditional mean; shape (n_samples, n_target_columns)."""
        return self.y_mean + (x - self.x_mean) @ self.weights.T

    def log_gain(self, x: Floats, y: Floats) -> Floats:
        """Return log p(y | x) - log p(y); shape (n_samples,)."""
        centred = y - self.y_mean
        residuals = centred - (x - self.x_mean) @ self.weights.T
        alone = (centred @ self.whitener.T) ** 2
        given_x = (residuals @ self.whitener.T) ** 2 / self.noise_variances
        return 0.5 * (alone - given_x - np.log(self.noise_variances)).sum(axis=1)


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
