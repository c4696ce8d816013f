"""The per-node loop on joblib."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController  # Comes with scikit-learn.

from ._job import Job

_SECONDS_PER_TASK = 0.25
# Less work than this is over before threads, or processes, would have paid off.
_WORTH_THREADS, _WORTH_PROCESSES = 0.1, 3.5


class _OneThread:
    """Holds BLAS to one thread while any search runs.

    Workers then cannot oversubscribe the cores, and sums come out the same to the
    last bit for any `n_jobs`. The limit is global, so its users are counted.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limit.restore_original_limits()


one_blas_thread = _OneThread()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def run(
    job: Job, stage: str, inputs: Mapping[int, Any], n_jobs: int | None
) -> Iterator[tuple[int, Any]]:
    """Apply the job's method `stage` to each target, yielding results as they come."""
    n_surrogates = job.significance.n_surrogates
    seconds = job.evaluator.seconds_per_target(n_surrogates)
    threads = job.evaluator.releases_gil(n_surrogates)
    backend = get_active_backend(prefer="threads")[0]
    chosen = type(backend) is type(get_active_backend(prefer="processes")[0])
    worth = _WORTH_THREADS if threads else _WORTH_PROCESSES
    n_workers = effective_n_jobs(n_jobs)
    if not inputs or n_workers == 1 or (not chosen and seconds * len(inputs) < worth):
        yield from _results(job, stage, inputs)
        return
    size = max(1, int(min(_SECONDS_PER_TASK / seconds, len(inputs) / (4 * n_workers))))
    if job.evaluator.targets_per_task * seconds < 4 * _SECONDS_PER_TASK:
        size = max(size, job.evaluator.targets_per_task)
    targets = list(inputs)
    tasks = [targets[start : start + size] for start in range(0, len(targets), size)]
    shared: Any = job
    if client := getattr(backend, "client", None):
        # Dask: a copy on every worker is sent once, and outlives any one of them.
        shared = client.scatter(job, broadcast=True, hash=False)
    # Not scikit-learn's wrapper, which resets the warning filters from each thread.
    parallel = Parallel(
        n_jobs,
        prefer="threads" if threads else "processes",
        batch_size=1,
        return_as="generator_unordered"
        if backend.supports_return_generator
        else "list",
    )
    batches = parallel(
        delayed(_task)(shared, stage, {target: inputs[target] for target in task})
        for task in tasks
    )
    try:
        for batch in batches:
            yield from batch
    except BaseException:
        job.significance.cancelled = True
        raise


def _results(
    job: Job, stage: str, inputs: Mapping[int, Any]
) -> Iterator[tuple[int, Any]]:
    evaluators = job.evaluator.for_targets(inputs)
    for evaluator, (target, given) in zip(evaluators, inputs.items(), strict=True):
        yield target, getattr(job, stage)(evaluator, target, given)


def _task(job: Job, stage: str, inputs: Mapping[int, Any]) -> list[tuple[int, Any]]:
    with one_blas_thread():
        return list(_results(job, stage, inputs))
