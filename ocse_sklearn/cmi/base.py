"""The contract between a network and its estimator of conditional information."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._types import Booleans, Floats, Integers
from ._cells import neighbor_cells
from .neighbor_model import NeighborModel


@dataclass(frozen=True)
class CMITags:
    """What an estimator can do, as its `BaseCMI.__cmi_tags__` declares.

    Attributes
    ----------
    is_linear : bool, default=False
        It regresses the target on its sources, and so sees only how the mean follows
        them. `robust` then allows for changing variance, and for slow conditions.
    fits_curves : bool, default=False
        That regression is on curves of the sources, and not only on straight lines.
    whitens_blocks : bool, default=False
        It keeps its digits on joint lags that are nearly collinear.
    counts_symbols : bool, default=False
        It takes every condition for a symbol.
    max_symbols : float, default=0
        If it fills tables of counts, the most symbols that a column can have in them.
    resists_outliers : bool, default=False
        A wild value counts for no more than any other row, and needs no warning.
    fits_products : bool, default=False
        Its regression is also on products of the sources.
    models_counts : bool, default=False
        Its targets must be counts, and nothing may be subtracted from them. Only they
        are passed to `check_columns`.
    weighs_by_variance : bool, default=False
        It weighs the rows by the inverse of their local noise variance.

    Examples
    --------
    >>> from ocse_sklearn import GaussianCMI
    >>> GaussianCMI(rank=True).__cmi_tags__().resists_outliers
    True
    """

    is_linear: bool = False
    fits_curves: bool = False
    whitens_blocks: bool = False
    counts_symbols: bool = False
    max_symbols: float = 0
    resists_outliers: bool = False
    fits_products: bool = False
    models_counts: bool = False
    weighs_by_variance: bool = False


class PredictiveModel(Protocol):
    """What `BaseCMI.fit_model` returns.

    In both methods `x` has shape (n_samples, n_parent_columns) and `y` has shape
    (n_samples, n_target_columns). A model with an attribute `weights`, of shape
    (n_target_columns, n_parent_columns), also gives the links their `weight`.

    Two more methods are optional, and serve `score` in rows where some parents are
    not available. ``given(known)`` returns the model of only those columns of x, and
    ``against(y)`` returns it with p(y) fitted on all scored rows of the training data.

    `inspection` takes the target to be its prediction plus noise, whose training size
    is an optional `noise_scale` of shape (n_target_columns,). A model in which noise
    acts otherwise may define ``residuals(x, y)`` and ``sample(x, noise, rng)``.
    One that cannot extrapolate may give its `x_range`, of shape (2, n_parent_columns).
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

    def __cmi_tags__(self) -> CMITags:
        """Say what this estimator can do. A subclass inherits its parent's answer.

        Returns
        -------
        CMITags
            By default only `counts_symbols` is set, if it `takes_categories`.
        """
        return CMITags(counts_symbols=self.takes_categories)


def check_aligned(
    x: ArrayLike, y: ArrayLike, z: ArrayLike | None
) -> tuple[Floats, Floats, Floats]:
    """Return x, y and z as finite matrices with one row per sample."""
    x, y = _as_columns("x", x), _as_columns("y", y)
    z = np.empty((len(x), 0)) if z is None else _as_columns("z", z)
    if not len(x) == len(y) == len(z):
        raise ValueError(
            f"x, y and z need the same number of rows; got {len(x)}, {len(y)} and "
            f"{len(z)}. Align them so that each row is one sample."
        )
    if x.size == 0 or y.size == 0:
        raise ValueError("x and y each need at least one row and one column.")
    return x, y, z


def check_length(cmi: BaseCMI, n_samples: int, n_columns: int) -> None:
    """Refuse fewer rows than the estimator needs for so many columns."""
    if n_samples < (needed := cmi.min_samples(n_columns)):
        raise ValueError(
            f"{cmi!r} needs at least {needed} rows for {n_columns} columns; got "
            f"{n_samples}. Pass more rows, or ask less of them."
        )


def _as_columns(name: str, values: ArrayLike) -> Floats:
    array = np.asarray(values)
    try:
        if array.dtype.kind not in "biufO":
            raise TypeError(array.dtype)
        columns = np.where(np.ma.getmask(values), np.nan, array.astype(np.float64))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must hold real numbers. Use DiscreteCMI for symbols."
        ) from error
    if columns.ndim not in (1, 2):
        raise ValueError(
            f"{name} must have shape (n_samples,) or (n_samples, n_columns); got "
            f"{columns.shape}."
        )
    columns = columns[:, None] if columns.ndim == 1 else columns
    if not np.isfinite(columns).all():
        row = np.flatnonzero(~np.isfinite(columns).all(axis=1))[0]
        raise ValueError(
            f"{name} has NaN or infinity, first in row {row}. Drop such rows from "
            "x, y and z alike."
        )
    return columns


def has_formula(cmi: BaseCMI) -> bool:
    """Tell whether an estimator has an analytic test."""
    return type(cmi).pvalue is not BaseCMI.pvalue


def has_own_formula(cmi: BaseCMI) -> bool:
    """Tell whether that test is of its own estimate, and not only of a base class's."""
    defined = (vars(cls).keys() & {"estimate", "pvalue"} for cls in type(cmi).__mro__)
    return has_formula(cmi) and "pvalue" in next(filter(None, defined))
