"""Break a copy of the code on purpose, one fault at a time, and check that the tests notice."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
FAULTS = [  # a file, the right text, the wrong text, and the tests that should object
    ("hmc.py", "min(0.0, -error)", "min(0.0, error)", "test_hmc.py"),
    ("hmc.py", "=momentum + step_size / 2 * state.gradient", "=momentum", "test_hmc.py"),
    ("bplpinn.py", "near & reliable & agreed", "reliable & agreed", "test_bplpinn.py"),
    ("bplpinn.py", "near & reliable & agreed", "near & agreed", "test_bplpinn.py"),
    ("bplpinn.py", "near & reliable & agreed", "near & reliable", "test_bplpinn.py"),
    ("bplpinn.py", " & (not step.chains.stuck)", "", "test_bplpinn.py"),
    ("pinnkit/cells/mesh.py", "order > 0 and field", "False and field", "cells/test_march.py"),
    ("pinnkit/loop/taylor.py", "b[axis] / max(a[axis], 1)", "b[axis]", "loop/test_taylor.py"),
    ("pinnkit/pool.py", "if self.jobs != 1:", "if True:", "test_workers.py"),
    ("pinnkit/pool.py", 'backend="loky",', "", "test_workers.py"),
]  # fmt: skip


def is_caught(file: str, right: str, wrong: str, tests: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "runs", "__pycache__"))
        text = (copy / file).read_text(encoding="utf-8")
        assert text.count(right) == 1, f"{file} no longer holds {right!r} exactly once"
        (copy / file).write_text(text.replace(right, wrong), encoding="utf-8")
        pytest = [sys.executable, "-m", "pytest", "-x", "-n0", f"tests/{tests}"]
        return subprocess.run(pytest, cwd=copy, capture_output=True).returncode == 1


if __name__ == "__main__":
    verdicts = []
    for fault in FAULTS:
        verdicts.append(is_caught(*fault))
        print("caught" if verdicts[-1] else "MISSED", fault[:3], flush=True)
    sys.exit(not all(verdicts))
