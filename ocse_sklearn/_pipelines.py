"""Reach the network inside pipelines and searches, and get trials to it."""

from typing import Any

from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import check_is_fitted


def take_apart(estimator: Any) -> tuple[Pipeline | None, str, Any]:
    """Return any steps before the last, the prefix of its parameters, and the last."""
    steps, prefix = [], ""
    while isinstance(estimator, Pipeline):
        *before, (name, estimator) = estimator.steps
        steps += [((prefix + n).replace("__", "."), step) for n, step in before]
        prefix += f"{name}__"
    return Pipeline(steps) if steps else None, prefix, estimator


def steps_of(
    estimator: Any, name: str = "", thaws: bool = True
) -> list[tuple[str, Any]]:
    """List the named steps of any pipelines, searches and frozen ones, at any depth."""
    if isinstance(estimator, FrozenEstimator):
        return steps_of(estimator.estimator, name) if thaws else []
    if isinstance(estimator, Pipeline):
        return [
            part for n, step in estimator.steps for part in steps_of(step, n, thaws)
        ]
    if hasattr(estimator, "best_estimator_"):
        return steps_of(estimator.best_estimator_, name, thaws)
    is_skipped = estimator is None or isinstance(estimator, str)  # "passthrough"
    return [] if is_skipped else [(name, estimator)]


def innermost(estimator: Any) -> Any:
    """Return what a pipeline ends in or a search has chosen, at any depth."""
    return steps[-1][1] if (steps := steps_of(estimator)) else estimator


def check_network(estimator: Any) -> Any:
    """Return the fitted network, from inside any pipelines and searches."""
    estimator = innermost(estimator)
    if hasattr(estimator, "fit"):
        check_is_fitted(estimator)
    if not hasattr(estimator, "links_"):
        hint = " Pass one of its estimators_." if hasattr(estimator, "windows_") else ""
        raise TypeError(
            "network must be a fitted network, a Pipeline that ends in one, or a "
            f"search with refit=True; got {type(estimator).__name__}.{hint}"
        )
    return estimator


def call(estimator: Any, method: str, X: Any, trials: Any, weights: Any = None) -> Any:
    """Call a method with `trials` for each step that takes them, routing on or off.

    Any `weights` go to the last step alone.
    """
    steps, _, last = take_apart(estimator)
    if weights is not None or (
        method in ("fit", "score", "predict") and _has_frozen(steps)
    ):
        X = transformed(steps, X, trials, fit=method == "fit")
        more = {} if weights is None else {"sample_weight": weights}
        result = getattr(last, method)(X, trials=trials, **more)
        return estimator if method == "fit" else result
    if trials is None:
        return getattr(estimator, method)(X)
    if not isinstance(estimator, Pipeline):
        return getattr(estimator, method)(X, trials=trials)
    with config_context(enable_metadata_routing=True):
        return getattr(estimator, method)(X, **routed(estimator, method, trials))


def routed(estimator: Any, method: str, trials: Any) -> dict[str, Any]:
    """Return `trials` under each name by which some step has asked for them."""
    names = {"trials"}
    for step in (estimator, *estimator.get_params().values()):
        if isinstance(step, BaseEstimator):
            routing = step.get_metadata_routing()
            for name in ("fit", "transform", "predict", "score"):
                alias = getattr(getattr(routing, name, None), "requests", {}).get(
                    "trials"
                )
                names |= {alias} if isinstance(alias, str) else set()
    return dict.fromkeys(
        get_routing_for_object(estimator).consumes(method, names), trials
    )


def transformed_by(step: Any, X: Any, trials: Any) -> Any:
    """Pass X through one fitted step, with `trials` if it takes them."""
    if trials is None or not routed(step, "transform", trials):
        return step.transform(X)
    with config_context(enable_metadata_routing=True):
        return step.transform(X, trials=trials)


def transformed(steps: Pipeline | None, X: Any, trials: Any, fit: bool = False) -> Any:
    """Pass X through the steps that `take_apart` returns."""
    if steps is None:
        return X
    if _has_frozen(steps):  # scikit-learn routes nothing to those.
        for name, step in steps.steps:
            if isinstance(step, FrozenEstimator):
                for _, thawed in steps_of(step):
                    X = transformed_by(thawed, X, trials)
            elif steps_of(step):
                X = transformed(Pipeline([(name, step)]), X, trials, fit)
        return X
    if not fit:
        return call(steps, "transform", X, trials)
    # Pipeline cannot route to a last step without fit_transform.
    padded = Pipeline([*steps.steps, (".", "passthrough")])
    return call(padded, "fit_transform", X, trials)


def _has_frozen(steps: Pipeline | None) -> bool:
    return steps is not None and any(
        isinstance(s, FrozenEstimator) for _, s in steps.steps
    )


def silenced(estimator: Any) -> Any:
    """Return an unfitted copy in which no step of ours runs a check that only warns."""
    for _, step in steps_of(copy := clone(estimator), thaws=False):
        if hasattr(step, "_silence"):
            step._silence()
    return copy
