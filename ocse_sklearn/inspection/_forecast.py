"""Simulate the rows after a series."""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_generator, check_integer, check_real
from .._recording import read_numbers
from .._types import Booleans, Floats, Seed
from ..exceptions import quietly, warn
from ..preprocessing import Differencer
from ._dynamics import LinearSystem, unstable
from ._future import continued, extended
from ._noise import Mechanism, mechanisms
from ._reading import Inspected
from ._simulation import simulate
from .results import Forecast

_LONGEST_BRIDGE = 30  # So many rows of a gap at the end of X are simulated too.
_EXPLODED = 100  # Times a column's largest value.
_PAST_PER_STEP, _LEAST_PAST = 4, 20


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
) -> Forecast:
    """Predict the rows after X, with a band.

    The network's own models are run forward on many paths, with noise drawn from their
    residuals on X. For linear models the mean is exact. The band holds the noise to
    come, and takes the models and the covariates as known.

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
        `targets`. In a dict, a single value stands for all steps.
    trials : array-like of shape (n_samples,) or str, default=None
        Each row's recording.
    n_paths : int, default=4000
        The number of simulated paths.
    random_state : int, Generator, RandomState or None, default=0
        Seeds them.

    Returns
    -------
    Forecast
        Its `mean`, `low` and `high` have shape (steps, n_columns). They are NaN for
        nodes outside `targets`. A pandas index with a regular step is continued.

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
    inspected = Inspected.of(network, X, trials, "forecast")
    first, nodes = _first_row(inspected), mechanisms(inspected)
    with quietly():
        longer = extended(inspected, nodes, steps, covariates)
        ahead = Inspected.of(network, longer, None, "forecast")
    time = inspected.series.time
    modelled = np.isin(inspected.columns, [c for node in nodes for c in node.columns])
    with np.errstate(over="ignore", invalid="ignore"):  # A warning says why.
        simulated = simulate(ahead, nodes, first, n_paths, rng)
        doubts = _instability(inspected, nodes, simulated[len(time) + steps - 1])
        for stage in ahead.stages:
            simulated = stage.undo(simulated, len(time))
        paths = np.array([simulated[len(time) + step] for step in range(steps)])
        paths[..., ~modelled] = np.nan
        low, high = np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=1)
        mean = paths.mean(axis=1)
    warn(doubts or _missing(inspected, modelled & np.isnan(mean).any(axis=0)))

    index = continued(inspected.index_of(inspected.last_trial), steps)
    last = slice(-min(max(_PAST_PER_STEP * steps, _LEAST_PAST), time[-1] + 1), None)
    past = read_numbers(*inspected.origin)[last].copy()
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
    time, steps = inspected.series.time, inspected.passage.steps
    differenced = sum(s._lag for _, s in steps if isinstance(s, Differencer))
    if (length := time[-1] + 1) < (reach := inspected.max_lag + differenced):
        raise ValueError(
            f"A forecast starts from the last {reach} rows, but the last recording in "
            f"X has {length}. Pass more rows."
        )
    return len(time) - min(length - reach, reach + _LONGEST_BRIDGE)


def _instability(
    inspected: Inspected, nodes: list[Mechanism], last: Floats
) -> list[str]:
    """Say if straight links are unstable, or if curves have exploded by `last`."""
    values, slopes, exploded = inspected.series.values, [], list[int]()
    for node in nodes:
        if hasattr(node.model, "weights"):
            own = zip(node.columns, np.nan_to_num(node.model.weights), strict=True)
            slopes += [(column, node.inputs, weights) for column, weights in own]
        if hasattr(node.model, "curved_terms"):
            usual = np.fmax.reduce(np.abs(values[:, node.columns]), initial=0)
            ends = last[:, np.searchsorted(inspected.columns, node.columns)]
            inside = np.abs(ends) <= _EXPLODED * (usual + node.scale)
            exploded += compress(node.columns, ~inside.all(axis=0))
    if (growth := LinearSystem(slopes, values.shape[1]).growth()) > 1:
        return [unstable(growth)]
    return [
        f"On some paths the model's curves drive {inspected.listed(exploded)} without "
        "bound, which spoils the mean. Use fewer steps, or trust only the band."
    ] * bool(exploded)


def _missing(inspected: Inspected, lost: Booleans) -> list[str]:
    names = inspected.listed(compress(inspected.columns, lost))
    return [
        f"There is no forecast of {names}. Either X ends in a long gap, which leaves "
        "no level to start from, or some paths leave the range that a step can undo. "
        "End X earlier, or use fewer steps."
    ] * bool(lost.any())
