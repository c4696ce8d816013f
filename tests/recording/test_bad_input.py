import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_same_network, each_network, noise, quietly

from ocse_sklearn import (
    BaseCMI,
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    datasets,
)

X, A = datasets.make_gaussian_network(4, 200, degree=2, random_state=0)
FRAME = pd.DataFrame(X, columns=["rain", "flow", "wind", "heat"])
each_estimator = pytest.mark.parametrize(
    "cmi",
    [GaussianCMI(), GaussianCMI(rank=True), KNeighborsCMI(), DiscreteCMI(3)],
    ids=str,
)


@pytest.mark.parametrize(
    ("name", "values"),
    {
        "theta": [0, 1, 99, np.nan, True, "0.9", None],
        "n_permutations": [0, 1.5, True, 10**12],
        "test": ["shuffle", None],
        "max_lag": [0, 1.0],
        "joint_lags": ["yes"],
        "correction": ["holm", True],
        "min_cmi": [-1, np.nan, np.inf],
        "nan_policy": ["drop"],
        "n_jobs": [0, 1.5],
        "random_state": [-1, "seed"],
        "verbose": [-1, "yes"],
        "memory": [3],
        "cmi": ["knn", GaussianCMI, BaseCMI()],
        "robust": ["yes", 1],
        "covariates": [["snow"], [9]],
        "n_factors": [-1, 0.5, 4],
        "lags": [3, [], [0], [1.5], "12"],
        "prune": [1],
        "lookahead": [-1],
        "max_parents": [0],
        "nodes": [["rain"], {"a": []}, {"a": ["snow"]}, {"a": [0], "b": [0]}],
        "targets": [[], ["snow"], [4], [-1], [True]],
        "forbidden": [("rain", "flow"), [(0, 1, 2)], [("rain", "snow")], 3],
        "required": [[(9, 0)]],
    }.items(),
)
def test_bad_parameters_are_named(name, values):
    for value in values:
        with pytest.raises(ValueError, match=name):
            OCSENetwork(**{name: value}).fit(FRAME)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cmi": KNeighborsCMI(), "test": "analytic"}, "KNeighborsCMI has none"),
        ({"cmi": GaussianCMI(rank="yes")}, "rank"),
        ({"cmi": DiscreteCMI(1)}, "n_bins"),
        ({"cmi": KNeighborsCMI(theiler=-1)}, "theiler"),
        ({"max_lag": 198}, "too short for max_lag=198"),
        ({"targets": ["flwo"]}, "'flwo', which is not a node.*'flow'"),
        (
            {"forbidden": [(0, 1)], "required": [("rain", "flow")]},
            "both list .'rain', 'flow'",
        ),
        ({"required": [(0, 1)], "targets": [0]}, "not in targets"),
        ({"required": [(0, 1), (2, 1)], "max_parents": 1}, "'flow' 2 parents"),
        ({"nodes": {"rain": [1, 2]}}, "More than one node is named 'rain'"),
    ],
)
def test_impossible_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        OCSENetwork(**settings).fit(FRAME)


@pytest.mark.parametrize(
    ("trials", "message"),
    [
        ([0, 1], "one label per row"),
        (np.r_[np.zeros(7), np.full(193, np.nan)], "missing label, first in row 7"),
        (pd.array(["a"] * 199 + [None]), "row 199"),
        (np.arange(200) % 2, "Keep each trial's rows together"),
    ],
)
def test_bad_trials(trials, message):
    with pytest.raises(ValueError, match=message):
        OCSENetwork().fit(X, trials=trials)


@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame])
def test_one_message_names_every_offending_column(Frame):
    columns = {name: X[:, 0].copy() for name in ("fine", "gappy", "huge")}
    columns["gappy"][[17, 30]], columns["huge"][5] = np.nan, np.inf
    columns |= {
        "empty": np.full(200, np.nan),
        "site": ["a"] * 200,
        "digits": ["1"] * 200,
    }
    columns["day"] = [
        datetime.datetime(2020, 1, 1) + datetime.timedelta(d) for d in range(200)
    ]
    with pytest.raises(ValueError) as caught:
        OCSENetwork().fit(Frame(columns))
    for part in (
        "'gappy' (first in row 17)",
        "'huge' (first in row 5)",
        "'empty'",
        "'site'",
        "'digits'",
        "'day'",
        "nan_policy",
    ):
        assert part in str(caught.value)
    assert "fine" not in str(caught.value)


@pytest.mark.parametrize(
    "column",
    [
        pd.period_range("2000", periods=200, freq="D"),
        pd.date_range("2000", periods=200, tz="UTC"),
        pd.to_timedelta(np.arange(200), unit="s"),
        pd.Categorical(["a", "b"] * 100),
        X[:, 0] + 1j,
    ],
)
def test_other_kinds_of_column_are_not_taken_for_numbers(column):
    with pytest.raises(ValueError, match="'odd'"):
        OCSENetwork().fit(FRAME.assign(odd=column))


def test_text_in_an_array_or_a_list():
    rows = X.tolist()
    rows[3][2] = "n/a"
    for data in (rows, np.array(rows, dtype=object)):
        with pytest.raises(ValueError, match=r"column 'x2' \(first in row 3\)"):
            OCSENetwork().fit(data)
    with pytest.raises(ValueError, match="dates"):
        OCSENetwork().fit(np.arange(400).reshape(200, 2).astype("datetime64[D]"))


