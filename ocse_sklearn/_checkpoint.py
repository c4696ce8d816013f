"""Finished nodes kept in a `joblib.Memory`, so that a fit can resume."""

import inspect
from functools import cache
from pathlib import Path
from typing import Any

import joblib

from .cmi import BaseCMI


class Checkpoints:
    """The stored results of one fit, found by all that they depend on."""

    def __init__(self, memory: Any, cmi: BaseCMI, *ingredients: Any) -> None:
        self._key = joblib.hash([_package_source(), _describe(cmi), *ingredients])
        self._store = memory.cache(_stored, ignore=["result"], verbose=0)

    def load(self, stage: Any, target: int) -> Any:
        """Return a stored result, or None."""
        known = self._store.check_call_in_cache(self._key, stage, target)
        return self._store(self._key, stage, target) if known else None

    def save(self, stage: Any, target: int, result: Any) -> None:
        """Store a result. joblib writes it whole or not at all."""
        self._store.call(self._key, stage, target, result)


def _stored(key: str, stage: Any, target: int, result: Any = None) -> Any:
    return result


@cache
def _package_source() -> str:
    """Fingerprint our own code: another version may give other results."""
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return str(joblib.hash([path.read_bytes() for path in files]))


def _describe(value: Any) -> Any:
    """Describe an estimator by its code too, since its author may still be editing."""
    if isinstance(value, BaseCMI):
        own = [cls for cls in type(value).__mro__ if issubclass(cls, BaseCMI)]
        members = [
            (cls.__qualname__, name, _describe(member))
            for cls in own
            if not cls.__module__.startswith(f"{__package__}.")
            for name, member in vars(cls).items()
            if inspect.isroutine(member)
            or isinstance(member, str | int | float | tuple)
        ]
        state = {name: _describe(item) for name, item in vars(value).items()}
        return [cls.__qualname__ for cls in own], members, state
    value = getattr(value, "__func__", value)
    if inspect.isfunction(value):
        return _describe(value.__code__), repr(value.__defaults__), _closure(value)
    if inspect.iscode(value):
        return value.co_code, value.co_names, [_describe(c) for c in value.co_consts]
    return value


def _closure(function: Any) -> list[Any]:
    """List the plain values that a function reads from outside itself."""
    outside = inspect.getclosurevars(function)
    values = {**outside.globals, **outside.nonlocals}
    return sorted(
        (name, value)
        for name, value in values.items()
        if isinstance(value, str | int | float)
    )
