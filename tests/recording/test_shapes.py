"""The containers that people keep their recordings in."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import assert_same_network, between_nodes, each_network, noise, pair
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from ocse_sklearn import (
    KNeighborsCMI,
    NetworkCV,
    NetworkWarning,
    OCSENetwork,
    StabilityNetwork,
)
from ocse_sklearn.preprocessing import Differencer

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")
TRIALS = pair(12, 40)
X, LABELS, NAMES = TRIALS.reshape(-1, 2), np.repeat(np.arange(12), 40), ["rain", "flow"]
FRAME = pd.DataFrame(X, columns=NAMES)
COLUMNS = dict(zip(NAMES, X.T, strict=True))
CUBE = xr.DataArray(TRIALS, {"channel": NAMES}, ("trial", "time", "channel"))


def network(**settings):
    return OCSENetwork(test="analytic", robust=True, **settings)


EXPECTED = network().fit(X, trials=LABELS)


@pytest.mark.parametrize(
    "data",
    [
        TRIALS,
        list(TRIALS),
        TRIALS.tolist(),
        [
            pd.DataFrame(t, columns=NAMES).iloc[:, :: (-1) ** n]
            for n, t in enumerate(TRIALS)
        ],
        [pl.DataFrame(dict(zip(NAMES, t.T, strict=True))) for t in TRIALS],
        CUBE,
        CUBE.transpose("trial", "channel", "time"),
    ],
    ids=["array", "arrays", "lists", "pandas", "polars", "xarray", "transposed"],
)
def test_several_recordings_are_trials(data):
    fitted = network().fit(data)
    assert_same_network(fitted, EXPECTED)
    assert fitted.score(data) == pytest.approx(EXPECTED.score(X, trials=LABELS))
    predictions = fitted.predict(data)
    assert isinstance(predictions, type(data))
    if isinstance(data, xr.DataArray):
        assert predictions.dims == data.dims
        predictions = predictions.transpose(*CUBE.dims)
    np.testing.assert_allclose(
        np.concatenate(predictions), EXPECTED.predict(X, trials=LABELS)
    )


def test_plain_kfold_splits_trials_of_unequal_length():
    parts = [trial[: 20 + n] for n, trial in enumerate(TRIALS)]
    scores = cross_val_score(
        make_pipeline(Differencer(), network()), parts, cv=KFold(2)
    )
    by_hand = make_pipeline(Differencer(), network()).fit(parts[6:]).score(parts[:6])
    assert scores[0] == by_hand
    assert [len(p) for p in network().fit(parts).predict(parts)] == list(range(20, 32))


@pytest.mark.parametrize(
    "data",
    [
        FRAME.assign(subject=LABELS),
        FRAME.assign(subject=[f"s{label}" for label in LABELS])[["subject", *NAMES]],
        FRAME.set_index(
            pd.MultiIndex.from_product([range(12), range(40)], names=["subject", "t"])
        ),
        COLUMNS | {"subject": LABELS},
        xr.DataArray(
            X, {"subject": ("time", LABELS), "channel": NAMES}, ("time", "channel")
        ),
    ],
    ids=["numbers", "text", "index", "dict", "coordinate"],
)
def test_trials_by_name_are_remembered(data):
    fitted = network().fit(data, trials="subject")
    assert_same_network(fitted, EXPECTED)
    assert list(fitted.node_names_) == NAMES
    assert fitted.score(data) == pytest.approx(EXPECTED.score(X, trials=LABELS))
    assert np.isnan(fitted.predict(data)[::40]).all()
    search = NetworkCV(network(), {"theta": [0.99, 0.999]}, cv=2).fit(
        data, trials="subject"
    )
    assert between_nodes(search) == {("rain", "flow")} and search.score(data) > 0


def test_the_trials_column_can_be_a_covariate_and_is_not_differenced():
    levels = FRAME + 2 * noise(12, 2).repeat(40, axis=0)
    data = levels.assign(subject=LABELS)
    fitted = network(covariates=["subject"]).fit(data, trials="subject")
    assert between_nodes(fitted) == {("rain", "flow")}
    changes = Differencer().fit_transform(data, trials="subject")
    np.testing.assert_array_equal(changes["subject"], LABELS)
    np.testing.assert_allclose(
        changes[NAMES], Differencer().fit_transform(levels, trials=LABELS)
    )


@pytest.mark.parametrize(
    "estimator", [network(), StabilityNetwork(network(), n_resamples=2)]
)
def test_labels_passed_as_y_warn(estimator):
    with pytest.warns(NetworkWarning, match=r"12 trials.*trials=labels"):
        estimator.fit(X, LABELS)
    estimator.fit(X, X[:, 0] > 0)


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pa.table,
        lambda c: xr.DataArray(list(c.values()), {"site": list(c)}, ("site", "time")),
        lambda c: np.rec.fromarrays(list(c.values()), names=list(c)),
    ],
    ids=["dict", "arrow", "xarray", "records"],
)
def test_names_are_kept_and_checked(make):
    fitted = network().fit(make(COLUMNS))
    assert between_nodes(fitted) == {("rain", "flow")}
    assert fitted.score(make(COLUMNS)) == fitted.score(FRAME)
    with pytest.raises(ValueError, match="feature names should match"):
        fitted.score(make(dict(reversed(COLUMNS.items()))))
    assert Differencer().fit_transform(make(COLUMNS)).columns == NAMES


def test_a_series_and_a_named_array():
    for series in (FRAME["rain"], pl.Series("rain", X[:, 0])):
        assert network().fit(series).links_[["source", "target"]].tolist() == [
            ("rain", "rain")
        ]
    named = network(nodes=NAMES, forbidden=[("flow", "rain")]).fit(X)
    assert between_nodes(named) == {("rain", "flow")}


def test_nulls_and_categories_of_arrow():
    table = pa.table(
        {
            "rain": [None, *X[1:, 0]],
            "flow": X[:, 1],
            "day": pa.array(["a", "b"] * 240).dictionary_encode(),
        }
    )
    fitted = network(nan_policy="omit", covariates=["day"]).fit(table)
    assert between_nodes(fitted) == {("rain", "flow")}
    assert fitted.n_samples_used_.tolist() == [478, 478]


@pytest.mark.slow
def test_neighbors_take_categories_and_predict_labels():
    drive = noise(400, 1)[:, 0]
    state = np.array(["low", "high", "mid"])[
        np.digitize(np.roll(drive, 1), [-0.5, 0.5])
    ]
    data = pd.DataFrame({"drive": drive, "state": pd.Categorical(state)})
    fitted = OCSENetwork(KNeighborsCMI(), random_state=0).fit(data)
    assert between_nodes(fitted) == {("drive", "state")}
    assert np.mean(fitted.predict(data)[1:, 1] == state[1:]) > 0.95
    search = NetworkCV(OCSENetwork(lags=[1], random_state=0), cv=2).fit(data)
    assert isinstance(search.best_params_["cmi"], KNeighborsCMI)


def test_neighbors_keep_the_sizes_of_numeric_categories():
    data = FRAME[:100].round()
    plain, labelled = (
        OCSENetwork(KNeighborsCMI(), random_state=0).fit(d)
        for d in (data, data.astype("category"))
    )
    assert_same_network(plain, labelled)


@each_network
def test_sources_are_the_only_drivers_but_a_nodes_own_past(Network):
    settings = {"test": "analytic", "robust": True}
    listed = Network(sources=["flow"], **settings).fit(FRAME)
    assert_same_network(
        listed, Network(forbidden=[("rain", "flow")], **settings).fit(FRAME)
    )


@pytest.mark.parametrize(
    ("data", "settings", "trials", "message"),
    [
        (TRIALS, {}, LABELS, "holds its trials apart"),
        (TRIALS[None], {}, None, r"\(trials, time, channels\)"),
        ([FRAME, FRAME.rename(columns={"flow": "level"})], {}, None, "'flow', 'level'"),
        ([X, X[:, :1]], {}, None, "Trials 0 and 1"),
        ([X, X[:0]], {}, None, "In trial 1"),
        ({"a": X[:, 0], "b": X[1:, 1]}, {}, None, r"'b' has shape \(479,\)"),
        ({"a": FRAME["rain"], "b": FRAME["flow"][::-1]}, {}, None, "different indexes"),
        (FRAME.to_dict("records"), {}, None, "list of records"),
        (FRAME, {}, "subject", "neither a column.*'rain', 'flow'"),
        (X, {"nodes": ["a"]}, None, "1 name"),
        (FRAME, {"nodes": NAMES}, None, "a frame"),
        (
            FRAME,
            {"sources": ["flow"], "required": [("rain", "flow")]},
            None,
            "not in sources",
        ),
    ],
)
def test_what_does_not_fit_together_is_refused(data, settings, trials, message):
    with pytest.raises(ValueError, match=message):
        network(**settings).fit(data, trials=trials)
