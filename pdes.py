"""What is to be solved. An equation is a function that is zero wherever the equation holds.

It names the values that it needs, and gets an array of each, with one entry for each point:

    residual = lambda u_t, u_xx: u_t - 0.1 * u_xx

Initial and boundary conditions are residuals too, so a problem is a list of conditions, each of
which holds in some place. Read down to the double line, then go on to bayes_pinn.py.
"""

import inspect
import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import autograd.numpy as np
import numpy
from numpy.typing import ArrayLike, NDArray

__all__ = [
    "Measurements", "Problem", "allen_cahn", "burgers", "convection", "diffusion", "heat_2d",
    "lorenz", "oscillator", "reaction", "reaction_diffusion", "schroedinger",
]  # fmt: skip

Array = NDArray[Any]
Function = Callable[..., Any]
Values = Mapping[str, Any]  # coordinates, fields and their derivatives, by name

SIDES = {"x": ("left", "right"), "y": ("bottom", "top")}  # the two ends of each space axis
OPPOSITE = dict(SIDES.values())


@dataclass(frozen=True)
class Condition:
    """A residual that should be zero in some place."""

    name: str  # for messages
    place: str  # "interior", "initial", or a side
    needs: tuple[str, ...]  # the values that the function takes
    function: Function
    periodic: bool = False  # if so, it should not be zero but equal on the opposite side

    def __call__(self, values: Values) -> Array:
        return self.function(**{name: values[name] for name in self.needs})


@dataclass(frozen=True)
class Problem:
    """Equations in time, on a rectangle, on an interval, or with no space at all.

    With several fields, `residual` is a list, and `initial`, `initial_rate` and `exact` are dicts
    with the fields' names as keys. docs/own-problem.md has an example of every kind.
    """

    residual: Function | Sequence[Function]
    initial: Any  # u at the first time: a number, a function of place, or a table (xs, values)
    x: Any = None  # each axis is an interval, (low, high)
    t: Any = None
    _: KW_ONLY
    y: Any = None
    fields: Sequence[str] = ("u",)
    initial_rate: Any = None  # u_t at the first time, if the equation has u_tt
    left: Function | Sequence[Function] | None = None  # the residuals at each wall
    right: Function | Sequence[Function] | None = None
    bottom: Function | Sequence[Function] | None = None
    top: Function | Sequence[Function] | None = None
    periodic: Sequence[str] = ()  # what is equal on opposite sides that have no walls
    unknowns: Mapping[str, Any] = field(default_factory=dict)  # coefficients, each with its prior
    measurements: "Measurements | Sequence[Measurements] | None" = None
    exact: Any = None  # u(x, t), to measure the error; the solver never sees it
    name: str = "problem"

    # The methods are bookkeeping. On a first reading, skip to the four examples below them.

    def __post_init__(self) -> None:
        _check(self)

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        """Each axis with its interval. A point is a row of these coordinates, with time last."""
        return {axis: getattr(self, axis) for axis in "xyt" if getattr(self, axis) is not None}

    @cached_property
    def conditions(self) -> list[Condition]:
        """The equations, then the initial conditions, the walls and the periodic joins."""
        equations = _residuals(self, "residual", "interior")
        walls = [c for sides in SIDES.values() for s in sides for c in _residuals(self, s, s)]
        return equations + _starts(self) + walls + _joins(self, equations)

    def derivative(self, name: str) -> tuple[int, tuple[int, ...]] | None:
        """Which field a name means, and its order along each axis: u_xx is (0, (2, 0))."""
        base, _, letters = (name, "", "") if name in self.fields else name.rpartition("_")
        if base in self.fields and set(letters) <= set(self.domain) and name != base + "_":
            return self.fields.index(base), tuple(letters.count(axis) for axis in self.domain)
        return None

    @property
    def readings(self) -> "list[Measurements]":
        return _listed(self.measurements)

    @property
    def prior_means(self) -> dict[str, float]:
        return {k: p.mean() if hasattr(p, "ppf") else p[0] for k, p in self.unknowns.items()}

    def walls(self, side: str) -> list[Function]:
        return _listed(getattr(self, side))

    def needs(self, function: Function, role: str = "residual") -> tuple[str, ...]:
        """The names of the values that a residual asks for."""
        return _needs(self, function, role)


