"""The cross-products that all Gaussian tests share: on any rows, and in any order."""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..._arrays import NONE, Unmapped, chunks, compact, label_rows, padded, split_by
from ..._types import Floats, Integers
from .._ci_tests import Reorderings
from .._table import Gaps, Rows, RowSets, Table

_TILE = 600
_BATCH_ENTRIES = 2**18
_KEPT_ENTRIES = 2**24
# A gather of this size stays in cache for its product, and is long enough for NumPy
# to release the GIL.
_CACHE_ENTRIES = 2**17
_REORDERED_ENTRIES = 2**25


class Sample(NamedTuple):
    """The moments of some columns, for each test on its own rows."""

    columns: Integers  # (n_tests, n_columns), padded: sources, and then targets
    covariances: Floats  # Between sources and targets, only the lower triangle is set.
    means: Floats
    n_rows: Integers
    row_sets: RowSets | None  # None if the table has no gaps.


class Moments(Unmapped):
    """Forms the covariances of a standardised table, whose gaps it fills with zeros.

    Filled rows count for nothing, since each test subtracts those that it lacks. With
    weights, whose mean is 1, each row is centred and scaled by the root of its own.
    """

    # Of a slab's target columns:
    cross: Floats  # their covariances with the sources,
    among_targets: Floats  # and with each other;
    _y_columns: Integers  # where they stand in the table,
    _y_places: Integers  # and which of them each target has.

    def __init__(
        self,
        table: Table,
        gaps: Gaps,
        n_tested: Integers | None = None,
        weights: Floats | None = None,
    ) -> None:
        self.n_spent = 1 + table.n_spent  # The rows used up, with one for the means.
        self.table, self.n_tested = table, n_tested
        self.columns, self.gaps, self.n_sources = table.columns, gaps, table.n_sources
        if gaps.exist:
            np.copyto(self.columns, 0.0, where=np.isnan(self.columns))
        weights = table.weights if weights is None else weights
        self._roots = None if weights is None else np.sqrt(weights)
        if weights is not None:
            self.columns = self.columns - weights @ self.columns / len(weights)
            self.columns *= np.sqrt(weights)[:, None]
        self.as_condition = self.as_source = padded([*table.source_blocks, ()])
        if n_tested is not None:  # A source acts through only its first columns.
            tested = (
                np.arange(self.as_source.shape[1]) < np.append(n_tested, 0)[:, None]
            )
            self.as_source = compact(np.where(tested, self.as_source, NONE))
        self._as_target = padded(table.target_blocks)
        self.gram = _gram(self.columns[:, : self.n_sources])
        # A copy is far faster to read than the diagonal in place.
        self.variances = self.gram.diagonal().copy()
        # Work that many tests need, kept for all slabs. No result depends on it.
        self._by_row_set: dict[bytes, tuple[Floats, Floats]] = {}
        self.by_reordering: dict[Any, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_by_row_set": {}, "by_reordering": {}}

    def for_slab(self, targets: Integers) -> Self:
        """Add the covariances of these targets, which are equally wide."""
        slab, columns = object.__new__(type(self)), compact(self._as_target[targets])
        vars(slab).update(vars(self))
        slab._y_columns = columns.ravel()
        slab._y_places = np.zeros((len(self._as_target), columns.shape[1]), np.intp)
        slab._y_places[targets] = np.arange(columns.size).reshape(columns.shape)
        y = self.columns[:, slab._y_columns]
        slab.cross = np.zeros((columns.size, self.n_sources + 1))
        np.matmul(y.T, self.columns[:, : self.n_sources], out=slab.cross[:, :-1])
        slab.cross /= len(y)
        slab.among_targets = y.T @ y / len(y)
        return slab

    def target_places(self, targets: Integers) -> Integers:
        """Return the rows of `cross` that hold each target; (n_targets, n_y)."""
        return self._y_places[targets]

    def conditions(self, given: Integers) -> Integers:
        """List the columns of each row of blocks, padded."""
        return compact(self.as_condition[given].reshape(len(given), -1))

    def among_sources(self, columns: Integers) -> Floats:
        """Return the covariances among each row's source columns, on all rows."""
        return _submatrices(self.gram, columns)

    def sample(self, sources: Integers, y: Integers, sets: RowSets | None) -> Sample:
        """Return the moments of source columns, and of targets at the places `y`."""
        columns = np.concatenate([sources, self._y_columns[y]], axis=1)
        means = np.zeros(columns.shape)
        if sets is None:
            n_rows = np.full(len(y), len(self.columns))
            return Sample(columns, self._on_all_rows(sources, y), means, n_rows, None)
        width, total = columns.shape[1], self.columns.shape[1]
        stack, n_rows = np.empty((len(y), width, width)), sets.n_rows[sets.labels]
        n_lost = len(self.columns) - n_rows
        # If its tests would form about as many products singly, a set gets them all.
        shared = 4 * np.bincount(sets.labels)[sets.labels] * width**2 >= total**2
        shared &= (n_lost > 0) & (4 * total**2 < _KEPT_ENTRIES)
        for label in np.unique(sets.labels[shared]):
            covariance, mean = self._on_row_set(sets.lost[label])
            some = sets.labels == label
            stack[some] = _submatrices(covariance, columns[some])
            means[some] = mean[columns[some]]
        # The others go with tests that lose about as many rows, which saves padding.
        singly = (~shared).nonzero()[0]
        for alike in split_by(np.frexp(n_lost[singly])[1] // 2):
            size = n_lost[singly[alike]].max() + len(self.gaps.incomplete_rows) / 64
            for run in chunks(len(alike), _BATCH_ENTRIES / width / size):
                some = singly[alike[run]]
                whole = self._on_all_rows(sources[some], y[some])
                lost = sets.lost[sets.labels[some]]
                stack[some], means[some] = self._without(whole, columns[some], lost)
        return Sample(columns, stack, means, n_rows, sets)

    def combine(self, weights: Floats, sample: Sample) -> Floats:
        """Return weighted sums of a sample's centred columns, with zeros at its gaps.

        The weights are (n_tests, n_sums, n_columns), and the sums end in n_samples. A
        sample of one test serves all.
        """
        columns, places = self.columns.T, sample.columns[:, None]
        if 4 * len(used := np.unique(places)) < len(columns):  # Worth a copy.
            columns, places = columns[used], used.searchsorted(places)
        spread = np.zeros((*weights.shape[:2], len(columns)))
        np.put_along_axis(spread, places, weights, axis=2)
        sums = (spread.reshape(-1, len(columns)) @ columns).reshape(
            *weights.shape[:2], -1
        )
        if (sets := sample.row_sets) is not None:
            shifts = weights @ sample.means[..., None]
            sums -= shifts if self._roots is None else shifts * self._roots
            sums *= self.gaps.observed(sets.lost)[sets.labels, None]
        return sums

    def _on_all_rows(self, sources: Integers, y: Integers) -> Floats:
        stack = self.among_sources(np.concatenate([sources, np.full_like(y, NONE)], 1))
        width = sources.shape[1]
        stack[:, width:, :width] = self.cross[y[..., None], sources[:, None]]
        stack[:, width:, width:] = self.among_targets[y[..., None], y[:, None]]
        return stack

    def _on_row_set(self, lost: NDArray[np.uint8]) -> tuple[Floats, Floats]:
        """Return the covariances and means of all columns, without some rows."""
        known, total = self._by_row_set, self.columns.shape[1]
        if (moments := known.get(key := lost.tobytes())) is None:
            if len(known) * total**2 > _KEPT_ENTRIES:
                known.clear()
            if lost.any():
                whole = self._on_row_set(np.zeros_like(lost))[0][None]
                stack, means = self._without(whole, np.arange(total)[None], lost[None])
                moments = known[key] = stack[0], means[0]
            else:
                whole = self.columns.T @ self.columns / len(self.columns)
                moments = known[key] = whole, np.zeros(total)
        return moments

    def _without(
        self, whole: Floats, columns: Integers, lost: NDArray[np.uint8]
    ) -> tuple[Floats, Floats]:
        """Subtract each test's lost rows from its covariances; also give its means."""
        (n_samples, total), is_lost = self.columns.shape, self.gaps.unpack(lost)
        tests, places = np.divmod(is_lost.ravel().nonzero()[0], is_lost.shape[1])
        n_lost = np.bincount(tests, minlength=len(lost))[:, None]
        # Padding points past the end, and is clipped to the table's last zero.
        rows = np.full((len(lost), n_lost.max() + 1), self.columns.size)
        rows[np.arange(rows.shape[1]) < n_lost] = self.gaps.incomplete_rows[places]
        entries = (columns % total * n_samples)[..., None] + rows[:, None]
        values = self.columns.ravel(order="F").take(entries, mode="clip")
        n_left = np.maximum(n_samples - n_lost, 1)
        roots = 1.0 * (rows < n_samples)
        if self._roots is not None:
            roots *= self._roots.take(rows, mode="clip")
        mass = np.maximum(n_samples - np.square(roots).sum(axis=1, keepdims=True), 1)
        means = -(values @ roots[..., None])[..., 0] / mass
        values[..., -1] = means * mass**0.5  # Its products centre what is left.
        stack = n_samples * whole - values @ values.swapaxes(1, 2)
        return stack / n_left[..., None], means


def _submatrices(matrix: Floats, columns: Integers) -> Floats:
    """Gather from a matrix whose last row and column are zero, for the padding."""
    return matrix.take((columns * len(matrix))[..., None] + columns[..., None, :])


def _gram(columns: Floats) -> Floats:
    """Form the covariances tile by tile, so that each is mirrored while in cache."""
    n_samples, size = columns.shape
    gram = np.zeros((size + 1, size + 1))
    for rows, others in combinations_with_replacement(chunks(size, _TILE), 2):
        tile = columns[:, rows].T @ columns[:, others]
        tile /= n_samples
        gram[:-1, :-1][rows, others], gram[:-1, :-1][others, rows] = tile, tile.T
    return gram


def reordered_products(
    moments: Moments,
    moving: Integers,
    fixed: Integers,
    sets: RowSets | None,
    batch: Reorderings,
) -> Floats:
    """Return them for each test; shape (n_tests, n_moving, n_fixed, n_surrogates)."""
    n_surrogates, n_rows = batch.orders.shape
    n_samples, total = moments.columns.shape
    size = len(moments.gram) * total * (batch.start + n_surrogates)
    if n_rows == n_samples and size <= _REORDERED_ENTRIES:
        table = _kept(moments, moving, batch).reshape(-1, n_surrogates)
        return table.take(moving[..., None] * total + fixed[:, None] % total, axis=0)
    products = np.empty((*moving.shape, fixed.shape[1], n_surrogates))
    labels = np.zeros(len(moving), np.intp) if sets is None else sets.labels
    # Gathering is the cost, so the tests of one source share it.
    for tests in split_by(label_rows(np.column_stack([moving, labels]))[1]):
        rows: Rows = slice(None)
        if sets is not None and n_rows < n_samples:
            rows = moments.gaps.observed(sets.lost[labels[tests[0]]])
        others, places = np.unique(fixed[tests], return_inverse=True)
        x, z = (moments.columns.T[some][:, rows] for some in (moving[tests[0]], others))
        x -= x.mean(axis=1, keepdims=True)
        found = _products(x, z, batch.orders)[:, places.reshape(len(tests), -1)]
        products[tests] = found.swapaxes(0, 1)
    return products


def _kept(moments: Moments, moving: Integers, batch: Reorderings) -> Floats:
    """Return a table of each source with all columns, filled in for those `moving`."""
    n_surrogates, columns = len(batch.orders), moments.columns.T
    key = (batch.kind, batch.start, n_surrogates)
    if key not in moments.by_reordering:
        table = np.zeros((len(moments.gram), len(columns), n_surrogates))
        done = np.arange(len(table)) == len(table) - 1  # The padding's are zero.
        moments.by_reordering.setdefault(key, (table, done))
    table, done = moments.by_reordering[key]
    for column in set(moving[~done[moving]].tolist()):
        if not done[column]:  # Another thread may have got there first.
            table[column] = _products(columns[[column]], columns, batch.orders)[0]
            done[column] = True
    return table


def _products(moving: Floats, fixed: Floats, orders: Integers) -> Floats:
    """Return ``moving[:, order] @ fixed.T / n_rows``, with the orders last."""
    products = np.empty((len(moving), len(fixed), len(orders)))
    for some in chunks(len(orders), max(_CACHE_ENTRIES / orders.shape[1], 32)):
        for column, out in zip(moving, products, strict=True):
            out[:, some] = fixed @ column.take(orders[some], mode="clip").T
    products /= orders.shape[1]
    return products
