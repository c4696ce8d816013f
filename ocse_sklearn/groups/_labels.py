"""Read the labels of a comparison: groups, paired conditions, or a trait."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._recording import (
    as_array,
    holds_numbers,
    is_missing,
    join_names,
    name_of,
    numbered_as_they_come,
)
from .._types import Floats, Integers

_MOST_CODES = 6


class Contrast(NamedTuple):
    """The subjects that a comparison uses, and what sets them apart."""

    subjects: Integers
    scores: Floats  # The group, counted from 0, or else the trait.
    groups: list[Any]  # The labels in that order; none for a trait.
    pairs: Integers | None  # Each one's pair, counted from 0.


def read_contrast(labels: Any, pairs: Any, names: NDArray) -> Contrast:
    """Check the labels against the subjects, and leave out those who have none."""
    vector = _per_subject("labels", labels, names)
    subjects = np.flatnonzero(~is_missing(vector))
    vector, distinct = vector[subjects], {*vector[subjects].tolist()}
    if len(distinct) < 2:
        raise ValueError(
            f"labels has {len(distinct)} distinct value(s), which leaves nothing to "
            "compare. Give two groups, or a number such as age."
        )
    if len(distinct) > 2 and pairs is not None:
        raise ValueError(
            f"labels has {len(distinct)} conditions: "
            f"{join_names(sorted(map(repr, distinct)), 10)}. With pairs, compare two "
            "at a time, with None for the other subjects."
        )
    if len(distinct) > 2 and holds_numbers(vector) and not _is_categorical(labels):
        groups, scores = [], vector.astype(np.float64)
    else:
        groups = _in_order(distinct, labels, holds_numbers(vector))
        scores = np.array([*map(groups.index, vector.tolist())], float)
    if not np.isfinite(scores).all():
        raise ValueError("labels holds infinity. Use NaN to leave a subject out.")
    if pairs is not None:
        return Contrast(
            subjects, scores, groups, _pairs(pairs, names, subjects, scores)
        )
    if groups and np.bincount(scores.astype(int)).min() < 2:
        raise ValueError(
            "A group has only one subject, so its spread is unknown. Each needs two "
            "or more."
        )
    return Contrast(subjects, scores, groups, None)


def code_warnings(contrast: Contrast) -> list[str]:
    """Say if a trait looks like the codes of groups, or holds a code for "unknown"."""
    if contrast.groups:
        return []
    values = np.unique(contrast.scores)
    for code, others in ((values[0], values[1:]), (values[-1], values[:-1])):
        is_far = np.abs(others - code).min() > np.ptp(others) / 2
        if is_far and re.fullmatch("-9+|99+", f"{code:.0f}"):
            return [
                f'labels holds {code:g}, which looks like a code for "unknown" but '
                "counts as a value of a trait. Replace it by None."
            ]
    are_few = len(values) <= min(_MOST_CODES, len(contrast.scores) / 3)
    message = (
        f"labels has only {len(values)} whole numbers, which count as a trait, so only "
        "a steady rise or fall is tested. If they are the codes of groups, pass them "
        "as text or as categories."
    )
    return [message] * (are_few and not (values % 1).any())


def _pairs(pairs: Any, names: NDArray, subjects: Integers, scores: Floats) -> Integers:
    labels = _per_subject("pairs", pairs, names)[subjects]
    if is_missing(labels).any():
        raise ValueError("pairs has a missing label. Give one to every subject.")
    numbers = numbered_as_they_come(labels.tolist())
    odd = (np.bincount(numbers) != 2) | (np.bincount(numbers, scores) != 1)
    if odd.any():
        listed = dict.fromkeys(map(repr, labels[odd[numbers]].tolist()))
        raise ValueError(
            "Each label in pairs must occur once in each condition, which is not so "
            f"for {join_names([*listed], 10)}. Leave those out with None in labels, or "
            "fit the repeats of one condition as the trials of one subject."
        )
    return numbers


def _per_subject(parameter: str, given: Any, names: NDArray) -> NDArray:
    """Return a label for each subject, in their order."""
    known = names.tolist()
    if isinstance(given, Mapping):
        if absent := [repr(name) for name in known if name not in given]:
            raise ValueError(
                f"{parameter} has no entry for subject(s) {join_names(absent, 10)}. "
                "Use the names in subjects_."
            )
        return np.fromiter((given[name] for name in known), object)
    if (vector := as_array(given)).shape != names.shape:
        raise ValueError(
            f"{parameter} needs one entry for each of the {len(names)} subjects, in "
            f"the order of subjects_, or a dict by name; got shape {vector.shape}."
        )
    if message := misordered(parameter, given, names):
        raise ValueError(
            f"{message[0]} Or use {parameter}.to_dict() to match them by name."
        )
    return vector


def misordered(parameter: str, labels: Any, names: NDArray) -> list[str]:
    """Say if a series with an entry per subject has their names in other places."""
    if not hasattr(labels, "iloc") or len(labels) != len(names):
        return []
    index, known, places = (
        list(map(name_of, part))
        for part in (labels.index, names.tolist(), range(len(names)))
    )
    if {*index} != (named := {*known}) and places in (index, known):
        return []  # Positions name no one.
    message = (
        f"The index of {parameter} lists the subjects in another order than subjects_, "
        f"which is that of X. Put {parameter} in that order, or pass "
        f"{parameter}.to_numpy() if it is right."
    )
    moved = any(
        own in named and own != name for own, name in zip(index, known, strict=True)
    )
    return [message] * moved


def _in_order(distinct: set[Any], labels: Any, are_numbers: bool) -> list[Any]:
    """Sort labels, by the order of their categories if they have one."""
    dtype: Any = getattr(labels, "dtype", None)
    if hasattr(dtype, "ordered") or type(dtype).__name__ == "Enum":
        return sorted(distinct, key=list(dtype.categories).index)
    return sorted(distinct, key=None if are_numbers else str)


def _is_categorical(labels: Any) -> bool:
    return str(getattr(labels, "dtype", "")).lower().startswith(("categor", "enum"))
