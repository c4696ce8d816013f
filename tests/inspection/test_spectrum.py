"""Causation entropy by frequency."""

import numpy as np
import pandas as pd
import pytest
from helpers import ar1, fit_strictly, noise, sparse_var, with_gaps
from scipy import signal
from statsmodels.tsa.api import VAR

from benchmarks._state_space import geweke
from ocse_sklearn import NetworkWarning, StructuralNetwork
from ocse_sklearn.inspection import spectrum

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")
RHYTHM = [1, -1.8 * np.cos(0.2 * np.pi), 0.81]  # At a tenth of the sampling rate.


def chain(n_rows, seed=0, shocks=None):
    """A rhythm in x0 drives x1, which drives x2."""
    X = noise(n_rows, 3, seed) if shocks is None else shocks.copy()
    X[:, 0] = signal.lfilter([1], RHYTHM, X[:, 0])
    for node in (1, 2):
        X[1:, node] += 0.3 * X[:-1, node - 1]
        X[:, node] = signal.lfilter([1], [1, -0.4], X[:, node])
    return X


def closed_form(cycles):
    """For a source that nothing drives, and independent noise."""
    return (
        np.log1p(0.09 / np.abs(np.polyval(RHYTHM, np.exp(2j * np.pi * cycles))) ** 2)
        / 2
    )


def test_two_nodes_have_the_closed_form_of_geweke():
    X = chain(3000, shocks=noise(3000, 3) + noise(3000, 1, seed=1))[:, :2]
    found, var = spectrum(fit_strictly(X, max_lag=2), X, full=True), VAR(X).fit(2)
    delays = np.exp(-2j * np.pi * np.outer(found.frequencies, [1, 2]))
    transfer, sigma = (
        np.linalg.inv(np.eye(2) - np.tensordot(delays, var.coefs, 1)),
        var.sigma_u,
    )
    power = (transfer @ sigma @ transfer.conj().swapaxes(1, 2)).real
    for i, j in [(0, 1), (1, 0)]:
        driven = (sigma[j, j] - sigma[i, j] ** 2 / sigma[i, i]) * abs(
            transfer[:, i, j]
        ) ** 2
        expected = -np.log1p(-driven / power[:, i, i]) / 2
        np.testing.assert_allclose(found.nats[:, i, j], expected, atol=1e-9)


def test_it_equals_the_riccati_equations_of_the_whole_state():
    X = sparse_var(4, 1000, shocks=noise(1000, 4) + noise(1000, 1, seed=1), delay=3)[0]
    var, X = VAR(X).fit(3), X * [1, 1e8, 1e-8, 1]
    found = spectrum(fit_strictly(X, max_lag=3), X, full=True, n_frequencies=16)
    expected = geweke(var.coefs, var.sigma_u, found.frequencies)
    np.testing.assert_allclose(found.nats, expected, atol=1e-9)


