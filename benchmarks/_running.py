"""Running work on one thread to time it, or on all cores where time is not at issue."""

import contextlib
import io
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

_LONG_RUN = 15  # In seconds.


def silently(work, *arguments):
    with warnings.catch_warnings(action="ignore"):
        return work(*arguments)


def with_warnings(work, *arguments, **options):
    """Return the result of `work`, and the texts of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = work(*arguments, **options)
    return result, [str(warning.message) for warning in caught]


def in_parallel(work, cases):
    return Parallel(-1)(delayed(silently)(work, case) for case in cases)


def over_seeds(work, n_seeds):
    return np.array(in_parallel(work, range(n_seeds)))


def isolated(work, *arguments):
    """Run in a fresh process, whose memory and threads are its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(silently, work, *arguments).result()


def timed(work):
    """Return the seconds that `work` takes on one thread, and its result."""
    with threadpool_limits(1), contextlib.redirect_stdout(io.StringIO()):
        start = time.perf_counter()
        result = work()
        return time.perf_counter() - start, result


def in_turns(works, seconds=2.0):
    """Return the median time and the result of each.

    They take turns, so that a change in the machine's speed reaches all alike, until
    each has run for a third of `seconds` and all together for `seconds`. A first
    turn can pay dearly for fresh memory, so all but the slowest get at least three.
    """
    times, results = [[] for _ in works], [None] * len(works)
    while due := [
        index
        for index, own in enumerate(times)
        if sum(own) < (_LONG_RUN if len(own) < 3 else seconds / 3)
        or sum(map(sum, times)) < seconds
    ]:
        for index in due:
            elapsed, results[index] = timed(works[index])
            times[index].append(elapsed)
    return [np.median(own) for own in times], results
