"""The Axes a plot is drawn in: its size, its text and its legend, all in points."""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._extras import import_extra

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, VERMILION = "#0072B2", "#E69F00", "#D55E00"
GREY, LIGHT_GREY = "#707070", "#D0D0D0"

_POINTS_PER_INCH = 72


def mpl(module: str) -> ModuleType:
    """Return a submodule of matplotlib."""
    return import_extra(f"matplotlib.{module}", "plot")


def legend_entry(label: str, **style: Any) -> Artist:
    """Return a legend handle: a line, a marker, or with no style the words alone."""
    return mpl("lines").Line2D([], [], label=label, **{"linestyle": "none", **style})


def full_scale(nats: np.ndarray) -> float:
    """Return the value that gets the darkest colour or the widest line."""
    return nats[np.isfinite(nats)].max(initial=0) or 1


class Panel:
    """A new figure that grows to fit the plot, or given Axes that the plot must fit."""

    def __init__(self, ax: Axes | None) -> None:
        self.can_grow = ax is None
        if ax is None:
            _, ax = mpl("pyplot").subplots(layout="constrained")
        elif not isinstance(ax, mpl("axes").Axes):
            raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
        self.ax: Axes = ax
        self.figure: Any = ax.figure.figure  # The root, when ax is in a SubFigure.
        # The gap on the right is left to a neighbour's labels.
        self._allotted = np.array(ax.get_tightbbox())
        self._allotted[1, 0] = ax.bbox.x1
        self.fontsize = 9 if self.can_grow or self.size.min() > 250 else 7
        self.text_style: dict[str, Any] = {
            "fontsize": self.fontsize,
            "parse_math": False,
            "usetex": False,
        }

    @property
    def size(self) -> np.ndarray:
        """Width and height of the Axes."""
        return self._to_points(self.ax.bbox.size)

    def measure(self, text: str) -> np.ndarray:
        """Return the width and height of `text`."""
        artist = mpl("text").Text(text=text, figure=self.figure, **self.text_style)
        return self._to_points(artist.get_window_extent().size)

    def shorten(self, name: str, share: float) -> str:
        """Cut the middle out of a name that takes more than `share` of the Axes."""
        room = 300 if self.can_grow else max(share * self.size.min(), 45)
        label, kept = name, len(name) - 1
        while kept > 4 and (width := self.measure(label)[0]) > room:
            kept = max(4, min(kept - 1, int(kept * room / width)))
            label = f"{name[: kept // 2]}…{name[-((kept + 1) // 2) :]}"
        return label

    def expect(self, wanted: np.ndarray) -> np.ndarray:
        """Return about the size that the Axes will have, given the wanted one."""
        return wanted if self.can_grow else self.size

    def add_legend(
        self,
        entries: Sequence[Artist],
        width: float,
        title: str | None = None,
        under: Axes | None = None,
    ) -> None:
        """Put a legend under the Axes and its labels, in as few rows as fit.

        The labels may be those of an inset at its foot, `under` which it then goes.
        """
        ax, labelled = self.ax, under or self.ax
        labels = labelled.xaxis.get_tightbbox() if labelled.axison else None
        drop = 0 if labels is None else (ax.bbox.y0 - labels.y0) / self.figure.dpi
        below = mpl("transforms").offset_copy(ax.transAxes, self.figure, y=-drop)
        for n_columns in range(len(entries), 0, -1):
            legend = ax.legend(
                handles=entries,
                ncols=n_columns,
                loc="upper center",
                bbox_to_anchor=(0.5, 0),
                bbox_transform=below,
                fontsize=self.fontsize,
                title=title,
                title_fontsize=self.fontsize,
                frameon=False,
                borderpad=0,
                columnspacing=1,
                handletextpad=0.3,
            )
            for text in legend.get_texts():  # A user's label may hold dollar signs.
                text.set_parse_math(False)
            if self._to_points(legend.get_window_extent().width) <= width:
                break

    def make_room(self, wanted: np.ndarray) -> None:
        """Fit in what surrounds the Axes; in a new figure they get the wanted size."""
        engine = self.figure.get_layout_engine()
        if self.can_grow:
            frame = self._to_points(self._overhang().sum(axis=0)) + 8
            self.figure.set_size_inches((frame + wanted) / _POINTS_PER_INCH)
        if engine is None or isinstance(
            engine, mpl("layout_engine").PlaceHolderLayoutEngine
        ):
            self._shrink()
        else:
            engine.execute(self.figure)

    def _shrink(self) -> None:
        """Give up enough room to keep the labels and legend off the neighbours."""
        ax, inward = self.ax, np.array([[1], [-1]])
        corners = ax.bbox.get_points()
        excess = self._overhang() - inward * (corners - self._allotted)
        inset = np.maximum(excess, 0.01)  # Grid ratios must be positive.
        # However long the labels are, the Axes keep a quarter of each side.
        inset /= np.maximum(1, inset.sum(axis=0) / ax.bbox.size / 0.75)
        if (cell := ax.get_subplotspec()) is None:
            box = mpl("transforms").Bbox(corners + inward * inset)
            ax.set_position(box.transformed(ax.figure.transSubfigure.inverted()))
            return
        # Unlike a position, a place in a nested grid survives a later tight_layout.
        widths, heights = np.c_[inset[0], ax.bbox.size - inset.sum(axis=0), inset[1]]
        grid = cell.subgridspec(
            3, 3, width_ratios=widths, height_ratios=heights[::-1], wspace=0, hspace=0
        )
        ax.set_subplotspec(grid[1, 1])

    def _overhang(self) -> np.ndarray:
        """Return the pixels used outside the Axes, [[left, bottom], [right, top]]."""
        return np.abs(np.asarray(self.ax.get_tightbbox()) - np.asarray(self.ax.bbox))

    def _to_points(self, pixels: ArrayLike) -> np.ndarray:
        return np.asarray(pixels) * _POINTS_PER_INCH / self.figure.dpi
