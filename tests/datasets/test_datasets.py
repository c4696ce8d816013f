import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from ocse_sklearn.datasets import (
    make_boolean_network,
    make_chain,
    make_gaussian_network,
    make_logistic_network,
    make_loop,
    make_nonlinear_network,
    make_tree,
    simulate_gaussian_process,
)
from ocse_sklearn.theory import covariance

# Statistical checks allow this many standard errors.
SIGMAS = 5
FIXED_IN_DEGREE = [make_nonlinear_network, make_logistic_network, make_boolean_network]
GENERATORS = [make_gaussian_network, make_chain, make_loop, make_tree, *FIXED_IN_DEGREE]


def lagged_correlation(future, past):
    return stats.zscore(future[1:]).T @ stats.zscore(past[:-1]) / (len(past) - 1)


def assert_white_noise(noise, variance):
    n_samples, n_nodes = noise.shape
    assert_allclose(
        np.cov(noise / np.sqrt(variance), rowvar=False),
        np.eye(n_nodes),
        atol=SIGMAS * np.sqrt(2 / n_samples),
    )


@pytest.mark.parametrize("make", GENERATORS)
def test_generators_give_reproducible_arrays(make):
    X, A = make(12, 30, random_state=0)
    assert type(X) is type(A) is np.ndarray
    assert (X.shape, A.shape) == ((30, 12), (12, 12))
    same_X, same_A = make(12, 30, random_state=np.random.default_rng(0))
    assert_array_equal(X, same_X)
    assert_array_equal(A, same_A)
    assert not np.array_equal(X, make(12, 30, random_state=1)[0])


def test_gaussian_network_is_signed_erdos_renyi():
    _, A = make_gaussian_network(200, 1, degree=50, random_state=0)
    assert len(np.unique(np.abs(A[A != 0]))) == 1
    for trials, chance in [
        (A != 0, 0.25),
        (np.diag(A) != 0, 0.25),
        (A[A != 0] > 0, 0.5),
    ]:
        error = np.sqrt(chance * (1 - chance) / trials.size)
        assert trials.mean() == pytest.approx(chance, abs=SIGMAS * error)


@pytest.mark.parametrize(("n_nodes", "degree"), [(1, 1), (30, 3), (400, 2), (400, 10)])
def test_gaussian_network_has_the_requested_spectral_radius(n_nodes, degree):
    _, A = make_gaussian_network(
        n_nodes, 1, degree=degree, spectral_radius=0.6, random_state=0
    )
    assert np.abs(linalg.eigvals(A)).max() == pytest.approx(0.6)


def test_gaussian_network_without_a_cycle_is_refused():
    with pytest.raises(ValueError, match=r"no cycle.*Raise degree"):
        make_gaussian_network(50, degree=1e-3, random_state=0)


def test_gaussian_network_whose_signs_cancel_is_refused():
    # A quarter of the full 2 × 2 sign matrices are nilpotent.
    refusals = 0
    for seed in range(40):
        try:
            _, A = make_gaussian_network(2, 1, degree=2, random_state=seed)
        except ValueError as error:
            assert "cancel" in str(error)
            refusals += 1
        else:
            assert np.abs(A).max() <= 0.8
    assert refusals > 0


@pytest.mark.parametrize("n_nodes", [10, 150], ids=["dense", "sparse"])
def test_gaussian_network_follows_its_weights_with_unit_noise(n_nodes):
    X, A = make_gaussian_network(n_nodes, 5000, random_state=0)
    assert_white_noise(X[1:] - X[:-1] @ A.T, 1)


def test_long_series_need_little_memory_beyond_their_own():
    tracemalloc.start()
    X, _ = make_gaussian_network(50, 10_000, random_state=0)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.2 * X.nbytes


@pytest.mark.parametrize("make", [make_chain, make_loop, make_tree])
def test_motifs_follow_their_weights_and_noise(make):
    variances = np.array([0.1, 1, 4, 9])
    X, A = make(4, 5000, weight=-0.7, noise_variance=variances, random_state=0)
    assert set(A.ravel()) == {0, -0.7}
    assert_white_noise(X[1:] - X[:-1] @ A.T, variances)


@pytest.mark.slow
@pytest.mark.parametrize(
    "block",
    [[[0.99]], [[1 - 1e-9]], [[0.5, 0], [30, 0.5]], np.eye(3, k=-1)],
    ids=["slow", "nearly unstable", "amplifying", "nilpotent"],
)
def test_process_is_stationary_from_its_first_row(block):
    n_copies = 100
    A = np.kron(np.eye(n_copies), block)
    X = simulate_gaussian_process(A, 1, noise_variance=4, random_state=0)
    mean_square = np.mean(X.reshape(n_copies, -1) ** 2, axis=0)
    expected = np.diag(covariance(block, noise_variance=4))
    assert_allclose(mean_square, expected, rtol=SIGMAS * np.sqrt(2 / n_copies))


