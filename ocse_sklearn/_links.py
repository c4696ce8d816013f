"""Tables of links."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray


def records(**fields: NDArray) -> NDArray:
    """Join columns of equal length into a structured array."""
    dtype = [(name, column.dtype) for name, column in fields.items()]
    table = np.empty(len(next(iter(fields.values()))), dtype=dtype)
    for name, column in fields.items():
        table[name] = column
    return table


def link_ends(links: NDArray, names: Iterable[str]) -> tuple[list[int], list[int]]:
    """Return the links' sources and their targets, as positions among `names`."""
    number = {name: node for node, name in enumerate(names)}
    return [number[n] for n in links["source"]], [number[n] for n in links["target"]]


def is_oriented(links: NDArray) -> NDArray[np.bool_]:
    """Tell which links have a known direction."""
    return (
        links["oriented"]
        if "oriented" in (links.dtype.names or ())
        else np.ones(len(links), bool)
    )


def pair_names(
    links: NDArray, with_lags: bool, shorten: Callable[[str], str] = str
) -> list[str]:
    """Name each link, as in "a -> b (lag 2)", or "a -- b" if it has no direction."""
    rows = links[["source", "target", "lag"]].tolist()
    return [
        f"{shorten(source)} {'->' if known else '--'} {shorten(target)}"
        + f" (lag {lag})" * with_lags
        for (source, target, lag), known in zip(rows, is_oriented(links), strict=True)
    ]


def fields_of(table: NDArray) -> dict[str, NDArray]:
    """Undo `records`."""
    return {name: table[name] for name in table.dtype.names or ()}


def both_ways(links: NDArray) -> NDArray:
    """Add the reverse of each link that has no direction."""
    reverse = links[~is_oriented(links)]
    reverse["source"], reverse["target"] = (
        reverse["target"].copy(),
        reverse["source"].copy(),
    )
    return np.concatenate([links, reverse])
