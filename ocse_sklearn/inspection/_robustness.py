"""Two standard checks of whether a link could have another cause."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._columns import standardize
from .._factor import RIDGE
from .._heterogeneity import jackknife_blocks, jackknife_variance
from .._links import records
from .._recording import lagged_values
from .._types import Floats
from ..exceptions import warn
from ._reading import Inspected
from ._regression import N_BLOCKS, equations

_CONFIRMED = 2.0  # In standard errors.
Terms = set[tuple[int, int]]  # As (lag, column).


def robustness(
    network: Any,
    X: ArrayLike,
    *,
    trials: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
) -> NDArray:
    """Check whether each link could come from mixing, noise or a hidden driver.

    A true delay changes sides when time runs backwards. Mixed signals, sensor noise and
    a shared driver without delay do not (Haufe et al. 2013). A link that fails is not
    confirmed, which is not to say false: of two nodes that drive each other, at most
    one link passes. A false link passes too if it carries a real delay, as does an
    indirect path, or a driver that reaches one node before the other.

    Both checks are linear, and neither changes the network.

    Parameters
    ----------
    network : estimator
        A fitted network, a Pipeline that ends in one, or a fitted search over either.
    X : table of shape (n_samples, n_features), or several
        A series with the training columns.
    trials : array-like of shape (n_samples,) or str, default=None
        Each row's recording.
    sample_weight : array-like of shape (n_samples,), default=None
        The weight of each row as a target, as in `fit`.

    Returns
    -------
    structured ndarray of shape (n_pairs,)
        A row for each linked pair of distinct nodes, with its `source` and `target`.
        `reversal_z` is the link's nats less those of its reverse, forwards less
        backwards, in standard errors, and `survives_reversal` is whether that exceeds
        2. `robustness_value` is the share of both ends' remaining variance that a
        hidden driver must explain to erase the link (Cinelli and Hazlett 2020).

    Examples
    --------
    >>> from ocse_sklearn import OCSENetwork, datasets, inspection
    >>> X, A = datasets.make_chain(3, 2000, random_state=0)
    >>> network = OCSENetwork(random_state=0).fit(X)
    >>> inspection.robustness(network, X)["survives_reversal"]
    array([ True,  True])
    """
    inspected = Inspected.of(network, X, trials, "robustness", weights=sample_weight)
    columns, node_of = inspected.network.node_columns_, inspected.node_of
    pairs = sorted({(t, s) for s, t, _, _ in inspected.links if s != t})
    inputs, every = defaultdict[int, Terms](set), list(equations(inspected))
    for equation in every:
        inputs[node_of[equation.column]] = {*map(tuple, equation.inputs.tolist())}
    standardize(values := np.array(every[0].regressors.values, order="F"))
    table, figures = partial(_Moments, inspected, values), np.zeros((2, len(pairs)))
    for number, (target, source) in enumerate(pairs):
        ends, given = (columns[source], columns[target]), inputs[target]
        figures[0, number] = _reversal(inspected, table, ends, given | inputs[source])
        now = {(0, column) for column in ends[1]}
        cause = {term for term in given if term[1] in ends[0]}
        (nats,) = table(now | given).nats([(cause, now)], given)
        with np.errstate(divide="ignore"):  # The odds are Cohen's partial f².
            odds = np.expm1(2 * nats[0].clip(0))
            figures[1, number] = 2 / (1 + np.sqrt(1 + 4 / odds))
    if n_unknown := np.isnan(figures).any(axis=0).sum():
        message = (
            f"X has too few complete rows to check {n_unknown} link(s) beside the "
            "parents of both ends, so those have NaN. Pass more rows, or lower max_lag."
        )
        warn([message])
    names = np.array(inspected.node_names, dtype=str)
    targets, sources = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    return records(
        source=names[sources],
        target=names[targets],
        reversal_z=figures[0],
        survives_reversal=figures[0] > _CONFIRMED,
        robustness_value=figures[1],
    )


def _reversal(
    inspected: Inspected,
    table: Callable[[Terms], _Moments],
    ends: tuple[list[int], ...],
    given: Terms,
) -> float:
    """Return the z of the difference-based time-reversed Granger causality."""
    lags, last = inspected.network.lags_.tolist(), inspected.max_lag
    nodes = {*ends[0], *ends[1], *(c for _, c in given if c in inspected.node_of)}
    past = {*product(lags, nodes), *(term for term in given if term[1] not in nodes)}
    forwards = [past, *({*product(own, end)} for own in (lags, [0]) for end in ends)]
    # Backwards, the oldest row of the same window is the present.
    backwards = [{(last - lag, column) for lag, column in own} for own in forwards]
    moments, net = table(set().union(*forwards, *backwards)), []
    for past, source_past, target_past, source, target in (forwards, backwards):
        there, back = moments.nats([(source_past, target), (target_past, source)], past)
        net.append(there - back)
    value, *replicates = net[0] - net[1]
    return value / np.maximum(jackknife_variance(np.array(replicates)) ** 0.5, RIDGE)


class _Moments:
    """The products of some terms in all rows, and then without each block of rows."""

    def __init__(self, inspected: Inspected, values: Floats, terms: Terms) -> None:
        self._places = {term: 1 + place for place, term in enumerate(sorted(terms))}
        table = lagged_values(values, inspected.rows, np.array([(0, 0), *self._places]))
        table[:, 0] = 1.0
        if not (whole := ~np.isnan(table.sum(axis=1))).all():
            table = table[whole]
        if (
            weights := inspected.series.uneven_weights(inspected.rows[whole])
        ) is not None:
            table *= np.sqrt(weights)[:, None]
        blocks = [table[block] for block in jackknife_blocks(len(table), N_BLOCKS)]
        parts = np.array([block.T @ block for block in [table[:0], *blocks]])
        self._sums = (
            parts.sum(axis=0) - parts + RIDGE * len(values) * np.eye(1 + len(terms))
        )
        self._is_enough = len(table) - len(blocks[-1]) > N_BLOCKS + len(terms)

    def nats(self, links: list[tuple[Terms, Terms]], past: Terms) -> list[Floats]:
        """Return what each source tells of its target, given the rest of the `past`."""
        if not self._is_enough:
            return [np.full(len(self._sums), np.nan)] * len(links)
        found, given = [], [0, *sorted(map(self._places.__getitem__, past))]
        precision = np.linalg.inv(self._sums[:, given][..., given])
        for source, target in links:
            x = [given.index(self._places[term]) for term in sorted(source)]
            y = [self._places[term] for term in sorted(target)]
            cross = self._sums[:, given][..., y]
            slopes = precision @ cross
            noise = self._sums[:, y][..., y] - cross.swapaxes(1, 2) @ slopes
            # What the noise would gain without the source, as in Wald's test.
            own, errors = slopes[:, x], precision[:, x][..., x]
            more = own.swapaxes(1, 2) @ np.linalg.solve(errors, own)
            found.append(
                (np.linalg.slogdet(noise + more)[1] - np.linalg.slogdet(noise)[1]) / 2
            )
        return found
