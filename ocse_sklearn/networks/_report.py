"""A fitted network as text, and as a graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._extras import import_extra
from ._links import both_ways, is_oriented, link_ends
from ._results import ALL_LAGS
from ._text import Text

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


def summarize(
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


def to_networkx(links: NDArray, names: Sequence[str]) -> Any:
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
