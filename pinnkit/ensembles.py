"""Drawing an ensemble of networks: the one step in which the methods differ.

Each member goes on from where it stopped and moves downhill. A plain member stays there. A Bayesian
member is a Markov chain, which then samples the posterior. Read bplpinn.py next.
"""

from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import hmc
from pdes import Array
from pinnkit.model import Model
from pinnkit.network import Network
from pinnkit.optimisers import adam, gauss_newton, lbfgs
from pinnkit.posterior import Posterior, loss_of, posterior_of
from pinnkit.region import Region
from pinnkit.taylor import Series

STUCK = 0.1  # a chain that accepts less than this has not explored


@dataclass(frozen=True)
class Ensemble:
    """The draws, as (member, draw, parameter), and one value a member of the rest."""

    draws: Array
    acceptance: Array  # NaN for members that do not sample, as is the step size
    divergences: Array
    step_size: Array
    gradients: Array  # spent on this draw; a Jacobian counts as one

    @property
    def latest(self) -> Array:
        return self.draws[:, -1]

    @property
    def stuck(self) -> bool:
        """A chain that never moves has no variance, which must not pass for agreement."""
        return bool(np.any(self.acceptance < STUCK))

    def predict(self, network: Network, points: Array) -> Array:
        """u by each draw, as (draw, point), with the members pooled."""
        series = Series(network, points, (0, 0))
        return np.array([series.forward(theta)[0] for chain in self.draws for theta in chain])


def first_ensemble(model: Model) -> Ensemble:
    s = model.settings
    starts = [model.start(s.rng("weights", i * s.separate_starts)) for i in range(s.chains)]
    nothing, zeros = np.full(s.chains, np.nan), np.zeros(s.chains, int)
    return Ensemble(np.array(starts)[:, None], nothing, zeros, nothing, zeros)


def draw(
    model: Model,
    region: Region,
    ensemble: Ensemble,
    iteration: int,
    pool: Parallel,
    last: bool = False,
) -> Ensemble:
    """Advance every member, each with random numbers of its own, so that `jobs` changes nothing."""
    seeds = model.settings.rng("chains", iteration).integers(2**63, size=len(ensemble.draws))
    members = pool(
        delayed(advance)(model, region, theta, step_size, seed, iteration == 1, last)
        for theta, step_size, seed in zip(ensemble.latest, ensemble.step_size, seeds, strict=True)
    )
    return Ensemble(*(np.array(column) for column in zip(*members, strict=True)))


Member = tuple[Array, float, int, float, int]  # its part of each field of `Ensemble`


@np.errstate(all="ignore")  # a step that overflows is rejected
def advance(
    model: Model, region: Region, theta: Array, step_size: float, seed: int, first: bool, last: bool
) -> Member:
    """One member's work in one iteration.

    Labels are the model's own output, and counting them as data would shrink the error bars. So
    the last run leaves them out. It alone takes in the measurements.
    """
    s = model.settings
    terms = {"labels": s.labels_count and not last, "measurements": last}
    posterior = posterior_of(model, region, **terms)
    steps = s.last_steps if last else s.first_steps if first else s.steps
    with threadpool_limits(1):  # the members already fill the cores
        if s.optimizer == "gauss-newton":
            # Until the last run, a fit within the sigmas is good enough.
            enough = 0.0 if last or s.method == "pinn" else 0.5
            theta, cost = gauss_newton(posterior, theta, steps, enough)
        else:
            loss = loss_of(model, region, **terms)
            theta, cost = adam(loss, theta, steps, s.learning_rate)
            if steps and s.optimizer == "adam+lbfgs":
                theta, more = lbfgs(loss, theta, s.lbfgs_steps)
                cost += more
        if not np.isfinite(posterior.energy(theta)):
            raise FloatingPointError(
                "a residual is not finite at values that the network reached: keep it defined "
                "for every u, as in np.sqrt(np.maximum(u, 1e-12))"
            )
        if not s.bayesian:
            return theta[None], np.nan, 0, np.nan, cost
        run = sample(posterior, theta, step_size, seed, last)
    draws, cost = run.draws[0], cost + run.gradients[0]
    moved = len(draws) == 1 or np.any(draws != draws[0])
    return draws, run.acceptance[0] * moved, run.divergences[0], run.step_size[0], cost


def sample(posterior: Posterior, theta: Array, step_size: float, seed: int, last: bool) -> hmc.Run:
    s = posterior.model.settings
    return hmc.sample(
        posterior.log_density,
        theta,
        draws=s.last_draws if last else s.draws,
        warmup=s.last_draws // 2 if last else s.warmup,
        chains=1,
        seed=seed,
        sampler=s.sampler,
        steps=s.last_leapfrog_steps if last else s.leapfrog_steps,
        target=s.target_acceptance,
        mass=mass_matrix(posterior, theta) if s.mass_matrix else 1.0,
        step_size=None if np.isnan(step_size) else step_size,
        jitter=s.jitter,
    )


def mass_matrix(posterior: Posterior, theta: Array) -> Array:
    """The posterior's curvature, with a floor under it.

    With the curvature alone, the weights would race along flat directions, and these bend. Moving
    a distance h adds about |J| h² to the residuals, which must stay near 1; hence a floor ~ |J|.
    """
    jacobian = posterior.jacobian(theta)
    curvature = jacobian.T @ jacobian + np.diag(posterior.prior)
    floor, free = 3 * np.sqrt(curvature.trace()), np.eye(theta.size)
    unknowns = free[:, posterior.model.network.size :]
    if unknowns.size:
        # An unknown can move only if the weights follow it, so lift the floor in that direction.
        following, _ = np.linalg.qr(np.linalg.solve(curvature + 1e-3 * floor * free, unknowns))
        free = free - 0.9999 * following @ following.T
    return curvature + floor * free
