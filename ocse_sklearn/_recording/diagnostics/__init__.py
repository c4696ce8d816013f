"""Signs in the data that a network would mislead. Each is a cause and its message."""

from .messages import MESSAGES
from .smoothness import is_oversampled
from .stamps import index_concerns
from .surveyor import Needs, Survey, size_concerns, survey

__all__ = [
    "MESSAGES",
    "Needs",
    "Survey",
    "index_concerns",
    "is_oversampled",
    "size_concerns",
    "survey",
]
