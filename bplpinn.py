"""B-PL-PINN: solve a PDE with a Bayesian network whose trusted region grows from t = 0.

A network trained on the whole domain at once may meet the equation and forget the initial
condition. So enforce the equation only near points whose value is trusted, draw an ensemble of
networks from the posterior, and trust a new point once the ensemble agrees there. `grow` is that
loop, and `trusted` holds its three tests.

    python bplpinn.py --system reaction
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pdes import Array, Problem
from pinnkit import cli
from pinnkit.diagnostics import FRESH_POINTS, Probe
from pinnkit.ensembles import Ensemble, draw
from pinnkit.model import Model
from pinnkit.posterior import size_of
from pinnkit.region import Region, latin_hypercube
from pinnkit.runner import Runner
from pinnkit.settings import Settings
from pinnkit.solution import Solution, load

__all__ = ["Solution", "load", "main", "solve"]

PATIENCE = 6  # a front that gains under 1% of the domain in this many iterations has stalled


def grow(model: Model, run: Runner) -> tuple[Region, Ensemble]:
    """The paper's algorithm. The lines marked (+) are ours, and change nothing in its preset."""
    region, ensemble = run.solution.region, run.solution.ensemble
    while not should_stop(model.settings, region, run.history):
        iteration = len(run.history) + 1
        region = activate(model, region)  # enforce the equation near labelled points
        ensemble = draw(model, region, ensemble, iteration, run.pool)  # fit, then sample
        probe = examine(model, region, ensemble, iteration)  # (+) try the equation at fresh points
        region = label(model, region, ensemble)  # near, reliable and agreed
        region = revise(model, region, ensemble, probe, iteration)  # (+) withdraw, and add points
        run.record(region, ensemble)
    return region, ensemble


def nearest(model: Model, points: Array, among: Array) -> tuple[Array, Array]:
    """For each point, the distance to the nearest of `among`, and which one that is."""
    return KDTree(among / model.yardstick).query(points / model.yardstick)


def activate(model: Model, region: Region) -> Region:
    """A point is active if a labelled point is close by."""
    known, _ = region.known()
    inner, _ = nearest(model, region.collocation, known)
    outer, _ = nearest(model, region.boundary, known)
    s = model.settings
    return replace(
        region, active=inner < s.active_radius, boundary_active=outer < s.boundary_radius
    )


def trusted(model: Model, region: Region, ensemble: Ensemble) -> tuple[Array, Array, Array]:
    """The three tests, each as one flag for each collocation point."""
    s, unit = model.settings, model.network.scale * size_of(model, region)
    points, values = region.known()
    distance, neighbour = nearest(model, region.collocation, points)
    error = ensemble.predict(model.network, points).mean(axis=0) - values
    variance = ensemble.predict(model.network, region.collocation).var(axis=0)

    near = distance < s.label_radius
    reliable = abs(error[neighbour]) < s.label_tolerance * unit
    agreed = variance < s.label_variance * unit**2
    return near, reliable, agreed


def label(model: Model, region: Region, ensemble: Ensemble) -> Region:
    """Give a pseudo-label to each active point that has none and passes all three tests."""
    if ensemble.stuck:
        return region
    near, reliable, agreed = trusted(model, region, ensemble)
    new = region.active & ~region.labelled & near & reliable & agreed
    average = np.median if model.settings.label == "median" else np.mean
    values = average(ensemble.predict(model.network, region.collocation), axis=0)
    return replace(region, labels=np.where(new, values, region.labels))


def examine(model: Model, region: Region, ensemble: Ensemble, iteration: int) -> Probe:
    """Networks can agree and be wrong between the collocation points, so try fresh ones."""
    s = model.settings
    fresh = latin_hypercube(model.problem, FRESH_POINTS, s.rng("fresh", iteration))
    distance, _ = nearest(model, fresh, region.known()[0])
    return Probe.at(model, ensemble, model.conditions[0], fresh[distance < s.active_radius])


def revise(
    model: Model, region: Region, ensemble: Ensemble, probe: Probe, iteration: int
) -> Region:
    """Withdraw contradicted labels, and add collocation points where the residual is large.

    A label is contradicted if the equation failed before its time, or the ensemble has left it.
    """
    s, size = model.settings, size_of(model, region)
    if s.withdraw:
        too_late = region.collocation[:, 1] > probe.horizon(s.drift_tolerance * size)
        mean = ensemble.predict(model.network, region.collocation).mean(axis=0)
        stale = abs(mean - region.labels) > s.label_tolerance * model.network.scale * size
        region = replace(region, labels=np.where(too_late | stale, np.nan, region.labels))
    worst = probe.worst(s.added_points, 10 * s.sigma_pde * size, s.rng("added", iteration))
    return region.with_points(worst)


def should_stop(settings: Settings, region: Region, history: list[dict[str, Any]]) -> bool:
    """Stop when covered or stalled. A front that has fallen back, or is recovering, gets longer.

    Near a shock the front rises and collapses in turn. A collapsed one gets longest, so that the
    run ends on a rise, with labels left.
    """
    shares = [0.0, 0.0] + [row["labelled"] for row in history]
    fallen, collapsed = shares[-1] < 0.7 * max(shares), shares[-1] < 0.5 * max(shares)
    gaining = shares[-1] > shares[-2] + 0.01
    wait = PATIENCE * (4 if collapsed else 1 + fallen + gaining)
    stalled = len(history) >= wait and max(shares[-wait:]) < max(shares[:-wait]) + 0.01
    early = settings.stop_early and (region.covered or stalled)
    return early or len(history) >= settings.iterations


def solve(
    problem: Problem,
    *,
    jobs: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = True,
    callback: Callable[[Solution], Any] | None = None,
    **settings: Any,
) -> Solution:
    """Solve a problem. Look at `converged` and `warnings` before you use the result.

    jobs       processes for the chains, by default one each; it never changes the result
    out        a folder, whose run.npz is rewritten after each iteration
    resume     go on from the run in `out`
    overwrite  replace the run in `out`
    quiet      False shows a progress bar
    callback   is given the solution so far after each iteration
    settings   method=, preset=, seed=, chains=, iterations= ... as in pinnkit/settings.py
    """
    with Runner(problem, settings, jobs, out, resume, overwrite, quiet, callback) as run:
        if run.solution.finished:
            return run.solution
        # Labels would freeze an early guess at an unknown, so the unknowns wait for the last run.
        model = run.model
        region, ensemble = grow(model.with_unknowns_held(), run)
        if model.settings.last_run or problem.measurements:
            whole = region.covered or model.settings.method == "pinn"
            region = activate(model, region) if whole else region.behind_front()
            ensemble = draw(model, region, ensemble, len(run.history) + 1, run.pool, last=True)
        return run.finish(region, ensemble)


def main(arguments: list[str] | None = None) -> int:
    """The command line. Returns the exit status."""
    return cli.main(solve, arguments)


if __name__ == "__main__":
    sys.exit(main())
