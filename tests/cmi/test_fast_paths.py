"""Every fast path gives the numbers of a plain loop over `estimate`."""

import numpy as np
import pytest
from helpers import (
    LeastSquaresCMI,
    Looping,
    assert_same_network,
    each_network,
    noise,
    quietly,
    with_gaps,
)

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    OCSENetwork,
    TransferEntropyNetwork,
    datasets,
)
from ocse_sklearn.cmi.gaussian import _moments, _products

pytestmark = quietly
X, _ = datasets.make_gaussian_network(5, 90, degree=2.5, random_state=1)
VARIANTS = {
    "plain": (X, {}),
    "lags": (X[:, :3], {"max_lag": 2}),
    "joint": (X[:, :4], {"max_lag": 2, "joint_lags": True}),
    "vectors": (X, {"nodes": {"a": [3, 0], "b": [1, 4]}}),
    "gaps": (with_gaps(X[:, :4], 0.03), {"nan_policy": "omit"}),
    "gappy vectors": (
        with_gaps(X, 0.02),
        {"nan_policy": "omit", "nodes": {"a": [0, 2]}},
    ),
    "priors": (X, {"required": [(0, 1), (2, 2)], "forbidden": [(3, 1)]}),
}


def assert_loop_agrees(Network, cmi, data, **settings):
    settings = {"theta": 0.9, "n_permutations": 19, "random_state": 0} | settings
    fast, slow = (Network(c, **settings).fit(data) for c in (cmi, Looping(cmi)))
    assert_same_network(fast, slow)
    return fast


@each_network
@pytest.mark.parametrize("test", ["analytic", "permutation", "local", "shift"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_gaussian(Network, test, variant):
    data, settings = VARIANTS[variant]
    if Network is OCSENetwork and variant in ("vectors", "gaps", "gappy vectors"):
        # Only the fast path can rank sources of unequal size, so fix the order.
        settings = settings | {
            "required": [(1, 0), (2, 0)],
            "targets": [0],
            "max_parents": 3,
        }
    assert_loop_agrees(Network, GaussianCMI(), data, test=test, **settings)


@each_network
@pytest.mark.parametrize("correction", ["max", "fdr"])
def test_gaussian_corrections_and_ranks(Network, correction):
    assert_loop_agrees(
        Network, GaussianCMI(rank=True), X, test="permutation", correction=correction
    )


@pytest.mark.parametrize("Network", [TransferEntropyNetwork, ConditionalGrangerNetwork])
@pytest.mark.parametrize("test", ["analytic", "permutation"])
@pytest.mark.parametrize("settings", [{}, {"nodes": {"a": [0, 1]}}])
def test_gaussian_with_collinear_columns(Network, test, settings):
    data = np.column_stack([X, X[:, 0], X[:, 2] - X[:, 3], np.ones(90)])
    assert_loop_agrees(Network, GaussianCMI(), data, test=test, **settings)


@each_network
def test_gaussian_with_many_columns_and_batches(Network):
    data, _ = datasets.make_gaussian_network(52, 120, random_state=0)
    assert_loop_agrees(
        Network,
        GaussianCMI(),
        data,
        test="permutation",
        targets=[7],
        theta=0.95,
        n_permutations=140,
    )


def test_cross_products_formed_in_slabs(monkeypatch):
    whole = OCSENetwork(random_state=0).fit(X)
    monkeypatch.setattr(_moments, "_STORED_ENTRIES", 0)
    monkeypatch.setattr(_moments, "_SLAB_TARGETS", 2)
    monkeypatch.setattr(_moments, "_TILE", 2)
    monkeypatch.setattr(_products, "_CACHE_ENTRIES", 200)
    assert_same_network(OCSENetwork(random_state=0).fit(X), whole)


@each_network
@pytest.mark.parametrize("variant", ["plain", "vectors", "gaps"])
def test_neighbors(Network, variant):
    data, settings = VARIANTS[variant]
    assert_loop_agrees(Network, KNeighborsCMI(4, theiler=1), data.round(1), **settings)


@pytest.mark.parametrize("Network", [TransferEntropyNetwork, ConditionalGrangerNetwork])
@pytest.mark.parametrize("test", ["analytic", "local"])
@pytest.mark.parametrize("variant", ["plain", "vectors", "gaps"])
def test_discrete(Network, test, variant):
    data, settings = VARIANTS[variant]
    assert_loop_agrees(Network, DiscreteCMI(), np.sign(data), test=test, **settings)


def test_discrete_in_bins():
    assert_loop_agrees(TransferEntropyNetwork, DiscreteCMI(3), X[:, :3], test="local")


@each_network
def test_an_estimator_with_only_estimate_does_everything(Network):
    settings = {
        "test": "permutation",
        "n_permutations": 19,
        "theta": 0.95,
        "random_state": 0,
    }
    data, _ = datasets.make_chain(3, 400, random_state=0)
    own = Network(LeastSquaresCMI(), **settings).fit(data[:300])
    assert_same_network(own, Network(**settings).fit(data[:300]))
    assert own.score(data[300:]) > 0.1


@pytest.mark.parametrize("Base", [GaussianCMI, KNeighborsCMI, DiscreteCMI])
def test_an_overridden_estimate_is_not_bypassed(Base):
    class Doubled(Base):
        def estimate(self, x, y, z=None):
            return 2 * super().estimate(x, y, z)

    data = noise(60, 2).round()
    doubled, plain = (
        TransferEntropyNetwork(c(), random_state=0).fit(data) for c in (Doubled, Base)
    )
    np.testing.assert_allclose(doubled.causation_entropy_, 2 * plain.causation_entropy_)


@pytest.mark.parametrize("test", ["auto", "analytic"])
@pytest.mark.parametrize("Base", [GaussianCMI, DiscreteCMI])
def test_an_overridden_min_samples_is_not_bypassed(Base, test):
    class Wary(Base):
        def min_samples(self, n_columns):
            return 100 * n_columns

    data = np.sign(datasets.make_chain(2, 250, weight=2, random_state=0)[0])
    for cmi, linked in ((Base(), True), (Wary(), False)):  # The test has 3 columns.
        network = TransferEntropyNetwork(cmi, test=test, random_state=0).fit(data)
        assert network.adjacency_[1, 0] == linked


def test_overridden_cells_see_the_values_as_they_are():
    class Watching(DiscreteCMI):
        def cells(self, z):
            assert len(np.unique(z)) == len(z)
            return super().cells(z)

    assert TransferEntropyNetwork(Watching(2)).fit(X[:, :2]).n_features_in_ == 2
