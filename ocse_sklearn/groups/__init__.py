"""Networks of many subjects: what holds in the population, and what differs.

The names outside `__all__` serve the plots, and are internal.
"""

from ._labels import Contrast as Contrast
from ._labels import read_contrast as read_contrast
from .network import GroupNetwork

__all__ = ["GroupNetwork"]
