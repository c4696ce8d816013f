"""Signs in the data that a network would mislead. Each is a cause and its message."""

from .stamps import index_concerns
from .surveyor import Needs, Survey, size_concerns, survey

__all__ = ["Needs", "Survey", "index_concerns", "size_concerns", "survey"]
