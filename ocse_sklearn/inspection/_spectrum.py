"""Each pair's causation entropy by frequency, from the state-space form of the VAR."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import inv, solve
from numpy.typing import ArrayLike
from scipy.signal import periodogram

from .._arguments import check_integer, check_real
from .._columns import standard_scores
from .._factor import FLOOR
from .._heterogeneity import jackknife_variance
from .._recording import check_bytes
from .._types import Floats, Integers
from ..exceptions import warn
from ._reading import Inspected
from ._regression import N_BLOCKS, ROWS_PER_INPUT, margin
from ._var import VAR
from .results import Spectrum

_MOST_DOUBLINGS = 50
_RHYTHM = 0.99  # A root up to this is a sharp rhythm, however short the series.
_SEGMENT = 128  # Rows of a periodogram.
_EMPTY = 1e-6  # The share of the peak's power below which a stop band lies.


def spectrum(
    network: Any,
    X: ArrayLike,
    *,
    fs: float = 1.0,
    full: bool = False,
    n_frequencies: int = 256,
    level: float | None = 0.95,
    trials: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
) -> Spectrum:
    """Spread each pair's causation entropy over frequency.

    This is half of Geweke's conditional Granger causality, from one linear model. Its
    mean over all frequencies is the pair's value in time, given the whole past of all
    other nodes; with correlated noise it can be less. Each parent, also one that
    `min_cmi` hides, enters with all of the network's lags, and other pairs have zeros.
    A link at lag 0 counts as correlated noise. Do not filter X: use `Spectrum.band`.

    Parameters
    ----------
    network : estimator
        A fitted network, a Pipeline that ends in one, or a fitted search over either.
        Its lags must be enough to describe the rhythms.
    X : table of shape (n_samples, n_features), or several
        A series with the training columns.
    fs : float, default=1.0
        The rows per unit of time. Per second, the frequencies are in Hz.
    full : bool, default=False
        Whether to use every allowed source, as a plain VAR does.
    n_frequencies : int, default=256
        The number of equal parts from 0 to ``fs / 2``, each taken at its middle.
    level : float or None, default=0.95
        The confidence of the band at each frequency. None saves the time of a band.
    trials : array-like of shape (n_samples,) or str, default=None
        Each row's recording.
    sample_weight : array-like of shape (n_samples,), default=None
        The weight of each row as a target, as in `fit`.

    Returns
    -------
    Spectrum
        Its `nats` have shape (n_frequencies, n_nodes, n_nodes), as [target, source].

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from ocse_sklearn import OCSENetwork, inspection
    >>> X = np.random.default_rng(0).normal(size=(5000, 2))
    >>> X[:, 0] = lfilter([1], [1, -1.54, 0.9], X[:, 0])  # 10 Hz, at 100 rows a second.
    >>> X[1:, 1] += 0.3 * X[:-1, 0]
    >>> network = OCSENetwork(max_lag=2, random_state=0).fit(X)
    >>> found = inspection.spectrum(network, X, fs=100)
    >>> round(float(found.frequencies[found.nats[:, 1, 0].argmax()]))
    10
    """
    fs = check_real("fs", fs, 0, np.inf)
    n_frequencies = check_integer("n_frequencies", n_frequencies, 1)
    level = None if level is None else check_real("level", level, 0, 1)
    inspected = Inspected.of(
        network, X, trials, "spectrum", weights=sample_weight, full=full
    )
    nodes, n_blocks = inspected.network.node_columns_, N_BLOCKS if level else 0
    size = 3 * n_frequencies + (1 + n_blocks) * (inspected.max_lag + 3)
    what = f"A spectrum of {len(nodes):,} nodes with n_frequencies={n_frequencies:,}"
    check_bytes(8 * size * len(inspected.columns) ** 2, what, "Use fewer of either.")
    warn(filtered := list(_of_filters(inspected)))
    var = VAR.fit(inspected, by_source=True)
    var.require_all_nodes("A spectrum")
    if not filtered:  # That explains the rest.
        warn(var.warnings(inspected.columns, "Doubt the lowest frequencies", _RHYTHM))
    warn(_of_rows(var) if level else ())
    slopes, covariances = _replicates(var, n_blocks)
    places = [np.searchsorted(inspected.columns, own) for own in nodes]
    cycles = (np.arange(n_frequencies) + 0.5) / (2 * n_frequencies)
    nats, low, high = np.zeros((3, n_frequencies, len(nodes), len(nodes)))
    for target, source, curves in _curves(slopes, covariances, places, cycles):
        nats[:, target, source] = curves[0]
        if level:  # On the scale of roots, the error varies least with the value.
            roots = np.sqrt(curves)
            half = margin(jackknife_variance(roots[1:]) ** 0.5, n_blocks - 1, level)
            low[:, target, source] = (roots[0] - half).clip(0) ** 2
            high[:, target, source] = (roots[0] + half) ** 2
    found = Spectrum(fs * cycles, nats, low, high, inspected.node_names, level)
    return found if level else replace(found, low=None, high=None)


def _replicates(var: VAR, n_blocks: int) -> tuple[Floats, Floats]:
    """Return the slopes and the noise of all rows, and then without each block.

    The shapes are (1 + n_blocks, n, n_lags, n) and (1 + n_blocks, n, n), for the
    nodes' columns in the noise's scales. The slopes change by their rows' influence.
    """
    inspected, noise = var.inspected, var.noise
    columns, rows = inspected.columns, inspected.rows
    blocks = np.ones(len(inspected.series.time), np.intp)
    blocks[rows] = 1 + np.arange(len(rows)) * n_blocks // len(rows)  # Block 0 is empty.
    slopes = np.zeros((1 + n_blocks, len(columns), inspected.max_lag, len(columns)))
    for equation in var.equations:
        column, inputs, own = equation.links()
        if n_blocks:
            errors = equation.slopes.errors(blocks[equation.rows], 1 + n_blocks)
            own = own - errors[:, equation.moving] * n_blocks / (n_blocks - 1)
        lags, sources = inputs.T
        at = columns.index(column), lags - 1, np.searchsorted(columns, sources)
        slopes[:, *at] = own * noise.scales[sources] / noise.scales[column]
    covariances = np.array(
        [noise.among(blocks != block, columns) for block in range(1 + n_blocks)]
    )
    # A constant column stands apart from the others.
    still = np.flatnonzero(~slopes[0].any(axis=(1, 2)) & ~covariances[0].any(axis=1))
    covariances[:, still, still] = 1.0
    if np.linalg.eigvalsh(covariances).min() < FLOOR:
        raise ValueError(
            "The noise of some nodes follows from that of the others, or is none, so "
            "there is no spectrum. Pass far more complete rows than nodes, drop any "
            "copies, and after an average reference drop one channel."
        )
    return slopes, covariances


def _curves(
    slopes: Floats, covariances: Floats, nodes: list[Integers], cycles: Floats
) -> Iterator[tuple[int, int, Floats]]:
    """Yield each target and source that have any slope, with their nats by replicate.

    Without a source, the other nodes must guess its lags by a Kalman filter. What that
    adds to a target's error is the source's value (Barnett and Seth 2015).
    """
    precisions: Any = inv(covariances)
    points = np.exp(2j * np.pi * cycles)

    def log_determinant(matrices: Floats) -> Floats:
        """Return ln |z I − M| at the points z of the unit circle."""
        roots = np.linalg.eigvals(matrices)[..., None]
        return np.log(np.abs(points - roots)).sum(axis=1)

    for source, own in enumerate(nodes):
        effects = slopes[..., own].reshape(*slopes.shape[:2], -1)
        is_moved = effects[0].any(axis=1)
        is_moved[own] = False
        if not is_moved.any():
            continue
        error, loop = _kalman_filter(effects, precisions, own)
        alone = log_determinant(loop)
        for target, rows in enumerate(nodes):
            if is_moved[rows].any():
                seen, noise = effects[:, rows], covariances[:, rows[:, None], rows]
                gain = np.eye(error.shape[1]) + error @ _t(seen) @ solve(noise, seen)
                in_time = np.linalg.slogdet(gain)[1][:, None] / 2
                curves = in_time + alone - log_determinant(loop @ gain)
                yield target, source, curves.clip(0)


def _kalman_filter(
    effects: Floats, precisions: Floats, own: Integers
) -> tuple[Floats, Floats]:
    """Return the steady error covariance of a source's lags, and the filter's loop.

    The `effects` of those lags have a row for each column, of which some are its `own`.
    The Riccati equation is solved by doubling (Anderson 1978), for all replicates.
    """
    size, width, others = effects.shape[2], len(own), effects.copy()
    others[:, own] = 0.0
    # First take out of the source's noise what that of the others tells.
    weighted, noise = precisions @ others, inv(precisions[:, own[:, None], own])
    told = noise @ weighted[:, own]
    information = _t(others) @ weighted - _t(weighted[:, own]) @ told
    transition = np.tile(np.eye(size, k=-width), (len(effects), 1, 1))
    transition[:, :width], error = effects[:, own] + told, np.zeros(transition.shape)
    error[:, :width, :width] = noise
    step, known = transition, information
    for _ in range(_MOST_DOUBLINGS):
        shrinking = inv(np.eye(size) + error @ known)
        change = step @ shrinking @ error @ _t(step)
        known = known + _t(step) @ known @ shrinking @ step
        step, error = step @ shrinking @ step, error + change
        if np.abs(change).max() <= FLOOR * np.abs(error).max():
            break
    return error, transition @ inv(np.eye(size) + error @ information)


def _t(matrices: Floats) -> Floats:
    return matrices.swapaxes(1, 2)


def _of_rows(var: VAR) -> Iterator[str]:
    """Tell if some equations have too few rows for a band."""
    many = (e for e in var.equations if len(e.rows) < ROWS_PER_INPUT * len(e.inputs))
    if columns := [equation.column for equation in many]:
        yield (
            f"X has fewer than {ROWS_PER_INPUT} rows for each coefficient of "
            f"{var.inspected.listed(columns)}. That flattens peaks and lifts the rest, "
            "by more than the band allows. Pass more rows or all trials at once, or "
            "use fewer lags" + ", or leave out full=True" * var.inspected.full + "."
        )


def _of_filters(inspected: Inspected) -> Iterator[str]:
    """Tell if some columns have a stop band, by Welch's mean of periodograms."""
    values, time = inspected.series.values, inspected.series.time
    length = min(_SEGMENT, time.max() + 1)
    segments = np.flatnonzero(time % length == length - 1)[:, None] - np.arange(length)
    scores, empty = standard_scores(values[:, inspected.columns]), []
    for column, own in zip(inspected.columns, scores.T, strict=True):
        whole = segments[~np.isnan(values[segments, column]).any(axis=1)]
        if len(whole):
            power = periodogram(own[whole], window="blackmanharris")[1].mean(axis=0)
            least, most = np.quantile(power, [0.1, 0.95])
            empty += [column] * bool(least < _EMPTY * most)
    if empty:
        yield (
            f"{inspected.listed(empty)} have next to no power at some frequencies, as "
            "after a band-pass filter or in an oversampled series. No model of a few "
            "lags fits that, so links can be false or reversed, in the pass band too. "
            "Fit the unfiltered series, and choose frequencies with band(). If it came "
            "low-passed, keep every few rows."
        )
