"""NetworkCV with no grid."""

import numpy as np
import pytest
from helpers import between_nodes, noise, pair, quietly, sparse_var, with_gaps
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    GaussianCMI,
    NetworkCV,
    OCSENetwork,
    SplineCMI,
    StructuralNetwork,
)
from ocse_sklearn.metrics import link_f1

pytestmark = pytest.mark.filterwarnings("error")


def links(search):
    return search.links_[["source", "target", "lag"]].tolist()


@pytest.mark.slow
def test_it_finds_a_long_delay_and_says_what_it_chose():
    search = NetworkCV().fit(sparse_var(5, 800, delay=11)[0])
    assert ("x0", "x1", 11) in links(search)
    last = search.summary().splitlines()[-1]
    assert all(f"{k}={v!r}" in last for k, v in search.best_params_.items())
    assert search.best_params_.keys() == {"cmi", "max_lag", "theta", "min_cmi"}


@pytest.mark.slow
def test_the_last_stage_has_true_scores_and_the_settings_remake_the_network():
    X, plain = pair(300), OCSENetwork(test="analytic", robust=True)
    search = NetworkCV(plain, cv=3).fit(X)
    results = search.cv_results_
    for params, score in zip(
        results["params"], results["mean_test_score"], strict=True
    ):
        model = clone(plain).set_params(**params)
        assert score == pytest.approx(
            cross_val_score(model, X, cv=TimeSeriesSplit(3)).mean()
        )
    assert links(plain.set_params(**search.best_params_).fit(X)) == links(search)


@pytest.mark.slow
def test_it_finds_a_curve_at_a_lag_that_no_line_shows():
    X = noise(400, 3)
    X[3:, 1] += X[:-3, 0] ** 2
    assert links(NetworkCV().fit(X)) == [("x0", "x1", 3)]


@pytest.mark.slow
def test_it_finds_a_product():
    X = noise(500, 3)
    X[1:, 2] += (X[:-1, 0] + 1) * X[:-1, 1]
    search = NetworkCV().fit(X)
    assert search.best_params_["cmi"].interactions
    assert between_nodes(search) == {("x0", "x2"), ("x1", "x2")}


@pytest.mark.slow
@quietly
def test_it_drops_a_haze():
    X, A = sparse_var(15, 8000)
    X += 0.7 * X.std(axis=0) * noise(8000, 15, seed=1)
    search = NetworkCV(NetworkCV()._estimator().set_params(cmi=GaussianCMI())).fit(X)
    assert search.min_cmi_ > 0 and link_f1(A, search, self_links=False) > 0.88


@pytest.mark.slow
def test_it_takes_gaps():
    assert between_nodes(NetworkCV().fit(with_gaps(pair(600), 0.05))) == {("x0", "x1")}


@pytest.mark.parametrize(
    ("settings", "searched"),
    [
        ({"max_lag": 2, "min_cmi": 0.01}, {"cmi", "theta"}),
        ({"cmi": SplineCMI(), "max_lag": "auto"}, {"max_lag", "theta", "min_cmi"}),
        ({"lags": [1], "min_cmi": "auto"}, {"cmi", "theta", "min_cmi"}),
    ],
)
def test_it_leaves_alone_what_the_network_sets(settings, searched):
    network = OCSENetwork(test="analytic", robust=True, **settings)
    search = NetworkCV(make_pipeline(StandardScaler(), network), cv=2).fit(pair(300))
    assert search.best_params_.keys() == {f"ocsenetwork__{name}" for name in searched}
    assert search.best_estimator_[-1].min_cmi == settings.get("min_cmi", "auto")


@pytest.mark.slow
@pytest.mark.parametrize("Network", [ConditionalGrangerNetwork, StructuralNetwork])
def test_it_serves_the_other_networks(Network):
    X = noise(600, 3)
    X[2:, 1] += X[:-2, 0]
    search = NetworkCV(Network(test="analytic", robust=True), cv=3).fit(X)
    assert links(search) == [("x0", "x1", 2)]


@pytest.mark.slow
def test_it_shows_progress_only_if_asked(capsys):
    X = pair(300)
    quiet = NetworkCV(cv=2).fit(X)
    assert capsys.readouterr() == ("", "")
    loud = NetworkCV(cv=2, verbose=1, n_jobs=2).fit(X)
    out, err = capsys.readouterr()
    assert not out
    assert all(word in err for word in ("lag(s)", "estimator", "Cross-val", "all rows"))
    np.testing.assert_allclose(quiet.best_score_, loud.best_score_)
    with pytest.raises(ValueError, match="verbose"):
        NetworkCV(verbose=-1).fit(X)
