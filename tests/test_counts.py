"""Every argument that is a count refuses an absurd size at once."""

import inspect
import re
from dataclasses import is_dataclass

import pytest
from helpers import cohort, pair, quietly

import ocse_sklearn as oc
from ocse_sklearn import datasets, inspection
from ocse_sklearn._recording import limits

X, HUGE = pair(80), 10**15
CAPS = ("max_parents", "n_jobs")  # These allocate nothing.


def fitted():
    return oc.OCSENetwork(test="analytic").fit(X)


def counts():
    for module in (oc, datasets, inspection, oc.preprocessing, oc.model_selection):
        for name in module.__all__:
            public = getattr(module, name)
            if not callable(public) or "Warning" in name or is_dataclass(public):
                continue
            for argument in inspect.signature(public).parameters.values():
                is_whole = re.search(r"\b(int|Any)\b", str(argument.annotation))
                is_count = re.fullmatch(
                    r"n_.*|max_.*|steps?|cv|lag|window", argument.name
                )
                if is_whole and is_count and argument.name not in CAPS:
                    yield public, argument.name


def use(public, **settings):
    ordinary = {"estimator": fitted(), "X": X, "source": 0, "target": 1, "steps": 2}
    ordinary |= {"network": fitted(), "A": [[0.5]], "n_samples": 50}
    needed = {
        name: ordinary[name]
        for name, argument in inspect.signature(public).parameters.items()
        if argument.default is argument.empty
    }
    made = public(**needed | settings)
    if hasattr(made, "fit"):
        made.fit(cohort(3) if public is oc.GroupNetwork else X)
    elif hasattr(made, "split"):
        list(made.split(X))
    else:
        oc.OCSENetwork(made).fit(X)


@quietly
@pytest.mark.parametrize(("public", "name"), list(dict.fromkeys(counts())))
def test_a_huge_count_is_refused_by_name(public, name):
    with pytest.raises(ValueError, match=f"{name}.* may be at most"):
        use(public, **{name: HUGE})


@quietly
def test_counts_within_their_limits_still_have_to_fit_in_memory(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 10**8)
    with pytest.raises(ValueError, match=r"n_paths=10,000,000 .*GB"):
        inspection.forecast(fitted(), X, steps=2, n_paths=10**7)
    group = oc.GroupNetwork(fitted()).fit(cohort(4))
    with pytest.raises(ValueError, match=r"n_permutations=100,000,000 .*GB"):
        group.compare([0, 0, 1, 1], n_permutations=10**8)
