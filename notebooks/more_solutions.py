"""Answers to the two exercises of notebook 12, which are no part of the method."""

import autograd.numpy as np
from numpy import ndarray as Array


def infected(s: Array, i: Array, i_t: Array) -> Array:
    return i_t - (4e-4 * s * i - 0.1 * i)


def lynx_equation(lynx_t: Array, hare: Array, gamma: float, delta: float) -> Array:
    return lynx_t - (delta * np.exp(hare) - gamma)
