import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_same_network, each_network, noise, quietly
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkCV,
    NetworkWarning,
    OCSENetwork,
    SlidingWindowNetwork,
    SplineCMI,
    StabilityNetwork,
    StructuralNetwork,
    TransferEntropyNetwork,
    datasets,
    metrics,
)
from ocse_sklearn.preprocessing import Differencer

X, A = datasets.make_gaussian_network(6, 400, degree=2, random_state=0)


def order_matters(estimator):
    checks = []
    if hasattr(estimator, "predict") or hasattr(estimator, "transform"):
        checks = [
            "check_methods_sample_order_invariance",
            "check_methods_subset_invariance",
            "check_sample_weight_equivalence_on_dense_data",  # It repeats rows.
        ]
    return dict.fromkeys(checks, "rows are time steps")


@quietly
@parametrize_with_checks(
    [
        OCSENetwork(),
        TransferEntropyNetwork(),
        ConditionalGrangerNetwork(),
        OCSENetwork(KNeighborsCMI(), n_permutations=9, theta=0.9),
        OCSENetwork(DiscreteCMI(3), test="analytic"),
        OCSENetwork(GaussianCMI(rank=True), nan_policy="omit", max_lag=2),
        OCSENetwork(SplineCMI(), test="analytic"),
        OCSENetwork(GaussianCMI(weighted=True), baseline="auto"),
        StructuralNetwork(test="analytic"),
        StabilityNetwork(n_resamples=2),
        SlidingWindowNetwork(step=50),
        NetworkCV(param_grid={"theta": [0.99, 0.999]}, cv=2),
        Differencer(),
    ],
    expected_failed_checks=order_matters,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@quietly
@each_network
def test_column_names_are_checked(Network):
    check_dataframe_column_names_consistency(Network.__name__, Network())


@each_network
@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame])
def test_frames_give_the_same_network_with_names(Network, Frame):
    frame = Frame(dict(zip("abcdef", X.T, strict=True)))
    named, plain = (Network(random_state=0).fit(data) for data in (frame, X))
    assert_same_network(named, plain)
    assert list(named.node_names_) == list(named.feature_names_in_) == list("abcdef")
    assert named.score(frame) == pytest.approx(plain.score(X))
    with pytest.raises(ValueError, match="feature names should match"):
        named.score(frame[list("bacdef")])
    links = pd.DataFrame(named.links_)
    assert list(links) == ["source", "target", "lag", "cmi", "pvalue", "weight"]
    assert len(links) == named.adjacency_.sum()
    assert not hasattr(named.fit(X), "feature_names_in_")


@pytest.mark.slow
@quietly
@each_network
@pytest.mark.parametrize("routing", [False, True])
def test_grid_search_of_a_pipeline(Network, routing):
    grid = {
        "network__theta": [0.9, 0.999],
        "network__n_permutations": [20, 50],
        "network__max_lag": [1, 2],
        "network__cmi": [None, GaussianCMI(rank=True), DiscreteCMI(3)],
    }
    pipeline = Pipeline(
        [("scale", StandardScaler()), ("network", Network(random_state=0))]
    )
    with config_context(enable_metadata_routing=routing):
        search = GridSearchCV(
            pipeline, grid, cv=TimeSeriesSplit(2), error_score="raise"
        )
        search.fit(X[:, :3])
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


@each_network
def test_trials_are_routed_to_fit_and_score(Network):
    trials = np.repeat(np.arange(40), 10)
    network, splitter = Network(random_state=0), GroupKFold(3)
    with config_context(enable_metadata_routing=True), warnings.catch_warnings():
        warnings.simplefilter("error")
        pipeline = Pipeline([("scale", StandardScaler()), ("network", network)])
        scores = cross_val_score(
            pipeline, X, cv=splitter, params={"trials": trials, "groups": trials}
        )
    by_hand = [
        clone(network).fit(X[a], trials=trials[a]).score(X[b], trials=trials[b])
        for a, b in splitter.split(X, groups=trials)
    ]
    np.testing.assert_allclose(scores, by_hand)


def test_without_routing_score_says_that_it_lacks_trials():
    trials = np.repeat(np.arange(4), 100)
    with pytest.warns(NetworkWarning, match="enable_metadata_routing"):
        cross_val_score(
            OCSENetwork(), X, groups=trials, cv=GroupKFold(2), params={"trials": trials}
        )


@pytest.mark.slow
def test_cross_validation_picks_a_good_theta():
    data, truth = datasets.make_gaussian_network(50, 600, degree=5, random_state=0)
    thetas = [0.9, 0.99, 0.999, 0.9999, 0.999999]
    network = OCSENetwork(test="analytic")
    search = GridSearchCV(network, {"theta": thetas}, cv=TimeSeriesSplit(3)).fit(data)
    f1 = [
        metrics.link_f1(truth, network.set_params(theta=t).fit(data).adjacency_)
        for t in thetas
    ]
    assert f1[search.best_index_] >= max(f1) - 0.02


