"""The common Gaussian case at full speed: single columns and no gaps."""

from typing import NamedTuple

import numpy as np

from ..._factor import FLOOR, Factor
from ..._types import Floats, Integers
from .._questions import Given, Questions, Reorderings, normal_score
from ._blocks import BlockTarget
from ._covariance import Wilks, scalar_information
from ._moments import Moments
from ._products import ReorderedProducts, reordered_products
from ._residuals import Residuals

# From this many conditions on, their surrogates are worth sharing between targets.
_MANY = 32


class _Geometry(NamedTuple):
    """Questions whose sources all lie in one set of independent columns."""

    columns: list[int]
    factor: Factor
    target: Floats  # (k,): the target's coordinates in the factor's basis
    directions: Floats  # (k, k): the unit vector that each column alone spans
    own: Floats  # (n_questions,): the target's coordinate along the source
    yy: Floats  # (n_questions,): the target's variance given the conditions
    places: Integers  # (n_questions,): the source's place among the columns
    wilks: Wilks


class ScalarTarget(BlockTarget):
    """Closed forms for single columns; whatever is singular goes to the base class."""

    def __init__(self, shared: Moments, target: int, cross: Floats) -> None:
        super().__init__(shared, target, cross)
        self._xy = cross[0]
        self._y = shared.table.targets[:, self.target_columns[0]]
        self._yy = float(self._y.any())  # Standardised: 1, or 0 if constant.
        self._residuals = Residuals(shared.gram, self._xy, self._yy)
        self._products = ReorderedProducts(shared.table.sources, self._y)
        self._last: tuple[object, _Geometry | None] | None = None

    def strongest(self, candidates: Integers, given: Given) -> tuple[int, float]:
        """Return the best candidate outside `given`, and its normal score."""
        self._residuals.condition_on(given)
        source, value = self._residuals.best(candidates)
        dof = max(self.shared.n_samples - 2 - self._residuals.rank, 0)
        return source, normal_score(2 * dof * value, 1.0)

    def each_given(self, candidates: Integers, given: Given, out: Floats) -> None:
        """Write each candidate's estimate, given the rest of `given`, into `out`."""
        if len(candidates) < len(out) or self.shared.n_samples - len(given) < 3:
            return super().each_given(candidates, given, out)
        residuals = self._residuals
        residuals.condition_on(given)
        size = len(out)  # Any further columns are conditions of every test.
        out[:] = scalar_information(
            residuals.xx[:size], residuals.xy[:size], residuals.yy
        )
        if parents := [block for block in given if block < size]:
            out[parents] = self.wilks(Questions(np.array(parents), given)).values

    def wilks(self, questions: Questions) -> Wilks:
        """Estimate every question, with the degrees of freedom of its null."""
        if (geometry := self._geometry(questions)) is not None:
            return geometry.wilks
        sources, given = questions.sources, questions.given
        if questions.nested or len(given) == len(self._xy):
            return super().wilks(questions)
        residuals = self._residuals
        residuals.condition_on(given)
        dof = np.full(len(sources), self.shared.n_samples - 2.0 - residuals.rank)
        xx = residuals.xx[sources]
        wilks = _wilks(xx, residuals.xy[sources], residuals.yy, dof)
        members = np.flatnonzero(np.isinf(xx))
        if len(members):
            solve = self.wilks if len(members) < len(sources) else super().wilks
            inner = solve(Questions(sources[members], given))
            for field, part in zip(wilks, inner, strict=True):
                field[members] = part
        return wilks

    def surrogates(
        self, questions: Questions, positions: Integers, batch: Reorderings
    ) -> Floats:
        """Estimate with reordered sources; shape (n_surrogates, len(positions))."""
        if batch.local:
            return super().surrogates(questions, positions, batch)
        sources, given = questions.sources[positions], list(questions.given)
        geometry = self._geometry(questions)
        if geometry is None:
            if questions.nested or np.isin(sources, given).any():
                return super().surrogates(questions, positions, batch)
            whitener = self._factor(given).whitener
            target = whitener @ self._xy[given]
            xz, xy = self._products.outside(sources, given, batch)
            return _project(xz @ whitener.T, xy, target, self._yy - target @ target)
        columns, factor, target, directions, own, yy, index, _ = geometry
        index, own, yy = index[positions], own[positions], yy[positions]
        if questions.nested:
            xz, xy = self._products.within(index, columns, batch)
            x = _whiten(xz, factor)
            x *= np.arange(len(columns)) < index[:, None]
            return _project(x, xy, target, yy)
        if len(columns) < len(self._xy) or len(columns) < _MANY or batch.key is None:
            xz, xy = self._products.within(index, columns, batch)
            x = _whiten(xz, factor)
            spanned, along = _overlaps(x, directions[:, index])
            xy = xy - x @ target
        else:
            spanned, along = self._shared_overlaps(geometry, batch)[:, :, index]
            data = self.shared.table.sources
            noise = self._y - data @ (target @ factor.whitener)[np.argsort(columns)]
            xy = reordered_products(data[:, sources], noise[:, None], batch.orders)
            xy = xy[..., 0]
        # Leaving a source out gives back the one direction that it alone spans.
        return scalar_information(1 - spanned + along**2, xy + along * own, yy)

    def _geometry(self, questions: Questions) -> _Geometry | None:
        """Solve questions whose sources all lie in one set of independent columns."""
        if not questions.nested and len(questions.sources) > len(questions.given):
            return None
        key = (questions.sources.tolist(), questions.given, questions.nested)
        if self._last is None or self._last[0] != key:
            self._last = (key, self._solve(*key))
        return self._last[1]

    def _solve(
        self, sources: list[int], given: Given, nested: bool
    ) -> _Geometry | None:
        columns = [*given, *sources] if nested else list(given)
        if sources == columns or nested:
            index = np.arange(len(columns) - len(sources), len(columns))
        elif set(sources) <= set(columns):
            place = {column: position for position, column in enumerate(columns)}
            index = np.array([place[source] for source in sources], dtype=np.intp)
        else:
            return None
        factor = self._factor(columns)
        if factor.pivoted:
            return None
        whitener, target = factor.whitener, factor.whitener @ self._xy[columns]
        if nested:
            directions, own, rank = whitener, target[index], index
            yy = self._yy - (target**2).cumsum()[index] + own**2
        else:
            directions = whitener / np.sqrt(np.einsum("ij,ij->j", whitener, whitener))
            own = (target @ directions)[index]
            rank = np.full(len(index), len(target) - 1)
            yy = self._yy - target @ target + own**2
        dof = self.shared.n_samples - 2 - rank.astype(np.float64)
        wilks = _wilks(np.ones(len(index)), own, yy, dof)
        return _Geometry(columns, factor, target, directions, own, yy, index, wilks)

    def _shared_overlaps(self, geometry: _Geometry, batch: Reorderings) -> Floats:
        """Compute, once for all targets, how reordered columns overlap the rest."""
        key = (batch.key, tuple(geometry.columns))
        if key not in self.shared.overlaps:
            data = self.shared.table.sources[:, geometry.columns]
            parts = []
            for start in range(0, data.shape[1], _MANY):
                slab = slice(start, start + _MANY)
                xz = reordered_products(data[:, slab], data, batch.orders)
                x = _whiten(xz, geometry.factor)
                parts.append(_overlaps(x, geometry.directions[:, slab]))
            self.shared.overlaps[key] = np.concatenate(parts, axis=2)
        return self.shared.overlaps[key]

    def _target_covariance(self) -> Floats:
        return np.array([[self._yy]])


def _wilks(xx: Floats, xy: Floats, yy: Floats | float, dof: Floats) -> Wilks:
    rank_x = ((xx > FLOOR) & (dof >= 1)).astype(np.float64)
    return Wilks(
        scalar_information(xx, xy, yy) * rank_x, rank_x, rank_x * (yy > FLOOR), dof
    )


def _project(x: Floats, xy: Floats, target: Floats, yy: Floats | float) -> Floats:
    """Evaluate sources whose coordinates in the conditions' basis are `x`."""
    return scalar_information(1 - np.einsum("bsk,bsk->bs", x, x), xy - x @ target, yy)


def _whiten(products: Floats, factor: Factor) -> Floats:
    flat = products.reshape(-1, products.shape[-1])
    return (flat @ factor.whitener.T).reshape(products.shape)


def _overlaps(x: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """Return each vector's squared length, and its component along its direction."""
    return np.einsum("bsk,bsk->bs", x, x), np.einsum("bsk,ks->bs", x, directions)
