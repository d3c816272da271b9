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
from pdes import Array, Condition, conditions_at, initial_values, value_set_by
from pinnkit.check.probes import fields_in, rms
from pinnkit.prepare.setup import Setup
from pinnkit.settings import rng_for
from pinnkit.train.validation import VALIDATION_POINTS as FRESH_POINTS
from pinnkit.train.validation import residuals_at
from pinnkit.train.validation import time_of_failure as time_of_harm
from pinnkit.train.validation import validation_points as fresh_points
from pinnkit.train.weights import amplification
from pinnkit.train.weights import weighted_residuals as weighed_residuals

TOLERANCE = 0.02  # the share of a field's size that any one source of error may reach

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
    problem, latest = setup.problem, chains.draws[:, -1]
    points = fresh_points(problem, "interior", POINTS_FOR_THE_SPREAD, rng)
    u = predictions(setup.network, chains.draws, points)
    so_far = u[:, : max(FEWEST_EARLY_POINTS, np.searchsorted(points[:, -1], reached))]
    size = size_of_fields(setup, so_far.mean(axis=0))
    growth = unseen_growth(setup, latest[0], rng)

    found = list(stuck_chain(chains))
    if not problem.unknowns:  # With unknowns, a wide band may be the right answer.
        for i, field in enumerate(problem.fields):
            apart = list(disagreement(field, points[:, -1], u[:, :, i] / size[i]))
            found += apart or lost_in_its_band(setup, chains, i, so_far[:, :, i], rng)
    for misfit in misfits(setup, latest, rng):
        named = fields_in(problem, misfit.condition)
        allowed = TOLERANCE * np.min(size[named] / setup.sizes.scale[named])
        grows = misfit.condition.place in ("interior", "initial")
        found += unmet_condition(misfit, allowed / growth if grows else allowed)
        found += missed_features(setup, misfit, latest[0])
    return [finding for finding in found if finding.since < reached]


# ---- What the checks measure against ----

FEWEST_EARLY_POINTS = 50  # A size is taken from at least these, even if nothing is labelled.
LEAST_SIZE = 1 / 20  # of its expected scale, so that a field that stays near 0 can pass
LEAST_VARIATION = 1 / 2  # of that scale, so that one that stays near its offset can


def size_of_fields(setup: Setup, so_far: Array) -> Array:
    """Each field's rms so far, or its rms about its offset if that is smaller.

    A rod that warms from 300 K to 301 K thus has a size near 1 K, and not 300 K.
    """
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


def misfits(setup: Setup, thetas: Array, rng: Generator) -> Iterator[Misfit]:
    for place in dict.fromkeys(condition.place for condition in setup.problem.conditions):
        count = FRESH_POINTS if place == "interior" else POINTS_ON_A_FACE
        points = fresh_points(setup.problem, place, count, rng)
        worst = abs(weighed_residuals(setup, thetas, place, points)).max(axis=0)
        for condition, sizes in zip(conditions_at(setup.problem, place), worst, strict=True):
            yield Misfit(condition, points, sizes / setup.sizes.residual[condition.name])


# ---- The checks ----


def stuck_chain(chains: hmc.Run) -> Iterator[Finding]:
    if chains.stuck:
        message = (
            f"A chain hardly moved (acceptance {chains.acceptance.min():.2f}), so the error bars "
            "mean nothing: try more warmup and last_draws, or a higher target_acceptance."
        )
        yield Finding(FROM_THE_START, message)


def disagreement(field: str, times: Array, u: Array) -> Iterator[Finding]:
    """`u` is the field over its size, shaped (draw, point)."""
    since = time_of_harm(times, u.var(axis=0), TOLERANCE**2, len(times))
    if since < np.inf:
        message = (
            f"The networks disagree by over {TOLERANCE:.0%} of {field}'s size from t = {{t}}: try "
            "a larger width, or smaller sigmas."
        )
        yield Finding(since, message)


BAND_WIDTH = 4  # sds, from mean - 2 sd to mean + 2 sd
ALIKE = 10  # Two residuals whose sum is this many times their difference are no accident.
ROUNDING = 1e-12  # A smaller residual is as good as none.


def lost_in_its_band(
    setup: Setup, chains: hmc.Run, i: int, u: Array, rng: Generator
) -> Iterator[Finding]:
    """Field i may be far smaller than its scale, and then passes every other check unseen."""
    lost = BAND_WIDTH * u.std(axis=0).max() > np.ptp(u.mean(axis=0))
    if lost and _must_move(setup, chains, i, rng):
        message = (
            f"The field {setup.problem.fields[i]} moves, but its error bar is as large as its "
            "whole range: try smaller sigmas, with scaled=True."
        )
        yield Finding(FROM_THE_START, message)


def _must_move(setup: Setup, chains: hmc.Run, i: int, rng: Generator) -> bool:
    """Hold field i flat in two draws. If it should be, all that they leave unmet is their noise."""
    problem, network = setup.problem, setup.network
    held = np.array([chains.draws[0, 0], chains.draws[-1, -1]])
    for theta in held:
        matrix, bias = network.layers(theta)[-1]  # These are views into `held`.
        matrix[:, i] = 0
        bias[i] = setup.sizes.offset[i]
    for condition in problem.conditions:
        if i in fields_in(problem, condition):
            points = fresh_points(problem, condition.place, POINTS_FOR_THE_SPREAD, rng)
            first, second = residuals_at(problem, network, held, [condition], points)
            if rms(first + second) > max(ALIKE * rms(first - second), ROUNDING):
                return True
    return False


def unmet_condition(misfit: Misfit, allowed: float) -> Iterator[Finding]:
    since = time_of_harm(misfit.points[:, -1], misfit.sizes, allowed, len(misfit.points))
    if since == np.inf:
        return
    if misfit.condition.place == "interior":
        message = (
            f"The equation '{misfit.condition.name}' does not hold between the collocation points "
            "from t = {t}: try more collocation_points, a larger width, or more optimiser steps."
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
