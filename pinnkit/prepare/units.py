"""Natural units, in which every tolerance can be one fixed number.

Space runs from -1 to 1 and time from 0 to 1, each field moves by about 1, a residual of 1 would
move it as much, and each unknown is a standard normal. estimates.py chooses them.
"""

from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np

from pdes import Array, Problem

EARLIEST = -0.5  # A time before the start has no meaning, but its logarithm must not fail.


@dataclass(frozen=True)
class Units:
    """A coordinate is origin + length * the natural one, and a field offset + scale * its own."""

    origin: Array
    length: Array
    offset: Array
    scale: Array
    stretch: float = 0.0  # see `elapsed`

    def to_user(self, points: Array) -> Array:
        time = elapsed(points[:, -1], self.stretch)
        return self.origin + self.length * np.column_stack([points[:, :-1], time])

    def to_natural(self, points: Array) -> Array:
        points = (points - self.origin) / self.length
        if self.stretch:  # This undoes `elapsed`.
            grown = np.maximum(points[:, -1] * np.expm1(self.stretch), EARLIEST)
            points[:, -1] = np.log1p(grown) / self.stretch
        return points


def elapsed(time: Array, stretch: float) -> Array:
    """The share of the window that has gone by at a natural time.

    A *stretched* clock starts slowly. A quick change at the start of a long window then gets its
    share of the points and of the loop's iterations.
    """
    if not stretch:
        return time
    return anp.expm1(stretch * time) / np.expm1(stretch)


def clock_speed(time: Array, stretch: float) -> Array:
    """The derivative of `elapsed`, on a stretched clock."""
    return stretch * np.exp(stretch * time) / np.expm1(stretch)


def users_own(problem: Problem) -> Units:
    """Units that change nothing, as in the paper."""
    axes = len(problem.domain)
    fields = len(problem.fields)
    return Units(np.zeros(axes), np.ones(axes), np.zeros(fields), np.ones(fields))
