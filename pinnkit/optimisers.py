"""Three ways down to a mode of the posterior. Each returns the parameters and its cost in gradients.

Adam and L-BFGS see only the gradient. Gauss-Newton uses the fact that the energy is a sum of
squares, and needs tens of steps where they need thousands. Read pinnkit/ensembles.py next.
"""

import numpy as np
from autograd import grad, value_and_grad
from scipy import linalg

from pdes import Array
from pinnkit.posterior import Posterior
import os
K=lambda n,d: float(os.environ.get(n,d))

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


def gauss_newton(posterior: Posterior, theta: Array, steps: int, enough: float=0) -> tuple[Array, int]:
    """Levenberg-Marquardt: solve (J'J + prior + damping) step = -gradient, and adapt the damping."""
    energy, damping, history = posterior.energy(theta), None, []
    for _ in range(steps):
        history.append(energy)
        jacobian = posterior.jacobian(theta)
        curvature = jacobian.T @ jacobian
        damping = damping or K("D0",1e-3) * energy 
        for _ in range(12):
            trial, trial_energy = _bent_step(posterior, theta, jacobian, curvature, damping)
            if trial_energy < energy:
                theta, energy, damping = trial, trial_energy, damping / K("DOWN",4)
                break
            damping *= K("UP",4)
        if os.environ.get("V"): print("   ",f"{energy:.4g} {damping:.3g}")
        if np.mean(posterior.residuals(theta)**2) < enough: break
        if len(history) >= 3 and history[-3] - energy < K("REL",.03) * energy + K("ABS",3):
            break
    return theta, len(history)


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
    for _ in range(int(K("BEND",4))):
        gradient = r @ jacobian + posterior.prior * best + damping * (best - theta)
        trial = best - linalg.cho_solve(factor, gradient, check_finite=False)
        r = posterior.residuals(trial)
        energy = (r @ r + posterior.prior @ trial**2) / 2
        if not energy < lowest:
            break
        best, lowest = trial, energy
    return best, lowest
