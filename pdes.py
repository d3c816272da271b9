"""What is to be solved: `Problem`, six built-in systems, and their reference solutions.

An equation is a function that is zero where the equation holds. It names the values that it needs:

    residual = lambda u_t, u_xx: u_t - 0.1 * u_xx

Read `Problem` and `reaction`, then go on to pinnkit/network.py.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

import autograd.numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = [
    "Measurements",
    "Problem",
    "allen_cahn",
    "burgers",
    "convection",
    "diffusion",
    "reaction",
    "reaction_diffusion",
]

Array = NDArray[Any]
Function = Callable[..., Any]

X_DERIVATIVES = ("u_x", "u_xx", "u_xxx", "u_xxxx")
T_DERIVATIVES = ("u_t", "u_tt")
FIELDS = ("u", *X_DERIVATIVES, *T_DERIVATIVES)


class Measurements:
    """Readings u at places x and times t. `noise` is their standard deviation, one or one each."""

    def __init__(self, x: ArrayLike, t: ArrayLike, u: ArrayLike, noise: ArrayLike) -> None:
        self.u = _column("u", u, np.size(u))
        self.x = _column("x", x, self.u.size)
        self.t = _column("t", t, self.u.size)
        self.noise = _column("noise", noise, self.u.size)
        if self.u.size == 0:
            raise ValueError("measurements are empty: give at least one, or leave them out")
        if np.any(self.noise <= 0):
            raise ValueError("measurement noise is a standard deviation, so it must be positive")


@dataclass(frozen=True)
class Problem:
    """An equation for u(x, t) with its initial and boundary conditions, in any units.

    `residual`, `left` and `right` may name x, t, u, u_t, u_tt, u_x ... u_xxxx and the unknowns.
    `initial` and `initial_rate` take x, and may name the unknowns too.
    """

    residual: Function
    initial: Function | float  # u at the first time
    x: tuple[float, float]
    t: tuple[float, float]
    _: KW_ONLY
    initial_rate: Function | float | None = None  # u_t at the first time
    left: Function | Sequence[Function] | None = None  # zero at that end; a list if there are more
    right: Function | Sequence[Function] | None = None
    periodic: Sequence[str] = ()  # what is equal at both ends, such as ("u", "u_x")
    unknowns: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # prior mean and sd
    measurements: Measurements | None = None
    exact: Function | None = None  # u(x, t), to measure the error; the solver never sees it
    name: str = "problem"

    def __post_init__(self) -> None:
        periodic = (self.periodic,) if isinstance(self.periodic, str) else self.periodic or ()
        object.__setattr__(self, "periodic", periodic)
        object.__setattr__(self, "x", _interval("x", self.x))
        object.__setattr__(self, "t", _interval("t", self.t))
        _check_unknowns(self)
        _check_conditions(self)
        _check_measurements(self)

    @property
    def prior_means(self) -> dict[str, float]:
        return {name: mean for name, (mean, _) in self.unknowns.items()}

    def walls(self, side: str) -> list[Function]:
        """The conditions at the "left" or "right" end."""
        given = getattr(self, side)
        return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]

    def needs(self, function: Function, role: str = "residual") -> tuple[str, ...]:
        """The names of the values that a residual asks for."""
        if not callable(function):
            raise ValueError(
                f"{role} must be a function, such as lambda u: u - 1, not {function!r}"
            )
        known = ("x", "t", *FIELDS, *self.unknowns)
        parameters = inspect.signature(function).parameters.values()
        for p in parameters:  # one with a default is the user's own constant
            if p.name not in known and p.default is p.empty:
                raise ValueError(
                    f"{role} asks for {p.name!r}, which is not available: "
                    f"use {', '.join(known)}, or declare a coefficient in unknowns"
                )
        names = tuple(p.name for p in parameters if p.name in known)
        if not set(names) & set(FIELDS):
            raise ValueError(f"{role} must name u or a derivative: write u = 1 as lambda u: u - 1")
        return names


# ---- The paper's four systems ----

CIRCLE = (0.0, 2 * np.pi)


def bump(x: Array) -> Array:
    return np.exp(-8 * (x - np.pi) ** 2 / np.pi**2)


def reaction(rho: float = 5) -> Problem:
    """Logistic growth at each x. It multiplies an error in the bump's tails by up to e^rho."""
    _check_numbers(rho=rho)
    return Problem(
        residual=lambda u, u_t: u_t - rho * u * (1 - u),
        initial=bump,
        x=CIRCLE,
        t=(0, 1),
        periodic=("u",),
        exact=lambda x, t: _logistic(bump(x), rho * t),
        name=f"reaction(rho={rho:g})",
    )


