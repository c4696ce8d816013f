"""The contract between a network and its estimator of conditional information."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._types import Booleans, Floats, Integers
from ._cells import neighbor_cells
from .neighbor_model import NeighborModel

_REPLACED_BY_FAST_PATHS = (
    "estimate",
    "estimate_many",
    "pvalue",
    "fit_model",
    "cells",
    "min_samples",
)


class PredictiveModel(Protocol):
    """What `BaseCMI.fit_model` returns.

    In both methods `x` has shape (n_samples, n_parent_columns) and `y` has shape
    (n_samples, n_target_columns). A model with an attribute `weights`, of shape
    (n_target_columns, n_parent_columns), also gives the links their `weight`.

    Two more methods are optional, and serve `score` in rows where some parents are
    not available. ``given(known)`` returns the model of only those columns of x, and
    ``against(y)`` returns it with p(y) fitted on all scored rows of the training data.
    """

    def predict(self, x: Floats) -> Floats:
        """Predict the target; shape (n_samples, n_target_columns)."""

    def log_gain(self, x: Floats, y: Floats) -> Floats:
        """Return log p(y | x) - log p(y); shape (n_samples,)."""


class BaseCMI(BaseEstimator):
    """Base class for estimators of conditional mutual information.

    A subclass needs only `estimate`. The other methods have defaults that work
    for any estimator, and can be overridden for speed or a better fit.

    Attributes
    ----------
    default_test : str
        The surrogates that ``test="auto"`` stands for.
    takes_categories : bool
        Whether a frame's categorical columns may be passed in, as integer codes.
    cache_version : str or int or None
        Set it in the body of your class to let a network's `memory` store its
        results, and change it whenever an edit could change them.

    Examples
    --------
    >>> import numpy as np
    >>> from ocse_sklearn import BaseCMI, GaussianCMI
    >>> class SquaresCMI(BaseCMI):
    ...     def estimate(self, x, y, z=None):
    ...         return GaussianCMI().estimate(np.column_stack([x, x**2]), y, z)
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> round(SquaresCMI().estimate(x, x**2 + noise), 1)
    0.5
    """

    default_test: ClassVar[str] = "local"
    takes_categories: ClassVar[bool] = False
    cache_version: ClassVar[str | int | None] = None

    def estimate(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Estimate I(X; Y | Z) in nats.

        Parameters
        ----------
        x : array-like of shape (n_samples,) or (n_samples, n_x)
            The source. A network always passes finite float matrices.
        y : array-like of shape (n_samples,) or (n_samples, n_y)
            The target.
        z : array-like of shape (n_samples,) or (n_samples, n_z), default=None
            The conditions, or None if there are none.

        Returns
        -------
        float
            The estimate. It may be negative: do not clip it.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define estimate(x, y, z=None)."
        )

    def estimate_many(self, xs: Floats, y: Floats, z: Floats | None = None) -> Floats:
        """Estimate for many sources, giving the same numbers as `estimate`.

        Parameters
        ----------
        xs : ndarray of shape (n_variants, n_samples, n_x)
            Candidates, or surrogates of a candidate.
        y : ndarray of shape (n_samples, n_y)
            The target.
        z : ndarray of shape (n_samples, n_z), default=None
            The conditions.

        Returns
        -------
        ndarray of shape (n_variants,)
            The estimates in nats.
        """
        # Copies, so that an estimate that works in place cannot spoil the next one.
        return np.array(
            [self.estimate(x, y.copy(), z if z is None else z.copy()) for x in xs],
            dtype=np.float64,
        ).reshape(len(xs))

    def pvalue(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Test I(X; Y | Z) = 0 by a formula. Defining it enables ``test="analytic"``.

        Parameters
        ----------
        x, y, z : array-like of shape (n_samples,) or (n_samples, n_columns)
            As in `estimate`.

        Returns
        -------
        float
            The p-value.
        """
        raise NotImplementedError(f"{type(self).__name__} has no analytic test.")

    def fit_model(self, x: Floats, y: Floats) -> PredictiveModel:
        """Fit the model behind a network's `score` and `predict`.

        Parameters
        ----------
        x : ndarray of shape (n_samples, n_parent_columns)
            The parents. There may be none.
        y : ndarray of shape (n_samples, n_target_columns)
            The target.

        Returns
        -------
        PredictiveModel
            By default a `NeighborModel`, which assumes no functional form.
        """
        return NeighborModel.fit(x, y)

    def cells(self, z: Floats) -> Integers:
        """Group rows with like conditions; ``test="local"`` permutes within groups.

        Parameters
        ----------
        z : ndarray of shape (n_samples, n_z)
            The conditions.

        Returns
        -------
        ndarray of shape (n_samples,)
            A label per row. By default identical rows share one, and the others
            are grouped in twos and threes, closest first; the most isolated stay alone.
        """
        return neighbor_cells(z)

    def min_samples(self, n_columns: int) -> int:
        """Count the rows that an estimate needs.

        Parameters
        ----------
        n_columns : int
            The columns of x, y and z together.

        Returns
        -------
        int
            A test with fewer rows is not run, and finds no link.
        """
        return 3

    def check_columns(
        self, X: Floats, names: Sequence[str], categorical: Booleans
    ) -> None:
        """Raise a ValueError if the parameters are bad, or do not suit the data.

        Parameters
        ----------
        X : ndarray of shape (n_samples, n_columns)
            The data, with NaN where it is missing.
        names : sequence of str of length n_columns
            The names to use in a message.
        categorical : ndarray of bool of shape (n_columns,)
            The columns that hold codes of categories.
        """

    def _estimates_as(self, cls: type[BaseCMI]) -> bool:
        """Tell whether the fast paths of `cls` still compute what this one does."""
        return all(
            getattr(type(self), name) is getattr(cls, name)
            for name in _REPLACED_BY_FAST_PATHS
        )

    def _sees_only_means(self) -> bool:
        """Tell whether it regresses the target, as `Evaluator.is_linear` will."""
        return False

    def _counts_symbols(self) -> bool:
        """Tell whether it takes every condition for a symbol."""
        return self.takes_categories

    def _whitens_blocks(self) -> bool:
        """Tell whether it keeps its digits on joint lags that are nearly collinear."""
        return False

    def _resists_outliers(self) -> bool:
        """Tell whether a wild value counts for no more than any other row."""
        return False

    def _crowded(self, column: Floats, n_samples: int) -> bool:
        """Tell whether a column has more symbols than so many rows can serve."""
        return False

    def _working_bytes(self, n_samples: int, n_columns: int) -> int:
        """Count what a search holds beside a lagged table of this shape."""
        return 0

    def _check_length(self, n_samples: int, n_columns: int) -> None:
        if n_samples < (needed := self.min_samples(n_columns)):
            raise ValueError(
                f"{self!r} needs at least {needed} rows for {n_columns} columns; got "
                f"{n_samples}. Pass more rows, or ask less of them."
            )
