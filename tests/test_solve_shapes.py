from dataclasses import replace

import autograd.numpy as np
import numpy
import pytest
from conftest import accuracy, solve

import bplpinn
import pdes
from experiments.problems import OWN
from pinnkit.settings import METHODS

SPRING = pdes.Problem(  # v is 10,000 times the size of u
    fields=("u", "v"),
    residual=[lambda u_t, v: u_t - 1e-4 * v, lambda v_t, u: v_t + 1e4 * u],
    initial={"u": 1, "v": 0},
    t=(0, 5),
    exact={"u": np.cos, "v": lambda t: -1e4 * np.sin(t)},
)
SHEARED = pdes.Problem(  # a wave on a torus, which fades at the rate 0.1 (1 + 1 + 1)
    residual=lambda u_t, u_xx, u_xy, u_yy: u_t - 0.1 * (u_xx + u_xy + u_yy),
    initial=lambda x, y: np.sin(x + y),
    x=(0, 2 * np.pi),
    y=(0, 2 * np.pi),
    t=(0, 1),
    periodic="u",
    exact=lambda x, y, t: np.sin(x + y) * np.exp(-0.3 * t),
)
PLATE = dict(
    width=10, collocation_points=300, initial_points=100, boundary_points=60, last_steps=15
)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_solves_a_system_in_which_each_field_has_its_own_size(method):
    solution, t = solve(SPRING, method=method), np.linspace(0, 5, 50)
    assert solution.converged
    assert solution.predict(t=t, field="u")[0] == pytest.approx(np.cos(t), abs=1e-3)
    assert solution.predict(t=t, field="v")[0] == pytest.approx(-1e4 * np.sin(t), abs=10)


@pytest.mark.parametrize(
    "problem, settings",
    [
        (pdes.oscillator(), {"width": 10}),
        (OWN["epidemic"], {"width": 10}),
        (SHEARED, PLATE),
        (pdes.heat_2d(), PLATE),
    ],
    ids=["oscillator", "epidemic", "torus", "plate"],
)
def test_a_small_run_meets_the_answer_within_its_band(problem, settings):
    solution = solve(problem, **settings)
    error, covered = accuracy(solution, problem.exact)
    assert solution.converged and error < 1e-2 and covered > 0.85


@pytest.mark.parametrize("problem", [SPRING, SHEARED], ids=["system", "torus"])
def test_a_resumed_run_ends_as_an_unbroken_one(problem, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    short = dict(iterations=2, first_steps=5, steps=2, last_run=False)
    with pytest.raises(KeyboardInterrupt):
        solve(problem, out=tmp_path, callback=interrupt, **short)
    solve(problem, out=tmp_path, resume=True, **short)
    assert numpy.array_equal(
        bplpinn.load(tmp_path).chains.draws, solve(problem, **short).chains.draws
    )


def test_a_coefficient_is_found_on_a_rectangle():
    x, y, t = np.random.default_rng(0).random((3, 60)) * [[6], [6], [1]]
    problem = replace(
        SHEARED,
        residual=lambda u_t, u_xx, u_xy, u_yy, D: u_t - D * (u_xx + u_xy + u_yy),
        unknowns={"D": (0.3, 0.2)},
        measurements=pdes.Measurements(x=x, y=y, t=t, u=SHEARED.exact(x, y, t), noise=0.02),
    )
    assert solve(problem, method="pinn", first_steps=30, **PLATE).parameters["D"] == pytest.approx(
        0.1, rel=0.03
    )


def test_predict_names_the_axes_and_fields_that_it_needs():
    solution = solve(SPRING, iterations=1, last_run=False)
    with pytest.raises(ValueError, match=r"predict\(t=...\)"):
        solution.predict(0.5, field="u")
    for field in (None, "w"):
        with pytest.raises(ValueError, match="one of u, v"):
            solution.predict(t=0.5, field=field)
