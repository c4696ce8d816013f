"""What follows a shock to one node."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_flag, check_integer, check_real
from .._factor import FLOOR
from .._recording import lagged_values
from .._types import Booleans, Key
from ..exceptions import warn
from ._dynamics import LinearSystem, unstable
from ._errors import margin
from ._reading import Inspected
from ._regression import Equation, equations, undetermined
from ._selection import allow_for_selection
from .results import Response

# The estimated root of a random walk of T rows is within this many 1 / T of 1 in 95%
# of cases (Dickey and Fuller 1979). A root below the second always counts as stable.
_UNIT_ROOT, _CLEARLY_STABLE = 14.1, 0.95
_MOST_CURVED = 0.2  # The share of what straight lines leave that curves may explain.


def impulse_response(
    network: Any,
    X: ArrayLike,
    source: Key,
    steps: int,
    *,
    level: float = 0.95,
    cumulative: bool = False,
    hold: Sequence[Key] | Key = (),
    trials: ArrayLike | None = None,
) -> Response:
    """Follow a shock of one unit through the network.

    The shock passes along the links, with the coefficients that `effects` finds on X.
    Covariates and factors stay as they are. At step 0 only the source moves, and what
    it drives at lag 0 in a `StructuralNetwork`.

    The band allows for the selection of the links: it is that of a wider model, which
    also has the links that were tried and not chosen. So it is not empty for a node
    that the network leaves unmoved, and need not be centred on `mean`.

    Parameters
    ----------
    network : estimator
        A fitted network, a Pipeline that ends in one, or a fitted search over either.
        The units are those of `effects`.
    X : table of shape (n_samples, n_features), or several
        A series with the training columns.
    source : str or int
        The node that gets the shock, or one column of a vector node.
    steps : int
        How many steps to follow it for.
    level : float, default=0.95
        The confidence of the band at each step, in (0, 1).
    cumulative : bool, default=False
        Sum the response over the steps. After a `Differencer`, the plain response is
        that of the changes, and the sum is that of the levels.
    hold : list of str or int, default=()
        Nodes that are kept from moving. What the response then loses is what passes
        through them. A held source moves at step 0 only.
    trials : array-like of shape (n_samples,) or str, default=None
        Each row's recording.

    Returns
    -------
    Response
        Its `mean`, `low` and `high` have shape (steps + 1, n_columns). They are NaN
        for nodes outside `targets`, unless those are held.

    Examples
    --------
    >>> from ocse_sklearn import OCSENetwork, datasets, inspection
    >>> X, A = datasets.make_chain(3, 5000, weight=0.7, random_state=0)
    >>> network = OCSENetwork(random_state=0).fit(X)
    >>> inspection.impulse_response(network, X, "x0", 2).mean.round(1)
    array([[1. , 0. , 0. ],
           [0. , 0.7, 0. ],
           [0. , 0. , 0.5]])
    """
    steps, level = check_integer("steps", steps, 0), check_real("level", level, 0, 1)
    cumulative = check_flag("cumulative", cumulative)
    inspected = Inspected.of(network, X, trials, "impulse_response")
    shocked, held = (
        _one_column(inspected, source),
        inspected.find("hold", () if hold is None else hold),
    )
    free = [e for e in equations(inspected) if e.column not in held]
    system, width = _system(inspected, free), inspected.series.values.shape[1]
    shocks = np.zeros((steps + 1, width))
    shocks[0, shocked] = 1 / inspected.units[shocked]
    mean = system.run(shocks)
    unknown = sorted({*inspected.columns} - {*held} - {e.column for e in free})
    moved: Any = mean.any(axis=0)
    _refuse_unoriented(inspected, moved)
    warn(_doubts(inspected, free, system, moved, unknown))

    centre, errors = allow_for_selection(inspected, free, system, mean, shocked)
    if cumulative:
        mean, centre, errors = (part.cumsum(axis=0) for part in (mean, centre, errors))
    half = margin(np.linalg.norm(errors, axis=2), errors.shape[2] - 1, level)
    curves = np.array([mean, centre - half, centre + half]) * inspected.units
    curves[:, 1:, unknown] = np.nan
    curves = curves[..., inspected.columns] + 0.0  # No -0.
    return Response(
        inspected.labelled(curves[0], None),
        inspected.labelled(curves.min(axis=0), None),
        inspected.labelled(curves.max(axis=0), None),
        list(inspected.names.values()),
        level,
        inspected.names[shocked],
        cumulative,
    )


def _one_column(inspected: Inspected, source: Any) -> int:
    if len(columns := inspected.find("source", source)) != 1:
        raise ValueError(
            f"source must be one column, but {source!r} stands for "
            f"{inspected.listed(columns) or 'none'}. Name one of them."
        )
    return columns[0]


def _system(inspected: Inspected, free: list[Equation]) -> LinearSystem:
    """Join the slopes between nodes."""
    parts, doubtful = [], []
    for equation in free:
        moving = np.isin(equation.inputs[:, 1], inspected.columns)
        slopes, determined = equation.slopes[:2]
        parts.append((equation.column, equation.inputs[moving], slopes[moving]))
        doubtful += [equation.column] * (not determined[moving].all())
    if doubtful:
        raise ValueError(undetermined(inspected, doubtful))
    return LinearSystem(parts, inspected.series.values.shape[1])


def _refuse_unoriented(inspected: Inspected, moved: Booleans) -> None:
    reached = {inspected.node_of[column] for column in np.flatnonzero(moved).tolist()}
    for ends in inspected.unoriented:
        if reached & {*ends}:
            one, other = (repr(inspected.network.node_names_[node]) for node in ends)
            raise ValueError(
                f"The shock reaches the link between {one} and {other} at lag 0, whose "
                "direction the data cannot tell. Say which drives which, and fit "
                f"again: if {one} drives {other}, set forbidden=[({other}, {one})]."
            )


def _doubts(
    inspected: Inspected,
    free: list[Equation],
    system: LinearSystem,
    moved: Booleans,
    unknown: list[int],
) -> list[str]:
    """Word what may make the response wrong."""
    messages, growth = [], system.growth()
    if growth > max(1 - _UNIT_ROOT / len(inspected.rows), _CLEARLY_STABLE):
        messages.append(unstable(growth))
    inputs = {column for equation in free for column in equation.inputs[:, 1].tolist()}
    if passing := [column for column in unknown if column in inputs]:
        messages.append(
            f"No model tells how {inspected.listed(passing)} would respond, so nothing "
            "is passed on through them after step 0. Add them to targets, or name them "
            "in hold if that is what you mean."
        )
    if curved := [e.column for e in free if _is_curved(inspected, e, moved)]:
        messages.append(
            f"The links into {inspected.listed(curved)} are far from straight, and the "
            "response follows only their mean slopes. For a shock of a given size, add "
            "it to the last row of X, and compare the two forecasts."
        )
    return messages


def _is_curved(inspected: Inspected, equation: Equation, moved: Booleans) -> bool:
    """Tell whether the shock reaches a model that predicts far better than slopes."""
    values, rows, model = equation.values, equation.rows, equation.model
    if model is None or not moved[equation.modelled[:, 1]].any():
        return False
    x = lagged_values(values, rows, equation.modelled)
    if not (whole := ~np.isnan(x).any(axis=1)).any():
        return False
    columns = inspected.network.node_columns_[inspected.node_of[equation.column]]
    predictions = model.predict(x[whole])[:, columns.index(equation.column)]
    lines = lagged_values(values, rows[whole], equation.inputs) @ equation.slopes.values
    y = equation.target[whole]
    by_model, by_lines = np.var(y - predictions), np.var(y - lines)
    return bool(by_lines - by_model > _MOST_CURVED * by_lines + FLOOR * np.var(y))
