"""Take each field's scale from the solution so far: it is the furthest that the field has moved.

Dividing the network's last layer by the same factor leaves every prediction as it was.
"""

from dataclasses import replace

import numpy as np

import hmc
from bayes_pinn import Network, Region, predictions
from pdes import Array
from pinnkit.prepare.setup import Setup, prepare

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
    """The same run, in units in which those sizes are 1."""
    units = replace(setup.units, scale=setup.units.scale * sizes)
    draws = chains.draws.copy()
    for thetas in draws:
        for theta in thetas:
            matrix, bias = setup.network.layers(theta)[-1]  # These are views into `draws`.
            matrix /= sizes
            bias /= sizes
    return (
        prepare(setup.given, setup.settings, (units, setup.network)),
        replace(region, labels=region.labels / sizes, initial_values=region.initial_values / sizes),
        replace(chains, draws=draws),
    )
