"""Curves with bands, in a strip for each node, since each has units of its own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._recording import Names, time_stamps
from .._types import Floats, Key
from ..inspection import Forecast, Response
from ._inputs import check_result
from ._panel import BLUE, GREY, Panel, legend_entry, mpl

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STRIPS = 8
_STRIP_SIZE = 380, 66  # In points.
_GAP = 0.3  # Between strips, for a name, as a share of each one's place.
_BAND: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "linewidth": 0}


def plot_response(
    response: Response, *, nodes: Sequence[Key] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw what follows a shock, with its band.

    Parameters
    ----------
    response : Response
        The result of `inspection.impulse_response`.
    nodes : list of str or int, optional
        The columns to draw; by default, the eight that move most clearly.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn in. Its `child_axes` are the strips, one for each node.
    """
    mean, low, high = _curves(response, Response, "impulse_response")
    sizes, widths = (np.fmax.reduce(part) for part in (np.abs(mean), high - low))
    clarity = np.divide(
        sizes, widths, out=np.where(sizes > 0, np.inf, 0), where=widths > 0
    )
    chosen = _choose(nodes, response.names, mean, np.argsort(-clarity, kind="stable"))
    panel, steps = Panel(ax), np.arange(len(mean))
    strips = _strips(panel, [response.names[column] for column in chosen])
    for strip, column in zip(strips, chosen, strict=True):
        strip.axhline(0, color=GREY, linewidth=0.6)
        strip.fill_between(steps, low[:, column], high[:, column], **_BAND)
        strip.plot(steps, mean[:, column], "o-", color=BLUE, markersize=2.5)
    label = "summed response" if response.cumulative else "response"
    source = panel.shorten(response.source, share=0.35)
    _finish(panel, f"steps after a shock of 1 to {source}", label, response.level)
    return panel.ax


def plot_forecast(
    forecast: Forecast, *, nodes: Sequence[Key] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a forecast with its band, after the last rows of the series.

    Parameters
    ----------
    forecast : Forecast
        The result of `inspection.forecast`.
    nodes : list of str or int, optional
        The columns to draw; by default, the first eight.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn in. Its `child_axes` are the strips, one for each node.
    """
    curves, past = _curves(forecast, Forecast, "forecast"), np.asarray(forecast.past)
    chosen = _choose(nodes, forecast.names, curves[0], np.arange(past.shape[1]))
    # The forecast fans out from the last row.
    start = np.where(np.isnan(past[-1]), curves[0, 0], past[-1])
    mean, low, high = (np.vstack([start, curve]) for curve in curves)
    times, caption = _times(forecast)
    before, after = times[: len(past)], times[len(past) - 1 :]
    panel = Panel(ax)
    strips = _strips(panel, [forecast.names[column] for column in chosen])
    for strip, column in zip(strips, chosen, strict=True):
        strip.plot(before, past[:, column], color="black", linewidth=1)
        strip.fill_between(after, low[:, column], high[:, column], **_BAND)
        strip.plot(after, mean[:, column], color=BLUE)
    observed = legend_entry("observed", color="black", linestyle="solid", linewidth=1)
    _finish(panel, caption, "forecast", forecast.level, observed)
    return panel.ax


def _curves(result: Any, kind: type, maker: str) -> Floats:
    check_result(result, kind, maker)
    return np.array([np.asarray(p) for p in (result.mean, result.low, result.high)])


def _choose(nodes: Any, names: list[str], mean: Floats, ranking: Any) -> list[int]:
    """Return the columns that were asked for, or else the best that have a curve."""
    if nodes is None:
        return sorted([c for c in ranking if not np.isnan(mean[-1, c])][:_MOST_STRIPS])
    if not (chosen := Names(names, "node").many("nodes", nodes)):
        raise ValueError("nodes is empty. Name at least one, or pass None.")
    return chosen


def _times(forecast: Forecast) -> tuple[Any, str]:
    """Return the index, if the forecast continues it, and else the steps ahead."""
    past, ahead = (getattr(t, "index", None) for t in (forecast.past, forecast.mean))
    if past is not None and ahead is not None and ahead[:1].tolist() != [0]:
        index = past.append(ahead)
        index = (
            index.tz_localize(None) if hasattr(index, "tz") else index
        )  # Local time.
        times, caption = time_stamps(index), str(index.name or "")
        if times is not None and times.dtype.kind == "M":
            return times, caption
        if index.dtype.kind in "iuf":
            return np.asarray(index), caption
    steps = np.arange(-len(forecast.past), len(forecast.mean))
    return 1 + steps, "steps after the last row"


def _strips(panel: Panel, names: list[str]) -> list[Axes]:
    """Divide the Axes into strips that share their time axis."""
    panel.ax.set_axis_off()
    strips, height = list[Any](), 1 / (len(names) - _GAP)
    for number, name in enumerate(names):
        place = 0, (len(names) - 1 - number) * height, 1, (1 - _GAP) * height
        strip = panel.ax.inset_axes(place, sharex=strips[0] if strips else None)
        label = panel.shorten(name, share=1)
        strip.set_title(label, loc="left", pad=2, **panel.text_style)
        strip.tick_params(labelsize=panel.fontsize - 1, labelbottom=False)
        strip.locator_params(axis="y", min_n_ticks=3)
        strip.yaxis.set_major_formatter("{x:.10g}")  # An offset would hide the name.
        strip.spines[["top", "right"]].set_visible(False)
        strip.margins(x=0.01)
        strips.append(strip)
    return strips


def _finish(panel: Panel, caption: str, label: str, level: float, *more: Any) -> None:
    """Label the time axis, add the legend, and make room for both."""
    strips: list[Any] = panel.ax.child_axes
    axis = strips[-1].xaxis
    if isinstance(axis.get_major_locator(), mpl("dates").DateLocator):
        axis.set_major_formatter(
            mpl("dates").ConciseDateFormatter(axis.get_major_locator())
        )
    elif not np.any(strips[-1].lines[-1].get_xdata() % 1):
        axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    strips[-1].tick_params(labelbottom=True)
    strips[-1].set_xlabel(caption, **panel.text_style)
    wanted = np.multiply(_STRIP_SIZE, [1, max(len(strips), 2)])
    entries = [
        *more,
        legend_entry(label, color=BLUE, linestyle="solid"),
        mpl("patches").Patch(label=f"{100 * level:g}% band", **_BAND),
    ]
    panel.add_legend(entries, panel.expect(wanted)[0], under=strips[-1])
    panel.make_room(wanted)
