"""The layout is the one in docs/contributing.md."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import ocse_sklearn

PACKAGE, TESTS = Path(ocse_sklearn.__file__).parent, Path(__file__).parent
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in PACKAGE.rglob("*.py")
}
PAGE = (TESTS.parent / "docs" / "contributing.md").read_text(encoding="utf-8")
SECTION = PAGE.split("## Architecture")[1].split("\n## ")[0]
ROWS = [
    re.findall(r"`(\w+)/?`", cell)
    for cell in re.findall(r"^\| (`.*?) \|", SECTION, re.M)
]
LAYER = {part: row for row, parts in enumerate(ROWS) for part in parts}
each_module = pytest.mark.parametrize("module", sorted(FILES.keys() - {"ocse_sklearn"}))


def package_of(module):
    return module if FILES[module].stem == "__init__" else module.rpartition(".")[0]


def imports(module):
    """Our modules that this one imports, also inside functions or only for types."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        if isinstance(node, ast.ImportFrom):
            base = resolve_name(
                "." * node.level + (node.module or ""), package_of(module)
            )
            names = (f"{base}.{alias.name}" for alias in node.names)
            found |= {name if name in FILES else base for name in names}
    return found & FILES.keys()


def layer(module):
    return LAYER[module.split(".")[1]]


@each_module
def test_imports_point_up_the_table(module):
    assert all(layer(other) <= layer(module) for other in imports(module))


@each_module
def test_a_folder_is_entered_only_by_its_front_door(module):
    for other in imports(module):
        assert f"{module}.".startswith(other.rpartition(".")[0] + "."), other


def test_the_table_lists_every_part():
    assert LAYER.keys() == {name.split(".")[1] for name in FILES if "." in name}


def test_there_is_no_circle():
    graph = {module: imports(module) for module in FILES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


def test_the_tests_mirror_the_folders():
    folders = {path.parent.name.lstrip("_") for path in PACKAGE.glob("*/__init__.py")}
    assert folders == {path.parent.name for path in TESTS.glob("*/test_*.py")}
