"""One target's work, shared by searches that differ only in their thresholds.

The greedy order depends on neither θ nor r, and r surrogates are the first of any
more. So each question is estimated once, and its surrogates are run once.
"""

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from .._search import Positions, Significance, Tester
from .._types import Booleans, Floats, Integers
from ..cmi import Choice, Estimates, Given, Horizon, Questions, TargetEvaluator


class Ledger:
    """Stands in for a target's evaluator, and remembers its answers."""

    def __init__(self, evaluator: TargetEvaluator, thorough: Significance) -> None:
        """`thorough` has the most surrogates, and the loosest level, of any search."""
        self._evaluator, self._answers = evaluator, dict[Hashable, Any]()
        self.tester = Tester(evaluator, thorough)
        self._after: dict[Given, Choice] = {}
        self._positions: dict[tuple[int, Given], Floats] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._evaluator, name)

    def recall(self, key: Hashable, work: Callable[..., Any], *arguments: Any) -> Any:
        """Do the work for `key` only the first time."""
        if key not in self._answers:
            self._answers[key] = work(*arguments)
        return self._answers[key]

    def greedy(
        self, candidates: Integers, given: Given, horizon: Horizon
    ) -> list[Choice]:
        """Recall the greedy order, and extend it where it ends."""

        def steps(given: Given) -> Iterator[Choice]:
            while True:
                if given not in self._after:
                    before = given
                    for step in self._evaluator.greedy(candidates, given, horizon):
                        self._after[before], before = step, (*before, step[0])
                yield (step := self._after[given])
                given = (*given, step[0])

        return horizon.follow(steps(given), len(given))

    def measure(self, questions: Questions) -> Estimates:
        """Recall the estimates."""
        return self.recall(
            ("measure", _key(questions)), self._evaluator.measure, questions
        )

    def analytic(self, questions: Questions) -> tuple[Estimates, Floats]:
        """Recall the estimates and their p-values."""
        return self.recall(
            ("analytic", _key(questions)), self._evaluator.analytic, questions
        )

    def each_given(self, candidates: Integers, given: Given, out: Floats) -> None:
        """Write only the values of `given`, which are all that can move a link."""
        if parents := [block for block in given if block < len(out)]:
            out[parents] = self.measure(Questions(np.array(parents), given)).values

    def positions(self, questions: Questions) -> Floats:
        """Recall the state of `Positions` for these questions, in whatever batch."""
        sources = questions.sources.tolist()
        keys = [(source, questions.conditions(p)) for p, source in enumerate(sources)]
        new = np.array([key not in self._positions for key in keys], dtype=bool)
        count = Positions(self.measure(questions).values, self.tester.enough)
        if new.any():
            self.tester.run_surrogates(questions, count, new)
        for position, key in enumerate(keys):
            count.state[:, position] = self._positions.setdefault(
                key, count.state[:, position]
            )
        return count.state


class SharingTester(Tester):
    """Gives a plain tester's results from a `Ledger`."""

    evaluator: Any

    def floors(
        self,
        questions: Questions,
        rivals: Questions | None,
        wanted: Integers | None = None,
    ) -> tuple[Floats, Floats]:
        """Recall the second tests."""
        # Only shifts, which serve where there is no formula, depend on θ and r.
        shifts = self.evaluator.measure(questions).dof is None
        key = (
            _key(questions),
            rivals and _key(rivals),
            None if wanted is None else wanted.tobytes(),
            shifts and (self.significance.n_surrogates, self.enough),
        )
        return self.evaluator.recall(key, super().floors, questions, rivals, wanted)

    def _plainness(self, given: Given) -> float:
        return self.evaluator.recall(("plain", given), super()._plainness, given)

    def _against_own(
        self, questions: Questions, estimates: Estimates, wanted: Booleans | None = None
    ) -> tuple[Floats, Booleans]:
        ledger = self.evaluator
        state = ledger.recall(
            ("positions", _key(questions)), ledger.positions, questions
        )
        return Positions.result_of(state, self.significance.n_surrogates, self.enough)

    def _best_of(self, rivals: Questions) -> Floats:
        ledger = self.evaluator
        best = ledger.recall(("rivals", _key(rivals)), ledger.tester._best_of, rivals)
        return best[: self.significance.n_surrogates]


def _key(questions: Questions) -> Hashable:
    return questions.sources.tobytes(), questions.given, questions.nested
