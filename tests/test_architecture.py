"""Imports point one way, as docs/architecture.md says."""

import ast
from pathlib import Path

import pytest

import ocse_sklearn

PACKAGE = Path(ocse_sklearn.__file__).parent


def imports_of_ours(path):
    depth = len(path.relative_to(PACKAGE).parts)
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return {
        (node.module or "").partition(".")[0]
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.level == depth
    }


@pytest.mark.parametrize(
    ("pattern", "allowed"),
    [
        ("_lagged.py", set()),
        ("cmi/*.py", set()),
        ("_surrogates.py", {"cmi"}),
        ("_significance.py", {"cmi", "_surrogates"}),
        ("_search.py", {"cmi", "_significance"}),
        ("_rules.py", {"cmi", "_significance", "_search", ""}),
    ],
)
def test_layers(pattern, allowed):
    paths = list(PACKAGE.glob(pattern))
    assert paths
    for path in paths:
        assert imports_of_ours(path) <= allowed, path.name
