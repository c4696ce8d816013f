"""The network as a vector autoregression on X, with the covariance of its noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._columns import standardize
from .._factor import FLOOR
from .._recording import lagged_values
from .._types import Booleans, Floats
from ..cmi import LinearModel
from ..diagnostics import SHORT
from ._dynamics import FIRST_STEPS, LinearSystem, unstable
from ._reading import Inspected
from ._regression import Equation, batch_sums, equations, undetermined

# The estimated root of a random walk of T rows is within this many 1 / T of 1 in 95%
# of cases (Dickey and Fuller 1979). A root below the second always counts as stable.
_UNIT_ROOT, _CLEARLY_STABLE = 14.1, 0.95
_MOST_CURVED = 0.2  # The share of what straight lines leave that curves may explain.


@dataclass
class Noise:
    """The residuals of all columns. Each pair's moments are from the rows of both."""

    scales: Floats  # (n,): their standard deviations, or the column's if they are none.
    scores: Floats  # (n_rows, n): in those, times `roots`.
    roots: Floats  # (n_rows, n): of each row's weight, and 0 where it is unknown.

    @classmethod
    def of(cls, equations: list[Equation], values: Floats) -> "Noise":
        """Collect them."""
        scales = standardize(np.array(values, order="F"))[1]
        scores, roots = np.zeros((2, *values.T.shape))
        for e in equations:
            weights = e.regressors.row_weights
            own = roots[e.column, e.rows] = 1.0 if weights is None else np.sqrt(weights)
            noise = own * e.slopes.noise / scales[e.column]
            if (squares := noise @ noise) > FLOOR * len(noise):
                scales[e.column] *= (squares / e.slopes.dof) ** 0.5
                scores[e.column, e.rows] = noise * (len(noise) / squares) ** 0.5
        return cls(scales, scores.T, roots.T)

    @cached_property
    def counts(self) -> Floats:
        """The weight of the rows that each pair has; shape (n, n)."""
        return np.maximum(self.roots.T @ self.roots, FLOOR)

    @cached_property
    def correlations(self) -> Floats:
        """Their covariance, in the `scales`; shape (n, n)."""
        return self.scores.T @ self.scores / self.counts

    def among(self, rows: Booleans, columns: list[int]) -> Floats:
        """Return the `correlations` of some columns in the marked rows."""
        scores, roots = (own[rows][:, columns] for own in (self.scores, self.roots))
        return Noise(self.scales[columns], scores, roots).correlations

    def errors(self, weights: Floats) -> Floats:
        """Return each batch of rows' share of the error of `correlations @ weights`."""
        scores, roots, weights = self.scores, self.roots, weights / self.counts
        expected = roots * (roots @ (self.correlations * weights).T)
        return batch_sums((scores * (scores @ weights.T) - expected).T)


