"""Each fault raises one warning, whose remedy leads to the right network in silence."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ar1, between_nodes, noise, pair
from scipy import signal

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    SlidingWindowNetwork,
    StabilityNetwork,
    TransferEntropyNetwork,
    datasets,
)

pytestmark = pytest.mark.filterwarnings("error")
X, TIME = pair(600), np.arange(600)
DAYS = pd.date_range("2020-01-01", periods=600)


def frame(values=X, index=None):
    return pd.DataFrame(values, index).add_prefix("x")


def fit(data, trials=None, Network=OCSENetwork, **settings):
    return Network(**{"test": "analytic", "theta": 0.9995} | settings).fit(
        data, trials=trials
    )


def warned(pattern, *arguments, **settings):
    with pytest.warns(NetworkWarning, match=pattern) as caught:
        network = fit(*arguments, **settings)
    assert len(caught) == 1
    return network


def assert_right(*arguments, **settings):
    assert between_nodes(fit(*arguments, **settings)) == {("x0", "x1")}


@pytest.mark.parametrize("period", [7, 12, 24, 30.4, 100])
def test_a_cycle(period):
    angles = 2 * np.pi * TIME[:, None] / period
    data = frame(X + 3 * np.sin(angles + np.array([0, 2])))
    warned(f"period of {period}[0-9]* rows.*baseline", data)
    assert_right(data, baseline="auto")
    assert_right(data, baseline=[period])
    assert_right(data.assign(s=np.sin(angles), c=np.cos(angles)), covariates=["s", "c"])


def test_the_month_as_a_covariate():
    data = frame(X + 3 * noise(12, 2, 1)[TIME % 12]).assign(month=TIME % 12)
    warned("share a cycle", data, covariates=["month"])
    assert_right(data, covariates=["month"], baseline="auto")
    assert_right(data.astype({"month": "category"}), covariates=["month"])


@pytest.mark.parametrize(
    ("start", "stop", "size"), [(200, 600, 3), (300, 600, 30), (150, 400, 4)]
)
def test_a_shift_of_level(start, stop, size):
    later = (start <= TIME) & (stop > TIME)
    data = frame(X + size * later[:, None])
    with pytest.warns(NetworkWarning, match="shift in level") as caught:
        fit(data)
    (warning,) = caught
    assert abs(int(str(warning.message).split("near row ")[1][:3]) - start) <= 10
    assert_right(data, baseline="auto")
    assert_right(data, baseline=["steps"])
    assert_right(data.assign(later=later), covariates=["later"])


@pytest.mark.parametrize("lengths", [[200] * 5, [120, 260, 170, 310, 140]])
def test_several_shifts_are_no_cycle(lengths):
    stretch = np.repeat(np.arange(5), lengths)
    data = frame(pair(1000) + 4 * (stretch % 2)[:, None])
    warned("shift in level", data)
    assert fit(data, baseline="auto").baseline_ == ["steps"]
    assert_right(data.assign(part=pd.Categorical(stretch)), covariates=["part"])


def test_five_years_of_months():
    angles = 2 * np.pi * np.arange(60)[:, None] / 12
    warned("period of 12 rows", ar1(60, 4, 0.5) + 3 * np.sin(angles + np.arange(4)))


def test_a_response_in_trials_of_unequal_length():
    lengths = np.random.default_rng(0).integers(60, 140, 20)
    trials, time = (
        np.repeat(np.arange(20), lengths),
        np.concatenate(list(map(np.arange, lengths))),
    )
    data = frame(pair(len(time)) + 4 * np.exp(-((time[:, None] - [33, 30]) ** 2) / 30))
    warned('same course in every trial.*"course"', data, trials)
    assert_right(data, trials, baseline="auto")
    assert_right(data, trials, baseline=["course"])
    assert_right(data.assign(t=pd.Categorical(time)), trials, covariates=["t"])


@pytest.mark.parametrize(
    ("values", "code"), [((X + 20).round(), 0), ((X + 3).round().clip(1, 5), 9)]
)
def test_a_code_among_whole_numbers(values, code):
    data = np.where(TIME[:, None] % 40 == 7, code, values)
    warned(f"code.* {code} in row 7", data)
    assert_right(np.where(data == code, np.nan, data), nan_policy="omit")


def test_faults_of_covariates_and_factors():
    data = frame().assign(sun=np.where(TIME % 100, noise(600, 1, 3)[:, 0], -999))
    warned("-999 in row 0 of 'sun'", data, covariates=["sun"])
    warned("'x0' are determined by", frame().assign(z=2 * X[:, 0]), covariates=["z"])
    warned("only a few columns.*Lower n_factors", X, n_factors=1)
    crowded = np.c_[X, noise(600, 3, 3)]
    warned("split the rows into", crowded, cmi=DiscreteCMI(3), covariates=[2, 3, 4])
    with pytest.raises(ValueError, match="Gaps in the covariates"):
        fit(
            frame().assign(z=np.where(TIME % 2, X[:, 0], np.nan)),
            covariates=["z"],
            nan_policy="omit",
        )


def test_an_unrelated_fault_does_not_hide_another():
    swings = signal.lfilter([1], [1, -1.6, 0.8], noise(2000, 8), axis=0)
    with pytest.warns(NetworkWarning) as caught:
        fit(np.c_[swings, np.arange(2000)], theta=0.99)
    assert ["row number" in str(w.message) for w in caught] == [True, False]


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_product(
            [range(1960, 2020), range(2001, 2011)], names=["year", "firm"]
        ),
        pd.MultiIndex.from_product([DAYS[:60], range(10)], names=["date", "sample"]),
        pd.MultiIndex.from_product([range(100), list("abcdef")]),
        pd.Index(list("abcde") * 120),
        pd.Index(TIME // 5),
    ],
)
def test_other_interleaved_panels(index):
    warned("Sort the rows by unit", frame(X, index))


def test_a_long_hole_is_no_holiday():
    warned(
        "skips 200",
        frame(X, pd.bdate_range("2020", periods=800).delete(slice(300, 500))),
    )


def test_a_straight_trend():
    data = frame(X + TIME[:, None] / 100)
    warned('have a trend.*"trend"', data)
    assert_right(data, baseline="auto")
    assert_right(data, baseline=["trend"])
    assert_right(data.assign(time=TIME), covariates=["time"])


@pytest.mark.parametrize(
    "grow",
    [lambda v: (v + 10).round(), lambda v: (v > 1) * 1.0, lambda v: (v > -1.9) * 1.0],
)
def test_running_totals(grow):
    totals = grow(pair(3000)).cumsum(axis=0)
    warned("running totals.*Difference them", totals)
    assert_right(np.diff(totals, axis=0))


def subjects(n_subjects, length):
    levels = 2 * noise(n_subjects, 2, 1)[:, None]
    trials = np.repeat(np.arange(n_subjects), length)
    return frame((pair(n_subjects, length) + levels).reshape(-1, 2)), trials


def test_trials_that_differ_in_level():
    data, trials = subjects(20, 100)
    warned('differ in level between trials.*"trial"', data, trials)
    assert_right(data, trials, baseline="auto")
    assert_right(data, trials, baseline=["trial"])
    assert_right(data.assign(who=pd.Categorical(trials)), trials, covariates=["who"])


def test_terms_of_trials_need_trials():
    warned("'course' and 'trial', but X is one", X, baseline=["trial", "course"])


def test_short_trials_that_are_centred():
    data, trials = subjects(200, 10)
    centred = data - data.groupby(trials).transform("mean")
    labelled = data.assign(who=pd.Categorical(trials))
    for table, settings in ((centred, {}), (labelled, {"covariates": ["who"]})):
        warned("centred within.*min_cmi=0.02", table, trials, **settings)
        assert_right(table, trials, min_cmi=0.02, **settings)
    assert_right(pair(200, 10).reshape(-1, 2), trials)


@pytest.mark.parametrize(
    ("rows", "value", "message"),
    [
        ([250], 9999, "wild value.*9999 in row 250"),
        ([7], -150.5, "wild value.*-150.5 in row 7"),
        (slice(50, None, 100), -99.9, "code.*-99.9 in row 50"),
        (slice(0, None, 9), 0, "code.* 0 in row 0"),
        (slice(3, None, 7), 1e20, r"code.*1e\+20 in row 3"),
    ],
)
def test_values_that_are_no_measurements(rows, value, message):
    data = X + 20
    data[rows, 0] = value
    warned(f"{message} of 'x0'", data)
    assert_right(np.where(data == value, np.nan, data), nan_policy="omit")


@pytest.mark.slow
@pytest.mark.parametrize("cmi", [GaussianCMI(rank=True), KNeighborsCMI()], ids=str)
@pytest.mark.parametrize("value", [9999, -1e30])
def test_some_estimators_bear_a_wild_value(cmi, value):
    data = X.copy()
    data[250, 0] = value
    network = fit(data, cmi=cmi, test="auto", theta=0.99, random_state=0)
    assert network.adjacency_[1, 0]
    assert network.score(X) > 0.1


def test_one_reading_in_two_units():
    data = np.c_[5 * X, 9 * X[:, 0] + 32].round(1)
    warned("'x0', 'x2' are nearly collinear", data, Network=ConditionalGrangerNetwork)
    assert_right(data[:, :2], Network=ConditionalGrangerNetwork)


def test_an_oversampled_series():
    sections = signal.butter(4, [1, 40], "band", fs=1000, output="sos")
    data = signal.sosfiltfilt(sections, noise(8000, 2), axis=0)[2000:-2000]
    settings = {"Network": TransferEntropyNetwork, "joint_lags": True, "robust": True}
    warned("oversampled.*unfiltered", data, max_lag=30, **settings)
    assert not between_nodes(fit(data[::10], max_lag=3, **settings))


def test_a_driver_sampled_half_as_often():
    data = pair(4000, own=(0.8, 0.5))
    data[1::2, 0] = np.nan
    network = warned("could not be tested.*'x0' -> 'x0'", data, nan_policy="omit")
    assert np.isnan(network.pvalues_[0, 0, 0])
    assert_right(data[::2])


def test_a_seasonal_mask_is_no_fault():
    data = pair(3650)
    data[np.arange(3650) % 365 >= 90] = np.nan
    assert_right(data, nan_policy="omit")
    assert_right(np.c_[data, noise(3650, 1, 5)], nan_policy="omit")


def test_too_many_symbols():
    data = (15 * pair(1000)).round()
    warned("too many symbols.*n_bins", data, cmi=DiscreteCMI())
    assert_right(data, cmi=DiscreteCMI(3))


@pytest.mark.parametrize("n_nodes", [4, 40])
def test_a_transposed_array(n_nodes):
    data = np.c_[X[:300], ar1(300, n_nodes - 2, 0.5, 1)]
    warned(r"transposed: pass X\.T", data.T, theta=1 - 1e-9, targets=[0])
    assert_right(data, theta=0.99999)


@pytest.mark.parametrize(
    ("start", "fault"),
    [("2020-03-20", "skips 1 time"), ("2020-10-20", "repeats 1 time")],
)
def test_local_hours_need_their_zone(start, fault):
    hours = pd.date_range(start, periods=600, freq="h", tz="Europe/Paris")
    data = frame(X, hours.tz_localize(None))
    warned(fault, data)
    assert_right(data.tz_localize("Europe/Paris", ambiguous="infer"))


def test_theta_mistaken_for_alpha():
    warned("not a significance level.*theta=0.95", noise(300, 6), theta=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.tz_localize("Europe/Paris"),
        DAYS.to_period(),
        DAYS.date,
        DAYS.strftime("%Y-%m-%d"),
        DAYS.strftime("%d/%m/%Y"),
        DAYS.strftime("%m/%d/%Y %H:%M"),
        DAYS.strftime("%Y%m%d").astype(int),
        pd.bdate_range("2020", periods=600),
        pd.date_range("1970", periods=600, freq="MS"),
        pd.date_range("1970", periods=600, freq="BME"),
        pd.period_range("1900", periods=600, freq="Q").astype(str),
        pd.date_range("2020-03-20", periods=600, freq="h", tz="Europe/Paris"),
        pd.to_timedelta(TIME, unit="ms"),
        pd.Index(TIME / 250),
        pd.date_range("2020", periods=600, freq="s").time,
        pd.Index(1400 + TIME, name="year"),
    ],
)
def test_time_stamps_of_every_kind(index):
    data = frame(X, index)
    assert_right(data)
    warned("time runs backwards.*iloc", data[::-1])
    warned("repeats 1 time stamp", data.iloc[np.sort(np.r_[TIME, 9])])
    kept = np.random.default_rng(0).random(600) > 0.3
    warned(r"skips 1[5-9]\d time steps", data[kept])
    assert_right(data[kept].reindex(data.index), nan_policy="omit")


def test_holidays_and_a_calendar_in_two_levels_are_no_fault():
    assert_right(
        frame(X, pd.bdate_range("2020", periods=620).delete(slice(5, None, 31)))
    )
    assert_right(
        frame(
            X,
            pd.MultiIndex.from_product(
                [range(1970, 2020), range(1, 13)], names=["year", "month"]
            ),
        )
    )


def test_row_labels_do_not_tell_which_way_time_runs():
    dated = frame().assign(date=DAYS)
    for saved in (dated[::-1], dated.sample(frac=1, random_state=0)):
        assert_right(
            saved.reset_index(drop=True).sort_values("date").drop(columns="date")
        )
    warned("as if the rows were shuffled", frame().sample(frac=1, random_state=0))
    warned("skips.*reset_index", frame()[TIME % 5 > 0])
    assert_right(frame().drop(range(200, 300)))  # What KFold leaves.


@pytest.mark.parametrize("names", [["unit", "year"], None])
def test_a_panel(names):
    index = pd.MultiIndex.from_product([range(50), range(1980, 2020)], names=names)
    panel = frame(pair(50, 40).reshape(-1, 2), index)
    warned("interleaved.*trials", panel.swaplevel().sort_index())
    warned("several units.*trials", panel)
    assert_right(panel, index.get_level_values(0))


def test_meta_estimators_judge_the_whole_series_once():
    data = X + 3 * (TIME >= 300)[:, None]
    network = OCSENetwork(test="analytic", robust=True)
    with pytest.warns(NetworkWarning, match="shift in level") as caught:
        StabilityNetwork(network, n_resamples=5, random_state=0).fit(data)
    assert len(caught) == 1
    assert SlidingWindowNetwork(network, step=200).fit(data).adjacency_[:, 1, 0].any()


@pytest.mark.slow
@pytest.mark.parametrize("length", [None, 10, 50])
def test_clean_simulations_are_quiet(length):
    for seed in range(15):
        data, _ = datasets.make_gaussian_network(10, 500, degree=3, random_state=seed)
        trials = None if length is None else np.arange(500) // length
        assert fit(data, trials, theta=0.99).n_features_in_ == 10


def test_near_copies_are_named_with_their_own_partners():
    values = np.repeat(noise(600, 2), 2, axis=1) + noise(600, 4, 1) * [0, 3e-3, 0, 1e-4]
    with pytest.warns(NetworkWarning, match="collinear") as caught:
        OCSENetwork(test="analytic").fit(values)
    partners = re.findall(r"'x(\d)' by 'x(\d)'", str(caught[0].message))
    assert partners
    assert all(int(one) // 2 == int(other) // 2 for one, other in partners)


def test_a_factor_does_not_silence_sensors_that_leak_into_their_neighbours():
    poles = 0.95 * np.exp(1j * np.array([0.3, 0.45, 0.5, 0.6, 0.9, 1.1]))
    filters = [np.poly([pole, pole.conjugate()]).real for pole in poles]
    sources = np.array([*map(signal.lfilter, [[1.0]] * 6, filters, noise(5000, 6).T)]).T
    leaks = 0.5 ** abs(np.subtract.outer(range(6), range(6)))
    sensors = sources / sources.std(axis=0) @ leaks + 0.05 * noise(5000, 6, 1)
    with pytest.warns(NetworkWarning, match="inside one time step"):
        OCSENetwork(max_lag=6, n_factors=1, test="analytic").fit(sensors)
