"""Workers, clusters, progress, resuming and interruption."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import Looping, assert_same_network, each_network, quietly, with_gaps
from joblib import parallel_config
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from threadpoolctl import threadpool_info, threadpool_limits

from ocse_sklearn import (
    BaseCMI,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    SlidingWindowNetwork,
    StabilityNetwork,
    StructuralNetwork,
    datasets,
)
from ocse_sklearn.cmi.gaussian import LinearEngine

X, _ = datasets.make_gaussian_network(6, 150, degree=2, random_state=0)
QUICK = {"theta": 0.95, "n_permutations": 19, "random_state": 0}


@pytest.mark.slow
@quietly
@each_network
@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"correction": "fdr", "test": "analytic"},
        {"cmi": KNeighborsCMI()},
        {"cmi": DiscreteCMI(3)},
    ],
)
def test_workers_change_no_bit(Network, backend, settings):
    with parallel_config(backend=backend):
        shared = Network(n_jobs=2, **settings, **QUICK).fit(X)
    alone = Network(**settings, **QUICK).fit(X)
    assert_same_network(shared, alone, atol=0)
    assert shared.score(X) == alone.score(X)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.parametrize("Network", [OCSENetwork, StructuralNetwork])
def test_workers_change_no_bit_across_slabs(Network, backend, monkeypatch):
    monkeypatch.setattr(LinearEngine, "slab_size", lambda *_: 2)
    data, settings = with_gaps(X, 0.002), QUICK | {"nan_policy": "omit"}
    with parallel_config(backend=backend):
        shared = Network(n_jobs=2, **settings).fit(data)
    assert_same_network(shared, Network(**settings).fit(data), atol=0)


@pytest.mark.slow
def test_memory_mapped_data_changes_no_bit():
    data, _ = datasets.make_gaussian_network(60, 300, random_state=0)
    with parallel_config(backend="loky", max_nbytes=100):
        shared = OCSENetwork(n_jobs=2, **QUICK).fit(data)
    assert_same_network(shared, OCSENetwork(**QUICK).fit(data), atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [np.asanyarray, lambda a: pd.DataFrame(a, copy=False)])
@pytest.mark.parametrize(
    "estimator",
    [
        OCSENetwork(),
        OCSENetwork(DiscreteCMI(3)),
        StabilityNetwork(n_resamples=4),
        SlidingWindowNetwork(step=200),
    ],
)
def test_a_transposed_memory_map_reaches_workers_whole(tmp_path, estimator, wrap):
    data, truth = datasets.make_chain(4, 1000, random_state=0)
    np.save(tmp_path / "channels.npy", np.ascontiguousarray(data.T))
    mapped = wrap(np.load(tmp_path / "channels.npy", mmap_mode="r").T)
    alone = estimator.set_params(random_state=0, n_jobs=1).fit(data).adjacency_
    with parallel_config(backend="loky"):
        shared = estimator.set_params(n_jobs=2).fit(mapped).adjacency_
    np.testing.assert_array_equal(shared, alone)
    assert shared[..., truth != 0].all()


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize("estimator", [OCSENetwork(), StabilityNetwork(n_resamples=2)])
def test_shared_memory_can_be_required(estimator, n_jobs):
    expected = estimator.set_params(random_state=0, n_jobs=None).fit(X).adjacency_
    with parallel_config(require="sharedmem"):
        found = estimator.set_params(n_jobs=n_jobs).fit(X).adjacency_
    np.testing.assert_array_equal(found, expected)


@pytest.mark.slow
@pytest.mark.parametrize("hints", [{}, {"prefer": "threads"}, {"require": "sharedmem"}])
def test_a_configured_number_of_workers_is_used(hints):
    seen = set()

    class Watching(KNeighborsCMI):
        def cells(self, z):
            seen.add(threading.current_thread())
            return super().cells(z)

    with parallel_config(n_jobs=2, **hints):
        OCSENetwork(Watching(), **QUICK).fit(X)
    assert seen and threading.current_thread() not in seen


def blas_threads():
    return {
        pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
    }


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_blas_has_one_thread_during_a_search_only(backend):
    class Watching(BaseCMI):
        def estimate(self, x, y, z=None):
            pools = [p for p in threadpool_info() if p["user_api"] == "blas"]
            return max((pool["num_threads"] for pool in pools), default=1)

    with threadpool_limits(2), parallel_config(backend=backend):
        before = blas_threads()
        network = OCSENetwork(Watching(), theta=0.5, n_permutations=1, n_jobs=2).fit(
            X[:, :2]
        )
        assert (network.causation_entropy_ == 1).all()
        assert blas_threads() == before


@pytest.mark.slow
@pytest.mark.parametrize(
    "work",
    [
        lambda: StabilityNetwork(n_resamples=20, n_jobs=2).fit(X),
        lambda: cross_val_score(OCSENetwork(), X, cv=10, n_jobs=2),
    ],
)
@quietly
def test_fits_on_threads_leave_blas_as_it_was(work):
    # A limit set by this thread would make it the owner, and hide the fault.
    before = blas_threads()
    with parallel_config(backend="threading"):
        work()
    assert blas_threads() == before
    with ThreadPoolExecutor(1) as other:  # No finished fit still owns the limit.
        assert other.submit(blas_threads_within_limit, 3).result() <= {3}


def blas_threads_within_limit(limit):
    with threadpool_limits(limit):
        return blas_threads()


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_progress_shows_the_time_left_only_on_request(capsys, monkeypatch, has_tqdm):
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    OCSENetwork().fit(X)
    assert capsys.readouterr() == ("", "")
    OCSENetwork(verbose=1).fit(X)
    assert (
        "6/6 [00:00<00:00" if has_tqdm else "6/6 nodes, 0:00:00 left"
    ) in capsys.readouterr().err


class Interrupted(Looping):
    """Counts its estimates, and raises KeyboardInterrupt when its budget is spent."""

    budget = np.inf
    cache_version = 1

    def estimate(self, x, y, z=None):
        Interrupted.budget -= 1
        if Interrupted.budget < 0:
            raise KeyboardInterrupt
        return super().estimate(x, y, z)


@pytest.fixture(autouse=True)
def full_budget():
    Interrupted.budget = np.inf


def estimates_spent(network, data, budget=10**9, trials=None):
    Interrupted.budget = budget
    network.fit(data, trials=trials)
    return budget - Interrupted.budget


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("correction", [None, "fdr"])
def test_an_interrupted_fit_leaves_nothing_behind_and_resumes(tmp_path, correction):
    whole = OCSENetwork(Interrupted(GaussianCMI()), correction=correction, **QUICK)
    total = estimates_spent(whole, X)
    network = OCSENetwork(**whole.get_params(deep=False)).set_params(memory=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        estimates_spent(network, X, budget=total * 3 // 4)
    with pytest.raises(NotFittedError):
        network.score(X)
    assert 0 < estimates_spent(network, X) < total / 2
    assert_same_network(network, whole, atol=0)
    assert estimates_spent(network.set_params(n_jobs=2, verbose=1), X) == 0


@pytest.mark.slow
@quietly
def test_nothing_stale_is_reused(tmp_path):
    def fresh(**changes):
        cmi = Interrupted(GaussianCMI())
        return OCSENetwork(cmi, memory=str(tmp_path), **QUICK).set_params(**changes)

    data = X[:, :2]
    estimates_spent(fresh(), data)
    assert estimates_spent(fresh(), data + 1e-9 * (np.arange(150) == 70)[:, None]) > 0
    assert estimates_spent(fresh(), data, trials=np.arange(150) > 70) > 0
    for name, value in {
        "cmi__inner__rank": True,
        "theta": 0.9,
        "n_permutations": 20,
        "test": "shift",
        "max_lag": 2,
        "correction": "max",
        "min_cmi": 0.01,
        "nodes": {"both": [0, 1]},
        "forbidden": [(0, 1)],
        "required": [(0, 1)],
        "random_state": 1,
        "robust": False,
        "covariates": [1],
        "n_factors": 1,
        "lags": [2],
        "prune": False,
        "lookahead": 0,
        "max_parents": 1,
    }.items():
        assert estimates_spent(fresh(**{name: value}), data) > 0, name


def edited(answer, version=None):
    class Mixin:
        @staticmethod
        def estimate(x, y, z=None):
            return answer

    class Edited(Mixin, BaseCMI):
        cache_version = version

    return Edited


def test_an_estimator_resumes_only_under_its_own_version(tmp_path):
    def fitted(cmi):
        network = OCSENetwork(cmi, memory=tmp_path, **QUICK).fit(X[:, :2])
        return network.causation_entropy_.max()

    for answer in (1.0, 2.0):
        heir = type("Heir", (edited(answer, version=1),), {})
        holder = Interrupted(edited(answer)())
        for cmi in (edited(answer)(), heir(), holder):
            with pytest.warns(NetworkWarning, match="not used.*Set cache_version"):
                assert fitted(cmi) == answer
    assert fitted(edited(1.0, version=1)()) == 1.0
    assert fitted(edited(2.0, version=1)()) == 1.0  # Resumed, on the author's word.
    assert fitted(edited(2.0, version=2)()) == 2.0


def test_parameters_that_cannot_be_compared_are_never_resumed(tmp_path):
    class Mapped(BaseCMI):
        cache_version = 1

        def __init__(self, function=None):
            self.function = function

        def estimate(self, x, y, z=None):
            return self.function()

    for answer in (1.0, 2.0):
        network = OCSENetwork(Mapped(lambda a=answer: a), memory=tmp_path, **QUICK)
        with pytest.warns(NetworkWarning, match="not used.*lambda"):
            assert (network.fit(X[:, :2]).causation_entropy_ == answer).all()


def test_a_damaged_checkpoint_is_computed_again(tmp_path):
    first = OCSENetwork(memory=tmp_path, **QUICK).fit(X)
    next(tmp_path.rglob("output.pkl")).write_bytes(b"torn")
    assert_same_network(OCSENetwork(memory=tmp_path, **QUICK).fit(X), first, atol=0)


def test_memory_without_a_seed_warns(tmp_path):
    with pytest.warns(NetworkWarning, match="cannot resume"):
        OCSENetwork(memory=tmp_path).fit(X)


ENDLESS_FIT = """
import sys
from joblib import parallel_config
from ocse_sklearn import KNeighborsCMI, OCSENetwork, datasets
X, _ = datasets.make_chain(4, 2000, random_state=0)
network = OCSENetwork(KNeighborsCMI(), n_permutations=10**7, n_jobs=2, verbose=1)
try:
    with parallel_config(backend=sys.argv[1]):
        network.fit(X)
