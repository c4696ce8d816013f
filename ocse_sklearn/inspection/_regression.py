"""Least squares of a node on its parents, with errors that allow for its noise."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from .._columns import centred, normalized, standardize
from .._factor import orthonormal_basis
from .._layout import present_factors
from .._recording import lagged_values, run_lengths
from .._search import variance_factors
from .._types import Booleans, Floats, Integers
from ._reading import Inputs, Inspected

N_BLOCKS = 20  # Of a jackknife.
ROWS_PER_INPUT = 10  # With fewer, the errors of a regression are not to be trusted.
_NUDGE = 1e-4  # For a curve's slope, in standard deviations of its input.
_ROUNDING = 1e-6


class Slopes(NamedTuple):
    """The result of one regression."""

    values: Floats  # (n_inputs,)
    determined: Booleans  # False for an input that the others can stand in for.
    basis: Floats  # (n_rows, rank), and
    mapping: Floats  # (rank, n_inputs): the slopes are target @ basis @ mapping.
    noise: Floats  # (n_rows,): the residuals.
    dof: int
    # (n_rows, n_inputs): each row's pull on the mean slope of a curve, if there is one.
    bends: Floats | None = None

    def errors(self, groups: Integers, n_groups: int) -> Floats:
        """Sum the rows' shares of the slopes' errors; shape (n_groups, n_inputs)."""
        members = np.ones(len(groups)), (groups, np.arange(len(groups)))
        sums = sparse.csr_array(members, (n_groups, len(groups)))
        unbiased = self.noise * np.sqrt(len(self.noise) / self.dof)
        errors = sums.multiply(unbiased).tocsr() @ self.basis @ self.mapping
        return errors if self.bends is None else errors + sums @ self.bends


@dataclass
class Regressors:
    """Some inputs in some rows. The equations of a full model all have the same."""

    values: Floats
    rows: Integers
    inputs: Integers  # As (lag, column).
    row_weights: Floats | None

    @property
    def x(self) -> Floats:
        """The inputs' values; shape (n_rows, n_inputs)."""
        return lagged_values(self.values, self.rows, self.inputs)

    @cached_property
    def regress(self) -> Callable[[Floats], Slopes]:
        """Least squares on them, as a function of the target."""
        return _least_squares(self.x, self.row_weights)


@dataclass
class Equation:
    """One column of a target, with the inputs of its model and of its links."""

    column: int
    regressors: Regressors  # In the rows in which all are observed.
    linked: Booleans  # Which inputs are links. The others are only allowed for.
    moving: Booleans  # Which inputs are nodes, and so pass a shock on.
    model: Any
    modelled: Integers  # The inputs of `model`.

    @property
    def rows(self) -> Integers:
        """Those of the `regressors`."""
        return self.regressors.rows

    @property
    def inputs(self) -> Integers:
        """Those of the `regressors`."""
        return self.regressors.inputs

    @property
    def target(self) -> Floats:
        """The column's values; shape (n_rows,)."""
        return self.regressors.values[self.rows, self.column]

    @cached_property
    def slopes(self) -> Slopes:
        """Each input's coefficient, or its mean slope if the model curves it."""
        if not (hasattr(self.model, "curved_terms") and len(self.rows)):
            return self.regressors.regress(self.target)
        known, places = (self.modelled[:, None] == self.inputs).all(axis=2).nonzero()
        model = self.model.given(np.isin(np.arange(len(self.modelled)), known))
        return _mean_slopes(self.regressors, self.target, places, model)

    def links(self) -> tuple[int, Integers, Floats]:
        """Return the column, its `moving` inputs and their slopes."""
        return self.column, self.inputs[self.moving], self.slopes.values[self.moving]

    def widened(self, more: Inputs) -> "Equation":
        """Add lagged nodes as inputs. Their gaps cost no rows."""
        if not more:
            return self
        return replace(
            self,
            regressors=replace(self.regressors, inputs=np.vstack([self.inputs, more])),
            linked=np.pad(self.linked, (0, len(more))),
            moving=np.pad(self.moving, (0, len(more)), constant_values=True),
        )


def equations(
    inspected: Inspected, reduced: bool = False, by_source: bool = False
) -> Iterator[Equation]:
    """Set up every column of every target.

    In the `reduced` form, a node's parents inside the step give way to their parents.
    With `by_source`, each parent has all lags.
    """
    network, rows, node_of = inspected.network, inspected.rows, inspected.node_of
    inspected.check_weights()
    values, stand_ins = _with_stand_ins(inspected)
    gaps = np.isnan(values.sum(axis=0))
    moving = np.isin(np.arange(values.shape[1]), inspected.columns)
    links = _by_target(inspected, (link[:3] for link in inspected.links))
    small, last = _by_target(inspected, network._small_links()), None
    for node in network._targets.tolist():
        model, modelled = network._node_model(node)
        nodes = inspected.upstream(node) if reduced else {node}
        if inspected.full or len(nodes) > 1:
            model = None  # It has other inputs.
        shown = {p for each in nodes for p in links[each] + _read(inspected, each)}
        # Without the parents that `min_cmi` hides, links would take on their effect.
        hidden = {*stand_ins[node], *(pair for each in nodes for pair in small[each])}
        if by_source:
            parents = {c for lag, c in shown | hidden if lag and moving[c]}
            hidden |= {*product(network.lags_.tolist(), parents)}
        pairs = sorted(shown) + sorted(hidden - shown)
        pairs = [p for p in pairs if not reduced or p[0] or p[1] not in node_of]
        inputs = np.array(pairs, dtype=np.intp).reshape(-1, 2)
        # A link of joint lags is listed at one of them, and has a slope at each.
        sources = node_of if inspected.full else {c for _, c in links[node]}
        linked = np.array([p[1] in sources and p in shown for p in pairs], dtype=bool)
        with_gaps = lagged_values(values, rows, inputs[gaps[inputs[:, 1]]])
        whole = rows[~np.isnan(with_gaps).any(axis=1)]
        for column in network.node_columns_[node]:
            own = whole[~np.isnan(values[whole, column])]
            if (pairs, own.tobytes()) != last:
                last, weights = (pairs, own.tobytes()), inspected.series.uneven_weights
                regressors = Regressors(values, own, inputs, weights(own))
            yield Equation(
                column, regressors, linked, moving[inputs[:, 1]], model, modelled
            )


