"""What is to be solved. An equation is a function that is zero wherever the equation holds.

Such a function is a *residual*. The spelling of its arguments is read, and says which values it
gets: an array of each, with one entry for each point. A subscript is a derivative, so a rod that
conducts heat, and is held cold at both ends, is

    Problem(residual=lambda u_t, u_xx: u_t - 0.1 * u_xx, initial=lambda x: x * (1 - x),
            x=(0, 1), t=(0, 2), left=lambda u: u, right=lambda u: u)

Initial and boundary conditions are residuals too. So a problem is a list of conditions, each of
which holds in some place. Numbers such as "equation (1)" are the paper's; the README cites it.

What is imported from pinnkit.base reads and checks a user's input, and you need not open it.
After this file, read bayes_pinn.py.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import autograd.numpy as np

from pinnkit.base import references
from pinnkit.base.measurements import Measurements
from pinnkit.base.names import SIDES, Array, Derivative, Function, Values, derivative_named
from pinnkit.base.number_checks import check_finite, check_positive, check_whole_waves
from pinnkit.base.problem_checks import check_problem, is_a_distribution
from pinnkit.base.residuals import joins_of, listed, needs_of, residuals_of
from pinnkit.base.starts import starts_of

__all__ = [
    "Measurements", "Problem", "allen_cahn", "burgers", "convection", "diffusion", "heat_2d",
    "lorenz", "oscillator", "reaction", "reaction_diffusion", "schroedinger",
]  # fmt: skip

# SIDES names the two ends of each space axis: left and right for x, bottom and top for y.
OPPOSITE = dict(SIDES.values())  # from left to right, and from bottom to top


@dataclass(frozen=True)
class Condition:
    """A residual that should be zero in some place: equations (3c) and (3d)."""

    name: str  # for messages
    place: str  # "interior", "initial", or a side
    needs: tuple[str, ...]  # the names of the function's arguments, such as ("u_t", "u_xx")
    function: Function
    periodic: bool = False  # If so, it should not be zero, but equal on the opposite side.

    def __call__(self, values: Values) -> Array:
        return self.function(**{name: values[name] for name in self.needs})


@dataclass(frozen=True)
class Problem:
    """An equation in time, equation (1), with its start and its boundary condition, equation (2).

    Space is an interval, a rectangle, or nothing at all. The functions to be found are *fields*.
    If there are several, `residual` is a list, and `initial`, `initial_rate` and `exact` are dicts
    with the fields' names as keys. docs/own-problem.md has an example of every kind.
    """

    residual: Function | Sequence[Function]
    initial: Any  # u at the first time: a number, a function of place, or a table (xs, values)
    x: Any = None  # each axis is an interval, (low, high)
    t: Any = None  # This one must be given. It has a default only so that x can be left out.
    _: KW_ONLY  # The rest must be given by name.
    y: Any = None
    fields: Sequence[str] = ("u",)
    initial_rate: Any = None  # u_t at the first time, if the equation has u_tt
    left: Function | Sequence[Function] | None = None  # a side with residuals is a *wall*
    right: Function | Sequence[Function] | None = None
    bottom: Function | Sequence[Function] | None = None
    top: Function | Sequence[Function] | None = None
    # What is equal on opposite sides that have no walls. Derivatives below the equation's order are
    # joined too, whether or not they are listed.
    periodic: Sequence[str] = ()
    # Coefficients to be found, each with its *prior*: what is believed of it beforehand.
    unknowns: Mapping[str, Any] = field(default_factory=dict)
    measurements: Measurements | Sequence[Measurements] | None = None  # to find the unknowns from
    exact: Any = None  # u(x, t), to measure the error; the solver never sees it
    name: str = "problem"

    def __post_init__(self) -> None:
        check_problem(self)

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        """Each axis with its interval. A point is a row of these coordinates, with time last."""
        axes = {"x": self.x, "y": self.y, "t": self.t}
        return {axis: ends for axis, ends in axes.items() if ends is not None}

    @cached_property
    def conditions(self) -> list[Condition]:
        """The whole problem as one list: equations, initial conditions, walls, periodic joins."""
        conditions = []
        for name, needs, function in residuals_of(self, "residual"):
            conditions.append(Condition(name, "interior", needs, function))
        for name, needs, function in starts_of(self):  # Each is u minus its initial value.
            conditions.append(Condition(name, "initial", needs, function))
        for side in ("left", "right", "bottom", "top"):
            for name, needs, function in residuals_of(self, side):
                conditions.append(Condition(name, side, needs, function))
        for side in ("left", "bottom"):
            for name, needs, function in joins_of(self, side):
                conditions.append(Condition(name, side, needs, function, periodic=True))
        return conditions

    def derivative(self, name: str) -> Derivative | None:
        """What a name means. In x and t, "u_xx" is field 0 with orders (2, 0), and "x" is None."""
        return derivative_named(self, name)

    def needs(self, function: Function, role: str = "residual") -> tuple[str, ...]:
        """The names of the values that a residual asks for."""
        return needs_of(self, function, role)

    def walls(self, side: str) -> list[Function]:
        """The residuals on one side, always as a list."""
        return listed(getattr(self, side))

    @property
    def readings(self) -> list[Measurements]:
        """The measurements, always as a list."""
        return listed(self.measurements)

    @property
    def prior_means(self) -> dict[str, float]:
        """The mean of each unknown's prior, which is a SciPy distribution or a pair (mean, sd)."""
        return {
            name: prior.mean() if is_a_distribution(prior) else prior[0]
            for name, prior in self.unknowns.items()
        }


