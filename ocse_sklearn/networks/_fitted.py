"""What every estimator with a model of each node can do: read and score a series."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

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
from .._types import Integers
from ..cmi import PredictiveModel
from ..exceptions import warn
from ._reported import ReportedNetwork
from ._scoring import Series, mean_gain, network_score, require_history


class FittedNetwork(ReportedNetwork, metaclass=ABCMeta):
    """Scores the links that a subclass has found."""

    # Pipeline.score routes sample_weight=None, and fails unless that is listed.
    __metadata_request__score: ClassVar = {"trials": True, "sample_weight": None}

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
