"""Curves with bands, in a strip for each node or pair."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._recording import Names, time_stamps
from .._types import Floats, Key
from ..inspection import Forecast, Response, Spectrum
from ._inputs import check_result
from ._panel import BLUE, GREY, Panel, legend_entry, mpl

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STRIPS = 8
_STRIP_SIZE = 380, 66  # In points.
_CELLS_PER_STRIP = 3.5  # In its width.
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


def plot_spectrum(
    spectrum: Spectrum,
    *,
    pairs: Sequence[tuple[Key, Key]] | None = None,
    nodes: Sequence[Key] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw causation entropy over frequency, with its band, all on one scale.

    Parameters
    ----------
    spectrum : Spectrum
        The result of `inspection.spectrum`.
    pairs : list of (source, target), optional
        The pairs to draw, one below the other. Without them there is a grid, with a
        row for each target and a column for each source.
    nodes : list of str or int, optional
        The nodes of that grid; by default, the eight in the strongest pairs.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn in. Its `child_axes` are the strips or the cells, row by row.
    """
    check_result(spectrum, Spectrum, "spectrum")
    names, nats, n_columns = spectrum.names, spectrum.nats, 1
    if pairs is None:
        peaks = np.maximum(nats.max(axis=(0, 1)), nats.max(axis=(0, 2)))
        chosen = _choose(nodes, names, nats[0], np.argsort(-peaks, kind="stable"))
        shown, n_columns = [(s, t) for t in chosen for s in chosen], len(chosen)
    else:
        find = Names(names, "node").pairs
        shown = [find("pairs", [pair]).pop() for pair in pairs]
        if nodes is not None or not shown:
            raise ValueError("Give at least one pair in pairs, or nodes, but not both.")
    panel = Panel(ax)
    short = [panel.shorten(name, share=0.4 / n_columns) for name in names]
    titles = [f"{short[s]} → {short[t]}" * bool(s != t) for s, t in shown]
    strips = _strips(panel, titles, n_columns, sharey=True)
    for strip, (source, target) in zip(strips, shown, strict=True):
        at = slice(None), target, source
        if source != target:
            strip.plot(spectrum.frequencies, nats[at], color=BLUE, linewidth=1.2)
        if spectrum.low is not None and spectrum.high is not None:
            edges = spectrum.low[at], spectrum.high[at]
            strip.fill_between(spectrum.frequencies, *edges, **_BAND)
    # A band may be huge at a single frequency.
    if top := 1.5 * max(nats[:, target, source].max() for source, target in shown):
        strips[0].set_ylim(-0.03 * top, min(top, strips[0].get_ylim()[1]))
    label = "causation entropy (nats)"
    _finish(panel, "frequency", label, spectrum.level, n_columns=n_columns)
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


def _strips(
    panel: Panel, names: list[str], n_columns: int = 1, sharey: bool = False
) -> list[Axes]:
    """Divide the Axes into strips that share their horizontal axis, row by row."""
    panel.ax.set_axis_off()
    strips, n_rows = list[Any](), len(names) // n_columns
    width, height = 1 / (n_columns - _GAP / 2), 1 / (n_rows - _GAP)
    for number, name in enumerate(names):
        row, column = divmod(number, n_columns)
        corner = column * width, (n_rows - 1 - row) * height
        first = strips[0] if strips else None
        strip = panel.ax.inset_axes(
            (*corner, (1 - _GAP / 2) * width, (1 - _GAP) * height),
            sharex=first,
            sharey=first if sharey else None,
        )
        label = panel.shorten(name, share=1)
        strip.set_title(label, loc="left", pad=2, **panel.text_style)
        strip.tick_params(
            labelsize=panel.fontsize - 1,
            labelbottom=row == n_rows - 1,
            labelleft=column == 0,
        )
        strip.locator_params(axis="y", min_n_ticks=3)
        strip.yaxis.set_major_formatter("{x:.10g}")  # An offset would hide the name.
        strip.spines[["top", "right"]].set_visible(False)
        strip.margins(x=0.01)
        strips.append(strip)
    return strips


def _finish(
    panel: Panel,
    caption: str,
    label: str,
    level: float | None,
    *more: Any,
    n_columns: int = 1,
) -> None:
    """Label the horizontal axis, add the legend, and make room for both."""
    strips: list[Any] = panel.ax.child_axes
    axis, lines = strips[-1].xaxis, strips[-1].lines
    if isinstance(axis.get_major_locator(), mpl("dates").DateLocator):
        axis.set_major_formatter(
            mpl("dates").ConciseDateFormatter(axis.get_major_locator())
        )
    elif lines and not np.any(lines[-1].get_xdata() % 1):
        axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    for strip in strips[-n_columns:]:
        strip.set_xlabel(caption, **panel.text_style)
    sizes = max(n_columns / _CELLS_PER_STRIP, 1), max(len(strips) // n_columns, 2)
    wanted = np.multiply(_STRIP_SIZE, sizes)
    entries = [*more, legend_entry(label, color=BLUE, linestyle="solid")]
    if level:
        entries.append(mpl("patches").Patch(label=f"{100 * level:g}% band", **_BAND))
    panel.add_legend(entries, panel.expect(wanted)[0], under=strips[-1])
    panel.make_room(wanted)
