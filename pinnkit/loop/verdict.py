"""The convergence checks. Each finds the time from which the prediction cannot be trusted.

A small loss proves little, since the network was fitted to those very points. Nor does a small
variance, since all chains may share one mistake. So the residuals are tried elsewhere too.
"""

from dataclasses import replace

import numpy as np

from pinnkit.loop.error import error_of, places_at_shared_times
from pinnkit.loop.model import Model
from pinnkit.loop.state import Loop
from pinnkit.loop.validation import fresh_points, time_of_failure, worst_residuals
from pinnkit.solution import NOWHERE, Finding

TOLERANCE = 0.02  # the share of u's scale that any one source of error may reach

STALLED = (
    "The trusted region covers only {:.0%} of the domain. If it was still growing, run again with "
    "more iterations. If it stalled, the solution may be too abrupt there for one network: leave "
    "out the settings, so that it is solved in pieces."
)
STUCK = (
    "A chain hardly moved (acceptance {:.2f}), so the error bars mean nothing: try more warmup and "
    "last_draws, or a higher target_acceptance."
)
TOO_UNSURE = (
    f"The estimated error, or the draws' spread, exceeds {TOLERANCE:.0%} of the solution's size."
)
UNMET = "'{}' is not met between the training points: try more points, or a larger width."


def judge(model: Model, loop: Loop, finished: bool) -> tuple[Loop, list[Finding]]:
    """The loop with the error that its draws share, and all that is wrong with it."""
    chains, units = loop.chains, model.units
    reached = loop.reached(finished and model.settings.method == "pinn")
    loop = replace(loop, shared_error=error_of(model, chains.draws[0, -1], reached) / units.scale)
    points = places_at_shared_times(model.problem)
    u, shared = loop.samples(points.reshape(-1, 2))
    variance = np.reshape(u.var(axis=(0, 1)) + shared**2, points.shape[:2]).mean(axis=1)
    too_unsure = points[~(variance < (TOLERANCE * model.look.scale) ** 2), 0]
    since = {TOO_UNSURE: units.to_nondimensional(too_unsure)[:, 1].min(initial=np.inf)}

    # These points are many more than the error's equation has, and can hit a thin seam.
    fresh = fresh_points(model, np.random.default_rng([model.settings.seed, 0, 1]))
    for condition in model.problem.conditions:
        points = fresh[condition.place]
        residuals = worst_residuals(model, condition, chains.draws[:, -1], points)
        if condition.place == "initial":  # A narrow spike shows in the rms, and not in the mean.
            residuals *= residuals / TOLERANCE
        since[UNMET.format(condition.name)] = time_of_failure(points, residuals, TOLERANCE)
    if chains.stuck:
        since[STUCK.format(chains.acceptance.min())] = NOWHERE

    since = {message: time for message, time in since.items() if time < reached}
    if reached < np.inf:
        since[STALLED.format(loop.region.share) if finished else ""] = reached
    start, length = units.origin[1], units.length[1]
    return loop, [Finding(start + length * time, message) for message, time in since.items()]
