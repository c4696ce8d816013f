"""Coefficients and their intervals."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import (
    STRICT,
    ar1,
    binomial_bound,
    noise,
    pair,
    quietly,
    sparse_var,
    with_gaps,
)
from statsmodels.api import OLS, add_constant

from ocse_sklearn import (
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    StabilityNetwork,
    StructuralNetwork,
    TransferEntropyNetwork,
)
from ocse_sklearn.inspection import effects

pytestmark = quietly
ONE_LINK = {"targets": [1], "required": [(0, 1)], "forbidden": [(1, 1)], **STRICT}


def covers(found, truth):
    return (found["low"] <= truth) & (truth <= found["high"])


def test_a_full_model_is_ordinary_least_squares():
    X = sparse_var(4, 600)[0] * [1, 1e3, 1e-3, 5] + [0, 50, 0, -1e4]
    everything = list(product(range(4), repeat=2))
    found = effects(OCSENetwork(max_lag=2, required=everything).fit(X), X, level=0.9)
    past = add_constant(np.stack([X[1:-1], X[:-2]], axis=2).reshape(-1, 8))
    fits = [OLS(y, past).fit() for y in X[2:].T]
    coefficients, errors, intervals = (
        np.concatenate([part(fit)[1:] for fit in fits])
        for part in (lambda f: f.params, lambda f: f.bse, lambda f: f.conf_int(0.1))
    )
    np.testing.assert_allclose(found["coefficient"], coefficients, rtol=1e-6)
    # By chance, one link in twenty gets a robust factor.
    plain = np.isclose(found["stderr"], errors, rtol=1e-6, atol=0)
    assert 1 - plain.mean() < binomial_bound(0.05, len(plain))
    assert (found["stderr"][~plain] > errors[~plain]).all()
    edges = np.column_stack([found["low"], found["high"]])
    np.testing.assert_allclose(edges[plain], intervals[plain], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["plain", "autocorrelated", "uneven", "gaps", "trials"]
)
def test_intervals_cover(kind):
    hits, n_runs = [], 150
    network = OCSENetwork(nan_policy="omit", **ONE_LINK).fit(noise(100, 2))
    for seed in range(n_runs):
        X = ar1(600, 2, 0.0 if kind in ("plain", "uneven") else 0.8, seed)
        X[1:, 1] *= np.abs(X[:-1, 0]) if kind == "uneven" else 1
        X[1:, 1] += 0.5 * X[:-1, 0]
        X = {"gaps": with_gaps(X, 0.1, seed), "trials": X.reshape(20, 30, 2)}.get(
            kind, X
        )
        hits.append(covers(effects(network, X, level=0.8), 0.5))
    assert abs(np.mean(hits) - 0.8) < binomial_bound(0.8, n_runs) - 0.8


@pytest.mark.slow
def test_a_weak_link_looks_too_large_only_on_the_rows_that_chose_it():
    chosen = []
    for seed in range(120):
        X = noise(600, 2, seed)
        X[1:, 1] += 0.12 * X[:-1, 0]
        network = OCSENetwork(test="analytic", targets=[1], forbidden=[(1, 1)])
        if len(network.fit(X[:300]).links_):
            chosen.append([effects(network, h)["coefficient"] for h in np.split(X, 2)])
    same, new = np.mean(chosen, axis=0).ravel() - 0.12
    assert same > 3.1 / np.sqrt(300 * len(chosen)) > abs(new)


@pytest.mark.parametrize(
    "cmi", [GaussianCMI(rank=True), KNeighborsCMI(), DiscreteCMI(3)], ids=repr
)
def test_any_estimator_gives_the_linear_refit_in_the_datas_units(cmi):
    X = pair(300) * [1, 100]
    settings = {"targets": [1], "required": [(0, 1), (1, 1)], "n_permutations": 5}
    found = effects(OCSENetwork(cmi, **settings).fit(X), X)
    expected = OLS(X[1:, 1], add_constant(X[:-1])).fit().params[1:]
    np.testing.assert_allclose(found["coefficient"], expected)


@pytest.mark.slow
def test_a_spline_gives_its_mean_slope():
    """On a skewed source that is far from the slope of a straight line."""
    hits, n_runs = [], 60
    for seed in range(n_runs):
        X = noise(800, 2, seed) * 0.3
        X[:, 0] = np.random.default_rng([1, seed]).beta(2, 5, 800) * 5
        X[1:, 1] += X[:-1, 0] ** 2
        found = effects(OCSENetwork(SplineCMI(), **ONE_LINK).fit(X), X)
        hits.append(covers(found, 2 * 5 * 2 / 7))
    assert 1 - np.mean(hits) < binomial_bound(0.05, n_runs)
    assert (
        np.polyfit(X[:-1, 0], X[1:, 1], 1)[0] > found["high"][0] > found["low"][0] > 2.5
    )


def test_covariates_trials_gaps_and_lags_give_the_regression_by_hand():
    X = pd.DataFrame(noise(400, 3), columns=["a", "b", "heat"])
    X["unit"] = np.repeat(list("pqrs"), 100)
    X["a"] += X["heat"]
    X["b"] += 0.8 * X["a"].shift(3, fill_value=0) + X["heat"] + (X["unit"] == "q")
    X.loc[::17, "a"] = np.nan
    settings = {"lags": [3], "covariates": ["heat", "unit"], "nan_policy": "omit"}
    network = OCSENetwork(**settings, **STRICT).fit(X, trials="unit")
    (found,) = effects(network, X)
    past = X.groupby("unit")[["a", "heat"]].shift(3).add_suffix("_3")
    inputs = past.join(X["heat"]).join(pd.get_dummies(X["unit"], dtype=float))
    expected = OLS(X["b"], inputs, missing="drop").fit()
    assert found.tolist()[:3] == ("a", "b", 3)
    assert found["coefficient"] == pytest.approx(expected.params["a_3"])


def test_joint_lags_and_vector_nodes_get_a_row_for_each_slope():
    X = pd.DataFrame(noise(2000, 3), columns=["y", "u", "v"])
    X["y"] += 0.5 * X["u"].shift(1, fill_value=0) - X["v"].shift(2, fill_value=0)
    settings = {"nodes": {"wind": ["u", "v"]}, "max_lag": 2, "joint_lags": True}
    found = effects(OCSENetwork(**settings, **STRICT).fit(X), X, level=0.999)
    assert found[["source", "lag"]].tolist() == list(product("uv", [1, 2]))
    assert covers(found, [0.5, 0, 0, -1]).all()


def test_the_rows_are_the_links_although_a_model_may_have_more_inputs():
    X = pair(1000)
    network = TransferEntropyNetwork(**STRICT).fit(X)
    found, keys = effects(network, X), ["source", "target", "lag"]
    assert found[keys].tolist() == network.links_[keys].tolist() == [("x0", "x1", 1)]
    np.testing.assert_allclose(found["coefficient"], network.links_["weight"])


@pytest.mark.parametrize("resampled", [False, True])
def test_links_inside_a_step(resampled):
    X = noise(3000, 5)
    X[1:, 1] += 0.8 * X[:-1, 0]
    X[:, 2] -= 0.6 * X[:, 1]
    X[:, 4] += X[:, 3]
    network = StructuralNetwork(**STRICT)
    if resampled:
        network = StabilityNetwork(network, n_resamples=4, random_state=0)
    found, keys = effects(network.fit(X), X), ["source", "target", "lag", "oriented"]
    assert found[keys].tolist() == network.links_[keys].tolist()
    assert found["oriented"].tolist() == [True, True, False]
    last = 1.0 if found["source"][2] == "x3" else 0.5
    assert (abs(found["coefficient"] - [0.8, -0.6, last]) < 3.5 * found["stderr"]).all()


def test_factors_inside_a_step_are_allowed_for():
    X = noise(2000, 25) + noise(2000, 1, seed=1)
    X[:, 1] += 0.5 * X[:, 0]
    network = StructuralNetwork(n_factors=1, required=[(0, 1)], **STRICT).fit(X)
    found = effects(network, X)
    (link,) = found[
        found[["source", "target", "lag"]]
        == np.array(("x0", "x1", 0), found[["source", "target", "lag"]].dtype)
    ]
    # Ignoring the driver would give 1.
    assert link["coefficient"] == pytest.approx(0.5, abs=0.12)


def test_no_links_give_an_empty_table():
    found = effects(OCSENetwork(**STRICT).fit(X := noise(200, 2)), X)
    assert found.shape == (0,)
    assert found.dtype.names == (
        "source", "target", "lag", "coefficient", "stderr", "low", "high",
    )  # fmt: skip


@pytest.mark.parametrize("fault", ["constant", "copy", "missing"])
def test_a_slope_that_the_rows_cannot_tell_is_nan(fault):
    X = pair(500)
    network = OCSENetwork(nan_policy="omit", **STRICT).fit(X)
    X[:, 1] = {"constant": 3, "copy": 2 * X[:, 0], "missing": np.nan}[fault]
    with pytest.warns(NetworkWarning, match="size of some links into 'x1'"):
        found = effects(network, X)
    assert np.isnan(found["coefficient"][[0, 2]]).tolist() == [False, True]


@pytest.mark.parametrize("settings", [{}, {"max_lag": 2, "joint_lags": True}], ids=str)
def test_parents_that_min_cmi_hides_are_still_allowed_for(settings):
    X = pair(3000, own=(0.9, 0.3))
    every = effects(OCSENetwork(**settings, **STRICT).fit(X), X)
    found = effects(OCSENetwork(min_cmi=0.1, **settings, **STRICT).fit(X), X)
    assert "x1" in every["source"]
    assert found[["source", "target"]].tolist()[-1] == ("x0", "x1")
    np.testing.assert_allclose(found["coefficient"], every["coefficient"][: len(found)])
