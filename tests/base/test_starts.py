from dataclasses import replace

import numpy as np
import pytest
from conftest import rod

import pdes
from pinnkit.base.starts import initial_values


def test_a_measured_profile_is_followed_smoothly_and_a_step_without_overshoot():
    xs, grid = np.linspace(0, 1, 11), np.linspace(0, 1, 101)[:, None] * [1, 0]
    smooth = initial_values(rod(initial=(list(xs), np.sin(np.pi * xs))), grid)[:, 0]
    assert smooth == pytest.approx(np.sin(np.pi * grid[:, 0]), abs=3e-4)
    step = initial_values(rod(initial=(xs, xs > 0.45)), grid)
    assert (step.min(), step.max()) == pytest.approx((0, 1))


def test_an_initial_function_on_a_rectangle_takes_its_axes_by_name_or_in_order():
    for initial, value in ((lambda y, x: x - y, -1), (lambda y: y, 3), (lambda a, b: a - b, -1)):
        plate = replace(pdes.heat_2d(), initial=initial)
        assert initial_values(plate, np.array([[2.0, 3.0, 0.0]])) == value
