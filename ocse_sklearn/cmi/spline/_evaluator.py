"""The fast path for splines: every column is expanded once, for the block engine."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._columns import standardize
from ..._types import Booleans, Floats, Integers
from .._evaluator import Evaluator, TargetEvaluator
from .._questions import Choice, Estimates, Given, Questions, Reorderings, Table, among
from ..base import BaseCMI, PredictiveModel
from ..gaussian import BlockEvaluator, GaussianTarget, Kind, Parts, Wilks, merge
from ._basis import Terms
from ._budget import Budget
from ._interactions import InteractingTarget
from ._nested import NestedWilks
from .model import SplineModel


class SplineEvaluator(BlockEvaluator):
    """Puts each block's terms in place of its columns.

    The blocks are listed once for each level of the budget, from the fullest down.
    """

    def __init__(
        self, cmi: BaseCMI, table: Table, budget: Budget, interactions: bool
    ) -> None:
        self.budget, self.interactions = budget, interactions
        sources, targets = (np.array(part, order="F") for part in table[:2])
        standardize(sources)
        standardize(targets)
        terms, plain = Terms.of(sources, budget.most), table.source_blocks
        levels = range(len(budget.counts))[::-1]
        blocks, sizes = zip(
            *(terms.block(block, budget.capped(n)) for n in levels for block in plain),
            strict=True,
        )
        self.terms = terms
        self.curves = np.array(sizes[: len(plain)])  # (n_blocks, n_levels)
        self.curves -= self.curves[:, :1]
        super().__init__(
            cmi,
            table._replace(sources=terms.values, targets=targets, source_blocks=blocks),
            Evaluator(cmi, table._replace(source_blocks=[*plain] * len(levels))),
            sizes,
        )

    def for_targets(self, targets: Iterable[int]) -> Iterator[TargetEvaluator]:
        """Yield an evaluator for each target block in turn."""
        if self.interactions:
            return (
                _SplineTarget(InteractingTarget(self, target)) for target in targets
            )
        return map(_SplineTarget, self.on_engine(targets))

    def judge(self, parts: Parts, kind: Kind) -> NestedWilks:
        """Evaluate blocks of one kind at each size, leaving out their powers."""
        return NestedWilks.of(parts, kind.sizes[:-1])

    def nats(self, parts: Parts, kind: Kind) -> Floats:
        """Return only the values of `judge`, for surrogates."""
        return self.judge(parts, kind).estimates().values

    def offsets(self, curves: Integers, n_rows: Integers | int) -> Integers:
        """Return what to add to a block's number, given so many curves."""
        return (len(self.budget.counts) - 1 - self.budget.levels(curves, n_rows)) * len(
            self.curves
        )

    def afforded(self, blocks: Given, n_rows: int) -> tuple[int, Given]:
        """Return the offset that these conditions call for, and them with it added."""
        offset = int(self.offsets(self.curves[list(blocks)].sum(axis=0), n_rows))
        return offset, tuple(block + offset for block in blocks)

    def n_tested(self, block: int) -> int:
        """Count a block's terms without its powers."""
        return self.by_kind(np.array([block]))[0][1].sizes[-2]

    def n_regressors(self, blocks: Given, n_rows: int) -> int:
        """Count the columns through which these blocks act as conditions."""
        width = len(self.original.columns(blocks)) * self.interactions
        return (
            len(self.columns(self.afforded(blocks, n_rows)[1]))
            + width * (width - 1) // 2
        )

    def seconds_per_target(self, n_surrogates: int) -> float:
        """Guess a search's duration, only to decide how to spread the work."""
        if self.interactions:
            return 5e-3 + 2e-7 * self.n_samples * (len(self.curves) + n_surrogates)
        return 4e-3 + super().seconds_per_target(n_surrogates)


class _SplineTarget(TargetEvaluator):
    """Asks each question of the blocks at the level that its conditions can afford."""

    shared: SplineEvaluator

    def __init__(self, engine: GaussianTarget | InteractingTarget) -> None:
        super().__init__(engine.shared, engine.index)
        self._engine = engine

    def measure(self, questions: Questions) -> Estimates:
        return self._wilks(questions).estimates()

    def analytic(self, questions: Questions) -> tuple[Estimates, Floats]:
        wilks = self._wilks(questions)
        return wilks.estimates(), wilks.pvalues()

    def strongest(self, candidates: Integers, given: Given) -> Choice:
        offset, conditions = self._afforded(given)
        source, score = self._engine.strongest(candidates + offset, conditions)
        return source - offset, score

    def surrogates(
        self, questions: Questions, positions: Integers, batch: Reorderings
    ) -> Floats:
        if batch.local:
            return self.original.surrogates(questions, positions, batch)
        values = np.empty((len(batch.orders), len(questions.sources)))
        for some, asked in self._by_level(questions):
            if (wanted := among(some, tuple(positions.tolist()))).any():
                values[:, some[wanted]] = self._engine.surrogates(
                    asked, wanted.nonzero()[0], batch
                )
        return values[:, positions]

    def noise(self, given: Given) -> tuple[Floats, Booleans | slice]:
        return self._engine.noise(self._afforded(given)[1])

    def additive_parts(
        self, questions: Questions
    ) -> Iterator[tuple[Integers, TargetEvaluator, Questions]]:
        for some, asked in self._by_level(questions):
            for within, engine, part in self._engine.additive_parts(asked):
                yield some[within], engine, part

    def terms(self, source: int, conditions: Given, rows: Booleans | slice) -> Floats:
        offset, conditions = self._afforded(conditions)
        offset = max(offset, len(self.shared.curves))  # The first level has powers.
        return self._engine.terms(source + offset, conditions, rows)

    def fit_model(self, parents: Given) -> PredictiveModel:
        shared, rows = self.shared, self.rows(parents)
        if not isinstance(rows, slice):
            return super().fit_model(parents)
        x, y = self.original.take(parents, rows), self.original.target(rows)
        terms = shared.terms.splines_of(shared.original.columns(parents))
        return SplineModel._fit(x, y, shared.budget, shared.interactions, terms)

    def regressors(self, blocks: Given, rows: Booleans | slice) -> Floats:
        return self._engine.regressors(self._afforded(blocks)[1], rows)

    def _afforded(self, blocks: Given) -> tuple[int, Given]:
        return self.shared.afforded(blocks, self.n_rows(blocks))

    def _wilks(self, questions: Questions) -> Wilks:
        answers = [
            (some, self._engine.wilks(q)) for some, q in self._by_level(questions)
        ]
        return merge(answers, len(questions.sources))

    def _by_level(self, questions: Questions) -> Iterator[tuple[Integers, Questions]]:
        sources, given, nested = questions
        own, total = (
            self.shared.curves[sources],
            self.shared.curves[list(given)].sum(axis=0),
        )
        n_rows = self.n_rows(given)
        if nested:
            counts = np.append(n_rows, self.row_counts(questions)[:-1])
            offsets = self.shared.offsets(total + own.cumsum(axis=0) - own, counts)
        else:
            offsets = self.shared.offsets(
                total - own * among(sources, given)[:, None], n_rows
            )
        for offset in sorted(set(offsets.tolist())):
            some = (offsets == offset).nonzero()[0]
            earlier = sources[: some[0] * nested].tolist()
            conditions = tuple(block + offset for block in (*given, *earlier))
            yield some, Questions(sources[some] + offset, conditions, nested)
