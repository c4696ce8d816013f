"""Causation entropy between sets of nodes, without a search."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._layout import Layout
from ._recording import (
    Reading,
    check_lags,
    join_names,
    lagged_values,
    read_recording,
    usable_rows,
)
from .cmi import BaseCMI, check_cmi
from .diagnostics import MESSAGES, is_oversampled
from .exceptions import warn


def causation_entropy(
    X: ArrayLike,
    source: Any,
    target: Any,
    given: Any = (),
    *,
    cmi: BaseCMI | None = None,
    max_lag: int = 1,
    trials: ArrayLike | None = None,
    nan_policy: str = "raise",
) -> float:
    """Estimate C(source -> target | given), in nats.

    That is what the past of `source` tells about the present of `target`, beyond
    the past of `given`. With ``given=target`` it is the transfer entropy.

    Parameters
    ----------
    X : array-like or data frame of shape (n_samples, n_features)
        A row per time step, oldest first.
    source, target : str, int or list of them
        Columns, by name or index.
    given : str, int or list of them, default=()
        The columns whose past is conditioned on.
    cmi : BaseCMI, default=None
        The estimator. None is `GaussianCMI()`.
    max_lag : int, default=1
        The past is lags 1 to `max_lag`.
    trials : array-like of shape (n_samples,), default=None
        Each row's recording. No lag reaches across a change of label.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", rows that a gap in these columns touches are left out.

    Returns
    -------
    float
        The estimate; exactly 0 if all of `source` is in `given`.

    Examples
    --------
    >>> from ocse_sklearn import causation_entropy, datasets
    >>> X, A = datasets.make_chain(3, 100_000, random_state=0)
    >>> round(causation_entropy(X, source=0, target=1), 2)  # log(2) / 2
    0.35
    """
    cmi = check_cmi(cmi)
    tags = cmi.__cmi_tags__()
    lags = check_lags(max_lag)
    reading = Reading(
        nan_policy, lags, cmi.takes_categories, keeps_numbers=not tags.counts_symbols
    )
    data = read_recording(X, trials, reading)
    names, lags = data.columns, tuple(lags)
    sources, targets = names.many("source", source), names.many("target", target)
    conditions = names.many("given", () if given is None else given)
    if not (sources and targets):
        raise ValueError("source and target each need at least one column.")
    rows = usable_rows(data.time, max_lag)
    used = sorted({*sources, *targets, *conditions})
    used_names = [names.names[column] for column in used]
    cmi.check_columns(data.values[:, used], used_names, data.categorical[used])
    sources = [column for column in sources if column not in conditions]
    if not sources:
        return 0.0
    smooth = [
        repr(names.names[column])
        for column in used
        if max_lag > 1
        and is_oversampled(data.values[:, column], rows, lags, tags.whitens_blocks)
    ]
    if smooth:
        warn([MESSAGES["oversampled"].text.format(columns=join_names(smooth))])
    past = Layout([sources, conditions], lags, joint=True)
    x, z = (lagged_values(data.values, rows, past.inputs([block])) for block in (0, 1))
    y = data.values[rows[:, None], targets]
    known = ~np.isnan(np.hstack([x, y, z])).any(axis=1)
    return float(cmi.estimate(x[known], y[known], z[known] if conditions else None))
