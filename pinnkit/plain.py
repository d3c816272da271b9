"""`--plain`: run `bplpinn.grow` just as the four top files have it, and say what it does."""

import json
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdes import Function, Problem
from pinnkit.files import folders
from pinnkit.flags import Flags, flag_for
from pinnkit.prepare.units import users_own
from pinnkit.run.options import undisturbed
from pinnkit.settings import checked

# These have sharp features, which `grow` misses since it adds no points. See docs/results.md.
TOO_SHARP = ("allen-cahn", "burgers", "schroedinger")
FOR_GROW = ("seed", "iterations")
SERVED = (*FOR_GROW, "overwrite", "quiet")  # besides --out, --json and a system's parameters
RESULTS = ("run.npz", "summary.json", "solution.png")


@dataclass(frozen=True, repr=False)
class PlainRun:
    """The loop's last step, with as much of a `Solution` as scores and pictures need."""

    step: Any  # a `bplpinn.Step`
    seed: int
    seconds: float

    predict = property(lambda self: self.step.predict)
    region = property(lambda self: self.step.region)
    domain = property(lambda self: self.step.problem.domain)
    fields = property(lambda self: self.step.problem.fields)
    units = property(lambda self: users_own(self.step.problem))
    x = property(lambda self: self.step.problem.x)
    y = property(lambda self: self.step.problem.y)
    t = property(lambda self: self.step.problem.t)

    def summary(self) -> dict[str, Any]:
        """It says "covered" and not "converged", since nothing has checked the result."""
        return {
            "problem": self.step.problem.name,
            "plain": True,
            "covered": self.region.covered,
            "iterations": self.step.iteration,
            "labelled": self.region.share,
            "seconds": self.seconds,
            "seed": self.seed,
        }

    def __repr__(self) -> str:
        outcome = "covered" if self.region.covered else "NOT covered"
        return (
            f"{self.step.problem.name} by the plain loop (seed {self.seed}): {outcome}\n"
            f"  {self.region.share:.0%} labelled at iteration {self.step.iteration}, "
            f"{self.seconds:.0f} s"
        )


def run(grow: Function, flags: Flags, out: Path) -> PlainRun:
    _check_served(flags)
    given = [name for name in FOR_GROW if name in flags.keywords]
    keywords = {name: checked(name, flags.keywords[name]) for name in given}
    _claim(out, overwrite="overwrite" in flags.keywords)
    lines = sys.stderr if flags.json else sys.stdout  # --json keeps standard output to itself.

    started = time.perf_counter()
    with undisturbed():
        for step in _steps(grow, flags.problem, keywords):
            if "quiet" not in flags.keywords:
                print(_line_for(step), file=lines, flush=True)
    (out / "run.npz").unlink(missing_ok=True)  # It was of the run that this one overwrites.
    return PlainRun(step, keywords.get("seed", 0), time.perf_counter() - started)


def _steps(grow: Function, problem: Problem, keywords: dict[str, int]) -> Iterator[Any]:
    """`grow` has no units, so a huge rate overflows, and SciPy then refuses the mass matrix."""
    try:
        with np.errstate(all="ignore"):
            yield from grow(problem, **keywords)
    except ValueError as error:
        raise ValueError(
            f"--plain cannot solve {problem.name}, whose rates are too far from 1 ({error}): "
            "choose a smaller parameter"
        ) from error


def _line_for(step: Any) -> str:
    counts = step.counts
    return (
        f"iteration {step.iteration:2}: {step.region.share:4.0%} labelled, "
        f"acceptance {step.chains.acceptance.mean():.2f}; of {counts['candidates']:3} candidates, "
        f"{counts['unreliable']:3} unreliable and {counts['disagreed']:3} disagreed"
    )


def _check_served(flags: Flags) -> None:
    if flags.system in TOO_SHARP:
        raise ValueError(
            f"--plain cannot solve {flags.system}, whose sharp features slip between the plain "
            "loop's points: drop --plain, or try --system reaction"
        )
    refused = [
        flag_for(name, given) for name, given in flags.keywords.items() if name not in SERVED
    ]
    if refused:
        served = ", ".join(map(flag_for, [*SERVED, "out", "json"]))
        raise ValueError(f"--plain cannot take {', '.join(refused)}: it takes only {served}")


def _claim(out: Path, overwrite: bool) -> None:
    if not overwrite and any((out / name).exists() for name in RESULTS):
        raise FileExistsError(f"{out} holds an earlier run: use --overwrite or a new --out")
    folders.make_writable(out)


def has_results_in(folder: Path) -> bool:
    """A plain run leaves no run.npz, by which `solve` would know that the folder is taken."""
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return False
    return isinstance(summary, dict) and "plain" in summary and not (folder / "run.npz").exists()
