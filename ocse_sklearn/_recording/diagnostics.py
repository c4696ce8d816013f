"""Signs in the data, or in the result, that a network would mislead."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._columns import slabs, standardize
from .._types import Booleans, Floats, Integers
from .collinearity import collinear_columns
from .lags import Layout
from .recording import Recording
from .tables import join_names

_SHORT = 30
# A random walk's n * (1 - autocorrelation) is below this 99 times in 100.
_DICKEY_FULLER = 20.6

_COLUMN_MESSAGES = {
    "clock": "look like time or a row number. Drop them, or move them to the index.",
    "trend": (
        "have a trend or a unit root, which links series that have nothing to do "
        "with each other. Difference or detrend them."
    ),
    "sparse": (
        "are mostly missing, so their links can hardly be found, and as parents they "
        "leave few rows to find the others. Drop them."
    ),
    "code": (
        "repeat a value far below all others, like a code for missing data. Replace "
        'it by NaN and set nan_policy="omit".'
    ),
}


def diagnose(
    recording: Recording, layout: Layout, rows: Integers, correlations: Floats | None
) -> Iterator[str]:
    """Yield a message for each kind of trouble in the training data, in one pass.

    `correlations` are those of the lagged columns, if an estimator has formed them.
    """
    names, varying, time = recording.columns.names, recording.varying, recording.time
    n_lagged_rows = len(rows)
    if n_lagged_rows < _SHORT:
        yield (
            f"The series is short: {n_lagged_rows} rows have a full history, so only "
            "very strong links can be found. Pass more rows (a row is a time step)."
        )
    if not varying.all():
        yield (
            f"Columns {_named(names, ~varying)} are constant, so no link can be "
            "found for them. Drop them."
        )
    values = recording.values
    flags = {kind: np.zeros(len(varying), dtype=bool) for kind in _COLUMN_MESSAGES}
    moments = np.empty((2, len(varying)))
    for part in slabs(values):
        slab = np.array(values[:, part], order="F")
        flags["code"][part] = _has_missing_code(slab)
        moments[:, part] = standardize(slab)
        if n_lagged_rows >= _SHORT:
            flags["sparse"][part] = np.isnan(slab).mean(axis=0) > 0.5
            flags["clock"][part] = _is_clock(slab, time)
            flags["trend"][part] = _drifts(slab, time)
    flags["trend"] &= ~flags["clock"]
    for kind, flagged in flags.items():
        flagged &= varying & ~recording.categorical
        if flagged.any():
            yield f"Columns {_named(names, flagged)} {_COLUMN_MESSAGES[kind]}"
    collinear = collinear_columns(values, moments, layout, rows, correlations)
    if collinear.any():
        lagged = layout.max_lag > 1
        yield (
            f"Columns {_named(names, collinear)} are duplicates or collinear"
            f"{' within max_lag steps' * lagged}, so their links cannot be told apart, "
            "and may go to any of them or to none. Drop one of each group."
        )
    yield from index_warnings(recording)


def index_warnings(recording: Recording) -> Iterator[str]:
    """Yield a message if a frame's index runs backwards within a trial."""
    index, time = recording.index, recording.time
    if getattr(index, "is_monotonic_increasing", True):
        return
    stamps = np.asarray(index.get_level_values(-1))
    if stamps.dtype == object:  # Text sorts by its letters, not by time.
        try:
            if isinstance(stamps[0], str):
                return
            stamps = np.unique(stamps, return_inverse=True)[1]
        except TypeError:
            return
    backwards = np.flatnonzero((stamps[1:] < stamps[:-1]) & (time[1:] > 0))
    if len(backwards):
        yield (
            f"The index of X runs out of order, first in row {backwards[0] + 1}, but "
            "rows are taken as consecutive time steps. Use sort_index(), pass trials "
            "for separate recordings, and split with TimeSeriesSplit or GroupKFold."
        )


