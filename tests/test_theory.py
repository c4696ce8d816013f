from functools import partial
from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ocse_sklearn.datasets import (
    make_chain,
    make_gaussian_network,
    make_loop,
    make_tree,
)
from ocse_sklearn.theory import (
    causation_entropy,
    conditional_granger_causality,
    covariance,
    transfer_entropy,
)

assert_close = partial(assert_allclose, rtol=1e-9, atol=1e-11)

WEIGHTS = np.array(
    [
        [0.5, 0.0, 0.0, -0.4],
        [0.7, 0.0, 0.0, 0.0],
        [0.3, -0.6, 0.2, 0.0],
        [0.0, 0.0, 0.8, 0.0],
    ]
)
VARIANCES = np.array([1.0, 0.2, 3.0, 0.7])
NODE_SETS = [set(nodes) for size in range(5) for nodes in combinations(range(4), size)]
TARGET_SETS = [{1}, {2}, {0, 3}]
entropy = partial(causation_entropy, WEIGHTS, noise_variance=VARIANCES)
every_function = pytest.mark.parametrize(
    "function",
    [
        covariance,
        partial(causation_entropy, source=0, target=0),
        transfer_entropy,
        conditional_granger_causality,
    ],
)


def parents_of(targets):
    return set(np.flatnonzero(WEIGHTS[list(targets)].any(axis=0)))


def pairwise(A, given=lambda source, target: (), **kwargs):
    nodes = range(len(A))
    return np.array(
        [
            [causation_entropy(A, j, i, given(j, i), **kwargs) for j in nodes]
            for i in nodes
        ]
    )


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_covariance_is_the_sum_of_the_propagated_noise(lag):
    _, A = make_gaussian_network(12, 1, random_state=0)
    variances = np.linspace(0.5, 2, 12)
    power = partial(np.linalg.matrix_power, A)
    expected = sum(power(k + lag) * variances @ power(k).T for k in range(200))
    assert_close(covariance(A, lag, noise_variance=variances), expected)


def test_chain_matches_its_closed_form():
    _, A = make_chain(4, 1)
    noise = {"noise_variance": VARIANCES}
    accumulated = np.cumsum(VARIANCES)
    expected = np.diag(np.log1p(accumulated[:-1] / VARIANCES[1:]) / 2, k=-1)
    assert_close(covariance(A, **noise), np.diag(accumulated))
    assert_close(covariance(A, 1, **noise), np.diag(accumulated[:-1], k=-1))
    assert_close(pairwise(A, **noise), expected)
    assert_close(transfer_entropy(A, **noise), expected)


def test_chain_of_hundreds_of_nodes_is_stable_and_accurate():
    expected = np.diag(np.log1p(np.arange(1, 400)) / 2, k=-1)
    assert_close(transfer_entropy(np.eye(400, k=-1)), expected)


@pytest.mark.parametrize("weight", [0.1, -0.6, 0.999])
def test_loop_matches_its_closed_form(weight):
    _, A = make_loop(5, 1, weight=weight)
    variance = 3 / (1 - weight**2)
    expected = (A != 0) * -np.log(1 - weight**2) / 2
    assert_close(covariance(A, noise_variance=3), variance * np.eye(5))
    assert_close(covariance(A, 1, noise_variance=3), variance * A)
    assert_close(pairwise(A, noise_variance=3), expected)
    assert_close(transfer_entropy(A, noise_variance=3), expected)


@pytest.mark.parametrize("branching", [2, 3])
def test_tree_matches_its_closed_form(branching):
    _, A = make_tree(11, 1, branching=branching)
    lineage = np.linalg.inv(np.eye(11) - A)
    # These count nodes on paths from the root, so they are the paper's depths plus 1.
    common = lineage @ lineage.T
    level = np.diag(common)
    gap = level[:, np.newaxis] - level
    lagged = (gap == 1) * common
    expected = -np.log1p(-(lagged**2) / np.outer(level, level)) / 2
    assert_close(covariance(A), (gap == 0) * common)
    assert_close(covariance(A, 1), lagged)
    assert_close(pairwise(A), expected)
    assert_close(transfer_entropy(A), expected)
    assert_array_equal(pairwise(A, lambda _, target: np.flatnonzero(A[target])), 0)


