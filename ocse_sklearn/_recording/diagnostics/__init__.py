"""Signs in the data that a network would mislead. Each is a cause and its message."""

from .messages import MESSAGES
from .smoothness import is_oversampled
from .stamps import index_warnings
from .surveyor import Needs, size_warnings, survey

__all__ = [
    "MESSAGES",
    "Needs",
    "index_warnings",
    "is_oversampled",
    "size_warnings",
    "survey",
]
