"""Drive the lesson's loop, `bplpinn.grow`, with this folder's ways to draw and to revise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

import hmc
from bayes_pinn import Network, Region
from pdes import Array, Function
from pinnkit.prepare.setup import Setup
from pinnkit.train import progress, recovery, rescale, sampling
from pinnkit.train.baselines import Adam
from pinnkit.train.climb import climb
from pinnkit.train.first_fit import Fits, first_fit
from pinnkit.train.model import Model
from pinnkit.train.workers import Team


@dataclass(frozen=True)
class State:
    """Where a run stands. `grow` can start from it, as from one of its own steps."""

    setup: Setup  # in the units that the run has come to
    region: Region
    chains: hmc.Run
    history: list[dict[str, Any]]  # one row for each iteration
    adams: list[Adam]  # one for each chain, if Adam's state is kept; or none

    @property
    def network(self) -> Network:
        return self.setup.network

    @property
    def iteration(self) -> int:
        return len(self.history)

    @property
    def shares(self) -> list[float]:
        return [row["labelled"] for row in self.history]


def train(grow: Function, team: Team, state: State) -> Iterator[State]:
    """Yield the state after each iteration, until the front has arrived or has stalled."""
    settings = state.setup.settings
    while progress.growing(settings, state.region, state.shares):
        setup = state.setup
        team = team.on(setup)
        state, fits = _from_the_readings(team, state)
        draw = Draw(team, state)
        # The units may change, so `grow` is asked for one iteration at a time.
        step = next(grow(setup.problem, start=state, draw=draw, **_options(setup)))
        row = _row_of(step, settings.bayesian, fits)
        state = State(setup, step.region, step.chains, [*state.history, row], draw.adams)
        state = _in_the_units_seen(state)
        yield state


def _in_the_units_seen(state: State) -> State:
    if not state.setup.settings.scaled:
        return state
    sizes = rescale.sizes_seen(state.network, state.region, state.chains)
    if np.all(sizes == 1):
        return state
    setup, region, chains = rescale.rescaled(state.setup, state.region, state.chains, sizes)
    return replace(state, setup=setup, region=region, chains=chains)


def _from_the_readings(team: Team, state: State) -> tuple[State, Fits | None]:
    """A new run that has readings starts from a fit to them."""
    model = team.model
    if state.history or not model.problem.readings or not model.settings.gauss_newton:
        return state, None
    region, fits = first_fit(team, state.region, state.chains.draws[:, -1])
    chains = replace(state.chains, draws=fits.thetas[:, None])
    return replace(state, region=region, chains=chains), fits


def _options(setup: Setup) -> dict[str, Any]:
    """The other keywords of `grow`."""
    settings = setup.settings
    return {
        "seed": settings.seed,
        "iterations": settings.iterations,
        "active_radius": settings.active_radius,
        "boundary_radius": settings.boundary_radius,
        "label_radius": settings.label_radius,
        "label_tolerance": settings.label_tolerance,
        "label_variance": settings.label_variance,
        "average": np.median if settings.label == "median" else np.mean,
        "revise": partial(recovery.revise, setup),
        "done": lambda region: False,  # `train` decides that.
    }


class Draw:
    """`grow`'s way to draw, for the iteration after `state`. It leaves Adam's state in `adams`."""

    def __init__(self, team: Team, state: State) -> None:
        self.team = team
        self.settings = team.model.settings
        self.steps = self.settings.steps if state.history else self.settings.first_steps
        self.adams = state.adams

    def __call__(
        self, _problem: Any, _network: Any, region: Region, chains: hmc.Run, rng: Generator
    ) -> hmc.Run:
        thetas = chains.draws[:, -1]
        adams = self.adams or [Adam.fresh(theta.size) for theta in thetas]
        work = partial(advance, steps=self.steps)
        results = self.team.each(work, region, thetas, rng, chains.step_size, adams)
        if self.settings.keep_adam:
            self.adams = [adam for _, adam in results]
        return hmc.Run.of([run for run, _ in results])


def advance(
    model: Model,
    region: Region,
    theta: Array,
    rng: Generator,
    step_size: float,
    adam: Adam,
    steps: int,
) -> tuple[hmc.Run, Adam]:
    """One chain's iteration: up to a mode, from new weights if need be, and then around it."""
    settings = model.settings
    adam = replace(adam)  # The caller's must stay as it is, in case this iteration is cut short.
    theta, cost = climb(model, region, theta, steps, labels=settings.labels_count, adam=adam)
    may_restart = settings.withdraw and settings.gauss_newton  # Adam strays from any start.
    if may_restart and recovery.strayed(model, region, theta):
        theta, more = recovery.restart(model, region, theta, rng)
        cost += more
    posterior = model.posterior(region, theta, labels=settings.labels_count)
    length = sampling.in_an_iteration(settings)
    run = sampling.sample(settings, posterior, theta, rng, step_size, length)
    return sampling.with_cost(run, cost), adam


def _row_of(step: Any, sampled: bool, fits: Fits | None) -> dict[str, Any]:
    """The history's row for a `bplpinn.Step`. docs/runs.md says what each entry is."""
    region, chains = step.region, step.chains
    row = {
        "iteration": step.iteration,
        "labelled": region.share,
        "active": float(region.active["interior"][: region.even].mean()),
        "points": len(region.labels),
        "acceptance": float(chains.acceptance.mean()) if sampled else None,
        "divergences": int(chains.divergences.sum()),
        "gradients": int(chains.gradients.sum()),
        **step.counts,
    }
    if fits:
        row["gradients"] += fits.cost
        row["modes"] = fits.modes.tolist()
    return row
