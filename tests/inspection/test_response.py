"""What follows a shock."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ar1,
    binomial_bound,
    fit_strictly,
    noise,
    pair,
    sparse_var,
    with_gaps,
)
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR

from ocse_sklearn import (
    NetworkWarning,
    SplineCMI,
    StructuralNetwork,
    datasets,
)
from ocse_sklearn.inspection import effects, forecast, impulse_response

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")


def covers(response, truth):
    return (response.low <= truth) & (truth <= response.high)


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_full_model_responds_as_a_var(cumulative):
    X = sparse_var(3, 8000)[0] * [1, 10, 0.1]
    network = fit_strictly(X, max_lag=2, required=list(product(range(3), repeat=2)))
    irf = VAR(X).fit(2).irf(4)
    means = irf.cum_effects if cumulative else irf.irfs
    errors = irf.cum_effect_stderr() if cumulative else irf.stderr()
    for source in range(3):
        ours = impulse_response(network, X, source, 4, cumulative=cumulative)
        np.testing.assert_allclose(ours.mean, means[..., source], atol=1e-10)
        np.testing.assert_allclose((ours.low + ours.high) / 2, ours.mean, atol=1e-10)
        # An error from 400 batches is itself uncertain by 1 / sqrt(800).
        widths = 1.96 * errors[..., source]
        np.testing.assert_allclose(ours.high - ours.mean, widths, rtol=4 / 800**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "volatile", "gaps"])
def test_bands_cover_although_weak_links_are_missed(kind):
    hits, missed, n_runs = [], [], 40
    for seed in range(n_runs):
        shocks = noise(1000, 8, seed)
        shocks *= (
            np.exp(0.15 * ar1(1000, 1, 0.95, seed + 99)) if kind == "volatile" else 1
        )
        X, A = sparse_var(8, 1000, seed, weights=(0, 0.5), shocks=shocks)
        X = with_gaps(X, 0.05, seed) if kind == "gaps" else X
        response = impulse_response(
            fit_strictly(X, theta=0.99, nan_policy="omit"), X, 0, 5
        )
        truth = np.array([np.linalg.matrix_power(A, h)[:, 0] for h in range(6)])
        hits.append(covers(response, truth)[1:][truth[1:] != 0].mean())
        missed += covers(response, truth)[(truth != 0) & (response.mean == 0)].tolist()
    assert abs(np.mean(hits) - 0.95) < 3.1 * np.std(hits) / n_runs**0.5
    assert np.mean(missed) > 1 - binomial_bound(0.05, n_runs)


def test_only_prior_knowledge_empties_a_band():
    X = pair(1000)
    open_, ruled_out = (
        impulse_response(fit_strictly(X, forbidden=pairs), X, 1, 3)
        for pairs in ([], [(1, 0)])
    )
    assert not open_.mean[:, 0].any()
    assert (open_.high > open_.low)[1:, 0].all()
    assert not ruled_out.low[:, 0].any()
    assert not ruled_out.high[:, 0].any()


@pytest.mark.slow
def test_bands_stay_useful_with_more_nodes_than_rows():
    X = sparse_var(120, 100)[0]
    response = impulse_response(fit_strictly(X), X, 0, 3)
    assert np.median((response.high - response.low)[1]) < 6 / len(X) ** 0.5


def test_links_that_min_cmi_hides_pass_a_shock_on():
    """Without its weaker second lag, this oscillator would be unstable."""
    X = lfilter([1], [1, -1.3, 0.4], noise(3000, 1), axis=0)
    every, large = (fit_strictly(X, max_lag=2, min_cmi=cut) for cut in (0, 0.2))
    assert large.links_["lag"].tolist() == [1]
    expected = impulse_response(every, X, 0, 9).mean
    np.testing.assert_allclose(impulse_response(large, X, 0, 9).mean, expected)


def test_too_few_rows_for_a_band_are_refused():
    with pytest.raises(ValueError, match="at least 30"):
        impulse_response(fit_strictly(X := noise(100, 2)), X[:10], 0, 1)


def test_holding_a_node_cuts_the_paths_through_it():
    X = pd.DataFrame(noise(3000, 3), columns=["a", "m", "b"])
    X["m"] += 0.8 * X["a"].shift(1, fill_value=0)
    X["b"] += 0.5 * X["m"].shift(1, fill_value=0) + 0.3 * X["a"].shift(2, fill_value=0)
    network = fit_strictly(X, max_lag=2)
    to_m, direct, from_m = effects(network, X)["coefficient"]
    total, held = (impulse_response(network, X, "a", 3, hold=h) for h in ([], "m"))
    assert total.mean["b"].tolist() == pytest.approx([0, 0, direct + to_m * from_m, 0])
    assert held.mean["b"].tolist() == pytest.approx([0, 0, direct, 0])
    assert not held.high["m"].any()


def test_chosen_lags_and_covariates():
    X = noise(2000, 3)
    X[:, 0] += X[:, 2]
    X[5:, 1] += 0.7 * X[:-5, 0] + X[:-5, 2]
    response = impulse_response(
        fit_strictly(X, lags=[2, 5], covariates=[2]), X, 0, 6, level=0.999
    )
    assert response.names == ["x0", "x1"]
    assert response.mean[:, 1].nonzero()[0].tolist() == [5]
    assert response.low[5, 1] < 0.7 < response.high[5, 1]


@pytest.mark.slow
def test_links_inside_a_step_act_at_once():
    X, A = datasets.make_structural_network(6, 20_000, random_state=0)
    known = np.argwhere(A[0] * ~A[1:].any(axis=0).T).tolist()
    network = fit_strictly(X, StructuralNetwork, max_lag=2, forbidden=known)
    source, mixing = np.abs(A[0]).sum(axis=0).argmax(), np.linalg.inv(np.eye(6) - A[0])
    truth = [np.zeros(6), mixing[:, source]]
    for _ in range(4):
        truth.append(mixing @ (A[1] @ truth[-1] + A[2] @ truth[-2]))
    response = impulse_response(network, X, source, 4, level=0.9999)
    assert np.count_nonzero(response.mean[0]) > 1
    np.testing.assert_allclose(response.mean, truth[1:], atol=0.03)
    assert covers(response, np.array(truth[1:]).round(12)).all()


def test_an_unoriented_link_on_the_way_asks_for_its_direction():
    values, past = noise(5000, 3), np.array([[0.3, 0.5, 0], [-0.6, -0.7, 0], [0, 0, 0]])
    mixing = np.eye(3) + np.diag([0.8, 0], -1)
    for t in range(1, len(values)):
        values[t] = mixing @ (past @ values[t - 1] + values[t])
    X = pd.DataFrame(values, columns=["wind", "waves", "apart"])
    network = fit_strictly(X, StructuralNetwork)
    assert impulse_response(network, X, "apart", 2).mean.sum().tolist() == [0, 0, 1]
    with pytest.raises(ValueError, match=r"direction.* set required=\[\('w\w+', 'w"):
        impulse_response(network, X, "wind", 2)
    # The waves still act on the wind, one step later.
    told = fit_strictly(X, StructuralNetwork, required=[("wind", "waves")])
    truth = mixing[:, 0], mixing @ past @ mixing[:, 0]
    np.testing.assert_allclose(
        impulse_response(told, X, "wind", 1).mean, truth, atol=0.06
    )


@pytest.mark.slow
def test_a_path_through_two_missed_links_is_in_the_band():
    hits, n_runs = [], 60
    for seed in range(n_runs):
        X = noise(200, 3, seed)
        for node in (1, 2):
            X[1:, node] += 0.15 * X[:-1, node - 1]
        with warnings.catch_warnings(action="ignore"):  # Rightly: links are missed.
            response = impulse_response(fit_strictly(X), X, 0, 2)
        hits.append(covers(response, 0.15**2)[2, 2])
    assert 1 - np.mean(hits) < binomial_bound(0.05, n_runs)


@pytest.mark.parametrize(
    ("phi", "words"), [(1.02, "unstable:.* 1.020"), (-1.02, "unstable:"), (1, "nearly")]
)
def test_an_unstable_model_warns(phi, words):
    X = ar1(400, 2, phi)
    with pytest.warns(NetworkWarning, match=words):
        impulse_response(fit_strictly(X), X, 0, 5)


def test_a_slow_model_with_long_lags_does_not_warn():
    X = noise(8000, 1)
    for t in range(100, len(X)):
        X[t] += 0.5 * X[t - 100]
    response = impulse_response(fit_strictly(X, lags=[100]), X, 0, 200)
    assert response.mean[200] == pytest.approx(response.mean[100] ** 2)


def test_a_folded_curve_warns_and_two_forecasts_show_its_effect():
    X = noise(3000, 2)
    X[1:, 1] += X[:-1, 0] ** 2
    network, before, after = fit_strictly(X, cmi=SplineCMI()), X.copy(), X.copy()
    with pytest.warns(NetworkWarning, match="'x1' are far from straight"):
        impulse_response(network, X, 0, 2)
    before[-1, 0], after[-1, 0] = 0.5, 1.5
    change = forecast(network, after, 1).mean - forecast(network, before, 1).mean
    assert change[0] == pytest.approx([0, 2], abs=0.2)
    impulse_response(network, X, 1, 2)  # This shock does not reach the curve.


def test_nodes_outside_targets_are_unknown_unless_held():
    X = pair(1000)
    network = fit_strictly(X, targets=[1])
    with pytest.warns(NetworkWarning, match="how 'x0' would respond"):
        response = impulse_response(network, X, 0, 2)
    assert np.isnan(response.mean[1:, 0]).all()
    pulse = impulse_response(network, X, 0, 2, hold=[0])
    assert pulse.mean[:, 0].tolist() == [1, 0, 0]
    np.testing.assert_array_equal(pulse.mean[:, 1], response.mean[:, 1])


def test_a_vector_node_is_shocked_by_column_and_held_by_name():
    X = pd.DataFrame(noise(1000, 3), columns=["y", "u", "v"])
    X["u"] += X["y"].shift(1, fill_value=0)
    network = fit_strictly(X, nodes={"wind": ["u", "v"]})
    assert impulse_response(network, X, "v", 0).mean.iloc[0].tolist() == [0, 0, 1]
    assert impulse_response(network, X, "y", 1, hold="wind").mean.sum().sum() == 1
    with pytest.raises(ValueError, match="stands for 'u', 'v'"):
        impulse_response(network, X, "wind", 1)
