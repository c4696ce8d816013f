"""The speed of `inspection.spectrum`, its band, and its test between groups."""

from functools import partial

import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR

from ocse_sklearn import GroupNetwork, OCSENetwork, datasets, inspection

from ._cells import decimals, duration, ratio
from ._running import in_turns, over_seeds, timed
from ._state_space import geweke

RHYTHM = [1, -1.8 * np.cos(0.2 * np.pi), 0.81]  # At a tenth of the sampling rate.


def speed():
    yield "Work", "Time", "As a multiple of the fit"
    X, _ = datasets.make_gaussian_network(64, 10_000, degree=4, random_state=0)
    network = OCSENetwork(max_lag=10, test="analytic", correction="fdr").fit(X)
    ours = partial(inspection.spectrum, network, X, n_frequencies=128)
    works = {
        "the fit, with the analytic test": partial(network.fit, X),
        "`spectrum`": ours,
        "`spectrum`, `level=None`": partial(ours, level=None),
        "`spectrum`, `full=True`": partial(ours, full=True),
    }
    times, results = in_turns(list(works.values()), seconds=12)
    var, found = VAR(X).fit(10), results[-1]
    once, nats = timed(partial(geweke, var.coefs, var.sigma_u, found.frequencies, [0]))
    np.testing.assert_allclose(nats[..., 0], found.nats[..., 0], atol=1e-8)
    direct = "equations of the whole state, 64 times the first source"
    for work, time in zip([*works, direct], [*times, 64 * once], strict=True):
        yield work, duration(time), ratio(time, times[0])


def _chain(rng, *shape):
    X = rng.normal(size=(*shape, 3))
    X[..., 0] = lfilter([1], RHYTHM, X[..., 0])
    for node in (1, 2):
        X[..., 1:, node] += 0.3 * X[..., :-1, node - 1]
    return X


def _fit():
    return OCSENetwork(max_lag=3, test="analytic")


def _covers(n_samples, seed):
    X = _chain(np.random.default_rng(seed), n_samples)
    found = inspection.spectrum(_fit().fit(X), X)
    gain = np.abs(np.polyval(RHYTHM, np.exp(2j * np.pi * found.frequencies)))
    at = (truth := np.log1p((0.3 / gain) ** 2) / 2).argmax(), 1, 0
    return found.low[at] <= truth.max() <= found.high[at]


def _alpha(network, X):
    return inspection.spectrum(network, X, level=None).band(0.08, 0.12)


def _any_difference(seed):
    rng = np.random.default_rng(seed)
    group = GroupNetwork(_fit(), measure=_alpha).fit(_chain(rng, 30, 256))
    each = (
        group.compare(rng.permutation(30) < 15, n_permutations=999, random_state=rng)
        for _ in range(20)
    )
    return np.mean([table["pvalue"][0] <= 0.05 for table in each])


def errors():
    yield "Share of the runs in which", "Promised", "Measured"
    for n_samples in (300, 3000):
        share = over_seeds(partial(_covers, n_samples), 1000).mean()
        yield f"the band covers the peak, T={n_samples}", 0.95, *decimals([share], 3)
    share = over_seeds(_any_difference, 100).mean()
    yield "random labels of 30 epochs give a difference", 0.05, *decimals([share], 3)
