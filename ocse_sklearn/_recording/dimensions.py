"""Tell the trials, the time and the channels of an xarray `DataArray` by name."""

import re
from typing import Any

# By axis, the surest names first. Time chooses first, as it decides the most.
_NAMES = {
    -2: ("times?", "time.*|.*[_ ]time", "t|dates?|datetime", "steps?", "samples?"),
    -3: ("trials?|epochs?|runs?", "subjects?", "samples?"),
    -1: ("ch|chans?|channels?|variables?|features?|nodes?|sensors?",),
}


def is_labelled_array(X: Any) -> bool:
    """Tell whether X is an xarray `DataArray`."""
    return hasattr(X, "dims") and hasattr(X, "coords") and hasattr(X, "ndim")


def in_our_order(X: Any) -> Any:
    """Transpose a `DataArray` to (trials, time, channels), as far as its names tell.

    The other dimensions keep their order, and anything else is returned as it is.
    """
    if not is_labelled_array(X):
        return X
    left, placed = list(X.dims), {}
    for axis, patterns in _NAMES.items():
        found = [d for p in patterns for d in left if re.fullmatch(p, str(d).lower())]
        if found and -axis <= X.ndim:
            placed[axis] = left.pop(left.index(found[0]))
    axes = range(-X.ndim, 0)
    return X.transpose(*(placed[n] if n in placed else left.pop(0) for n in axes))
