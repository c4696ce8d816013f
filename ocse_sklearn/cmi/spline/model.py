"""The predictive model that goes with `SplineCMI`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..._columns import standardize
from ..._factor import RIDGE
from ..._types import Booleans, Floats, Integers
from ..gaussian import LinearModel, Parts, cholesky
from ._basis import Budget, Terms, curves, pairs_among, with_products
from ._nested import NestedWilks, penalty


@dataclass(eq=False)
class SplineModel:
    """A sum of one smooth curve per parent column, with Gaussian noise.

    A column's further terms, and any products, stay only if they explain more than
    their penalty. Beyond its outer knots, a curve goes on as a straight line.

    Attributes
    ----------
    linear : LinearModel
        The regression on the standardised columns, their curves and their products.
    x_mean, x_scale : ndarray of shape (n_parent_columns,)
        The standardisation.
    knots : list of ndarray
        Each standardised column's knots.
    n_terms : ndarray of shape (n_parent_columns,)
        Each column's terms. 1 is a straight line.
    pairs : ndarray of shape (2, n_products)
        The columns that are multiplied together.
    """

    linear: LinearModel
    x_mean: Floats
    x_scale: Floats
    knots: list[Floats]
    n_terms: Integers
    pairs: Integers

    @classmethod
    def _fit(
        cls,
        x: Floats,
        y: Floats,
        budget: Budget,
        interactions: bool,
        weights: Floats | None,
    ) -> SplineModel:
        x, scaled = (np.array(part, dtype=np.float64, order="F") for part in (x, y))
        (mean, scale), width = standardize(x), x.shape[1]
        standardize(scaled)
        terms = Terms.of(x, budget.most)
        n_terms = _choose_terms(terms, scaled, budget, interactions)
        pairs = pairs_among(width * interactions)
        design = _design(x, terms.knots, n_terms, pairs)
        n_additive = design.shape[1] - pairs.shape[1]
        kept = _without_idle_terms(design, scaled, n_additive)
        linear = LinearModel._fit(design[:, kept], np.asarray(y), weights)
        pairs = pairs[:, kept[n_additive:] - n_additive]
        return cls(linear, mean, scale, terms.knots, n_terms, pairs)

    @property
    def weights(self) -> Floats:
        """Slopes, or NaN where not one; shape (n_target_columns, n_parent_columns)."""
        straight = self.n_terms == 1
        straight[self.pairs] = False
        slopes = self.linear.weights[:, : len(straight)] / self.x_scale
        return np.where(straight, slopes, np.nan)

    @property
    def noise_scale(self) -> Floats:
        """The training residuals' standard deviation; shape (n_target_columns,)."""
        return self.linear.noise_scale

    def curved_terms(self, x: Floats) -> Floats:
        """Evaluate the terms that are not straight lines; (n_samples, n_curved)."""
        return self._terms(x)[:, x.shape[1] :]

    def predict(self, x: Floats) -> Floats:
        """Return the conditional mean; shape (n_samples, n_target_columns)."""
        return self.linear.predict(self._terms(x))

    def log_gain(self, x: Floats, y: Floats) -> Floats:
        """Return log p(y | x) - log p(y); shape (n_samples,)."""
        return self.linear.log_gain(self._terms(x), y)

    def given(self, known: Booleans) -> SplineModel:
        """Return the model of only the `known` columns of x; (n_parent_columns,)."""
        both = known[self.pairs].all(axis=0)
        kept = np.concatenate([known, known.repeat(self.n_terms - 1), both])
        return SplineModel(
            self.linear.given(kept),
            self.x_mean[known],
            self.x_scale[known],
            list(compress(self.knots, known)),
            self.n_terms[known],
            (known.cumsum() - 1)[self.pairs[:, both]],
        )

    def against(self, y: Floats) -> SplineModel:
        """Return this model with p(y) fitted on `y`; (n_samples, n_target_columns)."""
        return replace(self, linear=self.linear.against(y))

    def _terms(self, x: Floats) -> Floats:
        x = (x - self.x_mean) / self.x_scale
        return _design(x, self.knots, self.n_terms, self.pairs)


def _choose_terms(
    terms: Terms, y: Floats, budget: Budget, interactions: bool
) -> Integers:
    """Find each column's best size, given all terms of the others."""
    width = len(terms.splines)
    terms = terms._replace(powers=[[]] * width)
    by_length = sorted(range(width), key=lambda column: len(terms.splines[column]))
    level, n_terms = budget.level_for(terms, by_length[:-1]), np.ones(width, np.intp)
    used = terms.as_source(range(width), level.counts[-1])
    table = np.hstack([with_products(terms.values[:, used], width * interactions), y])
    moments, n_x = table.T @ table / len(table), table.shape[1] - y.shape[1]
    for column in range(width):
        own = [used.index(p) for p in terms.as_source([column], level.counts[-1])]
        if len(own) > 1:
            others = [place for place in range(n_x) if place not in own]
            order = np.array([*others, *own, *range(n_x, len(moments))])
            lower = cholesky(moments[order[:, None], order])
            parts = Parts.of_factor(lower, len(others), len(own), len(y) - 1)
            sizes = terms.sizes([column], level)
            n_terms[column] = sizes[NestedWilks.of(parts, sizes).best_size()]
    return n_terms


def _without_idle_terms(design: Floats, y: Floats, n_fixed: int) -> Integers:
    """Drop the weakest term after the first few, until all beat their penalty."""
    kept = np.arange(design.shape[1])
    if len(kept) == n_fixed:
        return kept
    table = np.asfortranarray(np.hstack([design, y]))
    standardize(table)
    moments = table.T @ table / len(table) + RIDGE * np.eye(table.shape[1])
    while len(kept) > n_fixed:
        inverse = np.linalg.inv(moments[np.ix_(kept, kept)])
        cross = moments[kept, -y.shape[1] :]
        noise = np.maximum(1 - (cross * (slopes := inverse @ cross)).sum(axis=0), RIDGE)
        shares = (slopes**2 / noise).sum(axis=1) / inverse.diagonal()
        weakest = n_fixed + shares[n_fixed:].argmin()
        if (len(y) - len(kept) - 1) * shares[weakest] > penalty(y.shape[1]):
            break
        kept = np.delete(kept, weakest)
    return kept


def _design(
    x: Floats, knots: list[Floats], n_terms: Integers, pairs: Integers
) -> Floats:
    bent = (
        curves(x[:, column], knots[column])[:, : n_terms[column] - 1]
        for column in np.flatnonzero(n_terms > 1)
    )
    return np.hstack([x, *bent, x[:, pairs[0]] * x[:, pairs[1]]])
