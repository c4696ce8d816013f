"""Refuse, before any work, a job that cannot fit in memory."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
# By a control group's controller: where its tree is mounted, and the limit's file.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes"),
}
_COPIES = 6  # Of the conditions, at the peak of a fit.
_WHERE_UNKNOWN = 2**37
_NEGLIGIBLE = 2**20  # Less than Python itself takes, and not worth reading the limits.


def check_fits_in_memory(
    shape: tuple[int, int], n_nodes: int, n_lags: int, estimator_bytes: int
) -> None:
    """Compare the results, the table and the estimator's share with the limit."""
    n_rows, n_columns = shape
    results = (2 * 8 * n_lags + 1) * n_nodes**2
    needed = results + 8 * (n_lags + 1) * n_rows * n_columns + estimator_bytes
    cause = (
        "X may be transposed: rows must be time steps and columns nodes, so try X.T. "
        "Otherwise use"
        if n_columns > n_rows
        else "Use"
    )
    what = (
        f"X has {n_rows:,} rows and {n_columns:,} columns, which with {n_lags} lag(s)"
    )
    check_bytes(needed, what, f"{cause} fewer columns or a lower max_lag.")


def check_bytes(needed: float, what: str, remedy: str) -> None:
    """Refuse whatever needs more memory than this process may use."""
    if needed > _NEGLIGIBLE and needed > (available := available_memory()):
        raise ValueError(
            f"{what} needs {needed / 1e9:,.1f} GB of memory; this process may use "
            f"{available / 1e9:,.1f} GB. {remedy}"
        )


def check_indicators_fit(
    cause: str, remedy: str, n_labels: int, n_rows: int, n_columns: int
) -> None:
    """Refuse labels that, with their lags, make too many columns."""
    what = f"{cause} in {n_rows:,} rows, which"
    if n_labels + 4 > n_rows:
        raise ValueError(f"{what} leaves nothing to test. {remedy}")
    check_bytes(8 * _COPIES * (n_rows + n_columns) * n_columns, what, remedy)


def available_memory() -> int:
    """Return the bytes of the machine, or less if a limit binds this process."""
    limits = [*_cgroup_limits(), *_process_limits()]
    with suppress(AttributeError, ValueError, OSError):
        if (n_pages := os.sysconf("SC_PHYS_PAGES")) > 0:  # -1 stands for unknown.
            limits.append(os.sysconf("SC_PAGE_SIZE") * n_pages)
    return min(limits, default=_WHERE_UNKNOWN)


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of our control group and all above it, as a scheduler sets."""
    groups = dict.fromkeys(_CGROUPS, "/")
    for line in _text("proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), path)
    for controller, (mount, name) in _CGROUPS.items():
        group = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (group, *group.parents):
            if (limit := _text(f"{mount}/{folder}/{name}").strip()).isdigit():
                yield int(limit)


def _process_limits() -> Iterator[int]:
    """Yield what `ulimit` leaves of the address space and of the data segment."""
    try:
        import resource
    except ImportError:  # Windows
        return
    pages = _text("proc/self/statm").split()
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            used = int(pages[field]) * resource.getpagesize() if pages else 0
            yield max(limit - used, 0)


def _text(path: str) -> str:
    try:
        return (_ROOT / path).read_text()
    except OSError:
        return ""
