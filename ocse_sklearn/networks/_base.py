"""The scikit-learn shell that the networks share."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._baseline import Baseline
from .._fit import (
    ALL_LAGS,
    DEFAULT_THETA,
    Fit,
    Settings,
    describe,
    fit_scorers,
    forecast,
    gain_on_whole_rows,
    mean_gain,
    network_score,
    require_history,
)
from .._layout import NOTHING_DERIVED, Derived, Design, Series, placed
from .._parallel import one_blas_thread
from .._recording import (
    Names,
    Reading,
    Recording,
    Stacked,
    TrialKey,
    check_features,
    decode,
    missing_trials,
    read_recording,
    replayable,
    stack,
    usable_rows,
)
from .._search import Rule
from .._types import Floats, Integers, Key, Seed
from ..cmi import BaseCMI, PredictiveModel
from ..diagnostics import (
    Finding,
    baseline_warnings,
    ignored_labels,
    index_warnings,
    run_checks,
)
from ..exceptions import warn
from ._report import ReportedNetwork, explain, hidden_links

_COLLECTIONS = (
    "nodes",
    "targets",
    "sources",
    "forbidden",
    "required",
    "covariates",
    "lags",
    "baseline",
)


class FittedNetwork(ReportedNetwork, metaclass=ABCMeta):
    """Scores the links that a subclass has found."""

    __metadata_request__score: ClassVar = {"trials": True}

    node_columns_: list[list[int]]
    baseline_: list[str | float]
    _baseline: dict[str, Any] | None
    _allowed_for: list[str]  # Its terms in words.
    _had_weights: bool
    n_features_in_: int
    _scorers: list[PredictiveModel | None] | None  # None in pickles of format 1.
    _model_inputs: list[Integers]
    _targets: Integers
    _categories: dict[int, NDArray]
    _two_values: dict[int, tuple[float, float]]
    _derived: dict[str, Any]
    _had_trials: bool
    _trial_key: TrialKey

    def score(
        self,
        X: ArrayLike,
        y: Any = None,
        trials: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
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
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row in the mean.

        Returns
        -------
        float
            The log-likelihood gain over predicting from nothing, in nats per node
            and time step. Both models were fitted on the training data.
        """
        check_is_fitted(self)
        stacked = stack(X, trials, self._trial_key).weighted(sample_weight)
        series = self._series(stacked, "score")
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
    def _series(self, stacked: Stacked, method: str | None) -> Series:
        """Read a series with the training columns. With no `method`, do not warn."""

    def _read(
        self, stacked: Stacked, network: BaseNetwork, method: str | None
    ) -> Series:
        reading = Reading(network.nan_policy, (1,), known_categories=self._categories)
        recording = read_recording(stacked, None, reading)
        baseline = Baseline.restored(self._baseline)
        series = Series.of(placed(recording, baseline)).less(baseline)
        if method and network.diagnose:
            warn([*index_warnings(recording), *baseline_warnings(series, method)])
            if self._had_trials and stacked.labels is None:
                warn([missing_trials(method)])
        return series.extended(Derived(**self._derived))

    def _notes(self) -> list[str]:
        return [f"Allowed for: {'; '.join(self._allowed_for)}."] * bool(
            self._allowed_for
        )

    def _upgrade(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version < 5 and "adjacency_" in state:
            state |= {"baseline_": [], "_baseline": None, "_allowed_for": []}
            state |= {"_had_weights": False, "_two_values": {}}
        return state


class BaseNetwork(FittedNetwork):
    """Fits, scores and reports; a subclass says how parents are chosen."""

    __metadata_request__fit: ClassVar = {"trials": True}
    __metadata_request__predict: ClassVar = {"trials": True}

    # For a subclass that sets the other parameters itself.
    diagnose = True
    baseline: Any = None
    _names_glitches = False  # Set by a search that has chosen to resist them.
    _Fit: ClassVar[type[Fit]] = Fit
    _same_step: ClassVar[bool] = False

    pvalues_: Floats
    min_cmi_: float
    models_: list[PredictiveModel | None]
    level_: float
    _steps: NDArray
    _miss: tuple[int, int, float] | None  # What `Fit.nearest_miss` has found.
    _resolution: float  # The smallest p-value that the surrogates can give, or 0.

    def __init__(
        self,
        cmi: BaseCMI | None = None,
        *,
        theta: float = DEFAULT_THETA,
        n_permutations: int = 100,
        test: str = "auto",
        max_lag: int | str = 1,
        joint_lags: bool | str = False,
        correction: str | None = None,
        min_cmi: float | str = 0.0,
        nodes: Mapping[str, Sequence[Key]] | Sequence[str] | None = None,
        targets: Sequence[Key] | None = None,
        forbidden: Sequence[tuple[Key, Key]] | None = None,
        required: Sequence[tuple[Key, Key]] | None = None,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
        memory: Any = None,
        robust: bool | None = None,
        covariates: Sequence[Key] | None = None,
        n_factors: int = 0,
        lags: Sequence[int] | None = None,
        sources: Sequence[Key] | None = None,
        diagnose: bool = True,
        baseline: str | Sequence[str | float] | None = None,
    ) -> None:
        self.cmi = cmi
        self.theta = theta
        self.n_permutations = n_permutations
        self.test = test
        self.max_lag = max_lag
        self.joint_lags = joint_lags
        self.correction = correction
        self.min_cmi = min_cmi
        self.nodes = nodes
        self.targets = targets
        self.forbidden = forbidden
        self.required = required
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.memory = memory
        self.robust = robust
        self.covariates = covariates
        self.n_factors = n_factors
        self.lags = lags
        self.sources = sources
        self.diagnose = diagnose
        self.baseline = baseline

    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        trials: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Infer the network.

        Parameters
        ----------
        X : table of shape (n_samples, n_features), or several
            A row per time step, oldest first, evenly spaced: an array, a data frame,
            a dict of columns, an Arrow table or a `DataArray`. A list of those, or an
            array of shape (n_trials, n_samples, n_features), holds several recordings.
            It is not modified.
        y : None
            Ignored.
        trials : array-like of shape (n_samples,), name or names, default=None
            Each row's recording, or the columns or index levels that tell it, which
            later calls then use too. No lag reaches across a change of label.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row as a target. Only their ratios matter. A row of
            weight 0 still serves as the past of others. Any estimator takes weights
            of 0 and 1, and the Gaussian, Poisson and additive spline ones take any.

        Returns
        -------
        self
            The fitted network. If the fit fails or is interrupted, the estimator
            stays as it was.
        """
        settings = self._settings()
        stacked = stack(X, trials).weighted(sample_weight)
        warn(ignored_labels(y, stacked) if settings.diagnose else ())
        recording = read_recording(stacked, None, settings.reading)
        self._commit(self._infer(recording, settings))
        return self

    def predict(self, X: ArrayLike, trials: ArrayLike | None = None) -> NDArray:
        """Predict each row from the rows before it.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            A series with the training columns.
        trials : array-like of shape (n_samples,), default=None
            Each row's recording. `cross_val_predict` never passes them on.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Row t predicts row t of X. NaN where the history is too short or has a
            gap, for covariates, and for nodes outside `targets`. Categorical
            columns hold labels. If X holds several recordings, so does the result.
        """
        check_is_fitted(self)
        stacked = stack(X, trials, self._trial_key)
        series = self._series(stacked, "predict")
        predictions = self._forecast(series, usable_rows(series.time, self.lags_[-1]))
        if series.offsets is not None:
            predictions += series.offsets
        own = {column for columns in self.node_columns_ for column in columns}
        symbols = {c: labels for c, labels in self._categories.items() if c in own}
        return stacked.unstack(decode(predictions, symbols))

    def explain(self, target: Key) -> str:
        """Show how one node's parents were found.

        Parameters
        ----------
        target : str or int
            The node, by name or index.

        Returns
        -------
        str
            A row per step, with its value and p-value at that step. In discovery a
            source is "added", "stepped over" by `lookahead` or "rejected"; in
            pruning it is "removed" or "kept"; below `min_cmi` it is "too small".
        """
        check_is_fitted(self)
        names = list(self.node_names_)
        node = Names(names, "node").one("target", target)
        if node not in self._targets:
            raise ValueError(
                f"The parents of {names[node]!r} were not sought. Add it to targets."
            )
        steps = self._steps[self._steps["target"] == node]
        return explain(names[node], steps, names, self._resolution)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def _upgrade(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version < 2:
            state |= {"robust": None, "covariates": None, "n_factors": 0, "lags": None}
            if "adjacency_" in state:
                state["_derived"] = NOTHING_DERIVED._asdict()
                state["lags_"] = 1 + np.arange(len(state["causation_entropy_"]))
                state["_scorers"] = None
                state["_column_names"] = state.get("feature_names_in_")
        if version < 3:
            state["sources"] = None
        if version < 3 and "adjacency_" in state:
            state["_trial_key"], state["_resolution"] = None, _stored_resolution(state)
            steps = state["_steps"] = state["_steps"].copy()
            steps["lag"][steps["lag"] == 0] = ALL_LAGS
        if version < 4 and "adjacency_" in state:
            state["min_cmi_"] = float(state["min_cmi"])
        if version < 5 and "adjacency_" in state:
            state["_miss"] = None
        if version < 5:
            state |= {"diagnose": True, "baseline": None}
        return super()._upgrade(state, version)

    @classmethod
    def _infer(cls, recording: Recording, settings: Settings) -> dict[str, Any]:
        """Return the fitted attributes. Workers can run this too."""
        with one_blas_thread():
            fit = cls._Fit(recording, settings, settings.draw_seed())
            if settings.diagnose:
                warn(found.message for found in run_checks(fit, fit.search))
            else:
                fit.search()
            return fit.attributes()

    def _stack(self, X: Any, trials: Any) -> Stacked:
        return stack(X, trials, self._trial_key)

    def _findings(self, stacked: Stacked) -> Iterator[Finding]:
        """Check the fitted links against a series that has the training columns."""
        check_features(self, stacked.table)
        baseline = Baseline.restored(self._baseline)
        settings = replace(
            self._settings(),
            lags=self.lags_.tolist(),
            chooses_lags=False,
            terms=baseline.terms if baseline else (),
        )
        recording = read_recording(stacked, None, settings.reading)
        fit = self._Fit(placed(recording, baseline), settings, seed=0)
        if fit.recording.node_columns != self.node_columns_:
            raise ValueError(
                "trials must name the same columns as in fit, or be left out."
            )
        return run_checks(fit, partial(fit.restore, self))

    def _silence(self) -> None:
        self.diagnose = False

    @abstractmethod
    def _rule(self) -> Rule:
        """Check this network's own parameters, and return its way to choose parents."""

    def _settings(self) -> Settings:
        """Check the parameters. A `zip` or the like among them is kept as a list."""
        for name in _COLLECTIONS:
            given = getattr(self, name)
            setattr(self, name, replayable(given))
            if (
                isinstance(given, Iterator)
                and not getattr(self, name)
                and self.diagnose
            ):
                message = (
                    f"{name} is an iterator that gives nothing, so something may have "
                    "used it up. Pass a list."
                )
                warn([message])
        return Settings.of(self, self._rule(), self._same_step)

    def _notes(self) -> list[str]:
        if self._miss is None:
            return hidden_links(self._steps, self.min_cmi_) + super()._notes()
        source, target, pvalue = self._miss
        return [
            "No link between nodes passed the test. The strongest pair is "
            f"{self.node_names_[source]} -> {self.node_names_[target]}, with a p-value "
            f"of {pvalue:.2g} against a level of {self.level_:.2g}.",
            *super()._notes(),
        ]

    def _node_model(self, node: int) -> tuple[Any, Integers]:
        return self.models_[node], self._model_inputs[node]

    def _refitted(self, recording: Recording, design: Design) -> Self:
        """Return a quiet copy with the same links, and the models of another series."""
        columns = {*design.layout.order}
        parents = [
            [(lag, c) for lag, c in self._node_model(node)[1].tolist() if c in columns]
            for node in range(len(self.node_columns_))
        ]
        cmi, targets = self._settings().cmi, self._targets.tolist()
        fitted = fit_scorers(cmi, design, targets, parents) | describe(
            recording, design
        )
        network = copy(self)
        network._commit(vars(self) | fitted | {"models_": fitted["_scorers"]})
        network._silence()
        return network

    def _small_links(self) -> list[tuple[int, int, int]]:
        small = self._steps[self._steps["action"] == b"too small"]
        return [
            (source, target, lag)
            for source, target, span in small[["source", "target", "lag"]].tolist()
            for lag in (self.lags_.tolist() if span == ALL_LAGS else [span])
        ]

    def _forecast(self, series: Series, rows: Integers) -> Floats:
        place = self.node_columns_, self._model_inputs, self._categories
        every = forecast(series, rows, self._targets.tolist(), *place, self.models_)
        return every[:, : self.n_features_in_]

    def _series(self, stacked: Stacked, method: str | None) -> Series:
        check_features(self, stacked.table)
        return self._read(stacked, self, method)

    def _gain(self, series: Series, target: int) -> float:
        if self._scorers is not None:
            return super()._gain(series, target)
        inputs, columns = self._model_inputs[target], self.node_columns_[target]
        return gain_on_whole_rows(
            self.models_[target], series, inputs, columns, self.lags_[-1]
        )


def _stored_resolution(state: dict[str, Any]) -> float:
    """Work out from the parameters what formats 1 and 2 did not store."""
    test = state["test"]
    if test == "auto":
        test = getattr(state["cmi"], "default_test", "permutation")
    return 0.0 if test == "analytic" else 1 / (1 + state["n_permutations"])
