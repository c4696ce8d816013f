"""One fit: lay the recording out, search it, and name what was found."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import padded, split_by
from .._baseline import Term, in_words
from .._columns import two_values
from .._layout import Design
from .._links import records
from .._recording import Clock, Recording, join_names
from .._search import ACTIONS, Action, Checkpoints, Job, Result, Runner, fingerprint
from .._types import Floats, Integers
from ..cmi import BaseCMI, Conditions
from .haze import Haze, find_haze
from .lag_order import resolved
from .prepare import make_design, make_job
from .scoring import fit_scorer
from .settings import Settings

ALL_LAGS = -1  # The lag of a step that tested a source's lags together.


class Fit:
    """Making it prepares the job. Then `search` or `restore` gives the `results`."""

    results: dict[int, Result]  # By target, in order.

    def __init__(self, recording: Recording, settings: Settings, seed: int) -> None:
        self.recording, self.seed = recording, seed
        self.settings = settings = resolved(recording, settings)
        self.design = make_design(recording, settings)
        self.job = make_job(recording, self.design, settings, seed)
        self.job.check(recording.nodes.names)

    @cached_property
    def runner(self) -> Runner:
        """Carries the work out, and keys any checkpoints by all that decides them."""
        recording, settings, checkpoints = self.recording, self.settings, None
        if settings.memory is not None:
            data = np.ascontiguousarray(recording.values), recording.time
            labels = (
                recording.subjects,
                recording.weights,
                recording.trial_key,
                [*recording.categories],
            )
            columns = recording.columns.names
            idle: Any = dict.fromkeys(["n_jobs", "verbose", "memory", "diagnose"])
            deciding = replace(settings, cmi=BaseCMI(), random_state=self.seed, **idle)
            with suppress(ValueError):  # A diagnostic says why there are none.
                cmi = fingerprint(settings.cmi)
                checkpoints = Checkpoints(
                    settings.memory, data, labels, columns, cmi, deciding
                )
        return Runner(settings.n_jobs, settings.verbose, checkpoints)

    @property
    def resolution(self) -> float:
        """The largest p-value that a link may have, for want of surrogates."""
        rows = (own.n_samples for own in self.results.values() if own.links)
        fewest = min(filter(None, rows), default=self.job.evaluator.n_samples)
        return self.job.significance.resolution(fewest)

    @property
    def level(self) -> float:
        """The p-value that a link had to meet."""
        return max(self.job.final_levels.item(), self.resolution)

    @cached_property
    def untested(self) -> tuple[Integers, Integers]:
        """The targets and the unlinked candidates that lack rows for a test."""
        job = self.job
        evaluator = self.job.evaluator
        found = [np.empty((2, 0), np.intp)]
        gaps = evaluator.gaps
        widest = evaluator.widths.max() + evaluator.target_widths.max()
        for targets in job.split(list(self.results)):
            results = [self.results[target] for target in targets.tolist()]
            given = job.given(slab := job.slab(evaluator, targets), results)
            fewest = gaps.n_rows(given.alone()).min() - gaps.n_missing.max()
            most_columns = int(evaluator.n_regressors(given).max() + widest)
            if fewest < evaluator.cmi.min_samples(most_columns):
                links = Conditions(
                    given.searches, targets, padded([r.links for r in results])
                )
                tests = given.marked(slab.open_to(links))
                tests = tests[evaluator.too_few_rows(tests)]
                found.append(np.array([tests.targets, tests.sources]))
        targets, sources = np.hstack(found)
        return targets, sources

    @cached_property
    def haze(self) -> Haze | None:
        """The small links that errors of the model could have made."""
        return find_haze(self.job, self.results, self.level)

    def search(self) -> None:
        """Search every target, and drop any haze if asked to."""
        job = self.job
        self._values = np.zeros((job.layout.n_nodes, job.layout.n_candidates))
        self.results = {}
        self._collect(self.runner.search(job, type(job).finish))
        if self.settings.chooses_cut and self.haze and self.haze.is_clear:
            job.min_cmi = cut = self.haze.cut
            hazy = {t: r for t, r in self.results.items() if r.above(cut) != r.links}
            again = self.runner.per_target(job, Job.describe, hazy, "Dropping the haze")
            self._collect(again.items())

    def restore(self, network: Any) -> None:
        """Read the results, less their models, off a network of these settings."""
        job, layout, steps = self.job, self.design.layout, network._steps
        job.min_cmi, job.final_levels[:] = network.min_cmi_, network.level_
        layers = [layout.layer_of_lag.get(lag, 0) for lag in steps["lag"].tolist()]
        sources = np.array(layers, np.intp) * layout.n_nodes + steps["source"]
        lags = [*layout.layer_of_lag]
        firsts = [lags.index(span[0]) for span in layout.spans[: layout.n_layers]]
        nats = network._by_lag()[1]
        by_target = {steps["target"][own[0]]: own for own in split_by(steps["target"])}
        self.results = {}
        for target in job.priors.targets:
            own, values = by_target.get(target, slice(0)), nats[firsts, target].ravel()
            last = dict(zip(sources[own].tolist(), steps["action"][own], strict=True))
            kept = [s for s in last if last[s] not in (b"rejected", b"removed")]
            required = [source for source in kept if last[source] == b"required"]
            parents = {source: values[source] for source in required + kept}
            self.results[target] = result = Result(
                steps[own], parents, len(required), values
            )
            result.links = [
                source for source in parents if last[source] != b"too small"
            ]
            result.n_samples = network.n_samples_used_[target]

    def nearest_miss(self) -> tuple[int, int, float] | None:
        """Test the strongest pair of distinct nodes, if none is linked.

        Return its source, its target and its p-value.
        """
        job, n_nodes, results = self.job, self.job.layout.n_nodes, self.results
        if any(b % n_nodes != t for t, own in results.items() for b in own.parents):
            return None
        values = self._values.reshape(n_nodes, -1, n_nodes).swapaxes(0, 1)
        contenders = []
        for layer, nats in enumerate(values):  # Nats can be compared within a layer.
            tried = (nats != 0) & ~np.eye(n_nodes, dtype=bool)
            if not tried.any():
                continue
            best = int(np.where(tried, nats, -np.inf).argmax())
            own, targets = results[best // n_nodes], np.array([best // n_nodes])
            K = np.array([[*own.parents, layer * n_nodes + best % n_nodes]])
            slab = job.slab(job.evaluator.for_slab(targets), targets)
            test = job.rule.given(slab, K[:, own.n_required :]).one_each(K[:, -1])
            contenders.append((slab.evaluator.measure(test).strengths()[0], slab, test))
        if not contenders:
            return None
        _, slab, test = max(contenders, key=itemgetter(0))
        pvalue = job.rule.judge(slab, test).pvalues.item()
        return test.sources.item() % n_nodes, test.targets.item(), pvalue

    def attributes(self) -> dict[str, Any]:
        """Name the results as a fitted network does, with any lag 0 as the last lag.

        This gives up the job, to make room for the p-values.
        """
        layout, n_nodes = self.design.layout, self.design.layout.n_nodes
        (targets, sources), steps = self.untested, self._steps()
        fitted: dict[str, Any] = {"level_": self.level, "min_cmi_": self.job.min_cmi}
        fitted |= {"_resolution": self.job.resolution, "_miss": self.nearest_miss()}
        del self.job
        values = self._values.reshape(n_nodes, -1, n_nodes).swapaxes(0, 1)
        pvalues = np.full(values.shape, np.nan)
        for target, result in self.results.items():
            layers, nodes = np.divmod(result.steps["source"], n_nodes)
            pvalues[layers, target, nodes] = result.steps["pvalue"]  # The last counts.
        pvalues[sources // n_nodes, targets, sources % n_nodes] = np.nan
        joint = [
            (target, block)
            for target, result in self.results.items()
            for block in result.parents
            if layout.joint and block < n_nodes
        ]
        fitted["causation_entropy_"] = layout.by_lag(values, joint)
        fitted["pvalues_"] = layout.by_lag(pvalues, joint)
        fitted |= self._links(values, pvalues) | self._models() | {"_steps": steps}
        return fitted | self.recording.features | describe(self.recording, self.design)

    def _collect(self, results: Iterable[tuple[int, Result]]) -> None:
        """Keep each result as it comes, with its values in the one matrix of all."""
        for target, result in results:
            self._values[target] = result.values
            result.values, self.results[target] = self._values[target], result
        self.results = dict(sorted(self.results.items()))

    def _links(self, values: Floats, pvalues: Floats) -> dict[str, Any]:
        n_nodes, names = values.shape[1], np.array(self.recording.nodes.names)
        rows = sorted(
            (target, block % n_nodes, lag, block // n_nodes, weight)
            for target, own in self.results.items()
            for block, lag, weight in zip(own.links, own.lags, own.weights, strict=True)
        )
        *whole, weights = np.array(rows).reshape(-1, 5).T
        targets, sources, lags, layers = np.array(whole, dtype=np.intp)
        adjacency = np.zeros((n_nodes, n_nodes), dtype=bool)
        adjacency[targets, sources] = True
        links = records(
            source=names[sources],
            target=names[targets],
            lag=lags,
            cmi=values[layers, targets, sources],
            pvalue=pvalues[layers, targets, sources],
            weight=weights,
        )
        return {"adjacency_": adjacency, "links_": links}

    def _models(self) -> dict[str, Any]:
        layout = self.design.layout
        series = self.design.series
        n_samples = np.zeros(layout.n_nodes, np.intp)
        inputs = [layout.inputs(())] * layout.n_nodes
        models: list[Any] = [None] * layout.n_nodes
        scorers = models.copy()
        # No score may use a node's own conditions, which hold the other nodes' present.
        n_scored = series.values.shape[1] - len(layout.own_conditions)
        for target, result in self.results.items():
            models[target], n_samples[target] = result.model, result.n_samples
            own = layout.inputs(result.predictors)
            inputs[target] = own[own[:, 1] < n_scored]
            place = inputs[target], self.recording.node_columns[target]
            model = None if layout.own_conditions else result.model
            scorers[target] = fit_scorer(
                self.settings.cmi,
                series,
                *place,
                model,
                result.n_samples,
                layout.lags[-1],
            )
        return {
            "models_": models,
            "n_samples_used_": n_samples,
            "_model_inputs": inputs,
            "_scorers": scorers,
        }

    def _steps(self) -> NDArray:
        """List what `explain` shows: each target's tests, and its small parents."""
        layout, rule, each = self.design.layout, self.settings.rule, []
        for result in self.results.values():
            steps = result.steps
            if rule.is_pairwise or rule.given_everything:  # They test every candidate.
                steps = steps[steps["action"] != Action.REJECTED]
            if small := [
                source for source in result.parents if source not in result.links
            ]:
                last = {source: n for n, source in enumerate(steps["source"].tolist())}
                more = steps[[last[source] for source in small]]
                more["action"], more["cmi"] = Action.TOO_SMALL, result.values[small]
                steps = np.concatenate([steps, more])
            each.append(steps)
        steps = np.concatenate(each)
        layers, sources = np.divmod(steps["source"], layout.n_nodes)
        lags = [ALL_LAGS if len(span) > 1 else span[0] for span in layout.spans]
        return records(
            target=np.array([*self.results], np.int32).repeat([*map(len, each)]),
            action=ACTIONS[steps["action"]],
            source=sources,
            lag=np.array(lags, dtype=np.int32)[layers],
            cmi=steps["cmi"],
            pvalue=steps["pvalue"],
        )


def describe(recording: Recording, design: Design) -> dict[str, Any]:
    """Return the attributes with which a fitted network reads another series."""
    baseline, clock = design.series.baseline, Clock(recording.index)
    terms = baseline.terms if baseline else []
    return {
        "baseline_": list(dict.fromkeys(term.name for term in terms)),
        "_baseline": baseline and baseline.stored(),
        "_allowed_for": [
            in_words(term, clock) + _only_in(term, recording) for term in terms
        ],
        "lags_": np.array(design.layout.lags),
        "node_names_": np.array(recording.nodes.names, dtype=object),
        "node_columns_": [list(columns) for columns in recording.node_columns],
        "_column_names": recording.features.get("feature_names_in_"),
        "_targets": np.array(recording.priors.targets),
        "_categories": recording.categories,
        "_two_values": two_values(recording.values),
        "_derived": design.derived._asdict(),
        "_had_trials": recording.needs_labels,
        "_had_weights": recording.weights is not None
        and bool(recording.weights.min() < 1),
        "_trial_key": recording.trial_key,
    }


def _only_in(term: Term, recording: Recording) -> str:
    names = [recording.columns.names[column] for column in term.only_for]
    return "" if term.is_shared else f" in {join_names(names, 5)}"
