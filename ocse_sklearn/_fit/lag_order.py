"""Choose the Markov order that a recording supports."""

from dataclasses import replace

import numpy as np

from .._arrays import concatenate, padded, unpadded
from .._columns import standardize
from .._parallel import one_blas_thread
from .._recording import Recording, check_fits_in_memory, time_in_trial
from .._search import Job, OptimalRule, Outcomes, Runner, Slab
from .._types import Integers
from ..cmi import Evaluator, SplineCMI, has_formula, working_bytes
from .prepare import make_design, make_job
from .residuals import LEAST_SHARE, LEVEL, Residuals, other_lags
from .settings import Settings

LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
# After this many rungs in a row that add nothing, a scan takes the ladder's place.
_PATIENCE = 2
_ROWS_PER_LAG = 8
_SEARCH_LEVEL = 0.01  # Divided by the lags.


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
    A quick search proposes parents, and a robust test on the observed rows judges them.
    """
    longest, n_nodes = longest_order(recording, settings), len(recording.node_columns)
    parents: dict[int, list[int]] = {target: [] for target in recording.priors.targets}
    # Required links would be given at every lag, and never show which they need.
    recording = replace(recording, priors=recording.priors._replace(required={}))
    filled = _without_gaps(recording, settings)
    runner = Runner(settings.n_jobs, settings.verbose)
    order, n_failures, rung = 1, 0, int(longest > 1)
    while rung:
        try:
            job = _sparse_job(filled, settings, rung, robust=False)
        except ValueError:
            # The rows or the memory allow no more. The fit itself checks `order`.
            break
        grown = runner.per_target(job, _grow, parents, f"Trying {rung} lag(s)")
        longer = {
            target: (parents[target], new)
            for target, new in grown.items()
            if max(new, default=0) >= order * n_nodes
        }
        needed = order
        if longer:
            judge = _sparse_job(recording, settings, rung, robust=True)
            clear = runner.per_target(
                judge, _confirm, longer, f"Checking {rung} lag(s)"
            )
            needed = max(order, _longest_needed(clear, n_nodes, len(parents)))
        n_failures = 0 if rung == 1 or needed > order else n_failures + 1
        order = needed
        for target, new in grown.items():
            parents[target] += [block for block in new if block < order * n_nodes]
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


def _without_gaps(recording: Recording, settings: Settings) -> Recording:
    """Fill any gaps, so that all regressions share their rows.

    A gap gets what a first-order autoregression expects from the last value before it.
    The mean alone would put spikes into a slow series, and those hide its links.
    """
    is_gap = np.isnan(recording.values) & recording.in_nodes
    if not (settings.cmi.__cmi_tags__().is_linear and is_gap.any()):
        return recording
    means, scales = standardize(scores := np.array(recording.values, order="F"))
    products, rows = scores[1:] * scores[:-1], np.arange(len(scores))[:, None]
    memory = np.nansum(products, axis=0) / np.isfinite(products).sum(axis=0).clip(1)
    last = np.maximum.accumulate(rows * ~is_gap)
    expected = np.take_along_axis(scores, last, 0) * memory.clip(-1, 1) ** (rows - last)
    fills = means + scales * np.nan_to_num(expected)
    return replace(recording, values=np.where(is_gap, fills, recording.values))


def _sparse_job(
    recording: Recording, settings: Settings, order: int, robust: bool
) -> Job:
    """Prepare a search by formula, whatever the network's own test and rule."""
    sparse = replace(
        settings,
        cmi=settings.cmi if has_formula(settings.cmi) else SplineCMI(),
        rule=OptimalRule(None, prune=True, lookahead=1, max_parents=None),
        theta=1 - _SEARCH_LEVEL / order,
        test="analytic",
        robust=robust,
        lags=tuple(range(1, order + 1)),
        joint_lags=False,
        same_step=False,
    )
    n_rows, n_columns = shape = recording.values.shape
    working = working_bytes(sparse.cmi, n_rows, order * n_columns)
    check_fits_in_memory(shape, len(recording.node_columns), order, working)
    return make_job(recording, make_design(recording, sparse), sparse, seed=0)


def _grow(
    job: Job, evaluator: Evaluator, targets: Integers, known: list[list[int]]
) -> list[list[int]]:
    """Search for more parents.

    The known ones stay, or a long lag could come in as a mere substitute for a short.
    """
    assert isinstance(job.rule, OptimalRule)
    return unpadded(job.rule.parents(_beyond(job.slab(evaluator, targets), known)))


def _confirm(
    job: Job,
    evaluator: Evaluator,
    targets: Integers,
    asked: list[tuple[list[int], ...]],
) -> list[Outcomes]:
    """Return the tests of those new parents that are clear across the whole network."""
    slab = _beyond(job.slab(evaluator, targets), [known for known, _ in asked])
    found = padded([new for _, new in asked])
    outcomes = slab.test(slab.given(found).listed(found))
    # Parents that were chosen together flatter each other, so test each in turn too.
    pvalues = np.maximum(outcomes.pvalues, slab.test(slab.sequential(found)).pvalues)
    clear = outcomes[
        pvalues < LEVEL / len(job.priors.targets) / job.layout.n_candidates
    ]
    return [clear[clear.searches == row] for row in range(len(targets))]


def _beyond(slab: Slab, known: list[list[int]]) -> Slab:
    """Give each search its known parents."""
    slab.candidates = slab.open_to(slab.given(earlier := padded(known)))
    slab.required = np.hstack([slab.required, earlier])
    return slab


def _longest_needed(clear: dict[int, Outcomes], n_nodes: int, n_targets: int) -> int:
    """Return the longest lag that explains enough to be worth searching.

    One link between nodes can do so. Nodes' own pasts must do so on average.
    """
    targets = np.array([*clear]).repeat([*map(len, clear.values())])
    links = concatenate([*clear.values()])
    layers, sources = np.divmod(links.sources, n_nodes)
    shares, is_own = -np.expm1(-2 * links.values), sources == targets
    between = layers[~is_own & (shares > LEAST_SHARE)]
    from_each_on = np.bincount(layers[is_own], shares[is_own])[::-1].cumsum()
    n_own = np.count_nonzero(from_each_on > LEAST_SHARE * n_targets)
    return int(max(between.max(initial=0) + 1, n_own))


def _lag_in_residuals(job: Job, parents: dict[int, list[int]], lags: range) -> int:
    """Return the longest of these lags that a residual clearly follows, or 0."""
    residuals = Residuals.of(job, parents)
    tags, found = job.evaluator.cmi.__cmi_tags__(), 0
    for curved in {False, tags.fits_curves or not tags.is_linear}:
        leads = other_lags(residuals, lags, own_past=True, curved=curved)
        found = leads.lags[residuals.confirmed(leads)].max(initial=found)
    return int(found)
