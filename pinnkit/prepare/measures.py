"""Sizes: of the domain, of a derivative, and of a list of numbers."""

import numpy as np

from pdes import Array, Problem
from pinnkit.base.names import Derivative


def corners_of(problem: Problem) -> Array:
    """The lowest point of the domain and the highest, as two rows."""
    return np.transpose(list(problem.domain.values()))


def extents(problem: Problem) -> Array:
    """The length of each axis, with the duration last."""
    low, high = corners_of(problem)
    return high - low


def usual_size(derivative: Derivative, scale: Array, lengths: Array) -> float:
    """How large a derivative is, if each field changes by its `scale` over these lengths."""
    return scale[derivative.field] / np.prod(lengths**derivative.orders)


def rms(values: Array) -> float:
    """The root of the mean square."""
    return float(np.sqrt(np.mean(np.square(values))))
