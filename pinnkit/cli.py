"""The command line: flags in; files, a report and an exit status out. --help-all lists them."""

import argparse
import json
import sys
import time
import warnings
from contextlib import nullcontext
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

import bplpinn
import pdes
from pdes import Problem
from pinnkit.check.arguments import check_count
from pinnkit.files import archive
from pinnkit.problem import truth_of
from pinnkit.settings import MAIN, Settings
from pinnkit.solve import NOT_CONVERGED as NOT_CONVERGED_WARNING
from pinnkit.solve import solve, undisturbed

SYSTEMS = (*bplpinn.SYSTEMS, *(name.replace("_", "-") for name in pdes.MORE_SYSTEMS))

CONVERGED = 0
BAD_INPUT = 2  # as for any program that uses argparse
NOT_CONVERGED = 3
INTERRUPTED = 130  # as a shell reports Ctrl-C
REPORTS = ("summary.json", "solution.png")
DOTS_PER_INCH = 110  # A picture of two panels across is then about 1,000 pixels wide.


def main(arguments: list[str] | None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        flags = vars(parser(arguments).parse_args(arguments))
        system = flags["system"]
        problem = bplpinn.system_from(flags)
        run = run_plain if flags.pop("plain", False) else run_solve
        as_json = flags.pop("json", False)
        out = flags.pop("out", None)  # The flags that are left are keywords of `solve`.
        if not out and "resume" in flags:
            out = archive.latest_folder(system)
        chosen = nullcontext(out.expanduser()) if out else archive.new_folder(system)
        with chosen as folder, archive.claimed(folder):
            check_folder(folder, flags)
            succeeded = run(problem, flags, folder, as_json)
    except (ValueError, OSError, FloatingPointError, MemoryError) as error:
        print(f"bplpinn: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        change = "change --overwrite to" if "--overwrite" in arguments else "add"
        advice = f"; {change} --resume to go on from the last iteration"
        print("bplpinn: interrupted" + ("" if "--plain" in arguments else advice), file=sys.stderr)
        return INTERRUPTED
    return CONVERGED if succeeded else NOT_CONVERGED


def check_folder(out: Path, flags: dict[str, Any]) -> None:
    """No file is replaced unasked. A resumed run may replace only what it wrote itself."""
    held = files_in(out)
    if "resume" in flags:
        has_reports = (
            "summary.json" in held and b'"relative_l2"' in (out / "summary.json").read_bytes()
        )
        held = [] if has_reports else [name for name in held if name in REPORTS]
    if held and "overwrite" not in flags:
        advice = "move that away" if "resume" in flags else "use --overwrite or a new --out"
        raise FileExistsError(f"{out} already holds {' and '.join(held)}: {advice}")


def files_in(out: Path) -> list[str]:
    return [name for name in ("run.npz", *REPORTS) if (out / name).exists()]


def run_solve(problem: Problem, flags: dict[str, Any], out: Path, as_json: bool) -> bool:
    def remove_reports(_: Any) -> None:
        """Once an iteration is saved, they no longer describe run.npz."""
        for name in REPORTS:
            (out / name).unlink(missing_ok=True)

    was_empty = not files_in(out)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", NOT_CONVERGED_WARNING)  # The report says the same.
        solution = solve(problem, out=out, callback=remove_reports, **{"quiet": False} | flags)
    folder = out if solution.history or was_empty else None
    report(problem, solution, solution.summary(), repr(solution), folder, as_json)
    return solution.converged


def report(
    problem: Problem,
    result: Any,
    summary: dict[str, Any],
    text: str,
    out: Path | None,
    as_json: bool,
) -> None:
    """`result` is a `Solution` or a `Step`. With no `out`, it is only printed."""
    from pinnkit import plots  # It is slow to import, and bad flags should fail at once.

    error = relative_l2(plots.viewed(result), problem)
    # JSON has no word for infinity or NaN, so those become null.
    strict = json.loads(
        json.dumps({"relative_l2": error, **summary}), parse_constant=lambda _: None
    )
    in_json = json.dumps(strict, indent=2)
    if out:
        with archive.atomic(out / "summary.json") as file:
            file.write(f"{in_json}\n".encode())
        picture = plots.overview(result, problem.exact)
        picture.suptitle(text.splitlines()[0])
        with archive.atomic(out / "solution.png") as file:
            picture.savefig(file, format="png", dpi=DOTS_PER_INCH)
    where = f"results in {out}" if out else "no iteration was done, so the earlier files are kept"
    print(in_json if as_json else f"{text}\n  relative L2 error {error:.2e}\n  {where}")


def relative_l2(result: Any, problem: Problem) -> float:
    """As in the lesson, for the worst field."""
    rng = np.random.default_rng(0)
    at = {axis: rng.uniform(a, b, bplpinn.FRESH_POINTS) for axis, (a, b) in result.domain.items()}
    errors = []
    for name in result.fields:
        mean, _ = result.predict(**at, field=name)
        truth = truth_of(problem.exact, name, at)
        errors.append(np.linalg.norm(mean - truth) / np.linalg.norm(truth))
    return float(max(errors))


# ---- --plain: the lesson's `grow`, with the same reports ----


def run_plain(problem: Problem, flags: dict[str, Any], out: Path, as_json: bool) -> bool:
    check_count("seed", flags.get("seed", 0), least=0)
    quiet = flags.pop("quiet", False)
    flags.pop("overwrite", None)
    started = time.perf_counter()
    with undisturbed():
        for step in bplpinn.grow(problem, **flags):
            if not quiet:  # --json keeps standard output to itself.
                print(step, file=sys.stderr if as_json else sys.stdout, flush=True)
    (out / "run.npz").unlink(missing_ok=True)  # It was of the run that this one overwrites.
    summary = {
        "problem": problem.name,
        "plain": True,
        "covered": step.region.covered,
        "iterations": step.iteration,
        "labelled": step.region.share,
        "seconds": time.perf_counter() - started,
        "seed": flags.get("seed", 0),
    }
    outcome = "covered" if step.region.covered else "NOT covered"
    report(problem, step, summary, f"{problem.name} by the plain loop: {outcome}", out, as_json)
    return step.region.covered


# ---- The flags ----


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message)  # This gives one line, without the page of usage.


def parser(arguments: list[str]) -> Parser:
    flags = Parser(
        prog="bplpinn",
        usage="%(prog)s --system NAME [options]",
        description="Solve a PDE with a Bayesian physics-informed network and pseudo-labels.",
        epilog="Exit status: 0 converged, 2 bad input, 3 not converged, 130 interrupted.",
        argument_default=argparse.SUPPRESS,  # A flag that is not given is left out of the result.
        allow_abbrev=False,
    )
    add = flags.add_argument
    add("--help-all", action="help", help="the same, with every setting")
    add("--system", choices=SYSTEMS, required=True)
    for name, meaning in bplpinn.PARAMETERS.items():
        add(f"--{name}", type=float, help=meaning)
    add("--plain", action="store_true", help="run the teaching loop, grow, instead of solve")
    add("--out", type=Path, metavar="DIR", help="output folder (a new runs/SYSTEM-N)")
    add("--overwrite", action="store_true", help="replace the results in DIR")
    add("--json", action="store_true", help="print the summary alone, as JSON")
    add("--quiet", action="store_true", help="show no progress")
    group = flags.add_argument_group("settings (defaults in brackets; --plain has its own)")

    add("--resume", action="store_true", help="go on from the run in DIR")
    add("--jobs", type=int, metavar="N", help="processes (one for each chain)")
    add("--max-seconds", type=float, metavar="S", help="time limit; the run can be resumed")
    for setting in fields(Settings):
        shown = "--help-all" in arguments or setting.name in MAIN
        text = f"{setting.metadata['help']} ({setting.default})" if shown else argparse.SUPPRESS
        how: Any = {"type": type(setting.default), "choices": setting.metadata["choices"] or None}
        if isinstance(setting.default, bool):
            how = {"action": argparse.BooleanOptionalAction}  # both --name and --no-name
        group.add_argument("--" + setting.name.replace("_", "-"), help=text, **how)
    return flags
