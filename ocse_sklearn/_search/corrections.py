"""Our additions to the paper: error rates per node, and for the whole network."""

import numpy as np

from .._types import Floats
from ..cmi import (
    Questions,
)
from .batches import gappy_first
from .significance import Outcome, Tester
from .steps import Step, Task, record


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
        given = (*task.required, *parents)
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
        rivals = task.candidates[~np.isin(task.candidates, conditions)]
        question = Questions(questions.sources[[position]], conditions)
        outcomes.append(tester.test(question, Questions(rivals, conditions)))
    return Outcome(*map(np.concatenate, zip(*outcomes, strict=True)))


def false_discovery_level(pvalues: Floats, n_candidates: int, rate: float) -> float:
    """Return the Benjamini-Hochberg level; candidates not listed count as p = 1."""
    ordered = np.sort(pvalues[pvalues <= rate])
    levels = rate * np.arange(1, len(ordered) + 1) / max(n_candidates, 1)
    met = levels[ordered <= levels]
    return float(met[-1]) if len(met) else rate / max(n_candidates, 1)
