"""The loop over slabs, on joblib."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from .._types import Integers
from ..cmi import Evaluator
from .job import Job
from .threads import one_blas_thread

Stage: TypeAlias = Callable[[Any, Evaluator, Integers, Any], Any]
Work: TypeAlias = tuple[Integers, Any]  # A slab's targets, and its stage's argument.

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
    job: Job, stage: Stage, work: Mapping[int, Work], n_jobs: int | None
) -> Iterator[tuple[int, Any]]:
    """Apply a stage to numbered slabs, yielding their results as they come."""
    n_surrogates, n_workers = job.significance.n_surrogates, count_workers(n_jobs)
    n_targets = sum(len(targets) for targets, _ in work.values())
    seconds = job.evaluator.seconds_per_target(n_surrogates) * max(n_targets, 1)
    threads = job.evaluator.releases_gil(n_surrogates)
    brief = len(work) == 1 or seconds < (
        _WORTH_THREADS if threads else _WORTH_PROCESSES
    )
    if not work or n_workers == 1 or (brief and not _backend_is_chosen()):
        yield from ((number, _apply(job, stage, slab)) for number, slab in work.items())
        return
    shared: Any = job
    if client := getattr(get_active_backend()[0], "client", None):
        # Dask: a copy on every worker is sent once, and outlives any one of them.
        shared = client.scatter(job, broadcast=True, hash=False)
    calls = (delayed(_task)(shared, stage, *slab) for slab in work.items())
    try:
        yield from stream(calls, n_workers, ordered=False, threads=threads)
    except BaseException:
        if job.significance.surrogates is not None:
            job.significance.surrogates.cancelled = True
        raise


def _task(job: Job, stage: Stage, number: int, work: Work) -> tuple[int, Any]:
    with one_blas_thread():
        return number, _apply(job, stage, work)


def _apply(job: Job, stage: Stage, work: Work) -> Any:
    targets, argument = work
    return stage(job, job.evaluator.for_slab(targets), targets, argument)
