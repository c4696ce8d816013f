"""What follows a shock to one node, and what may make that wrong."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_flag, check_integer, check_real
from .._factor import FLOOR
from .._recording import check_bytes, lagged_values
from .._types import Key
from ..diagnostics import SHORT
from ..exceptions import warn
from ._dynamics import LinearSystem, unstable
from ._reading import Inspected
from ._regression import Equation, equations, margin, undetermined
from ._selection import wider_response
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
    sample_weight: ArrayLike | None = None,
) -> Response:
    """Follow a shock of one unit through the network.

    The shock passes along the links, with the coefficients that `effects` finds on X.
    It also takes any that `min_cmi` hides. Covariates and factors stay as they are. At
    step 0 only the source moves, and what it drives at lag 0 in a `StructuralNetwork`.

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
        The node that gets the shock, or one column of a vector node. An integer is a
        column of the result.
    steps : int
        How many steps to follow it for.
    level : float, default=0.95
        The confidence of the band at each step, in (0, 1).
    cumulative : bool, default=False
        Sum the response over the steps. After a `Differencer`, the plain response is
        that of the changes. If its `lag` is 1, the sum is that of the levels.
    hold : list of str or int, default=()
        Nodes that are kept from moving. What the response then loses is what passes
        through them. A held source moves at step 0 only.
    trials : array-like of shape (n_samples,) or str, default=None
        Each row's recording.
    sample_weight : array-like of shape (n_samples,), default=None
        The weight of each row as a target, as in `fit`.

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
    inspected = Inspected.of(
        network, X, trials, "impulse_response", weights=sample_weight
    )
    shocked, held = _one_column(inspected, source), inspected.find("hold", hold)
    free = [
        equation for equation in equations(inspected) if equation.column not in held
    ]
    unknown = sorted({*inspected.columns} - {*held} - {e.column for e in free})
    refuse_undetermined(inspected, free)
    n_batches = len(inspected.series.time) ** (2 / 3)
    needed = 3 * 8 * steps * inspected.series.values.shape[1] * n_batches
    check_bytes(needed, f"A band over steps={steps:,}", "Use fewer steps.")
    shocks = np.zeros((steps + 1, inspected.series.values.shape[1]))
    shocks[0, shocked] = 1 / inspected.units[shocked]
    system = LinearSystem((equation.links() for equation in free), shocks.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):  # Only if it is unstable.
        mean = system.run(shocks)
        moved = np.flatnonzero(mean.any(axis=0)).tolist()
        refuse_unoriented(inspected, moved)
        centre, errors = wider_response(inspected, free, shocks, mean)
        if cumulative:
            mean, centre, errors = (part.cumsum(0) for part in (mean, centre, errors))
        half = margin(np.linalg.norm(errors, axis=2), errors.shape[2] - 1, level)
        curves = np.array([mean, centre - half, centre + half]) * inspected.units
    warn(_warnings(inspected, free, system.growth(), moved, unknown))
    curves[:, 1:, unknown] = np.nan
    curves = curves[..., inspected.columns] + 0.0  # No -0.
    return Response(
        inspected.labelled(curves[0]),
        inspected.labelled(curves.min(axis=0)),
        inspected.labelled(curves.max(axis=0)),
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


def refuse_undetermined(inspected: Inspected, free: list[Equation]) -> None:
    """Raise an error if X cannot tell a slope that a shock could take."""
    if len(inspected.rows) < SHORT:
        raise ValueError(
            f"A response is estimated from X, which has {len(inspected.rows)} rows "
            f"with a full history. Pass more rows: at least {SHORT}."
        )
    if doubtful := [e.column for e in free if not e.slopes.determined[e.moving].all()]:
        raise ValueError(undetermined(inspected, doubtful))


def refuse_unoriented(inspected: Inspected, moved: list[int]) -> None:
    """Raise an error if the shock has moved an end of a link that has no direction."""
    reached = {inspected.node_of[column] for column in moved}
    for ends in inspected.unoriented:
        if reached & {*ends}:
            one, other = (repr(inspected.network.node_names_[node]) for node in ends)
            # Forbidding the reverse would also remove any feedback at later lags.
            raise ValueError(
                f"The shock reaches the link between {one} and {other} at lag 0, whose "
                "direction the data cannot tell. Say which drives which, and fit "
                f"again: if {one} drives {other}, set required=[({one}, {other})]."
            )


def _warnings(
    inspected: Inspected,
    free: list[Equation],
    growth: float,
    moved: list[int],
    unknown: list[int],
) -> Iterator[str]:
    """Word the warnings. `unknown` are the columns with no equation, and not held."""
    if growth > max(1 - _UNIT_ROOT / len(inspected.rows), _CLEARLY_STABLE):
        yield unstable(growth)
    inputs = {column for e in free for column in e.inputs[e.moving, 1].tolist()}
    if passing := [column for column in unknown if column in inputs]:
        yield (
            f"No model tells how {inspected.listed(passing)} would respond, so nothing "
            "is passed on through them after step 0. Add them to targets, or name them "
            "in hold if that is what you mean."
        )
    reached = (e for e in free if np.isin(e.modelled[:, 1], moved).any())
    if curved := [e.column for e in reached if _is_curved(inspected, e)]:
        yield (
            f"The links into {inspected.listed(curved)} are far from straight, and the "
            "response follows only their mean slopes. For a shock of a given size, add "
            "it to the last row of X, and compare the two forecasts."
        )


def _is_curved(inspected: Inspected, equation: Equation) -> bool:
    """Tell whether the network's model predicts far better than the slopes do."""
    values, rows, model = equation.values, equation.rows, equation.model
    x = lagged_values(values, rows, equation.modelled)
    if model is None or not (whole := ~np.isnan(x).any(axis=1)).any():
        return False
    columns = inspected.network.node_columns_[inspected.node_of[equation.column]]
    predictions = model.predict(x[whole])[:, columns.index(equation.column)]
    lines = lagged_values(values, rows[whole], equation.inputs) @ equation.slopes.values
    y = equation.target[whole]
    by_model, by_lines = np.var(y - predictions), np.var(y - lines)
    return bool(by_lines - by_model > _MOST_CURVED * by_lines + FLOOR * np.var(y))
