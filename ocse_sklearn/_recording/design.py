"""A recording laid out for a search: its usable rows, its blocks and its conditions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Floats, Integers
from .conditions import (
    Derived,
    check_labels,
    condition_inputs,
    fit_derived,
    present_factors,
)
from .lags import Layout, require_rows, run_lengths
from .recording import Recording


class Design(NamedTuple):
    """All that the lagged table is made from."""

    values: Floats  # The columns of X, then those of `derived`, and any more.
    derived: Derived
    layout: Layout
    rows: Integers  # Those with a full history.
    n_weak_factors: int  # Those that fewer than about four columns make up.

    @property
    def trial_lengths(self) -> Integers:
        """The lengths of the runs of consecutive `rows`."""
        return run_lengths(self.rows)


def lay_out(
    recording: Recording,
    lags: Sequence[int],
    joint: bool,
    same_step: bool,
    n_factors: int,
    as_symbols: bool,
    linear: bool,
) -> Design:
    """Derive the conditions, and number the blocks."""
    rows = require_rows(recording.time, lags[-1])
    check_labels(recording, lags)
    derived = fit_derived(recording, n_factors, as_symbols, linear)
    values = derived.extend(recording.values)
    inputs = condition_inputs(recording, derived, values, lags, rows).tolist()
    width = values.shape[1]
    components = [derived.weights * derived.scales[:, None]]
    if same_step and n_factors:
        stand_ins, present = present_factors(
            values, recording.node_columns, derived, lags, rows
        )
        values, components = np.hstack([values, *stand_ins]), [*components, present]
    n_weak = max(
        np.count_nonzero((part**4).sum(axis=0) > 1 / 3.5) for part in components
    )
    own = [(0, column) for column in range(width, values.shape[1])]
    conditions = [tuple(pair) for pair in inputs]
    layout = Layout(
        recording.node_columns, tuple(lags), joint, conditions, same_step, own
    )
    return Design(values, derived, layout, rows, int(n_weak))
