"""Least squares of a node on its parents, with errors that allow for its noise."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from .._columns import centred, normalized, standardize
from .._factor import orthonormal_basis
from .._layout import present_factors
from .._recording import lagged_values, run_lengths
from .._search import variance_factors
from .._types import Booleans, Floats, Integers
from ..exceptions import warn
from ._reading import Inspected

Inputs = list[tuple[int, int]]  # As (lag, column).
_NUDGE = 1e-4  # For a curve's slope, in standard deviations of its input.
_ROUNDING = 1e-6


class Slopes(NamedTuple):
    """The result of one regression."""

    values: Floats  # (n_inputs,)
    determined: Booleans  # False for an input that the others can stand in for.
    weights: Floats  # (n_rows, n_inputs): the slopes are weights.T @ target.
    noise: Floats  # (n_rows,): the residuals.
    dof: int
    bends: Floats  # (n_rows, n_inputs): each row's pull on the mean slope of a curve.

    @property
    def influence(self) -> Floats:
        """Each row's share of the slopes' errors; shape (n_rows, n_inputs)."""
        unbiased = self.noise * np.sqrt(len(self.noise) / self.dof)
        return self.weights * unbiased[:, None] + self.bends


@dataclass
class Equation:
    """One column of a target, with the inputs of its model and of its links."""

    values: Floats
    rows: Integers  # Those in which all are observed.
    column: int
    inputs: Integers  # As (lag, column).
    linked: Booleans  # Which inputs are links. The others are only allowed for.
    moving: Booleans  # Which inputs are nodes, and so pass a shock on.
    model: Any
    modelled: Integers  # The inputs of `model`.
    row_weights: Floats | None

    @property
    def target(self) -> Floats:
        """The column's values; shape (n_rows,)."""
        return self.values[self.rows, self.column]

    @cached_property
    def slopes(self) -> Slopes:
        """Each input's coefficient, or its mean slope if the model curves it."""
        x = lagged_values(self.values, self.rows, self.inputs)
        if not (hasattr(self.model, "curved_terms") and len(x)):
            return _least_squares(x, self.target, self.row_weights)
        known, places = (self.modelled[:, None] == self.inputs).all(axis=2).nonzero()
        model = self.model.given(np.isin(np.arange(len(self.modelled)), known))
        return _mean_slopes(x, self.target, self.row_weights, places, model)

    def links(self) -> tuple[int, Integers, Floats]:
        """Return the column, its `moving` inputs and their slopes."""
        return self.column, self.inputs[self.moving], self.slopes.values[self.moving]

    def widened(self, more: Inputs) -> "Equation":
        """Add lagged nodes as inputs. Their gaps cost no rows."""
        return replace(
            self,
            inputs=np.vstack([self.inputs, _as_array(more)]),
            linked=np.pad(self.linked, (0, len(more))),
            moving=np.pad(self.moving, (0, len(more)), constant_values=True),
        )


def equations(inspected: Inspected) -> Iterator[Equation]:
    """Set up every column of every target."""
    network, rows = inspected.network, inspected.rows
    if network._had_weights and inspected.series.weights is None:
        message = (
            "The fit had sample_weight, but this call has none, so its effects are "
            "those of all rows alike. Pass the weights here too."
        )
        warn([message])
    values, stand_ins = _with_stand_ins(inspected)
    links = _by_target(inspected, (link[:3] for link in inspected.links))
    small = _by_target(inspected, network._small_links())
    for node in network._targets.tolist():
        model, modelled = network._node_model(node)
        # Inside a step, a model may have turned round a link that has no direction.
        others = (p for p in modelled.tolist() if p[0] or p[1] not in inspected.node_of)
        pairs = sorted({*links[node], *map(tuple, others)})
        # Without the parents that `min_cmi` hides, links would take on their effect.
        inputs = _as_array(pairs + small[node] + stand_ins[node])
        moving = np.isin(inputs[:, 1], inspected.columns)
        # A link of joint lags is listed at one of them, and has a slope at each.
        linked = np.isin(inputs[:, 1], [column for _, column in links[node]])
        linked[len(pairs) :] = False
        whole = ~np.isnan(lagged_values(values, rows, inputs)).any(axis=1)
        for column in network.node_columns_[node]:
            observed = rows[whole & ~np.isnan(values[rows, column])]
            yield Equation(
                values,
                observed,
                column,
                inputs,
                linked,
                moving,
                model,
                modelled,
                inspected.series.uneven_weights(observed),
            )


def undetermined(inspected: Inspected, columns: list[int]) -> str:
    """Say that X cannot tell the slopes of some equations."""
    return (
        f"X does not tell the size of some links into {inspected.listed(columns)}: it "
        "has too few complete rows, or a parent is constant or follows from the other "
        "inputs. Pass more rows, or drop the copy and fit again."
    )


def _by_target(
    inspected: Inspected, links: Iterable[tuple[int, int, int]]
) -> dict[int, Inputs]:
    inputs = defaultdict[int, Inputs](list)
    for source, target, lag in links:
        inputs[target] += product([lag], inspected.network.node_columns_[source])
    return inputs


