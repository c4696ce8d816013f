"""Algorithms 2.1 and 2.2 of the paper and their strict variant, for one target."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ._significance import Outcome, Tester
from .cmi._checks import Integers
from .cmi._questions import Given, Questions

ACTIONS = (
    "added",
    "stepped over",
    "rejected",
    "removed",
    "kept",
    "required",
    "too small",
)


class Step(NamedTuple):
    """One test, and what the search did about it."""

    action: str
    source: int
    value: float
    pvalue: float


class Task(NamedTuple):
    """What one target's search may choose from, as blocks of the table."""

    candidates: Integers
    required: Given = ()
    own_past: Given = ()
    n_blocks: int = 0  # All candidates of the network, whether tried or not.


def record(action: str, source: int, outcome: Outcome, position: int) -> Step:
    """Describe one test of a batch."""
    return Step(
        action, source, outcome.values.item(position), outcome.pvalues.item(position)
    )


def discover(
    tester: Tester,
    task: Task,
    level: float,
    lookahead: int,
    limit: int,
    steps: list[Step],
) -> list[int]:
    """Algorithm 2.1: add the most informative candidate while it is significant.

    Up to `lookahead` failures in a row are stepped over; trailing ones are dropped.
    """
    path: list[int] = []
    kept, first_step = 0, len(steps)
    promising = _promising_score(tester, level)
    while len(path) < limit and len(path) - kept <= lookahead:
        # The greedy order does not depend on the tests. So run ahead to where they
        # will probably stop, and test those steps together: faster, and no different.
        start, likely = len(path), kept
        while len(path) < limit and len(path) - likely <= lookahead:
            given = (*task.required, *path)
            source, score = tester.evaluator.strongest(task.candidates, given)
            path.append(source)
            if score > promising:
                likely = len(path)
        given = (*task.required, *path[:start])
        outcome = tester.test(Questions(np.array(path[start:]), given, nested=True))
        for position, passed in enumerate(tester.passes(outcome, level).tolist()):
            depth = start + position
            if depth - kept > lookahead:
                break
            action = "added" if passed else "stepped over"
            steps.append(record(action, path[depth], outcome, position))
            if passed:
                kept = depth + 1
    trailing = slice(first_step + kept, None)
    steps[trailing] = [step._replace(action="rejected") for step in steps[trailing]]
    return path[:kept]


def _promising_score(tester: Tester, level: float) -> float:
    """Guess the normal score from which a test passes; surrogates blur the edge."""
    resolution = tester.significance.resolution
    return -float(ndtri(min(level + resolution + (level * resolution) ** 0.5, 0.5)))


def prune(
    tester: Tester, task: Task, found: list[int], level: float, steps: list[Step]
) -> list[int]:
    """Algorithm 2.2: go through the parents once, removing each that adds nothing."""
    # Each condition costs a local test much of its power, so there the doubtful ones,
    # found last, go before the others are judged.
    order = range(len(found))[:: -1 if tester.significance.is_local else 1]
    parents, cursor = [found[p] for p in _gappy_first(tester, found, order)], 0
    kept: dict[int, Step] = {}
    while parents:
        outcome = tester.test(Questions(np.array(parents), (*task.required, *parents)))
        passed = tester.passes(outcome, level).tolist()
        failed = (p for p in range(cursor, len(parents)) if not passed[p])
        cursor = next(failed, len(parents))
        # Parents already judged stay, but report the latest test that they pass.
        for position in range(cursor):
            if passed[position]:
                kept[parents[position]] = record(
                    "kept", parents[position], outcome, position
                )
        if cursor == len(parents):
            break
        steps.append(record("removed", parents.pop(cursor), outcome, cursor))
    steps += kept.values()
    return parents


def _gappy_first(tester: Tester, parents: list[int], order: Iterable[int]) -> list[int]:
    """Put first the parents that are mostly missing: they starve the others' tests."""
    evaluator = tester.evaluator
    if not evaluator.shared.has_gaps:
        return list(order)
    half = evaluator.n_rows(()) / 2
    return sorted(
        order, key=lambda position: evaluator.n_rows([parents[position]]) >= half
    )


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
        order = _gappy_first(tester, parents, np.argsort(strengths, kind="stable"))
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
