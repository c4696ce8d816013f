"""The tests that the two algorithms ask for one by one, run in batches.

Batching is only faster: every answer is the one that a single test would give.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from ..cmi import Horizon, Questions
from .significance import Tester
from .steps import Step, Task, judged


class DiscoveryTests:
    """Runs ahead of discovery, whose greedy order does not depend on the tests."""

    def __init__(
        self, tester: Tester, task: Task, level: float, lookahead: int, limit: int
    ) -> None:
        self.limit = limit  # The most parents to add.
        self._tester, self._task = tester, task
        self._level, self._lookahead = level, lookahead
        self._path: list[int] = []
        self._tested: dict[int, Step] = {}
        self._asked: list[Step] = []

    def strongest(self, added: list[int]) -> int:
        """Return the best candidate given `added`, which are the earlier answers."""
        if len(added) == len(self._path):
            self._run_ahead()
        return self._path[len(added)]

    def is_significant(self, source: int) -> bool:
        """Test an answer of `strongest`, given the answers before it."""
        self._asked.append(self._tested[source])
        return self._asked[-1].action == "added"

    def steps(self) -> list[Step]:
        """List the tests that were asked for."""
        kept = self._n_kept()
        rejected = [step._replace(action="rejected") for step in self._asked[kept:]]
        return self._asked[:kept] + rejected

    def _n_kept(self) -> int:
        passes = (n for n, step in enumerate(self._asked, 1) if step.action == "added")
        return max(passes, default=0)

    def _run_ahead(self) -> None:
        """Go on to where the tests will probably stop, and test those steps at once."""
        tester, task, path = self._tester, self._task, self._path
        given = (*task.always_given, *path)
        horizon = Horizon(
            _promising_score(tester.significance.resolution, self._level),
            len(path) - self._n_kept(),
            self._lookahead,
            len(task.always_given) + self.limit,
        )
        ahead = [
            step[0] for step in tester.evaluator.greedy(task.candidates, given, horizon)
        ]
        path += ahead
        outcome = tester.test(Questions(np.array(ahead), given, nested=True))
        passed = tester.passes(outcome, self._level)
        steps = judged(ahead, outcome, passed, "added", "stepped over")
        self._tested.update(zip(ahead, steps, strict=True))


class RemovalTests:
    """Tests all parents given each other at once, and again after each removal."""

    def __init__(self, tester: Tester, task: Task, level: float) -> None:
        self._tester, self._task, self._level = tester, task, level
        self._parents: list[int] = []
        self._latest: dict[int, Step] = {}
        self._last_passed: dict[int, Step] = {}
        self._removed: list[Step] = []

    def in_order(self, found: list[int]) -> list[int]:
        """Put the parents in the order in which to judge them."""
        # Each condition costs a local test much of its power, so there the doubtful
        # ones, found last, go before the others are judged.
        order = range(len(found))[:: -1 if self._tester.significance.is_local else 1]
        return [found[position] for position in gappy_first(self._tester, found, order)]

    def is_significant(self, source: int, parents: list[int]) -> bool:
        """Test one of `parents` given the others."""
        self._test(parents)
        if (step := self._latest[source]).action == "removed":
            self._removed.append(step)
        return step.action == "kept"

    def steps(self, parents: list[int]) -> list[Step]:
        """List the removals, then the latest test that each final parent passes."""
        self._test(parents)
        return self._removed + [self._last_passed[parent] for parent in parents]

    def _test(self, parents: list[int]) -> None:
        if not parents or parents == self._parents:
            return
        self._parents = list(parents)
        given = (*self._task.always_given, *parents)
        outcome = self._tester.test(Questions(np.array(parents), given))
        passed = self._tester.passes(outcome, self._level)
        for step in judged(parents, outcome, passed, "kept", "removed"):
            self._latest[step.source] = step
            if step.action == "kept":
                self._last_passed[step.source] = step


def gappy_first(tester: Tester, parents: list[int], order: Iterable[int]) -> list[int]:
    """Put first the parents that are mostly missing: they starve the others' tests."""
    evaluator = tester.evaluator
    if not evaluator.shared.has_gaps:
        return list(order)
    half = evaluator.n_rows(()) / 2
    return sorted(
        order, key=lambda position: evaluator.n_rows([parents[position]]) >= half
    )


@lru_cache(maxsize=64)
def _promising_score(resolution: float, level: float) -> float:
    """Guess the normal score from which a test passes; surrogates blur the edge."""
    return -float(ndtri(min(level + resolution + (level * resolution) ** 0.5, 0.5)))