def density_warnings(
    adjacency: Booleans, names: Sequence[str], targets: Sequence[int]
) -> Iterator[str]:
    """Yield a message if nearly every pair is linked."""
    n_parents = adjacency.sum(axis=1) - adjacency.diagonal()
    n_pairs = len(targets) * (len(names) - 1)
    if n_pairs >= 12 and n_parents.sum() >= 0.8 * n_pairs:
        crowded = _named(names, n_parents >= 0.8 * (len(names) - 1))
        yield (
            f"The graph is nearly complete: {n_parents.sum()} of {n_pairs} pairs are "
            f"linked, and {crowded} depend on almost everything. That usually means a "
            "hidden common driver, a trend or slow sampling. Add the driver, detrend, "
            "raise max_lag, or set min_cmi."
        )


def _named(names: Sequence[str], flags: Booleans) -> str:
    return join_names([repr(names[index]) for index in np.flatnonzero(flags).tolist()])


def _has_missing_code(slab: Floats) -> Booleans:
    lowest = np.fmin.reduce(slab)
    flags = (lowest <= -9) & (lowest == lowest.round())
    for column in np.flatnonzero(flags):
        values, counts = np.unique(slab[:, column], return_counts=True)
        flags[column] = (
            len(values) > 20
            and counts[0] >= 3
            and values[1] - values[0]
            > max(-values[0] / 2, 20 * np.median(np.diff(values[:20])))
        )
    return flags


def _is_clock(slab: Floats, time: Integers) -> Booleans:
    steps = np.diff(slab, axis=0)
    if (time[1:] == 0).any():
        steps = steps[time[1:] > 0]
    rising, falling = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    # A clock may restart now and then, as an hour of the day does.
    most, fewest = np.maximum(rising, falling), np.minimum(rising, falling)
    flags = (fewest == 0) & (most > len(steps) / 2)
    for column in np.flatnonzero(~flags & (most > 0.9 * len(steps))):
        usual = np.nanmedian(steps[:, column])
        flags[column] = np.mean(np.abs(steps[:, column] / usual - 1) < 1e-3) > 0.9
    return flags


def _drifts(slab: Floats, time: Integers) -> Booleans:
    """Find unit roots, and trends too steep for the autocorrelation to explain."""
    decay, n_steps = _decay(slab, time, 1)
    flags = (decay < 0.1) & (n_steps * decay < _DICKEY_FULLER)
    if flags.any():
        # A smooth oscillation looks the same from step to step, but soon turns round.
        later = (
            _decay(slab[:, flags], time, max(len(slab) // d, 1))[0] for d in (20, 30)
        )
        flags[flags] = np.maximum(*later) <= 1
    observed = ~np.isnan(slab)
    filled, counts = np.where(observed, slab, 0.0), np.maximum(observed.sum(axis=0), 1)
    for clock in (time, np.arange(len(time))):
        ramp = (clock - clock.mean()) / clock.std()
        share = np.minimum((ramp @ filled / counts) ** 2, 1 - 1e-9)
        # What is left after the trend has its own autocorrelation, and so fewer
        # independent rows.
        own_decay = np.minimum(decay / (1 - share), 1.0)
        independent = counts * own_decay / (2 - own_decay)
        flags |= (share > 0.1) & (independent * share / (1 - share) > 36)
    return flags


def _decay(slab: Floats, time: Integers, lag: int) -> tuple[Floats, Integers]:
    """Return 1 - autocorrelation (1 if unknown), and the pairs of rows behind it."""
    steps = slab[lag:] - slab[:-lag]
    steps[time[lag:] < lag] = np.nan
    gaps = np.isnan(steps)
    steps[gaps] = 0.0
    n_steps = len(steps) - gaps.sum(axis=0)
    squares = np.einsum("ij,ij->j", steps, steps)
    return np.where(n_steps > 0, squares / np.maximum(n_steps, 1) / 2, 1.0), n_steps
