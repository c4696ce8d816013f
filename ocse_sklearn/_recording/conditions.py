"""Covariates and factors, as further columns that every test is conditioned on."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from sklearn.decomposition import PCA

from .._columns import standardize
from .._factor import independent_in_order
from .._types import Floats, Integers
from .lags import lagged_values, usable_rows
from .limits import check_indicators_fit
from .recording import Recording

_FACTOR_QUANTILES = (1 / 3, 2 / 3)


class Derived(NamedTuple):
    """What it takes to compute the columns that follow those of X."""

    shares: dict[int, Floats]  # Categorical covariate -> how common each level is.
    columns: Integers  # The columns behind the factors,
    means: Floats  # their means,
    scales: Floats  # their scales,
    weights: Floats  # and their weights; (n_columns, n_factors).
    edges: Floats  # (n_edges, n_factors): where to cut them, if they must be symbols.

    def extend(self, values: Floats) -> Floats:
        """Append an indicator for each level of a covariate, and then the factors."""
        parts = [values]
        for column, shares in self.shares.items():
            codes = values[:, [column]]
            # A level that training never saw counts as the average of those it did.
            seen = np.where(
                shares[np.where(codes < len(shares), codes, 0).astype(int)] > 0,
                codes,
                np.inf,
            )
            indicators = np.where(
                seen < len(shares), codes == np.arange(len(shares)), shares
            )
            parts.append(np.where(np.isnan(codes), np.nan, indicators))
        if self.weights.size:
            factors = np.nan_to_num(values[:, self.columns] - self.means) @ self.weights
            cut = (factors[:, None] > self.edges).sum(axis=1)
            parts.append(cut if self.edges.size else factors)
        return np.hstack(parts) if len(parts) > 1 else values


NOTHING_DERIVED = Derived(
    {}, np.empty(0, np.intp), *np.empty((2, 0)), *np.empty((2, 0, 0))
)


def check_labels(recording: Recording, lags: Sequence[int]) -> None:
    """Refuse too many labels of covariates, before their indicators are made."""
    counts = {
        column: len(labels)
        for column, labels in recording.categories.items()
        if column in recording.covariates
    }
    if counts:
        rows = usable_rows(recording.time, lags[-1])
        n_columns = sum(
            count * len(_telling_lags(recording.values[:, column], lags, rows))
            for column, count in counts.items()
        )
        most = max(counts, key=counts.__getitem__)
        name, codes = recording.columns.names[most], recording.values[rows, most]
        check_indicators_fit(name, len(np.unique(codes)), len(rows), n_columns)


def _telling_lags(codes: Floats, lags: Sequence[int], rows: Integers) -> list[int]:
    """List lag 0 and those that add to it. The past of a subject's label does not."""
    return [0, *(lag for lag in lags if (codes[rows - lag] != codes[rows]).any())]


def fit_derived(
    recording: Recording, n_factors: int, as_symbols: bool, linear: bool
) -> Derived:
    """Count the covariates' levels, and find the leading principal components."""
    values, shares = recording.values, {}
    for column in recording.covariates:
        if column in recording.categories:
            codes = values[~np.isnan(values[:, column]), column].astype(int)
            counts = np.bincount(codes, minlength=len(recording.categories[column]))
            shares[column] = counts / max(len(codes), 1)
    derived = NOTHING_DERIVED._replace(shares=shares)
    if not n_factors:
        return derived
    columns = np.flatnonzero(recording.in_nodes & recording.varying)
    if n_factors >= min(len(columns), len(values) - 1):
        raise ValueError(
            f"n_factors={n_factors} would explain all of {len(columns)} varying "
            f"columns in {len(values)} rows, and leave no link to find. Use fewer "
            "factors."
        )
    scaled = np.asfortranarray(values[:, columns])
    means, scales = standardize(scaled)
    scaled = np.nan_to_num(scaled, copy=False)
    components = PCA(n_factors, random_state=0).fit(scaled).components_.T
    factors = scaled @ components
    # A weighted sum of a few symbols tells them all, to any estimator but a linear one.
    telling = not linear and 2 * len(np.unique(factors[:, 0].round(9))) < len(factors)
    edges = np.quantile(factors, _FACTOR_QUANTILES, axis=0) + 1e-9
    weights = components / scales[:, None]
    return Derived(
        shares,
        columns,
        means,
        scales,
        weights,
        edges if as_symbols or telling else edges[:0],
    )


def present_factors(
    values: Floats,
    node_columns: Sequence[list[int]],
    derived: Derived,
    lags: Sequence[int],
    rows: Integers,
) -> tuple[list[Floats], Floats]:
    """Return each node's stand-ins for drivers at lag 0, and the components' weights.

    They are the principal components of what each column's own past leaves of it. A
    node's own share is left out of its stand-ins, or they would explain its noise.
    """
    scaled = np.nan_to_num(
        (values[:, derived.columns] - derived.means) / derived.scales
    )
    news = np.zeros(scaled.shape, order="F")
    for column, out in zip(scaled.T, news.T, strict=True):
        past = column[rows[:, None] - np.array(lags)]
        out[rows] = (
            column[rows] - past @ np.linalg.lstsq(past, column[rows], rcond=None)[0]
        )
    standardize(news)
    components = PCA(derived.weights.shape[1], random_state=0).fit(news).components_.T
    factors, stand_ins = news @ components, []
    for columns in node_columns:
        own = np.isin(derived.columns, columns)
        others = factors - news[:, own] @ components[own]
        if derived.edges.size:
            edges = np.quantile(others, _FACTOR_QUANTILES, axis=0) + 1e-9
            others = (others[:, None] > edges).sum(axis=1, dtype=np.float64)
        stand_ins.append(others)
    return stand_ins, components


def condition_inputs(
    recording: Recording,
    derived: Derived,
    extended: Floats,
    lags: Sequence[int],
    rows: Integers,
) -> Integers:
    """List the conditions as (lag, column of `extended`), but for any that are implied.

    A covariate acts at the target's own step and at each lag; a factor at the lags.
    """
    inputs, start = list[tuple[int, int]](), recording.values.shape[1]
    for column in recording.covariates:
        own, codes = range(column, column + 1), recording.values[:, column]
        if column in derived.shares:
            own = range(start, start + len(derived.shares[column]))
            start = own.stop
        inputs += product(_telling_lags(codes, lags, rows), own)
    inputs += [
        (lag, place) for lag in lags for place in range(start, extended.shape[1])
    ]
    pairs = np.array(inputs, dtype=np.intp).reshape(-1, 2)
    if len(pairs) == 0:
        return pairs
    table = lagged_values(extended, rows, pairs)
    table = np.asfortranarray(table[~np.isnan(table).any(axis=1)])
    if len(table):
        standardize(table)
        pairs = pairs[independent_in_order(table.T @ table / len(table))]
    if len(table) < len(pairs) + 4 <= len(rows):
        raise ValueError(
            f"Gaps in the covariates leave {len(table)} rows in which they are known "
            "at the target's step and at every lag. Fill the gaps, or drop that "
            "covariate."
        )
    if len(table) < len(pairs) + 4:
        raise ValueError(
            f"covariates and n_factors make {len(pairs)} conditions for {len(table)} "
            "complete rows, which leaves nothing to test. Use fewer, merge rare "
            "levels, or pass a quantity as numbers instead of categories."
        )
    return pairs
