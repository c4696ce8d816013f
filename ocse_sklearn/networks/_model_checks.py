"""Tests after the search for what the model misses, each with its remedy."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._columns import order_by_contents
from .._diagnosis import Diagnosis, Symptom
from .._recording import Recording
from .._running import Job
from .._types import Booleans, Floats, Integers
from ._haze import Pairs, haze_cut
from ._lag_order import longest_order
from ._omitted_terms import curves, other_lags, products, same_step
from ._residuals import LEAST_SHARE, Leads, Residuals, unit_length
from ._results import Results
from ._settings import Settings
from ._wiring import wiring_warnings

# The checks must cost little beside the fit. So they read a stretch of about so many
# values, within these bounds on its rows, and test at most so many targets and lags.
_VALUES, _ROWS, _MOST_TARGETS, _LAGS = 25_000, (250, 2000), 100, 16
_FEW_ROWS = 250  # On fewer, splines have clearly less power than a line.
# Dependence inside a step matters once it is this many times that of the lagged links.
_FAR_MORE = 2.0
# One component carries it if it explains this share, and has so many members.
_FACTOR_SHARE, _FEWEST_MEMBERS = 0.7, 3.5


class _Miss(NamedTuple):
    """Something that the residuals follow."""

    nats: float
    nodes: list[int]
    cause: str
    message: str


class ModelChecks:
    """Tests the residuals of a finished search, but for nodes with a known fault.

    Attributes
    ----------
    cut : float
        The nats below which links are a haze, or 0.
    """

    def __init__(
        self,
        job: Job,
        results: Results,
        level: float,
        recording: Recording,
        explained: Booleans,
    ) -> None:
        self._job, self._results = job, results
        self._recording, self._explained = recording, explained
        n_rows = min(max(_VALUES // job.layout.n_nodes, _ROWS[0]), _ROWS[1])
        start = max(job.evaluator.n_samples - n_rows, 0) // 2
        self._rows = slice(start, start + n_rows)
        self._targets = _some_targets(job, self._rows)
        self._pairs = Pairs.of(job, results, np.array(self._targets), level)
        self.cut = haze_cut(self._pairs, lambda: self._of_all)

    @cached_property
    def _parents(self) -> dict[int, list[int]]:
        blocks = self._results.predictors()
        return {target: blocks[target] for target in self._targets}

    @cached_property
    def _of_all(self) -> Residuals:
        return Residuals.of(self._job, self._parents, self._rows)

    @cached_property
    def _residuals(self) -> Residuals:
        return self._of_all.without(self._explained)

    def warnings(self, settings: Settings) -> list[Diagnosis]:
        """Name any haze, any trials that differ, and the largest thing that is missed.

        One fault shows in several tests, so the rest wait until that one is mended.
        """
        found = self._haze(settings)
        if (
            not self._job.evaluator.has_own_residuals
            or self._explained[self._targets].all()
        ):
            return found
        if self._recording.subjects is None:  # Subjects are expected to differ.
            names = self._recording.nodes.names
            found += wiring_warnings(self._job, self._parents, self._explained, names)
        nonlinear = [*self._curves(settings), *self._products(settings)]
        lagged = [*self._other_lag(settings), *nonlinear]
        # Nodes that miss the same curve of a common parent depend on each other too.
        ignored = self._explained.copy()
        ignored[[node for miss in nonlinear for node in miss.nodes]] = True
        misses = self._same_step(settings, lagged, ignored) or lagged
        return found + [
            Diagnosis(miss.cause, miss.message, Symptom.MISFIT, by_chance=True)
            for miss in sorted(misses)[-1:]
        ]

    def _haze(self, settings: Settings) -> list[Diagnosis]:
        # A pairwise method has its indirect links even where the model is exact.
        if (
            not self.cut
            or settings.min_cmi
            or settings.chooses_cut
            or settings.rule.is_pairwise
        ):
            return []
        share = np.mean(self._pairs.nats[self._pairs.linked] < self.cut)
        message = (
            f"{share:.0%} of the links are a haze of small effects, below {self.cut:g} "
            "nats. No model is exact, and on so many rows its errors are significant "
            'too. Set min_cmi="auto" to keep only the links that stand out.'
        )
        return [Diagnosis("haze", message, Symptom.HAZE, by_chance=True)]

    def _other_lag(self, settings: Settings) -> Iterator[_Miss]:
        trial_lengths = self._job.evaluator.table.trial_lengths
        longest = min(trial_lengths.max(), self._residuals.noise.shape[1]) // 2
        lags = range(1, min(max(2 * settings.lags[-1], _LAGS), longest) + 1)
        if not lags:
            return
        # What follows a searched lag the most is only a parent too weak to be found.
        leads = other_lags(self._residuals, lags, own_past=False)
        leads.shares[np.isin(leads.lags, settings.lags)] = 0.0
        if len(rows := self._residuals.confirmed(leads)):
            lag = leads.lags[rows].max()
            remedy = f"Set max_lag={lag}"
            if settings.lists_lags:
                remedy = "Add that to lags"
            elif lag <= longest_order(self._recording, settings):
                remedy += ', or max_lag="auto"'
            message = (
                "Some nodes follow a source at a lag that was not searched: "
                f"{self._named(leads, rows, '{} -> {} at lag {}')}. Such links are "
                f"missed, or shown at the wrong lag. {remedy}."
            )
            yield self._miss(leads, "other lag", message)

    def _curves(self, settings: Settings) -> Iterator[_Miss]:
        if settings.cmi.__cmi_tags__().fits_curves:
            return
        if len(rows := self._residuals.confirmed(leads := curves(self._residuals))):
            message = (
                "Some nodes follow a square or another curve of a source, which this "
                f"estimator cannot see: {self._named(leads, rows, '{0} -> {1}')}. Such "
                "links are missed, or taken for changing variance and dropped. Set "
                "cmi=SplineCMI()."
            )
            if self._job.evaluator.n_samples < _FEW_ROWS:
                message += (
                    " On so few rows that can lose weak straight links, so list the "
                    "links found here in required."
                )
            yield self._miss(leads, "nonlinear", message)

    def _products(self, settings: Settings) -> Iterator[_Miss]:
        if len(rows := self._residuals.confirmed(leads := products(self._residuals))):
            # Even with products, discovery can miss factors that show nothing alone.
            pair = self._named(leads, rows[:1], "({0}, {1})")
            remedy = f"To find the first, add {pair} to required."
            if not settings.cmi.__cmi_tags__().fits_products:
                remedy = "Set cmi=SplineCMI(interactions=True)."
            message = (
                "Some nodes follow a product of two sources that the model lacks: "
                f"{self._named(leads, rows, '{0} * {3} -> {1}')}. Such links are "
                f"missed, or taken for changing variance and dropped. {remedy}"
            )
            yield self._miss(leads, "nonlinear", message)

    def _same_step(
        self, settings: Settings, lagged: list[_Miss], ignored: Booleans
    ) -> list[_Miss]:
        residuals, pairs = self._residuals.without(ignored), self._pairs
        if settings.same_step or len(residuals.nodes) < 2:
            return []
        leads = same_step(residuals)
        nats = residuals.nats(leads)
        of_lags = pairs.nats[pairs.linked].sum() + sum(miss.nats for miss in lagged)
        if nats <= _FAR_MORE * of_lags + LEAST_SHARE * pairs.n_targets:
            return []
        rows, has_factor = residuals.confirmed(leads), _has_factor(residuals.noise)
        if len(rows) == 0 or (has_factor and settings.n_factors):
            return []
        if has_factor:
            where = " in an OCSENetwork" * settings.rule.given_everything
            remedy = (
                "One component carries most of that, as a hidden driver would. Name "
                f"the driver in covariates, or set n_factors=1{where}. If there is no "
                "such driver, use StructuralNetwork."
            )
        else:
            remedy = (
                "If causes act within a step, use StructuralNetwork. If the nodes "
                "share a hidden driver or pick up each other's signals, lagged links "
                "between them may be false."
            )
        message = (
            "The nodes depend on each other inside one time step far more than the "
            "lagged links explain, most of all "
            f"{self._named(leads, rows[:1], '{} and {}')}. {remedy}"
        )
        return [_Miss(nats, [], "same step", message)]

    def _miss(self, leads: Leads, cause: str, message: str) -> _Miss:
        nodes = leads.targets[self._residuals.suspects(leads)].tolist()
        return _Miss(self._residuals.nats(leads), nodes, cause, message)

    def _named(self, leads: Leads, rows: Integers, pattern: str) -> str:
        """Word the first few rows, by a pattern of source, target, lag and partner."""
        names = np.array([*map(repr, self._recording.nodes.names)])
        partners = leads.sources if leads.partners is None else leads.partners
        fields = names[leads.sources], names[leads.targets], leads.lags, names[partners]
        links = (pattern.format(*(field[row] for field in fields)) for row in rows)
        return ", ".join(list(dict.fromkeys(links))[:3])


def _some_targets(job: Job, rows: slice) -> list[int]:
    """Pick the targets to check by their contents, and never by their order in X."""
    targets, table = job.priors.targets, job.evaluator.regressed
    if len(targets) <= _MOST_TARGETS:
        return targets
    contents = table.columns[rows][:, [table.target_blocks[t][0] for t in targets]]
    order = order_by_contents(contents)
    spread = np.linspace(0, len(order) - 1, _MOST_TARGETS).astype(int)
    return sorted(targets[place] for place in order[spread])


def _has_factor(noise: Floats) -> bool:
    """Tell whether one component of several members explains the correlations."""
    correlations, between = noise @ noise.T, ~np.eye(len(noise), dtype=bool)
    first = np.linalg.eigh(correlations)[1][:, -1]
    if (first**4).sum() > 1 / _FEWEST_MEMBERS:
        return False
    fitted, found = unit_length(
        np.array([np.outer(first, first), correlations])[:, between]
    )
    return bool((fitted @ found) ** 2 > _FACTOR_SHARE)