# ---- The four systems of the paper that this project follows (see the README) ----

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
        raise ValueError(f"d must be a whole number other than 0, for a periodic sin(dx), not {d}")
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


# ==================================================================================================
# The rest can wait: more systems, measurements, reference solutions, and reading a user's input.
# ==================================================================================================

# ---- More systems; the first three as posed by Raissi, Perdikaris and Karniadakis (2019) ----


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


def schroedinger() -> Problem:
    """i h_t + h_xx / 2 + |h|² h = 0, for h = u + iv: a pulse narrows and widens again."""

    def initial(x: Array) -> Array:
        return 2 / np.cosh(x)

    def turn(h: Array, dt: float) -> Array:
        return h * np.exp(1j * abs(h) ** 2 * dt)

    u, v = (spectral(initial, (-5, 5), 0.5j, turn, 512, np.pi / 2, p) for p in ("real", "imag"))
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
        exact={"u": u, "v": v},
        name="schroedinger",
    )


def oscillator() -> Problem:
    """A weight on a spring is let go, and swings eight times as friction slows it."""
    rate = np.sqrt(1 - 0.05**2)
    return Problem(
        residual=lambda u, u_t, u_tt: u_tt + 0.1 * u_t + u,
        initial=1,
        initial_rate=0,
        t=(0, 50),
        exact=lambda t: np.exp(-0.05 * t) * (np.cos(rate * t) + 0.05 / rate * np.sin(rate * t)),
        name="oscillator",
    )


def lorenz() -> Problem:
    """Lorenz's convection rolls, heated too gently for chaos."""
    start = {"a": -8, "b": 7, "c": 27}

    def rates(a: Array, b: Array, c: Array) -> list[Array]:
        return [10 * (b - a), a * (15 - c) - b, a * b - 8 / 3 * c]

    return Problem(
        fields=tuple(start),
        residual=[
            lambda a, b, a_t: a_t - 10 * (b - a),
            lambda a, b, c, b_t: b_t - a * (15 - c) + b,
            lambda a, b, c, c_t: c_t - a * b + 8 / 3 * c,
        ],
        initial=start,
        t=(0, 3),
        exact={name: _runge_kutta(rates, start, 3, name) for name in start},
        name="lorenz",
    )


def heat_2d() -> Problem:
    """A plate with cold edges. The finer of its two patterns fades first."""

    def exact(x: Array, y: Array, t: Any) -> Any:
        return sum(
            np.sin(m * np.pi * x) * np.sin(np.pi * y) * np.exp(-(m**2 + 1) * np.pi**2 * t / 20) / m
            for m in (1, 2)
        )

    cold: dict[str, Any] = dict.fromkeys(("left", "right", "bottom", "top"), lambda u: u)
    return Problem(
        residual=lambda u_t, u_xx, u_yy: u_t - (u_xx + u_yy) / 20,
        initial=lambda x, y: exact(x, y, 0),
        x=(0, 1),
        y=(0, 1),
        t=(0, 1),
        exact=exact,
        name="heat-2d",
        **cold,
    )


# ---- Measurements ----


class Measurements:
    """Readings u of one field, at times t, and at x and y if the problem has them.

    `noise` is their standard deviation: one number, one for each, or the name of an unknown.
    """

    def __init__(
        self,
        x: ArrayLike | None = None,
        t: ArrayLike | None = None,
        u: ArrayLike | None = None,
        noise: ArrayLike | str | None = None,
        *,
        y: ArrayLike | None = None,
        field: str | None = None,
    ) -> None:
        if t is None or u is None or noise is None:
            raise ValueError("measurements need t, u and noise: Measurements(t=, u=, noise=)")
        size, self.field = numpy.size(u), field
        if size == 0:
            raise ValueError("measurements are empty: give at least one, or leave them out")
        self.u, self.t = _column("measurements' u", u, size), _column("measurements' t", t, size)
        self.x: Any = x if x is None else _column("measurements' x", x, size)
        self.y: Any = y if y is None else _column("measurements' y", y, size)
        named = isinstance(noise, str) and noise.isidentifier()
        self.noise: Any = noise if named else _column("measurements' noise", noise, size)
        if not named and np.min(self.noise) <= 0:
            raise ValueError("measurement noise is a standard deviation, so it must be positive")

    @property
    def points(self) -> Array:
        return numpy.column_stack([c for c in (self.x, self.y, self.t) if c is not None])


