"""The subjects' values of a few pairs, as a row of dots for each."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_integer
from .._links import link_ends
from .._pipelines import steps_of
from .._types import Floats
from ..groups import Contrast, GroupNetwork, read_contrast
from ._panel import BLUE, GREY, LIGHT_GREY, ORANGE, Panel, legend_entry, mpl

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_ROW_SIZE = 330, 36  # In points.
_SPAN = 0.44  # From the first group's dots to the second's, as a share of a row.
_MEAN: dict[str, Any] = {
    "marker": "|",
    "color": "black",
    "markersize": 11,
    "markeredgewidth": 1.5,
}


def plot_groups(
    network: BaseEstimator,
    labels: Any = None,
    *,
    max_links: int = 6,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw a dot for each subject's value, in the pairs that differ most clearly.

    Each pair has a row, with its p-value on the right. Groups lie one above the
    other, and lines join paired conditions. A trait rises from the top of a row down.

    Parameters
    ----------
    network : estimator
        A fitted `GroupNetwork`, or a Pipeline or search that holds one.
    labels : array-like of shape (n_subjects,), or dict, optional
        As in `GroupNetwork.compare`, which gives the p-values. Without labels, the
        pairs between nodes that differ most clearly among all subjects are drawn.
    max_links : int, default=6
        The number of rows. They are filled even if no difference is significant.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.
    **options
        Passed to `compare`, such as `pairs` or `correction`.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn in.
    """
    steps = (step for _, step in steps_of(network) if isinstance(step, GroupNetwork))
    if (group := next(steps, None)) is None:
        raise TypeError(
            f"network must be or hold a GroupNetwork; got {type(network).__name__}."
        )
    check_is_fitted(group)
    check_integer("max_links", max_links, 1, is_count=False)
    if labels is None and options:
        raise TypeError(f"{', '.join(options)} can only be given with labels.")
    if labels is None:
        everyone = np.arange(len(group.subjects_))
        contrast = Contrast(everyone, np.zeros(len(everyone)), ["subject"], None)
        shown, meaning = group._by_heterogeneity, "p-value of differing"
    else:
        contrast = read_contrast(labels, options.get("pairs"), group.subjects_)
        shown, meaning = group.compare(labels, **options), "p-value"
    shown = shown[:max_links]
    sources, targets = link_ends(shown, group.node_names_)
    if labels is not None and group.measures_ is not None:
        values, unit = group.measures_[:, targets, sources], "measure"
    else:
        layers = [group._by_lag()[0].tolist().index(lag) for lag in shown["lag"]]
        values, unit = (
            group.values_by_lag_[:, layers, targets, sources],
            "nats, less their bias",
        )
        unit = "partial correlation (Fisher's z)" if group._plan["is_signed"] else unit

    panel = Panel(ax)
    entries = _draw_dots(panel.ax, values[contrast.subjects], contrast)
    _label_rows(
        panel, shown, group._names(shown, partial(panel.shorten, share=0.25)), meaning
    )
    panel.ax.set_xlabel(unit, **panel.text_style)
    wanted = np.multiply(_ROW_SIZE, [1, max(len(shown), 2)])
    panel.add_legend(entries, panel.expect(wanted)[0])
    panel.make_room(wanted)
    return panel.ax


def _draw_dots(ax: Axes, values: Floats, contrast: Contrast) -> list[Artist]:
    """Draw values of shape (n_subjects, n_rows), and return the legend's entries."""
    scores, rows = contrast.scores, np.arange(values.shape[1])
    shares = (scores - scores.min()) / (np.ptp(scores) or 1)
    heights = rows + _SPAN * (shares - shares.max() / 2)[:, None]
    ax.axvline(0, color=GREY, linewidth=0.6)
    if contrast.pairs is not None:
        ends = np.argsort(contrast.pairs, kind="stable").reshape(-1, 2).T
        lines = (part[ends].reshape(2, -1) for part in (values, heights))
        ax.plot(*lines, color=LIGHT_GREY, linewidth=0.6, zorder=1)
    colors = mpl("colors").LinearSegmentedColormap.from_list("", [BLUE, ORANGE])
    shades = colors(shares.repeat(len(rows)))
    ax.scatter(values, heights, 14, shades, alpha=0.7, linewidths=0, label="subjects")
    names = contrast.groups or [f"trait {end:g}" for end in (min(scores), max(scores))]
    entries = [
        legend_entry(str(name), marker="o", color=color)
        for name, color in zip(
            names, colors(np.linspace(0, 1, len(names))), strict=True
        )
    ]
    for score in range(len(contrast.groups)):
        means = np.ma.masked_invalid(values[scores == score]).mean(axis=0)
        ax.plot(means, heights[scores == score][0], linestyle="none", **_MEAN)
    return entries + [legend_entry("mean", **_MEAN)] * bool(contrast.groups)


def _label_rows(panel: Panel, shown: NDArray, names: list[str], meaning: str) -> None:
    ax, rows = panel.ax, np.arange(len(shown))
    ax.set_yticks(rows, names, **panel.text_style)
    ax.set_yticks(rows[1:] - 0.5, minor=True)
    ax.set_ylim(max(len(shown), 1) - 0.5, -0.5)
    ax.grid(False)
    ax.grid(True, "minor", "y", color=LIGHT_GREY, linewidth=0.4)
    right = ax.secondary_yaxis("right")
    right.set_ticks(rows, [f"{p:.2g}" for p in shown["pvalue"]], **panel.text_style)
    right.set_ylabel(meaning, **panel.text_style)
    for side in (ax, right):
        side.tick_params(axis="y", which="both", length=0)
    ax.tick_params(axis="x", labelsize=panel.fontsize)