@pytest.mark.slow
def test_cross_validation_picks_the_estimator():
    square = noise(600, 2)
    square[1:, 1] += square[:-1, 0] ** 2
    grid = {"cmi": [GaussianCMI(), KNeighborsCMI()]}
    search = GridSearchCV(OCSENetwork(random_state=0), grid, cv=TimeSeriesSplit(3))
    assert isinstance(search.fit(square).best_params_["cmi"], KNeighborsCMI)
    assert isinstance(search.fit(X).best_params_["cmi"], GaussianCMI)


def test_a_known_network_can_be_the_scorer():
    scorer = metrics.make_network_scorer(A)
    grid = {"theta": [0.5, 0.999]}
    search = GridSearchCV(
        OCSENetwork(test="analytic"), grid, scoring=scorer, cv=TimeSeriesSplit(2)
    )
    assert search.fit(X).best_params_ == {"theta": 0.999}


@each_network
def test_pickles_are_whole_and_leave_out_the_data(Network):
    data, _ = datasets.make_gaussian_network(6, 20_000, degree=2, random_state=0)
    network = Network(test="analytic").fit(data)
    stored = pickle.dumps(network)
    assert len(stored) < data.nbytes / 20
    assert_same_network(pickle.loads(stored), network, atol=0)
    assert pickle.loads(stored).score(X) == network.score(X)


@pytest.mark.parametrize(
    "make_seed", [int, np.random.default_rng, np.random.RandomState]
)
def test_every_kind_of_seed_repeats(make_seed):
    one, same, other = (
        TransferEntropyNetwork(random_state=make_seed(s)).fit(X) for s in (1, 1, 2)
    )
    assert_same_network(one, same, atol=0)
    assert not np.array_equal(one.pvalues_, other.pvalues_, equal_nan=True)


@pytest.mark.parametrize(
    ("method", "arguments"), [("summary", ()), ("explain", (0,)), ("to_networkx", ())]
)
def test_reports_need_a_fit(method, arguments):
    with pytest.raises(NotFittedError):
        getattr(OCSENetwork(), method)(*arguments)


def test_the_scorer_follows_the_nodes():
    data, truth = datasets.make_chain(4, 500, random_state=0)
    frame = pd.DataFrame(data, columns=list("abcd")).assign(sun=noise(500, 1, 1))
    labelled = pd.DataFrame(truth, list("abcd"), list("abcd")).loc[
        list("dacb"), list("cdba")
    ]
    for nodes in ({"last": ["d"], "third": ["c"]}, {"middle": ["c", "b"]}):
        network = OCSENetwork(
            test="analytic", theta=0.9999, nodes=nodes, covariates=["sun"]
        ).fit(frame)
        for known in (truth, np.pad(truth, (0, 1)), labelled):
            assert metrics.make_network_scorer(known)(network) == 1
    with pytest.raises(ValueError, match="only one side has 'a'"):
        metrics.make_network_scorer(labelled.rename(columns={"a": "z"}))
    renamed = labelled.rename(index={"b": "z"}, columns={"b": "z"})
    with pytest.raises(ValueError, match="no row for 'b'"):
        metrics.make_network_scorer(renamed)(network)


def test_the_scorer_accepts_a_nested_search():
    inner = GridSearchCV(
        OCSENetwork(test="analytic"), {"theta": [0.999]}, cv=TimeSeriesSplit(2)
    )
    pipeline = Pipeline([("scale", StandardScaler()), ("search", inner)]).fit(X)
    assert metrics.make_network_scorer(A)(pipeline) == metrics.link_f1(
        A, inner.best_estimator_.adjacency_
    )


@pytest.mark.slow
def test_the_scorer_follows_names_through_a_pipeline():
    data, truth = datasets.make_chain(3, 500, random_state=0)
    frame, network = (
        pd.DataFrame(data, columns=list("abc")),
        OCSENetwork(test="analytic", theta=0.9999),
    )
    labelled = pd.DataFrame(truth, list("abc"), list("abc")).loc[
        list("cab"), list("cab")
    ]
    reverse = FunctionTransformer(lambda table: table[list("cba")])
    for step in (reverse, StandardScaler()):
        pipeline = Pipeline([("step", step), ("network", network)])
        for estimator in (
            pipeline,
            StabilityNetwork(pipeline, n_resamples=3, random_state=0),
        ):
            for known in (truth, labelled):
                assert metrics.make_network_scorer(known)(estimator.fit(frame)) == 1
