"""One pass over the training data, which gives each column at most one diagnosis."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.stats import entropy

from ..._columns import slabs, standardize
from ..._diagnosis import Diagnosis, Symptom, unexplained
from ..._factor import partialling_out
from ..._types import Booleans, Floats, Integers
from ..design import Design
from ..lags import lagged_values
from ..recording import Recording
from ..tables import join_names
from .collinearity import collinear_columns
from .cycles import N_LINES, quick_length, shared_periods, spectral_lines
from .drift import Drift, is_centred, shares_volatility
from .messages import BEARINGS, MESSAGES
from .stamps import index_warnings
from .steps import find_steps
from .values import clocks_and_totals, may_have_strays, stray_value

_SHORT, _AMPLE = 30, 200
_MOST_LEVELS = 60
_ROWS_PER_CELL = 20
_MANY_SYMBOLS = 4.5
_TRANSPOSE = "If rows are nodes and columns time steps, X is transposed: pass X.T."


class Needs(NamedTuple):
    """What the estimator and the settings can and cannot bear; see `cmi.CMITags`."""

    is_linear: bool
    whitens_blocks: bool
    resists_outliers: bool
    max_symbols: float
    strata: Callable[[Floats], Integers] | None  # Of columns, if it counts symbols.
    min_cmi: float


def size_warnings(recording: Recording, n_rows: int) -> list[Diagnosis]:
    """Say if there is too little to work with."""
    found = []
    if n_rows < _SHORT:
        message = (
            f"The series is short: {n_rows} rows have a full history, so only very "
            "strong links can be found. Pass more rows (a row is a time step)."
        ) + f" {_TRANSPOSE}" * (recording.values.shape[1] > len(recording.time))
        found.append(Diagnosis("short", message, explains=Symptom.UNTESTED_PAIRS))
    if constant := np.flatnonzero(~recording.varying & recording.in_nodes).tolist():
        names = join_names([repr(recording.columns.names[c]) for c in constant])
        message = (
            f"Columns {names} are constant, so no link can be found for them. Drop "
            "them."
        )
        found.append(Diagnosis("constant", message))
    return found


def survey(
    recording: Recording, design: Design, needs: Needs, correlations: Floats | None
) -> list[Diagnosis]:
    """Return a diagnosis for each kind of trouble, given the covariates and factors.

    `correlations` are those of the lagged table, if an estimator has formed them.
    """
    if len(design.rows) >= _SHORT and _looks_transposed(recording.values):
        message = "Neighbouring columns of X follow each other, and its rows do not."
        explains = Symptom.TOO_WIDE | Symptom.EXTRA_LINKS | Symptom.MISFIT
        return [Diagnosis("transposed", f"{message} {_TRANSPOSE}", explains=explains)]
    surveyor = _Surveyor(recording, design, needs)
    for part in slabs(recording.values):
        surveyor.examine(part)
    for cause, flags in collinear_columns(
        design, surveyor.moments, correlations, needs.whitens_blocks
    ).items():
        surveyor.note(cause, np.flatnonzero(flags))
    disorder = index_warnings(recording)
    return unexplained(surveyor.diagnoses(), disorder) + disorder


class _Surveyor:
    """Collects the findings, a slab of columns at a time."""

    def __init__(self, recording: Recording, design: Design, needs: Needs) -> None:
        self._recording, self._design, self._needs = recording, design, needs
        n_rows, n_columns = recording.values.shape
        self.moments = np.empty((2, n_columns))
        self._found: dict[str, dict[int, str]] = defaultdict(dict)
        self._counts = np.empty(n_columns)
        self._ever_observed = np.zeros(n_rows, dtype=bool)
        self._conditions, self._n_cells = _condition_table(recording, design, needs)
        self._trials = np.cumsum(recording.time == 0) - 1
        longest = int(recording.time.argmax())
        # The phase of a cycle may differ from one trial to the next.
        self._stretches = [slice(0, quick_length(n_rows))]
        if self._trials[-1] and recording.time[longest] >= _AMPLE:
            self._stretches.append(
                slice(
                    longest + 1 - quick_length(recording.time[longest] + 1), longest + 1
                )
            )
        self._lines = np.full((len(self._stretches), 2, N_LINES, n_columns), np.nan)
        self._centred: tuple[float, list[int]] = (np.inf, [])

    def note(self, cause: str, columns: Iterable[int], detail: str = "") -> None:
        """Record a finding."""
        self._found[cause] |= dict.fromkeys(map(int, columns), detail)

    def examine(self, part: slice) -> None:
        """Look at some columns."""
        recording, needs = self._recording, self._needs
        raw = recording.values[:, part]
        slab = np.array(raw, order="F")
        self.moments[:, part] = standardize(slab)
        columns = np.arange(len(self._counts))[part]
        observed = ~np.isnan(slab)
        self._counts[part] = observed.sum(axis=0)
        nodes = (recording.in_nodes & recording.varying)[part]
        self._ever_observed |= observed[:, nodes].any(axis=1)
        numeric = nodes & ~recording.categorical[part]
        measured = (recording.varying & ~recording.categorical)[part] & (len(raw) > 12)
        for place in np.flatnonzero(measured & may_have_strays(raw, slab)):
            cause, value = stray_value(raw[:, place]) or ("", 0.0)
            if cause == "code" or (cause and not needs.resists_outliers):
                row = (raw[:, place] == value).argmax()
                self.note(cause, [columns[place]], f"{value:.12g} in row {row}")
        n_rows = len(self._design.rows)
        if n_rows < _SHORT:
            return
        crowded = [
            p for p in np.flatnonzero(nodes) if _is_crowded(raw[:, p], n_rows, needs)
        ]
        self.note("symbols", columns[crowded])
        clocks, totals = clocks_and_totals(raw, recording.time)
        self.note("clock", columns[clocks & numeric])
        self.note("total", columns[totals & numeric])
        if self._conditions.size:
            _partial_out(slab, self._design.rows, self._conditions)
            empty = ~np.nan_to_num(slab).any(axis=0) & (self._counts[part] > 0)
            self.note("determined", columns[empty & numeric])
        self._examine_levels(slab[:, numeric], columns[numeric])

    def _examine_levels(self, slab: Floats, columns: Integers) -> None:
        if len(columns) == 0:
            return
        recording = self._recording
        drift, n_columns = Drift(slab, recording.time), len(self._counts)
        for lines, stretch in zip(self._lines, self._stretches, strict=True):
            lines[..., columns] = spectral_lines(drift.filled[stretch])
        self.note("levels", columns[drift.differs_by_trial(n_columns)])
        if (evoked := drift.follows_the_trial(n_columns)).sum() >= 2:
            self.note("evoked", columns[evoked])
        for place in np.flatnonzero(drift.may_shift()):
            if rows := find_steps(slab[:, place], recording.time):
                self.note(
                    "shift",
                    [columns[place]],
                    f"near row {' and '.join(map(str, rows))}",
                )
                self._lines[..., columns[place]] = np.nan  # Steps fit it better.
        self.note("trend", columns[drift.trends()])
        if not self._needs.is_linear and shares_volatility(drift.filled):
            self.note("volatility", columns)
        labels = (recording.values[:, c] for c in self._design.derived.shares)
        for groups in (self._trials, *labels):
            starts = np.flatnonzero(np.diff(groups, prepend=np.nan) != 0)
            length = len(self._design.rows) / len(starts)
            # The bias of a correlation is about 1 / length, beside noise of 1 / √rows.
            if (
                len(starts) > 0.6 * length > 1
                and (flags := is_centred(drift.filled, starts)).any()
            ):
                self._centred = (length, self._centred[1] + columns[flags].tolist())

    def diagnoses(self) -> list[Diagnosis]:
        """Word the findings. A column appears under its first cause alone."""
        recording = self._recording
        share = self._counts / max(self._ever_observed.sum(), 1)
        sparse = (share < 0.1) | ((share < 0.5) & (self._counts < _AMPLE))
        self.note("sparse", np.flatnonzero(sparse & recording.varying))
        periods: list[float] = []
        for lines, stretch in zip(self._lines, self._stretches, strict=True):
            if not periods:
                periods, shared = shared_periods(lines, stretch.stop - stretch.start)
                self.note("cycle", np.flatnonzero(~np.isnan(shared).all(axis=0)))
        details = {
            "periods": " and ".join(f"{period:g}" for period in periods[:2]),
            "lagged": " within max_lag steps" * (len(self._design.layout.lags) > 1),
        }
        messages, diagnosed, columns = {}, set[int](), {}
        for cause, text in MESSAGES.items():
            found = {c: d for c, d in self._found[cause].items() if c not in diagnosed}
            if "collinear" in cause and found:  # A relation needs all of its members.
                found = self._found[cause]
            if found:
                names = recording.columns.names
                details["places"] = join_names(
                    [f"{d} of {names[c]!r}" for c, d in sorted(found.items())], 5
                )
                messages[cause] = (
                    f"Columns {self._named(found)} {text.format(**details)}"
                )
                columns[cause] = frozenset(found)
                diagnosed |= found.keys()
        length, centred = self._centred[0], sorted({*self._centred[1]} - diagnosed)
        if centred and self._needs.min_cmi < (floor := float(f"{2 / length**2:.1g}")):
            messages["centred"] = (
                f"Columns {self._named(centred)} are centred within "
                f"stretches of about {length:.0f} rows, by subtraction or by a "
                "covariate. On so few rows a mean carries the future into the past, "
                "and makes false reverse links. Pass the trials uncentred if they "
                f"share one level; otherwise set min_cmi={floor:g} to drop links of "
                "that size, which true ones must then exceed."
            )
        if self._n_cells > 2 and _ROWS_PER_CELL * self._n_cells > len(
            self._design.rows
        ):
            messages["cells"] = (
                "The covariates and factors split the rows into about "
                f"{self._n_cells:.0f} cells, which leaves too few in each to find a "
                "link. Use fewer of them, or fewer bins, or GaussianCMI."
            )
        if self._design.n_weak_factors:
            messages["factors"] = (
                f"{self._design.n_weak_factors} of the n_factors components rest on "
                "only a few columns, so they stand for those and not for a hidden "
                "driver. That hides their links, and can reverse them. Lower "
                "n_factors."
            )
        return [
            Diagnosis(
                cause,
                text,
                columns=columns.get(cause, frozenset()),
                **BEARINGS.get(cause, {}),
            )
            for cause, text in messages.items()
        ]

    def _named(self, columns: Iterable[int]) -> str:
        names = self._recording.columns.names
        return join_names([repr(names[column]) for column in sorted(columns)])


def _is_crowded(column: Floats, n_rows: int, needs: Needs) -> bool:
    """Tell whether a column has more symbols than so many rows can serve."""
    if needs.max_symbols < _MANY_SYMBOLS or needs.strata is None:
        return False
    # Rare symbols cost little, so count the equally common ones that match them.
    common = np.exp(entropy(np.bincount(needs.strata(column[~np.isnan(column), None]))))
    return bool(common > _MANY_SYMBOLS and n_rows < max(5 * common**2, common**3 / 2))


def _condition_table(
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
        if strata.max() < _AMPLE:
            parts = [strata[:, None] == np.unique(strata)]
    elif not needs.is_linear:
        for column in recording.covariates:
            values = recording.values[design.rows, column]
            if len(levels := np.unique(values)) <= _MOST_LEVELS:
                parts.append(values[:, None] == levels)
    table = np.asfortranarray(np.hstack(parts), dtype=np.float64)
    standardize(table)
    return np.column_stack([table, np.ones(len(table))]), n_cells


def _partial_out(slab: Floats, rows: Integers, conditions: Floats) -> None:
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


def _looks_transposed(values: Floats) -> bool:
    """Tell whether a wide array has serial structure across it, and none down it."""
    if values.shape[1] < 2 * len(values):
        return False
    corner = values[:200, :2000]
    return _serial_evidence(corner.T) > 4 + 3 * _serial_evidence(corner)


def _serial_evidence(series: Floats) -> float:
    """Return the mean χ² of the columns' lag-1 autocorrelations; 1 for noise."""
    series = np.array(series, order="F")
    standardize(series)
    series = np.nan_to_num(series, copy=False)
    products = np.einsum("ij,ij->j", series[1:], series[:-1])
    return float(np.mean(products**2) / len(series))