@pytest.mark.slow
def test_long_loop_is_judged_stable_or_not_by_its_weight():
    # All its eigenvalues have one modulus, the hard case for an iterative solver.
    loop = np.roll(np.eye(320), 1, axis=0)
    assert np.isfinite(simulate_gaussian_process(0.9 * loop, 5)).all()
    with pytest.raises(ValueError, match="unstable"):
        simulate_gaussian_process(loop, 5)


@pytest.mark.parametrize("make", FIXED_IN_DEGREE)
@pytest.mark.parametrize("n_parents", [1, 4])
def test_each_node_has_exactly_n_parents_among_the_others(make, n_parents):
    _, A = make(5, 1, n_parents=n_parents, random_state=0)
    assert_array_equal(np.count_nonzero(A - np.diag(np.diag(A)), axis=1), n_parents)
    assert_array_equal(np.diag(A) != 0, make is make_logistic_network)


@pytest.mark.slow
@pytest.mark.parametrize(("n_nodes", "n_parents"), [(2, 1), (3, 2), (10, 2)])
def test_nonlinear_links_are_strong_but_uncorrelated(n_nodes, n_parents):
    n_samples = 20_000
    X, A = make_nonlinear_network(
        n_nodes, n_samples, n_parents=n_parents, random_state=0
    )
    # Rows two steps apart are independent, which at most triples a mean's variance.
    tolerance = SIGMAS * np.sqrt(3 / n_samples)
    assert_allclose(lagged_correlation(X, X), 0, atol=tolerance)

    drive = np.cos(np.pi * X / 1.25)
    assert np.abs(X[1:] - drive[:-1] @ A.T).max() <= 1.25
    expected = A * np.sqrt(0.5 / (0.5 * n_parents + 1.25**2 / 3))
    assert_allclose(lagged_correlation(X, drive), expected, atol=tolerance)


@pytest.mark.parametrize("noise", [0, 0.2])
def test_logistic_network_follows_its_map_inside_the_unit_interval(noise):
    X, A = make_logistic_network(n_parents=2, noise=noise, random_state=0)
    assert 0 <= X.min() < X.max() <= 1
    added = X[1:] - (1 - noise) * (4 * X * (1 - X))[:-1] @ A.T
    assert_allclose([added.min(), added.max()], [0, noise], atol=0.01 * noise + 1e-12)


@pytest.mark.parametrize(("n_nodes", "n_parents"), [(2, 1), (10, 1), (10, 2)])
def test_logistic_network_neither_synchronises_nor_settles(n_nodes, n_parents):
    X, _ = make_logistic_network(n_nodes, n_parents=n_parents, random_state=0)
    assert np.abs(np.corrcoef(X.T) - np.eye(n_nodes)).max() < 0.5
    assert np.abs(lagged_correlation(X[20:], X[:-20])).max() < 0.5


@pytest.mark.parametrize("n_parents", [1, 2, 3])
def test_boolean_parents_are_visible_and_no_node_freezes(n_parents):
    n_samples, flip = 5000, 0.1
    X, A = make_boolean_network(
        8, n_samples, n_parents=n_parents, flip_probability=flip, random_state=0
    )
    assert X.dtype.kind == "i"
    assert set(X.ravel()) == {0, 1}
    # Correlations decay at least as fast as (1 - 2 flip) ** lag.
    tolerance = SIGMAS * np.sqrt((1 - flip) / flip / n_samples)
    assert_allclose(X.mean(axis=0), 0.5, atol=tolerance / 2)
    spins = 2.0 * X - 1
    effect = (1 - 2 * flip) / n_parents
    assert lagged_correlation(spins, spins)[A != 0].min() > effect - tolerance
    fitted = linalg.lstsq(spins[:-1], spins[1:])[0].T
    errors = np.sqrt(np.diag(linalg.inv(spins.T @ spins)))
    assert np.all(np.abs(fitted - effect * A) < SIGMAS * errors)


@pytest.mark.parametrize("make", GENERATORS)
@pytest.mark.parametrize("name", ["n_nodes", "n_samples", "random_state"])
@pytest.mark.parametrize("value", [-1, 2.5, True])
def test_bad_sizes_and_seeds_are_refused(make, name, value):
    with pytest.raises(ValueError, match=name):
        make(**{"random_state": 0, name: value})


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (make_gaussian_network, "degree", 21),
        (make_gaussian_network, "spectral_radius", 1),
        (make_chain, "weight", np.nan),
        (make_chain, "weight", 1e200),
        (make_chain, "noise_variance", [1, 2]),
        (make_loop, "weight", 1),
        (make_tree, "branching", 0),
        (make_nonlinear_network, "noise", 0),
        (make_nonlinear_network, "n_parents", 10),
        (make_logistic_network, "coupling", 0),
        (make_logistic_network, "growth_rate", 4.1),
        (make_logistic_network, "noise", 1),
        (make_boolean_network, "flip_probability", 0.5),
    ],
)
def test_bad_parameters_are_refused(make, name, value):
    with pytest.raises(ValueError, match=name):
        make(**{name: value})
