"""The per-node loop on joblib."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from .job import Job
from .threads import one_blas_thread

_SECONDS_PER_TASK, _SECONDS_PER_LARGE_TASK = 0.25, 2.0
# Less work than this is over before threads, or processes, would have paid off.
_WORTH_THREADS, _WORTH_PROCESSES = 0.1, 3.5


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
        **({"prefer": "threads"} if threads and not _backend_is_chosen() else {}),
    )(tasks)


def _backend_is_chosen() -> bool:
    """Tell whether the user has settled the backend, so that no hint would move it."""
    return type(get_active_backend()[0]) is type(get_active_backend("threads")[0])


def run(
    job: Job, stage: str, inputs: Mapping[int, Any], n_jobs: int | None
) -> Iterator[tuple[int, Any]]:
    """Apply the job's method `stage` to each target, yielding results as they come."""
    n_surrogates = job.significance.n_surrogates
    seconds = job.evaluator.seconds_per_target(n_surrogates)
    threads = job.evaluator.releases_gil(n_surrogates)
    worth = _WORTH_THREADS if threads else _WORTH_PROCESSES
    n_workers = count_workers(n_jobs)
    brief = seconds * len(inputs) < worth and not _backend_is_chosen()
    if not inputs or n_workers == 1 or brief:
        yield from _results(job, stage, inputs)
        return
    size = max(1, int(min(_SECONDS_PER_TASK / seconds, len(inputs) / (4 * n_workers))))
    slab = job.evaluator.targets_per_task
    if slab > 1 and (n_slabs := int(_SECONDS_PER_LARGE_TASK / seconds / slab)):
        # So large a job is dear to send, and each task must receive it again.
        size = slab * min(n_slabs, math.ceil(len(inputs) / slab / (4 * n_workers)))
    targets = list(inputs)
    tasks = [targets[start : start + size] for start in range(0, len(targets), size)]
    shared: Any = job
    if client := getattr(get_active_backend()[0], "client", None):
        # Dask: a copy on every worker is sent once, and outlives any one of them.
        shared = client.scatter(job, broadcast=True, hash=False)
    calls = (
        delayed(_task)(shared, stage, {target: inputs[target] for target in task})
        for task in tasks
    )
    try:
        for batch in stream(calls, n_workers, ordered=False, threads=threads):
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
