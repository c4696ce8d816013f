"""Where the nodes, their names and the arrows go in a network drawing."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._extras import import_extra
from ._geometry import Places, arc, rectangle, ring, spline, to_xy
from ._layered import layered, layered_cell
from ._links import Link
from ._panel import Panel
from ._routes import Traffic, beside, choose_sides, route

_BULGE = 0.06  # Of an arrow, as a share of its length.
_MOST_UPRIGHT_NAMES = 10
_ASPECT = np.array([1.3, 1])  # The shape that the packing aims at.
_MARGIN = 10  # Between components, in points.
_AROUND_A_NAME, _LEAST_CELL = np.array([6, 24]), 54  # In points.
_LINK_LENGTH = 75  # In points.
_CELLS_PER_ITEM = np.array([1.5, 4])  # The least and most, for each node and pair.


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


def arrange(
    place: Callable[[np.ndarray, Sequence[Link]], Places],
    cell: Callable[[np.ndarray], np.ndarray],
    sizes: np.ndarray,
    links: Sequence[Link],
) -> Places:
    """Pack the components, largest first, above rows of the nodes without a link.

    `place` lays out one component, and `cell` gives the room that one of its nodes
    needs. Both take the `sizes` of the names. All lengths are in points.
    """
    joined = DisjointSet(range(len(sizes)))
    for link in links:
        joined.merge(link.source, link.target)
    components = sorted(map(sorted, joined.subsets()), key=lambda c: (-len(c), c))
    nodes, via = Places.direct(np.zeros(len(sizes), dtype=complex), len(links))
    room, taken = cell(sizes), np.empty((0, 2, 2))
    for members in (component for component in components if len(component) > 1):
        local = {node: number for number, node in enumerate(members)}
        inner = {
            number: link._replace(source=local[link.source], target=local[link.target])
            for number, link in enumerate(links)
            if link.source in local
        }
        part = place(sizes[members], list(inner.values()))
        xy = to_xy(part.points)
        box = _pack(taken, np.ptp(xy, axis=0) + room + _MARGIN)
        taken = np.concatenate([taken, [box]])
        shift = complex(box[0, 0] - xy[:, 0].min(), -box[0, 1] - xy[:, 1].max())
        nodes[members] = part.nodes + shift
        for number, points in zip(inner, part.via, strict=True):
            via[number] = points + shift

    alone = [component[0] for component in components if len(component) == 1]
    width, height = taken[:, 1].max(axis=0, initial=0)
    width = max(width, np.sqrt(len(alone) * room.prod() * _ASPECT[0]))
    rows, columns = np.divmod(np.arange(len(alone)), max(width // room[0], 1))
    nodes[alone] = columns * room[0] - 1j * (height + rows * room[1])
    return Places(nodes, via)


def _pack(taken: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return the free box of this size that keeps the whole smallest.

    Boxes are [first corner, opposite corner], and a new one goes against the others.
    """
    edges = (np.unique(np.append(0, taken[:, 1, axis])) for axis in (0, 1))
    lows = np.stack(np.meshgrid(*edges), axis=-1).reshape(-1, 2)
    overlaps = (lows[:, None] < taken[:, 1]) & (lows[:, None] + size > taken[:, 0])
    lows = lows[~overlaps.all(axis=2).any(axis=1)]
    whole = np.maximum(lows + size, taken[:, 1].max(axis=0, initial=0))
    low = lows[np.lexsort([whole.prod(axis=1), (whole / _ASPECT).max(axis=1)])[0]]
    return np.array([low, low + size])


def spring_cell(sizes: np.ndarray) -> np.ndarray:
    """Return the room for a node, with any of these names above or below it."""
    return np.maximum(sizes.max(axis=0) * (1, 2) + _AROUND_A_NAME, _LEAST_CELL)


def spring(sizes: np.ndarray, links: Sequence[Link]) -> Places:
    """Put the linked nodes of one component close together; `sizes` are the names'."""
    networkx = import_extra("networkx", "plot")
    ends = np.array([(link.source, link.target) for link in links])
    graph, cell = networkx.Graph(sorted(ends.tolist())), spring_cell(sizes)
    # A circle, which is the usual start, leaves long chains tangled.
    start = networkx.spring_layout(graph, seed=0)
    found = networkx.kamada_kawai_layout(graph, pos=start)
    wanted = np.array([complex(*found[node]) for node in range(len(sizes))])
    # With its principal axis level, a component has a tight bounding box.
    wanted *= np.exp(-0.5j * np.angle(np.sum((wanted - wanted.mean()) ** 2)))
    n_items = len(graph) + min(graph.size(), 2 * len(graph))  # Room helps no hairball.
    sides = np.sqrt(_CELLS_PER_ITEM * n_items * cell.prod())
    wanted *= np.clip(
        _LINK_LENGTH / np.median(np.abs(np.diff(wanted[ends]))),
        *(sides - cell.max()) / np.ptp(wanted.real),
    )
    xy = to_xy(wanted - wanted[0])
    low, high = np.floor(xy.min(axis=0) / cell), np.ceil(xy.max(axis=0) / cell)
    columns, rows = np.mgrid[low[0] - 1 : high[0] + 2, low[1] - 1 : high[1] + 2]
    grid = np.column_stack([np.ravel(columns + rows % 2 / 2), rows.ravel()]) * cell
    chosen = linear_sum_assignment(cdist(xy, grid, "sqeuclidean"))[1]
    return Places.direct(grid[chosen] @ [1, 1j], len(links))


# How to place a component, the room for a node, and the side that has room for a name.
_BY_STRUCTURE = {
    "spring": (spring, spring_cell, 1j),
    "layered": (layered, layered_cell, 1),
}
LAYOUTS = ("ring", *_BY_STRUCTURE)
