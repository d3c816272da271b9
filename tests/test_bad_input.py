import math

import autograd.numpy as np
import numpy
import pytest
from conftest import rod, solve

import bplpinn
import pdes
from pinnkit import ends
from pinnkit.conditions import conditions_of

DATA = pdes.Measurements([0.5], [0.5], [1], 0.1)


@pytest.fixture(autouse=True)
def no_training(monkeypatch):
    def refuse(*_):
        raise InterruptedError("training began")

    monkeypatch.setattr(bplpinn, "grow", refuse)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"residual": lambda u, u_t: u_t - math.sin(u)}, "autograd.numpy"),
        ({"residual": lambda u, u_t: u_t - numpy.array(u) ** 2}, "autograd.numpy"),
        ({"residual": lambda u, u_t: u_t - numpy.where(u > 0, u, 0)}, "autograd.numpy"),
        ({"residual": lambda u, u_t: u_t - numpy.interp(u, [0, 1], [0, 2])}, "autograd.numpy"),
        ({"residual": lambda u, u_t: u_t if u > 0 else u}, "np.where"),
        ({"residual": lambda u, u_t: u_t - np.mean(u)}, "different points"),
        ({"residual": lambda u, u_t: u_t - np.roll(u, 2)}, "different points"),
        ({"residual": lambda u_t, u_xt: u_t - u_xt}, "'u_xt'.*u_xx"),
        ({"residual": lambda u_t: np.sum(u_t)}, "wrong shape"),
        ({"residual": lambda u_t: u_t[:, None]}, "wrong shape"),
        ({"residual": lambda u, u_t: u_t == u}, "wrong shape or type"),
        ({"residual": lambda u_t, u_xx: 1j * u_t + u_xx}, "complex"),
        ({"residual": lambda u, u_t: u_t + np.log(u - 2)}, "not finite"),
        ({"residual": lambda u_xx: u_xx}, "u_t or u_tt"),
        ({"residual": "u_t - u_xx"}, "must be a function"),
        ({"residual": lambda u_tt, u_xx: u_tt - u_xx}, "initial_rate"),
        ({"initial_rate": 0}, "u_tt"),
        ({"initial": lambda x: math.sin(x)}, "initial failed.*not math"),
        ({"initial": lambda x: 1 / x}, "initial is not finite at x = 0"),
        ({"initial": lambda x: x[:, None]}, "initial returns the wrong shape"),
        ({"initial": lambda x, t: x}, "initial takes x and then any unknowns"),
        ({"initial": "sin(x)"}, "initial"),
        ({"left": 0}, "left must be a function"),
        ({"left": lambda t: np.sin(t)}, "left must name u"),
        ({"left": lambda u, u_x: (u, u_x)}, "list of functions"),
        ({"x": (1, 0)}, "empty or reversed"),
        ({"t": (1, 1)}, "empty or reversed"),
        ({"t": (0, np.inf)}, "finite"),
        ({"periodic": ("u",)}, "periodic ends cannot have walls"),
        ({"periodic": True, "left": None, "right": None}, "periodic must list"),
        ({"unknowns": {"D": (1, 1)}}, "add measurements"),
        ({"unknowns": {"D": (1, 0)}, "measurements": DATA}, "positive sd"),
        ({"unknowns": {"u": (1, 1)}, "measurements": DATA}, "cannot be called"),
        ({"unknowns": {"D": (1, 1)}, "measurements": DATA}, "never used"),
        ({"measurements": pdes.Measurements(0.5, 7, 1, 0.1)}, "t = 7 lies outside"),
    ],
)
def test_a_bad_problem_is_refused_with_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        solve(rod(**change))


