"""The rows after a series."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import (
    STRICT,
    ar1,
    binomial_bound,
    fit_strictly,
    ignoring_warnings,
    noise,
    pair,
    sparse_var,
)
from sklearn.pipeline import make_pipeline
from statsmodels.api import OLS
from statsmodels.tsa.api import VAR

from ocse_sklearn import (
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    StructuralNetwork,
)
from ocse_sklearn.inspection import forecast
from ocse_sklearn.preprocessing import Differencer

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")


def width(result):
    return np.asarray(result.high - result.low)


def test_a_full_model_forecasts_as_a_var():
    shocks = noise(5000, 3) + noise(5000, 1, seed=1)
    X = sparse_var(3, 5000, shocks=shocks)[0] * [1, 10, 0.1] + 7
    network = fit_strictly(X, max_lag=2, required=list(product(range(3), repeat=2)))
    mean, low, high = VAR(X).fit(2).forecast_interval(X[-2:], 6, alpha=0.1)
    ours = forecast(network, X, 6, level=0.9)
    np.testing.assert_allclose(ours.mean, mean)
    # Quantiles of 4,000 draws from 5,000 rows leave a width uncertain by 2%.
    np.testing.assert_allclose(width(ours), high - low, rtol=0.07)
    from_two_rows = forecast(network, X[-2:], 6, level=0.9)
    np.testing.assert_allclose(from_two_rows.mean, mean)
    np.testing.assert_allclose(width(from_two_rows)[0], (high - low)[0], rtol=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("volatile", [False, True])
def test_bands_cover_and_the_error_is_no_higher_than_a_full_vars(volatile):
    hits, gaps, n_runs = [], [], 40
    for seed in range(n_runs):
        shocks = noise(1005, 8, seed) * np.exp(volatile * 0.15 * ar1(1005, 8, 0.95, 99))
        X, A = sparse_var(8, 1005, seed, shocks=shocks)
        train, test = X[:1000], X[1000:]
        ours = forecast(fit_strictly(train, theta=0.99), train, 5, n_paths=1000)
        hits.append(np.mean((ours.low < test) & (test < ours.high)))
        # The noise to come adds the same to both errors, so leave it out.
        best = [np.linalg.matrix_power(A, h + 1) @ train[-1] for h in range(5)]
        full = VAR(train).fit(1).forecast(train[-1:], 5)
        gaps.append(np.mean((ours.mean - best) ** 2 - (full - best) ** 2))
    assert abs(np.mean(hits) - 0.95) < 3.1 * np.std(hits) / n_runs**0.5
    assert np.mean(gaps) < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "cmi",
    [SplineCMI(), GaussianCMI(rank=True), KNeighborsCMI(), DiscreteCMI(4)],
    ids=repr,
)
def test_every_kind_of_model_has_bands_that_cover(cmi):
    X, required = pair(2600), [(0, 0), (0, 1), (1, 1)]
    settings = {"required": required, "forbidden": [(1, 0)], "n_permutations": 5}
    network, hits = fit_strictly(X[:2000], cmi=cmi, test="auto", **settings), []
    for end in range(2000, 2600, 10):
        ahead = forecast(network, X[end - 100 : end], 2, level=0.8, n_paths=200)
        hits.append((ahead.low < X[end : end + 2]) & (X[end : end + 2] < ahead.high))
    assert abs(np.mean(hits) - 0.8) < binomial_bound(0.8, 2 * len(hits)) - 0.8


@pytest.mark.slow
@pytest.mark.parametrize("cmi", [SplineCMI(), KNeighborsCMI()], ids=repr)
def test_curves_are_simulated_and_not_fed_their_mean(cmi):
    X = noise(4000, 2) * [1, 0.3]
    X[1:, 1] += X[:-1, 0] ** 2
    X[-1, 0] = 1.5
    priors = {"required": [(0, 1)], "forbidden": [(0, 0), (1, 0), (1, 1)]}
    ahead = forecast(
        fit_strictly(X, cmi=cmi, test="auto", n_permutations=5, **priors), X, 2
    )
    assert ahead.mean[:, 1] == pytest.approx([2.25, 1], abs=0.25)
    assert ahead.high[1, 1] - 1 > 2 * (1 - ahead.low[1, 1])


def test_symbols_are_drawn_and_their_mean_is_a_probability():
    rng = np.random.default_rng(0)
    X = (rng.random((5000, 2)) < [0.3, 0.1]) * 1
    X[1:, 1] ^= X[:-1, 0]
    X[-1, 0] = 1
    ahead = forecast(fit_strictly(X, cmi=DiscreteCMI()), X, 2, level=0.6)
    np.testing.assert_allclose(ahead.mean, [[0.3, 0.9], [0.3, 0.34]], atol=0.04)
    assert ahead.low.tolist() == [[0, 1], [0, 0]]
    assert ahead.high.all()


def test_skewed_noise_gives_a_skewed_band():
    X = np.random.default_rng(0).exponential(size=(5000, 1))
    ahead = forecast(fit_strictly(X), X, 1)
    # The share of normal noise blurs the edge at 0 by 0.045.
    assert ahead.low[0, 0] == pytest.approx(-np.log(0.975), abs=0.1)
    assert ahead.high[0, 0] == pytest.approx(-np.log(0.025), abs=0.45)


@pytest.mark.parametrize("Network", [OCSENetwork, StructuralNetwork])
@pytest.mark.parametrize("settings", [{"lags": [1, 3]}, {"n_factors": 1}], ids=str)
def test_each_step_is_what_predict_makes_of_those_before(Network, settings):
    X = sparse_var(6, 800)[0]
    network = fit_strictly(X, Network, **settings)
    mean = forecast(network, X, 4).mean
    predicted = network.predict(np.vstack([X, mean]))[-4:]
    # A StructuralNetwork's models may have had the first rows too.
    np.testing.assert_allclose(mean, predicted, atol=1e-9 + 0.02 * network._same_step)


def test_noise_passes_along_links_inside_a_step():
    X = noise(5000, 3)
    X[1:, 1] += X[:-1, 2]
    X[:, 0] += 2 * X[:, 1]
    ahead = forecast(fit_strictly(X, StructuralNetwork), X, 2)
    variances = [[5, 1, 1], [9, 2, 1]]
    np.testing.assert_allclose(width(ahead), 3.92 * np.sqrt(variances), rtol=0.07)


def with_covariates():
    X = pd.DataFrame(pair(1003), columns=["a", "b"])
    X["heat"] = noise(1003, 1, seed=1)
    X["day"] = pd.Categorical(np.resize(["work", "work", "rest"], 1003))
    X["b"] += 2 * X["heat"] + 5 * (X["day"] == "rest")
    return fit_strictly(X[:1000], covariates=["heat", "day"]), X[:1000], X[1000:]


@pytest.mark.slow
def test_future_covariates_are_asked_for_and_used():
    network, X, future = with_covariates()
    with pytest.raises(ValueError, match=r"'heat', 'day'.*shape \(3, 2\)"):
        forecast(network, X, 3)
    with pytest.raises(ValueError, match="each of the 2 step"):
        forecast(network, X, 2, covariates=future)
    mean = forecast(network, X, 3, covariates=future).mean
    predicted = network.predict(pd.concat([X, future.assign(**mean)]))[-3:, :2]
    np.testing.assert_allclose(mean, predicted)
    known = future[["heat", "day"]]
    for form in (known, known.to_numpy(), known.to_dict("list"), future.to_numpy()):
        assert forecast(network, X, 3, covariates=form).mean.equals(mean)
    rest, work = (
        forecast(network, X, 1, covariates={"heat": 0, "day": day}).mean["b"]
        for day in ("rest", "work")
    )
    assert (rest - work).item() > 2


def test_covariates_that_would_be_ignored_are_refused():
    with pytest.raises(ValueError, match="would be ignored"):
        forecast(fit_strictly(X := pair(200)), X, 1, covariates={"x0": 1})


def test_a_parent_outside_targets_is_asked_for_once_it_is_needed():
    X = pair(1000)
    network = fit_strictly(X, targets=[1])
    assert np.isnan(forecast(network, X, 1).mean[0]).tolist() == [True, False]
    with pytest.raises(ValueError, match="does not predict 'x0'"):
        forecast(network, X, 2)
    calm, pushed = (forecast(network, X, 2, covariates=[v, 0]).mean for v in (0, 1))
    assert (pushed - calm)[:, 1] == pytest.approx([0, network.links_["weight"][0]])


def test_the_last_trial_is_continued_and_its_label_carried_on():
    X = pd.DataFrame(pair(600), columns=["a", "b"]).assign(unit=np.repeat([0, 1], 300))
    X["a"] += 100 * X["unit"]
    network = OCSENetwork(covariates=["unit"], **STRICT).fit(X, trials="unit")
    assert forecast(network, X, 30).mean["a"].iloc[-1] == pytest.approx(100, abs=0.5)
    assert forecast(network, X[:300], 30).mean["a"].iloc[-1] == pytest.approx(
        0, abs=0.5
    )
    trials = [pair(300), pair(1, seed=1)]
    with pytest.raises(ValueError, match="last recording in X has 1"):
        forecast(fit_strictly(trials, max_lag=2), trials, 1)


@pytest.mark.parametrize("differenced", [False, True])
def test_a_gap_at_the_end_is_bridged(differenced):
    X, network = pair(1000, own=(0.9, 0.5)), OCSENetwork(nan_policy="omit", **STRICT)
    if differenced:
        X, network = X.cumsum(axis=0), make_pipeline(Differencer(), network)
    earlier = forecast(network.fit(X), X[:-3], 5)
    X[-3:] = np.nan
    bridged = forecast(network, X, 2)
    np.testing.assert_allclose(bridged.mean, earlier.mean[3:])
    np.testing.assert_allclose(width(bridged), width(earlier)[3:], rtol=0.08)


@pytest.mark.parametrize("cmi", [GaussianCMI(), KNeighborsCMI()], ids=repr)
def test_a_parent_that_was_never_seen_widens_the_band(cmi):
    X = noise(3000, 2)
    X[1:, 1] += 2 * X[:-1, 0]
    priors = {"targets": [1], "required": [(0, 1)], "forbidden": [(1, 1)]}
    network = fit_strictly(
        X, cmi=cmi, test="auto", n_permutations=5, nan_policy="omit", **priors
    )
    X[:, 0] = np.nan
    assert width(forecast(network, X, 1))[0, 1] == pytest.approx(
        3.92 * 5**0.5, rel=0.07
    )


def test_a_level_that_was_never_seen_has_no_forecast():
    X = pair(500).cumsum(axis=0)
    network = make_pipeline(Differencer(), OCSENetwork(nan_policy="omit", **STRICT))
    network.fit(X)
    X[:, 1] = np.nan
    with pytest.warns(NetworkWarning, match="no forecast of 'x1'"):
        assert np.isnan(forecast(network, X, 1).mean[0]).tolist() == [False, True]


def test_unstable_lines_and_exploding_curves_warn():
    X = ar1(300, 1, 1.02)
    with pytest.warns(NetworkWarning, match="unstable"):
        forecast(fit_strictly(X), X, 3)
    X = noise(2000, 2)
    for t in range(1, len(X)):
        X[t] += np.clip(0.3 * X[t - 1].prod(), -3, 3)
    network = fit_strictly(
        X, cmi=SplineCMI(interactions=True), required=[(0, 1), (1, 0), (0, 0), (1, 1)]
    )
    with pytest.warns(NetworkWarning, match="without bound"):
        forecast(network, X, 60)


def test_the_seed_and_the_paths_change_only_the_band():
    network = fit_strictly(X := pair(300))
    first, again = forecast(network, X, 3), forecast(network, X, 3)
    np.testing.assert_array_equal(first.low, again.low)
    for settings in ({"random_state": 1}, {"n_paths": 100}):
        other = forecast(network, X, 3, **settings)
        np.testing.assert_allclose(other.mean, first.mean)
        assert (other.low != first.low).all()


def test_future_covariates_are_checked():
    network, X, _ = with_covariates()
    for heat, words in [(np.nan, "no NaN"), ("hot", "rows of covariates added")]:
        with pytest.raises(ValueError, match=words):
            forecast(network, X, 2, covariates={"heat": heat, "day": "work"})
    with pytest.raises(ValueError, match="would be ignored"):
        forecast(network, X, 2, covariates={"heat": 0, "day": "work", "a": 9})
    with pytest.warns(NetworkWarning, match="'day' has a label .* 'work', 'rest'"):
        forecast(network, X, 2, covariates={"heat": 0, "day": "Work"})


@pytest.mark.slow
def test_one_covariate_may_come_in_any_form():
    network = fit_strictly(X := noise(300, 2), covariates=[1])
    forms = 2, [2, 2], [[2], [2]], {1: 2}, {"x1": [2, 2]}, pd.Series([2, 2])
    means = [forecast(network, X, 2, covariates=form).mean for form in forms]
    np.testing.assert_allclose(means, [means[0]] * len(forms))


def test_the_columns_behind_a_factor_are_asked_for():
    X = sparse_var(6, 800)[0]
    network, future = fit_strictly(X, n_factors=1, targets=[2]), np.full((2, 6), 10.0)
    future[:, 2] = forecast(network, X, 2, covariates=future).mean[:, 2]
    predicted = network.predict(np.vstack([X, future]))
    np.testing.assert_allclose(predicted[-2:, 2], future[:, 2])


def test_a_fault_in_a_short_series_does_not_widen_the_band():
    network = fit_strictly(X := pair(1000))
    X[-5, 0] += 30
    # 30 rows tell the size of the noise to about 13%.
    np.testing.assert_allclose(width(forecast(network, X[-30:], 1)), 3.92, rtol=0.4)


@pytest.mark.parametrize("cmi", [GaussianCMI(rank=True), KNeighborsCMI()], ids=repr)
def test_a_model_that_stays_flat_beyond_its_data_warns(cmi):
    X = np.column_stack([noise(300, 1)[:, 0] + np.arange(300) / 10, np.arange(300)])
    settings = {"covariates": [1], "forbidden": [(0, 0)], "test": "auto"}
    forecast(network := fit_strictly(X, cmi=cmi, **settings), X, 1, covariates=300)
    with pytest.warns(NetworkWarning, match="outside its training range"):
        forecast(network, X, 1, covariates=400)
    straight = forecast(fit_strictly(X, **settings), X, 1, covariates=400)
    assert straight.mean[0, 0] == pytest.approx(40, abs=0.6)


@pytest.mark.parametrize(
    "cmi", [GaussianCMI(rank=True), DiscreteCMI(4), KNeighborsCMI()], ids=repr
)
def test_a_flat_model_of_a_rising_series_warns(cmi):
    X = (0.35 + 0.15 * noise(300, 1)).cumsum(axis=0)
    network = fit_strictly(X, cmi=cmi, test="auto", required=[(0, 0)])
    for rows in (X, X[-40:]):
        with pytest.warns(NetworkWarning, match="stay flat"):
            forecast(network, rows, 5, n_paths=20)


def test_the_band_beside_a_rare_dummy_is_that_of_a_regression():
    X = np.column_stack([noise(40, 1), np.arange(40) >= 38])
    network = fit_strictly(X, covariates=[1], forbidden=[(0, 0)], diagnose=False)
    design = np.column_stack([np.ones(39), X[1:, 1], X[:-1, 1]])
    fitted = OLS(X[1:, 0], design).fit()
    for event in (0, 1):
        low, high = fitted.get_prediction([1, event, 1]).conf_int(obs=True, alpha=0.4)[
            0
        ]
        ahead = forecast(network, X[-1:], 1, covariates=event, level=0.6)
        assert width(ahead).item() == pytest.approx(high - low, rel=0.07)


def test_the_error_of_a_coefficient_lasts_for_all_steps():
    """The sum of h changes has a variance of h + h² / T, if their mean is estimated."""
    X = noise(101, 1).cumsum(axis=0)
    steps = Differencer(fill="nan"), OCSENetwork(nan_policy="omit", **STRICT)
    ahead = forecast(make_pipeline(*steps).fit(X), X[-2:], 300)
    expected = 3.92 * np.diff(X, axis=0).std() * (300 + 300**2 / 100) ** 0.5
    assert width(ahead)[-1].item() == pytest.approx(expected, rel=0.07)


def test_the_band_allows_for_the_error_of_a_trend():
    X = noise(60, 1) + np.arange(60)[:, None]
    network = fit_strictly(X, baseline=["trend"], forbidden=[(0, 0)])
    fitted = OLS(X, np.vander(range(60), 2)).fit()
    low, high = fitted.get_prediction([259, 1]).conf_int(obs=True)[0]
    ahead = forecast(network, X[-1:], 200)
    assert width(ahead)[-1].item() == pytest.approx(high - low, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("full", [False, True])
def test_bands_from_100_rows_cover(full):
    hits = []
    for seed in range(100):
        X = sparse_var(5, 106, seed, weights=(0, 0.5))[0]
        network = fit_strictly(X[:100], theta=0.99, max_lag=3, diagnose=False)
        with ignoring_warnings():
            ahead = forecast(network, X[:100], 6, full=full, n_paths=500)
        hits.append(np.mean((ahead.low < X[100:]) & (X[100:] < ahead.high)))
    assert 0.92 < np.mean(hits) < 0.98


@pytest.mark.parametrize("differenced", [False, True])
def test_a_long_gap_at_the_end_forgets_nothing(differenced):
    X, network = pair(2000, own=(0.99, 0.5)), OCSENetwork(nan_policy="omit", **STRICT)
    network = make_pipeline(Differencer(), network) if differenced else network
    with ignoring_warnings():
        earlier = forecast(network.fit(X), X[:-150], 151, n_paths=2)
    X[-150:] = np.nan
    np.testing.assert_allclose(
        forecast(network, X, 1, n_paths=2).mean, earlier.mean[-1:]
    )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"cmi": SplineCMI()},
        {"cmi": GaussianCMI(rank=True)},
        {"baseline": ["trend"]},
    ],
    ids=str,
)
def test_the_mean_of_a_column_of_0_and_1_is_a_probability(settings):
    X = noise(800, 2)
    X[:, 1] = np.roll(X[:, 0], 1) + 0.5 * X[:, 1] > 0
    network = fit_strictly(X, **settings)
    for X[-1, 0], chance in [(-2.5, 0), (0, 0.5), (2.5, 1)]:
        ahead = forecast(network, X[-1:], 2)
        assert ahead.mean[:, 1] == pytest.approx([chance, 0.5], abs=0.07)
        assert ahead.mean[0, 1].round(12) in pd.Interval(0, 1, "both")
        assert [ahead.low[1, 1], ahead.high[1, 1]] == pytest.approx([0, 1])


def test_two_values_follow_their_markov_chain():
    flips = np.random.default_rng(0).random((5000, 1)) < 0.1
    X = 3 + 4.0 * (flips.cumsum(axis=0) % 2)
    network, X[-1] = fit_strictly(X), 7
    truth = 5 + 2 * 0.8 ** np.arange(1, 9)
    assert forecast(network, X, 8).mean[:, 0] == pytest.approx(truth, abs=0.2)


def test_a_column_that_has_left_its_two_values_is_not_held_to_them():
    X = np.column_stack([noise(200, 1), np.repeat([0.25, 0.5], 100)])
    network, X[-20:, 1] = fit_strictly(X), 5
    assert forecast(network, X, 1).mean[0, 1] == pytest.approx(5, abs=0.1)
