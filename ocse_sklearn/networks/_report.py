"""A fitted network as text, as a ranking and as a graph."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_flag, check_integer
from .._extras import import_extra
from .._fit import ALL_LAGS
from .._links import both_ways, is_oriented, link_ends, records
from .._types import Booleans, Floats, Integers
from ._stored import StoredEstimator

_LEAST_PVALUE = 1e-300


class ShowsLinks:
    """Puts a fitted network's summary above what a notebook shows of an estimator."""

    def _repr_html_inner(self) -> str:
        return self._links_as_html() + super()._repr_html_inner()  # type: ignore[misc]

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)  # type: ignore[misc]
        if "text/html" in bundle:
            bundle["text/html"] = self._repr_html_inner()
        if hasattr(self, "links_"):
            bundle["text/plain"] += f"\n{self.summary()}"  # type: ignore[attr-defined]
        return bundle

    def _links_as_html(self) -> str:
        if not hasattr(self, "links_"):
            return ""
        return Text.of(self.summary())._repr_html_()  # type: ignore[attr-defined]


class ReportedNetwork(ShowsLinks, StoredEstimator):
    """Reports the links that a subclass has found."""

    adjacency_: Booleans
    causation_entropy_: Floats
    links_: NDArray
    lags_: Integers
    node_names_: NDArray

    def summary(self, max_links: int | None = 20) -> str:
        """Tabulate the links between nodes, strongest first, and sum up the rest.

        Parameters
        ----------
        max_links : int or None, default=20
            The most rows to show; None shows all.

        Returns
        -------
        str
            A row per link: source -> target, lag, sign, nats, and its p-value or
            frequency. A link whose direction is unknown has "--" for its arrow. A
            link at lag 0 also shows the χ² for its direction. The self-links, and any
            links that `min_cmi` hides, are counted below. If no link passed, the
            strongest pair that failed is named. A notebook shows an HTML table.
        """
        check_is_fitted(self)
        if max_links is not None:
            check_integer("max_links", max_links, 1, is_count=False)
        resolution = getattr(self, "_resolution", 0.0)
        directions = getattr(self, "direction_evidence_", None)
        text = _summarize(
            self.links_, list(self.node_names_), max_links, resolution, directions
        )
        return Text.of(text, *self._notes())

    def ranking(self, self_links: bool = False) -> NDArray:
        """List every pair of nodes by name, linked or not, strongest first.

        Parameters
        ----------
        self_links : bool, default=False
            Whether to list each node with itself too.

        Returns
        -------
        structured ndarray of shape (n_pairs,)
            Fields `source` and `target`, the `lag` with the most nats, those as `cmi`,
            and `linked`. Pairs that were never tried come last, with NaN for `cmi`.
        """
        check_is_fitted(self)
        lags, nats = self._by_lag()
        counted = ~np.eye(len(self.node_names_), dtype=bool) | check_flag(
            "self_links", self_links
        )
        targets, sources = np.nonzero(counted)
        best, names = self._pair_entropy()[counted], self.node_names_.astype(str)
        return records(
            source=names[sources],
            target=names[targets],
            lag=lags[nats.argmax(axis=0)[counted]],
            cmi=best,
            linked=self.adjacency_[counted],
        )[np.argsort(-best, kind="stable")]

    def to_networkx(self) -> Any:
        """Return the network as a directed graph, from source to target.

        Returns
        -------
        networkx.MultiDiGraph
            Every node, in order, and an edge per row of `links_`, with `lag`,
            `cmi`, `pvalue` or `frequency` and, where the link has a weight,
            `coefficient`. Each edge has a key of its own. A link whose direction is
            unknown gives an edge each way, with ``oriented=False``.
        """
        check_is_fitted(self)
        return _as_graph(self.links_, list(self.node_names_))

    def _notes(self) -> list[str]:
        """Return the lines that `summary` adds below its table."""
        return []

    def _by_lag(self) -> tuple[Integers, Floats]:
        """Return the lags, with any lag 0 last, and the nats at each."""
        if (present := getattr(self, "same_step_entropy_", None)) is None:
            return self.lags_, self.causation_entropy_
        return np.append(self.lags_, 0), np.concatenate(
            [self.causation_entropy_, [present]]
        )

    def _pair_entropy(self) -> Floats:
        """Return each pair's most nats at any lag, or NaN if it was never tried."""
        nats = self._by_lag()[1]
        tried = nats.any(axis=0) | self.adjacency_
        if (pvalues := getattr(self, "pvalues_", None)) is not None:
            tried |= ~np.isnan(pvalues).all(axis=0)
        return np.where(tried, nats.max(axis=0), np.nan)


