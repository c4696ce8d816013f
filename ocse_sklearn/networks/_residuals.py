"""What a network's parents leave of its targets, and what else that follows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._arrays import chunks, padded
from .._columns import standardize
from .._factor import FLOOR
from .._running import Job
from .._search import BATCH_ENTRIES, of_slopes
from .._types import Booleans, Floats, Integers
from ..cmi import Conditions

# The chance that one check finds anything in the residuals of a right model.
LEVEL = 0.001
# A term that explains less of a residual's variance is not worth another model.
LEAST_SHARE = 0.01
_MOST_CONFIRMED = 10
_FARTHEST = 3.0  # In standard deviations.


class Leads(NamedTuple):
    """For each row of some residuals, the term of one kind that it follows most."""

    shares: Floats  # Squared correlations.
    targets: Integers
    sources: Integers
    lags: Integers
    n_terms: int  # How many each was chosen from.
    term: Callable[[int], Floats]  # Forms a row's term.
    partners: Integers | None = None  # The second sources of products.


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
        """Regress each of these targets on its blocks."""
        parts, nodes = [], []
        for targets in job.slabs(list(parents)):
            evaluator = job.evaluator.for_slab(targets)
            given = padded([parents[target] for target in targets.tolist()])
            tests = Conditions(np.arange(len(targets)), targets, given).alone()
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
        """The number of rows in which each residual is observed."""
        return np.maximum(np.count_nonzero(self.noise, axis=1), 1)

    def columns(self, which: slice) -> tuple[Floats, Integers]:
        """Return standardised columns of the table as rows, and the node of each."""
        evaluator = self.job.evaluator
        columns = np.array(evaluator.regressed.columns[self.rows, which], order="F")
        standardize(columns)
        if evaluator.gaps.exist:
            np.nan_to_num(columns, copy=False)
        nodes = np.arange(self.job.layout.n_nodes).repeat(evaluator.target_widths)
        # Single precision halves the time, and these serve only to find leads.
        return columns.T.astype(np.float32), np.resize(nodes, columns.shape[1])

    @cached_property
    def candidates(self) -> tuple[Floats, Integers, Integers]:
        """The lagged `columns`, with the node and the lag of each."""
        lags = self.job.layout.table_inputs[:, 0]
        return *self.columns(slice(len(lags))), lags

    @cached_property
    def may_drive(self) -> Booleans:
        """Which nodes may drive each residual's target; (n_columns, n_nodes)."""
        searches, n_nodes = self.job.searches(self.nodes), len(self.ignored)
        required = searches.given(searches.required[:, :0]).contain(n_nodes)
        return (searches.candidates[:, :n_nodes] | required) & ~self.ignored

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
        most = _FARTHEST / np.sqrt(n_rows)[:, None]
        terms = _standardized(terms.clip(-most, most), observed)
        shares = np.einsum("qt,qt->q", terms, noise) ** 2
        factors = of_slopes(terms, noise, observed, np.array([noise.shape[1]]))
        wald = n_rows * shares / np.maximum(1 - shares, FLOOR) / factors.total
        return rows[wald > self._critical(leads)]

    def nats(self, leads: Leads) -> float:
        """Sum up what the suspects' leads would explain."""
        shares = leads.shares[self.suspects(leads)].clip(max=0.999)
        return float(-np.log1p(-shares).sum() / 2)

    def _critical(self, leads: Leads) -> float:
        """Return the χ² that holds the level over all terms, by Bonferroni's bound."""
        return float(chdtri(1, LEVEL / leads.n_terms / len(self.noise)))


def _standardized(rows: Floats, observed: Booleans) -> Floats:
    means = (rows * observed).sum(axis=1) / np.maximum(observed.sum(axis=1), 1)
    return unit_length((rows - means[:, None]) * observed)


def unit_length(rows: Floats) -> Floats:
    """Scale each row to length 1, unless it is only rounding error."""
    floor = (1000 * np.finfo(rows.dtype).eps) ** 2 + FLOOR
    squares = np.einsum("...t,...t->...", rows, rows)[..., None]
    return rows / np.sqrt(np.where(squares > floor * rows.shape[-1], squares, np.inf))
