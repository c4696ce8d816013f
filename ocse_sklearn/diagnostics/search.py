"""Signs that the settings, or their search, cannot give what they promise."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import bdtrc, chdtri

from .._arrays import count, padded, union
from .._fit import (
    LEVEL,
    SUSPECT,
    Fit,
    Settings,
    noise_pvalues,
    spread_targets,
)
from .._recording import join_names
from .._search import MOST_SURROGATES, Job, OptimalRule, fingerprint, persistence
from .._types import Booleans, Floats
from ..cmi import has_formula, has_own_formula
from .findings import Finding, Symptom, arrows, named

# On noise, false links reach 1.5 times their stated rate at this load per row.
_RUNAWAY = 0.65
# Smaller factors turn only links that were at the edge anyway.
_MATERIAL = 1.08
_ODD = 0.005  # The chance that any one of all plain residuals looks odd by itself.
_CROWDED = (
    0.07  # The load from which slow conditions add half again as many false links.
)
# If any link of a target fails, its weakest do. A warning need not test them all.
_MOST_LINKS, _MOST_TARGETS = 6, 1000
# With more links at lag 0 than this per node, one hidden cause is likelier than so
# many direct ones.
_MANY_LINKS, _FEWEST_NODES = 1.75, 5
_SOME_LINKS, _NODES_FOR_FACTORS = 0.75, 20


def idle_settings(settings: Settings) -> Iterator[Finding]:
    """Name each setting that will not do what it seems to."""
    analytic, theta = settings.test == "analytic", settings.theta
    level = round(1 - theta, 12)
    if theta < 0.5:
        message = (
            f"theta={theta} lets {level:.0%} of absent links pass. It is a confidence, "
            f"not a significance level: for a level of {theta}, set theta={level}."
        )
        explains = Symptom.TOO_WIDE | Symptom.EXTRA_LINKS | Symptom.MISFIT
        yield Finding("theta", (), message, explains=explains)
    if settings.n_factors and settings.rule.given_everything:
        message = (
            "n_factors adds nothing to conditional Granger causality, which already "
            "conditions on the past of every node. Set it to 0, or use OCSENetwork."
        )
        yield Finding("n_factors", (), message)
    used = {term.name for term in settings.terms or ()}
    if idle := {"trial", "course"} & {*settings.asked_terms} - used:
        message = (
            f"baseline has {' and '.join(map(repr, sorted(idle)))}, but X is one "
            "recording. Pass its trials, as in fit(X, trials=labels), or drop the term."
        )
        yield Finding("baseline", (), message)
    if analytic and not has_own_formula(settings.cmi):
        message = (
            f"{type(settings.cmi).__name__} changes estimate but inherits pvalue, so "
            'test="analytic" tests its base class. Define pvalue too, or use '
            'test="auto".'
        )
        yield Finding("pvalue", (), message)
    if settings.memory is None:
        return
    if settings.random_state is None and not analytic:
        message = (
            "memory is set but random_state is None, so another run draws other "
            "surrogates and cannot resume. Set random_state to an integer."
        )
        yield Finding("memory", (), message)
    try:
        fingerprint(settings.cmi)
    except ValueError as reason:
        yield Finding("unhashable", (), f"memory is not used, because {reason}.")


def too_wide(fit: Fit) -> Iterator[Finding]:
    """Say if an uncorrected search has too many candidates for its rows.

    Each false parent shrinks the residual, and pushes others over the threshold.
    """
    job, rule, layout, level = fit.job, fit.job.rule, fit.job.layout, fit.settings.level
    if (
        not (isinstance(rule, OptimalRule) and job.evaluator.is_linear)
        or rule.correction
    ):
        return
    n_candidates = _n_candidates(fit)
    n_rows = job.evaluator.n_samples - len(layout.conditions)
    expected = n_candidates * level
    width = job.evaluator.widths[: layout.n_candidates].mean()
    is_capped = rule.max_parents is not None and rule.max_parents <= 1.5 * expected
    if not is_capped and expected * chdtri(1, level) ** 2 * width >= _RUNAWAY * n_rows:
        message = (
            f"{n_candidates} candidates are too many for {n_rows} rows at this theta: "
            "false parents prop each other up, and their rate can be several times "
            '1 - theta. Set correction="max" or "fdr", or raise theta.'
        )
        yield Finding("wide", (), message, Symptom.TOO_WIDE, Symptom.EXTRA_LINKS)


def too_few_surrogates(fit: Fit) -> Iterator[Finding]:
    """Say if the smallest possible p-value is above the level."""
    settings, resolution = fit.settings, fit.resolution
    if not resolution or (level := _wanted_level(fit)) >= resolution:
        return
    available, needed = round(1 / resolution - 1), math.ceil(1 / level - 1 - 1e-9)
    remedy = f"Use n_permutations={math.ceil(needed / settings.n_shares)} or more"
    if available < settings.n_permutations * settings.n_shares:
        remedy = f"{needed} shifts are more than the rows allow. Use another test"
    elif needed > MOST_SURROGATES:
        remedy = "No n_permutations would do. Use a lower theta"
    if has_formula(settings.cmi):
        remedy += ', or test="analytic"'
    rate = "false discovery" if settings.rule.correction == "fdr" else "error"
    message = (
        f"{available} surrogates cannot resolve the level {level:.3g} that "
        f"theta={settings.theta} asks for, so a link had to beat every surrogate "
        f"(p = {resolution:.3g}). The {rate} rate is not held to 1 - theta. {remedy}."
    )
    yield Finding("resolution", (), message)


def untested_pairs(fit: Fit) -> Iterator[Finding]:
    """Say if a pair could not be tested at any lag."""
    names = fit.recording.nodes.names
    layout = fit.job.layout
    (targets, blocks) = fit.untested
    n_nodes, n_layers = layout.n_nodes, layout.n_layers - layout.same_step
    keys, counts = np.unique(targets * n_nodes + blocks % n_nodes, return_counts=True)
    targets, sources = np.divmod(keys[counts >= n_layers], n_nodes)
    if len(keys) and (unlinked := ~_adjacency(fit)[targets, sources]).any():
        pairs = arrows(
            sources := sources[unlinked], targets := targets[unlinked], names
        )
        message = (
            f"{len(pairs)} pair(s) could not be tested, for want of rows in which all "
            f"of a test's columns are observed: {join_names(pairs, 10)}. Their "
            "p-values are NaN, and other sources may take their links. If columns are "
            "sampled at different rates, keep only the rows of the slowest, as with "
            "X[::2]; otherwise drop the gappy columns, or pass more rows."
        )
        nodes = named([*sources, *targets], names)
        yield Finding("untested", nodes, message, Symptom.UNTESTED_PAIRS)


def textbook_fails(fit: Fit, explained: Booleans) -> Iterator[Finding]:
    """Say if a test chosen by name has passed links that `robust` would not."""
    # The tests across subjects allow for the residuals in any case.
    if not fit.settings.named_its_test or fit.recording.subjects is not None:
        return
    names, slowness = fit.recording.nodes.names, persistence(fit.job.evaluator)
    chances = _chances_of_plain_noise(fit, slowness)
    failed = list(_failing_links(fit, slowness, _beyond_chance(chances, chances)))
    shown = _beyond_chance({target for _, target in failed}, chances)
    pairs = [p for p in failed if p[1] in shown and not explained[[*p]].any()]
    sources, targets = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    if links := arrows(sources, targets, names):
        message = (
            "The textbook test fails here, because the series are autocorrelated, "
            f"sparse, weighted or of changing variance. At least {len(links)} link(s) "
            f"do not pass once that is allowed for: {join_names(links, 10)}. Set "
            "robust=True."
        )
        nodes = named([*sources, *targets], names)
        yield Finding("residuals", nodes, message, Symptom.EXTRA_LINKS)


def _chances_of_plain_noise(fit: Fit, slowness: Floats) -> dict[int, float]:
    """Test each target's residual, given its links and the conditions of its tests."""
    job, chances = fit.job, dict[int, float]()
    for targets in job.split(spread_targets(job, _MOST_TARGETS)):
        evaluator = job.evaluator.for_slab(targets)
        results = [fit.results[target] for target in targets]
        conditions = job.given(job.slab(evaluator, targets), results)
        given = union(conditions.given, padded([result.links for result in results]))
        pvalues = noise_pvalues(evaluator, replace(conditions, given=given))
        # Many slow conditions mislead a test by themselves.
        shares = count(given) / evaluator.n_samples
        mean = slowness[given].sum(axis=1) / np.maximum(count(given), 1)
        pvalues[mean**2 * shares * (1 - shares) > _CROWDED] = 0.0
        if evaluator.table.weights is not None:  # They make steady noise uneven.
            pvalues[:] = 0.0
        chances |= zip(targets.tolist(), pvalues, strict=True)
    return chances


