"""One conditional-independence test, run as a network runs it."""

import numpy as np
from scipy.signal import lfilter

from ocse_sklearn._search import SignificanceTest, Surrogates, persistence
from ocse_sklearn.cmi import Conditions, Table, bind


def one_test(cmi, test, n_permutations, seed, x, y, z):
    """Run a single test as a network does, without the search around it."""
    columns = np.asfortranarray(np.column_stack([x, z, y, np.zeros(len(y))]))
    n_sources, zero = columns.shape[1] - 2, np.array([0])
    blocks = [(column,) for column in range(n_sources)]
    table = Table(columns, blocks, [(n_sources,)], np.array([len(y)]), n_sources)
    evaluator = bind(cmi, table).for_slab(zero)
    kind = cmi.default_test if test == "auto" else test
    surrogates = None if kind == "analytic" else Surrogates(kind, n_permutations, seed)
    run = SignificanceTest(
        surrogates, persistence(evaluator) if test == "auto" else None
    )
    conditions = Conditions(zero, zero, np.arange(1, n_sources)[None])
    return run(evaluator, conditions.one_each(zero), levels=0.05)


def driven(rng, n_samples, n_drivers, shape, link=None):
    """Columns x, y, z...: x(t) and y(t + 1) both follow the autocorrelated z(t)."""
    z = lfilter([0.6], [1, -0.8], rng.normal(size=(n_samples + 50, n_drivers)), axis=0)
    z, noise = z[50:], rng.normal(size=(2, n_samples))
    if shape == "symbols":
        z = np.digitize(z, [-0.43, 0.43]) - 1.0
    drive = z.sum(axis=1) / np.sqrt(n_drivers)
    if shape == "curved":
        drive = np.sin(2 * drive) + drive**2 / 2
    if shape == "steep":  # One z acts, and any others only dilute the neighbourhoods.
        drive = 2 * z[:, 0] ** 2
    if shape == "product":
        drive = 2 * z[:, 0] * z[:, -1]
    x = drive + noise[0]
    y = np.roll(drive + (0 if link is None else link(noise[0])), 1) + noise[1]
    if shape == "symbols":
        x, y = np.digitize([x, y], [-0.6, 0.6])
    return np.column_stack([x, y, z])


def pvalue(cmi, test, data, seed):
    X = driven(np.random.default_rng(seed), *data)
    return one_test(cmi, test, 39, seed, X[:-1, 0], X[1:, 1], X[:-1, 2:]).pvalues[0]
