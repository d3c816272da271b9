"""The bookkeeping around the loop: checks, workers, the progress bar, history and checkpoints."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from pickle import PicklingError
from typing import Any

import numpy as np
from joblib import Parallel, cpu_count
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from pdes import Problem
from pinnkit import checks, ends, storage
from pinnkit.diagnostics import diagnose
from pinnkit.ensembles import Ensemble, first_ensemble
from pinnkit.limits import check_limits
from pinnkit.model import Model, model_of
from pinnkit.region import Region, first_region
from pinnkit.settings import settings_for
from pinnkit.solution import Solution, load

UNFINISHED = "The run is not finished."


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
    ) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"expected a Problem, such as pdes.reaction(), not {problem!r}")
        if callback is not None and not callable(callback):
            raise ValueError(f"callback must be a function of one solution, not {callback!r}")
        settings = settings_for(problem, **choices)
        self.jobs = min(_checked_jobs(jobs), settings.chains)
        check_limits(problem, settings)
        checks.check_functions(problem)
        self.model = model_of(replace(problem, exact=None), settings)  # training never sees it
        self.path = None if out is None else Path(out) / "run.npz"
        self.solution = _open(self.path, _beginning(self.model), resume, overwrite)
        self.quiet, self.callback = quiet, callback
        self.cautions = ends.contradictions(problem)
        for message in self.cautions + ends.missing_conditions(problem):
            warnings.warn(message, stacklevel=3)

    def __enter__(self) -> "Runner":
        self.started = time.perf_counter() - self.solution.seconds
        self.pool = Parallel(
            self.jobs,
            backend="sequential" if self.jobs == 1 else None,
            max_nbytes=None,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
        )
        self.resources = ExitStack()
        self.resources.enter_context(threadpool_limits(1))  # sums then add up in one fixed order
        layout = "{percentage:3.0f}% labelled |{bar:30}| {elapsed} {desc}"
        self.bar = self.resources.enter_context(
            tqdm(total=1, bar_format=layout, disable=self.quiet)
        )
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.resources.close()
        if isinstance(error, PicklingError):
            message = "the problem's functions cannot be sent to other processes: pass jobs=1"
            raise ValueError(message) from error

    @property
    def history(self) -> list[dict[str, Any]]:
        return self.solution.history

    def record(self, region: Region, ensemble: Ensemble) -> None:
        """Note one finished iteration."""
        sampled = self.model.settings.bayesian
        row = {
            "iteration": len(self.history) + 1,
            "labelled": region.share,
            "active": float(region.active[~region.added].mean()),
            "points": len(region.collocation),
            "acceptance": float(ensemble.acceptance.mean()) if sampled else None,
            "divergences": int(ensemble.divergences.sum()),
            "gradients": int(ensemble.gradients.sum()),
        }
        self._update(region, ensemble, history=[*self.history, row])
        acceptance = f", acceptance {row['acceptance']:.2f}" if sampled else ""
        self.bar.n = region.share
        self.bar.set_description_str(f"iteration {row['iteration']}{acceptance}")
        if self.callback:
            self.callback(self.solution)

    def finish(self, region: Region, ensemble: Ensemble) -> Solution:
        faults, until = diagnose(self.model, region, ensemble)
        verdict = {"converged": not faults, "warnings": self.cautions + faults}
        self._update(region, ensemble, finished=True, trusted_until=until, **verdict)
        return self.solution

    def _update(self, region: Region, ensemble: Ensemble, **changes: Any) -> None:
        cost = 0 if ensemble is self.solution.ensemble else int(ensemble.gradients.sum())
        self.solution = replace(
            self.solution,
            region=region,
            ensemble=ensemble,
            gradients=self.solution.gradients + cost,
            seconds=time.perf_counter() - self.started,
            **changes,
        )
        if self.path:
            self.solution.save(self.path, overwrite=True)


def _beginning(model: Model) -> Solution:
    return Solution(
        name=str(model.problem.name),
        x=model.problem.x,
        t=model.problem.t,
        settings=model.settings,
        history=[],
        finished=False,
        converged=False,
        warnings=[UNFINISHED],
        trusted_until=model.problem.t[0],
        gradients=0,
        seconds=0.0,
        priors={name: (float(mean), float(sd)) for name, (mean, sd) in model.priors.items()},
        fingerprint=checks.fingerprint(model.problem),
        network=model.network,
        region=first_region(model, model.settings.rng("points")),
        ensemble=first_ensemble(model),
    )


def _open(path: Path | None, new: Solution, resume: bool, overwrite: bool) -> Solution:
    """The state to start from: `new`, or the checkpoint of the very same run."""
    if resume and overwrite:
        raise ValueError("resume keeps the earlier run and overwrite replaces it: choose one")
    if resume and (path is None or not path.is_file()):
        raise ValueError(f"there is no run to resume at {path or 'out=None'}: check out")
    if path is None:
        return new
    storage.prepare(path.parent)
    if not resume:
        if path.exists() and not (overwrite and path.is_file()):
            raise FileExistsError(
                f"{path} holds an earlier run: use resume, overwrite or a new out"
            )
        new.save(path, overwrite=True)  # claim the folder now
        return new
    old = load(path)
    same = len(old.fingerprint) == len(new.fingerprint) and list(old.priors) == list(new.priors)
    if not (same and np.allclose(old.fingerprint, new.fingerprint, rtol=1e-9, atol=0)):
        raise ValueError(f"cannot resume: {path} holds a run of another problem ({old.name})")
    was, now = asdict(old.settings), asdict(new.settings)
    if changes := [f"{k} was {was[k]}, not {now[k]}" for k in was if was[k] != now[k]]:
        raise ValueError(f"cannot resume {path} with other settings: {'; '.join(changes)}")
    return old


def _checked_jobs(jobs: int | None) -> int:
    if jobs is None or jobs == -1:
        return int(cpu_count())
    if not isinstance(jobs, int | np.integer) or jobs < 1:
        raise ValueError(f"jobs must be a whole number of at least 1, not {jobs!r}")
    return int(jobs)


def _follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # on Windows, getppid does not change when the parent dies
        threading.Thread(target=watch, daemon=True).start()
