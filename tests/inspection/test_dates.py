"""The dates of a forecast, and of its covariates."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit_strictly, noise, pair

from ocse_sklearn import NetworkWarning
from ocse_sklearn.inspection import forecast

pytestmark = pytest.mark.filterwarnings("error")
N, STEPS = 100, 14
DAYS = pd.date_range("2021-01-04", periods=N + STEPS)
MONTHS = pd.date_range("2001-01-01", periods=N + STEPS, freq="MS")


def dates(start=None, freq="D", **more):
    return pd.date_range(start, periods=N + STEPS, freq=freq, **more)


def bare(index):
    """As read from a file, without a freq."""
    return pd.DatetimeIndex(list(index))


def local(end, zone):
    days = dates(end=end)
    return days.tz_localize(zone, nonexistent="shift_forward")


TRADING = pd.bdate_range("2021-01-04", periods=N + STEPS + 3).delete([10, 40, 98])
REGULAR = {
    "rows": pd.RangeIndex(N + STEPS),
    "years": pd.Index(1900 + np.arange(N + STEPS) / 4, name="year"),
    "years with a gap": pd.Index(np.delete(1900 + np.arange(N + STEPS + 1), 5)),
    "durations": pd.timedelta_range(0, periods=N + STEPS, freq="4ms"),
    "bare durations": pd.to_timedelta(np.arange(N + STEPS), "s"),
    "month ends": dates("2001-01-31", "ME"),
    "bare month ends": bare(dates("2001-01-31", "ME")),
    "bare year ends": bare(dates("1900-12-31", "YE")),
    "mid-month": MONTHS + pd.Timedelta(days=14, hours=12),
    "the 30th": MONTHS + pd.to_timedelta(np.minimum(MONTHS.days_in_month, 30) - 1, "D"),
    "last business days": bare(dates("2001-01-31", "BME")),
    "weeks with a gap": pd.date_range("2001", periods=N + STEPS + 1, freq="W").delete(
        9
    ),
    "business days": bare(dates("2001-01-01", "B")),
    "trading days": TRADING,
    "Sunday to Thursday": TRADING - pd.Timedelta(days=1),
    "business hours": bare(dates("2001-01-01", "bh")),
    "hours": dates("2001-03-20 20:00", "h", tz="Europe/Oslo"),
    "bare hours": bare(dates("2001-10-23 20:00", "h", tz="Europe/Oslo")),
    "over a clock change": dates(end="2021-11-10", tz="Europe/Berlin"),
    "24 hours": dates(end="2021-11-10", freq="24h", tz="Europe/Berlin"),
    "a missing midnight": local("2022-09-20", "America/Santiago"),
    "quarters": pd.period_range("2001Q1", periods=N + STEPS, freq="Q"),
    "thinned": pd.period_range("1950-01", periods=3 * (N + STEPS), freq="M")[::3],
    "old periods": pd.period_range("1200-01", periods=N + STEPS, freq="2M"),
    "periods of trading": TRADING.to_period("D"),
    "date objects": pd.Index(DAYS.date),
    "text": DAYS.strftime("%Y-%m-%d"),
    "text by day": TRADING.strftime("%d/%m/%Y"),
    "text with a zone": dates("2001", "h").strftime("%Y-%m-%dT%H:%M:%S+01:00"),
    "text of quarters": dates("1960", "QS").to_period().strftime("%YQ%q"),
    "months as numbers": MONTHS.strftime("%Y%m").astype(int),
    "a panel's": pd.MultiIndex.from_product([["a"], DAYS], names=["unit", "date"]),
}


def ahead(index, steps=STEPS, last=N):
    X = pd.DataFrame(pair(N), index=index[:N])
    network = fit_strictly(X, diagnose=False)
    return forecast(network, X.iloc[-last:], steps, n_paths=2)


@pytest.mark.parametrize("name", REGULAR)
def test_a_regular_index_is_continued(name):
    result, index = ahead(REGULAR[name]), REGULAR[name]
    assert result.high.index.tolist() == index[N:].tolist()
    assert result.high.index.names == index.names
    assert result.past.index.equals(index[N - 4 * STEPS : N])


@pytest.mark.parametrize("name", ["rows", "durations", "month ends", "quarters"])
def test_one_row_is_enough_if_the_index_knows_its_step(name):
    assert ahead(REGULAR[name], last=1).mean.index.equals(REGULAR[name][N:])


@pytest.mark.parametrize("kind", ["timestamp[us]", "timestamp[s, tz=UTC]", "date32"])
def test_arrow_stamps_are_continued(kind):
    pytest.importorskip("pyarrow")
    days = TRADING.tz_localize("UTC") if "tz" in kind else TRADING
    index = days.astype(f"{kind}[pyarrow]")
    assert ahead(index).mean.index.equals(index[N:])


@pytest.mark.parametrize("freq", ["6h", "D", "MS", "ME"])
@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_other_calendars_are_continued(calendar, freq):
    pytest.importorskip("cftime")
    xr = pytest.importorskip("xarray")
    index = xr.date_range("2000", periods=N + STEPS, freq=freq, calendar=calendar)
    assert ahead(index).mean.index.tolist() == index[N:].tolist()
    X = xr.DataArray(pair(N), {"time": index[:N]}, ["time", "node"])
    assert forecast(fit_strictly(X), X, 2).mean.shape == (2, 2)


def test_stamps_that_move_a_little_stay_one_to_a_month():
    middles = MONTHS + (MONTHS.shift(1) - MONTHS) / 2
    closes = TRADING[0] + pd.to_timedelta(np.arange(4000), "D")
    closes = closes[(closes.day_of_week < 5) & (closes.day_of_year != 151)].to_series()
    for index in (middles, pd.Index(closes.groupby(closes.dt.to_period("M")).last())):
        found = ahead(index).mean.index
        assert (abs(found - index[N : N + STEPS]) <= pd.Timedelta(days=3)).all()


@pytest.mark.parametrize(
    "index",
    [
        DAYS[0] + pd.to_timedelta(np.exp(noise(N, 1)).cumsum(), "h"),
        DAYS[::-1],
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["year", "month"]),
        bare(dates("2001", "SMS")),
        bare(dates("2001", "2B")),
        pd.Index([year + n / 10 for year in range(1975, 2000) for n in range(1, 5)]),
    ],
    ids=["irregular", "backwards", "parts", "twice a month", "2B", "1999.4"],
)
def test_time_that_cannot_be_continued_warns(index):
    with pytest.warns(NetworkWarning, match="numbered from 0"):
        assert ahead(index, 2).mean.index.tolist() == [0, 1]


def test_labels_that_are_no_time_give_way_to_row_numbers():
    assert ahead(pd.Index([f"day {n}" for n in range(N)]), 2).mean.index[0] == 0


def heated(index):
    Z = pd.DataFrame(noise(len(index), 2), index, ["a", "heat"])
    Z["a"] += 3 * Z["heat"]
    X, future = Z.iloc[:N], Z.iloc[N : N + 5]
    network = fit_strictly(X, covariates=["heat"], diagnose=False)
    return Z, future, lambda given: forecast(network, X, 5, covariates=given).mean


@pytest.mark.parametrize("name", ["month ends", "hours", "quarters", "years", "text"])
def test_covariates_are_matched_by_their_dates(name):
    Z, future, mean = heated(REGULAR[name])
    expected = mean(future["heat"].to_numpy())
    for form in (future.iloc[::-1], Z, Z["heat"].iloc[::-1], {"heat": Z["heat"]}):
        assert mean(form).equals(expected)
    for astray in (Z.iloc[N - 5 : N], Z.iloc[N + 1 : N + 6]):
        with pytest.warns(NetworkWarning, match=r"not the next 5 step"):
            assert mean(astray).equals(mean(astray["heat"].to_numpy()))
    with pytest.raises(ValueError, match=r"not the next 5 step"):
        mean(Z.iloc[: N + 4])


LOCAL = dates("2021-06-01", "h")
UNITS = pd.MultiIndex.from_product([["a", "b"], MONTHS])


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (MONTHS, dates("2001", "ME")),
        (dates("2001", "ME"), MONTHS.to_period()),
        (REGULAR["quarters"], dates("2001", "QE")),
        (DAYS, DAYS + pd.Timedelta(hours=16)),
        (LOCAL.tz_localize("Europe/Berlin"), LOCAL),
        (
            LOCAL.tz_localize("Asia/Tokyo"),
            LOCAL.tz_localize("+09:00").tz_convert("UTC"),
        ),
        (dates(end="2020-03-17").strftime("%m/%d/%Y"), dates(end="2020-03-17")),
        (UNITS[N + STEPS :], UNITS),
    ],
)
def test_covariates_may_be_stamped_in_another_way(index, labels):
    Z, future, mean = heated(index)
    others = np.zeros(len(labels) - len(Z))
    heat = pd.Series(np.append(others, Z["heat"]), labels, name="heat")
    assert mean(heat).equals(mean(future["heat"].to_numpy()))


def test_covariates_with_repeated_or_far_dates_are_not_matched():
    _, future, mean = heated(MONTHS.delete(range(20, 29)))
    with pytest.raises(ValueError, match="once each"):
        mean(pd.concat([future, future]))
    with pytest.warns(NetworkWarning, match="not the next"):
        assert mean(future.shift(6, "MS")).index.equals(future.index)


def test_covariates_tell_a_holiday_to_come():
    _, future, mean = heated(dates("2021-01-04", "B").delete(N + 2))
    assert mean(future).index.equals(future.index)
    np.testing.assert_array_equal(mean(future), mean(future["heat"].to_numpy()))
