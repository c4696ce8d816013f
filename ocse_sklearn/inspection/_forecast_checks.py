"""The warnings of `forecast`. Each function yields its messages."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from .._recording import column_names, join_names, lagged_values
from .._types import Booleans, Floats, Integers
from ._dynamics import LinearSystem, unstable
from ._noise import Mechanism
from ._reading import Inspected

_EXPLODED = 100  # Times a column's largest value.
_OUTSIDE = 0.1  # As a share of an input's training range.


def of_inputs(
    ahead: Inspected, nodes: list[Mechanism], rows: Integers
) -> Iterator[str]:
    """Find what the future `rows` ask of the models that they have never seen."""
    values, network = ahead.series.values, ahead.network
    names = column_names(ahead.table)
    for column, shares in ahead.derived.shares.items():
        if (values[rows, column] >= len(shares)).any():
            labels = join_names(list(map(repr, network._categories[column])), 10)
            yield (
                f"{names[column]!r} has a label that the fit has not seen, which "
                f"counts as the average. Check its spelling: the labels are {labels}."
            )
    flat = []
    for node in nodes:
        if hasattr(node.model, "x_range"):
            x = lagged_values(values, rows, node.inputs)
            low, high = node.model.x_range
            if (np.abs(x - x.clip(low, high)) > _OUTSIDE * (high - low)).any():
                flat += node.columns
    if flat:
        yield (
            f"An input of {ahead.listed(flat)} is outside its training range, where "
            "models of ranks or neighbours stay flat. Remove any trend with a "
            "Differencer, or use GaussianCMI() or SplineCMI(), which go on straight."
        )


def of_dynamics(
    ahead: Inspected, nodes: list[Mechanism], last: Floats
) -> Iterator[str]:
    """Tell if straight links are unstable, or curves have exploded by `last`."""
    values, slopes, exploded = ahead.series.values, [], list[int]()
    for node in nodes:
        if hasattr(node.model, "weights"):
            own = zip(node.columns, np.nan_to_num(node.model.weights), strict=True)
            slopes += [(column, node.inputs, weights) for column, weights in own]
        if hasattr(node.model, "curved_terms"):
            usual = np.fmax.reduce(np.abs(values[:, node.columns]), initial=0)
            ends = last[:, np.searchsorted(ahead.columns, node.columns)]
            inside = np.abs(ends) <= _EXPLODED * (usual + node.scale)
            exploded += compress(node.columns, ~inside.all(axis=0))
    if (growth := LinearSystem(slopes, values.shape[1]).growth()) > 1:
        yield unstable(growth)
    elif exploded:
        yield (
            f"On some paths the model's curves drive {ahead.listed(exploded)} without "
            "bound, which spoils the mean. Use fewer steps, or trust only the band."
        )


def of_steps(ahead: Inspected, lost: Booleans) -> Iterator[str]:
    """Tell where the steps of a pipeline could not be undone."""
    if n_left := len(ahead.passage.steps) - len(ahead.stages):
        yield (
            f"The step {ahead.passage.steps[n_left - 1][0]!r} makes columns that "
            "cannot be traced to those of X, so the forecast is of its columns. If you "
            "want that, transform X yourself and pass only the later steps."
        )
    if ahead.stages and lost.any():
        yield (
            f"There is no forecast of {ahead.listed(compress(ahead.columns, lost))}: X "
            "ends in a long gap, which leaves no level to start from. End X earlier."
        )
