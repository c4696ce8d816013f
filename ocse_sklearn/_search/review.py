"""What a finished search could not do, or did on assumptions that fail."""

from typing import NamedTuple

import numpy as np

from ..cmi import Questions
from .robust import SUSPECT, plainness
from .rules import Finding
from .significance import Tester
from .steps import Task

# If any link fails, the weakest do; a warning is not worth testing all again.
_MOST_REVIEWED = 6


class Doubts(NamedTuple):
    """The parents that tests chosen by name have passed, and `robust` would not."""

    parents: list[int]
    factors: list[float]  # How many times too large each one's statistic is.
    plainness: float  # The p-value of the target's residual being plain noise.


def untested(tester: Tester, task: Task, finding: Finding) -> list[int]:
    """List the candidates that have too few rows for a test."""
    starved = tester.evaluator.too_few_rows(task.candidates, finding.given)
    return [c for c in starved.tolist() if c not in finding.parents]


def doubts(
    tester: Tester, task: Task, finding: Finding, level: float, against_best: bool
) -> Doubts | None:
    """Test the weakest parents again, allowing for the residuals."""
    found = [parent for parent in finding.parents if parent not in task.required]
    if not found or (chance := plainness(tester.evaluator, finding.given)) >= SUSPECT:
        return None
    weakest = sorted(found, key=finding.values.item)[:_MOST_REVIEWED]
    questions = Questions(np.array(weakest), finding.given)
    rivals = Questions(task.candidates, finding.given) if against_best else None
    floors, factors = tester.floors(questions, rivals)
    failed = floors > level
    if not failed.any():
        return None
    if not set(found) <= set(finding.given):
        # Other parents would explain the residual.
        chance = plainness(tester.evaluator, finding.predictors)
    return Doubts(questions.sources[failed].tolist(), factors[failed].tolist(), chance)
