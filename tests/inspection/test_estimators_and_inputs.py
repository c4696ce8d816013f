"""All functions take any fitted network, and any form of X."""

import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from helpers import STRICT, noise, pair, quietly
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MinMaxScaler,
    PowerTransformer,
    StandardScaler,
)

from ocse_sklearn import (
    DiscreteCMI,
    NetworkCV,
    NetworkWarning,
    OCSENetwork,
    SlidingWindowNetwork,
    StabilityNetwork,
)
from ocse_sklearn.inspection import (
    effects,
    forecast,
    impulse_response,
    residuals,
    robustness,
    spectrum,
    variance_shares,
)
from ocse_sklearn.preprocessing import Differencer

pytestmark = quietly
FUNCTIONS = [
    effects,
    residuals,
    partial(forecast, steps=3),
    partial(impulse_response, source=0, steps=3),
    partial(variance_shares, steps=3),
    partial(spectrum, n_frequencies=4),
    robustness,
]
each_function = pytest.mark.parametrize("function", FUNCTIONS)
STORED = Path(__file__).parents[1] / "stored"


def network(**settings):
    return OCSENetwork(**STRICT, **settings)


def frame(n_rows=600):
    values = pair(n_rows) * [1, 50] + [0, 1000]
    return pd.DataFrame(values, 5 + np.arange(n_rows), ["rain", "flow"])


def numbers(result):
    if hasattr(result, "low"):
        centre = result.nats if hasattr(result, "nats") else result.mean
        return np.array([centre, result.low, result.high])
    if isinstance(result, np.ndarray) and result.dtype.names:
        if "reversal_z" in result.dtype.names:
            return np.array([result["reversal_z"], result["robustness_value"]])
        return np.array([result["coefficient"], result["low"], result["high"]])
    return np.asarray(getattr(result, "shares", result))


def names(result):
    if isinstance(result, np.ndarray):
        return list(dict.fromkeys([*result["source"], *result["target"]]))
    if hasattr(result, "shares") or hasattr(result, "nats"):
        return result.names
    return list(getattr(result, "low", result).columns)


def scaled():
    return make_pipeline(StandardScaler(), network())


WRAPPERS = {
    "scaler": scaled,
    "frames": lambda: scaled().set_output(transform="pandas"),
    "nested": lambda: make_pipeline(
        make_pipeline(MinMaxScaler(), "passthrough"), scaled()
    ),
    "imputer": lambda: make_pipeline(SimpleImputer(), network()),
    "columns": lambda: make_pipeline(
        make_column_transformer((StandardScaler(), ["rain"]), remainder="passthrough"),
        network(),
    ),
    "NetworkCV": lambda: NetworkCV(scaled(), {"ocsenetwork__prune": [True]}, cv=2),
    "search": lambda: GridSearchCV(scaled(), {}, cv=TimeSeriesSplit(2)),
    "stability": lambda: StabilityNetwork(scaled(), n_resamples=3, random_state=0),
}


@pytest.mark.slow
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_wrappers_and_rescaling_change_nothing(wrapper):
    X = frame()
    wrapped, bare = WRAPPERS[wrapper]().fit(X), network().fit(X)
    for function in FUNCTIONS:
        result = function(wrapped, X)
        assert names(result) == ["rain", "flow"]
        np.testing.assert_allclose(
            numbers(result), numbers(function(bare, X)), 1e-7, 1e-9
        )


@pytest.mark.slow
@pytest.mark.parametrize("lag", [1, 4])
def test_a_forecast_returns_levels_after_differences(lag):
    X = frame()
    X["rain"] = X["rain"].groupby(X.index % lag).cumsum()
    steps = Differencer(lag, columns=["rain"], fill="nan"), StandardScaler()
    pipeline = make_pipeline(*steps, network(nan_policy="omit")).fit(X)
    changes = pipeline[0].transform(X)
    expected = forecast(pipeline[1:], changes, 9).mean
    ahead = forecast(pipeline, X, 9)
    levels = pd.concat([X, ahead.mean])
    np.testing.assert_allclose(pipeline[0].transform(levels)[-9:], expected)
    assert ahead.past.equals(X[-36:])
    for function in (effects, residuals, FUNCTIONS[3]):
        same = numbers(function(pipeline[1:], changes))
        np.testing.assert_allclose(numbers(function(pipeline, X)), same)


def test_the_band_of_a_random_walk_grows_with_the_root_of_time():
    X = noise(5000, 1).cumsum(axis=0)
    ahead = forecast(make_pipeline(Differencer(), network()).fit(X), X, 9)
    expected = 3.92 * np.sqrt(np.arange(1, 10))
    np.testing.assert_allclose((ahead.high - ahead.low)[:, 0], expected, rtol=0.07)


