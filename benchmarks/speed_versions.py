"""This version beside another checkout of the package, in one process and in turns."""

import argparse
import sys
import warnings
from functools import partial
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import numpy as np
import pandas as pd
from _common import duration, header, in_turns, row, timed
from cliffs import CASES as OPTIONS
from real_data import load

import ocse_sklearn
from ocse_sklearn.datasets import make_gaussian_network, make_nonlinear_network

ANALYTIC = {"test": "analytic"}
STRICT = ANALYTIC | {"theta": 0.999}


def load_package(checkout):
    folder = checkout / "ocse_sklearn"
    spec = spec_from_file_location("other_version", folder / "__init__.py")
    sys.modules[spec.name] = package = module_from_spec(spec)
    spec.loader.exec_module(package)
    warnings.simplefilter("ignore", package.NetworkWarning)
    return package


def linear(n_nodes, n_samples, degree):
    return make_gaussian_network(n_nodes, n_samples, degree=degree, random_state=0)[0]


def curved(n_nodes, n_samples, n_parents):
    shape = n_nodes, n_samples
    return make_nonlinear_network(*shape, n_parents=n_parents, random_state=0)[0]


def air_quality(folder):
    table = pd.read_csv(folder / "awkward" / "AirQualityUCI.csv")
    table = table.dropna(how="all").dropna(axis=1, how="all")
    stamps = table.pop("Date") + " " + table.pop("Time")
    times = pd.to_datetime(stamps, format="%d-%m-%y %H:%M:%S").dt
    return table.replace(-200, np.nan).assign(
        hour=times.hour.astype("category"), weekday=times.day_of_week.astype("category")
    )


def cases(folder):
    """Yield a label, a function that makes X, a network, an estimator and settings."""

    def public(name):
        return lambda: pd.read_csv(folder / name / "data.csv")

    ocse, gaussian, paper = (
        "OCSENetwork",
        ("GaussianCMI",),
        partial(linear, 50, 200, 10),
    )
    yield "defaults, n=50, T=200", paper, ocse, gaussian, {}
    yield "analytic, n=50, T=200", paper, ocse, gaussian, ANALYTIC
    small, lags = partial(linear, 5, 500, 2), ANALYTIC | {"max_lag": 3}
    yield "analytic, n=5, T=500, three lags", small, ocse, gaussian, lags
    many = {"n_permutations": 1000, "theta": 0.999}
    yield "r=1000, n=200, T=300", partial(linear, 200, 300, 10), ocse, gaussian, many
    for label, Network, max_lag, X, option in OPTIONS:
        for test in ("auto", "analytic"):
            settings = option | {"max_lag": max_lag, "test": test}
            yield f"{label}, {test}", X.copy, Network.__name__, gaussian, settings
    splines, products = ("SplineCMI",), ("SplineCMI", "auto", True)
    yield "splines, n=20, T=1000", partial(curved, 20, 1000, 5), ocse, splines, {}
    wide = partial(curved, 100, 1000, 3)
    yield "splines, analytic, n=100, T=1000", wide, ocse, splines, STRICT
    yield "products, `lorenz96_f40_1`", public("lorenz96_f40_1"), ocse, products, STRICT
    binned, spikes = (
        partial(linear, 30, 5000, 4),
        STRICT | {"max_lag": 2, "targets": range(3)},
    )
    yield "three bins, n=30, T=5000", binned, ocse, ("DiscreteCMI", 3), ANALYTIC
    yield (
        "`spikes_tiny`, 3 targets",
        public("spikes_tiny"),
        ocse,
        ("DiscreteCMI",),
        spikes,
    )
    neighbors = ("KNeighborsCMI", 10)
    yield "neighbours, n=6, T=500", partial(curved, 6, 500, 2), ocse, neighbors, {}
    air = {"nan_policy": "omit", "covariates": ["hour", "weekday"]}
    yield (
        "structural, air quality",
        partial(air_quality, folder),
        "StructuralNetwork",
        gaussian,
        air,
    )
    large = ANALYTIC | {"theta": 0.99999}
    yield (
        "analytic, n=10,000, T=500",
        partial(linear, 10_000, 500, 10),
        ocse,
        gaussian,
        large,
    )


def searches(packages, folder):
    """Time `NetworkCV()` with no settings, once each."""
    header("Data", "That version", "This one", "Ratio")
    for name in ("dream4_100_1", "lorenz96_f40_1", "danube_1960_1984"):
        X, trials, _ = load(folder / name)
        theirs, ours = (
            timed(partial(package.NetworkCV().fit, X, trials=trials))[0]
            for package in packages
        )
        row(name, duration(theirs), duration(ours), f"{theirs / ours:.1f}×")


def links(package, X, network, cmi, settings):
    estimator = getattr(package, cmi[0])(*cmi[1:])
    fitted = getattr(package, network)(estimator, random_state=0, **settings).fit(X)
    return fitted.links_[["source", "target", "lag"]].tolist()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="the other version's work tree")
    parser.add_argument("folder", type=Path, help="the public data")
    parser.add_argument("--only", default="", help="a part of the rows' labels")
    arguments = parser.parse_args()
    packages = load_package(arguments.checkout), ocse_sklearn
    header("Work", "That version", "This one", "Share of the time", "Same links")
    for label, make, *fit in cases(arguments.folder):
        if arguments.only in label:
            X = make()
            (theirs, ours), found = in_turns(
                [partial(links, p, X, *fit) for p in packages]
            )
            same = "yes" if found[0] == found[1] else "no"
            row(label, duration(theirs), duration(ours), f"{ours / theirs:.2f}", same)
    if arguments.only in "NetworkCV":
        searches(packages, arguments.folder)
