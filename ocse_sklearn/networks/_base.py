"""The scikit-learn shell that the three networks share."""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._arguments import (
    check_integer,
)
from .._recording import (
    NOTHING_DERIVED,
    Derived,
    Names,
    Reading,
    as_table,
    check_features,
    decode,
    index_concerns,
    lagged_values,
    read_recording,
    replayable,
    require_rows,
    usable_rows,
)
from .._search import (
    Rule,
)
from .._types import Booleans, Floats, Integers, Key, Seed
from ..cmi import (
    BaseCMI,
    PredictiveModel,
)
from ..exceptions import warn
from . import _report
from ._fit import fit_network
from ._settings import Settings
from ._stored import StoredEstimator


class BaseNetwork(StoredEstimator, metaclass=ABCMeta):
    """Fits, scores and reports; a subclass says how parents are chosen."""

    __metadata_request__fit: ClassVar = {"trials": True}
    __metadata_request__predict: ClassVar = {"trials": True}
    # Pipeline.score routes sample_weight=None, and fails unless that is listed.
    __metadata_request__score: ClassVar = {"trials": True, "sample_weight": None}

    adjacency_: Booleans
    causation_entropy_: Floats
    pvalues_: Floats
    links_: NDArray
    node_names_: NDArray
    node_columns_: list[list[int]]
    models_: list[PredictiveModel | None]
    _model_inputs: list[Integers]
    _targets: Integers
    _steps: NDArray
    _categories: dict[int, NDArray]
    _derived: dict[str, Any]
    _had_trials: bool
    n_features_in_: int

    def __init__(
        self,
        cmi: BaseCMI | None = None,
        *,
        theta: float = 0.99,
        n_permutations: int = 100,
        test: str = "auto",
        max_lag: int = 1,
        joint_lags: bool = False,
        correction: str | None = None,
        min_cmi: float = 0.0,
        nodes: Mapping[str, Sequence[Key]] | None = None,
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

    def fit(self, X: ArrayLike, y: Any = None, trials: ArrayLike | None = None) -> Self:
        """Infer the network.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            A row per time step, oldest first, evenly spaced. It is not modified.
        y : None
            Ignored.
        trials : array-like of shape (n_samples,), default=None
            Each row's recording. No lag reaches across a change of label.

        Returns
        -------
        self
            The fitted network. If the fit fails or is interrupted, the estimator
            stays as it was.
        """
        settings = self._settings()
        recording = read_recording(X, trials, settings.reading)
        self._commit(
            fit_network(recording, settings, lambda found: warn(found.values()))
        )
        return self

    def predict(self, X: ArrayLike, trials: ArrayLike | None = None) -> NDArray:
        """Predict each row from the rows before it.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            A series with the training columns.
        trials : array-like of shape (n_samples,), default=None
            Each row's recording.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Row t predicts row t of X. NaN where the history is too short or has a
            gap, for covariates, and for nodes outside `targets`. Categorical
            columns hold labels.
        """
        values, time = self._read(X, trials)
        rows = usable_rows(time, len(self.causation_entropy_))
        predictions = np.full((len(values), self.n_features_in_), np.nan)
        for model, columns, x in self._models(values, rows):
            known = ~np.isnan(x).any(axis=1)
            if known.any():
                predictions[rows[known, None], columns] = model.predict(x[known])
        symbols = {
            c: labels
            for c, labels in self._categories.items()
            if c not in self._derived["shares"]
        }
        return decode(predictions, symbols)

    def score(
        self, X: ArrayLike, y: Any = None, trials: ArrayLike | None = None
    ) -> float:
        """Measure how much the inferred parents help to predict X.

        On held-out rows this estimates the causation entropy that the network
        captures, so false parents and missed parents both lower it.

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
        values, time = self._read(X, trials)
        rows = require_rows(time, len(self.causation_entropy_), needed=1)
        gains = []
        for model, columns, x in self._models(values, rows):
            actual = values[rows[:, None], columns]
            known = ~(np.isnan(x).any(axis=1) | np.isnan(actual).any(axis=1))
            if known.any():
                gains.append(model.log_gain(x[known], actual[known]).mean())
        if not gains:
            raise ValueError(
                "Gaps leave no row of X in which a node and its parents are all "
                "observed, so there is nothing to score. Pass more rows."
            )
        return float(np.sum(gains) / len(self._targets))

    def summary(self, max_links: int | None = 20) -> str:
        """Tabulate the links, strongest first.

        Parameters
        ----------
        max_links : int or None, default=20
            The most rows to show; None shows all.

        Returns
        -------
        str
            A row per link: source -> target, lag, sign, nats and p-value.
        """
        check_is_fitted(self)
        if max_links is not None:
            check_integer("max_links", max_links, 1)
        return _report.summarize(self.links_, len(self.node_names_), max_links)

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
        return _report.explain(names[node], steps, names)

    def to_networkx(self) -> Any:
        """Return the network as a directed graph, from source to target.

        Returns
        -------
        networkx.MultiDiGraph
            Every node, in order, and an edge per row of `links_`, with `lag`,
            `cmi`, `pvalue` and, where the link has a weight, `coefficient`.
        """
        check_is_fitted(self)
        return _report.to_networkx(self.links_, list(self.node_names_))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def _upgrade(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version < 2:
            state |= {"robust": None, "covariates": None, "n_factors": 0}
            if "adjacency_" in state:
                state["_derived"] = NOTHING_DERIVED._asdict()
        return state

    @abstractmethod
    def _rule(self) -> Rule:
        """Check this network's own parameters, and return its way to choose parents."""

    def _settings(self) -> Settings:
        """Check the parameters. A `zip` or the like among them is kept as a list."""
        for name in ("nodes", "targets", "forbidden", "required", "covariates"):
            given = getattr(self, name)
            setattr(self, name, replayable(given))
            if isinstance(given, Iterator) and not getattr(self, name):
                message = (
                    f"{name} is an iterator that gives nothing, so something may have "
                    "used it up. Pass a list."
                )
                warn([message])
        return Settings(vars(self), self._rule())

    def _read(self, X: Any, trials: ArrayLike | None) -> tuple[Floats, Integers]:
        check_is_fitted(self)
        table = as_table(X)
        check_features(self, table)
        lags = tuple(range(1, len(self.causation_entropy_) + 1))
        reading = Reading(self.nan_policy, lags, known_categories=self._categories)
        recording = read_recording(table, trials, reading)
        warn(index_concerns(recording).values())
        if self._had_trials and trials is None:
            message = (
                "fit had trials but this call has none, so lags may reach across "
                "recordings. Pass trials; in cross-validation that takes "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
            warn([message])
        return Derived(**self._derived).extend(recording.values), recording.time

    def _models(
        self, values: Floats, rows: Integers
    ) -> Iterator[tuple[PredictiveModel, list[int], Floats]]:
        """Yield each node's model and columns, and what it predicts `rows` from."""
        for model, columns, inputs in zip(
            self.models_, self.node_columns_, self._model_inputs, strict=True
        ):
            if model is not None:
                yield model, columns, lagged_values(values, rows, inputs)
