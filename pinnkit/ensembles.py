"""Drawing an ensemble of networks: the one step in which the methods differ.

Each member goes on from where it stopped and moves downhill. A plain member stays there. A Bayesian
member is a Markov chain, which then samples the posterior. In the fast preset, a member that has
lost the labels first starts afresh. Read bplpinn.py next.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from autograd import grad
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import hmc
from pdes import Array
from pinnkit.model import Model
from pinnkit.network import Network, mlp
from pinnkit.optimisers import adam, gauss_newton, lbfgs
from pinnkit.posterior import Posterior, imitation_of, loss_of, posterior_of, size_of
from pinnkit.region import Region
from pinnkit.taylor import Series

STUCK = 0.1  # a chain that accepts less than this has not explored
STRAYED = 0.3  # a network that misses more than this share of the labels is restarted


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
    streams = range(s.chains) if s.separate_starts else [0] * s.chains
    starts = [model.start(s.rng("weights", stream)) for stream in streams]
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


class Member(NamedTuple):
    """One member's part of each field of `Ensemble`."""

    draws: Array
    acceptance: float = np.nan
    divergences: int = 0
    step_size: float = np.nan
    gradients: int = 0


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
    target = posterior if s.optimizer == "gauss-newton" else loss_of(model, region, **terms)
    # Adam misses the labels from any start, so it gets no second one.
    may_restart = s.withdraw and s.optimizer == "gauss-newton" and not last
    theta = np.append(theta[: model.network.size], np.zeros(len(model.priors)))  # at prior means
    # One thread each, since the members already fill the cores. A step that overflows is rejected.
    with threadpool_limits(1), np.errstate(all="ignore"):
        theta, cost = descend(target, theta, first, last)
        if may_restart and strayed(model, region, theta):
            theta, more = restart(target, region, theta, seed)
            cost += more
        if not s.bayesian:
            return Member(theta[None], gradients=cost)
        run = sample(posterior, theta, step_size, seed, last)
    draws = run.draws[0]
    frozen = len(draws) > 1 and np.all(draws == draws[0])  # unlucky, however fair its chances were
    acceptance = 0.0 if frozen else run.acceptance[0]
    return Member(draws, acceptance, run.divergences[0], run.step_size[0], cost + run.gradients[0])


def descend(target: Posterior, theta: Array, first: bool, last: bool) -> tuple[Array, int]:
    s = target.model.settings
    steps = s.last_steps if last else s.first_steps if first else s.steps
    if s.optimizer != "gauss-newton":
        theta, cost = adam(target, theta, steps, s.learning_rate)
    elif s.method == "pinn":  # it has only this one try, so it waits out a plateau
        theta, cost = gauss_newton(target, theta, steps, patience=30)
    else:  # while the region grows, a fit within the sigmas is good enough
        theta, cost = gauss_newton(target, theta, steps, enough=0.0 if last else 0.5)
    if s.optimizer == "adam+lbfgs" and steps:
        theta, more = lbfgs(target, theta, s.lbfgs_steps)
        cost += more
    if not np.isfinite(grad(target.energy)(theta)).all():
        raise FloatingPointError(
            "a residual or its slope is not finite at values that the network reached: keep it "
            "defined for every u, even inside np.where, as in np.sqrt(np.maximum(u, 1e-12))"
        )
    return theta, cost


def strayed(model: Model, region: Region, theta: Array) -> bool:
    """Has this network left a large part of the labels?"""
    points, labels = region.collocation[region.labelled], region.labels[region.labelled]
    tolerance = model.settings.label_tolerance * model.network.scale * size_of(model, region)
    left = abs(mlp(model.network, theta, points) - labels) > tolerance
    return bool(left.sum() > STRAYED * left.size)


def restart(target: Posterior, region: Region, theta: Array, seed: int) -> tuple[Array, int]:
    """A network that has tangled itself at the front stays tangled, so try new weights.

    They first imitate the labels, which leads them into the right valley. If the equation then
    pulls them away too, the labels are at fault: the old weights stay, and the loop withdraws them.
    """
    model = target.model
    new = model.start(model.settings.rng("restart", seed))
    new, cost = descend(imitation_of(model, region), new, first=True, last=False)
    new, more = descend(target, new, first=True, last=False)
    return theta if strayed(model, region, new) else new, cost + more


def sample(posterior: Posterior, theta: Array, step_size: float, seed: int, last: bool) -> hmc.Run:
    s = posterior.model.settings
    steps = s.last_leapfrog_steps if last else s.leapfrog_steps
    return hmc.sample(
        posterior.log_density,
        theta,
        draws=s.last_draws if last else s.draws,
        warmup=s.last_draws // 2 if last else s.warmup,
        chains=1,
        seed=seed,
        sampler=s.sampler,
        steps=steps,
        doublings=steps.bit_length(),  # along flat directions NUTS would never turn back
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
        # Raise it in the others, for that direction changes as the weights wander.
        floor *= 10
        following, _ = np.linalg.qr(np.linalg.solve(curvature + 1e-3 * floor * free, unknowns))
        free = free - 0.9999 * following @ following.T
    return curvature + floor * free
