"""Gather every finding about a run into its verdict, in the user's units.

A *fault* means that the run has not converged. A *caution* is only worth knowing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

import hmc
from bayes_pinn import Region
from pdes import Array
from pinnkit.infer.posterior import Inference
from pinnkit.judge import unknowns
from pinnkit.judge.checks import FROM_THE_START, Finding, faults_of_the_fit
from pinnkit.prepare.setup import Setup
from pinnkit.train import progress


@dataclass(frozen=True)
class Ending:
    """How a run ended."""

    region: Region
    chains: hmc.Run
    finished: bool  # If not, it ran out of time.
    had_last_run: bool = False  # The rest comes from that.
    shared_error: Array | None = None
    inferences: Sequence[Inference] = ()  # one for each chain, if the emulator was used
    modes: Sequence[Sequence[float]] = ()  # the z of the first fits, the chains' own first

    @property
    def emulator_error(self) -> float | None:
        return max((inference.error for inference in self.inferences), default=None)


@dataclass(frozen=True)
class Verdict:
    converged: bool
    warnings: list[str]
    trusted_until: float
    draws: dict[str, Array]  # of each unknown


def judge(setup: Setup, ending: Ending) -> Verdict:
    reached = time_reached(setup, ending)
    z = draws_of_z(setup, ending)
    findings = [
        *(Finding(FROM_THE_START, message) for message in setup.doubts.faults),
        *stopped_short(setup, ending, reached),
        *faults_of_the_fit(setup, ending.chains, reached),
        *faults_of_the_unknowns(setup, ending, z),
    ]
    earliest = min((finding.since for finding in findings), default=np.inf)
    trusted_until = users_time(setup, earliest)
    return Verdict(
        converged=not findings,
        warnings=cautions(setup, ending, z) + in_words(setup, findings, trusted_until),
        trusted_until=trusted_until,
        draws=setup.unknowns(z),
    )


def time_reached(setup: Setup, ending: Ending) -> float:
    """How far the labels have got; infinity if all the way. A plain PINN needs none."""
    if ending.region.covered or (setup.settings.method == "pinn" and ending.finished):
        return np.inf
    return progress.front(ending.region)


def draws_of_z(setup: Setup, ending: Ending) -> Array:
    if ending.inferences:
        return np.array([inference.draws for inference in ending.inferences])
    return ending.chains.draws[:, :, setup.network.size :]


def stopped_short(setup: Setup, ending: Ending, reached: float) -> Iterator[Finding]:
    if not ending.finished:
        message = (
            "The run stopped at max_seconds, with its last whole iteration. If it had an `out` "
            "folder, it can be resumed."
        )
        yield Finding(reached, message)
    elif reached < np.inf:
        message = (
            f"The trusted region covers only {ending.region.share:.0%} of the domain. If it was "
            "still growing, run again with more iterations. If it stalled, "
            f"{progress.likely_cause(setup)}: try a shorter time window, a larger width or more "
            "collocation_points."
        )
        yield Finding(reached, message)


def faults_of_the_unknowns(setup: Setup, ending: Ending, z: Array) -> Iterator[Finding]:
    if not ending.finished:  # Its unknowns are not a posterior yet.
        return
    modes = unknowns.separate_modes(z, ending.modes if ending.inferences else ())
    if len(modes) > 1:
        yield unknowns.several_modes(setup, modes, z)
    else:
        yield from unknowns.unmixed_chains(z, list(setup.problem.unknowns))
    if ending.emulator_error is not None:
        yield from unknowns.poor_emulator(list(setup.problem.unknowns), ending.emulator_error)
    yield from unknowns.missed_readings(setup, ending.chains.draws, z)


def cautions(setup: Setup, ending: Ending, z: Array) -> list[str]:
    found = list(setup.doubts.cautions)
    if ending.finished and setup.settings.bayesian and not ending.had_last_run:
        found.append(
            "With no last run, the sd is often too small. For an error bar, use last_run=True with "
            "the fast preset."
        )
    if ending.finished and not ending.inferences and setup.settings.bayesian:
        found += unknowns.noises_not_inferred(setup.problem)
    if ending.inferences:
        precision = ending.inferences[0].precision
        found += unknowns.weak_spots(list(setup.problem.unknowns), z, precision)
    return found


def in_words(setup: Setup, findings: list[Finding], trusted_until: float) -> list[str]:
    """Each message once, with its time filled in, and then what is left to trust."""
    if not findings:
        return []
    messages = []
    for since, template in findings:
        message = template.replace("{t}", f"{users_time(setup, since):.3g}")
        if message not in messages:
            messages.append(message)
    start, _ = setup.given.t
    extent = f"up to t = {trusted_until:.3g}" if trusted_until > start else "at no time"
    return [*messages, f"The prediction can be trusted {extent}."]


def users_time(setup: Setup, time: float) -> float:
    """A time of the run on the user's clock, and within the user's window."""
    start, end = setup.problem.t
    if time <= start:
        return setup.given.t[0]
    if time >= end:
        return setup.given.t[1]
    point = np.full((1, len(setup.problem.domain)), time)  # Only its last coordinate matters.
    return float(setup.units.to_user(point)[0, -1])
