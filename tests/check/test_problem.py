import math
from dataclasses import replace

import autograd.numpy as np
import numpy
import pytest
import scipy.special
from autograd.extend import defvjp, primitive
from autograd.scipy import special
from conftest import rod
from scipy import stats
from scipy.interpolate import CubicSpline

import pdes
from bplpinn import solve
from pinnkit.check.problem import read
from pinnkit.problem import initial_values

DATA = pdes.Measurements([0.5], [0.5], [1], 0.1)
WRONG = primitive(lambda u: u**2)
defvjp(WRONG, lambda _, u: lambda g: g * u)


@pytest.fixture(autouse=True)
def no_training(monkeypatch):
    def refuse(*_, **__):
        raise InterruptedError("training began")

    monkeypatch.setattr("pinnkit.plan.Plan.run", refuse)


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
        ({"residual": lambda u_t, u_yy: u_t - u_yy}, "'u_yy'.*u_xx"),
        ({"residual": lambda u_t, u_xxxxx: u_t - u_xxxxx}, "order 4"),
        ({"residual": lambda u, u_t: u_t - WRONG(u)}, "finite differences"),
        ({"initial": ([0, 1, 0.5], [1, 2, 3])}, "row 2 is repeated or unsorted"),
        ({"initial": ([0, 0.5, 0.5, 1], [1, 2, 3, 4])}, "row 2 is repeated"),
        ({"initial": ([0, 0.5, 1], [1, None, 3])}, "NaN or infinite in row 1"),
        ({"initial": ([0, 0.5, 1], [1, 3])}, "3 xs but 2 values"),
        ({"initial": ([0, 0.5], [1, 3])}, "not all of x"),
        ({"t": None}, "steady"),
        ({"initial": None}, "initial value of 'u' is missing"),
        ({"top": lambda u: u}, "ends of y"),
        ({"unknowns": {"D": stats.poisson(3)}, "measurements": DATA}, "discrete"),
        (
            {"unknowns": {"D": stats.multivariate_normal([0, 0])}, "measurements": DATA},
            "multivariate",
        ),
        ({"unknowns": {"D": stats.norm([0, 1])}, "measurements": DATA}, "several"),
        ({"unknowns": {"D": stats.lognorm(-1)}, "measurements": DATA}, "invalid"),
        ({"unknowns": {"D": stats.norm}, "measurements": DATA}, "frozen"),
        ({"measurements": pdes.Measurements(0.5, 0.5, 1, "s")}, "needs a prior"),
        ({"measurements": pdes.Measurements(t=0.5, u=1, noise=1)}, "axes: x, t"),
        (
            {"measurements": [DATA, pdes.Measurements(0.5, [0, 7], [1, 1], 1)]},
            r"row 1 of measurements.1",
        ),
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
        ({"initial": lambda x: 1 / x}, "initial is not finite"),
        ({"initial": lambda x: x[:, None]}, "initial returns the wrong shape"),
        ({"initial": lambda x, t: x}, "initial may take only x.*but it takes x, t"),
        ({"initial": "sin(x)"}, "initial"),
        ({"left": 0}, "left must be a function"),
        ({"left": lambda t: np.sin(t)}, "left must name u"),
        ({"left": lambda u, u_x: (u, u_x)}, "list of functions"),
        ({"x": (1, 0)}, "empty or reversed"),
        ({"t": (1, 1)}, "empty or reversed"),
        ({"t": (0, np.inf)}, "finite"),
        ({"periodic": ("u",)}, "has no such axis"),
        ({"periodic": True, "left": None, "right": None}, "periodic must list"),
        ({"unknowns": {"D": (1, 1)}}, "add measurements"),
        ({"unknowns": {"D": (1, 0)}, "measurements": DATA}, "positive sd"),
        ({"unknowns": {"u_x": (1, 1)}, "measurements": DATA}, "cannot be called"),
        ({"unknowns": {"D": (1, 1)}, "measurements": DATA}, "never used"),
        ({"measurements": pdes.Measurements(0.5, 7, 1, 0.1)}, "t = 7 lies outside"),
    ],
)
def test_a_bad_problem_is_refused_with_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        solve(rod(**change))


@pytest.mark.parametrize(
    "faulty, advice, mended",
    [
        (lambda u: math.sin(u), "autograd.numpy, not math", lambda u: np.sin(u)),
        (lambda u: math.erf(u), "autograd.scipy.special", lambda u: special.erf(u)),
        (
            lambda u: numpy.where(u > 0, u, 0),
            "in place of plain numpy",
            lambda u: np.where(u > 0, u, 0),
        ),
        (
            lambda u: numpy.interp(u, [0, 1], [0, 2]),
            "use a formula",
            lambda u: 2 * np.clip(u, 0, 1),
        ),
        (lambda u: np.interp(u, [0, 1], [0, 2]), "rewrite it", lambda u: 2 * np.clip(u, 0, 1)),
        (
            lambda u: scipy.special.dawsn(u),
            "has no derivative|if it has",
            lambda u: u / (1 + u * u),
        ),
        (lambda u: u if u > 0 else 0, "np.where", lambda u: np.where(u > 0, u, 0)),
        (lambda u: max(u, 0), "np.maximum", lambda u: np.maximum(u, 0)),
    ],
)
def test_the_advice_fits_the_fault_and_cures_it(faulty, advice, mended):
    with pytest.raises(ValueError, match=advice):
        solve(rod(residual=lambda u, u_t: u_t - faulty(u)))
    with pytest.raises(InterruptedError):
        solve(rod(residual=lambda u, u_t: u_t - mended(u)))