def diffusion(d: float = 5) -> Problem:
    """d waves that fade."""
    _check_numbers(d=d)
    if d == 0 or d != round(d):
        raise ValueError(f"d must be a whole number but 0, so that sin(dx) is periodic, not {d}")
    return Problem(
        residual=lambda u_t, u_xx: u_t - u_xx / d**2,
        initial=lambda x: np.sin(d * x),
        x=CIRCLE,
        t=(0, 1),
        periodic=("u", "u_x"),
        exact=lambda x, t: np.sin(d * x) * np.exp(-t),
        name=f"diffusion(d={d:g})",
    )


def reaction_diffusion(d: float = 2, rho: float = 5) -> Problem:
    """Fisher's equation: the bump grows and spreads."""
    _check_numbers(d=d, rho=rho)
    if d <= 0:
        raise ValueError(f"d must be positive, not {d}")
    return Problem(
        residual=lambda u, u_t, u_xx: u_t - d * u_xx - rho * u * (1 - u),
        initial=bump,
        x=CIRCLE,
        t=(0, 1),
        periodic=("u", "u_x"),
        exact=spectral(bump, CIRCLE, d, lambda u, dt: _logistic(u, rho * dt), modes=512),
        name=f"reaction-diffusion(d={d:g}, rho={rho:g})",
    )


def convection(beta: float = 30) -> Problem:
    """A wave that travels at speed beta."""
    _check_numbers(beta=beta)
    return Problem(
        residual=lambda u_t, u_x: u_t + beta * u_x,
        initial=lambda x: np.sin(x),
        x=CIRCLE,
        t=(0, 1),
        periodic=("u",),
        exact=lambda x, t: np.sin(x - beta * t),
        name=f"convection(beta={beta:g})",
    )


# ---- Two harder ones, as posed by Raissi, Perdikaris and Karniadakis (2019) ----


def allen_cahn() -> Problem:
    """Two phases, u = -1 and u = 1, separate and leave thin walls between them."""

    def initial(x: Array) -> Array:
        return x**2 * np.cos(np.pi * x)

    def react(u: Array, dt: float) -> Array:  # u² is logistic, at twice the rate
        return u / np.sqrt(u**2 + (1 - u**2) * np.exp(-10 * dt))

    return Problem(
        residual=lambda u, u_t, u_xx: u_t - 1e-4 * u_xx - 5 * u * (1 - u * u),
        initial=initial,
        x=(-1, 1),
        t=(0, 1),
        periodic=("u", "u_x"),
        exact=spectral(initial, (-1, 1), 1e-4, react, modes=4096),
        name="allen-cahn",
    )


def burgers() -> Problem:
    """A sine wave steepens into a shock at x = 0."""
    viscosity = 0.01 / np.pi
    return Problem(
        residual=lambda u, u_t, u_x, u_xx: u_t + u * u_x - viscosity * u_xx,
        initial=lambda x: -np.sin(np.pi * x),
        x=(-1, 1),
        t=(0, 1),
        left=lambda u: u,
        right=lambda u: u,
        exact=lambda x, t: _cole_hopf(x, t, viscosity),
        name="burgers",
    )


# ---- Reference solutions ----


def _logistic(u: Array, time: Any) -> Array:
    """Where u' = u (1 - u) takes u."""
    return u / (u + (1 - u) * np.exp(-time))


def spectral(
    initial: Function, ends: tuple[float, float], d: float, react: Function, modes: int
) -> Function:
    """u(x, t) for u_t = d u_xx + f(u), periodic, up to t = 1. It is computed on first use.

    `react(u, dt)` solves u_t = f(u) exactly, and Fourier modes solve u_t = d u_xx exactly.
    Strang splitting takes them in turns, with an error of second order in dt.
    """
    kept: list[Any] = []  # functools.cache would stop the problem from travelling to a worker

    def table() -> Any:
        from scipy.interpolate import RectBivariateSpline  # slow to import, and seldom needed

        x = np.linspace(*ends, modes + 1)
        times = np.linspace(0, 1, 4001) ** 2  # short steps at first, while sharp features fade
        wavenumber = 2 * np.pi * np.fft.rfftfreq(modes, x[1] - x[0])
        u = initial(x[:-1])
        rows = [u]
        for step, dt in enumerate(np.diff(times), start=1):
            spectrum = np.fft.rfft(react(u, dt / 2)) * np.exp(-d * wavenumber**2 * dt)
            u = react(np.fft.irfft(spectrum), dt / 2)
            if step % 20 == 0:
                rows.append(u)
        grid = np.array(rows).T
        return RectBivariateSpline(x, times[::20], np.vstack([grid, grid[:1]]), kx=5, ky=5)

    def exact(x: Array, t: Array) -> Array:
        if not kept:
            kept.append(table())
        return kept[0].ev(x, t)

    return exact


