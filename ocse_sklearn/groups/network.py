"""The network of a population of subjects."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._arguments import (
    check_choice,
    check_flag,
    check_generator,
    check_integer,
    check_n_jobs,
)
from .._factor import FLOOR
from .._fit import ALL_LAGS
from .._links import fields_of, pair_names, records
from .._output import OwnOutput
from .._pipelines import silenced, take_apart
from .._recording import (
    Columns,
    Stacked,
    TrialKey,
    as_frame,
    check_features,
    join_names,
    read_recording,
    stack_subjects,
)
from .._types import Booleans, Floats, Seed
from ..diagnostics import Finding, index_warnings
from ..exceptions import warn
from ..model_selection import NetworkCV
from ..networks import (
    BaseNetwork,
    FittedNetwork,
    NetworkWrapper,
    ReportedNetwork,
    draw_seed,
    through,
)
from ._compare import compare
from ._conditions import (
    in_standard_scores,
    make_plan,
    measure_and_complete,
    own_findings,
)
from ._custom import Measure, take_measure
from ._labels import misordered, read_contrast
from ._measure import Plan, by_pair, measure_subjects, unmeasured_warnings
from ._population import population, whole_pairs


class GroupNetwork(
    OwnOutput,
    NetworkWrapper,
    ReportedNetwork,
    auto_wrap_output_keys=None,  # type: ignore[call-arg]
):
    """Links that hold across subjects, and links that differ between them.

    One network is fitted on the rows of all subjects, after each subject's level and
    scale are taken out. Every pair is then measured in every subject, given the pooled
    parents and the target's own past. Those values are the sample for all tests, and
    the features that `transform` gives. No label of a group is used before `compare`.

    A value is Fisher's z of the partial correlation, which has a sign. With a nonlinear
    estimator, or a node of several columns, it is nats less their bias.

    Parameters
    ----------
    estimator : network, NetworkCV or Pipeline that ends in one, default=None
        The network to pool the subjects in. None is `OCSENetwork()`. A `NetworkCV`
        chooses its settings once, on all subjects. Its `theta` and
        `correction` also hold for the tests across subjects, and its `min_cmi` for the
        population's links. Put any steps that look back in time, such as a
        `Differencer`, in here and not before, so that they know the subjects.
    n_jobs : int, default=None
        Workers for the loop over subjects, and for the network unless it has its own.
    random_state : int, Generator or RandomState, default=None
        Seeds the surrogates. None takes the estimator's.
    measure : callable, default=None
        ``measure(network, X)`` returns an array of shape (n_nodes, n_nodes), as
        ``[target, source]``, such as a band of `inspection.spectrum`. It gets one
        subject's rows after any steps, as a table or a list of its trials, and a
        network with the pooled links and that subject's own models and baseline.
        `compare` and `transform` then use it, with one value for each pair.

    Attributes
    ----------
    subjects_ : ndarray of shape (n_subjects,)
        Their labels, or their places in X, in the order in which they first appear.
    values_ : ndarray of shape (n_subjects, n_nodes, n_nodes)
        ``[subject, target, source]``: each pair's value, or NaN if it has none.
    value_lags_ : ndarray of shape (n_nodes, n_nodes)
        The lag of those values: each pair's clearest, which is one for all subjects.
    values_by_lag_ : ndarray of shape (n_subjects, n_lags, n_nodes, n_nodes)
        The values at each of `lags_`, and for a `StructuralNetwork` at lag 0, last.
    measures_ : ndarray of shape (n_subjects, n_nodes, n_nodes), or None
        What `measure` has returned.
    adjacency_ : ndarray of bool of shape (n_nodes, n_nodes)
        The population's links: the mean of the subjects' values is not zero.
    pvalues_ : ndarray of shape (n_nodes, n_nodes)
        Those of that test, allowing for the number of lags. A link meets `level_`.
    heterogeneous_ : ndarray of bool of shape (n_nodes, n_nodes)
        The pairs whose values differ between subjects by more than their noise, so
        that at least some subjects have the link.
    heterogeneity_pvalues_ : ndarray of shape (n_nodes, n_nodes)
        The p-values of that test.
    links_ : structured ndarray of shape (n_links,)
        The population's links, as in the networks. `cmi` and `weight` are the nats
        and the partial correlation that the mean value stands for.
    causation_entropy_ : ndarray of shape (n_lags, n_nodes, n_nodes)
        Those nats for every pair. Those at any lag 0 are in `same_step_entropy_`.
    conditions_ : structured ndarray of shape (n_conditions,)
        The `source` and `lag` that each `target` was given. They include any source
        that the pooled search missed, and that the subjects clearly show.
    estimator_ : network
        The pooled network. Its models take standardised values, and its parameters are
        those that any `NetworkCV` has chosen.
    level_, lags_, baseline_, node_names_, n_features_in_, feature_names_in_
        As in the networks.

    Examples
    --------
    >>> import numpy as np
    >>> from ocse_sklearn import GroupNetwork
    >>> X = np.random.default_rng(0).normal(size=(20, 200, 3))
    >>> is_patient = np.arange(20) >= 10
    >>> X[:, 1:, 1] += 0.5 * X[:, :-1, 0]
    >>> X[is_patient, 1:, 2] += 0.3 * X[is_patient, :-1, 1]
    >>> group = GroupNetwork(random_state=0).fit(X)
    >>> differences = group.compare(is_patient)
    >>> differences[differences["pvalue"] <= 0.05][["source", "target"]].tolist()
    [('x1', 'x2')]
    """

    __metadata_request__fit: ClassVar = {"trials": True, "subjects": True}
    __metadata_request__transform: ClassVar = {"trials": True, "subjects": True}

    subjects_: NDArray
    values_by_lag_: Floats
    measures_: Floats | None
    pvalues_: Floats
    heterogeneous_: Booleans
    heterogeneity_pvalues_: Floats
    estimator_: BaseNetwork
    _plan: dict[str, Any]
    _pairs: NDArray  # The source, target and lag of each feature.
    _by_heterogeneity: NDArray  # Those between nodes, with that test, clearest first.
    _n_rows: Floats  # By subject and feature.
    _unit_variances: Floats
    _steps_before: Pipeline | None
    _keys: tuple[TrialKey, TrialKey]
    _had_labels: list[str]  # The arguments of fit that were labels, and not names.

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_jobs: int | None = None,
        random_state: Seed = None,
        measure: Measure | None = None,
    ) -> None:
        self.estimator = estimator
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.measure = measure

    def fit(
        self, X: Any, y: Any = None, trials: Any = None, subjects: Any = None
    ) -> Self:
        """Find the pooled network, measure every subject, and test across them.

        Parameters
        ----------
        X : recordings of shape (n_subjects, n_samples, n_features), or one table
            A list or an array with a recording for each subject, in any form that a
            network takes, or with a list of trials for each. They may differ in
            length. In one table, `subjects` or `trials` must tell the subjects apart.
        y : None
            Ignored, so no label can bias a later comparison.
        trials : array-like of shape (n_rows,), name or names, default=None
            Each row's recording, as in `OCSENetwork.fit`. Without `subjects`, the
            trials of one table are its subjects, or the first of their names is.
        subjects : array-like, name or names, default=None
            The subject of each recording in X, or of each row, or the columns or index
            levels that tell it. Later calls use the same names without being told.

        Returns
        -------
        self
            The fitted estimator.
        """
        n_jobs = check_n_jobs(self.n_jobs)
        if not (self.measure is None or callable(self.measure)):
            raise ValueError(
                "measure must be None, or a function of a network and one subject's X; "
                f"got {self.measure!r}."
            )
        stacked, names, keys = stack_subjects(X, trials, subjects)
        if len(names) < 2:
            raise ValueError(
                "GroupNetwork needs two or more subjects, and X holds 1. Pass a list "
                "with a recording for each, or name the column that tells them apart, "
                'as with subjects="id".'
            )
        is_named = stacked.given is None or subjects is not None
        warn(misordered("y", y, names) * is_named * self._network().diagnose)
        chosen = self._with_chosen_settings(stacked)
        recording, _, settings, stacked, steps, features = chosen._read_whole(
            stacked, y
        )
        seed = draw_seed(self._generator())
        settings = replace(
            settings, random_state=seed, n_jobs=settings.n_jobs or n_jobs
        )
        pooled = clone(chosen._network()).set_params(random_state=seed)
        pooled._commit(pooled._infer(recording, settings))
        plan = make_plan(pooled, recording, settings, seed)
        plan, measured, evidence = measure_and_complete(
            recording, names, settings, plan, n_jobs
        )
        if settings.diagnose:
            found = own_findings(pooled, plan, measured.values, names)
            warn(finding.message for finding in found)
        labels = zip(("trials", "subjects"), (trials, subjects), keys, strict=True)
        measures = self.measure and take_measure(
            self.measure, pooled, stacked, recording, names, settings, plan, n_jobs
        )
        fitted = {
            "measures_": measures,
            "subjects_": names,
            "estimator_": pooled,
            "lags_": pooled.lags_,
            "baseline_": pooled.baseline_,
            "node_names_": pooled.node_names_,
            "_plan": plan._asdict(),
            "_n_rows": by_pair(measured.n_rows, plan.tried),
            "_unit_variances": by_pair(measured.unit_variances, plan.tried),
            "_steps_before": steps,
            "_keys": keys,
            "_had_labels": [
                name for name, value, key in labels if value is not None and not key
            ],
        }
        tested = population(
            pooled, recording.priors, settings, plan, measured.values, evidence
        )
        if self.measure:
            tested["_pairs"] = whole_pairs(pooled, plan.tried)
            fitted["_n_rows"] = np.bincount(np.asarray(recording.subjects))[:, None]
        self._commit(fitted | tested | features)
        return self

    def transform(self, X: Any, trials: Any = None, subjects: Any = None) -> Any:
        """Measure the same pairs, given the same conditions, in any subjects.

        Parameters
        ----------
        X : recordings of shape (n_subjects, n_samples, n_features), or one table
            As in `fit`, with the same columns. A table without labels is one subject.
        trials, subjects : array-like, name or names, default=None
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_subjects, n_pairs)
            A row per subject, and a column for each pair and lag that was tried, or
            each pair under a `measure`, as named by `get_feature_names_out`.
        """
        check_is_fitted(self)
        stacked, names, _ = stack_subjects(X, trials, subjects, self._keys)
        check_features(self, stacked.table)
        pooled, plan = self.estimator_, Plan(**self._plan)
        settings = replace(pooled._settings(), lags=tuple(self.lags_.tolist()))
        reading = settings.reading._replace(known_categories=pooled._categories)
        stacked = through(self._steps_before, stacked)
        recording = read_recording(stacked, None, reading)
        if recording.node_columns != pooled.node_columns_:
            raise ValueError(
                "trials and subjects must name the same columns as in fit, or be left "
                "out."
            )
        warn(index_warnings(recording) if settings.diagnose else ())
        given = {"trials": trials, "subjects": subjects}
        lacking = [name for name in self._had_labels if given[name] is None]
        if lacking and stacked.given is None and settings.diagnose:
            message = (
                f"fit had labels in {' and '.join(lacking)} but this call has none, so "
                "recordings may be taken for one. Pass them; or if X is one recording "
                "of one subject, pass [X]."
            )
            warn([message])
        if self.measures_ is None:
            values = measure_subjects(recording, names, settings, plan, self.n_jobs)[0]
        elif self.measure is None:
            raise ValueError("The fit had a measure. Set it again, or fit again.")
        else:
            values = take_measure(
                self.measure,
                pooled,
                stacked,
                recording,
                names,
                settings,
                plan,
                self.n_jobs,
            )
        features = self._features(values)
        if settings.diagnose and self.measures_ is None:
            warn(unmeasured_warnings(features, names))
        return self._as_output(features, names)

    def fit_transform(
        self, X: Any, y: Any = None, trials: Any = None, subjects: Any = None
    ) -> Any:
        """Fit, and return the subjects' features; shape (n_subjects, n_pairs)."""
        self.fit(X, y, trials, subjects)
        return self._as_output(self._features(), self.subjects_)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray:
        """Name the columns of `transform`.

        Parameters
        ----------
        input_features : None
            Ignored, since the nodes have their names.

        Returns
        -------
        ndarray of str of shape (n_pairs,)
            Such as "a -> b", or "a -> b (lag 2)" if several lags were tried. A pair at
            lag 0 whose direction is unknown occurs once, as "a -- b (lag 0)".
        """
        check_is_fitted(self)
        return np.array(self._names(self._pairs), dtype=object)

    def compare(
        self,
        labels: ArrayLike | dict[Any, Any],
        *,
        pairs: ArrayLike | dict[Any, Any] | None = None,
        correction: str | None = "max",
        self_links: bool = True,
        n_permutations: int = 9999,
        random_state: Seed = 0,
    ) -> NDArray:
        """Test which pairs differ between groups, or vary with a trait.

        The labels are permuted among the subjects. The fit never saw them, so the test
        is exact if they are unrelated to the recordings.

        Parameters
        ----------
        labels : array-like of shape (n_subjects,), or dict
            In the order of `subjects_`, or by their names. Text, categories and any two
            distinct labels are groups. More distinct numbers are a trait, such as age.
            None or NaN leaves a subject out.
        pairs : array-like of shape (n_subjects,), or dict, default=None
            For two conditions in the same people, the person of each of `subjects_`.
            Labels are then swapped only within a pair.
        correction : {"max", "fdr", None}, default="max"
            The p-values hold the chance of any false difference, by the largest
            statistic; or the false discovery rate; or only each pair's own error.
        self_links : bool, default=True
            Whether to compare each node's link to its own past too.
        n_permutations : int, default=9999
            No p-value is below 1 / (1 + n_permutations).
        random_state : int, Generator or RandomState, default=0
            Seeds the permutations.

        Returns
        -------
        structured ndarray of shape (n_pairs,)
            Every pair, the clearest first: `source`, `target`, `lag`, `difference`,
            its t `statistic`, and the corrected `pvalue`. The difference is the mean
            value under the label that sorts last, less that under the other: True less
            False, or "patient" less "control". Categories sort in their own order. For
            a trait it is the slope per unit. For three or more groups it is the range
            of their means, and the statistic is the root of Welch's F.
            Around a `StructuralNetwork` there is also the field `oriented`. Under a
            `measure`, each pair has one row, whose `lag` is -1.
        """
        check_is_fitted(self)
        check_choice("correction", correction, ("max", "fdr", None))
        check_integer("n_permutations", n_permutations, 1)
        contrast, table = read_contrast(labels, pairs, self.subjects_), self._pairs
        kept = (table["source"] != table["target"]) | check_flag(
            "self_links", self_links
        )
        if not kept.any():
            raise ValueError(
                "No pair is left to compare. Set self_links=True, or give the network "
                "more targets or sources."
            )
        values, n_rows, variances = self._features(), self._n_rows, self._unit_variances
        if self.measures_ is not None:
            # Their noise is unknown. A trace of it gives a constant pair a t of 0.
            values = values - np.fmin.reduce(values)
            variances = np.fmax.reduce(values) ** 2 * FLOOR
            variances[variances == 0] = 1.0
        found = compare(
            values[:, kept],
            np.broadcast_to(n_rows, values.shape)[:, kept],
            variances[kept],
            contrast,
            correction,
            n_permutations,
            check_generator(random_state),
        )
        warn(found.warnings)
        return records(
            **fields_of(table[kept]),
            difference=found.differences,
            statistic=found.statistics,
            pvalue=found.pvalues,
        )[np.lexsort([-np.abs(found.statistics), found.pvalues])]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _stack(self, X: Any, trials: Any) -> Stacked:
        return stack_subjects(X, trials, None, self._keys).stacked

    def _findings(self, stacked: Stacked) -> Iterator[Finding]:
        check_features(self, stacked.table)
        pooled, plan = self.estimator_, Plan(**self._plan)
        yield from pooled._findings(through(self._steps_before, stacked))
        yield from own_findings(pooled, plan, self.values_by_lag_, self.subjects_)

    def _network(self) -> BaseNetwork:
        if isinstance(search := take_apart(self.estimator)[2], NetworkCV):
            if take_apart(search.estimator)[0]:
                raise ValueError(
                    "The subjects are standardised between any steps and the search, "
                    "so write make_pipeline(*steps, NetworkCV(network)), in this order."
                )
            return GroupNetwork(search._estimator())._network()
        return super()._network()

    def _with_chosen_settings(self, stacked: Stacked) -> GroupNetwork:
        """Put the network that any search chooses in its place."""
        steps, _, search = take_apart(self.estimator)
        if not isinstance(search, NetworkCV):
            return self
        stacked = through(steps and silenced(steps), stacked, fit=True)
        chosen, _ = search._choose(in_standard_scores(stacked, search), None)
        best = chosen["best_estimator_"]
        return GroupNetwork(Pipeline([*steps.steps, (".", best)]) if steps else best)

    def _features(self, values: Floats | None = None) -> Floats:
        """Flatten values by lag, or those of a `measure`. By default, the fit's."""
        if self.measures_ is None:
            own = self.values_by_lag_ if values is None else values
            return by_pair(own, self._plan["tried"])
        own = self.measures_ if values is None else values
        return own[:, self._plan["tried"].any(axis=0)]

    def _names(self, pairs: NDArray, shorten: Callable[[str], str] = str) -> list[str]:
        has_lags = len(self._plan["tried"]) > 1 and ALL_LAGS not in pairs["lag"]
        return pair_names(pairs, has_lags, shorten)

    def _as_output(self, features: Floats, names: NDArray) -> Any:
        if (library := self._output_library()) is None:
            return features
        table = Columns(list(self.get_feature_names_out()), features.T, index=names)
        return as_frame(table, library)

    def _pair_entropy(self) -> Floats:
        return np.where(np.isnan(self.pvalues_), np.nan, self._by_lag()[1].max(axis=0))

    def _notes(self) -> list[str]:
        pairs = self._names(self._by_heterogeneity[self._by_heterogeneity["differs"]])
        return [
            f"Tested across {len(self.subjects_)} subjects. Links that differ "
            f"between them: {join_names(pairs, 10) or 'none found'}.",
            *FittedNetwork._notes(self.estimator_),
        ]

    def _upgrade(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version < 5 and "lags_" in state:
            state |= {"baseline_": [], "measures_": None}
        return state | {"measure": None} if version < 5 else state
