"""What `solve` hands to the loop, and the bookkeeping around it: history and checkpoints."""

import threading
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from joblib import cpu_count
from numpy.random import Generator
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import hmc
from bayes_pinn import Network, Region
from pdes import Problem
from pinnkit.files import folders
from pinnkit.files.fingerprint import fingerprint, same_problem
from pinnkit.inverse import readings
from pinnkit.judge.band import SHARED_TIMES
from pinnkit.prepare.setup import prepare, starting_point
from pinnkit.presets import settings_for
from pinnkit.running import workers
from pinnkit.running.judging import judge
from pinnkit.running.members import Member, OutOfTime
from pinnkit.safeguards import points, progress
from pinnkit.solution import Solution, load

UNFINISHED = "The run is not finished."
NARROW_BAND = (
    "With no last run, the sd is often too small. For an error bar, use last_run=True with the "
    "fast preset."
)
ONE_AT_A_TIME = threading.RLock()  # autograd keeps one trace for all the threads of a process
FOR_THE_LOOP = (
    "iterations", "active_radius", "boundary_radius", "label_radius", "label_tolerance",
)  # fmt: skip


class Runner:
    """Takes the arguments of `solve`, and keeps `solution` up to date."""

    def __init__(
        self,
        problem: Problem,
        choices: dict[str, Any],
        jobs: int | None,
        out: str | Path | None,
        resume: bool,
        overwrite: bool,
        quiet: bool,
        callback: Callable[[Solution], Any] | None,
        max_seconds: float | None,
    ) -> None:
        _check_arguments(problem, jobs, callback, max_seconds)
        deadline = time.time() + (max_seconds or np.inf)
        self.path = None if out is None else Path(out).expanduser() / "run.npz"
        self.settings = s = settings_for(problem, **choices)
        if saved := _to_resume(self.path, resume, overwrite):
            _check_same(self.path, saved, problem, {name: getattr(s, name) for name in choices})
            self.settings = s = saved.settings
        self.setup = setup = prepare(problem, s, (saved.units, saved.network) if saved else None)
        self.member = Member(
            setup.problem,
            setup.network,
            s,
            setup.steepness,
            setup.oscillation,
            setup.noises,
            deadline,
        )
        self.jobs = min(cpu_count() if jobs in (None, -1) else jobs, s.chains)
        self.quiet, self.callback = quiet, callback
        self.solution = saved or self._beginning(problem)
        if self.path:
            folders.make_writable(self.path.parent)
            if not saved:  # claim the folder now
                self.solution.save(self.path, overwrite=True)
        for message in setup.doubts.cautions + setup.doubts.faults:
            warnings.warn(message, stacklevel=3)

    def __enter__(self) -> "Runner":
        self.started = time.perf_counter() - self.solution.seconds
        self.resources = ExitStack()
        self.resources.enter_context(threadpool_limits(1))  # sums then add up in one fixed order
        layout = "{percentage:3.0f}% labelled |{bar:30}| {elapsed} {desc}"
        self.bar = self.resources.enter_context(
            tqdm(total=1, bar_format=layout, disable=self.quiet)
        )
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> bool:
        with self.resources:
            if isinstance(error, OutOfTime):
                now = self.solution
                self._update(
                    **judge(self.setup, self.settings, now.t, now.region, now.chains, [], False)
                )
        return isinstance(error, OutOfTime)

    # ---- What the loop is handed ----

    @property
    def growing(self) -> bool:
        s, shares = self.settings, [row["labelled"] for row in self.solution.history]
        over = (
            s.stop_early and shares and (self.solution.region.covered or progress.stalled(shares))
        )
        return not (over or self.solution.finished or len(shares) >= s.iterations)

    def start(self) -> tuple[Problem, Network, Region, hmc.Run, int]:
        problem, network, now = self.setup.problem, self.setup.network, self.solution
        region, chains, self.uncounted = now.region, now.chains, 0
        if problem.readings and not now.history and self.settings.optimizer == "gauss-newton":
            fit_each = partial(workers.each, self.member.locate, self.jobs)
            rng = np.random.default_rng([self.settings.seed, 0, 1])
            region, thetas, self.uncounted = readings.labelled_from_readings(
                problem, network, region, chains.draws[:, -1], self.setup.noises, fit_each, rng
            )
            chains = replace(chains, draws=thetas[:, None])
        return problem, network, region, chains, len(now.history)

    def options(self) -> dict[str, Any]:
        s, setup = self.settings, self.setup

        def leniency() -> int:
            return progress.leniency(self.solution.history) if s.withdraw else 1

        options, at_first = {name: getattr(s, name) for name in FOR_THE_LOOP}, leniency()
        options |= {"label_variance": s.label_variance * at_first, "average": getattr(np, s.label)}
        options |= {"draw": self.draw, "done": lambda _: not self.growing or leniency() > at_first}
        if s.withdraw or s.added_points:
            options["revise"] = partial(
                points.revise,
                setup.problem,
                setup.network,
                most_added=s.added_points,
                add_above=10 * s.sigma_pde,
                most_drift=s.drift_tolerance if s.withdraw else np.inf,
                most_error=s.label_tolerance if s.withdraw else np.inf,
                longest=setup.spacing.lengths,
            )
        return options

    def draw(
        self, _: Problem, __: Network, region: Region, chains: hmc.Run, rng: Generator
    ) -> hmc.Run:
        work = partial(self.member.advance, first=not self.solution.history)
        thetas = chains.draws[:, -1]
        return hmc.Run.of(workers.each(work, self.jobs, region, thetas, rng, chains.step_size))

    # ---- What becomes of its steps ----

    def record(self, region: Region, chains: hmc.Run, counts: dict[str, int]) -> None:
        """Note one finished iteration."""
        sampled = self.settings.bayesian
        cost = int(chains.gradients.sum()) + self.uncounted
        self.uncounted = 0
        row = {
            "iteration": len(self.solution.history) + 1,
            "labelled": region.share,
            "active": float(region.active["interior"][: region.even].mean()),
            "points": len(region.labels),
            "acceptance": float(chains.acceptance.mean()) if sampled else None,
            "divergences": int(chains.divergences.sum()),
            "gradients": cost,
            **counts,
        }
        draws = self.setup.unknowns(chains.draws[:, :, self.setup.network.size :])
        self._update(
            cost, region=region, chains=chains, draws=draws, history=[*self.solution.history, row]
        )
        acceptance = f", acceptance {row['acceptance']:.2f}" if sampled else ""
        self.bar.n = region.share
        self.bar.set_description_str(f"iteration {row['iteration']}{acceptance}")
        shares = [row["labelled"] for row in self.solution.history]
        if self.growing and not region.covered and progress.idle_for(shares, progress.PATIENCE):
            warnings.warn(progress.GETTING_NOWHERE, stacklevel=3)
        if self.callback:
            self.callback(self.solution)

    def finish(self) -> None:
        """The last run, and the verdict."""
        s, setup, problem, now = self.settings, self.setup, self.setup.problem, self.solution
        region, chains, shared, inferences, cost = now.region, now.chains, now.shared_error, [], 0
        if s.last_run or problem.readings:
            self.bar.set_description_str("last run")
            if region.covered or s.method == "pinn":
                region = region.everywhere()
            elif problem.readings:
                region = readings.up_to_last_reading(problem, region, progress.front(region))
            else:
                region = progress.behind_front(region)
            thetas, rng = chains.draws[:, -1], np.random.default_rng([s.seed, len(now.history) + 1])
            results = workers.each(
                self.member.finish, self.jobs, region, thetas, rng, chains.step_size
            )
            runs, errors, found = zip(*results, strict=True)
            chains, shared = hmc.Run.of(list(runs)), np.mean(errors, axis=0)
            inferences, cost = [i for i in found if i], int(chains.gradients.sum())
        elif s.bayesian:
            setup = replace(
                setup, doubts=replace(setup.doubts, cautions=[*setup.doubts.cautions, NARROW_BAND])
            )
        verdict = judge(setup, s, now.t, region, chains, inferences, finished=True)
        self._update(cost, region=region, chains=chains, shared_error=shared, **verdict)

    def _update(self, cost: int = 0, **changes: Any) -> None:
        changes |= {
            "gradients": self.solution.gradients + cost,
            "seconds": time.perf_counter() - self.started,
        }
        if "finished" not in changes:  # a verdict from an earlier stop no longer holds
            changes |= {"warnings": [UNFINISHED], "trusted_until": self.solution.t[0]}
        self.solution = replace(self.solution, **changes)
        if self.path:
            self.solution.save(self.path, overwrite=True)

    def _beginning(self, problem: Problem) -> Solution:
        region, chains = starting_point(self.setup)
        return Solution(
            name=str(problem.name),
            domain=problem.domain,
            fields=tuple(problem.fields),
            settings=self.settings,
            history=[],
            finished=self.setup.doubts.hopeless,
            converged=False,
            warnings=self.setup.doubts.faults if self.setup.doubts.hopeless else [UNFINISHED],
            trusted_until=problem.t[0],
            gradients=0,
            seconds=0.0,
            draws=self.setup.unknowns(chains.draws[:, :, self.setup.network.size :]),
            shared_error=0 * SHARED_TIMES,
            emulator_error=None,
            readings=[
                (m.field or problem.fields[0], np.column_stack([m.points, m.u]))
                for m in problem.readings
            ],
            fingerprint=fingerprint(problem),
            units=self.setup.units,
            network=self.setup.network,
            region=region,
            chains=chains,
        )