def test_the_band_allows_for_memory_that_the_network_has_missed():
    changes = noise(20_001, 1)
    X = (changes[1:] + changes[:-1]).cumsum(axis=0)
    pipeline = make_pipeline(Differencer(), network(forbidden=[(0, 0)])).fit(X)
    ahead = forecast(pipeline, X, 9)
    # Independent changes would give a variance of 18.
    assert (ahead.high - ahead.low)[-1] == pytest.approx(3.92 * 34**0.5, rel=0.07)


def test_a_logarithm_is_undone_in_a_forecast_and_kept_in_an_effect():
    logs = pd.DataFrame(pair(600).cumsum(axis=0) / 10, columns=["a", "b"])
    X, rest = np.exp(logs), (Differencer(), network())
    pipeline = make_pipeline(FunctionTransformer(np.log, np.exp), *rest).fit(X)
    ours, of_logs = forecast(pipeline, X, 3), forecast(pipeline[1:], logs, 3)
    np.testing.assert_allclose(ours.high, np.exp(of_logs.high), rtol=1e-5)
    expected = numbers(effects(pipeline[1:], logs))
    np.testing.assert_allclose(numbers(effects(pipeline, X)), expected)
    one_way = make_pipeline(FunctionTransformer(np.log), *rest).fit(X)
    for rows in (X, X[-2:]):
        with pytest.raises(ValueError, match="'functiontransformer' has no inverse"):
            forecast(one_way, rows, 3)


def test_future_covariates_pass_through_the_steps():
    X = frame(603).assign(heat=noise(603, 1, seed=1).cumsum())
    X["flow"] += 100 * X["heat"]
    X, future = X[:600], X[600:]
    pipeline = make_pipeline(Differencer(), StandardScaler(), network(covariates=[2]))
    mean = forecast(pipeline.fit(X), X, 3, covariates=future["heat"]).mean
    whole = pd.concat([X, future.assign(**mean)])
    predicted, seen = pipeline.predict(whole), pipeline[:-1].transform(whole)
    np.testing.assert_allclose(predicted[-3:, :2], seen[-3:, :2])


def test_columns_that_a_step_mixes_keep_their_new_names():
    pipeline = (
        make_pipeline(PCA(), network()).set_output(transform="pandas").fit(X := frame())
    )
    components = pipeline[0].transform(X)
    with pytest.warns(NetworkWarning, match="'pca' makes columns"):
        ahead = forecast(pipeline, X, 2)
    assert ahead.mean.equals(forecast(pipeline[1], components, 2).mean)


@each_function
def test_containers_give_the_same_numbers(function):
    X = frame()
    expected = numbers(function(network().fit(X), X))
    labelled = xr.DataArray(X, dims=["time", "node"])
    polars = pl.DataFrame(X.to_dict("list"))
    for form in (X.to_numpy(), polars, X.to_dict("list"), labelled):
        np.testing.assert_allclose(
            numbers(function(network().fit(form), form)), expected
        )
    assert names(function(network().fit(polars), polars)) == ["rain", "flow"]


@each_function
def test_trials_in_any_form_give_the_same_numbers(function):
    cube = pair(12, 40)
    cube[:, 0] += 30  # A lag across trials would show.
    rows, labels = cube.reshape(-1, 2), np.repeat(np.arange(12), 40)
    fitted, long = (
        network().fit(cube),
        pd.DataFrame(rows, columns=["a", "b"]).assign(n=labels),
    )
    expected = numbers(function(fitted, cube)).ravel()
    for result in (
        function(fitted, list(cube)),
        function(fitted, rows, trials=labels),
        function(network().fit(long, trials="n"), long),
    ):
        np.testing.assert_allclose(numbers(result).ravel(), expected)
    assert not np.allclose(
        numbers(function(fitted, rows)).ravel(), expected, equal_nan=True
    )


@each_function
def test_the_order_and_the_units_of_the_columns_do_not_matter(function):
    X = frame()
    other = X[["flow", "rain"]] * [1e-9, 1]
    if getattr(function, "func", None) is impulse_response:
        function = partial(function, source="rain")
    ours, theirs = (numbers(function(network().fit(Y), Y)) for Y in (X, other))
    if function is effects:
        theirs = theirs[:, ::-1] * [1, 1e9, 1]
    elif getattr(function, "func", None) in (variance_shares, spectrum):
        theirs = theirs[..., ::-1, ::-1]
    elif function is not robustness:
        theirs = theirs[..., ::-1] * [1, 1 if function is residuals else 1e9]
    np.testing.assert_allclose(theirs, ours, rtol=1e-6, atol=1e-9)


def test_labels_and_the_index_come_back():
    X = frame().set_axis([("a", 1), ("b", 2)], axis=1)
    found = residuals(network().fit(X), X)
    assert found.index.equals(X.index)
    assert list(found.columns) == list(X.columns)
    named = network(nodes=["rain", "flow"]).fit(X.to_numpy())
    assert forecast(named, X.to_numpy(), 1).names == ["rain", "flow"]


