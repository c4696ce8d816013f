"""Covariates and factors."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from helpers import (
    Looping,
    ar1,
    assert_same_network,
    between_nodes,
    each_network,
    noise,
    pair,
    quietly,
    with_gaps,
)
from sklearn.metrics import average_precision_score
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    SlidingWindowNetwork,
    StabilityNetwork,
    TransferEntropyNetwork,
)

each_estimator = pytest.mark.parametrize(
    "cmi",
    [GaussianCMI(), GaussianCMI(rank=True), KNeighborsCMI(), DiscreteCMI(3)],
    ids=str,
)
SITES = np.random.default_rng(1).choice(list("abc"), 300)
FRAME = pd.DataFrame(pair(300), columns=["x", "y"]).assign(
    sun=noise(300, 1, 2), site=SITES
)


@each_network
@pytest.mark.parametrize("missing", [0, 0.03])
def test_every_test_is_the_regression_with_the_covariates(Network, missing):
    frame = FRAME.assign(sun=with_gaps(FRAME.sun.to_numpy(), missing))
    network = Network(
        test="analytic", covariates=["sun", "site"], nan_policy="omit"
    ).fit(frame)
    known = pd.get_dummies(
        frame[["sun", "site"]], drop_first=True, dtype=float
    ).to_numpy()
    design = np.c_[frame[["x", "y"]][:-1], known[1:], known[:-1], np.ones(299)]
    fitted = sm.OLS(frame.y.to_numpy()[1:], design, missing="drop").fit()
    assert list(network.node_names_) == ["x", "y"]
    assert network.pvalues_[0, 1, 0] == pytest.approx(fitted.pvalues[0], rel=1e-6)
    predictions = network.predict(frame)
    np.testing.assert_allclose(predictions[1:, 1], design @ fitted.params)
    assert np.isnan(predictions[:, 2:]).all()


@each_network
@pytest.mark.parametrize("settings", [{}, {"max_lag": 2, "joint_lags": True}])
def test_the_fast_path_gives_the_loops_numbers(Network, settings):
    settings = settings | {
        "test": "permutation",
        "n_permutations": 19,
        "theta": 0.95,
        "robust": False,
    }
    fast, slow = (
        Network(cmi, covariates=["site", "sun"], random_state=0, **settings).fit(FRAME)
        for cmi in (GaussianCMI(), Looping(GaussianCMI()))
    )
    assert_same_network(fast, slow)


@each_estimator
def test_a_measured_driver_stops_its_false_link(cmi):
    X, driver = noise(600, 2), np.sign(noise(602, 1, 1)[:, 0])
    X += 2 * np.c_[driver[2:], driver[1:-1]]
    X = np.c_[X, driver[2:]]
    network = OCSENetwork(cmi, targets=[1], random_state=0)
    assert between_nodes(network.fit(X[:, :2])) == {("x0", "x1")}
    assert not between_nodes(network.set_params(covariates=[2]).fit(X))
    assert network.score(X) > 0.3


def test_labels_of_any_kind_are_levels():
    network = OCSENetwork(test="analytic", covariates=[2, 3])
    expected = network.fit(FRAME).causation_entropy_
    codes = pd.Categorical(np.searchsorted(list("abc"), SITES))
    for data in (
        FRAME.assign(site=codes),
        FRAME.to_numpy(),
        pl.DataFrame(FRAME.to_dict("list")),
    ):
        np.testing.assert_allclose(network.fit(data).causation_entropy_, expected)


@quietly
@each_estimator
def test_unseen_levels_under_cross_validation(cmi):
    frame = FRAME[["x", "y"]].assign(era=np.repeat(list("abcd"), 75))
    network = OCSENetwork(
        cmi, covariates=["era"], theta=0.95, n_permutations=19, random_state=0
    )
    assert np.isfinite(cross_val_score(network, frame, cv=TimeSeriesSplit(2))).all()


def test_an_unseen_level_is_the_average_one():
    frame = FRAME[["x", "y", "site"]]
    network = pickle.loads(pickle.dumps(OCSENetwork(covariates=["site"]).fit(frame)))
    by_level = [network.predict(frame.assign(site=level))[1:, :2] for level in "abc"]
    shares = [np.mean(level == SITES) for level in "abc"]
    np.testing.assert_allclose(
        network.predict(frame.assign(site="new"))[1:, :2],
        np.average(by_level, 0, shares),
    )


@pytest.mark.slow
@pytest.mark.parametrize("Meta", [StabilityNetwork, SlidingWindowNetwork])
def test_parts_that_lack_some_levels(Meta):
    frame = (
        pd.DataFrame(pair(2000))
        .add_prefix("x")
        .assign(era=np.repeat(list("abcd"), 500))
    )
    meta = Meta(OCSENetwork(test="analytic", covariates=["era"]), random_state=0)
    assert meta.fit(frame).adjacency_[..., 1, 0].all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariates": ["snow"]}, "covariates names 'snow'"),
        ({"covariates": list(FRAME)}, "every column"),
        ({"covariates": ["site"], "nodes": {"n": ["x", "site"]}}, "both list 'site'"),
        ({"covariates": ["site"], "targets": ["site"]}, "not a node"),
        ({"covariates": ["site"], "n_factors": 3}, "Use fewer factors"),
        ({"covariates": ["sun"]}, "'site'.*covariates"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        OCSENetwork(**settings).fit(FRAME)


def test_a_level_for_every_row_is_refused():
    with pytest.raises(ValueError, match="leaves nothing to test"):
        OCSENetwork(covariates=["site"]).fit(FRAME.assign(site=FRAME.sun.astype(str)))


@quietly
@pytest.mark.parametrize("Network", [OCSENetwork, TransferEntropyNetwork])
def test_a_factor_stands_in_for_a_hidden_driver(Network):
    X = noise(1000, 30) + ar1(1000, 1, 0.7, seed=1)
    X[1:, 1] += 0.5 * X[:-1, 0]
    network = Network(test="analytic", theta=0.9999)
    assert len(between_nodes(network.fit(X))) > 20
    assert between_nodes(network.set_params(n_factors=1).fit(X)) == {("x0", "x1")}


@quietly
@pytest.mark.parametrize("cmi", [KNeighborsCMI(), DiscreteCMI()], ids=str)
def test_factors_work_with_every_estimator(cmi):
    X = np.sign(noise(500, 6) + ar1(500, 1, 0.7, seed=1))
    X[1:, 1] = X[:-1, 0]
    network = OCSENetwork(cmi, n_factors=1, targets=[1], random_state=0).fit(X[:400])
    assert between_nodes(network) == {("x0", "x1")}
    assert network.score(X[400:]) > 0.3


def test_granger_needs_no_factors():
    with pytest.warns(NetworkWarning, match="n_factors adds nothing"):
        network = ConditionalGrangerNetwork(n_factors=1, random_state=0).fit(pair(300))
    assert network.adjacency_[1, 0]


@pytest.mark.slow
@quietly
def test_factors_on_simulated_returns(public_data):
    network = OCSENetwork(test="analytic", theta=0.999, max_lag=3, n_factors=3)
    assert (
        len(
            between_nodes(
                network.fit(pd.read_csv(public_data / "finance_nocause" / "data.csv"))
            )
        )
        <= 10
    )
    X, links = (
        pd.read_csv(public_data / "finance_20_1_3" / f"{n}.csv")
        for n in ("data", "truth")
    )
    truth = np.zeros((25, 25), dtype=bool)
    truth[X.columns.get_indexer(links.target), X.columns.get_indexer(links.source)] = (
        True
    )
    pairs, values = (
        ~np.eye(25, dtype=bool),
        network.fit(X).causation_entropy_.max(axis=0),
    )
    assert average_precision_score(truth[pairs], values[pairs]) >= 0.97


@pytest.mark.parametrize("seed", range(5))
def test_the_last_label_is_the_one_without_an_indicator(seed):
    """Equally common labels tie, and rounding error must not choose among them."""
    rng = np.random.default_rng(seed)
    labels = pd.Categorical(np.r_[0, np.arange(6), rng.permutation(294) % 6])
    data = pd.DataFrame(noise(301, 2)).add_prefix("x").assign(c=labels)
    network = OCSENetwork(covariates=["c"], theta=1 - 1e-9, test="analytic").fit(data)
    assert network._model_inputs[0][:5].tolist() == [[0, 3 + n] for n in range(5)]
