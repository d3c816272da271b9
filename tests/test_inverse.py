"""Unknown coefficients, against posteriors computed on a grid from closed forms."""

import autograd.numpy as np
import pytest
from autograd import elementwise_grad
from conftest import rod, solve
from matplotlib.figure import Figure
from scipy import stats

import hmc
import pdes
from pinnkit import plots
from pinnkit.judge.unknowns import poor_emulator, unmixed_chains
from pinnkit.prepare.priors import from_normal

T = np.random.default_rng(1).uniform(0, 3, 15).repeat(2)  # unsorted, with repeats
NOISE = np.random.default_rng(0).normal(0, 0.03, 30)


def decay(residual, unknowns, noise=0.03, initial=1, u=None, **settings):
    data = pdes.Measurements(t=T, u=np.exp(-T) + NOISE if u is None else u, noise=noise)
    problem = pdes.Problem(residual, initial, t=(0, 3), unknowns=unknowns, measurements=data)
    return solve(problem, **{"last_draws": 300, "collocation_points": 60, "width": 6} | settings)


def assert_matches(draws, grid, log_density):
    weights = np.exp(log_density - log_density.max())
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert abs(draws.mean() - mean) < 0.3 * sd and 0.8 < draws.std() / sd < 1.25
    assert hmc.rhat(draws) < 1.05 and hmc.ess(draws) > 100


@pytest.mark.parametrize(
    "prior", [stats.lognorm(2), stats.uniform(1, 2), stats.truncnorm(-1, np.inf), stats.gamma(0.5)]
)
def test_a_prior_is_its_quantile_function_of_a_normal(prior):
    z, to_value = np.linspace(-4, 4, 33) + 0.007, from_normal(prior)
    values = prior.ppf(stats.norm.cdf(z))
    assert to_value(z) == pytest.approx(values, rel=1e-4)
    assert elementwise_grad(to_value)(z) == pytest.approx(
        stats.norm.pdf(z) / prior.pdf(values), rel=1e-2
    )
    assert np.all(to_value(np.array([-50.0, 50.0])) >= prior.support()[0])


@pytest.fixture(scope="module")
def three():
    priors = {"k": stats.lognorm(1, scale=5), "a": (2, 1), "s": stats.halfnorm(0, 0.2)}
    return decay(lambda u, u_t, k: u_t + k * u, priors, "s", lambda a: a)


def test_a_rate_a_start_and_a_noise_have_the_posterior_of_the_closed_form(three):
    k, a, s = np.meshgrid(*np.linspace([0.8, 0.85, 0.012], [1.2, 1.15, 0.06], 45).T)
    squares = np.sum((a[..., None] * np.exp(-k[..., None] * T) - np.exp(-T) - NOISE) ** 2, axis=-1)
    log_p = stats.lognorm(1, scale=5).logpdf(k) - (a - 2) ** 2 / 2 - s**2 / 0.08
    log_p -= squares / (2 * s**2) + 30 * np.log(s)
    for name, grid in (("k", k), ("a", a), ("s", s)):
        assert_matches(three.draws[name], grid, log_p)
    assert three.converged and three.warnings == []


def test_the_result_is_a_table_draws_for_arviz_and_pictures(three):
    assert three.draws["k"].shape == (2, 300) and three.parameters["k"].shape == (600,)
    row = next(line.split() for line in repr(three).splitlines() if line.split()[0] == "k")
    assert float(row[1]) == pytest.approx(three.draws["k"].mean(), rel=1e-3) and len(row) == 7
    assert "emulator" in repr(three) and "emulator" in three.summary()["approximation"]
    assert len(plots.pairs(three).axes) == 6
    assert sorted(plots.fit(three, Figure().add_subplot()).lines[-1].get_xdata()) == sorted(T)
    summary = pytest.importorskip("arviz").summary(three.draws, round_to=6)
    assert summary["mean"]["a"] == pytest.approx(three.draws["a"].mean(), abs=1e-5)


def test_a_speed_far_from_its_prior_mean_is_found():
    rng, grid = np.random.default_rng(0), np.linspace(7.8, 8.2, 401)
    x, t = rng.uniform(0, 2 * np.pi, 60), rng.random(60)
    u = np.sin(x - 8 * t) + rng.normal(0, 0.05, 60)
    wave = pdes.Problem(
        lambda u_t, u_x, c: u_t + c * u_x, np.sin, (0, 2 * np.pi), (0, 1), periodic="u",
        unknowns={"c": (0, 5)}, measurements=pdes.Measurements(x, t, u, 0.05),
    )  # fmt: skip
    solution = solve(wave, width=10, last_draws=200, boundary_points=50)
    squares = np.sum((np.sin(x - grid[:, None] * t) - u) ** 2, axis=1)
    assert_matches(solution.draws["c"], grid, -squares / 0.005 - grid**2 / 50)
    assert plots.fit(solution, Figure().add_subplot()).has_data()


@pytest.mark.parametrize(
    "residual, unknowns, noise, message",
    [
        (
            lambda u, u_t, k, b: u_t + k * u + 1e-4 * b,
            {"k": (1, 1), "b": (0, 1)},
            0.03,
            "nothing about b",
        ),
        (
            lambda u, u_t, a, b: u_t + (a + b) * u,
            {"a": (0, 1), "b": (1, 1)},
            0.03,
            "combination of a and b",
        ),
        (lambda u, u_t, c: u_t + c**2 * u, {"c": (0, 2)}, 0.03, "different modes for c"),
        (lambda u, u_t, k: u_t + k * u, {"k": (1, 1)}, 0.005, "times their noise, so k"),
        (lambda u_t, k: u_t + k, {"k": (1, 1), "s": stats.halfnorm()}, "s", "smooth pattern"),
    ],
)
def test_each_way_for_data_to_fall_short_gets_its_own_warning(residual, unknowns, noise, message):
    warnings = [text for text in decay(residual, unknowns, noise).warnings if "trusted" not in text]
    assert len(warnings) == 1 and message in warnings[0]


def test_chains_that_overlap_but_disagree_and_a_poor_emulator_are_faults():
    z = np.random.default_rng(0).normal(size=(2, 200, 1))
    apart = z + [[[0]], [[2]]]
    assert not list(unmixed_chains(z, {"k": z[:, :, 0]})) + list(poor_emulator(["k"], 0.1))
    assert "R-hat" in next(unmixed_chains(apart, {"k": apart[:, :, 0]})).message
    assert "rough" in next(poor_emulator(["k"], 2.0)).message


@pytest.mark.parametrize(
    "change",
    [
        {"method": "ensemble-pl"},
        {
            "optimizer": "adam",
            "learning_rate": 0.02,
            "first_steps": 600,
            "last_steps": 600,
            "last_draws": 10,
            "method": "pinn",
        },
    ],
)
def test_a_method_without_sampling_gives_best_fits_and_says_so(change):
    solution = decay(lambda u, u_t, k: u_t + k * u, {"k": (2, 1)}, **change)
    assert solution.parameters["k"] == pytest.approx(1, abs=0.1) and "not a posterior" in repr(
        solution
    )


def test_readings_without_unknowns_are_checked_against_the_solution():
    x, t = np.random.default_rng(0).random((2, 30))
    for factor, converged in ((1, True), (1.3, False)):
        data = pdes.Measurements(x, t, factor * rod().exact(x, t), 0.02)
        assert solve(rod(measurements=data)).converged == converged
