"""The linear estimators' engine, which sends each test down one of three routes."""

from collections.abc import Iterator
from copy import copy
from typing import Self

import numpy as np

from ..._arrays import NONE, chunks, compact, count, label_rows, merge, split_by
from ..._types import Booleans, Floats, Integers
from .._ci_tests import CITests, Conditions, Estimates, Reorderings
from .._evaluator import Evaluator
from .._table import RowSets
from ._moments import Moments
from ._routes import CholeskyScan, OneInverse, StackedFactors
from ._wilks import Parts, Wilks

_STACK_ENTRIES = 2**19
# Repeating so many entries of a covariance costs more than a route of their own.
_WORTH_AN_INVERSE = 2**16
_SLAB_ENTRIES = 2**18


class LinearEngine(Evaluator):
    """Answers every test from shared cross-products, which a subclass forms."""

    description = "shared cross-products"
    replaces = ("pvalue", "fit_model", "cells", "min_samples")
    takes_weights = True

    moments: Moments  # The shared conditions may have been taken out of these,
    raw_moments: Moments  # but not out of these, which shuffles and models need.
    # Of a slab:
    _scan: CholeskyScan | None = None
    _is_single: Booleans  # The blocks that are one column without gaps.
    _is_flat: bool  # Whether each block starts with the column of its own number.

    def for_slab(self, targets: Integers) -> Self:
        """Return an evaluator for searches of these targets, which are equally wide."""
        slab = copy(self)
        moments, raw = self.moments, self.raw_moments
        if len(targets) == 1 and (own := self.own_weights.get(targets[0])) is not None:
            moments = raw = Moments(raw.table, self.gaps, raw.n_tested, own)
        slab.moments = moments.for_slab(targets)
        slab.raw_moments = slab.moments if raw is moments else raw.for_slab(targets)
        columns = self.moments.as_source[: len(self.widths) - 1]
        slab._is_single = (count(columns) == 1) & (self.gaps.n_missing[:-1] == 0)
        slab._is_flat = bool((columns[:, 0] == np.arange(len(columns))).all())
        return slab

    def measure(self, tests: CITests) -> Estimates:
        """Estimate every test; one with too few rows gets 0."""
        terms = self.in_terms(tests)
        routes, sources = self._routes(tests, terms), terms.sources
        return merge(
            [(s, self.judge(route.parts(), sources[s])) for s, route in routes]
        )

    def values(self, conditions: Conditions, candidates: Booleans) -> Floats:
        """Estimate each row's candidates, and give 0 to the other blocks."""
        values, depth = np.zeros(candidates.shape), count(conditions.given).mean() + 1
        size = _STACK_ENTRIES / depth / len(self.moments.gram)
        # Rows with about as many conditions go together, which saves padding.
        order = count(conditions.given).argsort(kind="stable")
        for some in (np.sort(order[run]) for run in chunks(len(values), size)):
            own, is_open = conditions[some], candidates[some]
            singles, out = self._scanned(own, is_open), values[some]
            if self._scan is not None and singles.any():
                nats = self._scan.single_values(self._first_columns(out.shape[1]))
                np.copyto(out, nats, where=singles)
            if (others := is_open & ~singles).any():
                out[others] = self._scan_or_stack(own.marked(others)).values
            values[some] = out
        return values

    def surrogates(self, tests: CITests, batch: Reorderings) -> Floats:
        """Estimate with reordered sources; shape (n_tests, n_surrogates)."""
        if batch.kind is None:
            return super().surrogates(tests, batch)
        terms, values = self.in_terms(tests), np.empty((len(tests), len(batch.orders)))
        for some, route in self._routes(tests, terms, len(batch.orders)):
            for within, parts in route.null_parts(batch):
                values[some[within]] = self.nats(parts, terms.sources[some[within]]).T
        return values

    def residuals(self, tests: CITests) -> tuple[Floats, Floats]:
        """Return what the conditions leave of each source and target; see the base."""
        terms = self.in_terms(tests)
        found = [
            (some, *route.residuals()) for some, route in self._routes(tests, terms)
        ]
        if len(found) == 1:
            return found[0][1:]
        sources = np.zeros(
            (len(tests), max(x.shape[1] for _, x, _ in found), self.n_samples)
        )
        targets = np.empty((len(tests), *found[0][2].shape[1:]))
        for some, x, y in found:
            sources[some, : x.shape[1]], targets[some] = x, y
        return sources, targets

    def in_terms(self, tests: CITests) -> CITests:
        """Restate tests in the blocks of `moments`, keeping their order."""
        return tests

    def judge(self, parts: Parts, sources: Integers) -> Wilks:
        """Evaluate these blocks of `moments`."""
        return parts.wilks()

    def nats(self, parts: Parts, sources: Integers) -> Floats:
        """Return only the values of `judge`, for surrogates."""
        return parts.nats()

    def strides(self, estimate: float, n_rows: int) -> tuple[int, int]:
        """Return how many surrogates to run at first, and then at a time."""
        return 128, 1024

    def seconds_per_target(self, n_surrogates: int) -> float:
        """Guess a search's duration."""
        width = self.moments.as_source.shape[1]
        per_column = 3e-5 if self.gaps.exist else 3e-7 if width == 1 else 3e-6
        per_surrogate = (6e-6 + self.n_samples * 1.5e-8) * width
        fixed = 2e-4 + self.n_samples * 5e-8
        return (
            fixed + per_column * len(self.moments.gram) + per_surrogate * n_surrogates
        )

    def slab_size(self, n_surrogates: int, common_conditions: bool) -> int:
        """Count the targets that should step together; one inverse serves many."""
        most = max(64, _SLAB_ENTRIES // len(self.moments.gram))
        by_time = super().slab_size(n_surrogates, common_conditions)
        return 4 * most if common_conditions else min(most, max(by_time, 8))

    def releases_gil(self, n_surrogates: int) -> bool:
        """Tell whether long gathers and products outweigh the Python between them."""
        longest = max(len(self.moments.gram), self.n_samples * (n_surrogates > 0))
        return longest >= 1000 and not self.gaps.exist

    def _contenders(
        self, conditions: Conditions, candidates: Booleans
    ) -> tuple[CITests, Estimates]:
        singles = self._scanned(conditions, candidates)
        contenders = candidates & ~singles
        if self._scan is not None:
            # Among single columns on all rows, only the best needs a closer look.
            each = np.arange(len(singles))
            columns = self._first_columns(singles.shape[1])
            best = self._scan.best_single(columns, singles)
            contenders[each, best] |= singles[each, best]
        tests = conditions.marked(contenders)
        return tests, self._scan_or_stack(tests)

    def _scanned(self, conditions: Conditions, candidates: Booleans) -> Booleans:
        """Bring the scan to these conditions, and mark the single columns in it."""
        singles = candidates & self._is_single[: candidates.shape[1]]
        if self.gaps.exist:
            whole = self.gaps.n_rows(conditions.alone()) == self.n_samples
            singles &= whole[:, None]
            if not whole.any():
                self._scan = None
                return singles
        terms = self.in_terms(conditions.alone()).conditions
        if self._scan is None or not self._scan.advance(terms):
            self._scan = CholeskyScan(self.moments, terms)
        return singles

    def _first_columns(self, n_blocks: int) -> Integers | slice:
        return (
            slice(n_blocks) if self._is_flat else self.moments.as_source[:n_blocks, 0]
        )

    def _scan_or_stack(self, tests: CITests) -> Estimates:
        """Estimate add-one tests: by the scan if no row is lost, else by route 1."""
        if self._scan is None:
            return self.measure(tests)
        positions, found = np.arange(len(tests)), []
        if (lossy := self.gaps.n_rows(tests) < self.n_samples).any():
            found.append((positions[lossy], self.measure(tests[lossy])))
            positions = positions[~lossy]
        sources, width = self.in_terms(tests).sources, self.moments.as_source.shape[1]
        size = _STACK_ENTRIES / width**2 / (1 + tests.conditions.given.shape[1])
        for some in (positions[run] for run in chunks(len(positions), size)):
            columns = compact(self.moments.as_source[sources[some]])
            parts = self._scan.parts(tests.rows[some], columns)
            found.append((some, self.judge(parts, sources[some])))
        return merge(found)

    def _routes(
        self, tests: CITests, terms: CITests, n_surrogates: int = 0
    ) -> Iterator[tuple[Integers, StackedFactors | OneInverse]]:
        """Factorise the tests, yielding positions with what answers them."""
        moments = self.raw_moments if n_surrogates else self.moments
        rest = np.arange(len(tests))
        given = moments.as_condition[terms.conditions.given]
        widths = count(given).sum(axis=1)[terms.rows]
        widest = widths.max()
        if len(tests) * widest**2 > _WORTH_AN_INVERSE:
            is_open = np.ones(len(tests), dtype=bool)
            for some in self._with_common_conditions(tests, terms, widths):
                sets = self._row_sets(tests[some[:1]])
                inverse = OneInverse(moments, terms[some], sets)
                if len(some := some[inverse.answered]):
                    is_open[some] = False
                    yield some, inverse
            rest = rest[is_open]
        n_x = moments.as_source.shape[1]
        entries = (widest + n_x + 1) * (widest + n_x * (1 + n_surrogates / 4))
        entries += len(self.gaps.incomplete_rows) / 64
        if len(runs := chunks(len(rest), _STACK_ENTRIES / entries)) > 1:
            # Like widths waste less padding, and like sources share their gathers.
            rest = rest[np.lexsort([terms.sources[rest], np.frexp(widths[rest])[1]])]
        for some in (rest[run] for run in runs):
            sets = self._row_sets(tests[some])
            yield some, StackedFactors(moments, terms[some], sets)

    def _with_common_conditions(
        self, tests: CITests, terms: CITests, widths: Integers
    ) -> Iterator[Integers]:
        """Yield large groups of drop-one tests with the same conditions and rows."""
        positions = (terms.drops_one() | (terms.sources == NONE)).nonzero()[0]
        keys = label_rows(terms.conditions.given)[1][terms.rows[positions]]
        if (sets := self._row_sets(tests.conditions.alone())) is not None:
            keys = keys * len(sets.n_rows) + sets.labels[tests.rows[positions]]
        _, keys, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        large = (sizes[keys] - 1) * widths[positions] ** 2 > _WORTH_AN_INVERSE
        return (positions[large][some] for some in split_by(keys[large]))

    def _row_sets(self, tests: CITests) -> RowSets | None:
        return self.gaps.row_sets(tests) if self.gaps.exist else None
