"""Checks of single arguments, with messages that name the way out."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._types import Seed

# The most that each count may be. Beyond it, memory or time would run out.
LIMITS = {
    "cv": 10**4,
    "max_terms": 10**3,
    "n_frequencies": 10**6,
    "n_nodes": 10**6,
    "n_paths": 10**7,
    "n_resamples": 10**5,
    "steps": 5 * 10**4,
}
_ANY_COUNT = 10**9


def check_integer(name: str, value: Any, minimum: int, is_count: bool = True) -> int:
    """Return `value` if it is a whole number from `minimum` to its name's limit."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < minimum:
        raise ValueError(
            f"{name} must be an integer of at least {minimum}; got {value!r}."
        )
    if is_count and int(value) > (most := LIMITS.get(name.split()[0], _ANY_COUNT)):
        raise ValueError(f"{name} may be at most {most:,}; got {value:,}. Use fewer.")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_real(
    name: str, value: Any, low: float, high: float, *, closed: str = "neither"
) -> float:
    """Return `value` if it lies in the interval; `closed` names the included ends."""
    left, right = closed in ("left", "both"), closed in ("right", "both")
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if (
            low < number < high
            or (left and number == low)
            or (right and number == high)
        ):
            return number
    interval = f"{'[' if left else '('}{low:g}, {high:g}{']' if right else ')'}"
    raise ValueError(f"{name} must be a number in {interval}; got {value!r}.")


def check_choice(name: str, value: Any, choices: Sequence[str | None]) -> None:
    """Refuse a `value` that is not among `choices`."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {options}; got {value!r}.")


def check_verbose(verbose: Any) -> bool:
    """Tell whether to show progress."""
    return (
        verbose
        if isinstance(verbose, bool)
        else check_integer("verbose", verbose, 0) > 0
    )


def is_auto(name: str, value: Any) -> bool:
    """Tell whether a number is left to the data, and refuse any other word."""
    if isinstance(value, str) and value != "auto":
        raise ValueError(f'{name} must be a number or "auto"; got {value!r}.')
    return isinstance(value, str)


def check_seed(random_state: Any) -> Seed:
    """Return `random_state` if it is a seed, without drawing from it."""
    if isinstance(random_state, np.random.Generator | np.random.RandomState | None):
        return random_state
    return check_integer("random_state", random_state, 0, is_count=False)


def check_generator(random_state: Seed) -> np.random.Generator:
    """Return a Generator for any `random_state` that scikit-learn users pass."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    if random_state is None:
        # As in scikit-learn, None follows np.random.seed.
        return np.random.default_rng(np.random.randint(2**31 - 1))  # noqa: NPY002
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1))
    return np.random.default_rng(check_seed(random_state))


def check_n_jobs(n_jobs: Any) -> int | None:
    """Return `n_jobs` if joblib takes it."""
    is_count = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and not (is_count and n_jobs != 0):
        raise ValueError(f"n_jobs must be None or a nonzero integer; got {n_jobs!r}.")
    return n_jobs
