"""What every estimator with one fitted network can do: score it and report it."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_flag, check_integer
from .._recording import (
    Derived,
    Reading,
    Stacked,
    TrialKey,
    index_warnings,
    missing_trials,
    read_recording,
    stack,
)
from .._types import Booleans, Floats, Integers
from ..cmi import PredictiveModel
from ..exceptions import warn
from . import _report
from ._links import records
from ._scoring import Series, mean_gain, network_score, require_history
from ._stored import StoredEstimator


class FittedNetwork(_report.ShowsLinks, StoredEstimator, metaclass=ABCMeta):
    """Scores and reports the links that a subclass has found."""

    # Pipeline.score routes sample_weight=None, and fails unless that is listed.
    __metadata_request__score: ClassVar = {"trials": True, "sample_weight": None}

    adjacency_: Booleans
    causation_entropy_: Floats
    links_: NDArray
    lags_: Integers
    node_names_: NDArray
    node_columns_: list[list[int]]
    n_features_in_: int
    _scorers: list[PredictiveModel | None] | None  # None in pickles of format 1.
    _model_inputs: list[Integers]
    _targets: Integers
    _categories: dict[int, NDArray]
    _derived: dict[str, Any]
    _had_trials: bool
    _trial_key: TrialKey

    def score(
        self, X: ArrayLike, y: Any = None, trials: ArrayLike | None = None
    ) -> float:
        """Measure how much the inferred parents help to predict X.

        On held-out rows this estimates the causation entropy that the network
        captures, so false parents and missed parents both lower it.

        Every network is scored on the same rows: all in which a node is observed, after
        the first of each trial. Where some parents are not available, it predicts from
        the rest. The rows must be consecutive, so never use a splitter that shuffles,
        or `HalvingGridSearchCV` with its default resource.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            A series with the training columns.
        y : None
            Ignored.
        trials : array-like of shape (n_samples,), default=None
            Each row's recording.

        Returns
        -------
        float
            The log-likelihood gain over predicting from nothing, in nats per node
            and time step. Both models were fitted on the training data.
        """
        check_is_fitted(self)
        series = self._series(stack(X, trials, self._trial_key), "score")
        require_history(series.time, self.lags_[-1])
        return network_score(np.array([self._gain(series, t) for t in self._targets]))

    def summary(self, max_links: int | None = 20) -> str:
        """Tabulate the links between nodes, strongest first, and sum up the rest.

        Parameters
        ----------
        max_links : int or None, default=20
            The most rows to show; None shows all.

        Returns
        -------
        str
            A row per link: source -> target, lag, sign, nats, and its p-value or
            frequency. A link whose direction is unknown has "--" for its arrow. A
            link at lag 0 also shows the χ² for its direction. The self-links, and any
            links that `min_cmi` hides, are counted below.
        """
        check_is_fitted(self)
        if max_links is not None:
            check_integer("max_links", max_links, 1)
        resolution = getattr(self, "_resolution", 0.0)
        directions = getattr(self, "direction_evidence_", None)
        text = _report.summarize(
            self.links_, list(self.node_names_), max_links, resolution, directions
        )
        return _report.Text(text + self._hidden_links())

    def ranking(self, self_links: bool = False) -> NDArray:
        """List every pair of nodes by name, linked or not, strongest first.

        Parameters
        ----------
        self_links : bool, default=False
            Whether to list each node with itself too.

        Returns
        -------
        structured ndarray of shape (n_pairs,)
            Fields `source` and `target`, the `lag` with the most nats, those as `cmi`,
            and `linked`. Pairs that were never tried come last, with NaN for `cmi`.
        """
        check_is_fitted(self)
        lags, nats = self._by_lag()
        counted = ~np.eye(len(self.node_names_), dtype=bool) | check_flag(
            "self_links", self_links
        )
        targets, sources = np.nonzero(counted)
        best, names = self._pair_entropy()[counted], self.node_names_.astype(str)
        return records(
            source=names[sources],
            target=names[targets],
            lag=lags[nats.argmax(axis=0)[counted]],
            cmi=best,
            linked=self.adjacency_[counted],
        )[np.argsort(-best, kind="stable")]

    def to_networkx(self) -> Any:
        """Return the network as a directed graph, from source to target.

        Returns
        -------
        networkx.MultiDiGraph
            Every node, in order, and an edge per row of `links_`, with `lag`,
            `cmi`, `pvalue` or `frequency` and, where the link has a weight,
            `coefficient`. Each edge has a key of its own. A link whose direction is
            unknown gives an edge each way, with ``oriented=False``.
        """
        check_is_fitted(self)
        return _report.to_networkx(self.links_, list(self.node_names_))

    def _hidden_links(self) -> str:
        """Return any last line of `summary`, about significant links left out."""
        return ""

    def _node_model(self, node: int) -> tuple[Any, Integers]:
        """Return a target's model given its parents, and the (lag, column) it reads."""
        assert self._scorers is not None
        return self._scorers[node], self._model_inputs[node]

    def _small_links(self) -> list[tuple[int, int, int]]:
        """List the significant links that `min_cmi` hides, as (source, target, lag)."""
        return []

    def _own_steps(self) -> list[tuple[str, Any]]:
        """Return the named steps through which `_series` takes X."""
        return []

    def _by_lag(self) -> tuple[Integers, Floats]:
        """Return the lags, with any lag 0 last, and the nats at each."""
        if (present := getattr(self, "same_step_entropy_", None)) is None:
            return self.lags_, self.causation_entropy_
        return np.append(self.lags_, 0), np.concatenate(
            [self.causation_entropy_, [present]]
        )

    def _pair_entropy(self) -> Floats:
        """Return each pair's most nats at any lag, or NaN if it was never tried."""
        nats = self._by_lag()[1]
        tried = nats.any(axis=0) | self.adjacency_
        if (pvalues := getattr(self, "pvalues_", None)) is not None:
            tried |= ~np.isnan(pvalues).all(axis=0)
        return np.where(tried, nats.max(axis=0), np.nan)

    def _gain(self, series: Series, target: int) -> float:
        assert self._scorers is not None
        inputs, columns = self._model_inputs[target], self.node_columns_[target]
        return mean_gain(self._scorers[target], series, inputs, columns)

    @abstractmethod
    def _series(self, stacked: Stacked, method: str) -> Series:
        """Read a series that has the training columns."""

    def _read(self, stacked: Stacked, nan_policy: str, method: str) -> Series:
        reading = Reading(nan_policy, (1,), known_categories=self._categories)
        recording = read_recording(stacked, None, reading)
        warn(found.message for found in index_warnings(recording))
        if self._had_trials and stacked.labels is None:
            warn([missing_trials(method)])
        return Series(Derived(**self._derived).extend(recording.values), recording.time)
