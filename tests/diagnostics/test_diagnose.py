"""`diagnose` gives a fit's warnings as data, and the parameter only skips them."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_same_network,
    cohort,
    each_network,
    noise,
    pair,
    sparse_var,
)
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ocse_sklearn import (
    GaussianCMI,
    GroupNetwork,
    NetworkCV,
    NetworkWarning,
    OCSENetwork,
    SlidingWindowNetwork,
    StabilityNetwork,
    StructuralNetwork,
    diagnose,
)
from ocse_sklearn.preprocessing import Differencer

FORMULA = {"test": "analytic", "robust": True}
FRAME = pd.DataFrame(noise(600, 4), columns=list("abcd"))
CURVED = FRAME.assign(b=FRAME.b + FRAME.a.shift(1, fill_value=0) ** 2)
BACKWARDS = FRAME.set_axis(pd.date_range("2020", periods=600))[::-1]
RISING = FRAME.assign(c=FRAME.c + np.arange(600) / 100)
SCALED = make_pipeline(StandardScaler(), OCSENetwork(**FORMULA))
HAZY = sparse_var(12, 20_000)[0] + noise(20_000, 12, seed=1)
FAULTS = {
    "trend": (RISING, FORMULA),
    "backwards": (BACKWARDS, FORMULA),
    "constant": (FRAME.assign(d=1.0), FORMULA),
    "nonlinear": (CURVED, FORMULA | {"max_lag": 2, "joint_lags": True}),
    "other lag": (FRAME.assign(b=FRAME.b + FRAME.a.shift(3, fill_value=0)), FORMULA),
    "residuals": (
        lfilter([1], [1, -1.6, 0.8], noise(1000, 6), axis=0),
        {"test": "analytic"},
    ),
    "resolution": (pair(300), {"theta": 0.999, "random_state": 0}),
    "theta": (FRAME, FORMULA | {"theta": 0.05}),
    "untested": (
        FRAME.assign(a=FRAME.a.where(FRAME.index % 2 == 0)),
        FORMULA | {"nan_policy": "omit", "required": [("b", "c")]},
    ),
}


def heard(work, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        work(*arguments)
    return [str(w.message) for w in caught if w.category is NetworkWarning]


def messages(estimator, X):
    return [finding.message for finding in diagnose(estimator, X)]


@pytest.mark.parametrize("cause", FAULTS)
def test_the_findings_are_the_warnings_of_a_fit(cause):
    X, settings = FAULTS[cause]
    checked, unchecked = (OCSENetwork(diagnose=d, **settings) for d in (True, False))
    assert heard(unchecked.fit, X) == heard(unchecked.score, X) == []
    assert heard(checked.fit, X) == messages(unchecked, X)
    assert [finding.cause for finding in diagnose(unchecked, X)] == [cause]
    assert_same_network(checked, unchecked, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("min_cmi", [0, "auto"])
@pytest.mark.parametrize("correction", [None, "fdr"])
@each_network
def test_they_are_so_for_every_rule_and_cut(Network, correction, min_cmi):
    network = Network(test="analytic", correction=correction, min_cmi=min_cmi)
    assert heard(network.fit, HAZY) == messages(network, HAZY)


def test_they_are_so_with_links_at_lag_0():
    X = noise(1000, 8) + noise(1000, 1, seed=1)
    network = StructuralNetwork(**FORMULA)
    assert heard(network.fit, X) == messages(network, X)
    assert "hidden" in [finding.cause for finding in diagnose(network, X)]


def test_findings_name_nodes_and_not_columns():
    network = OCSENetwork(nodes={"pair": ["c", "d"]}, diagnose=False, **FORMULA)
    (finding,) = diagnose(network.fit(RISING), RISING)
    assert (finding.cause, finding.nodes) == ("trend", ("pair",))
    assert pickle.loads(pickle.dumps(finding)) == finding


def test_it_reads_the_links_and_does_not_search_again():
    X, calls = pair(200), []

    class Counting(GaussianCMI):
        def estimate(self, x, y, z=None):
            calls.append(1)
            return super().estimate(x, y, z)

    network = OCSENetwork(Counting(), random_state=0).fit(X)
    calls.clear()
    assert diagnose(network, X) == calls == []


def test_trials_reach_the_checks():
    trials = np.arange(600) // 50
    X = FRAME.add(3 * noise(12, 1, seed=1)[trials, 0], axis=0)
    network = OCSENetwork(diagnose=False, **FORMULA).fit(X, trials=trials)
    assert diagnose(network, X, trials=trials)[0].cause == "levels"


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("stored/*/ocse.pkl")), ids=str
)
def test_stored_networks_can_be_diagnosed(path):
    network, X = pickle.loads(path.read_bytes()), np.load(path.parent / "X.npy")
    assert network.diagnose is True
    assert messages(network, X) == heard(clone(network).fit, X)


def test_what_it_cannot_check_is_refused():
    with pytest.raises(NotFittedError):
        diagnose(OCSENetwork(), FRAME)
    with pytest.raises(TypeError, match="must be a fitted network"):
        diagnose(StandardScaler().fit(FRAME), FRAME)
    with pytest.raises(ValueError, match="feature names should match"):
        diagnose(OCSENetwork(**FORMULA).fit(FRAME), FRAME[["b", "a", "c", "d"]])
    with pytest.raises(ValueError, match="diagnose must be True or False"):
        OCSENetwork(diagnose="no").fit(FRAME)


META = {
    "cv": lambda inner: NetworkCV(inner, [{}], cv=2),
    "stability": lambda inner: StabilityNetwork(inner, n_resamples=3, random_state=0),
    "windows": lambda inner: SlidingWindowNetwork(inner, window=300, step=150),
}


@pytest.mark.parametrize("meta", META)
@pytest.mark.parametrize("inner", [SCALED[-1], SCALED], ids=["alone", "scaled"])
@pytest.mark.parametrize(
    ("X", "cause"), [(BACKWARDS, "backwards"), (CURVED, "nonlinear")]
)
def test_meta_estimators_warn_once_with_the_users_index(meta, inner, X, cause):
    estimator = META[meta](inner)
    assert heard(estimator.fit, X) == messages(estimator, X)
    assert [finding.cause for finding in diagnose(estimator, X)] == [cause]
    names = [name for name in estimator.get_params() if name.endswith("diagnose")]
    silent = clone(estimator).set_params(**dict.fromkeys(names, False))
    assert heard(silent.fit, X) == []
    np.testing.assert_array_equal(silent.adjacency_, estimator.adjacency_)


def test_a_group_warns_once_also_behind_a_scaler():
    subjects = [pd.DataFrame(own, BACKWARDS.index[:150]) for own in cohort(4)]
    group = GroupNetwork(SCALED)
    (message,) = heard(group.fit, subjects)
    assert "time runs backwards" in message
    assert messages(group, subjects) == [message]
    assert (
        heard(GroupNetwork(OCSENetwork(diagnose=False, **FORMULA)).fit, subjects) == []
    )


def test_the_chosen_network_keeps_its_own_setting():
    search = NetworkCV(SCALED, [{}], cv=2).fit(FRAME)
    assert search.best_estimator_[-1].diagnose is True


def test_a_step_warns_once_in_a_search():
    pipeline = make_pipeline(Differencer(lag=70), OCSENetwork(**FORMULA))
    said = heard(NetworkCV(pipeline, [{}], cv=2).fit, FRAME)
    assert sum("to be made up" in message for message in said) == 1


def test_a_window_in_which_a_column_stands_still_is_named():
    X = FRAME.assign(d=FRAME.d.where(FRAME.index < 400, 0.0))
    windows = SlidingWindowNetwork(OCSENetwork(**FORMULA), window=200, step=200)
    assert any("'d' are constant" in message for message in heard(windows.fit, X))


@pytest.mark.slow
def test_searches_in_threads_leave_later_warnings_on():
    def search(n_rows):
        return NetworkCV(cv=2).fit(FRAME.to_numpy()[:n_rows])

    with warnings.catch_warnings(record=True, action="always") as caught:
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(search, (100, 200, 300)))
        assert not any(entry[2] is NetworkWarning for entry in warnings.filters)
        OCSENetwork(**FORMULA).fit(CURVED)
    assert "another curve" in str(caught[-1].message)


def test_a_fault_in_a_late_window_is_named():
    X = noise(900, 6)
    X[600:] *= np.exp(1.5 * np.sin(np.arange(300) / 8))[:, None]
    windows = SlidingWindowNetwork(OCSENetwork(test="analytic"), window=300, step=300)
    assert any("Set robust=True" in message for message in heard(windows.fit, X))


def test_a_groups_own_warnings_are_among_its_findings():
    subjects = cohort(4)
    subjects[0, :, 2] = 0.0
    group = GroupNetwork(OCSENetwork(**FORMULA))
    assert heard(group.fit, subjects) == messages(group, subjects)
    assert "unmeasured" in [finding.cause for finding in diagnose(group, subjects)]
