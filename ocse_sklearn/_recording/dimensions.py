"""Tell the trials, the time and the channels of an xarray `DataArray` by name."""

import re
from typing import Any

# By axis, the surest names first. Time chooses first, as it decides the most.
_NAMES = {
    -2: ("times?|t|dates?|datetime|steps?|time_?(step|point|stamp)s?", "samples?"),
    -3: ("trials?|epochs?|runs?", "subjects?", "samples?"),
    -1: ("ch|chans?|channels?|variables?|features?|nodes?|sensors?",),
}


def is_labelled_array(X: Any) -> bool:
    """Tell whether X is an xarray `DataArray`."""
    return hasattr(X, "dims") and hasattr(X, "coords") and hasattr(X, "ndim")


def names_its_time(X: Any) -> bool:
    """Tell whether a dimension of a `DataArray` is named as time."""
    return any(_fits(pattern, dim) for pattern in _NAMES[-2] for dim in X.dims)


def _fits(pattern: str, dim: Any) -> bool:
    return bool(re.fullmatch(pattern, str(dim).lower()))


def in_our_order(X: Any) -> Any:
    """Transpose a `DataArray` to (trials, time, channels), as far as its names tell.

    The other dimensions keep their order, and anything else is returned as it is.
    """
    if not is_labelled_array(X):
        return X
    left, placed = list(X.dims), {}
    for axis, patterns in _NAMES.items():
        # Of two names that fit alike, the one in its place stays there.
        order = sorted(left, key=lambda dim: X.dims.index(dim) != X.ndim + axis)
        found = [dim for pattern in patterns for dim in order if _fits(pattern, dim)]
        if found and -axis <= X.ndim:
            placed[axis] = left.pop(left.index(found[0]))
    axes = range(-X.ndim, 0)
    return X.transpose(*(placed[n] if n in placed else left.pop(0) for n in axes))
