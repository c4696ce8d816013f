"""The common Gaussian case at full speed: single columns and no gaps."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ._checks import Floats, Integers
from ._covariance import FLOOR, Factor, Wilks, scalar_information
from ._gaussian_blocks import BlockTarget
from ._gaussian_products import ReorderedProducts, reordered_products
from ._gaussian_residuals import Residuals
from ._questions import Given, Questions, Reorderings, normal_score

if TYPE_CHECKING:
    from ._gaussian_evaluator import GaussianEvaluator

# From this many conditions on, their surrogates are worth sharing between targets.
_MANY_CONDITIONS = 32
_SLAB = 32


class _Geometry(NamedTuple):
    """Questions whose sources all lie in one set of independent columns."""

    columns: list[int]
    factor: Factor
    target: Floats  # (k,): the target's coordinates in the factor's basis
    index: Integers  # (n_questions,): each source's place among the columns


class ScalarTarget(BlockTarget):
    """Closed forms for single columns; whatever is singular goes to the base class."""

    def __init__(self, shared: "GaussianEvaluator", target: int, cross: Floats) -> None:
        super().__init__(shared, target, cross)
        self._xy = cross[0]
        self._y = shared.table.targets[:, self.target_columns[0]]
        self._yy = float(self._y.any())  # Standardised: 1, or 0 if constant.
        self._residuals = Residuals(shared.gram, self._xy, self._yy)
        self._products = ReorderedProducts(shared.table.sources, self._y)

    def strongest(self, candidates: Integers, given: Given) -> tuple[int, float]:
        """Return the best candidate outside `given`, and its normal score."""
        self._residuals.condition_on(given)
        source, value = self._residuals.best(candidates)
        dof = max(self.shared.n_samples - 2 - self._residuals.rank, 0)
        return source, float(normal_score(2 * dof * value, 1.0))

    def wilks(self, questions: Questions) -> Wilks:
        """Estimate every question, with the degrees of freedom of its null."""
        n_samples, sources = self.shared.n_samples, questions.sources
        geometry = self._geometry(questions)
        if geometry is not None:
            whitener, target = geometry.factor.whitener, geometry.target
            if questions.nested:
                own, rank = target[geometry.index], geometry.index
                yy = self._unexplained(target)[geometry.index]
            else:
                own = target @ _unit_columns(whitener[:, geometry.index])
                rank = np.full(len(sources), len(target) - 1)
                yy = self._yy - target @ target + own**2
            ones = np.ones(len(sources))
            return _wilks(ones, own, yy, n_samples - 2.0 - rank)
        if questions.nested or len(questions.given) == len(self._xy):
            return super().wilks(questions)
        residuals = self._residuals
        residuals.condition_on(questions.given)
        dof = np.full(len(sources), n_samples - 2.0 - residuals.rank)
        wilks = _wilks(residuals.xx[sources], residuals.xy[sources], residuals.yy, dof)
        members = np.flatnonzero(np.isinf(residuals.xx[sources]))
        if len(members):
            inner = Questions(sources[members], questions.given)
            solve = self.wilks if len(members) < len(sources) else super().wilks
            for field, part in zip(wilks, solve(inner), strict=True):
                field[members] = part
        return wilks

    def surrogates(
        self, questions: Questions, positions: Integers, batch: Reorderings
    ) -> Floats:
        """Estimate with reordered sources; shape (n_surrogates, len(positions))."""
        sources, given = questions.sources[positions], list(questions.given)
        geometry = self._geometry(questions)
        if geometry is None:
            if questions.nested or np.isin(sources, given).any():
                return super().surrogates(questions, positions, batch)
            whitener = self.shared.factor(given).whitener
            target = whitener @ self._xy[given]
            xz, xy = self._products.outside(sources, given, batch)
            return self._project(
                xz @ whitener.T, xy, target, self._yy - target @ target
            )
        columns, factor, target, index = geometry
        index = index[positions]
        if questions.nested:
            xz, xy = self._products.within(index, columns, batch)
            earlier = np.arange(len(columns)) < index[:, None]
            yy = self._unexplained(target)[index]
            return self._project(_whiten(xz, factor) * earlier, xy, target, yy)
        # Leaving a source out gives back the one direction that it alone spans.
        directions = _unit_columns(factor.whitener)
        if len(columns) < _MANY_CONDITIONS or batch.key is None:
            xz, xy = self._products.within(index, columns, batch)
            x = _whiten(xz, factor)
            spanned, along = _overlaps(x, directions[:, index])
            xy = xy - x @ target
        else:
            overlaps = self._shared_overlaps(geometry, directions, batch)
            spanned, along = (part[:, index] for part in overlaps)
            data = self.shared.table.sources
            noise = self._y - data[:, columns] @ (target @ factor.whitener)
            xy = reordered_products(data[:, sources], noise[:, None], batch.orders)[
                ..., 0
            ]
        own = target @ directions[:, index]
        yy = self._yy - target @ target + own**2
        return scalar_information(1 - spanned + along**2, xy + along * own, yy)

    def _geometry(self, questions: Questions) -> _Geometry | None:
        """Factorise the conditions, if they are independent and hold every source."""
        columns = list(questions.given)
        if questions.nested:
            index = np.arange(len(columns), len(columns) + len(questions.sources))
            columns += questions.sources.tolist()
        else:
            if len(questions.sources) > len(columns):
                return None
            place = {column: position for position, column in enumerate(columns)}
            places = [place.get(source, -1) for source in questions.sources.tolist()]
            if -1 in places:
                return None
            index = np.array(places, dtype=np.intp)
        factor = self.shared.factor(columns)
        if factor.pivoted:
            return None
        return _Geometry(columns, factor, factor.whitener @ self._xy[columns], index)

    def _shared_overlaps(
        self, geometry: _Geometry, directions: Floats, batch: Reorderings
    ) -> tuple[Floats, Floats]:
        """Compute, once for all targets, how reordered columns overlap the others."""
        key = (batch.key, tuple(geometry.columns))
        overlaps = self.shared.overlaps.get(key)
        if overlaps is None:
            data = self.shared.table.sources[:, geometry.columns]
            parts = []
            for start in range(0, data.shape[1], _SLAB):
                slab = slice(start, start + _SLAB)
                xz = reordered_products(data[:, slab], data, batch.orders)
                parts.append(
                    _overlaps(_whiten(xz, geometry.factor), directions[:, slab])
                )
            spanned, along = np.concatenate(parts, axis=2)
            overlaps = (spanned, along)
            # Only the full set recurs; a long list of parents belongs to one target.
            if (
                2 * len(geometry.columns) > len(self._xy)
                and len(self.shared.overlaps) < 1024
            ):
                self.shared.overlaps[key] = overlaps
        return overlaps

    def _unexplained(self, target: Floats) -> Floats:
        """Return the target's variance before each basis vector is partialled out."""
        squares = target**2
        return self._yy - (squares.cumsum() - squares)

    def _target_covariance(self) -> Floats:
        return np.array([[self._yy]])

    @staticmethod
    def _project(x: Floats, xy: Floats, target: Floats, yy: Floats | float) -> Floats:
        return scalar_information(
            1 - np.einsum("bsk,bsk->bs", x, x), xy - x @ target, yy
        )


def _wilks(xx: Floats, xy: Floats, yy: Floats | float, dof: Floats) -> Wilks:
    rank_x = ((xx > FLOOR) & (dof >= 1)).astype(np.float64)
    rank_y = np.where(yy > FLOOR, np.ones(len(xx)), 0.0)
    return Wilks(scalar_information(xx, xy, yy) * rank_x, rank_x, rank_y, dof)


def _unit_columns(matrix: Floats) -> Floats:
    return matrix / np.sqrt(np.einsum("ij,ij->j", matrix, matrix))


def _whiten(products: Floats, factor: Factor) -> Floats:
    flat = products.reshape(-1, products.shape[-1])
    return (flat @ factor.whitener.T).reshape(products.shape)


def _overlaps(x: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """Return each vector's squared length, and its component along its direction."""
    return np.einsum("bsk,bsk->bs", x, x), np.einsum("bsk,ks->bs", x, directions)