@pytest.mark.slow
def test_awkward_public_tables(public_data):
    air = pd.read_csv(public_data / "awkward" / "AirQualityUCI.csv")
    with pytest.raises(
        ValueError, match=r"(?s)'Date'.*'Time'.*'Unnamed: 15', 'Unnamed: 16'"
    ):
        OCSENetwork().fit(air)
    with pytest.warns(NetworkWarning) as caught:
        OCSENetwork(test="analytic").fit(air.iloc[:, 2:-2])
    (coded,) = (str(w.message) for w in caught if "code for missing" in str(w.message))
    assert all(repr(name) in coded for name in air.columns[2:-2])
    servers = pd.read_csv(
        public_data / "awkward" / "coservit_merged_data.csv", index_col=0
    )
    with pytest.warns(NetworkWarning) as caught:
        OCSENetwork().fit(servers)
    assert "'Disque read global' are constant" in str(caught[0].message)


def test_granger_with_too_few_rows_points_to_ocse():
    with pytest.raises(
        ValueError, match=r"takes 22 complete rows; 'x0' has 21.*OCSENetwork"
    ):
        ConditionalGrangerNetwork(max_lag=2).fit(noise(23, 10))


def test_a_transposed_array_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"2,000,000 columns.* GB.*transposed"):
        OCSENetwork().fit(np.zeros((5, 2_000_000), dtype=np.int8))


def test_nan_from_an_estimator_is_an_error():
    class Broken(BaseCMI):
        def estimate(self, x, y, z=None):
            return np.nan

    with pytest.raises(ValueError, match=r"Broken\.estimate returned NaN"):
        OCSENetwork(Broken()).fit(X)


@pytest.mark.slow
@each_network
@each_estimator
def test_constant_duplicate_and_collinear_columns(Network, cmi):
    frame = FRAME.assign(flat=0.1, twin=FRAME.rain, total=FRAME.flow + FRAME.wind)
    with pytest.warns(NetworkWarning) as caught:
        network = Network(cmi, theta=0.95, n_permutations=19, random_state=0).fit(frame)
    assert "Columns 'flat' are constant" in str(caught[0].message)
    assert "'rain', 'flow', 'wind', 'twin', 'total' are duplicates" in str(
        caught[1].message
    )
    assert not network.adjacency_[4].any() and not network.adjacency_[:, 4].any()
    assert np.isfinite(network.causation_entropy_).all()
    assert np.isfinite([*network.links_["pvalue"], network.score(frame)]).all()


@quietly
@each_network
@pytest.mark.parametrize("shape", [(50, 1), (50, 3)])
def test_nothing_but_constants(Network, shape):
    network = Network().fit(np.ones(shape))
    assert len(network.links_) == network.score(noise(*shape)) == 0


@pytest.mark.slow
@quietly
@each_network
@pytest.mark.parametrize(
    ("cmi", "test"),
    [
        (None, "auto"),
        (None, "analytic"),
        (KNeighborsCMI(), "auto"),
        (DiscreteCMI(3), "auto"),
    ],
)
def test_a_noiseless_link_is_a_link(Network, cmi, test):
    data = noise(300, 3)
    data[1:, 1] = 3 * data[:-1, 0] + 1e9
    network = Network(cmi, test=test, random_state=0).fit(data)
    assert network.adjacency_[1].tolist() == [True, False, False]
    assert np.isfinite([*network.links_["cmi"], network.score(data)]).all()


@pytest.mark.slow
@each_network
@each_estimator
def test_offsets_and_scales_change_nothing(Network, cmi):
    network = Network(cmi, theta=0.95, n_permutations=19, random_state=0)
    expected = network.fit(X).adjacency_
    for moved in (X + 1e9, X * [1e-12, 1e12, 1e-100, 1e200]):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            np.testing.assert_array_equal(network.fit(moved).adjacency_, expected)


@pytest.mark.slow
@each_network
@each_estimator
@pytest.mark.parametrize("order", "CF")
def test_x_is_never_written_to(Network, cmi, order):
    data = np.array(X, order=order)
    data.flags.writeable = False
    network = Network(cmi, theta=0.9, n_permutations=9).fit(data)
    network.score(data), network.predict(data)
    np.testing.assert_array_equal(data, X)


def test_a_failed_fit_leaves_the_last_one_whole():
    network, untouched = (OCSENetwork(random_state=0).fit(FRAME) for _ in range(2))
    with pytest.raises(ValueError, match="NaN"):
        network.fit(np.full((50, 2), np.nan))
    assert_same_network(network, untouched, atol=0)
    assert network.score(FRAME) == untouched.score(FRAME)


def test_lazy_and_nested_polars_frames():
    frame = pl.DataFrame({"a": X[:, 0], "b": X[:, 1]})
    with pytest.raises(ValueError, match="collect"):
        OCSENetwork().fit(frame.lazy())
    for nested in (pl.struct("a", "b"), pl.concat_list("a", "b")):
        with pytest.raises(ValueError, match="'odd'"):
            OCSENetwork().fit(frame.with_columns(odd=nested))
