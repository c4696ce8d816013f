"""Every fast path gives the numbers of a plain loop over `estimate`."""

import numpy as np
import pandas as pd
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
from sklearn.base import clone

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    OCSENetwork,
    SplineCMI,
    TransferEntropyNetwork,
    datasets,
)
from ocse_sklearn.cmi._ci_tests import normal_score
from ocse_sklearn.cmi.gaussian import _engine, _moments, _routes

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


@pytest.mark.slow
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


@pytest.mark.slow
@each_network
@pytest.mark.parametrize("correction", ["max", "fdr"])
def test_gaussian_corrections_and_ranks(Network, correction):
    assert_loop_agrees(
        Network, GaussianCMI(rank=True), X, test="permutation", correction=correction
    )


@pytest.mark.slow
@pytest.mark.parametrize("Network", [TransferEntropyNetwork, ConditionalGrangerNetwork])
@pytest.mark.parametrize("test", ["analytic", "permutation"])
@pytest.mark.parametrize("settings", [{}, {"nodes": {"a": [0, 1]}}])
def test_gaussian_with_collinear_columns(Network, test, settings):
    data = np.column_stack([X, X[:, 0], X[:, 2] - X[:, 3], np.ones(90)])
    assert_loop_agrees(Network, GaussianCMI(), data, test=test, **settings)


@pytest.mark.slow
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


@pytest.mark.slow
@each_network
@pytest.mark.parametrize("variant", ["plain", "joint", "vectors", "gaps"])
def test_the_sizes_of_batches_change_nothing(Network, variant, monkeypatch):
    data, settings = VARIANTS[variant]
    usual = Network(random_state=0, **settings).fit(data)
    for module, name, size in [
        (_engine, "_STACK_ENTRIES", 1),
        (_engine, "_WORTH_AN_INVERSE", 0),
        (_moments, "_TILE", 2),
        (_moments, "_KEPT_ENTRIES", 0),
        (_moments, "_REORDERED_ENTRIES", 0),
        (_moments, "_CACHE_ENTRIES", 200),
        (_routes, "_TILE_ENTRIES", 1),
        (_engine.LinearEngine, "slab_size", lambda *_: 2),
    ]:
        monkeypatch.setattr(module, name, size)
        assert_same_network(clone(usual).fit(data), usual)


@pytest.mark.parametrize(
    "cmi", [GaussianCMI(), SplineCMI(), LeastSquaresCMI()], ids=str
)
@pytest.mark.parametrize("factor", [1.0, -0.3, 7.0, 1e3])
def test_of_candidates_that_tie_the_first_is_chosen(cmi, factor):
    data = noise(300, 3)
    data[:, 1] = factor * data[:, 0] + 5
    data[1:, 2] += data[:-1, 0]
    network = OCSENetwork(
        cmi, test="permutation", targets=[2], max_parents=1, random_state=0
    )
    assert network.fit(data).links_["source"].tolist() == ["x0"]


@pytest.mark.slow
@each_network
@pytest.mark.parametrize(
    ("cmi", "test", "variant"),
    [
        (SplineCMI(), "analytic", "plain"),
        (SplineCMI(), "permutation", "lags"),
        (SplineCMI(3), "analytic", "joint"),
        (SplineCMI(interactions=True), "analytic", "plain"),
        (SplineCMI(2, interactions=True), "shift", "joint"),
    ],
    ids=str,
)
def test_splines(Network, cmi, test, variant):
    data, settings = VARIANTS[variant]
    data = np.vstack([data[:1], data[1:] + np.abs(np.roll(data[:-1], 1, axis=1))])
    assert_loop_agrees(Network, cmi, data, test=test, targets=[0], **settings)


@pytest.mark.parametrize("variant", ["one gap", "one vector", "joint gaps", "outage"])
def test_gaussian_discovery_takes_the_best_by_its_own_rows_and_width(variant):
    data, _ = datasets.make_gaussian_network(12, 150, degree=5, random_state=0)
    groups = [[column] for column in range(12)]
    lags = [1, 2] if variant == "joint gaps" else [1]
    if variant == "one vector":
        groups = [[3, 7], *(g for g in groups if g not in ([3], [7]))]
    elif variant == "one gap":
        data[70, 3] = np.nan
    else:
        data = with_gaps(data, 0.01)
        data[30 : 100 if variant == "outage" else 30, 5] = np.nan
    nodes = {f"n{number}": group for number, group in enumerate(groups)}
    network = OCSENetwork(
        test="analytic", nan_policy="omit", nodes=nodes, lags=lags, joint_lags=True
    ).fit(data)
    past = [np.hstack([data[lags[-1] - lag : -lag, g] for lag in lags]) for g in groups]

    def strength(source, target, given):
        x, y = past[source], data[lags[-1] :, groups[target]]
        z = np.hstack([x[:, :0], *(past[node] for node in given)])
        rows = ~np.isnan(np.hstack([x, y, z])).any(axis=1)
        value = LeastSquaresCMI().estimate(x[rows], y[rows], z[rows])
        n_rows = rows.sum() - 1 - z.shape[1] - (x.shape[1] + y.shape[1] + 1) / 2
        return normal_score(2 * n_rows * value, x.shape[1] * y.shape[1])

    for target in range(len(groups)):
        steps = network._steps[network._steps["target"] == target]
        path = steps["source"][
            ~np.isin(steps["action"], [b"kept", b"removed"])
        ].tolist()
        for step, source in enumerate(path):
            rest = set(range(len(groups))) - set(path[:step])
            assert source == max(rest, key=lambda n: strength(n, target, path[:step]))


@pytest.mark.slow
@pytest.mark.parametrize("max_lag", [1, 2])
def test_granger_shares_its_surrogates_between_targets_with_gaps_and_blocks(max_lag):
    data, _ = datasets.make_gaussian_network(33 // max_lag, 150, random_state=0)
    data[50, 1] = np.nan
    settings = {"max_lag": max_lag, "joint_lags": True, "nan_policy": "omit"}
    assert_loop_agrees(
        ConditionalGrangerNetwork,
        GaussianCMI(),
        data,
        test="permutation",
        targets=[0, 1],
        **settings,
    )


@pytest.mark.slow
@each_network
@pytest.mark.parametrize("variant", ["plain", "vectors", "gaps"])
def test_neighbors(Network, variant):
    data, settings = VARIANTS[variant]
    assert_loop_agrees(Network, KNeighborsCMI(4, theiler=1), data.round(1), **settings)


@pytest.mark.slow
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


@pytest.mark.slow
@each_network
@pytest.mark.parametrize("test", ["analytic", "permutation"])
def test_taking_shared_conditions_out_once_changes_nothing(Network, test):
    labels = np.arange(len(X)) % 12
    data = pd.DataFrame(X + np.sin(labels)[:, None]).assign(
        month=pd.Categorical(labels)
    )
    settings = {"covariates": ["month"], "max_lag": 2, "test": test, "robust": False}
    fast = assert_loop_agrees(Network, GaussianCMI(), data.iloc[:, 2:], **settings)
    assert len(fast.models_[0].x_mean) >= 11
