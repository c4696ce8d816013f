"""One target's Gaussian questions, for blocks of any width and with any gaps."""

from collections.abc import Hashable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._types import Booleans, Floats, Integers
from .._evaluator import TargetEvaluator
from .._questions import (
    Choice,
    Estimates,
    Given,
    Horizon,
    Questions,
    Reorderings,
    among,
    normal_score,
)
from ._covariance import Parts, Wilks
from ._moments import Kind, Moments
from ._products import ReorderedProducts, reordered_products
from ._regression import Regression, Span, Stack, is_common, overlaps
from ._residuals import Residuals
from ._samples import Sample, Subsample

# Up to this many blocks, one stacked factorisation beats sharing the conditions' one.
_FEW = 4
_STACK_ENTRIES = 2**21
_OVERLAP_COLUMNS = 32
_NONE = np.arange(0)


class _Solved(NamedTuple):
    questions: object
    stacks: list[Stack]  # The answers that lie within a regression.
    others: Integers  # The positions of the rest.
    wilks: Wilks


class GaussianTarget(TargetEvaluator):
    """Sorts questions into stacks of small matrices, and evaluates each at once."""

    shared: Moments

    def __init__(self, shared: Moments, target: int, cross: Floats) -> None:
        super().__init__(shared, target)
        self._whole = Sample(shared, self.target_columns, cross)
        self._residuals: Residuals | None = None
        self._products = ReorderedProducts()
        # The search asks several things in a row about the same rows and conditions.
        self._scans: dict[Hashable, Wilks] = {}
        self._samples: dict[frozenset[int], Sample] = {}
        self._last_regression: Regression | None = None
        self._last_solved: _Solved | None = None

    def measure(self, questions: Questions) -> Estimates:
        """Estimate every question; one with too few rows gets 0."""
        return self.wilks(questions).estimates()

    def analytic(self, questions: Questions) -> tuple[Estimates, Floats]:
        """Estimate every question, with its exact p-value."""
        wilks = self.wilks(questions)
        return wilks.estimates(), wilks.pvalues()

    def wilks(self, questions: Questions) -> Wilks:
        """Estimate every question, with the degrees of freedom of its null."""
        return self._solve(questions).wilks

    def greedy(
        self, candidates: Integers, given: Given, horizon: Horizon
    ) -> list[Choice]:
        """Follow the whole single columns, up to where another candidate beats them."""
        columns, others = self.shared.set_apart(candidates)
        residuals = self._scan(given) if len(columns) > 4 * len(others) else None
        if residuals is None:
            return super().greedy(candidates, given, horizon)
        block_of, spare = self.shared.block_of, self.shared.n_samples - 2.5
        steps = (
            (
                block_of.item(column),
                normal_score(2 * max(spare - residuals.rank, 0) * value, 1.0),
            )
            for column, value in residuals.greedy(columns)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            path = horizon.follow(steps, len(given))
        if not path:
            return super().greedy(candidates, given, horizon)
        if len(others) == 0 or len(others := others[~among(others, given)]) == 0:
            return path
        before = (*given, *(block for block, _ in path[:-1]))
        scores = self._outside(others, before, len(path)).estimates().strengths()
        for step, best in enumerate(scores.max(axis=0).tolist()):
            if best > path[step][1]:
                return [*path[:step], (others.item(scores[:, step].argmax()), best)]
        return path

    def strongest(self, candidates: Integers, given: Given) -> Choice:
        """Return the best candidate outside `given`."""
        sources = candidates[~among(candidates, given)]
        strengths = self._outside(sources, given).estimates().strengths()
        return sources.item(best := strengths.argmax()), strengths.item(best)

    def each_given(self, candidates: Integers, given: Given, out: Floats) -> None:
        """Write each candidate's estimate, given the rest of `given`, into `out`."""
        shared = self.shared
        columns, others = shared.set_apart(candidates)
        residuals = self._scan(given) if len(columns) else None
        if residuals is None or shared.n_samples - residuals.rank < 3:
            return super().each_given(candidates, given, out)
        if len(columns) == len(out) == columns[-1] + 1:
            out[:] = residuals.values()[: len(out)]
        else:
            out[shared.block_of[columns]] = residuals.values()[columns]
        if len(others) and len(others := others[~among(others, given)]):
            out[others] = self._outside(others, given).estimates().values
        parents = np.array(given, dtype=np.intp)
        if len(candidates) < len(out) or max(given, default=0) >= len(out):
            parents = parents[np.isin(parents, candidates)]
        if len(parents):
            out[parents] = self.measure(Questions(parents, given)).values

    def surrogates(
        self, questions: Questions, positions: Integers, batch: Reorderings
    ) -> Floats:
        """Estimate with reordered sources; shape (n_surrogates, len(positions))."""
        if batch.local:
            return self.original.surrogates(questions, positions, batch)
        solved, shared = self._solve(questions), self.shared
        values = np.empty((len(batch.orders), len(questions.sources)))
        stacks, others = solved.stacks, solved.others
        if len(positions) < len(questions.sources):
            wanted = np.zeros(len(questions.sources), dtype=bool)
            wanted[positions] = True
            stacks = [
                s.select(wanted[s.positions])
                for s in stacks
                if wanted[s.positions].any()
            ]
            others = others[wanted[others]]
        for stack in stacks:
            parts = self._null_within(stack, stacks, batch)
            values[:, stack.positions] = shared.nats(parts, stack.kind)
        if len(others):
            for group, conditions in self.groups(questions, others):
                sources = questions.sources[group]
                for some, kind, parts in self._null_outside(sources, conditions, batch):
                    values[:, group[some]] = shared.nats(parts, kind)
        return values[:, positions]

    def noise(self, given: Given) -> tuple[Floats, Booleans | slice]:
        """Return the target's residual given these blocks, and its rows."""
        return self.regress(given).residuals(), self.rows(given)

    def additive_parts(
        self, questions: Questions
    ) -> Iterator[tuple[Integers, TargetEvaluator, Questions]]:
        """Yield all questions as they are."""
        yield np.arange(len(questions.sources)), self, questions

    def regress(self, blocks: Given, sample: Sample | None = None) -> Regression:
        """Regress the target on these blocks, by default on all rows that have them."""
        sample, last = sample or self._sample(blocks), self._last_regression
        if last is None or last.span.blocks != blocks or last.span.key != sample.key:
            last = self._last_regression = Regression(
                Span.of(blocks, sample, last.span if last else None), sample
            )
        return last

    def _sample(self, blocks: Given) -> Sample:
        if not self.shared.has_gaps:
            return self._whole
        gappy = frozenset(block for block in blocks if self.shared.n_missing[block])
        if gappy not in self._samples:
            if sum(sample.size for sample in self._samples.values()) > _STACK_ENTRIES:
                self._samples.clear()
            rows, whole = self.rows(gappy), self._whole
            self._samples[gappy] = (
                whole if isinstance(rows, slice) else Subsample(whole, rows)
            )
        return self._samples[gappy]

    def _scan(self, given: Given) -> Residuals | None:
        """Score all whole columns at once, if the target is one and no row is lost."""
        whole = self._whole
        if len(whole.yy) > 1 or self._sample(given) is not whole:
            return None
        if self._residuals is None:
            self._residuals = Residuals(
                self.shared.gram, whole.cross[0], whole.yy.item()
            )
        self._residuals.condition_on(self.shared.columns(given))
        return self._residuals

    def _solve(self, questions: Questions) -> _Solved:
        key = (questions.sources.tobytes(), *questions[1:])
        if self._last_solved is None or self._last_solved.questions != key:
            count, stacks = len(questions.sources), list(self._stacks(questions))
            answers = [
                (s.positions, self.shared.judge(s.parts, s.kind)) for s in stacks
            ]
            others = _NONE
            if sum(len(stack.positions) for stack in stacks) < count:
                is_open = np.ones(count, dtype=bool)
                for stack in stacks:
                    is_open[stack.positions] = False
                others = is_open.nonzero()[0]
                for group, conditions in questions.by_conditions(others):
                    sources = questions.sources[group]
                    answers.append((group, self._outside(sources, conditions)))
            self._last_solved = _Solved(key, stacks, others, merge(answers, count))
        return self._last_solved

    def _stacks(self, questions: Questions) -> Iterator[Stack]:
        """Answer what one regression can for many questions."""
        sources, given, nested = questions
        if not nested:
            everything = (
                tuple(sources.tolist()) == given
                if len(sources) == len(given)
                else False
            )
            members = (
                np.arange(len(given))
                if everything
                else among(sources, given).nonzero()[0]
            )
            if len(members):
                yield from self.regress(given).left_out(members, sources[members])
            return
        path, shared = sources.tolist(), self.shared
        # Each source with gaps starts a run of questions that have fewer rows.
        starts = (
            1 + shared.n_missing[sources[1:]].nonzero()[0] if shared.has_gaps else ()
        )
        for start, stop in pairwise([0, *starts, len(path)]):
            regression = self.regress((*given, *path[:stop]))
            if not regression.span.factor.pivoted:
                yield from regression.in_turn(
                    np.arange(start, stop), sources[start:stop]
                )

    def _outside(self, sources: Integers, given: Given, n_steps: int = 0) -> Wilks:
        """Answer for sources that are not among the conditions.

        With `n_steps`, a second axis takes in the last conditions one column at a time.
        """
        if (key := (sources.tobytes(), given, n_steps)) in self._scans:
            return self._scans[key]
        shared, sample = self.shared, self._sample(given)
        answers = []
        for some, kind in shared.by_kind(sources):
            blocks = sources[some]
            if sample.key is None and not (kind.gaps or n_steps) and len(blocks) > _FEW:
                parts = self.regress(given).adding(shared.block_columns(blocks, kind))
                answers.append((some, shared.judge(parts, kind)))
            else:
                answers.append(
                    (some, self._each_on_its_rows(blocks, kind, given, n_steps))
                )
        return self._scans.setdefault(key, merge(answers, len(sources)))

    def _each_on_its_rows(
        self, blocks: Integers, kind: Kind, given: Given, n_steps: int
    ) -> Wilks:
        shared, sample = self.shared, self._sample(given)
        conditions = shared.columns(given)
        size = len(conditions) + kind.width
        depth = size + shared.n_samples - sample.n_rows + shared.most_missing
        if len(blocks) > 1 and len(blocks) * size * depth > _STACK_ENTRIES:
            halves = slice(len(blocks) // 2), slice(len(blocks) // 2, None)
            answers = [
                (h, self._each_on_its_rows(blocks[h], kind, given, n_steps))
                for h in halves
            ]
            return merge(answers, len(blocks))
        columns = np.empty((len(blocks), size), dtype=np.intp)
        columns[:, : len(conditions)] = conditions
        columns[:, len(conditions) :] = shared.block_columns(blocks, kind)
        n_rows: Integers | int
        if kind.gaps:
            stack, n_rows = sample.joint_without(columns, *shared.lost_rows(blocks))
        else:
            stack, n_rows = sample.joint(columns), sample.n_rows
        if n_steps:
            parts = Parts.of_each_step(
                stack, len(conditions), kind.width, n_rows - 1, n_steps
            )
        else:
            parts = Parts.of(stack, len(conditions), kind.width, n_rows - 1)
        return shared.judge(parts, kind)

    def _null_outside(
        self, sources: Integers, conditions: Given, batch: Reorderings
    ) -> Iterator[tuple[Integers | slice, Kind, Parts]]:
        """Reorder sources that share their rows, and are not among the conditions."""
        sample = self._sample((*conditions, sources.item(0)))
        regression = self.regress(conditions, sample)
        for some, kind in self.shared.by_kind(sources):
            columns = self.shared.block_columns(sources[some], kind)
            products = self._products.between(
                sample, columns, regression.span.columns, batch, columns.ravel()
            )
            yield some, kind, regression.with_null(sample.within(columns), *products)

    def _null_within(
        self, stack: Stack, stacks: list[Stack], batch: Reorderings
    ) -> Parts:
        span, sample = stack.regression.span, stack.regression.sample
        columns = span.columns[stack.places]
        xx = sample.within(columns)
        if batch.key and not stack.nested and is_common(span.blocks, self.shared):
            x, noise = sample.data(columns.ravel())[0], stack.regression.residuals()
            xy = reordered_products(x, noise, batch.orders).transpose(1, 2, 0)
            known = _common_overlaps(span, sample, batch)[:, stack.places]
            return stack.with_overlaps(
                xx,
                known[:, :, :, : stack.kind.width],
                xy.reshape(*columns.shape, *xy.shape[1:]),
            )
        places = [s.places.ravel() for s in stacks if s.regression is stack.regression]
        also = span.columns[np.concatenate(places)]
        products = self._products.between(sample, columns, span.columns, batch, also)
        return stack.with_null(xx, *products)


def _common_overlaps(span: Span, sample: Sample, batch: Reorderings) -> Floats:
    """Find, once for all targets, how each reordered block overlaps the others."""
    if batch.key not in span.overlaps:
        shared, blocks = sample.shared, np.array(span.blocks)
        data = sample.data(span.columns)[0]
        known = np.empty((2, len(span.columns), shared.widest, len(batch.orders)))
        for some, kind in shared.by_kind(blocks):
            every = span.places(blocks[some], kind)
            for places in np.array_split(
                every, min(1 + every.size // _OVERLAP_COLUMNS, len(every))
            ):
                xz = reordered_products(data[:, places.ravel()], data, batch.orders)
                x = span.factor.whitener @ xz.transpose(1, 2, 0).copy()
                x = x.reshape(*places.shape, *x.shape[1:])
                known[:, places, : kind.width] = overlaps(x, span, places)
        span.overlaps[batch.key] = known
    return span.overlaps[batch.key]


def merge(answers: list, count: int) -> Wilks:
    """Join (positions, answers) that together cover `count` questions."""
    if len(answers) == 1:
        return answers[0][1]
    if not answers:
        return Wilks(*np.empty((4, 0)))
    first = answers[0][1]
    merged = np.empty((len(first), count, *first.values.shape[1:]))
    for positions, wilks in answers:
        merged[:, positions] = wilks
    return type(first)(*merged)
