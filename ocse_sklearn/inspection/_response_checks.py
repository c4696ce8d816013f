"""What stops a response, and what may make it wrong."""

from collections.abc import Iterator

import numpy as np

from .._factor import FLOOR
from .._recording import SHORT, lagged_values
from ._dynamics import unstable
from ._reading import Inspected
from ._regression import Equation, undetermined

# The estimated root of a random walk of T rows is within this many 1 / T of 1 in 95%
# of cases (Dickey and Fuller 1979). A root below the second always counts as stable.
_UNIT_ROOT, _CLEARLY_STABLE = 14.1, 0.95
_MOST_CURVED = 0.2  # The share of what straight lines leave that curves may explain.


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


def doubts(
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
