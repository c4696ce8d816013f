"""The network as nodes and arrows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from .._arguments import check_choice
from .._pipelines import check_network, steps_of
from ._geometry import Space, rectangle
from ._inputs import check_positions, check_scale
from ._layout import LAYOUTS, Layout
from ._links import (
    MOST_LINKS,
    Link,
    draw_arrows,
    legend_entries,
    marked,
    merge_lags,
    strongest,
)
from ._panel import GREY, Panel, full_scale, legend_entry, mpl
from ._routes import Traffic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SQUARE_POINTS_PER_LABEL = 600
_OWN_PAST = {"marker": "o", "color": "black", "markerfacecolor": GREY, "markersize": 8}


def plot_network(
    network: BaseEstimator,
    *,
    ax: Axes | None = None,
    positions: Mapping[str, ArrayLike] | None = None,
    layout: str = "ring",
    max_links: int | None = None,
    max_nats: float | None = None,
    robustness: NDArray | None = None,
) -> Axes:
    """Draw an arrow from each source to each of its targets.

    Wider arrows carry more causation entropy. A positive link is solid blue, a negative
    one dashed orange, and one without a sign grey with a hollow head. A link whose
    direction is unknown has no head. A pair's lags of one sign share an arrow, which
    has the width of the strongest, so a pair with both signs has two. Where there is
    room, an arrow is labelled with its lags, if they differ, and for a
    `StabilityNetwork` with its frequency. Arrows bend around nodes and names.

    A node is white if it has no self-link, and the darker the more of its variance
    its own past explains.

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
        They take the place of `layout`.
    layout : {"ring", "spring", "layered"}, default="ring"
        "ring" puts the nodes clockwise around the unit circle, from the top. "spring"
        puts linked nodes close together, which shows chains, hubs and clusters.
        "layered" puts sources above their targets, so that arrows run down the page,
        except for the weakest of each cycle.
    max_links : int, optional
        Draw only this many arrows, the strongest.
    max_nats : float, optional
        The value that gets the widest arrow; by default, the largest drawn. Give two
        plots the same to compare them.
    robustness : structured ndarray, optional
        The result of `inspection.robustness`. The links that survive the reversal of
        time are then drawn in full colour, and the others faint.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn in.
    """
    is_bare = len(steps_of(network)) == 1
    network, max_nats = check_network(network), check_scale(max_nats)
    check_choice("layout", layout, LAYOUTS)
    names, pairs = list(network.node_names_), merge_lags(network)
    if robustness is not None:
        pairs = marked(pairs, robustness, names if is_bare else None)
    arrangement = layout if positions is None else check_positions(positions, names)
    links, own = strongest(pairs, max_links), np.zeros(len(names))
    for link in pairs:
        if link.source == link.target:
            own[link.source] = max(link.nats, 1e-9)
    largest = max_nats or full_scale(np.array([link.nats for link in links]))

    panel = Panel(ax)
    panel.ax.set_axis_off()
    places = Layout(panel, names, links, arrangement)
    width, height = panel.expect(places.wanted)
    crowded = len(links) > min(MOST_LINKS, width * height / _SQUARE_POINTS_PER_LABEL)
    numbered = len({lag for link in links for lag in link.lags}) > 1 and not crowded
    entries = legend_entries(links) + [legend_entry("own past", **_OWN_PAST)] * bool(
        own.any()
    )
    n_hidden = len(strongest(pairs, None)) - len(links)
    panel.add_legend(entries, width, _legend_title(links, largest, numbered, n_hidden))
    panel.make_room(places.wanted)
    places.fill_axes()

    space = Space()
    boxes = _draw_nodes(places, own, space)
    if links:
        curves = places.routes(boxes)
        arrows = draw_arrows(
            panel.ax, curves, links, largest, places.radius, places.scale
        )
        if not crowded:
            _draw_labels(
                places, [_label(link, numbered) for link in links], arrows, space
            )
    return panel.ax


def _legend_title(
    links: list[Link], largest: float, numbered: bool, n_hidden: int
) -> str | None:
    if not links:
        return None
    lags = [lag for link in links for lag in link.lags]
    first, last = min(lags), max(lags)
    span = f"all at lag {first}" if first == last else f"lags {first} to {last}"
    title = f"widest: {largest:.2g} nats; {'numbers: lags' if numbered else span}"
    return title + f"; {n_hidden} weaker not drawn" * bool(n_hidden)


def _label(link: Link, numbered: bool) -> str:
    lags = ",".join(map(str, link.lags)) * numbered
    if link.frequency is None:
        return lags
    return f"{lags} ({link.frequency:.0%})" if lags else f"{link.frequency:.0%}"


def _draw_nodes(layout: Layout, own: np.ndarray, space: Space) -> list[np.ndarray]:
    """Draw the nodes, shaded by their `own` past, and return the names' boxes."""
    lightness = np.where(own > 0, 0.2 + 0.65 * np.exp(-2 * own), 1.0)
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
            facecolors=np.repeat(lightness[:, None], 3, axis=1),
            edgecolors="black",
            linewidths=layout.radius / 8,
            zorder=3,
        ),
        autolim=False,
    )
    for centre in layout.nodes:
        space.take(rectangle(centre, [layout.radius, layout.radius]))
    boxes = []
    for node, centre in enumerate(layout.nodes):
        box = centre + layout.name_box(node)
        if space.claim(box):
            rotation = layout.name_rotation(node)
            _write(layout, box.mean(), layout.labels[node], 0, rotation=rotation)
            boxes.append(box)
    return boxes


def _draw_labels(
    layout: Layout,
    labels: list[str],
    arrows: list[tuple[np.ndarray, np.ndarray]],
    space: Space,
) -> None:
    """Write each label at a free spot on its arrow, strongest links first."""
    for _, head in arrows:
        space.take(rectangle(head.mean(), [layout.radius, layout.radius]))
    # Middles come first, except on a large ring, where that is where arrows cross.
    fractions = np.array([0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8, 0.9, 0.1])
    fractions = fractions[::-1] if layout.radial else fractions
    traffic = Traffic([shaft for shaft, _ in arrows])
    for number, (shaft, _) in reversed(list(enumerate(arrows))):
        if not (label := labels[number]):
            continue
        size = layout.panel.measure(label) + np.array([2, 0])
        spots = shaft[(fractions * len(shaft)).astype(int)]
        others = [len(traffic.through(spot, size) - {number}) for spot in spots]
        for spot in spots[np.argsort(others, kind="stable")]:
            if space.claim(rectangle(spot, size)):
                # The padding stops a dash from reading as a minus sign.
                _write(layout, spot, label, 0.25, fontsize=layout.panel.fontsize - 2)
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