def conditions_at(problem: Problem, place: str) -> list[Condition]:
    return [condition for condition in problem.conditions if condition.place == place]


# ---- The paper's four systems ----

CIRCLE = (0.0, 2 * np.pi)


def bump(x: Array) -> Array:
    return np.exp(-8 * (x - np.pi) ** 2 / np.pi**2)


def logistic(u: Array, time: Any) -> Array:
    """Where u' = u (1 - u) takes u in this time."""
    return u / (u + (1 - u) * np.exp(-time))


def reaction(rho: float = 5) -> Problem:
    """Equation (9a): logistic growth. It multiplies an error in the bump's tails by up to e^rho."""
    check_finite(rho=rho)
    return Problem(
        residual=lambda u, u_t: u_t - rho * u * (1 - u),
        initial=bump,
        x=CIRCLE,
        t=(0, 1),
        periodic=("u",),
        exact=lambda x, t: logistic(bump(x), rho * t),
        name=f"reaction(rho={rho:g})",
    )


def diffusion(d: float = 5) -> Problem:
    """Equation (9b): d waves that fade."""
    check_whole_waves(d)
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
    """Equation (9c), Fisher's: the bump grows and spreads. A classical solver gives its answer."""
    check_positive(d=d)
    check_finite(rho=rho)
    return Problem(
        residual=lambda u, u_t, u_xx: u_t - d * u_xx - rho * u * (1 - u),
        initial=bump,
        x=CIRCLE,
        t=(0, 1),
        periodic=("u", "u_x"),
        exact=references.Spectral(bump, CIRCLE, d, react=lambda u, dt: logistic(u, rho * dt)),
        name=f"reaction-diffusion(d={d:g}, rho={rho:g})",
    )


def convection(beta: float = 30) -> Problem:
    """Equation (9d): a wave that travels at speed beta."""
    check_finite(beta=beta)
    return Problem(
        residual=lambda u_t, u_x: u_t + beta * u_x,
        initial=lambda x: np.sin(x),
        x=CIRCLE,
        t=(0, 1),
        periodic=("u",),
        exact=lambda x, t: np.sin(x - beta * t),
        name=f"convection(beta={beta:g})",
    )


# ---- Three that are harder, as posed by Raissi, Perdikaris and Karniadakis (2019) ----


def allen_cahn() -> Problem:
    """Two phases, u = -1 and u = 1, separate and leave thin layers between them."""
    diffusivity = 1e-4
    rate = 5

    def initial(x: Array) -> Array:
        return x**2 * np.cos(np.pi * x)

    return Problem(
        residual=lambda u, u_t, u_xx: u_t - diffusivity * u_xx - rate * u * (1 - u * u),
        initial=initial,
        x=(-1, 1),
        t=(0, 1),
        periodic=("u", "u_x"),
        exact=references.allen_cahn(initial, (-1, 1), diffusivity, rate),
        name="allen-cahn",
    )


