"""The shapes in a network drawing. Points are complex numbers, x + iy."""

import numpy as np
from numpy.typing import ArrayLike

_STEPS = np.linspace(0, 1, 41)


def to_xy(points: np.ndarray | complex) -> np.ndarray:
    """Return complex points as an array with (x, y) along its last axis."""
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def ring(n_nodes: int) -> np.ndarray:
    """Return points around the unit circle, clockwise from the top."""
    return 1j * np.exp(-2j * np.pi * np.arange(n_nodes) / n_nodes)


def arc(start: complex, end: complex, bulge: float, pull: complex) -> np.ndarray:
    """Return a curve whose middle is `bulge` to its right, then moved by `pull`."""
    right = -1j * (end - start) / abs(end - start)
    bow = 4 * _STEPS * (1 - _STEPS) * (bulge * right + pull)
    return start + _STEPS * (end - start) + bow


def loop(node: complex, reach: complex) -> np.ndarray:
    """Return a circle from `node`, through `node + reach`, and back."""
    return node + reach / 2 * (1 - np.exp(-2j * np.pi * _STEPS))


def arrow(
    curve: np.ndarray, gap: float, head_length: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shaft and the head (tip first) along `curve`, `gap` from its ends."""
    travelled = np.append(0, np.abs(np.diff(curve)).cumsum())
    length = travelled[-1]
    gap = min(gap, length / 3)
    neck = max(gap, length - gap - head_length)
    shaft = np.interp(gap + _STEPS * (neck - gap), travelled, curve)
    tip, base = np.interp([length - gap, neck], travelled, curve)
    wing = 0.4j * (tip - base)
    return shaft, np.array([tip, base + wing, base - wing])


def rectangle(centre: complex, size: ArrayLike, turn: complex = 1) -> np.ndarray:
    """Return the corners of a rectangle whose width lies along the unit `turn`."""
    corners = np.array([[-1, -1j], [1, -1j], [1, 1j], [-1, 1j]]) @ np.asarray(size) / 2
    return centre + turn * corners


class Space:
    """The rectangles that are taken, so that labels can keep clear of them."""

    def __init__(self) -> None:
        self._taken = np.empty((0, 4), dtype=complex)

    def take(self, corners: np.ndarray) -> None:
        """Take the rectangle, free or not."""
        self._taken = np.vstack([self._taken, corners])

    def claim(self, corners: np.ndarray) -> bool:
        """Take the rectangle if it is free, and say whether it was."""
        old, new = np.broadcast_arrays(self._taken, corners)
        free = bool(np.all(_beyond_an_edge(old, new) | _beyond_an_edge(new, old)))
        if free:
            self.take(corners)
        return free


def _beyond_an_edge(rectangles: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Say for each pair if an edge of the rectangle has the other wholly outside."""
    edges = np.roll(rectangles, -1, axis=1) - rectangles
    offsets = others[:, None, :] - rectangles[:, :, None]
    on_the_right = (offsets * edges.conj()[:, :, None]).imag < 0
    return on_the_right.all(axis=2).any(axis=1)
