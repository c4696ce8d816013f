"""From a recording and checked settings to a network's fitted attributes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._recording import (
    Layout,
    Recording,
    density_warnings,
    diagnose,
    require_rows,
)
from .._running import (
    Checkpoints,
    Job,
    Runner,
    fingerprint,
    one_blas_thread,
)
from .._search import (
    Significance,
    Surrogates,
)
from ..cmi import (
    Table,
    prepare,
)
from ._results import Results
from ._settings import Settings

Report = Callable[[list[str]], None]


def fit_network(
    recording: Recording, settings: Settings, report: Report
) -> dict[str, Any]:
    """Infer the network and return the attributes to set. Warnings go to `report`."""
    cmi, names, priors = settings.cmi, recording.nodes.names, recording.priors
    rows = require_rows(recording.time, settings.max_lag)
    cmi.check_columns(recording.values, recording.columns.names, recording.categorical)
    cmi._check_length(len(rows), n_columns=2)
    layout = Layout(recording.node_columns, settings.max_lag, settings.joint)
    varying = np.array([recording.varying[c].any() for c in recording.node_columns])
    seed = settings.draw_seed()
    significance = _significance(settings, seed, len(rows))

    with one_blas_thread():
        evaluator = prepare(cmi, Table(*layout.table(recording.values, rows)))
        rule, min_cmi = settings.rule, settings.min_cmi
        job = Job(evaluator, significance, rule, min_cmi, layout, priors, varying)
        job.check(names)
        concerns = diagnose(recording, layout, rows, evaluator.correlations)
        report([*concerns, *settings.warnings()])
        checkpoints = _checkpoints(recording, settings, seed, report)
        results = Results(layout, names)
        runner = Runner(settings.n_jobs, settings.verbose, checkpoints)
        level = runner.infer(job, results.add)

    del job, evaluator  # Makes room for the p-values.
    fitted = recording.features | results.attributes()
    resolution = max(significance.resolution, results.coarsest())
    report(
        [
            *settings.resolution_warnings(level, resolution),
            *density_warnings(fitted["adjacency_"], names, priors.targets),
        ]
    )
    return fitted | {
        "level_": max(level, resolution),
        "_targets": np.array(priors.targets),
        "_categories": recording.categories,
        "_had_trials": bool((recording.time[1:] == 0).any()),
    }


def _checkpoints(
    recording: Recording, settings: Settings, seed: int, report: Report
) -> Checkpoints | None:
    if settings.memory is None:
        return None
    try:
        cmi = fingerprint(settings.cmi)
    except ValueError as reason:
        report([f"memory is not used, because {reason}."])
        return None
    data = (np.ascontiguousarray(recording.values), recording.time)
    nodes = (recording.node_columns, recording.priors)
    tests = (settings.test, settings.n_permutations, seed, settings.level)
    search = (settings.rule, settings.min_cmi, settings.max_lag, settings.joint)
    return Checkpoints(settings.memory, cmi, data, nodes, tests, search)


def _significance(settings: Settings, seed: int, n_samples: int) -> Significance:
    surrogates = None
    if settings.test != "analytic":
        surrogates = Surrogates(settings.test, settings.n_permutations, seed, n_samples)
    return Significance(surrogates, n_samples, settings.level)
