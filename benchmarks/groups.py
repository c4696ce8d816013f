"""GroupNetwork: false differences, power, and links that only some subjects have."""

from functools import partial

import numpy as np
import pandas as pd

from ocse_sklearn import GroupNetwork, OCSENetwork

from ._cells import decimals
from ._nulls import NULLS
from ._public import data_folder
from ._running import in_parallel, over_seeds, with_warnings
from ._simulations import subjects, wiring

PATIENTS = np.arange(40) >= 20


def _plant(rng, A, is_link, sizes):
    """Return a change of one pair in each subject, and that pair."""
    pairs = np.argwhere(((A != 0) == is_link) & ~np.eye(len(A), dtype=bool))
    target, source = rng.choice(pairs)
    change = np.zeros((len(sizes), *A.shape))
    change[:, target, source] = sizes
    return change, (target, source)


def _fit(X, network=None, **labels):
    return GroupNetwork(network, random_state=0).fit(X, **labels)


def _differences(group, labels, **options):
    table = group.compare(labels, n_permutations=999, **options)
    return set(table[table["pvalue"] <= 0.05][["target", "source"]].tolist())


def _study(spread, seed):
    """Compare by random labels, and then by those of two planted differences."""
    rng = np.random.default_rng(seed)
    A = wiring(rng, 10)
    compare = partial(_differences, _fit(subjects(rng, A, spread)), random_state=seed)
    false = [
        [
            bool(compare(PATIENTS[order])),
            bool(compare(PATIENTS[order], pairs=order % 20)),
            bool(compare(rng.uniform(20, 80, 40))),
        ]
        for order in (rng.permutation(40) for _ in range(10))
    ]
    found = []
    for is_link in (False, True):
        change, pair = _plant(rng, A, is_link, 0.1 * PATIENTS)
        group = _fit(subjects(rng, A, spread, change=change))
        found.append(tuple(f"x{n}" for n in pair) in _differences(group, PATIENTS))
    return *np.mean(false, axis=0), *found


def comparisons():
    false = (f"False: {kind}" for kind in ("two groups", "paired", "a trait"))
    yield "Spread", *false, "Found: an absent pair", "Found: a link"
    for spread in (0.02, 0.05, 0.1):
        means = over_seeds(partial(_study, spread), 60).mean(axis=0)
        yield spread, *decimals(means[:3], 3), *decimals(means[3:])


def _odd_subjects(sizes, seed):
    rng = np.random.default_rng(seed)
    A = wiring(rng, 10) * 0.7
    change, pair = _plant(rng, A, False, sizes)
    X = subjects(rng, A, 0.02, len(sizes), change=change)
    group = _fit(X)
    pooled, messages = with_warnings(OCSENetwork(random_state=0).fit, X)
    warned = any("wiring" in message for message in messages)
    found = pooled.adjacency_, group.adjacency_, group.heterogeneous_
    return found[0][pair], warned, found[1][pair], found[2][pair]


def population():
    pooled = "Pooled: a link", "Pooled: a warning"
    yield "The link is in", *pooled, "`adjacency_`", "`heterogeneous_`"
    for name, sizes in {
        "1 of 10": np.arange(10) < 1,
        "4 of 40": np.arange(40) < 4,
        "10 of 100": np.arange(100) < 10,
        "all 40, with opposite signs": (-1) ** np.arange(40),
        "all 40": np.ones(40),
    }.items():
        runs = over_seeds(partial(_odd_subjects, 0.5 * sizes), 40)
        yield name, *decimals(runs.mean(axis=0))


def _unlinked(null, seed):
    rng, between = np.random.default_rng(seed), ~np.eye(6, dtype=bool)
    group = _fit([NULLS[null](rng, 200, 6) for _ in range(40)], OCSENetwork(max_lag=2))
    return group.adjacency_[between].mean(), group.heterogeneous_[between].mean()


def independent():
    yield "Independent series", "`adjacency_`", "`heterogeneous_`"
    for null in NULLS:
        yield null, *decimals(over_seeds(partial(_unlinked, null), 10).mean(axis=0), 3)


def _split_at_random(name):
    X = pd.read_csv(data_folder() / name / "data.csv")
    network = OCSENetwork(nan_policy="omit", random_state=0)
    group, rng = _fit(X, network, trials="trial"), np.random.default_rng(0)
    splits = [rng.permutation(len(group.subjects_)) % 2 for _ in range(1000)]
    differ = [bool(_differences(group, split, random_state=rng)) for split in splits]
    counts = []
    for split in splits[:10]:
        halves = (X[X.trial.isin(group.subjects_[split == side])] for side in (0, 1))
        one, other = (network.fit(half, trials="trial").adjacency_ for half in halves)
        counts.append((one != other).sum())
    return name, f"{np.mean(differ):.3f}", f"{min(counts)} to {max(counts)}"


def random_halves():
    yield "Data", "`compare` finds a difference", "Links in only one half's network"
    yield from in_parallel(_split_at_random, ["netsim_sim3", "emotions"])
