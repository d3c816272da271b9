"""Three ways down to a mode of the posterior. Each returns the parameters and a gradient count.

Adam and L-BFGS see only the gradient. Gauss-Newton uses the fact that the energy is a sum of
squares, and needs tens of steps where they need thousands. Read pinnkit/ensembles.py next.
"""

import numpy as np
from autograd import grad, value_and_grad
from scipy import linalg

from pdes import Array
from pinnkit.posterior import Posterior


def adam(posterior: Posterior, theta: Array, steps: int, rate: float) -> tuple[Array, int]:
    """Follow the running mean of the gradient, scaled by its running size (Kingma and Ba 2015)."""
    gradient, mean, square = grad(posterior.energy), np.zeros_like(theta), np.zeros_like(theta)
    for step in range(1, steps + 1):
        g = gradient(theta)
        mean, square = 0.9 * mean + 0.1 * g, 0.999 * square + 0.001 * g * g
        size = np.sqrt(square / (1 - 0.999**step)) + 1e-8
        theta = theta - rate * mean / (1 - 0.9**step) / size
    return theta, steps


def lbfgs(posterior: Posterior, theta: Array, steps: int) -> tuple[Array, int]:
    from scipy.optimize import minimize  # slow to import, and seldom needed

    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-14, "gtol": 1e-10, "maxcor": 50}
    energy = value_and_grad(posterior.energy)
    result = minimize(energy, theta, jac=True, method="L-BFGS-B", options=options)
    return result.x, result.nfev


def gauss_newton(
    posterior: Posterior, theta: Array, steps: int, enough: float = 0.0, patience: int = 4
) -> tuple[Array, int]:
    """Levenberg-Marquardt: solve (J'J + prior + damping) step = -gradient, and adapt the damping.

    It stops when the mean square of the residuals is below `enough`, or when `patience` steps have
    hardly lowered the energy.
    """
    energies = [posterior.energy(theta)]
    damping = 1e-3 * energies[0]
    for _ in range(steps):
        jacobian = posterior.jacobian(theta)
        curvature = jacobian.T @ jacobian
        for _ in range(12):
            trial, energy = _bent_step(posterior, theta, jacobian, curvature, damping)
            if energy < energies[-1]:
                theta, damping = trial, damping / 4
                break
            damping *= 4
        energies.append(min(energy, energies[-1]))
        earlier = energies[-1 - patience] if len(energies) > patience else np.inf
        level = earlier - energies[-1] < 0.03 * energies[-1] + 1
        if level or np.mean(posterior.residuals(theta) ** 2) < enough:
            break
    return theta, len(energies) - 1


def _bent_step(
    posterior: Posterior, theta: Array, jacobian: Array, curvature: Array, damping: float
) -> tuple[Array, float]:
    """One damped step, bent to follow the valley.

    The valley is narrow and curved, so a straight step soon climbs its wall. Solving again from
    where the step lands, with the same J, leads back down, and costs little beside forming J'J.
    """
    matrix = curvature.copy()
    np.fill_diagonal(matrix, curvature.diagonal() + posterior.prior + damping)
    try:
        factor = linalg.cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:  # rounding has swamped the damping
        return theta, np.inf
    best, lowest, r = theta, np.inf, posterior.residuals(theta)
    for _ in range(4):
        gradient = r @ jacobian + posterior.prior * best + damping * (best - theta)
        trial = best - linalg.cho_solve(factor, gradient, check_finite=False)
        r = posterior.residuals(trial)
        energy = (r @ r + posterior.prior @ trial**2) / 2
        if not energy < lowest:
            break
        best, lowest = trial, energy
    return best, lowest
