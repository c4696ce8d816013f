"""The search for someone who gives no grid: a stated level, the lag, the estimator."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._fit import (
    LADDER,
    Fit,
    Residuals,
    curves,
    longest_order,
    markov_order,
    other_lags,
    products,
    sparse_settings,
    spread_targets,
    stretch,
)
from .._parallel import one_blas_thread
from .._recording import Recording
from .._types import Floats
from ..cmi import BaseCMI, DiscreteCMI, GaussianCMI, KNeighborsCMI, SplineCMI
from ..networks import BaseNetwork
from ._choice import TIE
from ._folds import Candidate, Folds, Splits

# A score cannot choose θ: it forgives false parents, and is too noisy on few rows.
_STATED_LEVEL = {"correction": "max", "theta": 0.95}
_DEFAULT_THETA = 0.99
_MOST_SYMBOLS = 5
# For the sake of time, curves and products get only so many rows × nodes × lags.
_CURVE_CELLS, _PRODUCT_CELLS = 200_000, 20_000
_CURVE_LAGS = 3  # Curves may have so many in any case.
_FACTORS = 100  # Products are sought among so many sources per target.
# Estimators are compared on the last folds, which in time have the longest past.
_RACE_FOLDS, _RACE_ROWS = 3, 2000
# A trend puts most held-out rows outside the training range, a random walk nearly half.
_OUTSIDE_RANGE = 0.25


class Stages:
    """Settles whatever a network leaves at its default."""

    def __init__(
        self, network: BaseNetwork, recording: Recording, folds: Folds
    ) -> None:
        self._network, self._recording, self._folds = network, recording, folds
        self._settings = settings = network._settings()
        self._part = recording.take(np.arange(len(recording.time))[-_RACE_ROWS:])
        self._n_cells = len(recording.time) * len(recording.node_columns)
        self._chooses_lags = network.lags is None and network.max_lag in (1, "auto")
        keeps_level = network.correction is not None or settings.theta != _DEFAULT_THETA
        self._common: Candidate = {"theta": settings.theta}
        self._common |= {} if keeps_level else _STATED_LEVEL
        self._common |= {} if settings.joint_lags else {"joint_lags": "auto"}

    def choose(self) -> Candidate:
        """Return the settings. The plainer estimator stays unless clearly beaten."""
        estimators = self._plain_estimators()
        # Any ranks come last, and no glitch can pass for a long lag among them.
        linear = [own for own in estimators if isinstance(own.get("cmi"), GaussianCMI)]
        lag = self._lag((linear or estimators)[-1], self._recording)
        best, *rivals = (estimator | lag for estimator in estimators)
        for rival in rivals:
            best = rival if self._clearly_beats(rival, best) else best
        if isinstance(best.get("cmi"), GaussianCMI):
            best = self._with_any_curves(best)
        return (
            self._common
            | best
            | ({} if self._settings.min_cmi else {"min_cmi": "auto"})
        )

    def _plain_estimators(self) -> list[Candidate]:
        """List those that suit the data, the plainest first."""
        recording = self._recording
        numeric = recording.values[:, ~recording.categorical]
        found: list[BaseCMI] = [GaussianCMI()]
        if self._network.cmi is not None:
            return [{}]
        if recording.categorical[recording.in_nodes].any():
            fractions = (
                np.unique(c[np.isfinite(c) & (c != c.round())]) for c in numeric.T
            )
            if any(len(values) > 2 * _MOST_SYMBOLS for values in fractions):
                return [{"cmi": KNeighborsCMI(), "test": "auto"}]
            found = [DiscreteCMI()]
        elif _are_symbols(numeric):
            found.append(DiscreteCMI(_MOST_SYMBOLS))
        # Ranks erase the shape of the noise, which tells directions inside a step.
        elif not (
            self._settings.same_step or _leaves_its_range(numeric, self._folds.splits)
        ):
            found.append(GaussianCMI(rank=True))
        return [{"cmi": cmi} for cmi in found]

    def _with_any_curves(self, line: Candidate) -> Candidate:
        """Take curves or products if the residuals call for them, or if they win.

        A score test sees them long before a held-out score does. So after a clear one,
        it is the line that must win clearly.
        """
        lags = range(1, line.get("max_lag", 0) + 1) or self._settings.lags
        has_curves, has_products = self._missing_terms(line["cmi"], lags)
        if self._chooses_lags and len(lags) > 1:  # Many lags can mimic one product.
            has_products |= self._missing_terms(line["cmi"], [1])[1]
        most = max(_CURVE_CELLS // self._n_cells, _CURVE_LAGS)
        most = _PRODUCT_CELLS // self._n_cells if has_products else most
        curve: Candidate = {"cmi": SplineCMI(interactions=has_products)}
        if has_products:  # Those of whole blocks would be too many to estimate.
            curve["joint_lags"] = self._settings.joint_lags
        if has_curves or has_products:
            curve |= self._lag(curve, self._part, most)
            return line if self._clearly_beats(line, curve) else curve
        if line.get("max_lag", 1) <= most and self._clearly_beats(line | curve, line):
            return line | curve
        return line

    @one_blas_thread()
    def _missing_terms(self, cmi: BaseCMI, lags: Sequence[int]) -> tuple[bool, bool]:
        """Tell whether what straight links leave follows curves, and products."""
        quick = sparse_settings(replace(self._settings, cmi=cmi), lags, robust=False)
        try:
            fit = Fit(self._part, quick, seed=0)
        except ValueError:  # The part has too few rows for these settings.
            return False, False
        fit.search()
        parents = {t: [*fit.results[t].parents] for t in spread_targets(fit.job)}
        residuals = Residuals.of(fit.job, parents, stretch(fit.job))
        leads = [curves(residuals)]
        longer = range(lags[-1] + 1, longest_order(self._part, self._settings) + 1)
        if self._chooses_lags and longer:
            leads.append(other_lags(residuals, longer, own_past=True, curved=True))
        has_curves = any(len(residuals.confirmed(own)) for own in leads)
        n_cells = self._n_cells * len(self._settings.lags)
        if n_cells > _PRODUCT_CELLS or self._settings.rule.given_everything:
            return has_curves, False
        return has_curves, len(residuals.confirmed(products(residuals, _FACTORS))) > 0

    def _lag(
        self, candidate: Candidate, rows: Recording, most: int = LADDER[-1]
    ) -> Candidate:
        if not self._chooses_lags:
            return {}
        cmi = candidate.get("cmi", self._settings.cmi)
        order = markov_order(rows, replace(self._settings, cmi=cmi), most)
        self._folds.say(f"{cmi} shows links at up to {order} lag(s).")
        return {"max_lag": order}

    def _clearly_beats(self, rival: Candidate, other: Candidate) -> bool:
        """Tell whether the rival stays ahead, and ends two standard errors ahead."""
        pair, gains = [self._common | rival, self._common | other], []
        for train, test in self._folds.splits[::-1][:_RACE_FOLDS]:
            part = train[-_RACE_ROWS:], test[:_RACE_ROWS]
            scores = self._folds.try_out(pair, [part], "Choosing the estimator")[0][
                0, :, 0
            ]
            if not np.isnan(scores).all():
                if np.isnan(scores).any():
                    return bool(np.isnan(scores[1]))
                gains.append(scores[0] - scores[1])
                if sum(gains) <= TIE:
                    return False
        return len(gains) > 0 and bool(
            np.mean(gains) > 2 * np.std(gains) / max(len(gains) - 1, 1) ** 0.5
        )


def _are_symbols(values: Floats) -> bool:
    return all(len(np.unique(c[~np.isnan(c)])) <= _MOST_SYMBOLS for c in values.T)


def _leaves_its_range(values: Floats, splits: Splits) -> bool:
    """Tell whether new rows of some column often lie beyond all earlier ones."""
    shares = []
    for train, test in splits:
        low, high = np.fmin.reduce(values[train]), np.fmax.reduce(values[train])
        shares.append(np.mean((values[test] < low) | (values[test] > high), axis=0))
    return bool(np.mean(shares, axis=0).max() > _OUTSIDE_RANGE)
