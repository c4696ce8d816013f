"""Resolve names and indices: which columns form nodes, and what is known of links."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, KeysView, Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._types import Booleans, Integers
from .columns import join_names, name_of


class Names:
    """Finds columns or nodes by name or by position."""

    def __init__(self, names: Sequence[str], kind: str) -> None:
        self.names, self._kind = list(names), kind
        self._positions = {name: position for position, name in enumerate(self.names)}
        if len(self._positions) < len(self.names):
            repeated = [repr(name) for name, n in Counter(self.names).items() if n > 1]
            raise ValueError(
                f"More than one {kind} is named {join_names(repeated)}. Rename them."
            )

    def one(self, parameter: str, key: Any) -> int:
        """Return the position that a name or an index stands for."""
        is_integer = isinstance(key, Integral) and not isinstance(key, bool)
        named = self._positions.get(name_of(key))
        indexed = int(key) if is_integer and 0 <= int(key) < len(self.names) else None
        if named is not None and indexed not in (None, named):
            raise ValueError(
                f"{parameter} names {key!r}, which is the label of one {self._kind} "
                f"and the index of another. Write the label as text: {str(key)!r}."
            )
        if (position := indexed if named is None else named) is not None:
            return position
        close = get_close_matches(name_of(key), self.names) or self.names[:5]
        raise ValueError(
            f"{parameter} names {key!r}, which is not a {self._kind}. Use an index "
            f"from 0 to {len(self.names) - 1}, or a name such as "
            f"{', '.join(map(repr, close))}."
        )

    def many(self, parameter: str, keys: Any) -> list[int]:
        """Return the distinct positions of one key or of several."""
        is_label = isinstance(keys, tuple) and name_of(keys) in self._positions
        several = keys if _is_collection(keys) and not is_label else [keys]
        return list(dict.fromkeys(self.one(parameter, key) for key in several))

    def pairs(self, parameter: str, pairs: Any) -> set[tuple[int, int]]:
        """Return (source, target) positions."""
        found = set()
        for pair in (
            pairs if _is_collection(pairs) else [] if pairs is None else [pairs]
        ):
            ends = list(pair) if _is_collection(pair) else []
            if len(ends) != 2:
                raise ValueError(
                    f"{parameter} must list (source, target) pairs, such as "
                    f"[('rain', 'flow')]; it holds {pair!r}."
                )
            found.add((self.one(parameter, ends[0]), self.one(parameter, ends[1])))
        return found


class Priors(NamedTuple):
    """The targets to explain, and by target the sources to leave out or to keep."""

    targets: list[int]
    forbidden: dict[int, list[int]]
    required: dict[int, list[int]]
    sources: list[int] | None = None  # The only nodes that may drive others.

    def rules_out(self, source: int, target: int) -> bool:
        """Tell whether a link is never tried."""
        unlisted = self.sources is not None and source not in self.sources
        return (unlisted and source != target) or source in self.forbidden.get(
            target, ()
        )

    def allow(self, targets: Integers, n_nodes: int) -> Booleans:
        """Mark the nodes that may drive each of these; (n_targets, n_nodes)."""
        allowed, nodes = np.ones((len(targets), n_nodes), bool), np.arange(n_nodes)
        if self.sources is not None:
            allowed = np.isin(nodes, self.sources) | (nodes == targets[:, None])
        for row, target in enumerate(targets.tolist() if self.forbidden else ()):
            allowed[row, self.forbidden.get(target, [])] = False
        return allowed


def replayable(value: Any) -> Any:
    """Put lists in place of iterators, such as a `zip`, that one reading would use up.

    A value without any is returned itself.
    """
    if isinstance(value, Iterator | KeysView):
        return [replayable(item) for item in value]
    if not isinstance(value, Mapping | list | tuple):
        return value
    items = list(value.values() if isinstance(value, Mapping) else value)
    lasting = [replayable(item) for item in items]
    if all(new is old for new, old in zip(lasting, items, strict=True)):
        return value
    return (
        dict(zip(value, lasting, strict=True))
        if isinstance(value, Mapping)
        else lasting
    )


def lists_names(nodes: Any) -> bool:
    """Tell whether `nodes` is a name for each column, and not a mapping."""
    listed = _is_collection(nodes) and not isinstance(nodes, Mapping | set | frozenset)
    return listed and all(isinstance(name, str | tuple) for name in nodes)


def resolve_nodes(
    nodes: Any, columns: Names, covariates: Sequence[int]
) -> tuple[Names, list[list[int]]]:
    """Return the nodes and their columns: those listed, then each column left over."""
    if not (nodes is None or isinstance(nodes, Mapping)):
        raise ValueError(
            "nodes must list a name for each column, or map names to columns, such as "
            "{'wind': ['u', 'v']}; got "
            f"{nodes!r}."
        )
    names, groups = [], []
    owners: dict[int, Any] = {}
    for name, keys in (nodes or {}).items():
        group = columns.many(f"nodes[{name!r}]", keys)
        if not group:
            raise ValueError(f"nodes[{name!r}] is empty. Give it at least one column.")
        for column in group:
            if owners.setdefault(column, name) != name:
                raise ValueError(
                    f"nodes puts column {columns.names[column]!r} in both "
                    f"{owners[column]!r} and {name!r}. Give each column one node."
                )
        if both := [repr(columns.names[c]) for c in group if c in covariates]:
            raise ValueError(
                f"nodes[{name!r}] and covariates or trials both list "
                f"{join_names(both)}. A covariate is not a node: remove it from one."
            )
        names.append(name_of(name))
        groups.append(group)
    taken = {*owners, *covariates}
    rest = [column for column in range(len(columns.names)) if column not in taken]
    if not (groups or rest):
        raise ValueError("covariates lists every column. Leave some to be nodes.")
    names += [columns.names[column] for column in rest]
    return Names(names, "node"), groups + [[column] for column in rest]


def resolve_priors(
    nodes: Names, targets: Any, forbidden: Any, required: Any, sources: Any
) -> Priors:
    """Check the prior knowledge against the nodes, and against itself."""
    everything = range(len(nodes.names))
    wanted = sorted(everything if targets is None else nodes.many("targets", targets))
    if not wanted:
        raise ValueError("targets is empty. Name at least one node, or pass None.")
    banned, kept = (
        nodes.pairs("forbidden", forbidden),
        nodes.pairs("required", required),
    )

    def listed(pairs: set[tuple[int, int]]) -> str:
        return join_names(
            [str((nodes.names[s], nodes.names[t])) for s, t in sorted(pairs)]
        )

    if both := banned & kept:
        raise ValueError(
            f"forbidden and required both list {listed(both)}. Remove it from one."
        )
    explained = set(wanted)
    if stray := {pair for pair in kept if pair[1] not in explained}:
        raise ValueError(
            f"required lists {listed(stray)}, whose target is not in targets. Add the "
            "node to targets, or remove the pair."
        )
    drivers = None if sources is None else sorted(nodes.many("sources", sources))
    priors = Priors(wanted, _by_target(banned), _by_target(kept), drivers)
    if stray := {pair for pair in kept if priors.rules_out(*pair)}:
        raise ValueError(
            f"required lists {listed(stray)}, whose source is not in sources. Add the "
            "node to sources, or remove the pair."
        )
    return priors


def _by_target(pairs: set[tuple[int, int]]) -> dict[int, list[int]]:
    sources = defaultdict(list)
    for source, target in sorted(pairs):
        sources[target].append(source)
    return dict(sources)


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)
