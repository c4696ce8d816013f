"""Run a stage of a job over slabs of targets: in parallel, with progress, resumably."""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from .._types import Floats
from . import parallel
from .checkpoints import Checkpoints
from .job import Job, Verdict
from .parallel import Stage, Work
from .progress import with_progress


@dataclass
class Runner:
    """How the work is carried out; none of it can change a result."""

    n_jobs: int | None = 1
    verbose: bool = False
    checkpoints: Checkpoints | None = None

    def infer(self, job: Job, stage: Stage) -> tuple[Floats, Iterator[Any]]:
        """Return the levels that links must meet, and each slab's result at those."""
        if self.verbose:
            name = type(job.evaluator.cmi).__name__
            print(f"{name} runs on {job.evaluator.description}.", file=sys.stderr)
        slabs, levels, screenings = job.slabs(job.priors.targets), job.levels, {}
        if job.rule.correction == "fdr":  # The level depends on all targets.
            screenings = dict(
                self.map(job, Job.screen, [(slab, None) for slab in slabs], "Screening")
            )
            levels = job.final_levels(screenings.values())
        work = [
            (slab, Verdict(levels, screenings.get(n))) for n, slab in enumerate(slabs)
        ]
        return levels, (
            result for _, result in self.map(job, stage, work, "Finding parents")
        )

    def per_target(
        self, job: Job, stage: Stage, inputs: Mapping[int, Any], label: str
    ) -> dict[int, Any]:
        """Run a stage that takes and gives a list with an entry per target."""
        work = [
            (slab, [inputs[t] for t in slab.tolist()])
            for slab in job.slabs(list(inputs))
        ]
        answers: dict[int, Any] = {}
        for number, results in self.map(job, stage, work, label):
            answers.update(zip(work[number][0].tolist(), results, strict=True))
        return {target: answers[target] for target in inputs}

    def map(
        self, job: Job, stage: Stage, work: list[Work], label: str
    ) -> Iterator[tuple[int, Any]]:
        """Yield each slab's number and result. No two passes share a `label`."""
        pending = {}
        for number, slab in enumerate(work):
            stored = self.checkpoints.load(label, number) if self.checkpoints else None
            if stored is None:
                pending[number] = slab
            else:
                yield number, stored
        fresh = parallel.run(job, stage, pending, self.n_jobs)
        if self.verbose:
            sizes = {number: len(targets) for number, (targets, _) in pending.items()}
            resumed = sum(len(targets) for targets, _ in work) - sum(sizes.values())
            fresh = with_progress(
                fresh,
                sizes,
                label + f" ({resumed} resumed)" * (resumed > 0),
                unit="node",
            )
        for number, result in fresh:
            if self.checkpoints:
                self.checkpoints.save(label, number, result)
            yield number, result