def _check_arguments(problem: Any, jobs: Any, callback: Any, max_seconds: Any) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"expected a Problem, such as pdes.reaction(), not {problem!r}")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of one solution, not {callback!r}")
    if jobs not in (None, -1) and (not isinstance(jobs, int | np.integer) or jobs < 1):
        raise ValueError(f"jobs must be a whole number of at least 1, not {jobs!r}")
    if max_seconds is not None and not (isinstance(max_seconds, Real) and float(max_seconds) > 0):
        raise ValueError(f"max_seconds must be a positive number, not {max_seconds!r}")


def _to_resume(path: Path | None, resume: bool, overwrite: bool) -> Solution | None:
    if resume and overwrite:
        raise ValueError("resume keeps the earlier run and overwrite replaces it: choose one")
    if resume and (path is None or not path.is_file()):
        raise ValueError(f"there is no run to resume at {path or 'out=None'}: check out")
    if path and not resume and path.exists() and not (overwrite and path.is_file()):
        raise FileExistsError(f"{path} holds an earlier run: use resume, overwrite or a new out")
    return load(path) if path and resume else None


def _check_same(
    path: Path | None, saved: Solution, problem: Problem, chosen: dict[str, Any]
) -> None:
    """A setting that is not given again keeps its saved value."""
    if not same_problem(saved.fingerprint, saved.units.scale, problem):
        raise ValueError(f"cannot resume: {path} holds a run of another problem ({saved.name})")
    was = asdict(saved.settings)
    if changes := [f"{k} was {was[k]}, not {now}" for k, now in chosen.items() if was[k] != now]:
        raise ValueError(f"cannot resume {path} with other settings: {'; '.join(changes)}")
