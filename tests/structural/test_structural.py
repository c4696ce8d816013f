import pickle

import numpy as np
import pytest
from helpers import ar1, assert_same_network, binomial_bound, noise, with_gaps
from joblib import parallel_config
from scipy.stats import multivariate_normal, norm
from sklearn.pipeline import Pipeline

from ocse_sklearn import (
    DiscreteCMI,
    KNeighborsCMI,
    NetworkCV,
    NetworkWarning,
    OCSENetwork,
    SlidingWindowNetwork,
    SplineCMI,
    StabilityNetwork,
    StructuralNetwork,
    datasets,
)
from ocse_sklearn.metrics import link_f1

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")
CHAIN = [("x0", "x1", 1, True), ("x1", "x2", 0, True), ("x2", "x3", 0, True)]


def structural(cmi=None, **settings):
    return StructuralNetwork(cmi, **{"test": "analytic", "theta": 0.9999} | settings)


def chain(n_samples=600, seed=0):
    X = noise(n_samples, 4, seed)
    X[1:, 1] += 0.8 * X[:-1, 0]
    X[:, 2] += 0.8 * X[:, 1]
    X[:, 3] += 0.8 * X[:, 2]
    return X


def correlated(n_samples=500, seed=0):
    X = noise(n_samples, 3, seed)
    X[:, 1] += X[:, 0]
    return X


def links(network):
    return network.links_[["source", "target", "lag", "oriented"]].tolist()


def test_the_generator_follows_its_description():
    X, A = datasets.make_structural_network(20, 20_000, random_state=0)
    own, between = A[1].diagonal(), A * ~np.eye(20, dtype=bool)
    sizes = np.abs(between[between != 0])
    assert own.min() >= 0.4 and own.max() <= 0.8
    assert len(sizes) == 30 and sizes.min() >= 0.25 and sizes.max() <= 0.5
    assert np.count_nonzero(A[0]) == 12 and not np.linalg.matrix_power(A[0], 20).any()
    errors = X[2:] - X[2:] @ A[0].T - X[1:-1] @ A[1].T - X[:-2] @ A[2].T
    assert np.abs(np.corrcoef(errors.T) - np.eye(20)).max() < 4.5 / np.sqrt(20_000)
    assert errors.std(axis=0).max() > 2 * errors.std(axis=0).min()


@pytest.mark.parametrize("n_nodes", [3, 30, 500])
def test_the_generator_is_stable_at_any_size(n_nodes):
    _, A = datasets.make_structural_network(n_nodes, 10, random_state=0)
    reduced = np.linalg.solve(np.eye(n_nodes) - A[0], np.hstack(list(A[1:])))
    companion = np.vstack([reduced, np.eye(n_nodes, 2 * n_nodes)])
    assert np.abs(np.linalg.eigvals(companion)).max() <= 0.95


@pytest.mark.slow
@pytest.mark.parametrize("test", ["analytic", "auto"])
def test_it_recovers_structural_networks(test):
    found, true = set(), set()
    for seed in range(4):
        X, A = datasets.make_structural_network(10, 500, random_state=seed)
        network = structural(
            max_lag=2, test=test, theta=0.999, n_permutations=999, random_state=0
        )
        found |= {
            (seed, lag, int(t[1]), int(s[1])) for s, t, lag, _ in links(network.fit(X))
        }
        true |= {(seed, *link) for link in np.argwhere(A).tolist()}
    assert len(found ^ true) <= 0.05 * len(true)


def test_it_adds_little_where_there_is_no_link_at_lag_0():
    X, A = datasets.make_gaussian_network(60, 500, degree=3, random_state=0)
    network, plain = (
        N(test="analytic").fit(X) for N in (StructuralNetwork, OCSENetwork)
    )
    n_pairs = 60 * 59 // 2
    assert np.sum(network.links_["lag"] == 0) / n_pairs < binomial_bound(0.01, n_pairs)
    lagged = network.links_[network.links_["lag"] > 0]
    assert link_f1(plain, lagged) > 0.95
    assert network.causation_entropy_.shape == network.pvalues_.shape == (1, *A.shape)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ocse_sklearn.NetworkWarning")
def test_missed_parents_of_short_series_leave_no_links_at_lag_0():
    n_false, n_pairs, removed = 0, 3 * 50 * 49 // 2, 0
    for seed in range(3):
        X, _ = datasets.make_gaussian_network(50, 200, degree=10, random_state=seed)
        network = structural(theta=0.999).fit(X)
        n_false += np.sum(network.links_["lag"] == 0)
        steps = network._steps[network._steps["action"] == b"removed"]
        steps = steps[steps["lag"] == 0]
        removed += len(steps)
        assert (network.same_step_entropy_[steps["target"], steps["source"]] > 0).all()
    assert n_false / n_pairs < binomial_bound(0.001, n_pairs) < removed / n_pairs


