"""The predictive models that go with `GaussianCMI`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..._columns import standardize
from ..._factor import DELICATE, FLOOR, Factor, delicate_whitener
from ..._types import Booleans, Floats, Integers
from .._knots import extrapolated, from_scores, to_scores
from ._volatility import fit_volatility, from_the_past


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
    volatility : tuple of float, or None
        If the noise variance follows the recent residuals: how much of that memory is
        left after a row, and the share of the variance that it sets.
    n_rows : int or None
        The rows that it was fitted on. None in pickles before format 5.
    """

    x_mean: Floats
    y_mean: Floats
    weights: Floats
    whitener: Floats
    noise_variances: Floats
    x_scale: Floats | None = None
    x_covariance: Floats | None = None
    baseline: tuple[Floats, Floats] | None = None
    volatility: tuple[float, float] | None = None
    n_rows: int | None = None

    @classmethod
    def _fit(
        cls,
        x: Floats,
        y: Floats,
        weights: Floats | None = None,
        follows_variance: bool = False,
    ) -> LinearModel:
        """Fit to parents and a target."""
        if follows_variance:
            return cls._fit(x, y, weights)._reweighted(x, y, weights)
        joint, n_x = np.vstack([x.T, y.T], dtype=np.float64).T, x.shape[1]
        means, scales = standardize(joint := np.asfortranarray(joint))
        if weights is not None:
            shifts = np.average(joint, 0, weights)
            means = means + shifts * scales
            joint = (joint - shifts) * np.sqrt(weights / weights.mean())[:, None]
        covariance, x, y = joint.T @ joint / len(x), joint[:, :n_x], joint[:, n_x:]
        if (first := delicate_whitener(x)) is None:
            basis = Factor.of(covariance[:n_x, :n_x]).whitener
            explained = basis @ covariance[:n_x, n_x:]
        else:
            x = x @ first.T
            second = Factor.of(x.T @ x / len(x)).whitener
            basis, explained = second @ first, second @ (x.T @ y) / len(x)
        one = basis[None], explained[None], covariance[None], means[None], scales[None]
        return cls._from_moments(*one, np.array([n_x]), np.array([len(x)]))[0]

    @classmethod
    def _from_moments(
        cls,
        basis: Floats,
        explained: Floats,
        covariance: Floats,
        means: Floats,
        scales: Floats,
        widths: Integers,
        n_rows: Integers,
    ) -> list[LinearModel]:
        """Solve a stack of regressions from y's coordinates in a basis of x.

        Both are standardised. The other moments list x, which is padded beyond its
        `widths`, and then y.
        """
        end = basis.shape[2]
        weights = explained.swapaxes(1, 2) @ basis
        weights *= scales[:, end:, None] / scales[:, None, :end]
        models, yy = [], covariance[:, end:, end:]
        for row, n_x in enumerate(widths.tolist()):
            whitener, noise = _canonical_noise(yy[row], explained[row])
            models.append(
                cls(
                    means[row, :n_x],
                    means[row, end:],
                    weights[row, :, :n_x],
                    whitener / scales[row, end:],
                    noise,
                    scales[row, :n_x],
                    covariance[row, :n_x, :n_x].copy(),
                    n_rows=int(n_rows[row]),
                )
            )
        return models

    def _reweighted(self, x: Floats, y: Floats, weights: Floats | None) -> LinearModel:
        """Fit the slopes again by the local variance of the noise, if that changes."""
        if not (found := fit_volatility(self._noise(x, y).T)):
            return self
        better = self._fit(x, y, found.weights * (1 if weights is None else weights))
        moved = replace(
            self, y_mean=better.predict(self.x_mean), weights=better.weights
        )
        return replace(moved, volatility=(found.decay, found.share)).against(y)

    def _noise(self, x: Floats, y: Floats) -> Floats:
        """Return its independent components, in their standard deviations."""
        return (y - self.predict(x)) @ self.whitener.T / np.sqrt(self.noise_variances)

    def _with_rows(self, n_rows: int, x: Floats, y: Floats) -> LinearModel | None:
        """Refit a model of `n_rows` rows with some more, if its moments are enough."""
        assert self.x_scale is not None and self.x_covariance is not None
        if self.whitener.shape != (1, 1) or self.volatility:
            return None
        n_x, total = x.shape[1], n_rows + len(y)
        means = np.append(self.x_mean, self.y_mean)
        scales = np.append(self.x_scale, 1 / np.abs(self.whitener))
        covariance = np.ones((n_x + 1, n_x + 1))
        more = (np.hstack([x, y]) - means) / scales
        covariance[:-1, :-1] = self.x_covariance
        slopes = self.weights[0] * self.x_scale / scales[-1]
        covariance[-1, :-1] = covariance[:-1, -1] = self.x_covariance @ slopes
        shift = more.sum(axis=0) / total
        covariance = (n_rows * covariance + more.T @ more) / total - np.outer(
            shift, shift
        )
        factor = Factor.of(covariance[:-1, :-1])
        if (
            not factor.keeps_its_digits
            or np.abs(more).max(initial=0) ** 2 > 1 / DELICATE
        ):
            return None
        basis, means = factor.whitener[None], means + shift * scales
        one = basis @ covariance[:-1, -1:], covariance[None], means[None], scales[None]
        return self._from_moments(basis, *one, np.array([n_x]), np.array([total]))[0]

    @property
    def noise_scale(self) -> Floats:
        """The training residuals' standard deviation; shape (n_target_columns,)."""
        # Columns in very unlike units would pass for a lack of rank.
        units = np.abs(self.whitener).max(axis=0, initial=np.finfo(float).tiny)
        mixing = np.linalg.pinv(self.whitener / units)
        return np.sqrt(mixing**2 @ self.noise_variances) / units

    def predict(self, x: Floats) -> Floats:
        """Return the conditional mean; shape (n_samples, n_target_columns)."""
        return self.y_mean + (x - self.x_mean) @ self.weights.T

    def log_gain(self, x: Floats, y: Floats) -> Floats:
        """Return log p(y | x) - log p(y); shape (n_samples,)."""
        mean, whitener = self.baseline or (self.y_mean, self.whitener)
        alone = ((y - mean) @ whitener.T) ** 2
        given_x = self._noise(x, y) ** 2
        if self.volatility:  # The rows are consecutive, and each knows only its past.
            local = from_the_past(given_x.mean(axis=1), *self.volatility)[:-1, None]
            given_x = given_x / local + np.log(local)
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
        covariance = self.x_covariance[known][:, known]
        scaled = self.weights * self.x_scale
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
            self.volatility,
            self.n_rows,
        )

    def against(self, y: Floats) -> LinearModel:
        """Return this model with p(y) fitted on `y`; (n_samples, n_target_columns)."""
        y = np.array(y, order="F")
        mean, scale = standardize(y)
        whitener = Factor.of(y.T @ y / len(y)).whitener / scale
        # Densities on different subspaces cannot be compared.
        whole = len(whitener) == len(self.whitener) == len(mean)
        return replace(self, baseline=(mean, whitener)) if whole else self


