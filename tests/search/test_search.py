"""The search against a literal transcription of the paper, and against theory."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import LeastSquaresCMI, each_network, noise, quietly
from scipy.linalg import sqrtm
from statsmodels.tsa.api import VAR

from ocse_sklearn import (
    BaseCMI,
    ConditionalGrangerNetwork,
    NetworkWarning,
    OCSENetwork,
    TransferEntropyNetwork,
    datasets,
    metrics,
    theory,
)


def entropy(X, j, i, K):
    return LeastSquaresCMI().estimate(X[:-1, j], X[1:, i], X[:-1, K])


def regression(X, i, K):
    return sm.OLS(X[1:, i], sm.add_constant(X[:-1, K])).fit()


def f_test(X, j, i, K, theta):
    return regression(X, i, [*K, j]).pvalues[-1] <= 1 - theta


def shuffles(n_samples, n_permutations, seed):
    """Read a seed's row orders off a source that holds its row numbers."""
    orders = []

    class Listening(BaseCMI):
        def estimate(self, x, y, z=None):
            orders.append(x[:, 0].astype(int))
            return float((np.diff(x[:, 0]) > 0).all())

    X = np.column_stack([np.arange(n_samples), noise(n_samples, 1)])
    settings = {"n_permutations": n_permutations, "random_state": seed}
    with pytest.warns(NetworkWarning, match="row number"):
        TransferEntropyNetwork(
            Listening(), test="permutation", theta=0.9, targets=[1], **settings
        ).fit(X)
    return orders[1 : 1 + n_permutations]


def permutation_test(orders, X, j, i, K, theta):
    """The paper's section 4: more than a share θ of the shuffles must fall short."""
    values = [
        LeastSquaresCMI().estimate(X[:-1, j][order], X[1:, i], X[:-1, K])
        for order in orders
    ]
    return np.mean(values < entropy(X, j, i, K)) > theta


def aggregative_discovery(significant, X, i, theta, lookahead):
    K, failed = [], []
    while len(failed) <= lookahead and len(K + failed) < X.shape[1]:
        rest = [j for j in range(X.shape[1]) if j not in K + failed]
        p = max(rest, key=lambda j: entropy(X, j, i, K + failed))
        if significant(X, p, i, K + failed, theta):
            K, failed = [*K, *failed, p], []
        else:
            failed.append(p)
    return K


def progressive_removal(significant, X, i, K, theta):
    for j in list(K):
        if not significant(X, j, i, [k for k in K if k != j], theta):
            K.remove(j)
    return K


