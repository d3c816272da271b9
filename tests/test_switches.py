import autograd.numpy as np
import numpy
import pytest
from conftest import bar, planned, rod
from scipy.interpolate import interp1d

import bplpinn
import pdes

DAYS = np.array([0, 0.7, 1.9, 2, 6.3, 10])
FLOWS = np.array([1, 3, 0, 5, 2, 4])


def tank(inflow):
    return pdes.Problem(lambda t, u, u_t: u_t + 0.3 * u - inflow(t), 1, t=(0, 10))


INFLOWS = {  # each with its cuts
    "a pulse of a billionth": (
        lambda t: np.where((t > 3.217) & (t < 3.217 + 1e-8), 1e8, 0), [3.217, 3.217 + 1e-8]
    ),
    "the same by abs": (lambda t: 1e8 * (abs(t - np.e) < 5e-9), np.e + np.array([-5e-9, 0, 5e-9])),
    "a pulse at the very start": (lambda t: 1.0 * (t < 2e-7), [2e-7]),
    "a schedule": (
        lambda t: np.sum((t[:, None] > DAYS[1:3]) & (t[:, None] < DAYS[1:3] + 1e-7), axis=1),
        [0.7, 0.7 + 1e-7, 1.9, 1.9 + 1e-7],
    ),
    "a daily dose": (lambda t: 1.0 * (t % 4 < 1e-3), [1e-3, 4, 4.001, 8, 8.001]),
    "a ramp": (lambda t: np.minimum(t, np.pi), [np.pi]),
    "a clipped ramp": (lambda t: np.clip(t, 2.2, 7.1), [2.2, 7.1]),
    "a rectified wave": (lambda t: np.maximum(np.sin(t), 0), np.pi * np.arange(1, 4)),
    "a table": (lambda t: numpy.interp(t, DAYS, FLOWS), DAYS[1:-1]),
    "a table by SciPy": (interp1d(DAYS, FLOWS), DAYS[1:-1]),
    "a table of steps": (lambda t: FLOWS[numpy.searchsorted(DAYS, t)], DAYS[1:-1]),
    "a staircase": (lambda t: np.floor(t / 3), [3, 6, 9]),
    "a quick wave": (lambda t: np.sin(150 * t), []),
    "a steep start": (lambda t: np.exp(-300 * t), []),
    "a steep, smooth step": (lambda t: np.tanh(300 * (t - 5)), []),
    "a large constant": (lambda t: 1e9 + 0 * t, []),
    "switches outside the window": (lambda t: 1.0 * (t > 0) + (t > 11), []),
}  # fmt: skip


@pytest.mark.parametrize("name", INFLOWS)
def test_time_is_cut_where_an_inflow_switches_and_nowhere_else(name):
    inflow, expected = INFLOWS[name]
    (cuts,) = planned(tank(inflow)).cuts
    assert cuts == pytest.approx(np.array(expected), abs=1e-9)


@pytest.mark.parametrize(
    "change, in_x, in_t",
    [
        ({"initial": lambda x: np.minimum(x, (1 - x) / 2)}, [1 / 3], []),
        ({"left": lambda t, u: u - (t > 0.4)}, [], [0.4]),
        ({"residual": lambda x, t, u_t, u_xx: u_t - u_xx - (x < 0.2) * (t > 0.7)}, [0.2], [0.7]),
        ({"residual": lambda u, u_t, u_xx: u_t - u_xx - (u > 0.5)}, [], []),
    ],
)
def test_each_condition_cuts_its_own_axes(change, in_x, in_t):
    found_in_x, found_in_t = planned(rod(**change)).cuts
    assert list(found_in_x) == pytest.approx(in_x) and list(found_in_t) == pytest.approx(in_t)


def test_a_small_disc_is_boxed_in():
    def residual(x, y, u_xx, u_yy):
        return u_xx + u_yy + ((x - 0.31) ** 2 + (y - 0.77) ** 2 < 1e-3**2)

    in_x, in_y = planned(bar(residual, y=(0, 1), bottom=lambda u: u, top=lambda u: u)).cuts
    assert in_x == pytest.approx([0.309, 0.311], abs=1e-6)
    assert in_y == pytest.approx([0.769, 0.771], abs=1e-6)


SPOTS = {  # Each is about 1e-3 wide, at the offsets a and b from its centre.
    "a Gaussian": lambda a, b: np.exp(-(a**2 + b**2) / 1e-6),
    "a product of two": lambda a, b: np.exp(-(a**2) / 1e-6) * np.exp(-(b**2) / 1e-6),
    "a half width": lambda a, b: 2.0 ** (-(a**2 + b**2) / 1e-6),
    "a disc with a soft edge": lambda a, b: 1 - np.tanh((np.hypot(a, b) - 1e-3) / 1e-4),
}


@pytest.mark.parametrize("name", SPOTS)
def test_a_smooth_spot_is_boxed_in(name):
    def residual(x, t, u_t, u_xx):
        return u_t - u_xx - SPOTS[name](x - 0.31, t - 0.77)

    for cuts, centre in zip(planned(rod(residual=residual)).cuts, (0.31, 0.77), strict=True):
        assert cuts.min() < centre < cuts.max() < cuts.min() + 0.1


def test_a_broad_spot_is_not():
    def residual(x, t, u_t, u_xx):
        return u_t - u_xx - np.exp(-((x - 0.31) ** 2 + (t - 0.77) ** 2) / 0.1**2)

    assert not any(map(len, planned(rod(residual=residual)).cuts))


def test_the_heat_of_a_brief_and_narrow_flash_is_not_lost():
    def residual(x, t, u_t, u_xx):  # It gives one unit of heat.
        flash = np.exp(-((x - 0.42) ** 2 + (t - 0.43) ** 2) / 1e-6) / (np.pi * 1e-6)
        return u_t - 0.01 * u_xx - flash

    solution = bplpinn.solve(rod(residual=residual, initial=0, t=(0, 0.6)))
    peak = 1 / np.sqrt(4 * np.pi * 0.01 * (0.6 - 0.43))  # of the heat kernel
    assert solution.converged
    assert solution.predict(0.42, 0.6)[0] == pytest.approx(peak, rel=2e-3)


def test_a_year_of_daily_values_is_taken_and_far_more_are_refused():
    def logged(count):
        times, flows = np.linspace(0, 10, count), np.random.default_rng(0).random(count)
        return tank(lambda t: numpy.interp(t, times, flows))

    assert planned(logged(366)).cuts[0] == pytest.approx(np.linspace(0, 10, 366)[1:-1])
    for count in (5000, 100_000):
        with pytest.raises(ValueError, match="switches at .* values of t.*limit"):
            planned(logged(count))


def test_a_narrow_gaussian_in_the_initial_condition_is_seen():
    def spike(x):
        return 293 + 80 * np.exp(-(((x - 0.41) / 0.002) ** 2))

    solution = bplpinn.solve(pdes.Problem(lambda u, u_t: u_t + u - 293, spike, (0, 1), (0, 1)))
    assert solution.converged
    assert solution.predict(0.41, 1)[0] == pytest.approx(293 + 80 / np.e, abs=0.01)


def test_so_is_a_narrow_gaussian_pulse():
    width = 2e-5
    pulse = pdes.Problem(lambda t, u_t: u_t - np.exp(-(((t - 3.73) / width) ** 2)), 0, t=(0, 10))
    assert bplpinn.solve(pulse).predict(t=10)[0] == pytest.approx(width * np.sqrt(np.pi), rel=1e-5)
