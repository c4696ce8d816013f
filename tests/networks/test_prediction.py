import numpy as np
import pytest
import statsmodels.api as sm
from helpers import each_network, noise, quietly
from scipy import stats

from ocse_sklearn import (
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    OCSENetwork,
    TransferEntropyNetwork,
    causation_entropy,
    datasets,
    theory,
)

ESTIMATORS = [GaussianCMI(), GaussianCMI(rank=True), KNeighborsCMI(), DiscreteCMI(4)]
each_estimator = pytest.mark.parametrize("cmi", ESTIMATORS, ids=str)
X, A = datasets.make_gaussian_network(5, 600, degree=2, random_state=0)


@each_network
def test_gaussian_predictions_and_score_equal_statsmodels(Network):
    train, test = X[:300], X[300:]
    network = Network(random_state=0).fit(train)
    predictions, gains = network.predict(test), []
    for node, parents in enumerate(network.adjacency_.copy()):
        parents[node] |= Network is TransferEntropyNetwork
        past, later = (
            np.c_[np.ones(299), part[:-1, parents]] for part in (train, test)
        )
        fitted, y = sm.OLS(train[1:, node], past).fit(), test[1:, node]
        np.testing.assert_allclose(predictions[1:, node], fitted.predict(later))
        with_parents = stats.norm(fitted.predict(later), fitted.resid.std())
        without = stats.norm(train[1:, node].mean(), train[1:, node].std())
        gains.append(with_parents.logpdf(y) - without.logpdf(y))
    assert np.isnan(predictions[0]).all()
    assert network.score(test) == pytest.approx(np.mean(gains))


@pytest.mark.slow
def test_held_out_score_estimates_the_causation_entropy():
    data, truth = datasets.make_gaussian_network(5, 100_000, degree=2, random_state=0)
    exact = np.mean(
        [theory.causation_entropy(truth, range(5), node) for node in range(5)]
    )
    network = OCSENetwork(test="analytic").fit(data[:50_000])
    assert network.score(data[50_000:]) == pytest.approx(exact, abs=4 / 50_000**0.5)


def test_training_score_of_a_vector_node_is_its_causation_entropy():
    network = OCSENetwork(
        nodes={"v": [3, 1]}, targets=["v"], required=[("x0", "v")], test="analytic"
    )
    parents = np.flatnonzero(network.fit(X).adjacency_[0])
    columns = [column for node in parents for column in network.node_columns_[node]]
    assert network.score(X) == pytest.approx(causation_entropy(X, columns, [1, 3]))
    assert np.isfinite(network.predict(X)[1:]).all(axis=0).tolist() == [0, 1, 0, 1, 0]


@pytest.mark.slow
@each_estimator
def test_score_ignores_units(cmi):
    rescaled = X * [1e-12, 1e12, 1, 3, 1e-3] + [0, 0, 1e3, -7, 0]
    scores = [
        OCSENetwork(cmi, random_state=0).fit(d[:300]).score(d[300:])
        for d in (X, rescaled)
    ]
    assert scores[0] > 0
    assert scores[1] == pytest.approx(scores[0])


@pytest.mark.slow
@each_estimator
def test_score_is_finite_for_outliers(cmi):
    network, wild = OCSENetwork(cmi, random_state=0).fit(X), X.copy()
    wild[10], wild[20, 0] = 1e30, -1e100
    assert np.isfinite(network.score(wild))
    assert np.isfinite(network.predict(wild)[1:]).all()


@each_estimator
def test_no_parents_score_zero_and_false_ones_no_more(cmi):
    data = np.exp(noise(2000, 3))
    pairs = [(source, target) for source in range(3) for target in range(3)]
    assert OCSENetwork(cmi, forbidden=pairs).fit(data[:1000]).score(
        data[1000:]
    ) == pytest.approx(0)
    network = OCSENetwork(cmi, required=pairs[1:4], forbidden=pairs[4:], random_state=0)
    assert network.fit(data[:1000]).score(data[1000:]) < 0.005


@pytest.mark.slow
def test_neighbor_model_learns_a_curve():
    data = noise(4000, 2)
    data[1:, 1] = 0.5 * data[1:, 1] + np.sin(3 * data[:-1, 0])
    network = OCSENetwork(KNeighborsCMI(), targets=[1], random_state=0).fit(data[:2000])
    error = network.predict(data[2000:])[1:, 1] - np.sin(3 * data[2000:-1, 0])
    assert np.median(np.abs(error)) < 0.1
    information = KNeighborsCMI(5).estimate(data[:-1, 0], data[1:, 1])
    assert 0.75 * information < network.score(data[2000:]) < information + 4 / 2000**0.5


def test_table_model_scores_the_information_of_a_noisy_copy():
    rng = np.random.default_rng(0)
    data = rng.integers(2, size=(20_000, 2))
    data[1:, 1] = data[:-1, 0] ^ (rng.random(19_999) < 0.1)
    data = 7 * data - 2
    network = OCSENetwork(DiscreteCMI(), test="analytic", theta=0.9999, targets=[1])
    exact = np.log(2) - stats.entropy([0.1, 0.9])
    assert network.fit(data[:10_000]).score(data[10_000:]) == pytest.approx(
        exact, abs=0.03
    )
    np.testing.assert_array_equal(network.predict(data)[1:, 1], data[:-1, 0])


@quietly
@each_estimator
def test_predictions_are_nan_only_where_history_is_missing(cmi):
    trials, data = np.repeat([0, 1, 0], [4, 1, 5]), X[:10].copy()
    data[7, 0] = np.nan
    network = OCSENetwork(
        cmi, max_lag=2, required=[(0, 1)], targets=[1], nan_policy="omit"
    )
    known = ~np.isnan(network.fit(X).predict(data, trials=trials)[:, 1])
    assert np.flatnonzero(known).tolist() == [2, 3, 7]
    assert np.isnan(network.predict(X[:2])).all()
    with pytest.raises(ValueError, match="too short for max_lag=2"):
        network.score(X[:2])
