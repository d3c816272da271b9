"""A problem joined to a network: from one vector of parameters to the values that residuals need.

The vector holds the network's weights, then each unknown coefficient, counted in prior standard
deviations from its prior mean. Read pinnkit/region.py next.
"""

from dataclasses import dataclass, replace

import autograd.numpy as np
from numpy.random import Generator

from pdes import Array, Problem
from pinnkit.conditions import Condition, Values, conditions_of
from pinnkit.network import Network, Orders, names, nested_derivatives, orders_of, random_weights
from pinnkit.scales import scales_of
from pinnkit.settings import Settings
from pinnkit.taylor import taylor_derivatives


@dataclass(frozen=True)
class Model:
    problem: Problem
    settings: Settings
    network: Network
    conditions: list[Condition]  # the equation is the first
    waves: Array | None  # see `random_weights`
    priors: dict[str, tuple[float, float]]  # each unknown's mean and sd

    @property
    def yardstick(self) -> Array:
        """The lengths in x and t that count as distance 1: the domain's own.

        If u swings fast, time counts up to threefold, so the front advances about a period at most.
        """
        haste = 1 if self.waves is None else np.clip(self.waves[1] / 20, 1, 3)
        return np.array([np.ptp(self.problem.x), np.ptp(self.problem.t) / haste])

    def start(self, rng: Generator) -> Array:
        weights = random_weights(self.network, rng, self.waves)
        return np.concatenate([weights, np.zeros(len(self.priors))])

    def derivatives(self, theta: Array, points: Array, orders: Orders) -> Array:
        if self.settings.derivatives == "nested":
            return nested_derivatives(self.network, theta, points, orders)
        weights = theta[: self.network.size] if self.priors else theta
        return taylor_derivatives(self.network, weights, points, orders, self.settings.precision)

    def values(self, theta: Array, points: Array, orders: Orders) -> Values:
        values = {"x": points[:, 0], "t": points[:, 1]}
        values |= zip(names(orders), self.derivatives(theta, points, orders), strict=True)
        for i, (name, (mean, sd)) in enumerate(self.priors.items()):
            values[name] = mean + sd * theta[self.network.size + i]
        return values

    def residual(self, condition: Condition, theta: Array, points: Array) -> Array:
        """One condition's residual at some points, in its own unit."""
        return condition(self.values(theta, points, orders_of(condition.needs))) / condition.unit

    def with_unknowns_held(self) -> "Model":
        return replace(self, priors={name: (mean, 0.0) for name, (mean, _) in self.priors.items()})


def model_of(problem: Problem, settings: Settings) -> Model:
    network = Network((2, *[settings.width] * settings.layers, 1))
    conditions, waves = conditions_of(problem), None
    if settings.scaled:
        scales = scales_of(problem)
        (x0, x1), (t0, t1) = problem.x, problem.t
        centre, radius = ((x0 + x1) / 2, (t0 + t1) / 2), ((x1 - x0) / 2, (t1 - t0) / 2)
        network = Network(network.sizes, centre, radius, scales.offset, scales.scale)
        conditions, waves = scales.conditions, scales.waves if settings.wavy_start else None
    return Model(problem, settings, network, conditions, waves, dict(problem.unknowns))
