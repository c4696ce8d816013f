"""A model that misses something says so, and its remedy finds the network."""

import warnings

import numpy as np
import pytest
from helpers import ar1, between_nodes, binomial_bound, noise, sparse_var, with_gaps
from scipy.signal import lfilter

from ocse_sklearn import (
    GaussianCMI,
    OCSENetwork,
    SplineCMI,
    StructuralNetwork,
    TransferEntropyNetwork,
    datasets,
)

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")


def network(Network=OCSENetwork, **settings):
    return Network(**{"test": "analytic", "theta": 0.9999, "robust": True} | settings)


def said(estimator, X):
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimator.fit(X)
    return [str(warning.message) for warning in caught]


def delayed(lag=5):
    X = ar1(600, 4, 0.6)
    X[lag:, 1] += 0.6 * X[:-lag, 0]
    return X


def bent(curve):
    X = noise(600, 8)
    X[1:, 2] += curve(X[:-1, 0], X[:-1, 1])
    return X


def within_a_step():
    shocks = noise(800, 4)
    X = lfilter([1], [1, -0.6], shocks, axis=0)
    X[:, 1] = lfilter([1], [1, -0.3], shocks[:, 1] + X[:, 0])
    return X


def market():
    driver = ar1(1000, 1, 0.3, seed=1)
    return noise(1000, 25) + driver * np.linspace(0.7, 1.3, 25)


@pytest.mark.parametrize(
    ("X", "advice", "remedy", "links"),
    [
        (delayed(), "'x0' -> 'x1' at lag 5", {"max_lag": "auto"}, {("x0", "x1")}),
        (delayed(), "Set max_lag=5", {"max_lag": 5}, {("x0", "x1")}),
        (
            bent(lambda a, b: 0.5 * a**2),
            "cmi=SplineCMI().",
            {"cmi": SplineCMI()},
            {("x0", "x2")},
        ),
        (
            bent(lambda a, b: np.cos(2 * a)),
            "cmi=SplineCMI().",
            {"cmi": SplineCMI()},
            {("x0", "x2")},
        ),
        (
            bent(lambda a, b: (a + 1) * b),
            "SplineCMI(interactions=True)",
            {"cmi": SplineCMI(interactions=True)},
            {("x0", "x2"), ("x1", "x2")},
        ),
        (
            within_a_step(),
            "use StructuralNetwork",
            {"Network": StructuralNetwork},
            {("x0", "x1")},
        ),
        (market(), "n_factors=1", {"n_factors": 1}, set()),
    ],
)
def test_one_warning_names_a_remedy_that_works(X, advice, remedy, links):
    (message,) = said(network(), X)
    assert advice in message
    assert between_nodes(network(**remedy).fit(X)) == links


@pytest.mark.parametrize(
    ("estimator", "X"),
    [
        (OCSENetwork(random_state=0), delayed()),
        (network(TransferEntropyNetwork), delayed()),
        (network(StructuralNetwork), delayed()),
        (network(cmi=SplineCMI()), delayed()),
        (network(cmi=GaussianCMI(rank=True)), np.exp(delayed())),
        (network(nan_policy="omit"), with_gaps(delayed(), 0.05)),
        (network(required=[(0, 1)], targets=[1]), delayed()),
        (network(lags=[1, 12]), delayed()),
        (network(), delayed().reshape(20, 30, 4)),
        (network(), delayed() * [1e-100, 1e100, 1, 1]),
    ],
)
def test_a_missed_lag_is_named_under_every_option(estimator, X):
    (message,) = said(estimator, X)
    assert "'x0' -> 'x1' at lag 5" in message


def test_what_the_user_has_ruled_out_is_no_miss():
    network(forbidden=[(0, 1)]).fit(delayed())
    network(min_cmi=1.0).fit(sparse_var(6, 1000)[0])


def test_splines_without_products_are_told_of_them():
    (message,) = said(network(cmi=SplineCMI()), bent(np.multiply))
    assert "interactions=True" in message


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "settings", [{}, {"lookahead": 0}, {"correction": "max"}, {"max_lag": 2}]
)
def test_a_product_with_no_linear_trace_is_found(seed, settings):
    X = noise(1000, 8, seed)
    X[1:, 3] += 0.8 * X[:-1, 0] * X[:-1, 2]
    estimator = network(cmi=SplineCMI(interactions=True), **settings).fit(X)
    assert between_nodes(estimator) == {("x0", "x3"), ("x2", "x3")}


def test_transfer_entropy_is_told_of_a_product_that_it_cannot_see():
    X, cmi = bent(np.multiply), SplineCMI(interactions=True)
    (message,) = said(network(TransferEntropyNetwork, cmi=cmi), X)
    assert "product" in message and "Use OCSENetwork" in message
    assert between_nodes(network(cmi=cmi).fit(X)) == {("x0", "x2"), ("x1", "x2")}


def test_it_advises_only_what_would_take_effect():
    (message,) = said(network(lags=[1, 2]), delayed())
    assert message.endswith("Add that to lags.")
    X = noise(80, 2)
    X[14:, 1] += 3 * X[:-14, 0]
    (message,) = said(network(max_lag="auto"), X)
    assert message.endswith("Set max_lag=14.")


def test_children_of_one_curve_are_not_sent_to_lag_0():
    X = noise(600, 4)
    X[1:, 1:] = 0.5 * X[1:, 1:] + X[:-1, [0]] ** 2
    (message,) = said(network(), X)
    assert "SplineCMI()" in message


def test_many_nodes_are_sampled_by_their_contents():
    X = noise(300, 150)
    X[4:, 75:] += X[:-4, :75]
    names, order = np.array([f"n{k}" for k in range(150)]), np.arange(150)[::-1]
    one, other = (
        said(network(nodes=names[o].tolist(), theta=0.99999), X[:, o])
        for o in (order, order[::-1])
    )
    assert one == other and "at lag 4" in one[0]


def shocks(kind, seed, shape=(600, 6)):
    rng = np.random.default_rng(seed)
    return {
        "Gaussian": lambda: rng.normal(size=shape),
        "heavy": lambda: rng.standard_t(3, shape),
        "skewed": lambda: rng.lognormal(size=shape),
        "volatile": lambda: (
            rng.normal(size=shape) * np.exp(0.15 * ar1(shape[0], 1, 0.97, seed + 1000))
        ),
    }[kind]()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Gaussian", "heavy", "skewed", "volatile"])
def test_right_models_seldom_warn(kind):
    n_warned, n_fits = 0, 60
    for seed in range(n_fits):
        X, _ = sparse_var(6, 600, seed, shocks=shocks(kind, seed))
        messages = said(network(theta=0.99), X)
        n_warned += any(not m.startswith("Columns") for m in messages)
    assert n_warned / n_fits < binomial_bound(0.004, n_fits)


def test_a_right_curved_model_is_silent():
    X, _ = datasets.make_nonlinear_network(8, 1000, n_parents=2, random_state=0)
    network(cmi=SplineCMI()).fit(X)
