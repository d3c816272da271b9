"""The command line: flags in; run.npz, summary.json, solution.png and an exit status out."""

import argparse
import inspect
import json
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

import pdes
from pinnkit.files import folders
from pinnkit.settings import MAIN, Settings
from pinnkit.solution import Solution

SYSTEMS: dict[str, Callable[..., pdes.Problem]] = {
    "reaction": pdes.reaction,
    "diffusion": pdes.diffusion,
    "reaction-diffusion": pdes.reaction_diffusion,
    "convection": pdes.convection,
    "allen-cahn": pdes.allen_cahn,
    "burgers": pdes.burgers,
    "oscillator": pdes.oscillator,
    "lorenz": pdes.lorenz,
    "schroedinger": pdes.schroedinger,
    "heat-2d": pdes.heat_2d,
}
CONVERGED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 2, 3, 130


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message)  # one line, without the page of usage


def parser(show_all: bool = False) -> Parser:
    p = Parser(
        prog="bplpinn",
        usage="%(prog)s --system NAME [options]",
        description="Solve a PDE with a Bayesian physics-informed network and pseudo-labels.",
        epilog="Exit status: 0 converged, 2 bad input, 3 not converged, 130 interrupted.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    p.add_argument("--help-all", action="help", help="the same, with every setting")
    p.add_argument("--system", choices=SYSTEMS, required=True)
    p.add_argument("--rho", type=float, help="reaction rate (5)")
    p.add_argument("--d", type=float, help="diffusion's waves (5); reaction-diffusion's rate (2)")
    p.add_argument("--beta", type=float, help="convection speed (30)")
    p.add_argument("--jobs", type=int, metavar="N", help="processes (one for each chain)")
    p.add_argument("--out", type=Path, metavar="DIR", help="for the results (a new runs/SYSTEM-N)")
    p.add_argument("--resume", action="store_true", help="go on from the run in DIR")
    p.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
    p.add_argument("--max-seconds", type=float, metavar="S", help="stop then; it can be resumed")
    p.add_argument("--json", action="store_true", help="print the summary alone, as JSON")
    p.add_argument("--quiet", action="store_true", help="show no progress bar")
    group = p.add_argument_group("settings (with the default method's values)")
    for f in fields(Settings):
        how: dict[str, Any] = {"type": type(f.default), "metavar": "N"}
        if isinstance(f.default, bool):
            how = {"action": argparse.BooleanOptionalAction}
        elif f.metadata["choices"]:
            how = {"choices": f.metadata["choices"]}
        flag = "--" + f.name.replace("_", "-")
        text = f"{f.metadata['help']} ({f.default})"
        group.add_argument(
            flag, help=text if show_all or f.name in MAIN else argparse.SUPPRESS, **how
        )
    return p


def main(solve: Callable[..., Solution], arguments: list[str] | None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    claimed = None
    try:
        options = vars(parser("--help-all" in arguments).parse_args(arguments))
        system, as_json = options.pop("system"), options.pop("json", False)
        problem = _problem(
            system, {k: options.pop(k) for k in ("rho", "d", "beta") if k in options}
        )
        if "out" in options:
            out = options.pop("out").expanduser()
        elif "resume" in options:
            out = folders.latest_folder(system)
        else:
            out = claimed = folders.new_folder(system)
        solution = solve(problem, out=out, **{"quiet": False} | options)
        summary = _write_results(solution, problem, out)
    except (ValueError, OSError, FloatingPointError) as error:
        print(f"bplpinn: error: {error}", file=sys.stderr)
        if claimed and not any(claimed.iterdir()):
            claimed.rmdir()
            with suppress(OSError):
                claimed.parent.rmdir()
        return BAD_INPUT
    except KeyboardInterrupt:
        print(
            "bplpinn: interrupted; add --resume to go on from the last iteration", file=sys.stderr
        )
        return INTERRUPTED
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        print(f"{solution}\n  relative L2 error {summary['relative_l2']:.2e}\n  results in {out}")
    return CONVERGED if solution.converged else NOT_CONVERGED


def compare(solution: Solution, exact: Any, seed: int = 0) -> tuple[pdes.Array, ...]:
    """The mean, the sd and the truth at 10,000 random points, with the fields end to end."""
    rng = np.random.default_rng(seed)
    at: dict[str, Any] = {
        axis: rng.uniform(*ends, 10_000) for axis, ends in solution.domain.items()
    }
    truths = exact if isinstance(exact, dict) else {solution.fields[0]: exact}
    rows = [[*solution.predict(**at, field=u), truth(*at.values())] for u, truth in truths.items()]
    return tuple(np.hstack(rows))


def relative_l2(solution: Solution, exact: Any) -> float:
    mean, _, truth = compare(solution, exact)
    return float(np.linalg.norm(mean - truth) / np.linalg.norm(truth))


def _problem(system: str, parameters: dict[str, float]) -> pdes.Problem:
    takes = inspect.signature(SYSTEMS[system]).parameters
    for name in parameters.keys() - takes:
        flags = " and ".join(f"--{other}" for other in takes) or "no parameter"
        raise ValueError(f"--{name} does not apply to {system}, which takes {flags}")
    return SYSTEMS[system](**parameters)


def _write_results(solution: Solution, problem: pdes.Problem, out: Path) -> dict[str, Any]:
    from pinnkit import plots  # matplotlib is slow to import, and bad flags should fail at once

    summary = {"relative_l2": relative_l2(solution, problem.exact), **solution.summary()}
    with folders.atomic(out / "summary.json") as file:
        file.write(json.dumps(summary, indent=2).encode() + b"\n")
    with folders.atomic(out / "solution.png") as file:
        plots.overview(solution, problem.exact).savefig(file, format="png", dpi=110)
    return summary
