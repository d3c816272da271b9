"""my_method.py is a copy of solutions.py, in which each right answer takes the place of ours.

It lies in the folder where the notebooks run. Delete it to start afresh.
"""

import ast
import inspect
import textwrap
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType

PATH = Path("my_method.py").absolute()
SOLUTIONS = Path(__file__).parent.parent / "solutions.py"

_drafts = TemporaryDirectory()
_numbers = count()


def draft_with(answer: Callable) -> ModuleType:
    """The method as it would be with this answer in it."""
    return _run(_text_with(answer), ModuleType("draft"))


def keep(answer: Callable) -> None:
    text = _text_with(answer)
    PATH.write_text(text, encoding="utf-8")
    _run(text, my)


def _text() -> str:
    return (PATH if PATH.exists() else SOLUTIONS).read_text(encoding="utf-8")


def _text_with(answer: Callable) -> str:
    theirs = textwrap.dedent(inspect.getsource(answer))
    text = _text()
    lines = text.splitlines()
    lines[_lines_of(answer.__name__, text)] = theirs.splitlines()[
        _lines_of(answer.__name__, theirs)
    ]
    return "\n".join(lines) + "\n"


def _lines_of(name: str, text: str) -> slice:
    """From the function's `def` to its end, which leaves out `@checked`."""
    for node in ast.parse(text).body:
        if isinstance(node, ast.FunctionDef) and node.name == name:
            return slice(node.lineno - 1, node.end_lineno)
    raise ValueError(f"{PATH} has lost its function {name}: delete that file to start afresh")


def _run(text: str, module: ModuleType) -> ModuleType:
    """Each version gets a file of its own, since Python may remember an older one's code."""
    path = Path(_drafts.name) / f"my_method_{next(_numbers)}.py"
    path.write_text(text, encoding="utf-8")
    SourceFileLoader(module.__name__, str(path)).exec_module(module)
    return module


my = _run(_text(), ModuleType("my_method"))
