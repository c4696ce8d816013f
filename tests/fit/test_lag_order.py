import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_same_network,
    each_network,
    noise,
    quietly,
    sparse_var,
    volatile,
    with_gaps,
)
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    KNeighborsCMI,
    OCSENetwork,
    SlidingWindowNetwork,
    SplineCMI,
    StabilityNetwork,
    StructuralNetwork,
    datasets,
)

DELAYED, _ = sparse_var(5, 1000, delay=11)


def automatic(cmi=None, Network=OCSENetwork, **settings):
    defaults = {"test": "analytic", "robust": True, "theta": 0.9999, "max_lag": "auto"}
    return Network(cmi, **defaults | settings)


def has(network, *link):
    return link in network.links_[["source", "target", "lag"]].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_nodes", "n_samples", "degree"), [(3, 100, 2), (10, 500, 2), (50, 200, 10)]
)
def test_it_stays_at_one_on_the_papers_networks(n_nodes, n_samples, degree):
    for seed in range(5):
        X, _ = datasets.make_gaussian_network(
            n_nodes, n_samples, degree=degree, random_state=seed
        )
        assert automatic(theta=0.99).fit(X).lags_.tolist() == [1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("delay", [2, 5, 11, 32])
def test_it_finds_a_lone_delay(delay):
    network = automatic().fit(sparse_var(8, 1000, delay=delay)[0])
    assert network.lags_[-1] == delay and has(network, "x0", "x1", delay)


@pytest.mark.parametrize("order", [2, 3, 5])
def test_it_agrees_with_the_bic_of_a_full_var(order):
    X = lfilter([1], [1, -0.4, *[0] * (order - 2), 0.4], noise(2000, 3), axis=0)
    assert automatic().fit(X).lags_[-1] == VAR(X).select_order(10).bic == order


@pytest.mark.parametrize("seed", range(5))
def test_it_pools_weak_effects_as_the_aic_of_a_full_var_does(seed):
    X, rng = noise(600, 5, seed), np.random.default_rng(seed)
    late = rng.choice([-0.07, 0.07], (5, 5))
    for t in range(3, len(X)):
        X[t] += 0.4 * X[t - 1] + late @ X[t - 3]
    network = automatic(diagnose=False).fit(X)
    assert network.lags_[-1] == VAR(X).select_order(10).aic == 3


@quietly
def test_changing_variance_does_not_lengthen_the_order():
    orders = [automatic().fit(volatile(2000, 8, seed)).lags_[-1] for seed in range(10)]
    assert np.median(orders) == 1


@quietly
@pytest.mark.parametrize("n_columns", [2, 10, 50])
def test_a_nodes_memory_does_not_depend_on_the_other_columns(n_columns):
    X = noise(1000, n_columns)
    X[:, 0] = lfilter([1], [1, 0, 0, 0, 0, -0.5], X[:, 0])
    assert has(automatic().fit(X), "x0", "x0", 5)


@quietly
@pytest.mark.parametrize("first", [1, 6])
def test_it_sees_one_effect_that_is_spread_over_many_lags(first):
    X = noise(1000, 30)
    X[:, 1] += lfilter([0] * first + [0.12] * (13 - first), [1], X[:, 0])
    network = automatic(joint_lags="auto").fit(X)
    assert 10 <= network.lags_[-1] <= 16 and network.adjacency_[1, 0]


@quietly
@each_network
def test_it_is_the_network_of_the_order_that_it_reports(Network):
    settings = {"test": "auto", "theta": 0.99, "joint_lags": True, "random_state": 0}
    network = automatic(None, Network, **settings).fit(DELAYED)
    explicit = automatic(None, Network, **settings, max_lag=11).fit(DELAYED)
    assert_same_network(network, explicit, atol=0)
    assert network.score(DELAYED) == explicit.score(DELAYED)
    assert network.max_lag == "auto"


@quietly
@pytest.mark.parametrize(
    ("network", "X"),
    [
        (automatic(nan_policy="omit"), with_gaps(DELAYED, 0.03)),
        (automatic(), DELAYED.reshape(20, 50, 5)),
        (automatic(), DELAYED[:, :2] * [1e-9, 1e9]),
        (automatic(required=[(0, 1)]), DELAYED),
        (automatic(targets=[1], covariates=[4], n_factors=1), DELAYED),
        (automatic(nodes={"x0": [0], "x1": [1, 2]}), DELAYED),
        (automatic(None, StructuralNetwork), DELAYED),
        (automatic(DiscreteCMI(2)), DELAYED),
    ],
)
def test_it_finds_the_delay_under_every_option(network, X):
    assert has(network.fit(X), "x0", "x1", 11)


@quietly
def test_conditional_granger_gets_no_more_lags_than_its_complete_rows_bear():
    network = automatic(None, ConditionalGrangerNetwork, nan_policy="omit")
    assert network.fit(with_gaps(DELAYED, 0.1)).lags_[-1] < 11


def test_a_forbidden_delay_does_not_count():
    X = noise(500, 3)
    X[7:, 1] += X[:-7, 0]
    assert automatic(forbidden=[(0, 1)]).fit(X).lags_.tolist() == [1]
    assert automatic(lags=[7]).fit(X).lags_.tolist() == [7]


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(
    "network",
    [
        automatic(SplineCMI()),
        OCSENetwork(KNeighborsCMI(), max_lag="auto", random_state=0),
    ],
)
def test_it_finds_the_delay_of_a_curve(network):
    X = noise(400, 2)
    X[7:, 1] += X[:-7, 0] ** 2
    assert network.fit(X).lags_[-1] == 7 and has(network, "x0", "x1", 7)


@pytest.mark.slow
@quietly
def test_it_finds_a_delay_between_categories_and_numbers():
    labels = np.random.default_rng(0).integers(3, size=400)
    X = pd.DataFrame(
        {"a": pd.Categorical.from_codes(labels, list("uvw")), "b": noise(400, 1)[:, 0]}
    )
    X.loc[2:, "b"] += 2 * (labels[:-2] == 1)
    network = OCSENetwork(KNeighborsCMI(), max_lag="auto", random_state=0)
    assert has(network.fit(X), "a", "b", 2)


@quietly
@pytest.mark.parametrize("shape", [(4, 2), (12, 3), (200, 2, 3), (60, 4, 3)])
def test_short_series_and_trials_keep_their_rows(shape):
    X = np.random.default_rng(0).normal(size=shape)
    assert automatic().fit(X).lags_.tolist() == [1]


@quietly
def test_all_parts_of_a_series_get_the_order_of_the_whole():
    stable = StabilityNetwork(automatic(), n_resamples=3, random_state=0).fit(DELAYED)
    assert has(stable, "x0", "x1", 11)
    windows = SlidingWindowNetwork(automatic(), window=100, step=450).fit(DELAYED)
    assert {network.lags_[-1] for network in windows.estimators_} == {11}


@quietly
@pytest.mark.parametrize("missing", [0.02, 0.05])
def test_gaps_in_slow_series_hide_no_long_lag(missing):
    network, found = OCSENetwork(test="analytic", max_lag="auto", nan_policy="omit"), []
    for seed in range(6):
        X = noise(600, 4, seed)
        for t in range(10, len(X)):
            X[t] += 0.9 * X[t - 1]
            X[t, 1] += 0.4 * X[t - 10, 0]
        found.append(network.fit(with_gaps(X, missing, seed)).lags_[-1] >= 10)
    assert sum(found) >= 5


@quietly
def test_a_long_series_is_read_all_over():
    X = noise(60_000, 3)
    X[7:, 1] += 0.5 * X[:-7, 0]
    X[:30_000, 0] = np.nan
    assert has(automatic(nan_policy="omit").fit(X), "x0", "x1", 7)
