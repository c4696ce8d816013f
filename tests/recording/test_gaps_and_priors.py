import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from helpers import assert_same_network, each_network, noise, quietly, with_gaps
from statsmodels.tsa.api import VAR
from statsmodels.tsa.stattools import grangercausalitytests

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    OCSENetwork,
    TransferEntropyNetwork,
    datasets,
    metrics,
)

X, A = datasets.make_gaussian_network(5, 300, degree=2, random_state=0)
each_estimator = pytest.mark.parametrize(
    "cmi", [GaussianCMI(), KNeighborsCMI(), DiscreteCMI(3)], ids=str
)


def test_each_test_uses_exactly_the_rows_that_it_can():
    gappy = with_gaps(X, 0.1)
    network = TransferEntropyNetwork(test="analytic", nan_policy="omit").fit(gappy)
    for target, source in zip(*np.nonzero(~np.eye(5, dtype=bool)), strict=True):
        past = np.c_[np.ones(299), gappy[:-1, [target, source]]]
        fitted = sm.OLS(gappy[1:, target], past, missing="drop").fit()
        assert network.pvalues_[0, target, source] == pytest.approx(fitted.pvalues[-1])


def test_rows_used_and_weights_follow_each_nodes_own_columns():
    gappy = with_gaps(X + 5, 0.05)
    network = OCSENetwork(test="analytic", nan_policy="omit").fit(gappy)
    predictions = network.predict(gappy)
    for node, parents in enumerate(network.adjacency_):
        past = np.c_[np.ones(299), gappy[:-1, parents]]
        fitted = sm.OLS(gappy[1:, node], past, missing="drop").fit()
        assert network.n_samples_used_[node] == fitted.nobs
        np.testing.assert_allclose(predictions[1:, node], past @ fitted.params)


@pytest.mark.slow
@each_network
@each_estimator
def test_a_missing_row_acts_like_a_break_between_trials(Network, cmi):
    data = X[:, :3].round() if isinstance(cmi, DiscreteCMI) else X[:, :3]
    cmi = DiscreteCMI() if isinstance(cmi, DiscreteCMI) else cmi
    # The robust factors count the rows that a gap spans, and a break spans none.
    settings = {"theta": 0.9, "n_permutations": 19, "random_state": 0, "robust": False}
    gappy = Network(cmi, nan_policy="omit", **settings).fit(
        np.insert(data, 100, np.nan, axis=0)
    )
    assert_same_network(
        gappy, Network(cmi, **settings).fit(data, trials=np.arange(300) >= 100)
    )


@pytest.mark.slow
def test_every_kind_of_missing_value():
    gappy = with_gaps((10 * X).round(), 0.03)
    network = OCSENetwork(test="analytic", nan_policy="omit")
    expected = network.fit(gappy).causation_entropy_
    for data in (
        np.ma.array(np.nan_to_num(gappy, nan=7).astype(int), mask=np.isnan(gappy)),
        pd.DataFrame(gappy).astype("Int64"),
        pd.DataFrame(gappy).astype("Float64").astype(object),
        pl.DataFrame(gappy).fill_nan(None).cast(pl.Int32),
        np.where(np.isnan(gappy), None, gappy),
    ):
        np.testing.assert_allclose(
            network.fit(data).causation_entropy_, expected, atol=1e-12
        )
        with pytest.raises(ValueError, match="nan_policy"):
            OCSENetwork().fit(data)


@pytest.mark.slow
def test_scattered_gaps_in_a_large_network():
    data, truth = datasets.make_gaussian_network(100, 1000, degree=5, random_state=0)
    network = OCSENetwork(test="analytic", theta=0.999, nan_policy="omit")
    assert metrics.link_f1(truth, network.fit(with_gaps(data, 0.02)).adjacency_) >= 0.95


@quietly
@each_estimator
@pytest.mark.parametrize("test", ["auto", "shift"])
@pytest.mark.parametrize("correction", [None, "max"])
def test_columns_that_are_never_observed_together(cmi, test, correction):
    data = X[:, :3].copy()
    data[:150, 0] = data[140:, 1] = np.nan
    network = OCSENetwork(
        cmi, test=test, correction=correction, nan_policy="omit", random_state=0
    )
    assert not network.fit(data).adjacency_[[0, 1], [1, 0]].any()
    assert np.isfinite(network.score(data))


@each_network
@each_estimator
def test_prior_knowledge(Network, cmi):
    data = pd.DataFrame(
        datasets.make_chain(4, 300, random_state=0)[0], columns=list("abcd")
    )
    network = Network(
        cmi,
        targets=["b", 2],
        forbidden=[("a", "b")],
        required=[(3, "c")],
        random_state=0,
    )
    adjacency = network.fit(data).adjacency_
    assert not adjacency[[0, 3]].any()
    assert not adjacency[1, 0] and np.isnan(network.pvalues_[0, 1, 0])
    assert adjacency[2, 3] and network.causation_entropy_[0, 2].argmax() == 1


@pytest.mark.parametrize("Network", [OCSENetwork, TransferEntropyNetwork])
def test_required_parents_are_conditioned_on(Network):
    # 1 -> 3, and 2 is 1's sibling.
    data, _ = datasets.make_tree(7, 2000, random_state=0)
    settings = {"test": "analytic", "theta": 0.9999, "targets": [3]}
    assert Network(forbidden=[(1, 3)], **settings).fit(data).adjacency_[3, 2]
    assert not Network(required=[(1, 3)], **settings).fit(data).adjacency_[3, 2]


