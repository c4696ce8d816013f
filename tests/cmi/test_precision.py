"""Gaussian values on filtered series are those of QR, or a warning says why not."""

import warnings

import numpy as np
import pytest
from helpers import each_network, with_gaps
from scipy import signal

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    NetworkWarning,
    OCSENetwork,
    TransferEntropyNetwork,
    causation_entropy,
)


def filtered(rng, order, band, n_samples=1500, both_ways=False):
    X = rng.normal(size=(n_samples + 1000, 3))
    X[1:, 1] += 0.5 * X[:-1, 0]
    sections = signal.butter(
        order, band, "band" if np.ndim(band) else "low", output="sos"
    )
    return (signal.sosfiltfilt if both_ways else signal.sosfilt)(sections, X, axis=0)[
        500:-500
    ]


def by_qr(X, max_lag, target, source, given):
    """Source and conditions are lists of (lag, column)."""
    pairs = [*given, *source, (0, target)]
    table = np.column_stack([X[max_lag - lag : len(X) - lag, c] for lag, c in pairs])
    table = table[~np.isnan(table).any(axis=1)]
    last = np.linalg.qr(table - table.mean(axis=0), "r")[len(given) :, -1]
    return np.log(last @ last / last[-1] ** 2) / 2


def largest_error(network, X):
    lags, nodes = network.lags_.tolist(), range(X.shape[1])
    spans = [lags] if network.joint_lags else [[lag] for lag in lags]
    blocks = [[(lag, node) for lag in span] for span in spans for node in nodes]
    errors = []
    for target in nodes:
        links = network.links_[network.links_["target"] == f"x{target}"]
        parents = {
            (lag, int(name[1:])) for name, lag in links[["source", "lag"]].tolist()
        }
        conditions = {
            OCSENetwork: [block for block in blocks if parents & {*block}],
            TransferEntropyNetwork: [
                block for block in blocks if block[0][1] == target
            ],
            ConditionalGrangerNetwork: blocks,
        }[type(network)]
        for block in blocks:
            lag, source = block[0]
            if source != target or not isinstance(network, TransferEntropyNetwork):
                given = [
                    pair for other in conditions if other != block for pair in other
                ]
                value = network.causation_entropy_[lag - 1, target, source]
                errors.append(value - by_qr(X, lags[-1], target, block, given))
    return np.abs(errors).max()


def with_verdict(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = work()
    return result, any("oversampled" in str(warning.message) for warning in caught)


@pytest.mark.slow
@each_network
def test_values_are_those_of_qr_or_a_warning_says_oversampled(Network):
    rng, n_warned, n_draws = np.random.default_rng(0), 0, 24
    for draw in range(n_draws):
        order, edge = rng.integers(1, 9), np.exp(rng.uniform(np.log(0.02), np.log(0.7)))
        band = edge if rng.random() < 0.7 else [edge / 2, edge]
        X = filtered(rng, order, band, both_ways=rng.random() < 0.3)
        X = with_gaps(X, 0.002 * (draw % 3 == 0))
        network = Network(
            test="analytic",
            robust=False,
            max_lag=int(rng.integers(2, 11)),
            joint_lags=draw % 4 > 0,
            nan_policy="omit",
        )
        warned = with_verdict(lambda network=network, X=X: network.fit(X))[1]
        n_warned += warned
        assert warned or largest_error(network, X) < 1e-3, (order, band, network)
    assert 0 < n_warned < n_draws / 2


@pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")
@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [1, 2, 0]])
def test_granger_keeps_its_digits_in_any_column_order(order):
    X = filtered(np.random.default_rng(0), 6, 0.08, 3500)[:, order]
    network = ConditionalGrangerNetwork(
        test="analytic", max_lag=8, joint_lags=True, robust=True
    )
    assert network.fit(X).adjacency_[order.index(1), order.index(0)]
    assert largest_error(network, X) < 1e-5
    # The model keeps them too: its gain on its own rows is the sum of the information.
    residuals = (X - network.predict(X))[8:, order.index(1)]
    parents = np.flatnonzero(network.adjacency_[order.index(1)])
    past = [(lag, column) for column in parents for lag in range(1, 9)]
    nats = np.log(X[8:, order.index(1)].std() / residuals.std())
    assert nats == pytest.approx(by_qr(X, 8, order.index(1), past, []), abs=1e-3)


def test_a_single_estimate_keeps_its_digits_or_warns():
    X, lags = filtered(np.random.default_rng(0), 6, 0.08), range(1, 9)
    source, own = ([(lag, column) for lag in lags] for column in (0, 1))
    value, warned = with_verdict(lambda: causation_entropy(X, 0, 1, 1, max_lag=8))
    assert value == pytest.approx(by_qr(X, 8, 1, source, own), abs=1e-5)
    assert not warned
    with pytest.warns(NetworkWarning, match="oversampled"):
        causation_entropy(
            filtered(np.random.default_rng(0), 8, 0.02), 0, 1, 1, max_lag=8
        )
