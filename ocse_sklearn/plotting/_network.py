"""The network as nodes and arrows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ._geometry import Space, arc, arrow, loop, rectangle
from ._inputs import check_network, check_positions
from ._layout import BULGE, Layout
from ._panel import (
    BLUE,
    GREY,
    LIGHT_GREY,
    VERMILION,
    Panel,
    full_scale,
    legend_entry,
    mpl,
)

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


class _Sign(NamedTuple):
    label: str
    color: str
    linestyle: str
    head_color: str


_POSITIVE = _Sign("positive", BLUE, "solid", BLUE)
_NEGATIVE = _Sign("negative", VERMILION, "dashed", VERMILION)
_UNSIGNED = _Sign("no sign", GREY, "solid", "white")

# With more links than these allow, lag numbers would hide the arrows.
_MOST_LINKS, _SQUARE_POINTS_PER_LINK = 150, 600


def plot_network(
    network: BaseEstimator,
    *,
    ax: Axes | None = None,
    positions: Mapping[str, ArrayLike] | None = None,
) -> Axes:
    """Draw each link as an arrow from its source to its target.

    Wider arrows carry more causation entropy. A positive link is solid blue, a
    negative one dashed orange, and one without a sign grey with a hollow head. If
    lags differ, each arrow has its lag written on it where there is room; in a
    crowded drawing, such as one of over 150 links, the legend gives their range.

    Parameters
    ----------
    network : estimator
        A fitted network, a Pipeline that ends in one, or a fitted search over either.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure sized to the network. Names are
        shortened or thinned out to fit the size that `ax` has now, so in a figure
        with a layout engine, draw this panel last.
    positions : mapping of str to array-like of shape (2,), optional
        The (x, y) of every node by name, which become the Axes' data coordinates.
        By default the nodes go clockwise around the unit circle, from the top.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn in.
    """
    network = check_network(network)
    names = list(network.node_names_)
    places = None if positions is None else check_positions(positions, names)
    # Strongest last, so that they are drawn on top.
    links = network.links_[np.argsort(network.links_["cmi"], kind="stable")]
    index = {name: node for node, name in enumerate(names)}
    pairs = [(index[link["source"]], index[link["target"]]) for link in links]
    n_loops = np.bincount([i for i, j in pairs if i == j], minlength=len(names))
    signs = [
        _POSITIVE if weight > 0 else _NEGATIVE if weight < 0 else _UNSIGNED
        for weight in links["weight"]
    ]

    panel = Panel(ax)
    panel.ax.set_axis_off()
    layout = Layout(panel, names, places, n_loops)
    width, height = panel.expect(layout.wanted)
    crowded = len(links) > min(_MOST_LINKS, width * height / _SQUARE_POINTS_PER_LINK)
    numbered = len(set(links["lag"])) > 1 and not crowded
    panel.add_legend(_legend_entries(signs), width, _legend_title(links, numbered))
    panel.make_room(layout.wanted)
    layout.fill_axes()

    space = Space()
    _draw_nodes(layout, space)
    if len(links):
        arrows = _draw_arrows(layout, _curves(layout, pairs), links["cmi"], signs)
        if numbered:
            _draw_lags(layout, links["lag"], arrows, space)
    return panel.ax


def _legend_entries(signs: list[_Sign]) -> list[Artist]:
    return [
        legend_entry(sign.label, color=sign.color, linestyle=sign.linestyle)
        for sign in (_POSITIVE, _NEGATIVE, _UNSIGNED)
        if sign in signs
    ] or [legend_entry("no links")]


def _legend_title(links: np.ndarray, numbered: bool) -> str | None:
    if not len(links):
        return None
    first, last = links["lag"].min(), links["lag"].max()
    span = f"all at lag {first}" if first == last else f"lags {first} to {last}"
    lags = "numbers: lags" if numbered else span
    return f"widest: {links['cmi'].max():.2g} nats; {lags}"


def _curves(layout: Layout, pairs: list[tuple[int, int]]) -> list[np.ndarray]:
    """Return a curve for each (source, target); those of one pair fan out."""
    nodes, curves = layout.nodes, []
    seen: Counter[tuple[int, int]] = Counter()
    for source, target in pairs:
        start, end, rank = nodes[source], nodes[target], seen[source, target]
        seen[source, target] += 1
        if source == target:
            curves.append(loop(start, layout.outward[source] * layout.loop_reach(rank)))
            continue
        # Every arrow keeps to its right, which parts reciprocal links. On a crowded
        # ring it also dips inward, to miss the nodes that it passes.
        length = abs(end - start)
        bulge = max(BULGE * length, layout.radius) * (1 + 1.8 * rank)
        pull = -0.15 * (start + end) * length / layout.scale if layout.radial else 0
        curves.append(arc(start, end, bulge, pull))
    return curves


def _draw_arrows(
    layout: Layout, curves: list[np.ndarray], nats: np.ndarray, signs: list[_Sign]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Draw an arrow along each curve, and return each one's shaft and head."""
    strength = np.clip(nats / full_scale(nats), 0, 1)
    widths = np.sqrt(layout.radius) * (0.25 + strength)
    arrows = [
        arrow(curve, 1.15 * layout.radius, 1 + 0.7 * layout.radius + 1.6 * width)
        for curve, width in zip(curves, widths, strict=True)
    ]
    colors = [sign.color for sign in signs]
    shafts = mpl("collections").LineCollection(
        [layout.to_data(shaft) for shaft, _ in arrows],
        label="links",
        colors=colors,
        linewidths=widths,
        linestyles=[sign.linestyle for sign in signs],
        alpha=1 if len(arrows) <= _MOST_LINKS else 0.4 + 0.6 * strength,
        zorder=1,
    )
    heads = mpl("collections").PolyCollection(
        [layout.to_data(head) for _, head in arrows],
        label="arrowheads",
        facecolors=[sign.head_color for sign in signs],
        edgecolors=colors,
        linewidths=layout.radius / 8,
        zorder=2,
    )
    for collection in (shafts, heads):
        layout.panel.ax.add_collection(collection, autolim=False).set_clip_on(False)
    return arrows


