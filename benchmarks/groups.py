"""GroupNetwork: error rates, power, splits of public data, and speed."""

import argparse
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _common import duration, header, in_turns, row, timed
from _inexact import run, wiring
from _nulls import NULLS
from joblib import Parallel, delayed
from scipy.stats import permutation_test, ttest_ind

from ocse_sklearn import (
    DiscreteCMI,
    GroupNetwork,
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    StructuralNetwork,
    exceptions,
)

LEVEL = 0.05
PATIENTS = np.arange(40) >= 20


def subjects(rng, A, spread, n_subjects=40, n_samples=200, change=None):
    """Vary each subject's weights about A, and add `change` to them."""
    weights = A + spread * rng.normal(size=(n_subjects, *A.shape)) * (A != 0)
    weights = weights if change is None else weights + change
    radii = np.abs(np.linalg.eigvals(weights)).max(axis=1)
    weights *= np.minimum(1, 0.98 / radii)[:, None, None]  # A few would explode.
    shocks = rng.normal(size=(n_subjects, n_samples + 50, len(A)))
    return np.array([run(*own)[50:] for own in zip(weights, shocks, strict=True)])


def plant(rng, A, is_link, sizes):
    """Return a change of one pair in each subject, and that pair."""
    pairs = np.argwhere(((A != 0) == is_link) & ~np.eye(len(A), dtype=bool))
    target, source = rng.choice(pairs)
    change = np.zeros((len(sizes), *A.shape))
    change[:, target, source] = sizes
    return change, (target, source)


def fit(X, network=None, **labels):
    with exceptions.quietly():
        return GroupNetwork(network, random_state=0).fit(X, **labels)


def differences(group, labels, n_permutations=999, **options):
    table = group.compare(labels, n_permutations=n_permutations, **options)
    return set(table[table["pvalue"] <= LEVEL][["target", "source"]].tolist())


def means(work, n_seeds, digits=3):
    results = Parallel(-1)(delayed(work)(seed) for seed in range(n_seeds))
    return [f"{mean:.{digits}f}" for mean in np.mean(results, axis=0)]


def false_differences(spread, seed):
    rng = np.random.default_rng(seed)
    group = fit(subjects(rng, wiring(rng, 10), spread))
    compare, found = partial(differences, group, random_state=seed), []
    for order in (rng.permutation(40) for _ in range(5)):
        found += [
            compare(PATIENTS[order]),
            compare(PATIENTS[order], pairs=order % 20),
            compare(rng.uniform(20, 80, 40)),
        ]
    by_rate = compare(PATIENTS, correction="fdr", n_permutations=9999)
    return *np.reshape(list(map(bool, found)), (5, 3)).mean(axis=0), bool(by_rate)


def planted_difference(spread, is_link, seed):
    rng = np.random.default_rng(seed)
    A = wiring(rng, 10)
    change, pair = plant(rng, A, is_link, 0.1 * PATIENTS)
    group = fit(subjects(rng, A, spread, change=change))
    found, name = differences(group, PATIENTS), tuple(f"x{node}" for node in pair)
    values = group.values_.reshape(40, -1)
    plain = permutation_test(
        (values[:20], values[20:]),
        lambda a, b, axis: np.abs(ttest_ind(a, b, axis=axis).statistic),
        n_resamples=999,
        random_state=seed,
    )
    bar = np.quantile(plain.null_distribution.max(axis=1), 1 - LEVEL, method="higher")
    return (
        name in found,
        plain.statistic.reshape(A.shape)[pair] > bar,
        bool(found - {name}),
    )


def comparisons(n_seeds, _):
    spreads = 0.02, 0.05, 0.1
    header("Spread of the weights", "Two groups", "Paired", "Trait", 'Groups, `"fdr"`')
    for spread in spreads:
        row(spread, *means(partial(false_differences, spread), 2 * n_seeds))
    header("0.1 is added to", "Spread", "Found", "by a plain t", "Another pair too")
    for is_link, spread in product((False, True), spreads):
        work = partial(planted_difference, spread, is_link)
        row("a link" if is_link else "an absent pair", spread, *means(work, n_seeds, 2))


