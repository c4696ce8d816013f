"""What follows a shock to one node."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_flag, check_integer, check_real
from .._types import Key
from ..exceptions import warn
from ._dynamics import LinearSystem
from ._errors import margin
from ._reading import Inspected
from ._regression import equations
from ._response_checks import doubts, refuse_undetermined, refuse_unoriented
from ._selection import wider_response
from .results import Response


def impulse_response(
    network: Any,
    X: ArrayLike,
    source: Key,
    steps: int,
    *,
    level: float = 0.95,
    cumulative: bool = False,
    hold: Sequence[Key] | Key = (),
    trials: ArrayLike | None = None,
) -> Response:
    """Follow a shock of one unit through the network.

    The shock passes along the links, with the coefficients that `effects` finds on X.
    It also takes any that `min_cmi` hides. Covariates and factors stay as they are. At
    step 0 only the source moves, and what it drives at lag 0 in a `StructuralNetwork`.

    The band allows for the selection of the links: it is that of a wider model, which
    also has the links that were tried and not chosen. So it is not empty for a node
    that the network leaves unmoved, and need not be centred on `mean`.

    Parameters
    ----------
    network : estimator
        A fitted network, a Pipeline that ends in one, or a fitted search over either.
        The units are those of `effects`.
    X : table of shape (n_samples, n_features), or several
        A series with the training columns.
    source : str or int
        The node that gets the shock, or one column of a vector node. An integer is a
        column of the result.
    steps : int
        How many steps to follow it for.
    level : float, default=0.95
        The confidence of the band at each step, in (0, 1).
    cumulative : bool, default=False
        Sum the response over the steps. After a `Differencer`, the plain response is
        that of the changes. If its `lag` is 1, the sum is that of the levels.
    hold : list of str or int, default=()
        Nodes that are kept from moving. What the response then loses is what passes
        through them. A held source moves at step 0 only.
    trials : array-like of shape (n_samples,) or str, default=None
        Each row's recording.

    Returns
    -------
    Response
        Its `mean`, `low` and `high` have shape (steps + 1, n_columns). They are NaN
        for nodes outside `targets`, unless those are held.

    Examples
    --------
    >>> from ocse_sklearn import OCSENetwork, datasets, inspection
    >>> X, A = datasets.make_chain(3, 5000, weight=0.7, random_state=0)
    >>> network = OCSENetwork(random_state=0).fit(X)
    >>> inspection.impulse_response(network, X, "x0", 2).mean.round(1)
    array([[1. , 0. , 0. ],
           [0. , 0.7, 0. ],
           [0. , 0. , 0.5]])
    """
    steps, level = check_integer("steps", steps, 0), check_real("level", level, 0, 1)
    cumulative = check_flag("cumulative", cumulative)
    inspected = Inspected.of(network, X, trials, "impulse_response")
    shocked, held = _one_column(inspected, source), inspected.find("hold", hold)
    free = [
        equation for equation in equations(inspected) if equation.column not in held
    ]
    unknown = sorted({*inspected.columns} - {*held} - {e.column for e in free})
    refuse_undetermined(inspected, free)
    shocks = np.zeros((steps + 1, inspected.series.values.shape[1]))
    shocks[0, shocked] = 1 / inspected.units[shocked]
    system = LinearSystem((equation.links() for equation in free), shocks.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):  # Only if it is unstable.
        mean = system.run(shocks)
        moved = np.flatnonzero(mean.any(axis=0)).tolist()
        refuse_unoriented(inspected, moved)
        centre, errors = wider_response(inspected, free, shocks, mean)
        if cumulative:
            mean, centre, errors = (part.cumsum(0) for part in (mean, centre, errors))
        half = margin(np.linalg.norm(errors, axis=2), errors.shape[2] - 1, level)
        curves = np.array([mean, centre - half, centre + half]) * inspected.units
    warn(doubts(inspected, free, system.growth(), moved, unknown))
    curves[:, 1:, unknown] = np.nan
    curves = curves[..., inspected.columns] + 0.0  # No -0.
    return Response(
        inspected.labelled(curves[0]),
        inspected.labelled(curves.min(axis=0)),
        inspected.labelled(curves.max(axis=0)),
        list(inspected.names.values()),
        level,
        inspected.names[shocked],
        cumulative,
    )


def _one_column(inspected: Inspected, source: Any) -> int:
    if len(columns := inspected.find("source", source)) != 1:
        raise ValueError(
            f"source must be one column, but {source!r} stands for "
            f"{inspected.listed(columns) or 'none'}. Name one of them."
        )
    return columns[0]
