"""Choose the Markov order that a recording supports."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import label_rows, padded, unpadded
from .._columns import lagged_products, standardize
from .._factor import FLOOR
from .._parallel import one_blas_thread
from .._recording import Recording, check_fits_in_memory, time_in_trial
from .._search import Job, OptimalRule, Runner, Slab
from .._types import Floats, Integers
from ..cmi import (
    Evaluator,
    SplineCMI,
    cholesky,
    fit_volatility,
    has_formula,
    whitener,
    working_bytes,
)
from .prepare import make_design, make_job, with_chosen_terms
from .residuals import (
    LEAST_POOLED,
    LEAST_SHARE,
    LEVEL,
    Residuals,
    longest_run,
    other_lags,
)
from .settings import DEFAULT_THETA, Settings

LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
# After this many rungs in a row that add nothing, a scan takes the ladder's place.
_PATIENCE = 2
_ROWS_PER_LAG = 8
# Sensor noise gives most nodes a long, faint memory, which hides no link.
_LEAST_OWN_SHARE = 0.1
_MOST_ROWS = 20_000  # On so many, any lag that explains enough is clear.
_STRETCHES = 10
Lagged = list[tuple[int, int]]  # As (lag, node).


def resolved(recording: Recording, settings: Settings) -> Settings:
    """Choose the terms of any baseline, and then the order for ``max_lag="auto"``."""
    settings = with_chosen_terms(recording, settings)  # A cycle passes for a long lag.
    if not settings.chooses_lags:
        return settings
    lags = tuple(range(1, markov_order(recording, settings) + 1))
    return replace(settings, lags=lags, chooses_lags=False)


@one_blas_thread()
def markov_order(
    recording: Recording, settings: Settings, most: int = LADDER[-1]
) -> int:
    """Start at the order of the full VAR, and climb while longer lags add parents.

    Then scan the residuals at all longer lags, and climb on from any that they follow.
    A quick search proposes parents, and a robust test on the observed rows judges them.
    """
    if len(recording.time) > _MOST_ROWS:
        # Stretches from all over, since a column may have started late or ended early.
        size = _MOST_ROWS // _STRETCHES
        starts = np.linspace(0, len(recording.time) - size, _STRETCHES).astype(int)
        recording = recording.take(np.add.outer(starts, np.arange(size)).ravel())
    longest = min(longest_order(recording, settings), most)
    parents: dict[int, Lagged] = {target: [] for target in recording.priors.targets}
    # Required links would be given at every lag, and never show which they need.
    recording = replace(recording, priors=recording.priors._replace(required={}))
    filled = _without_gaps(recording, settings)
    runner = Runner(settings.n_jobs, settings.verbose)
    first = _order_of_full_var(filled, settings, longest)
    order, n_failures, rung = 1, 0, first * (longest > 1)
    while rung:
        try:
            job = _sparse_job(filled, settings, rung, robust=False)
        except ValueError:
            # The rows or the memory allow no more. The fit itself checks `order`.
            break
        known = {target: _blocks(job, own) for target, own in parents.items()}
        grown = runner.per_target(job, _grow, known, f"Trying {rung} lag(s)")
        needed = order = max(order, first)
        longer = {
            target: (known[target], new)
            for target, new in grown.items()
            if max(_lagged(job, new), default=(0,))[0] > order
        }
        confirm = partial(_confirm, order)
        if longer:  # What fails the quick test would fail the robust one.
            lags = runner.per_target(job, confirm, longer, f"Weighing {rung} lag(s)")
            longer = {t: own for t, own in longer.items() if lags[t] > order}
        if longer:
            judge = _sparse_job(recording, settings, rung, robust=True)
            label = f"Checking {rung} lag(s)"
            needed = max(runner.per_target(judge, confirm, longer, label).values())
        n_failures = 0 if rung == first or needed > order else n_failures + 1
        order = max(order, needed)
        for target, own in parents.items():
            new = _lagged(job, grown[target])
            own += [pair for pair in new if pair[0] <= order and pair not in own]
        if rung == longest or n_failures > _PATIENCE:
            break
        if n_failures < _PATIENCE:
            rung = min(next(lag for lag in LADDER if lag > rung), longest)
        else:
            rung = _lag_in_residuals(job, parents, order, longest)
    return order


def longest_order(recording: Recording, settings: Settings) -> int:
    """Return the longest order that leaves most rows their history, and enough rows."""
    time, orders = recording.time, np.arange(1, LADDER[-1] + 1)
    usable = np.count_nonzero(time) >= _ROWS_PER_LAG * orders
    longest = int(orders[usable & (orders <= np.median(time))].max(initial=1))
    if settings.rule.given_everything:
        return min(longest, _longest_full_order(recording))
    return longest


def _longest_full_order(recording: Recording) -> int:
    """Return the longest order at which the complete rows bear every column."""
    time, orders = recording.time, np.arange(1, LADDER[-1] + 1)
    incomplete = np.isnan(recording.values.sum(axis=1))
    starts = (time == 0) | incomplete | np.roll(incomplete, 1)
    lengths = np.bincount(
        time_in_trial(starts.cumsum(), len(time)), minlength=LADDER[-1] + 1
    )
    n_rows = lengths[::-1].cumsum()[::-1][orders]
    usable = n_rows >= _ROWS_PER_LAG * recording.values.shape[1] * orders
    return int(orders[usable].max(initial=1))


def _order_of_full_var(recording: Recording, settings: Settings, longest: int) -> int:
    """Choose by the AIC, which pools effects that are too weak to show one by one."""
    tags = settings.cmi.__cmi_tags__()
    lags = range(1, min(longest, _longest_full_order(recording)) + 1)
    if len(lags) == 1 or not tags.is_linear or tags.fits_products:
        return 1
    try:
        design = make_design(recording, replace(settings, lags=lags, same_step=False))
    except ValueError:  # The covariates leave too few rows at so many lags.
        return 1
    table, layout = design.table(), design.layout
    standardize(table.columns)
    columns = np.nan_to_num(table.columns, copy=False)
    weights, n_rows = table.weights, len(columns) - table.n_spent
    if weights is not None:  # Kish's (1965) effective number of rows.
        n_rows /= np.mean(weights**2)
    if tags.weighs_by_variance and (
        found := fit_volatility(columns[:, table.n_sources : -1].T)
    ):
        weights = found.weights * (1 if weights is None else weights)
    if weights is not None:
        columns *= np.sqrt(weights)[:, None]
        standardize(columns)
    covariance = columns.T @ columns / len(columns)
    targets, aic = np.array(recording.priors.targets), np.zeros(len(lags))
    firsts, kinds = label_rows(
        allowed := recording.priors.allow(targets, layout.n_nodes)
    )
    for kind, sources in enumerate(allowed[firsts]):
        own = np.flatnonzero(sources.repeat([*map(len, layout.node_columns)]))
        x = [*range(table.n_lagged, table.n_sources)]
        sizes = len(x) + len(own) * np.array(lags)
        x += [len(layout.order) * (lag - 1) + column for lag in lags for column in own]
        y = [c for node in targets[kinds == kind] for c in table.target_blocks[node]]
        aic += _corrected_aic(columns, covariance, x, y, sizes, n_rows)
    return int(aic.argmin()) + 1


def _corrected_aic(
    columns: Floats,
    covariance: Floats,
    x: list[int],
    y: list[int],
    sizes: Integers,
    n_rows: float,
) -> Floats:
    """Sum it over regressions of each y on the first few x (Hurvich and Tsai 1989).

    A lag pays more if the noise is large in both rows at once (Takeuchi 1976).
    """
    (inverse,) = whitener(cholesky(covariance[np.ix_(x, x)][None]))
    parts = inverse @ covariance[np.ix_(x, y)]
    left = (1 - np.cumsum([np.zeros(len(y)), *parts**2], axis=0)[sizes]).clip(FLOOR)
    slopes = np.zeros((len(covariance), len(y)))
    slopes[x] = inverse.T @ parts
    energy = (np.square(columns[:, y] - columns @ slopes) / left[-1]).mean(axis=1)
    factors = lagged_products(energy[None], len(sizes))[0] / len(energy)
    penalties = 2 * (sizes + 2) / np.maximum(n_rows - sizes - 3, 1)
    penalties = np.diff(penalties, prepend=0) * factors.clip(1)
    return np.log(left).sum(axis=1) + len(y) * penalties.clip(LEAST_POOLED).cumsum()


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


def sparse_settings(settings: Settings, lags: Sequence[int], robust: bool) -> Settings:
    """Ask for a quick search by formula, whatever the network's own test and rule."""
    return replace(
        settings,
        cmi=settings.cmi if has_formula(settings.cmi) else SplineCMI(),
        rule=OptimalRule(None, prune=True, lookahead=1, max_parents=None),
        theta=DEFAULT_THETA,
        test="analytic",
        robust=robust,
        lags=lags,
        chooses_lags=False,
        chooses_cut=False,
        joint_lags=not settings.cmi.__cmi_tags__().fits_products and "auto",
        same_step=False,
        memory=None,
    )


