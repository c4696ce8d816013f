"""Predict whole rows from their past, node by node.

A parent at lag 0 is replaced by its own prediction, and the child's model is fitted on
that. Putting a prediction into a curve that was fitted on true values would be biased.
"""

from collections.abc import Container, Sequence

import numpy as np

from .._recording import lagged_values
from .._types import Floats, Integers
from ..cmi import BaseCMI, PredictiveModel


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
    """Predict the nodes in turn. With `fit_with`, refit those `models` that need it."""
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