@dataclass
class VAR:
    """An equation for each target. A matrix covers all columns of the series."""

    inspected: Inspected
    equations: list[Equation]
    order: list[int]  # Of the columns, for recursive shocks; or empty.
    held: list[int]

    @classmethod
    def fit(
        cls,
        inspected: Inspected,
        order: Any = None,
        hold: Any = (),
        by_source: bool = False,
    ) -> "VAR":
        """Set it up, and raise an error if X cannot tell a slope that counts.

        With `by_source`, each parent has all lags, and none is at lag 0.
        """
        held, ordered = inspected.find("hold", hold), _ordered(inspected, order)
        if len(inspected.rows) < SHORT:
            raise ValueError(
                f"The model is estimated from X, which has {len(inspected.rows)} rows "
                f"with a full history. Pass more rows: at least {SHORT}."
            )
        found = equations(inspected, bool(ordered) or by_source, by_source)
        needed = [e for e in found if ordered or e.column not in held]
        if unsure := [e for e in needed if not e.slopes.determined[e.moving].all()]:
            raise ValueError(undetermined(inspected, [e.column for e in unsure]))
        var = cls(inspected, needed, ordered, held)
        if ordered:
            var.require_all_nodes("An order")
        return var

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.inspected.series.values.shape[1]

    @property
    def unknown(self) -> list[int]:
        """The nodes' columns that have no equation, and are not held."""
        known = {*self.held, *(e.column for e in self.equations)}
        return [column for column in self.inspected.columns if column not in known]

    @cached_property
    def noise(self) -> Noise:
        """What the equations leave."""
        return Noise.of(self.equations, self.inspected.series.values)

    @cached_property
    def recursion(self) -> tuple[Floats, Floats]:
        """The rows that take earlier columns out of the noise, and the variances left.

        This is Cholesky's factor as L⁻¹ and D, in the noise's scales. A column with
        nothing of its own passes nothing on.
        """
        left, rows = self.noise.correlations.copy(), np.eye(self.width)
        for place, column in enumerate(self.order):
            if left[column, column] > FLOOR**0.5:
                later = self.order[place + 1 :]
                slopes = left[later, column, None] / left[column, column]
                left[later] -= slopes * left[column]
                rows[later] -= slopes * rows[column]
        own, dof = left.diagonal(), min(e.slopes.dof for e in self.equations)
        if dof < len(self.order) or own.min() < -(FLOOR**0.5):
            raise ValueError(
                f"An order of {len(self.order)} columns needs the covariance of their "
                "noise, for which X has too few complete rows. Pass more rows, or "
                "leave the order out."
            )
        return rows, np.where(own > FLOOR**0.5, own, 0.0)

    @cached_property
    def system(self) -> LinearSystem:
        """The dynamics, from shocks in the units of the columns."""
        mixing = sparse.diags(1.0 - np.isin(np.arange(self.width), self.held))
        if self.order:
            scales = self.noise.scales
            mixing = mixing @ (self.recursion[0] * scales[:, None] / scales)
        return LinearSystem((e.links() for e in self.equations), self.width, mixing)

    def require_all_nodes(self, what: str) -> None:
        """Raise an error if a node has no equation."""
        missing = {*self.inspected.columns} - {e.column for e in self.equations}
        if missing:
            raise ValueError(
                f"{what} needs a model of every node, and there is none of "
                f"{self.inspected.listed(sorted(missing))}. Add them to targets or to "
                "covariates, and fit again."
            )

    def require_directions(self, moved: list[int]) -> None:
        """Raise an error if a shock moves an end of a link that has no direction."""
        inspected = self.inspected
        reached = {inspected.node_of[column] for column in moved}
        for ends in [] if self.order else inspected.unoriented:
            if reached & {*ends}:
                one, other = (repr(inspected.network.node_names_[n]) for n in ends)
                # Forbidding the reverse would also remove any feedback at later lags.
                raise ValueError(
                    f"A shock reaches the link between {one} and {other} at lag 0, "
                    "whose direction the data cannot tell. Pass an order, or say which "
                    f"drives which and fit again: if {one} drives {other}, set "
                    f"required=[({one}, {other})]."
                )

    def warnings(
        self,
        moved: list[int],
        advice: str = FIRST_STEPS,
        stable: float = _CLEARLY_STABLE,
    ) -> Iterator[str]:
        """Say what may be wrong with the paths of shocks that move some columns."""
        inspected, growth = self.inspected, self.system.growth
        if growth > max(1 - _UNIT_ROOT / len(inspected.rows), stable):
            yield unstable(growth, advice)
        read = {c for e in self.equations for c in e.inputs[e.moving, 1].tolist()}
        if passing := [column for column in self.unknown if column in read]:
            yield (
                f"No model tells how {inspected.listed(passing)} would respond, so "
                "nothing is passed on through them after step 0. Add them to targets, "
                "or name them in hold if that is what you mean."
            )
        free = (e for e in self.equations if e.column not in self.held)
        reached = (e for e in free if {*moved} & {*e.modelled[:, 1].tolist()})
        if curved := [e.column for e in reached if _is_curved(inspected, e)]:
            yield (
                f"The links into {inspected.listed(curved)} are far from straight, and "
                "the result follows only their mean slopes. For a shock of a given "
                "size, add it to the last row of X, and compare the two forecasts."
            )


def _ordered(inspected: Inspected, order: Any) -> list[int]:
    """Return the columns in an order that has each once, and agrees with the links."""
    if order is None:
        return []
    columns = inspected.find("order", order)
    if isinstance(order, set | frozenset) or sorted(columns) != inspected.columns:
        raise ValueError(
            "order must list every node once, from the one that reacts to no other "
            "inside a step to the one that reacts to all. The nodes' columns are "
            f"{inspected.listed(inspected.names)}; got {order!r}."
        )
    places = {inspected.node_of[column]: n for n, column in enumerate(columns)}
    for source, target, lag, is_oriented in inspected.links:
        if not lag and is_oriented and places[source] > places[target]:
            one, other = map(repr, inspected.network.node_names_[[source, target]])
            raise ValueError(
                f"The network has {one} drive {other} at lag 0, but order puts {other} "
                f"first. Put {one} first, or use an OCSENetwork, which has no lag 0."
            )
    return columns


def _is_curved(inspected: Inspected, equation: Equation) -> bool:
    """Tell whether the network's model predicts far better than the slopes do."""
    model, regressors = equation.model, equation.regressors
    if model is None or isinstance(model, LinearModel):
        return False
    x = lagged_values(regressors.values, equation.rows, equation.modelled)
    if not (whole := ~np.isnan(x).any(axis=1)).any():
        return False
    columns = inspected.network.node_columns_[inspected.node_of[equation.column]]
    predictions = model.predict(x[whole])[:, columns.index(equation.column)]
    y, lines = equation.target[whole], regressors.x[whole] @ equation.slopes.values
    by_model, by_lines = np.var(y - predictions), np.var(y - lines)
    return bool(by_lines - by_model > _MOST_CURVED * by_lines + FLOOR * np.var(y))
