"""Climb to a mode, with the optimiser that the settings name."""

import numpy as np
from autograd import grad

import bayes_pinn
from bayes_pinn import Posterior, Region
from pdes import Array
from pinnkit.settings import Settings
from pinnkit.train.baselines import Adam, lbfgs
from pinnkit.train.model import Model
from pinnkit.train.readings import with_likely_noise

# A fit may stop once the mean of r² is down to one of these.
WITHIN_THE_SIGMAS = 0.5  # This will do for labelling, since draws miss by about a sigma anyway.
ALL_THE_WAY = 0.0
PATIENCE_OF_A_PINN = 30  # It gets only one fit, so it must sit out any plateau.

NOT_FINITE = (
    "a residual or its slope is not finite at values that the network reached: keep it defined for "
    "every u, even inside np.where, as in np.sqrt(np.maximum(u, 1e-12))"
)


def climb(
    model: Model,
    region: Region,
    theta: Array,
    steps: int,
    *,
    labels: bool,
    enough: float = WITHIN_THE_SIGMAS,
    adam: Adam | None = None,
) -> tuple[Array, int]:
    """Returns the new theta, and how many gradients or Jacobians it cost.

    If the optimiser is Adam, it goes on from any `adam` that is given, and updates that.
    """
    if model.settings.gauss_newton:
        target = model.posterior(region, theta, labels=labels)
        theta, cost = _by_gauss_newton(model.settings, target, theta, steps, enough)
    else:
        target = model.loss(region, labels=labels)
        theta, cost = _by_adam(model.settings, target, theta, steps, adam or Adam.fresh(theta.size))
    if not np.isfinite(grad(target.log_density)(theta)).all():
        raise FloatingPointError(NOT_FINITE)
    return with_likely_noise(model.setup, theta), cost


def _by_gauss_newton(
    settings: Settings, posterior: Posterior, theta: Array, steps: int, enough: float
) -> tuple[Array, int]:
    if settings.method == "pinn":
        return bayes_pinn.fit(posterior, theta, steps, ALL_THE_WAY, PATIENCE_OF_A_PINN)
    return bayes_pinn.fit(posterior, theta, steps, enough)


def _by_adam(
    settings: Settings, loss: Posterior, theta: Array, steps: int, adam: Adam
) -> tuple[Array, int]:
    theta = adam.climb(loss, theta, steps, settings.learning_rate)
    if settings.optimizer == "adam" or steps == 0:
        return theta, steps
    theta, more = lbfgs(loss, theta, settings.lbfgs_steps)
    return theta, steps + more
