"""One pass over the training data, which finds its faults and does not word them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import entropy

from .._columns import column_chunks, standardize
from .._factor import FLOOR, partialling_out
from .._fit import Settings
from .._layout import Design
from .._recording import Recording, lagged_values, time_level
from .._types import Booleans, Floats, Integers
from ..cmi import BaseCMI
from .axes import better_order
from .cointegration import ErrorCorrection
from .collinearity import collinear_columns
from .cycles import Cycles
from .drift import FEW_TRIALS, Drift, is_centred, shares_volatility
from .steps import find_common_steps, find_steps, hidden_steps
from .trial_faults import overlap, padding, replicates
from .values import are_angles, clocks_and_totals, may_have_strays, stray_value
from .wording import Observation

SHORT, _AMPLE = 30, 200
_ROWS_PER_CELL = 20
_RARELY = 0.1  # A column that changes in fewer of its rows is an input, like a switch.
_DRIVEN = 0.25  # The share of a column's variance that such inputs must explain.
_MOST_LEVELS, _MOST_STRATA = 60, 200
_MANY_SYMBOLS = 4.5


def find_misplaced_axes(recording: Recording) -> list[Observation]:
    """Find the transpose that X seems to need, unless names or dates rule one out."""
    values, time = recording.values, recording.time
    length = int(time.max()) + 1
    if recording.names_its_axes or not recording.in_nodes.all():
        return []
    if recording.held_apart:
        if length * np.count_nonzero(time == 0) != len(time):
            return []
        values = values.reshape(-1, length, values.shape[1])
    elif len(time) <= SHORT:  # The warning of a short series says it.
        return []
    if (order := better_order(values)) is None or time_level(recording.index):
        return []
    shape = tuple(values.shape[axis] for axis in order)
    cause = "axes" if recording.held_apart else "transposed"
    return [Observation(cause, facts={"order": order, "shape": shape})]


def find_shortages(recording: Recording, n_rows: int) -> list[Observation]:
    """Find out if there is too little to work with."""
    constant = np.flatnonzero(~recording.varying & recording.in_nodes).tolist()
    found = [Observation("constant", dict.fromkeys(constant))] * bool(constant)
    is_wide = recording.values.shape[1] > len(recording.time)
    cause = "short and wide" if is_wide and not recording.held_apart else "short"
    return [Observation(cause, facts={"n_rows": n_rows})] * (n_rows < SHORT) + found


def find_faults(
    recording: Recording,
    design: Design,
    settings: Settings,
    correlations: Floats | None,
) -> list[Observation]:
    """Find every kind of trouble that is left given the covariates and factors.

    `correlations` are those of the lagged table, if an estimator has formed them.
    """
    if misplaced := find_misplaced_axes(recording):
        return misplaced
    surveyor = _Surveyor(recording, design, settings)
    for part in column_chunks(recording.values):
        surveyor.examine(part)
    return list(surveyor.conclude(correlations))


class _Surveyor:
    """Looks at a chunk of columns at a time, and then at what several share."""

    def __init__(
        self, recording: Recording, design: Design, settings: Settings
    ) -> None:
        self._recording, self._design, self._settings = recording, design, settings
        self._tags = settings.cmi.__cmi_tags__()
        n_rows, n_columns = recording.values.shape
        self._seen: dict[str, dict[int, Any]] = defaultdict(dict)
        self._moments, self._counts = np.empty((2, n_columns)), np.empty(n_columns)
        self._varying = recording.in_nodes & recording.varying
        self._numeric = self._varying & ~recording.categorical
        self._ever_observed = np.zeros(n_rows, dtype=bool)
        self._still = np.arange(n_rows) > 0
        self._inputs: list[int] = []
        self._conditions, self._n_cells = condition_table(
            recording, design, settings.cmi
        )
        self._cycles = Cycles(recording.time, n_columns)
        self._centred_within = np.inf
        # These lack the levels and scales of any subjects.
        self._values = design.values[:, :n_columns]
        labels: list[NDArray] = [recording.values[:, c] for c in design.derived.shares]
        labels += [] if recording.subjects is None else [recording.subjects]
        # The first rows of the trials, and of the stretches of each kind of label.
        self._runs = [
            np.flatnonzero(np.diff(groups, prepend=np.nan) != 0)
            for groups in (np.cumsum(recording.time == 0), *labels)
        ]

    def examine(self, part: slice) -> None:
        """Look at some columns."""
        recording, tags = self._recording, self._tags
        raw = recording.values[:, part]
        chunk = np.array(self._values[:, part], order="F")
        self._moments[:, part] = standardize(chunk)
        columns = np.arange(len(self._counts))[part]
        observed = ~np.isnan(chunk)
        self._counts[part] = observed.sum(axis=0)
        nodes, numeric = self._varying[part], self._numeric[part]
        self._ever_observed |= observed[:, nodes].any(axis=1)
        measured = (recording.varying & ~recording.categorical)[part] & (len(raw) > 12)
        for place in np.flatnonzero(measured & may_have_strays(raw, chunk)):
            cause, value = stray_value(raw[:, place]) or ("", 0.0)
            if cause:
                row = int((raw[:, place] == value).argmax())
                self._note(cause, [columns[place]], (value, row))
        if (n_rows := len(self._design.rows)) < SHORT:
            return
        if tags.counts_symbols and tags.max_symbols >= _MANY_SYMBOLS:
            cmi, places = self._settings.cmi, np.flatnonzero(nodes)
            crowded = [p for p in places if _is_crowded(cmi, raw[:, p], n_rows)]
            self._note("symbols", columns[crowded])
        changes = (chunk[1:] != chunk[:-1])[:, nodes]
        self._still[1:] &= ~changes.any(axis=1)
        self._inputs += columns[nodes][changes.mean(axis=0) < _RARELY].tolist()
        clocks, totals = clocks_and_totals(raw, recording.time)
        self._note("clock", columns[clocks & numeric])
        self._note("total", columns[totals & numeric])
        if not tags.counts_symbols:  # To a count of symbols, a jump is a step like any.
            self._note("angle", columns[are_angles(raw) & numeric])
        if self._conditions.size:
            partial_out(chunk, self._design.rows, self._conditions)
            empty = ~np.nan_to_num(chunk).any(axis=0) & (self._counts[part] > 0)
            self._note("determined", columns[empty & numeric])
        if numeric.any():
            self._examine_levels(chunk[:, numeric], columns[numeric])

    def conclude(self, correlations: Floats | None) -> Iterator[Observation]:
        """Conclude, once every column has been examined."""
        recording, design, seen = self._recording, self._design, self._seen
        time, n_rows = recording.time, len(design.rows)
        # These pass for nearly every other fault, which must wait.
        if n_rows >= SHORT and len(padded := padding(self._still, time)):
            yield Observation("padded", facts={"n_rows": len(padded), "row": padded[0]})
            return
        if overlap(recording.values, time, self._varying):
            yield Observation("overlap")
            return
        if groups := replicates(recording.values, time, np.flatnonzero(self._numeric)):
            yield Observation("replicates", facts={"trials": groups})
            return
        share = self._counts / max(self._ever_observed.sum(), 1)
        sparse = (share < 0.1) | ((share < 0.5) & (self._counts < _AMPLE))
        self._note("sparse", np.flatnonzero(sparse & recording.varying))
        steps = {c: seen["shift"][c] for c in self._undriven(seen["shift"])}
        shifting, shifts = hidden_steps(steps, recording.node_of, len(time))
        periods, cyclic = self._cycles.shared(recording.node_of, shifting, self._read)
        # What recurs with every trial is its course, which has a test of its own.
        n_trials = len(self._runs[0])
        if n_trials < FEW_TRIALS or not np.allclose(
            periods[:1], len(time) / n_trials, 0.02
        ):
            self._note("cycle", self._undriven(cyclic))
        if len({*recording.node_of[[*seen["evoked"]]]}) < 2:  # One makes no false link.
            seen["evoked"] = {}
        subjects = recording.subjects
        if subjects is not None and n_trials < FEW_TRIALS * (subjects.max() + 1):
            seen["evoked in subjects"] = seen.pop("evoked")  # Too few for a covariate.
        seen["shift"] = dict.fromkeys(shifting)
        self._classify_wanderers()
        seen |= collinear_columns(
            design, self._moments, correlations, self._tags.whitens_blocks
        )
        if self._tags.resists_outliers:
            # A shared glitch makes columns collinear, but not their ranks.
            wild, near = seen.pop("wild", {}), seen["nearly collinear"]
            seen["nearly collinear"] = {c: near[c] for c in near if c not in wild}
            seen["glitch"] = wild if self._settings.names_glitches else {}
        floor = float(f"{2 / self._centred_within**2:.1g}")
        if self._settings.min_cmi >= floor:
            seen["centred"] = {}
        facts = {
            "periods": periods,
            "shifts": shifts,
            "length": self._centred_within,
            "floor": floor,
            "n_lags": len(design.layout.lags),
        }
        yield from (
            Observation(cause, own, facts) for cause, own in seen.items() if own
        )
        if self._n_cells > 2 and _ROWS_PER_CELL * self._n_cells > n_rows:
            yield Observation("cells", facts={"n_cells": self._n_cells})
        if design.n_weak_factors:
            yield Observation("factors", facts={"n_weak": design.n_weak_factors})

    def _note(self, cause: str, columns: Iterable[int], detail: Any = None) -> None:
        self._seen[cause] |= dict.fromkeys(map(int, columns), detail)

    def _read(self, columns: Integers) -> Floats:
        """Return what the conditions leave of some columns, standardised."""
        values = np.array(self._values[:, columns], order="F")
        standardize(values)
        if self._conditions.size:
            partial_out(values, self._design.rows, self._conditions)
        return values

    def _undriven(self, candidates: Iterable[int]) -> list[int]:
        """Leave out the columns that follow a recorded input, such as a heater's power.

        Their pattern has its driver, whose links a covariate for it would take.
        """
        columns = np.array([*candidates], dtype=np.intp)
        if len(columns) and self._inputs:
            values, inputs = (
                np.nan_to_num(self._read(np.array(c))) for c in (columns, self._inputs)
            )
            variances = values.var(axis=0).clip(FLOOR)
            left = partialling_out(inputs)(values).var(axis=0) / variances
            columns = columns[left > 1 - _DRIVEN - len(self._inputs) / len(values)]
        return columns.tolist()

    def _examine_levels(self, chunk: Floats, columns: Integers) -> None:
        time, n_columns = self._recording.time, len(self._counts)
        drift = Drift(chunk, time)
        self._cycles.examine(drift.filled, columns)
        runs = self._runs
        # Short trials of one subject differ in level too, and a covariate for each of
        # them would do harm.
        has_subjects = any(2 * len(starts) <= len(runs[0]) for starts in runs)
        if not (has_subjects and len(time) < SHORT * len(runs[0])):
            self._note("levels", columns[drift.differs_by_trial(n_columns)])
            alike = drift.shares_a_level_with_next_trial(n_columns)
            self._note("levels", columns[alike])
        self._note("evoked", columns[drift.follows_the_trial(n_columns)])
        for place in np.flatnonzero(drift.may_shift()):
            if rows := find_steps(chunk[:, place], time):
                self._note("shift", [columns[place]], rows)
        rows, struck = find_common_steps(drift.filled, time)
        self._note("shift", columns[struck], rows)
        self._note("unit root", columns[drift.wanders()])
        self._note("trend", columns[drift.trends()])
        if not self._tags.is_linear and shares_volatility(drift.filled):
            self._note("volatility", columns)
        for starts in runs:
            length = len(self._design.rows) / len(starts)
            # The bias of a correlation is about 1 / length, beside noise of 1 / √rows.
            if (
                len(starts) > 0.6 * length > 1
                and (flags := is_centred(drift.filled, starts)).any()
            ):
                self._centred_within = length
                self._note("centred", columns[flags])

    def _classify_wanderers(self) -> None:
        """Sort the unsteady columns by the remedy that spares their links."""
        seen = self._seen
        columns = np.setdiff1d(np.flatnonzero(self._numeric), [*seen["clock"]])
        sloping = np.isin(columns, [*seen["trend"]])
        wanders = sloping | np.isin(columns, [*seen["unit root"], *seen["total"]])
        if not wanders.any():
            return
        model = ErrorCorrection(self._read(columns), self._recording.time, wanders)
        straight = np.zeros(len(columns), dtype=bool)
        for place in np.searchsorted(columns, self._undriven(columns[sloping])):
            straight[place] = model.returns_to_a_trend(place)
        seen["trend"] = dict.fromkeys(columns[straight].tolist())
        rest = columns[wanders & ~straight].tolist()
        tied = columns[model.tied(wanders & ~straight)].tolist()
        seen["total"] = {c: None for c in rest if c in seen["total"] and c not in tied}
        # Where some ties are clear, others are likely, and it is safer to keep all.
        seen["unit root"] = {}
        seen["cointegrated" if tied else "unit root"] = {c: c in tied for c in rest}


def condition_table(
    recording: Recording, design: Design, cmi: BaseCMI
) -> tuple[Floats, float]:
    """Return columns that span what the estimator can condition away, and its cells."""
    inputs = design.layout.inputs(design.layout.condition_blocks)
    if len(inputs) == 0:
        return np.empty((0, 0)), 1.0
    parts, n_cells = [lagged_values(design.values, design.rows, inputs)], 1.0
    if (tags := cmi.__cmi_tags__()).counts_symbols:
        whole = ~np.isnan(parts[0]).any(axis=1)
        strata = np.full(len(design.rows), -1)
        strata[whole] = cmi.cells(parts[0][whole])
        n_cells = float(np.exp(entropy(np.bincount(strata[whole]))))
        if strata.max() < _MOST_STRATA:
            parts = [strata[:, None] == np.unique(strata)]
    elif not tags.is_linear:
        for column in recording.covariates:
            values = recording.values[design.rows, column]
            if len(levels := np.unique(values)) <= _MOST_LEVELS:
                parts.append(values[:, None] == levels)
    table = np.asfortranarray(np.hstack(parts), dtype=np.float64)
    standardize(table)
    return np.column_stack([table, np.ones(len(table))]), n_cells


def partial_out(chunk: Floats, rows: Integers, conditions: Floats) -> None:
    """Replace standardised columns by their standardised residuals, or by NaN."""
    whole: Booleans = np.asarray(~np.isnan(conditions).any(axis=1))
    rows, conditions = rows[whole], conditions[whole]
    values = chunk[rows]
    chunk[:] = np.nan
    gappy = np.isnan(values).any(axis=0)
    for group in (np.flatnonzero(~gappy), *np.flatnonzero(gappy)[:, None]):
        known = ~np.isnan(values[:, group]).any(axis=1)
        left = partialling_out(conditions[known])(values[known][:, group])
        left[:, np.abs(left).max(axis=0, initial=0) < 1e-6] = 0.0
        chunk[rows[known, None], group] = left
    standardize(chunk)


def _is_crowded(cmi: BaseCMI, column: Floats, n_rows: int) -> bool:
    """Tell whether a column has more symbols than so many rows can serve."""
    # Rare symbols cost little, so count the equally common ones that match them.
    common = np.exp(entropy(np.bincount(cmi.cells(column[~np.isnan(column), None]))))
    return bool(common > _MANY_SYMBOLS and n_rows < max(5 * common**2, common**3 / 2))
