"""The lesson's pieces again, changed only for speed or memory."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

import hmc


class QuickHamiltonian(hmc.Hamiltonian):
    def set_mass(self, mass: ArrayLike) -> None:
        """Invert a matrix from its Cholesky factor, which takes a third of the work."""
        if np.ndim(mass) < 2:
            return super().set_mass(mass)
        self.root = linalg.cholesky(mass, lower=True)
        lower_triangle, _ = linalg.lapack.dpotri(self.root, lower=True)
        self.inverse = lower_triangle + np.tril(lower_triangle, -1).T
