"""What a release promises: its names and signatures, and that its pickles open."""

import inspect
import json
import pickle
import pkgutil
import pydoc
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import ocse_sklearn
from ocse_sklearn.networks._stored import FORMAT_VERSION

STORED = Path(__file__).parent / "stored"
REFERENCE = (STORED.parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
MODULES = [
    "",
    "cmi",
    "datasets",
    "diagnostics",
    "inspection",
    "metrics",
    "plotting",
    "preprocessing",
    "theory",
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return str(inspect.Signature(bare))


def public_objects():
    for module_name in MODULES:
        module = getattr(ocse_sklearn, module_name, ocse_sklearn)
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value) and (
                not module_name or value is not getattr(ocse_sklearn, name, None)
            ):
                yield f"{module_name}.{name}".lstrip("."), value


def public_api():
    for name, value in public_objects():
        if inspect.isclass(value) and (
            issubclass(value, Warning) or name == "cmi.PredictiveModel"
        ):
            yield name
        else:
            yield name + signature(value)
        for method_name, method in inspect.getmembers(value, inspect.isfunction):
            ours = method.__module__.startswith("ocse_sklearn")
            if ours and not method_name.startswith("_"):
                yield f"{name}.{method_name}{signature(method)}"


def test_public_names_and_signatures():
    """A line of api.txt may gain optional arguments, and never lose anything."""
    assert sorted(public_api()) == (STORED / "api.txt").read_text().splitlines()


def test_the_reference_gives_every_public_object_a_page():
    blocks = re.findall(r"currentmodule:: (\S+)\n(.*?)```", REFERENCE, re.S)
    listed = [
        f"{module}.{name}".removeprefix("ocse_sklearn.")
        for module, block in blocks
        for name in re.findall(r"^ +(\w+)$", block, re.M)
    ]
    assert sorted(listed) == sorted(name for name, _ in public_objects())


def test_the_reference_groups_every_parameter_in_the_order_of_help():
    cells = re.findall(r"^\| (`.*?) \|", REFERENCE, re.M)
    grouped = re.findall(r"\w+", " ".join(cells))
    network = ocse_sklearn.OCSENetwork
    documented = re.findall(r"^(\w+) : ", inspect.getdoc(network), re.M)
    assert sorted(grouped) == sorted(network().get_params())
    assert grouped == documented[: len(grouped)]


def test_every_public_object_is_documented():
    for name, value in public_objects():
        assert value.__doc__
        if (
            not (inspect.isclass(value) and issubclass(value, Warning))
            and name != "cmi.PredictiveModel"
        ):
            for parameter in inspect.signature(value).parameters:
                assert parameter in value.__doc__, (name, parameter)


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/*.pkl")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_stored_estimators_open_whole(path):
    estimator, X = pickle.loads(path.read_bytes()), np.load(path.parent / "X.npy")
    facts = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert estimator.adjacency_.tolist() == facts["adjacency"]
    if "links" in facts:
        links = estimator.links_[["source", "target", "lag", "cmi"]].tolist()
        assert list(map(list, links)) == facts["links"]
    if "score" in facts:
        assert estimator.score(X) == pytest.approx(facts["score"])
    if "last_prediction" in facts:
        np.testing.assert_allclose(estimator.predict(X)[-1], facts["last_prediction"])
        assert estimator.links_["source"][0] in estimator.explain(
            str(estimator.links_["target"][0])
        )
    assert vars(estimator).keys() == vars(clone(estimator).fit(X)).keys()


@pytest.mark.parametrize("path", sorted(STORED.glob("*/differencer.pickle")))
def test_stored_differencers_open_whole(path):
    differencer, X = pickle.loads(path.read_bytes()), np.load(path.parent / "X.npy")
    np.testing.assert_array_equal(
        differencer.transform(X), clone(differencer).fit_transform(X)
    )


@pytest.mark.parametrize("path", sorted(STORED.glob("*/group.pickle")))
def test_stored_groups_open_whole(path):
    group, X = pickle.loads(path.read_bytes()), np.load(path.parent / "X.npy")
    fresh = clone(group).fit(subjects := X.reshape(4, 30, 4))
    assert vars(group).keys() == vars(fresh).keys()
    assert group.summary() == fresh.summary()
    np.testing.assert_allclose(group.values_, fresh.values_)
    np.testing.assert_allclose(group.transform(subjects), fresh.transform(subjects))
    stored, anew = (g.compare([1, 2, 4, 8])["statistic"] for g in (group, fresh))
    np.testing.assert_allclose(stored, anew)


@pytest.mark.parametrize("path", sorted(STORED.glob("*/counts.pickle")))
def test_stored_models_of_counts_open_whole(path):
    network, X = pickle.loads(path.read_bytes()), np.load(path.parent / "X.npy")
    fresh = clone(network).fit(counts := np.abs(X).round())
    assert vars(network).keys() == vars(fresh).keys()
    np.testing.assert_allclose(network.predict(counts), fresh.predict(counts), 1e-6)


def test_a_stability_network_of_format_1_reports_but_cannot_score():
    stable = pickle.loads((STORED / "format_1" / "stability.pkl").read_bytes())
    assert "frequency" in stable.summary()
    with pytest.raises(ValueError, match="Fit it again"):
        stable.score(np.load(STORED / "format_1" / "X.npy"))


def test_the_current_format_is_stored_and_a_later_one_is_refused():
    assert (STORED / f"format_{FORMAT_VERSION}" / "ocse.pkl").exists()
    network = ocse_sklearn.OCSENetwork()
    with pytest.raises(ValueError, match="Upgrade ocse_sklearn"):
        network.__setstate__(
            network.__getstate__() | {"_format_version": FORMAT_VERSION + 1}
        )


@pytest.mark.slow
def test_importing_and_fitting_load_no_extra():
    script = """
import sys, sklearn.base
before = set(sys.modules)
import ocse_sklearn
ocse_sklearn.OCSENetwork().fit(ocse_sklearn.datasets.make_chain()[0])
print(*{name.partition(".")[0] for name in set(sys.modules) - before})
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    extras = {
        "numba",
        "matplotlib",
        "networkx",
        "tqdm",
        "dask",
        "distributed",
        "pandas",
        "polars",
    }
    assert "ocse_sklearn" in loaded
    assert not extras & set(loaded)


@pytest.mark.parametrize(
    "path",
    [
        "cmi.base.BaseCMI",
        "cmi.base.PredictiveModel",
        "cmi.discrete.DiscreteCMI",
        "cmi.gaussian.GaussianCMI",
        "cmi.linear_model.CopulaModel",
        "cmi.linear_model.LinearModel",
        "cmi.neighbor_model.NeighborModel",
        "cmi.neighbors.KNeighborsCMI",
        "cmi.table_model.TableModel",
        "groups.network.GroupNetwork",
        "metrics.NetworkScorer",
        "exceptions.NetworkWarning",
        "networks.ConditionalGrangerNetwork",
        "networks.OCSENetwork",
        "networks.TransferEntropyNetwork",
        "resampling.sliding_window.SlidingWindowNetwork",
        "resampling.stability.StabilityNetwork",
    ],
)
def test_every_released_path_imports(path):
    assert inspect.isclass(pkgutil.resolve_name(f"ocse_sklearn.{path}"))


def test_pickles_name_no_private_module():
    for _, value in public_objects():
        assert not (inspect.isclass(value) and "._" in value.__module__), value


def test_help_shows_signatures_that_can_be_read():
    for name, value in public_objects():
        if not (inspect.isclass(value) and issubclass(value, Warning)):
            text = pydoc.plain(pydoc.render_doc(value))
            assert "numpy._typing" not in text, name
