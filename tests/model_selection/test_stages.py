"""NetworkCV with no grid."""

import numpy as np
import pandas as pd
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
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    StructuralNetwork,
)
from ocse_sklearn.metrics import link_f1

strictly = pytest.mark.filterwarnings("error")
LEVEL, JOINT = {"theta", "correction"}, {"joint_lags"}


def links(search):
    return search.links_[["source", "target", "lag"]].tolist()


@pytest.mark.slow
@strictly
def test_it_finds_a_long_delay_and_says_what_it_chose():
    search = NetworkCV().fit(sparse_var(5, 800, delay=11)[0])
    assert ("x0", "x1", 11) in links(search)
    last = search.summary().splitlines()[-1]
    assert all(f"{k}={v!r}" in last for k, v in search.best_params_.items())
    assert (
        search.best_params_.keys()
        == {"baseline", "cmi", "max_lag", "min_cmi"} | LEVEL | JOINT
    )
    assert "false source is held to 5%." in search.summary()


@pytest.mark.slow
@strictly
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
@strictly
def test_it_finds_a_curve_at_a_lag_that_no_line_shows():
    X = noise(400, 3)
    X[3:, 1] += X[:-3, 0] ** 2
    assert links(NetworkCV().fit(X)) == [("x0", "x1", 3)]


@pytest.mark.slow
@strictly
@pytest.mark.parametrize(
    ("curve", "lag"), [(np.multiply, 3), (lambda a, b: a * a + b, 20)]
)
def test_a_curve_costs_no_delay_elsewhere(curve, lag):
    X = noise(3000, 6)
    X[1:, 2] += 0.5 * curve(X[:-1, 0], X[:-1, 1])
    X[lag:, 4] += 0.3 * X[:-lag, 3]
    assert {("x0", "x2", 1), ("x3", "x4", lag)} <= {*links(NetworkCV(cv=2).fit(X))}


@quietly
def test_the_stated_level_is_the_one_that_the_surrogates_resolve():
    network = OCSENetwork(GaussianCMI(), theta=0.9999, n_permutations=49, lags=[1])
    assert "held to 2%." in NetworkCV(network, cv=2).fit(pair(200)).summary()


@pytest.mark.slow
@strictly
@pytest.mark.parametrize("lag", [1, 2])
def test_it_finds_a_product(lag):
    X = noise(500, 3)
    X[lag:, 2] += X[:-lag, 0] * X[:-lag, 1]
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
    returned = cross_val_score(search.best_estimator_, X, cv=TimeSeriesSplit(5))
    assert search.best_score_ == pytest.approx(returned.mean())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@strictly
def test_it_keeps_a_clear_long_lag_of_a_short_series(seed):
    X = noise(200, 5, seed)
    X[20:, 1] += 0.7 * X[:-20, 0]
    assert ("x0", "x1", 20) in links(NetworkCV().fit(X))


@pytest.mark.slow
@quietly
def test_the_plainest_estimator_wins_unless_it_is_clearly_beaten():
    def chosen(X):
        return repr(NetworkCV().fit(X).best_params_["cmi"])

    draws = [sparse_var(4, 400, seed)[0] for seed in range(20)]
    assert [*map(chosen, draws)].count("GaussianCMI()") >= 17
    assert chosen(np.exp(1.5 * draws[0])) == "GaussianCMI(rank=True)"


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("seed", range(3))
def test_rising_series_get_no_ranks(seed):
    search = NetworkCV().fit((0.35 + 0.15 * noise(500, 4, seed)).cumsum(axis=0))
    assert search.best_params_["cmi"].get_params().get("rank") is not True
    assert search.ranking()["cmi"].max() < 0.1


@pytest.mark.slow
@quietly
def test_tuning_keeps_the_directions_that_skewed_noise_tells():
    X = np.random.default_rng(0).lognormal(size=(600, 3)).cumsum(axis=1)
    search = NetworkCV(StructuralNetwork(test="analytic", robust=True), cv=2).fit(X)
    present = search.links_[search.links_["lag"] == 0][["source", "target", "oriented"]]
    assert present.tolist() == [("x0", "x1", True), ("x1", "x2", True)]


@pytest.mark.parametrize("grid", [None, {"cmi": [GaussianCMI(rank=True)]}])
def test_glitches_are_named_whichever_estimator_wins(grid):
    X = sparse_var(4, 600)[0]
    X[450, [0, 2]] = 1e5
    with pytest.warns(NetworkWarning, match="wild value.* in row 450") as caught:
        NetworkCV(param_grid=grid, cv=2).fit(X)
    assert len(caught) == 1


def test_glitches_are_named_beside_a_column_of_text():
    X = (
        pd.DataFrame(sparse_var(4, 600)[0])
        .add_prefix("x")
        .assign(shift=["a", "b"] * 300)
    )
    X.loc[450, "x0"] = 1e5
    network = OCSENetwork(test="analytic", covariates=["shift"])
    with pytest.warns(NetworkWarning, match="wild value"):
        NetworkCV(network, {"cmi": [GaussianCMI(rank=True)]}, cv=2).fit(X)


@strictly
def test_an_empty_result_says_so():
    X = noise(200, 2)
    assert "No link between nodes passed" in NetworkCV(cv=2).fit(X).summary()


@pytest.mark.slow
@strictly
def test_it_takes_gaps():
    assert between_nodes(NetworkCV().fit(with_gaps(pair(600), 0.05))) == {("x0", "x1")}


@pytest.mark.parametrize(
    ("settings", "searched"),
    [
        ({"max_lag": 2, "min_cmi": 0.01, "baseline": []}, {"cmi"} | LEVEL | JOINT),
        (
            {"cmi": SplineCMI(), "joint_lags": True},
            {"max_lag", "min_cmi", "baseline"} | LEVEL,
        ),
        (
            {"lags": [1], "min_cmi": "auto", "theta": 0.999, "baseline": ["trend"]},
            {"cmi", "theta", "min_cmi"} | JOINT,
        ),
    ],
)
@strictly
def test_it_leaves_alone_what_the_network_sets(settings, searched):
    network = OCSENetwork(test="analytic", robust=True, **settings)
    search = NetworkCV(make_pipeline(StandardScaler(), network), cv=2).fit(pair(300))
    assert search.best_params_.keys() == {f"ocsenetwork__{name}" for name in searched}
    assert search.best_estimator_[-1].min_cmi == settings.get("min_cmi", "auto")
    assert search.best_estimator_[-1].theta == settings.get("theta", 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("Network", [ConditionalGrangerNetwork, StructuralNetwork])
@strictly
def test_it_serves_the_other_networks(Network):
    X = noise(600, 3)
    X[2:, 1] += X[:-2, 0]
    search = NetworkCV(Network(test="analytic", robust=True), cv=3).fit(X)
    assert links(search) == [("x0", "x1", 2)]


@pytest.mark.slow
@strictly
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
