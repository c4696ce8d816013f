"""Test the mean and the spread of each pair across the subjects."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, stdtr

from .._fit import ALL_LAGS, Settings
from .._heterogeneity import heterogeneity
from .._links import link_ends, records
from .._recording import Priors
from .._search import false_discovery_level
from .._types import Booleans, Floats
from ..networks import BaseNetwork
from ._measure import Measured, Plan, by_pair, null_variance


class Evidence(NamedTuple):
    """By lag, target and source; NaN where fewer than two subjects have a value."""

    means: Floats
    pvalues: Floats
    heterogeneity: Floats  # Its p-values.

    @classmethod
    def of(cls, measured: Measured, is_signed: bool) -> "Evidence":
        """Test the means, and the heterogeneity."""
        values = measured.values
        counts = np.count_nonzero(~np.isnan(values), axis=0)
        counts = np.where(counts > 1, counts, np.nan)
        means = np.nansum(values, axis=0) / counts
        variances = np.nansum((values - means) ** 2, axis=0) / (counts - 1)
        t = means / np.sqrt(np.maximum(variances / counts, np.finfo(float).tiny))
        # Values of rare events are skewed, and can agree far better than chance allows.
        # So the mean must also stand out of their noise, as in a fixed-effects test.
        noise = np.nansum(null_variance(measured.n_rows, is_signed), axis=0)
        z = means * counts / np.sqrt(noise)
        if is_signed:  # Of nats, only a positive mean speaks for a link.
            t, z = abs(t), abs(z)
        pvalues = (1 + is_signed) * np.maximum(stdtr(counts - 1, -t), ndtr(-z))
        return cls(means, pvalues, heterogeneity(*measured).pvalues)


def population(
    pooled: BaseNetwork,
    priors: Priors,
    settings: Settings,
    plan: Plan,
    values: Floats,
    evidence: Evidence,
) -> dict[str, Any]:
    """Return the attributes. Their arrays are [lag, target, source] until the end."""
    lags, tried = pooled._by_lag()[0], plan.tried
    unoriented = _unoriented(pooled, priors, tried)
    means, *raw, values = (
        _mirrored(part, unoriented, priors) for part in (*evidence, values)
    )
    (pvalues, level), (differing, its_level) = (_judged(p, settings) for p in raw)
    nats = np.log(np.cosh(means)) if plan.is_signed else means
    weights = np.tanh(means) if plan.is_signed else np.full(means.shape, np.nan)
    linked, differs = (
        (pvalues <= level) & (nats >= pooled.min_cmi_),
        differing <= its_level,
    )
    clearest = np.nan_to_num(np.fmin(pvalues, differing), nan=2.0).argmin(axis=0)

    def table(mask: Booleans, **fields: NDArray) -> NDArray:
        if settings.same_step:
            fields["oriented"] = ~unoriented
        return _table(pooled, mask, fields)

    between = tried & ~np.isnan(differing) & ~np.eye(len(clearest), dtype=bool)
    ranked = table(between, pvalue=differing, differs=differs)
    fitted = {
        "values_": np.take_along_axis(values, clearest[None, None], axis=1)[:, 0],
        "value_lags_": lags[clearest],
        "values_by_lag_": values,
        "adjacency_": linked.any(axis=0),
        "pvalues_": np.fmin.reduce(pvalues),
        "level_": level,
        "heterogeneous_": differs.any(axis=0),
        "heterogeneity_pvalues_": np.fmin.reduce(differing),
        "links_": table(linked & tried, cmi=nats, pvalue=pvalues, weight=weights),
        "causation_entropy_": np.nan_to_num(nats[lags > 0]),
        "conditions_": _table(pooled, plan.given, {}),
        "_pairs": table(tried),
        "_by_heterogeneity": ranked[np.argsort(ranked["pvalue"], kind="stable")],
    }
    if settings.same_step:
        fitted["same_step_entropy_"] = np.nan_to_num(nats[-1])
    return fitted


def _judged(pvalues: Floats, settings: Settings) -> tuple[Floats, float]:
    """Allow for each pair's lags and any correction; also return the level to meet."""
    tested = ~np.isnan(pvalues)
    pvalues, level = pvalues * tested.sum(axis=0), settings.level
    if settings.rule.correction == "max":
        pvalues *= tested.any(axis=0).sum(axis=1, keepdims=True)
    if settings.rule.correction == "fdr":
        pairs = np.fmin.reduce(pvalues)[tested.any(axis=0)]
        level = false_discovery_level(pairs, len(pairs), level)
    return np.minimum(pvalues, 1.0), level


def _unoriented(pooled: BaseNetwork, priors: Priors, tried: Booleans) -> Booleans:
    """Mark the pairs at lag 0 whose direction is only that of the nodes' order."""
    unknown, nodes = np.zeros_like(tried), np.arange(tried.shape[-1])
    if hasattr(pooled, "oriented_"):
        unknown[-1] = tried[-1] & priors.allow(nodes, len(nodes)).T
        links = pooled.links_[pooled.links_["lag"] == 0]
        sources, targets = link_ends(links, pooled.node_names_)
        unknown[-1, targets, sources] &= ~links["oriented"]
    return unknown


def _mirrored(values: Floats, unoriented: Booleans, priors: Priors) -> Floats:
    """Repeat those pairs in reverse, where that leads to a target."""
    is_target = np.isin(np.arange(values.shape[-1]), priors.targets)
    reverse = (unoriented & is_target).swapaxes(-1, -2)
    return np.where(reverse, values.swapaxes(-1, -2), values)


def _table(pooled: BaseNetwork, mask: Booleans, fields: dict[str, NDArray]) -> NDArray:
    """List the marked pairs by name, with their entries in some further arrays."""
    layers, targets, sources = by_pair(np.indices(mask.shape), mask)
    names, lags = pooled.node_names_.astype(str), pooled._by_lag()[0]
    return records(
        source=names[sources],
        target=names[targets],
        lag=lags[layers],
        **{name: by_pair(array, mask) for name, array in fields.items()},
    )


def whole_pairs(pooled: BaseNetwork, tried: Booleans) -> NDArray:
    """List each pair once, whatever the lags at which it was tried."""
    marks = {"oriented": np.ones_like(tried[:1])} if pooled._same_step else {}
    table = _table(pooled, np.max(tried, axis=0, keepdims=True), marks)
    table["lag"] = ALL_LAGS
    return table