# ---- Reference solutions ----


def _logistic(u: Array, time: Any) -> Array:
    """Where u' = u (1 - u) takes u."""
    return u / (u + (1 - u) * np.exp(-time))


def spectral(
    initial: Function,
    ends: tuple[float, float],
    d: complex,
    react: Function,
    modes: int,
    until: float = 1.0,
    part: str = "real",
) -> Function:
    """u(x, t) for u_t = d u_xx + f(u), periodic in x. It is computed on first use.

    `react(u, dt)` solves u_t = f(u) exactly, and Fourier modes solve u_t = d u_xx exactly.
    Strang splitting takes them in turns, with an error of second order in dt.
    """
    kept: list[Any] = []  # functools.cache would stop the problem from travelling to a worker

    def table() -> Any:
        from scipy.interpolate import RectBivariateSpline  # slow to import, and seldom needed

        x = np.linspace(*ends, modes + 1)
        times = until * np.linspace(0, 1, 8001) ** 2  # short steps while sharp features fade
        wavenumber = 2 * np.pi * np.fft.fftfreq(modes, x[1] - x[0])
        u = initial(x[:-1])
        rows = [u]
        for step, dt in enumerate(np.diff(times), start=1):
            spectrum = np.fft.fft(react(u, dt / 2)) * np.exp(-d * wavenumber**2 * dt)
            u = react(numpy.real_if_close(np.fft.ifft(spectrum)), dt / 2)
            if step % 40 == 0:
                rows.append(u)
        grid = getattr(np.array(rows).T, part)
        return RectBivariateSpline(x, times[::40], np.vstack([grid, grid[:1]]), kx=5, ky=5)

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


def _runge_kutta(rates: Function, start: Values, until: float, name: str) -> Function:
    def exact(t: Array) -> Array:
        from scipy.integrate import solve_ivp

        tight: Any = {"rtol": 1e-11, "atol": 1e-12, "dense_output": True, "method": "DOP853"}
        run = solve_ivp(lambda _, y: rates(*y), (0, until), list(start.values()), **tight)
        return run.sol(np.ravel(t))[list(start).index(name)].reshape(np.shape(t))

    return exact


# ---- From the arguments of a problem to its conditions ----


def _listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _residuals(problem: Problem, role: str, place: str) -> list[Condition]:
    functions = _listed(getattr(problem, role))
    names = [role] if len(functions) == 1 else [f"{role}[{i}]" for i in range(len(functions))]
    return [
        Condition(name, place, problem.needs(function, name), function)
        for name, function in zip(names, functions, strict=True)
    ]


def _needs(problem: Problem, function: Function, role: str) -> tuple[str, ...]:
    u, names = problem.fields[0], []
    if not callable(function):
        raise ValueError(f"{role} must be a function, as in lambda {u}: {u} - 1, not {function!r}")
    for name, parameter in inspect.signature(function).parameters.items():
        _, orders = problem.derivative(name) or (None, None)
        if orders and (sum(orders[:-1]) > 4 or orders[-1] > 2):
            raise ValueError(f"{role} asks for {name!r}: the limit is order 4 in space, 2 in time")
        if orders or name in problem.domain or name in problem.unknowns:
            names.append(name)
        elif parameter.default is parameter.empty:  # one with a default is the user's own constant
            examples = ", ".join(f"{u}_{axis}, {u}_{axis * 2}" for axis in problem.domain)
            raise ValueError(
                f"{role} asks for {name!r}, which is not available: use the axes "
                f"({', '.join(problem.domain)}), the fields ({', '.join(problem.fields)}) or "
                f"derivatives such as {examples}, or declare it in fields or unknowns. Space can "
                "be an interval x or a rectangle x, y: there is no third axis and no other shape"
            )
    if not any(map(problem.derivative, names)):
        raise ValueError(f"{role} must name {u} or a derivative: {u} = 1 is lambda {u}: {u} - 1")
    return tuple(names)


