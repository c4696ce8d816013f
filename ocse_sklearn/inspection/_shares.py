"""Who explains how much of each node's forecast error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_integer
from .._recording import check_bytes
from .._types import Key
from ..exceptions import warn
from ._reading import Inspected
from ._var import VAR
from .results import VarianceShares


def variance_shares(
    network: Any,
    X: ArrayLike,
    steps: int,
    *,
    order: Sequence[Key] | None = None,
    full: bool = False,
    trials: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
) -> VarianceShares:
    """Split the variance of each node's forecast error by the shocks that make it.

    Without an `order` the shocks are generalised (Pesaran and Shin 1998): each comes
    with the noise that usually accompanies it, and each row is scaled to sum to 1. A
    link at lag 0 passes shocks on in its own direction only.

    Parameters
    ----------
    network : estimator
        A fitted network, a Pipeline that ends in one, or a fitted search over either.
        After a `Differencer`, the forecast is that of the changes.
    X : table of shape (n_samples, n_features), or several
        A series with the training columns.
    steps : int
        How far ahead the forecast is. Its error holds the shocks of so many steps.
    order : list of str or int, default=None
        All nodes, each after those that it may react to inside a step. The noise that
        two nodes share then counts for the earlier one, as in `impulse_response`.
    full : bool, default=False
        Whether to use every allowed source at every lag, as a plain VAR does.
    trials : array-like of shape (n_samples,) or str, default=None
        Each row's recording.
    sample_weight : array-like of shape (n_samples,), default=None
        The weight of each row as a target, as in `fit`.

    Returns
    -------
    VarianceShares
        Its `shares` have shape (n_nodes, n_nodes), as [target, source]. The row of a
        vector node is the mean of its columns' rows.

    Examples
    --------
    >>> from ocse_sklearn import OCSENetwork, datasets, inspection
    >>> X, A = datasets.make_chain(3, 5000, weight=1.0, random_state=0)
    >>> network = OCSENetwork(random_state=0).fit(X)
    >>> inspection.variance_shares(network, X, 2).shares.round(1)
    array([[1. , 0. , 0. ],
           [0.5, 0.5, 0. ],
           [0. , 0.5, 0.5]])
    """
    steps = check_integer("steps", steps, 1)
    inspected = Inspected.of(
        network, X, trials, "variance_shares", weights=sample_weight, full=full
    )
    var, nodes = VAR.fit(inspected, order), inspected.network.node_columns_
    var.require_all_nodes("variance_shares")
    var.require_directions(inspected.columns)
    what = f"variance_shares of {len(nodes):,} nodes over steps={steps:,}"
    check_bytes(8 * (2 * steps + 4) * var.width**2, what, "Use fewer steps or nodes.")
    scales, shocks = var.noise.scales[:, None], np.zeros((steps, var.width, var.width))
    impacts = np.diag(var.recursion[1] ** 0.5) if var.order else var.noise.correlations
    shocks[0] = scales * impacts
    warn(var.warnings(inspected.columns))
    with np.errstate(over="ignore", invalid="ignore"):  # Unstable, or without error.
        responses = var.system.run(shocks) / scales
        squares = np.einsum("hij,hij->ij", responses, responses)
        squares = np.transpose([squares[:, own].sum(axis=1) for own in nodes])
        rows = squares / squares.sum(axis=1, keepdims=True)
        known = ~np.isnan(rows[:, 0])
        shares = np.array([np.nansum(rows[own], 0) / known[own].sum() for own in nodes])
        from_others = 1 - shares.diagonal()
        spillover = np.nansum(from_others) / np.sum(~np.isnan(from_others))
    return VarianceShares(shares, float(spillover), inspected.node_names, steps)
