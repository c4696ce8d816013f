"""Any two networks are scored on the same rows, against the same baseline."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import (
    STRICT,
    LeastSquaresCMI,
    assert_same_network,
    each_network,
    noise,
    pair,
    quietly,
    with_gaps,
)
from scipy import stats
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict

from ocse_sklearn import (
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
)

ESTIMATORS = [GaussianCMI(), GaussianCMI(rank=True), KNeighborsCMI(), DiscreteCMI(3)]
each_estimator = pytest.mark.parametrize("cmi", ESTIMATORS, ids=str)


def decaying_trials(n_trials, seed):
    X = noise(8 * n_trials, 2, seed).reshape(n_trials, 8, 2)
    X[:, 0] *= 8
    for t in range(1, 8):
        X[:, t] += X[:, t - 1] @ [[0.6, 0.5], [0, 0]]
    return X.reshape(-1, 2), np.repeat(np.arange(n_trials), 8)


@quietly
@each_estimator
def test_the_same_links_score_the_same_at_any_max_lag(cmi):
    (train, trials), (test, _) = decaying_trials(60, 0), decaying_trials(60, 1)
    network = OCSENetwork(
        cmi, max_parents=1, n_permutations=19, theta=0.95, random_state=0
    )
    scores = []
    for max_lag in (1, 3):
        network.set_params(max_lag=max_lag).fit(train, trials=trials)
        assert network.links_[["source", "lag"]].tolist() == [("x0", 1)] * 2
        scores.append(network.score(test, trials=trials))
    assert scores[1] == pytest.approx(scores[0])


@pytest.mark.slow
@quietly
def test_each_row_is_predicted_from_the_parents_that_it_has():
    train, test = pair(400), with_gaps(pair(200, seed=1), 0.2)
    settings = {"required": [(0, 1), (1, 1)], "targets": [1], "nan_policy": "omit"}
    network = OCSENetwork(max_lag=2, **settings).fit(train)
    past = np.c_[train[1:-1], train[:-2]]
    padded, alone = (
        np.r_[[[np.nan] * 2], test],
        stats.norm(train[1:, 1].mean(), train[1:, 1].std()),
    )
    gains = []
    for y, x in zip(test[1:, 1], np.c_[padded[1:-1], padded[:-2]], strict=True):
        known = ~np.isnan(x)
        fitted = sm.OLS(train[2:, 1], np.c_[np.ones(398), past[:, known]]).fit()
        given = stats.norm(np.r_[1, x[known]] @ fitted.params, fitted.resid.std())
        gains.append((given if known.any() else alone).logpdf(y) - alone.logpdf(y))
    assert network.score(test) == pytest.approx(np.nanmean(gains))


@quietly
@each_estimator
def test_a_useless_gappy_parent_does_not_pick_the_easy_rows(cmi):
    X = np.c_[noise(2000, 2), noise(2000, 1, 1)]
    X[1:, 1] += 1.5 * X[:-1, 0]
    test = X[1000:].copy()
    test[np.abs(test[:, 0]) < 1, 2] = np.nan  # Left where the gain is largest.
    network = OCSENetwork(
        cmi, targets=[1], nan_policy="omit", n_permutations=9, theta=0.9
    )
    right, padded = (
        network.set_params(required=links, max_parents=len(links))
        .fit(X[:1000])
        .score(test)
        for links in ([(0, 1)], [(0, 1), (2, 1)])
    )
    assert 0.8 * right < padded < 1.05 * right


@quietly
def test_a_model_that_needs_all_its_inputs_gains_nothing_without_them():
    class Whole:
        def predict(self, x):
            return x[:, :1]

        def log_gain(self, x, y):
            return np.ones(len(y))

    class Own(LeastSquaresCMI):
        def fit_model(self, x, y):
            return Whole()

    network = OCSENetwork(
        Own(), max_lag=2, required=[(0, 1)], targets=[1], n_permutations=9
    )
    assert network.fit(pair(50)).score(pair(11)) == pytest.approx(9 / 10)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("name", ["ecoli1", "yeast3"])
def test_a_grid_finds_the_second_lag_of_dream3(public_data, name):
    X = pd.read_csv(public_data / f"dream3_100_{name}" / "data.csv")
    trials, network = (
        X.pop("trial"),
        OCSENetwork(test="analytic", theta=0.9999, robust=False),
    )
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(
            network, {"max_lag": [1, 2]}, cv=GroupKFold(3), refit=False
        )
        assert search.fit(X, trials=trials, groups=trials).best_params_ == {
            "max_lag": 2
        }


def test_cross_val_predict_is_told_the_truth():
    trials = np.repeat(np.arange(4), 100)
    with pytest.warns(NetworkWarning, match="cross_val_predict never passes") as caught:
        cross_val_predict(
            OCSENetwork(),
            pair(400),
            groups=trials,
            cv=GroupKFold(2),
            params={"trials": trials},
        )
    assert "routing" not in str(caught[0].message)


@each_network
@pytest.mark.parametrize("joint", [False, True])
def test_chosen_lags(Network, joint):
    X = noise(1000, 2)
    X[24:, 1] += 0.6 * X[:-24, 0]
    network = Network(
        lags=[24, 1, 2], joint_lags=joint, test="analytic", theta=0.9999
    ).fit(X)
    assert network.lags_.tolist() == [1, 2, 24]
    assert network.causation_entropy_.shape == network.pvalues_.shape == (3, 2, 2)
    (link,) = network.links_
    assert (link["source"], link["lag"]) == ("x0", 24)
    assert link["cmi"] == network.causation_entropy_[2, 1, 0]
    assert link["weight"] == pytest.approx(0.6, abs=4 / 1000**0.5)
    assert np.isnan(network.predict(X)).all(axis=1).sum() == 24
    assert ("all" if joint else "24") in network.explain("x1")


@each_network
def test_listing_every_lag_is_max_lag(Network):
    listed, counted = (
        Network(random_state=0, **s).fit(pair(200))
        for s in ({"lags": range(1, 3)}, {"max_lag": 2})
    )
    assert_same_network(listed, counted, atol=0)


def test_trials_shorter_than_max_lag_are_scored():
    test, trials = pair(200, 3, seed=1).reshape(-1, 2), np.arange(600) // 3
    network = OCSENetwork(test="analytic", theta=0.9999)
    one, three = (
        network.set_params(max_lag=n).fit(pair(1000)).score(test, trials=trials)
        for n in (1, 3)
    )
    assert three == pytest.approx(one)


@pytest.mark.parametrize("missing", [0, 0.05])
def test_adding_the_first_rows_to_a_model_equals_fitting_it_anew(missing):
    class Anew(GaussianCMI):
        def fit_model(self, x, y):
            return super().fit_model(x, y)

    X = with_gaps(pair(30, 8) * [1e-3, 1e3] + [5, -7], missing)
    settings = {"max_lag": 3, "nan_policy": "omit", "diagnose": False} | STRICT
    added, anew = (OCSENetwork(cmi, **settings).fit(X) for cmi in (None, Anew()))
    assert len(added.links_) >= 2
    assert added.score(X) == pytest.approx(anew.score(X), rel=1e-9)
