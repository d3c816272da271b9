"""From the arguments of `solve` to a setup and a first solution, which is new or was saved."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from pdes import Problem
from pinnkit.files import folders
from pinnkit.files.fingerprint import fingerprint, matches
from pinnkit.files.fingerprint_1 import fingerprint_1
from pinnkit.judge.band import no_shared_error
from pinnkit.prepare.setup import Setup, prepare, starting_point
from pinnkit.presets import settings_for
from pinnkit.run.options import Options
from pinnkit.settings import Settings
from pinnkit.solution import UNFINISHED, Solution, load

USERS_CALL = 3  # A warning points this many frames up: past this function and `solve`.


def begin(problem: Problem, chosen: dict[str, Any], options: Options) -> tuple[Setup, Solution]:
    """Check everything before the folder is touched. `chosen` holds the user's own settings."""
    if not isinstance(problem, Problem):
        raise ValueError(f"expected a Problem, such as pdes.reaction(), not {problem!r}")
    settings = settings_for(problem, **chosen)
    if options.resume:
        setup, solution = _resumed(problem, settings, chosen, options.path)
    else:
        setup, solution = _new(problem, settings, options.path, options.overwrite)
    for message in setup.doubts.cautions + setup.doubts.faults:
        warnings.warn(message, stacklevel=USERS_CALL)
    return setup, solution


def _new(
    problem: Problem, settings: Settings, path: Path | None, overwrite: bool
) -> tuple[Setup, Solution]:
    if path and path.exists() and not (overwrite and path.is_file()):
        raise FileExistsError(f"{path} holds an earlier run: use resume, overwrite or a new out")
    setup = prepare(problem, settings)
    solution = _untrained(problem, setup)
    if path:  # This claims the folder now, and not after the first iteration.
        solution.save(path, overwrite=True)
    return setup, solution


def _resumed(
    problem: Problem, settings: Settings, given: Iterable[str], path: Path | None
) -> tuple[Setup, Solution]:
    """A setting that is not `given` again keeps its saved value."""
    if path is None or not path.is_file():
        raise ValueError(f"there is no run to resume at {path or 'out=None'}: check out")
    saved = load(path)
    if not any(matches(saved.fingerprint, of(problem)) for of in (fingerprint, fingerprint_1)):
        raise ValueError(f"cannot resume: {path} holds a run of another problem ({saved.name})")
    if changes := _changes(saved.settings, settings, given):
        raise ValueError(f"cannot resume {path} with other settings: {'; '.join(changes)}")
    setup = prepare(problem, saved.settings, (saved.units, saved.network))
    folders.make_writable(path.parent)
    return setup, saved


def _changes(old: Settings, new: Settings, names: Iterable[str]) -> list[str]:
    changes = []
    for name in names:
        was, now = getattr(old, name), getattr(new, name)
        if was != now:
            changes.append(f"{name} was {was}, not {now}")
    return changes


def _untrained(problem: Problem, setup: Setup) -> Solution:
    """A hopeless problem is finished at once, with the reason as its warning."""
    region, chains = starting_point(setup)
    readings = [
        (data.field or problem.fields[0], np.column_stack([data.points, data.u]))
        for data in problem.readings
    ]
    return Solution(
        name=str(problem.name),
        domain=problem.domain,
        fields=tuple(problem.fields),
        settings=setup.settings,
        history=[],
        finished=setup.doubts.hopeless,
        converged=False,
        warnings=setup.doubts.faults if setup.doubts.hopeless else [UNFINISHED],
        trusted_until=problem.t[0],
        gradients=0,
        seconds=0.0,
        draws=setup.unknowns(chains.draws[:, :, setup.network.size :]),
        shared_error=no_shared_error(len(problem.fields)),
        emulator_error=None,
        readings=readings,
        fingerprint=fingerprint(problem),
        units=setup.units,
        network=setup.network,
        region=region,
        chains=chains,
        adams=[],
    )
