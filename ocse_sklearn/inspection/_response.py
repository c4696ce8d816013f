"""What follows a shock to one node, and what may make that wrong."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from .._arguments import check_flag, check_integer, check_real
from .._recording import check_bytes
from .._types import Integers, Key
from ..exceptions import warn
from ..preprocessing import Differencer
from ._reading import Inspected
from ._regression import batches, margin
from ._selection import at_the_edge, band_bytes, spread, wider_response
from ._var import VAR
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
    sample_weight: ArrayLike | None = None,
    order: Sequence[Key] | None = None,
    levels: bool = False,
    full: bool = False,
) -> Response:
    """Follow a shock of one unit through the network.

    The shock passes along the links, with the coefficients that `effects` finds on X.
    It also takes any that `min_cmi` hides. Covariates and factors stay as they are. At
    step 0 only the source moves, and what it drives at lag 0 in a `StructuralNetwork`,
    unless there is an `order`.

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
        Sum the response of every column over the steps.
    hold : list of str or int, default=()
        Nodes that are kept from moving. What the response then loses is what passes
        through them. A held source moves at step 0 only.
    trials : array-like of shape (n_samples,) or str, default=None
        Each row's recording.
    sample_weight : array-like of shape (n_samples,), default=None
        The weight of each row as a target, as in `fit`.
    order : list of str or int, default=None
        All nodes, each after those that it may react to inside a step. The shock then
        moves the later ones at step 0, as the covariance of the noise tells. These are
        Cholesky's shocks, scaled so that the source moves by 1.
    levels : bool, default=False
        Undo any `Differencer`, in the columns that it has changed. Otherwise their
        response is that of the changes.
    full : bool, default=False
        Whether to use every allowed source at every lag, as a plain VAR does.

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
    inspected = Inspected.of(
        network, X, trials, "impulse_response", weights=sample_weight, full=full
    )
    shocked, var = _one_column(inspected, source), VAR.fit(inspected, order, hold)
    sums = _differences(inspected) if check_flag("levels", levels) else []
    sums += [(1, np.array(inspected.columns))] * cumulative
    what = f"A band over steps={steps:,}"
    check_bytes(band_bytes(var, steps), what, "Use fewer steps or nodes.")
    shocks = np.zeros((steps + 1, var.width))
    shocks[0, shocked] = 1 / inspected.units[shocked]
    with np.errstate(over="ignore", invalid="ignore"):  # Only if it is unstable.
        mean = var.system.run(shocks)
        moved = np.flatnonzero(mean.any(axis=0)).tolist()
        var.require_directions(moved)
        centre, errors = wider_response(var, shocks, mean)
        for lag, columns in sums:
            for part in (mean, centre, errors):
                recursion = np.r_[1, np.zeros(lag - 1), -1]
                part[:, columns] = lfilter([1], recursion, part[:, columns], axis=0)
        spreads = spread(errors)
        half = margin(spreads, batches(len(inspected.series.time))[-1], level)
        curves = np.array([mean, centre - half, centre + half]) * inspected.units
        gaps = np.where(np.abs(mean - centre) > half, mean - centre, 0.0)
        size = shocks[0, shocked] / var.noise.scales[shocked]
        warn([*var.warnings(moved), *at_the_edge(var, gaps, spreads, size)])
    curves[:, 1:, var.unknown] = np.nan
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


def _differences(inspected: Inspected) -> list[tuple[int, Integers]]:
    """List the lag of each `Differencer`, and the columns that it has changed."""
    found = []
    for stage in inspected.stages:
        if isinstance(stage.step, Differencer):
            columns = np.compress(stage.differenced, inspected.columns)
            found.append((stage.step._lag, columns))
        elif stage.line is None:
            break
    if len(found) < sum(isinstance(s, Differencer) for _, s in inspected.passage.steps):
        raise ValueError(
            "levels=True cannot undo a Differencer whose columns a later step bends or "
            "mixes. Put the Differencer after that step, or leave levels out."
        )
    return found
