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
from sklearn.utils import _safe_indexing

from .._pipelines import call, innermost, take_apart, transformed
from .._running import count_workers, one_blas_thread, stream
from .._types import Floats, Integers
from ..exceptions import NetworkWarning
from ..networks import BaseNetwork
from ._path import score_path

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
Splits = Sequence[tuple[Integers, Integers]]
Part = tuple[Any, Any]  # Some rows of X, and their trials.


def evaluate(
    models: list[Any],
    candidates: list[dict[str, Any]],
    X: Any,
    trials: Integers | str | None,
    splits: Splits,
    n_jobs: int | None,
) -> Floats:
    """Return scores and link counts; (2, n_candidates, n_splits), NaN if failed.

    A fold on which every candidate fails, such as a short first one, is left out.
    """
    with _quietly():
        groups = _sharing_groups(models, candidates)
        results, error = _score_folds(models, groups, X, trials, splits, n_jobs)
    results = results[..., ~np.isnan(results[0]).all(axis=0)]
    if results.size == 0 or np.isnan(results[0]).any(axis=1).all():
        if not isinstance(error, ValueError | None):
            raise error
        raise ValueError(f"No candidate could be fitted on the folds. {error or ''}")
    if error:
        message = f"Some candidates or folds failed, and were left out. In one: {error}"
        warnings.warn(message, FitFailedWarning, stacklevel=3)
    return results


def _sharing_groups(
    models: list[Any], candidates: list[dict[str, Any]]
) -> list[list[int]]:
    groups: dict[Any, list[int]] = defaultdict(list)
    for number, (model, candidate) in enumerate(zip(models, candidates, strict=True)):
        if not _can_share(model):
            groups[number].append(number)
            continue
        _, prefix, network = take_apart(model)
        network._settings()  # A bad value is an error, not a failed fold.
        shared = {prefix + name for name in _OF_TESTS}
        rest = tuple(
            (n, id(v)) for n, v in sorted(candidate.items()) if n not in shared
        )
        groups[rest].append(number)
    return list(groups.values())


def _can_share(model: Any) -> bool:
    """Tell whether `score_path` computes what this model's own methods would."""
    network = type(take_apart(model)[2])
    return all(
        getattr(network, name, None) is getattr(BaseNetwork, name)
        for name in ("fit", "score", "_infer")
    )


def _score_folds(
    models: list[Any],
    groups: list[list[int]],
    X: Any,
    trials: Integers | str | None,
    splits: Splits,
    n_jobs: int | None,
) -> tuple[Floats, Exception | None]:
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
            if isinstance(answer, Exception):
                errors.append(answer)
            else:
                results[:, group, fold] = answer
    return results, errors[0] if errors else None


def _score_group(
    models: list[Any], train: Part, test: Part, config: dict[str, Any]
) -> Floats | Exception:
    try:
        with one_blas_thread(), config_context(**config), _quietly():
            if not _can_share(models[0]):
                return _fit_and_score(models[0], train, test)
            steps = take_apart(clone(models[0]))[0]
            settings = [take_apart(clone(model))[2]._settings() for model in models]
            train = transformed(steps, *train, fit=True), train[1]
            return score_path(settings, train, (transformed(steps, *test), test[1]))
    except Exception as error:  # As in GridSearchCV, it costs only these candidates.
        return error


def _quietly() -> warnings.catch_warnings:
    """Silence folds, which would repeat or distort the warnings of the final fit."""
    return warnings.catch_warnings(action="ignore", category=NetworkWarning)


def _fit_and_score(model: Any, train: Part, test: Part) -> Floats:
    fitted = call(clone(model), "fit", *train)
    return np.array([[call(fitted, "score", *test)], [len(innermost(fitted).links_)]])
