"""From a recording and checked settings to a job."""

from dataclasses import replace

import numpy as np

from .._arrays import padded
from .._baseline import Baseline, Use, choose_terms
from .._columns import normal_scores
from .._layout import Design, Series, lay_out
from .._recording import Recording, join_names
from .._search import Job, OptimalRule, SignificanceTest, Surrogates, persistence
from .._types import Booleans
from ..cmi import Evaluator, bind, check_length, fit_volatility
from .settings import DEFAULT_THETA, Settings


def make_design(recording: Recording, settings: Settings) -> Design:
    """Check the columns against the estimator, and lay the recording out."""
    cmi, names = settings.cmi, np.array(recording.columns.names, dtype=object)
    tags, baseline = cmi.__cmi_tags__(), None
    # The levels of a covariate reach the estimator as indicators, which suit any.
    checked = recording.in_nodes | ~recording.categorical
    most_symbols = (tags.max_symbols or np.inf) if tags.counts_symbols else 0
    if tags.models_counts:
        checked = np.isin(recording.node_of, recording.priors.targets)
        most_symbols = np.inf
    values = recording.values if checked.all() else recording.values[:, checked]
    cmi.check_columns(values, names[checked].tolist(), recording.categorical[checked])
    recording = recording.standardized_by_subject(most_symbols)
    if settings.terms:
        covariates = np.empty((0, len(recording.time)))
        if recording.covariates:
            covariates = _without_terms(recording, settings).conditions()
        baseline = Baseline.fit(
            recording,
            settings.terms,
            _use(recording, settings),
            covariates,
            Series.of(recording).heeded(settings.lags[-1]),
        )
    design = lay_out(
        recording,
        settings.lags,
        settings.joint,
        settings.same_step,
        # Given the past of every node, sums of those pasts would leave nothing to test.
        0 if settings.rule.given_everything else settings.n_factors,
        tags.counts_symbols,
        tags.is_linear and not tags.fits_curves,
        baseline,
    )
    check_length(cmi, len(design.rows), n_columns=2)
    return design


def with_chosen_terms(recording: Recording, settings: Settings) -> Settings:
    """Put the terms that the data supports in the place of `baseline`."""
    if settings.terms is not None or not (
        settings.asked_terms or settings.chooses_terms
    ):
        return settings
    design = _without_terms(recording, settings)
    symbols = symbol_columns(recording, settings)
    if (
        settings.asked_terms
        and (labelled := symbols | recording.categorical & recording.in_nodes).any()
    ):
        names = [repr(recording.columns.names[c]) for c in np.flatnonzero(labelled)]
        raise ValueError(
            f"No baseline can be taken out of the symbols in {join_names(names, 10)}. "
            "Use PoissonCMI for counts and spikes, or name in covariates a column of "
            "labels for the stretches of time."
        )
    if symbols.any():  # A warning says if that matters.
        return replace(settings, terms=())
    values, tags = design.values, settings.cmi.__cmi_tags__()
    if tags.is_linear and tags.resists_outliers:  # Ranks bend a pattern.
        values = np.apply_along_axis(normal_scores, 0, values[:, : len(symbols)])
    terms = choose_terms(
        values,
        np.flatnonzero(recording.measured),
        recording.places,
        design.conditions(),
        settings.asked_terms,
        settings.chooses_terms,
        design.series.heeded(settings.lags[-1]),
    )
    return replace(settings, terms=tuple(terms))


def symbol_columns(recording: Recording, settings: Settings) -> Booleans:
    """Mark the nodes' numbers that the estimator takes for symbols."""
    tags, marks = settings.cmi.__cmi_tags__(), np.zeros_like(recording.measured)
    for column in np.flatnonzero(recording.measured & tags.counts_symbols):
        values = recording.values[:, column]
        marks[column] = len(np.unique(values[~np.isnan(values)])) <= (
            tags.max_symbols or np.inf
        )
    return marks


def _without_terms(recording: Recording, settings: Settings) -> Design:
    return make_design(recording, replace(settings, terms=(), n_factors=0))


def _use(recording: Recording, settings: Settings) -> Use:
    tags = settings.cmi.__cmi_tags__()
    if tags.counts_symbols:
        return Use.ONLY_SUBTRACTION
    if tags.fits_curves or not tags.is_linear:
        return Use.SUBTRACTION
    # Covariates would still hold what has been subtracted from the nodes.
    keeps_values = tags.resists_outliers or tags.models_counts or recording.covariates
    return Use.CONDITIONS if keeps_values else Use.EITHER


def make_evaluator(
    recording: Recording, design: Design, settings: Settings
) -> Evaluator:
    """Bind the estimator to the table, with any weights that it asks for.

    Those follow what a quick search without them leaves of each target.
    """
    evaluator = bind(settings.cmi, design.table())
    if not (settings.cmi.__cmi_tags__().weighs_by_variance and evaluator.takes_weights):
        return evaluator
    rule = OptimalRule(None, prune=False, lookahead=0, max_parents=None)
    theta = max(DEFAULT_THETA, 1 - 1 / design.layout.n_candidates)
    quick = replace(settings, rule=rule, theta=theta, test="analytic", robust=True)
    job, found = make_job(recording, design, quick, 0, evaluator), {}
    given = 1 if evaluator.table.weights is None else evaluator.table.weights
    for targets in job.split(recording.priors.targets):
        slab = job.slab(evaluator.for_slab(targets), targets)
        tests = slab.given(rule.parents(slab)).alone()
        for number, target in enumerate(targets.tolist()):
            noise = slab.evaluator.residuals(tests[[number]])[1][0] / given**0.5
            if volatility := fit_volatility(noise):
                weights = given * volatility.weights
                found[target] = weights / weights.mean()
    evaluator.own_weights = found
    return evaluator


def make_job(
    recording: Recording,
    design: Design,
    settings: Settings,
    seed: int,
    evaluator: Evaluator | None = None,
) -> Job:
    """Bind the estimator to the table, unless that is done, and add the tests."""
    evaluator, surrogates = (
        evaluator or make_evaluator(recording, design, settings),
        None,
    )
    if settings.test != "analytic":
        count = settings.n_permutations * settings.n_shares  # To resolve each share.
        surrogates = Surrogates(settings.test, count, seed)
    return Job(
        evaluator,
        SignificanceTest(
            surrogates, persistence(evaluator) if settings.robust else None
        ),
        settings.rule,
        np.array([settings.level]),
        np.array([settings.level]),
        settings.min_cmi,
        design.layout,
        recording.priors,
        np.append(recording.varying, False)[padded(recording.node_columns)].max(axis=1),
    )
