"""Choose the Markov order that a recording supports."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import NONE, padded, unpadded
from .._recording import Recording, check_fits_in_memory, time_in_trial
from .._running import Job, Runner, one_blas_thread
from .._search import OptimalRule, Tester
from .._types import Floats, Integers
from ..cmi import Evaluator, SplineCMI, working_bytes
from ._omitted_terms import other_lags
from ._prepare import bind_design, make_design, make_job
from ._residuals import LEAST_SHARE, LEVEL, Residuals
from ._settings import Settings

LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
# After this many rungs in a row that add nothing, a scan takes the ladder's place.
_PATIENCE = 2
_ROWS_PER_LAG = 8
_SEARCH_LEVEL = 0.01  # Divided by the lags.


class _Grown(NamedTuple):
    """A target's parents, as blocks."""

    parents: list[int]
    # The new ones that are significant across the whole network, and their nats.
    clear: Integers
    nats: Floats


def with_chosen_lags(recording: Recording, settings: Settings) -> Settings:
    """Put the order that the data supports in the place of ``max_lag="auto"``."""
    if not settings.chooses_lags:
        return settings
    lags = tuple(range(1, markov_order(recording, settings) + 1))
    return replace(settings, lags=lags, chooses_lags=False)


@one_blas_thread()
def markov_order(recording: Recording, settings: Settings) -> int:
    """Climb a ladder of orders, while longer lags add to the parents found so far.

    Then scan the residuals at all longer lags, and climb on from any that they follow.
    """
    longest, n_nodes = longest_order(recording, settings), len(recording.node_columns)
    parents: dict[int, list[int]] = {target: [] for target in recording.priors.targets}
    # Required links would be given at every lag, and never show which they need.
    recording = replace(recording, priors=recording.priors._replace(required={}))
    runner = Runner(settings.n_jobs, settings.verbose)
    order, n_failures, rung = 1, 0, int(longest > 1)
    while rung:
        try:
            job = _sparse_job(recording, settings, rung)
        except ValueError:
            # The rows or the memory allow no more. The fit itself checks `order`.
            break
        grown = runner.per_target(job, _grow, parents, f"Trying {rung} lag(s)")
        needed = _longest_needed(grown, n_nodes, order)
        n_failures = 0 if rung == 1 or needed > order else n_failures + 1
        order = needed
        parents = {
            target: [block for block in own.parents if block < order * n_nodes]
            for target, own in grown.items()
        }
        if rung == longest or n_failures > _PATIENCE:
            break
        if n_failures < _PATIENCE:
            rung = min(next(lag for lag in LADDER if lag > rung), longest)
        else:
            rung = _lag_in_residuals(job, parents, range(rung + 1, longest + 1))
    return order


def longest_order(recording: Recording, settings: Settings) -> int:
    """Return the longest order that leaves most rows their history, and enough rows."""
    time, orders = recording.time, np.arange(1, LADDER[-1] + 1)
    usable = np.count_nonzero(time) >= _ROWS_PER_LAG * orders
    if settings.rule.given_everything:  # Its tests need every column in every row.
        incomplete = np.isnan(recording.values.sum(axis=1))
        starts = (time == 0) | incomplete | np.roll(incomplete, 1)
        lengths = np.bincount(
            time_in_trial(starts.cumsum(), len(time)), minlength=LADDER[-1] + 1
        )
        n_rows = lengths[::-1].cumsum()[::-1][orders]
        usable = n_rows >= _ROWS_PER_LAG * recording.values.shape[1] * orders
    return int(orders[usable & (orders <= np.median(time))].max(initial=1))


def _sparse_job(recording: Recording, settings: Settings, order: int) -> Job:
    """Prepare a robust search by formula, whatever the network's own test and rule."""
    sparse = replace(
        settings,
        cmi=settings.cmi if settings.has_formula else SplineCMI(),
        rule=OptimalRule(None, prune=True, lookahead=1, max_parents=None),
        test="analytic",
        robust=True,
        lags=tuple(range(1, order + 1)),
        joint_lags=False,
        same_step=False,
    )
    n_rows, n_columns = shape = recording.values.shape
    working = working_bytes(sparse.cmi, n_rows, order * n_columns)
    check_fits_in_memory(shape, len(recording.node_columns), order, working)
    design = make_design(recording, sparse)
    job = make_job(recording, design, sparse, bind_design(design, sparse), seed=0)
    return replace(job, levels=np.array([_SEARCH_LEVEL / order]))


def _grow(
    job: Job, evaluator: Evaluator, targets: Integers, known: list[list[int]]
) -> list[_Grown]:
    """Search beyond the known parents, and test each new one given all the others.

    The known ones stay, or a long lag could come in as a mere substitute for a short.
    """
    assert isinstance(job.rule, OptimalRule)
    searches, earlier = job.searches(targets), padded(known)
    searches.candidates = searches.open_to(searches.given(earlier))
    searches.required = np.hstack([searches.required, earlier])
    tester = Tester(evaluator, job.significance, job.levels.repeat(len(targets)))
    found = job.rule.parents(tester, searches)
    outcomes = tester.test(tests := searches.given(found).listed(found))
    level = LEVEL / len(job.priors.targets) / job.layout.n_candidates
    # Parents that were chosen together flatter each other, so test each in turn too.
    pvalues = np.maximum(
        outcomes.pvalues, tester.test(searches.sequential(found)).pvalues
    )
    clear = np.where(pvalues < level, tests.searches, NONE)
    return [
        _Grown(parents, tests.sources[clear == row], outcomes.values[clear == row])
        for row, parents in enumerate(unpadded(np.hstack([earlier, found])))
    ]


def _longest_needed(grown: dict[int, _Grown], n_nodes: int, order: int) -> int:
    """Return the longest lag that explains enough to be worth searching, or `order`.

    One link between nodes can do so. Nodes' own pasts must do so on average.
    """
    targets = np.concatenate([np.full(len(own.clear), t) for t, own in grown.items()])
    layers, sources = np.divmod(
        np.concatenate([own.clear for own in grown.values()]), n_nodes
    )
    shares = -np.expm1(-2 * np.concatenate([own.nats for own in grown.values()]))
    is_own = sources == targets
    between = layers[~is_own & (shares > LEAST_SHARE)]
    from_each_on = np.bincount(layers[is_own], shares[is_own])[::-1].cumsum()
    n_own = np.count_nonzero(from_each_on > LEAST_SHARE * len(grown))
    return int(max(order, between.max(initial=0) + 1, n_own))


def _lag_in_residuals(job: Job, parents: dict[int, list[int]], lags: range) -> int:
    """Return the longest of these lags that a residual clearly follows, or 0."""
    searches = job.searches(np.array(list(parents)))
    given = unpadded(searches.given(padded(list(parents.values()))).given)
    residuals = Residuals.of(job, dict(zip(parents, given, strict=True)))
    tags, found = job.evaluator.cmi.__cmi_tags__(), 0
    for curved in {False, tags.fits_curves or not tags.is_linear}:
        leads = other_lags(residuals, lags, own_past=True, curved=curved)
        found = leads.lags[residuals.confirmed(leads)].max(initial=found)
    return int(found)
