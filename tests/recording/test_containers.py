"""Every container of the same data gives the same network, warnings and refusals."""

import datetime
import warnings

import dask
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import between_nodes, pair, quietly
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from ocse_sklearn import (
    DiscreteCMI,
    NetworkCV,
    OCSENetwork,
    SlidingWindowNetwork,
    StabilityNetwork,
    causation_entropy,
)
from ocse_sklearn.metrics import link_f1
from ocse_sklearn.preprocessing import Differencer

N_ROWS, N_TRIALS = 240, 3


def draw(seed):
    """Return columns as lists with None for gaps, and the names of the categorical."""
    rng = np.random.default_rng(seed)
    x = pair(N_ROWS, seed=seed)
    columns = {"x": x[:, 0], "y": x[:, 1], "count": rng.poisson(3, N_ROWS)}
    columns["flag"] = rng.random(N_ROWS) < 0.5
    columns["kind"] = rng.choice([[7, 3, 5], ["b", "a", "c"]][seed % 2], N_ROWS)
    columns = {name: values.tolist() for name, values in columns.items()}
    for name in rng.choice(list(columns), rng.integers(4), replace=False):
        for row in rng.choice(N_ROWS, 5):
            columns[name][row] = None
    columns |= [
        {},
        {},
        {"flat": [1.5] * N_ROWS},
        {"walk": rng.normal(size=N_ROWS).cumsum().tolist()},
        {"note": ["text"] * N_ROWS},
        {"day": [datetime.date(2020, 1, 1)] * N_ROWS},
        {"nothing": [None] * N_ROWS},
    ][seed % 7]
    return columns


def as_pandas(columns):
    kind = pd.Categorical(np.array(columns["kind"], object))
    return pd.DataFrame(columns).assign(kind=kind)


def as_polars(columns):
    text = [None if label is None else str(label) for label in columns["kind"]]
    return pl.DataFrame(columns | {"kind": pl.Series(text, dtype=pl.Categorical)})


def as_arrow(columns):
    return pa.table(columns | {"kind": pa.array(columns["kind"]).dictionary_encode()})


CONTAINERS = {
    "nullable pandas": lambda c: as_pandas(c).convert_dtypes(),
    "pandas on Arrow": lambda c: as_arrow(c).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": as_polars,
    "Arrow": as_arrow,
    "Arrow batch": lambda c: as_arrow(c).to_batches()[0],
    "lists": lambda c: c | {"kind": pd.Categorical(np.array(c["kind"], object))},
    "pandas series": lambda c: dict(as_pandas(c)),
    "polars series": lambda c: as_polars(c).to_dict(),
    "Arrow arrays": lambda c: {n: as_arrow(c)[n].chunk(0) for n in c},
}


def estimators(nan_policy):
    network = OCSENetwork(
        test="analytic", robust=False, covariates=["kind"], nan_policy=nan_policy
    )
    differenced = make_pipeline(Differencer(), network)
    return [
        network,
        clone(network).set_params(cmi=DiscreteCMI(2), covariates=None),
        differenced,
        clone(differenced).set_output(transform="pandas"),
        clone(differenced).set_output(transform="polars"),
        NetworkCV(differenced, {"ocsenetwork__theta": [0.99, 0.999]}, cv=2),
        StabilityNetwork(differenced, n_resamples=2, random_state=0),
        SlidingWindowNetwork(network, window=160, step=80, random_state=0),
    ]


def outcome(estimator, X):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            fitted = clone(estimator).fit(X)
            score = round(fitted.score(X), 9) if hasattr(fitted, "score") else None
        except ValueError as error:
            return str(error)
    network = fitted[-1] if hasattr(fitted, "steps") else fitted
    said = [str(w.message) for w in caught if issubclass(w.category, UserWarning)]
    return list(network.node_names_), network.adjacency_.tolist(), score, said


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(21))
def test_every_container_means_the_same(seed):
    columns = draw(seed)
    parts = [
        {name: values[rows[0] : rows[-1] + 1] for name, values in columns.items()}
        for rows in np.split(np.arange(N_ROWS), N_TRIALS)
    ]

    def held(make):
        return [make(part) for part in parts] if seed % 3 == 0 else make(columns)

    every = estimators("omit" if seed % 5 else "raise")
    for estimator in (every[seed % 8], every[(seed + 3) % 8]):
        expected = outcome(estimator, held(as_pandas))
        for name, make in CONTAINERS.items():
            assert outcome(estimator, held(make)) == expected, name


def test_the_property_meets_networks_warnings_and_refusals():
    found = [outcome(estimators("omit")[0], as_pandas(draw(seed))) for seed in range(7)]
    assert {type(one) for one in found} == {tuple, str}
    assert {bool(one[3]) for one in found if isinstance(one, tuple)} == {True, False}


