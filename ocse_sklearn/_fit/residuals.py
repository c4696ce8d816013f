"""What a network's parents leave of its targets, and what else that follows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr

from .._arrays import chunks, unpadded
from .._baseline import LEVEL
from .._columns import (
    centred,
    lagged_products,
    normalized,
    order_by_contents,
    standardize,
)
from .._factor import FLOOR, RIDGE, orthonormal_basis, orthonormal_rows
from .._search import BATCH_ENTRIES, Job, product_shares, variance_factors
from .._types import Booleans, Floats, Integers
from ..cmi import Conditions, Evaluator

# A term that explains less of a residual's variance is not worth another model.
LEAST_SHARE = 0.01
LEAST_POOLED = LEAST_SHARE / 2  # The same for each of many that are judged together.
_MOST_CONFIRMED = 10
FARTHEST = 3.0  # In standard deviations.
# Checks must cost little beside the fit. So they read a stretch of about so many
# values, within these bounds on its rows, and at most so many targets.
_VALUES, _ROWS, _MOST_TARGETS = 25_000, (250, 2000), 100
# A residual is examined further if plain noise would look so odd this rarely.
SUSPECT = 0.05
_FEWEST_ROWS = 12
_PORTMANTEAU_LAGS = (2, 8, 32, np.inf)  # The last is a quarter of the rows.
_FREQUENCY = 2.0  # Per standard deviation: about one wave across the bulk of a source.


class Leads(NamedTuple):
    """For each row of some residuals, the term of one kind that it follows most."""

    shares: Floats  # Squared correlations.
    targets: Integers
    sources: Integers
    lags: Integers
    n_terms: int  # How many each was chosen from.
    term: Callable[[int], Floats]  # Forms a row's term.
    partners: Integers | None = None  # The second sources of products.
    dof: int = 1  # The columns that each term was fitted from.


@dataclass
class Residuals:
    """The residuals of a regression of some targets on their parents, on some rows."""

    noise: Floats  # (n_columns, n_rows), of unit length, with zeros at gaps
    nodes: Integers  # The target of each.
    job: Job
    rows: slice | Integers
    ignored: Booleans  # By node: those that are neither tested nor tried as sources.

    @classmethod
    def of(
        cls,
        job: Job,
        parents: Mapping[int, list[int]],
        rows: slice | Integers = slice(None),
    ) -> "Residuals":
        """Regress each of these targets on its parents, and on all else it is given."""
        parts, nodes = [], []
        for targets in job.split(list(parents)):
            evaluator = job.evaluator.for_slab(targets)
            tests = job.predictors(
                targets, [parents[t] for t in targets.tolist()]
            ).alone()
            for some in chunks(len(tests), BATCH_ENTRIES / evaluator.n_samples):
                noise = evaluator.residuals(tests[some])[1][..., rows]
                parts.append(unit_length(np.concatenate(noise)))
            nodes.append(targets.repeat(evaluator.target_widths[targets]))
        ignored = np.zeros(job.layout.n_nodes, dtype=bool)
        return cls(np.concatenate(parts), np.concatenate(nodes), job, rows, ignored)

    def without(self, ignored: Booleans) -> "Residuals":
        """Leave out some nodes."""
        kept = ~ignored[self.nodes]
        return Residuals(
            self.noise[kept], self.nodes[kept], self.job, self.rows, ignored
        )

    @cached_property
    def n_rows(self) -> Integers:
        """The rows in which each residual is observed, less those of a baseline."""
        table, n_rows = self.job.evaluator.table, np.count_nonzero(self.noise, axis=1)
        return np.maximum(n_rows - n_rows * table.n_spent // len(table.columns), 1)

    def columns(self, which: slice, kind: type = np.float32) -> tuple[Floats, Integers]:
        """Return standardised columns of the table as rows, and the node of each.

        Single precision halves the time, and mostly does to find leads.
        """
        evaluator = self.job.evaluator
        columns = np.array(evaluator.regressed.columns[self.rows, which], order="F")
        standardize(columns)
        if evaluator.gaps.exist:
            np.nan_to_num(columns, copy=False)
        nodes = np.arange(self.job.layout.n_nodes).repeat(evaluator.target_widths)
        return columns.T.astype(kind), np.resize(nodes, columns.shape[1])

    @cached_property
    def candidates(self) -> tuple[Floats, Integers, Integers]:
        """The lagged `columns`, with the node and the lag of each."""
        lags = self.job.layout.table_inputs[:, 0]
        return *self.columns(slice(len(lags))), lags

    @cached_property
    def may_drive(self) -> Booleans:
        """Which nodes may drive each residual's target; (n_columns, n_nodes)."""
        slab, n_nodes = self.job.slab(self.job.evaluator, self.nodes), len(self.ignored)
        given = self.job.predictors(self.nodes, unpadded(slab.required)).contain(
            n_nodes
        )
        return (slab.candidates[:, :n_nodes] | given) & ~self.ignored

    def mutual_shares(self) -> Floats:
        """Return the squared correlations between nodes, and 0 within one."""
        return np.square(self.noise @ self.noise.T) * (
            self.nodes != self.nodes[:, None]
        )

    def suspects(self, leads: Leads) -> Integers:
        """List the rows whose leads pass the textbook test, the strongest first."""
        least = np.maximum(self._critical(leads) / self.n_rows, LEAST_SHARE)
        order = np.argsort(-leads.shares, kind="stable")
        return order[(leads.shares > least)[order]]

    def confirmed(self, leads: Leads) -> Integers:
        """List the strongest suspects that pass with the robust factors too."""
        if len(rows := self.suspects(leads)[:_MOST_CONFIRMED]) == 0:
            return rows
        noise, n_rows = self.noise[rows], self.n_rows[rows]
        observed = noise != 0
        terms = _standardized(np.array([*map(leads.term, rows.tolist())]), observed)
        # Any function of a term tests the same null, and this has no wild leverage.
        most = FARTHEST / np.sqrt(n_rows)[:, None]
        terms = _standardized(terms.clip(-most, most), observed)
        shares = np.einsum("qt,qt->q", terms, noise) ** 2
        factors = variance_factors(terms, noise, observed, np.array([noise.shape[1]]))
        wald = n_rows * shares / np.maximum(1 - shares, FLOOR) / factors.total
        return rows[wald > self._critical(leads)]

    def nats(self, leads: Leads) -> float:
        """Sum up what the suspects' leads would explain."""
        shares = leads.shares[self.suspects(leads)].clip(max=0.999)
        return float(-np.log1p(-shares).sum() / 2)

    def _critical(self, leads: Leads) -> float:
        """Return the χ² that holds the level over all terms, by Bonferroni's bound."""
        return float(chdtri(leads.dof, LEVEL / leads.n_terms / len(self.noise)))


