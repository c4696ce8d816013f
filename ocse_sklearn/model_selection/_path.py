"""One fold's scores for settings that differ only in how they test."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import count, unpadded
from .._recording import Reading, read_recording
from .._running import Job, Runner, Verdict
from .._types import Floats, Integers
from ..cmi import Evaluator, PredictiveModel
from ..networks import (
    Series,
    Settings,
    bind_design,
    fit_scorer,
    make_design,
    make_job,
    mean_gain,
    network_score,
    require_history,
)


class _Models(NamedTuple):
    """The distinct models of a slab."""

    targets: Integers
    predictors: list[list[int]]
    fitted: list[PredictiveModel | None]
    n_samples: Integers
    # With a row per target and a column per θ:
    numbers: Integers
    n_links: Integers


def score_path(
    settings: Sequence[Settings], train: tuple[Any, Any], test: tuple[Any, Any]
) -> Floats:
    """Return what `score` and ``len(links_)`` would give; shape (2, len(settings)).

    All share the fold's table. Those that differ only in θ are rows of one search.
    """
    first = settings[0]
    recording = read_recording(*train, first.reading)
    design = make_design(recording, first)
    reading = Reading(
        first.nan_policy, first.lags, known_categories=recording.categories
    )
    held_out = read_recording(*test, reading)
    require_history(held_out.time, first.lags[-1])
    fitted = Series(design.values, recording.time)
    scored = Series(design.derived.extend(held_out.values), held_out.time)
    evaluator, seed = bind_design(design, first), first.draw_seed()
    gains = np.zeros((len(settings), len(recording.node_columns)))
    n_links, known = np.zeros(len(settings)), dict[tuple[int, frozenset[int]], float]()
    for numbers in _by_search(settings):
        job = make_job(recording, design, settings[numbers[0]], evaluator, seed)
        job = replace(job, levels=np.array([settings[n].level for n in numbers]))
        job.check(recording.nodes.names)
        for slab in Runner().infer(job, _fit_models)[1]:
            each = []
            for target, blocks, *model in zip(*slab[:4], strict=True):
                if (key := (target, frozenset(blocks))) not in known:
                    place = design.layout.inputs(blocks), recording.node_columns[target]
                    scorer = fit_scorer(first.cmi, fitted, *place, *model)
                    known[key] = mean_gain(scorer, scored, *place)
                each.append(known[key])
            gains[numbers, slab.targets[slab.numbers]] = np.array(each)[slab.numbers]
            n_links[numbers] += slab.n_links.sum(axis=0)
    return np.array(
        [[network_score(row[recording.priors.targets]) for row in gains], n_links]
    )


def _by_search(settings: Sequence[Settings]) -> list[list[int]]:
    """Group settings that differ only in θ. The loosest goes furthest, and leads."""
    groups = defaultdict(list)
    for number in sorted(range(len(settings)), key=lambda n: -settings[n].level):
        own = settings[number]
        groups[own.rule, own.n_permutations, own.min_cmi, own.robust].append(number)
    return list(groups.values())


def _fit_models(
    job: Job, evaluator: Evaluator, targets: Integers, verdict: Verdict
) -> _Models:
    findings = job.choose(evaluator, targets, verdict)[2]
    firsts, numbers = (predictors := findings.predictors).distinct()
    distinct, shape = predictors[firsts], (len(targets), -1)
    return _Models(
        distinct.targets,
        unpadded(distinct.given),
        *job.fit_models(evaluator, distinct),
        numbers.reshape(shape),
        count(findings.links).reshape(shape),
    )
