"""The shapes in a network drawing. Points are complex numbers, x + iy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

_LEAST_POINTS, _MOST_POINTS = 41, 600
_RESOLUTION = 3  # The distance between the points that stand for a line.


class Places(NamedTuple):
    """The nodes' centres, and for each link the points that guide it on its way."""

    nodes: np.ndarray
    via: list[np.ndarray]

    @classmethod
    def direct(cls, nodes: np.ndarray, n_links: int) -> Places:
        """Return places whose links need no guide."""
        return cls(nodes, [np.empty(0, dtype=complex)] * n_links)

    @property
    def points(self) -> np.ndarray:
        """The nodes and the guides together."""
        return np.concatenate([self.nodes, *self.via])


def to_xy(points: np.ndarray | complex) -> np.ndarray:
    """Return complex points as an array with (x, y) along its last axis."""
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def ring(n_nodes: int) -> np.ndarray:
    """Return points around the unit circle, clockwise from the top."""
    return 1j * np.exp(-2j * np.pi * np.arange(n_nodes) / n_nodes)


def arc(start: complex, end: complex, bulge: float, pull: complex) -> np.ndarray:
    """Return a curve whose middle is `bulge` to its right, then moved by `pull`."""
    right = -1j * (end - start) / abs(end - start)
    steps = _steps(abs(end - start))
    bow = 4 * steps * (1 - steps) * (bulge * right + pull)
    return start + steps * (end - start) + bow


def spline(guides: np.ndarray) -> np.ndarray:
    """Return the quadratic B-spline that rounds the corners of a path."""
    knots = np.pad(np.linspace(0, 1, len(guides) - 1), 2, mode="edge")
    curve = BSpline(knots, to_xy(guides), 2)(np.linspace(0, 1, 10 * len(guides)))
    return _resample(curve @ [1, 1j])


def arrow(
    curve: np.ndarray, gap: float, head_length: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shaft and the head (tip first) along `curve`, `gap` from its ends."""
    travelled = _travelled(curve)
    length = travelled[-1]
    gap = min(gap, length / 3)
    neck = max(gap, length - gap - head_length)
    shaft = np.interp(np.linspace(gap, neck, len(curve)), travelled, curve)
    tip, base = np.interp([length - gap, neck], travelled, curve)
    wing = 0.4j * (tip - base)
    return shaft, np.array([tip, base + wing, base - wing])


def rectangle(centre: complex, size: ArrayLike, turn: complex = 1) -> np.ndarray:
    """Return the corners of a rectangle whose width lies along the unit `turn`."""
    corners = np.array([[-1, -1j], [1, -1j], [1, 1j], [-1, 1j]]) @ np.asarray(size) / 2
    return centre + turn * corners


def outline(corners: np.ndarray) -> np.ndarray:
    """Return points along the edges of a polygon."""
    return _resample(np.append(corners, corners[0]))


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


def _steps(length: float) -> np.ndarray:
    return np.linspace(
        0, 1, int(np.clip(length / _RESOLUTION, _LEAST_POINTS, _MOST_POINTS))
    )


def _travelled(curve: np.ndarray) -> np.ndarray:
    return np.append(0, np.abs(np.diff(curve)).cumsum())


def _resample(curve: np.ndarray) -> np.ndarray:
    """Return evenly spaced points along a curve."""
    travelled = _travelled(curve)
    return np.interp(_steps(travelled[-1]) * travelled[-1], travelled, curve)


def _beyond_an_edge(rectangles: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Say for each pair if an edge of the rectangle has the other wholly outside."""
    edges = np.roll(rectangles, -1, axis=1) - rectangles
    offsets = others[:, None, :] - rectangles[:, :, None]
    on_the_right = (offsets * edges.conj()[:, :, None]).imag < 0
    return on_the_right.all(axis=2).any(axis=1)
