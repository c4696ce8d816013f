"""Number the distinct rows of some columns."""

import numpy as np

from .._types import Floats, Integers


def joint_codes(columns: Floats) -> Integers:
    """Label the distinct rows from 0, never forming the product of the alphabets."""
    codes = np.zeros(len(columns), dtype=np.intp)
    for column in columns.T:
        codes = pair_codes(codes, _renumber(column))
    return codes


def pair_codes(major: Integers, minor: Integers) -> Integers:
    """Label the distinct pairs from 0, in the order of `major`."""
    return _renumber(major * (minor.max() + 1) + minor)


def _renumber(values: Floats | Integers) -> Integers:
    if values.min() >= 0 and values.max() < 4 * len(values):
        whole = values.astype(np.intp)
        if (whole == values).all():  # Small codes need no sort.
            return (np.cumsum(np.bincount(whole) > 0) - 1)[whole]
    return np.unique(values, return_inverse=True)[1]
