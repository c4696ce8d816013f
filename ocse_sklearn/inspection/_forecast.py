"""Simulate the rows after a series, and say what may make that wrong."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_generator, check_integer, check_real
from .._columns import share_outside
from .._recording import (
    check_bytes,
    column_names,
    join_names,
    lagged_values,
    read_numbers,
    usable_rows,
)
from .._types import Booleans, Floats, Integers, Seed
from ..exceptions import warn
from ._dynamics import EXPLODED, LinearSystem, unstable
from ._future import extended
from ._noise import Mechanism, mechanisms, simulate
from ._reading import Inspected
from ._stages import Simulated
from .results import Forecast

_RUN_UP = 30  # Gaps are simulated from so many rows before a node's last value.
_PAST_PER_STEP, _LEAST_PAST = 4, 20
_COPIES = 4  # Of one row of the paths, beside their history.
_FEWEST_FOR_A_TREND = 10
_RECENT, _RECORDS = 0.2, 0.5  # Of so many last rows, a trend makes so many records.
_OUTSIDE = 0.1  # As a share of an input's training range.


def forecast(
    network: Any,
    X: ArrayLike,
    steps: int,
    *,
    level: float = 0.95,
    covariates: Any = None,
    trials: ArrayLike | None = None,
    n_paths: int = 4000,
    random_state: Seed = 0,
    full: bool = False,
    sample_weight: ArrayLike | None = None,
) -> Forecast:
    """Predict the rows after X, with a band.

    The network's own models are run forward on many paths, with noise drawn from their
    residuals on X. For linear models the mean is exact. The band holds the noise to
    come, and the errors of the coefficients of lines, ranks and splines. The baseline's
    trend and cycles go on, and the band of a weighted model starts from the present
    variance.

    Parameters
    ----------
    network : estimator
        A fitted network, a Pipeline that ends in one, or a fitted search over either.
        The steps are undone, so after a `Differencer` the forecast is of levels.
    X : table of shape (n_samples, n_features), or several
        A series with the training columns. Of several, the last is continued. The last
        few rows are enough, but more tell the band how the nodes' noise is shaped.
    steps : int
        The number of rows to predict.
    level : float, default=0.95
        The probability of the band at each step, in (0, 1).
    covariates : frame, dict or array of shape (steps, n_covariates), default=None
        The covariates in those rows, as they would stand in X, and any parents outside
        `targets`. In a dict, a single value stands for all steps. Other columns of a
        frame are ignored. If X and these rows have dates, they are matched by them.
    trials : array-like of shape (n_samples,) or str, default=None
        Each row's recording.
    n_paths : int, default=4000
        The number of simulated paths.
    random_state : int, Generator, RandomState or None, default=0
        Seeds them.
    full : bool, default=False
        Whether to fit a plain VAR to X, with every allowed source at every lag, and run
        that in place of the network's models.
    sample_weight : array-like of shape (n_samples,), default=None
        The weight of each row in that VAR. Rows of weight 0 lend no noise to any band.

    Returns
    -------
    Forecast
        Its `mean`, `low` and `high` have shape (steps, n_columns). They are NaN for
        nodes outside `targets`. A pandas index with a regular step is continued. The
        `mean` of a column of 0 and 1 is the probability of a 1.

    Examples
    --------
    >>> from ocse_sklearn import OCSENetwork, datasets, inspection
    >>> X, A = datasets.make_chain(3, 5000, random_state=0)
    >>> network = OCSENetwork(random_state=0).fit(X)
    >>> X[-1] = [8, 0, 0]  # This takes two steps to run down the chain.
    >>> abs(inspection.forecast(network, X, 3).mean).round()
    array([[0., 8., 0.],
           [0., 0., 8.],
           [0., 0., 0.]])
    """
    steps, level = check_integer("steps", steps, 1), check_real("level", level, 0, 1)
    n_paths, rng = check_integer("n_paths", n_paths, 2), check_generator(random_state)
    inspected = Inspected.of(network, X, trials, "forecast", True, sample_weight, full)
    if inspected.full:
        inspected.check_weights()
    first, time = _first_row(inspected), inspected.series.time
    usable = inspected.series.targets_among(usable_rows(time, inspected.max_lag))
    nodes = mechanisms(inspected, usable)
    ahead = extended(inspected, nodes, steps, covariates)
    rows = range(len(time), len(time) + steps)
    warn(of_inputs(ahead, nodes, np.array(rows)))
    history = ahead.series.values.shape[1] * (ahead.reach + _COPIES)
    needed = 8 * n_paths * (history + sum(len(node.inputs) for node in nodes))
    check_bytes(needed, f"A forecast with n_paths={n_paths:,}", "Use fewer paths.")
    explosions = list[str]()

    def watched(paths: Simulated) -> Simulated:
        for row, values in paths:
            if row == rows[-1]:
                explosions.extend(of_dynamics(ahead, nodes, values))
            yield row, values

    paths = watched(simulate(ahead, nodes, first, n_paths, rng))
    for stage in ahead.stages:
        paths = stage.undo(paths, len(time))
    tails = (1 - level) / 2, (1 + level) / 2
    with np.errstate(over="ignore", invalid="ignore"):  # A warning says why.
        each = [
            [own.mean(0), *np.quantile(own, tails, 0)]
            for row, own in paths
            if row in rows
        ]
    mean, low, high = np.swapaxes(each, 0, 1)
    warn(explosions)
    modelled = np.isin(ahead.columns, [c for node in nodes for c in node.columns])
    warn(of_steps(ahead, modelled & np.isnan(mean).any(axis=0) & (not explosions)))
    mean, low, high = np.where(modelled, [mean, low, high], np.nan)

    index = ahead.index_of(slice(-steps, None))
    last = slice(-min(max(_PAST_PER_STEP * steps, _LEAST_PAST), time[-1] + 1), None)
    past = read_numbers(*inspected.origin)[last]
    return Forecast(
        inspected.labelled(mean, index),
        inspected.labelled(low, index),
        inspected.labelled(high, index),
        inspected.labelled(past, inspected.index_of(last)),
        list(inspected.names.values()),
        level,
    )


def _first_row(inspected: Inspected) -> int:
    """Return the row from which on any gaps are simulated."""
    time, reach = inspected.series.time, inspected.reach
    if (length := time[-1] + 1) < reach:
        raise ValueError(
            f"A forecast starts from the last {reach} rows, but the last recording in "
            f"X has {length}. Pass more rows."
        )
    # The gap at the end of each target. One that was never seen has no state to keep.
    groups = (inspected.network.node_columns_[n] for n in inspected.network._targets)
    values = inspected.series.values[-length:, np.concatenate([*groups])]
    gap = np.isnan(values[::-1]).argmin(axis=0).max()
    return len(time) - min(length - reach, gap + reach + _RUN_UP)


def of_inputs(
    ahead: Inspected, nodes: list[Mechanism], rows: Integers
) -> Iterator[str]:
    """Find what the future `rows` ask of the models that they have never seen."""
    values, network = ahead.series.values, ahead.network
    names = column_names(ahead.table)
    for column, shares in ahead.derived.shares.items():
        if (values[rows, column] >= len(shares)).any():
            labels = join_names(list(map(repr, network._categories[column])), 10)
            yield (
                f"{names[column]!r} has a label that the fit has not seen, which "
                f"counts as the average. Check its spelling: the labels are {labels}."
            )
    if (baseline := ahead.series.baseline) and baseline.is_guessed(ahead.series.places):
        yield (
            "The forecast runs far beyond a bent trend, which goes on straight, or "
            "past the end of the trials' course, which stays level. The band takes "
            "that guess as known. Use fewer steps, or a Differencer if series wander."
        )
    flat = [
        c for node in nodes if _cannot_follow(node, ahead, rows) for c in node.columns
    ]
    if flat:
        yield (
            f"An input of {ahead.listed(flat)} is outside its training range or on its "
            "way there, where models of ranks, bins or neighbours stay flat. Remove "
            "any trend with a Differencer, or use GaussianCMI() or SplineCMI(), which "
            "go on straight."
        )


def _cannot_follow(node: Mechanism, ahead: Inspected, rows: Integers) -> bool:
    """Tell whether a model stays flat where its inputs, or the node's trend, lead."""
    values = ahead.series.values
    if hasattr(node.model, "x_range"):
        x, (low, high) = lagged_values(values, rows, node.inputs), node.model.x_range
        if (np.abs(x - x.clip(low, high)) > _OUTSIDE * (high - low)).any():
            return True
    elif all(edges is None for edges in getattr(node.model, "x_edges", ())):
        return False
    past = values[: rows[0], node.columns][-ahead.series.time[rows[0]] :]
    if len(past := past[~np.isnan(past).any(axis=1)]) < _FEWEST_FOR_A_TREND:
        return False
    # It keeps setting records, and at that pace would move further than its noise.
    earlier, recent = np.split(past, [int(len(past) * (1 - _RECENT))])
    steps = np.diff(past, axis=0)
    is_fast = np.abs(steps.mean(axis=0)) * len(rows) > steps.std(axis=0)
    return bool((is_fast & (share_outside(recent, earlier) > _RECORDS)).any())


