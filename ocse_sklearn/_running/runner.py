"""Run a job over all targets: in parallel, with progress, resumably."""

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from . import parallel
from .checkpoints import Checkpoints
from .job import Job, NodeResult
from .progress import with_progress


@dataclass
class Runner:
    """How the work is carried out; none of it can change a result."""

    n_jobs: int | None
    verbose: bool
    checkpoints: Checkpoints | None

    def infer(self, job: Job, collect: Callable[[int, NodeResult], None]) -> float:
        """Hand every target to `collect`; return the level that links had to meet."""
        if self.verbose:
            name = type(job.evaluator.cmi).__name__
            print(f"{name} runs on {job.evaluator.description}.", file=sys.stderr)
        level = job.significance.level
        inputs: dict[int, Any] = dict.fromkeys(job.priors.targets)
        if job.rule.correction == "fdr":
            screenings = dict(self.each(job, "screen", inputs, "Screening"))
            level = job.final_level(screenings.values())
            inputs = {target: (screenings[target], level) for target in inputs}
        for target, result in self.each(job, "finish", inputs, "Finding parents"):
            collect(target, result)
        return level

    def each(
        self, job: Job, stage: str, inputs: Mapping[int, Any], label: str
    ) -> Iterator[tuple[int, Any]]:
        """Apply a method of the job to each target. No two passes share a `label`."""
        pending = {}
        for target, given in inputs.items():
            stored = self.checkpoints.load(label, target) if self.checkpoints else None
            if stored is None:
                pending[target] = given
            else:
                yield target, stored
        fresh = parallel.run(job, stage, pending, self.n_jobs)
        if self.verbose:
            resumed = len(inputs) - len(pending)
            note = f" ({resumed} resumed)" if resumed else ""
            fresh = with_progress(fresh, len(pending), label + note)
        for target, result in fresh:
            if self.checkpoints:
                self.checkpoints.save(label, target, result)
            yield target, result
