"""From a recording and checked settings to a network's fitted attributes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._diagnosis import Diagnosis, unexplained
from .._recording import Design, Needs, Recording, size_warnings, survey
from .._running import Checkpoints, Runner, Verdict, fingerprint, one_blas_thread
from .._types import Booleans, Floats
from ..cmi import BaseCMI
from ._lag_order import with_chosen_lags
from ._model_checks import ModelChecks
from ._prepare import bind_design, make_design, make_job
from ._results import Inferred, Results
from ._scoring import Series, fit_scorer
from ._settings import Settings
from ._symptoms import (
    density_warnings,
    residual_warnings,
    untested_warnings,
    width_warnings,
)

Report = Callable[[Sequence[Diagnosis]], None]


def fit_network(
    recording: Recording,
    settings: Settings,
    report: Report,
    surveyed: list[Diagnosis] | None = None,
) -> dict[str, Any]:
    """Infer the network and return the attributes to set.

    If the recording is part of one that `examine` has seen, pass what it found.
    """
    with one_blas_thread():
        fit = Fit(recording, settings, report, surveyed)
        fit.find_parents()
        return fit.conclude().attributes() | fit.description()


class Fit:
    """The stages of one fit. Making it prepares the job, and warns about the data."""

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        report: Report,
        surveyed: list[Diagnosis] | None,
    ) -> None:
        settings = with_chosen_lags(recording, settings)
        self.recording, self.settings, self._report = recording, settings, report
        design, seed = make_design(recording, settings), settings.draw_seed()
        job = make_job(recording, design, settings, bind_design(design, settings), seed)
        job.check(recording.nodes.names)
        found = size_warnings(recording, len(design.rows))
        if surveyed is None:
            found += examine(recording, design, settings, job.evaluator.correlations)
        found += settings.warnings()
        found += unexplained(width_warnings(job), found + (surveyed or []))
        checkpoints = None
        try:
            checkpoints = _checkpoints(recording, replace(settings, random_state=seed))
        except ValueError as reason:
            found.append(
                Diagnosis("unhashable", f"memory is not used, because {reason}.")
            )
        report(found)
        self.design, self.job, self.known = design, job, found + (surveyed or [])
        self.runner = Runner(settings.n_jobs, settings.verbose, checkpoints)
        self.results = Results(design.layout, recording.nodes.names)
        self.series = Series(design.values, recording.time)
        self._misses: list[Diagnosis] = []

    def find_parents(self) -> None:
        """Search every target, check the model, and drop any haze if asked to."""
        job = self.job
        self.levels, slabs = self.runner.infer(job, type(job).finish)
        for slab in slabs:
            self.results.add(slab)
        level = max(self.levels.item(), job.significance.resolution)
        checks = ModelChecks(
            job, self.results, level, self.recording, self._explained()
        )
        self._misses = checks.warnings(self.settings)
        if self.settings.chooses_cut and checks.cut:
            job.min_cmi = checks.cut
            self.search_again(job.priors.targets, "Dropping the haze")

    def search_again(self, targets: Sequence[int], label: str) -> None:
        """Replace these targets' results, after a change to the job."""
        job = self.job
        work = [(slab, Verdict(self.levels)) for slab in job.slabs(targets)]
        for _, slab in self.runner.map(job, type(job).finish, work, label):
            self.results.add(slab)

    def conclude(self) -> Inferred:
        """Warn about the result, and return it. This gives up the job."""
        recording, level = self.recording, self.levels.item()
        finest, min_cmi = self.job.significance.resolution, self.job.min_cmi
        resolution = max(finest, self.results.coarsest())
        del self.job  # Makes room for the p-values.
        found = self.results.inferred(max(level, resolution), finest, min_cmi)
        n_own = len(self.design.layout.own_conditions)
        for target in recording.priors.targets:
            inputs, fitted = found.model_inputs[target], found.models[target]
            if n_own:  # No score may use these, which hold the other nodes' present.
                inputs = inputs[inputs[:, 1] < self.design.values.shape[1] - n_own]
                fitted = None
            found.model_inputs[target] = inputs
            place = inputs, recording.node_columns[target]
            found.scorers[target] = fit_scorer(
                self.settings.cmi, self.series, *place, fitted, found.n_samples[target]
            )
        symptoms = unexplained(self._symptoms(found.adjacency), self.known)
        self._report(self.settings.resolution_warnings(level, resolution) + symptoms)
        return found

    def description(self) -> dict[str, Any]:
        """Return the attributes that describe the data."""
        return self.recording.features | describe(self.recording, self.design)

    def _symptoms(self, adjacency: Booleans) -> list[Diagnosis]:
        """Return the warnings about the result, but for columns with a known fault."""
        names = self.recording.nodes.names
        layout = self.design.layout
        untested = self.results.entries(
            lambda slab: slab.pvalues[np.isnan(slab.pvalues.pvalues)]
        )
        found = untested_warnings(
            untested, names, layout.n_layers - layout.same_step, adjacency
        )
        if (explained := self._explained()).all():
            return found
        doubts = self.results.entries(lambda slab: slab.doubts)
        targets = self.recording.priors.targets
        pairwise = self.settings.rule.is_pairwise
        found += residual_warnings(
            doubts, len(targets), names, explained
        ) or density_warnings(adjacency, names, targets, pairwise)
        return found + unexplained(self._misses, found)

    def _explained(self) -> Booleans:
        """Mark the nodes that have a column with a known fault."""
        faulty = {column for cause in self.known for column in cause.columns}
        columns = self.recording.node_columns
        return np.array([not faulty.isdisjoint(own) for own in columns])


def describe(recording: Recording, design: Design) -> dict[str, Any]:
    """Return the attributes with which a fitted network reads another series."""
    return {
        "lags_": np.array(design.layout.lags),
        "node_names_": np.array(recording.nodes.names, dtype=object),
        "node_columns_": [list(columns) for columns in recording.node_columns],
        "_column_names": recording.features.get("feature_names_in_"),
        "_targets": np.array(recording.priors.targets),
        "_categories": recording.categories,
        "_derived": design.derived._asdict(),
        "_had_trials": recording.needs_labels,
        "_trial_key": recording.trial_key,
    }


def examine(
    recording: Recording,
    design: Design,
    settings: Settings,
    correlations: Floats | None = None,
) -> list[Diagnosis]:
    """Look for faults in a recording, as far as they matter under these settings."""
    tags = settings.cmi.__cmi_tags__()
    needs = Needs(
        tags.is_linear,
        tags.whitens_blocks,
        tags.resists_outliers,
        tags.max_symbols,
        settings.cmi.cells if tags.counts_symbols else None,
        settings.min_cmi,
    )
    return survey(recording, design, needs, correlations)


def _checkpoints(recording: Recording, settings: Settings) -> Checkpoints | None:
    """Key the stored results by the data and by all settings that can change one."""
    if settings.memory is None:
        return None
    cmi = fingerprint(settings.cmi)
    data = np.ascontiguousarray(recording.values), recording.time, recording.subjects
    columns = recording.columns.names, list(recording.categories), recording.trial_key
    deciding = replace(settings, cmi=BaseCMI(), n_jobs=None, verbose=False, memory=None)
    return Checkpoints(settings.memory, data, columns, cmi, deciding)
