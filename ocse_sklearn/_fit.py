"""From a network's parameters and X to its fitted attributes."""

import math
import warnings
from collections.abc import Iterable, Iterator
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
from .exceptions import NetworkWarning

if TYPE_CHECKING:
    from ._base import BaseNetwork

_FEWEST_ROWS = 3


def warn(messages: Iterable[str], stacklevel: int) -> None:
    """Issue each message as a `NetworkWarning`."""
    for message in messages:
        warnings.warn(message, NetworkWarning, stacklevel=stacklevel + 1)


def fit_network(
    network: "BaseNetwork", X: Any, trials: ArrayLike | None
) -> dict[str, Any]:
    """Check everything, infer the network, and return the attributes to set."""
    settings, rule = Settings(network), network._rule()
    table = as_table(X)
    time = time_in_trial(trials, table.shape[0])
    rows = require_rows(time, settings.max_lag, _FEWEST_ROWS)
    check_fits_in_memory(table.shape, settings.max_lag)
    fitted = feature_attributes(table)
    data = read(table, network.nan_policy, settings.cmi.takes_categories)
    nodes, node_columns = resolve_nodes(network.nodes, Names(data.names, "column"))
    priors = resolve_priors(nodes, network.targets, network.forbidden, network.required)
    settings.cmi.check_columns(data.values, data.names, data.categorical)
    settings.cmi._check_length(len(rows), n_columns=2)
    layout = Layout(node_columns, settings.max_lag, settings.joint)
    varying = diagnostics.varying_columns(data.values)
    varying_nodes = np.array([varying[columns].any() for columns in node_columns])

    with one_blas_thread():
        concerns = [
            *diagnostics.data_warnings(data, varying, time, len(rows)),
            *diagnostics.index_warnings(X, time),
            *_memory_warnings(network, settings),
        ]
        evaluator = settings.cmi._prepare(Table(*layout.table(data.values, rows)))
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
        warn(concerns, stacklevel=3)
        checkpoints = _checkpoints(settings, job, data.values, rows)
        runner = Runner(network.n_jobs, settings.verbose, checkpoints)
        results = Results(layout, nodes.names)
        level = runner.infer(job, results)

    del job, evaluator  # Makes room for the p-values.
    fitted |= results.attributes()
    concerns = [
        *_resolution_warnings(network, settings, significance, level),
        *diagnostics.density_warnings(
            fitted["adjacency_"], nodes.names, priors.targets
        ),
    ]
    warn(concerns, stacklevel=3)
    return fitted | {
        "level_": max(level, significance.resolution),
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


def _memory_warnings(network: "BaseNetwork", settings: Settings) -> Iterator[str]:
    unseeded = network.random_state is None and settings.test != "analytic"
    if settings.memory is not None and unseeded:
        yield (
            "memory is set but random_state is None, so another run draws other "
            "surrogates and cannot resume. Set random_state to an integer."
        )


def _resolution_warnings(
    network: "BaseNetwork", settings: Settings, significance: Significance, level: float
) -> Iterator[str]:
    if level >= significance.resolution:
        return
    needed = math.ceil(1 / level - 1 - 1e-9)
    remedy = f"Use n_permutations={needed} or more"
    if settings.test == "shift" and needed >= significance.n_samples:
        remedy = (
            f"That takes {needed} shifts, more than the rows allow. Use another test"
        )
    if settings.has_formula:
        remedy += ', or test="analytic"'
    consequence = (
        "The false discovery rate is" if network.correction == "fdr" else "Errors are"
    )
    yield (
        f"{significance.n_surrogates} surrogates cannot resolve the level {level:.3g} "
        f"that theta={network.theta} asks for, so a link had to beat every surrogate "
        f"(p = {significance.resolution:.3g}). {consequence} not held to 1 - theta. "
        f"{remedy}."
    )
