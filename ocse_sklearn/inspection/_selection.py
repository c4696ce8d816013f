"""The error of a response, with that of having chosen its links.

A link that was not chosen may still be there. So each equation is fitted again with
such links in it, and the change in the response is found to first order. That is the
delta method, applied to a de-sparsified estimate.
"""

from itertools import compress

import numpy as np

from .._columns import order_by_contents, standardize
from .._types import Booleans, Floats
from ._dynamics import LinearSystem
from ._errors import batch_sums
from ._reading import Inspected
from ._regression import Equation, Inputs

# An equation gets one more input for so many rows, and no more than so many in all.
_ROWS_PER_INPUT, _MOST_INPUTS = 10, 100


def allow_for_selection(
    inspected: Inspected,
    free: list[Equation],
    system: LinearSystem,
    response: Floats,
    shocked: int,
) -> tuple[Floats, Floats]:
    """Return the wider model's response, and each batch of rows' share of its error.

    The shapes are (n_steps, n_columns) and (n_steps, n_columns, n_batches). What the
    wider equations add at each step passes through the system like a shock.
    """
    steps, n_rows = np.arange(len(response)), len(inspected.series.time)
    n_batches = len(batch_sums(np.zeros(n_rows)))
    added, errors = np.zeros(response.shape), np.zeros((*response.shape, n_batches))
    candidates, tried = _candidates(inspected, response, shocked)
    for equation in free:
        known = set(map(tuple, equation.inputs.tolist()))
        allowed = compress(candidates, tried[inspected.node_of[equation.column]])
        room = min((len(equation.rows) - len(known)) // _ROWS_PER_INPUT, _MOST_INPUTS)
        wider = equation.widened([c for c in allowed if c not in known][: max(room, 0)])
        moving = np.isin(wider.inputs[:, 1], inspected.columns)
        lags, columns = wider.inputs[moving].T
        earlier = steps[:, None] - lags
        moves = np.where(earlier >= 0, response[earlier.clip(0), columns], 0.0)
        change = wider.slopes.values.copy()
        change[: len(known)] -= equation.slopes.values
        added[:, equation.column] = moves @ change[moving]
        by_row = np.zeros((len(steps), n_rows))
        by_row[:, wider.rows] = moves @ wider.slopes.influence[:, moving].T
        errors[:, equation.column] = batch_sums(by_row)
    return response + system.run(added), system.run(errors)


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
