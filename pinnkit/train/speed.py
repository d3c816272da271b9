"""The lesson's posterior again, changed only for speed or memory.

Each override gives the numbers of the method that it replaces, up to rounding.
"""

import numpy as np
from autograd.extend import defvjp_argnum, primitive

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
        """The same J, filled in row by row, so that it is never in memory twice."""
        height = sum(term.counted.sum() for term in self.terms)
        rows = (row for term in self.terms for row in term.gradients(weights))
        return np.fromiter(rows, (float, weights.size), height)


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
