"""The package's one warning category."""

import inspect
import warnings
from collections.abc import Iterable

__all__ = ["NetworkWarning"]


class NetworkWarning(UserWarning):
    """Something about the data or the settings may make the network wrong.

    Each message names the columns or parameters concerned, and a remedy. Silence
    them all with ``warnings.simplefilter("ignore", NetworkWarning)``.
    """


def warn(messages: Iterable[str]) -> None:
    """Issue each message, blaming the nearest caller outside this package."""
    for message in messages:
        level, frame = 1, inspect.currentframe()
        while (
            frame and frame.f_globals.get("__name__", "").split(".")[0] == __package__
        ):
            level, frame = level + 1, frame.f_back
        warnings.warn(message, NetworkWarning, stacklevel=level)