def _canonical_noise(yy: Floats, explained: Floats) -> tuple[Floats, Floats]:
    """Return a `LinearModel`'s whitener and noise variances, for a standardised y."""
    if yy.shape == (1, 1) and (variance := yy.item()) > FLOOR:
        share = (explained.T @ explained).item() / variance
        return yy**-0.5, np.array([max(1 - share, FLOOR)])
    whitener = Factor.of(yy).whitener
    whitened = explained @ whitener.T
    shares, rotation = np.linalg.eigh(whitened.T @ whitened)
    return rotation.T @ whitener, np.maximum(1 - shares, FLOOR)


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

    @property
    def noise_scale(self) -> Floats:
        """That of `linear`, in normal scores; shape (n_target_columns,)."""
        return self.linear.noise_scale

    @property
    def volatility(self) -> tuple[float, float] | None:
        """That of `linear`."""
        return self.linear.volatility

    @property
    def x_range(self) -> Floats:
        """The ends beyond which the model is flat; shape (2, n_parent_columns)."""
        return np.reshape([knots[0, [0, -1]] for knots in self.x_knots], (-1, 2)).T

    def residuals(self, x: Floats, y: Floats) -> Floats:
        """Return the noise in normal scores; shape (n_samples, n_target_columns).

        Scores go on beyond the training range, so that a fault keeps its size.
        """
        expected = self.linear.predict(extrapolated(x, self.x_knots))
        return extrapolated(y, self.y_knots) - expected

    def sample(self, x: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
        """Add noise to the target's scores; shape (n_samples, n_target_columns).

        The result stays in the training range, so a positive quantity stays positive.
        """
        expected = self.linear.predict(to_scores(x, self.x_knots))
        return from_scores(expected + noise, self.y_knots)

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

    def _terms(self, x: Floats) -> Floats:
        """Return what `linear` reads."""
        return to_scores(x, self.x_knots)
