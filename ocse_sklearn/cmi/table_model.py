"""The path by which pickles of format 1 name the model of symbols."""

from .discrete import TableModel

__all__ = ["TableModel"]
