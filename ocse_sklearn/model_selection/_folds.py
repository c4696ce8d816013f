"""Score every candidate on every fold, sharing what does not depend on thresholds."""

import sys
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from operator import itemgetter
from typing import Any

import numpy as np
from joblib import delayed
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.utils import _safe_indexing

from .._arguments import check_generator
from .._arrays import chunks, unpadded
from .._fit import (
    Settings,
    fit_scorer,
    make_design,
    make_evaluator,
    make_job,
    mean_gain,
    network_score,
    require_history,
    with_chosen_terms,
)
from .._layout import Series, placed
from .._parallel import count_workers, one_blas_thread, stream, with_progress
from .._pipelines import call, innermost, silenced, take_apart, transformed
from .._recording import Reading, Runs, Stacked, read_recording, stack
from .._search import Job, Outcomes, Runner
from .._types import Floats, Integers
from ..cmi import Evaluator
from ..networks import BaseNetwork, draw_seed

# These act only on the tests, so their candidates share a fold's cross-products.
_OF_TESTS = (
    "theta",
    "n_permutations",
    "correction",
    "min_cmi",
    "robust",
    "prune",
    "lookahead",
)
Candidate = dict[str, Any]
Splits = Sequence[tuple[Integers, Integers]]
Part = tuple[Any, Any, Any]  # Some rows of X, their trials and their weights.


@dataclass
class Folds:
    """An estimator, and the data on which its candidates are scored."""

    estimator: Any
    stacked: Stacked
    splits: Splits
    n_jobs: int | None
    verbose: bool
    prefix: str = ""  # Of the candidates' names, among the estimator's parameters.

    @cached_property
    def whole(self) -> Part:
        """All rows, as the estimator is to get them."""
        # Only a network is sure to take trials that are held apart.
        if self.stacked.given is None or take_apart(self.estimator)[0]:
            return *self._joined, self.stacked.weights
        return self.stacked.given, None, self.stacked.weights

    def models(self, candidates: list[Candidate]) -> list[Any]:
        """Make an estimator of each candidate."""
        return [
            clone(self.estimator).set_params(**clone(self.named(c), safe=False))
            for c in candidates
        ]

    def named(self, candidate: Candidate) -> Candidate:
        """Name a candidate's settings as the estimator does."""
        return {self.prefix + name: candidate[name] for name in sorted(candidate)}

    def evaluate(self, candidates: list[Candidate]) -> Floats:
        """Return scores and link counts; (2, n_candidates, n_splits), NaN if failed.

        A fold on which every candidate fails, such as a short first one, is left out.
        """
        results, error = self.try_out(candidates, self.splits, "Cross-validating")
        results = results[..., ~np.isnan(results[0]).all(axis=0)]
        if results.size == 0 or np.isnan(results[0]).any(axis=1).all():
            if not isinstance(error, ValueError | None):
                raise error
            raise ValueError(
                f"No candidate could be fitted on the folds. {error or ''}"
            )
        if error:
            message = (
                "Some candidates or folds failed, and were left out. One gave this "
                f"error, which is about its own rows and not all of X: {error}"
            )
            warnings.warn(message, FitFailedWarning, stacklevel=3)
        return results

    def try_out(
        self, candidates: list[Candidate], splits: Splits, label: str
    ) -> tuple[Floats, Exception | None]:
        """Do as `evaluate` on any splits, but only return the first error."""
        models, config = self.models(candidates), get_config()
        seed = draw_seed(check_generator(None))  # Workers do not follow np.random.seed.
        for model in models:
            own = model.get_params().items()
            unset = [k for k, v in own if k.endswith("random_state") and v is None]
            model.set_params(**dict.fromkeys(unset, seed))
        results, errors = np.full((2, len(models), len(splits)), np.nan), []
        with one_blas_thread():
            groups = _sharing_groups(models, [*map(self.named, candidates)])
            places = list(product(groups, range(len(splits))))
            # The configuration does not reach joblib's workers by itself.
            tasks = (
                delayed(_score_group)(
                    [models[n] for n in group], *map(self._part, splits[fold]), config
                )
                for group, fold in places
            )
            answers: Iterable[Any] = enumerate(
                stream(tasks, count_workers(self.n_jobs), ordered=True)
            )
            if self.verbose:
                sizes = {number: len(group) for number, (group, _) in enumerate(places)}
                answers = with_progress(answers, sizes, label, unit="fit")
            for number, answer in answers:
                if isinstance(answer, Exception):
                    errors.append(answer)
                else:
                    results[:, *places[number]] = answer
        return results, errors[0] if errors else None

    def say(self, message: str) -> None:
        """Report a stage, if asked to."""
        if self.verbose:
            print(message, file=sys.stderr)

    @cached_property
    def _joined(self) -> tuple[Any, Any]:
        return self.stacked.joined()

    @cached_property
    def _time(self) -> Integers:
        return self.stacked.time

    def _part(self, rows: Integers) -> Part:
        # Indexing copies the rows, so no worker gets the caller's array.
        X, stacked = _safe_indexing(self._joined[0], rows), self.stacked
        weights = None if stacked.weights is None else stacked.weights[rows]
        if stacked.labels is None:
            return X, None, weights
        # Numbered by run, so that two runs with one label stay apart in a fold.
        starts = self._time == 0
        changes = np.diff(starts.cumsum()[rows], prepend=0) != 0
        runs = np.cumsum(starts[rows] | changes)
        return X, Runs(stacked.key, runs) if stacked.key else runs, weights