@pytest.mark.parametrize("lookahead", [0, 1, 3])
@pytest.mark.parametrize("prune", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_equals_the_literal_algorithms(lookahead, prune, seed):
    X, _ = datasets.make_gaussian_network(
        14, 70, degree=5, spectral_radius=0.9, random_state=seed
    )
    network = OCSENetwork(
        test="analytic", theta=0.95, lookahead=lookahead, prune=prune
    ).fit(X)
    for i in range(14):
        K = aggregative_discovery(f_test, X, i, 0.95, lookahead)
        K = progressive_removal(f_test, X, i, K, 0.95) if prune else K
        assert np.flatnonzero(network.adjacency_[i]).tolist() == sorted(K)
        expected = [entropy(X, j, i, [k for k in K if k != j]) for j in range(14)]
        np.testing.assert_allclose(
            network.causation_entropy_[0, i], expected, atol=1e-10
        )


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(("theta", "n_permutations"), [(0.99, 100), (0.9, 40)])
@pytest.mark.parametrize("seed", range(3))
def test_equals_the_papers_permutation_test(theta, n_permutations, seed):
    X, _ = datasets.make_gaussian_network(14, 70, degree=5, random_state=seed)
    network = OCSENetwork(
        test="permutation",
        lookahead=0,
        theta=theta,
        n_permutations=n_permutations,
        random_state=seed,
    ).fit(X)
    significant = partial(permutation_test, shuffles(70, n_permutations, seed))
    for i in range(14):
        K = aggregative_discovery(significant, X, i, theta, lookahead=0)
        K = progressive_removal(significant, X, i, K, theta)
        assert np.flatnonzero(network.adjacency_[i]).tolist() == sorted(K)


def test_pruning_removes_a_proxy_that_discovery_prefers():
    X = noise(2000, 4)
    X[:, 2] = X[:, 0] + X[:, 1] + 0.5 * X[:, 2]
    X[1:, 3] += X[:-1, 0] + X[:-1, 1]
    settings = {"test": "analytic", "theta": 0.9999, "targets": [3]}
    assert OCSENetwork(prune=False, **settings).fit(X).adjacency_[3].tolist() == [
        1,
        1,
        1,
        0,
    ]
    network = OCSENetwork(**settings).fit(X)
    fitted = regression(X, 3, [0, 1])
    assert network.links_["source"].tolist() == ["x0", "x1"]
    np.testing.assert_allclose(network.links_["weight"], fitted.params[1:])
    np.testing.assert_allclose(network.links_["pvalue"], fitted.pvalues[1:], rtol=1e-6)
    steps = [line.split()[:2] for line in network.explain("x3").splitlines()[2:]]
    assert steps[0] == ["added", "x2"]
    assert ["removed", "x2"] in steps


def test_max_parents_keeps_the_strongest():
    X = noise(1000, 4)
    X[1:, 0] += X[:-1, 1:] @ [0.3, 1.0, 0.6]
    network = OCSENetwork(max_parents=2, targets=[0], random_state=0).fit(X)
    assert network.links_["source"].tolist() == ["x2", "x3"]


@pytest.mark.parametrize("max_lag", [1, 3])
def test_granger_equals_statsmodels(max_lag):
    X, _ = datasets.make_gaussian_network(5, 80, random_state=0)
    network = ConditionalGrangerNetwork(test="analytic", max_lag=max_lag).fit(X)
    design = VAR(X).fit(max_lag).endog_lagged
    for target in range(5):
        fitted = sm.OLS(X[max_lag:, target], design).fit()
        granger = np.log1p(fitted.tvalues[1:] ** 2 / fitted.df_resid)
        np.testing.assert_allclose(
            network.pvalues_[:, target].ravel(), fitted.pvalues[1:]
        )
        np.testing.assert_allclose(
            2 * network.causation_entropy_[:, target].ravel(), granger
        )


def test_transfer_entropy_equals_statsmodels():
    X, _ = datasets.make_gaussian_network(5, 80, random_state=0)
    network = TransferEntropyNetwork(test="analytic").fit(X)
    for i, j in zip(*np.nonzero(~np.eye(5, dtype=bool)), strict=True):
        assert network.pvalues_[0, i, j] == pytest.approx(
            regression(X, i, [i, j]).pvalues[-1]
        )
    assert (network.causation_entropy_[0].diagonal() == 0).all()
    assert np.isnan(network.pvalues_[0].diagonal()).all()


@each_network
def test_lags_are_reported_where_they_act(Network):
    X = noise(1500, 3)
    X[3:, 2] += 0.8 * X[:-3, 0] - 0.5 * X[2:-1, 1]
    network = Network(max_lag=4, test="analytic", theta=0.99999).fit(X)
    assert network.links_[["source", "target", "lag"]].tolist() == [
        ("x0", "x2", 3),
        ("x1", "x2", 1),
    ]
    np.testing.assert_allclose(
        network.links_["weight"], [0.8, -0.5], atol=4 / 1500**0.5
    )
    assert network.causation_entropy_[:, 2, 0].argmax() == 2


def exact_sample(A):
    """Two-row trials whose sample covariances are exactly the process's own."""
    now, lagged = theory.covariance(A), theory.covariance(A, lag=1)
    draws = noise(40 * len(A), 2 * len(A))
    basis = np.linalg.qr(draws - draws.mean(axis=0))[0]
    pairs = basis @ sqrtm(np.block([[now, lagged.T], [lagged, now]])).real
    return pairs.reshape(-1, len(A)), np.repeat(np.arange(len(pairs)), 2)


@pytest.mark.parametrize("seed", range(5))
def test_exact_covariances_give_the_exact_network(seed):
    _, A = datasets.make_gaussian_network(
        30, 1, degree=6, spectral_radius=0.95, random_state=seed
    )
    X, trials = exact_sample(A)
    network = OCSENetwork(test="analytic", theta=0.01, lookahead=0).fit(
        X, trials=trials
    )
    np.testing.assert_array_equal(network.adjacency_, A != 0)
    np.testing.assert_allclose(network.links_["weight"], A[A != 0])
    for Network, exact in [
        (TransferEntropyNetwork, theory.transfer_entropy(A)),
        (ConditionalGrangerNetwork, theory.conditional_granger_causality(A) / 2),
    ]:
        values = Network(test="analytic").fit(X, trials=trials).causation_entropy_[0]
        np.testing.assert_allclose(values, exact, atol=1e-9)


def test_more_nodes_than_time_steps():
    X, A = datasets.make_gaussian_network(400, 300, degree=5, random_state=0)
    network = OCSENetwork(test="analytic", theta=0.9999).fit(X)
    assert metrics.link_f1(A, network.adjacency_) > 0.98


def test_a_search_that_exhausts_the_rows_ends():
    with pytest.warns(UserWarning, match="short"):
        network = OCSENetwork(test="analytic", theta=0.01, lookahead=5).fit(
            noise(9, 30)
        )
    assert network.adjacency_.sum(axis=1).max() <= 6
    assert np.isfinite(network.causation_entropy_).all()
