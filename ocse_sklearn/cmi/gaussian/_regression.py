"""A target regressed on a set of blocks, which answers every question among them."""

from collections.abc import Hashable, Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..._factor import Factor
from ..._types import Booleans, Floats, Integers
from .._questions import Given
from ._covariance import Parts
from ._moments import Kind, Moments
from ._samples import Sample

_MANY = 32


class Span:
    """An orthonormal basis of some blocks. It is the same for any target."""

    def __init__(
        self, blocks: Given, sample: Sample, last: "Span | None" = None
    ) -> None:
        shared = self._shared = sample.shared
        self.blocks, self.key = blocks, sample.key
        self.columns = np.array(shared.columns(blocks), dtype=np.intp)
        if last and last._starts_with(self):
            # A triangular factor holds those of all its leading columns.
            size, (whitener, redundant, _) = len(self.columns), last.factor
            self.factor: Factor = Factor(whitener[:size, :size], redundant[:size])
        else:
            self.factor = Factor.of(sample.within(self.columns))
        self._starts: dict[int, int] | None = None
        self._directions: Floats | None = None
        # For batches of surrogates, what `Stack.overlaps` gives for every column.
        self.overlaps: dict[Hashable, Floats] = {}

    @classmethod
    def of(cls, blocks: Given, sample: Sample, last: "Span | None") -> "Span":
        """Factorise, unless all targets have these conditions, as Granger's do."""
        if not is_common(blocks, sample.shared):
            return cls(blocks, sample, last)
        span = sample.shared.memo.get("span")
        if span is None or (span.blocks, span.key) != (blocks, sample.key):
            span = sample.shared.memo["span"] = cls(blocks, sample)
        return span

    def places(self, blocks: Integers, kind: Kind) -> Integers:
        """Return where the blocks' columns stand; shape (len(blocks), width)."""
        if self._starts is None:
            firsts: Iterable[int] = range(len(self.blocks))
            if len(self.columns) > len(self.blocks):
                firsts = accumulate(
                    self._shared.widths[[*self.blocks]].tolist(), initial=0
                )
            self._starts = dict(zip(self.blocks, firsts, strict=False))
        starts = np.array([*map(self._starts.get, blocks.tolist())])[:, None]
        return starts if kind.width == 1 else starts + np.arange(kind.width)

    @property
    def directions(self) -> Floats:
        """For each column a unit vector, such that a block's span what it alone does.

        A redundant column has none, and gets zeros. The shape is (n_columns, rank).
        """
        if self._directions is None:
            whitener, redundant, pivoted = self.factor
            lengths = np.sqrt(np.add.reduce(whitener * whitener))
            if pivoted:
                lengths[redundant] = np.inf
            directions = (whitener / lengths).T
            if len(self.columns) > len(self.blocks):
                self._orthogonalize(directions)
            self._directions = directions
        return self._directions

    def _orthogonalize(self, directions: Floats) -> None:
        blocks = np.array(self.blocks)
        for positions, kind in self._shared.by_kind(blocks):
            if 1 < kind.width <= directions.shape[1]:
                # An inverse would lose digits that QR keeps. Going backwards makes the
                # first directions those of the first columns.
                places = self.places(blocks[positions], kind)[:, ::-1]
                own = np.linalg.qr(directions[places].swapaxes(1, 2))[0]
                directions[places] = own.swapaxes(1, 2)

    def _starts_with(self, other: "Span") -> bool:
        leading = self.blocks[: len(other.blocks)]
        return (leading, self.key, self.factor.pivoted) == (
            other.blocks,
            other.key,
            False,
        )


def is_common(blocks: Given, shared: Moments) -> bool:
    """Tell whether so many blocks are worth sharing between targets."""
    if len(blocks) * shared.widest < _MANY:
        return False
    original = shared.original
    return original.widths[list(blocks)].sum() == original.table.sources.shape[1]