def _standardized(rows: Floats, observed: Booleans) -> Floats:
    means = (rows * observed).sum(axis=1) / np.maximum(observed.sum(axis=1), 1)
    return unit_length((rows - means[:, None]) * observed)


def unit_length(rows: Floats) -> Floats:
    """Scale each row to length 1, unless it is only rounding error."""
    floor = (1000 * np.finfo(rows.dtype).eps) ** 2 + FLOOR
    squares = np.einsum("...t,...t->...", rows, rows)[..., None]
    return rows / np.sqrt(np.where(squares > floor * rows.shape[-1], squares, np.inf))


def other_lags(
    residuals: Residuals, lags: Sequence[int], own_past: bool, curved: bool = False
) -> Leads:
    """Cross-correlate with the sources at these lags, or with curves of them."""
    series, nodes = _news(residuals, curved)
    allowed = residuals.may_drive[:, nodes]
    if not own_past:
        allowed &= nodes != residuals.nodes[:, None]
    y, x = residuals.noise.astype(np.float32), series.T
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


def longest_run(residuals: Residuals, lags: range) -> int:
    """Return where a clear run of another node's lags ends (Haugh 1976), or else 0."""
    series, nodes = _news(residuals, curved=False)
    allowed = residuals.may_drive[:, nodes] & (nodes != residuals.nodes[:, None])
    y, n_rows = residuals.noise.astype(np.float32), residuals.n_rows
    total, shares = np.zeros(allowed.shape), np.empty((len(lags), len(y)))
    for number, lag in enumerate(lags):
        total += np.square(y[:, lag:] @ series.T[:-lag]) * allowed
        shares[number] = total.max(axis=1)
    dof = np.arange(1, len(lags) + 1)[:, None]
    gains = shares - dof * np.maximum(2 / n_rows, LEAST_POOLED)  # As in the AIC.
    gains = (gains * (chdtrc(dof, shares * n_rows) * allowed.size < LEVEL)).max(axis=1)
    return lags[gains.argmax()] if gains.max() > 0 else 0


def _news(residuals: Residuals, curved: bool) -> tuple[Floats, Integers]:
    """Return the nodes' columns or their curves as rows, and the node of each.

    They are prewhitened (Box and Jenkins 1970), so that a source's own memory neither
    smears a lag nor hides it behind a parent at another lag.
    """
    table = residuals.job.evaluator.regressed
    series, nodes = residuals.columns(slice(table.n_sources, -1))
    series = _prewhitened(_bent(series) if curved else series)
    return series, np.resize(nodes, len(series))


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


def products(residuals: Residuals, n_factors: int) -> Leads:
    """Correlate with products of two candidates.

    A product makes a residual's size follow that of its factors, which picks the
    `n_factors` candidates to multiply.
    """
    series, nodes, lags = residuals.candidates
    noise, allowed = residuals.noise.astype(series.dtype), residuals.may_drive[:, nodes]
    sizes = np.where(allowed, noise**2 @ centred(np.abs(series), -1).T, -np.inf)
    factors = np.argsort(-sizes, axis=1, kind="stable")[:, :n_factors]
    each, x = np.arange(len(noise)), series[factors]
    x *= allowed[each[:, None], factors, None]
    shares = product_shares(x, noise).reshape(len(noise), -1)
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


