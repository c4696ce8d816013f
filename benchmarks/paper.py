"""Rerun the numerical figures of the paper's section 4, and plot them."""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from _common import header, row
from joblib import Memory, Parallel, delayed
from matplotlib.figure import Figure

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    NetworkWarning,
    OCSENetwork,
    TransferEntropyNetwork,
)
from ocse_sklearn.datasets import make_gaussian_network
from ocse_sklearn.metrics import false_negative_ratio, false_positive_ratio

TEXTBOOK = {"test": "permutation", "robust": False}
METHODS = {
    # As in the paper's figures.
    "oCSE": OCSENetwork(**TEXTBOOK, lookahead=0, prune=False),
    "conditional Granger": ConditionalGrangerNetwork(**TEXTBOOK),
    "transfer entropy": TransferEntropyNetwork(**TEXTBOOK),
    "oCSE with 2.2": OCSENetwork(**TEXTBOOK, lookahead=0),
    "oCSE with lookahead": OCSENetwork(**TEXTBOOK, prune=False),
    "oCSE with both": OCSENetwork(**TEXTBOOK),
}
STYLES = [("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^"), ("#CC79A7", "D")]
LENGTHS = [round(50 * 2 ** (step / 2)) for step in range(14)]


class Point(NamedTuple):
    method: str = "oCSE"
    n: int = 200
    T: int = 200
    degree: int = 10
    rho: float = 0.8
    theta: float = 0.99


def errors(point, seed):
    """Return the false negative and false positive ratios of one simulation."""
    warnings.simplefilter("ignore", NetworkWarning)
    method, n, T, degree, rho, theta = point
    if method == "conditional Granger" and n + 2 >= T:
        return np.nan, np.nan  # Fewer rows than regressors: undefined.
    X, A = make_gaussian_network(
        n, T, degree=degree, spectral_radius=rho, random_state=seed
    )
    r = 1000 if theta > 0.99 else 100
    network = METHODS[method].set_params(
        theta=theta, n_permutations=r, random_state=seed
    )
    found = network.fit(X).adjacency_
    if method == "transfer entropy":
        # It conditions on a node's past, so cannot test it.
        np.fill_diagonal(found, A.diagonal() != 0)
    return false_negative_ratio(A, found), false_positive_ratio(A, found)


class Experiments:
    def __init__(self, quick, repeats, output, cache):
        self.quick, self.output = quick, output
        self.repeats = 1 if quick else repeats
        self.lengths = [50, 200] if quick else LENGTHS
        self.errors, self.known = Memory(cache, verbose=0).cache(errors), {}

    def mean(self, point):
        if self.quick:
            point = point._replace(
                n=point.n // 16, degree=min(point.degree / 4, point.n // 16)
            )
        if point not in self.known:
            runs = (
                delayed(self.errors)(tuple(point), seed) for seed in range(self.repeats)
            )
            self.known[point] = np.mean(Parallel(1 if self.quick else -1)(runs), axis=0)
        return self.known[point]

    def sweep(self, name, xlabel, field, values, methods, base):
        curves = {
            method: (
                values,
                [self.mean(base._replace(method=method, **{field: v})) for v in values],
            )
            for method in methods
        }
        self.draw(name, xlabel, curves)

    def against_length(self, name, field, label, values):
        """Lengthen the series until the false negatives fall below 1 - theta."""
        curves, critical = {}, []
        for value in values:
            base, found = Point(theta=0.999)._replace(**{field: value}), []
            for T in self.lengths:
                found.append(self.mean(base._replace(T=T)))
                if found[-1][0] < 0.001:
                    break
            lengths = self.lengths[: len(found)]
            curves[f"{label} = {value}"] = (lengths, found)
            critical.append(
                critical_length(lengths, np.array(found)[:, 0], 1 - base.theta)
            )
        self.draw(name, "T", curves, (label, values, critical))

    def draw(self, name, xlabel, curves, critical=None):
        figure = Figure((4 * (3 if critical else 2), 3.2), layout="constrained")
        axes = figure.subplots(1, 3 if critical else 2)
        for (label, (x, y)), (color, marker) in zip(
            curves.items(), STYLES, strict=False
        ):
            header(f"{name}: {label}", *(f"{xlabel}={value}" for value in x))
            for ax, symbol, ratios in zip(
                axes, ("ε₋", "ε₊"), np.transpose(y), strict=False
            ):
                row(
                    symbol,
                    *("undefined" if np.isnan(v) else f"{v:.4f}" for v in ratios),
                )
                ax.plot(
                    x, ratios, color=color, marker=marker, markersize=4, label=label
                )
                if (undefined := np.array(x)[np.isnan(ratios)]).size:
                    span = (undefined.min(), undefined.max())
                    ax.axvspan(*span, color=color, alpha=0.1, label="Granger undefined")
        for ax, kind in zip(
            axes, ("negative ratio ε₋", "positive ratio ε₊"), strict=False
        ):
            ax.set(xlabel=xlabel, ylabel=f"false {kind}", ylim=(0, None))
            if critical:
                ax.set_xscale("log")
                ticks = [T for T in LENGTHS[::2] if ax.get_xlim()[1] > T]
                ax.set_xticks(ticks, ticks)
                ax.minorticks_off()
        axes[0].legend(fontsize="small")
        if critical:
            label, values, lengths = critical
            header(name, *(f"{label} = {value}" for value in values))
            row("T*", *(f"{length:.0f}" for length in lengths))
            axes[2].plot(values, lengths, color="black", marker="o")
            axes[2].set(xlabel=label, ylabel="critical sample size T*", ylim=(0, None))
        self.output.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.output / f"paper_{name}.png", dpi=90)

    def run(self):
        sizes, radii = (
            [50, 100, 150, 190, 200, 300, 500],
            [0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.99],
        )
        self.sweep("granger", "n", "n", sizes, ["oCSE", "conditional Granger"], Point())
        self.sweep(
            "transfer", "ρ", "rho", radii, ["oCSE", "transfer entropy"], Point(T=2000)
        )
        variants = [method for method in METHODS if method.startswith("oCSE")]
        self.sweep("variants", "T", "T", [100, 141, 200, 283, 400], variants, Point())
        self.against_length("theta", "theta", "θ", [0.9, 0.99, 0.999])
        self.against_length("size", "n", "n", [100, 200, 500])
        self.against_length("degree", "degree", "degree", [5, 10, 20])
        self.against_length("radius", "rho", "ρ", [0.5, 0.65, 0.8, 0.9])


def critical_length(lengths, misses, level):
    """Find where the misses fall below `level`, interpolating on log scales."""
    below = np.flatnonzero(misses < level)
    if len(below) == 0:
        return np.nan
    pair = [below[0], max(below[0] - 1, 0)]
    logs = (
        np.log(np.maximum(misses[pair], level / 100)),
        np.log(np.array(lengths)[pair]),
    )
    return np.exp(np.interp(np.log(level), *logs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="tiny networks, one repeat"
    )
    parser.add_argument("--repeats", type=int, default=10, help="networks per point")
    parser.add_argument(
        "--output", type=Path, default=Path(__file__).parent / "results"
    )
    parser.add_argument("--cache", help="a folder from which a stopped run resumes")
    Experiments(**vars(parser.parse_args())).run()
