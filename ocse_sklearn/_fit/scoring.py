"""Apply the nodes' models to a series: predict it, and score the predictions.

No choice of lags or parents affects the scored rows. They are those in which the node
is observed, after the first of each trial. A model is fitted on all of them that it can
use, and its gain is over one model of all.
"""

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from .._recording import lagged_values, require_rows, usable_rows
from .._types import Floats, Integers
from ..cmi import BaseCMI, GaussianCMI, LinearModel, PredictiveModel


class Series(NamedTuple):
    """The columns that models read, and each row's time in its trial."""

    values: Floats
    time: Integers

    def pairs(
        self, inputs: Integers, columns: list[int], rows: Integers | None = None
    ) -> tuple[Floats, Floats]:
        """Return the inputs, NaN where unknown, and the node in its scored rows."""
        rows = usable_rows(self.time, 1) if rows is None else rows
        y = self.values[rows[:, None], columns]
        observed = ~np.isnan(y).any(axis=1)
        rows = rows[observed]
        x = lagged_values(self.values, rows, inputs)
        x[self.time[rows, None] < inputs[:, 0]] = np.nan
        return x, y[observed]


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
    if type(model) is LinearModel and type(cmi).fit_model is GaussianCMI.fit_model:
        # It lacks only each trial's first rows, so add those instead of starting anew.
        x, y = series.pairs(inputs, columns, rows[series.time[rows] < max_lag])
        whole = ~np.isnan(x).any(axis=1)
        if updated := model._with_rows(n_samples, x[whole], y[whole]):
            y = series.pairs(inputs[:0], columns)[1]
            return updated if n_samples + whole.sum() == len(y) else updated.against(y)
    x, y = series.pairs(inputs, columns)
    whole = ~np.isnan(x).any(axis=1)
    if not whole.any():
        return None
    if model is None or whole.sum() != n_samples:
        model = cmi.fit_model(x[whole], y[whole])
    rebase = getattr(model, "against", None)
    return rebase(y) if rebase and not whole.all() else model


def mean_gain(
    model: PredictiveModel | None, series: Series, inputs: Integers, columns: list[int]
) -> float:
    """Average a node's gain from the inputs that each row has; NaN without rows."""
    x, y = series.pairs(inputs, columns)
    if len(y) == 0 or model is None:
        return 0.0 if len(y) else np.nan
    known = ~np.isnan(x)
    whole = known.all(axis=1)
    total = model.log_gain(x[whole], y[whole]).sum() if whole.any() else 0.0
    partial = np.flatnonzero(~whole & known.any(axis=1))
    # A model that cannot do without some inputs gains nothing in such rows.
    if len(partial) and hasattr(model, "given"):
        patterns, labels = np.unique(known[partial], axis=0, return_inverse=True)
        for label, pattern in enumerate(patterns):
            rows = partial[labels.ravel() == label]
            total += model.given(pattern).log_gain(x[rows][:, pattern], y[rows]).sum()
    return float(total / len(y))


def gain_on_whole_rows(
    model: PredictiveModel | None,
    series: Series,
    inputs: Integers,
    columns: list[int],
    max_lag: int,
) -> float:
    """Score as format 1 did, whose models cannot do without an input."""
    x, y = series.pairs(inputs, columns, usable_rows(series.time, max_lag))
    whole = ~np.isnan(x).any(axis=1)
    if model is None or not whole.any():
        return np.nan
    return float(model.log_gain(x[whole], y[whole]).mean())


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
    values: Floats,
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
    predictions = np.full(values.shape, np.nan)
    is_node = np.isin(np.arange(values.shape[1]), np.concatenate(node_columns))
    for node in order:
        x, columns = lagged_values(values, rows, inputs[node]), node_columns[node]
        present = (inputs[node][:, 0] == 0) & is_node[inputs[node][:, 1]]
        x[:, present] = predictions[rows[:, None], inputs[node][present, 1]]
        known = ~np.isnan(x).any(axis=1)
        if fit_with is not None and present.any():
            y = values[rows[:, None], columns]
            whole = known & ~np.isnan(y).any(axis=1)
            if whole.any():
                models[node] = fit_with.fit_model(x[whole], y[whole])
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