def whole_sources(residuals: Residuals, parents: Mapping[int, list[int]]) -> Leads:
    """Regress on all lags of each column together, given the `parents`.

    Smooth series show little at any one lag, so only nodes with no link are tried.
    """
    job, table = residuals.job, residuals.job.evaluator.regressed
    series, nodes = residuals.columns(slice(table.n_sources), np.float64)
    width, n_lags = len(job.layout.order), len(job.layout.lags)
    lags = series[: width * n_lags].reshape(n_lags, width, -1).swapaxes(0, 1)
    blocks, nodes = orthonormal_rows(lags), nodes[:width]
    shares, terms = (
        np.zeros((len(residuals.nodes), width)),
        np.empty(residuals.noise.shape),
    )
    for row, target in enumerate(residuals.nodes.tolist()):
        given = [*parents[target], *job.layout.conditions_of(np.array([target]))[0]]
        z = (
            orthonormal_basis(series[table.columns_of(given)].T).T
            / series.shape[1] ** 0.5
        )
        noise = residuals.noise[row] - z @ residuals.noise[row] @ z
        overlap, along = blocks @ z.T, blocks @ noise
        left = (1 + RIDGE) * np.eye(n_lags) - overlap @ overlap.swapaxes(1, 2)
        slopes = np.linalg.solve(left, along[..., None])[..., 0]
        is_new = ~np.isin(nodes, [target, *np.mod(parents[target], job.layout.n_nodes)])
        shares[row] = (
            (slopes * along).sum(axis=1) * is_new * residuals.may_drive[row, nodes]
        )
        term = slopes[best := shares[row].argmax()] @ blocks[best]
        terms[row] = term - z @ term @ z
    sources = nodes[shares.argmax(axis=1)]
    return Leads(
        shares.max(axis=1),
        residuals.nodes,
        sources,
        0 * sources,
        width,
        terms.__getitem__,
        dof=n_lags,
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


def stretch(job: Job) -> slice:
    """Return the rows that the checks read, from the middle of the table."""
    n_rows = min(max(_VALUES // job.layout.n_nodes, _ROWS[0]), _ROWS[1])
    start = max(job.evaluator.n_samples - n_rows, 0) // 2
    return slice(start, start + n_rows)


def spread_targets(job: Job, most: int = _MOST_TARGETS) -> list[int]:
    """Pick the targets to check by their contents, and never by their order in X."""
    targets, table = job.priors.targets, job.evaluator.regressed
    if len(targets) <= most:
        return targets
    contents = table.columns[stretch(job)][
        :, [table.target_blocks[t][0] for t in targets]
    ]
    spread = np.linspace(0, len(targets) - 1, most).astype(int)
    return sorted(targets[place] for place in order_by_contents(contents)[spread])


def noise_pvalues(evaluator: Evaluator, conditions: Conditions) -> Floats:
    """Test whether what some conditions leave of each target is plain noise."""
    tests, pvalues = conditions.alone(), np.ones(len(conditions))
    tested = ((n_rows := evaluator.gaps.n_rows(tests)) >= _FEWEST_ROWS).nonzero()[0]
    for run in chunks(len(tested), BATCH_ENTRIES / evaluator.n_samples):
        noise = evaluator.residuals(tests[some := tested[run]])[1]
        n_y, series = noise.shape[1], np.concatenate(noise)
        rows = n_rows[some].repeat(n_y)
        each = [*_portmanteau_tests(series, rows)]
        if evaluator.is_linear:  # To the others, a change of variance is a link.
            each += _variance_tests(series, rows)
        least = np.min(each, axis=0).reshape(-1, n_y).min(axis=1)
        pvalues[some] = np.minimum(least * len(each) * n_y, 1.0)
    return pvalues


def _portmanteau_tests(series: Floats, n_rows: Integers) -> Floats:
    """Seek memory in a few lags (Box and Pierce 1970), and spread thinly over many."""
    n_lags = series.shape[1] // 4
    scores = lagged_products(normalized(series), n_lags) * n_rows[:, None] ** 0.5
    spans = np.array(sorted({min(span, n_lags) for span in _PORTMANTEAU_LAGS}))
    box_pierce = chdtrc(spans, np.square(scores).cumsum(axis=1)[:, spans - 1])
    return np.hstack(
        [box_pierce, ndtr(-scores.cumsum(axis=1)[:, spans - 1] / spans**0.5)]
    ).T


def _variance_tests(series: Floats, n_rows: Integers) -> list[Floats]:
    """Seek a mix of variances in the tails, and in the sizes of neighbouring rows."""
    squares = np.square(normalized(series))
    kurtosis = n_rows * np.einsum("qt,qt->q", squares, squares)
    # The reciprocal root of a sample's kurtosis is much nearer to normal than it.
    excess = np.abs(1 - (3 / np.maximum(kurtosis, 1)) ** 0.5) * (1.5 * n_rows) ** 0.5
    sizes = _standardized(np.abs(series), series != 0)
    memory = np.einsum("qt,qt->q", sizes[:, 1:], sizes[:, :-1]) * n_rows**0.5
    return [2 * ndtr(-excess * (kurtosis > 0)), ndtr(-memory)]
