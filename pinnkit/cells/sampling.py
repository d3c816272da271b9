"""HMC on the weights of one piece, by the lesson's sampler."""

from functools import partial

from numpy.random import Generator

import hmc
from pdes import Array
from pinnkit.cells.fit import Fit

# The sigmas are what fresh points may miss by. A fit meets its own points far more closely, and the
# draws should not stray much further than it does. So HMC divides the sigmas by this.
TIGHTER = 100


class BandedHamiltonian(hmc.Hamiltonian):
    """The lesson's Hamiltonian, with J'J as its mass, in the form that `banded` keeps it.

    The force uses the mode's Jacobian. The Metropolis test has the true energy, so that is exact.
    """

    def __init__(self, mode: Fit) -> None:
        self.system, self.linear, self.gradients = mode.system, mode.linear, 0

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        r, _ = self.system.residuals(theta)
        return -(TIGHTER**2) * r @ r / 2, -(TIGHTER**2) * self.linear.jacobian.transposed_times(r)

    def kick(self, state: hmc.State, rng: Generator) -> hmc.State:
        normal = rng.normal(0, TIGHTER, len(self.system.sigma))
        return state._replace(momentum=self.linear.jacobian.transposed_times(normal))

    def velocity(self, momentum: Array) -> Array:
        return self.linear.factor.inverse_curvature_times(momentum) / TIGHTER**2


LEAPFROG_STEPS = 2
LONGEST_STEP = 0.5  # With this mass, a step of 1.6 would go from the mode to a new draw.
STEP_FACTOR = 1.2  # over the fourth root of the number of weights, which accepts about 85%


def sampled(mode: Fit, chains: int, draws: int, rng: Generator) -> hmc.Run:
    """Each chain starts at a draw from the linearised posterior, and so needs no warm-up."""
    chain = partial(
        hmc.run_chain,
        transition=partial(hmc.hmc_step, steps=LEAPFROG_STEPS),
        draws=draws,
        warmup=0,
        step_size=min(LONGEST_STEP, STEP_FACTOR / mode.theta.size**0.25),
    )
    starts = mode.theta + mode.linear.moves(rng, chains) / TIGHTER
    return hmc.Run.of([chain(BandedHamiltonian(mode), start, rng) for start in starts])
