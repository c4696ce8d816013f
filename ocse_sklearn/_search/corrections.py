"""Our additions to the paper: error rates per node, and for the whole network."""

from typing import NamedTuple

import numpy as np
from sklearn.isotonic import isotonic_regression

from .._types import Floats
from ..cmi import Questions, among
from .batches import gappy_first
from .robust import inflation
from .significance import Outcome, Tester
from .steps import Step, Task, record

# Both were set on noise of 16 to 40 rows, to keep "max" at its level and no lower.
# There are k! fewer sets of k parents than sequences, so the level of the k-th parent
# may be nearly k times as loose.
_RELAXATION = 0.75
# A lone parent already uses up the level. So a first parent that needs the others'
# help to pass costs the set this much evidence.
_TOLL = 3.0


class JointLevels(NamedTuple):
    """Parents, strongest first, with each one's value given those before it."""

    order: list[int]
    values: Floats
    levels: Floats  # They never fall along the order.

    def supported(self, level: float, n_rivals: int, steps: list[Step]) -> list[int]:
        """Return the leading parents that pass as a set, each against `n_rivals`."""
        levels = np.minimum(self.levels * n_rivals, 1.0)
        count = int(np.count_nonzero(levels <= level))
        for last in reversed(range(count, len(self.order))):
            steps.append(
                Step("removed", self.order[last], self.values[last], levels[last])
            )
        return self.order[:count]


def joint_levels(tester: Tester, task: Task, found: list[int]) -> JointLevels:
    """Judge parents as a set.

    False parents that were chosen together shrink the residual, until each looks
    significant given the others. So eliminate to the end, and at any level keep the
    leading parents whose summed evidence most exceeds their summed thresholds. A
    parent's level is the strictest at which it is one of those.
    """
    evaluator, left, order = tester.evaluator, list(found), []
    while len(left) > 1:
        questions = Questions(np.array(left), (*task.always_given, *left))
        ranked = np.argsort(evaluator.measure(questions).strengths(), kind="stable")
        order.append(left.pop(gappy_first(tester, left, ranked)[0]))
    order = (order + left)[::-1]
    questions = Questions(np.array(order), task.always_given, nested=True)
    estimates = evaluator.measure(questions)
    dof = (
        evaluator.shared.widths[order] * 1.0 if estimates.dof is None else estimates.dof
    )
    factors = inflation(evaluator, questions, np.arange(len(order) * tester.wary))
    pvalues = factors.pvalues(estimates, dof, evaluator.shared.is_linear)
    ranks = np.arange(1, len(order) + 1)
    evidence = -np.log(np.maximum(pvalues, 1e-300)) + _RELAXATION * np.log(ranks)
    evidence[0] -= _TOLL
    if (np.diff(evidence) > 0).any():
        evidence = isotonic_regression(evidence, increasing=False)
    levels = np.exp(-evidence)
    levels[0] = 0.0  # A lone parent is judged by its own test.
    return JointLevels(order, estimates.values, levels)


def eliminate(
    tester: Tester,
    task: Task,
    found: list[int],
    level: float,
    against_best: bool,
    steps: list[Step],
) -> list[int]:
    """Remove the weakest parent until all that remain pass, given each other."""
    parents = list(found)
    while parents:
        given = (*task.always_given, *parents)
        questions = Questions(np.array(parents), given)
        strengths = tester.evaluator.measure(questions).strengths()
        order = gappy_first(tester, parents, np.argsort(strengths, kind="stable"))
        kept = []
        # One test usually settles a round, so the others wait until it has passed.
        for some in (order[:1], order[1:]):
            sources = questions.sources[some]
            outcome = test_parents(
                tester, task, Questions(sources, given), against_best
            )
            failed = np.flatnonzero(~tester.passes(outcome, level))
            if len(failed):
                weakest = int(sources[failed[0]])
                parents.remove(weakest)
                steps.append(record("removed", weakest, outcome, failed[0]))
                break
            kept += [
                record("kept", s, outcome, p) for p, s in enumerate(sources.tolist())
            ]
        else:
            steps += kept
            break
    return parents


def test_parents(
    tester: Tester, task: Task, questions: Questions, against_best: bool
) -> Outcome:
    """Test each question, perhaps against the best of all that could take its place."""
    if not against_best or len(questions.sources) == 0:
        return tester.test(questions)
    outcomes = []
    for position in range(len(questions.sources)):
        conditions = questions.conditions(position)
        rivals = task.candidates[~among(task.candidates, conditions)]
        question = Questions(questions.sources[[position]], conditions)
        outcomes.append(tester.test(question, Questions(rivals, conditions)))
    return Outcome(*map(np.concatenate, zip(*outcomes, strict=True)))


def false_discovery_level(pvalues: Floats, n_candidates: int, rate: float) -> float:
    """Return the Benjamini-Hochberg level; candidates not listed count as p = 1."""
    ordered = np.sort(pvalues[pvalues <= rate])
    levels = rate * np.arange(1, len(ordered) + 1) / max(n_candidates, 1)
    met = levels[ordered <= levels]
    return float(met[-1]) if len(met) else rate / max(n_candidates, 1)
