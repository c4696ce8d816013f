import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.metrics import (
    average_precision_score,
    f1_score,
    recall_score,
    roc_auc_score,
)
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ocse_sklearn import NetworkWarning, OCSENetwork
from ocse_sklearn.datasets import make_gaussian_network, make_loop
from ocse_sklearn.metrics import (
    false_negative_ratio,
    false_positive_ratio,
    link_auroc,
    link_average_precision,
    link_f1,
    make_network_scorer,
)

COUNTING_METRICS = [false_negative_ratio, false_positive_ratio, link_f1]
SCORER_NAMES = ["f1", "auroc", "neg_false_negative_ratio", "neg_false_positive_ratio"]


class CorrelationNetwork(BaseEstimator):
    def __init__(self, threshold=0.5):
        self.threshold = threshold

    def fit(self, X, y=None, trials=None):
        n_nodes = X.shape[1]
        strength = np.abs(np.corrcoef(X[1:].T, X[:-1].T)[:n_nodes, n_nodes:])
        self.causation_entropy_ = strength[np.newaxis]
        self.adjacency_ = strength > self.threshold
        self.trials_ = trials
        return self


@pytest.mark.parametrize("self_links", [True, False])
def test_metrics_agree_with_scikit_learn(self_links):
    rng = np.random.default_rng(0)
    A = rng.choice([0, 0, 0.3, -0.3], size=(12, 12))
    scores = rng.integers(6, size=(3, 12, 12)) + 2 * (A != 0)
    A_hat = scores[0] > 3
    counted = np.ones_like(A_hat) if self_links else ~np.eye(12, dtype=bool)
    truth, inferred = A[counted] != 0, A_hat[counted]
    for metric, guess, expected in [
        (false_negative_ratio, A_hat, 1 - recall_score(truth, inferred)),
        (false_positive_ratio, A_hat, 1 - recall_score(~truth, ~inferred)),
        (link_f1, A_hat, f1_score(truth, inferred)),
        (link_auroc, scores[0], roc_auc_score(truth, scores[0][counted])),
        (
            link_average_precision,
            scores[0],
            average_precision_score(truth, scores[0][counted]),
        ),
        (link_auroc, scores, roc_auc_score(truth, scores.max(axis=0)[counted])),
    ]:
        value = metric(A, guess, self_links=self_links)
        assert type(value) is float
        assert value == pytest.approx(expected)


def test_empty_denominators_have_the_documented_values():
    empty, full = np.zeros((2, 2)), np.ones((2, 2))
    assert false_negative_ratio(empty, full) == 0
    assert false_positive_ratio(full, full) == 0
    assert link_f1(empty, empty) == link_f1([[1]], [[0]], self_links=False) == 1
    assert link_f1(empty, full) == link_f1(full, empty) == 0
    assert np.isnan(link_auroc(empty, full))
    assert np.isnan(link_auroc(full, full))


def test_auroc_ranks_nan_last_and_accepts_infinity():
    nan, inf = np.nan, np.inf
    assert link_auroc(np.eye(2), [[inf, nan], [nan, -inf]]) == 1
    assert link_auroc(np.eye(2), np.full((2, 2), nan)) == 0.5
    assert link_auroc(np.eye(2), [[[nan, 1], [1, 2]], [[2, 1], [nan, nan]]]) == 1


@pytest.mark.parametrize("metric", [*COUNTING_METRICS, link_auroc])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(2), np.eye(3), True), r"shape.*\(2, 2\).*\(3, 3\)"),
        ((np.ones((2, 3)), np.ones((2, 3)), True), "A must be a square"),
        (([[np.nan]], [[1]], True), "A contains NaN"),
        ((np.eye(2), np.eye(2), "no"), "self_links"),
    ],
)
def test_bad_input_is_refused(metric, arguments, message):
    A, guess, self_links = arguments
    with pytest.raises(ValueError, match=message):
        metric(A, guess, self_links=self_links)


@pytest.mark.parametrize("metric", COUNTING_METRICS)
def test_nan_is_not_taken_for_an_inferred_link(metric):
    with pytest.raises(ValueError, match="A_hat contains NaN"):
        metric([[1]], [[np.nan]])


