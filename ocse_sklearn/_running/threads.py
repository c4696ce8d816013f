"""Hold BLAS to one thread while a search runs."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep workers from oversubscribing the cores, and sums the same to the last bit.

    Some libraries have a limit per thread and others one per process, so both the
    thread that starts workers and each worker must enter this, as threadpoolctl says.
    """
    with _LOCK:
        # A limit that another thread holds is left to it: we would "restore" it to 1,
        # perhaps after that thread has lifted it.
        free = [pool["filepath"] for pool in _blas().info() if pool["num_threads"] != 1]
        limit = ExitStack()
        if free:
            limit.enter_context(_blas().select(filepath=free).limit(limits=1))
    try:
        yield
    finally:
        with _LOCK:
            limit.close()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
