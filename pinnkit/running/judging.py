"""Gather every finding about a run into its verdict, in the user's units."""

from typing import Any

import numpy as np

import hmc
from bayes_pinn import Region, predictions
from pinnkit.inverse import report
from pinnkit.inverse.emulator import Inference
from pinnkit.prepare.setup import Setup
from pinnkit.safeguards import progress, verdict
from pinnkit.settings import Settings

OUT_OF_TIME = (
    "The run stopped at max_seconds, with its last whole iteration. If it had an `out` folder, it "
    "can be resumed."
)
NOT_COVERED = (
    "The trusted region covers only {:.0%} of the domain. If it was still growing, run again with "
    "more iterations. If it stalled, the solution may blow up or form a shock there: try a shorter "
    "time window, a larger width or more collocation_points."
)


def judge(
    setup: Setup,
    s: Settings,
    window: tuple[float, float],
    region: Region,
    chains: hmc.Run,
    inferences: list[Inference],
    finished: bool,
) -> dict[str, Any]:
    """The parts of a solution that make up its verdict. `window` is the user's t."""
    problem, network, units = setup.problem, setup.network, setup.units
    whole = region.covered or (s.method == "pinn" and finished)
    reached = np.inf if whole else progress.front(region)
    found = [(-np.inf, message) for message in setup.doubts.faults]
    if not finished or reached < np.inf:
        found.append((reached, NOT_COVERED.format(region.share) if finished else OUT_OF_TIME))
    independent, rng = s.chains > 1 and s.separate_starts, np.random.default_rng([s.seed, 0, 2])
    zero = -units.offset / units.scale
    found += verdict.findings(
        problem, network, chains, setup.sizes, zero, reached, independent, rng
    )

    names, cautions, error = list(problem.unknowns), list(setup.doubts.cautions), None
    z = (
        np.array([i.draws for i in inferences])
        if inferences
        else chains.draws[:, :, network.size :]
    )
    draws = setup.unknowns(z)
    if finished and z.shape[1] >= 4:
        found += [(np.inf, message) for message in report.disagreements(names, z, draws)]
    if inferences:
        error = max(i.error for i in inferences)
        cautions += report.weak_spots(names, z, inferences[0].precision)
        found += [(np.inf, message) for message in report.poor_emulator(names, error)]
    for data, noise in zip(problem.readings if finished else [], setup.noises, strict=False):
        u = predictions(network, chains.draws, data.points).mean(axis=0)
        gaps = (u[:, problem.fields.index(data.field)] - data.u) / noise(z.mean(axis=(0, 1)))
        found += [(-np.inf, message) for message in report.misfit(gaps, data, names)]

    def clock(time: float) -> float:
        if not problem.t[0] < time < problem.t[1]:
            return window[bool(time > problem.t[0])]
        return float(units.to_user(np.full((1, len(problem.domain)), time))[0, -1])

    faults = list(dict.fromkeys(text.replace("{t}", f"{clock(t):.3g}") for t, text in found))
    until = clock(min((t for t, _ in found), default=np.inf))
    if faults:
        extent = f"up to t = {until:.3g}" if until > window[0] else "at no time"
        faults.append(f"The prediction can be trusted {extent}.")
    return {
        "finished": finished,
        "converged": not faults,
        "warnings": cautions + faults,
        "trusted_until": until,
        "draws": draws,
        "emulator_error": error,
    }
