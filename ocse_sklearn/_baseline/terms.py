"""The functions of time that a baseline is made of, and their regression."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._arrays import split_by
from .._factor import RIDGE
from .._recording import Places
from .._types import Floats, Integers

KINDS = ("trend", "steps", "trial", "course")
_LAST_STRETCH = 0.1  # A trend goes on at its slope over this share of the rows.
_SWEEPS = 4  # For a course beside the levels of trials that differ in length.


class Way(NamedTuple):
    """How a trend or a cycle runs through any trials."""

    by_trial: bool
    in_trial: bool

    def span(self, places: Places) -> int:
        """Count the rows of its time."""
        return 1 + int((places.time if self.in_trial else places.rows).max())


THROUGH, ALIKE, OWN = Way(False, False), Way(False, True), Way(True, True)


class Term(NamedTuple):
    """A named basis."""

    kind: str  # One of `KINDS`, or "cycle".
    numbers: tuple[int, ...] = ()  # A trend's orders, the steps' rows, or harmonics.
    period: float = 0.0  # Of a cycle, or the rows that a trend spans.
    by_trial: bool = False  # Whether each trial has coefficients of its own.
    columns: tuple[int, ...] = ()  # Those that need it beside their parents.
    n_shown: int = 0  # Those that have it, be it through a parent.
    only_for: tuple[int, ...] = ()  # The columns that get it, unless all do.
    in_trial: bool = False  # Whether its time starts anew with each trial.
    grows_over: float = 0.0  # The rows over which a cycle's size changes, if it does.

    @property
    def is_shared(self) -> bool:
        """Whether all columns get it."""
        return not self.only_for

    @property
    def way(self) -> Way:
        """How it runs through any trials."""
        return Way(self.by_trial, self.in_trial)

    @property
    def name(self) -> str | float:
        """What stands for it in the parameter `baseline`."""
        return self.period if self.kind == "cycle" else self.kind

    def basis(self, places: Places) -> Floats:
        """Return its functions, a row each. A course has too many to list."""
        numbers = np.array(self.numbers)[:, None]
        rows = places.time if self.in_trial else places.rows
        if self.kind == "steps":
            return (rows >= numbers).astype(np.float64)
        if self.kind == "cycle":
            angles = 2 * np.pi * numbers * (rows / self.period % 1)
            has_sine = 2 * numbers[:, 0] != self.period  # A wave of two rows has none.
            waves = np.vstack([np.cos(angles), np.sin(angles[has_sine])])
            if self.grows_over:
                return np.vstack([waves, waves * (2 * rows / self.grows_over - 1)])
            return waves
        if self.kind == "trend":
            return _trend(numbers, rows / self.period)
        return np.empty((0, len(rows)))

    def size(self, places: Places) -> int:
        """Count its coefficients, apart from the one constant."""
        if self.kind == "course":
            return int(places.time.max())
        each = len(self.numbers) * (1 + (self.kind == "cycle"))
        each *= 1 + bool(self.grows_over)
        return (each + 1) * places.n_trials - 1 if self.by_trial else each


def _trend(orders: Integers, shares: Floats) -> Floats:
    """Return a line, a parabola and cosines on (0, 1), and go on straight beyond."""

    def curves(at: Floats) -> Floats:
        found = np.cos(np.pi * (orders - 2) * at)
        found[:2] = (2 * at - 1) ** orders[:2]
        return found

    found, ends = curves(inside := shares.clip(0, 1)), np.array([0.0, 1.0])
    if (beyond := shares - inside).any():
        rises = curves(ends) - curves(np.abs(ends - _LAST_STRETCH))
        found += rises[:, 1 * (beyond > 0)] * np.abs(beyond) / _LAST_STRETCH
    return found


class Fitted(NamedTuple):
    """The regression of some series on some terms. Each series is a row."""

    remainder: Floats  # NaN at the gaps.
    slopes: Floats  # On the `common_basis`, and then on any further rows.
    course: Floats  # By time in the trial.


def common_basis(terms: Sequence[Term], places: Places) -> Floats:
    """Stack a constant and the functions that all trials share."""
    bases = (term.basis(places) for term in terms if not term.by_trial)
    return np.vstack([np.ones(len(places.rows)), *bases])


def regress(
    series: Floats, terms: Sequence[Term], places: Places, given: Floats
) -> Fitted:
    """Fit the terms and the rows `given` by least squares.

    What each trial has of its own, and the course, are taken out of the other terms
    first (Frisch and Waugh 1933), which spares a column for each trial and time.
    """
    basis = np.vstack([common_basis(terms, places), given])
    both, course = np.vstack([series, basis]), np.zeros((len(series) + len(basis), 1))
    if any(term.kind == "course" for term in terms):
        for _ in range(_SWEEPS if any(term.by_trial for term in terms) else 1):
            both -= trial_parts(both, terms, places)
            means = _means(both, time := places.time.clip(0))
            both, course = both - means[:, time], course + means
    both -= trial_parts(both, terms, places)
    series, basis = np.split(both, [len(series)])
    slopes = _least_squares(basis, series)
    course = course[: len(series)] - slopes @ course[len(series) :]
    return Fitted(series - slopes @ basis, slopes, course)


def trial_parts(series: Floats, terms: Sequence[Term], places: Places) -> Floats:
    """Fit to each trial the terms whose coefficients are its own."""
    if not (own := [term.basis(places) for term in terms if term.by_trial]):
        return np.zeros((len(series), 1))
    basis, trials = np.vstack([np.ones(len(places.rows)), *own]), places.trials
    if len(basis) == 1:
        return _means(series, trials)[:, trials]
    parts = np.empty(series.shape)
    for rows in split_by(trials):
        parts[:, rows] = (
            _least_squares(basis[:, rows], series[:, rows]) @ basis[:, rows]
        )
    return parts


def _means(series: Floats, labels: Integers) -> Floats:
    """Average the observed values under each label; (n_series, n_labels)."""
    members = csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
    observed = ~np.isnan(series)
    return (
        members @ np.where(observed, series, 0).T / (members @ observed.T).clip(1)
    ).T


def _least_squares(basis: Floats, series: Floats) -> Floats:
    """Regress each series on the rows of a basis, where it is observed."""
    gram = basis @ basis.T + RIDGE * np.eye(len(basis))
    if not np.isnan(series.sum()):
        return np.asarray(np.linalg.solve(gram, basis @ series.T).T, np.float64)
    grams = [gram - basis[:, gaps] @ basis[:, gaps].T for gaps in np.isnan(series)]
    products = (np.nan_to_num(series) @ basis.T)[..., None]
    return np.asarray(np.linalg.solve(grams, products)[..., 0], np.float64)
