"""The links to draw, and what their arrows look like."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arguments import check_integer
from .._links import is_oriented, link_ends
from ._geometry import arrow, to_xy
from ._panel import BLUE, GREY, VERMILION, legend_entry, mpl

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

MOST_LINKS = 150  # Beyond this, labels would hide the arrows, and arrows each other.
_FAINT = 0.25


class Sign(NamedTuple):
    """The look of links of one sign, which can be told apart without colour."""

    label: str
    color: str
    linestyle: str
    head_color: str


_POSITIVE = Sign("positive", BLUE, "solid", BLUE)
_NEGATIVE = Sign("negative", VERMILION, "dashed", VERMILION)
_UNSIGNED = Sign("no sign", GREY, "solid", "white")


class Link(NamedTuple):
    """One arrow. Of several lags, the strongest gives it its size."""

    source: int
    target: int
    lags: tuple[int, ...]
    nats: float
    sign: Sign
    oriented: bool
    frequency: float | None
    is_faint: bool = False


def read_links(network: Any) -> list[Link]:
    """Return a link for each row of `links_`, strongest last, to lie on top."""
    rows = network.links_[np.argsort(network.links_["cmi"], kind="stable")]
    ends = link_ends(rows, network.node_names_)
    return [
        Link(
            source,
            target,
            (int(row["lag"]),),
            float(row["cmi"]),
            _POSITIVE
            if row["weight"] > 0
            else _NEGATIVE
            if row["weight"] < 0
            else _UNSIGNED,
            bool(oriented),
            float(row["frequency"]) if "frequency" in rows.dtype.names else None,
        )
        for row, oriented, source, target in zip(
            rows, is_oriented(rows), *ends, strict=True
        )
    ]


def merge_lags(network: Any) -> list[Link]:
    """Join a pair's links of one sign, keeping them in order of strength.

    A source that was judged as a whole gets one arrow, with its strongest lag's sign.
    """
    merged: dict[tuple[Any, ...], Link] = {}
    by_sign = not getattr(network, "joint_lags", False)
    for link in read_links(network):
        key = link.source, link.target, link.oriented, by_sign and link.sign
        weaker = merged.pop(key, None)
        lags = tuple(sorted(link.lags + (weaker.lags if weaker else ())))
        merged[key] = link._replace(lags=lags)
    return list(merged.values())


def marked(links: list[Link], robustness: Any, names: list[str] | None) -> list[Link]:
    """Make the links faint, unless they survive the reversal of time.

    Without `names`, which the steps of a pipeline have changed, the rows go by order.
    """
    if "survives_reversal" not in (np.asarray(robustness).dtype.names or ()):
        raise TypeError(
            "robustness must be the result of inspection.robustness; got "
            f"{type(robustness).__name__}."
        )
    pairs = sorted({(k.target, k.source) for k in links if k.source != k.target})
    given = robustness[["target", "source"]].tolist()
    if len(given) != len(pairs) or (
        names and given != [(names[t], names[s]) for t, s in pairs]
    ):
        raise ValueError(
            "robustness does not list the linked pairs of this network. Pass its whole "
            "result, in its order."
        )
    failed = {*compress(pairs, ~robustness["survives_reversal"])}
    return [k._replace(is_faint=(k.target, k.source) in failed) for k in links]


def strongest(links: Sequence[Link], max_links: int | None) -> list[Link]:
    """Keep the last `max_links` of the links between nodes."""
    between = [link for link in links if link.source != link.target]
    return (
        between
        if max_links is None
        else between[-check_integer("max_links", max_links, 1, is_count=False) :]
    )


def legend_entries(links: Sequence[Link]) -> list[Artist]:
    """Explain the signs that occur, and any line without a head."""
    signs = {link.sign for link in links}
    entries = [
        legend_entry(sign.label, color=sign.color, linestyle=sign.linestyle)
        for sign in (_POSITIVE, _NEGATIVE, _UNSIGNED)
        if sign in signs
    ]
    if not all(link.oriented for link in links):
        entries.append(legend_entry("no head: direction unknown"))
    if any(link.is_faint for link in links):
        entries.append(legend_entry("faint: not confirmed by time reversal"))
    return entries or [legend_entry("no links")]


def draw_arrows(
    ax: Axes,
    curves: Sequence[np.ndarray],
    links: Sequence[Link],
    largest: float,
    radius: float,
    scale: Any,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Draw an arrow along each curve, and return each one's shaft and head.

    Curves and the nodes' `radius` are in points, `scale` to a unit of the data.
    """
    # The root keeps weak links visible beside one that is far stronger.
    strength = np.sqrt(np.clip([link.nats / largest for link in links], 0, 1))
    widths = np.sqrt(radius) * (0.15 + 1.1 * strength)
    arrows = [
        arrow(curve, 1.15 * radius, (2 + 0.7 * radius + 1.6 * width) * link.oriented)
        for curve, width, link in zip(curves, widths, links, strict=True)
    ]
    shades = np.array([_FAINT if link.is_faint else 1.0 for link in links])
    headed = [
        (head, link.sign, shade)
        for (_, head), link, shade in zip(arrows, links, shades, strict=True)
        if link.oriented
    ]
    shafts = mpl("collections").LineCollection(
        [to_xy(shaft) / scale for shaft, _ in arrows],
        label="links",
        colors=[link.sign.color for link in links],
        linewidths=widths,
        linestyles=[link.sign.linestyle for link in links],
        alpha=shades * (1 if len(arrows) <= MOST_LINKS else 0.4 + 0.6 * strength),
        zorder=1,
    )
    heads = mpl("collections").PolyCollection(
        [to_xy(head) / scale for head, _, _ in headed],
        label="arrowheads",
        facecolors=[sign.head_color for _, sign, _ in headed],
        edgecolors=[sign.color for _, sign, _ in headed],
        alpha=[shade for _, _, shade in headed] or None,
        linewidths=radius / 8,
        zorder=5,  # Above names: a hidden head would read as an unknown direction.
    )
    for collection in (shafts, heads):
        ax.add_collection(collection, autolim=False).set_clip_on(False)
    return arrows
