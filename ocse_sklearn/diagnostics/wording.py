"""Put what was seen in a recording into words."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .._recording import Clock, Recording, duration, join_names
from .findings import Finding, Symptom, named, unexplained
from .messages import MESSAGES

_MOST_EXAMPLES = 5


class Observation(NamedTuple):
    """One cause, with the figures that its message needs."""

    cause: str
    # The columns that show it, each with anything that was seen there.
    columns: Mapping[int, Any] = {}
    facts: Mapping[str, Any] = {}


def worded(seen: Sequence[Observation], recording: Recording) -> list[Finding]:
    """Word these in the order of `MESSAGES`. A column has only its first cause."""
    clock, found, listed = Clock(recording.index), list[Finding](), list[Any]()
    for cause, columns, facts in sorted(seen, key=lambda o: [*MESSAGES].index(o.cause)):
        text, explains, symptom = MESSAGES[cause]
        # A relation needs all of its members, and outlasts a pattern's covariate.
        is_relation = "collinear" in cause
        earlier = {
            column
            for finding, own in zip(found, listed, strict=True)
            if not (is_relation and finding.symptom & Symptom.PATTERN)
            for column in own
        }
        if columns and columns.keys() <= earlier:
            continue
        new = {
            c: columns[c] for c in sorted(columns) if is_relation or c not in earlier
        }
        text = text.format_map(_Words(new, facts, recording.columns.names, clock))
        nodes = named(recording.node_of[[*new]], recording.nodes.names)
        found.append(Finding(cause, nodes, text, symptom, explains))
        listed.append(new)
    return unexplained(found, found)


class _Words:
    """The fields of a message: the methods below, and any other fact as it is."""

    def __init__(
        self,
        columns: Mapping[int, Any],
        facts: Mapping[str, Any],
        names: Sequence[str],
        clock: Clock,
    ) -> None:
        self._seen, self._facts, self._names, self._clock = columns, facts, names, clock

    def __getitem__(self, field: str) -> Any:
        return getattr(self, field)() if hasattr(self, field) else self._facts[field]

    def columns(self) -> str:
        return self._listed(self._seen)

    def at(self) -> str:
        return self._clock.at(self._facts["row"])

    def tied(self) -> str:
        tied = [column for column, is_tied in self._seen.items() if is_tied]
        is_part = 0 < len(tied) < len(self._seen)
        return f"the levels of {self._listed(tied)}" if is_part else "their levels"

    def strays(self) -> str:
        return _examples(
            f"{value:.12g} {self._clock.at(row)} of {self._names[column]!r}"
            for column, (value, row) in self._seen.items()
        )

    def shifts(self) -> str:
        return join_names(list(map(self._clock.name, self._facts["term"].numbers)), 20)

    def partners(self) -> str:
        relations = {
            frozenset([column, *partners]): (column, partners)
            for column, partners in reversed([*self._seen.items()])
        }
        return _examples(
            f"{self._names[column]!r} by {self._listed(partners, ' and ')}"
            for column, partners in sorted(relations.values())
        )

    def period(self) -> str:
        return self._clock.span(self._facts["term"].period)

    def remedy(self) -> str:
        if self._facts["has_symbols"]:
            return (
                'For counts or spikes, use PoissonCMI with baseline="auto". For other '
                "symbols, name in covariates a column with a label for each such time."
            )
        name = json.dumps(self._facts["term"].name)
        return f'Set baseline="auto", or list {name} in it.'

    def stretch(self) -> str:
        return self._clock.span(round(self._facts["length"]))

    def lagged(self) -> str:
        return " within max_lag steps" * (self._facts["n_lags"] > 1)

    def limit(self) -> str:
        steps, seconds = self._facts["limit"]
        return duration(steps * seconds) if seconds > 0 else f"{steps:.3g}"

    def trials(self) -> str:
        return _examples(map(str, self._facts["trials"]))

    def _listed(self, columns: Iterable[int], joint: str = "") -> str:
        names = [repr(self._names[column]) for column in sorted(columns)]
        return joint.join(names[:_MOST_EXAMPLES]) if joint else join_names(names)


def _examples(items: Iterable[str]) -> str:
    return join_names(list(items), _MOST_EXAMPLES)
