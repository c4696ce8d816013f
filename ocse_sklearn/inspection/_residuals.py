"""Where something new entered the system."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._columns import is_constant
from .._factor import FLOOR
from ..exceptions import warn
from ._noise import mechanisms
from ._reading import Inspected


def residuals(network: Any, X: ArrayLike, *, trials: ArrayLike | None = None) -> Any:
    """Measure what each node's parents leave unexplained.

    A fault shows in the node where it enters, and not in those that only pass it on.
    That fails for a path that the network lacks, such as an effect inside one time
    step, unless it is a `StructuralNetwork`. It also fails far outside the training
    range, unless the model is right there too.

    Parameters
    ----------
    network : estimator
        A fitted network, a Pipeline that ends in one, or a fitted search over either.
        Fit it on rows from before the fault.
    X : table of shape (n_samples, n_features), or several
        A series with the training columns.
    trials : array-like of shape (n_samples,) or str, default=None
        Each row's recording.

    Returns
    -------
    ndarray or data frame of shape (n_samples, n_columns)
        The nodes' columns, in the order of X, in standard deviations of the training
        noise. NaN where the history is too short or has a gap, and for nodes outside
        `targets`. If X holds several recordings, so does the result. A column that was
        constant in training gets 1,000,000 for its largest move, with a warning.

    Examples
    --------
    >>> from ocse_sklearn import OCSENetwork, datasets, inspection
    >>> X, A = datasets.make_chain(3, 1000, random_state=0)
    >>> network = OCSENetwork(random_state=0).fit(X[:800])
    >>> X[[900, 901, 902], [0, 1, 2]] += 20  # A fault runs down the chain.
    >>> (abs(inspection.residuals(network, X[800:])) > 10).nonzero()
    (array([100]), array([0]))
    """
    inspected = Inspected.of(network, X, trials, "residuals")
    values, woken = inspected.series.values, list[int]()
    noise = np.full(values.shape, np.nan)
    # A Differencer has made up the first changes.
    rows = inspected.rows[inspected.series.time[inspected.rows] >= inspected.reach]
    for node in mechanisms(inspected, rows):
        noise[:, node.columns] = node.noise
    for column, (low, high) in inspected.network._two_values.items():
        if low == high and not np.isnan(noise[:, column]).all():
            # There is no noise to measure by, so any move is huge.
            own = values[:, column]
            has_moved = ~is_constant(np.minimum(own, low), np.maximum(own, low))
            moves = np.where(has_moved, own - low, 0.0)
            unit = np.abs(moves).max() * FLOOR**0.5 or 1.0
            noise[:, column] = 0 * noise[:, column] + moves / unit
            woken += [column] * bool(has_moved.any())
    if woken:
        message = (
            f"{inspected.listed(woken)} never varied in training, so there is no usual "
            "noise to measure its moves by, and they get huge residuals. Nodes that it "
            "drives look like origins too. To clear them, fit on rows where it varies."
        )
        warn([message])
    noise *= np.sign(inspected.units)
    table = inspected.labelled(
        noise[:, inspected.columns], inspected.index_of(slice(None))
    )
    return inspected.stacked.unstack(table)
