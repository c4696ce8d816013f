"""From a recording to a structural network's fitted attributes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import concatenate, unpadded
from .._diagnosis import Diagnosis
from .._recording import Recording
from .._running import one_blas_thread
from .._types import Booleans, Floats
from ..networks import (
    Fit,
    Inferred,
    Report,
    Settings,
    fields_of,
    fit_scorer,
    forecast,
    link_ends,
    records,
)
from ._job import StructuralJob
from ._ordering import find_order
from ._orientation import Graph, Link, Probes
from ._stand_ins import Suspects

# With more links at lag 0 than this per node, one hidden cause is likelier than so
# many direct ones.
_MANY_LINKS, _FEWEST_NODES = 1.75, 5
_SOME_LINKS, _NODES_FOR_FACTORS = 0.75, 20


def fit_structure(
    recording: Recording,
    settings: Settings,
    report: Report,
    surveyed: list[Diagnosis] | None = None,
) -> dict[str, Any]:
    """Order the nodes, find their parents, and tell which links have a direction."""
    _refuse_cycles(recording)
    wanted, n_nodes = recording.priors.targets, len(recording.node_columns)
    # The place of any node can depend on all the others.
    priors = recording.priors._replace(targets=list(range(n_nodes)))
    with one_blas_thread():
        fit = Fit(replace(recording, priors=priors), settings, report, surveyed)
        job = fit.job = StructuralJob.of(fit.job, settings.has_formula)
        order, shapes = find_order(fit, job)
        job.places = np.argsort(order)
        fit.find_parents()
        _remove_stand_ins(fit, job)
        resolution = 0.0 if job.has_formula else job.significance.resolution
        graph = Graph(fit.results.parents(), job.layout, resolution)
        settled, evidence = graph.oriented(
            priors, shapes, partial(_probe, fit, count(1))
        )
        del job
        found = fit.conclude()
        models, inputs = list(found.scorers), list(found.model_inputs)
        place = order, recording.node_columns, inputs, recording.categories
        forecast(fit.design.values, fit.design.rows, *place, models, settings.cmi)
        if len(wanted) < n_nodes:
            _score_only_targets(fit, found, order, wanted)
    if not fit.known:
        report(_hidden_driver_warnings(len(graph.links), n_nodes, settings.n_factors))
    nats, oriented = _split_off_lag_0(found, recording, graph.links, settled)
    _blank_others(found, nats, recording.nodes.names, wanted)
    own = {
        "same_step_entropy_": nats,
        "oriented_": oriented,
        "direction_evidence_": _as_matrix(evidence, n_nodes),
        "_order": np.array(order),
        "_forecasters": models,
        "_forecast_inputs": inputs,
        "_targets": np.array(wanted),
    }
    return found.attributes() | fit.description() | own


def _refuse_cycles(recording: Recording) -> None:
    required = recording.priors.required
    try:
        TopologicalSorter(
            {t: set(sources) - {t} for t, sources in required.items()}
        ).prepare()
    except CycleError as error:
        cycle = " -> ".join(repr(recording.nodes.names[node]) for node in error.args[1])
        raise ValueError(
            "required links hold at lag 0 too, where they cannot form the cycle "
            f"{cycle}. Remove one of them: the search can still find it at a later "
            "lag."
        ) from None


def _remove_stand_ins(fit: Fit, job: StructuralJob) -> None:
    """Search again without each link at lag 0 that only stands in for other parents."""
    first, targets, rounds = job.layout.first_present, job.priors.targets, count(1)
    while targets:
        parents, asked, label = fit.results.parents(), {}, f"round {next(rounds)}"
        given = fit.results.by_target(lambda slab: unpadded(slab.given))
        for target in targets:
            required = job.priors.required.get(target, ())
            if upstream := {
                block: more
                for block in parents[target]
                if block >= first and block - first not in required
                if (
                    more := [
                        p for p in parents[block - first] if p not in given[target]
                    ]
                )
            }:
                asked[target] = Suspects(given[target], upstream, fit.levels.item())
        vetted = fit.runner.per_target(
            job, StructuralJob.vet, asked, f"Checking lag 0, {label}"
        )
        targets = [target for target in asked if vetted[target]]
        for target in targets:
            earlier = job.removed.get(target, vetted[target][:0])
            job.removed[target] = concatenate([earlier, vetted[target]])
        fit.search_again(targets, f"Searching, {label}")


def _probe(fit: Fit, rounds: Iterator[int], asked: Probes) -> dict[int, list[Floats]]:
    label = f"Orienting, round {next(rounds)}"
    return fit.runner.per_target(fit.job, StructuralJob.probe, asked, label)


def _hidden_driver_warnings(
    n_links: int, n_nodes: int, n_factors: int
) -> list[Diagnosis]:
    if n_factors and n_nodes < _NODES_FOR_FACTORS and n_links > _SOME_LINKS * n_nodes:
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
        return []
    return [
        Diagnosis("hidden", f"{n_links} links at lag 0 join {n_nodes} nodes. {advice}")
    ]


def _split_off_lag_0(
    found: Inferred, recording: Recording, links: set[Link], settled: set[Link]
) -> tuple[Floats, Booleans]:
    """Return the nats at lag 0 and which pairs are oriented, and mark the others."""
    nats, priors = found.values[-1] + found.values[-1].T, recording.priors
    oriented = np.ones(nats.shape, dtype=bool)
    for source, target in settled:
        nats[source, target] = 0.0
    for source, target in links - settled:
        oriented[source, target] = oriented[target, source] = False
    for target, sources in priors.forbidden.items():
        nats[target, sources] = 0.0
    if priors.sources is not None:
        nats[:, np.setdiff1d(np.arange(len(nats)), priors.sources)] = 0.0
    found.values, found.pvalues = found.values[:-1], found.pvalues[:-1]
    found.adjacency |= ~oriented
    found.links = _marked(found.links, recording.nodes.names, oriented)
    return nats, oriented


def _as_matrix(evidence: dict[Link, float], n_nodes: int) -> Floats:
    matrix = np.full((n_nodes, n_nodes), np.nan)
    for (source, target), chi_square in evidence.items():
        matrix[target, source], matrix[source, target] = chi_square, -chi_square
    return matrix


def _marked(links: NDArray, names: list[str], oriented: Booleans) -> NDArray:
    sources, targets = link_ends(links, names)
    is_known = (links["lag"] > 0) | oriented[targets, sources]
    return records(**fields_of(links), oriented=is_known)


def _score_only_targets(
    fit: Fit, found: Inferred, order: list[int], targets: list[int]
) -> None:
    """Put a node's own inputs in place of its present, unless it is scored too."""
    node_columns, scorers = fit.recording.node_columns, found.scorers
    inputs, unscored = found.model_inputs, dict[tuple[int, ...], int]()
    for node in order:
        pairs = list(map(tuple, inputs[node].tolist()))
        if unscored.keys() & {*pairs}:
            parts = [inputs[unscored[p]] if p in unscored else [p] for p in pairs]
            inputs[node] = np.unique(np.concatenate(parts).astype(np.intp), axis=0)
            if node in targets:
                scorers[node] = fit_scorer(
                    fit.settings.cmi, fit.series, inputs[node], node_columns[node]
                )
        if node not in targets:
            unscored |= {(0, column): node for column in node_columns[node]}


def _blank_others(
    found: Inferred, nats: Floats, names: list[str], targets: list[int]
) -> None:
    """Blank what was found for the nodes outside `targets`."""
    others, links = np.setdiff1d(np.arange(len(nats)), targets), found.links
    found.adjacency[others], found.n_samples[others], nats[others] = False, 0, 0.0
    found.values[:, others], found.pvalues[:, others] = 0.0, np.nan
    for node in others:
        found.models[node] = None
    wanted = np.array(names)[targets]
    found.links = links[
        np.isin(links["target"], wanted)
        | (~links["oriented"] & np.isin(links["source"], wanted))
    ]
