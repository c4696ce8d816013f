"""Remember the columns of a fit as scikit-learn does, whatever their container."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .columns import Columns, Table, column_names

_MOST_LISTED = 5


def feature_attributes(table: Table) -> dict[str, Any]:
    """Return `n_features_in_` and any `feature_names_in_`, without setting them yet.

    Those names must be text, so `_names_in` also keeps numbers and tuples, as text.
    """
    names = column_names(table) if isinstance(table, Columns) else None
    found: dict[str, Any] = {"n_features_in_": table.shape[1], "_names_in": names}
    if has_text_names(table):
        found["feature_names_in_"] = np.array(names, dtype=object)
    return found


def check_features(estimator: BaseEstimator, table: Table) -> None:
    """Refuse columns other than those that the estimator was fitted on."""
    fitted, had_text = estimator._names_in, hasattr(estimator, "feature_names_in_")
    if fitted and isinstance(table, Columns):
        if (names := column_names(table)) == fitted:
            return
        # The numbers that pandas gives to the columns of an array are no names.
        unnamed = _are_positions(fitted, had_text) or _are_positions(
            names, has_text_names(table)
        )
        if not unnamed or sorted(names) == sorted(fitted):
            raise ValueError(_mismatch(names, fitted))
    if has_text_names(table) and not had_text:
        message = (
            f"X has feature names, but {type(estimator).__name__} was fitted without "
            "feature names"
        )
        warnings.warn(message, stacklevel=3)
    validate_data(estimator, table, reset=False, skip_check_array=True)


def has_text_names(table: Table) -> bool:
    """Tell whether scikit-learn would take the labels for names."""
    return isinstance(table, Columns) and all(isinstance(n, str) for n in table.columns)


def _are_positions(names: list[str], are_text: bool) -> bool:
    return not are_text and names == list(map(str, range(len(names))))


def _mismatch(names: list[str], fitted: list[str]) -> str:
    """Say it in the words that scikit-learn's checks expect."""
    lines = []
    for heading, odd in (
        ("unseen at fit time", sorted({*names} - {*fitted})),
        ("seen at fit time, yet now missing", sorted({*fitted} - {*names})),
    ):
        listed = odd[:_MOST_LISTED] + ["..."] * (len(odd) > _MOST_LISTED)
        lines += [f"Feature names {heading}:"] * bool(odd) + [f"- {n}" for n in listed]
    lines = lines or ["Feature names must be in the same order as they were in fit."]
    first = "The feature names should match those that were passed during fit."
    return "\n".join([first, *lines, "Select the columns of the fit, in their order."])