def highest_orders(problem: Problem, conditions: Sequence[Condition]) -> Array:
    """The highest derivative that the conditions take, as (field, axis)."""
    highest = numpy.zeros((len(problem.fields), len(problem.domain)), int)
    for found in (problem.derivative(name) for c in conditions for name in c.needs):
        if found:
            highest[found[0]] = numpy.maximum(highest[found[0]], found[1])
    return highest


def _joins(problem: Problem, equations: Sequence[Condition]) -> list[Condition]:
    """Around a ring, an equation of order n joins n derivatives, whether or not they are listed."""
    joins, highest = [], highest_orders(problem, equations)
    for i, axis in enumerate(list(problem.domain)[:-1]):
        if problem.periodic and not any(map(problem.walls, SIDES[axis])):
            names = [
                f"{u}_{axis * k}" if k else u
                for u, order in zip(problem.fields, highest[:, i], strict=True)
                for k in range(5)
                if k < order or (f"{u}_{axis * k}" if k else u) in problem.periodic
            ]
            joins += [
                Condition(f"periodic {name}", SIDES[axis][0], (name,), _itself, periodic=True)
                for name in names
            ]
    return joins


def _itself(**value: Array) -> Array:
    return value.popitem()[1]


def _starts(problem: Problem) -> list[Condition]:
    starts = []
    for role, suffix in (("initial", ""), ("initial_rate", "_t")):
        for u, given in _by_field(problem, role).items():
            name = role if len(problem.fields) == 1 else f"{role} {u}"
            starts.append(_starts_at(problem, name, u + suffix, given))
    return starts


def _by_field(problem: Problem, role: str) -> Mapping[str, Any]:
    given = getattr(problem, role)
    if not isinstance(given, Mapping):
        if given is not None and len(problem.fields) > 1:
            raise ValueError(f"with several fields, {role} must be a dict from field to value")
        given = {problem.fields[0]: given}
    if strangers := set(given) - set(problem.fields):
        raise ValueError(f"{role} names {strangers.pop()!r}, which is not among the fields")
    return {u: given[u] for u in problem.fields if given.get(u) is not None}


