"""The full model, ordered shocks and variance shares."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    STRICT,
    ar1,
    binomial_bound,
    each_network,
    fit_strictly,
    ignoring_warnings,
    noise,
    pair,
    sparse_var,
    with_gaps,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer, StandardScaler
from statsmodels.tsa.api import VAR

from ocse_sklearn import (
    GaussianCMI,
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    StructuralNetwork,
)
from ocse_sklearn.inspection import effects, forecast, impulse_response, variance_shares
from ocse_sklearn.preprocessing import Differencer

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")
IMPACT = np.array([[1, 0, 0, 0], [0.6, 1, 0, 0], [-0.3, 0.7, 1, 0], [0.4, 0, 0.5, 1]])


def recursive(n_rows, seed=0, impact=IMPACT):
    shocks = noise(n_rows, len(impact), seed) @ impact.T
    return sparse_var(len(impact), n_rows, seed, (0, 0.4), shocks)


@each_network
@pytest.mark.parametrize("cmi", [None, GaussianCMI(rank=True), SplineCMI()], ids=repr)
def test_the_full_model_is_the_var_of_statsmodels(Network, cmi):
    X, order = recursive(300)[0] * [1, 1e3, 1e-3, 1] + 5, [2, 0, 3, 1]
    network, back = fit_strictly(X, Network, cmi=cmi, max_lag=3), np.argsort(order)
    var, ordered = VAR(X).fit(3), VAR(X[:, order]).fit(3)
    found = effects(network, X, full=True)["coefficient"]
    np.testing.assert_allclose(found, var.coefs.transpose(1, 2, 0).ravel())
    ahead = forecast(network, X, 5, full=True, n_paths=10)
    np.testing.assert_allclose(ahead.mean, var.forecast(X[-3:], 5))
    plain = impulse_response(network, X, 1, 6, full=True)
    np.testing.assert_allclose(plain.mean, var.irf(6).irfs[..., 1])
    curves = ordered.irf(6).orth_irfs
    for place, source in enumerate(order):
        ours = impulse_response(network, X, source, 6, order=order, full=True)
        expected = curves[:, back, place] / curves[0, place, place]
        np.testing.assert_allclose(ours.mean, expected, rtol=1e-6)
    shares = variance_shares(network, X, 6, order=order, full=True).shares
    expected = ordered.fevd(6).decomp[:, -1][np.ix_(back, back)]
    np.testing.assert_allclose(shares, expected)


def test_the_full_model_keeps_priors_and_covariates():
    X = recursive(300)[0]
    network = fit_strictly(X, lags=[1, 3], covariates=[3], forbidden=[(0, 1)])
    found = effects(network, X, full=True)[["source", "target", "lag"]].tolist()
    assert len(found) == 16
    assert ("x0", "x1", 1) not in found
    X = X[:, :3] + X[:, 3:] * [1, 2, 3], X[:, 3]
    network = fit_strictly(np.column_stack(X), covariates=[3])
    var = VAR(X[0][1:], np.column_stack([X[1][1:], X[1][:-1]])).fit(1)
    ours = variance_shares(
        network, np.column_stack(X)[1:], 4, order=range(3), full=True
    )
    np.testing.assert_allclose(ours.shares, var.fevd(4).decomp[:, -1])


def test_the_full_model_has_no_use_for_factors():
    X = recursive(300)[0]
    found = effects(fit_strictly(X, n_factors=1), X, full=True)["coefficient"]
    np.testing.assert_allclose(found, VAR(X).fit(1).coefs.ravel())


def test_a_missed_link_at_lag_0_asks_for_an_order():
    X = noise(400, 2) @ [[1, 0.3], [0, 1]]
    network = fit_strictly(X, StructuralNetwork, theta=1 - 1e-14)
    with pytest.warns(NetworkWarning, match="edge.*Pass an order"):
        impulse_response(network, X, 0, 2, full=True)
    assert impulse_response(network, X, 0, 2, order=[0, 1]).low[0, 1] > 0.1


def test_a_full_model_needs_rows():
    network = fit_strictly(X := noise(60, 8), max_lag=8)
    for function in (forecast, variance_shares):
        with pytest.raises(ValueError, match="more rows than nodes times lags"):
            function(network, X, 2, full=True)
    network = fit_strictly(X := noise(40, 50))
    with pytest.raises(ValueError, match="leave the order out"):
        variance_shares(network, X, 2, order=range(50))


def test_the_spillovers_of_diebold_and_yilmaz(public_data):
    X = pd.read_csv(public_data / "textbook" / "volatility.csv", index_col="date")
    found = variance_shares(
        fit_strictly(X, max_lag=4, diagnose=False), X, 10, full=True
    )
    assert round(100 * found.spillover, 2) == 12.59
    assert (100 * found.shares[0]).round(2).tolist() == [88.76, 7.29, 0.35, 3.61]
    assert found.names == list(X)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_generalised_shares_follow_pesaran_and_shin(gaps):
    X, A = recursive(20_000)
    powers, covariance = (
        [np.linalg.matrix_power(A, h) for h in range(5)],
        IMPACT @ IMPACT.T,
    )
    squares = np.square(powers @ covariance).sum(axis=0) / covariance.diagonal()
    X = with_gaps(X, gaps) * [1e-100, 1, 1e100, 1]
    found = variance_shares(fit_strictly(X, nan_policy="omit"), X, 5)
    truth = squares / squares.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(found.shares, truth, atol=3 / 20_000**0.5)
    assert found.spillover == pytest.approx(1 - found.shares.trace() / 4)


def test_a_link_at_lag_0_passes_shares_one_way():
    X = noise(5000, 3)
    X[1:, 0] += X[:-1, 2]
    X[:, 1] += X[:, 0]
    network, truth = (
        fit_strictly(X, StructuralNetwork),
        [[3, 0, 3], [2, 2, 2], [0, 0, 6]],
    )
    for order in (None, [2, 0, 1], [0, 1, 2]):
        found = variance_shares(network, X, 2, order=order).shares
        np.testing.assert_allclose(6 * found, truth, atol=0.2)
    with pytest.raises(ValueError, match="'x0' drive 'x1' at lag 0"):
        variance_shares(network, X, 2, order=[1, 0, 2])


def test_an_order_settles_a_link_without_direction():
    X = noise(3000, 2) @ [[1, 0.8], [0, 1]]
    network = fit_strictly(X, StructuralNetwork)
    with pytest.raises(ValueError, match="Pass an order"):
        variance_shares(network, X, 2)
    for order, truth in [([0, 1], [1, 0.8]), ([1, 0], [0.8 / 1.64, 1])]:
        response = impulse_response(network, X, order[0], 0, order=order)
        assert response.mean[0] == pytest.approx(truth, abs=0.06)


def test_shares_of_vector_nodes_and_of_columns_without_noise():
    X = pd.DataFrame(recursive(2000)[0], columns=["y", "u", "v", "w"])
    apart = variance_shares(fit_strictly(X), X, 3, full=True).shares
    together = fit_strictly(X, nodes={"wind": ["u", "v"]})
    found, places = variance_shares(together, X, 3, full=True), together.node_columns_
    assert found.names == list(together.node_names_)
    expected = [[apart[i][:, j].sum(axis=1).mean() for j in places] for i in places]
    np.testing.assert_allclose(found.shares, expected)
    X = X.assign(still=3.0, late=X["y"].shift(1, fill_value=0))
    for order in (None, list(X)[::-1]):
        found = variance_shares(fit_strictly(X), X, 3, order=order)
        assert np.isnan(found.shares).any(axis=1).tolist() == [0, 0, 0, 0, 1, 0]
        assert not np.nansum(found.shares[:, 4:])
        assert 0 < found.spillover < 1


def test_weights_of_0_leave_rows_out():
    X, weights = recursive(600)[0], np.arange(600) < 400
    X[400:] = 50 * noise(200, 4, seed=1)
    network = OCSENetwork(**STRICT, diagnose=False).fit(X, sample_weight=weights)
    ours = variance_shares(
        network, X, 3, order=range(4), full=True, sample_weight=weights
    )
    np.testing.assert_allclose(ours.shares, VAR(X[:400]).fit(1).fevd(3).decomp[:, -1])
    ahead = forecast(network, X, 2, full=True, sample_weight=weights)
    np.testing.assert_allclose(ahead.mean, VAR(X[:400]).fit(1).forecast(X[-1:], 2))
    with pytest.warns(NetworkWarning, match="Pass the weights here too"):
        forecast(network, X, 2, full=True)


@pytest.mark.parametrize("order", [[0, 1], [0, 1, 1], {0, 1, 2}, "x0"], ids=str)
def test_an_order_has_every_node(order):
    with pytest.raises(ValueError, match="order must list every node once"):
        impulse_response(fit_strictly(X := noise(99, 3)), X, 0, 1, order=order)


def test_shares_need_a_model_of_every_node():
    with pytest.raises(ValueError, match=r"none of 'x0'\. Add them to targets"):
        variance_shares(fit_strictly(X := pair(99), targets=[1]), X, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_rows", "full", "hold", "gaps"),
    [
        (100, False, [], 0),
        (100, True, [], 0),
        (400, False, [2], 0),
        (400, True, [], 0.1),
    ],
)
def test_bands_of_ordered_responses_cover(n_rows, full, hold, gaps):
    at_once, later, n_runs = [], [], 150
    for seed in range(n_runs):
        X, A = recursive(n_rows, seed)
        # The structural form, in which a held node has no equation.
        free, present = np.diag(~np.isin(range(4), hold)), np.linalg.inv(IMPACT)
        solved = np.linalg.inv(free @ present + np.eye(4) - free)
        truth = [solved[:, 1]]
        for _ in range(6):
            truth.append(solved @ free @ present @ A @ truth[-1])
        X = with_gaps(X, gaps, seed)
        network = fit_strictly(X, theta=0.99, nan_policy="omit", diagnose=False)
        with ignoring_warnings():
            ours = impulse_response(
                network, X, 1, 6, order=range(4), full=full, hold=hold
            )
        hits = np.delete((ours.low <= truth) & (truth <= ours.high), hold, axis=1)
        assert ours.high[0, :2] == pytest.approx([0, 1])
        at_once += hits[0, 2:].tolist()
        later.append(hits[1:].mean())
    assert 1 - np.mean(at_once) < binomial_bound(0.05, len(at_once))
    assert np.mean(at_once) < 0.99
    assert 0.92 < np.mean(later) < 0.98


def test_the_band_at_step_0_is_that_of_a_regression_on_the_earlier_nodes():
    X = recursive(8000)[0]
    ours = impulse_response(fit_strictly(X), X, 1, 0, order=range(4), full=True)
    errors = np.sqrt(np.square(IMPACT[:, 2:]).sum(axis=1) / len(X))
    np.testing.assert_allclose((ours.high - ours.low)[0], 3.92 * errors, 0.14, 1e-12)


def test_many_weak_links_warn_and_the_full_model_has_them():
    X = noise(1500, 2)
    X[:, 0] = ar1(1500, 1, 0.5, seed=1)[:, 0]
    X[:, 1] -= 0.03 * np.convolve(X[:, 0], np.r_[0, np.ones(12)])[:1500]
    network = fit_strictly(X, max_lag=12, theta=1 - 1e-9)
    with pytest.warns(NetworkWarning, match=r"'x1' lies at the edge.*full=True"):
        sparse = impulse_response(network, X, 0, 20, cumulative=True)
    assert sparse.mean[-1, 1] == sparse.high[-1, 1] > -0.4
    full = impulse_response(network, X, 0, 20, cumulative=True, full=True)
    assert full.low[-1, 1] < -0.72 < full.high[-1, 1] < 0


@pytest.mark.slow
def test_a_network_that_misses_nothing_seldom_warns_of_the_edge():
    n_warned, n_runs = 0, 100
    for seed in range(n_runs):
        X = sparse_var(6, 300, seed, weights=(0.3, 0.5))[0]
        network = fit_strictly(X, theta=0.99, max_lag=2)
        try:
            impulse_response(network, X, 0, 10)
        except NetworkWarning as warning:
            n_warned += "edge" in str(warning)
    assert n_warned / n_runs < binomial_bound(0.05, n_runs)


@pytest.mark.parametrize("lags", [[1], [4], [1, 4]], ids=str)
def test_levels_undo_differences_column_by_column(lags):
    X = pd.DataFrame(pair(1000), columns=["rate", "output"])
    for lag in lags:
        X["output"] = 9 * X["output"].groupby(X.index % lag).cumsum()
    steps = [Differencer(lag, columns=["output"]) for lag in lags]
    model = make_pipeline(*steps, StandardScaler(), OCSENetwork(**STRICT)).fit(X)
    changes = impulse_response(model, X, "rate", 9)
    levels = impulse_response(model, X, "rate", 9, levels=True)
    assert levels.high["rate"].equals(changes.high["rate"])
    pushed = X.copy()
    pushed.iloc[-1, 0] += 1
    moved = [forecast(model, Y, 9, n_paths=2).mean for Y in (pushed, X)]
    np.testing.assert_allclose(levels.mean[1:], moved[0] - moved[1], atol=1e-7)
    summed = impulse_response(model, X, "rate", 9, levels=True, cumulative=True)
    np.testing.assert_allclose(summed.mean, levels.mean.cumsum())


def test_levels_are_refused_where_a_later_step_bends_the_changes():
    X = pair(300).cumsum(axis=0)
    steps = Differencer(), QuantileTransformer(n_quantiles=50), OCSENetwork(**STRICT)
    with ignoring_warnings(), pytest.raises(ValueError, match="cannot undo"):
        impulse_response(make_pipeline(*steps).fit(X), X, 0, 2, levels=True)
