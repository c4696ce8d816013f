"""The band of a response, which allows for the selection of the links.

A link that was not chosen may still be there. So the band is that of a wider model with
such links in it, by the delta method.
"""

from itertools import compress

import numpy as np

from .._columns import order_by_contents, standardize
from .._types import Booleans, Floats
from ._dynamics import LinearSystem
from ._reading import Inspected
from ._regression import Equation, Inputs, batch_sums

# An equation gets one more input for so many rows, and no more than so many in all.
_ROWS_PER_INPUT, _MOST_INPUTS = 10, 100


def wider_response(
    inspected: Inspected, free: list[Equation], shocks: Floats, response: Floats
) -> tuple[Floats, Floats]:
    """Return the wider model's response, and each batch of rows' share of its error.

    The shapes are (n_steps, n_columns) and (n_steps, n_columns, n_batches).
    """
    n_rows, links, slope_errors = len(inspected.series.time), [], []
    candidates, tried = _candidates(inspected, response, int(shocks[0].nonzero()[0][0]))
    for equation in free:
        known = set(map(tuple, equation.inputs.tolist()))
        allowed = compress(candidates, tried[inspected.node_of[equation.column]])
        room = min((len(equation.rows) - len(known)) // _ROWS_PER_INPUT, _MOST_INPUTS)
        more = [pair for pair in allowed if pair not in known][: max(room, 0)]
        wider = equation.widened(more)
        by_row = np.zeros((wider.moving.sum(), n_rows))
        by_row[:, wider.rows] = wider.slopes.influence[:, wider.moving].T
        links.append(wider.links())
        slope_errors.append(batch_sums(by_row))
    system, steps = LinearSystem(links, shocks.shape[1]), np.arange(len(shocks))
    centre = system.run(shocks)
    # To first order, the error of a slope acts as a shock, in proportion to its input.
    errors = np.zeros((*shocks.shape, len(batch_sums(np.zeros(n_rows)))))
    for (column, inputs, _), own in zip(links, slope_errors, strict=True):
        earlier = steps[:, None] - inputs[:, 0]
        moves = np.where(earlier >= 0, centre[earlier.clip(0), inputs[:, 1]], 0.0)
        errors[:, column] = moves @ own
    return centre, system.run(errors)


def _candidates(
    inspected: Inspected, response: Floats, shocked: int
) -> tuple[Inputs, Booleans]:
    """List all inputs, those first that the shock moves most.

    Which of them were tried for each node follows; shape (n_nodes, n_inputs).
    """
    network, columns = inspected.network, np.array(inspected.columns)
    values = inspected.series.values[:, columns]
    order, (_, scales) = order_by_contents(values), standardize(values)
    sizes = np.abs(response[:, columns] / scales).max(axis=0)
    ranked = columns[order[np.argsort(-sizes[order], kind="stable")]].tolist()
    inputs = [(lag, column) for column in ranked for lag in network.lags_.tolist()]
    nodes = [inspected.node_of[column] for _, column in inputs]
    tried = ~np.isnan(network._pair_entropy())[:, nodes]
    if not inspected.has_lag_0:
        return inputs, tried
    # At lag 0 the source may drive any node that does not drive it.
    source = inspected.node_of[shocked]
    links, upstream = [link[:2] for link in inspected.links if not link[2]], {source}
    while more := {parent for parent, child in links if child in upstream} - upstream:
        upstream |= more
    present = network._by_lag()[1][-1, :, source] != 0
    present[list(upstream)] = False
    return [(0, shocked), *inputs], np.column_stack([present, tried])
