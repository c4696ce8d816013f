"""Apply the nodes' models to a series: predict it, and score the predictions.

No choice of lags or parents affects the scored rows. They are those in which the node
is observed, after the first of each trial. A model is fitted on all of them that it can
use, and its gain is over one model of all.
"""

from collections.abc import Container, Iterable, Sequence
from inspect import signature
from typing import Any, NamedTuple

import numpy as np

from .._layout import Design, Series
from .._recording import lagged_values, require_rows, usable_rows
from .._types import Floats, Integers
from ..cmi import BaseCMI, GaussianCMI, LinearModel, PredictiveModel


class _Scored(NamedTuple):
    """A node in the rows in which it is observed, and its inputs, NaN where unknown."""

    x: Floats
    y: Floats
    rows: Integers

    @classmethod
    def of(
        cls,
        series: Series,
        inputs: Integers,
        columns: list[int],
        rows: Integers | None = None,
    ) -> "_Scored":
        rows = series.targets_among(
            usable_rows(series.time, 1) if rows is None else rows
        )
        y = series.values[rows[:, None], columns]
        rows = rows[observed := ~np.isnan(y).any(axis=1)]
        x = lagged_values(series.values, rows, inputs)
        x[series.time[rows, None] < inputs[:, 0]] = np.nan
        return cls(x, y[observed], rows)

    def whole(self) -> "_Scored":
        kept = ~np.isnan(self.x).any(axis=1)
        return _Scored(self.x[kept], self.y[kept], self.rows[kept])

    def fit(self, cmi: BaseCMI, series: Series, inputs: Integers) -> PredictiveModel:
        options: dict[str, Any] = {
            "sample_weight": series.uneven_weights(self.rows),
            "straight": np.flatnonzero(np.isin(inputs[:, 1], series.terms)),
        }
        taken = options.keys() & signature(cmi.fit_model).parameters
        return cmi.fit_model(self.x, self.y, **{name: options[name] for name in taken})


def fit_scorer(
    cmi: BaseCMI,
    series: Series,
    inputs: Integers,
    columns: list[int],
    model: PredictiveModel | None = None,
    n_samples: int = 0,
    max_lag: int = 0,
) -> PredictiveModel | None:
    """Fit a node's model for scoring, unless a `model` had as many rows.

    That one was fitted on the `n_samples` whole rows that have `max_lag` before them.
    """
    rows = usable_rows(series.time, 1)
    if model is not None and n_samples == len(rows):
        return model
    is_plain = type(cmi).fit_model is GaussianCMI.fit_model and series.weights is None
    if type(model) is LinearModel and is_plain:
        # It lacks only each trial's first rows, so add those instead of starting anew.
        x, y, _ = _Scored.of(
            series, inputs, columns, rows[series.time[rows] < max_lag]
        ).whole()
        if updated := model._with_rows(n_samples, x, y):
            every = _Scored.of(series, inputs[:0], columns).y
            return (
                updated if n_samples + len(y) == len(every) else updated.against(every)
            )
    whole = (scored := _Scored.of(series, inputs, columns)).whole()
    if len(whole.y) == 0:
        return None
    if model is None or len(whole.y) != n_samples:
        model = whole.fit(cmi, series, inputs)
    rebase = getattr(model, "against", None)
    return rebase(scored.y) if rebase and len(whole.y) < len(scored.y) else model


def fit_scorers(
    cmi: BaseCMI,
    design: Design,
    targets: Sequence[int],
    parents: Sequence[Iterable[tuple[int, int]]],
) -> dict[str, Any]:
    """Fit each target on its `parents`, as (lag, column), and on its conditions."""
    layout, inputs = design.layout, []
    for node, own in enumerate(parents):
        conditions = enumerate(layout.conditions)
        given = [p for n, p in conditions if node in layout.only_for.get(n, [node])]
        inputs.append(np.array([*sorted(own), *given], dtype=np.intp).reshape(-1, 2))
    scorers: list[Any] = [None] * len(inputs)
    for target in targets:
        columns = list(layout.node_columns[target])
        scorers[target] = fit_scorer(cmi, design.series, inputs[target], columns)
    return {"_scorers": scorers, "_model_inputs": inputs}


