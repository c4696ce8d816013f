"""Simulate the rows after a series."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_generator, check_integer, check_real
from .._recording import read_numbers
from .._types import Seed
from ..exceptions import warn
from ..preprocessing import Differencer
from ._forecast_checks import of_dynamics, of_inputs, of_steps
from ._future import extended
from ._noise import mechanisms
from ._reading import Inspected
from ._simulation import simulate
from .results import Forecast

_LONGEST_BRIDGE = 30  # So many rows of a gap at the end of X are simulated too.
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
        `targets`. In a dict, a single value stands for all steps. Other columns of a
        frame are ignored.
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
    ahead, time = extended(inspected, nodes, steps, covariates), inspected.series.time
    rows = range(len(time), len(time) + steps)
    warn(of_inputs(ahead, nodes, np.array(rows)))
    with np.errstate(over="ignore", invalid="ignore"):  # A warning says why.
        paths = simulate(ahead, nodes, first, n_paths, rng)
        warn(explosions := list(of_dynamics(ahead, nodes, paths[rows[-1]])))
        for stage in ahead.stages:
            paths = stage.undo(paths, len(time))
        mean = np.array([paths[row].mean(axis=0) for row in rows])
        tails = (1 - level) / 2, (1 + level) / 2
        low, high = np.stack([np.quantile(paths[row], tails, 0) for row in rows], 1)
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
    time, steps = inspected.series.time, inspected.passage.steps
    differenced = sum(s._lag for _, s in steps if isinstance(s, Differencer))
    if (length := time[-1] + 1) < (reach := inspected.max_lag + differenced):
        raise ValueError(
            f"A forecast starts from the last {reach} rows, but the last recording in "
            f"X has {length}. Pass more rows."
        )
    return len(time) - min(length - reach, reach + _LONGEST_BRIDGE)
