"""A baseline is a regression on its terms, in every network and on any rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import (
    STRICT,
    ar1,
    between_nodes,
    cohort,
    each_network,
    fit_strictly,
    noise,
    pair,
    quietly,
    with_gaps,
)

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    GroupNetwork,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    SlidingWindowNetwork,
    SplineCMI,
    StabilityNetwork,
    StructuralNetwork,
    diagnose,
    inspection,
)

pytestmark = quietly
LINK = {("x0", "x1")}
TIME = np.arange(1000)
ANGLES = 2 * np.pi * TIME / 24
PATTERN = 4 * np.sin(ANGLES[:, None] + [0, 2]) + TIME[:, None] / [60, -90]
X = pair(1000) + PATTERN
DATED = pd.DataFrame(X, pd.date_range("2024", periods=1000, freq="h")).add_prefix("x")


def test_the_tests_are_those_of_least_squares_with_the_terms():
    network = fit_strictly(X, ConditionalGrangerNetwork, baseline=["trend", 24])
    terms = np.c_[np.ones(1000), TIME, np.sin(ANGLES), np.cos(ANGLES)]
    fits = [sm.OLS(y, np.c_[X[:-1], terms[1:]]).fit() for y in X[1:].T]
    nats = [np.log1p(fit.tvalues[:2] ** 2 / fit.df_resid) / 2 for fit in fits]
    # The terms are fitted on the first row too.
    np.testing.assert_allclose(network.causation_entropy_[0], nats, 0.01, 1e-4)
    assert network.pvalues_[0, 0, 1] == pytest.approx(fits[0].pvalues[1], 0.05)


@each_network
@pytest.mark.parametrize("gaps", [0, 0.05])
def test_every_network_takes_it(Network, gaps):
    data, settings = with_gaps(X, gaps), {"nan_policy": "omit"}
    assert between_nodes(fit_strictly(data, Network, **settings)) != LINK
    network = fit_strictly(data, Network, baseline="auto", **settings)
    assert between_nodes(network) == LINK and diagnose(network, data) == []


@pytest.mark.parametrize(
    "cmi",
    [
        GaussianCMI(rank=True),
        GaussianCMI(weighted=True),
        SplineCMI(),
        DiscreteCMI(3),
        pytest.param(KNeighborsCMI(), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_every_estimator_takes_it(cmi):
    settings = {"n_permutations": 500, "theta": 0.998, "random_state": 0}
    network = OCSENetwork(cmi, baseline="auto", **settings).fit(X[:700])
    assert between_nodes(network) == LINK
    assert np.nanstd(network.predict(X)[700:] - X[700:]) < 1.5


def test_links_inside_a_step():
    data = np.random.default_rng(0).uniform(-1, 1, (1000, 3))
    data[:, 1] += data[:, 0]
    data += PATTERN[:, :1]
    network = fit_strictly(data, StructuralNetwork, baseline="auto")
    assert network.links_[["source", "target", "lag"]].tolist() == [("x0", "x1", 0)]


def test_trials_with_levels_and_a_course():
    course = 4 * np.exp(-((np.arange(80)[:, None] - [33, 30]) ** 2) / 30)
    data = pair(30, 80) + 2 * noise(30, 2, 1)[:, None] + course
    network = fit_strictly(data[:20], baseline="auto")
    assert set(network.baseline_) == {"trial", "course"}
    assert between_nodes(network) == LINK
    # New trials have levels of their own.
    errors = network.predict(data[20:]) - data[20:]
    assert np.nanstd(errors) == pytest.approx(1, abs=0.1)


def test_each_subject_of_a_group_has_its_own_phase():
    phases = 6 * np.random.default_rng(1).random((12, 1, 1)) + np.arange(4)
    data = cohort(12, 300) + 3 * np.sin(ANGLES[:300, None] + phases)
    chain = np.eye(4, k=-1, dtype=bool) | np.eye(4, dtype=bool)
    for baseline, is_right in [(None, False), ("auto", True)]:
        group = GroupNetwork(OCSENetwork(baseline=baseline, **STRICT)).fit(data)
        assert (group.adjacency_ == chain).all() == is_right
    assert group.baseline_ == [24]


def test_parts_of_a_series_keep_their_place_in_time():
    network = OCSENetwork(baseline="auto", **STRICT)
    stable = StabilityNetwork(network, n_resamples=5, random_state=0).fit(X[:800])
    assert between_nodes(stable) == LINK and set(stable.baseline_) == {"trend", 24}
    assert stable.score(X[800:]) == pytest.approx(network.fit(X[:800]).score(X[800:]))
    sliding = SlidingWindowNetwork(network, window=400, step=300).fit(X)
    assert sliding.adjacency_[:, 1, 0].all() and not sliding.adjacency_[:, 0, 1].any()


@pytest.fixture(scope="module")
def networks():
    return [fit_strictly(data[:700], baseline="auto") for data in (X, DATED)]


@pytest.mark.parametrize("rows", [slice(700, None), slice(105, 300), slice(650, 900)])
def test_without_dates_rows_repeat_or_follow_those_of_training(networks, rows):
    network = pickle.loads(pickle.dumps(networks[0]))
    whole = network.predict(X)
    assert np.nanstd(whole - X) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(network.predict(X[rows])[1:], whole[rows][1:])


@pytest.mark.parametrize("rows", [slice(811, None), slice(105, 300), slice(997, None)])
def test_dates_place_any_rows(networks, rows):
    whole, part = (np.asarray(networks[1].predict(d)) for d in (DATED, DATED[rows]))
    np.testing.assert_allclose(part[1:], whole[rows][1:])
    left = np.asarray(inspection.residuals(networks[1], DATED[rows]))
    assert np.nanmax(np.abs(left)) < 4.5


def test_dates_place_earlier_rows():
    network = fit_strictly(DATED[400:], baseline="auto")
    errors = np.asarray(network.predict(DATED[211:389])) - X[211:389]
    assert np.nanstd(errors) == pytest.approx(1, abs=0.15)


@pytest.mark.filterwarnings("error")
def test_dates_place_the_rows_of_a_panel():
    panel = [DATED[:300] - X[:300] + PATTERN[:300] + own for own in pair(6, 300)]
    early, late = [own[:185] for own in panel], [own[203:] for own in panel]
    network = OCSENetwork(baseline="auto", **STRICT).fit(early)
    errors = np.array(network.predict(late)) - np.array(late)
    assert np.nanstd(errors) == pytest.approx(1, abs=0.1)
    ahead = inspection.forecast(network, late, 24, random_state=0)
    assert np.abs(ahead.mean.to_numpy() - PATTERN[300:324])[8:].max() < 0.7


@pytest.mark.filterwarnings("error")
def test_rows_that_are_misplaced_get_a_warning(networks):
    networks[0].score(X[700:])
    with pytest.warns(NetworkWarning, match="does not fit the rows.*time index"):
        networks[0].score(X[712:])
    networks[1].score(DATED[712:])


@pytest.mark.filterwarnings("error")
def test_levels_that_are_conditions_are_known_only_for_the_training_trials():
    levels = 3 * noise(20, 1, 1)[:, None]
    data = np.dstack([pair(20, 100) + levels, noise(20, 100, 2)])
    network = OCSENetwork(baseline=["trial"], covariates=[2], **STRICT).fit(data[:10])
    ahead = inspection.forecast(network, data[3], 20, covariates=np.zeros((20, 1)))
    np.testing.assert_allclose(ahead.mean[-1], data[3, :, :2].mean(axis=0), atol=0.5)
    with pytest.warns(NetworkWarning, match="effects got new trials"):
        inspection.effects(network, data[10:])


@pytest.mark.filterwarnings("error")
def test_holidays_put_a_week_out_of_step():
    days = pd.bdate_range("2018", periods=1000)
    data = pd.DataFrame(pair(1000) + 3 * (days.day_of_week == 0).reshape(-1, 1), days)
    data = data.add_prefix("x")[TIME % 37 != 9]
    network = OCSENetwork(baseline=[5], nan_policy="omit", **STRICT)
    with pytest.warns(NetworkWarning, match=r'out of step.*asfreq\("B"\)'):
        network.fit(data)
    assert between_nodes(network.fit(data.asfreq("B"))) == LINK


@pytest.mark.filterwarnings("error")
def test_rows_of_weight_0_shape_no_baseline():
    data, is_sound = pair(1000), (TIME < 400) | (TIME > 501)
    data[400:500] += np.arange(100)[:, None]
    for baseline in (None, "auto", ["trend"]):
        network = OCSENetwork(baseline=baseline, **STRICT)
        assert between_nodes(network.fit(data, sample_weight=is_sound)) == LINK


def test_a_season_is_allowed_for_in_the_winter_months_alone():
    data = pair(1000) + 3 * np.sin(2 * ANGLES[:, None] + [0, 2])
    network = OCSENetwork(baseline="auto", max_lag=2, **STRICT)
    network.fit(data, sample_weight=TIME % 12 < 3)
    assert between_nodes(network) == LINK and network.baseline_ == [12]


def test_the_score_rewards_a_needed_baseline_and_no_other(networks):
    assert networks[0].score(X[700:]) > fit_strictly(X[:700]).score(X[700:]) + 0.1
    clean = pair(1000)
    plain, needless = (
        fit_strictly(clean[:700], baseline=baseline).score(clean[700:])
        for baseline in (None, [24])
    )
    assert needless == pytest.approx(plain, abs=0.01)


def test_effects_and_responses_are_those_of_the_links(networks):
    effects = inspection.effects(networks[0], X)
    (link,) = effects[effects["source"] != effects["target"]]
    assert link["low"] < 0.4 < link["high"]
    response = inspection.impulse_response(networks[0], X, "x0", 2)
    np.testing.assert_allclose(response.mean[:, 1], [0, 0.4, 0.4], atol=0.1)


@pytest.mark.parametrize("cmi", [GaussianCMI(), SplineCMI()], ids=str)
def test_a_forecast_carries_the_trend_and_the_cycle_on(cmi):
    network = fit_strictly(DATED[:900], cmi=cmi, baseline="auto")
    ahead = inspection.forecast(network, DATED[:900], 100, random_state=0)
    assert np.abs(ahead.mean.to_numpy() - PATTERN[900:])[10:].max() < 0.8
    inside = (ahead.low <= DATED[900:]) & (DATED[900:] <= ahead.high)
    assert inside.to_numpy().mean() > 0.85


@pytest.mark.filterwarnings("error")
def test_a_forecast_far_beyond_a_bent_trend_warns():
    data = pair(1000) + 6 * np.sin(TIME[:, None] / 100)
    network = OCSENetwork(baseline="auto", **STRICT).fit(data)
    inspection.forecast(network, data, 10)
    with pytest.warns(NetworkWarning, match="far beyond a bent trend"):
        inspection.forecast(network, data, 300)


def test_a_forecast_stays_at_the_last_step():
    data = ar1(600, 2, 0.5) + 8.0 * (TIME[:600, None] >= 400)
    network = fit_strictly(data, baseline="auto")
    ahead = inspection.forecast(network, data, 20, random_state=0)
    np.testing.assert_allclose(ahead.mean[-1], 8, atol=0.5)


def test_the_rows_that_a_course_uses_up_lengthen_no_lag():
    settings = {"baseline": ["course"], "max_lag": "auto"}
    fits = (fit_strictly(pair(3, 150, seed=seed), **settings) for seed in range(20))
    assert np.mean([network.lags_[-1] for network in fits]) < 2