@pytest.mark.parametrize(
    "change",
    [
        {"initial": 0},
        {"initial": lambda x: 0},
        {"initial": np.sin, "x": (0, np.pi)},
        {"initial": numpy.sin, "x": (0, np.pi)},
        {"initial": lambda s: s * (1 - s)},
        {"residual": lambda u_t, u_xx, k=0.1: u_t - k * u_xx},
        {"residual": lambda x, u_t, u_x, u_xx: u_t - u_xx - u_x / x},
        {"residual": lambda x, t, u_t, u_xx: u_t - u_xx - numpy.where(x > t, 1, 0)},
        {"residual": lambda u, u_t, u_xx: u_t - u_xx + np.abs(u) + np.sqrt(u)},
    ],
)
def test_an_unusual_but_sound_problem_reaches_training(change):
    with pytest.raises(InterruptedError):
        solve(rod(**change))


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (([0, 1], [0, 1], [1, np.nan], 0.1), "u is NaN or infinite in row 1"),
        (([0, 1, 2], [0, 1], [1, 2], 0.1), "2 of u but 3 of x"),
        (([], [], [], 0.1), "empty"),
        ((0, 0, 1, 0), "positive"),
        ((0, 0, ["1,5"], 1), "real numbers"),
        ((0, 0, [1j], 1), "real numbers"),
    ],
)
def test_bad_measurements_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        pdes.Measurements(*arguments)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"iteratons": 3}, "did you mean 'iterations'"),
        ({"method": "bayes"}, "one of bayes-pl"),
        ({"chains": True}, "whole number"),
        ({"sigma_pde": np.nan}, "positive"),
        ({"target_acceptance": 1}, "below 1"),
        ({"scaled": "no"}, "True or False"),
        ({"jobs": 0}, "jobs"),
        ({"resume": True}, "no run to resume"),
        ({"collocation_points": 10**9}, "limit"),
        ({"layers": 10**9}, "limit"),
        ({"width": 200}, "limit.*width"),
        ({"draws": 10**8}, "limit"),
        ({"collocation_points": 150_000, "width": 40}, "limit"),
    ],
)
def test_a_bad_setting_is_refused_with_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        solve(rod(), **change)


@pytest.mark.parametrize(
    "change",
    [
        {"initial": 1},
        {"right": lambda u_x: u_x},
        {"initial": lambda x: x, "left": None, "right": None, "periodic": ("u", "u_x")},
    ],
)
def test_a_start_that_contradicts_its_boundary_gets_a_warning(change):
    with pytest.warns(UserWarning, match="contradicts"), pytest.raises(InterruptedError):
        solve(rod(**change))


@pytest.mark.parametrize("system", [pdes.diffusion(10), pdes.allen_cahn(), pdes.burgers()])
def test_built_in_systems_get_no_warning(system):
    assert ends.contradictions(system) + ends.missing_conditions(system) == []


@pytest.mark.parametrize(
    "residual, left, right, lacking",
    [
        (lambda u_t, u_x: u_t + u_x, 1, 0, []),
        (lambda u_t, u_x: u_t + u_x, 0, 1, ["left"]),
        (lambda u_t, u_x: -u_t + u_x, 1, 0, ["right"]),
        (lambda x, u_t, u_x: u_t + (x - 0.5) * u_x, 0, 0, []),
        (lambda t, u_t, u_x: u_t + (t - 0.5) * u_x, 0, 0, ["left", "right"]),
        (lambda u_t, u_xx: u_t - u_xx, 2, 0, ["right"]),
        (lambda x, u_t, u_xx: u_t - x**2 * u_xx, 0, 1, []),
        (lambda u_t, u_xxx: u_t + u_xxx, 1, 2, []),
        (lambda u_t, u_xxx: u_t + u_xxx, 2, 1, ["right"]),
        (lambda u_t, u_xxxx: u_t + u_xxxx, 1, 2, ["left"]),
    ],
)
def test_each_end_needs_its_own_conditions(residual, left, right, lacking):
    walls = [lambda u: u, lambda u_x: u_x]
    messages = ends.missing_conditions(
        rod(residual=residual, left=walls[:left], right=walls[:right])
    )
    assert [message.split()[-1] for message in messages] == [f"{side}." for side in lacking]


def test_a_ring_joins_every_derivative_below_the_equations_order():
    ring = rod(residual=lambda u_t, u_xxx: u_t + u_xxx, left=None, right=None, periodic=("u", "u"))
    assert [c.needs for c in conditions_of(ring)[2:]] == [("u",), ("u_x",), ("u_xx",)]