def _draw_nodes(layout: Layout, space: Space) -> None:
    """Draw the nodes and the names that fit."""
    diameter = 2 * layout.radius
    layout.panel.ax.add_collection(
        mpl("collections").EllipseCollection(
            diameter / layout.scale,
            diameter / layout.scale,
            0,
            units="xy",
            offsets=layout.to_data(layout.nodes),
            offset_transform=layout.panel.ax.transData,
            label="nodes",
            facecolors=LIGHT_GREY,
            edgecolors="black",
            linewidths=layout.radius / 8,
            zorder=3,
        ),
        autolim=False,
    )
    for centre in layout.nodes:
        space.take(rectangle(centre, [layout.radius, layout.radius]))
    for node, centre in enumerate(layout.nodes):
        box = centre + layout.name_box(node)
        if space.claim(box):
            rotation = layout.name_rotation(node)
            _write(layout, box.mean(), layout.labels[node], 0, rotation=rotation)


def _draw_lags(
    layout: Layout,
    lags: np.ndarray,
    arrows: list[tuple[np.ndarray, np.ndarray]],
    space: Space,
) -> None:
    """Write each lag at a free spot on its arrow, strongest links first."""
    for _, head in arrows:
        space.take(rectangle(head.mean(), [layout.radius, layout.radius]))
    # Middles come first, except on a large ring, where that is where arrows cross.
    fractions = (0.5, 0.35, 0.65, 0.8, 0.2)
    for lag, (shaft, _) in zip(lags[::-1], arrows[::-1], strict=True):
        size = layout.panel.measure(str(lag)) + np.array([2, 0])
        for fraction in fractions[::-1] if layout.radial else fractions:
            spot = shaft[int(fraction * len(shaft))]
            if space.claim(rectangle(spot, size)):
                # The padding stops a dash from reading as a minus sign.
                _write(layout, spot, str(lag), 0.25, fontsize=layout.panel.fontsize - 2)
                break


def _write(
    layout: Layout, centre: complex, text: str, padding: float, **style: Any
) -> None:
    """Write `text` on a patch of the background, which hides arrows beneath it."""
    ax = layout.panel.ax
    x, y = layout.to_data(centre)
    patch = {"boxstyle": f"round,pad={padding}", "color": ax.get_facecolor(), "lw": 0}
    ax.text(
        x,
        y,
        text,
        ha="center",
        va="center",
        rotation_mode="anchor",
        bbox=patch,
        zorder=4,
        **layout.panel.text_style | style,
    )
