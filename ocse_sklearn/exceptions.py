"""The package's one warning category."""

__all__ = ["NetworkWarning"]


class NetworkWarning(UserWarning):
    """Something about the data or the settings may make the network wrong.

    Each message names the columns or parameters concerned, and a remedy. Silence
    them all with ``warnings.simplefilter("ignore", NetworkWarning)``.
    """
