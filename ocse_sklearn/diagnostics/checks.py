"""Run every check on a fit, in the order in which one cause can explain another."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._fit import Fit, Settings
from .._layout import Design
from .._parallel import one_blas_thread
from .._pipelines import innermost, steps_of, transformed_by
from .._recording import Recording
from .._types import Floats
from . import search
from .findings import Finding, Symptom, unexplained
from .index import find_disorder
from .model import dependent_noise, misfits
from .surveyor import find_faults, find_misplaced_axes, find_shortages
from .wording import worded


def diagnose(network: Any, X: Any, *, trials: Any = None) -> list[Finding]:
    """List what may make a fitted network wrong: the warnings of a fit on X, as data.

    It checks X, the settings, the links, and what the links leave unexplained. It runs
    whether or not the network has ``diagnose=False``, and it changes nothing. It also
    sees an index that a step of a pipeline has hidden from the fit.

    Parameters
    ----------
    network : fitted network, meta-estimator, or Pipeline or search that ends in one
        The links are read from it, and not sought again. An estimator that refits on
        parts of the series is checked on a part or two, which are fitted anew.
    X : table of shape (n_samples, n_features), or several
        A series with the training columns, usually the training data itself.
    trials : array-like of shape (n_samples,), name or names, default=None
        Each row's recording.

    Returns
    -------
    list of Finding
        Each has a `cause`, the `nodes` concerned and a `message` that names a remedy.
        The list is empty for clean data and a model that fits.

    Examples
    --------
    >>> import numpy as np
    >>> from ocse_sklearn import OCSENetwork, diagnose
    >>> X = np.random.default_rng(0).normal(size=(500, 3))
    >>> X[1:, 1] += X[:-1, 0] ** 2
    >>> network = OCSENetwork(test="analytic", robust=True, diagnose=False).fit(X)
    >>> [(finding.cause, finding.nodes) for finding in diagnose(network, X)]
    [('nonlinear', ('x1',))]
    """
    if not hasattr(last := innermost(network), "_findings"):
        raise TypeError(
            "network must be a fitted network, a Pipeline that ends in one, or a "
            f"search with refit=True; got {type(last).__name__}."
        )
    check_is_fitted(last)
    stacked = last._stack(X, trials)
    for _, step in steps_of(network)[:-1]:
        stacked = stacked.with_table(transformed_by(step, *stacked.joined()))
    with one_blas_thread():
        return list(last._findings(stacked))


def run_checks(
    fit: Fit, get_results: Callable[[], None], of_data: list[Finding] | None = None
) -> Iterator[Finding]:
    """Yield the findings about the data and the settings, and then about the results.

    The first come before `get_results` is called, since a search can take long. If the
    fit is of a part of a recording, pass what `examine` has found in the whole.
    """
    recording, settings = fit.recording, fit.settings
    if of_data is None:
        of_data = examine(
            recording, fit.design, settings, fit.job.evaluator.correlations
        )
    known = worded(find_shortages(recording, len(fit.design.rows)), recording)
    known += [*of_data, *search.idle_settings(settings)]
    known += unexplained(search.too_wide(fit), known)
    yield from known
    get_results()
    yield from search.too_few_surrogates(fit)
    found = list(search.untested_pairs(fit))
    faulty = {node for finding in known for node in finding.nodes}
    explained = np.array([name in faulty for name in recording.nodes.names])
    if not explained.all():
        found += [*search.textbook_fails(fit, explained)] or search.nearly_complete(fit)
        found += unexplained([*search.haze(fit), *misfits(fit, explained)], found)
    yield from (found := unexplained(found, known))
    crowded = [] if known else [*search.crowded_lag_0(fit)]
    has_misfit = any(finding.symptom & Symptom.MISFIT for finding in found)
    if crowded or has_misfit:
        yield from crowded
    else:
        yield from unexplained(dependent_noise(fit, explained), known + found)


def examine(
    recording: Recording,
    design: Design,
    settings: Settings,
    correlations: Floats | None = None,
) -> list[Finding]:
    """Look for faults in the values and the index, as far as they matter here."""
    seen = find_faults(recording, design, settings, correlations)
    has_cycles = any(term.kind == "cycle" for term in settings.terms or ())
    return worded(seen + find_disorder(recording, has_cycles), recording)


def axis_warnings(recording: Recording) -> list[str]:
    """Say if the axes of X seem to be in the wrong order."""
    return [
        found.message for found in worded(find_misplaced_axes(recording), recording)
    ]


def index_warnings(recording: Recording) -> list[str]:
    """Say if the index runs backwards, repeats or skips within a trial."""
    return [found.message for found in worded(find_disorder(recording), recording)]
