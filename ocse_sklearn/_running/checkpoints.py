"""Finished slabs kept in a `joblib.Memory`, so that a fit can resume."""

import pickle
from functools import cache
from pathlib import Path
from typing import Any

import joblib

from ..cmi import BaseCMI


class Checkpoints:
    """The stored results of one fit, found by all that they depend on."""

    def __init__(self, memory: Any, *ingredients: Any) -> None:
        self._key = joblib.hash([_package_source(), *ingredients])
        self._store = memory.cache(_stored, ignore=["result"], verbose=0)
        # Older joblib takes its first cached call for a change of code, and forgets it.
        self._store(self._key, "start", -1)

    def load(self, stage: Any, slab: int) -> Any:
        """Return a stored result, or None."""
        known = self._store.check_call_in_cache(self._key, stage, slab)
        return self._store(self._key, stage, slab) if known else None

    def save(self, stage: Any, slab: int, result: Any) -> None:
        """Store a result. joblib writes it whole or not at all."""
        self._store.call(self._key, stage, slab, result)


def _stored(key: str, stage: Any, slab: int, result: Any = None) -> Any:
    return result


@cache
def _package_source() -> str:
    """Fingerprint our own code: another version may give other results."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return str(joblib.hash([path.read_bytes() for path in files]))


def fingerprint(cmi: BaseCMI) -> str:
    """Identify an estimator's results, or raise a ValueError that says why not.

    Code can change in more ways than we could notice, so an estimator from outside
    this package must state its version.
    """
    try:
        return str(joblib.hash(_describe(cmi)))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise ValueError(
            f"the parameters of {type(cmi).__name__} cannot be pickled, and so cannot "
            "be compared. Put a named function in place of any lambda"
        ) from error


def _describe(value: Any) -> Any:
    if isinstance(value, dict):
        return [(key, _describe(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if not isinstance(value, BaseCMI):
        return value
    own = type(value)
    ours = own.__module__.split(".")[0] == __name__.split(".")[0]
    if not ours and vars(own).get("cache_version") is None:
        raise ValueError(
            f"an edit to {own.__name__} would go unnoticed. Set cache_version = 1 in "
            "that class, and raise it after each edit"
        )
    classes = [
        (cls.__module__, cls.__qualname__, vars(cls).get("cache_version"))
        for cls in own.__mro__
    ]
    return classes, _describe(value.get_params(deep=False))