@pytest.mark.slow
@pytest.mark.parametrize("n_nodes", [2, 3])
def test_a_coin_toss_is_seldom_an_arrow(n_nodes):
    n_arrows, n_draws = 0, 30
    for seed in range(n_draws):
        X = noise(300, n_nodes, seed).cumsum(axis=1)  # A chain, with no memory.
        network = StructuralNetwork(random_state=seed).fit(X)
        present = network.links_[network.links_["lag"] == 0]
        assert len(present) >= n_nodes - 1
        n_arrows += present["oriented"].any()
    assert n_arrows / n_draws < binomial_bound(0.02, n_draws)


def test_an_unknown_direction_shows_everywhere():
    network = structural().fit(correlated())
    either = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]], dtype=bool)
    np.testing.assert_array_equal(network.oriented_, ~either)
    np.testing.assert_array_equal(network.adjacency_, either)
    assert network.same_step_entropy_[either] == pytest.approx(
        [np.log(2) / 2] * 2, abs=0.07
    )
    assert "--" in network.summary() and "->" not in network.summary()
    assert "cannot tell the direction of 1 link" in network.summary()
    edges = network.to_networkx().edges(data="oriented")
    assert sorted(edges) == [("x0", "x1", False), ("x1", "x0", False)]


def test_a_collider_and_a_folded_curve_have_directions():
    X = noise(600, 3)
    X[:, 2] += X[:, 0] + X[:, 1]
    assert links(structural().fit(X)) == [("x0", "x2", 0, True), ("x1", "x2", 0, True)]
    X[:, 2] = X[:, 1] ** 2 + noise(600, 1, 1)[:, 0]
    network = structural(SplineCMI(), robust=True).fit(X)
    assert links(network) == [("x1", "x2", 0, True)]
    # The square of a parent that cannot be foreseen has mean 1, not 0.
    assert network.predict(X)[1:, 2] == pytest.approx(1, abs=0.2)


def test_a_copy_of_a_column_has_no_direction():
    X = chain()
    with pytest.warns(NetworkWarning, match="duplicates"):
        network = structural().fit(np.column_stack([X, 1.8 * X[:, 2] + 32]))
    assert not network.oriented_[2, 4]


@pytest.mark.parametrize(
    "X", [correlated(), datasets.make_structural_network(random_state=0)[0]]
)
def test_column_order_and_units_never_decide(X):
    order = np.random.default_rng(1).permutation(X.shape[1])[::-1]
    names = [f"x{column}" for column in order]
    one = structural(max_lag=2, theta=0.99).fit(X)
    other = structural(max_lag=2, theta=0.99, nodes=names).fit(
        X[:, order] * -(10.0**order)
    )
    assert sorted(links(one)) == sorted(links(other))
    np.testing.assert_allclose(
        one.same_step_entropy_[np.ix_(order, order)],
        other.same_step_entropy_,
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("settings", "link"),
    [
        ({"forbidden": [(0, 1)]}, ("x1", "x0", 0, True)),
        ({"forbidden": [(1, 0)]}, ("x0", "x1", 0, True)),
        ({"required": [(1, 0)]}, ("x1", "x0", 0, True)),
        ({"required": [(2, 0), (0, 0)]}, ("x2", "x0", 0, True)),
        ({"sources": [1]}, ("x1", "x0", 0, True)),
    ],
)
def test_prior_knowledge_holds_at_lag_0(settings, link):
    assert link in links(structural(**settings).fit(correlated()))


def test_a_required_link_leaves_the_rest_alone_and_a_cycle_is_refused():
    assert {*CHAIN} < {*links(structural(required=[(0, 1)]).fit(chain()))}
    with pytest.raises(ValueError, match=r"cycle .*'x0' -> 'x1'"):
        structural(required=[(0, 1), (1, 0)]).fit(chain())


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"nan_policy": "omit"},
        {"max_lag": 2, "joint_lags": True},
        {"lags": [1, 3]},
        {"correction": "fdr", "theta": 0.99},
        {"correction": "max", "theta": 0.999},
        {"cmi": SplineCMI()},
        {"cmi": DiscreteCMI(2), "min_cmi": 0.03},
        {"cmi": KNeighborsCMI(), "test": "auto", "theta": 0.99, "min_cmi": 0.05},
    ],
    ids=str,
)
def test_it_finds_a_chain_under_every_option(settings):
    X = with_gaps(chain(400), 0.03 * ("nan_policy" in settings))
    network = structural(random_state=0, **settings).fit(X)
    assert {frozenset(link[:2]) for link in links(network)} == {
        frozenset(c[:2]) for c in CHAIN
    }
    assert "cmi" in settings or links(network) == CHAIN


def test_trials_and_vector_nodes():
    X = chain()
    network = structural(nodes={"pair": [2, 3]}).fit(X.reshape(30, 20, 4))
    assert sorted(links(network)) == [CHAIN[0], ("x1", "pair", 0, True)]
    assert network.n_samples_used_.tolist() == [30 * 19] * 3


