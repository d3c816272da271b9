"""B-PL-PINN, the Bayesian pseudo-label physics-informed network: trust grows out from t = 0.

A network trained on the whole domain at once may meet the equation and forget the initial
condition. So enforce the equation only near *known* points, whose value is trusted. Draw networks
from the posterior, and trust a new point once the draws agree there. `grow` is that loop, and
`three_tests` decides what to trust. To watch it:

    python bplpinn.py --system reaction --plain

Without --plain, `solve` runs the same loop, with pinnkit/ around it for speed and safety. Up to
`solve`, this file uses nothing from there but three helpers that check a user's input.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

import bayes_pinn
import hmc
from bayes_pinn import Network, Region, predictions
from pdes import Array, Function, Problem, column_of, points_at
from pinnkit import cli
from pinnkit.check.functions import checked_state
from pinnkit.judge.verdict import judge
from pinnkit.run.beginning import begin
from pinnkit.run.journal import Journal
from pinnkit.run.last_run import cut_short, last_run
from pinnkit.run.options import Options, undisturbed
from pinnkit.solution import Solution, load
from pinnkit.train.loop import train
from pinnkit.train.model import OutOfTime

__all__ = [
    "Solution", "Step", "activate", "grow", "load", "main", "nearest", "solve", "three_tests",
]  # fmt: skip


@dataclass(frozen=True, repr=False)
class Step:
    """Where the loop stands after an iteration."""

    problem: Problem
    network: Network
    region: Region
    chains: hmc.Run  # the latest draws of the weights
    iteration: int = 0
    counts: dict[str, int] = field(default_factory=dict)  # what the tests made of the candidates

    def predict(
        self, x: Any = None, t: Any = None, *, y: Any = None, field: str | None = None
    ) -> tuple[Array, Array]:
        """The mean and the standard deviation of u over the draws."""
        points, shape = points_at(list(self.problem.domain), x=x, y=y, t=t)
        column = column_of(field, self.problem.fields)
        u = predictions(self.network, self.chains.draws, points)[:, :, column]
        mean = u.mean(axis=0).reshape(shape)
        sd = u.std(axis=0).reshape(shape)
        return mean[()], sd[()]  # [()] turns the array for a single point into a number.


CHAINS = 2  # the fewest that can disagree


def first_step(problem: Problem, rng: Generator) -> Step:
    """Scattered points with no labels, and chains that start from different weights."""
    if problem.readings:
        raise ValueError("grow alone does not use measurements: call bplpinn.solve")
    checked_state(problem)  # This tries each function, and says what is wrong with any that fails.
    network = bayes_pinn.network_for(problem)
    region = bayes_pinn.scatter(problem, rng)
    weights = np.array([network.random_weights(rng) for _ in range(CHAINS)])
    return Step(problem, network, region, bayes_pinn.unsampled(weights))  # chains of one draw each


def nearest(points: Array, among: Array, lengths: ArrayLike) -> tuple[Array, Array]:
    """For each point, the distance to the nearest of `among`, and which one that is.

    A KD-tree sorts points into nested boxes, so that a search can skip every box that is too far.
    """
    return KDTree(among / lengths).query(points / lengths)


def activate(region: Region, radius: float, boundary_radius: float) -> Region:
    """A point is active, and its conditions are enforced, if a known point is close by.

    The boundary's radius is the larger, so that it is enforced a little ahead of the interior. The
    equation alone cannot fix u beside a boundary whose condition is not yet active.
    """
    known, _ = region.known()
    active = {}
    for place, points in region.points.items():
        distance, _ = nearest(points, known, region.lengths)
        active[place] = distance < (radius if place == "interior" else boundary_radius)
    return replace(region, active=active)


def fit_and_sample(
    problem: Problem, network: Network, region: Region, chains: hmc.Run, rng: Generator
) -> hmc.Run:
    """Each chain goes on from its last draw: it is fitted to the new posterior, and then samples.

    These chains are short and never meet, so they would fail hmc.py's R-hat by far. They need not
    pass it: each explores around its own fit, and most of the draws' variance is the difference
    between the fits. That is large where the active points leave u open, as `label` needs.
    """
    posterior = bayes_pinn.posterior_of(problem, network, region)
    runs = []
    for weights in chains.draws[:, -1]:
        fitted, _ = bayes_pinn.fit(posterior, weights)
        runs.append(bayes_pinn.sample(posterior, fitted, rng))
    return hmc.Run.of(runs)


def three_tests(
    distance: Array, error: Array, variance: Array, radius: float, tolerance: float, most: float
) -> tuple[Array, Array, Array]:
    """Three flags for each point, which must all be true for it to get a label.

    distance  from the point to its nearest known neighbour; it must be under `radius`
    error     at that neighbour, of the draws' mean; it must be under `tolerance` in each field
    variance  of the draws at the point itself; it must be under `most` in each field
    """
    near = distance < radius  # equation (7a)
    reliable = np.all(abs(error) < tolerance, axis=1)  # equation (7b)
    agreed = np.all(variance < most, axis=1)  # equation (7c)
    return near, reliable, agreed


def label(
    network: Network,
    region: Region,
    chains: hmc.Run,
    radius: float,
    tolerance: float,
    largest_variance: float,
    average: Function,
) -> tuple[Region, dict[str, int]]:
    """Give a pseudo-label to each active point that has none and passes the three tests.

    The label is the draws' `average`: their mean in equation (8), their median in Algorithm 1.
    """
    points = region.points["interior"]
    known, values = region.known()
    size = max(1, np.nanmax(abs(values)))  # Once u outgrows 1, the tests are relative to it.

    distance, neighbour = nearest(points, known, region.lengths)
    mean_at_known = predictions(network, chains.draws, known).mean(axis=0)
    error_at_known = np.nan_to_num(mean_at_known - values)  # A field with no value has no error.
    error = error_at_known[neighbour] / size
    u = predictions(network, chains.draws, points)
    variance = u.var(axis=0) / size**2
    near, reliable, agreed = three_tests(
        distance, error, variance, radius, tolerance, largest_variance
    )

    candidates = region.active["interior"] & ~region.labelled & near
    if chains.stuck:  # A stuck chain has no variance, which must not pass for agreement.
        candidates[:] = False
    passed = candidates & reliable & agreed
    labels = region.labels.copy()
    labels[passed] = average(u, axis=0)[passed]
    counts = {
        "candidates": int(np.sum(candidates)),
        "unreliable": int(np.sum(candidates & ~reliable)),
        "disagreed": int(np.sum(candidates & reliable & ~agreed)),
    }
    return replace(region, labels=labels), counts


def grow(
    problem: Problem,
    seed: int = 0,
    *,
    iterations: int = 40,
    active_radius: float = 0.2,  # the paper's Delta_pde
    boundary_radius: float = 0.25,
    label_radius: float = 0.15,  # Delta
    label_tolerance: float = 5e-3,  # epsilon
    label_variance: float = 2e-6,  # sigma_consens squared
    average: Function = np.median,
    start: Step | None = None,
    draw: Function = fit_and_sample,
    revise: Function = lambda region, chains, rng: region,
    done: Callable[[Region], bool] = lambda region: region.covered,
) -> Iterator[Step]:
    """Algorithm 1: activate, draw, label, and again. It yields after each iteration.

    Distances are shares of the domain's sides, and the tolerances expect u and u_t to be near 1.
    The radii are longer than the paper's, and the variance smaller, so agreement sets the pace.

    The last four arguments are where `solve` hands in what makes it fast and safe. Its `revise`
    adds points, and takes back labels that prove wrong.
    """
    step = start or first_step(problem, np.random.default_rng(seed))
    network, region, chains = step.network, step.region, step.chains
    for iteration in range(step.iteration + 1, iterations + 1):
        if done(region):
            return
        rng = np.random.default_rng([seed, iteration])  # A resumed run then draws the same numbers.
        region = activate(region, active_radius, boundary_radius)
        chains = draw(problem, network, region, chains, rng)  # by default, fit_and_sample above
        region, counts = label(
            network, region, chains, label_radius, label_tolerance, label_variance, average
        )
        region = revise(region, chains, rng)
        yield Step(problem, network, region, chains, iteration, counts)


# ---- The method ends here. These two are the ways in for those who use it ----


def solve(
    problem: Problem,
    *,
    jobs: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = True,
    callback: Callable[[Solution], Any] | None = None,
    max_seconds: float | None = None,
    **settings: Any,
) -> Solution:
    """Solve a problem, in any units. Look at `converged` and `warnings` before you use the result.

    jobs         processes for the chains, by default one each; it never changes the result
    out          a folder, whose run.npz is rewritten after each iteration
    resume       go on from the run in `out`
    overwrite    replace the run in `out`
    quiet        False shows a progress bar
    callback     is given the solution so far after each iteration
    max_seconds  stop after this long, with the last whole iteration
    settings     method=, preset=, seed=, chains=, iterations= ... as listed by --help-all
    """
    options = Options(jobs, out, resume, overwrite, quiet, callback, max_seconds)
    with undisturbed():
        setup, so_far = begin(problem, settings, options)  # checks, units, a network and points
        if so_far.finished:
            return so_far
        team = options.team_for(setup)  # the processes that share the chains
        with Journal(setup, so_far, options) as journal:  # checkpoints and the progress bar
            try:
                for state in train(grow, team, journal.state):
                    journal.record(state)
                ending = last_run(team, journal.state, journal.announce)
            except OutOfTime:
                ending = cut_short(journal.state)
            return journal.close(ending, judge(journal.setup, ending))


def main(arguments: list[str] | None = None) -> int:
    """The command line. Returns the exit status."""
    return cli.main(solve, grow, arguments)


if __name__ == "__main__":
    sys.exit(main())
