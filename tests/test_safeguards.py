"""Units, rough data, posedness and verdicts, on problems that a user might type."""

import re
from dataclasses import replace
from pathlib import Path

import autograd.numpy as np
import pytest
from conftest import SMALL, accuracy, beginning, prepared, rod, solve

import bplpinn
import pdes
from bayes_pinn import Network
from experiments import problems
from experiments.problems import OWN
from pinnkit.judge import band
from pinnkit.judge.verdict import Ending, judge
from pinnkit.prepare.breaks import breaks_of
from pinnkit.prepare.setup import prepare


def scaled_residuals(problem):
    model, region, theta = beginning(problem)
    return model.posterior(region.everywhere(), theta, labels=True).residuals(theta)


@pytest.mark.parametrize("units", [(0.01, 1e3, 1e-5, 1), (1, 1, 1e3, 1e6), (1e4, 1e-6, 1, 1e-9)])
def test_units_leave_the_posterior_unchanged_from_a_zero_start(units):
    twin = scaled_residuals(problems.rod(1, 1, 1, 1))
    assert scaled_residuals(problems.rod(*units)) == pytest.approx(twin, rel=1e-6)


def test_the_joins_of_a_torus_are_judged_alike_in_any_units():
    def torus(size):
        return replace(OWN["torus"], initial=lambda x, y: size * np.sin(x + y))

    small, large = (prepared(torus(size)).sizes.residual for size in (1, 1e4))
    assert large == pytest.approx(small) and large["periodic u"] == pytest.approx(1)


def test_an_offset_in_u_x_or_t_leaves_the_posterior_unchanged():
    kelvin = rod(
        initial=lambda x: 300 + 0.01 * np.sin(np.pi * (x - 5)),
        x=(5, 6),
        t=(1000, 1001),
        left=lambda u: u - 300,
        right=lambda u: 1e6 * (u - 300),
    )
    assert scaled_residuals(kelvin) == pytest.approx(scaled_residuals(rod()), rel=1e-5, abs=1e-5)


def test_fields_of_very_different_sizes_each_get_their_own_unit():
    assert prepared(OWN["sound-in-a-pipe"]).units.scale == pytest.approx([1e5, 1 / 15], rel=0.5)


@pytest.mark.parametrize(
    "name",
    ["heat-robin", "wave-struck", "forced-si", "small-seed", "sudden-flux",
     "steel-slab-for-an-hour", "cylinder", "step-in-the-middle", "plucked-off-centre"],
)  # fmt: skip
def test_a_small_run_meets_the_closed_form_within_its_band(name):
    solution = solve(OWN[name], width=10, collocation_points=300, boundary_points=50)
    error, covered = accuracy(solution, OWN[name].exact)
    assert solution.converged and solution.warnings == [] and error < 3e-3 and covered > 0.85


def test_a_solution_that_dies_away_keeps_its_relative_accuracy():
    fading = OWN["heat-neumann"]
    assert accuracy(solve(fading, width=12, collocation_points=300), fading.exact)[0] < 8e-4


def test_a_jump_is_carried_in_through_an_inlet():
    inlet = rod(
        residual=lambda u_t, u_x: u_t + 0.8 * u_x, initial=0, left=lambda u: u - 1, right=None
    )
    assert accuracy(solve(inlet), lambda x, t: 1.0 * (x < 0.8 * t))[0] < 3e-3


def test_sound_problems_raise_no_alarm_and_smooth_ones_get_no_extra_inputs():
    for name, problem in (OWN | {"d": pdes.diffusion(10), "b": pdes.burgers()}).items():
        setup = prepared(problem)
        assert setup.doubts.cautions + setup.doubts.faults == [], name
        assert (setup.network.sizes[0] > len(problem.domain)) == (
            name in problems.ROUGH and name != "nine-periods"
        ), name


def test_breaks_are_found_exactly_and_steep_smooth_places_are_left_alone():
    def profile(x):
        return abs(x - 0.3) + (x > 1 / np.sqrt(2)) + np.tanh(300 * (x - 0.5))

    assert np.ravel(breaks_of(profile, 0, 1, 1)) == pytest.approx([0.3, 1, 0.5**0.5, 0], abs=1e-9)


def test_a_jump_that_nothing_smooths_gets_a_warning():
    string = rod(residual=lambda u_tt, u_xx: u_tt - u_xx, initial=1, initial_rate=0)
    assert ["contradicts" in message for message in prepared(string).doubts.cautions] == [
        True,
        True,
    ]


def layers(x):
    return np.where(x < 0.4, 1.0, 0.25)


@pytest.mark.parametrize(
    "residual, warned",
    [
        (lambda x, u_t, u_xx: u_t - layers(x) * u_xx, True),
        (lambda x, u_t, u_xx: 1e9 * u_t - 1e3 * layers(x) * u_xx, True),
        (lambda x, u_t, u_xx: layers(x) * u_t - u_xx, False),
        (lambda x, u_t, u_xx: u_t - u_xx - layers(x), False),
        (lambda x, u_t, u_xx: u_t - (1 + x) * u_xx, False),
    ],
)
def test_a_leading_coefficient_that_jumps_gets_a_warning(residual, warned):
    assert (
        bool(re.search("x = 0.4.*flux", " ".join(prepared(rod(residual=residual)).doubts.cautions)))
        == warned
    )


