"""Every promised error rate holds, and is measured closely enough to show a doubling.

Each case pools seeds until at least 100 errors are due. Half as many again are then
five standard errors too many, and twice as many are three or more beyond that bound.
"""

import numpy as np
import pytest
from helpers import ar1, narrow_band, noise, quietly, sparse_var, volatile, with_gaps
from scipy import signal

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    NetworkCV,
    OCSENetwork,
    PoissonCMI,
    SplineCMI,
    TransferEntropyNetwork,
    datasets,
    metrics,
)

pytestmark = [quietly, pytest.mark.slow]
ROBUST = {"test": "analytic", "robust": True}


def assert_holds(errors, promised):
    """Check some pooled flags, each of which is an error, against their rate."""
    errors = np.concatenate([np.ravel(part) for part in errors])
    assert promised * len(errors) >= 100, "too few draws to show a doubling"
    assert errors.mean() <= 1.5 * promised, f"the rate is {errors.mean():.4f}"


def between(matrix):
    return matrix[~np.eye(len(matrix), dtype=bool)]


def filtered(numerator, denominator):
    def make(n_samples, n_columns, seed):
        shocks = noise(n_samples + 300, n_columns, seed)
        return signal.lfilter(numerator, denominator, shocks, axis=0)[300:]

    return make


def noisy_autoregression(n_samples, n_columns, seed):
    slow, fast = np.hsplit(noise(n_samples + 100, 2 * n_columns, seed), 2)
    return (signal.lfilter([0.31], [1, -0.95], slow, axis=0) + fast)[100:]


