import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_network, between_nodes, noise, pair, quietly, with_gaps
from joblib import parallel_config
from scipy.signal import lfilter
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning, NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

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
    TransferEntropyNetwork,
    datasets,
    metrics,
    plotting,
)
from ocse_sklearn.preprocessing import Differencer

X, A = datasets.make_gaussian_network(6, 240, degree=3, random_state=0)
SLOW = lfilter([1], [1, -1.2, 0.6], X, axis=0)
THRESHOLDS = {"theta": [0.7, 0.95, 0.999], "n_permutations": [19, 150]}
THETAS = {"theta": [0.9, 0.999]}


def link_counts(estimator, X):
    return len(estimator.links_)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(
    ("network", "grid", "data"),
    [
        (OCSENetwork(), THRESHOLDS, X),
        (OCSENetwork(), THRESHOLDS, SLOW),
        (OCSENetwork(test="local"), THRESHOLDS, X[:, :3]),
        (OCSENetwork(test="shift"), THRESHOLDS, X[:, :3]),
        (OCSENetwork(correction="max"), THRESHOLDS, X[:, :4]),
        (OCSENetwork(nan_policy="omit"), THETAS, with_gaps(X[:, :4], 0.03)),
        (OCSENetwork(covariates=[0], n_factors=1), THETAS | {"max_lag": [1, 2]}, X),
        (
            OCSENetwork(test="analytic"),
            {"correction": [None, "fdr"], "min_cmi": [0, 0.1], "robust": [False, True]},
            SLOW,
        ),
        (
            OCSENetwork(),
            {"lookahead": [0, 2], "prune": [True, False], "max_parents": [1, None]},
            X,
        ),
        (
            OCSENetwork(KNeighborsCMI()),
            {"theta": [0.7, 0.9], "n_permutations": [9, 19]},
            SLOW[:, :3],
        ),
        (OCSENetwork(DiscreteCMI(2), n_permutations=19), THETAS, X[:, :3]),
        (TransferEntropyNetwork(GaussianCMI(rank=True)), THRESHOLDS, X),
        (ConditionalGrangerNetwork(max_lag=2, joint_lags=True), THETAS, X),
        (OCSENetwork(), {"max_lag": [1, 2]}, X),
    ],
)
def test_the_scores_are_those_of_a_grid_search(network, grid, data):
    network = clone(network).set_params(random_state=0)
    ours = NetworkCV(network, grid, cv=2, rule="best").fit(data)
    scoring = {"score": lambda e, X: e.score(X), "links": link_counts}
    theirs = GridSearchCV(
        network, grid, cv=TimeSeriesSplit(2), scoring=scoring, refit="score"
    ).fit(data)
    assert ours.cv_results_["params"] == theirs.cv_results_["params"]
    for key in ("split0_test_score", "mean_test_score", "std_test_score"):
        np.testing.assert_allclose(
            ours.cv_results_[key], theirs.cv_results_[key], atol=1e-10
        )
    np.testing.assert_array_equal(
        ours.cv_results_["mean_n_links"], theirs.cv_results_["mean_test_links"]
    )
    assert ours.best_score_ == pytest.approx(theirs.best_score_)


@pytest.mark.slow
@pytest.mark.parametrize(
    "grid", [{"ocsenetwork__theta": [0.9, 0.999]}, {"ocsenetwork__max_lag": [1, 2]}]
)
@pytest.mark.filterwarnings("error")
def test_trials_reach_every_step_without_routing(grid):
    totals = (pair(9, 40).cumsum(axis=1) + 50 * noise(9, 2)[:, None]).reshape(-1, 2)
    trials = np.repeat(list("abcdefghi"), 40)
    pipeline = make_pipeline(
        Differencer(), StandardScaler(), OCSENetwork(test="analytic", robust=True)
    )
    ours = NetworkCV(pipeline, grid, cv=3).fit(totals, trials=trials)
    with config_context(enable_metadata_routing=True):
        theirs = GridSearchCV(pipeline, grid, cv=GroupKFold(3)).fit(
            totals, trials=trials, groups=trials
        )
    np.testing.assert_allclose(
        ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"]
    )
    assert ours.adjacency_[1, 0]
    assert ours.score(totals, trials=trials) > 0.1
    assert np.isnan(ours.predict(totals, trials=trials)[::40]).all()


@pytest.mark.slow
def test_one_se_takes_the_sparsest_network_near_the_best():
    data, _ = datasets.make_gaussian_network(15, 200, degree=5, random_state=0)
    grid = {"theta": [0.9, 0.99, 0.999, 0.9999, 1 - 1e-12]}
    search = NetworkCV(OCSENetwork(test="analytic"), grid, rule="one_se").fit(data)
    table = pd.DataFrame(search.cv_results_)
    best = table.mean_test_score.idxmax()
    error = table.filter(like="split").loc[best].sem()
    near = table[table.mean_test_score >= table.mean_test_score[best] - error]
    assert best < search.best_index_ == near.mean_n_links.idxmin() < 4
    assert search.set_params(rule="best").fit(data).best_index_ == best


