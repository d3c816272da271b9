import sys
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import autograd.numpy as np
import pytest
from pytest import approx
from scipy.spatial.distance import cdist

import bayes_pinn
import bplpinn
import hmc
import pdes
from bayes_pinn import Network

COOLING = pdes.Problem(
    lambda u, u_t: u_t + u, lambda x: 1 + x, (0, 1), (0, 1), exact=lambda x, t: (1 + x) * np.exp(-t)
)
RAMP = pdes.Problem(lambda u_t: u_t - 1, 0, (0, 1), (0, 1))  # u = t
PLANE = Network((2, 1), (), lambda points: points)  # With no hidden layer, u = a x + b t + c.
SMALL = dict(layers=2, width=6, collocation_points=150, initial_points=24, boundary_points=24)


def last_step(problem, **chosen):
    *_, step = bplpinn.grow(problem, **SMALL | chosen)
    return step


def scattered(problem, **chosen):
    settings = bplpinn.settings_for(problem, **chosen)
    return bplpinn.scatter(problem, settings, np.random.default_rng(0)), settings


def step_of(problem, region, draws, acceptance=0.6, **chosen):
    """A step whose one chain has these draws of PLANE's (a, b, c)."""
    chains = replace(hmc.Run.of([np.array(draws, float)]), acceptance=np.array([acceptance]))
    settings = bplpinn.settings_for(problem, **chosen)
    return bplpinn.Step(problem, settings, PLANE, region, chains, 1, {})


# ---- The settings, the points and the terms ----


def test_the_papers_preset_follows_the_case_and_yields_to_the_user():
    settings = bplpinn.settings_for(pdes.diffusion(10), "paper", width=7)
    assert (settings.iterations, settings.first_steps, settings.width) == (100, 40_000, 7)
    assert bplpinn.settings_for(pdes.reaction(), "paper").iterations == 60


def test_each_slice_of_each_axis_has_one_collocation_point():
    region, _ = scattered(replace(COOLING, x=(10, 15), t=(-2, 3)), collocation_points=5)
    slices = np.sort(np.floor(region.points["interior"]), axis=0)
    assert slices.T.tolist() == [[10, 11, 12, 13, 14], [-2, -1, 0, 1, 2]]


def test_an_initial_condition_that_changes_its_argument_does_not_move_the_points():
    def shifted(x):
        x -= 10
        return x

    region, _ = scattered(replace(COOLING, initial=shifted), initial_points=2)
    assert region.initial_values == approx([-10, -9])
    assert region.points["initial"][:, 0] == approx([0, 1])


def test_points_are_active_within_their_radius_of_a_known_one():
    region, _ = scattered(pdes.reaction(), **SMALL)
    region = replace(region, labels=np.where(np.arange(150) % 9, np.nan, 1.0))
    known = np.vstack([region.points["initial"], region.points["interior"][::9]])
    active = bplpinn.activate(region, 0.1, 0.15).active
    sides = [2 * np.pi, 1]
    for place, radius in {"interior": 0.1, "right": 0.15}.items():
        distance = cdist(region.points[place] / sides, known / sides).min(axis=1)
        assert np.array_equal(active[place], distance < radius)
        assert 0 < active[place].mean() < 1


@pytest.mark.parametrize("method, labels", [("bayes-pl", [(7, 5e-3)]), ("bayes-no-pl", [])])
def test_the_papers_terms_have_their_points_and_sigmas(method, labels):
    problem = pdes.diffusion()
    region, settings = scattered(problem, preset="paper", method=method)
    first = np.arange(1000)
    active = {"interior": first < 20, "left": first[:100] < 3, "right": first[:100] >= 98}
    region = replace(region, active=region.active | active, labels=np.where(first < 7, 1, np.nan))
    terms = bplpinn.terms_of(problem, region, settings)
    expected = [(256, 1e-3), (20 + 256, 1e-2), (3 + 2, 1e-3), (3 + 2, 1e-3), *labels]
    assert [(len(term.points), term.sigma) for term in terms] == expected


# ---- Pseudo-labels ----


def labelled(t=0.04, slopes=(0, 0.1, 0.5), bias=0, active=True, had=np.nan, **chosen):
    """One point at time t, u = 0 at first, and draws u = slope t + bias, under the paper's limits.

    Returns its label, and the counts of candidates, unreliable, disagreed and labelled.
    """
    region, _ = scattered(RAMP, collocation_points=1)
    region = replace(
        region,
        points=region.points | {"interior": np.array([[0.0, t]])},
        active={"interior": np.array([active])},
        labels=np.array([had]),
    )
    draws = [[0, slope, bias] for slope in slopes]
    step = bplpinn.label(step_of(RAMP, region, draws, preset="paper", **chosen))
    return step.region.labels[0], list(step.counts.values())


