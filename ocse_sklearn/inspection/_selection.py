"""The band of a response, which allows for the selection of the links.

A link that was not chosen may still be there. So the band is that of a wider model with
such links in it, by the delta method.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from .._columns import order_by_contents, standardize
from .._types import Booleans, Floats
from ._dynamics import EXPLODED
from ._reading import Inputs
from ._regression import batch_sums
from ._var import VAR

# An equation gets one more input for so many rows, and no more than so many in all.
_ROWS_PER_INPUT, _MOST_INPUTS = 10, 100
_CONFIDENCE, _N_DRAWS = 0.95, 2000
_SMALL = 0.1  # A response, between standard deviations of noise (Cohen 1988).


def wider_response(var: VAR, shocks: Floats, response: Floats) -> tuple[Floats, Floats]:
    """Return the wider model's response, and each batch of rows' share of its error.

    The shapes are (n_steps, n_columns) and (n_steps, n_columns, n_batches).
    """
    shocked = int(shocks[0].nonzero()[0][0])
    var = _widened(var, *_candidates(var, response, shocked))
    centre, n_rows = var.system.run(shocks), len(var.inspected.series.time)
    errors = np.zeros((*shocks.shape, len(batch_sums(np.zeros(n_rows)))))
    news = centre.copy()  # What the past does not tell.
    # To first order, the error of a slope acts as a shock, in proportion to its input.
    for equation in var.equations:
        (column, inputs, slopes), moving = equation.links(), equation.moving
        earlier = np.arange(len(shocks))[:, None] - inputs[:, 0]
        moves = np.where(earlier >= 0, centre[earlier.clip(0), inputs[:, 1]], 0.0)
        by_row = np.zeros((len(slopes), n_rows))
        by_row[:, equation.rows] = equation.slopes.influence[:, moving].T
        errors[:, column] = moves @ batch_sums(by_row)
        news[:, column] -= moves @ slopes
    errors = np.array([var.system.mixing @ step for step in errors])
    for column in {shocked, *var.held} if var.order else ():
        errors += _impact_errors(var, column, news)
    return centre, var.system.run(errors)


def at_the_edge(var: VAR, gaps: Floats, errors: Floats, size: float) -> Iterator[str]:
    """Tell if the wider model rejects the response to a shock of `size` deviations.

    By chance, some step of some curve is nearly always outside its own band. So the
    `gaps` are held against a band for all at once, from a multiplier bootstrap.
    """
    if var.system.growth > EXPLODED ** (1 / len(var.inspected.rows)):
        return  # Series that explode within X have no valid errors.
    peaks = np.linalg.norm(errors, axis=2).max(axis=0)
    peaks[peaks == 0] = np.inf
    draws = np.random.default_rng(0).normal(size=(errors.shape[2], _N_DRAWS))
    largest = np.max([np.abs(e / peaks[:, None] @ draws).max(0) for e in errors], 0)
    limits = np.quantile(largest, _CONFIDENCE) * peaks
    limits = np.maximum(limits, _SMALL * abs(size) * var.noise.scales)
    if columns := np.flatnonzero((np.abs(gaps) > limits).any(axis=0)).tolist():
        yield (
            f"The response of {var.inspected.listed(columns)} lies at the edge of its "
            "band: links that were each too weak to be found add up to a difference. "
            "Set full=True, which uses them all."
        )


def _impact_errors(var: VAR, column: int, news: Floats) -> Floats:
    """Return the errors in what one column's recursive shocks do to the later ones.

    A held column has shocks too: those that keep it still.
    """
    (rows, variances), scales = var.recursion, var.noise.scales
    later = np.isin(range(var.width), var.order[var.order.index(column) + 1 :])
    later[var.held] = False
    # The residuals vary in fewer ways than they have rows.
    spent = np.mean([len(e.rows) / e.slopes.dof for e in var.equations]) ** 0.5
    errors = (later * scales * spent)[:, None] * (rows @ var.noise.errors(rows[column]))
    sizes = news / scales @ rows[column] / (variances[column] or np.inf)
    return sizes[:, None, None] * errors


def _widened(var: VAR, candidates: Inputs, tried: Booleans) -> VAR:
    wider = []
    for equation in var.equations:
        known = set(map(tuple, equation.inputs.tolist()))
        allowed = compress(candidates, tried[var.inspected.node_of[equation.column]])
        room = min((len(equation.rows) - len(known)) // _ROWS_PER_INPUT, _MOST_INPUTS)
        more = [pair for pair in allowed if pair not in known]
        wider.append(equation.widened(more[: max(room, 0)]))
    return replace(var, equations=wider)


def _candidates(var: VAR, response: Floats, shocked: int) -> tuple[Inputs, Booleans]:
    """List all inputs, those first that the shock moves most.

    Which of them were tried for each node follows; shape (n_nodes, n_inputs).
    """
    inspected = var.inspected
    network, columns = inspected.network, np.array(inspected.columns)
    values = inspected.series.values[:, columns]
    order, (_, scales) = order_by_contents(values), standardize(values)
    sizes = np.abs(response[:, columns] / scales).max(axis=0)
    ranked = columns[order[np.argsort(-sizes[order], kind="stable")]].tolist()
    inputs = [(lag, column) for column in ranked for lag in network.lags_.tolist()]
    nodes = [inspected.node_of[column] for _, column in inputs]
    tried = inspected.tried[:, nodes]
    if var.order or not inspected.has_lag_0:
        return inputs, tried
    # At lag 0 the source may drive any node that does not drive it.
    source = inspected.node_of[shocked]
    present = network._by_lag()[1][-1, :, source] != 0
    present[list(inspected.upstream(source))] = False
    return [(0, shocked), *inputs], np.column_stack([present, tried])
