"""One fold's scores for settings that differ only in their thresholds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._recording import Reading, read_recording
from .._running import Job
from .._search import Screening, Significance
from .._types import Floats
from ..networks import (
    Series,
    Settings,
    fit_scorer,
    make_design,
    make_job,
    mean_gain,
    network_score,
    require_history,
)
from ._sharing import Ledger, SharingTester


def score_path(
    settings: Sequence[Settings], train: tuple[Any, Any], test: tuple[Any, Any]
) -> Floats:
    """Return what `score` and ``len(links_)`` would give; shape (2, len(settings))."""
    # The loosest search goes furthest, and its products serve the others.
    order = sorted(range(len(settings)), key=lambda n: -settings[n].level)
    first = max(settings, key=lambda s: s.n_permutations)
    recording = read_recording(*train, first.reading)
    design = make_design(recording, first)
    reading = Reading(
        first.reading.nan_policy, first.lags, known_categories=recording.categories
    )
    held_out = read_recording(*test, reading)
    require_history(held_out.time, first.lags[-1])
    fitted = Series(design.values, recording.time)
    scored = Series(design.derived.extend(held_out.values), held_out.time)

    base = make_job(recording, design, first, first.draw_seed())
    jobs = [_variant(base, settings[n]) for n in order]
    jobs[0].check(recording.nodes.names)
    thorough = replace(base.significance, level=jobs[0].significance.level)
    screened = _screen_for_rates(jobs, thorough)
    gains: list[list[float]] = [[] for _ in jobs]
    n_links = np.zeros(len(jobs))
    for target, ledger in _ledgers(base, thorough):
        columns, known = recording.node_columns[target], {}
        for number, job in enumerate(jobs):
            finding = job.choose(ledger, target, screened[number].get(target))[-1]
            if (key := frozenset(finding.predictors)) not in known:
                inputs = design.layout.inputs(finding.predictors)
                n_samples = ledger.n_rows(finding.predictors)
                model = ledger.fit_model(finding.predictors) if n_samples else None
                model = fit_scorer(
                    first.cmi, fitted, inputs, columns, (model, n_samples)
                )
                known[key] = mean_gain(model, scored, inputs, columns)
            gains[number].append(known[key])
            n_links[number] += len(finding.parents)
    return np.array([list(map(network_score, gains)), n_links])[:, np.argsort(order)]


def _variant(job: Job, settings: Settings) -> Job:
    surrogates = job.significance.surrogates
    fewer = surrogates and surrogates.first(settings.n_permutations)
    significance = Significance(
        fewer, job.significance.n_samples, settings.level, settings.robust
    )
    return replace(
        job,
        significance=significance,
        rule=settings.rule,
        min_cmi=settings.min_cmi,
        make_tester=SharingTester,
    )


def _ledgers(job: Job, thorough: Significance) -> Iterator[tuple[int, Any]]:
    targets = job.priors.targets
    for target, evaluator in zip(
        targets, job.evaluator.for_targets(targets), strict=True
    ):
        yield target, Ledger(evaluator, thorough)


def _screen_for_rates(
    jobs: list[Job], thorough: Significance
) -> list[dict[int, tuple[Screening, float]]]:
    """Make the first pass that a false discovery rate needs, for the jobs with one."""
    screenings: list[dict[int, Screening]] = [{} for _ in jobs]
    if any(job.rule.correction == "fdr" for job in jobs):
        for target, ledger in _ledgers(jobs[0], thorough):
            for job, found in zip(jobs, screenings, strict=True):
                if job.rule.correction == "fdr":
                    found[target] = job.screen(ledger, target, None)
    levels = (
        job.final_level(found.values())
        for job, found in zip(jobs, screenings, strict=True)
    )
    return [
        {target: (screening, level) for target, screening in found.items()}
        for found, level in zip(screenings, levels, strict=True)
    ]
