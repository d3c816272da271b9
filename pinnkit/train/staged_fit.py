"""One fit to the readings and the physics, from one start.

Fitting the physics first, with a guess at the unknowns, leads to a solution that the readings can
no longer pull into the right valley. So fit the readings with the physics held loosely, and then
tighten it step by step.
"""

import numpy as np
from numpy.random import Generator

import bayes_pinn
from bayes_pinn import Posterior, Region
from pdes import Array
from pinnkit.check.data import Measurements
from pinnkit.train import readings
from pinnkit.train.climb import ALL_THE_WAY, climb
from pinnkit.train.model import Model
from pinnkit.train.sigmas import fit_in_stages, loosened
from pinnkit.train.speed import QuickPosterior

FIRST_NOISE = 0.05  # of a field's size. An unknown noise starts small, so that the readings lead.
LOOSE_START = 300  # times sigma_initial, which makes an initial value count about like a reading
WITHIN_THE_NOISE = 1  # A mean r² below this would be fitting the noise itself.
STAGES = 10 ** np.arange(4, -0.1, -0.5)  # The equation starts 10,000 times looser, and ends as set.


def fit_one(
    model: Model, region: Region, start: Array, rng: Generator, hold: bool
) -> tuple[Array, int]:
    """Fit the data alone, bring in the physics by stages, and climb. Also returns the cost.

    To `hold` the unknowns until the physics is tight finds the mode that is nearest to the start.
    """
    settings = model.settings
    size = model.network.size
    physics = model.physics(region, start, labels=False, hold=hold)
    noise = [_first_noise(data) for data in model.problem.readings]
    posterior = readings.with_readings(
        physics, model.problem, model.network, noise, model.derivatives()
    )

    theta, alone = bayes_pinn.fit(
        _data_alone(posterior, size), start, settings.steps, WITHIN_THE_NOISE
    )
    if not np.isfinite(posterior.log_density(theta)):  # The equation has no meaning at this z.
        if start[size:].any():  # The start may be to blame.
            at_the_centre = np.append(start[:size], 0 * start[size:])
            return fit_one(model, region, at_the_centre, rng, hold)
        theta[size:] = 0  # It began at the centre, so the fit to the data has led it here.
    theta, staged = fit_in_stages(posterior, theta, STAGES, settings.steps, ALL_THE_WAY)
    if hold:  # Nothing but their prior has acted on the unknowns, so put them back.
        theta = np.append(theta[:size], start[size:])

    theta = readings.with_likely_noise(model.setup, theta)
    theta, climbed = climb(
        model, region, theta, settings.first_steps, labels=False, enough=ALL_THE_WAY
    )
    return theta, alone + staged + climbed


def _first_noise(data: Measurements) -> Array:
    return np.full(data.u.size, FIRST_NOISE) if isinstance(data.noise, str) else data.noise


def _data_alone(posterior: Posterior, weights: int) -> Posterior:
    """Only the readings and the initial values.

    The unknowns get no prior, so each stays put unless an initial value names it.
    """
    terms = [term for term in posterior.terms if term.place in ("readings", "initial")]
    prior = posterior.sigma_prior.copy()
    prior[weights:] = np.inf
    alone = QuickPosterior(terms, prior)
    return loosened(alone, lambda term: LOOSE_START if term.place == "initial" else 1)
