"""The search for someone who gives no grid: a stated level, the lag, the estimator."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from .._columns import share_outside
from .._fit import (
    DEFAULT_THETA,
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
    with_chosen_terms,
)
from .._parallel import one_blas_thread
from .._recording import Recording
from .._types import Floats
from ..cmi import (
    BaseCMI,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    PoissonCMI,
    SplineCMI,
)
from ..networks import BaseNetwork
from ._choice import TIE
from ._folds import Candidate, Folds, Splits

# A score cannot choose θ: it forgives false parents, and is too noisy on few rows.
_STATED_LEVEL = {"correction": "max", "theta": 0.95}
_MOST_SYMBOLS = 5
# For the sake of time, curves and products get only so many rows × nodes × lags.
_CURVE_CELLS, _PRODUCT_CELLS = 200_000, 20_000
_CURVE_LAGS = 3  # Curves may have so many in any case.
_FACTORS = 100  # Products are sought among so many sources per target.
_RACE_ROWS = 2000  # Estimators are compared on at most so many rows at a time.
_CONFIDENCE = 0.95
# A trend puts most held-out rows outside the training range, a random walk nearly half.
_OUTSIDE_RANGE = 0.25


class Stages:
    """Settles whatever a network leaves at its default."""

    def __init__(
        self, network: BaseNetwork, recording: Recording, folds: Folds
    ) -> None:
        self._network, self._recording, self._folds = network, recording, folds
        settings = network._settings()
        self._is_open = network.baseline is None
        settings = replace(
            settings, chooses_terms=settings.chooses_terms or self._is_open
        )
        self._settings = settings = with_chosen_terms(recording, settings)
        self._n_cells = len(recording.time) * len(recording.node_columns)
        self._longest = longest_order(recording, settings)
        self._chooses_lags = network.lags is None and network.max_lag in (1, "auto")
        keeps_level = network.correction is not None or settings.theta != DEFAULT_THETA
        self._common: Candidate = {"theta": settings.theta}
        self._common |= {} if keeps_level else _STATED_LEVEL
        self._common |= {} if settings.joint_lags else {"joint_lags": "auto"}
        # A part of the rows may be too short to show the terms that the whole needs.
        self._terms: Candidate = {}
        if settings.chooses_terms:
            self._terms["baseline"] = [term.name for term in settings.terms or ()]

    def choose(self) -> Candidate:
        """Return the settings. The plainer estimator stays unless clearly beaten."""
        estimators = self._plain_estimators()
        # Any ranks come last, and no glitch can pass for a long lag among them.
        linear = [own for own in estimators if isinstance(own.get("cmi"), GaussianCMI)]
        lag = self._lag((linear or estimators[:1])[-1])
        best, *rivals = (estimator | lag for estimator in estimators)
        for rival in rivals:
            best = rival if self._clearly_beats(rival, best) else best
        if isinstance(line := best.get("cmi"), GaussianCMI):
            weighted = best | {"cmi": GaussianCMI(line.rank, weighted=True)}
            if (best := self._with_any_curves(best, weighted)) is weighted:
                best |= self._lag(best, best.get("max_lag", 1))  # Bursts lengthen it.
        best |= {} if self._settings.min_cmi else {"min_cmi": "auto"}
        return self._common | best | ({"baseline": "auto"} if self._is_open else {})

    def _plain_estimators(self) -> list[Candidate]:
        """List those that suit the data, the plainest first."""
        if self._network.cmi is not None:
            return [{}]
        recording = self._recording
        numeric = recording.values[:, ~recording.categorical]
        found: list[BaseCMI] = [GaussianCMI()]
        if recording.categorical[recording.in_nodes].any():
            if _most_values(np.where(numeric % 1, numeric, np.nan)) > 2 * _MOST_SYMBOLS:
                return [{"cmi": KNeighborsCMI(), "test": "auto"}]
            return [{"cmi": DiscreteCMI()}]
        nodes = recording.values[:, recording.in_nodes]
        if not ((nodes < 0) | (nodes % 1 > 0)).any():
            # A Gaussian score, which takes counts for a density, flatters sparse ones.
            is_sparse = np.mean(nodes == 0) > np.mean(nodes > 0)
            found = [PoissonCMI()] if is_sparse else [*found, PoissonCMI()]
        if _most_values(numeric) <= _MOST_SYMBOLS:
            found += [DiscreteCMI(_MOST_SYMBOLS)] * (not self._settings.terms)
        elif isinstance(found[0], GaussianCMI) and _keeps_its_range(
            numeric, self._folds.splits
        ):
            # Ranks erase the shape of the noise, which tells directions inside a step.
            found += [GaussianCMI(rank=True)] * (not self._settings.same_step)
        return [{"cmi": cmi} for cmi in found]

    @one_blas_thread()
    def _with_any_curves(self, line: Candidate, weighted: Candidate) -> Candidate:
        """Take curves or products if the residuals call for them, or if they win.

        A score test sees them long before a held-out score does. So after a clear one,
        it is the line that must win clearly, and without weights: a missing curve looks
        like changing variance.
        """
        best = weighted if self._clearly_beats(weighted, line) else line
        lags = range(1, line.get("max_lag", 0) + 1) or self._settings.lags
        residuals = self._residuals(line["cmi"], lags)
        curve: Candidate = line | {"cmi": SplineCMI()}
        most = max(_CURVE_CELLS // self._n_cells, _CURVE_LAGS)
        if self._follow_products(residuals, line["cmi"]):
            curve["cmi"] = SplineCMI(interactions=True)
            # The products of whole blocks would be too many to estimate.
            curve["joint_lags"] = self._settings.joint_lags
            order = self._lag(curve, _PRODUCT_CELLS // self._n_cells).get("max_lag", 0)
        elif order := self._lag_of_curves(residuals, most):
            order = min(max(order, lags[-1]), most)
        else:
            wins = len(lags) <= most and self._clearly_beats(curve, best)
            return curve if wins else best
        if self._chooses_lags:
            curve["max_lag"] = self._with_delays(curve["cmi"], order, lags[order:])
        return best if self._clearly_beats(line, curve) else curve

    def _with_delays(self, cmi: BaseCMI, order: int, longer: Sequence[int]) -> int:
        """Raise the order that time affords to any delay that it leaves unexplained."""
        if not longer:
            return order
        left = self._residuals(cmi, range(1, order + 1))
        leads = other_lags(left, longer, own_past=False)
        return int(leads.lags[left.confirmed(leads)].max(initial=order))

    def _residuals(self, cmi: BaseCMI, lags: Sequence[int]) -> Residuals:
        """Return what a quick search at these lags leaves."""
        quick = sparse_settings(replace(self._settings, cmi=cmi), lags, robust=False)
        rows = np.arange(len(self._recording.time))[-_RACE_ROWS:]
        try:
            fit = Fit(self._recording.take(rows), quick, seed=0)
        except ValueError:  # Those rows are too few for the covariates.
            fit = Fit(self._recording, quick, seed=0)
        fit.search()
        parents = {t: [*fit.results[t].parents] for t in spread_targets(fit.job)}
        return Residuals.of(fit.job, parents, stretch(fit.job))

    def _follow_products(self, residuals: Residuals, cmi: BaseCMI) -> bool:
        n_cells = self._n_cells * len(self._settings.lags)
        if n_cells > _PRODUCT_CELLS or self._settings.rule.given_everything:
            return False
        each, order = [residuals], len(residuals.job.layout.lags)
        # Many lags can mimic one product, and no line shows the lag of another.
        most = min(_PRODUCT_CELLS // n_cells, _CURVE_LAGS, self._longest)
        for other in {1, max(most, order)} - {order} if self._chooses_lags else ():
            each.append(self._residuals(cmi, range(1, other + 1)))
        return any(len(own.confirmed(products(own, _FACTORS))) for own in each)

    def _lag_of_curves(self, residuals: Residuals, most: int) -> int:
        """Return the longest lag at which a residual follows a curve, or else 0."""
        each, last = [curves(residuals)], residuals.job.layout.lags[-1]
        most = min(most, self._longest)
        if self._chooses_lags and (longer := range(last + 1, most + 1)):
            each.append(other_lags(residuals, longer, own_past=True, curved=True))
        lags = [own.lags[residuals.confirmed(own)] for own in each]
        return int(np.concatenate(lags).max(initial=0))

    def _lag(self, candidate: Candidate, most: int = LADDER[-1]) -> Candidate:
        if not self._chooses_lags:
            return {}
        cmi = candidate.get("cmi", self._settings.cmi)
        order = markov_order(self._recording, replace(self._settings, cmi=cmi), most)
        self._folds.say(f"{cmi} shows links at up to {order} lag(s).")
        return {"max_lag": order}

    def _clearly_beats(self, rival: Candidate, other: Candidate) -> bool:
        """Tell whether the rival passes a paired t-test, or wins every fold.

        The folds come one at a time, and it has lost as soon as it trails.
        """
        pair, gains = [self._common | self._terms | own for own in (rival, other)], []
        for train, test in self._folds.splits[::-1]:  # In time, the last has most rows.
            part = train[-_RACE_ROWS:], test[:_RACE_ROWS]
            scores = self._folds.try_out(pair, [part], "Choosing the estimator")[0]
            if np.isnan(scores[0]).all():
                continue
            if np.isnan(scores[0, 1, 0]):
                return True
            gains.append(scores[0, 0, 0] - scores[0, 1, 0])
            if not sum(gains) > TIE:  # As when the rival could not be fitted.
                return False
            dof = len(gains) - 1
            if dof and np.mean(gains) * dof**0.5 > stdtrit(dof, _CONFIDENCE) * np.std(
                gains
            ):
                return True
        return min(gains, default=0.0) > TIE  # Heavy tails can defeat the t-test.


def _most_values(columns: Floats) -> int:
    """Count the distinct values of the column that has most."""
    return max((len(np.unique(c[~np.isnan(c)])) for c in columns.T), default=0)


def _keeps_its_range(values: Floats, splits: Splits) -> bool:
    """Tell whether new rows seldom lie beyond all earlier ones, in every column.

    Ranks give all such rows one score, which is easy to predict and tells nothing.
    """
    # A step of a pipeline may have dropped some rows.
    parts = ([values.take(rows, 0, mode="clip") for rows in split] for split in splits)
    shares = [share_outside(test, train) for train, test in parts]
    return bool(np.mean(shares, axis=0).max() <= _OUTSIDE_RANGE)
