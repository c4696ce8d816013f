"""What the examination of a recording has seen, before it is put into words."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Finding(NamedTuple):
    """One cause, with the figures that its message needs."""

    cause: str
    # The columns that show it, each with anything that was seen there.
    columns: Mapping[int, Any] = {}
    facts: Mapping[str, Any] = {}
