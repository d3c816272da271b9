"""A quick stand-in for refitting the network: the readings' gaps, as a function of z.

    gaps(z) = a + B z + the sum over refits i of c_i |z - z_i|³

This is a cubic spline in any number of dimensions, also called a radial basis function. It passes
very close to every refit, follows a curve between them, and has no width that must be chosen.
"""

import autograd.numpy as anp
import numpy as np

from pdes import Array, Function

BLUR = 0.01  # of the refits' spread. Refits closer than this are averaged, as each has some noise.
TINY = 1e-12  # This keeps the slope of a distance finite where the distance is 0.


def emulator(zs: Array, gaps: Array, moving: Array) -> Function:
    """The function from rows of z to rows of gaps, which autograd can differentiate.

    `zs` and `gaps` have a row for each refit. `moving` flags the unknowns that move the solution.
    """
    centre = zs.mean(axis=0)
    spread = np.linalg.norm(zs[:, moving].std(axis=0)) + TINY
    to_unit_size = np.eye(len(moving))[:, moving] / spread
    nodes = (zs - centre) @ to_unit_size
    cubic, constant, linear = _coefficients(nodes, gaps)

    def emulated(z: Array) -> Array:
        points = (z - centre) @ to_unit_size
        return constant + points @ linear + _cubed_distances(points, nodes) @ cubic

    return emulated


def _cubed_distances(points: Array, nodes: Array) -> Array:
    """Shaped (point, node). |p - n|² = |p|² - 2 p.n + |n|², which needs no large array."""
    squares = anp.sum(points**2, axis=1)[:, None] - 2 * points @ nodes.T + np.sum(nodes**2, axis=1)
    return squares * anp.sqrt(anp.abs(squares) + TINY)


def _coefficients(nodes: Array, gaps: Array) -> tuple[Array, Array, Array]:
    """c, a and B, from one linear system.

    Its first rows say that the function meets each refit. The rest say that the c have no constant
    or linear part, which would otherwise grow like a cube far from the refits.
    """
    count = len(nodes)
    cubes = _cubed_distances(nodes, nodes) + BLUR**3 * np.eye(count)
    plane = np.column_stack([np.ones(count), nodes])
    terms = plane.shape[1]
    matrix = np.block([[cubes, plane], [plane.T, np.zeros((terms, terms))]])
    targets = np.vstack([gaps, np.zeros((terms, gaps.shape[1]))])
    found = np.linalg.solve(matrix, targets)
    return found[:count], found[count], found[count + 1 :]
