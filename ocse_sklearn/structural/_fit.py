"""From a recording to a structural network's fitted attributes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._columns import canonical_order, standardize
from .._recording import Recording, Survey
from .._running import one_blas_thread
from .._types import Booleans, Floats
from ..networks import Fit, Report, Settings, fit_scorer, records
from ._forecast import forecast
from ._job import StructuralJob
from ._order import best_order
from ._orientation import Graph, Link, Probes

# With more links at lag 0 than this per node, one hidden cause is likelier than so
# many direct ones.
_MANY_LINKS, _FEWEST_NODES = 1.75, 5
_SOME_LINKS, _NODES_FOR_FACTORS = 0.75, 20


def fit_structure(
    recording: Recording,
    settings: Settings,
    report: Report,
    surveyed: Survey | None = None,
) -> dict[str, Any]:
    """Order the nodes, find their parents, and tell which links have a direction."""
    _refuse_cycles(recording)
    wanted, n_nodes = recording.priors.targets, len(recording.node_columns)
    # The place of any node can depend on all the others.
    priors = recording.priors._replace(targets=list(range(n_nodes)))
    with one_blas_thread():
        fit = Fit(replace(recording, priors=priors), settings, report, surveyed)
        job = fit.job = StructuralJob.of(fit.job, settings.has_formula)
        order = _find_order(fit, job)
        job.places = np.argsort(order)
        fit.find_parents()
        _remove_stand_ins(fit, job)
        findings = {target: node.finding for target, node in fit.results.nodes.items()}
        graph = Graph(
            findings,
            job.layout,
            0.0 if job.has_formula else job.significance.resolution,
        )
        settled = graph.oriented(priors, partial(_probe, fit, count(1)))
        del job
        fitted = fit.attributes()
        models = list(fitted["_scorers"])
        place = (
            order,
            recording.node_columns,
            fitted["_model_inputs"],
            recording.categories,
        )
        forecast(fit.design.values, fit.design.rows, *place, models, settings.cmi)
        fitted |= {"_forecasters": models, "_forecast_inputs": fitted["_model_inputs"]}
        if len(wanted) < n_nodes:
            fitted |= _scorers_of_targets(fit, fitted, order, wanted)
    if not fit.known.concerns:
        report(_hidden_driver_concerns(len(graph.links), n_nodes, settings.n_factors))
    fitted |= _same_step_attributes(fitted, recording, graph.links, settled, order)
    return _for_targets(fitted, wanted)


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


def _find_order(fit: Fit, job: StructuralJob) -> list[int]:
    nodes, rounds = job.priors.targets, count(1)
    scouted = dict(
        fit.runner.each(job, "scout", dict.fromkeys(nodes), "Finding neighbours")
    )
    searches, neighbors = (
        [scouted[n][0] for n in nodes],
        [set(scouted[n][1]) for n in nodes],
    )
    for node in nodes:
        for other in scouted[node][1]:
            neighbors[other].add(node)
    # Ties go by the contents of the columns, and so never by their order in X.
    firsts = [columns[0] for columns in fit.recording.node_columns]
    contents = np.array(fit.recording.values[:, firsts], order="F")
    standardize(contents)
    preferred = sorted(
        canonical_order(np.nan_to_num(contents)).tolist(),
        key=lambda node: -round(searches[node].done[0].score, 2),
    )
    return best_order(
        preferred,
        list(map(frozenset, neighbors)),
        searches,
        lambda wanted: dict(
            fit.runner.each(job, "explore", wanted, f"Ordering, round {next(rounds)}")
        ),
    )


def _remove_stand_ins(fit: Fit, job: StructuralJob) -> None:
    """Search again without each link at lag 0 that only stands in for other parents."""
    first, nodes = job.layout.first_present, fit.results.nodes
    targets, rounds = job.priors.targets, count(1)
    while targets:
        asked, label = {}, f"round {next(rounds)}"
        for target in targets:
            finding, required = nodes[target].finding, job.task(target).required
            if upstream := {
                block: tuple(nodes[block - first].finding.parents)
                for block in finding.parents
                if block >= first and block not in required
            }:
                asked[target] = finding.given, upstream, fit.level
        vetted = dict(fit.runner.each(job, "vet", asked, f"Checking lag 0, {label}"))
        targets = [target for target in asked if vetted[target]]
        for target in targets:
            job.removed.setdefault(target, []).extend(vetted[target])
        again = dict.fromkeys(targets, fit.level)
        for done in fit.runner.each(job, "finish_again", again, f"Searching, {label}"):
            fit.results.add(*done)


def _probe(fit: Fit, rounds: Iterator[int], asked: Probes) -> dict[int, list[Floats]]:
    return dict(
        fit.runner.each(fit.job, "probe", asked, f"Orienting, round {next(rounds)}")
    )


def _hidden_driver_concerns(
    n_links: int, n_nodes: int, n_factors: int
) -> dict[str, str]:
    count = f"{n_links} links at lag 0 join {n_nodes} nodes."
    if n_factors and n_nodes < _NODES_FOR_FACTORS and n_links > _SOME_LINKS * n_nodes:
        return {
            "hidden": f"{count} Among so few, a factor stands in poorly for a hidden "
            "driver, and can make false links itself. Name the driver in covariates, "
            "or set n_factors=0."
        }
    if n_nodes < _FEWEST_NODES or n_links <= _MANY_LINKS * n_nodes:
        return {}
    return {
        "hidden": f"{count} So many usually come from a hidden driver, or from an "
        "error that the sensors share. Name it in covariates, or raise n_factors."
    }


def _same_step_attributes(
    fitted: dict[str, Any],
    recording: Recording,
    links: set[Link],
    settled: set[Link],
    order: list[int],
) -> dict[str, Any]:
    """Split off lag 0, and mark each link that has no direction."""
    nats = fitted["causation_entropy_"][-1]
    nats, oriented = nats + nats.T, np.ones(nats.shape, dtype=bool)
    for source, target in settled:
        nats[source, target] = 0.0
    for source, target in links - settled:
        oriented[source, target] = oriented[target, source] = False
    for target, sources in recording.priors.forbidden.items():
        nats[target, sources] = 0.0
    if recording.priors.sources is not None:
        nats[:, np.setdiff1d(order, recording.priors.sources)] = 0.0
    return {
        "causation_entropy_": fitted["causation_entropy_"][:-1],
        "pvalues_": fitted["pvalues_"][:-1],
        "same_step_entropy_": nats,
        "oriented_": oriented,
        "adjacency_": fitted["adjacency_"] | ~oriented,
        "links_": _marked(fitted["links_"], recording.nodes.names, oriented),
        "_order": np.array(order),
    }


def _marked(links: NDArray, names: list[str], oriented: Booleans) -> NDArray:
    number = {name: node for node, name in enumerate(names)}
    ends = tuple([number[name] for name in links[end]] for end in ("target", "source"))
    fields = {name: links[name] for name in links.dtype.names or ()}
    return records(**fields, oriented=(links["lag"] > 0) | oriented[ends])


def _scorers_of_targets(
    fit: Fit, fitted: dict[str, Any], order: list[int], targets: list[int]
) -> dict[str, Any]:
    """Put a node's own inputs in place of its present, unless it is scored too."""
    node_columns, scorers = fit.recording.node_columns, list(fitted["_scorers"])
    inputs, unscored = list(fitted["_model_inputs"]), dict[tuple[int, ...], int]()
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
    return {"_model_inputs": inputs, "_scorers": scorers}


def _for_targets(fitted: dict[str, Any], targets: list[int]) -> dict[str, Any]:
    """Blank what was found for the other nodes."""
    others = np.setdiff1d(np.arange(len(fitted["adjacency_"])), targets)
    for name, blank in (
        ("adjacency_", False),
        ("causation_entropy_", 0.0),
        ("same_step_entropy_", 0.0),
        ("pvalues_", np.nan),
    ):
        fitted[name][..., others, :] = blank
    fitted["n_samples_used_"][others] = 0
    for node in others:
        fitted["models_"][node] = None
    names = fitted["node_names_"][targets].astype(str)
    links = fitted["links_"]
    links = links[
        np.isin(links["target"], names)
        | (~links["oriented"] & np.isin(links["source"], names))
    ]
    return fitted | {"links_": links, "_targets": np.array(targets)}
