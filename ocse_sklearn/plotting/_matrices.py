"""Plots on a grid with a row for each target and a column for each source."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import BaseEstimator

from .._arguments import check_flag
from .._pipelines import check_network
from .._types import Floats
from ..inspection import VarianceShares
from ..metrics import match, pair_entropy
from ._inputs import check_result, check_scale
from ._links import read_links
from ._panel import (
    BLUE,
    GREY,
    LIGHT_GREY,
    ORANGE,
    VERMILION,
    Panel,
    full_scale,
    legend_entry,
    mpl,
)

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_LINK = {"marker": "o", "color": ORANGE, "markeredgecolor": "#664700"}
_EITHER_WAY = {**_LINK, "markerfacecolor": "white"}
_NOT_TRIED = {"marker": "s", "color": LIGHT_GREY, "markersize": 8}
_FOUND = {"marker": "o", "color": BLUE}
_MISSED = {"marker": "s", "color": GREY, "markerfacecolor": "none"}
_FALSE = {"marker": "x", "color": VERMILION}


def plot_matrix(
    network: BaseEstimator,
    *,
    ax: Axes | None = None,
    max_nats: float | None = None,
    frequencies: bool = False,
) -> Axes:
    """Draw the causation entropy of every pair, with a dot on each link.

    Rows are targets and columns are sources. A cell shows the largest value over
    the lags, in nats. Estimates below zero take the colour of zero, and pairs that
    were never tried are grey. A link whose direction is unknown has a hollow dot
    both ways.

    Parameters
    ----------
    network : estimator
        A fitted network, a Pipeline that ends in one, or a fitted search over either.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure sized to the network. Names are
        shortened or thinned out when they do not fit.
    max_nats : float, optional
        The value that gets the darkest colour; by default, the largest between two
        nodes, so that self-links do not wash out the rest.
    frequencies : bool, default=False
        For a `StabilityNetwork`, colour each pair by how often it was found.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn in. The colour bar is ``ax.images[-1].colorbar``.
    """
    network, max_nats = check_network(network), check_scale(max_nats)
    values, meaning = pair_entropy(network), "causation entropy (nats)"
    largest = max_nats or _largest_between(values)
    if check_flag("frequencies", frequencies):
        if not hasattr(network, "frequencies_"):
            raise ValueError(
                "Only a StabilityNetwork has frequencies. Wrap the network in one."
            )
        values = np.where(np.isnan(values), np.nan, network.frequencies_)
        largest, meaning = 1.0, "share of resamples with a link"

    panel = Panel(ax)
    _paint(panel, values, largest, meaning)
    either = np.zeros(values.shape, dtype=bool)
    for link in read_links(network):
        either[link.source, link.target] |= not link.oriented
    either = (either | either.T) & network.adjacency_
    entries = [legend_entry("link", **_LINK)]
    entries += [legend_entry("direction unknown", **_EITHER_WAY)] * bool(either.any())
    entries += [legend_entry("not tried", **_NOT_TRIED)] * bool(np.isnan(values).any())
    size = np.clip(0.4 * _lay_out_grid(panel, network.node_names_, entries), 1, 7)
    _mark(panel.ax, network.adjacency_ & ~either, "link", size, _LINK)
    _mark(panel.ax, either, "direction unknown", size, _EITHER_WAY)
    return panel.ax


def plot_comparison(
    network: BaseEstimator,
    truth: Any,
    *,
    ax: Axes | None = None,
    self_links: bool = True,
) -> Axes:
    """Draw which true links were found or missed, and which inferred ones are false.

    Rows are targets and columns are sources. A pair counts once, whatever its lags.

    Parameters
    ----------
    network : estimator
        A fitted network, a Pipeline that ends in one, or a fitted search over either.
    truth : network, edge list, or matrix of shape (n_nodes, n_nodes)
        The true links, as in `ocse_sklearn.metrics`. They are matched by name; a plain
        ``[target, source]`` matrix is in the order of ``node_names_``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure sized to the network. Names are
        shortened or thinned out when they do not fit.
    self_links : bool, default=True
        Whether to draw and count the diagonal.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn in. Its legend has the three counts.
    """
    network = check_network(network)
    n_nodes = len(network.node_names_)
    counted = ~np.eye(n_nodes, dtype=bool) | check_flag("self_links", self_links)
    true, inferred = (
        links & counted for links in match(truth, network, "network", "truth")
    )
    outcomes: list[tuple[str, np.ndarray, dict[str, Any]]] = [
        ("found", true & inferred, _FOUND),
        ("missed", true & ~inferred, _MISSED),
        ("false", ~true & inferred, _FALSE),
    ]

    panel = Panel(ax)
    panel.ax.grid(True, color=LIGHT_GREY, linewidth=0.4)
    entries = [
        legend_entry(f"{label} ({pairs.sum()})", **style)
        for label, pairs, style in outcomes
    ]
    cell = _lay_out_grid(panel, network.node_names_, entries)
    for label, pairs, style in outcomes:
        # The errors must stand out even where the cells are tiny.
        size = 0.5 * cell if label == "found" else 0.5 * cell + 1.5
        _mark(panel.ax, pairs, label, np.clip(size, 1, 12), style)
    return panel.ax


def plot_shares(shares: VarianceShares, *, ax: Axes | None = None) -> Axes:
    """Draw whose shocks explain how much of each node's forecast error.

    Rows are targets and columns are sources, so each row sums to 100%. Where there is
    room, the cells show their numbers.

    Parameters
    ----------
    shares : VarianceShares
        The result of `inspection.variance_shares`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure sized to the network.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn in. Its legend has the spillover index.
    """
    check_result(shares, VarianceShares, "variance_shares")
    panel, values = Panel(ax), 100 * shares.shares
    largest = _largest_between(values)
    _paint(panel, values, largest, f"% of the error {shares.steps} steps ahead")
    entry = legend_entry(f"spillover: {shares.spillover:.1%} comes from other nodes")
    if _lay_out_grid(panel, shares.names, [entry]) > 1.2 * panel.measure("100")[0]:
        style = {"ha": "center", "va": "center", **panel.text_style}
        for row, column in np.argwhere(~np.isnan(values)):
            ink = "white" if (value := values[row, column]) > 0.6 * largest else "black"
            panel.ax.text(column, row, f"{value:.0f}", color=ink, **style)
    return panel.ax


def _largest_between(values: Floats) -> float:
    """Return the full scale, so that the diagonal does not wash out the rest."""
    between = values[~np.eye(len(values), dtype=bool)]
    return full_scale(between if (between > 0).any() else values)


def _paint(panel: Panel, values: Floats, largest: float, meaning: str) -> None:
    """Colour the cells, and add the colour bar."""
    image = panel.ax.imshow(
        np.minimum(values, largest),  # imshow would paint an infinity as never tried.
        cmap=mpl("cm").Blues.with_extremes(bad=LIGHT_GREY),
        vmin=0,
        vmax=largest,
        aspect="auto",
        interpolation="nearest",
    )
    bar = panel.ax.figure.colorbar(
        image,
        cax=panel.ax.inset_axes((1.03, 0, 0.035, 1)),
        extend="max" if (values > largest).any() else "neither",
    )
    bar.set_label(meaning, fontsize=panel.fontsize)
    bar.ax.tick_params(labelsize=panel.fontsize)
    panel.ax.grid(False)


def _lay_out_grid(panel: Panel, names: Sequence[str], entries: list[Artist]) -> float:
    """Label the rows and columns, add the legend, and return a cell's side."""
    ax, n_nodes = panel.ax, len(names)
    labels = [panel.shorten(name, share=0.35) for name in names]
    sizes = np.array([panel.measure(label) for label in labels])
    width, height = sizes.max(axis=0)
    wanted = np.full(2, np.clip(14 * n_nodes, 240, 800))
    room = panel.expect(wanted)[0]
    rotation, column_width = (0, width) if 2 * width * n_nodes < room else (90, height)

    def set_ticks(columns: Sequence[int], rows: Sequence[int]) -> None:
        for axis, ticks, angle in [(ax.xaxis, columns, rotation), (ax.yaxis, rows, 0)]:
            shown = [labels[tick] for tick in ticks]
            axis.set_ticks(ticks, shown, rotation=angle, **panel.text_style)

    def spread(label_length: float, axis_length: float) -> range:
        return range(0, n_nodes, ceil(1.25 * label_length * n_nodes / axis_length) or 1)

    ax.set(xlim=(-0.5, n_nodes - 0.5), ylim=(n_nodes - 0.5, -0.5))
    ax.set_xlabel("source", fontsize=panel.fontsize + 1)
    ax.set_ylabel("target", fontsize=panel.fontsize + 1)
    # The longest name decides the margins, which decide how many names fit.
    longest = [sizes[:, 0].argmax().item()]
    set_ticks(longest, longest)
    panel.add_legend(entries, room)
    panel.make_room(wanted)
    set_ticks(spread(column_width, panel.size[0]), spread(height, panel.size[1]))
    return panel.size.min() / n_nodes


def _mark(
    ax: Axes, pairs: np.ndarray, label: str, size: float, style: dict[str, Any]
) -> None:
    targets, sources = np.nonzero(pairs)
    ax.plot(
        sources,
        targets,
        label=label,
        linestyle="none",
        markersize=size,
        markeredgewidth=size / (10 if style["marker"] == "o" else 5),
        **style,
    )
