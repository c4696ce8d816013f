"""The experiments of the paper's section 4: its figures, and its claims measured."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ocse_sklearn import ConditionalGrangerNetwork, OCSENetwork, TransferEntropyNetwork
from ocse_sklearn.datasets import make_gaussian_network

from ._pages import ROOT
from ._running import over_seeds

METHODS = {
    # As in the paper's figures.
    "oCSE": partial(OCSENetwork, lookahead=0, prune=False),
    "conditional Granger": ConditionalGrangerNetwork,
    "transfer entropy": TransferEntropyNetwork,
    "oCSE with pruning": partial(OCSENetwork, lookahead=0),
    "oCSE with lookahead": partial(OCSENetwork, prune=False),
    "oCSE with both": OCSENetwork,
}
N_NETWORKS, N_TARGETS = 10, 50
LENGTHS = [round(50 * 2 ** (step / 2)) for step in range(14)]
STYLES = [("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^"), ("#CC79A7", "D")]
LABELS = {"n": "n", "T": "T", "degree": "degree", "rho": "ρ", "theta": "θ"}
IMAGES = ROOT / "docs" / "images"


class Point(NamedTuple):
    method: str = "oCSE"
    n: int = 200
    T: int = 200
    degree: int = 10
    rho: float = 0.8
    theta: float = 0.99


def _errors(point, seed):
    """Return ε₋ and ε₊ of one network. Its nodes are alike, so some stand for all."""
    method, n, T, degree, rho, theta = point
    if method == "conditional Granger" and n + 2 >= T:
        return np.nan, np.nan  # Fewer rows than regressors: undefined.
    X, A = make_gaussian_network(
        n, T, degree=degree, spectral_radius=rho, random_state=seed
    )
    network = METHODS[method](
        test="permutation",
        robust=False,
        theta=theta,
        n_permutations=1000 if theta > 0.99 else 100,
        targets=range(N_TARGETS),
        random_state=seed,
    )
    found = network.fit(X).adjacency_
    if method == "transfer entropy":
        # It conditions on a node's past, so cannot test it.
        np.fill_diagonal(found, A.diagonal() != 0)
    found, true = found[:N_TARGETS], A[:N_TARGETS] != 0
    return np.mean(~found[true]), np.mean(found[~true])


@cache
def _mean_errors(point):
    return over_seeds(partial(_errors, point), N_NETWORKS).mean(axis=0)


def errors(**settings):
    return _mean_errors(Point(**settings))


def _against_length(**settings):
    """Lengthen the series until the misses are rarer than the strictest θ asks."""
    curve = {}
    for T in LENGTHS:
        curve[T] = errors(**{"theta": 0.999, "T": T} | settings)
        if curve[T][0] < 0.001:
            break
    return curve


def critical_length(lengths, misses, level):
    """Find where the misses fall below `level`, interpolating on log scales."""
    below = np.flatnonzero(misses < level)
    if len(below) == 0:
        return np.nan
    pair = [below[0], max(below[0] - 1, 0)]
    logs = np.log(np.maximum(misses[pair], level / 10)), np.log(lengths[pair])
    return np.exp(np.interp(np.log(level), *logs))


def _figure(xlabel, curves, n_panels=2):
    figure = Figure((4 * n_panels, 3.2), layout="constrained")
    panels = figure.subplots(1, n_panels)
    for kind, name in enumerate(["negative ratio ε₋", "positive ratio ε₊"]):
        for (label, curve), (color, mark) in zip(curves.items(), STYLES, strict=False):
            ratios = [pair[kind] for pair in curve.values()]
            panels[kind].plot(
                list(curve), ratios, color=color, marker=mark, markersize=4, label=label
            )
        panels[kind].set(xlabel=xlabel, ylabel=f"false {name}", ylim=(0, None))
    panels[0].legend(fontsize="small")
    return figure


def draw_methods(name, methods, field, values, **settings):
    curves = {
        method: {v: errors(method=method, **settings, **{field: v}) for v in values}
        for method in methods
    }
    _figure(LABELS[field], curves).savefig(IMAGES / f"paper_{name}.png", dpi=90)


def draw_lengths(name, field, values):
    """Draw the errors against T for each value, and return the critical lengths."""
    curves = {f"{LABELS[field]} = {v}": _against_length(**{field: v}) for v in values}
    levels = [1 - (value if field == "theta" else 0.999) for value in values]
    critical = [
        critical_length(np.array([*curve]), np.array([*curve.values()])[:, 0], level)
        for curve, level in zip(curves.values(), levels, strict=True)
    ]
    figure = _figure("T", curves, n_panels=3)
    for panel in figure.axes[:2]:
        panel.set_xscale("log")
        ticks = [T for T in LENGTHS[::2] if panel.get_xlim()[1] > T]
        panel.set_xticks(ticks, ticks)
        panel.minorticks_off()
    figure.axes[2].plot(values, critical, color="black", marker="o")
    figure.axes[2].set(
        xlabel=LABELS[field], ylabel="critical length T*", ylim=(0, None)
    )
    figure.savefig(IMAGES / f"paper_{name}.png", dpi=90)
    return critical


def _listed(numbers, style="g"):
    return ", ".join(f"{number:{style}}" for number in numbers)


def _varied(kind, field, values, **settings):
    """Return the cells for one kind of error, as one setting varies."""
    ratios = (
        errors(**settings, **{field: v})[["ε₋", "ε₊"].index(kind)] for v in values
    )
    where = (
        f"{kind} of {Point(**settings).method} at {LABELS[field]} = {_listed(values)}"
    )
    return where, _listed(ratios, ".2g")


def claims():
    granger, transfer = "conditional Granger", "transfer entropy"
    sizes, radii = [50, 100, 150, 190, 300, 500], [0.1, 0.3, 0.5, 0.8, 0.9, 0.99]
    thetas = [0.9, 0.99, 0.999]
    yield "The paper's claim", "What we measure", "Result"
    draw_methods("granger", ["oCSE", granger], "n", sizes)
    draw_methods("transfer", ["oCSE", transfer], "rho", radii, T=2000)
    for claim, kind, field, values, settings in [
        ("Granger fails as n nears T", "ε₋", "n", [50, 190], {"method": granger}),
        ("oCSE's errors stay near zero there", "ε₋", "n", [50, 190, 500], {}),
        ("", "ε₊", "n", [50, 190, 500], {}),
        (
            "Only transfer entropy invents links as ρ nears 1 (T = 2000)",
            *("ε₊", "rho", [0.1, 0.99], {"method": transfer, "T": 2000}),
        ),
        ("", "ε₊", "rho", [0.1, 0.99], {"T": 2000}),
        (
            "Both miss as many links at small ρ (T = 2000)",
            *("ε₋", "rho", [0.1, 0.3], {"method": transfer, "T": 2000}),
        ),
        ("", "ε₋", "rho", [0.1, 0.3], {"T": 2000}),
        ("ε₋ does not depend on θ", "ε₋", "theta", thetas, {}),
        ("ε₊ settles near 1 − θ (T = 400)", "ε₊", "theta", thetas, {"T": 400}),
        ("It is near that even at T = 50", "ε₊", "theta", thetas, {"T": 50}),
    ]:
        yield claim, *_varied(kind, field, values, **settings)
    draw_lengths("theta", "theta", thetas)
    for claim, name, field, values in [
        ("T* is about 300, whatever n is", "size", "n", [100, 200, 500]),
        ("T* is linear in the degree", "degree", "degree", [5, 10, 20]),
        ("T* grows exponentially as ρ falls", "radius", "rho", [0.9, 0.8, 0.65, 0.5]),
    ]:
        lengths = np.round(draw_lengths(name, field, values), -1)
        yield claim, f"T* at {LABELS[field]} = {_listed(values)}", _listed(lengths)


def variants():
    methods = [method for method in METHODS if method.startswith("oCSE")]
    draw_methods("variants", methods, "T", LENGTHS[2:7])
    yield "Search", "ε₋", "ε₊"
    for method in methods:
        yield method, *(f"{ratio:.2g}" for ratio in errors(method=method))
