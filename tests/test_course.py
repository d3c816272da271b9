"""The exercises' checks. .ci/notebooks.py runs the notebooks themselves."""

import inspect
import json
import re
import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import checks
import more_solutions
import numpy as np
import pytest
import solutions
from checks import workbook

FOLDER = Path(__file__).parent.parent / "notebooks"
NOTEBOOKS = [
    json.loads(path.read_text(encoding="utf-8"))["cells"] for path in sorted(FOLDER.glob("*.ipynb"))
]
CODE = [
    "".join(cell["source"]) for cells in NOTEBOOKS for cell in cells if cell["cell_type"] == "code"
]

DRAW = "np.array([sample(fit(weights, terms)[-1], terms, rng) for weights in chains])"
ACTIVATE = "active = activate(points, known)\n"
# For each exercise: a part of the solution, what a student might write there, and the advice.
MISTAKES = {
    "mlp": [
        ("return signal @ matrix + bias", "return np.tanh(signal @ matrix + bias)", "no tanh"),
        ("np.tanh(signal @ matrix + bias)", "np.tanh(signal @ matrix) + bias", "Each but the last"),
        ("layers[:-1]", "layers[:-1][:1]", "three are not"),
        ("layers[-1]", "layers.pop()", "caller's list"),
        ("signal @ matrix", "np.dot(signal, matrix)", "Unlike np.dot"),
    ],
    "residual": [
        ("u_t + beta * u_x\n", "u_t - beta * u_x\n", "beta u_x"),
        ("return u_t + beta * u_x", "return abs(u_t + beta * u_x)", "sign"),
        ("return u_t + beta * u_x", "return u_x + beta * u_t", "0 for x"),
        ("return ", "", "returned nothing"),
    ],
    "loss": [
        ("np.sum(", "np.mean(", "do not average"),
        ("(r / term.sigma) ** 2", "r**2 / term.sigma", "before you square"),
        ("total = total +", "total =", "two are not"),
        ("np.sum(", "len(r) * np.mean(", "no points"),
        ("return total", "return float(total)", "Autograd"),
        ("network(", "my.network(", "leave out any `my.`"),
    ],
    "adam": [
        ("weights = weights -", "weights -=", "caller's weights"),
        ("weights - rate", "weights + rate", "uphill"),
        (" / (1 - 0.9**n)", "", "first step"),
        (" + 1e-8", "", "0 / 0"),
        ("0.9 * mean + ", "", "later ones"),
        ("path = []", "path = [weights]", "none from before"),
    ],
    "gauss_newton_step": [
        ("-np.linalg", "np.linalg", "minus"),
        (" * np.eye(jacobian.shape[1])", "", "diagonal only"),
        ("np.linalg.solve(curvature, jacobian.T @ r)", "jacobian.T @ r", "With no damping"),
    ],
    "leapfrog": [
        ("q = q + ", "q += ", "caller's arrays"),
        ("range(steps)", "range(1)", "five are not"),
        ("        force = gradient(q)\n", "", "at the new q"),
        ("p + step_size / 2", "p - step_size / 2", "q is wrong"),
    ],
    "metropolis": [
        ("before - after", "after - before", "exp(-1/2)"),
        ("min(0.0, before - after)", "before - after", "no more"),
        ("new_p @ new_p", "np.mean(new_p**2)", "do not average"),
        ("new_p @ new_p", "np.sum(new_p) ** 2", "square each entry"),
        ("+ p @ p", "+ np.sum(p) ** 2", "both momenta"),
        ("+ p @ p", "+ np.mean(p**2)", "both momenta"),
    ],
    "dual_averaging": [
        ("target - acceptance for", "acceptance - target for", "sign"),
        ("np.sqrt(n)", "n", "√n"),
        ("in acceptances)", "in acceptances[-1:])", "every shortfall"),
    ],
    "settled": [
        ("np.exp(log_average)", "log_average", "np.exp"),
        ("n**-0.75", "1 / n", "n**-0.75"),
        ("start=1", "start=2", "from 1"),
    ],
    "stretch_for": [
        (".T\n", "\n", "transpose"),
        ("np.linalg.inv(", "(", "shrunk"),
        ("np.linalg.cholesky(mass)", "mass", "root"),
    ],
    "log_posterior": [
        ("-loss", "loss", "subtract the loss"),
        ("-loss(weights, terms)", "-loss(weights, terms) / 2", "already halved"),
        ("np.sum(", "np.mean(", "only the prior"),
    ],
    "nearest": [
        (" / LENGTHS", "", "LENGTHS"),
        ("(among / LENGTHS).query(points", "(points / LENGTHS).query(among", "tree from `among`"),
        ("query(points / LENGTHS)", "query(points / LENGTHS)[::-1]", "distance first"),
    ],
    "activate": [
        ("ACTIVE_RADIUS[place]", "0.2", "wrong boundary points"),
        ("points[place][distance < ACTIVE_RADIUS[place]]", "distance < 0.2", "not flags"),
        ("active = {}", "active = points", "caller's points"),
        ("points[place], known", 'points[place], points["initial"]', "wrong boundary points"),
    ],
    "three_tests": [
        ("abs(error)", "error", "negative"),
        ("variance <", "variance**0.5 <", "variance itself"),
        ("LABEL_RADIUS", "0.2", "`near`"),
    ],
    "label": [
        ("near & reliable &", "reliable &", "must be near"),
        ("& reliable &", "&", "must be reliable"),
        ("& agreed ", "", "must have agreed"),
        (" & np.isnan(labels)", "", "old label"),
        ("np.median", "np.mean", "median"),
        ("predictions(draws, known).mean(", "np.median(predictions(draws, known), ", "draws' mean"),
    ],
    "grow": [
        (ACTIVATE, "active = points\n", "wrong boundary points are active"),
        ("start, active)", "start, points)", "Activate first"),
        (DRAW, "np.array([fit(weights, terms)[-1:] for weights in chains])", "not a draw"),
        ("fit(weights, terms)[-1]", "fit(chains[0], terms)[-1]", "same weights"),
        ("fit(weights, terms)[-1]", "weights", "should `fit`"),
        ("fit(weights, terms)[-1]", "fit(weights, terms)[0]", "last weights"),
        ("chains = draws[:, -1]", "", "own last draw"),
        (', term_of_labels(points["interior"], labels)', "", "labels are missing"),
        ("labels = label(", "label(", "keep the labels"),
        ("            return", "            pass", "too long"),
        ("~np.isnan(labels)", "labels != np.nan", "too soon"),
        ('len(active["interior"]) == len(labels) and', "", "too soon"),
        ("known, values)", "known, start(known[:, 0]))", "both parts"),
        ("chains = draws", "chains[:] = draws", "caller's chains"),
    ],
    "infected": [
        ("- 0.1", "+ 0.1", "fall by 5"),
        ("4e-4 * s * i", "4e-4 * s", "new cases"),
        ("return i_t -", "return 0 *", "should not be 0"),
    ],
    "lynx_equation": [
        ("np.exp(hare)", "hare", "is a log"),
        ("- gamma", "+ gamma", "only die"),
        ("return lynx_t -", "return 0 *", "should not be 0"),
    ],
}


