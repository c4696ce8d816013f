"""Number the distinct rows of some columns."""

from functools import reduce

import numpy as np

from .._types import Floats, Integers


def joint_codes(columns: Floats) -> Integers:
    """Label the distinct rows from 0, never forming the product of the alphabets."""
    if columns.shape[1] == 0:
        return np.zeros(len(columns), dtype=np.intp)
    return reduce(pair_codes, map(renumber, columns.T))


def pair_codes(major: Integers, minor: Integers) -> Integers:
    """Label the distinct pairs from 0, in the order of `major`."""
    return renumber(major * (minor.max() + 1) + minor)


def renumber(values: Floats | Integers) -> Integers:
    """Label the distinct values from 0, in their order."""
    if values.min() >= 0 and values.max() < 4 * len(values):
        whole = values.astype(np.intp, copy=False)
        if whole is values or (whole == values).all():  # Small codes need no sort.
            occurs = np.bincount(whole) > 0
            return whole if occurs.all() else (occurs.cumsum() - 1)[whole]
    return np.unique(values, return_inverse=True)[1]
