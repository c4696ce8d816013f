"""The searches of `_tree`, compiled, for many variants of x at once.

y and z are the same for every variant, so each row's neighbours in them are found
once. The variants lie along the fastest axis, where the inner loops vectorise.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np

from ..._types import Floats, Integers

_N_BUCKETS = 256
_MANTISSA_DROPPED = 49  # Leaves 8 buckets per doubling of the distance.
_PAIRS_PER_CALL = 2**24
_ALONE = 4


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    # "nnan" lets min and max be single instructions; it changes no finite result.
    options: dict[str, Any] = {
        "forceinline": True,
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"nnan", "nsz"},
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # There is nowhere to write the cache.
        return numba.njit(**options)(function)


def radii(xs: Floats, y: Floats, z: Floats, k: int, theiler: int) -> Floats:
    """Find each row's k-th distance in (x, y, z); shape (n_variants, n_samples)."""
    lanes, yz = _lanes(xs), np.ascontiguousarray(np.hstack([y, z]).T)
    found = np.empty(lanes.shape[1:])
    for start, stop in _slabs(len(y)):
        _radii(lanes, yz, k, theiler, start, stop, found)
    return found.T[: len(xs)]


def counts(xs: Floats, y: Floats, z: Floats, radius: Floats, theiler: int) -> Integers:
    """Count rows strictly inside each radius, in (x, z), (y, z) and z.

    The shape is (3, n_variants, n_samples).
    """
    lanes, limits = _lanes(xs), _lanes(radius[..., None])[0]
    y, z = np.ascontiguousarray(y.T), np.ascontiguousarray(z.T)
    found = np.zeros((3, *limits.shape), dtype=np.intp)
    for start, stop in _slabs(len(limits)):
        _counts(lanes, y, z, limits, theiler, start, stop, found)
    return found.swapaxes(1, 2)[:, : len(xs)]


