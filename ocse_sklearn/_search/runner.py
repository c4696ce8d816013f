"""Run a stage of a job over slabs of targets: in parallel, with progress, resumably."""

import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeAlias

import joblib
from joblib import delayed
from joblib.parallel import get_active_backend

from .._parallel import (
    backend_is_chosen,
    count_workers,
    one_blas_thread,
    stream,
    with_progress,
)
from .._types import Integers
from ..cmi import BaseCMI, Evaluator
from .job import Job

Stage: TypeAlias = Callable[[Any, Evaluator, Integers, Any], Any]
Work: TypeAlias = tuple[Integers, Any]  # A slab's targets, and its stage's argument.

# Less work than this is over before threads, or processes, would have paid off.
_WORTH_THREADS, _WORTH_PROCESSES = 0.1, 3.5


@dataclass
class Runner:
    """How the work is carried out; none of it can change a result."""

    n_jobs: int | None = 1
    verbose: bool = False
    checkpoints: "Checkpoints | None" = None

    def search(self, job: Job, stage: Stage) -> Iterator[tuple[int, Any]]:
        """Settle the job's final levels, and run a stage that searches every target."""
        if self.verbose:
            name = type(job.evaluator.cmi).__name__
            print(f"{name} runs on {job.evaluator.description}.", file=sys.stderr)
        work: list[Work] = [(slab, None) for slab in job.split(job.priors.targets)]
        if job.rule.correction == "fdr":  # The level depends on all targets.
            evidence = dict(self._map(job, Job.discover, work, "Screening"))
            job.hold_rates(evidence.values())
            work = [(slab, evidence[n][0]) for n, (slab, _) in enumerate(work)]
        return self.run(job, stage, work, "Finding parents")

    def per_target(
        self, job: Job, stage: Stage, inputs: Mapping[int, Any], label: str
    ) -> dict[int, Any]:
        """Run a stage that also takes a list with an entry per target."""
        slabs = job.split(list(inputs))
        work = [(slab, [inputs[t] for t in slab.tolist()]) for slab in slabs]
        return dict(sorted(self.run(job, stage, work, label), key=itemgetter(0)))

    def run(
        self, job: Job, stage: Stage, work: list[Work], label: str
    ) -> Iterator[tuple[int, Any]]:
        """Yield each target with its entry, as they come. No passes share a label."""
        for number, entries in self._map(job, stage, work, label):
            yield from zip(work[number][0].tolist(), entries, strict=True)

    def _map(
        self, job: Job, stage: Stage, work: list[Work], label: str
    ) -> Iterator[tuple[int, Any]]:
        """Yield each slab's number and result, as they come."""
        pending = {}
        for number, slab in enumerate(work):
            stored = self.checkpoints.load(label, number) if self.checkpoints else None
            if stored is None:
                pending[number] = slab
            else:
                yield number, stored
        fresh = self._compute(job, stage, pending)
        if self.verbose:
            sizes = {number: len(targets) for number, (targets, _) in pending.items()}
            resumed = sum(len(targets) for targets, _ in work) - sum(sizes.values())
            shown = label + f" ({resumed} resumed)" * (resumed > 0)
            fresh = with_progress(fresh, sizes, shown, unit="node")
        for number, result in fresh:
            if self.checkpoints:
                self.checkpoints.save(label, number, result)
            yield number, result

    def _compute(
        self, job: Job, stage: Stage, work: Mapping[int, Work]
    ) -> Iterator[tuple[int, Any]]:
        n_targets = sum(len(t) for t, _ in work.values())
        n_workers = count_workers(self.n_jobs)
        seconds = job.evaluator.seconds_per_target(job.n_surrogates) * max(n_targets, 1)
        threads = job.evaluator.releases_gil(job.n_surrogates)
        brief = len(work) == 1 or seconds < (
            _WORTH_THREADS if threads else _WORTH_PROCESSES
        )
        if not work or n_workers == 1 or (brief and not backend_is_chosen()):
            yield from (_apply(job, stage, *slab) for slab in work.items())
            return
        shared: Any = job
        if client := getattr(get_active_backend()[0], "client", None):
            # Dask: a copy on every worker is sent once, and outlives any one of them.
            shared = client.scatter(job, broadcast=True, hash=False)
        calls = (delayed(_in_worker)(shared, stage, *slab) for slab in work.items())
        try:
            yield from stream(calls, n_workers, ordered=False, threads=threads)
        except BaseException:
            if job.significance.surrogates is not None:
                job.significance.surrogates.cancelled = True
            raise


def _apply(job: Job, stage: Stage, number: int, work: Work) -> tuple[int, Any]:
    targets, argument = work
    return number, stage(job, job.evaluator.for_slab(targets), targets, argument)


def _in_worker(job: Job, stage: Stage, number: int, work: Work) -> tuple[int, Any]:
    with one_blas_thread():
        return _apply(job, stage, number, work)


class Checkpoints:
    """The stored results of one fit, found by all that they depend on."""

    def __init__(self, memory: Any, *ingredients: Any) -> None:
        self._key = joblib.hash([_package_source(), *ingredients])
        self._store = memory.cache(_stored, ignore=["result"], verbose=0)
        # Older joblib takes its first cached call for a change of code, and forgets it.
        self._store(self._key, "start", -1)

    def load(self, stage: Any, slab: int) -> Any:
        """Return a stored result, or None."""
        known = self._store.check_call_in_cache(self._key, stage, slab)
        return self._store(self._key, stage, slab) if known else None

    def save(self, stage: Any, slab: int, result: Any) -> None:
        """Store a result. joblib writes it whole or not at all."""
        self._store.call(self._key, stage, slab, result)


def _stored(key: str, stage: Any, slab: int, result: Any = None) -> Any:
    return result


@cache
def _package_source() -> str:
    """Fingerprint our own code: another version may give other results."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return str(joblib.hash([path.read_bytes() for path in files]))


def fingerprint(cmi: BaseCMI) -> str:
    """Identify an estimator's results, or raise a ValueError that says why not.

    Code can change in more ways than we could notice, so an estimator from outside
    this package must state its version.
    """
    try:
        return str(joblib.hash(_describe(cmi)))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise ValueError(
            f"the parameters of {type(cmi).__name__} cannot be pickled, and so cannot "
            "be compared. Put a named function in place of any lambda"
        ) from error


def _describe(value: Any) -> Any:
    if isinstance(value, dict):
        return [(key, _describe(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if not isinstance(value, BaseCMI):
        return value
    own = type(value)
    ours = own.__module__.split(".")[0] == __name__.split(".")[0]
    if not ours and vars(own).get("cache_version") is None:
        raise ValueError(
            f"an edit to {own.__name__} would go unnoticed. Set cache_version = 1 in "
            "that class, and raise it after each edit"
        )
    classes = [
        (cls.__module__, cls.__qualname__, vars(cls).get("cache_version"))
        for cls in own.__mro__
    ]
    return classes, _describe(value.get_params(deep=False))
