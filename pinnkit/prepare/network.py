"""Choose a network that suits the problem's waves and rough places.

`radians` says how wavy the solution will be: its phase, from the middle of each axis to an end.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bayes_pinn import Network
from pdes import Array, Problem, corners_of
from pinnkit.prepare.inputs import Inputs
from pinnkit.prepare.rough import RoughPlaces
from pinnkit.prepare.units import Units
from pinnkit.settings import Settings

SINES_FROM = 9  # radians each side of the middle, or about three periods in the window
# The radians that a first layer follows for each unit of steepness. A sine needs about the wave's
# own frequency. A tanh gives one rise or fall, and the layers after it make the rest.
RADIANS_BY_SINE = 1.5
RADIANS_BY_TANH = 6


def choose_network(
    problem: Problem, settings: Settings, units: Units, rough: RoughPlaces, radians: Array
) -> Network:
    corners = units.to_natural(corners_of(problem))
    centre = tuple(corners.mean(axis=0))
    radius = tuple(np.ptp(corners, axis=0) / 2)
    inputs = Inputs(centre, radius, units.stretch)
    if settings.scaled:
        inputs = replace(inputs, corners=tuple(rough.corners), kinks=tuple(rough.kinks))
    sizes = (inputs.count, *[settings.width] * settings.layers, len(problem.fields))
    sine = follows_waves(settings) and radians[-1] > SINES_FROM
    return Network(sizes, inputs, sine=bool(sine))


def follows_waves(settings: Settings) -> bool:
    return settings.scaled and settings.wavy_start


def steepness_for(network: Network, settings: Settings, radians: Array) -> Array | None:
    """How steep a new network's first layer is along each input. None means no wavy start."""
    if not follows_waves(settings):
        return None
    needed = radians / (RADIANS_BY_SINE if network.sine else RADIANS_BY_TANH)
    steepness = np.ones(network.sizes[0])
    steepness[: len(radians)] = np.maximum(1, needed)  # The coordinates are the first inputs.
    return steepness


def new_weights(
    network: Network, settings: Settings, steepness: Array | None, rng: Generator
) -> Array:
    """The uniform start is PyTorch's: weights and biases within 1 / sqrt(the layer's inputs)."""
    if steepness is not None or not settings.uniform_start:
        return network.random_weights(rng, steepness)
    weights = rng.uniform(-1, 1, network.size)
    for matrix, bias in network.layers(weights):  # These are views into `weights`.
        matrix /= np.sqrt(len(matrix))
        bias /= np.sqrt(len(matrix))
    return weights


def inputs_of(network: Network) -> Inputs:
    assert isinstance(network.inputs, Inputs)  # `solve` makes no other kind of network.
    return network.inputs