def _as_array(inputs: Inputs) -> Integers:
    return np.array(inputs, dtype=np.intp).reshape(-1, 2)


def _with_stand_ins(inspected: Inspected) -> tuple[Floats, list[Inputs]]:
    """Append any factors at lag 0, and list those of each node as inputs."""
    network, values = inspected.network, inspected.series.values
    derived, groups = inspected.derived, network.node_columns_
    if not (derived.weights.size and inspected.has_lag_0):
        return values, [[]] * len(groups)
    lags = network.lags_.tolist()
    parts, _ = present_factors(values, groups, derived, lags, inspected.rows)
    places = values.shape[1] + np.arange(len(groups) * derived.weights.shape[1])
    inputs = [list(product([0], own)) for own in np.split(places, len(groups))]
    return np.hstack([values, *parts]), inputs


def _least_squares(x: Floats, y: Floats, row_weights: Floats | None) -> Slopes:
    """Regress with a constant. A gap in x counts as the column's mean."""
    n_rows, width = x.shape
    zeros = np.zeros(x.shape)
    if n_rows < width + 2:
        return Slopes(np.zeros(width), np.zeros(width, bool), zeros, 0 * y, 1, zeros)
    _, scales = standardize(x := np.array(x, order="F"))
    x, roots = np.nan_to_num(x, copy=False), np.ones(n_rows)
    if row_weights is not None:
        roots = np.sqrt(row_weights)
        x = (x - row_weights @ x / n_rows) * roots[:, None]
    basis, y = orthonormal_basis(x), y - np.average(y, weights=row_weights)
    loadings, fitted = basis.T @ x / n_rows, basis.T @ (y * roots) / n_rows
    # Inputs that depend on each other share their slope.
    inverse = np.linalg.pinv(loadings)
    determined = np.einsum("ij,ji->i", inverse, loadings) > 1 - _ROUNDING
    weights = basis @ (inverse.T / scales / n_rows) * roots[:, None]
    noise, dof = y - basis @ fitted / roots, n_rows - basis.shape[1] - 1
    return Slopes(y @ weights, determined, weights, noise, dof, zeros)


def _mean_slopes(
    x: Floats, y: Floats, row_weights: Floats | None, places: Integers, model: Any
) -> Slopes:
    """Regress on x and on a model's curves of some `places`, and differentiate."""
    own, width = x[:, places], x.shape[1]
    terms = _least_squares(np.hstack([x, model.curved_terms(own)]), y, row_weights)
    weights, bends = terms.weights[:, :width], terms.bends[:, :width]
    nudges = np.diag(_NUDGE * model.x_scale)
    for place, nudge in zip(places, nudges, strict=True):
        rise = model.curved_terms(own + nudge) - model.curved_terms(own - nudge)
        rates = rise / (2 * nudge.sum())
        weights[:, place] += terms.weights[:, width:] @ rates.mean(axis=0)
        bends[:, place] = centred(rates @ terms.values[width:]) / len(x)
    values, determined = centred(y) @ weights, terms.determined[:width]
    return Slopes(values, determined, weights, terms.noise, terms.dof, bends)


def slope_errors(equation: Equation, rows: Integers) -> tuple[Floats, Floats]:
    """Return the standard errors of an equation's links, and their degrees of freedom.

    They are the textbook ones, times the factors of Bartlett and White where the
    residuals call for them, as in a network's robust tests. `rows` include the gaps.
    """
    slopes, linked = equation.slopes, equation.linked
    observed = np.isin(rows, equation.rows)
    weights, noise = np.zeros((linked.sum(), len(rows))), np.zeros(len(rows))
    weights[:, observed], noise[observed] = slopes.weights[:, linked].T, slopes.noise
    squares = np.square(weights).sum(axis=1)
    # What the other inputs leave of the source is weights / squares.
    target = slopes.values[linked, None] * weights + squares[:, None] * noise
    factors = variance_factors(
        normalized(weights),
        normalized(target),
        None if observed.all() else np.broadcast_to(observed, weights.shape),
        run_lengths(rows),
        margin=2.0,  # So that plain noise gets the textbook errors.
    )
    variances = factors.total * squares * (noise @ noise) / slopes.dof
    variances += np.square(batch_sums(slopes.bends[:, linked].T)).sum(axis=1)
    return np.sqrt(variances), np.maximum(slopes.dof / factors.bartlett, 1)


def batch_sums(terms: Floats) -> Floats:
    """Sum the T terms along the last axis in runs of ∛T, which are nearly independent.

    This is the method of batch means.
    """
    n_terms = terms.shape[-1]
    return np.add.reduceat(terms, np.arange(0, n_terms, round(np.cbrt(n_terms))), -1)


def margin(errors: Floats, dof: Floats | int, level: float) -> Floats:
    """Return half the width of Student's interval."""
    return errors * stdtrit(dof, (1 + level) / 2)
