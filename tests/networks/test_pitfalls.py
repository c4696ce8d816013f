"""The traps in scikit-learn's tools that the manual lists, and their remedies."""

import numpy as np
import pandas as pd
import pytest
from helpers import ignoring_warnings
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    TimeSeriesSplit,
    permutation_test_score,
)
from sklearn.pipeline import make_pipeline

from ocse_sklearn import NetworkCV, OCSENetwork, datasets
from ocse_sklearn.preprocessing import Differencer

X, A = datasets.make_gaussian_network(6, 400, degree=2, random_state=0)
NETWORK = OCSENetwork(random_state=0, diagnose=False)
GRID, CV = {"theta": [0.5, 0.99]}, TimeSeriesSplit(2)


@pytest.mark.parametrize("scoring", ["r2", "neg_mean_squared_error"])
def test_a_regression_score_lets_the_first_candidate_win(scoring):
    with pytest.warns(UserWarning, match="Scoring failed|non-finite"):
        search = GridSearchCV(NETWORK, GRID, cv=CV, scoring=scoring).fit(X, X)
    assert np.isnan(search.best_score_) and search.best_params_ == {"theta": 0.5}
    assert GridSearchCV(NETWORK, GRID, cv=CV).fit(X).best_params_ == {"theta": 0.99}


def test_shuffling_y_changes_no_score():
    y = np.arange(len(X)) % 2
    assert permutation_test_score(NETWORK, X, y, cv=CV, n_permutations=2)[2] == 1


def test_a_dict_needs_a_frame_or_our_own_search():
    columns = dict(zip("abcdef", X.T, strict=True))
    with pytest.raises(KeyError):
        GridSearchCV(NETWORK, GRID, cv=CV).fit(columns)
    theirs = GridSearchCV(NETWORK, GRID, cv=CV).fit(pd.DataFrame(columns))
    ours = NetworkCV(NETWORK, GRID, cv=CV).fit(columns)
    assert ours.best_score_ == pytest.approx(theirs.best_score_)


def test_halving_over_the_permutations():
    bounds = {"min_resources": 100, "max_resources": 900}
    search = HalvingGridSearchCV(
        NETWORK, GRID, cv=CV, resource="n_permutations", **bounds
    )
    assert search.fit(X).best_params_["theta"] == 0.99


def test_a_differencer_needs_the_trials_too():
    trials = np.repeat(np.arange(8), 50)
    levels = np.random.default_rng(0).normal(scale=100, size=(8, 1, 1))
    totals = (X.reshape(8, 50, -1).cumsum(axis=1) + levels).reshape(X.shape)
    network = OCSENetwork(test="analytic", robust=True, theta=0.999)
    pipeline = make_pipeline(Differencer(), network)
    with ignoring_warnings():
        pipeline.fit(totals, ocsenetwork__trials=trials)
    assert not np.array_equal(network.adjacency_, A != 0)
    pipeline.fit(totals, ocsenetwork__trials=trials, differencer__trials=trials)
    assert np.array_equal(network.adjacency_, A != 0)
