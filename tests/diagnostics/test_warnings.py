import numpy as np
import pandas as pd
import pytest
from helpers import each_network, noise

from ocse_sklearn import (
    GaussianCMI,
    NetworkWarning,
    OCSENetwork,
    TransferEntropyNetwork,
    datasets,
)

pytestmark = pytest.mark.filterwarnings("error")
FRAME = pd.DataFrame(noise(400, 3), columns=list("abc"))
TIME, NOISE = np.arange(400), noise(400, 1, seed=1)[:, 0]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (NOISE.cumsum(), "have a trend or a unit root.*Difference"),
        (NOISE + TIME / 100, "have a trend"),
        (TIME, "look like time or a row number.*Drop"),
        (1.6e9 + np.abs(NOISE).cumsum(), "look like time"),
        (TIME % 24, "look like time"),
        (np.where(TIME % 37 == 0, -999, NOISE), "repeat a value far below"),
        (np.where(TIME < 60, NOISE, np.nan), "are mostly missing"),
        (np.where(TIME % 5 < 3, NOISE + TIME / 150, np.nan), "have a trend"),
    ],
)
def test_a_suspect_column_is_named(column, message):
    with pytest.warns(NetworkWarning, match=f"Columns 'odd' {message}") as caught:
        OCSENetwork(nan_policy="omit", random_state=0).fit(FRAME.assign(odd=column))
    assert [warning.filename for warning in caught] == [__file__]


def test_a_clock_that_restarts_with_each_trial():
    with pytest.warns(NetworkWarning, match="'t' look like time"):
        OCSENetwork().fit(FRAME.assign(t=TIME % 4), trials=TIME // 4)


def test_duplicates_among_more_columns_than_rows():
    X = noise(40, 100)
    X[:, 70] = -2 * X[:, 3]
    with pytest.warns(NetworkWarning, match="Columns 'x3', 'x70' are duplicates"):
        OCSENetwork(test="analytic", theta=0.9999).fit(X)


def test_collinear_columns_with_gaps():
    frame = FRAME.assign(twin=FRAME.a)
    frame.iloc[[5, 9], 0] = frame.iloc[20, 3] = np.nan
    with pytest.warns(NetworkWarning, match="Columns 'a', 'twin' are duplicates"):
        OCSENetwork(nan_policy="omit").fit(frame)


def test_an_index_out_of_order_warns_and_changes_nothing():
    dated = FRAME.set_index(pd.date_range("2020", periods=400, tz="UTC"))
    network = OCSENetwork(random_state=0)
    for frame in (dated[::-1], dated.sample(frac=1, random_state=0)):
        with pytest.warns(
            NetworkWarning, match="index of X runs out of order.*sort_index"
        ):
            values = network.fit(frame).causation_entropy_
        np.testing.assert_array_equal(
            values, network.fit(frame.to_numpy()).causation_entropy_
        )


def test_an_index_that_restarts_with_each_trial_is_fine():
    network = OCSENetwork().fit(FRAME.set_index(TIME % 100), trials=TIME // 100)
    assert (network.n_samples_used_ == 396).all()


def test_a_nearly_complete_graph():
    hidden = np.convolve(noise(3000, 1)[:, 0], np.ones(10), "same")
    with pytest.warns(
        NetworkWarning, match="nearly complete.*'x0'.*hidden common driver"
    ):
        TransferEntropyNetwork(random_state=0).fit(
            hidden[:, None] + 3 * noise(3000, 5, 1)
        )


@pytest.mark.slow
@each_network
@pytest.mark.parametrize(
    ("n_nodes", "n_samples", "degree", "radius"),
    [(50, 200, 10, 0.8), (30, 60, 10, 0.8), (100, 2000, 10, 0.95), (20, 500, 3, 0.8)],
)
def test_silent_on_the_papers_networks(Network, n_nodes, n_samples, degree, radius):
    for seed in range(5):
        X, _ = datasets.make_gaussian_network(
            n_nodes, n_samples, degree=degree, spectral_radius=radius, random_state=seed
        )
        assert Network(test="analytic").fit(X).n_features_in_ == n_nodes


def test_a_smooth_oscillation_is_no_trend():
    wave = np.sin(np.arange(1000) / 10)[:, None] + 0.01 * noise(1000, 1)
    assert OCSENetwork(random_state=0).fit(wave).adjacency_[0, 0]


def test_a_delayed_copy_is_collinear_once_the_lags_overlap():
    frame = FRAME.assign(b=FRAME.a.shift(1, fill_value=0))
    OCSENetwork(max_lag=1).fit(frame)
    with pytest.warns(NetworkWarning, match="'a', 'b' are .* within max_lag steps"):
        OCSENetwork(max_lag=2).fit(frame)


def test_an_inherited_formula_may_not_fit_a_changed_estimate():
    class Squares(GaussianCMI):
        def estimate(self, x, y, z=None):
            return super().estimate(x**2, y, z)

    with pytest.warns(
        NetworkWarning, match="Squares changes estimate but inherits pvalue"
    ):
        OCSENetwork(Squares(), test="analytic").fit(FRAME)
