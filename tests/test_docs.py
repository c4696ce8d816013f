"""Every code block and example of the manual runs, and prints what it says."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import ignoring_warnings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda p: p.name)
def test_code_blocks(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(matplotlib.rcParams, "savefig.dpi", 20)
    namespace = {"__name__": "__main__"}
    for code, output in blocks(page):
        exec(compile(code, page.name, "exec"), namespace)
        assert capsys.readouterr().out == output


def test_the_readmes_script_needs_no_matplotlib_and_finds_the_truth(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    names = runpy.run_path(str(ROOT / "docs/examples/grid_search.py"))
    assert len(names["searches"]) == 3
    assert np.array_equal(names["best"].adjacency_, names["truth"] != 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("docs/examples/plot_*.py")), ids=lambda p: p.name
)
def test_gallery_draws(script, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gcf()))
    runpy.run_path(str(script), run_name="__main__")
    assert shown[0].axes


@pytest.mark.slow
def test_the_eeg_script_runs(public_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", str(public_data / "eeg_eye_state/data.csv")])
    with ignoring_warnings():
        names = runpy.run_path(str(ROOT / "docs/examples/eeg_eye_state.py"))
    assert len(names["group"].compare(names["eyes"], self_links=False)) == 14 * 13
    assert (tmp_path / "eeg_alpha.png").exists()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


@pytest.mark.parametrize(
    "page",
    [*PAGES, *sorted(ROOT.glob("benchmarks/*.md"))],
    ids=lambda p: str(p.relative_to(ROOT)),
)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / (path or page.name)
        assert target.exists()
        assert not anchor or anchor in anchors(target)
    for path in re.findall(r"`((?:benchmarks|docs|tests)/[\w/.]*)`", text):
        assert (ROOT / path).exists()


@pytest.mark.parametrize("folder", ["docs", "benchmarks"])
def test_the_nearest_readme_lists_every_page(folder):
    readme = ROOT / ("README.md" if folder == "docs" else "benchmarks/README.md")
    links = re.findall(r"\]\(([^)#]+)", readme.read_text(encoding="utf-8"))
    assert {*ROOT.glob(f"{folder}/*.md")} <= {
        readme,
        *map(readme.parent.joinpath, links),
    }


def test_the_navigation_lists_every_page():
    index = (ROOT / "docs/index.md").read_text(encoding="utf-8")
    listed = "".join(re.findall(r"^```{toctree}\n(.*?)^```", index, re.M | re.S))
    assert {page.stem for page in PAGES[1:]} - {"index"} <= set(listed.splitlines())
