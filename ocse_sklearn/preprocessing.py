"""Transformers that know that rows are time steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._arguments import check_choice, check_integer
from ._output import OwnOutput
from ._recording import (
    Columns,
    Names,
    Stacked,
    TrialKey,
    as_frame,
    check_features,
    column_names,
    feature_attributes,
    holds_trials,
    missing_trials,
    numeric_columns,
    read_numbers,
    stack,
    stack_subjects,
    with_columns,
)
from ._types import Floats, Integers, Key
from .exceptions import warn
from .networks import StoredEstimator

__all__ = ["Differencer"]

_LEVELS = np.linspace(0, 1, 101)


class Differencer(
    OneToOneFeatureMixin,
    OwnOutput,
    StoredEstimator,
    auto_wrap_output_keys=None,  # type: ignore[call-arg]
):
    """Replace each value by its change, which removes trends and unit roots.

    The rows, their index and the names stay as they are, so trials still line up. No
    difference reaches across trials or subjects, or into rows that an earlier
    `Differencer` has made up.

    Parameters
    ----------
    lag : int, default=1
        The rows between the two values. A cycle's period removes that cycle.
    columns : list of str or int, default=None
        The columns to difference; the others, such as covariates, pass through. None
        is every column of numbers.
    fill : {"median", "nan"}, default="median"
        What the first `lag` rows of each trial get, which have no difference. With
        "median" the last of them gets the median change in the training data, and any
        before it get unrelated draws from those changes. "nan" is exact, and needs a
        network with ``nan_policy="omit"``.

    Attributes
    ----------
    columns_ : ndarray of shape (n_differenced,)
        The positions of the differenced columns.
    quantiles_ : ndarray of shape (101, n_differenced)
        The percentiles of their changes, which fill the first rows; or NaN.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from ocse_sklearn.preprocessing import Differencer
    >>> totals = [[1], [3], [6], [10], [50], [53]]
    >>> Differencer(fill="nan").fit_transform(totals, trials=[0, 0, 0, 0, 1, 1]).ravel()
    array([nan,  2.,  3.,  4., nan,  3.])
    """

    __metadata_request__fit: ClassVar = {"trials": True, "subjects": True}
    __metadata_request__transform: ClassVar = {"trials": True, "subjects": True}

    columns_: Integers
    quantiles_: Floats
    _lag: int
    _n_made_up: Integers  # By column: the rows of each trial that it gets as fillers.
    _had_trials: bool
    _trial_key: TrialKey
    _warns = True

    def __init__(
        self,
        lag: int = 1,
        *,
        columns: Sequence[Key] | None = None,
        fill: str = "median",
    ) -> None:
        self.lag = lag
        self.columns = columns
        self.fill = fill

    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        trials: ArrayLike | None = None,
        subjects: Any = None,
    ) -> Self:
        """Find the columns, and the spread of their changes.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            A row per time step, oldest first.
        y : None
            Ignored.
        trials : array-like of shape (n_samples,) or str, default=None
            Each row's recording.
        subjects : array-like of shape (n_samples,) or str, default=None
            Each row's subject, for a `GroupNetwork` that follows.

        Returns
        -------
        self
            The fitted transformer.
        """
        lag, stacked = check_integer("lag", self.lag, 1), _stack(X, trials, subjects)
        table, time, labelling = stacked.table, stacked.time, stacked.label_columns
        check_choice("fill", self.fill, ("median", "nan"))
        columns = [c for c in numeric_columns(table) if c not in labelling]
        if self.columns is not None:
            columns = Names(column_names(table), "column").many("columns", self.columns)
        if time.max() < lag:
            raise ValueError(
                f"lag={lag} leaves no difference: of n_samples={len(time)}, the "
                f"longest trial has {time.max() + 1} rows. Lower lag, or pass more "
                "rows."
            )
        quantiles = np.full((len(_LEVELS), len(columns)), np.nan)
        values = read_numbers(table, columns)
        n_made_up = np.array([_count_fillers(own, time) for own in values.T], np.intp)
        for place, changes in enumerate(_changes(values, time, lag, n_made_up).T):
            if self.fill == "median" and len(known := changes[~np.isnan(changes)]):
                # The changes themselves, so that symbols stay symbols.
                quantiles[:, place] = np.quantile(known, _LEVELS, method="lower")
        if self.fill == "median" and lag > 1 and (share := np.mean(time < lag)) > 0.1:
            message = (
                f"lag={lag} leaves {share:.0%} of the rows to be made up, which "
                'weakens links and can make false ones. Set fill="nan", and '
                'nan_policy="omit" in the network.'
            )
            warn([message] * self._warns)
        fitted = {
            "columns_": np.array(columns, dtype=np.intp),
            "quantiles_": quantiles,
            "_lag": lag,
            "_n_made_up": n_made_up,
            "_had_trials": stacked.given is None and bool((time[1:] == 0).any()),
            "_trial_key": stacked.key,
        }
        self._commit(fitted | feature_attributes(table))
        return self

    def transform(
        self, X: ArrayLike, trials: ArrayLike | None = None, subjects: Any = None
    ) -> Any:
        """Take the differences.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            A series with the training columns. It is not modified.
        trials : array-like of shape (n_samples,) or str, default=None
            Each row's recording.
        subjects : array-like of shape (n_samples,) or str, default=None
            Each row's subject, for a `GroupNetwork` that follows.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            A pandas or polars frame if X is one, and several recordings if X holds
            several. Other named columns give a table that the networks and NumPy read.
            A change to or from a missing value is missing.
        """
        check_is_fitted(self)
        stacked = _stack(X, trials, subjects, self._trial_key)
        table, columns = stacked.table, self.columns_.tolist()
        check_features(self, table)
        if self._had_trials and stacked.labels is None:
            warn([missing_trials("transform")] * self._warns)
        time, values = stacked.time, read_numbers(table, columns)
        changes = _changes(values, time, self._lag, self._n_made_up)
        last = self._n_made_up + self._lag - 1
        changes = np.where(time[:, None] == last, self.quantiles_[50], changes)
        # Rows that were alike in every column would link them all.
        early = time[:, None] < last
        draws = np.random.default_rng(0).integers(1, 100, early.sum())
        changes[early] = self.quantiles_[draws, early.nonzero()[1]]
        return stacked.unstack(self._as_output(with_columns(table, columns, changes)))

    def fit_transform(
        self,
        X: ArrayLike,
        y: Any = None,
        trials: ArrayLike | None = None,
        subjects: Any = None,
    ) -> Any:
        """Fit and transform with the same trials; shape (n_samples, n_features)."""
        return self.fit(X, y, trials, subjects).transform(X, trials, subjects)

    def _as_output(self, table: Any) -> Any:
        if (library := self._output_library()) is None:
            return as_frame(table)
        names = list(self.get_feature_names_out())
        if not isinstance(table, Columns):
            table = Columns(names, table.T)
        elif self._names_in in (None, [str(place) for place in range(len(names))]):
            table = replace(table, columns=names, frame=None)  # As scikit-learn does.
        return as_frame(table, library)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _silence(self) -> None:
        self._warns = False

    def _upgrade(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version < 3 and "columns_" in state:
            state["_trial_key"] = None
        if version < 5 and "columns_" in state:
            state["_n_made_up"] = np.zeros(len(state["columns_"]), np.intp)
        return state


def _stack(X: Any, trials: Any, subjects: Any, remembered: TrialKey = None) -> Stacked:
    """Start a new trial with each subject."""
    if subjects is None or holds_trials(X):
        return stack(X, trials, remembered)
    return stack_subjects(X, trials, subjects).stacked


def _count_fillers(column: Floats, time: Integers) -> int:
    """Count the rows with which a `Differencer` has begun each trial of a column.

    They repeat later values, and the last of them is their median.
    """
    _, kinds, counts = np.unique(column, return_inverse=True, return_counts=True)
    if len(counts) < len(column) / 2:  # Symbols repeat in any case.
        return 0
    for n_rows in range(min(np.argmin(counts[kinds] > 1), time.max()), 0, -1):
        later = column[(time >= n_rows) & ~np.isnan(column)]
        if (
            len(later)
            and (
                column[time == n_rows - 1] == np.quantile(later, 0.5, method="lower")
            ).all()
        ):
            return int(n_rows)
    return 0


def _changes(values: Floats, time: Integers, lag: int, n_made_up: Integers) -> Floats:
    changes, rows = np.full(values.shape, np.nan), np.flatnonzero(time >= lag)
    changes[rows] = values[rows] - values[rows - lag]
    return np.where(time[:, None] < n_made_up + lag, np.nan, changes)
