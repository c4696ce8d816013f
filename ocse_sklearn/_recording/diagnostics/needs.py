"""The data as an estimator sees it: what it can bear, and can condition away."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import entropy

from ..._columns import standardize
from ..._factor import partialling_out
from ..._types import Booleans, Floats, Integers
from ..design import Design
from ..lags import lagged_values
from ..recording import Recording

_MOST_LEVELS, _MOST_STRATA = 60, 200
_MANY_SYMBOLS = 4.5


class Needs(NamedTuple):
    """What the estimator and the settings can and cannot bear; see `cmi.CMITags`."""

    is_linear: bool
    whitens_blocks: bool
    resists_outliers: bool
    max_symbols: float
    strata: Callable[[Floats], Integers] | None  # Of columns, if it counts symbols.
    min_cmi: float

    def is_crowded(self, column: Floats, n_rows: int) -> bool:
        """Tell whether a column has more symbols than so many rows can serve."""
        if self.max_symbols < _MANY_SYMBOLS or self.strata is None:
            return False
        # Rare symbols cost little, so count the equally common ones that match them.
        counts = np.bincount(self.strata(column[~np.isnan(column), None]))
        common = np.exp(entropy(counts))
        return bool(
            common > _MANY_SYMBOLS and n_rows < max(5 * common**2, common**3 / 2)
        )


def condition_table(
    recording: Recording, design: Design, needs: Needs
) -> tuple[Floats, float]:
    """Return columns that span what the estimator can condition away, and its cells."""
    inputs = design.layout.inputs(design.layout.condition_blocks)
    if len(inputs) == 0:
        return np.empty((0, 0)), 1.0
    parts, n_cells = [lagged_values(design.values, design.rows, inputs)], 1.0
    if needs.strata is not None:
        whole = ~np.isnan(parts[0]).any(axis=1)
        strata = np.full(len(design.rows), -1)
        strata[whole] = needs.strata(parts[0][whole])
        n_cells = float(np.exp(entropy(np.bincount(strata[whole]))))
        if strata.max() < _MOST_STRATA:
            parts = [strata[:, None] == np.unique(strata)]
    elif not needs.is_linear:
        for column in recording.covariates:
            values = recording.values[design.rows, column]
            if len(levels := np.unique(values)) <= _MOST_LEVELS:
                parts.append(values[:, None] == levels)
    table = np.asfortranarray(np.hstack(parts), dtype=np.float64)
    standardize(table)
    return np.column_stack([table, np.ones(len(table))]), n_cells


def partial_out(slab: Floats, rows: Integers, conditions: Floats) -> None:
    """Replace standardised columns by their standardised residuals, or by NaN."""
    whole: Booleans = np.asarray(~np.isnan(conditions).any(axis=1))
    rows, conditions = rows[whole], conditions[whole]
    values = slab[rows]
    slab[:] = np.nan
    gappy = np.isnan(values).any(axis=0)
    for group in (np.flatnonzero(~gappy), *np.flatnonzero(gappy)[:, None]):
        known = ~np.isnan(values[:, group]).any(axis=1)
        left = partialling_out(conditions[known])(values[known][:, group])
        left[:, np.abs(left).max(axis=0, initial=0) < 1e-6] = 0.0
        slab[rows[known, None], group] = left
    standardize(slab)
