"""The forms of a group's recordings, and the estimator among scikit-learn's tools."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from helpers import STRICT, between_nodes, cohort, ignoring_warnings
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectKBest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from ocse_sklearn import (
    GroupNetwork,
    NetworkWarning,
    OCSENetwork,
    StructuralNetwork,
    inspection,
    metrics,
)
from ocse_sklearn.preprocessing import Differencer

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")
NAMES, PEOPLE = list("abcd"), ["p3", "p1", "p10", "p2", "p7", "p0"]
DAYS = cohort(18, 50).reshape(6, 3, 50, 4)  # Six people, on three days each.
TABLE = pd.DataFrame(DAYS.reshape(-1, 4), columns=NAMES).assign(
    id=np.repeat(PEOPLE, 150), day=np.tile(np.arange(3).repeat(50), 6)
)
FRAMES = [part.drop(columns="id") for _, part in TABLE.groupby("id", sort=False)]
BY_DAY = TABLE.sort_values("day", kind="stable").reset_index(drop=True)
FORMS = {
    "lists in a list": ([list(days) for days in DAYS], {}),
    "arrays in a list": (list(DAYS), {}),
    "labelled trials": (DAYS.reshape(18, 50, 4), {"subjects": np.repeat(PEOPLE, 3)}),
    "frames": (FRAMES, {"trials": "day"}),
    "frames of days": (
        [part for _, part in TABLE.drop(columns="day").groupby(TABLE.index // 50)],
        {"subjects": "id"},
    ),
    "table": (TABLE, {"subjects": "id", "trials": "day"}),
    "two names": (TABLE, {"trials": ["id", "day"]}),
    "interleaved": (BY_DAY, {"subjects": "id", "trials": "day"}),
    "index": (TABLE.set_index(["id", "day"]), {"trials": ["id", "day"]}),
    "polars": (pl.DataFrame(TABLE.to_dict("list")), {"trials": ["id", "day"]}),
    "labels": (TABLE[NAMES].to_numpy(), {"subjects": TABLE.id, "trials": TABLE.day}),
    "mixed": (TABLE.drop(columns="id"), {"subjects": TABLE.id, "trials": "day"}),
    "xarray": (
        xr.DataArray(
            DAYS, {"subject": PEOPLE}, ("subject", "run", "time", "channel")
        ).transpose("run", "subject", "channel", "time"),
        {},
    ),
}


def group(**settings):
    return GroupNetwork(OCSENetwork(**STRICT | settings))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("differenced", [False, True])
def test_every_form_gives_the_same_values(form, differenced):
    X, labels = FORMS[form]
    model, plain, expected = group(), group(nan_policy="omit"), DAYS
    if differenced:
        model = GroupNetwork(make_pipeline(Differencer(fill="nan"), plain.estimator))
        expected = np.diff(DAYS, axis=2, prepend=np.nan)
    with ignoring_warnings() if differenced else nullcontext():
        features = model.fit_transform(X, **labels)
        np.testing.assert_allclose(features, plain.fit_transform(expected), atol=1e-9)
    assert model.subjects_.tolist() in (PEOPLE, list(range(6)))
    unnamed = {k: v for k, v in labels.items() if not isinstance(v, str | list)}
    np.testing.assert_array_equal(model.transform(X, **unnamed), features)


def test_no_lag_reaches_across_a_subjects_trials():
    assert group().fit(DAYS).estimator_.n_samples_used_.tolist() == [18 * 49] * 4
    shuffled = group().fit(DAYS[:, ::-1]).values_
    np.testing.assert_allclose(group().fit(DAYS).values_, shuffled)


@pytest.mark.slow
def test_trials_alone_are_subjects_and_several_names_make_one():
    assert (
        group().fit(TABLE.drop(columns="day"), trials="id").subjects_.tolist() == PEOPLE
    )
    sessions = group().fit(TABLE, subjects=["id", "day"])
    assert sessions.subjects_[4] == ("p1", 1)
    np.testing.assert_allclose(
        sessions.values_, group().fit(DAYS.reshape(18, 50, 4)).values_
    )


def test_the_subject_may_be_a_covariate_and_a_new_one_unknown():
    fitted = group(covariates=["id"]).fit(TABLE[:750], trials=["id", "day"])
    plain = group().fit(TABLE[:750], trials=["id", "day"])
    np.testing.assert_allclose(
        fitted.transform(TABLE[750:]), plain.transform(TABLE[750:])
    )


def test_short_days_of_a_diary_raise_no_warning():
    days = cohort(15 * 30, 6).reshape(15, 30, 6, 4) + np.arange(15)[:, None, None, None]
    assert len(between_nodes(group().fit(days))) == 3


def test_features_are_the_values_by_name():
    fitted = group().fit(TABLE, trials=["id", "day"]).set_output(transform="pandas")
    features = fitted.transform(TABLE)
    assert features.index.tolist() == PEOPLE
    np.testing.assert_array_equal(features["a -> b"], fitted.values_[:, 1, 0])
    np.testing.assert_array_equal(features, fitted.values_.reshape(6, 16))
    pd.testing.assert_frame_equal(fitted.transform(TABLE[150:300]), features[1:2])
    with config_context(transform_output="polars"):
        assert group(max_lag=2).fit_transform(DAYS).columns[1] == "x0 -> x0 (lag 2)"


@pytest.mark.slow
@pytest.mark.parametrize("container", [np.asarray, list])
def test_a_pipeline_classifies_new_subjects(container):
    y = np.arange(30) % 2
    X = container(cohort(30, changes={(3, 1): 0.3 * y}))
    model = make_pipeline(GroupNetwork(), SelectKBest(k=1), LogisticRegression(C=100))
    assert cross_val_score(model, X, y, cv=3).mean() > 0.85
    assert model.fit(X, y)[:-1].get_feature_names_out().tolist() == ["x3 -> x1"]


@pytest.mark.slow
def test_a_search_routes_the_trials():
    model = make_pipeline(group(), LogisticRegression())
    grid = {"groupnetwork__estimator__max_lag": [1, 2]}
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(model, grid, cv=2, error_score="raise")
        search.fit(FRAMES, [0, 1] * 3, trials="day")
    assert search.best_estimator_[0].node_names_.tolist() == NAMES


@pytest.mark.slow
def test_workers_and_pickles_change_no_bit():
    one = GroupNetwork(random_state=0).fit(DAYS)
    two = pickle.loads(pickle.dumps(clone(one).set_params(n_jobs=2).fit(DAYS)))
    np.testing.assert_array_equal(one.values_, two.values_)
    np.testing.assert_array_equal(one.links_, two.links_)
    np.testing.assert_array_equal(one.transform(DAYS[:2]), two.transform(DAYS[:2]))


def test_it_reads_like_a_network():
    fitted, truth = group().fit(cohort()), np.eye(4) + np.eye(4, k=-1)
    assert metrics.link_f1(truth, fitted) == metrics.link_auroc(truth, fitted) == 1
    assert fitted.to_networkx().number_of_edges() == 7
    assert fitted.summary().startswith("3 links among 4 nodes")
    assert fitted.summary().endswith(
        "20 subjects. Links that differ between them: none found."
    )
    with pytest.raises(TypeError, match="Fit a network on one subject"):
        inspection.effects(fitted, cohort()[0])


@pytest.mark.parametrize("fault", [np.nan, 3.0])
def test_a_subject_without_a_channel_has_no_value_for_it(fault):
    X, y = cohort(), np.arange(20) % 2
    X[4, :, 3] = fault
    model = make_pipeline(
        group(nan_policy="omit"), SimpleImputer(), LogisticRegression()
    )
    with pytest.warns(NetworkWarning, match=r"1 subject\(s\): 4\."):
        fitted = model.fit(X, y)[0]
    lacking = np.zeros((20, 4, 4), dtype=bool)
    lacking[4, 3] = lacking[4, :, 3] = True
    np.testing.assert_array_equal(np.isnan(fitted.values_), lacking)
    assert len(between_nodes(fitted)) == 3
    assert not np.isnan(fitted.compare(y)["pvalue"]).any()
    with pytest.warns(NetworkWarning, match=r"1 subject\(s\): 0\."):
        assert model.predict(X[4:6]).shape == (2,)


@pytest.mark.parametrize(
    ("X", "labels", "message"),
    [
        (DAYS[0, 0], {}, "two or more subjects"),
        (TABLE, {"subjects": "who"}, "subjects names 'who'"),
        (TABLE, {"subjects": PEOPLE[:2] * 2}, "subjects needs one label per row"),
        (DAYS, {"subjects": PEOPLE[1:]}, "each of the 6 recordings"),
        (BY_DAY, {"trials": ["id", "day"]}, 'subjects="id"'),
        ([DAYS[0, 0], DAYS[1, 0, :2]], {}, "In subject 1.*too short"),
        ([DAYS[0, 0], DAYS[1, 0, :, :3]], {}, "differ in their columns"),
        (np.where(DAYS > 3, np.nan, DAYS), {}, 'nan_policy="omit"'),
    ],
)
def test_bad_input_is_refused_and_leaves_the_last_fit(X, labels, message):
    fitted = group().fit(DAYS)
    before = fitted.values_
    with pytest.raises(ValueError, match=message), ignoring_warnings():
        fitted.fit(X, **labels)
    assert fitted.values_ is before


def test_other_mistakes():
    with pytest.raises(NotFittedError):
        GroupNetwork().compare([0, 1])
    with pytest.raises(ValueError, match="estimator must be a network"):
        GroupNetwork(GroupNetwork()).fit(DAYS)
    fitted = group().fit(TABLE, trials=["id", "day"])
    with pytest.raises(ValueError, match="feature names should match"):
        fitted.transform(TABLE[["b", "a", "c", "d", "id", "day"]])
    with pytest.raises(ValueError, match="same columns as in fit"):
        fitted.transform(TABLE, trials="id")
    X, labels = FORMS["mixed"]
    with pytest.warns(
        NetworkWarning, match="labels in subjects but this call has none"
    ):
        group().fit(X, **labels).transform(X)


def test_a_refit_forgets_lag_0():
    fitted = GroupNetwork(StructuralNetwork(**STRICT)).fit(DAYS)
    fitted.set_params(estimator=OCSENetwork(**STRICT)).fit(DAYS)
    np.testing.assert_array_equal(fitted.ranking(), group().fit(DAYS).ranking())