def test_a_point_that_passes_all_tests_gets_the_median_or_the_mean():
    assert labelled() == (approx(0.004), [1, 0, 0, 1])
    assert labelled(label="mean")[0] == approx(0.008)


@pytest.mark.parametrize(
    "change, counts",
    [
        ({"t": 0.06}, [0, 0, 0, 0]),
        ({"t": 0.05}, [0, 0, 0, 0]),
        ({"bias": 0.0011}, [1, 1, 0, 0]),
        ({"bias": -0.0011}, [1, 1, 0, 0]),
        ({"slopes": (-0.5, 0.5)}, [1, 0, 1, 0]),
        ({"acceptance": 0.0}, [1, 0, 0, 0]),
        ({"slopes": (0.1, 0.1)}, [1, 0, 0, 0]),
        ({"active": False}, [0, 0, 0, 0]),
    ],
    ids=["far", "at the radius", "too high", "too low", "disagreed", "stuck", "frozen", "inactive"],
)
def test_each_reason_alone_vetoes_a_label(change, counts):
    label, found = labelled(**change)
    assert np.isnan(label)
    assert found == counts


def test_a_label_is_fixed_once_set():
    assert labelled(had=0.0085)[0] == 0.0085


# ---- What a step tells ----


def ramp_labelled_until(time, slopes):
    region, _ = scattered(RAMP)
    t = region.points["interior"][:, 1]
    region = replace(region, labels=np.where(t < time, t, np.nan))
    return step_of(RAMP, region, [[0, slope, 0] for slope in slopes])


def test_samples_and_residuals_have_a_value_for_each_draw_and_broadcast():
    step = ramp_labelled_until(1, slopes=(1, 2, 4))
    assert step.samples(np.zeros((5, 1)), np.zeros(4)).shape == (1, 3, 5, 4)
    assert step.samples(0, 0.5).tolist() == [[0.5, 1, 2]]
    assert step.residuals(0, 0.5).tolist() == [[0, 1, 3]]


def test_the_standard_deviation_is_infinite_past_the_labels():
    mean, sd = ramp_labelled_until(0.5, slopes=(1, 3)).predict(0, [0.4, 0.6])
    assert mean == approx([0.8, 1.2])
    assert sd == approx([0.4, np.inf])


def test_the_relative_error_of_a_mean_that_is_a_tenth_too_large():
    step = ramp_labelled_until(1, slopes=(1, 1.2))
    step = replace(step, problem=replace(RAMP, exact=lambda x, t: t))
    assert bplpinn.relative_l2(step) == approx(0.1)


# ---- Whole runs ----


def test_reaction_is_solved_and_the_variance_test_refuses_some_candidates():
    steps = list(bplpinn.grow(pdes.reaction(5)))
    assert steps[-1].region.covered
    assert bplpinn.relative_l2(steps[-1]) < 5e-3
    assert steps[-1].samples([1, 2, 3], 0.5).shape == (2, 8, 3)
    candidates = sum(step.counts["candidates"] for step in steps)
    assert sum(step.counts["disagreed"] for step in steps) >= 0.02 * candidates


@pytest.mark.parametrize("chosen", [{"method": "bayes-no-pl"}, {"activation": "sin"}], ids=str)
def test_each_variant_solves_a_small_problem(chosen):
    step = last_step(COOLING, **chosen)
    assert step.region.covered
    assert bplpinn.relative_l2(step) < 2e-3


def test_the_sine_activation_is_the_one_that_runs():
    settings = bplpinn.settings_for(COOLING, activation="sin", layers=1, width=1)
    u = bplpinn.network_for(COOLING, settings).function(np.array([2.0, 0, 0, 1, 0]))
    assert u(np.ones(1), np.ones(1)) == approx([np.sin(2)])


def test_intervals_far_from_zero_and_a_boundary_condition_that_moves():
    problem = pdes.Problem(
        residual=lambda u_t, u_x: u_t + u_x,
        initial=lambda x: np.sin(x - 1000), x=(1000, 1001), t=(-501, -500),
        left=lambda u, t: u + np.sin(t + 501),
        exact=lambda x, t: np.sin(x - t - 1501),
    )  # fmt: skip
    step = last_step(problem)
    assert step.region.covered
    assert bplpinn.relative_l2(step) < 2e-3


