import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_same_network, each_network, noise, pair, quietly
from sklearn.pipeline import make_pipeline

from ocse_sklearn import (
    DiscreteCMI,
    GaussianCMI,
    NetworkWarning,
    OCSENetwork,
    SlidingWindowNetwork,
    StabilityNetwork,
    datasets,
    metrics,
)
from ocse_sklearn.preprocessing import Differencer

X, A = datasets.make_gaussian_network(10, 1500, degree=2, random_state=0)


@pytest.mark.slow
def test_consensus_removes_the_false_links_of_a_loose_level():
    network = OCSENetwork(test="analytic", theta=0.9)
    stable = StabilityNetwork(network, threshold=0.9, random_state=0).fit(X)
    assert (stable.frequencies_[A != 0] == 1).all()
    assert metrics.link_f1(A, stable.adjacency_) > metrics.link_f1(
        A, network.fit(X).adjacency_
    )
    np.testing.assert_array_equal(stable.adjacency_, stable.frequencies_ >= 0.9)
    true_links = stable.links_[(A != 0)[stable.adjacency_]]
    np.testing.assert_allclose(true_links["weight"], A[A != 0], atol=4 / 1500**0.5)


@quietly
@pytest.mark.parametrize(
    ("trial_length", "block_length", "run"),
    [(10, "auto", 10), (100, "trial", 100), (200, 20, 20)],
)
def test_resamples_are_whole_blocks_and_never_joined(
    trial_length, block_length, run, monkeypatch
):
    seen = []

    def spy(part, *more, fit=OCSENetwork._infer):
        seen.append((part.values[:, 0].astype(int), np.cumsum(part.time == 0)))
        return fit(part, *more)

    monkeypatch.setattr(OCSENetwork, "_infer", staticmethod(spy))
    rows = np.arange(400)
    stable = StabilityNetwork(n_resamples=5, block_length=block_length, random_state=0)
    stable.fit(np.c_[rows, noise(400, 1)], trials=rows // trial_length)
    assert len(seen) == 5
    for taken, labels in seen:
        assert len(set(taken)) == len(taken) == 200
        assert set(np.bincount(taken // run)) == {0, run}
        joined = (np.diff(taken) == 1) & (taken[1:] % trial_length > 0)
        np.testing.assert_array_equal(np.diff(labels) == 0, joined)


@pytest.mark.slow
@each_network
@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame])
def test_stability_repeats_for_any_frame_and_workers(Network, Frame):
    frame = Frame(dict(zip("abc", X.T, strict=False)))
    one = StabilityNetwork(Network(random_state=0), n_resamples=4).fit(X[:, :3])
    two = StabilityNetwork(Network(random_state=0), n_resamples=4, n_jobs=2).fit(frame)
    np.testing.assert_allclose(
        one.causation_entropy_, two.causation_entropy_, atol=1e-12
    )
    assert list(two.node_names_) == list(two.feature_names_in_) == list("abc")


@pytest.mark.slow
@each_network
def test_sliding_windows_locate_a_change_of_wiring(Network):
    later, B = datasets.make_gaussian_network(10, 900, degree=2, random_state=1)
    network = Network(test="analytic", theta=0.9999)
    sliding = SlidingWindowNetwork(network, window=400, step=70).fit(
        np.vstack([X, later])
    )
    assert abs(sliding.change_point_ - 1500) <= 70
    assert sliding.windows_[[0, 1, -1]].tolist() == [[0, 400], [70, 470], [2000, 2400]]
    assert sliding.adjacency_.shape == (len(sliding.windows_), 10, 10)
    assert_same_network(sliding.estimators_[1], network.fit(X[70:470]))
    assert metrics.link_f1(B, sliding.adjacency_[-1]) > metrics.link_f1(
        A, sliding.adjacency_[-1]
    )


def test_a_warning_is_passed_on_once():
    with pytest.warns(NetworkWarning, match="'x2' are constant") as caught:
        StabilityNetwork(n_resamples=5).fit(np.c_[noise(1500, 2), np.ones(1500)])
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (StabilityNetwork("ocse"), "must be a network"),
        (StabilityNetwork(fraction=1), "fraction"),
        (StabilityNetwork(block_length="trial"), "nothing to resample"),
        (StabilityNetwork(OCSENetwork(max_lag="2")), "max_lag"),
        (SlidingWindowNetwork(window=2000), "exceeds the 1500 rows"),
        (SlidingWindowNetwork(window=3), "part of X with 3 rows.*too short"),
        (SlidingWindowNetwork(step=0), "step"),
    ],
)
def test_bad_settings(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(X)


@quietly
@pytest.mark.parametrize("cmi", [None, GaussianCMI(rank=True), DiscreteCMI(3)])
def test_an_outage_longer_than_a_window(cmi):
    data, _ = datasets.make_chain(3, 600, random_state=0)
    data[180:420, 2] = np.nan
    network = OCSENetwork(cmi, nan_policy="omit", random_state=0)
    found = SlidingWindowNetwork(network, window=200, step=200).fit(data).adjacency_
    assert found[:, 1, 0].all()
    assert found[:, 2, 1].tolist() == [True, False, True]


@pytest.mark.filterwarnings("error")
def test_pipelines_are_applied_before_the_series_is_cut():
    totals = pd.DataFrame(
        pair(20, 50).cumsum(axis=1).reshape(-1, 2), columns=["u", "v"]
    )
    trials, network = (
        np.repeat(np.arange(20), 50),
        OCSENetwork(test="analytic", robust=True),
    )
    pipeline, changes = (
        make_pipeline(Differencer(), network),
        Differencer().fit_transform(totals, trials=trials),
    )
    stable, plain = (
        StabilityNetwork(estimator, n_resamples=5, random_state=0).fit(
            data, trials=trials
        )
        for estimator, data in ((pipeline, totals), (network, changes))
    )
    assert stable.summary() == plain.summary()
    assert stable.score(totals, trials=trials) == plain.score(changes, trials=trials)
    sliding = SlidingWindowNetwork(pipeline, window=500, step=500).fit(
        totals, trials=trials
    )
    assert sliding.adjacency_[:, 1, 0].all()
    assert sliding.estimators_[1][-1].node_names_.tolist() == ["u", "v"]
    assert not hasattr(pipeline[0], "columns_")


@each_network
@pytest.mark.parametrize(
    "settings", [{}, {"max_lag": 2, "joint_lags": True}, {"covariates": [2]}]
)
def test_the_consensus_scores_as_the_network_with_those_links(Network, settings):
    data = np.c_[pair(2000), noise(2000, 1, 1)]
    network = Network(test="analytic", theta=0.99999, **settings)
    stable = StabilityNetwork(network, n_resamples=5, random_state=0).fit(data[:1500])
    assert stable.score(data[1500:]) == pytest.approx(
        network.fit(data[:1500]).score(data[1500:])
    )
    assert stable.summary().splitlines()[1].split()[-1] == "frequency"
    assert stable.to_networkx()["x0"]["x1"][0]["frequency"] == 1