def test_an_indirect_path_gives_zero_and_the_rhythm_a_peak():
    network = fit_strictly(X := chain(20_000), max_lag=2)
    sparse, full = (spectrum(network, X, fs=100, full=full) for full in (False, True))
    assert sparse.nats.any(axis=0).tolist() == [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
    assert full.nats[:, 2, 0].max() < 0.002 * full.nats[:, 1, 0].max()
    assert sparse.frequencies[sparse.nats[:, 1, 0].argmax()] == pytest.approx(
        10, abs=0.5
    )
    assert sparse.band(8, 12)[1, 0] > 50 * sparse.band(30, 50)[1, 0]
    with pytest.raises(ValueError, match="sampling rate as fs"):
        spectrum(network, X).band(8, 12)


@pytest.mark.parametrize("nodes", [None, {"a": [0, 3], "b": [1, 2]}], ids=str)
def test_the_mean_is_the_value_in_time_given_the_whole_past(nodes):
    shocks = noise(40_000, 4) + 0.5 * noise(40_000, 1, seed=1)
    X = sparse_var(4, 40_000, shocks=shocks)[0]
    network = fit_strictly(X, nodes=nodes)
    found, own = spectrum(network, X, level=None), network.node_columns_
    assert found.low is None
    past = np.stack([X[12 - lag : -lag] for lag in range(1, 13)], axis=1)

    def entropy(target, given):
        x = np.column_stack(
            [past[..., given].reshape(len(past), -1), np.ones(len(past))]
        )
        y = X[12:, own[target]]
        left = y - x @ np.linalg.solve(x.T @ x, x.T @ y)
        return np.linalg.slogdet(left.T @ left)[1] / 2

    for target, source in np.argwhere(~np.eye(len(own), dtype=bool)):
        others = np.delete(range(4), own[source])
        expected = entropy(target, others) - entropy(target, range(4))
        assert found.band(0, 0.5)[target, source] == pytest.approx(expected, abs=0.002)


def test_the_lags_that_were_chosen_do_not_shape_the_curve():
    X = noise(3000, 2)
    X[1:, 1] += 0.5 * X[:-1, 0]
    network = fit_strictly(X, max_lag=4, forbidden=[(1, 0), (0, 0), (1, 1)])
    assert network.links_["lag"].tolist() == [1]
    np.testing.assert_allclose(
        spectrum(network, X).nats, spectrum(network, X, full=True).nats
    )


def disturbed(kind, X):
    time = np.arange(len(X))[:, None]
    if kind == "trials":
        return X.reshape(-1, 50, 3)[::-1], {}
    if kind == "gaps":
        return with_gaps(X, 0.03), {"nan_policy": "omit"}
    if kind == "baseline":
        return X + time / 100 + 5 * np.sin(time * np.pi / 2), {"baseline": ["trend", 4]}
    heat = noise(len(X), 1, seed=1)
    return np.hstack([X + 3 * heat, heat]), {"covariates": [3]}


@pytest.mark.parametrize("kind", ["trials", "gaps", "baseline", "covariate"])
def test_real_recordings_give_the_true_curve(kind):
    X, settings = disturbed(kind, chain(20_000))
    found = spectrum(fit_strictly(X, max_lag=2, **settings), X, level=0.9999)
    truth = closed_form(found.frequencies)
    np.testing.assert_allclose(found.nats[:, 1, 0], truth, rtol=0.1)
    assert ((found.low[:, 1, 0] < truth) & (truth < found.high[:, 1, 0])).all()


def test_a_link_at_lag_0_counts_as_correlated_noise():
    X = chain(20_000) @ [[1, 0, 0], [0, 1, 0.7], [0, 0, 1]]
    ours = spectrum(fit_strictly(X, StructuralNetwork, max_lag=2), X)
    plain = spectrum(fit_strictly(X, max_lag=2), X, full=True)
    np.testing.assert_allclose(ours.nats, plain.nats, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("n_rows", [300, 2000])
def test_the_band_covers_the_peak(n_rows):
    hits = []
    for seed in range(200):
        network = fit_strictly(X := chain(n_rows, seed), max_lag=3, diagnose=False)
        found = spectrum(network, X, n_frequencies=32)
        peak = (truth := closed_form(found.frequencies)).argmax()
        hits.append(found.low[peak, 1, 0] < truth[peak] < found.high[peak, 1, 0])
    assert 0.91 < np.mean(hits) < 0.98


def test_an_unstable_model_and_a_filtered_series_warn():
    with pytest.warns(NetworkWarning, match="unstable.*lowest frequencies"):
        spectrum(fit_strictly(X := ar1(1000, 2, 1.0)), X)
    X = signal.filtfilt(*signal.butter(3, [0.16, 0.24], "band"), chain(3000), axis=0)
    with pytest.warns(NetworkWarning, match="band-pass filter.*unfiltered") as caught:
        spectrum(fit_strictly(X, max_lag=3), X)
    assert len(caught) == 1


def test_a_constant_has_zeros_and_a_sum_of_nodes_is_refused():
    X = pd.DataFrame(chain(1000)).assign(still=1.0).rename(columns=str)
    assert not spectrum(fit_strictly(X, max_lag=2), X).nats[:, 3].any()
    X = noise(1000, 3)
    X -= X.mean(axis=1, keepdims=True)
    with pytest.raises(ValueError, match="average reference"):
        spectrum(fit_strictly(X), X)
    spectrum(fit_strictly(X[:, 1:]), X[:, 1:])


def test_too_few_rows_for_a_band_warn():
    network = fit_strictly(X := noise(256, 8), max_lag=4)
    with pytest.warns(NetworkWarning, match="fewer than 10 rows.*leave out full"):
        spectrum(network, X, full=True)
    spectrum(network, X)
