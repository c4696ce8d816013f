"""What xarray, cftime, pandas, scikit-learn and joblib hand over is understood."""

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import STRICT, assert_same_network, noise, pair, quietly
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from ocse_sklearn import (
    NetworkCV,
    NetworkWarning,
    OCSENetwork,
    SlidingWindowNetwork,
    StabilityNetwork,
    inspection,
    metrics,
)
from ocse_sklearn._parallel import backend_is_chosen
from ocse_sklearn.preprocessing import Differencer

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")
X = pair(600)


def fit(X):
    return OCSENetwork(**STRICT).fit(X)


@pytest.mark.parametrize("dims", [("time", "lat", "lon"), ("y", "x", "time")])
def test_a_grid_is_refused_until_it_is_stacked(dims):
    space = [dim for dim in dims if dim != "time"]
    cube = xr.DataArray(noise(200, 6).reshape(200, 2, 3), dims=["time", *space])
    with pytest.raises(ValueError, match="stack"):
        fit(cube.transpose(*dims))
    assert len(fit(cube.transpose(*dims).stack(node=space)).node_names_) == 6


@pytest.mark.parametrize("freq", ["D", "MS"])
def test_a_model_calendar_is_regular_time(freq):
    time = xr.date_range("0100-01-01", periods=600, freq=freq, calendar="360_day")
    series = xr.DataArray(X, {"time": time}, ("time", "channel"))
    assert fit(series).adjacency_[1, 0]
    with pytest.warns(NetworkWarning, match="sort"):
        fit(series[::-1])


def test_periods_may_be_older_than_time_stamps():
    years = pd.period_range("1000", periods=600, freq="Y")
    assert_same_network(fit(pd.DataFrame(X, years)), fit(pd.DataFrame(X)))


def test_a_frozen_network_is_looked_into():
    network = fit(X)
    for frozen in map(FrozenEstimator, [network, make_pipeline(network)]):
        assert (inspection.effects(frozen, X) == inspection.effects(network, X)).all()
        assert metrics.make_network_scorer(network.adjacency_)(frozen) == 1


@quietly
def test_a_frozen_step_keeps_its_trials():
    trials = np.arange(600) // 100
    levels = X.cumsum(axis=0) + 1000 * trials[:, None]
    step = Differencer().fit(levels, trials=trials)
    frozen, plain = (
        StabilityNetwork(make_pipeline(own, fit(X)), n_resamples=4, random_state=0).fit(
            levels, trials=trials
        )
        for own in (FrozenEstimator(step), step)
    )
    assert frozen.adjacency_[1, 0]
    assert frozen.score(levels, trials=trials) == plain.score(levels, trials=trials)


def test_a_preference_for_processes_is_kept():
    assert not backend_is_chosen()
    with joblib.parallel_config(prefer="processes"):
        assert backend_is_chosen()


@pytest.mark.slow
@quietly
def test_the_global_seed_settles_a_search_on_any_number_of_jobs():
    def scores(n_jobs):
        np.random.seed(0)  # noqa: NPY002
        network, grid = OCSENetwork(n_permutations=10), {"theta": [0.5, 0.7]}
        search = NetworkCV(network, grid, n_jobs=n_jobs).fit(noise(200, 6))
        return search.cv_results_["mean_test_score"]

    np.testing.assert_allclose(scores(1), scores(2))


def test_windows_are_dated():
    days = pd.date_range("2020-01-01", periods=600)
    sliding = SlidingWindowNetwork(OCSENetwork(**STRICT), window=200)
    assert sliding.fit(X).change_time_ is None
    sliding.fit(pd.DataFrame(X, days))
    assert sliding.change_time_ == days[sliding.change_point_]
    assert sliding.window_times_[-1].tolist() == [days[400], days[599]]
