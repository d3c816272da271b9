from dataclasses import replace

import autograd.numpy as np
import pytest
from conftest import beginning, failed, rod, small

import pdes
from pinnkit.check.problem import read
from pinnkit.loop.verdict import judge

SPIKE = pdes.Problem(
    lambda u_t: u_t, lambda x: 293 + 80 * np.exp(-(((x - 0.5) / 0.002) ** 2)), (0, 1), (0, 1)
)
SLOW = pdes.Problem(lambda u, u_t: u_t + 1e-3 * u, 1, (0, 1), (0, 1000))
PINN = {"method": "pinn", "first_steps": 10}


@pytest.mark.parametrize(
    "problem, change, cause",
    [
        (rod(), {"layers": 1, "width": 1, "iterations": 2}, "covers only"),
        (pdes.convection(40), PINN, "'residual' is not met"),
        (pdes.reaction(7), PINN, "of the solution's size"),
        (SPIKE, PINN, "'initial' is not met"),
        (SLOW, PINN | {"preset": "paper", "first_steps": 100}, "'residual' is not met"),
    ],
    ids=["tiny", "pinn", "amplified", "spike", "unscaled"],
)
def test_a_bad_run_says_what_failed_and_until_when_it_holds(problem, change, cause):
    solution = failed(problem, cause, **small(change))
    assert solution.regions and solution.trusted_until < problem.t[1]


def test_a_blow_up_stalls_the_labels_and_what_came_before_is_right():
    def exact(x, t):
        return 1 / (1 / (1 + 0.5 * np.sin(x)) - t)

    problem = pdes.Problem(lambda u, u_t: u_t - u**2, lambda x: exact(x, 0), (0, 2 * np.pi), (0, 1))
    settings = small(dict(method="ensemble-pl", iterations=4, steps=10, last_run=False))
    solution = failed(problem, "covers only", **settings)
    assert solution.trusted_until < 2 / 3
    x, t = np.linspace(*problem.x, 200), solution.trusted_until
    mean, sd = solution.predict(x, t)
    assert np.mean(abs(mean - exact(x, t)) < 2 * sd) > 0.9


def test_each_check_can_fail_alone(solved):
    model, _, _ = beginning(rod())

    def faults(problem=None, **changes):
        loop = replace(solved.state, chains=replace(solved.state.chains, **changes))
        _, findings = judge(replace(model, problem=read(problem or rod())), loop, finished=True)
        return " ".join(finding.message for finding in findings)

    scattered = solved.state.chains.draws.copy()
    scattered[:, :-1, -1] += 0.1 * (-1) ** np.arange(scattered.shape[1] - 1)
    assert faults() == ""
    assert "hardly moved" in faults(acceptance=np.array([0.7, 0.02]))
    assert "draws' spread" in faults(draws=scattered)
    assert "'residual' is not met" in faults(rod(residual=lambda u_t, u_xx: u_t - 0.11 * u_xx))
    assert "'right' is not met" in faults(rod(right=lambda u, t: u - 0.1 * t))
    assert "'initial' is not met" in faults(rod(initial=lambda x: 4 * x * (1 - x)))
