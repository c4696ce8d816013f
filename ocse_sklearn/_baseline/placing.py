"""Place the rows of another series in the time of the training data."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._recording import Places, Recording, steps_between, time_stamps
from .._types import Floats, Integers

_MATCHED_ROWS = 1000
_SHORTEST_OVERLAP = 20  # Of rows that occur more than once, as symbols do.


class Calendar(NamedTuple):
    """What tells each training row."""

    rows: Integers
    stamps: NDArray | None  # Its date or time, if those rise.
    checksums: Floats
    is_panel: bool  # Whether the trials share those stamps, which then tell their time.

    @classmethod
    def of(cls, recording: Recording) -> "Calendar":
        """Take note of the training rows."""
        stamps, places = time_stamps(recording.index), recording.places
        is_panel = False
        if stamps is not None and places.n_trials > 1:
            shared = stamps[np.unique(places.time, return_index=True)[1]]
            if is_panel := np.array_equal(
                shared.take(places.time, mode="clip"), stamps
            ):
                stamps = shared
        if stamps is not None and not (stamps[1:] > stamps[:-1]).all():
            stamps = None
        return cls(places.rows, stamps, _checksums(recording), is_panel)

    def place(self, recording: Recording) -> Places:
        """Go by dates, or else by rows that repeat those of training, or else go on."""
        stamps, known, places = (
            time_stamps(recording.index),
            self.stamps,
            recording.places,
        )
        if stamps is not None and known is not None and stamps.dtype == known.dtype:
            if not self.is_panel:
                return places._replace(rows=_dated(stamps, known, self.rows))
            places = places._replace(time=_dated(stamps, known, np.arange(len(known))))
        first = self._first_repeated(_checksums(recording))
        start = np.append(self.rows, self.rows[-1] + 1)[first]
        return places._replace(rows=start + np.arange(len(places.rows)))

    def _first_repeated(self, checksums: Floats) -> int:
        """Return the training row that some rows start from, or else the next."""
        known = self.checksums
        starts = np.flatnonzero(known == checksums[0])
        if len(starts) > 1:
            starts = starts[
                starts <= len(known) - min(len(checksums), _SHORTEST_OVERLAP)
            ]
        for step, checksum in enumerate(checksums[:_MATCHED_ROWS]):
            is_past = starts + step >= len(known)
            starts = starts[
                is_past | (known.take(starts + step, mode="clip") == checksum)
            ]
            if len(starts) < 2 and step >= _SHORTEST_OVERLAP:
                break
        return int(starts.min(initial=len(known)))


def _dated(stamps: NDArray, known: NDArray, numbers: Integers) -> Integers:
    """Count some stamps as the `known` ones are counted."""
    every = np.union1d(known, stamps)
    ticks = np.append(0, steps_between(every, known).cumsum())
    own, new = (ticks[every.searchsorted(some)] for some in (known, stamps))
    # The fit took its rows for consecutive, whatever their dates had skipped.
    found = np.interp(new, own, numbers) + new - new.clip(own[0], own[-1])
    return found.round().astype(np.intp)


def _checksums(recording: Recording) -> Floats:
    """Sum up the quantities in each row, to fewer digits than rounding can change."""
    values = np.nan_to_num(recording.values[:, ~recording.categorical])
    return (values @ np.sqrt(np.arange(2, 2 + values.shape[1]))).astype(np.float32)