def _sparse_job(
    recording: Recording, settings: Settings, order: int, robust: bool
) -> Job:
    sparse = sparse_settings(settings, range(1, order + 1), robust)
    n_rows, n_columns = shape = recording.values.shape
    working = working_bytes(sparse.cmi, n_rows, order * n_columns)
    check_fits_in_memory(shape, len(recording.node_columns), order, working)
    return make_job(recording, make_design(recording, sparse), sparse, seed=0)


def _blocks(job: Job, pairs: Lagged) -> list[int]:
    """Return this job's block for each single lag."""
    layout = job.layout
    return [layout.layer_of_lag[lag] * layout.n_nodes + node for lag, node in pairs]


def _lagged(job: Job, blocks: list[int]) -> Lagged:
    """List the single lags that some blocks consist of."""
    places = (divmod(block, job.layout.n_nodes) for block in blocks)
    return [(lag, node) for layer, node in places for lag in job.layout.spans[layer]]


def _grow(
    job: Job, evaluator: Evaluator, targets: Integers, known: list[list[int]]
) -> list[list[int]]:
    """Search for more parents.

    The known ones stay, or a long lag could come in as a mere substitute for a short.
    """
    assert isinstance(job.rule, OptimalRule)
    return unpadded(job.rule.parents(_beyond(job.slab(evaluator, targets), known)))