def _cole_hopf(x: Array, t: Array, viscosity: float) -> Array:
    """Burgers' u as a weighted mean of its initial values, by the Cole-Hopf transform."""
    total = weighted = 0.0
    for z in np.linspace(-14, 14, 281):
        origin = x - np.sqrt(4 * viscosity * t) * z
        weight = np.exp(-(z**2) - np.cos(np.pi * origin) / (2 * np.pi * viscosity))
        total, weighted = total + weight, weighted - weight * np.sin(np.pi * origin)
    return np.divide(weighted, total)


# ---- Checks on what a problem is made of; pinnkit/checks.py tries its functions out ----


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))


def _is_pair(value: Any) -> bool:
    sized = isinstance(value, list | tuple | np.ndarray)
    return sized and len(value) == 2 and all(map(_is_number, value))


def _check_numbers(**numbers: Any) -> None:
    for name, value in numbers.items():
        if not _is_number(value):
            raise ValueError(f"{name} must be a finite number, not {value!r}")


def _interval(name: str, ends: Any) -> tuple[float, float]:
    if not _is_pair(ends):
        raise ValueError(f"{name} must be an interval of two finite numbers, not {ends!r}")
    if ends[0] >= ends[1]:
        raise ValueError(
            f"the interval {name}={ends} is empty or reversed: put its lower end first"
        )
    return float(ends[0]), float(ends[1])


def _column(name: str, given: Any, size: int) -> Array:
    import numpy  # autograd's `array` does not take every kind of column

    try:
        if numpy.iscomplexobj(given):
            raise TypeError("they are complex")
        column: Array = numpy.ma.filled(numpy.ma.array(given, dtype=float), numpy.nan).flatten()
    except (TypeError, ValueError) as error:
        raise ValueError(f"measurements' {name} must be real numbers: {error}") from None
    if column.size not in (1, size):
        raise ValueError(
            f"measurements have {size} of u but {column.size} of {name}: give one each"
        )
    if not numpy.isfinite(column).all():
        row = numpy.flatnonzero(~numpy.isfinite(column))[0]
        raise ValueError(f"measurements' {name} is NaN or infinite in row {row}: drop that row")
    return numpy.resize(column, size)


def _check_unknowns(problem: Problem) -> None:
    if not isinstance(problem.unknowns, Mapping):
        raise ValueError("unknowns must map names to priors, such as {'D': (0.2, 0.1)}")
    for name, prior in problem.unknowns.items():
        if not str(name).isidentifier() or name in ("x", "t", *FIELDS):
            raise ValueError(f"an unknown cannot be called {name!r}: choose another name")
        if not _is_pair(prior) or prior[1] <= 0:
            raise ValueError(
                f"unknown {name!r} needs a (mean, positive sd) as prior, not {prior!r}"
            )


def _check_conditions(problem: Problem) -> None:
    needs = problem.needs(problem.residual)
    if not set(needs) & set(T_DERIVATIVES):
        raise ValueError("residual must name u_t or u_tt: the method marches forward in time")
    if "u_tt" in needs and problem.initial_rate is None:
        raise ValueError(
            "residual uses u_tt, so give u_t at the start too: initial_rate=lambda x: 0"
        )
    if "u_tt" not in needs and problem.initial_rate is not None:
        raise ValueError("initial_rate is for equations with u_tt: this one fixes u_t, so drop it")
    walls = [problem.needs(f, side) for side in ("left", "right") for f in problem.walls(side)]
    if problem.periodic and walls:
        raise ValueError("periodic ends cannot have walls: give periodic, or left and right")
    listed = isinstance(problem.periodic, list | tuple)
    if not listed or not set(problem.periodic) <= {"u", *X_DERIVATIVES}:
        raise ValueError(f"periodic must list names like ('u', 'u_x'), not {problem.periodic!r}")


def _check_measurements(problem: Problem) -> None:
    data = problem.measurements
    if data is None:
        if problem.unknowns:
            raise ValueError("unknowns are inferred from data: add measurements=Measurements(...)")
        return
    if not isinstance(data, Measurements):
        raise ValueError("measurements must be a pdes.Measurements(x, t, u, noise)")
    for name, values, (low, high) in (("x", data.x, problem.x), ("t", data.t, problem.t)):
        outside = values[abs(values - np.clip(values, low, high)) > 1e-6 * (high - low)]
        if outside.size:
            raise ValueError(
                f"a measurement at {name} = {outside[0]:g} lies outside the domain "
                f"[{low:g}, {high:g}]: drop it, or widen {name}"
            )
