"""Equations as a user would type them, each with a closed form, and some that cannot be solved."""

from dataclasses import replace
from typing import Any

import autograd.numpy as np
from autograd.numpy import cos, exp, pi, sin

import pdes
from pdes import Array, Problem


def heat(exact: pdes.Function, **ends: Any) -> Problem:
    return Problem(
        lambda u_t, u_xx: u_t - 0.1 * u_xx,
        lambda x: exact(x, 0),
        (0, 1),
        (0, 2),
        exact=exact,
        **ends,
    )


def rod(length: float, duration: float, kelvin: float, factor: float) -> Problem:
    """A rod that starts from zero and is heated inside. Any units give the same problem."""

    def residual(x: Array, t: Array, u_t: Array, u_xx: Array) -> Array:
        source = kelvin / duration * sin(pi * x / length)
        return factor * (u_t - 0.1 * length**2 / duration * u_xx - source)

    def exact(x: Array, t: Array) -> Array:
        rate = 0.1 * pi**2
        return kelvin * sin(pi * x / length) * (1 - exp(-rate * t / duration)) / rate

    walls: dict[str, Any] = {"left": lambda u: u, "right": lambda u: u}
    return Problem(residual, 0, (0, length), (0, duration), exact=exact, **walls)


def rough_rod(x: Array, t: Array) -> Array:
    """u = 0 at first, and the left end is held at 1."""
    modes = (2 / (n * pi) * sin(n * pi * x) * exp(-0.1 * (n * pi) ** 2 * t) for n in range(1, 400))
    return 1 - x - sum(modes)


def flux_rod(x: Array, t: Array) -> Array:
    """u = 0 at first, and heat flows in at the left end."""
    modes = (cos(n * pi * x) * exp(-0.1 * (n * pi) ** 2 * t) / n**2 for n in range(1, 400))
    return 0.1 * t + (1 - x) ** 2 / 2 - 1 / 6 - 2 / pi**2 * sum(modes)


ROBIN = 2.028757838110434  # tan k = -k
OWN = {
    "heat-dirichlet": heat(
        lambda x, t: sin(pi * x) * exp(-0.1 * pi**2 * t), left=lambda u: u, right=lambda u: u
    ),
    "heat-neumann": heat(
        lambda x, t: cos(2 * pi * x) * exp(-0.4 * pi**2 * t),
        left=lambda u_x: u_x,
        right=lambda u_x: u_x,
    ),
    "heat-robin": heat(
        lambda x, t: sin(ROBIN * x) * exp(-0.1 * ROBIN**2 * t),
        left=lambda u: u,
        right=lambda u, u_x: u_x + u,
    ),
    "heat-periodic": heat(
        lambda x, t: sin(2 * pi * x) * exp(-0.4 * pi**2 * t), periodic=("u", "u_x")
    ),
    "heat-moving-ends": heat(
        lambda x, t: exp(-5 * x) * sin(5 * t - 5 * x),
        left=lambda t, u: u - sin(5 * t),
        right=lambda t, u: u - exp(-5.0) * sin(5 * t - 5),
    ),
    "heat-stiff": Problem(
        lambda u_t, u_xx: u_t - u_xx,
        lambda x: sin(pi * x) + 0.5 * sin(3 * pi * x),
        (0, 1),
        (0, 1),
        left=lambda u: u,
        right=lambda u: u,
        exact=lambda x, t: (
            sin(pi * x) * exp(-(pi**2) * t) + 0.5 * sin(3 * pi * x) * exp(-9 * pi**2 * t)
        ),
    ),
    "wave": Problem(
        lambda u_tt, u_xx: u_tt - 4 * u_xx,
        lambda x: sin(pi * x),
        (0, 1),
        (0, 2),
        initial_rate=0,
        left=lambda u: u,
        right=lambda u: u,
        exact=lambda x, t: sin(pi * x) * cos(2 * pi * t),
    ),
    "wave-struck": Problem(  # a 0.65 m string at 300 m/s
        lambda u_tt, u_xx: u_tt - 300**2 * u_xx,
        0,
        (0, 0.65),
        (0, 0.005),
        initial_rate=lambda x: sin(pi * x / 0.65),
        left=lambda u: u,
        right=lambda u: u,
        exact=lambda x, t: sin(pi * x / 0.65) * sin(300 * pi * t / 0.65) * 0.65 / (300 * pi),
    ),
    "forced": rod(1, 1, 1, 1),
    "forced-si": rod(0.01, 1e3, 1e-5, 1),
    "forced-times-1e6": rod(1, 1, 1e3, 1e6),
    "airy": Problem(
        lambda u_t, u_xxx: u_t + u_xxx,
        lambda x: sin(x) + 0.5 * cos(2 * x),
        (0, 2 * pi),
        (0, 1),
        periodic=("u", "u_x", "u_xx"),
        exact=lambda x, t: sin(x + t) + 0.5 * cos(2 * x + 8 * t),
    ),
    "kdv-soliton": Problem(
        lambda u, u_t, u_x, u_xxx: u_t + 6 * u * u_x + u_xxx,
        lambda x: 2 / np.cosh(x + 2) ** 2,
        (-10, 10),
        (0, 1),
        periodic=("u", "u_x", "u_xx"),
        exact=lambda x, t: 2 / np.cosh(x + 2 - 4 * t) ** 2,
    ),
    "beam": Problem(
        lambda u_tt, u_xxxx: u_tt + u_xxxx,
        lambda x: sin(pi * x),
        (0, 1),
        (0, 1),
        initial_rate=0,
        left=[lambda u: u, lambda u_xx: u_xx],
        right=[lambda u: u, lambda u_xx: u_xx],
        exact=lambda x, t: sin(pi * x) * cos(pi**2 * t),
    ),
    "small-seed": Problem(
        lambda u, u_t: u_t - 6 * u * (1 - u),
        lambda x: 0.01 * (1.5 + sin(x)),
        (0, 2 * pi),
        (0, 1),
        exact=lambda x, t: 1 / (1 + (100 / (1.5 + sin(x)) - 1) * exp(-6 * t)),
    ),
    "heat-sudden-flux": replace(
        heat(flux_rod, left=lambda u_x: u_x + 1, right=lambda u_x: u_x), initial=0
    ),
    "heat-rough-corner": replace(
        heat(rough_rod, left=lambda u: u - 1, right=lambda u: u), initial=0
    ),
}


def inviscid(x: Array, t: Array) -> Array:
    """u = -sin(pi origin), where origin is the foot of the characteristic; found by bisection."""
    low, high = 0 * x, 1 + 0 * x
    for _ in range(50):
        origin = (low + high) / 2
        short = origin - t * sin(pi * origin) < abs(x)
        low, high = np.where(short, origin, low), np.where(short, high, origin)
    return -np.sign(x) * sin(pi * origin)


HOPELESS: dict[str, tuple[Problem, dict[str, Any]]] = {
    "three-iterations": (pdes.reaction(), {"iterations": 3}),
    "tiny-network": (pdes.convection(), {"layers": 1, "width": 3}),
    "convection-500": (pdes.convection(500), {}),
    "inviscid-shock": (
        replace(pdes.burgers(), residual=lambda u, u_t, u_x: u_t + u * u_x, exact=inviscid),
        {},
    ),
    "blow-up": (  # at t = 2/3
        Problem(
            lambda u, u_t: u_t - u**2,
            lambda x: 1 + 0.5 * sin(x),
            (0, 2 * pi),
            (0, 1),
            exact=lambda x, t: 1 / (1 / (1 + 0.5 * sin(x)) - t),
        ),
        {},
    ),
}
