"""Checks of what the plots are given."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_real
from .._recording import name_of


def check_scale(max_nats: float | None) -> float | None:
    """Return `max_nats` if it is None or a positive number."""
    return None if max_nats is None else check_real("max_nats", max_nats, 0, np.inf)


def check_result(result: object, kind: type, maker: str) -> None:
    """Refuse anything but what a function of `inspection` has returned."""
    if not isinstance(result, kind):
        raise TypeError(
            f"Pass the result of inspection.{maker}; got {type(result).__name__}."
        )


def check_positions(
    positions: Mapping[str, ArrayLike], names: Sequence[str]
) -> np.ndarray:
    """Return one (x, y) row for each name."""
    if not isinstance(positions, Mapping):
        raise TypeError(
            f"positions must map node names to (x, y); got {type(positions).__name__}."
        )
    positions = {name_of(label): place for label, place in positions.items()}
    places: dict[tuple[float, ...], str] = {}
    for name in names:
        if name not in positions:
            raise ValueError(f"positions has no entry for node {name!r}.")
        place = np.asarray(positions[name], dtype=float)
        if place.shape != (2,) or not np.isfinite(place).all():
            raise ValueError(
                f"positions[{name!r}] must be two finite numbers; "
                f"got {positions[name]!r}."
            )
        if (other := places.setdefault(tuple(place), name)) != name:
            raise ValueError(f"positions puts {other!r} and {name!r} in one place.")
    return np.array(list(places))