X = pair(300)
LABELS = {
    "numbers": [10, 20],
    "tuples": [("close", 1), ("close", 2)],
    "mixed": ["a", 2.5],
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize("library", ["default", "pandas", "polars"])
def test_labels_of_any_type_name_nodes_and_are_checked(labels, library):
    source, target = labels
    for data in (
        pd.DataFrame(X, columns=pd.Index(labels)),
        dict(zip(labels, X.T, strict=True)),
    ):
        network = OCSENetwork(test="analytic", targets=target, required=[labels])
        pipeline = make_pipeline(Differencer(columns=target), network)
        pipeline.set_output(transform=library).fit(data)
        assert between_nodes(network) == {(str(source), str(target))}
        assert str(source) in network.explain(target)
        assert causation_entropy(data, source, target) > 0.05
        for fitted in (pipeline, clone(network).fit(data)):
            with pytest.raises(ValueError, match="same order"):
                fitted.score(pd.DataFrame(X, columns=pd.Index(labels[::-1])))


def test_set_output_keeps_the_ways_of_scikit_learn():
    frame = pd.DataFrame(X.round()).astype({1: "category"})
    pipeline = make_pipeline(Differencer(), OCSENetwork(targets=["x1"], random_state=0))
    for library in ("pandas", "polars"):
        pipeline.set_output(transform=library).fit(frame)
        assert between_nodes(pipeline[-1]) == {("x0", "x1")}


@pytest.mark.parametrize(
    "dims", [("date", "time_series"), ("date", "time"), ("a", "b")]
)
def test_dimensions_that_are_in_order_stay(dims):
    assert OCSENetwork().fit(xr.DataArray(X, dims=dims)).n_features_in_ == 2


def test_tuples_in_edge_lists_and_as_trials():
    labels = [*LABELS["tuples"], ("id", 0)]
    frame = pd.DataFrame(np.c_[X, np.arange(300) // 100], columns=pd.Index(labels))
    network = OCSENetwork(test="analytic", theta=0.9999).fit(frame, trials=("id", 0))
    assert network.n_samples_used_.tolist() == [297, 297]
    assert link_f1([tuple(labels[:2])], network, self_links=False) == 1


def test_the_numbers_of_an_unnamed_frame_are_no_names():
    named = pd.DataFrame(X, columns=["a", "b"])
    for one, other in ((named, pd.DataFrame(X)), (pd.DataFrame(X), named)):
        network = OCSENetwork(test="analytic").fit(one)
        with pytest.warns(UserWarning, match="feature names"):
            assert network.score(other) == network.score(one)


@pytest.mark.parametrize("names", [("sample", "time", "ch"), ("run", "step", "sensor")])
@pytest.mark.parametrize(
    "order", [(0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)]
)
def test_dimensions_are_told_by_name(names, order):
    cube = xr.DataArray(pair(6, 50), dims=names)
    turned = cube.transpose(*(names[axis] for axis in order))
    network = OCSENetwork(test="analytic")
    assert outcome(network, turned) == outcome(network, cube.values)
    changes = Differencer().fit_transform(turned).transpose(*names)
    np.testing.assert_array_equal(changes, Differencer().fit_transform(cube.values))


def test_coordinates_are_an_index():
    days = pd.date_range("2020", periods=300)
    frame = pd.DataFrame(X, days, ["a", "b"]).rename_axis("time")[::-1]
    dataset, network = frame.to_xarray(), OCSENetwork(test="analytic")
    expected = outcome(network, frame)
    assert "time runs backwards" in expected[3][0]
    for data in (dataset, dict(dataset), dataset.to_array()):
        assert outcome(network, data) == expected
    with pytest.raises(ValueError, match="different indexes"):
        network.fit({"a": dataset["a"], "b": dataset["b"][::-1]})


@quietly
@pytest.mark.parametrize("as_index", [False, True])
def test_several_names_tell_the_trials(as_index):
    rows = np.arange(300)
    labels = pd.DataFrame({"id": rows // 150, "day": (rows + 25) // 50})
    frame = pd.DataFrame(X, columns=["a", "b"]).join(labels)
    frame = frame.set_index(["id", "day"]) if as_index else frame
    network = OCSENetwork(test="analytic")
    expected = clone(network).fit(X, trials=labels["id"] * 100 + labels["day"])
    assert expected.n_samples_used_[0] == 292
    for data, trials in ((frame, ["id", "day"]), (X, labels), (X, labels.to_numpy())):
        network.fit(data, trials=trials)
        np.testing.assert_allclose(network.pvalues_, expected.pvalues_)
    assert np.isnan(network.fit(frame, trials=("id", "day")).predict(frame)[150]).all()
    with pytest.raises(ValueError, match="'dya', which is neither"):
        network.fit(frame, trials=["id", "dya"])


def assert_refused_as_lazy(*frames):
    for data in frames:
        for estimator in (OCSENetwork(), Differencer(), NetworkCV()):
            with pytest.raises(ValueError, match=r"lazy frame.*compute"):
                estimator.fit(data)


def test_a_lazy_polars_frame_is_refused():
    lazy = pl.DataFrame(X).lazy()
    assert_refused_as_lazy(lazy, [lazy])


@pytest.mark.slow
@pytest.mark.skipif(dask.__version__ < "2025", reason="its frames need dask-expr")
def test_a_dask_frame_is_refused():
    frames = pytest.importorskip("dask.dataframe")
    lazy = frames.from_pandas(pd.DataFrame(X, columns=["a", "b"]), 2)
    assert_refused_as_lazy(lazy, [lazy], lazy["a"])
