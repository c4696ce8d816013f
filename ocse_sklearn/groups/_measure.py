"""Measure every pair in each subject, given the same conditions in all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from joblib import delayed
from numpy.typing import NDArray

from .._arrays import rows_of, split_by
from .._columns import standardize
from .._factor import FLOOR
from .._fit import (
    SUSPECT,
    Settings,
    make_design,
    make_job,
    noise_pvalues,
    with_chosen_terms,
)
from .._heterogeneity import fisher_z, jackknife_blocks, jackknife_variance
from .._layout import Design
from .._parallel import count_workers, one_blas_thread, stream
from .._recording import Places, Recording, join_names
from .._search import Job, Surrogates, SurrogateTests
from .._types import Booleans, Floats
from ..cmi import CITests, Conditions, Estimates, Evaluator, bind

# The mean of so many adds a twentieth to the variance of a value without a link.
_SURROGATES = 20


class Plan(NamedTuple):
    """What to measure. The masks are [lag, target, source], with any lag 0 last."""

    tried: Booleans
    given: Booleans  # Each target's conditions.
    is_signed: bool  # Whether the values are Fisher's z, and not nats.
    seed: int  # One for all, so that a subject's values depend on no other subject.
    # Each subject gets a baseline of its own, but only all can tell their course.
    terms: Sequence[str | float] = ()
    course: Floats | None = None  # By time in the trial, and column of X.


class Measured(NamedTuple):
    """By subject, lag, target and source; NaN where nothing was measured."""

    values: Floats
    variances: Floats
    n_rows: Floats  # Those that the conditions leave over.

    @property
    def unit_variances(self) -> Floats:
        """A value's variance times its rows, on average over the rows of all."""
        weighted = np.nansum(self.variances * self.n_rows**2, axis=0)
        return np.maximum(weighted / np.nansum(self.n_rows, axis=0).clip(1), FLOOR)


def null_variance(n_rows: Floats, is_signed: bool) -> Floats:
    """Return the variance without a link: of z, or of one χ² in nats."""
    return 1 / n_rows if is_signed else 1 / (2 * n_rows**2)


def by_pair(array: NDArray, mask: Booleans) -> NDArray:
    """Flatten the last three axes where marked: by target, then source, then lag."""
    return np.moveaxis(array, -3, -1)[..., np.moveaxis(mask, 0, -1)]


def by_block(array: NDArray) -> NDArray:
    """Give each target a row, with its sources as a `Layout` numbers them."""
    return np.hstack([*array])


def unmeasured_warnings(values: NDArray, names: NDArray) -> list[str]:
    """Say which subjects lack some values, given a row for each."""
    if not (lacking := np.isnan(values).any(axis=1)).any():
        return []
    listed = join_names(list(map(repr, names[lacking].tolist())), 10)
    return [
        f"Some pairs could not be measured in {lacking.sum()} subject(s): {listed}. A "
        "column is constant, missing or determined by others there, or the rows are "
        "too few. Those values are NaN, which the tests leave out, and which a "
        "pipeline can fill with SimpleImputer. Or drop those subjects or columns."
    ]


def measure_subjects(
    recording: Recording,
    names: NDArray,
    settings: Settings,
    plan: Plan,
    n_jobs: int | None,
) -> Measured:
    """Carry out the plan in every subject of the recording."""
    assert recording.subjects is not None
    # A sign belongs to one lag, and a mean of many subjects magnifies any bias.
    settings = replace(settings, joint_lags=False, robust=True)
    tasks = (
        delayed(_measure_one)(recording.take(rows), name, settings, plan)
        for rows, name in zip(split_by(recording.subjects), names.tolist(), strict=True)
    )
    with one_blas_thread():
        each = list(stream(tasks, count_workers(n_jobs), ordered=True))
    return Measured(*np.stack(each, axis=1))


def on_its_own(
    subject: Recording, name: Any, settings: Settings, plan: Plan
) -> tuple[Recording, Settings, Design]:
    """Take any shared course out of a subject, and give it a baseline of its own."""
    subject = replace(subject, places=Places.of(subject.time))
    if plan.course is not None:
        scales = standardize(np.array(subject.values, order="F"))[1]
        course = scales * plan.course.take(subject.time, 0, mode="clip")
        subject = replace(subject, values=subject.values - course)
    asked = [*dict.fromkeys([*settings.asked_terms, *plan.terms])]
    asked = [term for term in asked if term != "course" or plan.course is None]
    settings = replace(settings, asked_terms=asked, terms=None)
    try:
        settings = with_chosen_terms(subject, settings)
        return subject, settings, make_design(subject, settings)
    except ValueError as error:
        raise ValueError(
            f"In subject {name!r}, who must be measured alone: {error} Or leave "
            "that subject out."
        ) from error


