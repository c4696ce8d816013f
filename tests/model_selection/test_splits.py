"""NetworkCV splits X as GridSearchCV does, and outlives the folds that fail."""

import numpy as np
import pandas as pd
import pytest
from helpers import pair, quietly
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import (
    BaseCrossValidator,
    GridSearchCV,
    KFold,
    PredefinedSplit,
    ShuffleSplit,
    TimeSeriesSplit,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ocse_sklearn import NetworkCV, OCSENetwork, StabilityNetwork, StructuralNetwork
from ocse_sklearn.preprocessing import Differencer

NETWORK, GRID = OCSENetwork(test="analytic"), {"theta": [0.99, 0.999]}
CUBE, X = pair(12, 40), pair(300)


def scores(search):
    results = search.cv_results_
    return [results[f"split{fold}_test_score"] for fold in range(search.n_splits_)]


@pytest.mark.slow
@pytest.mark.parametrize("data", [CUBE, [t[: 20 + n] for n, t in enumerate(CUBE)]])
@pytest.mark.parametrize(
    "cv",
    [
        KFold(5),
        KFold(3, shuffle=True, random_state=0),
        ShuffleSplit(2, test_size=0.3, random_state=0),
        TimeSeriesSplit(3),
        PredefinedSplit(np.arange(12) % 3),
        [([0, 0, 5], [1, 7])],
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_splits_index_the_trials_that_x_holds_apart(data, cv):
    ours, theirs = (
        S(NETWORK, GRID, cv=cv).fit(data) for S in (NetworkCV, GridSearchCV)
    )
    np.testing.assert_allclose(scores(ours), scores(theirs))


@pytest.mark.parametrize("cv", [TimeSeriesSplit(3), [(range(200), range(200, 300))]])
def test_splits_beyond_the_trials_index_rows(cv):
    search = NetworkCV(NETWORK, GRID, cv=cv)
    expected = scores(search.fit(X, trials=np.arange(300) // 150))
    np.testing.assert_allclose(scores(search.fit([X[:150], X[150:]])), expected)


def test_splits_that_miss_the_trials_are_not_taken_for_rows():
    with pytest.raises(ValueError, match=r"12 trials.*from 0 to 11"):
        NetworkCV(NETWORK, GRID, cv=[(range(1, 9), range(9, 13))]).fit(CUBE)
    splits = [(range(8), range(8, 12)), (range(8), [])]
    with pytest.warns(FitFailedWarning):
        search = NetworkCV(NETWORK, GRID, cv=splits).fit(CUBE)
    assert (
        search.best_score_
        == NetworkCV(NETWORK, GRID, cv=splits[:1]).fit(CUBE).best_score_
    )


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("steps", [[], [Differencer()]])
def test_runs_of_one_label_stay_apart_under_any_name(steps):
    labels = np.tile(np.repeat([0, 1, 2], 5), 20)
    frame = pd.DataFrame(X, columns=["a", "b"])
    search = NetworkCV(make_pipeline(*steps, NETWORK), {})
    expected = scores(search.fit(frame, trials=labels))
    named = frame.assign(run=labels, site="x")
    for data, key in (
        (named.drop(columns="site"), "run"),
        (named, ["site", "run"]),
        (named.set_index(["site", "run"]), "run"),
    ):
        np.testing.assert_allclose(scores(search.fit(data, trials=key)), expected)


@quietly
@pytest.mark.parametrize("Network", [OCSENetwork, StructuralNetwork])
@pytest.mark.parametrize("hole", [slice(250, None), slice(50)])
def test_a_fold_without_values_is_left_out(Network, hole):
    data = X.copy()
    data[hole] = np.nan
    with pytest.warns(FitFailedWarning):
        search = NetworkCV(Network(test="analytic", nan_policy="omit"), GRID).fit(data)
    assert search.n_splits_ == 4


def test_a_frozen_step():
    frozen, trials = FrozenEstimator(StandardScaler().fit(X)), np.arange(300) // 50
    plain, scaled = (
        make_pipeline(Differencer(), *steps, NETWORK) for steps in ([], [frozen])
    )
    np.testing.assert_allclose(
        *(scores(NetworkCV(p, {}).fit(X, trials=trials)) for p in (plain, scaled))
    )
    stable = StabilityNetwork(scaled, n_resamples=2).fit(X, trials=trials)
    assert stable.score(X, trials=trials) > 0


class LastSites(BaseCrossValidator):
    """It needs the user's own X and labels."""

    def get_n_splits(self, X=None, y=None, groups=None):
        return 2

    def _iter_test_masks(self, X=None, y=None, groups=None):
        assert list(X.columns) == ["a", "b"]
        return (np.asarray(groups) == site for site in ("north", "west"))


def test_a_splitter_gets_x_and_the_trials_as_groups():
    frame, sites = (
        pd.DataFrame(X, columns=["a", "b"]),
        np.repeat(["west", "east", "north"], 100),
    )
    search = NetworkCV(NETWORK, GRID, cv=LastSites()).fit(frame, trials=sites)
    expected = (
        clone(NETWORK)
        .fit(frame[:200], trials=sites[:200])
        .score(frame[200:], trials=sites[200:])
    )
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected)


class Halves:
    def split(self, X, y, groups):
        yield np.arange(150), np.arange(150, 300)


class Blocks(KFold):
    pass


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("cv", "n_splits"), [(Halves(), 1), (Blocks(3), 3)])
@pytest.mark.parametrize("trials", [None, np.arange(300) // 50])
def test_any_splitter_of_grid_search_will_do(cv, n_splits, trials):
    assert NetworkCV(NETWORK, GRID, cv=cv).fit(X, trials=trials).n_splits_ == n_splits
