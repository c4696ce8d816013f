"""Public data sets with known networks, beside PCMCI, PCMCI+ and VARLiNGAM."""

import signal
from functools import cache, partial

import numpy as np

from ocse_sklearn import NetworkCV, StructuralNetwork

from . import _peers
from ._public import (
    LAGS,
    MEASURED,
    SIMULATED,
    TEXTBOOK,
    DataSet,
    as_cell,
    data_folder,
    textbook_series,
)
from ._running import in_parallel
from ._settings import THETA
from ._stored import stored

PCMCI_LEVELS = ["0.001", "0.01", "0.05"]
PCMCI_PLUS_SECONDS = 180
# PCMCI would take hours on 360,000 rows, and PCMCI+ seldom finishes 100 nodes.
SHORTER = [name for name in LAGS if name != "spikes_tiny"]
SMALLER = [name for name in SHORTER if "_100_" not in name]
# AUROC / average precision at 10 nodes, as Yi, Shen et al. (2026) give them.
COMPASS_PUBLISHED = {"CUTS+": "0.84 / 0.75", "PCMCI": "0.75 / 0.51"}
ESTIMATORS = {
    "GaussianCMI()": "Gaussian",
    "GaussianCMI(rank=True)": "ranks",
    "GaussianCMI(weighted=True)": "weighted",
    "GaussianCMI(rank=True, weighted=True)": "weighted ranks",
    "PoissonCMI()": "Poisson",
    "SplineCMI()": "splines",
    "SplineCMI(interactions=True)": "products",
}


def _fixed(name, **settings):
    data = DataSet(name)
    return data.grade_network(data.fit_fixed(robust=False, **settings))


def _cross_validated(name):
    data = DataSet(name)
    best = NetworkCV().fit(data.X, trials=data.trials).best_estimator_
    return data.grade_network(best) | {"choice": _choice(best)}


def _choice(network):
    terms = [t if isinstance(t, str) else f"period {t:.4g}" for t in network.baseline_]
    estimator = ESTIMATORS.get(str(network.cmi), str(network.cmi))
    return ", ".join([estimator, f"lag {network.max_lag}", *terms])


def pcmci_on_public_data(name):
    data = DataSet(name)
    pvalues, scores = _peers.pcmci(data.recordings(), data.max_lag)
    return {
        level: data.grade(pvalues <= float(level), scores) for level in PCMCI_LEVELS
    }


def pcmci_plus_on_public_data(name):
    def give_up(*_):
        raise TimeoutError

    data = DataSet(name)
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, PCMCI_PLUS_SECONDS)
    try:
        links, scores = _peers.pcmci_plus(data.recordings(), data.max_lag)
    except TimeoutError:
        return None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return data.grade(links.any(axis=0), scores.max(axis=0))


def varlingam_on_public_data(name):
    """It knows no trials or gaps, so it gets the complete rows end to end."""
    data = DataSet(name)
    weights = _peers.varlingam(data.X.dropna().to_numpy(float), data.max_lag)
    sizes = np.abs(weights).max(axis=0)
    return data.grade(sizes > 0, sizes)


@cache
def _ours(method):
    return dict(zip(LAGS, in_parallel(method, LAGS), strict=True))


def _pcmci(level=f"{1 - THETA:g}"):
    results = stored("tigramite", pcmci_on_public_data, SHORTER)
    return {name: by_level[level] for name, by_level in results.items()}


def _mean(grades, figures=("F1", "AUROC")):
    graded = [grade for grade in grades if "F1" in grade]
    return as_cell({f: np.mean([g[f] for g in graded]) for f in figures}, figures)


def means():
    yield "Method", "Settings", "Simulated", "Measured"
    for method, settings, grades in [
        ("`OCSENetwork`", f"fixed, level {1 - THETA:g}", _ours(_fixed)),
        *(("PCMCI", f"fixed, level {level}", _pcmci(level)) for level in PCMCI_LEVELS),
        ("`NetworkCV()`", "chosen from the data", _ours(_cross_validated)),
    ]:
        cells = (
            _mean(grades[name] for name in SHORTER if name in kind)
            for kind in (SIMULATED, MEASURED)
        )
        yield method, settings, *cells


def _side_by_side(names):
    yield "Data", "Lag", "`OCSENetwork`", "PCMCI", "`NetworkCV()`", "Its choice"
    for name, lag in names.items():
        methods = _ours(_fixed), _pcmci(), _ours(_cross_validated)
        grades = [method.get(name) for method in methods]
        yield name, lag, *map(as_cell, grades), grades[-1]["choice"]


def simulated():
    yield from _side_by_side(SIMULATED)


def measured():
    yield from _side_by_side(MEASURED)


def _compass_files():
    files = (data_folder() / "causalcompass").iterdir()
    return sorted(f"causalcompass/{path.name}" for path in files)


@cache
def _ours_on_compass():
    files = _compass_files()
    return dict(zip(files, in_parallel(_cross_validated, files), strict=True))


def pcmci_on_causalcompass(name):
    data = DataSet(name)
    pvalues, scores = _peers.pcmci(data.recordings(), max_lag=3)
    return data.grade(pvalues <= 1 - THETA, scores)


def causalcompass_means():
    ours, figures = _ours_on_compass(), ("AUROC", "AP")
    pcmci = stored("tigramite", pcmci_on_causalcompass, [*ours])
    yield "Method", "Run", "AUROC / average precision"
    for method, grades in [("`NetworkCV()`", ours), ("PCMCI at lag 3", pcmci)]:
        yield method, f"ours, {len(ours)} files", _mean(grades.values(), figures)
    for method, published in COMPASS_PUBLISHED.items():
        yield method, "published", published


def causalcompass():
    systems = {"VAR(3)": "var", "Lorenz, F=10": "lorenz10", "Lorenz, F=40": "lorenz40"}
    grades = {name.split("/")[1]: grade for name, grade in _ours_on_compass().items()}

    def cell(part):
        some = [grade for file, grade in grades.items() if part in file]
        return _mean(some, ("F1", "AP"))

    yield "Broken assumption", *systems, "Mean"
    for fault in sorted({file.split("_var_")[0] for file in grades if "_var_" in file}):
        each = (cell(f"{fault}_{system}_") for system in systems.values())
        yield fault.replace("_", " "), *each, cell(f"{fault}_")
    yield "Mean", *(cell(f"_{system}_") for system in systems.values()), cell("")


def textbook():
    yield "Data", "Rows", "Known links found", "Other links", "Its choice"
    for name, known in TEXTBOOK.items():
        network = NetworkCV().fit(X := textbook_series(name))
        pairs = network.ranking()
        found = set(pairs[pairs["linked"]][["source", "target"]].tolist())
        counts = f"{len(found & {*known})} of {len(known)}", len(found - {*known})
        yield name, len(X), *counts, _choice(network.best_estimator_)


def same_step():
    yield "Data", "`StructuralNetwork`", 'with `min_cmi="auto"`', "PCMCI+", "VARLiNGAM"
    ours = (
        in_parallel(partial(_fixed, Network=StructuralNetwork, min_cmi=cut), SMALLER)
        for cut in (0, "auto")
    )
    peers = [
        stored("tigramite", pcmci_plus_on_public_data, SMALLER),
        stored("lingam", varlingam_on_public_data, SMALLER),
    ]
    for name, *grades in zip(SMALLER, *ours, strict=True):
        yield name, *map(as_cell, [*grades, *(peer[name] for peer in peers)])