def _summarize(
    links: NDArray,
    names: Sequence[str],
    max_links: int | None,
    resolution: float,
    directions: NDArray | None = None,
) -> Text:
    """Tabulate the links between nodes, strongest first, and then sum up the rest.

    `directions` is a matrix of the evidence for each direction at lag 0.
    """
    links = links[np.argsort(-links["cmi"], kind="stable")]
    own = links["source"] == links["target"]
    between, shown = links[~own], links[~own][:max_links]
    title = f"{_count(len(between), 'link')} among {_count(len(names), 'node')}"
    rows, notes = [], []
    if len(shown):
        field = _evidence(links)
        sureness = (
            _pvalue(value, resolution) if field == "pvalue" else f"{value:.0%}"
            for value in shown[field]
        )
        columns = [
            ["source", *shown["source"]],
            ["", *np.where(is_oriented(shown), "->", "--")],
            ["target", *shown["target"]],
            ["lag", *map(str, shown["lag"])],
            ["sign", *map(_sign, shown["weight"])],
            ["nats", *(f"{cmi:.4f}" for cmi in shown["cmi"])],
            [field.replace("pv", "p-v"), *sureness],
        ]
        if directions is not None and (shown["lag"] == 0).any():
            columns.append(["direction", *_strengths(shown, names, directions)])
        rows = list(zip(*columns, strict=True))
    if len(shown) < len(between):
        notes.append(f"and {len(between) - len(shown)} weaker; see links_")
    if n_unoriented := int(np.sum(~is_oriented(links))):
        notes.append(
            f"The data cannot tell the direction of {_count(n_unoriented, 'link')} "
            "(--)."
        )
    if own.any():
        notes.append(_self_links(links[own]))
    return Text(title, rows, n_left=3, notes=notes)


def hidden_links(steps: NDArray, min_cmi: float) -> list[str]:
    """Count the significant links between nodes that `min_cmi` has dropped, if any."""
    small = (steps["action"] == b"too small") & (steps["source"] != steps["target"])
    if not small.any():
        return []
    return [
        f"min_cmi hides {_count(int(small.sum()), 'significant link')} below "
        f"{min_cmi:g} nats; see ranking()."
    ]


def explain(
    target: str, steps: NDArray, names: Sequence[str], resolution: float
) -> Text:
    """Tabulate the steps of one target's search."""
    rows = [
        (
            action.decode(),
            names[source],
            "all" if lag == ALL_LAGS else str(lag),
            f"{cmi:.4f}",
            _pvalue(p, resolution),
        )
        for _, action, source, lag, cmi, p in steps.tolist()
    ]
    if not rows:
        return Text(f"No parent of {target} was found")
    header = "step", "source", "lag", "nats", "p-value"
    return Text(f"How the parents of {target} were found", [header, *rows], n_left=2)


class _EdgesOfPair(dict[Any, Any]):
    """One pair's edges by key, and also by position, as networkx would number them."""

    def _key(self, key: Any) -> Any:
        counts = isinstance(key, int) and not super().__contains__(key)
        return list(self)[key] if counts and 0 <= key < len(self) else key

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._key(key))

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._key(key))

    def __delitem__(self, key: Any) -> None:
        super().__delitem__(self._key(key))


