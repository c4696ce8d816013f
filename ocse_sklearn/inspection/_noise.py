"""A node as the network's model of it: what its parents give, and its own noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._columns import root_mean_square
from .._recording import SHORT, lagged_values, usable_rows
from .._types import Floats, Integers
from ._reading import Inspected


@dataclass
class Mechanism:
    """How one node follows from its inputs."""

    model: Any
    inputs: Integers  # As (lag, column).
    columns: list[int]
    scale: Floats  # The standard deviation of each column's noise.
    noise: Floats  # In each row of X, in that scale; NaN where it cannot be told.

    def sample(self, x: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the node from noise in its `scale`, and from any known inputs."""
        known = ~np.isnan(x).any(axis=0)
        model, scale = self.model, self.scale
        if not known.all():
            if not hasattr(model, "given"):
                raise ValueError(
                    f"A gap hides an input that {type(model).__name__} cannot do "
                    "without. End X at complete rows, and give every covariate."
                )
            model, x = model.given(known), x[:, known]
            scale = np.fmax(getattr(model, "noise_scale", 0), scale)
        if hasattr(model, "sample"):
            return model.sample(x, noise * scale, rng)
        return model.predict(x) + noise * scale


def mechanisms(inspected: Inspected) -> list[Mechanism]:
    """Return one for each target that has a model."""
    network, (values, time) = inspected.network, inspected.series
    rows, found = usable_rows(time, inspected.max_lag), []
    for node in network._targets.tolist():
        model, inputs = network._node_model(node)
        if model is None:
            continue
        columns = network.node_columns_[node]
        x, y = lagged_values(values, rows, inputs), values[rows[:, None], columns]
        whole = ~np.isnan(x).any(axis=1) & ~np.isnan(y).any(axis=1)
        left = _residuals(model, x[whole], y[whole]) if whole.any() else y[:0]
        scale = _scale(model, left)
        noise = np.full((len(values), len(columns)), np.nan)
        noise[rows[whole]] = left / np.where(scale > 0, scale, np.inf)
        found.append(Mechanism(model, inputs, columns, scale, noise))
    return found


def _residuals(model: Any, x: Floats, y: Floats) -> Floats:
    if hasattr(model, "residuals"):
        return model.residuals(x, y)
    return y - model.predict(x)


def _scale(model: Any, residuals: Floats) -> Floats:
    """Take the training noise, or that of X where the model has none on record."""
    trained = getattr(model, "noise_scale", np.nan)
    if np.isnan(trained).any() and len(residuals) < SHORT:
        raise ValueError(
            f"This {type(model).__name__} has no record of its noise, and "
            f"{len(residuals)} complete rows of X are too few to measure it. Pass at "
            f"least {SHORT}."
        )
    return np.where(trained > 0, trained, root_mean_square(residuals))
