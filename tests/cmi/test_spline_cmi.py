import pickle

import numpy as np
import pytest
from helpers import (
    LeastSquaresCMI,
    between_nodes,
    binomial_bound,
    each_network,
    false_share,
    noise,
    quietly,
    with_gaps,
)
from scipy import signal, stats

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    GaussianCMI,
    NetworkCV,
    OCSENetwork,
    SplineCMI,
    datasets,
)
from ocse_sklearn.cmi.gaussian import Parts
from ocse_sklearn.cmi.spline._nested import NestedWilks, penalty
from ocse_sklearn.metrics import link_f1

STRICT = {"test": "analytic", "theta": 0.9999}


def squared(n_samples=600, seed=0):
    X = noise(n_samples, 3, seed)
    X[1:, 1] += X[:-1, 0] ** 2
    return X


def test_one_term_is_the_gaussian_estimator():
    x, y, *z = squared().T
    for method in ("estimate", "pvalue"):
        ours, plain = (
            getattr(c, method)(x, y, np.transpose(z))
            for c in (SplineCMI(1), GaussianCMI())
        )
        assert ours == pytest.approx(plain)


def test_a_column_of_few_values_gives_the_analysis_of_variance():
    rng = np.random.default_rng(0)
    x = rng.choice(3, 1000, p=[0.86, 0.1, 0.04])
    y = (x == 1) + rng.normal(size=1000)
    exact = LeastSquaresCMI().estimate(np.column_stack([x == 1, x == 2]), y)
    assert SplineCMI().estimate(x, y) == pytest.approx(
        exact - penalty(1.0) / 2000, abs=1e-3
    )
    assert SplineCMI().estimate(x == 1, y) == pytest.approx(
        GaussianCMI().estimate(x == 1, y)
    )


@pytest.mark.parametrize("curve", [np.square, np.abs, np.tanh, lambda x: np.sin(2 * x)])
@pytest.mark.parametrize("zeros", [0, 0.85])
def test_it_converges_to_the_information_of_a_curve(curve, zeros):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 20_000) * (rng.random(20_000) >= zeros)
    y = curve(x) + rng.normal(size=len(x))
    exact = np.log1p(curve(x).var()) / 2
    assert SplineCMI().estimate(x, y) == pytest.approx(exact, abs=0.015)


def test_units_and_signs_do_not_matter():
    x, y, z = squared().T
    moved = SplineCMI().estimate(1e6 - 1e3 * x[:-1], 1e-5 * y[1:], -z[:-1])
    assert moved == pytest.approx(SplineCMI().estimate(x[:-1], y[1:], z[:-1]))


@pytest.mark.slow
def test_the_null_of_the_best_size_is_exact():
    """Independent unit coordinates, beside much noise, are the null itself."""
    n_draws, dof = 200_000, 10**6
    own = np.random.default_rng(0).normal(size=(n_draws, 6, 1)) / dof**0.5
    parts = Parts(own, np.ones((1, 1)), np.ones((n_draws, 6), dtype=bool), dof)
    pvalues = NestedWilks.of(parts, (1, 2, 4, 6)).pvalues()
    for level in (0.1, 0.01, 0.001):
        error = binomial_bound(level, n_draws) - level
        assert np.mean(pvalues <= level) == pytest.approx(level, abs=error)


@pytest.mark.slow
def test_pvalues_are_uniform_under_a_bounded_common_driver():
    pvalues = []
    for seed in range(150):
        z, *errors = np.random.default_rng(seed).uniform(-2, 2, (3, 400))
        pvalues.append(SplineCMI().pvalue(z**2 + errors[0], z**2 + errors[1], z))
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("curve", [np.square, lambda z: z**3 / 2, np.abs])
@pytest.mark.parametrize("n_samples", [300, 1500])
def test_pvalues_are_uniform_under_a_curved_common_driver(curve, n_samples):
    pvalues = []
    for seed in range(100):
        z, *errors = noise(n_samples, 3, seed).T
        pvalues.append(SplineCMI().pvalue(*(2 * curve(z) + errors), z))
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


def test_a_steep_common_driver_makes_no_link():
    X = noise(3000, 3)
    X[:, 0] += 2 * X[:, 2] ** 2
    X[1:, 1] += 2 * X[:-1, 2] ** 2
    network = OCSENetwork(SplineCMI(), targets=[1], **STRICT).fit(X)
    assert network.adjacency_[1].tolist() == [False, False, True]


def test_it_recovers_many_curved_parents():
    X, A = datasets.make_nonlinear_network(12, 1000, n_parents=5, random_state=0)
    assert link_f1(A, OCSENetwork(SplineCMI(), **STRICT).fit(X)) > 0.95


@pytest.mark.slow
@quietly
def test_it_keeps_the_power_for_straight_links():
    X, A = datasets.make_gaussian_network(50, 200, degree=10, random_state=0)
    spline, plain = (
        link_f1(A, OCSENetwork(cmi, test="analytic").fit(X))
        for cmi in (SplineCMI(), None)
    )
    assert spline > plain - 0.03


