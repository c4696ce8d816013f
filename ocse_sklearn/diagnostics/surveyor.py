"""One pass over the training data, which finds its faults and does not word them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import entropy

from .._baseline import Term, choose_terms, regress
from .._columns import column_chunks, standard_scores, standardize
from .._fit import Settings, symbol_columns
from .._layout import Design
from .._recording import Places, Recording, time_level
from .._types import Floats, Integers
from ..cmi import BaseCMI
from .axes import better_order
from .cointegration import ErrorCorrection, wanders
from .collinearity import collinear_columns
from .trial_faults import (
    is_centred,
    overlap,
    padding,
    replicates,
    runs_of_trials,
    share_levels,
)
from .values import (
    are_angles,
    clocks_and_totals,
    may_have_strays,
    shares_volatility,
    stray_value,
)
from .wording import Observation

SHORT, _AMPLE = 30, 200
_ROWS_PER_CELL = 20
_MOST_LEVELS, _MOST_STRATA = 60, 200
_MANY_SYMBOLS = 4.5
_ROUNDING = 1e-6
_CAUSES = {"steps": "shift", "trial": "levels", "course": "evoked"}  # By kind of term.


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
    if n_rows >= SHORT and (weights := recording.weights) is not None:
        cause, n_rows = (
            "few weighty rows",
            round(weights.sum() ** 2 / (weights @ weights)),
        )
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
        self._ever_observed = np.zeros(n_rows, dtype=bool)
        self._still = np.arange(n_rows) > 0
        self._conditions, self._n_cells = _condition_rows(
            recording, design, settings.cmi
        )
        self._has_symbols = symbol_columns(recording, settings).any()
        heeded = design.series.heeded(design.layout.lags[-1])
        self._places = Places.of(recording.time)  # Wherever X lies, it starts at 0.
        self._terms = list[Term]()  # Those that the baseline lacks.
        if len(design.rows) >= SHORT and (
            self._has_symbols or not settings.chooses_terms
        ):
            columns = np.flatnonzero(recording.measured)
            self._terms = choose_terms(
                design.values,
                columns,
                self._places,
                self._conditions,
                (),
                True,
                heeded,
            )
        self._roughly_followed = runs_of_trials(
            [*self._terms, *(settings.terms or ())], recording.places
        )
        self._centred_within = np.inf
        # These lack any baseline, and the levels and scales of any subjects.
        self._values = design.values[:, :n_columns]
        if not heeded.all():
            self._values = np.where(heeded[:, None], self._values, np.nan)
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
        nodes, numeric = self._varying[part], recording.measured[part]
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
        self._still[1:] &= ~(raw[1:] != raw[:-1])[:, nodes].any(axis=1)
        clocks, totals = clocks_and_totals(raw, recording.time)
        self._note("clock", columns[clocks & numeric])
        self._note("total", columns[totals & numeric])
        if not tags.counts_symbols:  # To a count of symbols, a jump is a step like any.
            self._note("angle", columns[are_angles(raw) & numeric])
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
        if groups := replicates(
            recording.values, time, np.flatnonzero(recording.measured)
        ):
            yield Observation("replicates", facts={"trials": groups})
            return
        share = self._counts / max(self._ever_observed.sum(), 1)
        sparse = (share < 0.1) | ((share < 0.5) & (self._counts < _AMPLE))
        self._note("sparse", np.flatnonzero(sparse & recording.varying))
        yield from self._patterns()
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

    def _patterns(self) -> Iterator[Observation]:
        """Yield the terms that the baseline lacks. One node's rhythm makes no link."""
        for term in self._terms:
            if term.n_shown > 1 or term.kind != "cycle":
                facts = {"term": term, "has_symbols": self._has_symbols}
                cause = _CAUSES.get(term.kind, term.kind)
                yield Observation(cause, dict.fromkeys(term.columns), facts)

    def _left(self, chunk: Floats, terms: Sequence[Term] = ()) -> Floats:
        """Standardise what the conditions and some terms leave of such columns."""
        if not (terms or len(self._conditions)):
            return chunk
        left = regress(chunk.T, terms, self._places, self._conditions).remainder.T
        left[:, ~(np.abs(left[self._design.rows]) > _ROUNDING).any(axis=0)] *= 0.0
        standardize(left)
        return left

    def _examine_levels(self, chunk: Floats, columns: Integers) -> None:
        time, left = self._recording.time, self._left(chunk)
        filled = np.nan_to_num(left)
        self._note("determined", columns[~filled.any(axis=0)])
        for starts in self._runs:
            length = len(self._design.rows) / len(starts)
            # The bias of a correlation is about 1 / length, beside noise of 1 / √rows.
            if (
                len(starts) > 0.6 * length > 1
                and (flags := is_centred(filled, starts)).any()
            ):
                self._centred_within = length
                self._note("centred", columns[flags])
        left = self._left(chunk, self._terms) if self._terms else left
        # Short trials of one subject are alike even once that subject is allowed for.
        if all(2 * len(starts) > len(self._runs[0]) for starts in self._runs):
            self._note("subjects", columns[share_levels(left, time, len(self._counts))])
            self._note("subjects", self._roughly_followed)
        self._note("unit root", columns[wanders(left, time)])
        if not self._tags.is_linear and shares_volatility(filled):
            self._note("volatility", columns)

    def _classify_wanderers(self) -> None:
        """Sort the unsteady columns by the remedy that spares their links."""
        seen = self._seen
        columns = np.setdiff1d(
            np.flatnonzero(self._recording.measured), [*seen["clock"]]
        )
        if not (
            unsteady := np.isin(columns, [*seen["unit root"], *seen["total"]])
        ).any():
            return
        standardize(values := np.array(self._values[:, columns], order="F"))
        model = ErrorCorrection(
            self._left(values, self._terms), self._recording.time, unsteady
        )
        rest, tied = columns[unsteady].tolist(), columns[model.tied()].tolist()
        seen["total"] = {c: None for c in rest if c in seen["total"] and c not in tied}
        # Where some ties are clear, others are likely, and it is safer to keep all.
        seen["unit root"] = {}
        seen["cointegrated" if tied else "unit root"] = {c: c in tied for c in rest}


def _condition_rows(
    recording: Recording, design: Design, cmi: BaseCMI
) -> tuple[Floats, float]:
    """Return rows that span what the estimator can condition away, and its cells."""
    parts, n_cells = [design.conditions().T], 1.0
    if not parts[0].size:
        return parts[0].T, n_cells
    if (tags := cmi.__cmi_tags__()).counts_symbols:
        strata = cmi.cells(parts[0])
        n_cells = float(np.exp(entropy(np.bincount(strata))))
        if strata.max() < _MOST_STRATA:
            parts = [1.0 * (strata[:, None] == np.unique(strata))]
    elif not tags.is_linear:
        for values in recording.values[:, recording.covariates].T:
            if len(levels := np.unique(values)) <= _MOST_LEVELS:
                parts.append(values[:, None] == levels)
    return standard_scores(np.hstack(parts)).T, n_cells


def _is_crowded(cmi: BaseCMI, column: Floats, n_rows: int) -> bool:
    """Tell whether a column has more symbols than so many rows can serve."""
    # Rare symbols cost little, so count the equally common ones that match them.
    common = np.exp(entropy(np.bincount(cmi.cells(column[~np.isnan(column), None]))))
    return bool(common > _MANY_SYMBOLS and n_rows < max(5 * common**2, common**3 / 2))
