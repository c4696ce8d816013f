"""From a network's parameters and X to its fitted attributes."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _diagnostics as diagnostics
from ._checkpoint import Checkpoints
from ._infer import Runner
from ._input import as_table, feature_attributes, read
from ._job import Job
from ._lagged import Layout, require_rows, time_in_trial
from ._limits import check_fits_in_memory
from ._nodes import Names, resolve_nodes, resolve_priors
from ._parallel import one_blas_thread
from ._results import Results
from ._settings import Settings
from ._significance import Significance
from ._surrogates import Surrogates
from .cmi._checks import Floats, Integers
from .cmi._questions import Table

if TYPE_CHECKING:
    from ._base import BaseNetwork


def fit_network(
    network: "BaseNetwork",
    X: Any,
    trials: ArrayLike | None,
    report: Callable[[list[str]], None],
    partial: bool = False,
) -> dict[str, Any]:
    """Check everything, infer the network, and return the attributes to set.

    Warnings go to `report`. If X is `partial`, an empty column is only an outage.
    """
    settings, rule = Settings(network), network._rule()
    table = as_table(X)
    time = time_in_trial(trials, table.shape[0])
    rows = require_rows(time, settings.max_lag)
    check_fits_in_memory(table.shape, settings.max_lag)
    fitted = feature_attributes(table)
    data = read(table, network.nan_policy, settings.cmi.takes_categories, partial)
    nodes, node_columns = resolve_nodes(network.nodes, Names(data.names, "column"))
    priors = resolve_priors(nodes, network.targets, network.forbidden, network.required)
    settings.cmi.check_columns(data.values, data.names, data.categorical)
    settings.cmi._check_length(len(rows), n_columns=2)
    layout = Layout(node_columns, settings.max_lag, settings.joint)
    varying = diagnostics.varying_columns(data.values)
    varying_nodes = np.array([varying[columns].any() for columns in node_columns])

    with one_blas_thread():
        lagged = Table(*layout.table(data.values, rows))
        concerns = [
            *diagnostics.data_warnings(data, varying, time, len(rows)),
            *diagnostics.collinearity_warnings(
                lagged.sources, layout.order, data.names
            ),
            *diagnostics.index_warnings(X, time),
            *settings.warnings(),
        ]
        evaluator = settings.cmi._prepare(lagged)
        significance = _significance(settings, len(rows))
        job = Job(
            evaluator,
            significance,
            rule,
            settings.min_cmi,
            layout,
            priors,
            varying_nodes,
        )
        network._check_job(job, nodes.names)
        report(concerns)
        checkpoints = _checkpoints(settings, job, data.values, rows)
        runner = Runner(network.n_jobs, settings.verbose, checkpoints)
        results = Results(layout, nodes.names)
        level = runner.infer(job, results)

    del job, evaluator, lagged  # Makes room for the p-values.
    fitted |= results.attributes()
    resolution = max(significance.resolution, results.coarsest())
    report(
        [
            *settings.resolution_warnings(level, resolution),
            *diagnostics.density_warnings(
                fitted["adjacency_"], nodes.names, priors.targets
            ),
        ]
    )
    return fitted | {
        "level_": max(level, resolution),
        "_targets": np.array(priors.targets),
        "_categories": data.categories,
        "_had_trials": bool((time[1:] == 0).any()),
    }


def _checkpoints(
    settings: Settings, job: Job, values: Floats, rows: Integers
) -> Checkpoints | None:
    if settings.memory is None:
        return None
    data = (np.ascontiguousarray(values), rows, job.layout.node_columns, job.priors)
    tests = (settings.test, settings.n_permutations, settings.seed, settings.level)
    search = (job.rule, settings.min_cmi, settings.max_lag, settings.joint)
    return Checkpoints(settings.memory, settings.cmi, data, tests, search)


def _significance(settings: Settings, n_samples: int) -> Significance:
    surrogates = None
    if settings.test != "analytic":
        count, seed = settings.n_permutations, settings.seed
        surrogates = Surrogates(settings.test, count, seed, n_samples)
    return Significance(surrogates, n_samples, settings.level)
