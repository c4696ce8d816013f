"""Put findings into words. A column appears under its first cause alone."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..._diagnosis import Diagnosis, Symptom
from ..clock import Clock, duration
from ..columns import join_names
from ..recording import Recording
from .findings import Finding
from .messages import MESSAGES

_MOST_EXAMPLES = 5


def diagnose(findings: Sequence[Finding], recording: Recording) -> list[Diagnosis]:
    """Return a diagnosis for each finding, in the order of `MESSAGES`."""
    clock, diagnoses = Clock(recording.index), list[Diagnosis]()
    for cause, columns, facts in sorted(findings, key=_precedence):
        message, is_relation = MESSAGES[cause], "collinear" in cause
        # A covariate for a pattern leaves a relation as it is.
        earlier = (
            d for d in diagnoses if not (is_relation and d.symptom & Symptom.PATTERN)
        )
        named = frozenset().union(*(d.columns for d in earlier))
        if columns and columns.keys() <= named:
            continue
        # A relation needs all of its members.
        new = {c: columns[c] for c in sorted(columns) if is_relation or c not in named}
        words = _Words(new, facts, recording.columns.names, clock)
        text = message.text.format_map(words)
        diagnoses.append(
            Diagnosis(cause, text, message.symptom, message.explains, frozenset(new))
        )
    return diagnoses


def _precedence(finding: Finding) -> int:
    return list(MESSAGES).index(finding.cause)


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
        return join_names(list(map(self._clock.name, self._facts["shifts"])), 20)

    def partners(self) -> str:
        relations = {
            frozenset([column, *partners]): (column, partners)
            for column, partners in reversed([*self._seen.items()])
        }
        return _examples(
            f"{self._names[column]!r} by {self._listed(partners, ' and ')}"
            for column, partners in sorted(relations.values())
        )

    def periods(self) -> str:
        return " and ".join(map(self._clock.span, self._facts["periods"][:2]))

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
