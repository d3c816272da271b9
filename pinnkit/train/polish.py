"""After the loop: climb with no labels, until the misfit at fresh points is the size of the sigmas.

The *misfit* is the rms of the residuals over their sigmas. While it is large, the chain adds points
of its own. If it is far below 1, the band would be far wider than the error, so the sigmas tighten.
"""

from dataclasses import replace
from typing import NamedTuple

from numpy.random import Generator

from bayes_pinn import Region
from pdes import Array, Function
from pinnkit.check.probes import rms
from pinnkit.prepare.network import inputs_of
from pinnkit.prepare.points import with_points
from pinnkit.train.climb import ALL_THE_WAY, climb
from pinnkit.train.fresh import FRESH_POINTS, fresh_points, worst_of
from pinnkit.train.growth import growth_table
from pinnkit.train.harm import weighed_residuals
from pinnkit.train.model import Model

MOST_ROUNDS = 4  # Each costs a whole climb, and gains less than the one before.

# A misfit below this ends the polishing. A climb that ran out of steps has more to gain.
CLOSE_ENOUGH = 0.7
CLOSE_ENOUGH_IF_CUT_SHORT = 0.3
# A misfit below this is worth another round, with tighter sigmas. That costs little for an ODE,
# and gains much for a solution that has died away, so those two are quicker to take it.
FAR_BELOW = 0.02
FAR_BELOW_IF_WORTHWHILE = 0.2
AIMED_MISFIT = 0.5  # The sigmas are tightened to bring it here, just inside CLOSE_ENOUGH.
MOST_TIGHTENING = 100  # An exact fit would otherwise ask for sigmas of 0.

ADD_ABOVE = 2  # sigmas, which a sound residual seldom passes
ITERATIONS_WORTH_OF_POINTS = 2  # A round adds as many points as this many iterations could.


class Polished(NamedTuple):
    model: Model  # with the sigmas that it ended on
    region: Region
    theta: Array
    cost: int


def polish(model: Model, region: Region, theta: Array, rng: Generator) -> Polished:
    """Only a whole domain, in natural units and with Gauss-Newton, gets more than one climb."""
    settings = model.settings
    if not (region.active["interior"].all() and settings.scaled and settings.gauss_newton):
        return Polished(model, region, *_last_climb(model, region, theta))

    against_growth = growth_table(model.problem, model.network, theta)
    model = replace(model, tightness=against_growth)
    cost = 0
    for count in range(1, MOST_ROUNDS + 1):
        theta, steps = _last_climb(model, region, theta)
        cost += steps
        fresh = fresh_points(model.problem, "interior", FRESH_POINTS, rng)
        in_sigmas = _residuals_in_sigmas(model, theta, fresh)
        misfit = max(rms(in_sigmas), *_misfit_of_each_term(model, region, theta))

        if count == MOST_ROUNDS:
            break
        if count == 1 and _too_loose(model, misfit):
            model = _tightened(model, min(MOST_TIGHTENING, AIMED_MISFIT / misfit))
        elif _close_enough(misfit, cut_short=steps == settings.last_steps):
            break
        most_added = model.setup.room_for(
            ITERATIONS_WORTH_OF_POINTS * settings.added_points, region
        )
        region = with_points(region, worst_of(fresh, in_sigmas, most_added, ADD_ABOVE, rng))
    return Polished(model, region, theta, cost)


def _last_climb(model: Model, region: Region, theta: Array) -> tuple[Array, int]:
    return climb(model, region, theta, model.settings.last_steps, labels=False, enough=ALL_THE_WAY)


def _residuals_in_sigmas(model: Model, theta: Array, points: Array) -> Array:
    """At each point, the worst equation's residual over its sigma."""
    (residuals,) = weighed_residuals(model.setup, theta[None], "interior", points)
    sigma = model.settings.sigma_pde / model.tightness(points)
    return abs(residuals).max(axis=0) / sigma


def _misfit_of_each_term(model: Model, region: Region, theta: Array) -> list[float]:
    terms = model.physics(region, theta, labels=False).terms
    return [rms(term.residuals(theta) / term.sigma) for term in terms]


def _too_loose(model: Model, misfit: float) -> bool:
    if model.problem.unknowns:  # Then the readings' noise sets the band, and not the sigmas.
        return False
    is_an_ode = model.problem.x is None
    dies_away = inputs_of(model.network).stretch > 0
    return misfit < (FAR_BELOW_IF_WORTHWHILE if is_an_ode or dies_away else FAR_BELOW)


def _close_enough(misfit: float, cut_short: bool) -> bool:
    return misfit <= (CLOSE_ENOUGH_IF_CUT_SHORT if cut_short else CLOSE_ENOUGH)


def _tightened(model: Model, factor: float) -> Model:
    before: Function = model.tightness
    return replace(model, tightness=lambda points: factor * before(points))
