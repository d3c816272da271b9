"""Units, unknowns, and verdicts, on problems that a user might type."""

import re
from dataclasses import replace
from pathlib import Path

import autograd.numpy as np
import pytest
from conftest import beginning, rod, solve

import bplpinn
import pdes
from experiments import problems
from pinnkit import checks, ends
from pinnkit.cli import relative_l2
from pinnkit.diagnostics import diagnose
from pinnkit.posterior import posterior_of


def scaled_residuals(problem):
    model, region = beginning(problem, active_radius=2.0, boundary_radius=2.0)
    region = bplpinn.activate(model, region)
    posterior = posterior_of(model, region, labels=True, measurements=False)
    return posterior.residuals(model.start(np.random.default_rng(0)))


@pytest.mark.parametrize("units", [(0.01, 1e3, 1e-5, 1), (1, 1, 1e3, 1e6), (1e4, 1e-6, 1, 1e-9)])
def test_units_leave_the_posterior_unchanged_from_a_zero_start(units):
    twin = scaled_residuals(problems.rod(1, 1, 1, 1))
    assert scaled_residuals(problems.rod(*units)) == pytest.approx(twin, rel=1e-6)


def test_an_offset_in_u_x_or_t_leaves_the_posterior_unchanged():
    kelvin = rod(
        initial=lambda x: 300 + 0.01 * np.sin(np.pi * (x - 5)),
        x=(5, 6),
        t=(1000, 1001),
        left=lambda u: u - 300,
        right=lambda u: 1e6 * (u - 300),
    )
    assert scaled_residuals(kelvin) == pytest.approx(scaled_residuals(rod()), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", ["heat-robin", "wave-struck", "forced-si", "small-seed"])
def test_a_small_run_meets_the_closed_form(name):
    solution = solve(problems.OWN[name], width=12, collocation_points=300)
    assert solution.converged and relative_l2(solution, problems.OWN[name].exact) < 5e-3


@pytest.mark.parametrize("name", [n for n in problems.OWN if not re.search("sudden|rough", n)])
def test_sound_problems_raise_no_alarm(name):
    checks.check_functions(problems.OWN[name])
    assert ends.contradictions(problems.OWN[name]) == []
    assert ends.missing_conditions(problems.OWN[name]) == []


def measured(noise=0.01, claimed=0.01):
    rng = np.random.default_rng(0)
    x, t = rng.random((2, 50))
    u = rod().exact(x, t) + rng.normal(0, noise, 50)
    return rod(
        residual=lambda u_t, u_xx, D: u_t - D * u_xx,
        unknowns={"D": (0.2, 0.1)},
        measurements=pdes.Measurements(x, t, u, claimed),
    )


def test_an_unknown_has_the_posterior_that_the_closed_form_gives():
    problem = measured()
    data, grid = problem.measurements, np.linspace(0.09, 0.11, 401)
    u = np.sin(np.pi * data.x) * np.exp(-grid[:, None] * np.pi**2 * data.t)
    weight = np.exp(-np.sum((u - data.u) ** 2, axis=1) / 2e-4 - (grid - 0.2) ** 2 / 0.02)
    mean = weight @ grid / weight.sum()
    sd = np.sqrt(weight @ (grid - mean) ** 2 / weight.sum())
    draws = solve(problem, last_draws=100, last_leapfrog_steps=12).parameters["D"]
    assert abs(draws.mean() - mean) < 0.6 * sd and 0.7 < draws.std() / sd < 1.6


SPIKE = pdes.Problem(
    lambda u_t: u_t, lambda x: 293 + 80 * np.exp(-(((x - 0.5) / 0.002) ** 2)), (0, 1), (0, 1)
)
SLOW = pdes.Problem(lambda u, u_t: u_t + 1e-3 * u, 1, (0, 1), (0, 1000))


@pytest.mark.filterwarnings("ignore")
def test_a_slope_that_is_not_finite_is_explained():
    with pytest.raises(FloatingPointError, match="np.maximum"):
        solve(rod(residual=lambda u, u_t: u_t + np.where(u > 0.5, (u - 0.5) ** 1.5, 0)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "problem, change, cause",
    [
        (rod(), {"iterations": 1}, "covers only"),
        (pdes.convection(), {"layers": 1, "width": 2}, "covers only"),
        (pdes.convection(500), {"first_steps": 10, "steps": 3}, "covers only"),
        (pdes.convection(40), {"method": "pinn", "first_steps": 30}, "does not hold|not met"),
        (pdes.reaction(7), {"method": "pinn", "first_steps": 10}, "does not hold|not met"),
        (rod(right=None), {"iterations": 1}, "not unique"),
        (measured(noise=0.05), {}, "miss the solution"),
        (SPIKE, {"method": "pinn"}, "misses features"),
        (SLOW, {"method": "pinn", "preset": "paper", "first_steps": 400}, "does not hold"),
    ],
    ids=[
        "short",
        "tiny",
        "beta 500",
        "pinn",
        "amplified",
        "one wall",
        "noisy",
        "spike",
        "unscaled",
    ],
)
def test_a_bad_run_says_what_failed_and_until_when_it_holds(problem, change, cause):
    solution = solve(problem, **change)
    assert not solution.converged and solution.trusted_until < problem.t[1]
    assert re.search(cause, " ".join(solution.warnings)) and "trusted" in solution.warnings[-1]


@pytest.mark.parametrize("name, end", [("blow-up", 2 / 3), ("inviscid-shock", 0.4)])
def test_a_singularity_stalls_the_front_and_what_came_before_is_right(name, end):
    problem, _ = problems.HOPELESS[name]
    solution = solve(
        problem, steps=10, active_radius=0.2, label_radius=0.15, collocation_points=300
    )
    assert not solution.converged and 0.05 < solution.trusted_until < end
    x = np.linspace(*problem.x, 200)
    truth = problem.exact(x, solution.trusted_until)
    gap = solution.predict(x, solution.trusted_until)[0] - truth
    assert np.linalg.norm(gap) < 0.05 * np.linalg.norm(truth)


def test_each_diagnostic_can_fail_alone(solved):
    model, _ = beginning(rod())
    ensemble = solved.ensemble

    def faults(problem=None, **changes):
        judge = replace(model, problem=problem or rod())
        return " ".join(diagnose(judge, solved.region, replace(ensemble, **changes))[0])

    scattered = ensemble.draws.copy()
    scattered[:, :-1, -1] += 0.1 * (-1) ** np.arange(19)
    assert faults() == ""
    assert "hardly moved" in faults(acceptance=np.array([0.7, 0.02]))
    assert "disagree" in faults(draws=scattered)
    assert "does not hold" in faults(rod(residual=lambda u_t, u_xx: u_t - 0.11 * u_xx))
    assert "'right' is not met" in faults(rod(right=lambda u, t: u - 0.1 * t))
    assert "'initial' is not met" in faults(rod(initial=lambda x: 4 * x * (1 - x)))


def test_the_examples_in_the_manual_run():
    text = (Path(__file__).parent.parent / "docs" / "own-problem.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL)), names)
    for problem in (value for value in names.values() if isinstance(value, pdes.Problem)):
        checks.check_functions(problem)
        assert ends.contradictions(problem) + ends.missing_conditions(problem) == []
    assert names["solution"].converged and names["fit"].converged
    assert names["mean"] == pytest.approx(293 + 80 * np.exp(-1.1e-4 * 4 * np.pi**2 * 300), abs=0.05)
    assert names["draws"].mean() == pytest.approx(1.1e-4, rel=0.05)
