"""What the parents leave unexplained."""

import numpy as np
import pytest
from helpers import (
    STRICT,
    LeastSquaresCMI,
    noise,
    pair,
    quietly,
    sparse_var,
    with_gaps,
)
from sklearn.pipeline import make_pipeline

from ocse_sklearn import (
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    StructuralNetwork,
)
from ocse_sklearn.inspection import forecast, residuals
from ocse_sklearn.preprocessing import Differencer

pytestmark = quietly
KNOWN = {
    "required": [(0, 1)],
    "forbidden": [(0, 0), (1, 0), (1, 1)],
    "n_permutations": 5,
}


def test_they_are_the_errors_of_predict_in_units_of_the_training_noise():
    X = with_gaps(pair(6, 200) * [1e-6, 1e6], 0.05)
    settings = {"max_lag": 2, "nan_policy": "omit", **STRICT}
    for nodes in (None, {"both": [0, 1]}):
        network = OCSENetwork(nodes=nodes, **settings).fit(X[:4])
        errors = X - network.predict(X)
        errors[np.isnan(errors).any(axis=2) & bool(nodes)] = np.nan
        expected = errors[4:] / np.nanstd(errors[:4], axis=(0, 1))
        np.testing.assert_allclose(residuals(network, X[4:]), expected)


@pytest.mark.parametrize(
    "cmi",
    [SplineCMI(), GaussianCMI(rank=True), KNeighborsCMI(), DiscreteCMI(4)],
    ids=repr,
)
def test_every_kind_of_model_knows_its_training_noise(cmi):
    X = noise(6000, 2) * [3, 0.5]
    X[1:, 1] += 0.3 * X[:-1, 0]
    network = OCSENetwork(cmi, **KNOWN).fit(X[:3000])
    usual = residuals(network, X[3000:])
    np.testing.assert_allclose(np.nanstd(usual, axis=0), 1, atol=0.08)
    np.testing.assert_allclose(residuals(network, X[3000:3003]), usual[:3])
    X[3002, 0] += 60
    # Twenty standard deviations. Ranks know the slope of a tail only roughly.
    assert 10 < residuals(network, X[3000:3003])[2, 0] < 40


@pytest.mark.parametrize("cmi", [GaussianCMI(), GaussianCMI(rank=True)], ids=repr)
def test_a_fault_shows_where_it_enters_and_not_where_it_spreads(cmi):
    shocks = noise(2100, 10)
    shocks[2050:, 3] += 6
    X = sparse_var(10, 2100, shocks=shocks)[0]
    network = OCSENetwork(cmi, **STRICT).fit(X[:2000])
    assert (np.abs(X[2050:].mean(axis=0)) > 2 * X[:2000].std(axis=0)).sum() > 1
    news = residuals(network, X[2000:])[50:].mean(axis=0)
    assert np.flatnonzero(np.abs(news) > 1.5).tolist() == [3]


def test_only_a_structural_network_clears_a_child_inside_the_step():
    X = noise(2000, 3)
    X[1:, 1] += X[:-1, 0]
    X[1900, 1] += 20
    X[:, 2] += X[:, 1]
    for Network, blamed in [(OCSENetwork, [1, 2]), (StructuralNetwork, [1])]:
        found = residuals(Network(**STRICT).fit(X[:1800]), X)[1900]
        assert np.flatnonzero(found > 5).tolist() == blamed


def test_covariates_have_no_column_and_other_nodes_no_values():
    X = noise(200, 4)
    found = residuals(OCSENetwork(covariates=[0], targets=["x2"], **STRICT).fit(X), X)
    assert np.isnan(found[1:]).all(axis=0).tolist() == [True, False, True]


@pytest.mark.parametrize(
    "cmi",
    [None, SplineCMI(), GaussianCMI(rank=True), KNeighborsCMI(), DiscreteCMI(4)],
    ids=repr,
)
def test_a_column_that_leaves_its_constant_stands_out(cmi):
    X = noise(200, 2) * [1, 0] + 0.1
    network = OCSENetwork(cmi, n_permutations=5, theta=0.5).fit(X)
    assert not residuals(network, X)[1:, 1].any()
    X[50:] += [10, 1]
    with pytest.warns(NetworkWarning, match="'x1' never varied"):
        found = residuals(network, X)
    assert not found[1:50, 1].any()
    assert (found[50:, 1] > 100 * found[50:, 0]).all()


def test_new_rows_need_the_earlier_ones_that_the_error_counts():
    X = pair(300).cumsum(axis=0)
    model = make_pipeline(Differencer(2), OCSENetwork(max_lag=3, **STRICT)).fit(X)
    with pytest.raises(ValueError, match=r"put 5 earlier row\(s\) in front") as error:
        residuals(model, X[-5:])
    assert "max_lag" not in str(error.value)
    assert np.isnan(residuals(model, X[-6:])[:-1]).all()
    np.testing.assert_allclose(residuals(model, X[-6:])[-1], residuals(model, X)[-1])


class Mean:
    def __init__(self, y):
        self.mean = y.mean(axis=0)

    def predict(self, x):
        return np.tile(self.mean, (len(x), 1))


class OwnModelCMI(LeastSquaresCMI):
    def fit_model(self, x, y):
        return Mean(y)


def test_a_model_with_no_record_of_its_noise_is_measured_on_x():
    X = noise(500, 2) * 5
    network = OCSENetwork(OwnModelCMI(), nan_policy="omit", **KNOWN).fit(X)
    np.testing.assert_allclose(residuals(network, X)[1:].std(axis=0), 1)
    np.testing.assert_allclose(forecast(network, X, 1).high, 9.8, rtol=0.2)
    with pytest.raises(ValueError, match="no record of its noise"):
        residuals(network, X[:10])


@pytest.mark.parametrize("n_factors", [0, 1])
def test_a_parent_inside_the_step_counts_although_it_is_no_target(n_factors):
    X = noise(2000, 8)
    X[1900, 0] += 20
    X[:, 1] += X[:, 0]
    settings = {"targets": [1], "required": [(0, 1)], "n_factors": n_factors, **STRICT}
    network = StructuralNetwork(**settings).fit(X[:1800])
    assert abs(residuals(network, X)[1900, 1]) < 4
    ahead = forecast(network, X, 1, covariates={0: 5})
    assert ahead.mean[0, 1] == pytest.approx(5, abs=0.5)


@pytest.mark.slow
def test_ranks_do_not_take_the_long_tail_of_clean_data_for_a_fault():
    largest = []
    for seed in range(15):
        X = np.exp(pair(2500, seed=seed))
        network = OCSENetwork(GaussianCMI(rank=True), **STRICT).fit(X[:500])
        largest.append(np.nanmax(np.abs(residuals(network, X[500:]))))
    # The largest of as many normal values is about 3.7.
    assert np.median(largest) < 2 * 3.7
