"""Find the rows at which one column's level shifts."""

from itertools import pairwise

import numpy as np
from scipy import fft

from ..._types import Floats, Integers

_MOST_STEPS = 8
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
            and _are_sudden(values, starts[1:], np.diff(means))
        ):
            return rows[starts[1:]].tolist()
    return []


def _even_parts(n_rows: int, n_parts: int) -> Integers:
    """Label consecutive rows so that the parts are as equal as can be."""
    parts = np.arange(n_parts)
    return parts.repeat(n_rows // n_parts + (parts < n_rows % n_parts))


def _split(values: Floats) -> list[int]:
    """List edges in the order in which splitting a stretch in two explains most."""
    shortest, edges = 5 + len(values) // 50, [0, len(values)]  # Less is a spike.
    for _ in range(_MOST_STEPS):
        options = []
        for start, stop in pairwise(sorted(edges)):
            cuts = np.arange(shortest, stop - start - shortest + 1)
            if len(cuts):
                sums = (values[start:stop] - values[start:stop].mean()).cumsum()
                gains = sums[cuts - 1] ** 2 * (1 / cuts + 1 / (stop - start - cuts))
                options.append((gains.max(), start + int(cuts[gains.argmax()])))
        if options:
            edges.append(max(options)[1])
    return edges[2:]


def _are_sudden(values: Floats, edges: Integers, jumps: Floats) -> bool:
    """Tell whether the jumps happen at their edges, unlike stairs on a slope."""
    width = 5 + len(values) // 100
    local = [values[e : e + width].mean() - values[e - width : e].mean() for e in edges]
    return bool(local @ jumps > 0.7 * jumps @ jumps)


def _smooth_share(values: Floats) -> float:
    """Return the share of the variance that a straight line or one sine explains."""
    ramp = np.linspace(-(3**0.5), 3**0.5, len(values))
    power = np.abs(fft.rfft(values, 4 * len(values))[8:]) ** 2
    return float(
        max(np.mean(ramp * values) ** 2, 2 * power.max(initial=0) / len(values) ** 2)
    )
