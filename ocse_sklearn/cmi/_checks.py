"""Checks of the arrays that an estimator is given."""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats
from .base import BaseCMI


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
