"""The loop over slabs of targets: workers, checkpoints and progress."""

from .checkpoints import Checkpoints, fingerprint
from .job import Job, Verdict
from .parallel import count_workers, stream
from .progress import with_progress
from .results import PValues, SlabResult
from .runner import Runner
from .threads import one_blas_thread

__all__ = [
    "Checkpoints",
    "Job",
    "PValues",
    "Runner",
    "SlabResult",
    "Verdict",
    "count_workers",
    "fingerprint",
    "one_blas_thread",
    "stream",
    "with_progress",
]