def burgers() -> Problem:
    """Walls. Between two that hold u at 0, a sine wave steepens into a shock."""
    viscosity = 0.01 / np.pi
    return Problem(
        residual=lambda u, u_t, u_x, u_xx: u_t + u * u_x - viscosity * u_xx,
        initial=lambda x: -np.sin(np.pi * x),
        x=(-1, 1),
        t=(0, 1),
        left=lambda u: u,
        right=lambda u: u,
        exact=lambda x, t: references.burgers(x, t, viscosity),
        name="burgers",
    )


def schroedinger() -> Problem:
    """Two fields. By i h_t + h_xx / 2 + |h|² h = 0, a pulse h = u + iv narrows and widens again."""

    def initial(x: Array) -> Array:
        return 2 / np.cosh(x)

    return Problem(
        fields=("u", "v"),
        residual=[
            lambda u, v, u_t, v_xx: u_t + v_xx / 2 + (u**2 + v**2) * v,
            lambda u, v, v_t, u_xx: v_t - u_xx / 2 - (u**2 + v**2) * u,
        ],
        initial={"u": initial, "v": 0},
        x=(-5, 5),
        t=(0, np.pi / 2),
        periodic=("u", "v", "u_x", "v_x"),
        exact=references.schroedinger(initial, (-5, 5), until=np.pi / 2),
        name="schroedinger",
    )


# ---- Other shapes of domain ----


def oscillator() -> Problem:
    """No space. A weight on a spring is let go, and swings eight times as friction slows it."""
    decay = 0.05
    frequency = np.sqrt(1 - decay**2)

    def exact(t: Array) -> Array:
        wave = np.cos(frequency * t) + decay / frequency * np.sin(frequency * t)
        return np.exp(-decay * t) * wave

    return Problem(
        residual=lambda u, u_t, u_tt: u_tt + 2 * decay * u_t + u,
        initial=1,
        initial_rate=0,
        t=(0, 50),
        exact=exact,
        name="oscillator",
    )


def lorenz() -> Problem:
    """No space, and three fields: Lorenz's convection rolls, heated too gently for chaos."""
    sigma = 10
    rho = 15  # the heating; Lorenz's own 28 gives chaos
    beta = 8 / 3
    start = {"a": -8, "b": 7, "c": 27}

    def rates(a: Array, b: Array, c: Array) -> list[Array]:
        """The same equations, in the form that the classical reference solver takes."""
        return [sigma * (b - a), a * (rho - c) - b, a * b - beta * c]

    return Problem(
        fields=("a", "b", "c"),
        residual=[
            lambda a, b, a_t: a_t - sigma * (b - a),
            lambda a, b, c, b_t: b_t - a * (rho - c) + b,
            lambda a, b, c, c_t: c_t - a * b + beta * c,
        ],
        initial=start,
        t=(0, 3),
        exact=references.runge_kutta(rates, start, t=(0, 3)),
        name="lorenz",
    )


def heat_2d() -> Problem:
    """A rectangle: a plate with cold edges. The finer of its two patterns fades first."""

    def pattern(m: int, x: Array, y: Array, t: Any) -> Array:
        shape = np.sin(m * np.pi * x) * np.sin(np.pi * y)
        return shape * np.exp(-(m**2 + 1) * np.pi**2 * t / 20)

    def exact(x: Array, y: Array, t: Any) -> Array:
        return pattern(1, x, y, t) + pattern(2, x, y, t) / 2

    return Problem(
        residual=lambda u_t, u_xx, u_yy: u_t - (u_xx + u_yy) / 20,
        initial=lambda x, y: exact(x, y, 0),
        x=(0, 1),
        y=(0, 1),
        t=(0, 1),
        left=lambda u: u,
        right=lambda u: u,
        bottom=lambda u: u,
        top=lambda u: u,
        exact=exact,
        name="heat-2d",
    )
