"""Choose a network's settings by cross-validation."""

from .network_cv import NetworkCV

__all__ = ["NetworkCV"]