def test_it_acts_as_the_chosen_network():
    frame = pd.DataFrame(X, columns=list("abcdef"))
    search = NetworkCV(param_grid=THETAS, cv=2)
    with pytest.raises(NotFittedError):
        search.summary()
    assert not hasattr(search, "links_")
    search = pickle.loads(pickle.dumps(search.fit(frame)))
    chosen = search.best_estimator_
    assert_same_network(search, chosen, atol=0)
    assert list(search.feature_names_in_) == list(search.node_names_) == list("abcdef")
    assert "adjacency_" in dir(search)
    assert search.explain("a") == chosen.explain("a")
    choice = f"Chosen by cross-validation: theta={chosen.theta}."
    assert search.summary() == f"{chosen.summary()}\n{choice}"
    assert search.to_networkx().number_of_edges() == len(chosen.links_)
    assert metrics.make_network_scorer(A)(search) == metrics.link_f1(
        A, chosen.adjacency_
    )
    assert plotting.plot_network(search).figure


def test_the_default_finds_the_lag():
    data = noise(190, 4)
    data[2:, 1] += 0.6 * data[:-2, 0]
    assert NetworkCV(cv=2).fit(data).links_[["source", "target", "lag"]].tolist() == [
        ("x0", "x1", 2)
    ]


@pytest.mark.parametrize("rule", ["best", "one_se"])
@pytest.mark.parametrize("units", [1.0, 1e-3, 7.0, [1e4, 0.3, 1.0]])
def test_a_tie_goes_to_the_simplest_candidate_in_any_units(rule, units):
    data = noise(400, 3)
    data[1:, 1] += data[:-1, 0]
    grid = {
        "cmi": [SplineCMI(1), GaussianCMI()],
        "max_lag": [2, 1],
        "theta": [1 - 1e-6, 1 - 1e-8, 1 - 1e-7],
    }
    search = NetworkCV(param_grid=grid, cv=2, rule=rule).fit(data * units)
    assert (search.cv_results_["rank_test_score"] == 1).all()
    assert isinstance(search.best_params_.pop("cmi"), GaussianCMI)
    assert search.best_params_ == {"max_lag": 1, "theta": 1 - 1e-8}


@pytest.mark.slow
@quietly
def test_the_default_finds_the_estimator():
    curved = noise(190, 2)
    curved[1:, 1] += curved[:-1, 0] ** 2
    assert between_nodes(NetworkCV(cv=2).fit(curved)) == {("x0", "x1")}
    labels = np.random.default_rng(0).choice(list("abc"), (400, 2))
    labels[1::2, 1] = labels[:-1:2, 0]
    search = NetworkCV(cv=2).fit(
        pd.DataFrame(labels, columns=["u", "v"], dtype="category")
    )
    assert between_nodes(search) == {("u", "v")}


@quietly
def test_the_default_grid_respects_the_networks_own_settings():
    network = OCSENetwork(
        GaussianCMI(rank=True), lags=[1, 5], correction="fdr", test="analytic"
    )
    search = NetworkCV(make_pipeline(StandardScaler(), network), cv=2).fit(X)
    chosen = dict.fromkeys(["baseline", "joint_lags", "min_cmi"], "auto") | {
        "theta": 0.99
    }
    assert search.cv_results_["params"] == [
        {f"ocsenetwork__{k}": v for k, v in chosen.items()}
    ]
    assert "share of false links is held to 1%" in search.summary()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "grid",
    [
        {"theta": [0.99, 0.999], "n_permutations": [100, 1000]},
        {"theta": [0.5, 0.999], "n_permutations": [10, 100]},
        {"theta": [0.999, 0.99]},
    ],
)
@pytest.mark.parametrize("network", [OCSENetwork(), TransferEntropyNetwork()], ids=repr)
def test_the_winner_has_the_surrogates_for_its_level(network, grid):
    network = clone(network).set_params(random_state=0, diagnose=False)
    best = NetworkCV(network, grid, cv=2).fit(X).best_estimator_
    assert best.level_ == pytest.approx(1 - best.theta)


@pytest.mark.filterwarnings("error")
def test_a_grid_of_permutations_acts_or_warns():
    grid = {"n_permutations": [150, 300]}
    search = NetworkCV(param_grid=grid, cv=2).fit(X)
    assert search.links_["pvalue"].min() == 1 / (
        1 + search.best_params_["n_permutations"]
    )
    with pytest.warns(NetworkWarning, match="n_permutations, which does nothing"):
        NetworkCV(OCSENetwork(test="analytic"), grid, cv=2).fit(X)


@quietly
def test_the_default_network_takes_an_estimator_without_a_formula():
    grid = {"cmi": [GaussianCMI(), KNeighborsCMI()]}
    search = NetworkCV(param_grid=grid, cv=2).fit(pair(150))
    assert (search.cv_results_["mean_test_score"] > 0).all()


