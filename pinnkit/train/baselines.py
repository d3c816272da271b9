"""The paper's baselines: the ordinary PINN loss, and two optimisers that see only its gradient."""

from dataclasses import dataclass

import numpy as np
from autograd import grad, value_and_grad

from bayes_pinn import Posterior, Region, Sigmas
from pdes import Array


def sigma_of_a_mean(n: int) -> float:
    """With this sigma, the energy of n residuals is their mean square: equations (3a) and (3b)."""
    return np.sqrt(n / 2)


def loss_sigmas(region: Region, by_share: bool, labels: bool) -> Sigmas:
    """The sigmas that make the energy equal to the PINN loss, equation (5).

    An ensemble weights each mean `by_share` of its points that are active. That is the same as
    dividing the sum by the count of all the points, active or not.
    """

    def sigma_at(place: str) -> float:
        active = region.active.get(place, np.array([True]))  # An ODE has no sides.
        count = len(active) if by_share else max(1, active.sum())
        return sigma_of_a_mean(count)

    return Sigmas(
        initial=sigma_at("initial"),
        boundary=sigma_at("left"),
        pde=sigma_at("interior"),
        label=sigma_of_a_mean(region.even) if labels else np.inf,
        prior=np.inf,
    )


# Kingma and Ba's constants (2015). The first two are 1 - beta_1 and 1 - beta_2.
MEAN_RATE = 0.1
SQUARE_RATE = 0.001
TINY = 1e-8  # This keeps a gradient of 0 from dividing by 0.


@dataclass
class Adam:
    """Follow the running mean of the gradient, divided by the root of its running mean square."""

    mean: Array
    square: Array
    steps: int

    @classmethod
    def fresh(cls, size: int) -> "Adam":
        return cls(np.zeros(size), np.zeros(size), 0)

    def climb(self, posterior: Posterior, weights: Array, steps: int, rate: float) -> Array:
        uphill = grad(posterior.log_density)
        for _ in range(steps):
            weights = weights + rate * self.direction(uphill(weights))
        return weights

    def direction(self, gradient: Array) -> Array:
        """Note one more gradient, and say which way to go."""
        self.steps += 1
        self.mean = (1 - MEAN_RATE) * self.mean + MEAN_RATE * gradient
        self.square = (1 - SQUARE_RATE) * self.square + SQUARE_RATE * gradient * gradient
        # Both began at 0, so each is divided by the share of it that gradients have filled.
        mean_filled = 1 - (1 - MEAN_RATE) ** self.steps
        square_filled = 1 - (1 - SQUARE_RATE) ** self.steps
        size = np.sqrt(self.square / square_filled) + TINY
        return self.mean / mean_filled / size


# SciPy's own tolerances would stop it early, since the loss ends far below 1. "maxcor" is how many
# past steps it remembers, to estimate the curvature from.
LBFGS_OPTIONS = {"ftol": 1e-14, "gtol": 1e-10, "maxcor": 50}
GRADIENTS_A_STEP = 2  # at most, on average; a step's line search seldom needs more than one


def lbfgs(posterior: Posterior, weights: Array, steps: int) -> tuple[Array, int]:
    """Returns the weights, and how many gradients it took."""
    from scipy.optimize import minimize  # slow to import, and seldom needed

    options = LBFGS_OPTIONS | {"maxiter": steps, "maxfun": GRADIENTS_A_STEP * steps}
    energy = value_and_grad(lambda weights: -posterior.log_density(weights))
    result = minimize(energy, weights, jac=True, method="L-BFGS-B", options=options)
    return result.x, result.nfev