def odd_subjects(sizes, seed):
    rng = np.random.default_rng(seed)
    A = wiring(rng, 10) * 0.7
    change, pair = plant(rng, A, False, sizes)
    X = subjects(rng, A, 0.02, len(sizes), change=change)
    group = fit(X)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NetworkWarning)
        pooled = OCSENetwork(random_state=0).fit(X)
    warned = any("wiring" in str(warning.message) for warning in caught)
    found = pooled.adjacency_, group.adjacency_, group.heterogeneous_
    return found[0][pair], warned, found[1][pair], found[2][pair]


def unlinked(null, cmi, seed):
    rng, between = np.random.default_rng(seed), ~np.eye(6, dtype=bool)
    X = [NULLS[null](rng, 200, 6) for _ in range(40)]
    group = fit(X, OCSENetwork(cmi, max_lag=2))
    return group.adjacency_[between].mean(), group.heterogeneous_[between].mean()


def population(n_seeds, _):
    header(
        "A link of 0.5 is in",
        "Pooled link",
        "Its warning",
        "Population link",
        "Differs",
    )
    for name, sizes in {
        "none of 40": np.zeros(40),
        "1 of 10": np.arange(10) < 1,
        "4 of 40": np.arange(40) < 4,
        "10 of 100": np.arange(100) < 10,
        "all 40, with opposite signs": (-1) ** np.arange(40),
        "all 40": np.ones(40),
    }.items():
        row(name, *means(partial(odd_subjects, 0.5 * sizes), n_seeds // 2, 2))
    header("Unlinked series", "Gaussian", "Splines", "3 bins")
    for null in NULLS:
        cells = (
            " / ".join(means(partial(unlinked, null, cmi), n_seeds // fewer))
            for cmi, fewer in [(None, 10), (SplineCMI(), 40), (DiscreteCMI(3), 100)]
        )
        row(null, *cells)


def public_data(_, folder):
    header("Data", "Network", "Of 200 splits", "Of 2,000", "Side by side")
    for name, Network in product(
        ("netsim_sim3", "emotions"), (OCSENetwork, StructuralNetwork)
    ):
        X = pd.read_csv(folder / name / "data.csv")
        network = Network(nan_policy="omit", random_state=0)
        group, rng = fit(X, network, trials="trial"), np.random.default_rng(0)
        halves = [rng.permutation(len(group.subjects_)) % 2 for _ in range(2000)]
        differ = [bool(differences(group, h, random_state=rng)) for h in halves]
        drawn = []
        for half in halves[:10]:
            parts = (X[X.trial.isin(group.subjects_[half == side])] for side in (0, 1))
            one, other = (network.fit(p, trials="trial").adjacency_ for p in parts)
            drawn.append((one != other).sum())
        side_by_side = f"{min(drawn)} to {max(drawn)}"
        shares = (f"{np.mean(differ[:n]):.3f}" for n in (200, 2000))
        row(name, Network.__name__, *shares, side_by_side)


def speed(*_):
    rng = np.random.default_rng(0)
    X = subjects(rng, wiring(rng, 100), 0.05, 100)
    header("Test", "`GroupNetwork`", "100 single fits", "Ratio", "`compare`")
    for test in ("auto", "analytic"):
        network = OCSENetwork(test=test, random_state=0)
        works = [partial(fit, X, network), lambda n=network: [n.fit(x) for x in X]]
        (ours, singly), (group, _) = in_turns(works, seconds=60)
        seconds = timed(partial(group.compare, np.arange(100) % 2))[0]
        times = duration(ours), duration(singly), f"{ours / singly:.2g}×"
        row(f'`"{test}"`', *times, duration(seconds))


PARTS = comparisons, population, public_data, speed

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds <name>/data.csv")
    parser.add_argument("parts", nargs="*", help=", ".join(p.__name__ for p in PARTS))
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    for part in PARTS:
        if not arguments.parts or part.__name__ in arguments.parts:
            part(arguments.seeds, arguments.folder)
