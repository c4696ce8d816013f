"""The loop over targets: workers, checkpoints and progress."""

from .checkpoints import Checkpoints, fingerprint
from .job import Job, NodeResult
from .parallel import count_workers, stream
from .runner import Runner
from .threads import one_blas_thread

__all__ = [
    "Checkpoints",
    "Job",
    "NodeResult",
    "Runner",
    "count_workers",
    "fingerprint",
    "one_blas_thread",
    "stream",
]
