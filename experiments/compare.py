"""The paper's five methods on one system: a table, and a plot of the error against the iteration.

python -m experiments.compare --system reaction --rho 7
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import bplpinn
from experiments.common import Row, print_table, score, short, timed_run
from experiments.scores import worst_score
from pdes import Problem
from pinnkit.settings import METHODS
from pinnkit.solve import NOT_CONVERGED

SYSTEMS = (*bplpinn.SYSTEMS, "allen-cahn", "burgers")


def traced_run(problem: Problem, **settings: Any) -> Row:
    """A run's score, and its error over the whole domain after each iteration, as "errors"."""
    errors: list[float] = []
    scoring_seconds: list[float] = []

    def record(solution: bplpinn.Solution) -> None:
        started = time.process_time()
        errors.append(worst_score(solution, problem.exact).error)
        scoring_seconds.append(time.process_time() - started)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", NOT_CONVERGED)  # The table says the same.
        solution, seconds = timed_run(problem, callback=record, **settings)
    row = score(solution, problem.exact)
    return row | {"errors": errors, "cpu": seconds - sum(scoring_seconds)}


def report(runs: dict[str, Row]) -> None:
    header = ["method", "error", "in band", "iterations", "core-seconds", "converged"]
    print_table(header, [line(method, run) for method, run in runs.items()])


def line(method: str, run: Row) -> list[str]:
    # One network has no spread, and a run that is not trusted has an infinite one.
    has_band = method != "pinn" and run["converged"]
    return [
        method,
        short(run["error"]),
        f"{run['coverage']:.0%}" if has_band else "-",
        str(run["iterations"]),
        f"{run['cpu']:.0f}",
        "yes" if run["converged"] else "no",
    ]


def plot(runs: dict[str, Row], title: str) -> Figure:
    """A curve for each loop, then a star for its result. The standard PINN is a level line."""
    figure = Figure((6.4, 4), layout="constrained")
    ax = figure.add_subplot(yscale="log", xlabel="iteration", ylabel="relative L2 error")
    for method, run in runs.items():
        if method == "pinn":
            ax.axhline(run["error"], color="black", linestyle="--", label=method)
            continue
        last = len(run["errors"])
        (curve,) = ax.plot(range(1, last + 1), run["errors"], marker=".", label=method)
        ax.plot(last, run["error"], "*", color=curve.get_color(), markersize=10)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_title(f"{title}: the error over the whole domain (star: the final result)", fontsize=10)
    ax.legend()
    return figure


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("--system", choices=SYSTEMS, required=True)
    for flag, meaning in bplpinn.PARAMETERS.items():
        parser.add_argument(f"--{flag}", type=float, help=meaning)
    parser.add_argument("--preset", choices=("fast", "paper"), help="the paper's takes hours")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--plot", type=Path, default=Path("runs/compare.png"), help="%(default)s")
    flags = vars(parser.parse_args(arguments))
    path = flags.pop("plot")

    runs = {}
    try:
        # A plot that cannot be saved should fail now, and not after the runs.
        if path.suffix not in (".png", ".pdf", ".svg"):
            raise ValueError(f"--plot must end in .png, .pdf or .svg, not {path}")
        problem = bplpinn.system_from(flags)
        path.parent.mkdir(parents=True, exist_ok=True)
        for method in METHODS:
            run = traced_run(problem, method=method, **flags)
            # `solve` may give up the network for the default method. That is no longer B-PL-PINN.
            name = f"{method}, ended in pieces" if run["in_pieces"] else method
            runs[name] = run
            print("finished", name, flush=True)
    except (ValueError, OSError) as error:
        parser.error(str(error))
    report(runs)
    plot(runs, problem.name).savefig(path)
    print(f"The plot is in {path}")


if __name__ == "__main__":
    main()
