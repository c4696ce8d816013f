"""`baseline="auto"` takes the terms that the data needs, and no others."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ar1,
    between_nodes,
    binomial_bound,
    fit_strictly,
    narrow_band,
    noise,
    pair,
    quietly,
    sparse_var,
    with_gaps,
)
from scipy.signal import lfilter

from ocse_sklearn import DiscreteCMI, NetworkCV, OCSENetwork, datasets
from ocse_sklearn.metrics import link_f1

pytestmark = quietly
TIME = np.arange(1200)[:, None]


def chosen(X, **settings):
    return fit_strictly(X, baseline="auto", diagnose=False, **settings).baseline_


def waves(periods, n_columns, seed=0):
    phases = 6 * np.random.default_rng(seed).random((len(periods), n_columns))
    return sum(
        2 * np.sin(2 * np.pi * TIME / period + phase)
        for period, phase in zip(periods, phases, strict=True)
    )


def bent(n_columns, seed=0):
    return 4 * np.sin(TIME / 250) * (2 + noise(1, n_columns, seed + 1))


@pytest.mark.parametrize(
    ("pattern", "terms"),
    [
        (TIME / 200, {"trend"}),
        (bent(5), {"trend"}),
        (4.0 * (TIME > 700), {"steps"}),
        (waves([24], 5), {24}),
        (waves([24, 12, 8], 5), {24}),
        (waves([7, 30], 5) + bent(5), {7, 30, "trend"}),
    ],
)
@pytest.mark.parametrize("gaps", [0, 0.05])
def test_each_pattern_gets_its_term(pattern, terms, gaps):
    X = with_gaps(sparse_var(5, 1200)[0] + pattern, gaps)
    assert set(chosen(X, nan_policy="omit")) == terms


def test_a_period_need_not_be_whole():
    (period,) = chosen(ar1(1200, 4, 0.5) + waves([29.53], 4))
    assert period == pytest.approx(29.53, abs=0.03)


def test_a_season_that_grows_is_one_cycle():
    network = fit_strictly(
        ar1(1200, 4, 0.5) + waves([24], 4) * (1 + TIME / 300), baseline="auto"
    )
    assert network.baseline_ == [24] and not between_nodes(network)
    assert "of changing size" in network.summary()


@pytest.mark.parametrize("starts", [[0] * 6, range(0, 606, 101), [3, 7, 1, 0, 10, 5]])
def test_a_period_runs_through_trials_or_starts_anew_in_each(starts):
    X = ar1(606, 4, 0.5).reshape(6, 101, 4)
    X += [waves([12], 4)[start : start + 101] for start in starts]
    assert not between_nodes(fit_strictly(X, baseline=[12]))


def test_the_choice_ignores_units_and_the_order_of_the_columns():
    X = sparse_var(6, 1200)[0] + waves([24], 6) + bent(6)
    one, other = (
        fit_strictly(data, baseline="auto")
        for data in (X, (X * 10.0 ** np.arange(6) + 50)[:, ::-1])
    )
    assert one.baseline_ == other.baseline_
    np.testing.assert_allclose(
        one.causation_entropy_, other.causation_entropy_[:, ::-1, ::-1], atol=1e-7
    )


def with_outliers(seed):
    X = sparse_var(5, 600, seed)[0]
    X[np.random.default_rng(seed).random(X.shape) < 0.003] = 30
    return X


CLEAN = {
    "sparse": lambda seed: sparse_var(10, 1200, seed)[0],
    "few rows": lambda seed: sparse_var(4, 60, seed)[0],
    "dense": lambda seed: datasets.make_gaussian_network(
        12, 400, degree=8, random_state=seed
    )[0],
    "wide": lambda seed: ar1(60, 100, 0.6, seed),
    "hub": lambda seed: (X := ar1(601, 10, 0.7, seed))[1:] + X[:-1, :1],
    "outliers": with_outliers,
    "oscillators": lambda seed: lfilter([1], [1, -1.6, 0.8], noise(900, 5, seed), 0),
    "random walks": lambda seed: noise(500, 4, seed).cumsum(axis=0),
    "narrow band": lambda seed: narrow_band(1000, 5, seed),
    "trials": lambda seed: pair(20, 50, seed=seed),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", CLEAN)
def test_data_without_a_pattern_gets_no_term(kind):
    picks = [bool(chosen(CLEAN[kind](seed))) for seed in range(100)]
    assert np.mean(picks) < binomial_bound(0.02, 100)


def test_the_course_of_one_series_is_left_in_it():
    X = ar1(600, 3, 0.5).reshape(10, 60, 3)
    X[..., 0] += 4 * np.exp(-np.square(np.arange(60) - 20) / 30)
    assert chosen(X) == []


def test_without_a_term_the_option_changes_nothing():
    X = sparse_var(6, 500)[0]
    plain, auto = (fit_strictly(X, baseline=b) for b in (None, "auto"))
    np.testing.assert_array_equal(plain.causation_entropy_, auto.causation_entropy_)
    assert plain.summary() == auto.summary() and auto.baseline_ == []


@pytest.mark.parametrize("seed", range(3))
def test_a_rhythm_that_a_driver_passes_on_is_a_link(seed):
    outside = (
        5 * np.sin(2 * np.pi * TIME[:, 0] / 24) + 0.1 * ar1(1200, 1, 0.5, seed)[:, 0]
    )
    room = (
        lfilter([0, 0.05], [1, -0.9], outside) + 0.3 * ar1(1200, 1, 0.9, seed + 9)[:, 0]
    )
    network = fit_strictly(np.c_[outside, room], baseline="auto")
    assert between_nodes(network) == {("x0", "x1")}
    assert network.summary().endswith("a period of 24 rows in x0.")


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["trend", "cycles", "both"])
def test_the_one_line_is_right(pattern):
    scores = []
    for seed in range(3):
        X, A = sparse_var(10, 1200, seed)
        X += bent(10, seed) * (pattern != "cycles")
        X += waves([7, 24, 61.5], 10, seed) * (pattern != "trend")
        scores.append(link_f1(A, NetworkCV().fit(X), self_links=False))
    assert np.mean(scores) > 0.93


def test_the_summary_tells_dates_and_hours():
    X = ar1(1200, 3, 0.5) + waves([24], 3) + 8.0 * (TIME >= 720)
    frame = pd.DataFrame(X, pd.date_range("2024-03-01", periods=1200, freq="h"))
    summary = fit_strictly(frame, baseline="auto").summary()
    assert "a period of 1 day (24 steps)" in summary
    assert "a shift in level near 2024-03-31" in summary


@pytest.mark.parametrize("baseline", ["season", ["trend", 1], [np.inf], [True], 0])
def test_an_unknown_term_is_refused(baseline):
    with pytest.raises(ValueError, match="baseline must be None"):
        OCSENetwork(baseline=baseline).fit(pair(100))


def test_nothing_is_subtracted_from_symbols():
    with pytest.raises(ValueError, match=r"symbols in 'x0', 'x1'.*PoissonCMI"):
        OCSENetwork(DiscreteCMI(), baseline=["trend"]).fit(pair(100) > 0)