@each_function
def test_nothing_is_changed_or_kept(function):
    fitted = network().fit(X := pair(200))
    before = pickle.dumps(fitted)
    X.flags.writeable = False
    pickle.loads(pickle.dumps(function(fitted, X)))
    assert pickle.dumps(fitted) == before


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/*.pkl")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_networks_of_every_release_can_be_inspected(path):
    stored, X = pickle.loads(path.read_bytes()), np.load(path.parent / "X.npy")
    if path.stem == "sliding_window":
        stored = stored.estimators_[0]
    if path.match("format_1/stability.pkl"):
        with pytest.raises(ValueError, match="Fit it again"):
            effects(stored, X)
        return
    assert np.isfinite(numbers(effects(stored, X))).all()
    assert np.nanstd(residuals(stored, X)) == pytest.approx(1, abs=0.2)


@each_function
def test_bad_input_is_refused(function):
    X = frame(100)
    with pytest.raises(NotFittedError):
        function(scaled(), X)
    with pytest.raises(TypeError, match="one of its estimators_"):
        function(SlidingWindowNetwork(network(), window=50).fit(X), X)
    with pytest.raises(ValueError, match="same order"):
        function(network().fit(X), X[["flow", "rain"]])
    with pytest.raises(ValueError, match="more rows"):
        function(network(max_lag=3).fit(X), X[:2])
    with pytest.raises(ValueError, match="nan_policy"):
        function(network().fit(X), X.shift())
    labels = (X.mean() < X).astype({"rain": "category"})
    with pytest.raises(ValueError, match=r"'rain' hold.* categories"):
        function(network(cmi=DiscreteCMI()).fit(labels), labels)


@pytest.mark.parametrize(
    ("function", "name", "value"),
    [
        (effects, "level", 95),
        (FUNCTIONS[2], "level", 0),
        (FUNCTIONS[2], "steps", 0),
        (FUNCTIONS[2], "n_paths", 1),
        (FUNCTIONS[3], "steps", 1.5),
        (FUNCTIONS[3], "source", "rian"),
        (FUNCTIONS[3], "hold", ["sun"]),
        (FUNCTIONS[3], "cumulative", "yes"),
        (FUNCTIONS[3], "levels", "yes"),
        (FUNCTIONS[4], "steps", 0),
        (FUNCTIONS[4], "order", ["rain", "sun"]),
        (FUNCTIONS[4], "full", "yes"),
        (spectrum, "fs", 0),
        (spectrum, "level", 95),
    ],
)
def test_bad_arguments_are_named(function, name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        function(network().fit(X := frame(100)), X, **{name: value})


@pytest.mark.parametrize("as_array", [False, True])
def test_columns_that_a_step_reorders_come_back_in_the_order_of_x(as_array):
    X = frame().to_numpy() if as_array else frame()
    step = make_column_transformer((StandardScaler(), [1]), remainder="passthrough")
    pipeline, bare = make_pipeline(step, network()).fit(X), network().fit(X)
    assert variance_shares(pipeline, X, 1).names == list(bare.node_names_[::-1])
    for function in FUNCTIONS[1:4]:
        expected = numbers(function(bare, X))
        np.testing.assert_allclose(numbers(function(pipeline, X)), expected, 1e-7, 1e-9)
    assert set(effects(pipeline, X)[["source", "target"]].tolist()) == set(
        bare.links_[["source", "target"]].tolist()
    )


def test_a_step_without_names_passes_them_on_only_if_it_keeps_the_places():
    X, keys = frame(), ["source", "target"]
    kept, swapped = (
        make_pipeline(FunctionTransformer(step), network()).fit(X)
        for step in (np.asarray, lambda X: np.asarray(X)[:, ::-1])
    )
    assert ("rain", "flow") in effects(kept, X)[keys].tolist()
    assert effects(swapped, X)[keys].tolist() == swapped[-1].links_[keys].tolist()


def test_a_scaler_that_clips_new_rows_keeps_the_units():
    X = frame(3000)
    pipeline = make_pipeline(MinMaxScaler(clip=True), network()).fit(X[:500])
    assert effects(pipeline, X[500:])["coefficient"][1] == pytest.approx(20, abs=3)
    assert forecast(pipeline, X[500:], 20).mean["flow"].iloc[-1] == pytest.approx(
        1000, abs=20
    )


def test_paths_beyond_the_range_of_an_inverse_do_not_spoil_the_rest():
    X = np.exp(pair(600))
    ahead = forecast(make_pipeline(PowerTransformer(), network()).fit(X), X, 3)
    assert np.isfinite(numbers(ahead)).all()
