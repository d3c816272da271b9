"""What puts a run right between iterations. docs/method.md lists the parts."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

import bayes_pinn
import hmc
from bayes_pinn import Network, Region, Sigmas, predictions
from bplpinn import nearest
from pdes import Array
from pinnkit.prepare.network import new_weights
from pinnkit.prepare.setup import Setup, prepare
from pinnkit.train.model import Model
from pinnkit.train.optimisers import WITHIN_THE_SIGMAS, fit_in_stages, minimise
from pinnkit.train.validation import (
    VALIDATION_POINTS,
    time_of_failure,
    validation_points,
    with_worst_points,
)
from pinnkit.train.weights import weighted_residuals

# ---- A network that has tangled itself at the front stays tangled, so try new weights ----

STRAYED = 0.3  # A network that misses more than this share of the known values is restarted.
RESTART_STAGES = (1000, 100, 10)  # how many times looser the equation is held, in turn


def strayed(model: Model, region: Region, theta: Array) -> bool:
    """Has this network left a large part of the known values, initial or labelled?"""
    known, values = region.known()
    tolerance = model.settings.label_tolerance * region.size
    missed = np.any(abs(model.network(theta, known) - values) > tolerance, axis=1)
    return bool(missed.sum() > STRAYED * missed.size)


def restart(model: Model, region: Region, theta: Array, rng: Generator) -> tuple[Array, int]:
    """New weights first imitate the known values, to half of the tolerance, as in the lesson.

    If the equation then pulls them away too, the labels are at fault, and the old weights stay.
    """
    problem, network, settings = model.problem, model.network, model.settings
    sigmas = Sigmas(label=settings.label_tolerance / 2 * region.size, prior=settings.sigma_prior)
    imitation = bayes_pinn.imitation(problem, network, region, sigmas, model.derivatives())
    weights = new_weights(network, settings, model.setup.steepness, rng)
    weights, imitating = bayes_pinn.fit(imitation, weights, settings.first_steps)
    new = np.append(weights, theta[weights.size :])
    posterior = model.posterior(region, new, labels=settings.labels_count)
    new, tightening = fit_in_stages(
        posterior, new, RESTART_STAGES, settings.steps, WITHIN_THE_SIGMAS
    )
    new, minimising = minimise(
        model, region, new, settings.first_steps, labels=settings.labels_count
    )
    cost = imitating + tightening + minimising
    return theta if strayed(model, region, new) else new, cost


# ---- Networks can agree and be wrong between the collocation points, so try validation ones ----

ADD_ABOVE = 10  # sigmas. A residual this large is a hole in the fit, and not the draws' scatter.
# The *stride* is the length in time that counts as distance 1, and so how far the front can step.
STRIDE_AFTER_FAILURE = 0.5
STRIDE_AFTER_SUCCESS = 1.4  # It takes two successes to undo one failure.
SHORTEST_STRIDE = 1 / 8  # of the first; any shorter, and the iterations would run out


def revise(setup: Setup, region: Region, chains: hmc.Run, rng: Generator) -> Region:
    """Add points where the residual is large, and take back the labels that cannot be right."""
    settings = setup.settings
    if not settings.withdraw and not settings.added_points:
        return region
    points = validation_points(setup.problem, "interior", VALIDATION_POINTS, rng)
    _, neighbour = nearest(points, region.points["interior"], region.lengths)
    points = points[region.active["interior"][neighbour]]
    residuals = weighted_residuals(setup, chains.draws[:, -1], "interior", points)
    misfit = abs(residuals).max(axis=(0, 1)) / region.size
    if settings.withdraw:
        failed_at = time_of_failure(
            points[:, -1], misfit, settings.drift_tolerance, VALIDATION_POINTS
        )
        region = _with_a_new_stride(setup, region, chains, failed_at)
        region = _withdraw(setup, region, chains, failed_at)
    excess = misfit / (ADD_ABOVE * settings.sigma_pde)
    return with_worst_points(setup, region, points, excess, settings.added_points, rng)


def _with_a_new_stride(setup: Setup, region: Region, chains: hmc.Run, failed_at: float) -> Region:
    """It shortens if the equation has failed, or the draws have left the start."""
    start = predictions(setup.network, chains.draws, region.points["initial"]).mean(axis=0)
    left_the_start = np.nanmean(abs(start - region.initial_values)) > setup.settings.label_tolerance
    failed = failed_at < np.inf or left_the_start
    stride = region.lengths[-1] * (STRIDE_AFTER_FAILURE if failed else STRIDE_AFTER_SUCCESS)
    *in_space, longest = setup.spacing.lengths
    stride = np.clip(stride, SHORTEST_STRIDE * longest, longest)
    return replace(region, lengths=np.append(in_space, stride))


def _withdraw(setup: Setup, region: Region, chains: hmc.Run, failed_at: float) -> Region:
    """A label goes if the equation failed before its time, or if the draws have left it."""
    points = region.points["interior"]
    mean = predictions(setup.network, chains.draws, points).mean(axis=0)
    stale = np.any(abs(mean - region.labels) / region.size > setup.settings.label_tolerance, axis=1)
    withdrawn = stale | (points[:, -1] > failed_at)
    return replace(region, labels=np.where(withdrawn[:, None], np.nan, region.labels))


# ---- A field may outgrow its scale, so take that from the furthest that it has moved ----

# A scale is left alone while the field's size is between these. One that is too small halts the
# front, but one that is too large costs only accuracy, and the field may yet grow into it.
TOO_LARGE = 2
TOO_SMALL = 0.1
VISIBLE = 3e-3  # three sds of a label. A field that moves less may not move at all.


def sizes_seen(network: Network, region: Region, chains: hmc.Run) -> Array:
    """Each field's size in today's units, or 1 if those will do."""
    _, known = region.known()
    trusted = np.nanmax(abs(known), axis=0, initial=0)
    # The active points lie a stride ahead of the labels, so take only what every draw says there.
    points = np.vstack([region.points[place][active] for place, active in region.active.items()])
    u = predictions(network, chains.draws, points)
    nearest_to_zero = np.maximum(u.min(axis=0), -u.max(axis=0))
    at_least = np.maximum(trusted, nearest_to_zero.max(axis=0))
    at_most = np.maximum(trusted, abs(u).max(axis=(0, 1)))

    sizes = np.where(at_least > TOO_LARGE, at_least, 1)
    return np.where((at_most < TOO_SMALL) & (trusted > VISIBLE), at_most, sizes)


def rescaled(
    setup: Setup, region: Region, chains: hmc.Run, sizes: Array
) -> tuple[Setup, Region, hmc.Run]:
    """The same run, in units in which those sizes are 1. No prediction changes."""
    units = replace(setup.units, scale=setup.units.scale * sizes)
    draws = chains.draws.copy()
    for part in setup.network.layers(draws)[-1]:  # The last matrix and bias are views into `draws`.
        part /= sizes
    return (
        prepare(setup.given, setup.settings, (units, setup.network)),
        replace(region, labels=region.labels / sizes, initial_values=region.initial_values / sizes),
        replace(chains, draws=draws),
    )