LORENZ, PLATE, PULSE, SOURCE = pdes.lorenz(), pdes.heat_2d(), pdes.schroedinger(), pdes.poisson()


@pytest.mark.parametrize(
    "problem, change, cause",
    [
        (LORENZ, {"residual": LORENZ.residual[:2]}, "2 residual.s. for 3 field"),
        (LORENZ, {"residual": [*LORENZ.residual[:2], lambda c_t, d: c_t - d]}, "'d'.*a, b, c"),
        (LORENZ, {"residual": [*LORENZ.residual[:2], lambda c_t, c_x: c_t - c_x]}, "'c_x'"),
        (LORENZ, {"initial": {"a": 1, "b": 1}}, "initial value of 'c' is missing"),
        (LORENZ, {"initial": {"a": 1, "b": 1, "c": 1, "z": 1}}, "'z', which is not among"),
        (LORENZ, {"initial": 1}, "dict"),
        (LORENZ, {"fields": ("a", "b", "a_t")}, "clashes"),
        (LORENZ, {"fields": ("a", "b", "t")}, "clashes"),
        (LORENZ, {"fields": ("a", "b", "b")}, "clashes"),
        (LORENZ, {"left": lambda a: a}, "ends of x"),
        (LORENZ, {"measurements": pdes.Measurements(t=1, u=1, noise=1)}, "field="),
        (SOURCE, {"unknowns": {}}, "1 residual.s. for 2 field"),
        (SOURCE, {"unknowns": {"f": stats.norm()}}, "rough .mean, sd."),
        (SOURCE, {"measurements": None}, "add measurements"),
        (PLATE, {"residual": lambda u_t, u_zz: u_t - u_zz}, "no third axis"),
        (PLATE, {"residual": lambda u_xx, u_yy: u_xx + u_yy}, "steady"),
    ],
)
def test_a_bad_system_or_plate_is_refused_with_its_cause(problem, change, cause):
    with pytest.raises(ValueError, match=cause):
        solve(replace(problem, **change))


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
    "change, cause", [({"initial": "u0"}, "lambda u0: u0"), ({"fields": None}, "at least one")]
)
def test_text_for_a_start_and_no_fields_are_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        read(rod(**change))


@pytest.mark.parametrize("level", [1, 2, 3, 4])  # Its largest value may fall at any probe.
def test_a_maximum_over_the_points_of_an_ode_is_refused(level):
    with pytest.raises(ValueError, match="mixes values.*np.maximum"):
        solve(pdes.Problem(lambda t, u, u_t: u_t + np.max(u + np.sin(level * t), 0), 1, t=(0, 9)))


def test_random_numbers_and_a_periodic_ode_are_named():
    rng = numpy.random.default_rng(0)
    with pytest.raises(ValueError, match="draw any random numbers once"):
        solve(rod(residual=lambda x, u_t: u_t - rng.normal(size=x.shape)))
    with pytest.raises(ValueError, match="has no such axis"):
        read(pdes.Problem(lambda u, u_t: u_t + u, 1, t=(0, 1), periodic="u"))


def test_a_series_is_told_to_become_an_array():
    inflow = pytest.importorskip("pandas").Series([1.0, 2.0], index=[0.0, 0.4])
    with pytest.raises(ValueError, match="pandas Series.*to_numpy"):
        solve(pdes.Problem(lambda t, u_t: u_t - inflow.asof(t), 1, t=(0, 1)))
    with pytest.raises(InterruptedError):
        solve(pdes.Problem(lambda t, u_t: u_t - inflow.asof(t).to_numpy(), 1, t=(0, 1)))


def test_fields_may_be_any_collection_of_names():
    columns = pytest.importorskip("pandas").DataFrame(columns=["a", "b", "c"]).columns
    for names in (columns, numpy.array(["a", "b", "c"]), LORENZ.initial.keys(), iter("abc")):
        assert read(replace(LORENZ, fields=names)).fields == ("a", "b", "c")
    assert read(replace(PULSE, periodic=numpy.array(PULSE.periodic))).periodic == PULSE.periodic


def test_an_unknown_called_nu_is_not_the_order_of_a_splines_derivative():
    xs = numpy.linspace(0, 1, 9)
    viscous = rod(
        residual=lambda u_t, u_xx, nu: u_t - nu * u_xx,
        initial=CubicSpline(xs, xs * (1 - xs)),
        unknowns={"nu": (1, 0.1)},
        measurements=DATA,
    )
    found = initial_values(read(viscous), numpy.array([[0.3, 0]]), unknowns={"nu": 1})
    assert found.item() == pytest.approx(0.21)
    with pytest.raises(InterruptedError):
        solve(viscous)
