"""Batches as parallel arrays, and lists of unequal length as padded rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._types import Integers

# Pads a row. As an index it reads the last entry, which tables keep neutral for it.
NONE = -1


@dataclass
class Batch:
    """Arrays that share their leading axes, and are indexed together."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*[a if a is None else a[index] for a in vars(self).values()])

    def copy(self) -> Self:
        """Copy every array."""
        return type(self)(*[array.copy() for array in vars(self).values()])

    def __setitem__(self, index: Any, other: Self) -> None:
        for name, array in vars(self).items():
            array[index] = getattr(other, name)


AnyBatch = TypeVar("AnyBatch", bound=Batch)


class Unmapped:
    """Turns the memory maps that joblib sends into arrays, which index far faster."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        maps = {k: np.asarray(v) for k, v in state.items() if isinstance(v, np.memmap)}
        vars(self).update(state | maps)


def concatenate(batches: Sequence[AnyBatch]) -> AnyBatch:
    """Join batches end to end."""
    fields = zip(*(vars(batch).values() for batch in batches), strict=True)
    return type(batches[0])(
        *[f[0] if f[0] is None else np.concatenate(f) for f in fields]
    )


def merge(parts: Sequence[tuple[Integers, AnyBatch]]) -> AnyBatch:
    """Put the parts of a batch back in order, given the positions of each."""
    if len(parts) == 1:
        return parts[0][1]
    positions, batches = zip(*parts, strict=True)
    return concatenate(batches)[np.concatenate(positions).argsort()]


def padded(lists: Sequence[Sequence[int]]) -> Integers:
    """Stack lists as rows, filled up with `NONE`."""
    entries = np.fromiter(chain.from_iterable(lists), np.intp)
    return _fill(entries, np.fromiter(map(len, lists), np.intp))


def rows_of(entries: NDArray, rows: Integers, n_rows: int) -> NDArray:
    """Stack entries in padded rows, given the row of each in ascending order."""
    return _fill(entries, np.bincount(rows, minlength=n_rows))


def _fill(entries: NDArray, lengths: Integers) -> NDArray:
    rows = np.full((len(lengths), lengths.max(initial=0)), NONE, dtype=entries.dtype)
    rows[np.arange(rows.shape[1]) < lengths[:, None]] = entries
    return rows


def unpadded(rows: Integers) -> list[list[int]]:
    """Undo `padded`."""
    return [[item for item in row if item != NONE] for row in rows.tolist()]


def count(rows: Integers) -> Integers:
    """Count each row's entries."""
    return (rows != NONE).sum(axis=-1)


def compact(rows: Integers) -> Integers:
    """Move the padding to the right, and drop the columns that hold nothing else."""
    used = rows != NONE
    return rows if used.all() else _fill(rows[used], used.sum(axis=1))


def union(first: Integers, second: Integers) -> Integers:
    """Follow each row of `first` by those entries of `second` that it lacks."""
    repeated = (second[..., None] == first[:, None]).any(axis=2)
    return np.hstack([first, np.where(repeated, NONE, second)])


def label_rows(rows: NDArray) -> tuple[Integers, Integers]:
    """Return the first row of each distinct kind, and the kind of every row."""
    if rows.size == 0:
        return np.arange(min(len(rows), 1)), np.zeros(len(rows), dtype=np.intp)
    keys = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel().tolist()
    seen: dict[bytes, int] = {}
    firsts = np.array([seen.setdefault(key, row) for row, key in enumerate(keys)])
    distinct = np.array(list(seen.values()))
    return distinct, distinct.searchsorted(firsts)


def split_by(keys: Integers) -> Iterator[Integers]:
    """Yield the positions of each distinct key, in ascending order."""
    order = keys.argsort(kind="stable")
    ordered = keys[order]
    starts = (ordered[1:] != ordered[:-1]).nonzero()[0] + 1
    for start, stop in pairwise([0, *starts.tolist(), len(keys)] if len(keys) else []):
        yield order[start:stop]


def chunks(length: int, size: float) -> list[slice]:
    """Split a range into runs of at most `size`, but at least one, entries."""
    step = max(1, int(size))
    return [slice(start, start + step) for start in range(0, length, step)]
