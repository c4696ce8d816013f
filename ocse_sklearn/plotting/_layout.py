"""Where the nodes, their names and the arrows go in a network drawing."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ._components import arrange
from ._geometry import Places, arc, rectangle, ring, spline, to_xy
from ._labels import Traffic, beside, choose_sides
from ._layered import layered, layered_cell
from ._links import Link
from ._panel import Panel
from ._routes import route
from ._spring import spring, spring_cell

_BULGE = 0.06  # Of an arrow, as a share of its length.
_MOST_UPRIGHT_NAMES = 10
# How to place a component, the room for a node, and the side that has room for a name.
_BY_STRUCTURE = {
    "spring": (spring, spring_cell, 1j),
    "layered": (layered, layered_cell, 1),
}
LAYOUTS = ("ring", *_BY_STRUCTURE)


class Layout:
    """Nodes of a size that suits their spacing, with names on a free side.

    Lengths are in points, and `scale` is the points per unit of the Axes' data.
    """

    def __init__(
        self,
        panel: Panel,
        names: Sequence[str],
        links: Sequence[Link],
        arrangement: np.ndarray | str,
    ) -> None:
        """Put the nodes in one of the `LAYOUTS`, or at given (x, y)."""
        self.panel, self._links = panel, links
        self.labels = [panel.shorten(name, share=0.25) for name in names]
        self._sizes = np.array([panel.measure(label) + 2 for label in self.labels])
        self.radial, self._bowed, scale = False, True, None
        if not isinstance(arrangement, str):
            self._places = Places.direct(arrangement @ [1, 1j], len(links))
            heights = arrangement[:, 1]
            low = heights < (heights.min() + heights.max()) / 2
            self._sides = np.where(low, -1j, 1j)
        elif arrangement == "ring":
            self.radial = len(names) > _MOST_UPRIGHT_NAMES
            self._sides = ring(len(names))
            self._places = Places.direct(self._sides, len(links))
        else:
            place, cell, side = _BY_STRUCTURE[arrangement]
            self._places = arrange(place, cell, self._sizes, links)
            self._sides, self._bowed, scale = np.full(len(names), side), False, 1.0
            if not panel.can_grow:
                self._places = _stretch(self._places, cell(self._sizes), panel.size)

        xy = to_xy(self._places.nodes)
        self._span = np.ptp(to_xy(self._places.points), axis=0)
        self._spacing = np.median(KDTree(xy).query(xy, k=2)[0][:, 1])
        self._largest_radius = 7 if panel.can_grow else min(7, panel.size.min() / 36)
        width = np.clip(4.4 * len(names), 400 if self.radial else 300, 1000)
        self._set_scale(scale or width / (self._span.max() or 1))
        if not self.radial:
            self._fit(panel.expect(self.wanted))
            traffic = Traffic(route(self._curves(), links, self.nodes, self.radius))
            self._sides = choose_sides(
                self.nodes, self._sides, self._name_distance, self._sizes, traffic
            )

    @property
    def nodes(self) -> np.ndarray:
        """The centre of each node."""
        return self._places.nodes * self.scale

    @property
    def wanted(self) -> np.ndarray:
        """The size of Axes that holds the drawing at its present scale."""
        margins = np.ptp(self._margins(), axis=0)
        return np.maximum(self._span * self.scale + margins, [300, 100])

    def name_box(self, node: int) -> np.ndarray:
        """Return the corners of the node's name, relative to the node."""
        side, size = self._sides[node], self._sizes[node]
        if self.radial:
            return rectangle(side * (self._name_distance + size[0] / 2), size, side)
        return beside(side, self._name_distance, size)

    def name_rotation(self, node: int) -> float:
        """Return the name's angle in degrees, which is never upside down."""
        angle = float(np.angle(self._sides[node], deg=True))
        return (angle + 90) % 180 - 90 if self.radial else 0

    def fill_axes(self) -> None:
        """Scale the drawing so that it fills the Axes, names included."""
        ax, size = self.panel.ax, self.panel.size
        self._fit(size)
        xy = to_xy(self._places.points * self.scale)
        middle = (xy.min(axis=0) + xy.max(axis=0) + self._margins().sum(axis=0)) / 2
        low, high = (middle - size / 2) / self.scale, (middle + size / 2) / self.scale
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        ax.set_aspect("equal", adjustable="box", anchor="S")

    def routes(self, names: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return a curve for each link, clear of the nodes and of these boxes."""
        frame = self.panel.ax.viewLim.get_points() * self.scale
        return route(self._curves(), self._links, self.nodes, self.radius, names, frame)

    def to_data(self, points: np.ndarray | complex) -> np.ndarray:
        """Return complex points as (x, y) in the Axes' data coordinates."""
        return to_xy(points / self.scale)

    @property
    def _name_distance(self) -> float:
        return 3 + self.radius

    def _curves(self) -> list[np.ndarray]:
        """Return the curve that each link takes if nothing is in its way."""
        nodes, curves = self.nodes, []
        for link, via in zip(self._links, self._places.via, strict=True):
            start, end = nodes[link.source], nodes[link.target]
            if len(via):
                curves.append(spline(np.r_[start, via * self.scale, end]))
                continue
            # A bowed arrow keeps to its right, which parts those in one line. On a
            # crowded ring it also dips inward, to miss the nodes that it passes.
            length = abs(end - start)
            bulge = max(_BULGE * length, self.radius) * (link.oriented and self._bowed)
            pull = -0.15 * (start + end) * length / self.scale if self.radial else 0
            curves.append(arc(start, end, bulge, pull))
        return curves

    def _fit(self, size: np.ndarray) -> None:
        """Set the largest scale at which the drawing fits into this size."""
        extended = self._span > 0
        # Node sizes follow the scale and take room in turn; this settles quickly.
        for _ in range(3 * extended.any()):
            room = np.maximum(size - np.ptp(self._margins(), axis=0), size / 4)
            self._set_scale((room[extended] / self._span[extended]).min())

    def _set_scale(self, scale: float) -> None:
        self.scale = scale
        self.radius = float(
            np.clip(self._spacing * scale / 5, 0.8, self._largest_radius)
        )

    def _margins(self) -> np.ndarray:
        """Return how far the drawing goes past the nodes, [lower left, upper right]."""
        boxes = np.array([self.name_box(node) for node in range(len(self.labels))])
        corners = to_xy(self.nodes[:, None] + boxes).reshape(-1, 2)
        xy = to_xy(self._places.points * self.scale)
        bulge = 0 if self.radial else min(_BULGE * self._span.max() * self.scale, 15)
        least = max(3 * self.radius, bulge)
        return np.array(
            [
                np.minimum(corners.min(axis=0) - xy.min(axis=0), -least),
                np.maximum(corners.max(axis=0) - xy.max(axis=0), least),
            ]
        )


def _stretch(places: Places, cell: np.ndarray, size: np.ndarray) -> Places:
    """Give a drawing the proportions of the Axes that it must fit."""
    span = np.ptp(to_xy(places.points), axis=0)
    factors = size / (span + cell) * [1, 1j]
    return Places(
        to_xy(places.nodes) @ factors, [to_xy(via) @ factors for via in places.via]
    )
