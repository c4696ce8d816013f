"""Conditional mutual information of symbols."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import check_integer
from ..._types import Booleans, Floats, Integers
from .._cells import joint_codes
from .._evaluator import FAST_PATHS
from ..base import BaseCMI, CMITags, PredictiveModel, check_aligned
from ._contingency import Strata, g_test
from ._evaluator import DiscreteEvaluator
from ._symbols import fit_edges, to_symbols
from .model import TableModel

_MAX_FRACTIONAL_SYMBOLS = 10


class DiscreteCMI(BaseCMI):
    """The plug-in estimator for symbols, or for continuous data in quantile bins.

    Its bias grows with the alphabets, so a network compares candidates by how far
    each stands above its own null mean. Memory follows the rows alone.

    Parameters
    ----------
    n_bins : int, default=None
        Cut each column with more than this many distinct values into bins of
        nearly equal counts. With None all columns must be symbols: integers,
        booleans or categoricals.

    Examples
    --------
    >>> from ocse_sklearn import DiscreteCMI
    >>> x, z, xor = [0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0]
    >>> round(DiscreteCMI().estimate(x, xor, z), 3)  # log(2)
    0.693
    """

    takes_categories = True

    def __init__(self, n_bins: int | None = None) -> None:
        self.n_bins = n_bins

    def estimate(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Estimate I(X; Y | Z) in nats; see `BaseCMI.estimate`."""
        codes, strata = self._tabulate(x, y, z)
        return strata.information(codes)

    def pvalue(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Return the G-test, made safe for sparse tables; see `BaseCMI.pvalue`."""
        codes, strata = self._tabulate(x, y, z)
        dof = strata.null_moments(codes)[1]
        return float(g_test(strata.information(codes), len(codes), dof))

    def fit_model(self, x: Floats, y: Floats) -> PredictiveModel:
        """Fit a `TableModel`; see `BaseCMI.fit_model`."""
        return TableModel.fit(x, y, self._bins())

    def cells(self, z: Floats) -> Integers:
        """Label the strata: the rows whose conditions are the same symbols."""
        return joint_codes(self._symbols(z))

    def check_columns(
        self, X: Floats, names: Sequence[str], categorical: Booleans
    ) -> None:
        """Refuse continuous columns without bins, and bins over categories."""
        n_bins = self._bins()
        unfit = []
        for name, column, is_category in zip(names, X.T, categorical, strict=True):
            if (n_bins is not None and not is_category) or (
                n_bins is None and (column == column.round()).all()
            ):
                continue
            values = np.unique(column[~np.isnan(column)])
            if n_bins is None:
                # A few fractions are symbols too: a scaler turns 0 and 1 into such.
                limit = min(_MAX_FRACTIONAL_SYMBOLS, len(column) // 2)
                wrong = len(values) > limit and (values != values.round()).any()
            else:
                wrong = len(values) > n_bins
            if wrong:
                unfit.append(repr(name))
        if unfit and n_bins is None:
            raise ValueError(
                "DiscreteCMI needs symbols, but these are continuous: "
                f"{', '.join(unfit)}. Set n_bins to cut them into quantile bins, or "
                "use KNeighborsCMI."
            )
        if unfit:
            raise ValueError(
                f"n_bins={n_bins} would merge the categories of {', '.join(unfit)}. "
                "Raise n_bins, or bin the continuous columns first and leave it None."
            )

    def __cmi_tags__(self) -> CMITags:
        most = self._bins() or np.inf
        return CMITags(counts_symbols=True, max_symbols=most, resists_outliers=True)

    def _bins(self) -> int | None:
        return None if self.n_bins is None else check_integer("n_bins", self.n_bins, 2)

    def _symbols(self, columns: Floats) -> Floats:
        return to_symbols(columns, fit_edges(columns, self._bins()))

    def _tabulate(
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None
    ) -> tuple[Integers, Strata]:
        parts = check_aligned(_number(x), _number(y), None if z is None else _number(z))
        for name, part in zip("xyz", parts, strict=True):
            width = part.shape[1]
            self.check_columns(part, [name] * width, np.zeros(width, dtype=bool))
        x, y, z = map(self._symbols, parts)
        return joint_codes(x), Strata(y, z)


def _number(values: ArrayLike) -> ArrayLike:
    """Turn columns of text into codes, and leave the rest to the usual checks."""
    array = np.asarray(values)
    if array.dtype.kind not in "OSU" or array.ndim not in (1, 2):
        return values
    columns = array.astype(object).reshape(len(array), -1)
    for column in columns.T:
        text = np.array([isinstance(value, str | bytes) for value in column])
        if text.any():
            column[text] = np.unique(column[text], return_inverse=True)[1]
            column[~text] = np.nan
    return columns


FAST_PATHS[DiscreteCMI] = lambda cmi: DiscreteEvaluator
