"""Choose what to measure in the subjects, and what to give it."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import ParameterGrid

from .._arrays import split_by
from .._baseline import Baseline
from .._columns import standardize
from .._fit import LEVEL, Settings
from .._links import link_ends
from .._recording import (
    Recording,
    Stacked,
    join_names,
    numeric_columns,
    read_numbers,
    stack,
    with_columns,
)
from .._types import Floats
from ..cmi import check_cmi
from ..diagnostics import Finding
from ..model_selection import NetworkCV
from ..networks import BaseNetwork
from ._measure import Measured, Plan, by_block, measure_subjects, unmeasured_warnings
from ._population import Evidence

_FEW_VALUES = 30


def in_standard_scores(stacked: Stacked, search: NetworkCV) -> Stacked:
    """Prepare X for a search, which does not know the subjects.

    Symbols and counts must stay: any columns of few values, or all if an estimator
    that the user has named needs them.
    """
    assert stacked.subjects is not None
    named = search._estimator().get_params()
    cmis = [(named | own).get("cmi") for own in ParameterGrid(search.param_grid or {})]
    tags = [check_cmi(cmi).__cmi_tags__() for cmi in cmis]
    needs_all = any(t.models_counts or t.max_symbols == np.inf for t in tags)
    columns = sorted({*numeric_columns(stacked.table)} - {*stacked.label_columns})
    values = read_numbers(stacked.table, columns)
    is_fine = [not needs_all and len(np.unique(own)) > _FEW_VALUES for own in values.T]
    values, columns = values[:, is_fine], [*compress(columns, is_fine)]
    for rows in split_by(stacked.subjects):
        standardize(own := np.asfortranarray(values[rows]))
        values[rows] = own
    table = with_columns(stacked.table, columns, values)
    return stack(*stacked._replace(table=table).joined())


def make_plan(
    pooled: BaseNetwork, recording: Recording, settings: Settings, seed: int
) -> Plan:
    """Try every pair that is allowed, given the pooled parents and the own past."""
    lags, n_nodes = pooled._by_lag()[0], len(pooled.node_names_)
    tried, given = np.zeros((2, len(lags), n_nodes, n_nodes), dtype=bool)
    targets = np.array(recording.priors.targets)
    tried[:, targets] = recording.priors.allow(targets, n_nodes)
    varying = np.array([recording.varying[own].any() for own in recording.node_columns])
    tried &= varying & varying[:, None]
    if settings.same_step:
        places = np.argsort(pooled._order)
        tried[-1] &= places < places[:, None]
    for source, target, lag in _parents(pooled):
        layers = lags > 0 if settings.joint_lags and lag else lags == lag
        given[layers, target, source] = True
    given[lags > 0] |= np.eye(n_nodes, dtype=bool)
    tags = settings.cmi.__cmi_tags__()
    is_single = max(map(len, recording.node_columns)) == 1
    course = None
    baseline = Baseline.restored(pooled._baseline)
    if baseline and any(term.kind == "course" for term in baseline.subtracted):
        course = np.zeros((baseline.n_times, recording.values.shape[1]))
        course[:, baseline.columns] = baseline.course.T
    is_signed = tags.is_linear and not tags.fits_curves and is_single
    return Plan(tried, given, is_signed, seed, pooled.baseline_, course)


def measure_and_complete(
    recording: Recording,
    names: NDArray,
    settings: Settings,
    plan: Plan,
    n_jobs: int | None,
) -> tuple[Plan, Measured, Evidence]:
    """Measure the subjects, and add to the conditions what the pooled search missed.

    A link whose sign varies cancels in the pool. Unless it is given, whatever follows
    its source would seem to have that link too.
    """
    measured = measure_subjects(recording, names, settings, plan, n_jobs)
    most_parents = getattr(settings.rule, "max_parents", None) or np.inf
    while True:
        evidence = Evidence.of(measured, plan.is_signed)
        least = np.fmin(evidence.pvalues, evidence.heterogeneity)
        missed = (least * plan.tried.sum() < LEVEL) & ~plan.given
        missed &= plan.given.sum(axis=(0, 2))[:, None] < most_parents
        again = missed.any(axis=(0, 2))
        if not again.any():
            return plan, measured, evidence
        sizes = np.nansum(measured.values ** (1 + plan.is_signed), axis=0)
        strongest = by_block(np.where(missed, sizes, -np.inf)).argmax(axis=1)
        layers, sources = np.divmod(strongest[again], len(again))
        plan = plan._replace(given=plan.given.copy())
        plan.given[layers, again, sources] = True
        some = plan._replace(tried=plan.tried & again[:, None])
        anew = measure_subjects(recording, names, settings, some, n_jobs)
        for old, new in zip(measured, anew, strict=True):
            old[:, :, again] = new[:, :, again]


def own_findings(
    pooled: BaseNetwork, plan: Plan, values: Floats, subjects: NDArray
) -> Iterator[Finding]:
    """Say if the order lacked some links at lag 0, and which subjects lack values."""
    if pooled._same_step:
        added, names = plan.given[-1].copy(), pooled.node_names_
        for source, target, lag in _parents(pooled):
            added[target, source] &= lag > 0
        if pairs := [f"{names[s]!r} and {names[t]!r}" for t, s in np.argwhere(added)]:
            message = (
                "The pooled network missed links at lag 0 between "
                f"{join_names(pairs, 10)}, as it does where their sign varies. So it "
                "could not tell their directions, and some of them, and links beside "
                "them, may be false. List those whose direction you know in required."
            )
            yield Finding("order", tuple(names[np.unique(np.argwhere(added))]), message)
    for message in unmeasured_warnings(values[:, plan.tried], subjects):
        yield Finding("unmeasured", (), message)


def _parents(pooled: BaseNetwork) -> list[tuple[int, int, int]]:
    """List the links and those too small to count, as (source, target, lag)."""
    ends = link_ends(pooled.links_, pooled.node_names_)
    return [
        *zip(*ends, pooled.links_["lag"].tolist(), strict=True),
        *pooled._small_links(),
    ]
