"""Work on several cores: joblib, the threads of BLAS, and progress."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import cache
from typing import Any

from joblib import Parallel, effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_SECONDS_BETWEEN_LINES = 5.0


def count_workers(n_jobs: int | None) -> int:
    """Resolve `n_jobs`, or else that of an enclosing `parallel_config`."""
    # With any hint towards threads, joblib would forget the configured number.
    configured = get_active_backend(prefer=None, require=None)[1]
    return effective_n_jobs(configured if n_jobs is None else n_jobs)


def stream(
    tasks: Iterable[Any], n_workers: int, ordered: bool, threads: bool = False
) -> Iterable[Any]:
    """Run joblib's `delayed` tasks, giving results as they come where it can.

    No task may hold the caller's array: joblib scrambles a transposed memory map.
    """
    backend = get_active_backend()[0]
    lazily = "generator" if ordered else "generator_unordered"
    # Not scikit-learn's wrapper, which resets the warning filters from each thread.
    return Parallel(
        n_workers,
        batch_size=1,
        return_as=lazily if backend.supports_return_generator else "list",
        **({"prefer": "threads"} if threads and not backend_is_chosen() else {}),
    )(tasks)


def backend_is_chosen() -> bool:
    """Tell whether the user has settled the backend or its kind, so needs no hint."""
    with parallel_config() as config:
        if config["prefer"] == "processes":
            return True
    return type(get_active_backend()[0]) is type(get_active_backend("threads")[0])


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep workers from oversubscribing the cores, and sums the same to the last bit.

    Some libraries have a limit per thread and others one per process, so both the
    thread that starts workers and each worker must enter this, as threadpoolctl says.
    """
    with _LOCK:
        # A limit that another thread holds is left to it: we would "restore" it to 1,
        # perhaps after that thread has lifted it.
        free = [pool["filepath"] for pool in _blas().info() if pool["num_threads"] != 1]
        limit = ExitStack()
        if free:
            limit.enter_context(_blas().select(filepath=free).limit(limits=1))
    try:
        yield
    finally:
        with _LOCK:
            limit.close()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def with_progress(
    results: Iterable[tuple[int, Any]], sizes: Mapping[int, int], label: str, unit: str
) -> Iterator[tuple[int, Any]]:
    """Pass numbered results through, reporting on stderr by tqdm or in plain lines."""
    try:
        from tqdm.auto import tqdm
    except ImportError:
        yield from _plain_lines(results, sizes, label, unit)
        return
    with tqdm(total=sum(sizes.values()), desc=label, unit=unit) as bar:
        for number, result in results:
            bar.update(sizes[number])
            yield number, result


def _plain_lines(
    results: Iterable[tuple[int, Any]], sizes: Mapping[int, int], label: str, unit: str
) -> Iterator[tuple[int, Any]]:
    start = time.monotonic()
    last_line = -float("inf")
    done = 0
    total = sum(sizes.values())
    for number, result in results:
        now, done = time.monotonic(), done + sizes[number]
        if done == total or now - last_line >= _SECONDS_BETWEEN_LINES:
            left = timedelta(seconds=round((now - start) / done * (total - done)))
            print(f"{label}: {done}/{total} {unit}s, {left} left", file=sys.stderr)
            last_line = now
        yield number, result
