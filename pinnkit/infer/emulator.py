"""A quick stand-in for refitting the network: the readings' gaps, as a function of z.

    gaps(z) = a straight line through the first refit + a smooth bump at each refit so far

The bumps' heights are chosen so that the sum passes close to every refit. Far from them all, only
the line is left. This is the mean of a Gaussian process, for those who know the name.
"""

from collections.abc import Sequence
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from pdes import Array, Function

BUMP_WIDTH = 5  # in sds of the posterior, so that the surface is smooth across the whole of it
SMOOTHINGS = [10.0**power for power in range(-7, 3)]  # from trusting each refit to ignoring it


class Refit(NamedTuple):
    """The network as it solves the equation for one z."""

    z: Array
    weights: Array
    gaps: Array  # of all the readings, end to end
    cost: int


def whitening(slope: Array, precision: Array) -> Array:
    """A matrix W, such that |dz @ W| is the length of a step dz in sds of the posterior.

    An unknown that does not move the solution, such as a noise, adds nothing to the length.
    """
    moves = moves_the_solution(slope)
    matrix = np.zeros((len(moves), max(1, moves.sum())))
    matrix[moves, : moves.sum()] = np.linalg.cholesky(precision[np.ix_(moves, moves)])
    return matrix


def moves_the_solution(slope: Array) -> Array:
    """A flag for each unknown. `slope` is d gaps / dz, shaped (reading, unknown)."""
    return abs(slope).max(axis=0) > 0


def emulator(refits: Sequence[Refit], slope: Array, whiten: Array) -> Function:
    """The function of z, which autograd can differentiate. `slope` is the line's."""
    zs = np.array([refit.z for refit in refits])
    gaps = np.array([refit.gaps for refit in refits])
    # Two draws lie further apart the more unknowns there are, so the bumps widen to match.
    dimensions = whiten.shape[1]

    def bumps(z: Array) -> Array:
        """The value at z of each refit's bump, which is 1 at that refit."""
        distance_squared = anp.sum(((zs - z) @ whiten) ** 2, axis=1)
        return anp.exp(-distance_squared / (2 * BUMP_WIDTH**2 * dimensions))

    off_the_line = gaps - gaps[0] - (zs - zs[0]) @ slope.T
    heights = _heights(np.array([bumps(z) for z in zs]), off_the_line)
    return lambda z: gaps[0] + slope @ (z - zs[0]) + bumps(z) @ heights


def _heights(overlaps: Array, targets: Array) -> Array:
    """Solve (overlaps + smoothing) @ heights = targets.

    Refits are a little noisy, so take the smoothing that best predicts each one from the others.
    """

    def error_if_left_out(inverse: Array) -> float:
        # No second fit is needed: that error is a refit's height over its entry of the diagonal.
        return float(np.linalg.norm(inverse @ targets / np.diag(inverse)[:, None]))

    identity = np.eye(len(overlaps))
    inverses = [np.linalg.inv(overlaps + smoothing * identity) for smoothing in SMOOTHINGS]
    return min(inverses, key=error_if_left_out) @ targets
