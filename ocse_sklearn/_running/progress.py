"""Progress over nodes or fits, with the time left."""

import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from typing import Any

_SECONDS_BETWEEN_LINES = 5.0


def with_progress(
    results: Iterable[tuple[int, Any]], sizes: Mapping[int, int], label: str, unit: str
) -> Iterator[tuple[int, Any]]:
    """Pass numbered results through, reporting on stderr by tqdm or in plain lines."""
    try:
        from tqdm.auto import tqdm
    except ImportError:
        yield from _plain_lines(results, sizes, label, unit)
        return
    with tqdm(total=sum(sizes.values()), desc=label, unit=unit) as bar:
        for number, result in results:
            bar.update(sizes[number])
            yield number, result


def _plain_lines(
    results: Iterable[tuple[int, Any]], sizes: Mapping[int, int], label: str, unit: str
) -> Iterator[tuple[int, Any]]:
    start = time.monotonic()
    last_line = -float("inf")
    done = 0
    total = sum(sizes.values())
    for number, result in results:
        now, done = time.monotonic(), done + sizes[number]
        if done == total or now - last_line >= _SECONDS_BETWEEN_LINES:
            left = timedelta(seconds=round((now - start) / done * (total - done)))
            print(f"{label}: {done}/{total} {unit}s, {left} left", file=sys.stderr)
            last_line = now
        yield number, result
