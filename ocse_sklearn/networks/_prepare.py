"""From a recording and checked settings to a job."""

import numpy as np

from .._arrays import padded
from .._recording import Design, Recording, lay_out
from .._running import Job
from .._search import Significance, Surrogates, persistence
from ..cmi import Evaluator, Table, bind, check_length
from ._settings import Settings


def make_design(recording: Recording, settings: Settings) -> Design:
    """Check the columns against the estimator, and lay the recording out."""
    cmi, names = settings.cmi, np.array(recording.columns.names, dtype=object)
    # The levels of a covariate reach the estimator as indicators, which suit any.
    checked = recording.in_nodes | ~recording.categorical
    values = recording.values if checked.all() else recording.values[:, checked]
    cmi.check_columns(values, names[checked].tolist(), recording.categorical[checked])
    tags = cmi.__cmi_tags__()
    most_symbols = (tags.max_symbols or np.inf) if tags.counts_symbols else 0
    design = lay_out(
        recording.standardized_by_subject(most_symbols),
        settings.lags,
        settings.joint_lags and len(settings.lags) > 1,
        settings.same_step,
        # Given the past of every node, sums of those pasts would leave nothing to test.
        0 if settings.rule.given_everything else settings.n_factors,
        tags.counts_symbols,
        tags.is_linear and not tags.fits_curves,
    )
    check_length(cmi, len(design.rows), n_columns=2)
    return design


def bind_design(design: Design, settings: Settings) -> Evaluator:
    """Form the lagged table, and bind the estimator to it."""
    layout = design.layout
    n_lagged = len(layout.layer_of_lag) * len(layout.order)
    table = Table(
        *layout.table(design.values, design.rows), design.trial_lengths, n_lagged
    )
    return bind(settings.cmi, table)


def make_job(
    recording: Recording,
    design: Design,
    settings: Settings,
    evaluator: Evaluator,
    seed: int,
) -> Job:
    """Put the tests and the prior knowledge beside a bound estimator."""
    surrogates = None
    if settings.test != "analytic":
        surrogates = Surrogates(settings.test, settings.n_permutations, seed)
    return Job(
        evaluator,
        Significance(
            surrogates, len(design.rows), settings.robust, persistence(evaluator)
        ),
        settings.rule,
        np.array([settings.level]),
        settings.min_cmi,
        design.layout,
        recording.priors,
        np.append(recording.varying, False)[padded(recording.node_columns)].max(axis=1),
        settings.reviews,
    )
