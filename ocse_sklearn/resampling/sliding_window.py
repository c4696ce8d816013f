"""How a network changes along a series."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from .._arguments import check_integer
from .._recording import Clock, stack, time_level
from .._types import Booleans, Integers, Seed
from ..diagnostics import Symptom
from ..networks import BaseNetwork, Whole, draw_seed
from ._refit import Refitter

_UNDATED: dict[str, Any] = {
    "window_times_": None,
    "change_time_": None,
    "_row_names": {},
}


class SlidingWindowNetwork(Refitter):
    """A network per window of rows, to see when the wiring changes.

    Parameters
    ----------
    estimator : network or Pipeline that ends in one, default=None
        The network to refit. None is `OCSENetwork()`. The steps before it are fitted
        once, on the whole series.
    window : int, default=None
        The rows in a window. None is a fifth of the series, and at least 8.
    step : int, default=None
        The rows from one window's start to the next. None is a quarter of a window.
    n_jobs : int, default=None
        Workers for the loop over windows.
    random_state : int, Generator or RandomState, default=None
        Seeds the surrogates. None takes the estimator's.

    Attributes
    ----------
    windows_ : ndarray of shape (n_windows, 2)
        Each window's first row, and the row after its last. The last window ends
        with the series.
    estimators_ : list of length n_windows
        The fitted networks, each after any fitted steps of the pipeline.
    adjacency_ : ndarray of bool of shape (n_windows, n_nodes, n_nodes)
        ``[window, target, source]``.
    change_ : ndarray of shape (n_windows,)
        How much each window differs from the latest one that ends before it starts:
        the nats gained and lost by pairs linked in either, per node. NaN if there
        is no such window.
    change_point_ : int or None
        The row between the two windows that differ most. Every series has such a
        row, so look at `change_` to see whether it stands out.
    window_times_ : ndarray of shape (n_windows, 2), or None
        The dates or times of each window's first and last row, if X has any.
    change_time_ : date, time or None
        That of `change_point_`.
    node_names_, n_features_in_, feature_names_in_
        As in the networks.

    Examples
    --------
    >>> from ocse_sklearn import SlidingWindowNetwork, datasets
    >>> X, _ = datasets.make_loop(4, 1000, random_state=0)
    >>> X[600:] = X[600:, ::-1].copy()  # The loop turns round.
    >>> SlidingWindowNetwork(window=200, step=100, random_state=0).fit(X).change_point_
    600
    """

    _expected = Symptom.CHANGE  # A change is what it looks for.

    def __init__(
        self,
        estimator: Any = None,
        *,
        window: int | None = None,
        step: int | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.window = window
        self.step = step
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        trials: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Fit a network on each window.

        Parameters
        ----------
        X : table of shape (n_samples, n_features), or several
            As in `OCSENetwork.fit`.
        y : None
            Ignored.
        trials : array-like of shape (n_samples,) or str, default=None
            Each row's recording. A window may span several; its lags do not.
        sample_weight : array-like of shape (n_samples,), default=None
            As in `OCSENetwork.fit`.

        Returns
        -------
        self
            The fitted estimator.
        """
        whole = self._read_whole(stack(X, trials).weighted(sample_weight), y)
        windows = self._windows(len(whole.recording.time))
        # One seed for all, so that windows differ by their data alone.
        seed = draw_seed(self._generator())
        parts = ((np.arange(*window), seed) for window in windows)
        networks = list(self._refits(whole, parts))
        earlier = np.searchsorted(windows[:, 1], windows[:, 0], side="right") - 1
        change = np.array(
            [
                _difference(networks[before], network) if before >= 0 else np.nan
                for before, network in zip(earlier, networks, strict=True)
            ]
        )
        point = None
        if earlier[-1] >= 0:
            peak = np.nanargmax(change)
            point = int(windows[earlier[peak], 1] + windows[peak, 0]) // 2
        fitted = {
            "windows_": windows,
            "estimators_": [_after(whole.steps, self.estimator, n) for n in networks],
            "adjacency_": np.array([network.adjacency_ for network in networks]),
            "change_": change,
            "change_point_": point,
            "node_names_": networks[0].node_names_,
        }
        self._conclude(whole, fitted | _dated(whole.recording.index, windows, point))
        return self

    def _parts_to_check(self, whole: Whole, adjacency: Booleans) -> list[Integers]:
        # A fault may last only a while. It then leaves its windows few usable values,
        # or gives them many links.
        parts = [np.arange(*ends) for ends in self._windows(len(whole.recording.time))]
        usable = [
            (part.varying.sum(), np.isfinite(part.values).sum())
            for part in map(whole.recording.take, parts)
        ]
        poorest = usable.index(min(usable))
        # The very busiest are those that span a change, which no one network fits.
        n_links = adjacency[: len(parts)].sum(axis=(1, 2))
        busy = np.argsort(-n_links, kind="stable").item((len(n_links) - 1) // 4)
        return [parts[number] for number in sorted({poorest, busy})]

    def _upgrade(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version < 5 and "windows_" in state:
            state |= _UNDATED
        return super()._upgrade(state, version)

    def _windows(self, n_rows: int) -> Integers:
        window = (
            min(max(n_rows // 5, 8), n_rows) if self.window is None else self.window
        )
        if check_integer("window", window, 2) > n_rows:
            raise ValueError(
                f"window={window} exceeds the {n_rows} rows of X. Shorten it."
            )
        step = max(window // 4, 1) if self.step is None else self.step
        last = n_rows - window
        starts = np.array([*range(0, last, check_integer("step", step, 1)), last])
        return np.column_stack([starts, starts + window])


def _dated(index: Any, windows: Integers, point: int | None) -> dict[str, Any]:
    """Return the fitted attributes that give rows as dates or times."""
    if not (timed := time_level(index)):
        return _UNDATED
    times, clock = np.asarray(timed[0], dtype=object), Clock(index)
    shown = [*windows[:, 0].tolist(), point or 0]
    return {
        "window_times_": times[windows - np.array([0, 1])],
        "change_time_": None if point is None else times[point],
        "_row_names": {row: clock.name(row) for row in shown},
    }


def _after(steps: Pipeline | None, estimator: Any, network: BaseNetwork) -> Any:
    if steps is None:
        return network
    return Pipeline([*steps.steps, (estimator.steps[-1][0], network)])


def _difference(before: BaseNetwork, after: BaseNetwork) -> float:
    gaps = np.abs(after._by_lag()[1] - before._by_lag()[1]).max(axis=0)
    # A node that was not recorded in one of the windows has not changed its wiring.
    absent = (before.n_samples_used_ == 0) != (after.n_samples_used_ == 0)
    gaps[absent] = gaps[:, absent] = 0.0
    return float(gaps[before.adjacency_ | after.adjacency_].sum() / len(gaps))
