"""The manual's tables come from benchmarks, and its headlines from those tables."""

import numpy as np
import pytest
from joblib import parallel_config

from benchmarks import __main__ as command
from benchmarks import _pages, _stored, headlines, machine, paper
from ocse_sklearn import __version__

BLOCKS = _pages.blocks()
PAGE = """Before.

<!-- benchmark machine.versions -->
<!-- end -->

Between.

<!-- benchmark public_data.measured -->
| Old |
|---|
<!-- end -->
"""


@pytest.mark.parametrize("name", BLOCKS)
def test_each_table_has_a_benchmark_and_has_been_made(name):
    assert callable(command.find(name))
    assert BLOCKS[name][1]


def test_the_headlines_quote_the_tables():
    assert BLOCKS[command.HEADLINES][1] == "\n".join(headlines.readme())


def test_the_headlines_name_a_table_that_is_still_empty(monkeypatch):
    monkeypatch.setattr(_pages, "blocks", lambda: BLOCKS | {"speed.linear": (None, "")})
    with pytest.raises(FileNotFoundError, match=r"speed\.linear, which has not been"):
        list(headlines.readme())


def test_names_select_tables_and_the_headlines_follow():
    chosen = command.select(["scaling", "speed.linear"], BLOCKS)
    assert chosen == [
        "speed.linear",
        "scaling.sizes",
        "scaling.cores",
        "headlines.readme",
    ]
    assert command.select([], BLOCKS) == list(BLOCKS)
    with pytest.raises(SystemExit, match="'sped'; try --list"):
        command.select(["sped"], BLOCKS)


def test_a_run_writes_what_it_can_and_names_what_it_cannot(tmp_path, monkeypatch):
    (page := tmp_path / "page.md").write_text(PAGE)
    monkeypatch.setattr(machine, "PEERS", ["pytest"])
    monkeypatch.delenv("OCSE_DATA", raising=False)
    with (
        parallel_config("sequential"),  # Workers of earlier tests keep the variable.
        pytest.raises(SystemExit, match=r"public_data\.measured is left .* OCSE_DATA"),
    ):
        command.main([], [page])
    written = page.read_text(encoding="utf-8")
    rows = _pages.as_rows(_pages.blocks([page])["machine.versions"][1])
    assert {"Part": "Peers", "Version": f"pytest {pytest.__version__}"} in rows
    assert f"<!-- end: {__version__}," in written
    assert written.startswith("Before.") and written.endswith(PAGE.split("-->\n", 2)[2])


def test_stored_results_are_made_once_and_name_their_version(tmp_path, monkeypatch):
    monkeypatch.setattr(_stored, "FOLDER", tmp_path)
    monkeypatch.setattr(_stored, "in_parallel", map)
    cases = ["a", "bb"]
    assert _stored.stored("numpy", len, cases) == {"a": 1, "bb": 2}
    monkeypatch.delattr(_stored, "in_parallel")
    assert _stored.stored("numpy", len, cases) == {"a": 1, "bb": 2}
    assert _stored.stored_versions() == [f"numpy {np.__version__}"]


def test_the_critical_length_of_a_power_law():
    lengths = np.array([100, 200, 400, 800])
    assert paper.critical_length(lengths, lengths**-2.0, 300**-2) == pytest.approx(300)
