"""Checks on the fit. Each is a small function that yields what it finds, with its message.

A small loss proves little, since the network was fitted to those very points. Nor does a small
variance, since all chains may share one mistake. So the residuals are tried at fresh points too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import hmc
from bayes_pinn import predictions
from pdes import Array, Condition
from pinnkit.base.starts import initial_values, value_set_by
from pinnkit.prepare.setup import Setup
from pinnkit.settings import rng_for
from pinnkit.train.fresh import FRESH_POINTS, fresh_points, residuals_at, time_of_harm
from pinnkit.train.growth import amplification

TOLERANCE = 0.02  # the share of u's size that any one source of error may reach

# How many fresh points are tried.
POINTS_FOR_THE_SPREAD = 2000  # Every draw is evaluated at these, and their spread is smooth.
POINTS_FOR_THE_GROWTH = 200  # Only a mean over the start is needed.
POINTS_ON_A_FACE = 5000  # of the start or a side, which has one axis fewer than the interior

FROM_THE_START = -np.inf
AT_NO_TIME = np.inf  # Such a fault stops a run from converging, but leaves the fields trusted.


class Finding(NamedTuple):
    since: float  # the time from which the prediction cannot be trusted
    message: str  # "{t}" in it stands for that time, in the user's units


class Misfit(NamedTuple):
    """One condition's residuals, by the worst chain, over the usual size of its terms."""

    condition: Condition
    points: Array  # fresh ones, in order of time
    sizes: Array


def faults_of_the_fit(setup: Setup, chains: hmc.Run, reached: float) -> list[Finding]:
    """All that is wrong before the time that the labels have `reached`."""
    rng = rng_for("verdict", setup.settings.seed)
    latest = chains.draws[:, -1]
    points = fresh_points(setup.problem, "interior", POINTS_FOR_THE_SPREAD, rng)
    u = predictions(setup.network, chains.draws, points)
    size = size_of_fields(setup, u, points[:, -1], reached)
    allowed = TOLERANCE * np.min(size / setup.sizes.scale)
    growth = unseen_growth(setup, latest[0], rng)

    found = list(stuck_chain(chains))
    if not setup.problem.unknowns:  # With unknowns, a wide band may be the right answer.
        found += disagreement(points[:, -1], u.var(axis=0) / size**2)
    for condition in setup.problem.conditions:
        misfit = misfit_of(setup, condition, latest, rng)
        grows = condition.place in ("interior", "initial")
        found += unmet_condition(misfit, allowed / growth if grows else allowed)
        found += missed_features(setup, misfit, latest[0])
    return [finding for finding in found if finding.since < reached]


# ---- What the checks measure against ----

FEWEST_EARLY_POINTS = 50  # A size is taken from at least these, even if nothing is labelled.
LEAST_SIZE = 1 / 20  # of its expected scale, so that a field that stays near 0 can pass
LEAST_VARIATION = 1 / 2  # of that scale, so that one that stays near its offset can


def size_of_fields(setup: Setup, u: Array, times: Array, reached: float) -> Array:
    """Each field's rms so far, or its rms about its offset if that is smaller.

    A rod that warms from 300 K to 301 K thus has a size near 1 K, and not 300 K.
    """
    count = max(FEWEST_EARLY_POINTS, np.searchsorted(times, reached))
    so_far = u[:, :count].mean(axis=0)
    users_zero = -setup.units.offset / setup.units.scale
    about_zero = np.sqrt(np.mean((so_far - users_zero) ** 2, axis=0))
    about_offset = np.sqrt(np.mean((so_far - setup.sizes.offset) ** 2, axis=0))
    return np.minimum(
        np.maximum(about_zero, LEAST_SIZE * setup.sizes.scale),
        np.maximum(about_offset, LEAST_VARIATION * setup.sizes.scale),
    )


def unseen_growth(setup: Setup, theta: Array, rng: Generator) -> float:
    """How much the equation multiplies an early error, unless the networks would show it.

    Those from separate starts make different errors, and so disagree as the errors grow.
    """
    # These are drawn in either case, so that the later checks get the same points in both.
    start = fresh_points(setup.problem, "initial", POINTS_FOR_THE_GROWTH, rng)
    if setup.settings.chains > 1 and setup.settings.separate_starts:
        return 1.0
    return amplification(setup.problem, setup.network, theta, start).mean()


def misfit_of(setup: Setup, condition: Condition, thetas: Array, rng: Generator) -> Misfit:
    count = FRESH_POINTS if condition.place == "interior" else POINTS_ON_A_FACE
    points = fresh_points(setup.problem, condition.place, count, rng)
    residuals = residuals_at(setup.problem, setup.network, thetas, [condition], points)
    worst = abs(residuals).max(axis=(0, 1))
    return Misfit(condition, points, worst / setup.sizes.residual[condition.name])


# ---- The checks ----


def stuck_chain(chains: hmc.Run) -> Iterator[Finding]:
    if chains.stuck:
        message = (
            f"A chain hardly moved (acceptance {chains.acceptance.min():.2f}), so the error bars "
            "mean nothing: try more warmup and last_draws, or a higher target_acceptance."
        )
        yield Finding(FROM_THE_START, message)


def disagreement(times: Array, variance: Array) -> Iterator[Finding]:
    """`variance` is that of the draws over each field's size squared, as (point, field)."""
    since = time_of_harm(times, variance.max(axis=1), TOLERANCE**2, len(times))
    if since < np.inf:
        message = (
            f"The networks disagree by over {TOLERANCE:.0%} of u's size from t = {{t}}: try a "
            "larger width, or smaller sigmas."
        )
        yield Finding(since, message)


def unmet_condition(misfit: Misfit, allowed: float) -> Iterator[Finding]:
    since = time_of_harm(misfit.points[:, -1], misfit.sizes, allowed, len(misfit.points))
    if since == np.inf:
        return
    if misfit.condition.place == "interior":
        message = (
            "The equation does not hold between the collocation points from t = {t}: try more "
            "collocation_points, a larger width, or more optimiser steps."
        )
    else:
        message = (
            f"The condition '{misfit.condition.name}' is not met from t = {{t}}: try a larger "
            "width, or more initial_points and boundary_points."
        )
    yield Finding(since, message)


MISSED_SHARE = 0.1  # of a start's features; a fit that has seen them misses by far less
NEGLIGIBLE = 1e-3  # of a field's size: a feature or a misfit that a sound fit's own error may hide


def missed_features(setup: Setup, misfit: Misfit, theta: Array) -> Iterator[Finding]:
    """A spike on a flat start can fall between the points, and is too thin to fail the last check.

    So compare the misfit with the *features*: how far the start itself is from being flat.
    """
    problem, condition = setup.problem, misfit.condition
    if condition.place != "initial" or value_set_by(condition) not in problem.fields:
        return
    unknowns = dict(zip(problem.unknowns, theta[setup.network.size :], strict=True))
    column = problem.fields.index(value_set_by(condition))
    values = initial_values(problem, misfit.points, unknowns=unknowns)[:, column]
    features = np.mean(abs(values - np.median(values))) / setup.sizes.residual[condition.name]
    if features > NEGLIGIBLE and misfit.sizes.mean() > max(MISSED_SHARE * features, NEGLIGIBLE):
        message = "The fit misses features of the initial condition: try more initial_points."
        yield Finding(FROM_THE_START, message)