def _beyond_chance(targets: Iterable[int], chances: dict[int, float]) -> list[int]:
    """Keep the targets whose residuals are odd, unless a few of so many would be."""
    odd = [target for target in targets if chances[target] < SUSPECT]
    if bdtrc(len(odd) - 1, len(chances), SUSPECT) < LEVEL:
        return odd
    return [target for target in odd if chances[target] < _ODD / len(chances)]


def _failing_links(
    fit: Fit, slowness: Floats, suspects: list[int]
) -> Iterator[tuple[int, int]]:
    """Give these targets' weakest links the robust test; yield (source, target)."""
    job, robust = fit.job, replace(fit.job.significance, persistence=slowness)
    for targets in job.split(suspects):
        slab = job.slab(evaluator := job.evaluator.for_slab(targets), targets)
        results = [fit.results[target] for target in targets]
        weakest = [
            sorted(own.links[own.n_required :], key=own.parents.__getitem__)[
                :_MOST_LINKS
            ]
            for own in results
        ]
        tests = job.given(slab, results).listed(padded(weakest))
        family = slab.candidates if job.rule.correction == "max" else None
        levels = robust(evaluator, tests, fit.settings.level, family).levels
        if len(tests := tests[levels > _wanted_level(fit)]):
            tests = tests[robust.inflation(evaluator, tests).total >= _MATERIAL]
            yield from zip(
                tests.sources % job.layout.n_nodes, tests.targets, strict=True
            )


