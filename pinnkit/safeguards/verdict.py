"""Can the result be trusted? Decided from the run alone, never from the true solution.

A small loss proves little, since the network was fitted to those very points, and so does a small
variance, since all chains may share one mistake. So the residuals are tried at fresh points too.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

import hmc
from bayes_pinn import Network, initial_values, predictions
from pdes import Array, Problem
from pinnkit.prepare.setup import Sizes
from pinnkit.train.fresh import FRESH_POINTS, fresh_points, residuals_at, time_of_harm
from pinnkit.train.growth import amplification

TOLERANCE = 0.02  # the share of u's size that any one source of error may reach

Finding = tuple[float, str]  # the time from which something is wrong, and what; {t} is that time


def findings(
    problem: Problem,
    network: Network,
    chains: hmc.Run,
    sizes: Sizes,
    zero: Array,
    reached: float,
    independent: bool,
    rng: Generator,
) -> Iterator[Finding]:
    """Each check that fails before the time `reached`. `zero` is where each field is 0 to the user.

    Networks from separate starts show by disagreeing that errors grow. If they are not
    `independent`, the residuals are first multiplied by that growth.
    """
    if chains.stuck:
        yield -np.inf, (
            f"A chain hardly moved (acceptance {chains.acceptance.min():.2f}), so the error bars "
            "mean nothing: try more warmup and last_draws, or a higher target_acceptance."
        )  # fmt: skip

    # A field is measured by its rms, or by its spread about its offset if that is smaller.
    few, latest = fresh_points(problem, "interior", 2000, rng), chains.draws[:, -1]
    u = predictions(network, chains.draws, few)
    early = u[:, : max(50, np.searchsorted(few[:, -1], reached))].mean(axis=0)
    plain, centred = (np.sqrt(np.mean((early - c) ** 2, axis=0)) for c in (zero, sizes.offset))
    size = np.minimum(np.maximum(plain, sizes.scale / 20), np.maximum(centred, sizes.scale / 2))
    allowed = TOLERANCE * np.min(size / sizes.scale)

    time = time_of_harm(few[:, -1], np.max(u.var(axis=0) / size**2, axis=1), TOLERANCE**2, len(few))
    if (
        time < reached and not problem.unknowns
    ):  # with unknowns, a wide band may be the right answer
        yield time, (
            f"The networks disagree by over {TOLERANCE:.0%} of u's size from t = {{t}}: try a "
            "larger width, or smaller sigmas."
        )  # fmt: skip

    start = fresh_points(problem, "initial", 200, rng)
    growth = 1.0 if independent else amplification(problem, network, latest[0], start).mean()
    for c in problem.conditions:
        at = fresh_points(problem, c.place, FRESH_POINTS if c.place == "interior" else 5000, rng)
        missed = (
            abs(residuals_at(problem, network, latest, [c], at)).max(axis=(0, 1))
            / sizes.residual[c.name]
        )
        most = allowed / (growth if c.place in ("interior", "initial") else 1)
        if (time := time_of_harm(at[:, -1], missed, most, len(at))) < reached:
            yield time, (
                "The equation does not hold between the collocation points from t = {t}: try more "
                "collocation_points, a larger width, or more optimiser steps."
                if c.place == "interior"
                else f"The condition '{c.name}' is not met from t = {{t}}: try a larger width, or "
                "more initial_points and boundary_points."
            )  # fmt: skip
        if c.place == "initial" and c.needs[-1] in problem.fields:
            # A spike on a flat background can fall between the points, and barely move a mean.
            unknowns = dict(zip(problem.unknowns, latest[0, network.size :], strict=True))
            values = initial_values(problem, at, "", unknowns)[:, problem.fields.index(c.needs[-1])]
            relief = np.mean(abs(values - np.median(values))) / sizes.residual[c.name]
            if missed.mean() > max(0.1 * relief, 1e-3) and relief > 1e-3:
                yield (
                    -np.inf,
                    "The fit misses features of the initial condition: try more initial_points.",
                )
