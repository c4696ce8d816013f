"""The band of a response, which allows for the selection of the links.

A link that was not chosen may still be there. So the band is that of a wider model with
such links in it, whose coefficients are drawn by a multiplier bootstrap.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.linalg import polar
from scipy.special import ndtri

from .._columns import order_by_contents, standardize
from .._types import Booleans, Floats
from ._dynamics import EXPLODED
from ._reading import Inputs
from ._regression import ROWS_PER_INPUT, batches, margin
from ._var import VAR

_MOST_INPUTS = 100  # An equation gets no more than so many further ones.
_CONFIDENCE, _N_DRAWS = 0.95, 400
_SMALL = 0.1  # A response, between standard deviations of noise (Cohen 1988).


def band_bytes(var: VAR, steps: int) -> int:
    """Return the memory that the draws take."""
    more = min(var.width * len(var.inspected.network.lags_), _MOST_INPUTS)
    n_inputs = sum(len(equation.inputs) + more for equation in var.equations)
    return 8 * _N_DRAWS * (n_inputs + 3 * steps * var.width)


def wider_response(var: VAR, shocks: Floats, response: Floats) -> tuple[Floats, Floats]:
    """Return the wider model's response, and its errors under the drawn coefficients.

    The shapes are (n_steps, n_columns) and (n_steps, n_columns, n_draws).
    """
    shocked = int(shocks[0].nonzero()[0][0])
    var = _widened(var, *_candidates(var, response, shocked))
    system, runs = var.system, batches(len(var.inspected.series.time))
    normal = np.random.default_rng(0).normal(size=(runs[-1] + 1, _N_DRAWS))
    # Orthogonal multipliers have exactly the variance that they should have.
    multipliers = polar(normal)[0] * max(normal.shape) ** 0.5
    # A last row of zeros stands for all time before the start.
    centre = np.vstack([system.run(shocks), 0 * shocks[0]])
    errors, steps = np.zeros((*centre.shape, _N_DRAWS)), np.arange(len(shocks))
    news, drawn = centre[:-1].copy(), []  # The former is what the past does not tell.
    for equation in var.equations:
        column, inputs, slopes = equation.links()
        lags, sources = inputs.T
        own = equation.slopes.errors(runs[equation.rows], len(normal))
        drawn.append((column, lags, sources, own[:, equation.moving].T @ multipliers))
        moves = centre[np.maximum(steps[:, None] - lags, -1), sources]
        news[:, column] -= moves @ slopes
    for column in {shocked, *var.held} if var.order else ():
        sizes, by_batch = _impact_errors(var, column, news)
        errors[:-1] += sizes[:, None, None] * (by_batch @ multipliers)
    for step in steps.tolist():
        # The error of a slope acts as a shock, in proportion to its input.
        pushes = np.zeros(errors.shape[1:])
        for column, lags, sources, own in drawn:
            at = np.maximum(step - lags, -1), sources
            pushes[column] = (own * (centre[at][:, None] + errors[at])).sum(axis=0)
        errors[step] = system.step(errors, step, errors[step] + system.mixing @ pushes)
    return centre[:-1], errors[:-1]


def spread(errors: Floats) -> Floats:
    """Return the deviation of a normal law with the same tails, over the last axis.

    Far ahead, a few explosive draws would decide the plain one.
    """
    normal = ndtri((1 + _CONFIDENCE) / 2)
    return np.quantile(np.abs(errors), _CONFIDENCE, axis=-1) / normal


def at_the_edge(var: VAR, gaps: Floats, spreads: Floats, size: float) -> Iterator[str]:
    """Tell if the wider model rejects the response to a shock of `size` deviations.

    By chance, one of several curves nearly always leaves its own band. So they share
    the level, by Bonferroni's rule, and small `gaps` do not count.
    """
    n_rows, n_curves = len(var.inspected.series.time), max(spreads.any(0).sum(), 1)
    if var.system.growth > EXPLODED ** (1 / n_rows):
        return  # Series that explode within X have no valid errors.
    limits = margin(spreads, batches(n_rows)[-1], 1 - (1 - _CONFIDENCE) / n_curves)
    limits = np.maximum(limits, _SMALL * abs(size) * var.noise.scales)
    beyond = np.abs(gaps) > limits
    if columns := np.flatnonzero(beyond.any(axis=0)).tolist():
        remedy = "Set full=True, which uses them all."
        if var.inspected.full or (beyond[0].any() and not var.order):
            remedy = "Pass an order, which uses all those inside a step."
        yield (
            f"The response of {var.inspected.listed(columns)} lies at the edge of its "
            "band: links that were each too weak to be found may add up to a "
            f"difference. {remedy}"
        )


def _impact_errors(var: VAR, column: int, news: Floats) -> tuple[Floats, Floats]:
    """Return a column's recursive shocks, and by batch the errors of their impact.

    A held column has shocks too: those that keep it still.
    """
    (rows, variances), scales = var.recursion, var.noise.scales
    later = np.isin(range(var.width), var.order[var.order.index(column) + 1 :])
    later[var.held] = False
    # The residuals vary in fewer ways than they have rows.
    spent = np.mean([len(e.rows) / e.slopes.dof for e in var.equations]) ** 0.5
    errors = (later * scales * spent)[:, None] * (rows @ var.noise.errors(rows[column]))
    sizes = news / scales @ rows[column] / (variances[column] or np.inf)
    return sizes, errors


def _widened(var: VAR, candidates: Inputs, tried: Booleans) -> VAR:
    wider = []
    for equation in var.equations:
        known = set(map(tuple, equation.inputs.tolist()))
        allowed = compress(candidates, tried[var.inspected.node_of[equation.column]])
        room = min((len(equation.rows) - len(known)) // ROWS_PER_INPUT, _MOST_INPUTS)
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
