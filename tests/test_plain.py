"""--plain, which runs the lesson's loop from the command line."""

import json
import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import bplpinn
import pdes

PLAIN = ["--system", "reaction", "--rho", "1", "--plain"]
BRIEF = [*PLAIN, "--iterations", "1"]


@pytest.fixture(autouse=True)
def elsewhere_and_small(tmp_path, monkeypatch):
    """test_bplpinn.py runs the loop at its full size."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bplpinn, "COLLOCATION_POINTS", 300)
    monkeypatch.setattr(bplpinn, "INITIAL_POINTS", 64)
    monkeypatch.setattr(bplpinn, "CLOSE", 0.5)


def test_it_prints_a_line_an_iteration_and_draws_the_picture(capsys, monkeypatch):
    long_strides = dict(active_radius=0.4, boundary_radius=0.45, label_radius=0.35)
    monkeypatch.setattr(bplpinn, "grow", partial(bplpinn.grow, **long_strides))
    assert bplpinn.main(PLAIN) == 0
    printed = capsys.readouterr().out
    summary = json.loads(Path("runs/reaction-1/summary.json").read_text())
    assert summary["covered"] and summary["relative_l2"] < 1e-3
    assert printed.count("candidates") == summary["iterations"] > 1
    assert imread("runs/reaction-1/solution.png").std() > 0.1


@pytest.mark.usefixtures("blank_picture")
def test_it_is_grow_with_the_given_seed_and_json_stands_alone(capsys):
    assert bplpinn.main([*BRIEF, "--seed=3", "--out=here", "--json"]) == 3
    printed = capsys.readouterr()
    summary = json.loads(printed.out)
    assert "iteration  1" in printed.err and not summary["covered"]
    assert sorted(os.listdir("here")) == ["solution.png", "summary.json"]

    problem = pdes.reaction(1)
    step = next(bplpinn.grow(problem, seed=3))
    rng = np.random.default_rng(0)
    x, t = rng.uniform(*problem.x, 10_000), rng.uniform(*problem.t, 10_000)
    error = np.linalg.norm(step.predict(x, t)[0] - problem.exact(x, t))
    assert summary["relative_l2"] == pytest.approx(error / np.linalg.norm(problem.exact(x, t)))


@pytest.mark.parametrize("system", ["oscillator", "heat-2d"])
def test_other_shapes_of_domain_get_their_picture(system, monkeypatch):
    monkeypatch.setattr(bplpinn, "CLOSE", np.inf)
    assert bplpinn.main([f"--system={system}", "--plain", "--iterations=1", "--out=here"]) == 3
    assert imread("here/solution.png").std() > 0.1


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--system burgers", "cannot solve burgers"),
        ("--system reaction --method pinn", "cannot take --method"),
        ("--system reaction --preset paper --max-seconds 3", "--preset, --max-seconds"),
        ("--system reaction --resume", "cannot take --resume"),
        ("--system reaction --jobs 2", "cannot take --jobs"),
        ("--system reaction --no-last-run", "cannot take --no-last-run"),
        ("--system reaction --rho 1e300", "too far from 1"),
        ("--system reaction --seed -1", "seed"),
        ("--system reaction --iterations 0", "iterations"),
    ],
)
def test_what_it_cannot_serve_is_refused_in_one_line(flags, cause, capsys):
    assert bplpinn.main(["--plain", *flags.split()]) == 2
    printed = capsys.readouterr()
    assert printed.out == "" and printed.err.count("\n") == 1 and cause in printed.err
    assert os.listdir() == []


@pytest.mark.usefixtures("blank_picture")
def test_neither_kind_of_run_replaces_the_other_unasked(capsys):
    Path("here").mkdir()
    Path("here/run.npz").write_text("earlier")
    assert bplpinn.main([*BRIEF, "--out=here"]) == 2
    assert Path("here/run.npz").read_text() == "earlier"

    assert bplpinn.main([*BRIEF, "--out=here", "--overwrite"]) == 3
    assert not Path("here/run.npz").exists()
    summary = Path("here/summary.json").read_text()
    assert bplpinn.main(["--system=reaction", "--out=here"]) == 2
    assert Path("here/summary.json").read_text() == summary
    assert capsys.readouterr().err.count("--overwrite") == 2
