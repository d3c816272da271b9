"""The lesson's posterior and Hamiltonian again, changed only for speed or memory.

Each override gives the numbers of the method that it replaces, up to rounding.
"""

import numpy as np
from autograd import make_vjp
from autograd.extend import defvjp_argnum, primitive
from numpy.typing import ArrayLike
from scipy import linalg

import hmc
from bayes_pinn import Network, Posterior, Region, Sigmas, active_points, term_at
from pdes import Array, Function, Problem

BATCH = 4000  # points in one term, at most, which bounds the memory that a pass needs


class QuickPosterior(Posterior):
    def log_density(self, weights: Array) -> float:
        """The same sum of squares, as one operation whose slope autograd is told."""
        rows = [row for term in self.terms for row in term.rows(weights)]
        sigmas = [sigma for term in self.terms for sigma in term.sigma]
        return log_normal([*sigmas, self.sigma_prior], *rows, weights)

    def jacobian(self, weights: Array) -> Array:
        """The same J, from one forward pass a term, and written straight into its place."""
        height = sum(term.counted.sum() for term in self.terms)
        jacobian = np.empty((height, weights.size))
        filled = 0
        for term in self.terms:
            copies = np.broadcast_to(weights, (len(term.points), weights.size))
            gradient_of_weighted_sum, _ = make_vjp(term.residuals)(copies)
            for i, counted in enumerate(term.counted):
                only_this_row = np.zeros(term.sigma.shape)
                only_this_row[i] = 1 / term.sigma[i]
                block = gradient_of_weighted_sum(only_this_row)
                if not counted.all():  # Picking rows copies them, so do it only if need be.
                    block = block[counted]
                jacobian[filled : filled + len(block)] = block
                filled += len(block)
        return jacobian


def posterior_in_batches(
    problem: Problem, network: Network, region: Region, sigmas: Sigmas, derivatives: Function
) -> QuickPosterior:
    """As `bayes_pinn.posterior_of`, but a place with many points gets several terms."""
    terms = []
    for place, chosen in active_points(problem, region).items():
        for start in range(0, len(chosen), BATCH):
            batch = chosen[start : start + BATCH]
            terms.append(term_at(problem, network, region, place, batch, sigmas, derivatives))
    return QuickPosterior(terms, sigmas.prior)


@primitive
def log_normal(sigmas: list[Array], *rows: Array) -> float:
    """-|r / sigma|² / 2, summed over the rows r."""
    return -sum(((r / sigma) ** 2).sum() for r, sigma in zip(rows, sigmas, strict=True)) / 2


def _slope_of_log_normal(position: int, _result: float, arguments: tuple, _named: dict) -> Function:
    """The slope in a row r is -r / sigma². autograd asks for that times a factor of its own."""
    sigmas, *rows = arguments
    i = position - 1  # The sigmas take up position 0.
    return lambda factor: -factor * rows[i] / sigmas[i] ** 2


defvjp_argnum(log_normal, _slope_of_log_normal)


class QuickHamiltonian(hmc.Hamiltonian):
    def set_mass(self, mass: ArrayLike) -> None:
        """Invert a matrix from its Cholesky factor, which takes a third of the work."""
        if np.ndim(mass) < 2:
            return super().set_mass(mass)
        self.root = linalg.cholesky(mass, lower=True)
        lower_triangle, _ = linalg.lapack.dpotri(self.root, lower=True)
        self.inverse = lower_triangle + np.tril(lower_triangle, -1).T
