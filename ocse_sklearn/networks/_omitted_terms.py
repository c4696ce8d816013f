"""Score tests for terms that a model lacks: each residual's likeliest of one kind."""

from collections.abc import Sequence

import numpy as np

from .._columns import centred
from .._types import Floats
from ._residuals import Leads, Residuals, unit_length

# Products are formed among this many sources per target.
_FACTORS = 5
_FREQUENCY = 2.0  # Per standard deviation: about one wave across the bulk of a source.


def other_lags(
    residuals: Residuals, lags: Sequence[int], own_past: bool, curved: bool = False
) -> Leads:
    """Cross-correlate with the sources at these lags, or with curves of them.

    Each source is prewhitened (Box and Jenkins 1970), so that its own memory neither
    smears the lag nor hides it behind a parent at another lag.
    """
    noise, table = residuals.noise, residuals.job.evaluator.regressed
    series, nodes = residuals.columns(slice(table.n_sources, -1))
    series = _prewhitened(_bent(series) if curved else series)
    nodes = np.resize(nodes, len(series))
    allowed = residuals.may_drive[:, nodes]
    if not own_past:
        allowed &= nodes != residuals.nodes[:, None]
    y, x = noise.astype(np.float32), series.T
    shares, places = np.zeros((len(lags), len(y))), np.zeros((len(lags), len(y)), int)
    for number, lag in enumerate(lags):
        each = np.square(y[:, lag:] @ x[:-lag]) * allowed
        shares[number], places[number] = each.max(axis=1), each.argmax(axis=1)
    best = shares.argmax(axis=0), np.arange(len(y))
    columns, at = places[best], np.array(lags)[best[0]]
    return Leads(
        shares[best],
        residuals.nodes,
        nodes[columns],
        at,
        len(lags) * len(series),
        lambda row: np.append(np.zeros(at[row]), series[columns[row], : -at[row]]),
    )


def same_step(residuals: Residuals) -> Leads:
    """Correlate with the residuals of the other nodes."""
    noise, nodes, shares = residuals.noise, residuals.nodes, residuals.mutual_shares()
    best = shares.argmax(axis=1)
    return Leads(
        shares.max(axis=1),
        residuals.nodes,
        nodes[best],
        0 * best,
        len(noise),
        lambda row: noise[best[row]],
    )


def curves(residuals: Residuals) -> Leads:
    """Correlate with each candidate's square, and with a wave in it.

    These are the first terms of Gallant's (1981) flexible Fourier form.
    """
    series, nodes, lags = residuals.candidates
    terms = _bent(series)
    shares = np.square(residuals.noise.astype(np.float32) @ terms.T)
    shares *= np.tile(residuals.may_drive[:, nodes], len(terms) // len(series))
    best = shares.argmax(axis=1)
    columns = best % len(series)
    return Leads(
        shares.max(axis=1),
        residuals.nodes,
        nodes[columns],
        lags[columns],
        len(terms),
        lambda row: terms[best[row]],
    )


def products(residuals: Residuals) -> Leads:
    """Correlate with products of two candidates, as Tsay's (1986) test does.

    A product makes a residual's size follow that of its factors, which picks the few
    candidates to multiply.
    """
    series, nodes, lags = residuals.candidates
    noise, allowed = residuals.noise.astype(np.float32), residuals.may_drive[:, nodes]
    sizes = np.where(allowed, noise**2 @ centred(np.abs(series), -1).T, -np.inf)
    factors = np.argsort(-sizes, axis=1, kind="stable")[:, :_FACTORS]
    each, x = np.arange(len(noise)), series[factors]
    x *= allowed[each[:, None], factors, None]
    sums = (x * noise[:, None]) @ x.swapaxes(1, 2)
    x *= x
    shares = np.triu(sums**2 / (1 + x @ x.swapaxes(1, 2)), 1).reshape(len(noise), -1)
    first, second = factors[each, np.divmod(shares.argmax(axis=1), x.shape[1])]
    return Leads(
        shares.max(axis=1),
        residuals.nodes,
        nodes[first],
        lags[first],
        len(series) ** 2,
        lambda row: series[first[row]] * series[second[row]],
        nodes[second],
    )


def _bent(series: Floats) -> Floats:
    """Stack the curves of some standardised rows, less their straight lines."""
    angles, lines = _FREQUENCY * series, unit_length(series)
    terms = centred(np.array([series**2, np.cos(angles), np.sin(angles)]), -1)
    terms -= np.einsum("kqt,qt->kq", terms, lines)[..., None] * lines
    return np.concatenate(unit_length(terms))


def _prewhitened(series: Floats) -> Floats:
    """Take out of each centred row what its last value predicts."""
    unit = unit_length(series)
    slopes = np.einsum("qt,qt->q", unit[:, 1:], unit[:, :-1])[:, None]
    news = np.zeros_like(series)
    news[:, 1:] = series[:, 1:] - slopes * series[:, :-1]
    return unit_length(news)