@pytest.mark.parametrize("targets", TARGET_SETS)
def test_causation_entropy_is_the_papers_ratio_of_determinants(targets):
    now, lagged = (covariance(WEIGHTS, lag, noise_variance=VARIANCES) for lag in (0, 1))

    def determinant(known):
        rows, columns = list(targets), list(known)
        cross = lagged[rows][:, columns]
        explained = cross @ np.linalg.inv(now[columns][:, columns]) @ cross.T
        return np.linalg.det(now[rows][:, rows] - explained)

    for given in NODE_SETS:
        expected = np.log(determinant(given) / determinant(given | {0, 2})) / 2
        assert_close(entropy({0, 2}, targets, given), expected)


@pytest.mark.parametrize("targets", TARGET_SETS)
def test_the_four_properties_of_causation_entropy(targets):
    parents = parents_of(targets)
    unconditioned = {frozenset(nodes): entropy(nodes, targets) for nodes in NODE_SETS}
    for sources, given in product(NODE_SETS, repeat=2):
        value = entropy(sources, targets, given)
        if sources <= given:
            assert value == 0, "redundancy"
        elif parents <= given:
            assert value == 0, "no false positive"
        elif sources <= parents:
            assert value > 1e-6, "true positive"
        joint = unconditioned[frozenset(sources | given)]
        decomposed = joint - unconditioned[frozenset(given)]
        assert value == pytest.approx(decomposed, abs=1e-12), "decomposition"


def test_transfer_entropy_conditions_on_the_target():
    expected = pairwise(WEIGHTS, lambda _, target: target, noise_variance=VARIANCES)
    assert_close(transfer_entropy(WEIGHTS, noise_variance=VARIANCES), expected)


def test_granger_causality_is_twice_the_entropy_given_all_others():
    granger = conditional_granger_causality(WEIGHTS, noise_variance=VARIANCES)
    expected = pairwise(
        WEIGHTS, lambda source, _: set(range(4)) - {source}, noise_variance=VARIANCES
    )
    assert_close(granger, 2 * expected)
    assert_array_equal(granger > 0, WEIGHTS != 0)


@pytest.mark.parametrize("scale", [1e-24, 1e24])
@pytest.mark.parametrize("function", [transfer_entropy, conditional_granger_causality])
def test_information_does_not_depend_on_the_units(function, scale):
    assert_close(function(WEIGHTS, noise_variance=scale), function(WEIGHTS))


def test_node_sets_may_be_repeated_unordered_or_empty():
    assert entropy(np.array([1, 0, 1]), [2, 2], range(3, 4)) == entropy({0, 1}, 2, 3)
    assert entropy(0, []) == 0


def test_the_weights_are_not_modified():
    A = WEIGHTS.copy()
    causation_entropy(A, 0, range(4), 1)
    assert_array_equal(A, WEIGHTS)


@every_function
@pytest.mark.parametrize(
    ("A", "message"),
    [
        ([[1.0]], "unstable"),
        (np.roll(np.eye(7), 1, axis=0), "unstable"),
        ([[0, 2], [-2, 0]], "spectral radius is 2,"),
        (np.zeros((2, 3)), "square"),
        ([0.5], "square"),
        ([[np.nan]], "A contains NaN"),
        ([[np.inf]], "A contains infinity"),
        (2 * np.eye(60, k=-1), "smaller weights"),
        (10 * np.eye(9, k=-1), "smaller weights"),
    ],
)
def test_bad_weights_are_refused(function, A, message):
    with pytest.raises(ValueError, match=message):
        function(A)


@every_function
@pytest.mark.parametrize("variance", [0, -1, np.nan, np.inf, True, "1", None, [1, 1]])
def test_bad_noise_variance_is_refused(function, variance):
    with pytest.raises(ValueError, match="noise_variance"):
        function(WEIGHTS, noise_variance=variance)


@pytest.mark.parametrize("nodes", [4, -1, 0.5, "a", None, [True, False], [0, 4]])
@pytest.mark.parametrize("name", ["source", "target", "given"])
def test_bad_nodes_are_refused(name, nodes):
    with pytest.raises(ValueError, match=name):
        entropy(**{"source": 0, "target": 1, name: nodes})


def test_negative_lag_is_refused():
    with pytest.raises(ValueError, match="lag"):
        covariance(WEIGHTS, -1)
