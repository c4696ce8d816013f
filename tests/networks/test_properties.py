"""What must leave the analytic network unchanged, on generated cases."""

import numpy as np
import pytest
from helpers import NETWORKS, noise, quietly, with_gaps
from hypothesis import given, settings
from hypothesis import strategies as st

pytestmark = quietly
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
N_NODES, N_TRIALS = 5, 4


@st.composite
def cases(draw):
    seed = draw(st.integers(0, 2**32))
    lengths = draw(st.lists(st.integers(25, 60), min_size=N_TRIALS, max_size=N_TRIALS))
    X = noise(sum(lengths), N_NODES, seed)
    X[1:] += 0.3 * X[:-1] @ noise(N_NODES, N_NODES, seed + 1)
    network = draw(st.sampled_from(NETWORKS))(
        test="analytic",
        theta=draw(st.sampled_from([0.9, 0.99])),
        max_lag=draw(st.integers(1, 2)),
        joint_lags=draw(st.booleans()),
        correction=draw(st.sampled_from([None, "max", "fdr"])),
        nan_policy="omit",
    )
    gappy = with_gaps(X, draw(st.sampled_from([0, 0.02])), seed)
    return network, gappy, np.repeat(np.arange(N_TRIALS), lengths)


def assert_unchanged(case, X, trials, order=slice(None)):
    network, original, original_trials = case
    network.fit(original, trials=original_trials)
    adjacency, values = network.adjacency_, network.causation_entropy_
    network.fit(X, trials=trials)
    np.testing.assert_array_equal(network.adjacency_, adjacency[order][:, order])
    np.testing.assert_allclose(
        network.causation_entropy_, values[:, order][:, :, order], atol=1e-8
    )


@pytest.mark.slow
@seeded
@given(cases(), st.permutations(range(N_NODES)))
def test_reordering_columns(case, order):
    _, X, trials = case
    assert_unchanged(case, X[:, order], trials, order)


@pytest.mark.slow
@seeded
@given(
    cases(),
    st.lists(
        st.tuples(st.sampled_from([-1, 1]), st.floats(-12, 12), st.floats(-100, 100)),
        min_size=N_NODES,
        max_size=N_NODES,
    ),
)
def test_rescaling_columns(case, changes):
    _, X, trials = case
    signs, powers, offsets = np.transpose(changes)
    assert_unchanged(case, (X + offsets) * signs * 10**powers, trials)


@pytest.mark.slow
@seeded
@given(cases(), st.permutations(range(N_TRIALS)))
def test_reordering_trials(case, order):
    _, X, trials = case
    rows = np.argsort(np.array(order)[trials], kind="stable")
    assert_unchanged(case, X[rows], trials[rows])
