"""The command line: flags in; run.npz, summary.json, solution.png and an exit status out."""

import argparse
import inspect
import json
import sys
from collections.abc import Callable
from dataclasses import fields
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

import pdes
from pinnkit import storage
from pinnkit.settings import Settings
from pinnkit.solution import Solution

SYSTEMS: dict[str, Callable[..., pdes.Problem]] = {
    "reaction": pdes.reaction,
    "diffusion": pdes.diffusion,
    "reaction-diffusion": pdes.reaction_diffusion,
    "convection": pdes.convection,
    "allen-cahn": pdes.allen_cahn,
    "burgers": pdes.burgers,
}
CONVERGED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 2, 3, 130


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message)  # one line, without the page of usage


def parser() -> Parser:
    p = Parser(
        prog="bplpinn",
        usage="%(prog)s --system NAME [options]",
        description="Solve a PDE with a Bayesian physics-informed network and pseudo-labels.",
        epilog="Exit status: 0 converged, 2 bad input, 3 not converged, 130 interrupted.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    p.add_argument("--system", choices=SYSTEMS, required=True)
    p.add_argument("--rho", type=float, help="reaction rate (5)")
    p.add_argument("--d", type=float, help="diffusion's waves (5); reaction-diffusion's rate (2)")
    p.add_argument("--beta", type=float, help="convection speed (30)")
    p.add_argument("--jobs", type=int, metavar="N", help="processes (one for each chain)")
    p.add_argument("--out", type=Path, metavar="DIR", help="for the results (a new runs/SYSTEM-N)")
    p.add_argument("--resume", action="store_true", help="go on from the run in DIR")
    p.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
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
        group.add_argument(flag, help=f"{f.metadata['help']} ({f.default})", **how)
    return p


def main(solve: Callable[..., Solution], arguments: list[str] | None) -> int:
    try:
        options = vars(parser().parse_args(arguments))
        system, as_json = options.pop("system"), options.pop("json", False)
        problem = _problem(
            system, {k: options.pop(k) for k in ("rho", "d", "beta") if k in options}
        )
        out = options.pop("out", None) or _folder(system, "resume" in options)
        solution = solve(problem, out=out, **{"quiet": False} | options)
        summary = _write_results(solution, problem, out)
    except (ValueError, OSError, FloatingPointError) as error:
        print(f"bplpinn: error: {error}", file=sys.stderr)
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


def relative_l2(solution: Solution, exact: pdes.Function) -> float:
    """|mean - u| / |u| at 10,000 random points."""
    rng = np.random.default_rng(0)
    x, t = rng.uniform(*solution.x, 10_000), rng.uniform(*solution.t, 10_000)
    truth = exact(x, t)
    return float(np.linalg.norm(solution.predict(x, t)[0] - truth) / np.linalg.norm(truth))


def _problem(system: str, parameters: dict[str, float]) -> pdes.Problem:
    takes = inspect.signature(SYSTEMS[system]).parameters
    for name in parameters.keys() - takes:
        flags = " and ".join(f"--{other}" for other in takes) or "no parameter"
        raise ValueError(f"--{name} does not apply to {system}, which takes {flags}")
    return SYSTEMS[system](**parameters)


def _folder(system: str, resume: bool) -> Path:
    """The first unused runs/SYSTEM-N, or to resume, the one before it."""
    free = next(n for n in count(1) if not Path(f"runs/{system}-{n}/run.npz").exists())
    return Path(f"runs/{system}-{max(1, free - 1) if resume else free}")


def _write_results(solution: Solution, problem: pdes.Problem, out: Path) -> dict[str, Any]:
    from pinnkit import plots  # matplotlib is slow to import, and bad flags should fail at once

    assert problem.exact is not None
    summary = {"relative_l2": relative_l2(solution, problem.exact), **solution.summary()}
    with storage.atomic(out / "summary.json") as file:
        file.write(json.dumps(summary, indent=2).encode() + b"\n")
    with storage.atomic(out / "solution.png") as file:
        plots.overview(solution, problem.exact).savefig(file, format="png", dpi=110)
    return summary