@each_network
def test_some_targets_get_the_answers_of_a_full_fit(Network):
    some, full = (Network(targets=t, random_state=0).fit(X) for t in ([3], None))
    np.testing.assert_array_equal(some.pvalues_[:, 3], full.pvalues_[:, 3])


@each_network
@pytest.mark.parametrize("cmi", [DiscreteCMI(), KNeighborsCMI()], ids=str)
def test_an_xor_pair_is_found_as_one_node(Network, cmi):
    bits = np.random.default_rng(0).integers(2, size=(500, 4))
    bits[1:, 1] = bits[:-1, 0] ^ bits[:-1, 3]
    network = Network(cmi, nodes={"pair": [0, 3]}, targets=["x1"], random_state=0).fit(
        bits
    )
    assert list(network.node_names_) == ["pair", "x1", "x2"]
    assert network.links_["source"].tolist() == ["pair"]
    assert network.score(bits) == pytest.approx(np.log(2), abs=0.05)


def test_joint_lags_equal_the_granger_f_tests():
    settings = {"test": "analytic", "max_lag": 3, "joint_lags": True}
    pairwise = TransferEntropyNetwork(**settings).fit(X).pvalues_
    expected = grangercausalitytests(X[:, [1, 2]], [3])[3][0]["ssr_ftest"][1]
    np.testing.assert_allclose(pairwise[:, 1, 2], expected)
    conditional = ConditionalGrangerNetwork(**settings).fit(X).pvalues_
    fitted = sm.OLS(X[3:, 1], VAR(X).fit(3).endog_lagged).fit()
    for source in range(5):
        expected = fitted.f_test(np.eye(16)[1 + source :: 5]).pvalue
        np.testing.assert_allclose(conditional[:, 1, source], expected)


@each_network
@each_estimator
def test_a_joint_link_is_listed_once_at_its_strongest_lag(Network, cmi):
    data = noise(1000, 2)
    data[2:, 1] += 0.5 * data[1:-1, 0] - 1.5 * data[:-2, 0]
    network = Network(
        cmi, max_lag=2, joint_lags=True, targets=[1], forbidden=[(1, 1)], random_state=0
    )
    (link,) = network.fit(data).links_
    assert (link["source"], link["lag"]) == ("x0", 2)
    if isinstance(cmi, GaussianCMI):
        assert link["weight"] == pytest.approx(-1.5, abs=4 / 1000**0.5)


@quietly
@pytest.mark.parametrize("correction", ["max", "fdr"])
def test_mostly_missing_noise_does_not_cost_true_parents(correction):
    data, truth = datasets.make_gaussian_network(20, 1000, degree=3, random_state=4)
    sparse = noise(1000, 10)
    sparse[40:] = np.nan
    network = OCSENetwork(
        test="analytic", correction=correction, nan_policy="omit", targets=range(20)
    )
    assert network.fit(np.c_[data, sparse]).adjacency_[:20, :20][truth != 0].all()


@quietly
def test_a_family_member_with_few_shifts_does_not_empty_the_network():
    data, _ = datasets.make_chain(4, 1000, random_state=0)
    data[60:, 3] = np.nan
    network = OCSENetwork(
        test="shift", correction="max", nan_policy="omit", random_state=0
    )
    assert network.fit(data).adjacency_[[1, 2], [0, 1]].all()


def test_gaps_that_leave_too_few_shifts_are_reported():
    data, _ = datasets.make_chain(2, 120, weight=2, random_state=0)
    data[80:, 0] = np.nan
    network = TransferEntropyNetwork(test="shift", nan_policy="omit", random_state=0)
    with pytest.warns(UserWarning, match="surrogates .* more than the rows allow"):
        assert network.fit(data).adjacency_[1, 0]


def test_integer_labels_are_never_mistaken_for_positions():
    frame = pd.DataFrame(X[:, :3], columns=[1, 2, 30])
    with pytest.raises(ValueError, match="label of one node and the index of another"):
        OCSENetwork(targets=[1]).fit(frame)
    used = OCSENetwork(targets=["1", 30]).fit(frame).n_samples_used_
    assert used.tolist() == [299, 0, 299]


@pytest.mark.parametrize(
    "make",
    [
        lambda: {"forbidden": zip([0, 1], [1, 2], strict=True)},
        lambda: {"forbidden": map(reversed, [(1, 0), (2, 1)])},
        lambda: {"required": [iter((2, 0))]},
        lambda: {"targets": (node for node in (0, 1))},
        lambda: {"nodes": {"pair": iter([0, 1])}},
    ],
)
def test_an_iterator_serves_every_fit(make):
    data, _ = datasets.make_chain(3, 300, random_state=0)
    network = OCSENetwork(test="analytic", **make())
    first = network.fit(data).links_[["source", "target"]].tolist()
    plain = OCSENetwork(test="analytic").fit(data)
    assert first != plain.links_[["source", "target"]].tolist()
    assert network.fit(data).links_[["source", "target"]].tolist() == first


def test_an_iterator_that_another_network_used_up_warns():
    pairs = zip([0], [1], strict=True)
    OCSENetwork(forbidden=pairs).fit(X)
    with pytest.warns(UserWarning, match="forbidden is an iterator.*Pass a list"):
        OCSENetwork(forbidden=pairs).fit(X)
