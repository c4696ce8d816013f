"""The size of each link, in the data's units."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments import check_real
from .._links import records
from ..exceptions import warn
from ._reading import Inspected
from ._regression import equations, margin, slope_errors, undetermined


def effects(
    network: Any,
    X: ArrayLike,
    *,
    trials: ArrayLike | None = None,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    full: bool = False,
) -> NDArray:
    """Estimate how much each link's target moves for one unit of its source.

    Each target is regressed on its parents and the covariates, whichever estimator
    found them. A curve of `SplineCMI` gives its mean slope over the rows of X. The
    errors are the textbook ones, widened where the residuals are autocorrelated or
    uneven, as under `robust`.

    A weak link looks too large on the rows that chose it, since it was only found if
    chance was on its side. The cure is to pass rows that the fit has not seen.

    Parameters
    ----------
    network : estimator
        A fitted network, a Pipeline that ends in one, or a fitted search over either.
        Steps that only rescale columns are undone. After any other, such as a
        logarithm, the units are those that it gives.
    X : table of shape (n_samples, n_features), or several
        A series with the training columns.
    trials : array-like of shape (n_samples,) or str, default=None
        Each row's recording.
    level : float, default=0.95
        The confidence of each interval, in (0, 1).
    sample_weight : array-like of shape (n_samples,), default=None
        The weight of each row as a target, as in `fit`.
    full : bool, default=False
        Whether to list every allowed source at every lag, as a plain VAR does.

    Returns
    -------
    structured ndarray of shape (n_effects,)
        Fields `source`, `target`, `lag`, `coefficient`, `stderr`, `low` and `high`,
        and `oriented` if `links_` has it. The rows are those of `links_`, but joint
        lags get one for each lag, and vector nodes one for each pair of columns.

    Examples
    --------
    >>> from ocse_sklearn import OCSENetwork, datasets, inspection
    >>> X, A = datasets.make_chain(3, 4000, weight=0.5, random_state=0)
    >>> network = OCSENetwork(random_state=0).fit(X[:2000])
    >>> inspection.effects(network, X[2000:])["coefficient"].round(1)
    array([0.5, 0.5])
    """
    level = check_real("level", level, 0, 1)
    inspected = Inspected.of(
        network, X, trials, "effects", weights=sample_weight, full=full
    )
    ends, figures, doubtful = [], [], []
    for equation in equations(inspected):
        linked, slopes = equation.linked, equation.slopes
        own = np.full((3, linked.sum()), np.nan)
        if (known := slopes.determined[linked]).any():
            own[:] = slopes.values[linked], *slope_errors(equation, inspected.rows)
        ends += [(*pair, equation.column) for pair in equation.inputs[linked]]
        figures += np.where(known, own, np.nan).T.tolist()
        if not known.all():
            doubtful.append(equation.column)
    if doubtful:
        warn([undetermined(inspected, doubtful)])
    lags, sources, targets = np.array(ends, dtype=np.intp).reshape(-1, 3).T
    coefficients, errors, dof = np.reshape(figures, (-1, 3)).T
    ratios = inspected.units[targets] / inspected.units[sources]
    coefficients, errors = coefficients * ratios, errors * np.abs(ratios)
    nodes = [[inspected.node_of[c] for c in end] for end in (sources, targets)]
    marks = {}
    if inspected.has_lag_0:
        sure = [pair not in inspected.unoriented for pair in zip(*nodes, strict=True)]
        marks["oriented"] = (lags > 0) | np.array(sure, dtype=bool)
    table = records(
        source=np.array([inspected.names[c] for c in sources], dtype=str),
        target=np.array([inspected.names[c] for c in targets], dtype=str),
        lag=lags,
        coefficient=coefficients,
        stderr=errors,
        low=coefficients - margin(errors, dof, level),
        high=coefficients + margin(errors, dof, level),
        **marks,
    )
    return table[np.lexsort(np.array([lags, sources, *nodes]))]
