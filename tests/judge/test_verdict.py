import re
from dataclasses import replace

import autograd.numpy as np
import pytest
from conftest import prepared, rod, solve

import bayes_pinn
import pdes
from bayes_pinn import Network
from experiments import problems
from pinnkit.judge.checks import faults_of_the_fit
from pinnkit.judge.verdict import Ending, judge
from pinnkit.prepare.setup import prepare

SPIKE = pdes.Problem(
    lambda u_t: u_t, lambda x: 293 + 80 * np.exp(-(((x - 0.5) / 0.002) ** 2)), (0, 1), (0, 1)
)
SLOW = pdes.Problem(lambda u, u_t: u_t + 1e-3 * u, 1, (0, 1), (0, 1000))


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
        problem,
        iterations=12,
        steps=10,
        active_radius=0.2,
        label_radius=0.15,
        collocation_points=300,
    )
    assert not solution.converged and 0 < solution.trusted_until < end
    x = np.linspace(*problem.x, 200)
    for t in (0.1, solution.trusted_until):  # A few early gaps in the labels can make this small.
        truth = problem.exact(x, t)
        assert np.linalg.norm(solution.predict(x, t)[0] - truth) < 0.05 * np.linalg.norm(truth)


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
    assert "of u's size" in faults(draws=scattered)
    assert "'residual' does not hold" in faults(rod(residual=lambda u_t, u_xx: u_t - 0.11 * u_xx))
    assert "'right' is not met" in faults(rod(right=lambda u, t: u - 0.1 * t))
    assert "'initial' is not met" in faults(rod(initial=lambda x: 4 * x * (1 - x)))


@pytest.mark.parametrize("source, lost", [(1e-5, True), (0, False)])
def test_a_field_that_moves_inside_its_band_is_named_and_one_that_is_still_is_not(source, lost):
    """a is t. In the two draws b is ±1e-4, which hides a source that takes it to 1e-5."""
    residuals = [lambda a_t: a_t - 1, lambda a, b_t: b_t - source * a]
    problem = pdes.Problem(residuals, {"a": 0, "b": 0}, t=(0, 1), fields=("a", "b"))
    setup = prepared(problem, scaled=False)
    too_large = replace(
        setup.sizes, scale=np.ones(2), residual=dict.fromkeys(setup.sizes.residual, 1)
    )
    setup = replace(setup, sizes=too_large, network=Network((1, 2), lambda p: p))
    chains = bayes_pinn.unsampled(np.array([[1, 0, 0, 1e-4], [1, 0, 0, -1e-4]]))
    messages = [finding.message for finding in faults_of_the_fit(setup, chains, np.inf)]
    assert [message[:17] for message in messages] == ["The field b moves"] * lost
