"""Progress over nodes, with the time left."""

import sys
import time
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import TypeVar

Item = TypeVar("Item")

_SECONDS_BETWEEN_LINES = 5.0


def with_progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Pass the items through, reporting on stderr: by tqdm, or else in plain lines."""
    try:
        from tqdm.auto import tqdm
    except ImportError:
        return _plain_lines(items, total, label)
    return iter(tqdm(items, total=total, desc=label, unit="node"))


def _plain_lines(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    start = last_line = time.monotonic()
    for done, item in enumerate(items, start=1):
        now = time.monotonic()
        if done in (1, total) or now - last_line >= _SECONDS_BETWEEN_LINES:
            left = timedelta(seconds=round((now - start) / done * (total - done)))
            print(f"{label}: {done}/{total} nodes, {left} left", file=sys.stderr)
            last_line = now
        yield item
