"""Find the rows at which the level of columns shifts."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy import fft

from .._columns import standardize
from .._types import Booleans, Floats, Integers
from .drift import Drift

_MOST_STEPS = 8
_SHORTEST = 5  # Less is a spike.
_LEAST_SHARE = 0.05  # Of the variance of a column that shares a step.
_ROWS_PER_STRETCH = 30  # A level for each of shorter ones costs more than it cures.
_LASTING = 0.1  # Of the rows.
_SEVERAL, _MANY, _AT_ONCE = 3, 5, 2  # So many nodes, within so many rows.
# In χ², of all steps and of each. Placing steps where they fit best earns about 25.
_EVIDENCE, _EVIDENCE_EACH = 80, 45
# What a random walk's best steps leave is still a random walk, with less decay.
_SETTLED = 60


def find_steps(column: Floats, time: Integers) -> list[int]:
    """Return the rows of the clear steps in a standardised column."""
    rows = np.flatnonzero(~np.isnan(column))
    values = column[rows]
    joined = (np.diff(rows) == 1) & (time[rows[1:]] > 0)
    edges, rival = _split(values), _smooth_share(values)
    parts = [_even_parts(len(values), n_parts) for n_parts in (12, 30)]
    for n_steps in range(len(edges), 0, -1):
        starts = np.array([0, *sorted(edges[:n_steps])])
        sizes = np.diff(starts, append=len(values))
        means = np.add.reduceat(values, starts) / sizes
        left = values - np.repeat(means, sizes)
        variance = max(left.var(), 1e-12)
        decay = (
            np.mean(np.diff(left)[joined] ** 2) / 2 / variance if joined.any() else 1.0
        )
        # Slow swings can hide under noise from step to step, but not in long sums.
        swings = (np.square(np.bincount(part, left)).sum() for part in parts)
        noise = max(variance * (2 / min(decay + 1e-12, 1) - 1), max(swings) / len(left))
        each = np.diff(means) ** 2 / (1 / sizes[1:] + 1 / sizes[:-1])
        if (
            1 - variance > max(rival, 0.1, _EVIDENCE * noise / len(left))
            and each.min() > _EVIDENCE_EACH * noise
            and decay * len(left) > _SETTLED
            and _are_plateaus(left, sizes, np.diff(means))
            and _are_sudden(values, starts[1:], np.diff(means))
        ):
            return rows[starts[1:]].tolist()
    return []


def find_common_steps(filled: Floats, time: Integers) -> tuple[list[int], Booleans]:
    """Return the steps in the columns' mean, and the columns that share them.

    A step that is slight in each of many columns stands out there.
    """
    standardize(mean := filled.mean(axis=1, keepdims=True))
    rows = []
    if filled.shape[1] >= _SEVERAL and Drift(mean, time).may_shift()[0]:
        rows = find_steps(mean[:, 0], time)
    sums = np.add.reduceat(filled, [0, *rows])
    squares = (sums**2 / np.diff([0, *rows, len(time)])[:, None]).sum(axis=0)
    return rows, squares > _LEAST_SHARE * len(time)


def hidden_steps(
    steps: dict[int, list[int]], nodes: Integers, n_rows: int
) -> tuple[list[int], list[int]]:
    """Return the columns and rows of the steps that last, or strike several nodes."""
    found = []
    for column, own in steps.items():
        lasts = np.diff([0, *own, n_rows]).min() > _LASTING * n_rows
        found += [(row, column, lasts) for row in own]
    rows, columns, lasting = np.array(sorted(found), np.intp).reshape(-1, 3).T
    events = np.cumsum(np.diff(rows, prepend=rows[:1]) > _AT_ONCE)
    n_struck = np.array([len({*nodes[columns[events == n]]}) for n in events])
    # An event in a few of many nodes is as likely to be what shows their links.
    several = min(np.clip((nodes.max() + 1) / 5, _SEVERAL, _MANY), nodes.max() + 1)
    kept = lasting.astype(bool) | (n_struck >= several)
    middles = [int(np.median(rows[events == n])) for n in np.unique(events[kept])]
    if n_rows < _ROWS_PER_STRETCH * (len(middles) + 1) and not lasting[kept].all():
        return [], []
    return np.unique(columns[kept]).tolist(), middles


def _even_parts(n_rows: int, n_parts: int) -> Integers:
    """Label consecutive rows so that the parts are as equal as can be."""
    parts = np.arange(n_parts)
    return parts.repeat(n_rows // n_parts + (parts < n_rows % n_parts))


def _split(values: Floats) -> list[int]:
    """List edges in the order in which they explain most, one or two at a time.

    Two at a time find a short incident, which no single cut would show.
    """

    @cache
    def options(start: int, stop: int) -> list[tuple[float, list[int]]]:
        found = _cut(values[start:stop]), _box(values[start:stop])
        return [(gain / len(c), [start + cut for cut in c]) for gain, c in found if c]

    edges = [0, len(values)]
    while len(edges) < 2 + _MOST_STEPS:
        every = [one for pair in pairwise(sorted(edges)) for one in options(*pair)]
        if not every:
            break
        edges += max(every)[1]
    return edges[2:]


def _cut(values: Floats) -> tuple[float, list[int]]:
    """Return the squares that the best single step explains, and its row."""
    cuts = np.arange(_SHORTEST, len(values) - _SHORTEST + 1)
    if len(cuts) == 0:
        return 0.0, []
    sums = (values - values.mean()).cumsum()
    gains = sums[cuts - 1] ** 2 * (1 / cuts + 1 / (len(values) - cuts))
    return gains.max(), [int(cuts[gains.argmax()])]


def _box(values: Floats) -> tuple[float, list[int]]:
    """Do as `_cut` for a step up and a step down."""
    sums = np.append(0, (values - values.mean()).cumsum())
    best, middle, width = 0.0, 0, _SHORTEST
    while 4 * width <= len(values):
        gains = (sums[width:] - sums[:-width]) ** 2 / width
        if gains.max() > best:
            best, middle = gains.max(), int(gains.argmax()) + width // 2
        width *= 2
    for start in _cut(values[: middle + _SHORTEST])[1] if middle else ():
        for length in _cut(values[start:])[1]:
            gain = (sums[start + length] - sums[start]) ** 2 / length
            return gain / (1 - length / len(values)), [start, start + length]
    return 0.0, []


def _are_plateaus(left: Floats, sizes: Integers, jumps: Floats) -> bool:
    """Tell whether the short stretches are level, unlike a shock that dies away."""
    squares = np.add.reduceat(left**2, sizes.cumsum() - sizes) / sizes
    squares[sizes > _LASTING * len(left)] = 0.0
    return bool((jumps**2 > 2 * np.maximum(squares[1:], squares[:-1])).all())


def _are_sudden(values: Floats, edges: Integers, jumps: Floats) -> bool:
    """Tell whether the jumps happen at their edges, unlike stairs on a slope."""
    room = np.diff([0, *edges, len(values)]).clip(max=_SHORTEST + len(values) // 100)
    local = [
        values[edge : edge + after].mean() - values[edge - before : edge].mean()
        for edge, before, after in zip(edges, room, room[1:], strict=False)
    ]
    return bool(local @ jumps > 0.7 * jumps @ jumps)


def _smooth_share(values: Floats) -> float:
    """Return the share of the variance that a straight line or one sine explains."""
    ramp = np.linspace(-(3**0.5), 3**0.5, len(values))
    power = np.abs(fft.rfft(values, 4 * len(values))[8:]) ** 2
    return float(
        max(np.mean(ramp * values) ** 2, 2 * power.max(initial=0) / len(values) ** 2)
    )