@quietly
@pytest.mark.parametrize(
    ("cv", "trials", "n_splits"),
    [
        (5, np.arange(240) // 60, 4),
        (5, np.arange(240) // 120, 5),
        (KFold(3), np.arange(240) // 60, 3),
        (GroupKFold(2), np.arange(240) // 60, 2),
    ],
)
def test_splitters(cv, trials, n_splits):
    assert (
        NetworkCV(param_grid=THETAS, cv=cv).fit(X[:, :2], trials=trials).n_splits_
        == n_splits
    )


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("grid", [THETAS, {"max_lag": [1, 2]}])
def test_workers_change_nothing_even_on_a_transposed_map(tmp_path, grid):
    np.save(tmp_path / "X.npy", np.ascontiguousarray(X.T))
    with parallel_config(backend="loky"):
        shared = NetworkCV(None, grid, cv=2, n_jobs=2).fit(
            np.load(tmp_path / "X.npy", mmap_mode="r").T
        )
    alone = NetworkCV(None, grid, cv=2).fit(X)
    np.testing.assert_allclose(
        shared.cv_results_["mean_test_score"], alone.cv_results_["mean_test_score"]
    )


@pytest.mark.slow
def test_stability_can_be_searched():
    stable = StabilityNetwork(
        OCSENetwork(test="analytic"), n_resamples=4, random_state=0
    )
    search = NetworkCV(stable, {"threshold": [0.5, 1.0]}, cv=2).fit(pair(600))
    assert search.frequencies_[1, 0] == 1
    assert not hasattr(search, "explain")


def test_only_the_whole_series_is_warned_of():
    with pytest.warns(NetworkWarning, match="'x2' are constant") as caught:
        NetworkCV(param_grid=THETAS).fit(np.c_[pair(100), np.ones(100)])
    assert len(caught) == 1


def test_a_candidate_that_fails_is_left_out():
    with pytest.warns(FitFailedWarning, match="too short for max_lag=100"):
        search = NetworkCV(param_grid=THETAS | {"max_lag": [1, 100]}, cv=2).fit(X)
    assert search.best_params_["max_lag"] == 1


@pytest.mark.parametrize(
    ("search", "message"),
    [
        (NetworkCV(rule="worst"), "rule"),
        (NetworkCV(cv=1), "cv"),
        (NetworkCV(cv=KFold(3, shuffle=True)), "shuffles"),
        (NetworkCV(cv=[]), "no split"),
        (NetworkCV(n_jobs=0), "n_jobs"),
        (NetworkCV(StandardScaler()), "must be a network"),
        (NetworkCV(SlidingWindowNetwork()), "with a score"),
        (NetworkCV(StabilityNetwork()), "Pass param_grid"),
        (NetworkCV(param_grid={"theta": [0.9, 99]}), "theta"),
        (NetworkCV(param_grid=THETAS | {"max_lag": [200]}), "No candidate.*too short"),
    ],
)
def test_bad_settings(search, message):
    with pytest.raises(ValueError, match=message):
        search.fit(X)


@pytest.mark.parametrize("grid", [THETAS, {"max_lag": [1, 2]}])
@pytest.mark.parametrize("in_pipeline", [False, True])
def test_trials_under_an_alias_and_with_labels_that_do_not_sort(grid, in_pipeline):
    trials = np.repeat(np.array([1, "a", 2], dtype=object), 80)
    with config_context(enable_metadata_routing=True):
        network = OCSENetwork(test="analytic").set_fit_request(trials="groups")
    if in_pipeline:
        network, grid = (
            make_pipeline(StandardScaler(), network),
            {f"ocsenetwork__{k}": v for k, v in grid.items()},
        )
    search = NetworkCV(network, grid).fit(pair(240), trials=trials)
    assert search.n_samples_used_[0] == 240 - 3 * search.lags_[-1]


@quietly
def test_a_first_fold_that_no_candidate_fits_is_left_out():
    late = pair(240)
    late[:50, 0] = np.nan
    network = OCSENetwork(
        test="analytic", nan_policy="omit", forbidden=(p for p in [(1, 0)])
    )
    with pytest.warns(FitFailedWarning, match="left out"):
        search = NetworkCV(network, THETAS).fit(late)
    assert search.n_splits_ == 4 and search.adjacency_[1, 0]


def test_workers_get_scikit_learns_configuration():
    pipeline = make_pipeline(
        StandardScaler(), OCSENetwork(test="analytic", targets=["b"])
    )
    search = NetworkCV(pipeline, {"ocsenetwork__theta": [0.99, 0.999]}, cv=2, n_jobs=2)
    with (
        config_context(transform_output="pandas"),
        parallel_config(backend="threading"),
    ):
        assert search.fit(pd.DataFrame(pair(240), columns=["a", "b"])).adjacency_[1, 0]


def test_levels_and_changes_are_not_compared_in_silence():
    pipeline = make_pipeline(Differencer(), OCSENetwork(test="analytic", robust=True))
    with pytest.warns(NetworkWarning, match="varies a Differencer"):
        NetworkCV(pipeline, {"differencer": ["passthrough", Differencer()]}, cv=2).fit(
            X
        )