class Regression:
    """The target's coordinates in a span, and what is left of its covariance."""

    def __init__(self, span: Span, sample: Sample) -> None:
        self.span, self.sample, self.whitener = span, sample, span.factor.whitener
        self.explained = self.whitener @ sample.with_target(span.columns)
        self.noise = sample.yy - self.explained.T @ self.explained
        self.dof = sample.n_rows - 1 - len(self.whitener)

    def residuals(self) -> Floats:
        """Return the noise of each row; shape (n_rows, n_y)."""
        slopes, sample = self.whitener.T @ self.explained, self.sample
        sources = sample.shared.table.sources
        if sample.key is not None or 2 * len(slopes) < sources.shape[1]:
            x, y = sample.data(self.span.columns)
            return y - x @ slopes
        # Given most columns, as in conditional Granger, a copy would cost the most.
        spread = np.zeros((sources.shape[1], slopes.shape[1]))
        np.add.at(spread, self.span.columns, slopes)
        return sample.y - sources @ spread

    def adding(self, columns: Integers) -> Parts:
        """Answer for blocks outside the span, which have all rows of the table."""
        gram, flat = self.sample.shared.gram, columns.ravel()
        x = (self.whitener @ gram[self.span.columns[:, None], flat]).T
        xy = self.sample.with_target(flat) - x @ self.explained
        x = x.reshape(*columns.shape, -1 if x.size else 0)
        xx = self.sample.within(columns) - _inner(x)
        return Parts.of_partial(
            xx, xy.reshape(*columns.shape, -1), self.noise, self.dof
        )

    def in_turn(self, positions: Integers, sources: Integers) -> Iterator["Stack"]:
        """Answer for blocks of an independent span, each given those before it."""
        squares = self.explained[:, :, None] * self.explained[:, None]
        left = self.sample.yy - squares.cumsum(axis=0)
        for some, kind in self.sample.shared.by_kind(sources):
            places = self.span.places(sources[some], kind)
            live = places >= 0
            dof = self.sample.n_rows - 1 - places[:, 0]
            parts = Parts(self.explained[places], left[places[:, -1]], live, dof)
            yield Stack(self, positions[some], kind, places, parts, nested=True)

    def left_out(self, positions: Integers, sources: Integers) -> Iterator["Stack"]:
        """Answer for blocks of the span, each given the rest.

        A block that is only partly redundant is not answered.
        """
        own, factor = self.span.directions @ self.explained, self.span.factor
        for some, kind in self.sample.shared.by_kind(sources):
            places, chosen = self.span.places(sources[some], kind), positions[some]
            live = ~factor.redundant[places]
            if factor.pivoted and kind.width > 1:
                free = live.all(axis=1)
                places, chosen, live = places[free], chosen[free], live[free]
                if len(places) == 0:
                    continue
            dof = self.dof + (live.sum(axis=1) if factor.pivoted else kind.width)
            parts = Parts(own[places], self.noise, live, dof)
            yield Stack(self, chosen, kind, places, parts, nested=False)

    def with_null(self, xx: Floats, xz: Floats, xy: Floats) -> Parts:
        """Answer for reordered blocks outside the span; see `Stack.with_null`."""
        x = self.whitener @ xz
        xy = xy - self.explained.T @ x
        return _null_parts(xx, _inner_by_order(x), xy, self.noise, self.dof)


class Stack(NamedTuple):
    """Questions about blocks of one kind that lie within a regression."""

    regression: Regression
    positions: Integers  # Among the questions that were asked.
    kind: Kind
    places: Integers  # (n_questions, width): among the regression's columns
    parts: Parts
    nested: bool

    def select(self, chosen: Booleans) -> "Stack":
        """Keep some of the questions."""
        own, noise, live, dof = self.parts
        noise = noise[chosen] if noise.ndim > 2 else noise
        dof = dof[chosen] if isinstance(dof, np.ndarray) else dof
        parts = Parts(own[chosen], noise, live[chosen], dof)
        return self._replace(
            positions=self.positions[chosen], places=self.places[chosen], parts=parts
        )

    def with_null(self, xx: Floats, xz: Floats, xy: Floats) -> Parts:
        """Answer for reordered sources; the first axis of the result is the order.

        `xx` is each block's own covariance. `xz` and `xy` are its products with the
        span and the target, of shape (n_questions, width, n_columns, n_orders).
        """
        x = self.regression.whitener @ xz
        if not self.nested:
            xy = xy - self.regression.explained.T @ x
            return self.with_overlaps(
                xx, overlaps(x, self.regression.span, self.places), xy
            )
        x.swapaxes(1, 2)[np.arange(x.shape[2]) >= self.places[:, :1]] = 0.0
        xy = xy - self.regression.explained.T @ x
        return _null_parts(
            xx, _inner_by_order(x), xy, self.parts.left(), self.parts.dof
        )

    def with_overlaps(self, xx: Floats, overlaps: Floats, with_noise: Floats) -> Parts:
        """Do as `with_null`, from `overlaps` and the products with the residuals."""
        spanned, along = overlaps
        xy = with_noise + np.einsum("qjy,qijr->qiyr", self.parts.own, along)
        return _null_parts(xx, spanned, xy, self.parts.left(), self.parts.dof)


def overlaps(x: Floats, span: Span, places: Integers) -> Floats:
    """Measure reordered blocks, with coordinates `x`, against the span that has them.

    Return the covariance that the other blocks explain, and the coordinates along the
    directions that the block alone spans; shape (2, n_blocks, width, width, n_orders).
    """
    along = span.directions[places][:, None] @ x
    return np.array([_inner_by_order(x) - _inner_by_order(along), along])


def _inner(x: Floats) -> Floats:
    if x.shape[1] == 1:
        return np.einsum("qik,qjk->qij", x, x)
    return x @ x.swapaxes(1, 2)


def _inner_by_order(x: Floats) -> Floats:
    return np.einsum("qikr,qjkr->qijr", x, x)


def _null_parts(
    xx: Floats, spanned: Floats, xy: Floats, yy: Floats, dof: Integers | int
) -> Parts:
    xx = xx - spanned.transpose(3, 0, 1, 2)
    return Parts.of_partial(xx, xy.transpose(3, 0, 1, 2), yy, dof)
