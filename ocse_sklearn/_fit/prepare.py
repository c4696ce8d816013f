"""From a recording and checked settings to a job."""

import numpy as np

from .._arrays import padded
from .._layout import Design, lay_out
from .._recording import Recording
from .._search import Job, SignificanceTest, Surrogates, persistence
from ..cmi import Evaluator, bind, check_length
from .settings import Settings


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
        settings.joint,
        settings.same_step,
        # Given the past of every node, sums of those pasts would leave nothing to test.
        0 if settings.rule.given_everything else settings.n_factors,
        tags.counts_symbols,
        tags.is_linear and not tags.fits_curves,
    )
    check_length(cmi, len(design.rows), n_columns=2)
    return design


def make_job(
    recording: Recording,
    design: Design,
    settings: Settings,
    seed: int,
    evaluator: Evaluator | None = None,
) -> Job:
    """Bind the estimator to the table, unless that is done, and add the tests."""
    evaluator, surrogates = evaluator or bind(settings.cmi, design.table()), None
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
