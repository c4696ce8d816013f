"""A fitted network as text, and as a graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments import import_extra
from ._results import ALL_LAGS

_FIELDS = ("source", "target", "lag", "cmi", "weight")


class Text(str):
    """A string that shows as it prints, also as the last line of a notebook cell."""

    def __repr__(self) -> str:
        return str(self)


def summarize(links: NDArray, n_nodes: int, max_links: int | None) -> Text:
    """Tabulate the links, strongest first."""
    shown = links[np.argsort(-links["cmi"], kind="stable")][:max_links]
    lines = [f"{_count(len(links), 'link')} among {_count(n_nodes, 'node')}"]
    if len(shown):
        label, field, style = _evidence(links)
        rows = [
            (
                source,
                "->",
                target,
                str(lag),
                _sign(weight),
                f"{cmi:.4f}",
                f"{p:{style}}",
            )
            for source, target, lag, cmi, weight, p in shown[[*_FIELDS, field]].tolist()
        ]
        header = ("source", "", "target", "lag", "sign", "nats", label)
        lines += _align([header, *rows], n_left=3)
    if len(shown) < len(links):
        lines.append(f"and {len(links) - len(shown)} weaker; see links_")
    return Text("\n".join(lines))


def explain(target: str, steps: NDArray, names: Sequence[str]) -> Text:
    """Tabulate the steps of one target's search."""
    rows = [
        (
            action.decode(),
            names[source],
            "all" if lag == ALL_LAGS else str(lag),
            f"{cmi:.4f}",
            f"{p:.2g}",
        )
        for _, action, source, lag, cmi, p in steps.tolist()
    ]
    if not rows:
        return Text(f"No parent of {target} was found")
    table = _align([("step", "source", "lag", "nats", "p-value"), *rows], n_left=2)
    return Text("\n".join([f"How the parents of {target} were found", *table]))


def to_networkx(links: NDArray, names: Sequence[str]) -> Any:
    """Build the graph from plain Python values, which every file format can hold."""
    graph = import_extra("networkx", "plot").MultiDiGraph()
    graph.add_nodes_from(names)
    field = _evidence(links)[1]
    for source, target, lag, cmi, weight, evidence in links[[*_FIELDS, field]].tolist():
        # Not "weight": networkx reads that as a length, which must not be negative.
        signed = {} if np.isnan(weight) else {"coefficient": weight}
        graph.add_edge(source, target, lag=lag, cmi=cmi, **{field: evidence}, **signed)
    return graph


def _evidence(links: NDArray) -> tuple[str, str, str]:
    """Return the heading, field and format of what says how sure a link is."""
    if "pvalue" in (links.dtype.names or ()):
        return "p-value", "pvalue", ".2g"
    return "frequency", "frequency", ".0%"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _sign(weight: float) -> str:
    return "+" if weight > 0 else "-" if weight < 0 else "n/a"


def _align(rows: Sequence[Sequence[str]], n_left: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if position < n_left else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]
