"""Reference solutions for the built-in systems that have no closed form.

They only measure a run's error. The solver never sees them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from pinnkit.base.names import Array, Function

Interval = tuple[float, float]

# With these, reaction-diffusion meets two independent solvers to 2e-6.
TIME_STEPS = 8000
STEPS_A_ROW = 40  # of the table that is interpolated
SPLINE_DEGREE = 5
MODES = 512
MODES_FOR_THIN_WALLS = 4096

# The Cole-Hopf weights are e^(-z²) times at most e^100, so beyond |z| = 14 nothing is left.
COLE_HOPF_NODES = np.linspace(-14, 14, 281)


@dataclass(frozen=True)
class Spectral:
    """u(x, t) for u_t = diffusivity u_xx + f(u), periodic in x. It is computed on first use.

    `react(u, dt)` solves u_t = f(u) exactly, and Fourier modes solve the diffusion exactly.
    Strang splitting takes them in turns, with an error of second order in dt.
    """

    initial: Function
    x: Interval
    diffusivity: complex
    react: Function
    modes: int = MODES
    until: float = 1.0
    part: Function = np.real  # of a complex solution

    def __call__(self, x: Array, t: Array) -> Array:
        return self.spline.ev(x, t)

    @cached_property
    def spline(self) -> Any:
        from scipy.interpolate import RectBivariateSpline  # slow to import

        x = np.linspace(*self.x, self.modes + 1)
        # The steps are short at first, while sharp features fade.
        times = self.until * np.linspace(0, 1, TIME_STEPS + 1) ** 2
        table = self.part(self.march(x, times)).T
        table = np.vstack([table, table[:1]])  # The last x is the first again.
        return RectBivariateSpline(
            x, times[::STEPS_A_ROW], table, kx=SPLINE_DEGREE, ky=SPLINE_DEGREE
        )

    def march(self, x: Array, times: Array) -> Array:
        wavenumber = 2 * np.pi * np.fft.fftfreq(self.modes, x[1] - x[0])
        u = self.initial(x[:-1])
        rows = [u]
        for step, dt in enumerate(np.diff(times), start=1):
            u = self.react(u, dt / 2)
            spectrum = np.fft.fft(u) * np.exp(-self.diffusivity * wavenumber**2 * dt)
            u = np.real_if_close(np.fft.ifft(spectrum))
            u = self.react(u, dt / 2)
            if step % STEPS_A_ROW == 0:
                rows.append(u)
        return np.array(rows)


def allen_cahn(initial: Function, x: Interval, diffusivity: float, rate: float) -> Function:
    def react(u: Array, dt: float) -> Array:
        """u² is logistic, at twice the rate."""
        return u / np.sqrt(u**2 + (1 - u**2) * np.exp(-2 * rate * dt))

    return Spectral(initial, x, diffusivity, react, MODES_FOR_THIN_WALLS)


def schroedinger(initial: Function, x: Interval, until: float) -> dict[str, Function]:
    """The real and imaginary parts of h, where h_t = i h_xx / 2 + i |h|² h."""

    def turn(h: Array, dt: float) -> Array:
        return h * np.exp(1j * abs(h) ** 2 * dt)

    solution = partial(Spectral, initial, x, 1j / 2, turn, until=until)
    return {"u": solution(part=np.real), "v": solution(part=np.imag)}


def burgers(x: Array, t: Array, viscosity: float) -> Array:
    """u as a weighted mean of its initial values, -sin(pi x), by the Cole-Hopf transform."""
    weights = 0.0
    weighted_values = 0.0
    for z in COLE_HOPF_NODES:
        origin = x - np.sqrt(4 * viscosity * t) * z
        weight = np.exp(-(z**2) - np.cos(np.pi * origin) / (2 * np.pi * viscosity))
        weights = weights + weight
        weighted_values = weighted_values - weight * np.sin(np.pi * origin)
    return np.divide(weighted_values, weights)


def runge_kutta(rates: Function, start: Mapping[str, float], t: Interval) -> dict[str, Function]:
    """Each field of a system of ODEs as a function of time. rates(*fields) lists their slopes."""

    def field(row: int, times: Array) -> Array:
        from scipy.integrate import solve_ivp  # slow to import

        tight: Any = {"rtol": 1e-11, "atol": 1e-12, "dense_output": True, "method": "DOP853"}
        run = solve_ivp(lambda _, fields: rates(*fields), t, list(start.values()), **tight)
        return run.sol(np.ravel(times))[row].reshape(np.shape(times))

    def function_of_time(row: int) -> Function:
        return lambda t: field(row, t)

    return {name: function_of_time(row) for row, name in enumerate(start)}
