"""Tables of links."""

import numpy as np
from numpy.typing import NDArray


def records(**fields: NDArray) -> NDArray:
    """Join columns of equal length into a structured array."""
    dtype = [(name, column.dtype) for name, column in fields.items()]
    table = np.empty(len(next(iter(fields.values()))), dtype=dtype)
    for name, column in fields.items():
        table[name] = column
    return table


def is_oriented(links: NDArray) -> NDArray[np.bool_]:
    """Tell which links have a known direction."""
    return (
        links["oriented"]
        if "oriented" in (links.dtype.names or ())
        else np.ones(len(links), bool)
    )


def both_ways(links: NDArray) -> NDArray:
    """Add the reverse of each link that has no direction."""
    reverse = links[~is_oriented(links)]
    reverse["source"], reverse["target"] = (
        reverse["target"].copy(),
        reverse["source"].copy(),
    )
    return np.concatenate([links, reverse])
