"""What one member of the ensemble does in one iteration: the one step in which the methods differ.

It goes on from where it stopped and climbs to a mode. A plain member stays there. A Bayesian member
is a Markov chain, which then samples. This file turns settings into calls of `bayes_pinn`.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from autograd import grad
from numpy.random import Generator

import bayes_pinn
import hmc
from bayes_pinn import Network, Posterior, Region, Sigmas
from pdes import Array, Function, Problem, conditions_at
from pinnkit.inverse import emulator, readings
from pinnkit.inverse.emulator import Inference
from pinnkit.judge.band import SHARED_TIMES, shared_error
from pinnkit.prepare.measures import rms
from pinnkit.prepare.points import with_points
from pinnkit.safeguards import widths
from pinnkit.settings import Settings
from pinnkit.train import baselines, speed
from pinnkit.train.fresh import FRESH_POINTS, fresh_points, residuals_at, worst_of
from pinnkit.train.growth import growth_table
from pinnkit.train.speed import QuickHamiltonian
from pinnkit.train.taylor import by_taylor
from pinnkit.train.unknowns import with_unknowns

STRAYED = 0.3  # a network that misses more than this share of the labels is restarted
ROUNDS = 4  # of polishing, at most


class OutOfTime(Exception):
    """The run's deadline has passed."""