def test_following_that_warning_gives_the_steady_flux_of_two_layers():
    wall = rod(
        fields=("u", "q"),
        residual=[lambda u_t, q_x: u_t + q_x, lambda x, q, u_x: q + layers(x) * u_x],
        initial={"u": lambda x: 1 - x},
        t=(0, 3),
        left=lambda u: u - 1,
    )
    flux = solve(wall, width=10).predict([0.2, 0.8], 3, field="q")[0]
    # This small run's sd is 1%. With a continuous slope, the fluxes would be 1 and 0.25.
    assert flux == pytest.approx([1 / (0.4 + 0.6 / 0.25)] * 2, rel=0.03)


@pytest.mark.parametrize(
    "change",
    [
        {"residual": lambda u_t, u_xx: u_t + 1e-3 * u_xx},
        {"residual": lambda x, u, u_t, u_x, u_xx: u_t + 0.02 * x**2 * u_xx + 0.05 * (x * u_x - u)},
        {"residual": lambda u_tt, u_xx: u_tt + u_xx, "initial_rate": 0},
        {"residual": lambda u_t, u_xxxx: u_t - u_xxxx},
    ],
)
def test_an_ill_posed_problem_is_explained_and_not_trained(change):
    with pytest.warns(UserWarning, match="ill-posed.*sign.*T - t"):
        solution = solve(rod(**change))
    assert not solution.converged and solution.gradients == 0 and "sign" in solution.warnings[0]


def test_backward_diffusion_that_a_fourth_derivative_tames_is_well_posed():
    flame = replace(
        pdes.convection(), residual=lambda u_t, u_xx, u_xxxx: u_t + u_xx + 1e-4 * u_xxxx
    )
    assert prepared(flame).doubts.faults == []


@pytest.mark.parametrize("radians", [0, 7])
def test_the_shared_error_is_the_response_to_the_misfit(radians):
    """The network is 0.01 everywhere, so it misses the start by that and the equation by 0.03."""
    problem = pdes.Problem(lambda u, u_t: u_t + 3 * u, 0, t=(0, 1))
    network, t = Network((1, 1), lambda p: p), band.SHARED_TIMES
    found = band.shared_error(
        problem, network, np.array([0, 0.01]), radians, np.random.default_rng(0)
    )
    response = (1 - np.cos(np.minimum(radians * t, np.pi))) / radians if radians else t
    assert found == pytest.approx(np.hypot(0.01, 0.03 * response), rel=2e-3)


def test_the_shared_error_widens_the_band(solved):
    wider = replace(solved, shared_error=solved.shared_error + 1)
    assert wider.predict(0.5, 0.5)[1] == pytest.approx(solved.units.scale[0], rel=1e-2)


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
        (pdes.burgers(), {"layers": 1, "width": 2}, "covers only"),
        (pdes.convection(500), {"first_steps": 10, "steps": 3}, "covers only"),
        (pdes.convection(40), {"method": "pinn", "first_steps": 30}, "does not hold|not met"),
        (pdes.reaction(7), {"method": "pinn", "first_steps": 10}, "does not hold|not met"),
        (rod(right=None), {"iterations": 1}, "not unique"),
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
        "spike",
        "unscaled",
    ],
)
def test_a_bad_run_says_what_failed_and_until_when_it_holds(problem, change, cause):
    solution = solve(problem, **change)
    assert not solution.converged and solution.trusted_until < problem.t[1]
    assert re.search(cause, " ".join(solution.warnings)) and "trusted" in solution.warnings[-1]


@pytest.mark.filterwarnings("ignore")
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
    def faults(problem=None, **changes):
        kept = (solved.units, solved.network)
        setup = prepare(problem or rod(), solved.settings, kept)
        chains = replace(solved.chains, **changes)
        ending = Ending(solved.region, chains, finished=True, had_last_run=True)
        return " ".join(judge(setup, ending).warnings)

    scattered = solved.chains.draws.copy()
    scattered[:, :-1, -1] += 0.1 * (-1) ** np.arange(19)
    assert faults() == ""
    assert "hardly moved" in faults(acceptance=np.array([0.7, 0.02]))
    assert "disagree" in faults(draws=scattered)
    assert "does not hold" in faults(rod(residual=lambda u_t, u_xx: u_t - 0.11 * u_xx))
    assert "'right' is not met" in faults(rod(right=lambda u, t: u - 0.1 * t))
    assert "'initial' is not met" in faults(rod(initial=lambda x: 4 * x * (1 - x)))


def test_the_examples_in_the_manual_run(monkeypatch):
    real, names = bplpinn.solve, {}
    monkeypatch.setattr(
        bplpinn,
        "solve",
        lambda problem: real(problem, **SMALL | {"last_draws": 200} if problem.unknowns else SMALL),
    )
    for page in ("own-problem.md", "unknowns.md"):
        text = (Path(__file__).parent.parent / "docs" / page).read_text(encoding="utf-8")
        exec("\n".join(re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL)), names)
    for problem in (value for value in names.values() if isinstance(value, pdes.Problem)):
        assert prepared(problem).doubts.cautions + prepared(problem).doubts.faults == []
    assert names["solution"].converged and names["fit"].converged
    assert names["mean"] == pytest.approx(293 + 80 * np.exp(-1.1e-4 * 4 * np.pi**2 * 300), abs=0.05)
    assert names["fit"].draws["D"].mean() == pytest.approx(1.1e-4, rel=0.05)
