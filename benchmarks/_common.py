"""Timing and printing that the benchmarks share."""

import contextlib
import io
import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from ocse_sklearn import NetworkWarning
from ocse_sklearn._search import Significance, Surrogates, Tester, persistence
from ocse_sklearn.cmi import Conditions, Table, bind

warnings.simplefilter("ignore", NetworkWarning)


def timed(work, repeats=1):
    """Return the median seconds of `work` on one thread, and its result."""
    seconds = []
    with threadpool_limits(1), contextlib.redirect_stdout(io.StringIO()):
        for _ in range(repeats):
            start = time.perf_counter()
            result = work()
            seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def in_turns(works, seconds=4.0):
    """Return the median time and the result of each, taking turns for about so long.

    A machine whose speed drifts then treats all alike.
    """
    turns = []
    while sum(time for turn in turns for time, _ in turn) < seconds:
        turns.append([timed(work) for work in works])
    times = [[time for time, _ in turn] for turn in turns]
    return np.median(times, axis=0), [result for _, result in turns[-1]]


def one_test(cmi, test, n_permutations, seed, x, y, z):
    """Run a single test as a network does, without the search around it."""
    columns = np.asfortranarray(np.column_stack([x, z, y, np.zeros(len(y))]))
    n_sources, zero = columns.shape[1] - 2, np.array([0])
    blocks = [(column,) for column in range(n_sources)]
    table = Table(columns, blocks, [(n_sources,)], np.array([len(y)]), n_sources)
    evaluator = bind(cmi, table).for_slab(zero)
    kind = cmi.default_test if test == "auto" else test
    surrogates = None if kind == "analytic" else Surrogates(kind, n_permutations, seed)
    how = Significance(surrogates, len(y), test == "auto", persistence(evaluator))
    tester = Tester(evaluator, how, np.array([0.05]))
    conditions = Conditions(zero, zero, np.arange(1, n_sources)[None])
    tester.check_residuals(conditions)
    return tester.test(conditions.one_each(zero))


def header(*cells):
    print()
    row(*cells)
    print("|" + "---|" * len(cells), flush=True)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def _tigramite(recordings, test, max_lag):
    from tigramite.data_processing import DataFrame
    from tigramite.pcmci import PCMCI

    # Missing rows between recordings keep lags apart, and run faster than its own mode.
    gap = np.full((2 * max_lag, recordings[0].shape[1]), -9e99)
    rows = np.vstack(
        [part for recording in recordings for part in (gap, recording)][1:]
    )
    rows = np.nan_to_num(rows, nan=-9e99)
    frame = DataFrame(rows, missing_flag=-9e99 if (rows == -9e99).any() else None)
    return PCMCI(frame, test)


def pcmci(recordings, test, max_lag, level):
    """Run tigramite; return its links and scores as [target, source] matrices."""
    method = _tigramite(recordings, test, max_lag)
    result = method.run_pcmci(tau_min=1, tau_max=max_lag, pc_alpha=0.05)
    pvalues, values = result["p_matrix"][:, :, 1:], result["val_matrix"][:, :, 1:]
    return (pvalues <= level).any(axis=2).T, np.abs(values).max(axis=2).T


def pcmci_plus(recordings, max_lag):
    """Return PCMCI+'s links and scores as [lag, target, source], from lag 0 on.

    A link that it leaves without a direction is a half each way.
    """
    from tigramite.independence_tests.parcorr import ParCorr

    method = _tigramite(recordings, ParCorr(), max_lag)
    result = method.run_pcmciplus(tau_max=max_lag, pc_alpha=0.01)
    graph = result["graph"].T
    links = (graph == "-->") + 0.5 * np.isin(graph, ["o-o", "x-x"])
    return links, np.abs(result["val_matrix"]).T


def varlingam(X, max_lag):
    """Return its pruned weights on standardised columns; [lag, target, source]."""
    from lingam import VARLiNGAM

    with warnings.catch_warnings(action="ignore"):
        model = VARLiNGAM(max_lag, criterion=None).fit((X - X.mean(0)) / X.std(0))
    return np.array(model.adjacency_matrices_)