def _confirm(
    order: int,
    job: Job,
    evaluator: Evaluator,
    targets: Integers,
    asked: list[tuple[list[int], list[int]]],
) -> list[int]:
    """Return the longest lag of a new parent that is clear across the whole network.

    A block must add to those of its lags that are within the order so far.
    """
    given = []
    for known, new in asked:
        short = _blocks(job, [pair for pair in _lagged(job, new) if pair[0] <= order])
        given.append(sorted({*known, *short} - {*new}))
    slab = _beyond(job.slab(evaluator, targets), given)
    found = padded([new for _, new in asked])
    tests = slab.test(slab.given(found).listed(found))
    # Parents that were chosen together flatter each other, so test each in turn too.
    pvalues = np.maximum(tests.pvalues, slab.test(slab.sequential(found)).pvalues)
    is_clear = pvalues < LEVEL / len(job.priors.targets) / job.layout.n_candidates
    layers, sources = np.divmod(tests.sources, job.layout.n_nodes)
    n_new = (padded(job.layout.spans) > order).sum(axis=1)[layers]
    is_own = sources == targets[tests.searches]
    least = np.where(is_own, _LEAST_OWN_SHARE * n_new, LEAST_SHARE)
    clear = tests[is_clear & (-np.expm1(-2 * tests.values) > least)]
    each = (
        clear.sources[clear.searches == row].tolist() for row in range(len(targets))
    )
    return [max(_lagged(job, own), default=(0,))[0] for own in each]


def _beyond(slab: Slab, known: list[list[int]]) -> Slab:
    """Give each search its known parents."""
    slab.candidates = slab.open_to(slab.given(earlier := padded(known)))
    slab.required = np.hstack([slab.required, earlier])
    return slab


def _lag_in_residuals(
    job: Job, parents: dict[int, Lagged], order: int, longest: int
) -> int:
    """Return the longest untried lag that a residual follows, or a run's end; or 0."""
    residuals = Residuals.of(job, {t: _blocks(job, own) for t, own in parents.items()})
    tags, tried = job.evaluator.cmi.__cmi_tags__(), job.layout.lags[-1]
    found = longest_run(residuals, range(order + 1, longest + 1))
    for curved in {False, tags.fits_curves or not tags.is_linear}:
        lags = range(tried + 1, longest + 1)
        leads = other_lags(residuals, lags, own_past=True, curved=curved)
        found = leads.lags[residuals.confirmed(leads)].max(initial=found)
    return int(found) * (found > tried)
