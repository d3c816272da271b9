"""The exercises' checks. .ci/notebooks.py runs the notebooks themselves."""

import inspect
import json
import re
import runpy
from importlib import import_module
from pathlib import Path

import checks
import pytest
import solutions

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
CODE = [
    "".join(cell["source"])
    for path in NOTEBOOKS
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]
    if cell["cell_type"] == "code"
]


def typed(folder, text):
    """Run a cell as a student would, with the solutions' imports."""
    (folder / "cell.py").write_text(text, encoding="utf-8")
    return runpy.run_path(folder / "cell.py", vars(solutions) | {"checked": checks.checked})


@pytest.mark.parametrize("name", checks.CHECKS)
def test_a_stub_fails_its_check_and_the_notebook_goes_on(name, tmp_path, capsys):
    (stub,) = (cell for cell in CODE if cell.startswith(f"@checked\ndef {name}("))
    assert typed(tmp_path, stub)[name] is getattr(solutions, name)
    assert "Write your code" in capsys.readouterr().out


@pytest.mark.parametrize(
    "name, right, wrong, advice",
    [
        ("residual", "u_t + beta", "u_t - beta", "beta u_x"),
        ("residual", "u_t + beta * u_x", "abs(u_t + beta * u_x)", "sign"),
        ("residual", "return ", "", "returned nothing"),
        ("leapfrog", "q = q + ", "q += ", "caller's arrays"),
        ("leapfrog", "range(steps)", "range(1)", "five are not"),
        ("metropolis", "before - after", "after - before", "exp(-1/2)"),
        ("metropolis", "min(0.0, before - after)", "before - after", "no more"),
        ("dual_averaging", "target - acceptance", "acceptance - target", "sign"),
        ("log_posterior", "np.sum((r", "np.mean((r", "do not average"),
        ("log_posterior", "-total", "-float(total)", "Autograd"),
        ("nearest", " / lengths", "", "lengths"),
        ("three_tests", "abs(error)", "error", "negative"),
        ("grow", "np.all(flags, axis=0)", "flags[0]", "all three tests"),
        ("grow", " & ~region.labelled", "", "old label changed"),
        ("grow", "starts = draws[:, -1]", "", "own last draw"),
        ("grow", "break", "pass", "too long"),
        ("grow", "mode, _ =", "mode =", "The line `chains.append("),
        ("grow", "np.median", "np.mean", "median"),
        ("grow", "sample(posterior, mode", "sample(posterior, weights", "from the mode"),
        ("infected", "- 0.1", "+ 0.1", "fall by 5"),
        ("lynx_equation", "np.exp(hare)", "hare", "is a log"),
    ],
)
def test_a_likely_mistake_gets_its_own_advice(name, right, wrong, advice, tmp_path, capsys):
    text = inspect.getsource(getattr(solutions, name))
    typed(tmp_path, "@checked\n" + text.replace(right, wrong))
    said = capsys.readouterr().out
    assert said.startswith("✗") and advice in said


def test_the_notebooks_use_only_public_names():
    used = set(re.findall(r"\b(bayes_pinn|bplpinn|hmc|pdes|plots)\.(\w+)", "\n".join(CODE)))
    assert len(used) > 10
    for module, name in used:
        assert name in import_module("pinnkit.plots" if module == "plots" else module).__all__
