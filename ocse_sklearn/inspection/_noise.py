"""A node as the network's model of it, and many such models run forward at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from itertools import count, repeat
from typing import Any

import numpy as np

from .._columns import centred, order_by_contents, root_mean_square
from .._factor import FLOOR, Factor
from .._recording import lagged_values
from .._types import Floats, Integers
from ..cmi import LinearModel, TableModel, from_the_past
from ..diagnostics import SHORT
from ._reading import Inspected
from ._regression import undetermined
from ._stages import Simulated

_NORMAL_ROWS = 10  # Independent normal noise counts as so many rows of residuals.


@dataclass
class Mechanism:
    """How one node follows from its inputs."""

    model: Any
    inputs: Integers  # As (lag, column).
    columns: list[int]
    scale: Floats  # The standard deviation of each column's noise.
    noise: Floats  # In each row of X, in that scale; NaN where it cannot be told.
    ends: Floats  # (2, n_columns): the values of a column that has only two, or NaN.

    def steadied(self) -> tuple["Mechanism", Iterator[float]]:
        """Take any changes of variance out of the noise, and yield its scales to come.

        They start from the present, and fall back to the usual as GARCH expects.
        """
        if not (volatility := getattr(self.model, "volatility", None)):
            return self, repeat(1.0)
        noise, (decay, share) = self.noise.copy(), volatility
        known = ~np.isnan(noise[:, 0])
        variances = from_the_past(np.square(noise[known]).mean(axis=1), decay, share)
        noise[known] /= np.sqrt(variances[:-1, None])
        lasting = decay + share * (1 - decay)
        ahead = ((1 + (variances[-1] - 1) * lasting**step) ** 0.5 for step in count())
        return replace(self, noise=noise), ahead

    def sample(
        self, x: Floats, noise: Floats, offsets: Floats, rng: np.random.Generator
    ) -> Floats:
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
            drawn = model.sample(x, noise * scale, rng)
        else:
            drawn = model.predict(x) + noise * scale
        low, high = self.ends - offsets
        if not (low < high).any() or isinstance(model, TableModel):
            return drawn
        # Of two values, the prediction tells the chances. The draws are stratified.
        strata = np.argsort(rng.random(drawn.shape), axis=0) + 0.5
        is_high = low + (high - low) * strata / len(x) < model.predict(x)
        return np.where(low < high, np.where(is_high, high, low), drawn)


class CoefficientErrors:
    """Adds to a regression's noise what the errors of its coefficients do.

    Each path has coefficients of its own, which recursive least squares draws bit by
    bit, from the path's own noise. They act on the paths' median inputs, which is
    right to first order, and leaves the mean of a linear model exact.
    """

    def __init__(self, model: Any, n_terms: int) -> None:
        """Take the number of functions that a baseline has subtracted."""
        self._model, self._linear = model, getattr(model, "linear", model)
        self._n_rows = getattr(self._linear, "n_rows", None)
        if self._n_rows:
            self._whitener = Factor.of(self._linear.x_covariance).whitener
            self._covariance = np.eye(1 + n_terms + len(self._whitener)) / self._n_rows
            self._errors: Any = None

    def added(self, noise: Floats, scale: float, x: Floats, terms: Floats) -> Floats:
        """Return `noise` of this `scale` with them; shape (n_paths, n_columns)."""
        linear, n_rows = self._linear, self._n_rows
        if not n_rows or not np.isfinite(x := np.median(x, 0, keepdims=True)).all():
            return scale * noise
        (x,) = x if linear is self._model else self._model._terms(x)
        row = np.r_[1, terms, self._whitener @ ((x - linear.x_mean) / linear.x_scale)]
        if self._errors is None:
            self._errors = np.zeros((len(row), noise.size))
        # The variance of Student's law, against that of the training residuals.
        noise = noise * np.sqrt(n_rows / max(n_rows - len(row) - 2, 1))
        spread = np.sqrt(scale**2 + max(row @ self._covariance @ row, 0))
        total = spread * noise + (row @ self._errors).reshape(noise.shape)
        gain = self._covariance @ row / spread
        self._errors += np.outer(gain, noise)
        self._covariance -= np.outer(gain, gain)
        return total


def mechanisms(inspected: Inspected, rows: Integers) -> list[Mechanism]:
    """Return one for each target that has a model, with its noise in some rows."""
    network, values, found = inspected.network, inspected.series.values, []
    for node in network._targets.tolist():
        if (model := network._node_model(node)[0]) is None:
            continue
        inputs = np.array(inspected.inputs_of(node), np.intp).reshape(-1, 2)
        columns = network.node_columns_[node]
        x, y = lagged_values(values, rows, inputs), values[rows[:, None], columns]
        whole = ~np.isnan(x).any(axis=1) & ~np.isnan(y).any(axis=1)
        x, y = x[whole], y[whole]
        if inspected.full:
            if len(x) < len(inputs) + 4:
                raise ValueError(undetermined(inspected, columns))
            model = LinearModel._fit(x, y, inspected.series.uneven_weights(rows[whole]))
        left = _residuals(model, x, y) if whole.any() else y
        scale = _scale(model, left)
        noise = np.full((len(values), len(columns)), np.nan)
        noise[rows[whole]] = left / np.where(scale > 0, scale, np.inf)
        ends = [_two_values(inspected, column) for column in columns]
        found.append(
            Mechanism(model, inputs, columns, scale, noise, np.transpose(ends))
        )
    if not found:
        raise ValueError(
            "No node has a model, because gaps left none of them enough rows with a "
            "full history. Fit with a lower max_lag, or without the sparsest columns."
        )
    return found


def _two_values(inspected: Inspected, column: int) -> tuple[float, float]:
    """Return the two that a column had in training, if X has no others, or NaN."""
    low, high = inspected.network._two_values.get(column, (np.nan, np.nan))
    values, offsets = inspected.series.values[:, column], inspected.series.offsets
    values = values if offsets is None else values + offsets[:, column]
    misses = np.minimum(abs(values - low), abs(values - high))
    is_kept = low < high and not (misses > FLOOR**0.5 * (high - low)).any()
    return (low, high) if is_kept else (np.nan, np.nan)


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


def simulate(
    ahead: Inspected,
    nodes: list[Mechanism],
    first: int,
    n_paths: int,
    rng: np.random.Generator,
) -> Simulated:
    """Fill in the gaps of the nodes from row `first` on, and yield each such row."""
    values, n_rows = ahead.series.values, len(nodes[0].noise)
    derived, offsets, terms = ahead.derived, np.zeros(values.shape), values[:, :0]
    if (baseline := ahead.series.baseline) and ahead.series.offsets is not None:
        offsets, terms = ahead.series.offsets, baseline.whitened(ahead.series.places)
    steadied = [
        (*node.steadied(), CoefficientErrors(node.model, terms.shape[1]))
        for node in _in_order(nodes, values[:n_rows])
    ]
    simulated = dict[int, Floats]()  # The rows that later ones can still reach.
    has_noise = np.any([~np.isnan(node.noise[:, 0]) for node in nodes], axis=0)
    pool = np.flatnonzero(has_noise) if has_noise.any() else np.arange(n_rows)
    draws = _stationary_bootstrap(pool, n_paths, rng)
    for row in range(first, len(values)):
        gaps = np.isnan(values[row])
        simulated.pop(row - ahead.max_lag - 1, None)
        if not (missing := [each for each in steadied if gaps[each[0].columns].any()]):
            continue
        now = simulated[row] = np.tile(values[row], (n_paths, 1))
        # All nodes take their noise from the same rows, which keeps it correlated.
        drawn = next(draws)
        for node, scales, errors in missing:
            x, own = np.empty((n_paths, len(node.inputs))), node.columns
            for place, (lag, column) in enumerate(node.inputs.tolist()):
                x[:, place] = simulated.get(row - lag, values[row - lag])[..., column]
            scale = next(scales) if row >= n_rows else 1.0
            noise = errors.added(
                _smoothed(node.noise, drawn, rng), scale, x, terms[row]
            )
            sample = node.sample(x, noise, offsets[row, own], rng)
            now[:, own] = np.where(gaps[own], sample, now[:, own])
        with_factors = derived.extend(now[:, : ahead.table.shape[1]])
        now[:, : with_factors.shape[1]] = with_factors
        yield row, now[:, ahead.columns] + offsets[row, ahead.columns]


def _in_order(nodes: list[Mechanism], values: Floats) -> list[Mechanism]:
    """Put each node after its parents at lag 0, and else go by their contents."""
    order = order_by_contents(values[:, [node.columns[0] for node in nodes]])
    place = {
        c: rank for rank, number in enumerate(order) for c in nodes[number].columns
    }
    parents = {}
    for rank, number in enumerate(order):
        lags, columns = nodes[number].inputs.T
        parents[rank] = sorted(place[c] for c in columns[lags == 0] if c in place)
    return [nodes[order[rank]] for rank in TopologicalSorter(parents).static_order()]


def _stationary_bootstrap(
    rows: Integers, n_paths: int, rng: np.random.Generator
) -> Iterator[Integers]:
    """Yield a row for each path, in runs of ∛T on average (Politis and Romano 1994).

    The runs keep what memory the model has left in its residuals.
    """
    places = rng.integers(len(rows), size=n_paths)
    while True:
        yield rows[places % len(rows)]
        jumps = rng.random(n_paths) < 1 / np.cbrt(len(rows))
        places = np.where(jumps, rng.integers(len(rows), size=n_paths), places + 1)


def _smoothed(noise: Floats, rows: Integers, rng: np.random.Generator) -> Floats:
    """Blend rows of residuals with normal noise, the more of it the fewer they are."""
    n_rows = _NORMAL_ROWS + np.count_nonzero(~np.isnan(noise[:, 0]))
    share, drawn = _NORMAL_ROWS / n_rows, noise[rows]
    # A value that outweighs all these rows of training noise together is a fault.
    drawn[np.abs(drawn) > np.sqrt(n_rows)] = np.nan
    normal = rng.normal(size=drawn.shape)
    blend = np.sqrt(1 - share) * drawn + np.sqrt(share) * normal
    # Noise that sums to zero leaves no chance in the mean of a linear model.
    return centred(np.where(np.isnan(drawn), normal, blend))
