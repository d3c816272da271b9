"""The paper's baselines: the ordinary PINN loss, and two optimisers that see only its gradient."""

import numpy as np
from autograd import grad, value_and_grad

from bayes_pinn import Posterior, Region, Sigmas
from pdes import Array


def loss_sigmas(region: Region, by_share: bool, labels: bool) -> Sigmas:
    """A sum of mean squares is a posterior too, with sigma² = n / 2 and no prior.

    The ensembles weight each mean by the active share of its points, so their n counts them all.
    """
    n = {place: len(on) if by_share else max(1, on.sum()) for place, on in region.active.items()}
    counts = [
        n["initial"],
        n.get("left", 1),
        n["interior"],
        len(region.labels) if labels else np.inf,
    ]
    return Sigmas(*np.sqrt(np.array([*counts, np.inf]) / 2))


def adam(posterior: Posterior, weights: Array, steps: int, rate: float) -> tuple[Array, int]:
    """Follow the running mean of the gradient, scaled by its running size (Kingma and Ba 2015)."""
    uphill, mean, square = grad(posterior.log_density), 0 * weights, 0 * weights
    for step in range(1, steps + 1):
        g = uphill(weights)
        mean, square = 0.9 * mean + 0.1 * g, 0.999 * square + 0.001 * g * g
        size = np.sqrt(square / (1 - 0.999**step)) + 1e-8
        weights = weights + rate * mean / (1 - 0.9**step) / size
    return weights, steps


def lbfgs(posterior: Posterior, weights: Array, steps: int) -> tuple[Array, int]:
    from scipy.optimize import minimize  # slow to import, and seldom needed

    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-14, "gtol": 1e-10, "maxcor": 50}
    energy = value_and_grad(lambda weights: -posterior.log_density(weights))
    result = minimize(energy, weights, jac=True, method="L-BFGS-B", options=options)
    return result.x, result.nfev
