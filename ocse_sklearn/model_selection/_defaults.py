"""The splitter and the grid for someone who has chosen neither."""

from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, TimeSeriesSplit, check_cv

from .._arguments import check_integer
from .._recording import Recording
from .._types import Integers
from ..cmi import DiscreteCMI, GaussianCMI, KNeighborsCMI, SplineCMI
from ..networks import BaseNetwork, Settings

_FEWEST_IN_A_FOLD = 10
_MOST_LAGS, _ROWS_PER_LAG = 3, 30
_MOST_SYMBOLS = 5
_SPLINE_ROWS = 100
# Products and neighbours need hundreds of rows. Their times grow as n² T and (n T)².
_AMPLE_ROWS, _MOST_INTERACTION_CELLS, _MOST_NEIGHBOR_CELLS = 200, 20_000, 5000


def make_splits(
    cv: Any, trials: Any, time: Integers
) -> list[tuple[Integers, Integers]]:
    """Split by trial if there are enough of like length, and else forward in time."""
    rows, groups = np.arange(len(time)), None if trials is None else _numbered(trials)
    if not isinstance(cv, Integral | None):
        by_group = (
            {"groups": groups} if groups is not None and _takes_groups(cv) else {}
        )
        splits = check_cv(cv).split(rows, **by_group)
        return _checked([(rows[train], rows[test]) for train, test in splits], time)
    n_splits = 5 if cv is None else check_integer("cv", cv, 2)
    if groups is not None:
        sizes = np.bincount(groups)
        if len(sizes) >= 3 and 2 * sizes.max() <= len(time):
            return list(
                GroupKFold(min(n_splits, len(sizes))).split(rows, groups=groups)
            )
    if len(time) < _FEWEST_IN_A_FOLD:
        raise ValueError(
            f"n_samples={len(time)} is too few to cross-validate. Pass at least "
            f"{_FEWEST_IN_A_FOLD} rows (a row is a time step)."
        )
    n_splits = int(np.clip(len(time) // _FEWEST_IN_A_FOLD - 1, 2, n_splits))
    return list(TimeSeriesSplit(n_splits).split(rows))


def _numbered(labels: Any) -> Integers:
    """Code the labels in sorted order, as GroupKFold does, or else as they come."""
    try:
        return np.unique(np.ravel(labels), return_inverse=True)[1]
    except TypeError:
        numbers: dict[Any, int] = {}
        return np.array([numbers.setdefault(n, len(numbers)) for n in np.ravel(labels)])


def _checked(
    splits: list[tuple[Integers, Integers]], time: Integers
) -> list[tuple[Integers, Integers]]:
    if not splits:
        raise ValueError("cv gives no split. Pass a number of folds, or a splitter.")
    for rows in chain.from_iterable(splits):
        if (
            np.count_nonzero((np.diff(rows) != 1) & (time[rows[1:]] > 0))
            > 2 + len(rows) / 10
        ):
            raise ValueError(
                "cv shuffles or thins the rows, which must stay consecutive. Pass a "
                "number of folds, TimeSeriesSplit or GroupKFold."
            )
    return splits


def _takes_groups(cv: Any) -> bool:
    routing = getattr(cv, "get_metadata_routing", None)
    return routing is None or bool(routing().consumes("split", ["groups"]))


def default_grid(
    network: BaseNetwork, settings: Settings, recording: Recording
) -> list[dict[str, list[Any]]]:
    """Vary θ, and the lags and the estimator where they have their defaults."""
    n_nodes, n_rows = len(recording.node_columns), int(np.count_nonzero(recording.time))
    grid: dict[str, list[Any]] = {"theta": _thetas(settings, n_nodes)}
    if network.lags is None and network.max_lag == 1:
        length = len(recording.time) // int(np.count_nonzero(recording.time == 0))
        most = min(
            _MOST_LAGS,
            length // 3,
            n_rows // max(_ROWS_PER_LAG, _columns_needed(settings, recording)),
        )
        grid["max_lag"] = list(range(1, max(most, 1) + 1))
    if network.cmi is not None:
        return [grid]
    # The neighbour estimator's local test cannot resolve a stricter level than this.
    theta = 1 - 1 / min(max(settings.n_permutations, 2), 100)
    neighbors: dict[str, list[Any]] = {
        "cmi": [KNeighborsCMI()],
        "test": ["auto"],
        "theta": [theta],
    }
    numeric = recording.values[:, ~recording.categorical]
    if recording.categorical[recording.in_nodes].any():
        are_mixed = any(
            len(np.unique(c[np.isfinite(c) & (c != c.round())])) > 2 * _MOST_SYMBOLS
            for c in numeric.T
        )
        return [grid | (neighbors if are_mixed else {"cmi": [DiscreteCMI()]})]
    if all(len(np.unique(c[~np.isnan(c)])) <= _MOST_SYMBOLS for c in numeric.T):
        return [grid | {"cmi": [GaussianCMI(), DiscreteCMI(_MOST_SYMBOLS)]}]
    grid["cmi"] = [GaussianCMI(), GaussianCMI(rank=True)]
    if n_rows >= _SPLINE_ROWS:
        grid["cmi"].append(SplineCMI())
    few = (
        n_rows * n_nodes <= _MOST_INTERACTION_CELLS
        and not settings.rule.given_everything
    )
    if n_rows >= _AMPLE_ROWS and few:
        grid["cmi"].append(SplineCMI(interactions=True))
    grids = [grid]
    if (
        n_rows >= _AMPLE_ROWS
        and n_rows * n_nodes <= _MOST_NEIGHBOR_CELLS
        and n_nodes <= 10
    ):
        grids.append(neighbors)
    return grids


def _columns_needed(settings: Settings, recording: Recording) -> int:
    """Count the rows per lag that conditional Granger needs in the shortest fold."""
    return 8 * recording.values.shape[1] if settings.rule.given_everything else 0


def _thetas(settings: Settings, n_nodes: int) -> list[float]:
    """Return three values, from the loosest that keeps false parents rare."""
    loosest = max(2, int(np.ceil(np.log10(2 * n_nodes))))
    levels = [10.0**-power for power in range(loosest, loosest + 3)]
    if settings.rule.correction is not None:
        levels = [0.1, 0.05, 0.01]
    if settings.test != "analytic":
        finest = 1 / (1 + settings.n_permutations)
        levels = [level for level in levels if level >= finest]
        if len(levels) < 2:
            levels = [level for level in (0.1, 0.05, 0.01) if level >= finest]
    return [round(1 - level, 12) for level in levels] or [settings.theta]
