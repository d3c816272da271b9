"""Draw around a mode, with the sampler that the settings name."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import bayes_pinn
import hmc
from bayes_pinn import Posterior
from pdes import Array, Function
from pinnkit.settings import Settings

LEAST_LAST_WARMUP = 10  # Dual averaging needs about this many draws to settle.
SHORTENING_IF_STUCK = 3  # The energy error goes as the step squared, so it falls about tenfold.


class Length(NamedTuple):
    """How long a chain runs."""

    warmup: int
    draws: int
    leapfrog_steps: int


def in_an_iteration(settings: Settings) -> Length:
    return Length(settings.warmup, settings.draws, settings.leapfrog_steps)


def in_the_last_run(settings: Settings) -> Length:
    warmup = max(LEAST_LAST_WARMUP, settings.last_draws // 2)
    return Length(warmup, settings.last_draws, settings.last_leapfrog_steps)


def sampler_for(settings: Settings, leapfrog_steps: int) -> Function:
    """`hmc.run_chain`, with its transition and tuning filled in."""
    # Along flat directions NUTS would never turn back, so it gets under twice HMC's steps.
    doublings = leapfrog_steps.bit_length()
    return partial(
        hmc.run_chain,
        transition=hmc.transition_for(settings.sampler, leapfrog_steps, doublings),
        target=settings.target_acceptance,
        jitter=settings.jitter,
    )


def sample(
    settings: Settings,
    posterior: Posterior,
    mode: Array,
    rng: Generator,
    step_size: float,
    length: Length,
) -> hmc.Run:
    """One chain, from its last `step_size`. A network of a plain ensemble stays put."""
    if not settings.bayesian:
        return bayes_pinn.unsampled(mode[None])
    mass = bayes_pinn.mass_matrix(posterior, mode) if settings.mass_matrix else 1.0
    sampler = sampler_for(settings, length.leapfrog_steps)

    def chain(warmup: int, step_size: float | None) -> hmc.Run:
        system = hmc.Hamiltonian(posterior.log_density, mass)
        return sampler(system, mode, rng, draws=length.draws, warmup=warmup, step_size=step_size)

    has_run_before = not np.isnan(step_size)
    run = chain(length.warmup, step_size if has_run_before else None)
    if run.stuck and settings.withdraw:  # So short a warm-up can end on too long a step.
        again = chain(warmup=0, step_size=run.step_size[0] / SHORTENING_IF_STUCK)
        return with_cost(again, run.gradients[0])
    return run


def with_cost(run: hmc.Run, gradients: int) -> hmc.Run:
    """The same chain, charged with the gradients of some other work."""
    return replace(run, gradients=run.gradients + gradients)
