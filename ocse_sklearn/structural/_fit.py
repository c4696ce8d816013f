"""Fit a structural network: order the nodes, find their parents, orient the links."""

from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import count
from typing import Any

import numpy as np

from .._arrays import concatenate, unpadded
from .._fit import Fit, Settings, fit_scorer, forecast, make_job
from .._links import fields_of, link_ends, records
from .._recording import Recording
from ..cmi import BaseCMI, GaussianCMI, SplineCMI, has_formula
from ._job import StructuralJob
from ._ordering import find_order
from ._orientation import is_known, weigh_directions
from ._stand_ins import Suspects


class StructuralFit(Fit):
    """Searches every node, since the place of any can depend on all the others."""

    job: StructuralJob

    def __init__(self, recording: Recording, settings: Settings, seed: int) -> None:
        _refuse_cycles(recording)
        self._wanted = recording.priors.targets
        every = range(len(recording.node_columns))
        priors = recording.priors._replace(targets=list(every))
        super().__init__(replace(recording, priors=priors), settings, seed)
        self.job, self._rounds = StructuralJob(**vars(self.job)), count(1)

    def search(self) -> None:
        """Order the nodes, find their parents, and orient the links at lag 0."""
        job, guide = self.job, self._guide()
        self._order, scores, fails = find_order(self, guide)
        job.places = places = np.argsort(self._order)
        super().search()
        self._remove_stand_ins()
        first, priors = job.layout.first_present, job.priors
        links = [
            (block - first, target)
            for target in self._order
            for block in sorted(
                (b for b in self.results[target].links if b >= first),
                key=lambda block: places[block - first],
            )
        ]
        given = {
            (source, target)
            for source, target in links
            if source in priors.required.get(target, ())
            or priors.rules_out(target, source)
        }
        self._evidence = weigh_directions(
            links,
            given,
            scores,
            lambda asked: self.runner.per_target(
                guide,
                StructuralJob.weigh,
                asked,
                f"Orienting, round {next(self._rounds)}",
            ),
        )
        if guide.evaluator.cmi.__cmi_tags__().fits_curves:
            # Without the shape of the noise, the better curve may run either way.
            self._evidence |= {e: 0.0 for e in {*links} - given if fails[e[1]]}

    def _guide(self) -> StructuralJob:
        """Return the job that scores the orders, by a likelihood that favours none."""
        tags = self.settings.cmi.__cmi_tags__()
        if not has_formula(self.settings.cmi):
            cmi: BaseCMI = SplineCMI()
        elif tags.weighs_by_variance or tags.models_counts:
            cmi = GaussianCMI(rank=tags.resists_outliers)
        else:
            return replace(self.job, removed={})  # No order may bind its searches.
        settings = replace(self.settings, cmi=cmi, test="analytic")
        return StructuralJob(**vars(make_job(self.recording, self.design, settings, 0)))

    def restore(self, network: Any) -> None:
        """Read the order and the results off a network of these settings."""
        self.job.places = places = np.argsort(network._order)
        super().restore(network)
        nats, first = network.same_step_entropy_, self.job.layout.first_present
        for target, result in self.results.items():
            either = np.maximum(nats[target], nats[:, target])
            result.values[first:] = either * (places < places[target])

    def attributes(self) -> dict[str, Any]:
        """Split lag 0 off the other lags, and keep only what concerns the targets."""
        fitted, recording, design = super().attributes(), self.recording, self.design
        models, inputs = list(fitted["_scorers"]), list(fitted["_model_inputs"])
        place = self._order, recording.node_columns, inputs, recording.categories
        forecast(design.series, design.rows, *place, models, self.settings.cmi)
        self._split_off_lag_0(fitted)
        if len(self._wanted) < len(models):
            self._score_only_targets(fitted["_scorers"], fitted["_model_inputs"])
            self._blank_others(fitted)
        evidence = np.full((len(models),) * 2, np.nan)
        for (source, target), chi_square in self._evidence.items():
            evidence[target, source], evidence[source, target] = chi_square, -chi_square
        return fitted | {
            "direction_evidence_": evidence,
            "_order": np.array(self._order),
            "_forecasters": models,
            "_forecast_inputs": inputs,
            "_targets": np.array(self._wanted),
        }

    def _remove_stand_ins(self) -> None:
        """Search again without each link at lag 0 that only stands in for others."""
        job, runner = self.job, self.runner
        first, targets = job.layout.first_present, job.priors.targets
        while targets:
            asked, label, results = {}, f"round {next(self._rounds)}", self.results
            parents = [[*results[target].parents] for target in targets]
            conditions = unpadded(job.predictors(np.array(targets), parents).given)
            for target, given in zip(targets, conditions, strict=True):
                chosen = results[target].links[results[target].n_required :]
                upstream = {
                    block: [p for p in results[block - first].links if p not in given]
                    for block in chosen
                    if block >= first
                }
                if upstream := {
                    block: more for block, more in upstream.items() if more
                }:
                    asked[target] = Suspects(given, upstream)
            vetted = runner.per_target(
                job, StructuralJob.vet, asked, f"Checking lag 0, {label}"
            )
            targets = [target for target in asked if vetted[target]]
            for target in targets:
                earlier = job.removed.get(target, vetted[target][:0])
                job.removed[target] = concatenate([earlier, vetted[target]])
            work = [(slab, None) for slab in job.split(targets)]
            self._collect(
                runner.run(job, StructuralJob.finish, work, f"Searching, {label}")
            )

    def _split_off_lag_0(self, fitted: dict[str, Any]) -> None:
        """Give the nats at lag 0 their own matrix, and mark the unoriented pairs."""
        values, priors = fitted["causation_entropy_"], self.recording.priors
        nats = values[-1] + values[-1].T
        oriented = np.ones(values.shape[1:], dtype=bool)
        for (source, target), evidence in self._evidence.items():
            if is_known(evidence):
                nats[source, target] = 0.0
            else:
                oriented[source, target] = oriented[target, source] = False
        for target, sources in priors.forbidden.items():
            nats[target, sources] = 0.0
        if priors.sources is not None:
            nats[:, np.setdiff1d(np.arange(len(nats)), priors.sources)] = 0.0
        sources, targets = link_ends(
            links := fitted["links_"], self.recording.nodes.names
        )
        has_arrow = (links["lag"] > 0) | oriented[targets, sources]
        fitted |= {
            "causation_entropy_": values[:-1],
            "pvalues_": fitted["pvalues_"][:-1],
            "same_step_entropy_": nats,
            "oriented_": oriented,
            "adjacency_": fitted["adjacency_"] | ~oriented,
            "links_": records(**fields_of(links), oriented=has_arrow),
        }

    def _score_only_targets(self, scorers: list[Any], inputs: list[Any]) -> None:
        """Put a node's own inputs in place of its present, unless it is scored too."""
        node_columns = self.recording.node_columns
        unscored = dict[tuple[int, ...], int]()
        series, cmi = self.design.series, self.settings.cmi
        for node in self._order:
            pairs = list(map(tuple, inputs[node].tolist()))
            if unscored.keys() & {*pairs}:
                parts = [inputs[unscored[p]] if p in unscored else [p] for p in pairs]
                inputs[node] = np.unique(np.concatenate(parts).astype(np.intp), axis=0)
                if node in self._wanted:
                    scorers[node] = fit_scorer(
                        cmi, series, inputs[node], node_columns[node]
                    )
            if node not in self._wanted:
                unscored |= {(0, column): node for column in node_columns[node]}

    def _blank_others(self, fitted: dict[str, Any]) -> None:
        """Blank what was found for the nodes outside `targets`."""
        names, links = np.array(self.recording.nodes.names), fitted["links_"]
        others = np.setdiff1d(np.arange(len(names)), self._wanted)
        wanted = names[self._wanted]
        for name in ("adjacency_", "n_samples_used_", "same_step_entropy_"):
            fitted[name][others] = 0
        fitted["causation_entropy_"][:, others] = 0.0
        fitted["pvalues_"][:, others] = np.nan
        for node in others:
            fitted["models_"][node] = None
        is_either_way = ~links["oriented"] & np.isin(links["source"], wanted)
        fitted["links_"] = links[np.isin(links["target"], wanted) | is_either_way]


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