def _read(inspected: Inspected, node: int) -> Inputs:
    """Leave out the nodes at lag 0, whose links a model may have turned round."""
    return [
        p for p in inspected.inputs_of(node) if p[0] or p[1] not in inspected.node_of
    ]


def undetermined(inspected: Inspected, columns: list[int]) -> str:
    """Say that X cannot tell the slopes of some equations."""
    hint = " A factor is a sum of all nodes, so try n_factors=0."
    hint *= bool(inspected.derived.weights.size)
    if inspected.full:
        hint = " full=True needs more rows than nodes times lags."
    return (
        f"X does not tell the size of some links into {inspected.listed(columns)}: it "
        "has too few complete rows, or a parent is constant or follows from the other "
        f"inputs. Pass more rows, or drop the copy and fit again.{hint}"
    )


def _by_target(
    inspected: Inspected, links: Iterable[tuple[int, int, int]]
) -> dict[int, Inputs]:
    inputs = defaultdict[int, Inputs](list)
    for source, target, lag in links:
        inputs[target] += product([lag], inspected.network.node_columns_[source])
    return inputs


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


def _least_squares(x: Floats, row_weights: Floats | None) -> Callable[[Floats], Slopes]:
    """Prepare regressions with a constant, using x up. Its gaps count as its means."""
    n_rows, width = x.shape
    if n_rows < width + 2:
        unknown = np.zeros(width), np.zeros(width, bool), x[:, :0], np.zeros((0, width))
        return lambda y: Slopes(*unknown, 0 * y, 1)
    _, scales = standardize(x)
    x[np.isnan(x)], roots = 0.0, np.ones(n_rows)
    if row_weights is not None:
        roots = np.sqrt(row_weights)
        x = (x - row_weights @ x / n_rows) * roots[:, None]
    basis = orthonormal_basis(x)
    # Inputs that depend on each other share their slope.
    inverse = np.linalg.pinv(loadings := basis.T @ x / n_rows)
    determined = np.einsum("ij,ji->i", inverse, loadings) > 1 - _ROUNDING
    mapping, dof = inverse.T / scales / n_rows, n_rows - basis.shape[1] - 1
    basis *= roots[:, None]

    def regress(y: Floats) -> Slopes:
        sums = (y := y - roots**2 @ y / n_rows) @ basis
        noise = y - basis @ sums / n_rows / roots**2
        return Slopes(sums @ mapping, determined, basis, mapping, noise, dof)

    return regress


def _mean_slopes(
    regressors: Regressors, y: Floats, places: Integers, model: Any
) -> Slopes:
    """Regress on the inputs and a model's curves of some `places`; differentiate."""
    x = regressors.x
    own, width = x[:, places], x.shape[1]
    table = np.hstack([x, model.curved_terms(own)])
    terms = _least_squares(np.asfortranarray(table), regressors.row_weights)(y)
    mapping, bends = terms.mapping[:, :width].copy(), np.zeros(x.shape)
    nudges = np.diag(_NUDGE * model.x_scale)
    for place, nudge in zip(places, nudges, strict=True):
        rise = model.curved_terms(own + nudge) - model.curved_terms(own - nudge)
        rates = rise / (2 * nudge.sum())
        mapping[:, place] += terms.mapping[:, width:] @ rates.mean(axis=0)
        bends[:, place] = centred(rates @ terms.values[width:]) / len(x)
    values, determined = centred(y) @ terms.basis @ mapping, terms.determined[:width]
    return Slopes(
        values, determined, terms.basis, mapping, terms.noise, terms.dof, bends
    )


def slope_errors(equation: Equation, rows: Integers) -> tuple[Floats, Floats]:
    """Return the standard errors of an equation's links, and their degrees of freedom.

    They are the textbook ones, times the factors of Bartlett and White where the
    residuals call for them, as in a network's robust tests. `rows` include the gaps.
    """
    slopes, linked = equation.slopes, equation.linked
    observed = np.isin(rows, equation.rows)
    weights, noise = np.zeros((linked.sum(), len(rows))), np.zeros(len(rows))
    weights[:, observed] = (slopes.basis @ slopes.mapping[:, linked]).T
    noise[observed] = slopes.noise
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
    if slopes.bends is not None:
        variances += np.square(batch_sums(slopes.bends[:, linked].T)).sum(axis=1)
    return np.sqrt(variances), np.maximum(slopes.dof / factors.bartlett, 1)


def batch_sums(terms: Floats) -> Floats:
    """Sum the T terms along the last axis in runs of ∛T, which are nearly independent.

    This is the method of batch means.
    """
    starts = np.flatnonzero(np.diff(batches(terms.shape[-1]), prepend=-1))
    return np.add.reduceat(terms, starts, -1)


def batches(n_terms: int) -> Integers:
    """Tell which of those runs each term is in."""
    return np.arange(n_terms) // round(np.cbrt(n_terms))


def margin(errors: Floats, dof: Floats | int, level: float) -> Floats:
    """Return half the width of Student's interval."""
    return errors * stdtrit(dof, (1 + level) / 2)
