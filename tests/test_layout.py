"""Imports run one way, and the lesson reaches for the kit only when it is called."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FILES = [*ROOT.glob("*.py"), *ROOT.glob("pinnkit/[!_]*.py"), *ROOT.glob("pinnkit/*/[!_]*.py")]
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in FILES}


def imports_of(path):
    """The project's own modules that a file imports at its top."""
    found = set()
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found & MODULES.keys()


def test_imports_run_one_way():
    graph = {module: imports_of(path) for module, path in MODULES.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


@pytest.mark.parametrize(
    "index", sorted(ROOT.glob("pinnkit/*/__init__.py")), ids=lambda p: p.parent.name
)
def test_each_folder_lists_its_files(index):
    listed = {word for word in index.read_text(encoding="utf-8").split() if word.endswith(".py")}
    assert listed >= {path.name for path in index.parent.glob("[!_]*.py")}
