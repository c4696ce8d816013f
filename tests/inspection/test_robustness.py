"""The reversal of time, and the robustness value."""

import numpy as np
import pytest
from helpers import (
    ar1,
    binomial_bound,
    fit_strictly,
    noise,
    pair,
    residuals,
    sparse_var,
    with_gaps,
)
from statsmodels.api import OLS

from ocse_sklearn import NetworkWarning
from ocse_sklearn.inspection import robustness

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")
BOTH = {"required": [(0, 1), (1, 0)], "diagnose": False}


def survivors(X, **settings):
    found = robustness(fit_strictly(X, **settings), X)
    return {
        (s, t): flag
        for s, t, flag in found[["source", "target", "survives_reversal"]].tolist()
    }


def test_z_is_the_change_of_the_net_value_over_its_jackknife_error():
    X = pair(1002)
    windows = np.stack([X[2 - lag : len(X) - lag] for lag in range(3)], axis=1)

    def net(windows):
        def nats(i, j):
            y, own, other = windows[:, 0, i], windows[:, 1:, i], windows[:, 1:, j]
            return np.log(residuals(y, own).std() / residuals(y, own, other).std())

        return nats(1, 0) - nats(0, 1)

    parts = [np.delete(windows, slice(s, s + 50), 0) for s in range(0, 1000, 50)]
    value, *without = (net(own) - net(own[:, ::-1]) for own in [windows, *parts])
    z = value / np.sqrt(19 * np.var(without))
    found = robustness(fit_strictly(X, max_lag=2, **BOTH), X)
    assert found["reversal_z"] == pytest.approx([-z, z])
    assert found["survives_reversal"].tolist() == [False, True]


def test_the_robustness_value_is_that_of_cinelli_and_hazlett():
    X = pair(2000)
    (value,) = robustness(fit_strictly(X), X)["robustness_value"]
    fitted = OLS(X[1:, 1], np.column_stack([X[:-1], np.ones(1999)])).fit()
    f = abs(fitted.tvalues[0]) / fitted.df_resid**0.5
    assert value == pytest.approx((np.sqrt(f**4 + 4 * f**2) - f**2) / 2)
    # A driver that explains this share of both ends leaves no link.
    source = residuals(X[:-1, 0], X[:-1, 1])
    ends = (own / own.std() for own in (source, fitted.resid))
    driver = value**0.5 * next(ends) + (value * (1 - value)) ** 0.5 * next(ends)
    other = residuals(noise(1999, 1, seed=1)[:, 0], X[:-1], X[1:, 1])
    driver += (1 - value) * other / other.std()
    given = np.column_stack([X[:-1], driver, np.ones(1999)])
    assert OLS(X[1:, 1], given).fit().params[0] == pytest.approx(0, abs=1e-6)


def test_the_link_that_sensor_noise_makes_fails():
    X = pair(5000, own=(0.9, 0.3))
    X[:, 0] += 1.5 * noise(5000, 1, seed=1)[:, 0]
    assert survivors(X) == {("x0", "x1"): True, ("x1", "x0"): False}


@pytest.mark.slow
def test_mixed_sources_survive_only_by_chance():
    flags = []
    for seed in range(150):
        X = np.hstack([ar1(1000, 1, 0.9, seed), ar1(1000, 1, -0.3, seed + 999)])
        flags += survivors(X @ [[1, 0.6], [0.4, 1]], **BOTH).values()
    # Student's law at 19 degrees of freedom has 3% beyond 2.
    assert np.mean(flags) < binomial_bound(0.03, len(flags))


@pytest.mark.parametrize("shape", [(10, 3000), (400, 300)], ids=str)
def test_true_links_survive_also_with_more_nodes_than_rows(shape):
    X, A = sparse_var(*shape, weights=(0.4, 0.5))
    true = [
        flag
        for (s, t), flag in survivors(X, theta=1 - 1e-6, diagnose=False).items()
        if A[int(t[1:]), int(s[1:])] and not A[int(s[1:]), int(t[1:])]
    ]
    assert np.mean(true) >= 0.9


def test_covariates_chosen_lags_and_gaps_are_allowed_for():
    X = noise(4000, 3)
    X[5:, 1] += 0.3 * X[:-5, 0]
    X[2:, :2] += 5 * np.column_stack([X[2:, 2], X[:-2, 2]])
    settings = {"covariates": [2], "lags": [2, 5, 7], "nan_policy": "omit"}
    assert survivors(with_gaps(X, 0.02), **settings) == {("x0", "x1"): True}


def test_no_links_give_no_rows_and_too_few_rows_nan():
    assert robustness(fit_strictly(X := noise(200, 2)), X).shape == (0,)
    network = fit_strictly(X := pair(1000))
    with pytest.warns(NetworkWarning, match="too few complete rows to check 1 link"):
        (row,) = robustness(network, X[:20])
    assert np.isnan(row["reversal_z"])
    assert not row["survives_reversal"]