def _as_graph(links: NDArray, names: Sequence[str]) -> Any:
    """Build the graph from plain Python values, which every file format can hold."""
    graph = import_extra("networkx", "plot").MultiDiGraph()
    graph.edge_key_dict_factory = _EdgesOfPair
    graph.add_nodes_from(names)
    fields = links.dtype.names or ()
    # File formats take an edge's key for its identifier.
    for number, row in enumerate(both_ways(links).tolist()):
        link = dict(zip(fields, row, strict=True))
        # Not "weight": networkx reads that as a length, which must not be negative.
        if not np.isnan(weight := link.pop("weight")):
            link["coefficient"] = weight
        graph.add_edge(link.pop("source"), link.pop("target"), f"e{number}", **link)
    return graph


def _self_links(links: NDArray) -> str:
    lags, nats = np.unique(links["lag"]), links["cmi"]
    at = f"lag {lags[0]}" if len(lags) == 1 else f"lags {lags[0]} to {lags[-1]}"
    size = (
        f"{nats.max():.2g} nats" if len(nats) == 1 else f"up to {nats.max():.2g} nats"
    )
    nodes = _count(len(set(links["source"])), "node")
    return f"Self-links: {nodes}, at {at}, with {size}."


def _strengths(links: NDArray, names: Sequence[str], directions: NDArray) -> list[str]:
    sources, targets = link_ends(links, names)
    values = np.where(links["lag"] == 0, directions[targets, sources], np.nan)
    return [
        "" if np.isnan(value) else f"{round(value, 0) + 0.0:.0f}" for value in values
    ]


def _evidence(links: NDArray) -> str:
    """Return the field that says how sure a link is."""
    return "pvalue" if "pvalue" in (links.dtype.names or ()) else "frequency"


def _pvalue(pvalue: float, resolution: float) -> str:
    if resolution and pvalue <= resolution * (1 + 1e-9):
        return f"<= {resolution:.2g}"
    return f"<{_LEAST_PVALUE}" if pvalue < _LEAST_PVALUE else f"{pvalue:.2g}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _sign(weight: float) -> str:
    return "+" if weight > 0 else "-" if weight < 0 else "n/a"


class Text(str):
    """A string that shows as it prints, and in a notebook as a table.

    The first of the `rows` is the header, and the first `n_left` columns align left.
    """

    _parts: tuple[str, Sequence[Sequence[str]], int, Sequence[str]]

    def __new__(
        cls,
        title: str,
        rows: Sequence[Sequence[str]] = (),
        n_left: int = 0,
        notes: Sequence[str] = (),
    ) -> Text:
        text = super().__new__(cls, "\n".join([title, *_align(rows, n_left), *notes]))
        text._parts = title, rows, n_left, notes
        return text

    @classmethod
    def of(cls, text: str, *more_notes: str) -> Text:
        """Add notes to a `Text`, or to the plain string of an overridden method."""
        title, rows, n_left, notes = getattr(text, "_parts", (text, (), 0, ()))
        return cls(title, rows, n_left, [*notes, *more_notes])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        title, rows, n_left, notes = self._parts
        parts = [_paragraph(title)]
        if rows:
            header = _row("th", rows[0], n_left)
            body = "".join(_row("td", row, n_left) for row in rows[1:])
            parts.append(f"<table><thead>{header}</thead><tbody>{body}</tbody></table>")
        parts += map(_paragraph, notes)
        # The classes stop MathJax from reading names with $ as formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _align(rows: Sequence[Sequence[str]], n_left: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if position < n_left else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def _paragraph(text: str) -> str:
    return f'<p style="margin: 0.4em 0; white-space: pre-wrap">{escape(text)}</p>'


def _row(tag: str, cells: Sequence[str], n_left: int) -> str:
    tagged = (
        f'<{tag} style="text-align: {"left" if position < n_left else "right"}; '
        f'padding: 0.2em 0.6em">{escape(cell)}</{tag}>'
        for position, cell in enumerate(cells)
    )
    return f"<tr>{''.join(tagged)}</tr>"
