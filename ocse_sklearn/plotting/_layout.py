"""Where the nodes and their names go in a network drawing."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ._geometry import rectangle, ring, to_xy
from ._links import Link
from ._panel import Panel
from ._structure import spring_places

BULGE = 0.06  # Of an arrow, as a share of its length.
_MOST_UPRIGHT_NAMES = 10
_AROUND_A_NAME, _LEAST_CELL = np.array([6, 24]), 40  # In points.


class Layout:
    """Nodes of a size that suits their spacing, with names on their outer side.

    Lengths are in points, and `scale` is the points per unit of the Axes' data.
    """

    def __init__(
        self,
        panel: Panel,
        names: Sequence[str],
        links: Sequence[Link],
        arrangement: np.ndarray | str,
    ) -> None:
        """Put the nodes on a "ring", by "spring", or at given (x, y)."""
        self.panel = panel
        self.labels = [panel.shorten(name, share=0.25) for name in names]
        self._sizes = [panel.measure(label) + 2 for label in self.labels]
        self.radial, scale = False, None
        if not isinstance(arrangement, str):
            self.places, heights = arrangement @ [1, 1j], arrangement[:, 1]
            low = heights < (heights.min() + heights.max()) / 2
            self.outward = np.where(low, -1j, 1j)
        elif arrangement == "ring":
            self.radial = len(names) > _MOST_UPRIGHT_NAMES
            self.places = self.outward = ring(len(names))
        else:
            # A cell has room for a name above the node, and for another below.
            cell = np.maximum(
                np.max(self._sizes, axis=0) * (1, 2) + _AROUND_A_NAME, _LEAST_CELL
            )
            self.places, scale = spring_places(len(names), links, cell) @ [1, 1j], 1.0
            self.outward = _freer_side(self.places, links)

        xy = to_xy(self.places)
        self._span = np.ptp(xy, axis=0)
        self._spacing = np.median(KDTree(xy).query(xy, k=2)[0][:, 1])
        self._largest_radius = 7 if panel.can_grow else min(7, panel.size.min() / 36)
        side = np.clip(4.4 * len(names), 400 if self.radial else 300, 1000)
        self._set_scale(scale or side / (self._span.max() or 1))
        margins = np.ptp(self._margins(), axis=0)
        self.wanted = np.maximum(self._span * self.scale + margins, [300, 100])

    @property
    def nodes(self) -> np.ndarray:
        """The centre of each node."""
        return self.places * self.scale

    def name_box(self, node: int) -> np.ndarray:
        """Return the corners of the node's name, relative to the node."""
        outward, size, clearance = (
            self.outward[node],
            self._sizes[node],
            3 + self.radius,
        )
        if self.radial:
            return rectangle(outward * (clearance + size[0] / 2), size, outward)
        side = np.sign(to_xy(outward).round(6))
        return rectangle(outward * clearance + (side * size / 2) @ [1, 1j], size)

    def name_rotation(self, node: int) -> float:
        """Return the name's angle in degrees, which is never upside down."""
        angle = float(np.angle(self.outward[node], deg=True))
        return (angle + 90) % 180 - 90 if self.radial else 0

    def fill_axes(self) -> None:
        """Scale the drawing so that it fills the Axes, names included."""
        ax, size = self.panel.ax, self.panel.size
        extended = self._span > 0
        # Node sizes follow the scale and take room in turn; this settles quickly.
        for _ in range(3 * extended.any()):
            room = np.maximum(size - np.ptp(self._margins(), axis=0), size / 4)
            self._set_scale((room[extended] / self._span[extended]).min())
        xy = to_xy(self.nodes)
        middle = (xy.min(axis=0) + xy.max(axis=0) + self._margins().sum(axis=0)) / 2
        low, high = (middle - size / 2) / self.scale, (middle + size / 2) / self.scale
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        ax.set_aspect("equal", adjustable="box", anchor="S")

    def to_data(self, points: np.ndarray | complex) -> np.ndarray:
        """Return complex points as (x, y) in the Axes' data coordinates."""
        return to_xy(points / self.scale)

    def _set_scale(self, scale: float) -> None:
        self.scale = scale
        self.radius = float(
            np.clip(self._spacing * scale / 5, 0.8, self._largest_radius)
        )

    def _margins(self) -> np.ndarray:
        """Return how far the drawing goes past the nodes, [lower left, upper right]."""
        boxes = np.array([self.name_box(node) for node in range(len(self.places))])
        corners = to_xy(self.nodes[:, None] + boxes).reshape(-1, 2)
        xy = to_xy(self.nodes)
        bulge = 0 if self.radial else min(BULGE * self._span.max() * self.scale, 15)
        least = max(3 * self.radius, bulge)
        return np.array(
            [
                np.minimum(corners.min(axis=0) - xy.min(axis=0), -least),
                np.maximum(corners.max(axis=0) - xy.max(axis=0), least),
            ]
        )


def _freer_side(places: np.ndarray, links: Sequence[Link]) -> np.ndarray:
    """Point up or down from each node, where a name hides less of its arrows."""
    crowding = np.zeros(len(places))  # Above, less below.
    for link in links:
        step = places[link.target] - places[link.source]
        steepness = (step.imag / abs(step)) ** 3
        crowding[link.source] += steepness
        crowding[link.target] -= 3 * steepness  # A hidden head is the greater loss.
    return np.where(crowding < 0, 1j, -1j)
