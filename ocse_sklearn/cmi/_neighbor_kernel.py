"""The searches of `_neighbor_tree`, compiled, for many variants of x at once.

y and z are the same for every variant, so each row's neighbours in them are found
once. The variants lie along the fastest axis, where the inner loops vectorise.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np

from ._checks import Floats, Integers

_N_BUCKETS = 256
_MANTISSA_DROPPED = 49  # Leaves 8 buckets per doubling of the distance.
_PAIRS_PER_CALL = 2**24


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    options = {"nogil": True, "error_model": "numpy"}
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
    padded = np.arange(-(-len(xs) // 8) * 8) % len(xs)
    return np.ascontiguousarray(xs.T.take(padded, axis=2))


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
            out[other] = gap if gap > out[other] else out[other]
    out[max(0, row - theiler) : row + theiler + 1] = np.inf


@_compiled
def _radii(
    x: Floats, yz: Floats, k: int, theiler: int, start: int, stop: int, out: Floats
) -> None:
    width, n_samples, n_lanes = x.shape
    near = np.empty(n_samples)
    bits = near.view(np.int64)
    heads, links = np.empty(_N_BUCKETS, np.int32), np.empty(n_samples, np.int32)
    # A float's leading bits sort it into a bucket: order enough, in linear time.
    span = np.array([yz.max() - yz.min()]).view(np.int64)[0]
    lowest = max(0, (span >> _MANTISSA_DROPPED) - _N_BUCKETS + 2)
    edges = ((np.arange(_N_BUCKETS) + lowest + 1) << _MANTISSA_DROPPED).view(np.float64)
    best, joint = np.empty((k, n_lanes)), np.empty(n_lanes)
    for row in range(start, stop):
        _distances(yz, row, theiler, near)
        heads[:] = -1
        for other in range(n_samples):
            bucket = (bits[other] >> _MANTISSA_DROPPED) - lowest
            bucket = min(max(bucket, 0), _N_BUCKETS - 1)
            links[other], heads[bucket] = heads[bucket], other
        best[:] = np.inf
        for bucket in range(_N_BUCKETS - 1):
            other = heads[bucket]
            if other < 0:
                continue
            while other >= 0:
                joint[:] = near[other]
                for column in range(width):
                    for lane in range(n_lanes):
                        gap = abs(x[column, other, lane] - x[column, row, lane])
                        joint[lane] = gap if gap > joint[lane] else joint[lane]
                improved = 0
                for lane in range(n_lanes):
                    improved += joint[lane] < best[k - 1, lane]
                if improved:
                    for rank in range(k):
                        for lane in range(n_lanes):
                            held, new = best[rank, lane], joint[lane]
                            best[rank, lane] = new if new < held else held
                            joint[lane] = new if new > held else held
                other = links[other]
            unsettled = 0
            for lane in range(n_lanes):
                unsettled += best[k - 1, lane] > edges[bucket]
            if unsettled == 0:
                break
        out[row] = best[k - 1]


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
    width, n_samples, n_lanes = x.shape
    in_y, in_z = np.empty(n_samples), np.empty(n_samples)
    close, in_xz = np.empty(n_samples + 1, np.int64), np.empty(n_lanes)
    for row in range(start, stop):
        _distances(y, row, theiler, in_y)
        _distances(z, row, theiler, in_z)
        limit = radius[row]
        widest, n_close = limit.max(), 0
        for other in range(n_samples):
            close[n_close] = other
            n_close += in_z[other] < widest
        n_xz, n_yz, n_z = out[0, row], out[1, row], out[2, row]
        for other in close[:n_close]:
            z_gap = in_z[other]
            yz_gap = max(z_gap, in_y[other])
            in_xz[:] = z_gap
            for column in range(width):
                for lane in range(n_lanes):
                    gap = abs(x[column, other, lane] - x[column, row, lane])
                    in_xz[lane] = gap if gap > in_xz[lane] else in_xz[lane]
            for lane in range(n_lanes):
                n_xz[lane] += in_xz[lane] < limit[lane]
                n_z[lane] += z_gap < limit[lane]
            if yz_gap < widest:
                for lane in range(n_lanes):
                    n_yz[lane] += yz_gap < limit[lane]
