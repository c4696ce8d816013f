"""The path by which pickles of format 1 name the Gaussian models."""

from .gaussian import CopulaModel, LinearModel

__all__ = ["CopulaModel", "LinearModel"]