def _starts_at(problem: Problem, role: str, name: str, given: Any) -> Condition:
    """The condition `name` - given = 0. Its needs end with that name."""
    space = list(problem.domain)[:-1]
    if isinstance(given, list | tuple):
        given = _profile(role, given, problem)
    try:
        parameters = dict(inspect.signature(given).parameters)
    except (TypeError, ValueError):  # a plain number, or a built-in function such as np.sin
        parameters = dict(inspect.signature(lambda *place: 0).parameters)
    unknowns = [k for k in parameters if k in problem.unknowns]
    others = [p for k, p in parameters.items() if k not in unknowns]
    required = [p.name for p in others if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    by_name = len(space) > 1 and len(required) > 0 and set(required) <= set(space)
    if not by_name and len(required) not in (0, len(space)):
        takes = f"{', '.join(space)} and then" if space else "only"
        raise ValueError(f"{role} takes {takes} any unknowns, not {', '.join(parameters)}")

    def gap(**values: Array) -> Array:
        if not callable(given):
            return values[name] - given
        in_order = [values[axis] for axis in space if others and not by_name]
        return values[name] - given(
            *in_order, **{k: values[k] for k in unknowns + required * by_name}
        )

    return Condition(role, "initial", (*space, *unknowns, name), gap)


def _profile(role: str, table: Sequence[Any], problem: Problem) -> Function:
    """A smooth curve through measured values, or a shape-keeping one if that would overshoot."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    if list(problem.domain) != ["x", "t"] or len(table) != 2 or numpy.size(table[0]) < 2:
        raise ValueError(f"a table for {role} must be (xs, values), on a problem in x and t")
    if numpy.size(table[0]) != numpy.size(table[1]):
        sizes = " xs but ".join(str(numpy.size(column)) for column in table)
        raise ValueError(f"{role} has {sizes} values: give one value for each x")
    xs = _column(f"{role}'s x", table[0], numpy.size(table[0]))
    values = _column(f"{role}'s value", table[1], xs.size)
    for row in numpy.flatnonzero(numpy.diff(xs) <= 0) + 1:
        repeated = xs[row] in xs[:row]
        fault = "is repeated: average its values" if repeated else "is unsorted: sort the rows by x"
        raise ValueError(f"{role}'s x = {xs[row]:g} in row {row} {fault}")
    (low, high), slack = problem.x, 1e-6 * numpy.ptp(problem.x)
    if xs[0] > low + slack or xs[-1] < high - slack:
        raise ValueError(
            f"{role}'s xs cover [{xs[0]:g}, {xs[-1]:g}], not all of x = [{low:g}, {high:g}]: "
            "add the missing values at the ends, or narrow x"
        )
    curve: Any = CubicSpline(xs, values)
    if numpy.ptp(curve(numpy.linspace(low, high, 20 * xs.size))) > 1.03 * numpy.ptp(values):
        curve = PchipInterpolator(xs, values)
    return lambda x: curve(x)


# ---- Checks on what a problem is made of; pinnkit/safeguards/checks.py tries its functions ----


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))


def _is_pair(value: Any) -> bool:
    sized = isinstance(value, list | tuple | np.ndarray)
    return sized and len(value) == 2 and all(map(_is_number, value))


def _check_numbers(**numbers: Any) -> None:
    for name, value in numbers.items():
        if not _is_number(value):
            raise ValueError(f"{name} must be a finite number, not {value!r}")


def _column(name: str, given: Any, size: int) -> Array:
    try:
        if numpy.iscomplexobj(given) or numpy.asarray(given).dtype.kind in "mM":
            raise TypeError("they are complex, or dates")
        column: Array = numpy.ma.filled(numpy.ma.array(given, dtype=float), numpy.nan).flatten()
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers: {error}") from None
    if column.size not in (1, size):
        what = name.split()[-1]
        raise ValueError(
            f"measurements have {size} of u but {column.size} of {what}: give one each"
        )
    for row in numpy.flatnonzero(~numpy.isfinite(column)):
        raise ValueError(f"{name} is NaN or infinite in row {row}: drop that row, or fill it in")
    return numpy.resize(column, size)


def _check(problem: Problem) -> None:
    for role in ("periodic", "fields"):
        given = getattr(problem, role) or ()
        if not isinstance(given, str | list | tuple):
            raise ValueError(f"{role} must list names, as in ('u',), not {given!r}")
        object.__setattr__(problem, role, (given,) if isinstance(given, str) else tuple(given))
    for check in (_check_domain, _check_names, _check_sides, _check_starts, _check_readings):
        check(problem)


def _check_domain(problem: Problem) -> None:
    if problem.t is None:
        raise ValueError("give the time window, t=(start, end): steady problems are not supported")
    if problem.x is None and problem.y is not None:
        raise ValueError("y is the second space axis: call a single one x")
    for axis, ends in problem.domain.items():
        if not _is_pair(ends):
            raise ValueError(f"{axis} must be an interval of two finite numbers, not {ends!r}")
        if ends[0] >= ends[1]:
            raise ValueError(f"{axis}={ends} is empty or reversed: put its lower end first")
        object.__setattr__(problem, axis, (float(ends[0]), float(ends[1])))


def _check_names(problem: Problem) -> None:
    if not isinstance(problem.unknowns, Mapping):
        raise ValueError("unknowns must map names to priors, such as {'D': (0.2, 0.1)}")
    names = [*problem.fields, *problem.unknowns]
    for name in names:
        kind = "an unknown" if name in problem.unknowns else "a field"
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise ValueError(f"{kind} cannot be called {name!r}: no function could name it")
        base, _, letters = name.rpartition("_")
        derived = base in problem.fields and letters and set(letters) <= set(problem.domain)
        if derived or name in problem.domain or names.count(name) > 1:
            raise ValueError(
                f"{kind} cannot be called {name!r}: it clashes with an axis, field or derivative"
            )
    for name, prior in problem.unknowns.items():
        frozen = all(hasattr(prior, method) for method in ("dist", "ppf", "pdf"))
        if frozen and not hasattr(prior.dist, "pmf"):
            if not _is_number(prior.median()):
                raise ValueError(f"the prior of {name!r} has invalid or several parameter values")
        elif not _is_pair(prior) or prior[1] <= 0:
            raise ValueError(
                f"unknown {name!r} needs as prior a (mean, positive sd), or a frozen scipy.stats "
                "distribution of one continuous variable, such as lognorm(1). A discrete or "
                f"multivariate one cannot be used, nor can {prior!r}"
            )


def _check_sides(problem: Problem) -> None:
    walled = {axis for axis, sides in SIDES.items() if any(map(problem.walls, sides))}
    for axis in walled - set(problem.domain):
        raise ValueError(f"{' and '.join(SIDES[axis])} are the ends of {axis}: give {axis}=(a, b)")
    if problem.periodic and not set(problem.domain) - walled - {"t"}:
        raise ValueError("periodic ends cannot have walls: leave one pair of sides to be joined")
    for name in problem.periodic:
        found = isinstance(name, str) and problem.derivative(name)
        if not found or found[1][-1] or sum(found[1]) > min(4, max(found[1])):
            raise ValueError(f"periodic must list names like ('u', 'u_x'), not {name!r}")


def _check_starts(problem: Problem) -> None:
    equations, fields = _residuals(problem, "residual", "interior"), problem.fields
    if len(equations) != len(fields):
        raise ValueError(
            f"there are {len(equations)} residual(s) for {len(fields)} field(s), {fields}: give "
            "one residual for each field, and name the fields in fields="
        )
    orders = highest_orders(problem, equations)[:, -1]
    if not orders.any():
        raise ValueError(
            f"residual must name {fields[0]}_t or {fields[0]}_tt: the method marches forward in "
            "time, so steady problems are not supported"
        )
    initial, rates = _by_field(problem, "initial"), _by_field(problem, "initial_rate")
    for i, (u, order) in enumerate(zip(fields, orders, strict=True)):
        if all((problem.derivative(k) or [None])[0] != i for c in equations for k in c.needs):
            raise ValueError(f"no residual names the field {u!r}: use it, or drop it from fields")
        if order and u not in initial:
            raise ValueError(f"the initial value of {u!r} is missing: add it to initial")
        if order == 2 and u not in rates:
            raise ValueError(f"residual uses {u}_tt, so give {u}_t at the start in initial_rate")
        if order < 2 and u in rates:
            raise ValueError(
                f"initial_rate is for equations with {u}_tt, and this has none: drop it"
            )
    problem.conditions  # noqa: B018 (building them checks what each function takes)


def _check_readings(problem: Problem) -> None:
    if problem.unknowns and not problem.readings:
        raise ValueError("unknowns are inferred from data: add measurements=Measurements(...)")
    for i, data in enumerate(problem.readings):
        which = f"measurements[{i}]" if len(problem.readings) > 1 else "measurements"
        if not isinstance(data, Measurements):
            raise ValueError(f"{which} must be a pdes.Measurements(x, t, u, noise)")
        if data.field not in problem.fields and (data.field or len(problem.fields) > 1):
            raise ValueError(f"{which} need field= to be one of {problem.fields}, not {data.field}")
        if isinstance(data.noise, str) and data.noise not in problem.unknowns:
            raise ValueError(f"the noise {data.noise!r} needs a prior: add it to unknowns")
        if [axis for axis in "xyt" if getattr(data, axis) is not None] != list(problem.domain):
            raise ValueError(f"{which} must give the problem's axes: {', '.join(problem.domain)}")
        for values, (axis, (low, high)) in zip(data.points.T, problem.domain.items(), strict=True):
            beyond = abs(values - np.clip(values, low, high))
            for row in numpy.flatnonzero(beyond > 1e-6 * (high - low)):
                raise ValueError(
                    f"in row {row} of {which}, {axis} = {values[row]:g} lies outside the domain "
                    f"[{low:g}, {high:g}]: drop it, or widen {axis}"
                )