def _sharing_groups(models: list[Any], candidates: list[Candidate]) -> list[list[int]]:
    groups: dict[Any, list[int]] = defaultdict(list)
    for number, (model, candidate) in enumerate(zip(models, candidates, strict=True)):
        if not _can_share(model):
            groups[number].append(number)
            continue
        prefix = take_apart(model)[1]
        shared = {prefix + name for name in _OF_TESTS}
        rest = tuple(
            (n, id(v)) for n, v in sorted(candidate.items()) if n not in shared
        )
        groups[rest].append(number)
    return list(groups.values())


def _can_share(model: Any) -> bool:
    """Tell whether `_score_path` computes what this model's own methods would."""
    network = take_apart(model)[2]
    if not all(
        getattr(type(network), name, None) is getattr(BaseNetwork, name)
        for name in ("fit", "score", "_Fit")
    ):
        return False
    settings = network._settings()  # A bad value is an error, not a failed fold.
    return not (settings.chooses_lags or settings.chooses_cut)


def _score_group(
    models: list[Any], train: Part, test: Part, config: dict[str, Any]
) -> Floats | Exception:
    try:
        with one_blas_thread(), config_context(**config):
            if not _can_share(models[0]):
                return _fit_and_score(models[0], train, test)
            steps = take_apart(silenced(models[0]))[0]
            settings = [take_apart(silenced(model))[2]._settings() for model in models]
            fitted, scored = (
                stack(transformed(steps, X, trials, fit), trials).weighted(weights)
                for (X, trials, weights), fit in ((train, True), (test, False))
            )
            return _score_path(settings, fitted, scored)
    except Exception as error:  # As in GridSearchCV, it costs only these candidates.
        return error


def _fit_and_score(model: Any, train: Part, test: Part) -> Floats:
    fitted = call(silenced(model), "fit", *train)
    return np.array([[call(fitted, "score", *test)], [len(innermost(fitted).links_)]])


def _score_path(settings: Sequence[Settings], train: Stacked, test: Stacked) -> Floats:
    """Return what `score` and ``len(links_)`` would give; shape (2, len(settings)).

    All share the fold's table. Those that differ only in θ are rows of one search.
    """
    first = settings[0]
    recording = read_recording(train, None, first.reading)
    design = make_design(recording, with_chosen_terms(recording, first))
    reading = Reading(
        first.nan_policy, first.lags, known_categories=recording.categories
    )
    held_out = read_recording(test, None, reading)
    require_history(held_out.time, first.lags[-1])
    fitted, baseline = design.series, design.series.baseline
    scored = (
        Series.of(placed(held_out, baseline)).less(baseline).extended(design.derived)
    )
    evaluator, seed = make_evaluator(recording, design, first), first.draw_seed()
    found = np.zeros((2, len(settings)))
    known = dict[tuple[int, frozenset[int]], float]()
    for numbers in _by_search(settings):
        job = make_job(recording, design, settings[numbers[0]], seed, evaluator)
        job.levels = job.final_levels = np.array([settings[n].level for n in numbers])
        job.check(recording.nodes.names)
        gains = []
        for target, fits in sorted(
            Runner().search(job, _fit_models), key=itemgetter(0)
        ):
            for blocks, model, n_samples, _ in fits:
                if (key := (target, frozenset(blocks))) not in known:
                    place = design.layout.inputs(blocks), recording.node_columns[target]
                    scorer = fit_scorer(
                        first.cmi, fitted, *place, model, n_samples, first.lags[-1]
                    )
                    known[key] = mean_gain(scorer, scored, *place)
                gains.append(known[key])
            found[1, numbers] += [n_links for *_, n_links in fits]
        found[0, numbers] = [
            *map(network_score, np.reshape(gains, (-1, len(numbers))).T)
        ]
    return found


def _by_search(settings: Sequence[Settings]) -> list[list[int]]:
    """Group settings that differ only in θ. The loosest goes furthest, and leads."""
    groups = defaultdict(list)
    for number in sorted(range(len(settings)), key=lambda n: -settings[n].level):
        own = settings[number]
        groups[own.rule, own.n_permutations, own.min_cmi, own.robust].append(number)
    return list(groups.values())


def _fit_models(
    job: Job, evaluator: Evaluator, targets: Integers, found: Outcomes | None
) -> list[list[tuple]]:
    """List the predictors, model, rows and number of links, by target and level."""
    results = job.choose(slab := job.slab(evaluator, targets), found)[0]
    links = [result.above(job.min_cmi) for result in results]
    firsts, kinds = (predictors := job.predictors(slab.targets, links)).distinct()
    distinct = predictors[firsts]
    models = [
        *zip(
            unpadded(distinct.given), *job.fit_models(evaluator, distinct), strict=True
        )
    ]
    fits = [(*models[kind], len(own)) for kind, own in zip(kinds, links, strict=True)]
    return [fits[some] for some in chunks(len(fits), len(job.levels))]
