"""Plots with time along the horizontal axis."""

from __future__ import annotations

from math import ceil
from typing import TYPE_CHECKING

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._pipelines import check_network, innermost
from ._geometry import arc
from ._inputs import check_scale
from ._links import draw_arrows, legend_entries, read_links, strongest
from ._panel import BLUE, LIGHT_GREY, VERMILION, Panel, full_scale, legend_entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROOM_FOR_LAG_0 = 0.6  # To the right of the present, in columns.


def plot_unrolled(
    network: BaseEstimator,
    *,
    ax: Axes | None = None,
    max_links: int | None = None,
    max_nats: float | None = None,
) -> Axes:
    """Draw the network unrolled over time: a row for each node, a column for each lag.

    Each link is an arrow from its source, so many steps ago, to its target now. Arrows
    look as in `plot_network`, and self-links are thin grey lines.

    Parameters
    ----------
    network : estimator
        A fitted network, a Pipeline that ends in one, or a fitted search over either.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure sized to the network.
    max_links : int, optional
        Draw only this many links between nodes, the strongest.
    max_nats : float, optional
        The value that gets the widest arrow; by default, the largest drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn in. Its x is 0 at the present and falls by 1 with each column,
        and its y is the node's index.
    """
    network, max_nats = check_network(network), check_scale(max_nats)
    every = read_links(network)
    links, names = strongest(every, max_links), list(network.node_names_)
    own = [link for link in every if link.source == link.target]
    largest = max_nats or full_scale(np.array([link.nats for link in links]))
    column = {lag: -place for place, lag in enumerate([0, *network.lags_.tolist()])}
    right = _ROOM_FOR_LAG_0 if any(link.lags == (0,) for link in links) else 0.15

    panel = Panel(ax)
    ax, left = panel.ax, 0.85 - len(column)
    wanted = np.clip([110 * (right - left), 24 * len(names)], [260, 100], [800, 1100])
    labels = [panel.shorten(name, share=0.35) for name in names]
    ax.set(xlim=(left, right), ylim=(len(names) - 0.5, -0.5))
    times = [f"t − {lag}" if lag else "t" for lag in column]
    ax.set_xticks(list(column.values()), times, **panel.text_style)
    height = panel.expect(wanted)[1]
    rows = range(0, len(names), ceil(1.1 * panel.fontsize * len(names) / height))
    ax.set_yticks(rows, [labels[row] for row in rows], **panel.text_style)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    entries = legend_entries(links)
    entries += [legend_entry("own past", color=LIGHT_GREY, linestyle="solid")] * bool(
        own
    )
    title = f"widest: {largest:.2g} nats" if links else None
    panel.add_legend(entries, panel.expect(wanted)[0], title)
    panel.make_room(wanted)

    scale = panel.size / [right - left, len(names)]
    radius = float(np.clip(scale[1] / 5, 1, 5))
    for link in own:
        ends = [column[link.lags[0]], 0], [link.source] * 2
        ax.plot(*ends, color=LIGHT_GREY, linewidth=1, zorder=0)
    x, y = np.meshgrid(list(column.values()), range(len(names)))
    ax.scatter(
        x, y, (2 * radius) ** 2, "white", edgecolors="black", linewidths=0.6, zorder=3
    )
    curves = []
    for link in links:
        start = complex(*scale * (column[link.lags[0]], link.source))
        end = complex(*scale * (0, link.target))
        # Links at lag 0 swing out to the right, and the others bend past the nodes.
        swing = (
            _ROOM_FOR_LAG_0
            * scale[0]
            * (abs(link.source - link.target) / len(names)) ** 0.5
        )
        curves.append(
            arc(start, end, 0, swing)
            if link.lags == (0,)
            else arc(start, end, 2 * radius * (link.lags[0] > 1), 0)
        )
    if links:
        draw_arrows(ax, curves, links, largest, radius, scale)
    return ax


def plot_change(windows: BaseEstimator, *, ax: Axes | None = None) -> Axes:
    """Draw how much the network changes along a series, and where it changes most.

    Each point compares a window with the latest one that ends before it, and stands
    at the row between the two.

    Parameters
    ----------
    windows : SlidingWindowNetwork
        A fitted one, or a Pipeline that ends in one.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn in.
    """
    windows = innermost(windows)
    if not hasattr(windows, "window"):
        raise TypeError(
            f"windows must be a SlidingWindowNetwork; got {type(windows).__name__}."
        )
    check_is_fitted(windows)
    if windows.change_point_ is None:
        raise ValueError(
            "All windows overlap, so none can be compared. Shorten window."
        )
    (starts, stops), known = windows.windows_.T, ~np.isnan(windows.change_)
    earlier = np.searchsorted(stops, starts[known], side="right") - 1

    panel = Panel(ax)
    ax, wanted = panel.ax, np.array([400, 150])
    rows = (stops[earlier] + starts[known]) // 2
    (curve,) = ax.plot(
        rows, windows.change_[known], "o-", color=BLUE, markersize=3, label="change"
    )
    names, point = windows._row_names, windows.change_point_
    label = f"largest, at {names.get(point, f'row {point}')}"
    peak = ax.axvline(
        windows.change_point_, color=VERMILION, linestyle="dashed", label=label
    )
    ax.set(xlim=(0, stops[-1]), ylim=(0, None))
    if names:
        ticks = starts[:: ceil(len(starts) / 3)].tolist()
        ax.set_xticks(ticks, [names[row] for row in ticks], **panel.text_style)
    ax.set_xlabel("time" if names else "row", fontsize=panel.fontsize + 1)
    ax.set_ylabel("nats per node", fontsize=panel.fontsize + 1)
    ax.tick_params(labelsize=panel.fontsize)
    panel.add_legend([curve, peak], panel.expect(wanted)[0])
    panel.make_room(wanted)
    return ax
