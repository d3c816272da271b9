"""Imports run one way."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
ORDER = [
    "pinnkit.base", "pdes", "hmc", "bayes_pinn", "pinnkit.settings", "pinnkit.presets",
    "pinnkit.prepare", "pinnkit.train", "pinnkit.infer", "pinnkit.judge", "pinnkit.files",
    "pinnkit.solution", "pinnkit.run", "pinnkit.scores", "pinnkit.plots", "pinnkit.flags",
    "pinnkit.plain", "pinnkit.cli", "bplpinn",
]  # fmt: skip
FILES = [*ROOT.glob("*.py"), *ROOT.glob("pinnkit/[!_]*.py"), *ROOT.glob("pinnkit/*/*.py")]
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in FILES}


def position(module):
    """Of its part of the project in ORDER; None for a library."""
    for i, part in enumerate(ORDER):
        if f"{module}.".startswith(f"{part}."):
            return i


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_each_part_imports_only_what_comes_before_it():
    assert {position(module) for module in MODULES} == set(range(len(ORDER)))
    for module, path in MODULES.items():
        later = [name for name in imports_of(path) if (position(name) or 0) > position(module)]
        assert later == [], module


@pytest.mark.parametrize(
    "index", sorted(ROOT.glob("pinnkit/*/__init__.py")), ids=lambda p: p.parent.name
)
def test_each_folder_lists_its_files(index):
    listed = {word for word in index.read_text(encoding="utf-8").split() if word.endswith(".py")}
    assert listed >= {path.name for path in index.parent.glob("[!_]*.py")}
