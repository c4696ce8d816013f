"""The memory check knows what a fit needs, and what this process may use."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import noise, quietly

from ocse_sklearn import (
    DiscreteCMI,
    NetworkCV,
    OCSENetwork,
    StabilityNetwork,
    StructuralNetwork,
)
from ocse_sklearn._recording import limits


@pytest.mark.slow
@quietly
def test_the_need_follows_the_nodes_and_the_estimator(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 10**7)
    bits = np.sign(noise(40, 2000))
    halves = {"left": range(1000), "right": range(1000, 2000)}
    network = OCSENetwork(DiscreteCMI(), nodes=halves, test="analytic").fit(bits)
    assert network.adjacency_.shape == (2, 2)
    for larger in (OCSENetwork(DiscreteCMI()), OCSENetwork(nodes=halves)):
        with pytest.raises(ValueError, match="GB of memory"):
            larger.fit(bits)


def test_an_unknown_number_of_pages_is_no_limit(monkeypatch):
    monkeypatch.setattr(
        limits.os, "sysconf", lambda name: 4096 if "SIZE" in name else -1, raising=False
    )
    assert limits.available_memory() > 0


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/batch/job/step",
            {"batch/job/memory.max": 5000, "batch/job/step/memory.max": "max"},
        ),
        (
            "4:cpu,memory:/job\n0::/",
            {
                "memory/job/memory.limit_in_bytes": 5000,
                "memory/memory.limit_in_bytes": 2**63,
            },
        ),
        ("0::/seen/from/the/host", {"memory.max": 5000}),
    ],
)
def test_the_limit_of_any_enclosing_control_group(
    tmp_path, monkeypatch, membership, files
):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    assert limits.available_memory() == 5000


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore the limit")
def test_a_limit_on_the_address_space():
    script = """
import resource, numpy, ocse_sklearn
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 10**9, resource.RLIM_INFINITY))
ocse_sklearn.OCSENetwork().fit(numpy.zeros((10, 10_000)))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "needs 2.5 GB of memory; this process may use 1.0 GB" in run.stderr


@pytest.mark.parametrize(
    ("n_labels", "reason"), [(50_000, "nothing to test"), (5000, "GB of memory")]
)
def test_labels_are_counted_before_they_become_columns(monkeypatch, n_labels, reason):
    monkeypatch.setattr(limits, "available_memory", lambda: 4 * 10**9)
    data = dict(zip("xy", noise(50_000, 2).T, strict=True))
    data["who"] = [f"p{row % n_labels}" for row in range(50_000)]
    with pytest.raises(ValueError, match=f"'who', with .* labels .*{reason}"):
        OCSENetwork(covariates=["who"]).fit(data)
    with pytest.raises(ValueError, match=f"in 49,999 rows.*{reason}"):
        NetworkCV(OCSENetwork(covariates=["who"])).fit(data)


@pytest.mark.parametrize(
    ("max_lag", "message"),
    [(10**9, "too short for max_lag"), (10**30, "max_lag may be at most")],
)
def test_an_absurd_lag_is_refused_before_it_is_listed(max_lag, message):
    for estimator in (
        OCSENetwork(max_lag=max_lag),
        StabilityNetwork(StructuralNetwork(max_lag=max_lag)),
        NetworkCV(OCSENetwork(max_lag=max_lag)),
        NetworkCV(param_grid={"max_lag": [max_lag]}),
    ):
        with pytest.raises(ValueError, match=message):
            estimator.fit(noise(300, 3))
    with pytest.raises(ValueError, match="too short for max_lag"):
        OCSENetwork(lags=range(2, max_lag)).fit(noise(300, 3))


def test_cross_validation_refuses_a_few_very_wide_rows():
    with pytest.raises(ValueError, match=r"transposed: pass X\.T"):
        NetworkCV().fit(noise(12, 5000))
