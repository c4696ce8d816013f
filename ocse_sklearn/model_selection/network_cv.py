"""A network whose settings are chosen by cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import MetaEstimatorMixin
from sklearn.model_selection import ParameterGrid
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_choice, check_n_jobs, check_verbose
from .._layout import check_labels
from .._pipelines import call, innermost, silenced, take_apart, transformed
from .._recording import (
    Reading,
    Stacked,
    feature_attributes,
    read_recording,
    stack,
)
from .._types import Floats, Key
from ..cmi import check_cmi, has_formula
from ..diagnostics import SHORT, axis_warnings, diagnose, ignored_labels
from ..exceptions import warn
from ..networks import (
    BaseNetwork,
    FittedNetwork,
    OCSENetwork,
    ShowsLinks,
    StoredEstimator,
    Text,
)
from ..preprocessing import Differencer
from ._choice import choose, network_of, ranks
from ._folds import Candidate, Folds
from ._splits import make_splits
from ._stages import Stages

_FAR_WIDER = 100
Grid = Mapping[str, Sequence[Any]]


def _network_has(method: str) -> Any:
    return available_if(lambda self: hasattr(take_apart(self._estimator())[2], method))


class NetworkCV(ShowsLinks, MetaEstimatorMixin, StoredEstimator):
    """The network whose settings best predict held-out rows.

    It splits the series the right way, scores each candidate by its `score`, and
    refits the chosen one on all rows. It then has that network's attributes, such as
    `adjacency_` and `links_`. Candidates that differ only in thresholds, such as
    `theta` and `n_permutations`, share one search per fold.

    Parameters
    ----------
    estimator : network or Pipeline that ends in one, default=None
        None is ``OCSENetwork(test="analytic", robust=True, nan_policy="omit",
        random_state=0)``, with ``test="auto"`` for a candidate that sets
        `n_permutations` or whose estimator has no formula.
    param_grid : dict or list of dict, default=None
        As in `GridSearchCV`. None searches for the lag and the estimator, with
        "auto" for `baseline`, `joint_lags` and `min_cmi`. It does not tune the level: a
        node gets a false source with a chance of 5%. It keeps whichever of these the
        network sets, other than the defaults: ``lags=[1]`` insists on one lag, and
        ``baseline=[]`` on none.
    cv : int, splitter or iterable of splits, default=5
        A number of folds splits by trial if there are at least three of like length,
        and otherwise forward in time. Few rows or trials get fewer folds. If X is a
        list or a 3-D array, splits index its trials, as in `GridSearchCV`.
    rule : {"best", "one_se"}, default="best"
        From a grid, take the highest mean score, or the network with the fewest links
        among those within one standard error of it. Scores within 1e-9 tie, and a tie
        goes to the plainest estimator, then the fewest lags, then the strictest `theta`
        that the surrogates resolve. If the grid varies `n_permutations`, a candidate
        with too few for its `theta` wins only if all have too few.
    n_jobs : int, default=None
        Workers for the loop over folds and candidates. It never changes the result.
    verbose : int, default=0
        If positive, show the stages and their progress on stderr.

    Attributes
    ----------
    best_estimator_ : network or Pipeline
        The chosen candidate, fitted on all of X.
    best_params_ : dict
        Its settings.
    best_score_ : float
        Its mean held-out score.
    best_index_ : int
        Its row in `cv_results_`.
    cv_results_ : dict of ndarray of shape (n_candidates,)
        `params`, each `param_<name>`, each `split<k>_test_score`, `mean_test_score`,
        `std_test_score` and `rank_test_score`, as in `GridSearchCV`; and
        `mean_n_links`. Without a grid, the chosen candidate is the only one.
    n_splits_ : int
        The number of folds.

    Examples
    --------
    >>> from ocse_sklearn import NetworkCV, datasets
    >>> X, A = datasets.make_chain(3, 150, random_state=0)
    >>> network = NetworkCV(cv=2).fit(X)
    >>> bool((network.adjacency_ == (A != 0)).all())
    True
    """

    __metadata_request__fit: ClassVar = {"trials": True}
    __metadata_request__predict: ClassVar = {"trials": True}
    __metadata_request__score: ClassVar = {"trials": True}

    best_estimator_: Any
    _promises: list[str]  # The stated level in words, unless a grid has chosen it.

    def __init__(
        self,
        estimator: Any = None,
        param_grid: Grid | Sequence[Grid] | None = None,
        *,
        cv: Any = 5,
        rule: str = "best",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.cv = cv
        self.rule = rule
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        trials: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Choose the settings, and infer the network with them.

        Parameters
        ----------
        X : table of shape (n_samples, n_features), or several
            As in `OCSENetwork.fit`.
        y : None
            Ignored.
        trials : array-like of shape (n_samples,) or str, default=None
            Each row's recording. They reach every step, with no metadata routing.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row as a target, in the network's fits and scores.

        Returns
        -------
        self
            The fitted estimator.
        """
        stacked = stack(X, trials).weighted(sample_weight)
        fitted, refit = self._choose(stacked, y)
        fitted["best_estimator_"] = best = refit()
        fitted["_promises"] = (
            [_promise(innermost(best))] if self.param_grid is None else []
        )
        self._commit(fitted | feature_attributes(stacked.table))
        return self

    def score(
        self,
        X: ArrayLike,
        y: Any = None,
        trials: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """Return the chosen network's gain in nats; see `OCSENetwork.score`."""
        check_is_fitted(self)
        stacked = stack(X, trials).weighted(sample_weight)
        return float(
            call(self.best_estimator_, "score", *stacked.joined(), stacked.weights)
        )

    @_network_has("predict")
    def predict(self, X: ArrayLike, trials: ArrayLike | None = None) -> NDArray:
        """Predict each row; (n_samples, n_features). See `OCSENetwork.predict`."""
        check_is_fitted(self)
        stacked = stack(X, trials)
        return stacked.unstack(call(self.best_estimator_, "predict", *stacked.joined()))

    def summary(self, max_links: int | None = 20) -> str:
        """Tabulate the links and name the settings; see `OCSENetwork.summary`."""
        links = self._chosen().summary(max_links)
        choice = _as_arguments(self.best_params_)
        label = "Chosen settings" if self._promises else "Chosen by cross-validation"
        return Text.of(links, *self._promises, f"{label}: {choice}.")

    def ranking(self, self_links: bool = False) -> NDArray:
        """List every pair, strongest first; see `OCSENetwork.ranking`."""
        return self._chosen().ranking(self_links)

    @_network_has("explain")
    def explain(self, target: Key) -> str:
        """Show how one node's parents were found; see `OCSENetwork.explain`."""
        return self._chosen().explain(target)

    def to_networkx(self) -> Any:
        """Return the chosen network as a graph; see `OCSENetwork.to_networkx`."""
        return self._chosen().to_networkx()

    def __getattr__(self, name: str) -> Any:
        # A pipeline may have given the network feature names that X has not.
        public = not name.startswith("_") and name != "feature_names_in_"
        if public and name.endswith("_") and "best_estimator_" in vars(self):
            return getattr(self._chosen(), name)
        raise AttributeError(
            f"{type(self).__name__!r} object has no attribute {name!r}"
        )

    def __dir__(self) -> list[str]:
        chosen = vars(self._chosen()) if "best_estimator_" in vars(self) else ()
        return sorted({*super().__dir__(), *(n for n in chosen if hasattr(self, n))})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        network = take_apart(self._estimator())[2]
        tags.input_tags.allow_nan = get_tags(network).input_tags.allow_nan
        return tags

    def _choose(
        self, stacked: Stacked, y: Any
    ) -> tuple[dict[str, Any], Callable[[], Any]]:
        """Return the attributes, with the best estimator unfitted, and what fits it."""
        check_choice("rule", self.rule, ("best", "one_se"))
        estimator = self._estimator()
        if not isinstance(take_apart(estimator)[2], FittedNetwork):
            raise ValueError(
                "estimator must be a network with a score, such as OCSENetwork(), or a "
                f"Pipeline that ends in one; got {estimator!r}."
            )
        if isinstance(network := take_apart(estimator)[2], BaseNetwork):
            network._settings()  # Makes lists of any iterators, which cannot be cloned.
        warns = network_of(estimator).diagnose
        warn(ignored_labels(y, stacked) if warns else ())
        splits = make_splits(self.cv, stacked)
        how = check_n_jobs(self.n_jobs), check_verbose(self.verbose)
        folds = Folds(estimator, stacked, splits, *how)
        _refuse_transposed(stacked)
        # Now, and not after a search that takes long.
        warn(misplaced := _misplaced_axes(stacked) if warns else [])
        if self.param_grid is None:
            candidates = tried = [self._search_in_stages(folds)]
        else:
            candidates = list(ParameterGrid(self.param_grid))
            tried = [self._with_its_test(candidate) for candidate in candidates]
        models = folds.models(tried)
        warn(_grid_warnings(tried, models) if warns else ())
        scores, n_links = folds.evaluate(tried)
        index = choose(models, scores, n_links.mean(axis=1), self.rule)
        folds.say(f"Fitting all rows with {_as_arguments(tried[index])}.")
        (best,) = folds.models([tried[index]])
        if _resists_outliers(best) and not _resists_outliers(estimator):
            network_of(best)._names_glitches = True
        fitted = {
            "best_estimator_": best,
            "best_params_": candidates[index],
            "best_score_": float(scores[index].mean()),
            "best_index_": index,
            "cv_results_": _tabulate(candidates, scores, n_links),
            "n_splits_": scores.shape[1],
        }
        return fitted, partial(_refit, best, folds, is_explained=bool(misplaced))

    def _estimator(self) -> Any:
        if self.estimator is None:
            return OCSENetwork(
                test="analytic", robust=True, nan_policy="omit", random_state=0
            )
        return self.estimator

    def _chosen(self) -> Any:
        check_is_fitted(self)
        return innermost(self.best_estimator_)

    def _with_its_test(self, candidate: Candidate) -> Candidate:
        """Let the default network use surrogates where a candidate calls for them."""
        if self.estimator is None and (
            "n_permutations" in candidate
            or not has_formula(check_cmi(candidate.get("cmi")))
        ):
            return {"test": "auto"} | candidate
        return candidate

    def _search_in_stages(self, folds: Folds) -> Candidate:
        """Return the settings for someone who has given no grid."""
        steps, prefix, network = take_apart(self._estimator())
        if not isinstance(network, BaseNetwork):
            raise ValueError(
                f"There is no default search for {type(network).__name__}. Pass "
                "param_grid, such as {'threshold': [0.5, 0.7, 0.9]}."
            )
        settings, folds = network._settings(), replace(folds, prefix=prefix)
        X, trials, weights = folds.whole
        table = transformed(steps and silenced(steps), X, trials, fit=True)
        reading = settings.reading
        if network.cmi is None:
            reading = reading._replace(takes_categories=True, keeps_numbers=False)
        recording = read_recording(
            stack(table, trials).weighted(weights), None, reading
        )
        check_labels(recording, settings.lags)  # Or only the later folds would refuse.
        return folds.named(Stages(network, recording, folds).choose())

    def _upgrade(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version < 5 and "best_estimator_" in state:
            state["_promises"] = []
        return state | {"verbose": 0} if version < 4 else state


def _refit(model: Any, folds: Folds, is_explained: bool) -> Any:
    """Fit all rows, and diagnose them unless a warning has explained all the rest."""
    steps, _, network = take_apart(model)
    if not (
        isinstance(network, BaseNetwork)
        and network.diagnose
        and (steps or is_explained)
    ):
        return call(model, "fit", *folds.whole)
    # A step may drop the user's index, so the checks wait until they can be given it.
    network.diagnose = False
    call(model, "fit", *folds.whole)
    network.diagnose = True
    warn(() if is_explained else (f.message for f in diagnose(model, folds.stacked)))
    return model


def _refuse_transposed(stacked: Stacked) -> None:
    n_rows, n_columns = stacked.table.shape
    if n_rows < SHORT and n_columns > _FAR_WIDER * n_rows:
        raise ValueError(
            f"X has {n_rows} rows and {n_columns:,} columns, so its folds are too "
            "short to choose among settings. If rows are nodes and columns time steps, "
            "X is transposed: pass X.T. Otherwise fit an OCSENetwork with a correction."
        )


def _misplaced_axes(stacked: Stacked) -> list[str]:
    try:
        recording = read_recording(stacked, None, Reading("omit", (1,)))
    except ValueError:  # It takes the estimator to read it, or to say what is wrong.
        return []
    return axis_warnings(recording)


def _resists_outliers(model: Any) -> bool:
    return network_of(model)._settings().cmi.__cmi_tags__().resists_outliers


def _as_arguments(candidate: Candidate) -> str:
    pairs = (f"{name}={value!r}" for name, value in candidate.items())
    return " ".join(", ".join(pairs).split()) or "the estimator's own settings"


def _promise(network: BaseNetwork) -> str:
    """Word the error rate, which is above 1 - theta if the surrogates are too few."""
    rate = network.level_ * network._settings().n_shares
    error, rate = {
        None: ("The chance that an absent link passes", rate),
        "max": ("The chance that a node gets any false source", rate),
        "fdr": ("The expected share of false links", 1 - network.theta),
    }[network.correction]
    return f"{error} is held to {100 * rate:.3g}%."


def _grid_warnings(candidates: list[Candidate], models: list[Any]) -> Iterator[str]:
    """Say if a grid varies something that its scores cannot choose."""
    differencers = {
        repr([v for v in model.get_params().values() if isinstance(v, Differencer)])
        for model in models
    }
    if len(differencers) > 1:
        yield (
            "param_grid varies a Differencer, but the scores of levels and of their "
            "changes cannot be compared: levels always look more predictable. Choose "
            "it by the warnings about trends, and search only the network."
        )
    tests = {
        network_of(model)._settings().test
        for candidate, model in zip(candidates, models, strict=True)
        if any(name.endswith("n_permutations") for name in candidate)
    }
    if tests == {"analytic"}:
        yield (
            'param_grid sets n_permutations, which does nothing under test="analytic". '
            'Give the network test="auto", or take n_permutations out of the grid.'
        )


def _tabulate(
    candidates: list[dict[str, Any]], scores: Floats, n_links: Floats
) -> dict[str, Any]:
    results: dict[str, Any] = {"params": candidates}
    for name in sorted({name for candidate in candidates for name in candidate}):
        column = results[f"param_{name}"] = np.ma.masked_all(len(candidates), object)
        for row, candidate in enumerate(candidates):
            if name in candidate:
                column.data[row], column.mask[row] = candidate[name], False
    means = scores.mean(axis=1)
    return results | {
        **{f"split{fold}_test_score": part for fold, part in enumerate(scores.T)},
        "mean_test_score": means,
        "std_test_score": scores.std(axis=1),
        "rank_test_score": ranks(means),
        "mean_n_links": n_links.mean(axis=1),
    }