def test_the_papers_preset_trains_once_and_each_chain_goes_on_from_its_last_draw():
    calls = []

    def watched(posterior, weights, rng):
        calls.append(weights)
        return [weights + 1, weights + len(calls)]

    steps = bplpinn.grow(COOLING, preset="paper", sampler=watched, first_steps=3, **SMALL)
    assert len(list(islice(steps, 8))) == 8  # It neither restarts nor stops early.
    assert np.array_equal(calls[0], calls[1])
    assert calls[2] == approx(calls[0] + 1)
    assert calls[3] == approx(calls[1] + 2)


def test_the_papers_preset_gives_true_labels_within_its_radius():
    tiny = dict(first_steps=300, learning_rate=0.03, warmup=15, draws=5, leapfrog_steps=8)
    with pytest.warns(UserWarning, match="Trust the result only up to"):
        step = last_step(COOLING, preset="paper", iterations=1, label_tolerance=0.01, **tiny)
    points = step.region.points["interior"][step.region.labelled]
    assert len(points) > 0
    assert points[:, 1].max() < 0.05
    assert step.region.labels[step.region.labelled] == approx(COOLING.exact(*points.T), abs=0.02)


def laplace(posterior, weights, rng):
    """Another sampler: normal draws around the fit."""
    root = np.linalg.cholesky(bayes_pinn.mass_matrix(posterior, weights))
    return weights + np.linalg.solve(root.T, rng.normal(size=(weights.size, 5))).T


def test_another_sampler_takes_the_place_of_hmc():
    step = last_step(COOLING, sampler=laplace)
    assert step.samples(0, 0).shape == (2, 5)
    assert step.region.covered
    assert bplpinn.relative_l2(step) < 2e-3


def test_another_criterion_takes_the_place_of_the_three_tests():
    def small_residual(step, x, t):
        return abs(step.residuals(x, t)).mean(axis=(0, 1)) < 0.02

    step = last_step(COOLING, criterion=small_residual, sampler=laplace, label_variance=1e-30)
    assert step.region.covered
    assert bplpinn.relative_l2(step) < 2e-3


def test_the_loop_stops_and_warns_once_the_region_has_stopped_growing():
    with pytest.warns(UserWarning, match=r"only up to t = 0\.[23].*the labels stop"):
        step = last_step(COOLING, criterion=lambda _, x, t: t < 0.3, sampler=laplace, patience=2)
    assert step.iteration == 1 + 2
    assert step.trusted_until == approx(0.3, abs=2 / 150)


@pytest.mark.parametrize("earns_labels", [True, False])
def test_chains_begin_again_only_if_they_earned_no_labels(earns_labels):
    def criterion(step, x, t):
        return np.full(t.size, earns_labels)

    steps = bplpinn.grow(COOLING, sampler=laplace, criterion=criterion, steps=0, **SMALL)
    first, second = islice(steps, 2)
    moved = abs(second.chains.draws[:, 0] - first.chains.draws[:, -1]).max()
    assert (moved < 0.1) == earns_labels


def test_a_seed_fixes_the_draws():
    one, same, other = (next(bplpinn.grow(COOLING, seed, **SMALL)) for seed in (1, 1, 2))
    assert np.array_equal(one.chains.draws, same.chains.draws)
    assert not np.allclose(one.chains.draws, other.chains.draws)


def test_grow_runs_nothing_from_the_kit():
    files = set()
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        next(bplpinn.grow(COOLING, first_steps=1, warmup=0, draws=2, **SMALL))
    finally:
        sys.setprofile(None)
    assert hmc.__file__ in files
    assert not any("pinnkit" in Path(name).parts for name in files)


# ---- The guards ----


def test_labels_are_taken_back_from_the_time_when_the_residual_adds_up_to_too_much():
    step = ramp_labelled_until(1, slopes=(1, 1.05))  # The last draw has a residual of 0.05.
    with pytest.warns(UserWarning, match="a validation residual is large"):
        step = bplpinn.checked(step, np.random.default_rng(0))
    assert step.trusted_until == approx(bplpinn.MOST_HARM / 0.05, abs=1.5 / bplpinn.CELLS)


@pytest.mark.parametrize("factor", [1, -1, 2])
def test_an_error_grows_at_the_same_rate_however_the_equation_is_written(factor):
    problem = replace(RAMP, residual=lambda x, u, u_t: factor * (u_t - 14 * x * u * (1 - u)))
    rates = bplpinn.growth_rates(problem, lambda x, t: t + 0 * x)
    x, t = np.meshgrid(*[np.linspace(0.005, 0.995, bplpinn.CELLS)] * 2)
    assert rates == approx(np.maximum(14 * x * (1 - 2 * t), 0), abs=1e-3)