def test_the_score_is_the_gain_in_the_likelihood_of_whole_rows():
    train, test = chain()[:, :3], chain(seed=1)[:, :3]
    network, weights = structural().fit(train), np.zeros((2, 3, 3))
    for source, target, lag, weight in network.links_[
        ["source", "target", "lag", "weight"]
    ].tolist():
        weights[lag, int(target[1]), int(source[1])] = weight
    errors, held_out = (
        X[1:] - X[1:] @ weights[0].T - X[:-1] @ weights[1].T for X in (train, test)
    )
    joint = multivariate_normal(errors.mean(axis=0), errors.var(axis=0)).logpdf(
        held_out
    )
    alone = norm(train[1:].mean(axis=0), train[1:].std(axis=0)).logpdf(test[1:])
    assert network.score(test) == pytest.approx((joint - alone.sum(axis=1)).mean() / 3)


def test_predict_uses_only_the_past():
    X, network = chain(), structural().fit(chain(5000, seed=1))
    changed = np.vstack([X[:-1], np.full(4, 100.0)])
    np.testing.assert_array_equal(network.predict(X), network.predict(changed))
    expected = X[:-1, [0]] * 0.8 ** np.arange(1, 4)
    np.testing.assert_allclose(network.predict(X)[1:, 1:], expected, atol=0.2)


def test_targets_change_no_link_and_are_scored_from_the_past():
    X = chain()
    network = structural(targets=[2]).fit(X)
    assert links(network) == [CHAIN[1]]
    assert np.isnan(network.predict(X)[1:]).all(axis=0).tolist() == [1, 1, 0, 1]
    plain = OCSENetwork(test="analytic", theta=0.9999, targets=[2]).fit(X)
    assert network.score(X) == pytest.approx(plain.score(X))


@pytest.mark.slow
def test_a_hidden_driver_warns_and_both_remedies_work():
    driver = noise(1000, 1, seed=1)
    X = ar1(1000, 12, 0.5) + driver
    with pytest.warns(NetworkWarning, match="hidden driver.*covariates"):
        structural(robust=True).fit(X)
    measured = structural(covariates=[12]).fit(np.hstack([X, driver]))
    inferred = structural(n_factors=1, robust=True).fit(X)
    for network in (measured, inferred):
        assert not (network.links_["lag"] == 0).any()


@pytest.mark.slow
def test_workers_checkpoints_and_pickles_change_nothing(tmp_path):
    X, _ = datasets.make_structural_network(6, 300, random_state=0)
    settings = {"test": "auto", "theta": 0.99, "max_lag": 2, "random_state": 0}
    plain = structural(**settings).fit(X)
    with parallel_config(backend="loky"):
        first = structural(n_jobs=2, memory=tmp_path, **settings).fit(X)
    resumed = structural(memory=tmp_path, **settings).fit(X)
    for other in (first, resumed, pickle.loads(pickle.dumps(plain))):
        assert_same_network(plain, other, atol=0)
        assert links(plain) == links(other)
        np.testing.assert_array_equal(plain.predict(X), other.predict(X))


def test_cross_validation_can_compare_it_with_the_plain_network():
    grid = {"network": [OCSENetwork(test="analytic"), structural(theta=0.99)]}
    search = NetworkCV(Pipeline([("network", OCSENetwork())]), grid, cv=2).fit(chain())
    assert search.best_index_ == 1 and search.oriented_.all()


@pytest.mark.slow
def test_resampling_keeps_lag_0():
    X = np.hstack([chain(1500)[:, :3], correlated(1500, seed=1)[:, :2]])
    stable = StabilityNetwork(structural(), n_resamples=4, random_state=0).fit(X)
    assert links(stable) == [*CHAIN[:2], ("x3", "x4", 0, False)]
    assert stable.score(X) == pytest.approx(structural().fit(X).score(X))
    X[900:, 4] = noise(600, 1, 2)[:, 0] * 2**0.5
    assert (
        SlidingWindowNetwork(structural(), window=300, step=300).fit(X).change_point_
        == 900
    )


def test_explain_tells_lag_0_from_joint_lags():
    network = structural(max_lag=2, joint_lags=True).fit(chain())
    assert network.explain(1).splitlines()[2].split()[:3] == ["added", "x0", "all"]
    assert network.explain(2).splitlines()[2].split()[:3] == ["added", "x1", "0"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ocse_sklearn.NetworkWarning")
def test_a_stable_link_without_a_direction_is_held_both_ways():
    n_uneven = 0
    for seed in range(12):
        X = noise(400, 3, seed)
        X[1:, 0] += 0.4 * X[:-1, 2]
        X[:, 1] += 0.6 * X[:, 0]
        stable = StabilityNetwork(
            structural(), n_resamples=6, threshold=0.9, random_state=0
        ).fit(X)
        edges = {(int(t[1]), int(s[1])) for s, t in stable.to_networkx().edges()}
        assert edges == set(map(tuple, np.argwhere(stable.adjacency_).tolist()))
        n_uneven += (stable.adjacency_ != (stable.frequencies_ >= 0.9)).any()
    assert n_uneven
