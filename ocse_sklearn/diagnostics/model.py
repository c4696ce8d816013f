"""Score tests for terms that the model lacks, each with its remedy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._arrays import concatenate
from .._fit import (
    LADDER,
    LEAST_SHARE,
    LEVEL,
    Fit,
    Leads,
    Pairs,
    Residuals,
    curves,
    dependence,
    longest_order,
    other_lags,
    products,
    spread_targets,
    stretch,
    unit_length,
    whole_sources,
)
from .._recording import join_names
from .._types import Booleans, Floats, Integers
from .findings import Finding, Symptom, named
from .wiring import unlike_wiring

_FACTORS = 5  # Products are formed among this many sources per target.
_FEW_ROWS = 250  # On fewer, splines have clearly less power than a line.
# Dependence inside a step matters once it is this many times that of the lagged links.
_FAR_MORE = 2.0
# One component carries it if it explains this share, and has so many members.
_FACTOR_SHARE, _FEWEST_MEMBERS = 0.7, 3.5
_ROUNDS = 20  # Of a factor analysis.


class _Miss(NamedTuple):
    """Something that the residuals follow."""

    nats: float
    nodes: list[int]
    cause: str
    message: str


def misfits(fit: Fit, explained: Booleans) -> Iterator[Finding]:
    """Name any trials that differ, and the largest thing that the model misses.

    One fault shows in several tests, so the rest wait until that one is mended. Nodes
    whose faults are `explained` are left out.
    """
    job, names, targets = fit.job, fit.recording.nodes.names, spread_targets(fit.job)
    if not job.evaluator.has_own_residuals or explained[targets].all():
        return
    parents = {target: [*fit.results[target].parents] for target in targets}
    if fit.recording.subjects is None:  # Subjects are expected to differ.
        yield from unlike_wiring(job, parents, explained, names)
    checks = _Checks(fit, Residuals.of(job, parents, stretch(job)).without(explained))
    nonlinear = [*checks.curves(), *checks.products()]
    lagged = [*checks.other_lag(), *checks.joint_lags(parents), *nonlinear]
    # Nodes that miss the same curve of a common parent depend on each other too.
    ignored = explained.copy()
    ignored[[node for miss in nonlinear for node in miss.nodes]] = True
    for miss in sorted(checks.same_step(lagged, ignored) or lagged)[-1:]:
        yield Finding(
            miss.cause, named(miss.nodes, names), miss.message, Symptom.MISFIT
        )


class _Checks:
    """Tests the residuals of a finished search."""

    def __init__(self, fit: Fit, residuals: Residuals) -> None:
        self._fit, self._residuals, self._settings = fit, residuals, fit.settings

    def other_lag(self) -> Iterator[_Miss]:
        trial_lengths = self._fit.job.evaluator.table.trial_lengths
        longest = min(trial_lengths.max(), self._residuals.noise.shape[1]) // 2
        lags = range(1, min(max(2 * self._settings.lags[-1], LADDER[-1]), longest) + 1)
        if not lags:
            return
        # What follows a searched lag the most is only a parent too weak to be found.
        leads = other_lags(self._residuals, lags, own_past=False)
        leads.shares[np.isin(leads.lags, self._settings.lags)] = 0.0
        if len(rows := self._residuals.confirmed(leads)):
            lag = leads.lags[rows].max()
            remedy = f"Set max_lag={lag}"
            if self._settings.lists_lags:
                remedy = "Add that to lags"
            elif lag <= longest_order(self._fit.recording, self._settings):
                remedy += ', or max_lag="auto"'
            message = (
                "Some nodes follow a source at a lag that was not searched: "
                f"{self._named(leads, rows, '{} -> {} at lag {}')}. Such links are "
                f"missed, or shown at the wrong lag. {remedy}."
            )
            yield self._miss(leads, "other lag", message)

    def joint_lags(self, parents: dict[int, list[int]]) -> Iterator[_Miss]:
        if self._settings.joint_lags or len(self._settings.lags) == 1:
            return
        leads = whole_sources(self._residuals, parents)
        statistics = leads.shares * self._residuals.n_rows
        leads.shares[statistics < chdtri(leads.dof, self._settings.level)] = 0.0
        if len(rows := self._residuals.confirmed(leads)):
            message = (
                "Some nodes follow several lags of a source together, though none of "
                f"them alone: {self._named(leads, rows, '{0} -> {1}')}. Such links are "
                'missed. Set joint_lags="auto".'
            )
            yield self._miss(leads, "joint lags", message)

    def curves(self) -> Iterator[_Miss]:
        if self._settings.cmi.__cmi_tags__().fits_curves:
            return
        if len(rows := self._residuals.confirmed(leads := curves(self._residuals))):
            message = (
                "Some nodes follow a square or another curve of a source, which this "
                f"estimator cannot see: {self._named(leads, rows, '{0} -> {1}')}. Such "
                "links are missed, or taken for changing variance and dropped. Set "
                "cmi=SplineCMI()."
            )
            if self._fit.job.evaluator.n_samples < _FEW_ROWS:
                message += (
                    " On so few rows that can lose weak straight links, so list the "
                    "links found here in required."
                )
            yield self._miss(leads, "nonlinear", message)

    def products(self) -> Iterator[_Miss]:
        remedy = "Set cmi=SplineCMI(interactions=True)."
        if self._settings.cmi.__cmi_tags__().fits_products:
            if not self._settings.rule.is_pairwise:  # The others see both factors.
                return
            remedy = "Use OCSENetwork, since transfer entropy tests one at a time."
        leads = products(self._residuals, _FACTORS)
        if len(rows := self._residuals.confirmed(leads)):
            message = (
                "Some nodes follow a product of two sources that the model lacks: "
                f"{self._named(leads, rows, '{0} * {3} -> {1}')}. Such links are "
                f"missed, or taken for changing variance and dropped. {remedy}"
            )
            yield self._miss(leads, "nonlinear", message)

    def same_step(self, lagged: list[_Miss], ignored: Booleans) -> list[_Miss]:
        residuals, fit = self._residuals.without(ignored), self._fit
        if self._settings.same_step or len(residuals.nodes) < 2:
            return []
        leads = _same_step(residuals)
        pairs = Pairs.of(fit.job, fit.results)
        nats = residuals.nats(leads)
        of_lags = pairs.nats[pairs.linked].sum() + sum(miss.nats for miss in lagged)
        if nats <= _FAR_MORE * of_lags + LEAST_SHARE * len(pairs.targets):
            return []
        rows, n_factors = residuals.confirmed(leads), self._settings.n_factors
        if len(rows) == 0 or (n_factors and _are_factors(residuals, n_factors)):
            return []
        has_factor = not n_factors and _has_factor(residuals.noise)
        if has_factor:
            where = " in an OCSENetwork" * self._settings.rule.given_everything
            remedy = (
                "One component carries most of that, as a hidden driver would. Name "
                f"the driver in covariates, or set n_factors=1{where}. If there is no "
                "such driver, use StructuralNetwork. inspection.robustness checks "
                "each link."
            )
        else:
            remedy = (
                "If causes act within a step, use StructuralNetwork. If the nodes "
                "share a hidden driver or pick up each other's signals, lagged links "
                "between them may be false; inspection.robustness checks each."
            )
        message = (
            "The nodes depend on each other inside one time step far more than the "
            "lagged links explain, most of all "
            f"{self._named(leads, rows[:1], '{} and {}')}. {remedy}"
        )
        return [_Miss(nats, leads.targets[rows].tolist(), "same step", message)]

    def _miss(self, leads: Leads, cause: str, message: str) -> _Miss:
        nodes = leads.targets[self._residuals.suspects(leads)].tolist()
        return _Miss(self._residuals.nats(leads), nodes, cause, message)

    def _named(self, leads: Leads, rows: Integers, pattern: str) -> str:
        """Word the first few rows, by a pattern of source, target, lag and partner."""
        names = np.array([*map(repr, self._fit.recording.nodes.names)])
        partners = leads.sources if leads.partners is None else leads.partners
        fields = names[leads.sources], names[leads.targets], leads.lags, names[partners]
        links = (pattern.format(*(field[row] for field in fields)) for row in rows)
        return ", ".join(list(dict.fromkeys(links))[:3])


def _are_factors(residuals: Residuals, n_factors: int) -> bool:
    """Tell whether so many common factors explain the correlations (principal axes)."""
    correlations = residuals.noise @ residuals.noise.T
    for _ in range(_ROUNDS):
        sizes, axes = np.linalg.eigh(correlations)
        loadings = (axes * np.sqrt(sizes.clip(0)))[:, -n_factors:]
        np.fill_diagonal(correlations, np.square(loadings).sum(axis=1))
    shares = np.square(correlations - loadings @ loadings.T)
    least = chdtri(1, LEVEL / shares.size) / residuals.n_rows.min()
    return bool(shares.max() < max(least, LEAST_SHARE))


def _has_factor(noise: Floats) -> bool:
    """Tell whether one component of several members explains the correlations."""
    correlations, between = noise @ noise.T, ~np.eye(len(noise), dtype=bool)
    first = np.linalg.eigh(correlations)[1][:, -1]
    if (first**4).sum() > 1 / _FEWEST_MEMBERS:
        return False
    fitted, found = unit_length(
        np.array([np.outer(first, first), correlations])[:, between]
    )
    return bool((fitted @ found) ** 2 > _FACTOR_SHARE)


def _same_step(residuals: Residuals) -> Leads:
    """Correlate with the residuals of the other nodes."""
    noise, nodes, shares = residuals.noise, residuals.nodes, residuals.mutual_shares()
    best = shares.argmax(axis=1)
    return Leads(
        shares.max(axis=1),
        residuals.nodes,
        nodes[best],
        0 * best,
        len(noise),
        lambda row: noise[best[row]],
    )


def dependent_noise(fit: Fit, explained: Booleans) -> Iterator[Finding]:
    """Say if the noise of some nodes depends on their parents at lag 0."""
    job, names, first = fit.job, fit.recording.nodes.names, fit.job.layout.first_present
    tags = fit.settings.cmi.__cmi_tags__()
    targets = [
        target
        for target in spread_targets(job)
        if max(fit.results[target].links, default=0) >= first and not explained[target]
    ]
    # The size of their noise is expected to change, with the counts or the subject.
    is_uneven = tags.models_counts or fit.recording.subjects is not None
    if is_uneven or not (targets and job.evaluator.has_own_residuals):
        return
    found = concatenate(
        [
            dependence(
                job,
                job.evaluator.for_slab(some),
                some,
                [[*fit.results[t].parents] for t in some],
            )
            for some in job.split(targets)
        ]
    )
    found = found[found.pvalues < LEVEL / len(found)]
    # Uneven noise can pass for a curve, and a curve for uneven noise.
    if found.bends.sum() > found.sizes.sum():
        cause = "nonlinear"
        text = (
            "Some links at lag 0 are curves, which this estimator can neither follow "
            "nor orient: {}. Set cmi=SplineCMI()."
        )
    else:
        cause = "dependent noise"
        text = (
            "Nodes that are linked at lag 0 have large errors in the same rows: {}. "
            "Hidden events or shared volatility do that, and can make such links or "
            "turn them round. Name the driver in covariates, or give the directions "
            "that you know in required and doubt the others."
        )
    ends = zip(found.sources, found.targets, strict=True)
    if pairs := [f"{names[one]!r} and {names[other]!r}" for one, other in ends]:
        nodes = named([*found.sources, *found.targets], names)
        yield Finding(cause, nodes, text.format(join_names(pairs, 3)), Symptom.MISFIT)