def shared_scale(n_samples, n_columns, seed):
    """Flat noise whose changing scale brings its kurtosis to that of a Gaussian."""
    rng = np.random.default_rng(seed)
    is_calm = rng.permutation(n_samples // 50).repeat(50) % 2
    scale = np.where(is_calm, 0.32, 1.0)[:, None]
    return rng.uniform(-1, 1, (n_samples, n_columns)) * scale


def drawn(method, *arguments):
    def make(n_samples, n_columns, seed):
        draw = getattr(np.random.default_rng(seed), method)
        return draw(*arguments, (n_samples, n_columns)) * 1.0

    return make


INDEPENDENT = {
    "white": noise,
    "first order": filtered([1], [1, -0.6]),
    "oscillators": filtered([1], [1, -1.6, 0.8]),
    "narrow band": narrow_band,
    "moving average": filtered(np.ones(8), [1]),
    "noisy autoregression": noisy_autoregression,
    "shared volatility": volatile,
    "shared scale": shared_scale,
    "heavy tails": drawn("standard_t", 2.5),
    "sparse counts": drawn("poisson", 0.02),
}


def null_pvalues(network, make, shape=(1000, 20), n_seeds=30, trials=None):
    fits = (network.fit(make(*shape, seed), trials=trials) for seed in range(n_seeds))
    return [between(fitted.pvalues_[0]) for fitted in fits]


@pytest.mark.parametrize("kind", INDEPENDENT)
def test_robust_pvalues_are_valid_at_every_level(kind):
    pvalues = null_pvalues(TransferEntropyNetwork(**ROBUST), INDEPENDENT[kind])
    for level in (0.01, 0.05, 0.2, 0.5):
        assert_holds([own <= level for own in pvalues], level)


def test_a_doubled_rate_fails():
    network = OCSENetwork(theta=0.98, **ROBUST)
    links = [network.fit(noise(300, 40, seed)).adjacency_ for seed in range(7)]
    assert_holds(links, 0.02)
    with pytest.raises(AssertionError, match="the rate is"):
        assert_holds(links, 0.01)


@pytest.mark.parametrize("kind", ["oscillators", "shared volatility"])
@pytest.mark.parametrize(
    "option", ["Granger", "shuffles", "joint", "trials", "gaps", "splines"]
)
def test_they_are_valid_with_every_option(kind, option):
    def make(*arguments):
        return with_gaps(INDEPENDENT[kind](*arguments), 0.05 * (option == "gaps"))

    settings = {
        "shuffles": {"test": "auto", "random_state": 0},
        "joint": {"max_lag": 2, "joint_lags": True},
        "gaps": {"nan_policy": "omit"},
        "splines": {"cmi": SplineCMI()},
    }.get(option, {})
    Network = {"Granger": ConditionalGrangerNetwork}.get(option, TransferEntropyNetwork)
    trials = np.arange(1000) // 50 if option == "trials" else None
    pvalues = null_pvalues(Network(**ROBUST | settings), make, (1000, 12), 16, trials)
    for level in (0.05, 0.2):
        assert_holds([own <= level for own in pvalues], level)


def test_they_are_valid_for_slow_symbols():
    network = TransferEntropyNetwork(DiscreteCMI(3), **ROBUST)
    pvalues = null_pvalues(network, narrow_band, (1000, 12), 16)
    for level in (0.05, 0.2):
        assert_holds([own <= level for own in pvalues], level)


@pytest.mark.parametrize(("phi", "shape"), [(0.6, (200, 50)), (0.8, (200, 50))])
def test_they_are_valid_among_many_slow_conditions(phi, shape):
    network = ConditionalGrangerNetwork(**ROBUST)
    pvalues = null_pvalues(network, filtered([1], [1, -phi]), shape, n_seeds=5)
    assert_holds([own <= 0.01 for own in pvalues], 0.01)


@pytest.mark.parametrize(
    "kind", ["white", "shared volatility", "shared scale", "heavy tails"]
)
@pytest.mark.parametrize("test", ["auto", "analytic"])
def test_the_search_holds_theta_beside_real_links(kind, test):
    network, errors = OCSENetwork(test=test, robust=True, random_state=0), []
    for seed in range(13):
        X, A = sparse_var(30, 1000, seed, shocks=INDEPENDENT[kind](1000, 30, seed))
        errors.append(network.fit(X).adjacency_[A == 0])
        assert network.adjacency_[A != 0].mean() > 0.5
    assert_holds(errors, 0.01)


def test_the_papers_test_holds_theta():
    network, errors = OCSENetwork(test="permutation", lookahead=0), []
    for seed in range(6):
        X, A = datasets.make_gaussian_network(50, 500, degree=5, random_state=seed)
        errors.append(network.set_params(random_state=seed).fit(X).adjacency_[A == 0])
    assert_holds(errors, 0.01)


@pytest.mark.parametrize(
    ("n_nodes", "n_samples", "degree", "test"),
    [
        (100, 16, 0, "analytic"),
        (300, 40, 0, "analytic"),
        (100, 30, 0, "permutation"),
        (200, 200, 10, "analytic"),
        (50, 500, 3, "permutation"),
    ],
)
def test_max_bounds_the_chance_of_any_false_parent(n_nodes, n_samples, degree, test):
    network, errors = OCSENetwork(correction="max", theta=0.9, test=test), []
    for seed in range(-(-1000 // n_nodes)):
        X, A = noise(n_samples, n_nodes, seed), 0
        if degree:
            X, A = datasets.make_gaussian_network(
                n_nodes, n_samples, degree=degree, random_state=seed
            )
        found = network.set_params(random_state=seed).fit(X).adjacency_
        errors.append((found & (A == 0)).any(axis=1))
    assert_holds(errors, 0.1)


@pytest.mark.parametrize(
    ("shape", "degree", "radius", "test", "least_f1"),
    [
        ((300, 40), 3, 0.9, "analytic", 0.55),
        ((200, 200), 10, 0.8, "analytic", 0.9),
        ((200, 200), 10, 0.8, "permutation", 0.88),
        ((200, 1000), 3, 0.8, "analytic", 0.9),
    ],
)
def test_fdr_bounds_the_share_of_false_links(shape, degree, radius, test, least_f1):
    network = OCSENetwork(correction="fdr", theta=0.9, test=test, random_state=0)
    errors, scores = [], []
    for seed in range(3):
        X, A = datasets.make_gaussian_network(
            *shape, degree=degree, spectral_radius=radius, random_state=seed
        )
        errors.append(A[network.fit(X).adjacency_] == 0)
        scores.append(metrics.link_f1(A, network))
    assert_holds(errors, 0.1)
    assert np.mean(scores) > least_f1


def test_fdr_seldom_finds_anything_in_wide_noise():
    network = OCSENetwork(correction="fdr", theta=0.75, test="analytic")
    fits = (network.fit(noise(12, 24, seed)) for seed in range(400))
    assert_holds([fitted.adjacency_.any() for fitted in fits], 0.25)


def share_kept(draws, link, **settings):
    """Of the links that the textbook test finds, count those that `robust` keeps."""
    networks = [
        OCSENetwork(test="analytic", theta=0.999, robust=robust, **settings)
        for robust in (True, False)
    ]
    robust, plain = np.sum(
        [[n.fit(X).adjacency_[link].sum() for n in networks] for X in draws], axis=0
    )
    assert plain >= 50
    return robust / plain


def test_robust_keeps_strong_links_under_skewed_noise():
    def chain(seed):
        X = np.random.default_rng(seed).lognormal(0, 2, (1000, 6))
        for node in range(1, 6):
            X[1:, node] += 0.8 * X[:-1, node - 1]
        return X

    assert share_kept(map(chain, range(30)), np.eye(6, k=-1) > 0) > 0.97


def test_robust_keeps_most_links_between_sparse_counts():
    def pairs(seed):
        rng = np.random.default_rng(seed)
        causes = rng.poisson(0.05, (10_000, 10))
        effects = rng.poisson(0.05 * np.exp(0.6 * np.roll(causes, 1, axis=0)))
        return np.hstack([causes, effects])

    assert share_kept(map(pairs, range(20)), np.eye(20, k=-10) > 0) > 0.75


def test_robust_keeps_weak_self_links():
    draws = (ar1(200, 40, 0.25, seed) for seed in range(10))
    assert share_kept(draws, np.eye(40) > 0, sources=[]) > 0.8


@pytest.mark.parametrize(
    "Network", [OCSENetwork, TransferEntropyNetwork, ConditionalGrangerNetwork]
)
@pytest.mark.parametrize("correction", [None, "max"])
def test_a_source_pays_for_the_choice_among_its_lags(Network, correction):
    network = Network(
        max_lag=4,
        joint_lags="auto",
        correction=correction,
        theta=0.9,
        diagnose=False,
        **ROBUST,
    )
    found = (between(network.fit(ar1(500, 10, 0.6, s)).adjacency_) for s in range(110))
    by_node = correction == "max"
    assert_holds((f.reshape(10, 9).any(axis=1) if by_node else f for f in found), 0.1)


def test_the_scan_of_products_adds_no_false_links():
    network = OCSENetwork(
        SplineCMI(interactions=True), theta=0.95, diagnose=False, **ROBUST
    )
    assert_holds(
        (between(network.fit(noise(300, 10, s)).adjacency_) for s in range(24)), 0.05
    )


def test_the_search_without_a_grid_holds_the_level_that_it_states():
    fits = (NetworkCV(cv=2).fit(ar1(400, 20, 0.6, seed)) for seed in range(100))
    assert_holds(
        (between(f.adjacency_).reshape(20, 19).any(axis=1) for f in fits), 0.05
    )


def wave(n_samples, n_columns, seed):
    angles = 2 * np.pi * np.arange(n_samples)[:, None] / 24 + noise(1, n_columns, seed)
    return ar1(n_samples, n_columns, 0.5, seed) + 2 * np.sin(angles)


def bent_trend(n_samples, n_columns, seed):
    trend = 6 * np.sin(np.linspace(0, 4, n_samples))[:, None]
    return ar1(n_samples, n_columns, 0.5, seed) + trend


@pytest.mark.parametrize("make", [wave, bent_trend])
@pytest.mark.parametrize("Network", [OCSENetwork, TransferEntropyNetwork])
def test_a_baseline_holds_the_level_under_a_shared_pattern(Network, make):
    network = Network(baseline="auto", **ROBUST)
    fits = (network.fit(make(1000, 20, seed)) for seed in range(30))
    assert_holds([between(fitted.adjacency_) for fitted in fits], 0.01)


@pytest.mark.parametrize("kind", INDEPENDENT)
def test_weights_of_the_local_variance_hold_the_level(kind):
    network = TransferEntropyNetwork(GaussianCMI(weighted=True), **ROBUST)
    pvalues = null_pvalues(network, INDEPENDENT[kind])
    assert_holds([own <= 0.01 for own in pvalues], 0.01)


def test_uneven_weights_hold_the_level():
    network, weights = OCSENetwork(**ROBUST), np.exp(np.arange(1000) / 300)
    fits = (
        network.fit(ar1(1000, 20, 0.5, seed), sample_weight=weights)
        for seed in range(30)
    )
    assert_holds([between(fitted.adjacency_) for fitted in fits], 0.01)


def slow_counts(n_samples, n_columns, seed):
    rates = np.exp(0.3 * ar1(n_samples, n_columns, 0.9, seed))
    return np.random.default_rng(seed + 1000).poisson(2 * rates) * 1.0


@pytest.mark.parametrize(
    "make",
    [
        drawn("poisson", 0.05),
        drawn("poisson", 0.003),
        drawn("negative_binomial", 0.5, 0.1),
        slow_counts,
    ],
)
def test_counts_hold_the_level_when_overdispersed(make):
    pvalues = null_pvalues(TransferEntropyNetwork(PoissonCMI()), make)
    for level in (0.01, 0.05):
        assert_holds([own <= level for own in pvalues], level)
