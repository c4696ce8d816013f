"""What a worker sends back about a finished slab."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import NONE, Batch, compact, padded
from .._recording import Layout
from .._search import Doubts, Findings, Steps
from .._types import Booleans, Floats, Integers
from ..cmi import CITests, Conditions, Evaluator, PredictiveModel


@dataclass
class Links(Batch):
    """An entry per link."""

    searches: Integers
    sources: Integers  # As blocks.
    lags: Integers
    weights: Floats  # NaN where the model has no single number for it.


@dataclass
class PValues(Batch):
    """An entry per test to report; NaN for a candidate that had too few rows."""

    searches: Integers
    sources: Integers
    pvalues: Floats

    @classmethod
    def of(cls, tested: Steps, untested: Booleans) -> "PValues":
        """Keep only the p-values of some tests, and follow them by the untested."""
        searches, sources = untested.nonzero()
        return cls(
            np.append(tested.searches, searches).astype(np.int32),
            np.append(tested.sources, sources).astype(np.int32),
            np.append(tested.pvalues, np.full(len(sources), np.nan)),
        )


@dataclass
class SlabResult:
    """Some finished targets."""

    targets: Integers
    values: Floats  # (n_targets, n_candidates); 0 where a pair was not tried.
    given: Integers  # The conditions of the final tests.
    predictors: Integers
    models: list[PredictiveModel | None]  # None if gaps leave no row to fit one on.
    n_samples: Integers
    links: Links
    pvalues: PValues
    steps: Steps
    doubts: Doubts
    coarsest: float  # The largest p-value passed for want of surrogates.


def describe_links(
    evaluator: Evaluator,
    layout: Layout,
    findings: Findings,
    models: list[PredictiveModel | None],
) -> Links:
    """Give each link its lag, and its weight in the target's model."""
    parents, predictors = compact(findings.links), findings.predictors
    rows, places = (parents != NONE).nonzero()
    blocks, widths = parents[rows, places], evaluator.widths[predictors.given]
    within = _strongest_lags(evaluator, layout, predictors, rows, blocks)
    slopes: Floats = np.full((len(models), widths.sum(axis=1).max()), np.nan)
    for row, model in enumerate(models):
        own: Any = getattr(model, "weights", ())
        if len(own) == 1:
            slopes[row, : len(own[0])] = own[0]
    # The links lead the predictors, whose columns the weights follow.
    weights = slopes[rows, (widths.cumsum(axis=1) - widths)[rows, places] + within]
    layers, nodes = np.divmod(blocks, layout.n_nodes)
    weights[evaluator.target_widths[nodes] > 1] = np.nan
    return Links(rows, blocks, padded(layout.spans)[layers, within], weights)


def _strongest_lags(
    evaluator: Evaluator,
    layout: Layout,
    predictors: Conditions,
    rows: Integers,
    blocks: Integers,
) -> Integers:
    """Find which of its lags adds the most, for each block that has joint lags."""
    within = np.zeros(len(blocks), dtype=np.intp)
    if layout.joint and (joint := blocks < layout.n_nodes).any():
        single = layout.single_lags(predictors.given).reshape(len(predictors), -1)
        conditions = replace(predictors, given=compact(single))
        sources = layout.single_lags(blocks[joint])
        tests = CITests(
            conditions, rows[joint].repeat(sources.shape[1]), sources.ravel()
        )
        within[joint] = evaluator.measure(tests).values.reshape(sources.shape).argmax(1)
    return within
