"""Advice that could destroy a right answer, and faults that could stay silent."""

import re
import warnings
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from helpers import ar1, between_nodes, binomial_bound, false_share, noise, pair
from scipy.signal import lfilter

from ocse_sklearn import GaussianCMI, NetworkCV, NetworkWarning, OCSENetwork
from ocse_sklearn.diagnostics.trial_faults import replicates
from ocse_sklearn.preprocessing import Differencer

LINK = {("x0", "x1")}
HOURS = pd.date_range("2024-01-01", periods=3000, freq="h")


def fit(X, trials=None, **settings):
    network = OCSENetwork(
        **{"test": "analytic", "robust": True, "theta": 0.9999} | settings
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        network.fit(X, trials=trials)
    return network, " ".join(str(warning.message) for warning in caught)


def said(*arguments, **settings):
    return fit(*arguments, **settings)[1]


def assert_right(*arguments, **settings):
    network, messages = fit(*arguments, **settings)
    assert (between_nodes(network), messages) == (LINK, "")


def frame(values, index=None):
    return pd.DataFrame(values, index).add_prefix("x")


def cointegrated(seed):
    shocks = noise(500, 3, seed)
    walks = shocks.cumsum(axis=0)
    walks[:, 1] = lfilter([1], [1, -0.8], shocks[:, 1] + 0.2 * np.r_[0, walks[:-1, 0]])
    return walks


def heater(seed):
    rng = np.random.default_rng(seed)
    power = np.repeat(rng.uniform(0, 100, 20), 60)
    heat = lfilter([0, 0.005], [1, -0.99], power + 10 * rng.normal(size=1200))
    return np.c_[power, heat]


@pytest.mark.parametrize("make", [cointegrated, heater])
def test_levels_that_carry_a_link_are_kept(make):
    for seed in range(10):
        network, messages = fit(make(seed))
        assert network.adjacency_[1, 0]
        assert "Difference" not in messages and "baseline" not in messages
        assert fit(make(seed), baseline="auto")[0].adjacency_[1, 0]
    assert "Keep the levels" in messages


@pytest.mark.parametrize("levels", [[0, 1] * 10, [0, 3, 1, 5, 2]])
def test_a_recorded_input_is_no_hidden_driver(levels):
    switch = np.repeat(levels, 1000 // len(levels))
    responses = lfilter(
        [0, 1], [1, -0.8], switch[:, None] + 0.5 * noise(1000, 2), axis=0
    )
    network, messages = fit(np.c_[switch, responses])
    assert network.adjacency_[1:, 0].all() and "baseline" not in messages
    assert fit(np.c_[switch, responses], baseline="auto")[0].baseline_ == []


@pytest.mark.slow
def test_unrelated_walks_are_differenced():
    advice = [said(noise(400, 4, seed).cumsum(axis=0)) for seed in range(40)]
    assert np.mean(["Difference them" not in a for a in advice]) < binomial_bound(
        0.1, 40
    )
    walks = pair(1000).cumsum(axis=0)
    assert "Differencer" in said(walks)
    assert_right(Differencer().fit_transform(walks))


def test_a_bent_trend_is_neither_differenced_nor_kept():
    time = np.arange(600)
    data = frame(pair(600) + (time[:, None] / 150) ** 2)
    assert "baseline" in said(data) and "Difference" not in said(data)
    assert_right(data, baseline="auto")


@pytest.mark.parametrize("jitter", ["2s", "90min"])
def test_stamps_off_the_grid_keep_their_rows(jitter):
    rng = np.random.default_rng(0)
    stamps = HOURS[0] + 2 * (HOURS - HOURS[0]) + pd.Timedelta(jitter) * rng.random(3000)
    data = frame(pair(3000), stamps)[np.arange(3000) % 12 < 7]
    advice = said(data)
    assert "asfreq" not in advice
    limit = pd.Timedelta(re.search("more than (.*?) in", advice)[1])
    stretch = (data.index.to_series().diff() > limit).cumsum()
    assert stretch.max() == 249
    assert_right(data.assign(stretch=stretch), "stretch")


@pytest.mark.parametrize(
    ("step", "zone"),
    [("h", "Europe/Paris"), ("D", "Europe/Paris"), ("MS", None), ("ME", None)],
)
def test_stamps_on_a_grid_are_restored(step, zone):
    data = frame(pair(600), pd.date_range("1990", periods=600, freq=step, tz=zone))
    gappy = data[np.arange(600) % 9 != 4]
    assert "asfreq" in said(gappy)
    assert_right(gappy.asfreq(step), nan_policy="omit")


def test_filling_is_advised_against():
    with pytest.raises(ValueError, match=r"first at 2024-01-01 03:00.*Do not fill"):
        fit(frame(pair(3000), HOURS).drop(HOURS[3]).reindex(HOURS))


@pytest.mark.parametrize(
    "wrap", [lambda p: np.angle(np.exp(1j * p)), lambda p: np.degrees(p) % 360]
)
def test_angles(wrap):
    phases = [0.3, 0.35] + 0.1 * noise(1000, 2)
    for t in range(1, 1000):
        phases[t] += phases[t - 1] + [0, 0.1 * np.sin(np.subtract(*phases[t - 1]))]
    advice = said(wrap(phases))
    assert "like angles" in advice and "cycle" not in advice
    nodes = {"x0": ["s0", "c0"], "x1": ["s1", "c1"]}
    both = pd.DataFrame(
        np.c_[np.sin(phases), np.cos(phases)], columns=["s0", "s1", "c0", "c1"]
    )
    assert_right(both, nodes=nodes)
    assert said(np.random.default_rng(0).uniform(0, 360, (500, 3))) == ""


@pytest.mark.parametrize(
    "fill", [{"constant_values": 0}, {"constant_values": -99}, {"mode": "edge"}]
)
@pytest.mark.parametrize("side", [1, -1])
def test_padded_trials(fill, side):
    trials = [trial[: 40 + 3 * n] + 3 for n, trial in enumerate(pair(20, 100))]
    padded = [np.pad(t, [(0, 100 - len(t))[::side], (0, 0)], **fill) for t in trials]
    advice = said(np.array(padded))
    assert "padded" in advice and "cycle" not in advice
    assert_right(trials)


@pytest.mark.parametrize("rate", [0.003, 0.03, 0.3])
def test_silence_in_sparse_trials_is_no_fault(rate):
    spikes = np.random.default_rng(0).random((50, 60, 3)) < rate
    assert not re.search("padded|replicates|axes", said(spikes))


@pytest.mark.parametrize("order", list(permutations(range(3)))[1:])
def test_three_axes_in_any_order(order):
    cube = np.concatenate([pair(30, 100), pair(30, 100, seed=1)], axis=2)
    turned = cube.transpose(order)
    for estimator in (
        OCSENetwork(targets=[0]),
        NetworkCV(OCSENetwork(targets=[0]), {}, cv=2),
    ):
        with pytest.warns(NetworkWarning, match="transpose") as caught:
            estimator.fit(turned)
        (warning,) = caught
        assert f"np.transpose(X, {tuple(np.argsort(order).tolist())})" in str(
            warning.message
        )
    assert said(cube) == ""


def test_channels_that_move_together_are_no_trials():
    together = noise(6000, 16) + 2 * noise(6000, 1, 1)
    assert "axes" not in said(together.reshape(20, 300, 16))


@pytest.mark.slow
@pytest.mark.parametrize("n_trials", [3, 20])
def test_rhythms_in_their_own_phases_are_no_channels(n_trials):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        phases = rng.uniform(0, 7, (n_trials, 1, 4 if seed % 2 else 1))
        waves = np.sin(np.arange(100)[:, None] * [0.3, 0.4, 0.5, 0.6] + phases)
        assert "axes" not in said(waves + 0.3 * rng.normal(size=waves.shape))


@pytest.mark.slow
def test_names_and_dates_settle_the_axes():
    wide = ar1(300, 40, 0.8).T
    assert "X.T" in said(wide) and "transpose(" in said(wide.reshape(4, 10, 300))
    assert "X.T" not in said(frame(wide, HOURS[:40]))
    assert "transpose(" not in said([frame(trial) for trial in np.split(wide, 4)])


def test_windows_that_overlap():
    X = pair(700)
    assert "overlap" in said([X[start : start + 100] for start in range(0, 600, 50)])
    assert_right([X[start : start + 100] for start in range(0, 600, 100)])


def test_a_level_that_labels_the_trials_is_no_clock():
    index = pd.MultiIndex.from_product(
        [range(10), range(14), range(6)], names=["id", "day", "beep"]
    )
    assert_right(frame(pair(140, 6).reshape(-1, 2), index), ["id", "day"])


def test_midnight_a_missing_date_and_a_weekday_are_no_faults():
    assert_right(
        frame(
            pair(600), pd.date_range("2020-01-01 20:00", periods=600, freq="min").time
        )
    )
    assert_right(
        frame(pair(600), pd.bdate_range("2020", periods=600).where(np.arange(600) != 9))
    )
    assert "angles" not in said(frame(pair(600)).assign(weekday=np.arange(600) % 7))


def test_a_thin_tail_is_no_code():
    flow = (12 + 30 * np.exp(pair(5000))).round(1)
    flow[[100, 900, 4000], 0] = flow[:, 0].min() - 1.5
    assert "code" not in said(flow)


def test_a_week_is_not_named_by_a_harmonic():
    time = np.arange(3000)
    rush = np.exp(-((time % 24 - 8) ** 2) / 16) * np.where(time % 168 < 120, 6, 0)
    data = frame(pair(3000) + rush[:, None], HOURS).assign(
        hour=pd.Categorical(time % 24)
    )
    assert "period of 1 week (168 steps)" in said(data.drop(columns="hour"))
    assert "period of 168 rows" in said(
        data.reset_index(drop=True), covariates=["hour"]
    )
    assert_right(data.assign(hour=pd.Categorical(time % 168)), covariates=["hour"])


def test_places_are_dates_where_there_are_any():
    data = frame(pair(3000), HOURS)
    data.iloc[30, 0] = 500
    assert "500 at 2024-01-02 06:00:00 of 'x0'" in said(data)
    shifted = frame(pair(3000) + 9 * (HOURS >= "2024-02-10")[:, None], HOURS)
    assert "shift in level near 2024-02-10," in said(shifted)


def test_a_collinear_column_is_named_with_its_partners():
    X = noise(2000, 5)
    X[:, 4] = X[:, :3] @ [0.5, 0.5, 0.4] + 0.045 * X[:, 4]
    assert "'x4' by 'x0' and 'x1' and 'x2'" in said(X)


@pytest.mark.parametrize("rank", [False, True])
def test_one_reading_on_a_curved_scale(rank):
    X = pair(2000)
    X = np.c_[X, np.exp(X[:, 0] + 0.005 * noise(2000, 1, 1)[:, 0])]
    X[::50, 2] = np.nan
    assert "'x0' by 'x2'" in said(X, cmi=GaussianCMI(rank=rank), nan_policy="omit")


def diaries(length):
    people = pair(30, 14, length, own=(0.3, 0.3)) + noise(30, 2, 1)[:, None, None]
    day = np.arange(30 * 14).repeat(length)
    hours = 24 * (day % 14) + np.tile(np.arange(length), 30 * 14)
    return frame(people.reshape(-1, 2), HOURS[hours]).assign(id=day // 14, day=day)


@pytest.mark.parametrize("length", [3, 6])
def test_people_differ_in_level_when_each_day_is_a_trial(length):
    data = diaries(length)
    for baseline in (None, "auto"):  # A trend can follow the levels, but only roughly.
        assert "subject's label" in said(data, ["id", "day"], baseline=baseline)
    network, messages = fit(data, ["id", "day"], covariates=["id"])
    assert between_nodes(network) == LINK and "differ in level" not in messages
    moods = noise(420, 1, 2).repeat(length, axis=0)
    data[["x0", "x1"]] += moods
    assert "differ in level" not in said(data, ["id", "day"], covariates=["id"])


def test_a_fault_of_the_index_does_not_hide_the_levels():
    advice = said(diaries(6).drop(columns="day"), "id")
    assert "differ in level" in advice and "skips" in advice


@pytest.mark.parametrize(("n_courses", "n_copies"), [(9, 3), (4, 10), (12, 2)])
def test_replicates(n_courses, n_copies):
    courses = ar1(8 * n_courses, 20, 0.5).reshape(n_courses, 1, 8, 20)
    copies = courses + 0.3 * np.random.default_rng(1).normal(
        size=(n_courses, n_copies, 8, 20)
    )
    assert f"replicates of one course: {list(range(n_copies))}" in said(
        np.concatenate(copies)
    )
    network, messages = fit(copies.mean(axis=1), theta=0.99)
    assert false_share(network.adjacency_) < binomial_bound(0.015, 380)
    assert "replicates" not in messages


@pytest.mark.parametrize("n_trials", [2, 3, 4])
def test_a_few_trials_are_replicates_only_beyond_chance(n_trials):
    """Columns that oscillate together make unrelated trials correlate by chance."""
    rng, time = np.random.default_rng(0), np.tile(np.arange(50), n_trials)

    def oscillating(n_rows):
        rhythm = lfilter([1], [1, -1.2, 0.7], rng.normal(size=(n_rows, 1)), axis=0)
        return rhythm + 0.5 * rng.normal(size=(n_rows, 4))

    found = [replicates(oscillating(len(time)), time, np.arange(4)) for _ in range(500)]
    assert np.mean([*map(bool, found)]) < binomial_bound(0.001, 500)
    copies = oscillating(50)[time] + 0.3 * rng.normal(size=(len(time), 4))
    assert replicates(copies, time, np.arange(4)) == [list(range(n_trials))]


@pytest.mark.parametrize(
    ("n_rows", "length", "size"),
    [(600, 30, 8), (600, 30, 2.5), (600, 10, 8), (5000, 40, 8)],
)
def test_one_incident_in_all_columns(n_rows, length, size):
    X = np.c_[pair(n_rows), ar1(n_rows, 4, 0.5, 1)]
    X[400 : 400 + length] += size
    rows = [int(row) for row in re.findall(r"row (\d+)", said(X))]
    np.testing.assert_allclose(rows, [400, 400 + length], atol=2)
    stretch = pd.Categorical(np.searchsorted(rows, np.arange(n_rows), "right"))
    assert_right(frame(X).assign(stretch=stretch), covariates=["stretch"])


def test_an_incident_in_some_of_many_columns():
    X = ar1(600, 50, 0.5)
    X[400:430, :8] += 8
    assert "'x7' shift in level near row 400, row 430" in said(X)


MONTHS = pd.date_range("1970-04", periods=600, freq="MS")


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
        pd.MultiIndex.from_arrays(
            [MONTHS.year, MONTHS.month_name()], names=["year", "month"]
        ),
        pd.MultiIndex.from_arrays([MONTHS.month, MONTHS.year], names=["month", "year"]),
        pd.MultiIndex.from_arrays([HOURS[:600].normalize(), HOURS[:600].hour]),
    ],
)
def test_a_calendar_in_several_levels(index):
    assert_right(frame(pair(600), index))
    assert "runs backwards" in said(frame(pair(600), index[::-1]))


def test_months_in_the_order_of_the_alphabet():
    index = pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month_name()])
    assert "out of order" in said(frame(pair(600), index).sort_index())


@pytest.mark.parametrize("name", ["danube_1960_1984", "rain_runoff", "platoon"])
def test_measured_data_gets_no_harmful_advice(public_data, name):
    X = pd.read_csv(public_data / name / "data.csv")
    advice = said(X, "trial" if "trial" in X else None, nan_policy="omit", targets=[0])
    assert not re.search("code for missing|Difference", advice)
