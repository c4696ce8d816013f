"""θ holds on series whose residuals are not plain noise, and on wide arrays."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import (
    ar1,
    assert_same_network,
    between_nodes,
    binomial_bound,
    each_network,
    false_share,
    noise,
    quietly,
    with_gaps,
)
from scipy import signal

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    TransferEntropyNetwork,
    datasets,
    metrics,
)
from ocse_sklearn._search.robust import inflation
from ocse_sklearn.cmi import Questions, Table, prepare


def oscillators(*shape, seed=0):
    return signal.lfilter([1], [1, -1.6, 0.8], noise(*shape, seed), axis=0)


def narrow_band(n_samples, n_columns, seed=0):
    sections = signal.butter(4, [8, 12], "band", fs=250, output="sos")
    return signal.sosfiltfilt(
        sections, noise(n_samples + 600, n_columns, seed), axis=0
    )[300:-300]


def shared_volatility(n_samples, n_columns, seed=0):
    return noise(n_samples, n_columns, seed) * np.exp(
        0.12 * ar1(n_samples, 1, 0.98, seed + 99)
    )


NULLS = {
    "oscillators": oscillators,
    "narrow band": narrow_band,
    "moving average": lambda *shape: signal.lfilter(
        np.ones(8), [1], noise(*shape), axis=0
    ),
    "noisy AR": lambda *shape: 0.31 * ar1(*shape, 0.95) + noise(*shape, 1),
    "shared volatility": shared_volatility,
    "heavy tails": lambda *shape: np.random.default_rng(0).standard_t(2.5, shape),
    "sparse counts": lambda *shape: np.random.default_rng(0).poisson(0.01, shape),
}


@quietly
@each_network
@pytest.mark.parametrize("null", NULLS)
def test_the_default_holds_theta(Network, null):
    found = Network(random_state=0).fit(NULLS[null](1500, 12)).adjacency_
    assert false_share(found) <= binomial_bound(0.02, 132)


@quietly
@each_network
@pytest.mark.parametrize("make", [narrow_band, shared_volatility])
@pytest.mark.parametrize("option", ["joint", "trials", "gaps", "max", "fdr"])
def test_it_holds_with_every_option(Network, make, option):
    X, trials = make(2000, 6), np.arange(2000) // 100 if option == "trials" else None
    settings = {
        "joint": {"max_lag": 2, "joint_lags": True},
        "gaps": {"nan_policy": "omit"},
        "trials": {},
    }.get(option, {"correction": option})
    network = Network(test="analytic", robust=True, **settings)
    network.fit(with_gaps(X, 0.02 * (option == "gaps")), trials=trials)
    assert false_share(network.adjacency_) <= binomial_bound(0.02, 30)


def factors(x, y, trial_lengths=None):
    table = Table(np.array(x), np.array(y), [(0,)], [(0,)], trial_lengths)
    (target,) = prepare(GaussianCMI(), table).for_targets([0])
    return inflation(target, Questions(np.array([0])))


@pytest.mark.parametrize("missing", [0, 0.3])
def test_bartletts_factor_of_two_first_order_processes(missing):
    x, y = with_gaps(ar1(100_000, 1, 0.8), missing), ar1(100_000, 1, 0.5, seed=1)
    exact = 1 + 2 * (1 - missing) * 0.4 / (1 - 0.4)
    assert factors(x, y).serial[0] == pytest.approx(exact, rel=0.04)


def test_bartletts_factor_within_short_trials():
    x, y = (ar1(4, 20_000, 0.8, seed).T.reshape(-1, 1) for seed in (0, 1))
    exact = 1 + 2 * sum((1 - lag / 4) * 0.64**lag for lag in (1, 2, 3))
    assert factors(x, y, np.full(20_000, 4)).serial[0] == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize(
    "cmi", [GaussianCMI(), SplineCMI(), SplineCMI(2, interactions=True)]
)
@pytest.mark.parametrize("n_samples", [150, 1500])
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("gappy", [0, 5])
def test_a_batch_of_questions_has_the_factors_of_each(cmi, n_samples, nested, gappy):
    X = ar1(n_samples, 9, 0.9)
    X[::50, gappy] = np.nan
    blocks = [(0,), (1,), (2, 3), (4,), (5,), (6,), (7,)]
    table = Table(np.array(X[:, :8]), np.array(X[:, 8:]), blocks, [(0,)])
    (target,) = prepare(cmi, table).for_targets([0])
    questions = Questions(np.arange(1, 7), (0,) if nested else (*range(7),), nested)
    together = inflation(target, questions).total
    alone = [inflation(target, questions, np.array([n])).total[n] for n in range(6)]
    assert together.max() > 1
    np.testing.assert_allclose(together, alone, rtol=1e-6)


def test_the_fourth_moment_ratio_is_whites():
    x, y = shared_volatility(20_000, 2).T
    plain = sm.OLS(y, sm.add_constant(x)).fit()
    white = (plain.HC0_se[1] / plain.bse[1]) ** 2
    assert factors(x[:, None], y[:, None]).uneven[0] == pytest.approx(white, rel=0.01)


@each_network
def test_clean_data_gets_the_papers_test(Network):
    X, _ = datasets.make_chain(5, 500, random_state=0)
    robust, named = (
        Network(test=t, random_state=0).fit(X) for t in ("auto", "permutation")
    )
    assert_same_network(robust, named, atol=0)


def test_it_costs_next_to_nothing_on_the_papers_networks():
    X, A = datasets.make_gaussian_network(100, 200, degree=10, random_state=0)
    robust, plain = (
        metrics.link_f1(A, OCSENetwork(test="analytic", robust=r).fit(X).adjacency_)
        for r in (True, False)
    )
    assert robust >= plain - 0.005


@each_network
def test_a_true_link_between_oscillators_survives(Network):
    shocks = noise(2000, 2)
    driver = signal.lfilter([1], [1, -1.6, 0.8], shocks[:, 0])
    shocks[1:, 1] += 0.5 * driver[:-1]
    X = np.column_stack([driver, signal.lfilter([1], [1, -1.2, 0.7], shocks[:, 1])])
    assert Network(random_state=0).fit(X).adjacency_[1].tolist()[0]


def test_rare_events_warn_until_robust_is_set():
    X = np.random.default_rng(1).random((1000, 40)) < 0.005
    X[0] = True  # So that no column is constant.
    network = OCSENetwork(test="analytic", correction="fdr")
    with pytest.warns(
        NetworkWarning, match="textbook test fails.*robust=True"
    ) as caught:
        assert network.fit(X).adjacency_.sum() > 10
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not network.set_params(robust=True).fit(X).adjacency_.any()
        assert network.set_params(robust=False).fit(X).adjacency_.sum() > 10


@each_network
@pytest.mark.parametrize("test", ["analytic", "permutation"])
def test_a_named_test_stays_textbook_and_warns(Network, test):
    X = oscillators(2000, 8)
    with pytest.warns(NetworkWarning, match="robust=True"):
        named = Network(test=test, random_state=0).fit(X)
    assert_same_network(named, Network(test=test, robust=False, random_state=0).fit(X))


def test_granger_with_many_slow_conditions():
    network = ConditionalGrangerNetwork(test="analytic", correction="max", theta=0.95)
    with pytest.warns(NetworkWarning, match="robust=True"):
        network.fit(ar1(200, 50, 0.8))
    network.set_params(robust=True)
    found = [network.fit(ar1(200, 50, 0.6, seed)).adjacency_ for seed in range(6)]
    fooled = (found & ~np.eye(50, dtype=bool)).any(axis=2)
    assert fooled.mean() <= binomial_bound(0.05, 300)


@quietly
@pytest.mark.parametrize("cmi", [KNeighborsCMI(), DiscreteCMI(3)], ids=str)
def test_nonlinear_estimators_on_a_narrow_band(cmi):
    network = TransferEntropyNetwork(cmi, theta=0.95, n_permutations=19, random_state=0)
    X = narrow_band(600, 5)
    assert false_share(network.fit(X).adjacency_) <= binomial_bound(0.05, 20)
    X[1:, 1] = (X[:-1, 0] / X.std()) ** 2 + noise(599, 1, 1)[:, 0]
    assert network.set_params(targets=[1]).fit(X).adjacency_[1, 0]


def test_shared_volatility_misleads_nonlinear_estimators_and_they_say_so():
    X = shared_volatility(2000, 4)
    network = OCSENetwork(DiscreteCMI(3), test="analytic", theta=0.9999)
    with pytest.warns(NetworkWarning, match="calm and turbulent together"):
        assert between_nodes(network.fit(X))
    assert not between_nodes(
        network.fit(X / np.sqrt((X**2).mean(axis=1, keepdims=True)))
    )


@quietly
@pytest.mark.parametrize("shape", [(16, 1000), (21, 100), (40, 300)])
def test_max_holds_with_more_nodes_than_rows(shape):
    network = OCSENetwork(
        test="analytic", theta=0.95, correction="max", targets=range(100)
    )
    fooled = [
        network.fit(noise(*shape, s)).adjacency_[:100].any(axis=1) for s in (0, 1)
    ]
    assert np.mean(fooled) <= binomial_bound(0.05, 200)


@quietly
@pytest.mark.parametrize("shape", [(16, 100), (40, 300)])
def test_fdr_finds_nothing_in_wide_noise(shape):
    network = OCSENetwork(test="analytic", theta=0.95, correction="fdr")
    assert not network.fit(noise(*shape)).adjacency_.any()


def test_wide_noise_without_a_correction_warns():
    with pytest.warns(
        NetworkWarning, match="too many for 39 rows.*correction"
    ) as caught:
        network = OCSENetwork(test="analytic", targets=range(30)).fit(noise(40, 300))
    assert len(caught) == 1
    assert network.adjacency_[:30].mean() > 0.015