except KeyboardInterrupt:
    print([name for name in vars(network) if name.endswith("_")])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_ctrl_c_stops_a_fit(backend):
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS_FIT, backend],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts background jobs with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            assert "runs on" in process.stderr.readline()
            time.sleep(2)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "[]\n"
        finally:
            process.kill()


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    # Every two seconds, Dask's memory manager would drop the copies that seem spare.
    keep_copies = {"distributed.scheduler.active-memory-manager.start": False}
    with (
        pytest.importorskip("dask").config.set(keep_copies),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as workers,
        distributed.Client(workers),
    ):
        yield


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_network_even_if_a_worker_dies(
    cluster, tmp_path
):
    class Traced(BaseCMI):
        """Logs where it arrives, and kills the first worker to run it 200 times."""

        def __init__(self, folder=None, fatal=False):
            self.folder, self.fatal = folder, fatal

        def __setstate__(self, state):
            vars(self).update(state)
            with Path(self.folder, "arrivals").open("a") as log:
                log.write(f"{os.getpid()}\n")

        def estimate(self, x, y, z=None):
            self.calls = getattr(self, "calls", 0) + 1
            if (
                self.fatal
                and self.calls == 200
                and not Path(self.folder, "killed").exists()
            ):
                Path(self.folder, "killed").touch()
                os._exit(1)
            return GaussianCMI().estimate(x, y, z)

    data, _ = datasets.make_gaussian_network(12, 150, random_state=0)
    local = OCSENetwork(Traced(), **QUICK).fit(data)
    with parallel_config(backend="dask"):
        gaussian = OCSENetwork(n_jobs=-1, **QUICK).fit(data)
        healthy = OCSENetwork(Traced(str(tmp_path)), n_jobs=-1, **QUICK).fit(data)
        arrivals = (tmp_path / "arrivals").read_text().split()
        wounded = OCSENetwork(Traced(str(tmp_path), True), n_jobs=-1, **QUICK).fit(data)
    on_workers = [pid for pid in arrivals if pid != str(os.getpid())]
    assert len(on_workers) == len(set(on_workers)) == 2
    assert (tmp_path / "killed").exists()
    assert_same_network(gaussian, OCSENetwork(**QUICK).fit(data), atol=0)
    assert_same_network(healthy, local, atol=0)
    assert_same_network(wounded, local, atol=0)
