"""The warning that the trials of one fit differ in their links."""

import numpy as np
import pytest
from helpers import STRICT, cohort, shared_volatility, smooth, with_gaps

from ocse_sklearn import (
    GroupNetwork,
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    StabilityNetwork,
    StructuralNetwork,
)


def opposite(n_trials, n_samples):
    return cohort(
        n_trials, n_samples, changes={(0, 3): 0.5 * (-1) ** np.arange(n_trials)}
    )


def warns_of_wiring(recwarn, network, X):
    network.fit(X)
    return any("wiring" in str(warning.message) for warning in recwarn)


@pytest.mark.parametrize("shape", [(2, 1000), (30, 40), (200, 25)])
@pytest.mark.parametrize(
    "network",
    [
        OCSENetwork(random_state=0),
        OCSENetwork(SplineCMI(), **STRICT),
        OCSENetwork(nan_policy="omit", **STRICT),
        StructuralNetwork(**STRICT),
        StabilityNetwork(OCSENetwork(**STRICT), n_resamples=4, random_state=0),
    ],
)
def test_opposite_signs_warn(shape, network):
    X = with_gaps(
        opposite(*shape), 0.03 * (getattr(network, "nan_policy", "") == "omit")
    )
    with pytest.warns(
        NetworkWarning, match="most of all in 'x0' -> 'x3'.*GroupNetwork"
    ):
        network.fit(X)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")
def test_the_remedy_shows_the_link():
    group = GroupNetwork(OCSENetwork(**STRICT)).fit(opposite(20, 100))
    assert group.heterogeneous_[3, 0]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 500), (40, 20), (20, 150)])
@pytest.mark.parametrize("shocks", [None, shared_volatility, smooth])
def test_trials_of_one_process_do_not(recwarn, shape, shocks):
    for seed in range(5):
        X = cohort(*shape, seed=seed, shocks=shocks)
        assert not warns_of_wiring(recwarn, OCSENetwork(**STRICT), X)


def test_a_memory_that_differs_or_a_pair_that_is_ruled_out_does_not(recwarn):
    memories = cohort(changes={(1, 1): 0.4 * (-1) ** np.arange(20)})
    assert not warns_of_wiring(recwarn, OCSENetwork(targets=[1], **STRICT), memories)
    network = OCSENetwork(sources=[2], targets=[3], **STRICT)
    assert not warns_of_wiring(recwarn, network, opposite(20, 100))


def test_the_blocks_of_a_resample_are_no_trials(recwarn):
    stable = StabilityNetwork(OCSENetwork(**STRICT), n_resamples=4, random_state=0)
    assert not warns_of_wiring(recwarn, stable, opposite(2, 1000).reshape(-1, 4))
