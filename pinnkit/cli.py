"""The command line: flags in; files, a report and an exit status out."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pdes import Function, Problem
from pinnkit import plain
from pinnkit.files import folders
from pinnkit.flags import Flags, read_flags
from pinnkit.scores import relative_l2

CONVERGED = 0
BAD_INPUT = 2  # as for any program that uses argparse
NOT_CONVERGED = 3
INTERRUPTED = 130  # as a shell reports Ctrl-C
REPORTS = ("summary.json", "solution.png")  # of a run.npz, and so wrong once that is rewritten
DOTS_PER_INCH = 110  # A picture of two panels across is then about 1,000 pixels wide.


def main(solve: Function, grow: Function, arguments: list[str] | None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        flags = read_flags(arguments)
        with _folder_for(flags) as out:
            succeeded = _run_plain(grow, flags, out) if flags.plain else _run(solve, flags, out)
    except (ValueError, OSError, FloatingPointError) as error:
        print(f"bplpinn: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print(f"bplpinn: interrupted{_how_to_go_on(arguments)}", file=sys.stderr)
        return INTERRUPTED
    return CONVERGED if succeeded else NOT_CONVERGED


def _how_to_go_on(arguments: list[str]) -> str:
    if "--plain" in arguments:
        return ""
    change = "change --overwrite to --resume" if "--overwrite" in arguments else "add --resume"
    return f"; {change} to go on from the last iteration"


def _run(solve: Function, flags: Flags, out: Path) -> bool:
    if plain.has_results_in(out) and "overwrite" not in flags.keywords:
        raise FileExistsError(f"{out} holds a --plain run: use --overwrite or a new --out")
    before = _stamp_of(out / "run.npz")

    def drop_stale_reports(_: Any = None) -> None:
        if _stamp_of(out / "run.npz") != before:
            for name in REPORTS:
                (out / name).unlink(missing_ok=True)

    keywords = {"quiet": False, "callback": drop_stale_reports} | flags.keywords
    try:
        solution = solve(flags.problem, out=out, **keywords)
    finally:
        drop_stale_reports()
    _report(solution, flags, out)
    return solution.converged


def _stamp_of(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


def _run_plain(grow: Function, flags: Flags, out: Path) -> bool:
    result = plain.run(grow, flags, out)
    _report(result, flags, out)
    return result.region.covered


@contextmanager
def _folder_for(flags: Flags) -> Iterator[Path]:
    """A folder that was made for this run is removed again if the run leaves nothing in it."""
    if flags.out:
        yield flags.out.expanduser()
    elif "resume" in flags.keywords:
        yield folders.latest_folder(flags.system)
    else:
        folder = folders.new_folder(flags.system)
        try:
            yield folder
        finally:
            folders.remove_if_empty(folder)


def _report(result: Any, flags: Flags, out: Path) -> None:
    """`result` is a `Solution`, or what a plain run gives in its place."""
    summary = {"relative_l2": relative_l2(result, flags.problem.exact), **result.summary()}
    # JSON has no word for infinity or NaN, so those become null.
    strict = json.loads(json.dumps(summary), parse_constant=lambda _: None)
    text = json.dumps(strict, indent=2)
    with folders.atomic(out / "summary.json") as file:
        file.write(f"{text}\n".encode())
    _draw(result, flags.problem, out / "solution.png")
    if flags.json:
        print(text)
    else:
        print(f"{result}\n  relative L2 error {summary['relative_l2']:.2e}\n  results in {out}")


def _draw(result: Any, problem: Problem, path: Path) -> None:
    from pinnkit import plots  # matplotlib is slow to import, and bad flags should fail at once.

    with folders.atomic(path) as file:
        plots.overview(result, problem.exact).savefig(file, format="png", dpi=DOTS_PER_INCH)