@dataclass(frozen=True)
class Member:
    """All that a worker needs, besides the points and the weights."""

    problem: Problem
    network: Network
    settings: Settings
    steepness: Array | None = None
    swing: float = 0.0
    noises: Sequence[Function] = ()  # of each set of readings, as a function of z
    deadline: float = np.inf
    care: Function = lambda points: 1.0  # how many times tighter than its sigma each point is held

    # ---- The posterior ----

    def derivatives(
        self, problem: Problem, network: Network, at: Array, names: set[str]
    ) -> Function:
        nested = self.settings.derivatives == "nested"
        route = (
            bayes_pinn.by_autograd
            if nested
            else partial(by_taylor, precision=self.settings.precision)
        )
        values = route(problem, network, at, names)

        def in_time(theta: Array) -> Array:
            if time.time() > self.deadline:
                raise OutOfTime
            return values(theta)

        return in_time

    def physics(self, region: Region, labels: bool, held: Array | None = None) -> Posterior:
        s = self.settings
        label = s.sigma_label if labels else np.inf
        sigmas = Sigmas(s.sigma_initial, s.sigma_boundary, s.sigma_pde, label, s.sigma_prior)
        route = with_unknowns(self.derivatives, held)
        posterior = speed.posterior_in_batches(self.problem, self.network, region, sigmas, route)
        if not s.scaled:
            return posterior
        return widths.loosened(posterior, lambda term: self.slack(region, term.points))

    def slack(self, region: Region, at: Array) -> Array:
        return widths.size_by(at[:, -1], *region.known()) / self.care(at)

    def posterior(self, region: Region, theta: Array, labels: bool) -> Posterior:
        sds = [noise(theta[self.network.size :]) for noise in self.noises]
        physics = self.physics(region, labels)
        return readings.with_readings(physics, self.problem, self.network, sds, self.derivatives)

    def loss(self, region: Region, labels: bool) -> Posterior:
        sigmas = baselines.loss_sigmas(region, not self.settings.bayesian, labels)
        route = with_unknowns(self.derivatives)
        loss = speed.posterior_in_batches(self.problem, self.network, region, sigmas, route)
        sds = [np.full(data.u.size, np.sqrt(data.u.size / 2)) for data in self.problem.readings]
        whole = readings.with_readings(loss, self.problem, self.network, sds, route)
        return replace(whole, sigma_prior=np.inf)

    # ---- Climbing ----

    def climb(
        self, region: Region, theta: Array, steps: int, labels: bool, enough: float = 0.5
    ) -> tuple[Array, int]:
        s = self.settings
        if s.optimizer == "gauss-newton":
            target = self.posterior(region, theta, labels)
            stop = (0.0, 30) if s.method == "pinn" else (enough, 4)  # it has only this one try
            theta, cost = bayes_pinn.fit(target, theta, steps, *stop)
        else:
            target = self.loss(region, labels)
            theta, cost = baselines.adam(target, theta, steps, s.learning_rate)
        if s.optimizer == "adam+lbfgs" and steps:
            theta, more = baselines.lbfgs(target, theta, s.lbfgs_steps)
            cost += more
        if not np.isfinite(grad(target.log_density)(theta)).all():
            raise FloatingPointError(
                "a residual or its slope is not finite at values that the network reached: keep it "
                "defined for every u, even inside np.where, as in np.sqrt(np.maximum(u, 1e-12))"
            )
        return readings.with_likely_noise(self.problem, self.network, theta, self.noises), cost

    def strayed(self, region: Region, theta: Array) -> bool:
        """Has this network left a large part of the labels?"""
        at, labels = region.known()
        tolerance = self.settings.label_tolerance * np.nanmax(abs(labels), initial=1)
        left = np.any(abs(self.network(theta, at) - labels) > tolerance, axis=1)
        return bool(left.sum() > STRAYED * left.size)

    def restart(self, region: Region, theta: Array, rng: Generator) -> tuple[Array, int]:
        """A network that has tangled itself at the front stays tangled, so try new weights.

        They first imitate the labels, which leads them into the right valley. If the equation then
        pulls them away too, the labels are at fault: the old weights stay, and the labels go.
        """
        s, fields, (known, values) = self.settings, self.problem.fields, region.known()
        sigma = s.label_tolerance / 2 * np.nanmax(abs(values), initial=1)
        rows = [
            bayes_pinn.equals(u, column, sigma) for u, column in zip(fields, values.T, strict=True)
        ]
        term = bayes_pinn.term_of(
            self.problem, self.network, "labels", [known], rows, self.derivatives
        )
        new = self.network.random_weights(rng, self.steepness)
        new, cost = bayes_pinn.fit(speed.QuickPosterior([term], s.sigma_prior), new, s.first_steps)
        new = np.append(new, theta[new.size :])
        posterior = self.posterior(region, new, s.labels_count)
        new, more = widths.tighten(posterior, new, [1000, 100, 10], s.steps)
        new, last = self.climb(region, new, s.first_steps, s.labels_count)
        return theta if self.strayed(region, new) else new, cost + more + last

    def polish(
        self, region: Region, theta: Array, rng: Generator
    ) -> tuple["Member", Region, Array, int]:
        """Climb with no labels, until the misfit at fresh points is of the size of the sigmas.

        While it is larger, add points of this member's own. If it is far smaller, so that the band
        would be far wider than the error, tighten the sigmas.
        """
        s, problem, network = self.settings, self.problem, self.network
        if not (region.active["interior"].all() and s.scaled and s.optimizer == "gauss-newton"):
            return self, region, *self.climb(region, theta, s.last_steps, labels=False, enough=0)
        growth, cost, tightness = growth_table(problem, network, theta), 0, 1.0
        # Another round costs little for an ODE, and gains much for a solution that has died away.
        far_smaller = 0.2 if not problem.x or getattr(network.inputs, "stretch", False) else 0.02
        for turn in range(ROUNDS):
            member = replace(self, care=lambda at, times=tightness: times * growth(at))
            theta, more = member.climb(region, theta, s.last_steps, labels=False, enough=0)
            cost += more
            fresh = fresh_points(problem, "interior", FRESH_POINTS, rng)
            sizes = residuals_at(
                problem, network, theta[None], conditions_at(problem, "interior"), fresh
            )
            sizes = abs(sizes[0]).max(axis=0) / (s.sigma_pde * member.slack(region, fresh))
            terms = member.physics(region, labels=False).terms
            misfit = max(rms(sizes), *(rms(term.residuals(theta) / term.sigma) for term in terms))
            slack = turn == 0 and misfit < far_smaller and not problem.unknowns
            enough = 0.3 if more == s.last_steps else 0.7  # a climb that was cut short gains more
            if turn == ROUNDS - 1 or not (slack or misfit > enough):
                break
            tightness *= min(100, 0.5 / misfit) if slack else 1
            region = with_points(region, worst_of(fresh, sizes, 2 * s.added_points, 2, rng))
        return member, region, theta, cost

    # ---- Sampling ----

    def chain_options(self, steps: int) -> dict[str, Any]:
        s = self.settings
        # Along flat directions NUTS would never turn back.
        transition = hmc.transition_for(s.sampler, steps, doublings=steps.bit_length())
        return {"transition": transition, "target": s.target_acceptance, "jitter": s.jitter}

    def sample(
        self, posterior: Posterior, theta: Array, step_size: float, rng: Generator, last: bool
    ) -> hmc.Run:
        s = self.settings
        if not s.bayesian:
            return bayes_pinn.unsampled(theta[None])
        draws, warmup = (s.last_draws, max(10, s.last_draws // 2)) if last else (s.draws, s.warmup)
        options = self.chain_options(s.last_leapfrog_steps if last else s.leapfrog_steps)
        options |= {"mass": None if s.mass_matrix else 1.0, "step_size": np.nan_to_num(step_size)}
        run = _sample(posterior, theta, rng, draws, warmup, **options)
        if run.stuck and s.withdraw:  # so short a warm-up can end on too long a step
            options["step_size"] = run.step_size[0] / 3
            again = _sample(posterior, theta, rng, draws, 0, **options)
            return _costing(again, run.gradients[0])
        return run

    def infer(self, region: Region, theta: Array, rng: Generator) -> tuple[hmc.Run, Inference]:
        """Sample the unknowns, starting at a mode."""
        s, problem, network = self.settings, self.problem, self.network
        sds = [noise(theta[network.size :]) for noise in self.noises]
        cuts = np.cumsum([len(sd) for sd in sds])
        slope = emulator.tangent(self.posterior(region, theta, False), theta, network.size)
        precision = np.eye(slope.shape[1]) + slope.T @ slope

        def refit(weights: Array, z: Array) -> tuple[Array, Array, int]:
            physics = self.physics(region, labels=False, held=z)
            weights, cost = bayes_pinn.fit(physics, weights, s.steps, enough=0, patience=1)
            return weights, np.concatenate(readings.misfits(problem, network, weights)), cost

        def log_likelihood(gaps: Array, z: Array) -> Array:
            sets = [gaps[end - len(sd) : end] for end, sd in zip(cuts, sds, strict=True)]
            return readings.log_likelihood(sets, self.noises, z)

        chain = partial(hmc.run_chain, **self.chain_options(s.last_leapfrog_steps))
        slope = slope * np.concatenate(sds)[:, None]
        return emulator.sample_unknowns(
            theta, slope, precision, refit, log_likelihood, chain, s.last_draws, rng
        )

    # ---- The three things that a worker is asked to do ----

    def locate(self, region: Region, theta: Array, rng: Generator, hold: bool) -> hmc.Run:
        """Before the loop: fit the readings, and then the physics."""
        s, problem, network = self.settings, self.problem, self.network
        z = theta[self.network.size :]
        # A noise that is still unknown counts as small, or the readings would not lead.
        sds = [
            np.full(data.u.size, 0.05) if isinstance(data.noise, str) else data.noise
            for data in problem.readings
        ]
        physics = self.physics(region, labels=False, held=z if hold else None)
        posterior = readings.with_readings(physics, problem, network, sds, self.derivatives)
        theta, cost = readings.fit_from_readings(posterior, theta, network.size, s.steps)
        theta = np.append(theta[: network.size], z) if hold else theta
        theta = readings.with_likely_noise(problem, network, theta, self.noises)
        theta, more = self.climb(region, theta, s.first_steps, labels=False, enough=0)
        return _costing(bayes_pinn.unsampled(theta[None]), cost + more)

    def advance(
        self, region: Region, theta: Array, rng: Generator, step_size: float, first: bool
    ) -> hmc.Run:
        """In each iteration."""
        s = self.settings
        theta, cost = self.climb(region, theta, s.first_steps if first else s.steps, s.labels_count)
        # Adam misses the labels from any start, so it gets no second one.
        if s.withdraw and s.optimizer == "gauss-newton" and self.strayed(region, theta):
            theta, more = self.restart(region, theta, rng)
            cost += more
        posterior = self.posterior(region, theta, s.labels_count)
        return _costing(self.sample(posterior, theta, step_size, rng, last=False), cost)

    def finish(
        self, region: Region, theta: Array, rng: Generator, step_size: float
    ) -> tuple[hmc.Run, Array, Inference | None]:
        """After the loop: the last draws, the error that they all share, and any unknowns.

        Labels are the model's own output, and counting them as data would shrink the error bars,
        so this run leaves them out.
        """
        s, inference, shared = self.settings, None, np.zeros(len(SHARED_TIMES))
        member, region, theta, cost = self.polish(region, theta, rng)
        if s.scaled and s.bayesian:
            shared = shared_error(self.problem, self.network, theta, self.swing, rng)
        if self.problem.unknowns and s.bayesian and s.optimizer == "gauss-newton":
            run, inference = member.infer(region, theta, rng)
        else:
            run = self.sample(member.posterior(region, theta, False), theta, step_size, rng, True)
        return _costing(run, cost), shared, inference


def _sample(
    posterior: Posterior, theta: Array, rng: Generator, draws: int, warmup: int, **options: Any
) -> hmc.Run:
    mass = options.pop("mass") or bayes_pinn.mass_matrix(posterior, theta)
    system = QuickHamiltonian(posterior.log_density, mass)
    return hmc.run_chain(system, theta, rng, draws=draws, warmup=warmup, **options)


def _costing(run: hmc.Run, more: int) -> hmc.Run:
    return replace(run, gradients=run.gradients + more)
