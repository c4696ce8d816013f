"""The predictive model for estimators that assume no functional form."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.stats import mode

from .._columns import canonical_order, centred, root_mean_square, standardize_bulk
from .._types import Booleans, Floats, Integers
from ._knots import fit_knots, to_scores

_NEIGHBORS = np.array([4, 8, 16, 32, 64, 128])
_BANDWIDTHS = (0.03, 0.1, 0.2, 0.4, 0.8)
_PRIOR_SHARES = np.array([0.01, 0.1, 0.5, 0.9])
_N_PROBES = 128
_N_REFERENCES = 1024
_CHUNK_ROWS = 2048
_JITTER = 1e-4


@dataclass(eq=False)
class NeighborModel:
    """A kernel density of the target among the nearest training rows.

    p(y) is the same kernel density over all training rows, and p(y | x) mixes a
    share of it in. The gain is therefore finite for any outlier, and parents that
    say nothing cannot earn any on average. Kernels act on normal scores of y.

    Attributes
    ----------
    x : ndarray of shape (n_samples, n_parent_columns)
        The training parents, standardised.
    y : ndarray of shape (n_samples, n_target_columns)
        The training target; only its mean if there are no parents.
    x_mean, x_scale : ndarray of shape (n_parent_columns,)
        The standardisation.
    y_knots : list of ndarray of shape (2, n_knots)
        For each target column, training values and their normal scores.
    n_neighbors : int
        The rows that a prediction averages.
    bandwidth : float
        The kernel's width.
    prior_share : float
        The weight of p(y) in p(y | x). Like the two before it, it maximises the
        leave-one-out gain on the training rows.
    commonest : ndarray of shape (1, n_target_columns), or None
        The target's commonest values, if there are no parents.
    y_scale : ndarray of shape (n_target_columns,)
        The target's standard deviation. It is NaN in pickles before format 4.
    """

    x: Floats
    y: Floats
    x_mean: Floats
    x_scale: Floats
    y_knots: list[Floats]
    n_neighbors: int = 1
    bandwidth: float = 1.0
    prior_share: float = 1.0
    commonest: Floats | None = None
    y_scale: Any = np.nan

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> NeighborModel:
        """Fit to parents (n_samples, n_x) and a target (n_samples, n_y)."""
        commonest, y_scale = None, root_mean_square(centred(y))
        if x.shape[1] == 0 or len(x) < 2:
            commonest = mode(y, axis=0, keepdims=True).mode
            x, y = x[:1], y.mean(axis=0, keepdims=True)
        x = np.array(x, dtype=np.float64)
        mean, scale = standardize_bulk(x)
        # Or rounding error would choose among rows that are equally near.
        jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, x.shape)
        x[:, canonical_order(x)] += jitter
        x = x.clip(-1e6, 1e6)
        model = cls(x, np.array(y), mean, scale, [fit_knots(column) for column in y.T])
        model.commonest, model.y_scale = commonest, y_scale
        if len(x) > 1:
            model._tune()
        return model

    @property
    def noise_scale(self) -> Floats:
        """The root mean square of leave-one-out errors; shape (n_target_columns,)."""
        if len(self.x) == 1:
            return self.y_scale
        probes = _evenly_spaced(len(self.x), _N_REFERENCES)
        errors = self.y[probes] - self.y[self._others(probes, self.n_neighbors)].mean(1)
        return root_mean_square(errors)

    @property
    def x_range(self) -> Floats:
        """The ends beyond which the model is flat; shape (2, n_parent_columns)."""
        return self.x_mean + self.x_scale * np.array([self.x.min(0), self.x.max(0)])

    def predict(self, x: Floats) -> Floats:
        """Return the neighbours' mean; shape (n_samples, n_target_columns)."""
        if len(self.x) == 1:
            return np.repeat(self.y, len(x), axis=0)
        return np.concatenate(
            [self.y[near].mean(axis=1) for near in self._neighbors(x)]
        )

    def likeliest(self, x: Floats) -> Floats:
        """Return the neighbours' commonest value; (n_samples, n_target_columns)."""
        if len(self.x) == 1:
            return np.repeat(
                self.y if self.commonest is None else self.commonest, len(x), 0
            )
        return np.concatenate(
            [mode(self.y[near], axis=1).mode for near in self._neighbors(x)]
        )

    def log_gain(self, x: Floats, y: Floats) -> Floats:
        """Return log p(y | x) - log p(y); shape (n_samples,)."""
        if len(self.x) == 1:
            return np.zeros(len(x))
        known, scores = to_scores(self.y, self.y_knots), to_scores(y, self.y_knots)
        references, ratios = known[_references(known)], []
        for chunk, near in enumerate(self._neighbors(x)):
            some = scores[chunk * _CHUNK_ROWS :][:_CHUNK_ROWS]
            local = self._kernel(_squared_distances(some, known[near])).sum(axis=1)
            overall = self._kernel(cdist(some, references, "sqeuclidean")).mean(axis=1)
            ratios.append(self._ratio(local, self.n_neighbors, overall))
        return np.log(_mix(np.concatenate(ratios), self.prior_share))

    def given(self, known: Booleans) -> NeighborModel:
        """Return the model of only the `known` columns of x; (n_parent_columns,)."""
        if not known.any():
            return self.fit(self.x[:, known], self.y)
        mean, scale = self.x_mean[known], self.x_scale[known]
        return replace(self, x=self.x[:, known], x_mean=mean, x_scale=scale)

    def _neighbors(self, x: Floats) -> list[Integers]:
        # Far outliers all have the same neighbours; unclipped they would overflow.
        points = np.clip((x - self.x_mean) / self.x_scale, -1e6, 1e6)
        tree, ranks = KDTree(self.x), np.arange(1, self.n_neighbors + 1)
        parts = np.split(points, np.arange(_CHUNK_ROWS, len(points), _CHUNK_ROWS))
        return [tree.query(part, ranks)[1] for part in parts]

    def _others(self, probes: Integers, count: int) -> Integers:
        """Find the training rows nearest to some of them, but for each one itself."""
        near = KDTree(self.x).query(self.x[probes], count + 1)[1]
        # Among identical rows the probe itself need not come first.
        others = np.argsort(near == probes[:, None], axis=1, kind="stable")[:, :-1]
        return np.take_along_axis(near, others, axis=1)

    def _kernel(self, squared_distances: Floats) -> Floats:
        return np.exp(np.maximum(-0.5 / self.bandwidth**2 * squared_distances, -100))

    def _ratio(self, local: Floats, count: Integers | int, overall: Floats) -> Floats:
        # The neighbours are among all rows, even where the references miss them.
        return local / count / np.maximum(overall, local / len(self.y))

    def _tune(self) -> None:
        n_samples, known = len(self.x), to_scores(self.y, self.y_knots)
        probes = _evenly_spaced(n_samples, _N_PROBES)
        counts = np.unique(np.minimum(_NEIGHBORS, n_samples - 1))
        near, references = self._others(probes, counts[-1]), _references(known)
        to_near = _squared_distances(known[probes], known[near])
        to_references = cdist(known[probes], known[references], "sqeuclidean")
        to_references[probes[:, None] == references] = np.inf
        gains = []
        for self.bandwidth in _BANDWIDTHS:
            local = self._kernel(to_near).cumsum(axis=1)[:, counts - 1]
            overall = self._kernel(to_references).mean(axis=1, keepdims=True)
            ratios = self._ratio(local, counts, overall)[..., None]
            gains.append(np.log(_mix(ratios, _PRIOR_SHARES)).mean(axis=0))
        width, count, share = np.unravel_index(np.argmax(gains), np.shape(gains))
        self.bandwidth = _BANDWIDTHS[width]
        self.n_neighbors = int(counts[count])
        self.prior_share = float(_PRIOR_SHARES[share])


def _evenly_spaced(n_samples: int, most: int) -> Integers:
    return np.unique(np.linspace(0, n_samples - 1, most).astype(int))


def _references(scores: Floats) -> Integers:
    """Pick rows at even quantiles to stand for all, so that long series stay cheap."""
    count = min(len(scores), _N_REFERENCES)
    quantiles = (np.arange(count) + 0.5) * len(scores) / count
    return np.lexsort(scores.T)[quantiles.astype(int)]


def _squared_distances(points: Floats, neighbors: Floats) -> Floats:
    return ((neighbors - points[:, None]) ** 2).sum(axis=2)


def _mix(ratios: Floats, prior_share: Floats | float) -> Floats:
    return prior_share + (1 - prior_share) * ratios