def mean_gain(
    model: PredictiveModel | None, series: Series, inputs: Integers, columns: list[int]
) -> float:
    """Average a node's gain from the inputs that each row has; NaN without rows."""
    x, y, rows = _Scored.of(series, inputs, columns)
    if len(y) == 0 or model is None:
        return 0.0 if len(y) else np.nan
    known, gains = ~np.isnan(x), np.zeros(len(y))
    if (whole := known.all(axis=1)).any():
        gains[whole] = model.log_gain(x[whole], y[whole])
    partial = np.flatnonzero(~whole & known.any(axis=1))
    # A model that cannot do without some inputs gains nothing in such rows.
    if len(partial) and hasattr(model, "given"):
        patterns, labels = np.unique(known[partial], axis=0, return_inverse=True)
        for label, pattern in enumerate(patterns):
            some = partial[labels.ravel() == label]
            gains[some] = model.given(pattern).log_gain(x[some][:, pattern], y[some])
    if series.baseline and series.offsets is not None:
        gains += series.baseline.log_gain(
            y, series.offsets[rows[:, None], columns], columns
        )
    return float(np.average(gains, weights=series.uneven_weights(rows)))


def gain_on_whole_rows(
    model: PredictiveModel | None,
    series: Series,
    inputs: Integers,
    columns: list[int],
    max_lag: int,
) -> float:
    """Score as format 1 did, whose models cannot do without an input."""
    x, y, rows = _Scored.of(
        series, inputs, columns, usable_rows(series.time, max_lag)
    ).whole()
    if model is None or len(y) == 0:
        return np.nan
    return float(np.average(model.log_gain(x, y), weights=series.uneven_weights(rows)))


def require_history(time: Integers, max_lag: int) -> None:
    """Refuse a series too short to score. Its trials may be shorter than `max_lag`."""
    require_rows(time, max_lag if len(time) <= max_lag else 1, needed=1)


def network_score(gains: Floats) -> float:
    """Average the targets' gains. One that was never observed gains nothing."""
    if np.isnan(gains).all():
        raise ValueError(
            "Gaps leave no row of X in which a target is observed, so there is nothing "
            "to score. Pass more rows."
        )
    return float(np.nansum(gains) / len(gains))


def forecast(
    series: Series,
    rows: Integers,
    order: Sequence[int],
    node_columns: Sequence[list[int]],
    inputs: Sequence[Integers],
    categorical: Container[int],
    models: list[PredictiveModel | None],
    fit_with: BaseCMI | None = None,
) -> Floats:
    """Predict the nodes in turn. With `fit_with`, refit those `models` that need it.

    A parent at lag 0 is replaced by its own prediction, and the child's model is fitted
    on that. A prediction put into a curve that was fitted on true values is biased.
    """
    predictions = np.full((values := series.values).shape, np.nan)
    is_node = np.isin(np.arange(values.shape[1]), np.concatenate(node_columns))
    for node in order:
        x, columns = lagged_values(values, rows, inputs[node]), node_columns[node]
        present = (inputs[node][:, 0] == 0) & is_node[inputs[node][:, 1]]
        x[:, present] = predictions[rows[:, None], inputs[node][present, 1]]
        known = ~np.isnan(x).any(axis=1)
        if fit_with is not None and present.any():
            y = values[rows[:, None], columns]
            if (whole := known & ~np.isnan(y).any(axis=1)).any():
                scored = _Scored(x[whole], y[whole], rows[whole])
                models[node] = scored.fit(fit_with, series, inputs[node])
        if (model := models[node]) is not None and known.any():
            predictions[rows[known, None], columns] = _predict_node(
                model, x[known], [c in categorical for c in columns]
            )
    return predictions


def _predict_node(model: PredictiveModel, x: Floats, labelled: list[bool]) -> Floats:
    """Predict a node. Its `labelled` columns hold codes, which have no mean."""
    predictions = model.predict(x)
    if any(labelled) and hasattr(model, "likeliest"):
        predictions[:, labelled] = model.likeliest(x)[:, labelled]
    return predictions
