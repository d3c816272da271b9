"""What the network is given: the coordinates, and functions that are rough where the solution is.

A smooth network rounds off a rough place, and every chain does so alike. But a smooth function of
a rough input can be rough in the same way. All here is in natural units.
"""

from dataclasses import dataclass
from typing import NamedTuple

import autograd.numpy as np

from pdes import Array, Values
from pinnkit.prepare.units import elapsed

WIDTH = 2  # In natural units, space runs from -1 to 1.
ROUND_TRIP = 2 * WIDTH  # A wave that has been reflected twice is back where it began.
JUST_AFTER = 1e-14  # This is added to the time, so that a corner's inputs are finite at the start.
YOUNG = 0.05  # of the window; for about this long, the equation counts for less near a corner


class Corner(NamedTuple):
    """A mismatch at the start, which diffusion spreads out."""

    axis: int
    position: float
    diffusivity: float

    def inputs(self, points: Array, time: Array) -> list[Array]:
        """At a distance d, u is a smooth function of d / rho and rho, where rho² = d² + 4 D t."""
        distance = points[:, self.axis] - self.position
        spread = 4 * self.diffusivity * time
        rho = np.sqrt(distance * distance + spread)
        reach = min(1, 2 * np.sqrt(self.diffusivity))  # how far it spreads in the whole window
        # The second input is 0 at the start, grows like rho at the corner, and stays below 2.
        return [distance / rho, 2 * spread / (spread + rho * reach)]


class Kink(NamedTuple):
    """A break that is never smoothed out. A wave carries it along, or it stands still."""

    axis: int
    position: float
    speed: float
    order: int  # of the derivative that jumps; with 0, u itself does

    def inputs(self, points: Array, time: Array) -> list[Array]:
        """A smooth arch on a phase from 0 to pi. It breaks only where the phase starts again."""
        distance = points[:, self.axis] - self.position - self.speed * time
        phase = np.mod(distance, ROUND_TRIP) * np.pi / ROUND_TRIP
        arch = np.sin(phase) ** self.order
        if self.order % 2 == 0:  # An even power would join up smoothly, so flip one end's sign.
            return [arch * np.cos(phase)]
        return [arch]


@dataclass(frozen=True)
class Inputs:
    centre: tuple[float, ...]  # With `radius`, this brings each coordinate between -1 and 1.
    radius: tuple[float, ...]
    stretch: float = 0.0  # of the clock; see `elapsed`
    corners: tuple[Corner, ...] = ()
    kinks: tuple[Kink, ...] = ()

    @property
    def count(self) -> int:
        return len(self.centre) + 2 * len(self.corners) + len(self.kinks)

    def __call__(self, points: Array) -> Array:
        coordinates = (points - np.array(self.centre)) / np.array(self.radius)
        if not self.corners and not self.kinks:
            return coordinates
        time = elapsed(np.abs(points[:, -1] + JUST_AFTER), self.stretch)
        extra = []
        for corner in self.corners:
            extra += corner.inputs(points, time)
        for kink in self.kinks:
            extra += kink.inputs(points, time)
        return np.concatenate([coordinates, np.stack(extra, axis=1)], axis=1)

    def corner_weight(self, axes: list[str], values: Values) -> Array | float:
        """Near a corner the equation's terms grow like 1 / age, where age = rho² / 4 D.

        Multiplied by this, its residual has one size everywhere.
        """
        quick_part = 1 / np.expm1(self.stretch) if self.stretch else 1.0  # of the window
        time = elapsed(values["t"], self.stretch)
        weight: Array | float = 1.0
        for corner in self.corners:
            distance = values[axes[corner.axis]] - corner.position
            age = time + distance**2 / (4 * corner.diffusivity)
            weight = weight * age / (age + YOUNG * quick_part)
        return weight
