"""Refuse, before any work, a job that cannot fit in memory."""

import os
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)
_WHERE_UNKNOWN = 2**37


def check_fits_in_memory(shape: tuple[int, int], max_lag: int) -> None:
    """Compare the results, the cross-products and the lagged table with the machine."""
    n_rows, n_columns = shape
    results = (2 * 8 * max_lag + 1) * n_columns**2
    working = 8 * ((max_lag * n_columns) ** 2 + (max_lag + 1) * n_rows * n_columns)
    available = total_memory()
    if results + working <= available:
        return
    cause = (
        "X may be transposed: rows must be time steps and columns nodes, so try X.T. "
        "Otherwise use"
        if n_columns > n_rows
        else "Use"
    )
    raise ValueError(
        f"X has {n_rows:,} rows and {n_columns:,} columns, which with "
        f"max_lag={max_lag} needs {(results + working) / 1e9:,.1f} GB of memory; this "
        f"machine has {available / 1e9:,.1f} GB. {cause} fewer columns or a lower "
        "max_lag."
    )


def total_memory() -> int:
    """Return the bytes of the machine, or of the container if that is less."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_WHERE_UNKNOWN)