def nearly_complete(fit: Fit) -> Iterator[Finding]:
    """Say if nearly every pair is linked."""
    names = fit.recording.nodes.names
    n_parents = np.zeros(len(names), dtype=np.intp)
    for target, result in fit.results.items():
        n_parents[target] = len(
            {block % len(names) for block in result.links} - {target}
        )
    n_pairs = len(fit.results) * (len(names) - 1)
    if n_pairs >= 12 and n_parents.sum() >= 0.8 * n_pairs:
        crowded = named(np.flatnonzero(n_parents >= 0.8 * (len(names) - 1)), names)
        message = (
            f"The graph is nearly complete: {n_parents.sum()} of {n_pairs} pairs are "
            f"linked, and {join_names([*map(repr, crowded)])} depend on almost "
            "everything. That usually means a hidden common driver or slow sampling. "
            "Name the driver in covariates, set n_factors, raise max_lag, or set "
            'min_cmi="auto". inspection.robustness checks each link.'
        )
        if fit.settings.rule.is_pairwise:
            message += (
                " Transfer entropy also reports indirect links; OCSENetwork does not."
            )
        yield Finding("dense", crowded, message, Symptom.EXTRA_LINKS, Symptom.HAZE)


def haze(fit: Fit) -> Iterator[Finding]:
    """Say if small links hide the large, or if a cut that was asked for is in doubt."""
    settings = fit.settings
    # A pairwise method has its indirect links even where the model is exact.
    if settings.min_cmi or settings.rule.is_pairwise or not (found := fit.haze):
        return
    if found.is_clear and not settings.chooses_cut:
        message = (
            f"{found.share:.0%} of the links are a haze of small effects, below "
            f"{found.cut:g} nats. No model is exact, and on so many rows its errors "
            'are significant too. Set min_cmi="auto" to keep only the links that stand '
            "out."
        )
        yield Finding("haze", (), message, Symptom.HAZE)
    elif settings.chooses_cut and not found.is_clear:
        message = (
            f"{found.share:.0%} of the links are below {found.cut:g} nats, and no "
            "larger than the nodes' correlated noise could make false ones. Nothing "
            "shows that it did, so they were kept. If you suspect a hidden driver or "
            f"leaking sensors, min_cmi={found.cut:g} drops them, and "
            "inspection.robustness checks each."
        )
        yield Finding("weak links", (), message, Symptom.HAZE)


def crowded_lag_0(fit: Fit) -> Iterator[Finding]:
    """Say if there are so many links at lag 0 that a hidden driver is likelier."""
    first, n_nodes = fit.job.layout.first_present, fit.job.layout.n_nodes
    n_links = sum(block >= first for own in fit.results.values() for block in own.links)
    is_small = fit.settings.n_factors and n_nodes < _NODES_FOR_FACTORS
    if is_small and n_links > _SOME_LINKS * n_nodes:
        advice = (
            "Among so few, a factor stands in poorly for a hidden driver, and can make "
            "false links itself. Name the driver in covariates, or set n_factors=0."
        )
    elif n_nodes >= _FEWEST_NODES and n_links > _MANY_LINKS * n_nodes:
        advice = (
            "So many usually come from a hidden driver, or from an error that the "
            "sensors share. Name it in covariates, or raise n_factors."
        )
    else:
        return
    yield Finding(
        "hidden", (), f"{n_links} links at lag 0 join {n_nodes} nodes. {advice}"
    )


def _n_candidates(fit: Fit) -> int:
    """Count the candidates of a target, before any order of the nodes thins them."""
    slab = Job.slab(fit.job, fit.job.evaluator, np.array(fit.job.priors.targets[:20]))
    return int(slab.candidates.sum(axis=1).max())


def _wanted_level(fit: Fit) -> float:
    """Return the level that theta asks for, even if no surrogates can resolve it."""
    if fit.settings.rule.correction != "fdr":
        return fit.settings.level
    n_found = sum(len(own.parents) - own.n_required for own in fit.results.values())
    n_candidates = len(fit.results) * _n_candidates(fit)
    return fit.settings.level * max(n_found, 1) / max(n_candidates, 1)


def _adjacency(fit: Fit) -> Booleans:
    linked = np.zeros((fit.job.layout.n_nodes,) * 2, dtype=bool)
    for target, result in fit.results.items():
        linked[target, np.array(result.links, np.intp) % len(linked)] = True
    return linked
