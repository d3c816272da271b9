"""The network as a solver. For given unknowns it is *refitted* to the equation alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

import bayes_pinn
from bayes_pinn import Posterior, Region
from pdes import Array
from pinnkit.train import readings
from pinnkit.train.model import Model
from pinnkit.train.optimisers import ALL_THE_WAY

ROUNDING = 1e-13  # of a matrix's trace, which is added to keep it positive definite


class Refit(NamedTuple):
    """The network as it solves the equation for one z."""

    z: Array
    weights: Array
    gaps: Array  # of all the readings, end to end
    cost: int


def refit(model: Model, region: Region, z: Array, weights: Array) -> Refit:
    """The weights start close by, so the fit stops at the first step that hardly helps."""
    physics = model.physics(region, np.append(weights, z), labels=False, hold=True)
    weights, cost = bayes_pinn.fit(physics, weights, model.settings.steps, ALL_THE_WAY, patience=1)
    return Refit(z, weights, np.concatenate(readings.gaps_of(model.setup, weights)), cost)


def precision_at(model: Model, region: Region, theta: Array) -> Array:
    """Of z: the prior's 1, plus what the readings would add if their gaps were linear in z."""
    posterior = model.posterior(region, theta, labels=False)
    slope = _slope_of_readings(posterior, theta, model.network.size)
    return np.eye(len(model.problem.unknowns)) + slope.T @ slope


def _slope_of_readings(posterior: Posterior, theta: Array, size: int) -> Array:
    """How the readings' residuals change with z, if the first `size` of theta, the weights, follow.

    A step dz changes the physics' residuals by J_z dz. The weights undo that as best they can, by
    the Gauss-Newton step

        (J_w' J_w + 1) dw = -J_w' J_z dz,

    where the 1 keeps them from wandering in directions that the physics does not feel.
    """
    of_physics = [term for term in posterior.terms if term.place != "readings"]
    of_readings = [term for term in posterior.terms if term.place == "readings"]
    physics = replace(posterior, terms=of_physics).jacobian(theta)  # [J_w, J_z], side by side
    data = replace(posterior, terms=of_readings).jacobian(theta)

    products = physics.T @ physics[:, :size]
    curvature = products[:size]  # J_w' J_w
    coupling = products[size:].T  # J_w' J_z
    damping = (1 + ROUNDING * curvature.trace()) * np.eye(size)
    dw_by_dz = -linalg.cho_solve(linalg.cho_factor(curvature + damping), coupling)
    return data[:, :size] @ dw_by_dz
