"""Finished nodes kept in a `joblib.Memory`, so that a fit can resume."""

import inspect
import pickle
import uuid
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import joblib

from .cmi import BaseCMI


class Checkpoints:
    """The stored results of one fit, found by all that they depend on."""

    def __init__(self, memory: Any, cmi: BaseCMI, *ingredients: Any) -> None:
        self._key = joblib.hash([_package_source(), _describe(cmi), *ingredients])
        self._store = memory.cache(_stored, ignore=["result"], verbose=0)
        # Older joblib takes its first cached call for a change of code, and forgets it.
        self._store(self._key, "start", -1)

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


def _describe(cmi: BaseCMI) -> Any:
    """Describe an estimator by its code too, since its author may still be editing."""
    classes = [cls for cls in type(cmi).__mro__ if issubclass(cls, BaseCMI)]
    methods = [
        (name, _code(member.__code__), _value(member.__defaults__, ()))
        for cls in classes
        if not cls.__module__.startswith(f"{__package__}.")
        for name, member in vars(cls).items()
        if inspect.isfunction(member)
    ]
    parameters = _value(cmi.get_params(deep=False), ())
    return [cls.__qualname__ for cls in classes], methods, parameters


def _code(code: CodeType) -> Any:
    constants = [_code(c) if inspect.iscode(c) else c for c in code.co_consts]
    return code.co_code, code.co_names, constants


def _value(value: Any, within: tuple[Any, ...]) -> Any:
    """Describe a parameter; a function by its code and by all that it captures."""
    if isinstance(value, BaseCMI):
        return _describe(value)
    if isinstance(value, dict):
        return [(key, _value(item, within)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_value(item, within) for item in value]
    if inspect.ismodule(value) or any(value is outer for outer in within):
        return value.__name__
    if inspect.isfunction(value):
        outside = inspect.getclosurevars(value)
        captured = (value.__defaults__, value.__kwdefaults__, *outside[:2])
        return _code(value.__code__), _value(captured, (*within, value))
    try:
        return joblib.hash(value)
    except (pickle.PicklingError, TypeError, AttributeError):
        return uuid.uuid4().hex  # What cannot be compared is never the same.