@one_blas_thread()
def _measure_one(
    subject: Recording, name: Any, settings: Settings, plan: Plan
) -> Floats:
    subject, settings, design = on_its_own(subject, name, settings, plan)
    job = make_job(subject, design, settings, plan.seed)
    without_blocks = [
        bind(settings.cmi, design._replace(rows=np.delete(design.rows, block)).table())
        for block in jackknife_blocks(len(design.rows))
    ]
    kind = settings.cmi.default_test if settings.test == "analytic" else settings.test
    nats = partial(_net_nats, Surrogates(kind, _SURROGATES, plan.seed))
    measure: Any = _correlate if plan.is_signed else nats
    found = np.full((3, *plan.tried.shape), np.nan)
    for evaluator, tests, n_rows in _batches(job, plan):
        parts = [part.for_slab(tests.conditions.targets) for part in without_blocks]
        enough = ~np.any([part.too_few_rows(tests) for part in parts], axis=0)
        if len(tests := tests[enough]):
            layers, sources = np.divmod(tests.sources, job.layout.n_nodes)
            # Only where the noise is not plain are the robust factors worth their time.
            odd = (noise_pvalues(evaluator, tests.conditions) < SUSPECT)[tests.rows]
            results = *measure(job, [evaluator, *parts], tests, odd), n_rows[enough]
            found[:, layers, tests.targets, sources] = results
    found[:, np.isnan(found[0])] = np.nan
    if not plan.is_signed:  # A jackknife sees no noise in events that never coincide.
        found[1] = np.maximum(found[1], null_variance(found[2], is_signed=False))
    return found


def _batches(job: Job, plan: Plan) -> Iterator[tuple[Evaluator, CITests, Floats]]:
    """Yield the tests that the rows allow, with the rows that each has to spare."""
    tried = plan.tried & job.varying & job.varying[:, None]
    for targets in job.split(np.flatnonzero(tried.any(axis=(0, 2))).tolist()):
        evaluator = job.evaluator.for_slab(targets)
        rows, blocks = by_block(plan.given[:, targets]).nonzero()
        conditions = Conditions(
            np.arange(len(targets)), targets, job.layout.conditions_of(targets)
        ).extended(rows_of(blocks, rows, len(targets)))
        tests = conditions.marked(by_block(tried[:, targets]))
        # Fisher's z has the variance 1 / (rows - conditions - 3).
        spent = evaluator.n_regressors(conditions)[tests.rows] - tests.drops_one()
        spare = evaluator.gaps.n_rows(tests) - spent - evaluator.table.n_spent - 3.0
        yield evaluator, tests[spare > 0], spare[spare > 0]


def _correlate(
    job: Job, evaluators: list[Evaluator], tests: CITests, odd: Booleans
) -> tuple[Floats, Floats]:
    """Return Fisher's z of the partial correlations, and their variances.

    The first evaluator has all rows, and each other lacks a block of the jackknife.
    """
    whole, *without = (own.partial_correlations(tests) for own in evaluators)
    # Without the one block in which a sparse column varies, it shows no link.
    variances = jackknife_variance(fisher_z(np.nan_to_num(without)))
    if odd.any():  # The residuals' memory may outlast a block.
        factors = job.significance.inflation(evaluators[0], tests[odd]).bartlett
        n_rows = np.maximum(job.evaluator.gaps.n_rows(tests[odd]), 1)
        variances[odd] = np.maximum(variances[odd], (factors > 1) * factors / n_rows)
    return fisher_z(whole), variances


def _net_nats(
    surrogates: Surrogates,
    job: Job,
    evaluators: list[Evaluator],
    tests: CITests,
    odd: Booleans,
) -> tuple[Floats, Floats]:
    """Do the same for nats less their bias, which a mean would take for a link."""
    evaluator, (whole, *parts) = (
        evaluators[0],
        (own.measure(tests) for own in evaluators),
    )
    variances = jackknife_variance(np.array([part.values for part in parts]))
    if evaluator.is_linear:
        bias = _jackknife_bias(whole, parts)
        variances += bias**2  # That estimate is noisy too.
    else:
        bias = SurrogateTests(evaluator, surrogates).null_means(tests)
    # Memory or changing variance can raise the bias further, in every subject.
    if odd.any() and evaluator.is_linear and whole.dof is not None:
        factors = job.significance.inflation(evaluator, tests[odd]).total
        inflated = factors * whole.dof[odd] / np.maximum(2 * whole.n_samples[odd], 1)
        bias[odd] = np.maximum(bias[odd], np.where(factors > 1, inflated, -np.inf))
    elif odd.any():
        shifted = SurrogateTests(evaluator, surrogates.far_shifts()).null_means(
            tests[odd]
        )
        bias[odd] = np.maximum(bias[odd], shifted)
    return whole.values - bias, variances


def _jackknife_bias(whole: Estimates, parts: list[Estimates]) -> Floats:
    """Estimate a bias that falls as 1 / rows, as a regression's (Quenouille 1956)."""
    gain = whole.statistics - np.mean([part.statistics for part in parts], axis=0)
    more = whole.n_samples - np.mean([part.n_samples for part in parts], axis=0)
    return whole.values - gain / np.maximum(2 * more, 1)
