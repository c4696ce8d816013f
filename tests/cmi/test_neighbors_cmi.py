import numpy as np
import pandas as pd
import pytest
from helpers import noise
from scipy.spatial.distance import cdist
from scipy.special import digamma

from ocse_sklearn import KNeighborsCMI, OCSENetwork, causation_entropy, datasets
from ocse_sklearn.cmi.neighbors import estimator as neighbors
from ocse_sklearn.metrics import link_f1


def frenzel_pompe(x, y, z, k, theiler):
    rows = np.arange(len(x))
    window = np.abs(rows - rows[:, None]) <= theiler
    dx, dy, dz = (np.where(window, np.inf, cdist(v, v, "chebyshev")) for v in (x, y, z))
    radius = np.sort(np.maximum.reduce([dx, dy, dz]), axis=1)[:, [k - 1]]
    xz, yz, zz = (
        digamma((d < radius).sum(axis=1) + 1)
        for d in (np.maximum(dx, dz), np.maximum(dy, dz), dz)
    )
    return digamma(k) + np.mean(zz - xz - yz)


@pytest.mark.parametrize("widths", [(1, 1, 0), (1, 1, 1), (2, 1, 3), (3, 2, 1)])
@pytest.mark.parametrize(("k", "theiler"), [(1, 0), (4, 0), (7, 5), (59, 0), (30, 14)])
def test_equals_the_definition(either_search, widths, k, theiler):
    n_x, n_y, n_z = widths
    xs = noise(60 * 37, n_x).reshape(37, 60, n_x)
    y, z = noise(60, n_y, 1) + xs[0, :, :1], noise(60, n_z, 2)
    cmi = KNeighborsCMI(k, theiler, standardize=False)
    conditions = z if n_z else np.zeros((60, 1))
    expected = [frenzel_pompe(x, y, conditions, k, theiler) for x in xs]
    np.testing.assert_allclose(cmi.estimate_many(xs, y, z), expected, atol=1e-12)
    assert cmi.estimate(xs[0], y, z) == pytest.approx(expected[0], abs=1e-12)


def test_kernel_equals_scipy_on_ties_and_outliers(monkeypatch):
    pytest.importorskip("numba")
    rng = np.random.default_rng(0)
    xs = rng.poisson(1, (9, 300, 1)).astype(float)
    y, z = rng.standard_cauchy((300, 1)) ** 5, rng.integers(2, size=(300, 2))
    compiled = KNeighborsCMI(5, theiler=2).estimate_many(xs, y, z)
    monkeypatch.setattr(neighbors, "_compiled", lambda: None)
    np.testing.assert_array_equal(
        compiled, KNeighborsCMI(5, theiler=2).estimate_many(xs, y, z)
    )


@pytest.mark.slow
def test_published_values(either_search, public_data):
    folder = public_data / "estimator_values"
    cases = pd.read_csv(folder / "expected.csv").query("estimator == 'te_ksg1'")
    assert len(cases) == 19
    for case in cases.itertuples():
        X = pd.read_csv(folder / case.file)
        cmi = KNeighborsCMI(int(case.k), int(case.theiler), standardize=False)
        value = causation_entropy(
            (X - X.mean()) / X.std(),
            case.source,
            case.target,
            case.target,
            cmi=cmi,
            max_lag=case.history,
        )
        assert value == pytest.approx(case.expected_nats, abs=case.tolerance), case


@pytest.mark.parametrize("decimals", [0, 1, 12])
def test_units_do_not_matter_even_with_ties(decimals):
    x, z, error = noise(400, 3).T
    x, y, z = (v.round(decimals) for v in (x, x + z + error, z))
    value = KNeighborsCMI().estimate(x, y, z)
    assert KNeighborsCMI().estimate(x * 1e-12, y * 1e12, z * 3 + 100) == pytest.approx(
        value
    )


def test_mixed_and_discrete_columns():
    rng = np.random.default_rng(0)
    x, z = rng.integers(2, size=(2, 3000))
    tolerance = 4 * 0.012  # The estimate's standard deviation here is below 0.012.
    cmi = KNeighborsCMI(5)
    assert cmi.estimate(x, x ^ z, z) == pytest.approx(np.log(2), abs=tolerance)
    assert cmi.estimate(x, x ^ z) == pytest.approx(0, abs=tolerance)
    assert cmi.estimate(x, x + rng.random(3000)) == pytest.approx(
        np.log(2), abs=tolerance
    )


def test_too_few_rows_for_the_window():
    with pytest.raises(ValueError, match=r"theiler=10\) needs at least 26 rows"):
        OCSENetwork(KNeighborsCMI(5, theiler=10)).fit(noise(26, 2))
    with pytest.raises(ValueError, match="n_neighbors"):
        OCSENetwork(KNeighborsCMI(0.1)).fit(noise(50, 2))


@pytest.mark.slow
def test_finds_links_without_linear_correlation():
    X, A = datasets.make_nonlinear_network(10, 1000, random_state=0)
    network = OCSENetwork(KNeighborsCMI(), n_jobs=2, random_state=0).fit(X)
    # Each of 80 absent links has a chance of 0.01, so four false ones would be rare.
    assert network.adjacency_[A != 0].all()
    assert link_f1(A, network.adjacency_) > 0.92
    assert np.isnan(network.links_["weight"]).all()


def test_verbose_says_which_search_runs(either_search, capsys):
    OCSENetwork(KNeighborsCMI(), verbose=1, random_state=0).fit(noise(40, 2))
    assert ("numba" if neighbors._compiled() else "SciPy") in capsys.readouterr().err


@pytest.mark.slow
def test_tied_data_gives_one_network_in_any_column_order_and_units():
    X = datasets.make_gaussian_network(4, 200, degree=3, random_state=0)[0].round()
    settings = {"theta": 0.9, "n_permutations": 19, "random_state": 0}
    order, network = [2, 0, 3, 1], OCSENetwork(KNeighborsCMI(), **settings).fit(X)
    assert network.adjacency_.sum(axis=1).max() >= 2
    moved = X[:, order] * [0.3, 7e5, 1.8, 1e-3] + [0, 1, 32, 0]
    other = OCSENetwork(KNeighborsCMI(), **settings).fit(moved)
    np.testing.assert_array_equal(other.adjacency_, network.adjacency_[order][:, order])
    np.testing.assert_allclose(
        other.causation_entropy_[0],
        network.causation_entropy_[0][order][:, order],
        atol=1e-9,
    )
    assert other.score(moved) == pytest.approx(network.score(X))