def _lanes(xs: Floats) -> Floats:
    """Lay variants last, repeating some to fill whole vectors."""
    n_lanes = len(xs) if len(xs) < 4 else -(-len(xs) // 8) * 8
    return np.ascontiguousarray(xs[np.arange(n_lanes) % len(xs)].T)


def _slabs(n_samples: int) -> Iterator[tuple[int, int]]:
    """Split the rows into short calls, between which Ctrl-C is heard."""
    step = max(1, _PAIRS_PER_CALL // n_samples)
    return ((row, min(row + step, n_samples)) for row in range(0, n_samples, step))


@_compiled
def _distances(columns: Floats, row: int, theiler: int, out: Floats) -> None:
    out[:] = 0.0
    for column in range(len(columns)):
        centre = columns[column, row]
        for other in range(len(out)):
            gap = abs(columns[column, other] - centre)
            out[other] = max(out[other], gap)
    out[max(0, row - theiler) : row + theiler + 1] = np.inf


@_compiled
def _widen(
    x: Floats, row: int, other: int, floor: float, out: Floats, slot: int
) -> None:
    """Write the distance between two rows in x, or `floor` if that is larger."""
    for lane in range(x.shape[2]):
        out[slot, lane] = max(floor, abs(x[0, other, lane] - x[0, row, lane]))
    for column in range(1, len(x)):
        for lane in range(x.shape[2]):
            gap = abs(x[column, other, lane] - x[column, row, lane])
            out[slot, lane] = max(out[slot, lane], gap)


@_compiled
def _merge(four: Floats, best: Floats) -> None:
    """Merge four distances per lane into `best`, sorted after four rows of zeros."""
    for lane in range(best.shape[1]):
        a, b, c, d = four[0, lane], four[1, lane], four[2, lane], four[3, lane]
        a, b, c, d = min(a, b), max(a, b), min(c, d), max(c, d)
        a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
        four[0, lane], four[1, lane] = a, min(b, c)
        four[2, lane], four[3, lane] = max(b, c), d
    # The new r-th smallest takes j of the four and r - j of the old, for some j.
    for rank in range(len(best) - 1, 3, -1):
        new, less1, less2 = best[rank], best[rank - 1], best[rank - 2]
        less3, less4 = best[rank - 3], best[rank - 4]
        for lane in range(len(new)):
            few = min(max(less1[lane], four[0, lane]), max(less2[lane], four[1, lane]))
            many = min(max(less3[lane], four[2, lane]), max(less4[lane], four[3, lane]))
            new[lane] = min(new[lane], min(few, many))


@_compiled
def _sort_roughly(near: Floats, lowest: int, ends: Integers, order: Integers) -> None:
    """Order the rows by bucket, and note where each bucket ends.

    A float's leading bits sort it into a bucket: order enough, in linear time.
    """
    bits = near.view(np.int64)
    ends[:] = 0
    for other in range(len(near)):
        ends[_bucket(bits[other], lowest)] += 1
    total = 0
    for bucket in range(_N_BUCKETS):
        ends[bucket], total = total, total + ends[bucket]
    for other in range(len(near)):
        bucket = _bucket(bits[other], lowest)
        order[ends[bucket]] = other
        ends[bucket] += 1


@_compiled
def _bucket(bits: int, lowest: int) -> int:
    return min(max((bits >> _MANTISSA_DROPPED) - lowest, 0), _N_BUCKETS - 1)


@_compiled
def _visit_alone(
    x: Floats, row: int, lane: int, others: Integers, near: Floats, best: Floats
) -> None:
    """Do what `_widen` and `_merge` do, for one lane."""
    last = len(best) - 1
    for other in others:
        new = near[other]
        for column in range(len(x)):
            new = max(new, abs(x[column, other, lane] - x[column, row, lane]))
        if new < best[last, lane]:
            for rank in range(last, 3, -1):
                best[rank, lane] = min(best[rank, lane], max(best[rank - 1, lane], new))


@_compiled
def _radii(
    x: Floats, yz: Floats, k: int, theiler: int, start: int, stop: int, out: Floats
) -> None:
    _, n_samples, n_lanes = x.shape
    near, order = np.empty(n_samples), np.empty(n_samples + 4, np.uint32)
    ends = np.empty(_N_BUCKETS, np.uint32)
    # The last bucket is left to the infinite distances of the Theiler window.
    span = np.array([yz.max() - yz.min()]).view(np.int64)[0]
    lowest = max(0, (span >> _MANTISSA_DROPPED) - _N_BUCKETS + 2)
    floors = ((np.arange(_N_BUCKETS) + lowest) << _MANTISSA_DROPPED).view(np.float64)
    floors[0], floors[-1] = 0.0, np.inf
    best, four = np.zeros((4 + k, n_lanes)), np.empty((4, n_lanes))
    for row in range(start, stop):
        _distances(yz, row, theiler, near)
        _sort_roughly(near, lowest, ends, order)
        order[n_samples:] = row  # Fills the last four; it is at infinity.
        best[4:] = np.inf
        bucket, done, unsettled = 0, 0, n_lanes
        # Once few lanes can still improve, they go on faster alone.
        while unsettled > max(n_lanes // _ALONE, 3):
            for slot in range(4):
                other = order[done + slot]
                _widen(x, row, other, near[other], four, slot)
            _merge(four, best)
            done, unsettled = done + 4, 0
            while bucket < _N_BUCKETS - 1 and ends[bucket] <= done:
                bucket += 1
            for lane in range(n_lanes):
                unsettled += best[3 + k, lane] > floors[bucket]
        for lane in range(n_lanes):
            own, first = bucket, done
            while best[3 + k, lane] > floors[own]:
                _visit_alone(x, row, lane, order[first : ends[own]], near, best)
                own, first = own + 1, ends[own]
            out[row, lane] = best[3 + k, lane]


@_compiled
def _counts(
    x: Floats,
    y: Floats,
    z: Floats,
    radius: Floats,
    theiler: int,
    start: int,
    stop: int,
    out: Integers,
) -> None:
    _, n_samples, n_lanes = x.shape
    in_yz, in_z = np.empty(n_samples), np.empty(n_samples)
    close, four = np.empty(n_samples + 4, np.uint32), np.empty((4, n_lanes))
    for row in range(start, stop):
        _distances(y, row, theiler, in_yz)
        _distances(z, row, theiler, in_z)
        for other in range(n_samples):
            in_yz[other] = max(in_yz[other], in_z[other])
        limit, n_xz = radius[row], out[0, row]
        if n_lanes < 4:
            _count_alone(x, row, in_yz, in_z, limit, out)
            continue
        _count_plain(in_yz, limit, row, close, out[1, row])
        n_close = _count_plain(in_z, limit, row, close, out[2, row])
        for first in range(0, n_close, 4):
            if len(x) == 1:
                _count_in_one_column(x[0], row, close[first:], in_z, limit, n_xz)
                continue
            for slot in range(4):
                other = close[first + slot]
                _widen(x, row, other, in_z[other], four, slot)
            for lane in range(n_lanes):
                a, b, c, d = four[0, lane], four[1, lane], four[2, lane], four[3, lane]
                bound = limit[lane]
                n_xz[lane] += (a < bound) + (b < bound) + (c < bound) + (d < bound)


@_compiled
def _count_in_one_column(
    x: Floats, row: int, others: Integers, in_z: Floats, limit: Floats, out: Integers
) -> None:
    """Count four rows in (x, z), with no distance stored on the way."""
    a, b, c, d = others[0], others[1], others[2], others[3]
    to_a, to_b, to_c, to_d = in_z[a], in_z[b], in_z[c], in_z[d]
    for lane in range(len(limit)):
        centre, bound = x[row, lane], limit[lane]
        out[lane] += (
            (max(to_a, abs(x[a, lane] - centre)) < bound)
            + (max(to_b, abs(x[b, lane] - centre)) < bound)
            + (max(to_c, abs(x[c, lane] - centre)) < bound)
            + (max(to_d, abs(x[d, lane] - centre)) < bound)
        )


@_compiled
def _count_alone(
    x: Floats, row: int, in_yz: Floats, in_z: Floats, limit: Floats, out: Integers
) -> None:
    """Count for too few lanes to fill a vector, which the rows then do."""
    for lane in range(len(limit)):
        bound, n_xz, n_yz, n_z = limit[lane], 0, 0, 0
        for other in range(len(in_z)):
            n_yz += in_yz[other] < bound
            n_z += in_z[other] < bound
        for other in range(len(in_z)):
            distance = in_z[other]
            for column in range(len(x)):
                gap = abs(x[column, other, lane] - x[column, row, lane])
                distance = max(distance, gap)
            n_xz += distance < bound
        out[0, row, lane], out[1, row, lane], out[2, row, lane] = n_xz, n_yz, n_z


@_compiled
def _count_plain(
    distances: Floats, limit: Floats, row: int, close: Integers, out: Integers
) -> int:
    """Count distances below each limit; list in `close` the rows below the widest."""
    widest, narrowest, n_close, n_sure = limit[0], limit[0], 0, 0
    for bound in limit:
        widest, narrowest = max(widest, bound), min(narrowest, bound)
    for other in range(len(distances)):
        close[n_close] = other
        n_close += distances[other] < widest
    close[n_close : n_close + 4] = row  # Fills the last four; it is at infinity.
    for first in range(0, n_close, 4):
        a, b = distances[close[first]], distances[close[first + 1]]
        c, d = distances[close[first + 2]], distances[close[first + 3]]
        if max(a, b, c, d) < narrowest:
            n_sure += 4
            continue
        for lane in range(len(limit)):
            bound = limit[lane]
            out[lane] += (a < bound) + (b < bound) + (c < bound) + (d < bound)
    out += n_sure
    return n_close