def of_dynamics(
    ahead: Inspected, nodes: list[Mechanism], last: Floats
) -> Iterator[str]:
    """Tell if straight links are unstable, or curves have exploded by `last`."""
    values, slopes, exploded = ahead.series.values, [], list[int]()
    for node in nodes:
        ends = last[:, np.searchsorted(ahead.columns, node.columns)]
        if hasattr(node.model, "ceilings"):
            exploded += compress(node.columns, (ends > node.model.ceilings / 2).any(0))
        elif hasattr(node.model, "weights"):
            own = zip(node.columns, np.nan_to_num(node.model.weights), strict=True)
            slopes += [(column, node.inputs, weights) for column, weights in own]
        if hasattr(node.model, "curved_terms"):
            usual = np.fmax.reduce(np.abs(values[:, node.columns]), initial=0)
            if (offsets := ahead.series.offsets) is not None:
                ends = ends - offsets[-1, node.columns]
            inside = np.abs(ends) <= EXPLODED * (usual + node.scale)
            exploded += compress(node.columns, ~inside.all(axis=0))
    if (growth := LinearSystem(slopes, values.shape[1]).growth) > 1:
        yield unstable(growth)
    elif exploded:
        yield (
            f"On some paths the model's curves drive {ahead.listed(exploded)} without "
            "bound, which spoils the mean, and the band if they are many. Use fewer "
            "steps, or GaussianCMI()."
        )


def of_steps(ahead: Inspected, lost: Booleans) -> Iterator[str]:
    """Tell where the steps of a pipeline could not be undone."""
    if n_left := len(ahead.passage.steps) - len(ahead.stages):
        yield (
            f"The step {ahead.passage.steps[n_left - 1][0]!r} makes columns that "
            "cannot be traced to those of X, so the forecast is of its columns. If you "
            "want that, transform X yourself and pass only the later steps."
        )
    if ahead.stages and lost.any():
        yield (
            f"There is no forecast of {ahead.listed(compress(ahead.columns, lost))}: X "
            "has no value of it to start from. Pass earlier rows too."
        )
