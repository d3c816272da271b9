"""Run notebooks with the solutions in place of the stubs. Every check must pass.

    python .ci/notebooks.py notebooks/*.ipynb

--write keeps the fresh outputs, and leaves the stubs as they were.
"""

import ast
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

TEXT = (Path(__file__).parent.parent / "notebooks" / "solutions.py").read_text(encoding="utf-8")
FUNCTIONS = [node for node in ast.parse(TEXT).body if isinstance(node, ast.FunctionDef)]
SOLUTIONS = {node.name: ast.get_source_segment(TEXT, node) for node in FUNCTIONS}
EXERCISE = re.compile(r"@checked\ndef (\w+)")


def run(path: Path) -> str:
    started, notebook = time.perf_counter(), nbformat.read(path, as_version=4)
    stubs = [(cell, cell.source) for cell in notebook.cells if EXERCISE.match(cell.source)]
    for cell, stub in stubs:  # a notebook does not import the names in the annotations
        solution = SOLUTIONS[EXERCISE.findall(stub)[0]]
        cell.source = f"from __future__ import annotations\n@checked\n{solution}"
    NotebookClient(notebook, timeout=600, record_timing=False).execute(cwd=path.parent)
    for cell, stub in stubs:
        verdict = "".join(output.get("text", "") for output in cell.outputs)
        assert verdict.startswith("✓"), f"{path}: {verdict}"
        cell.source, cell.outputs, cell.execution_count = stub, [], None
    if "--write" in sys.argv:
        nbformat.write(notebook, path)
    return f"{path} passed {len(stubs)} checks in {time.perf_counter() - started:.0f} s"


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for line in pool.map(run, [Path(name) for name in sys.argv[1:] if name != "--write"]):
            print(line, flush=True)
