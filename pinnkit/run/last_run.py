"""After the loop, each chain polishes its fit and draws again, for longer.

Labels are the model's own output. Counting them as data would shrink the error bars, so this run
leaves them out.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import hmc
from bayes_pinn import Region
from pdes import Array, Function
from pinnkit.infer.posterior import Inference, infer
from pinnkit.judge.band import error_from_misfit, shared_error
from pinnkit.judge.verdict import Ending
from pinnkit.train import progress, sampling
from pinnkit.train.first_fit import up_to_last_reading
from pinnkit.train.loop import State
from pinnkit.train.model import Model
from pinnkit.train.polish import polish
from pinnkit.train.workers import Team


class LastChain(NamedTuple):
    run: hmc.Run
    from_misfit: Array | None
    inference: Inference | None


def last_run(team: Team, state: State, announce: Function) -> Ending:
    """A problem with readings gets one whatever the settings, since it yields the unknowns."""
    team = team.on(state.setup)
    model, chains = team.model, state.chains
    if not model.settings.last_run and not model.problem.readings:
        return Ending(state.region, chains, finished=True)

    announce("last run")
    region = last_region(model, state.region)
    rng = np.random.default_rng([model.settings.seed, state.iteration + 1])
    results = team.each(last_chain, region, chains.draws[:, -1], rng, chains.step_size)
    chains = hmc.Run.of([result.run for result in results])
    from_misfits = [result.from_misfit for result in results if result.from_misfit is not None]
    return Ending(
        region,
        chains,
        finished=True,
        had_last_run=True,
        shared_error=shared_error(model.setup, chains, from_misfits, rng) if from_misfits else None,
        inferences=[result.inference for result in results if result.inference],
        modes=state.history[0].get("modes", []) if state.history else [],
    )


def cut_short(state: State) -> Ending:
    """A run that is out of time ends as its last whole iteration left it."""
    return Ending(state.region, state.chains, finished=False)


def last_region(model: Model, region: Region) -> Region:
    """Active everywhere, or else only as far as the run can be trusted or the readings need."""
    if region.covered or model.settings.method == "pinn":
        return region.everywhere()
    if model.problem.readings:
        return up_to_last_reading(model.problem, region, at_least=progress.front(region))
    return progress.behind_front(region)


def last_chain(
    model: Model, region: Region, theta: Array, rng: Generator, step_size: float
) -> LastChain:
    setup, settings = model.setup, model.settings
    model, region, mode, cost = polish(model, region, theta, rng)

    from_misfit = None
    if settings.bayesian and settings.scaled:  # Its formula needs natural units.
        from_misfit = error_from_misfit(setup, mode, rng)

    inference = None
    if setup.problem.unknowns and settings.bayesian and settings.gauss_newton:
        run, inference = infer(model, region, mode, rng)
    else:
        posterior = model.posterior(region, mode, labels=False)
        length = sampling.in_the_last_run(settings)
        run = sampling.sample(settings, posterior, mode, rng, step_size, length)
    return LastChain(sampling.with_cost(run, cost), from_misfit, inference)
