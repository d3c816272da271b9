"""Run notebooks, with the solutions folded into them. --write keeps the fresh outputs.

python .ci/notebooks.py notebooks/*.ipynb
"""

import re
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

SOLUTION = re.compile(r"<details>.*?```python\n(.*?)```", re.DOTALL)

for path in (Path(argument) for argument in sys.argv[1:] if argument != "--write"):
    started, notebook = time.perf_counter(), nbformat.read(path, as_version=4)
    solutions = [code for cell in notebook.cells for code in SOLUTION.findall(cell.source)]
    assert solutions, f"{path} has no solutions"
    notebook.cells += [nbformat.v4.new_code_cell(code) for code in solutions]
    NotebookClient(notebook, timeout=600, record_timing=False).execute(cwd=path.parent)
    del notebook.cells[-len(solutions) :]
    if "--write" in sys.argv:
        nbformat.write(notebook, path)
    print(f"{path} and {len(solutions)} solutions ran in {time.perf_counter() - started:.0f} s")
