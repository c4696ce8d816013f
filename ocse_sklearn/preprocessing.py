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
    TrialKey,
    as_frame,
    check_features,
    column_names,
    feature_attributes,
    missing_trials,
    numeric_columns,
    read_numbers,
    stack,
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
    difference reaches across trials.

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

    __metadata_request__fit: ClassVar = {"trials": True}
    __metadata_request__transform: ClassVar = {"trials": True}

    columns_: Integers
    quantiles_: Floats
    _lag: int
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

    def fit(self, X: ArrayLike, y: Any = None, trials: ArrayLike | None = None) -> Self:
        """Find the columns, and the spread of their changes.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            A row per time step, oldest first.
        y : None
            Ignored.
        trials : array-like of shape (n_samples,) or str, default=None
            Each row's recording.

        Returns
        -------
        self
            The fitted transformer.
        """
        lag, stacked = check_integer("lag", self.lag, 1), stack(X, trials)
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
        for place, changes in enumerate(_changes(table, columns, time, lag).T):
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
            "_had_trials": stacked.given is None and bool((time[1:] == 0).any()),
            "_trial_key": stacked.key,
        }
        self._commit(fitted | feature_attributes(table))
        return self

    def transform(self, X: ArrayLike, trials: ArrayLike | None = None) -> Any:
        """Take the differences.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            A series with the training columns. It is not modified.
        trials : array-like of shape (n_samples,) or str, default=None
            Each row's recording.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            A pandas or polars frame if X is one, and several recordings if X holds
            several. Other named columns give a table that the networks and NumPy read.
            A change to or from a missing value is missing.
        """
        check_is_fitted(self)
        stacked = stack(X, trials, self._trial_key)
        table, columns = stacked.table, self.columns_.tolist()
        check_features(self, table)
        if self._had_trials and stacked.labels is None:
            warn([missing_trials("transform")] * self._warns)
        time = stacked.time
        changes = _changes(table, columns, time, self._lag)
        changes[time == self._lag - 1] = self.quantiles_[50]
        # Rows that were alike in every column would link them all.
        early = time < self._lag - 1
        draws = np.random.default_rng(0).integers(1, 100, (early.sum(), len(columns)))
        changes[early] = np.take_along_axis(self.quantiles_, draws, axis=0)
        return stacked.unstack(self._as_output(with_columns(table, columns, changes)))

    def fit_transform(
        self, X: ArrayLike, y: Any = None, trials: ArrayLike | None = None
    ) -> Any:
        """Fit and transform with the same trials; shape (n_samples, n_features)."""
        return self.fit(X, trials=trials).transform(X, trials=trials)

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
        return (
            state | {"_trial_key": None}
            if version < 3 and "columns_" in state
            else state
        )


def _changes(table: Any, columns: list[int], time: Integers, lag: int) -> Floats:
    values = read_numbers(table, columns)
    changes, rows = np.full(values.shape, np.nan), np.flatnonzero(time >= lag)
    changes[rows] = values[rows] - values[rows - lag]
    return changes