@each_network
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"test": "shift"},
        {"test": "local", "n_permutations": 39, "theta": 0.975, "targets": [1]},
        {"correction": "max"},
        {"test": "analytic", "correction": "fdr"},
        {"max_lag": 2, "joint_lags": True, **STRICT},
        {"covariates": [2], **STRICT},
        {"nan_policy": "omit", **STRICT},
    ],
    ids=str,
)
def test_it_finds_a_square_under_every_option(Network, settings):
    X = with_gaps(squared(300), 0.03 * ("nan_policy" in settings))
    network = Network(SplineCMI(), random_state=0, **settings).fit(X)
    assert network.causation_entropy_[0, 1, 0] > 0.4
    assert network.adjacency_[1, 0]


def test_only_interactions_see_a_product():
    X = noise(800, 4)
    X[1:, 2] += X[:-1, 0] + X[:-1, 0] * X[:-1, 1]
    additive, full = (
        OCSENetwork(SplineCMI(interactions=flag), robust=True, **STRICT).fit(X[:500])
        for flag in (False, True)
    )
    assert between_nodes(additive) == {("x0", "x2")}
    assert between_nodes(full) == {("x0", "x2"), ("x1", "x2")}
    assert 4 * full.score(X[500:]) == pytest.approx(np.log(3) / 2, abs=0.15)


def test_a_link_through_the_variance_is_invisible():
    X = noise(2000, 2)
    X[1:, 1] *= np.exp(X[:-1, 0] / 2)
    assert not between_nodes(OCSENetwork(SplineCMI(), robust=True, **STRICT).fit(X))


def test_robust_holds_the_level_on_oscillators():
    X = signal.lfilter([1], [1, -1.6, 0.8], noise(1500, 10), axis=0)[500:]
    shares = [
        false_share(
            OCSENetwork(SplineCMI(), test="analytic", robust=flag).fit(X).adjacency_
        )
        for flag in (True, False)
    ]
    assert shares[0] <= binomial_bound(0.01, 90) < shares[1]


@quietly
@pytest.mark.parametrize("Network", [OCSENetwork, ConditionalGrangerNetwork])
def test_gaps_lower_the_terms_as_fewer_rows_would(Network):
    X = noise(3000, 7)
    X[1:, 0] += X[:-1, 1:5].sum(axis=1)
    X[40:, 0] = np.nan
    network = Network(SplineCMI(), test="analytic", nan_policy="omit", targets=[0])
    assert network.fit(X).adjacency_[0, 1:5].all()


def test_the_model_predicts_the_curve_and_goes_on_straight():
    X = squared(3000)
    X[1:, 2] -= 0.5 * X[:-1, 0]
    network = pickle.loads(pickle.dumps(OCSENetwork(SplineCMI(), **STRICT).fit(X)))
    curved, straight = network.links_["weight"]
    assert np.isnan(curved) and straight == pytest.approx(-0.5, abs=0.06)
    inside, far = np.linspace(-1.5, 1.5, 7), np.array([10.0, 20.0, 30.0])
    model = network.models_[1]
    np.testing.assert_allclose(
        model.predict(inside[:, None])[:, 0], inside**2, atol=0.2
    )
    assert np.diff(model.predict(far[:, None])[:, 0], 2) == pytest.approx(0, abs=1e-9)
    assert 3 * network.score(squared(3000, seed=1)) > 0.3


def test_the_model_keeps_only_the_products_that_earn_their_place():
    x = noise(2000, 5)
    y = x[:, [1]] * x[:, [3]] + x[:, [0]] + noise(2000, 1, seed=1)
    model = SplineCMI(interactions=True).fit_model(x, y)
    # Each of the nine others stays with a chance of 0.025.
    assert [1, 3] in model.pairs.T.tolist() and model.pairs.shape[1] <= 3
    assert model.noise_scale == pytest.approx(1, abs=0.06)


def test_a_model_without_one_parent_is_the_fit_without_it():
    x = noise(2000, 2)
    y = (x**2).sum(axis=1, keepdims=True) + x[:, :1] * x[:, 1:] + noise(2000, 1, 1)
    model = SplineCMI(2, interactions=True).fit_model(x, y)
    alone = SplineCMI(2, interactions=True).fit_model(x[:, 1:], y)
    reduced = model.given(np.array([False, True]))
    np.testing.assert_allclose(
        reduced.log_gain(x[:, 1:], y), alone.log_gain(x[:, 1:], y), atol=1e-8
    )


def test_the_default_grid_chooses_it_for_curves():
    X, A = datasets.make_nonlinear_network(11, 180, n_parents=1, random_state=0)
    search = NetworkCV(OCSENetwork(test="analytic", lags=[1]), cv=2).fit(X)
    assert isinstance(search.best_params_["cmi"], SplineCMI)
    assert link_f1(A, search) > 0.9


@pytest.mark.parametrize(
    "settings", [{"max_terms": 0}, {"max_terms": "many"}, {"interactions": 1}]
)
def test_bad_parameters_are_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        OCSENetwork(SplineCMI(**settings)).fit(squared())