@pytest.mark.parametrize("self_links", [True, False])
def test_pickled_scorers_give_their_metric_with_greater_better(self_links):
    X, A = make_loop(5, 30, weight=0.3, random_state=0)
    network = CorrelationNetwork(threshold=0.25).fit(X)
    expected = [
        link_f1(A, network.adjacency_, self_links=self_links),
        link_auroc(A, network.causation_entropy_, self_links=self_links),
        -false_negative_ratio(A, network.adjacency_, self_links=self_links),
        -false_positive_ratio(A, network.adjacency_, self_links=self_links),
    ]
    for name, value in zip(SCORER_NAMES, expected, strict=True):
        scorer = make_network_scorer(A, name, self_links=self_links)
        restored = pickle.loads(pickle.dumps(scorer))
        assert restored(network, X) == value
        assert restored(make_pipeline(make_pipeline(network)), X, None) == value


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("in_pipeline", [False, True])
@pytest.mark.parametrize("several", [False, True])
def test_grid_search_finds_the_true_network(routing, in_pipeline, several):
    X, A = make_loop(4, 900, random_state=0)
    scorers = {name: make_network_scorer(A, name) for name in SCORER_NAMES}
    prefix = "correlationnetwork__" if in_pipeline else ""
    trials = {("" if routing else prefix) + "trials": np.zeros(len(X))}
    with config_context(enable_metadata_routing=routing):
        network = CorrelationNetwork()
        if routing:
            network.set_fit_request(trials=True)
        search = GridSearchCV(
            make_pipeline(StandardScaler(), network) if in_pipeline else network,
            {prefix + "threshold": [0, 0.6, 1]},
            scoring=scorers if several else scorers["f1"],
            refit="f1" if several else True,
            cv=TimeSeriesSplit(2),
            error_score="raise",
        ).fit(X, **trials)
        assert search.best_score_ == search.score(X) == 1
    best = search.best_estimator_[-1] if in_pipeline else search.best_estimator_
    assert best.threshold == 0.6
    assert best.trials_ is not None


def test_scorer_refuses_what_it_cannot_score():
    with pytest.raises(ValueError, match="metric must be one of 'f1'"):
        make_network_scorer(np.eye(2), "accuracy")
    with pytest.raises(ValueError, match="square"):
        make_network_scorer([1, 0])
    with pytest.raises(NotFittedError, match="CorrelationNetwork has no adjacency_"):
        make_network_scorer(np.eye(2))(CorrelationNetwork())


NAMES = list("abcdefgh")
X, TRUTH = make_gaussian_network(8, 40, degree=3, random_state=0)
NETWORK = OCSENetwork(test="analytic", robust=False, nodes=NAMES).fit(X)
LABELLED = pd.DataFrame(TRUTH, NAMES, NAMES).loc[list("hbcadgfe"), NAMES[::-1]]
EDGES = [(NAMES[source], NAMES[target]) for target, source in np.argwhere(TRUTH)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "truth",
    [
        TRUTH,
        LABELLED,
        EDGES,
        pd.DataFrame(EDGES, columns=["source", "target"]),
        nx.DiGraph(EDGES),
    ],
)
def test_names_are_matched_in_any_order(truth):
    for metric in COUNTING_METRICS:
        assert metric(truth, NETWORK) == metric(TRUTH, NETWORK.adjacency_)
    for metric in (link_auroc, link_average_precision):
        assert metric(truth, NETWORK) == metric(TRUTH, NETWORK.causation_entropy_)
    for name, metric in (
        ("f1", link_f1),
        ("average_precision", link_average_precision),
    ):
        assert make_network_scorer(truth, name)(NETWORK) == metric(TRUTH, NETWORK)


def test_links_and_a_ranking_stand_for_their_network():
    assert link_f1(LABELLED, NETWORK.links_) == link_f1(TRUTH, NETWORK)
    ranking = NETWORK.ranking(self_links=True)
    assert link_f1(EDGES, ranking) == link_f1(TRUTH, NETWORK)
    assert link_auroc(LABELLED, ranking) == link_auroc(TRUTH, NETWORK)


def test_names_that_cannot_be_matched_never_pass_silently():
    with pytest.warns(NetworkWarning, match="by position.*network itself"):
        link_auroc(LABELLED, NETWORK.causation_entropy_)
    with pytest.raises(ValueError, match="only one of them has 'z'"):
        link_f1([*EDGES, ("a", "z")], NETWORK)
    with pytest.raises(ValueError, match="only one of them has 'a'"):
        link_f1(LABELLED.drop(index="a", columns="a"), NETWORK)
    with pytest.raises(ValueError, match="edge list can only be matched by name"):
        link_f1(EDGES, NETWORK.adjacency_)
