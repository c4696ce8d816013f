"""Score every candidate on every fold, sharing what does not depend on thresholds."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from joblib import delayed
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV
from sklearn.utils import _safe_indexing
from sklearn.utils.metadata_routing import MetadataRequest

from .._pipelines import call, innermost, routed, take_apart, transformed
from .._running import count_workers, one_blas_thread, stream
from .._types import Floats, Integers
from ..exceptions import NetworkWarning
from ..networks import BaseNetwork
from ._path import score_path

# These act only on the answers of an estimator, so their candidates share those.
_THRESHOLDS = (
    "theta",
    "n_permutations",
    "correction",
    "min_cmi",
    "robust",
    "prune",
    "lookahead",
)
Splits = Sequence[tuple[Integers, Integers]]


def evaluate(
    estimator: Any,
    candidates: list[dict[str, Any]],
    X: Any,
    trials: Integers | str | None,
    splits: Splits,
    n_jobs: int | None,
) -> Floats:
    """Return scores and link counts; (2, n_candidates, n_splits), NaN if failed.

    A fold on which every candidate fails, such as a short first one, is left out.
    """
    models = [clone(estimator).set_params(**clone(c, safe=False)) for c in candidates]
    groups = _sharing_groups(models, candidates)
    with warnings.catch_warnings():
        # The final fit warns of the whole series; folds would repeat or distort that.
        warnings.simplefilter("ignore", NetworkWarning)
        if len(groups) == len(models):
            results, error = _with_grid_search(
                estimator, candidates, X, trials, splits, n_jobs
            )
        else:
            results, error = _with_paths(models, groups, X, trials, splits, n_jobs)
    results = results[..., ~np.isnan(results[0]).all(axis=0)]
    if results.size == 0 or np.isnan(results[0]).any(axis=1).all():
        raise ValueError(f"No candidate could be fitted on the folds. {error}")
    if error:
        message = f"Some candidates or folds failed, and were left out. In one: {error}"
        warnings.warn(message, FitFailedWarning, stacklevel=3)
    return results


def _sharing_groups(
    models: list[Any], candidates: list[dict[str, Any]]
) -> list[list[int]]:
    groups = defaultdict(list)
    for number, (model, candidate) in enumerate(zip(models, candidates, strict=True)):
        _, prefix, network = take_apart(model)
        own = (
            getattr(type(network), name, None) is getattr(BaseNetwork, name)
            for name in ("fit", "score")
        )
        if not all(own) or network._same_step:
            return [[number] for number in range(len(models))]
        settings = network._settings()  # A bad value is an error, not a failed fold.
        shared = {prefix + name for name in _THRESHOLDS}
        rest = tuple(
            (n, id(v)) for n, v in sorted(candidate.items()) if n not in shared
        )
        # Shifts are drawn together, so fewer are not the first of more.
        groups[rest, settings.test == "shift" and settings.n_permutations].append(
            number
        )
    return list(groups.values())


def _with_paths(
    models: list[Any],
    groups: list[list[int]],
    X: Any,
    trials: Integers | str | None,
    splits: Splits,
    n_jobs: int | None,
) -> tuple[Floats, str]:
    places = [(group, fold) for group in groups for fold in range(len(splits))]

    config = get_config()  # It does not reach joblib's workers by itself.

    def tasks() -> Iterator[Any]:
        for group, fold in places:
            # Indexing copies the rows, so no worker gets the caller's array.
            parts = [
                (
                    _safe_indexing(X, rows),
                    trials if isinstance(trials, str | None) else trials[rows],
                )
                for rows in splits[fold]
            ]
            yield delayed(_score_group)(
                [models[number] for number in group], *parts, config
            )

    results, errors = np.full((2, len(models), len(splits)), np.nan), []
    with one_blas_thread():
        answers = stream(tasks(), count_workers(n_jobs), ordered=True)
        for (group, fold), answer in zip(places, answers, strict=True):
            if isinstance(answer, ValueError):
                errors.append(answer)
            else:
                results[:, group, fold] = answer
    return results, str(errors[0]) if errors else ""


def _score_group(
    models: list[Any],
    train: tuple[Any, Any],
    test: tuple[Any, Any],
    config: dict[str, Any],
) -> Floats | ValueError:
    steps = take_apart(clone(models[0]))[0]
    settings = [take_apart(clone(model))[2]._settings() for model in models]
    try:
        with one_blas_thread(), config_context(**config):
            train = transformed(steps, *train, fit=True), train[1]
            return score_path(settings, train, (transformed(steps, *test), test[1]))
    except ValueError as error:
        return error


def _with_grid_search(
    estimator: Any,
    candidates: list[dict[str, Any]],
    X: Any,
    trials: Integers | str | None,
    splits: Splits,
    n_jobs: int | None,
) -> tuple[Floats, str]:
    grid = [{name: [value] for name, value in c.items()} for c in candidates]
    search = GridSearchCV(
        estimator, grid, scoring=_Scorer(), refit=False, cv=splits, n_jobs=n_jobs
    )
    if count_workers(n_jobs) > 1:  # joblib would scramble a transposed memory map.
        X = _safe_indexing(X, np.arange(X.shape[0]))
    with config_context(enable_metadata_routing=True):
        wanted = routed(estimator, "fit", trials) | {"trials": trials}
        search.fit(X, **({} if trials is None else wanted))
    names = [
        [f"split{fold}_test_{name}" for fold in range(len(splits))]
        for name in ("score", "n_links")
    ]
    results = np.array([[search.cv_results_[key] for key in keys] for keys in names])
    return results.swapaxes(1, 2), ""  # scikit-learn has warned of any failure.


class _Scorer:
    """Reports a candidate's links beside its score, and asks for the trials."""

    def __call__(self, estimator: Any, X: Any, trials: Any = None) -> dict[str, float]:
        n_links = len(innermost(estimator).links_)
        return {"score": call(estimator, "score", X, trials), "n_links": n_links}

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="trials", alias=True)
        return request
