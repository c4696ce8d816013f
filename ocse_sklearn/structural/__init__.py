"""oCSE with links inside one time step."""

from .network import StructuralNetwork

__all__ = ["StructuralNetwork"]
