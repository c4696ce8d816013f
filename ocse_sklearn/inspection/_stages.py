"""Follow columns through the steps of a pipeline, and back."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._columns import standardize
from .._pipelines import transformed_by
from .._recording import (
    AnyTable,
    Stacked,
    as_frame,
    column_names,
    has_text_names,
    numeric_columns,
    read_numbers,
    stack,
    with_columns,
)
from .._types import Booleans, Floats
from ..preprocessing import Differencer

# Rows in turn, each with its values on every path; (n_paths, n_columns).
Simulated = Iterator[tuple[int, Floats]]
_ROUNDING = 1e-5  # Of a column's spread. A step may work in single precision.


@dataclass
class Stage:
    """One step, with what it took and gave, and the nodes' columns in both."""

    name: str
    step: Any
    before: AnyTable
    after: AnyTable
    sources: list[int]
    results: list[int]

    @cached_property
    def taken(self) -> Floats:
        """The nodes' values before the step; shape (n_samples, n_columns)."""
        return read_numbers(self.before, self.sources)

    @cached_property
    def given(self) -> Floats:
        """The same after the step."""
        return read_numbers(self.after, self.results)

    @cached_property
    def line(self) -> tuple[Floats, Floats] | None:
        """The slopes and offsets that undo the step, if it only rescales columns."""
        # A scaler that clips is a straight line only on the way back.
        old = self._inverse(self.after) if self._has_inverse else self.taken
        if old.shape != self.given.shape:
            return None
        old, new = np.where(np.isnan(old + self.given), np.nan, [old, self.given])
        (old_means, old_scales), (new_means, new_scales) = map(standardize, (old, new))
        signs = np.where(np.nansum(old * new, axis=0) < 0, -1, 1)
        if (np.abs(old - signs * new) > _ROUNDING).any():
            return None
        slopes = signs * old_scales / new_scales
        return slopes, old_means - slopes * new_means

    @property
    def takes_numbers(self) -> bool:
        """Whether the columns were quantities before the step too."""
        return {*self.sources} <= {*numeric_columns(self.before)}

    @cached_property
    def differenced(self) -> Booleans:
        """Which of the columns a `Differencer` has changed."""
        return np.isin(self.sources, self.step.columns_)

    def undo(self, simulated: Simulated, n_rows: int) -> Simulated:
        """Return what the step would have taken, given its first `n_rows` rows."""
        undone = dict[int, Floats]()  # Those that a later row will build on.
        for row, values in simulated:
            if isinstance(self.step, Differencer):
                earlier = row - self.step._lag
                levels = undone.pop(earlier, self.taken[earlier])
                values = values + np.where(self.differenced, levels, 0.0)
            else:
                values = self._restored(values)
            observed = ~np.isnan(self.taken[row]) & (row < n_rows)
            values = np.where(observed, self.taken[row], values)
            if isinstance(self.step, Differencer):
                undone[row] = values
            yield row, values

    def _restored(self, values: Floats) -> Floats:
        if self._has_inverse:
            rows = self.after[np.full(len(values), -1)]
            restored = self._inverse(with_columns(rows, self.results, values))
            if (undefined := np.isnan(restored)).any():
                # There, take the nearest value that X has.
                ends = np.fmin.reduce(self.given), np.fmax.reduce(self.given)
                inside = with_columns(rows, self.results, values.clip(*ends))
                restored = np.where(undefined, self._inverse(inside), restored)
            return restored
        # Through two points, any curve would pass for a line.
        if self.line is None or len(np.unique(self.taken, axis=0)) < 3:
            raise ValueError(
                f"The step {self.name!r} has no inverse_transform that restores X, so "
                "a forecast cannot be brought back to its units. If it only rescales, "
                "pass more rows. Otherwise use a step that has one, such as a "
                "FunctionTransformer with inverse_func but not a ColumnTransformer; or "
                "apply it to X yourself, and pass only the later steps."
            )
        return values * self.line[0] + self.line[1]

    @cached_property
    def _has_inverse(self) -> bool:
        """Whether it restores most rows. A FunctionTransformer's may do nothing."""
        with suppress(AttributeError, ValueError):
            errors = np.abs(self._inverse(self.after) - self.taken)
            wrong = errors > _ROUNDING * np.fmax.reduce(np.abs(self.taken))
            return bool((2 * wrong.sum(axis=0) <= (self.taken != 0).sum(axis=0)).all())
        return False

    def _inverse(self, table: AnyTable) -> Floats:
        # A step may complain of values that we have made up.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            restored = self.step.inverse_transform(as_frame(table))
        return read_numbers(stack(restored, None).table, self.sources)


@dataclass
class Passage:
    """X before each step of a pipeline, and after the last."""

    steps: list[tuple[str, Any]]
    tables: list[Stacked]

    @classmethod
    def of(cls, steps: list[tuple[str, Any]], stacked: Stacked) -> "Passage":
        """Pass X through the steps."""
        tables = [stacked]
        for _, step in steps:
            stacked = stacked.with_table(transformed_by(step, *stacked.joined()))
            tables.append(stacked)
        return cls(steps, tables)

    def stages(self, columns: list[int]) -> Iterator[Stage]:
        """Go back from the last step, until one has made these columns of others."""
        for number, (name, step) in reversed(list(enumerate(self.steps))):
            before, after = (s.table for s in self.tables[number : number + 2])
            if (sources := _sources(step, before, after, columns)) is None:
                return
            yield Stage(name, step, before, after, sources, columns)
            columns = sources

    def in_x(self, columns: list[int]) -> list[int] | None:
        """Return the columns of X that some of the last table's come from, if known."""
        if len(stages := list(self.stages(columns))) < len(self.steps):
            return None
        return stages[-1].sources if stages else columns


def _sources(
    step: Any, before: AnyTable, after: AnyTable, columns: list[int]
) -> list[int] | None:
    """Match columns by their names, or by position if the step tells none."""
    try:
        named = has_text_names(after)
        new = column_names(after) if named else step.get_feature_names_out()
    except AttributeError:
        return columns if _keep_their_places(before, after, columns) else None
    places = {name: place for place, name in enumerate(column_names(before))}
    if not has_text_names(before):  # scikit-learn then makes up its own.
        places |= {f"x{place}": place for place in range(before.shape[1])}
    # A ColumnTransformer puts the name of its part in front.
    names = [new[c] if new[c] in places else new[c].partition("__")[2] for c in columns]
    return [places[name] for name in names] if {*names} <= {*places} else None


def _keep_their_places(before: AnyTable, after: AnyTable, columns: list[int]) -> bool:
    """Tell whether each rises, or falls, with the column that stood in its place."""
    if before.shape != after.shape:
        return not columns
    numeric = {*numeric_columns(before)} & {*numeric_columns(after)} & {*columns}
    old, new = (read_numbers(table, sorted(numeric)) for table in (before, after))
    new = np.where(np.isnan(old), np.nan, new)
    steps = np.diff(np.take_along_axis(new, old.argsort(axis=0), axis=0), axis=0)
    return not ((steps > 0).any(axis=0) & (steps < 0).any(axis=0)).any()