def test_an_error_that_can_travel_grows_at_the_fastest_rate():
    problem = replace(RAMP, residual=lambda x, u, u_t, u_x: u_t + u_x - x * u)
    assert bplpinn.growth_rates(problem, lambda x, t: x * t) == approx(0.995, abs=1e-3)


def test_growth_that_multiplies_small_errors_is_not_trusted_to_the_end():
    def bump(x):
        return np.exp(-50 * (x - 0.5) ** 2)

    problem = pdes.Problem(lambda u, u_t: u_t - 14 * u * (1 - u), bump, (0, 1), (0, 1))
    with pytest.warns(UserWarning, match="a validation residual is large"):
        *_, step = bplpinn.grow(problem, label_variance=np.inf)  # So only the last check refuses.
    assert 0.1 < step.trusted_until < 0.9
    x = np.linspace(0, 1, 200)
    mean, _ = step.predict(x, step.trusted_until)
    truth = pdes.logistic(bump(x), 14 * step.trusted_until)
    assert abs(mean - truth).mean() < bplpinn.MOST_HARM


BURGERS = pdes.Problem(
    residual=lambda u, u_t, u_x, u_xx: u_t + u * u_x - 0.01 / np.pi * u_xx,
    initial=lambda x: -np.sin(np.pi * x), x=(-1, 1), t=(0, 1), left=lambda u: u, right=lambda u: u,
)  # fmt: skip
HARD = {
    "a shock": BURGERS,
    "a tiny u": replace(RAMP, residual=lambda u_t: u_t - 1e-6),
    "a huge rate": replace(COOLING, residual=lambda u, u_t: u_t + 1e6 * u),
    "growth from 1 + 1e-5": replace(
        RAMP, residual=lambda u, u_t: u_t - 12 * (u - 1), initial=1.00001
    ),
}


@pytest.mark.parametrize("problem", HARD.values(), ids=HARD)
def test_a_wrong_answer_is_not_covered_even_if_every_point_gets_a_label(problem):
    def credulous(step, x, t):
        return np.full(t.size, True)

    with pytest.warns(UserWarning, match="a validation residual is large"):
        step = last_step(problem, criterion=credulous, sampler=laplace)
    assert not step.region.covered
    assert step.predict(0.5, 1)[1] == np.inf


but = partial(replace, COOLING)
REFUSED = {
    "growth from 1e-5": (but(residual=lambda u, u_t: u_t - 12 * u, initial=1e-5), "value is 1e-05"),
    "a window of 3e5": (but(t=(0, 3e5)), "length of t is 300000"),
    "a reversed interval": (but(x=(1, 0)), "length of x is -1"),
    "no x": (but(x=None), r"one equation for u\(x, t\)"),
    "no initial condition": (but(initial=None), "initial value"),
    "an initial NaN": (but(initial=np.nan), "value is nan"),
    "an unknown": (but(unknowns={"k": (0, 1)}), "Use bplpinn.solve"),
    "u_tt": (but(residual=lambda u, u_tt: u_tt + u), "in u and u_t"),
    "u_tt and u_t": (but(residual=lambda u_t, u_tt: u_tt + u_t), "u_tt"),
    "a NaN": (but(residual=lambda u_t: u_t * np.nan), "one finite number"),
    "one number": (but(residual=lambda u_t: 0.0), "for each point"),
    "a list": (but(residual=lambda u, u_t: [u_t, u]), "for each point"),
    "periodic and left": (but(periodic=("u",), left=lambda u: u), "not both"),
    "one end of two": (replace(BURGERS, right=None), "boundary condition is missing"),
}


@pytest.mark.parametrize("problem, cause", REFUSED.values(), ids=REFUSED)
def test_a_problem_that_grow_cannot_solve_is_refused(problem, cause):
    with pytest.raises(ValueError, match=cause):
        next(bplpinn.grow(problem))


@pytest.mark.parametrize(
    "chosen, cause",
    [
        ({"width": 2.5}, "width must be of type int"),
        ({"sigma_pde": "0.1"}, "sigma_pde must be of type float"),
        ({"mass_matrix": "no"}, "mass_matrix must be of type bool"),
        ({"iterations": 0}, "iterations must be positive"),
        ({"label_variance": np.nan}, "label_variance must be positive"),
        ({"preset": "slow"}, "fast or paper"),
        ({"activation": ["sin"]}, "tanh or sin"),
        ({"widht": 3}, "no setting 'widht'"),
        ({"sampler": "nuts"}, "solve has NUTS"),
        ({"criterion": "variance"}, "must be a function"),
    ],
)
def test_a_bad_setting_is_named(chosen, cause):
    with pytest.raises(ValueError, match=cause):
        next(bplpinn.grow(COOLING, **chosen))