@pytest.fixture
def typed(tmp_path, monkeypatch, capsys):
    """Run a cell as a student would, and return what it printed."""
    monkeypatch.setattr(workbook, "PATH", tmp_path / "my_method.py")

    def run(text):
        (tmp_path / "cell.py").write_text(text, encoding="utf-8")
        with np.errstate(all="ignore"):
            runpy.run_path(tmp_path / "cell.py", vars(solutions) | {"checked": checks.checked})
        return capsys.readouterr().out

    return run


def solution_of(name):
    module = solutions if name in checks.OF_THE_METHOD else more_solutions
    return "@checked\n" + inspect.getsource(getattr(module, name))


@pytest.mark.parametrize("name", checks.CHECKS)
def test_a_stub_fails_its_check_and_the_solution_passes(name, typed):
    (stub,) = (cell for cell in CODE if cell.startswith(f"@checked\ndef {name}("))
    assert "Write your code" in typed(stub) and not workbook.PATH.exists()
    assert typed(solution_of(name)).startswith("✓")


@pytest.mark.parametrize(
    "name, right, wrong, advice",
    [(name, *mistake) for name in checks.CHECKS for mistake in MISTAKES[name]],
)
def test_a_likely_mistake_gets_its_own_advice(name, right, wrong, advice, typed):
    said = typed(solution_of(name).replace(right, wrong))
    assert said.startswith("✗") and advice in said


def test_terms_that_are_made_before_activating_are_told_so(typed):
    text = solution_of("grow").replace("        " + ACTIVATE, "")
    text = text.replace(
        "    for _ in", '    active = activate(points, points["initial"])\n    for _ in'
    )
    text = text.replace("        draws =", f"        {ACTIVATE}        draws =")
    assert "Activate first" in typed(text)


def test_a_right_answer_is_kept_and_later_pieces_run_on_it(typed):
    typed(solution_of("mlp").replace("    for", "    mlp.used = True\n    for"))
    typed(solution_of("loss"))
    later = runpy.run_path(workbook.PATH)
    weights = later["random_weights"](np.random.default_rng(0))
    later["predictions"](weights[None, None], np.ones((1, 2)))
    assert later["mlp"].used


def test_each_notebook_finds_the_project_or_says_how_to_fetch_it(tmp_path):
    (first,) = {"".join(cells[1]["source"]) for cells in NOTEBOOKS}

    def run_in(folder):
        command = [sys.executable, "-I", "-c", first + "\nimport checks, hmc"]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True)

    assert run_in(FOLDER).returncode == run_in(FOLDER.parent / "docs").returncode == 0
    assert "git clone" in run_in(tmp_path).stderr


def test_each_try_it_has_an_answer():
    for cells in NOTEBOOKS:
        text = "".join("".join(cell["source"]) for cell in cells)
        assert text.count("**Try it.**") == text.count("<summary>An answer") > 0


def test_the_notebooks_use_only_public_names():
    used = set(re.findall(r"\b(bayes_pinn|bplpinn|hmc|pdes|plots)\.(\w+)", "\n".join(CODE)))
    assert len(used) > 10
    for module, name in used:
        assert name in import_module("pinnkit.plots" if module == "plots" else module).__all__
