"""From a recording and checked settings to a network's fitted attributes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._recording import (
    Design,
    Needs,
    Recording,
    Survey,
    lay_out,
    size_concerns,
    survey,
)
from .._running import Checkpoints, Job, Runner, fingerprint, one_blas_thread
from .._search import FixedRule, Significance, Surrogates
from .._types import Booleans, Floats
from ..cmi import GaussianCMI, Table, prepare
from ._concerns import (
    density_concerns,
    residual_concerns,
    untested_concerns,
    width_concerns,
)
from ._results import Results
from ._scoring import Series, fit_scorer
from ._settings import Settings

# Takes warnings, each under the name of its cause.
Report = Callable[[dict[str, str]], None]


def fit_network(
    recording: Recording,
    settings: Settings,
    report: Report,
    surveyed: Survey | None = None,
) -> dict[str, Any]:
    """Infer the network and return the attributes to set.

    If the recording is part of one that `examine` has seen, pass what it found.
    """
    with one_blas_thread():
        fit = Fit(recording, settings, report, surveyed)
        fit.find_parents()
        return fit.attributes()


class Fit:
    """The stages of one fit. Making it prepares the job, and warns about the data."""

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        report: Report,
        surveyed: Survey | None,
    ) -> None:
        self.recording, self.settings, self._report = recording, settings, report
        design, seed = make_design(recording, settings), settings.draw_seed()
        job = make_job(recording, design, settings, seed)
        job.check(recording.nodes.names)
        concerns = size_concerns(recording, len(design.rows))
        if surveyed is None:
            surveyed = examine(recording, design, settings, job.evaluator.correlations)
            concerns |= surveyed.concerns
        concerns |= settings.concerns()
        if not concerns.keys() & {"theta", "transposed"}:
            concerns |= width_concerns(job)
        checkpoints = _checkpoints(recording, settings, seed, concerns)
        report(concerns)
        self.design, self.job = design, job
        self.known = Survey(surveyed.concerns | concerns, surveyed.columns)
        self.runner = Runner(settings.n_jobs, settings.verbose, checkpoints)
        self.results = Results(design.layout, recording.nodes.names)
        self.series = Series(design.values, recording.time)

    def find_parents(self) -> None:
        """Search every target."""
        self.level = self.runner.infer(self.job, self.results.add)

    def attributes(self) -> dict[str, Any]:
        """Warn about the result, and return it. This gives up the job."""
        recording, settings, results = self.recording, self.settings, self.results
        finest = self.job.significance.resolution
        resolution = max(finest, results.coarsest())
        del self.job  # Makes room for the p-values.
        fitted = recording.features | results.attributes()
        scorers: list[Any] = [None] * len(recording.node_columns)
        for target, node in results.nodes.items():
            inputs = fitted["_model_inputs"][target]
            # No score may use a node's own conditions: they hold the others' present.
            fair = inputs[:, 1] < self.design.values.shape[1] - len(
                self.design.layout.own_conditions
            )
            place = fitted["_model_inputs"][target] = inputs[fair]
            known = (
                (node.model, node.n_samples)
                if len(place) == len(inputs)
                else (None, -1)
            )
            scorers[target] = fit_scorer(
                settings.cmi, self.series, place, recording.node_columns[target], known
            )
        self._report(
            settings.resolution_concerns(self.level, resolution)
            | self._symptoms(fitted["adjacency_"])
        )
        own = {
            "level_": max(self.level, resolution),
            "_scorers": scorers,
            "_resolution": finest,
        }
        return fitted | own | describe(recording, self.design)

    def _symptoms(self, adjacency: Booleans) -> dict[str, str]:
        """Return the warnings about the result that no known cause explains."""
        names, layout = self.recording.nodes.names, self.design.layout
        settings, known, nodes = self.settings, self.known, self.results.nodes
        concerns = {}
        if not known.concerns.keys() & {"sparse", "short"}:
            n_layers = layout.n_layers - layout.same_step
            concerns = untested_concerns(nodes, names, n_layers, adjacency)
        explained = [
            bool(known.columns & {*columns}) for columns in layout.node_columns
        ]
        if all(explained) or known.concerns.keys() & {"theta", "wide", "factors"}:
            return concerns
        pairwise = (
            isinstance(settings.rule, FixedRule)
            and not settings.conditions_on_everything
        )
        return concerns | (
            residual_concerns(nodes, names, explained)
            or density_concerns(
                adjacency, names, self.recording.priors.targets, pairwise
            )
        )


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


def make_design(recording: Recording, settings: Settings) -> Design:
    """Check the columns against the estimator, and lay the recording out."""
    cmi, names = settings.cmi, np.array(recording.columns.names, dtype=object)
    # The levels of a covariate reach the estimator as indicators, which suit any.
    checked = recording.in_nodes | ~recording.categorical
    values = recording.values if checked.all() else recording.values[:, checked]
    cmi.check_columns(values, names[checked].tolist(), recording.categorical[checked])
    design = lay_out(
        recording,
        settings.lags,
        settings.joint,
        settings.same_step,
        settings.n_factors,
        cmi._counts_symbols(),
        isinstance(cmi, GaussianCMI),
    )
    cmi._check_length(len(design.rows), n_columns=2)
    return design


def make_job(
    recording: Recording, design: Design, settings: Settings, seed: int
) -> Job:
    """Form the lagged table, and bind the estimator and the tests to it."""
    n_samples, surrogates = len(design.rows), None
    if settings.test != "analytic":
        surrogates = Surrogates(settings.test, settings.n_permutations, seed, n_samples)
    table = Table(
        *design.layout.table(design.values, design.rows),
        design.trial_lengths,
        len(design.layout.layer_of_lag) * len(design.layout.order),
    )
    return Job(
        prepare(settings.cmi, table),
        Significance(surrogates, n_samples, settings.level, settings.robust),
        settings.rule,
        settings.min_cmi,
        design.layout,
        recording.priors,
        np.array(
            [recording.varying[columns].any() for columns in recording.node_columns]
        ),
        settings.reviews,
    )


def examine(
    recording: Recording,
    design: Design,
    settings: Settings,
    correlations: Floats | None = None,
) -> Survey:
    """Look for faults in a recording, as far as they matter under these settings."""
    cmi = settings.cmi
    needs = Needs(
        cmi._sees_only_means(),
        cmi._whitens_blocks(),
        cmi._resists_outliers(),
        cmi._crowded,
        cmi.cells if cmi._counts_symbols() else None,
        settings.min_cmi,
    )
    return survey(recording, design, needs, correlations)


def _checkpoints(
    recording: Recording, settings: Settings, seed: int, concerns: dict[str, str]
) -> Checkpoints | None:
    if settings.memory is None:
        return None
    try:
        cmi = fingerprint(settings.cmi)
    except ValueError as reason:
        concerns["memory"] = f"memory is not used, because {reason}."
        return None
    data = (np.ascontiguousarray(recording.values), recording.time)
    nodes = (recording.node_columns, recording.priors, recording.covariates)
    conditions = (
        list(recording.categories),
        settings.n_factors,
        settings.robust,
        settings.reviews,
    )
    tests = (settings.test, settings.n_permutations, seed, settings.level)
    search = (
        settings.rule,
        settings.min_cmi,
        settings.lags,
        settings.joint,
        settings.same_step,
    )
    return Checkpoints(settings.memory, cmi, data, nodes, conditions, tests, search)
