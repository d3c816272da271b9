"""The paper's Table II, at the paper's own settings. A run takes minutes to hours.

Each run keeps a checkpoint in runs/paper, and goes on from there. Its chains share the cores, so
`--jobs 1` finishes the first run soonest.
"""

from collections import Counter
from itertools import product
from math import hypot
from pathlib import Path

import bplpinn
from experiments.common import (
    CASES,
    PAPER_CASES,
    PUBLISHED,
    Row,
    print_table,
    score,
    select,
    short,
    sweep,
)
from experiments.floor import floor_of

FOLDER = Path("runs/paper")
ENSEMBLES = ("ensemble-pl", "ensemble-no-pl")
FACTOR = 2  # Errors within this factor count as equal, since another seed can move one as far.
PATIENCE = 150  # The paper's most iterations, so a loop never stops because it grows slowly.
OUTCOMES = ("reproduced", "better", "worse")


def run(method: str, case: str, seed: int) -> Row:
    """Unlike the paper's, a loop stops once the domain is covered."""
    name, _, lbfgs = method.partition("+")
    problem = CASES[case]
    folder = FOLDER / f"{method}-{case.replace(' ', '-')}-{seed}"
    solution = bplpinn.solve(
        problem,
        preset="paper",
        method=name,
        optimizer="adam+lbfgs" if lbfgs else "adam",
        seed=seed,
        stop_early=True,
        patience=PATIENCE,
        out=folder,
        resume=(folder / "run.npz").exists(),
    )
    return score(solution, problem.exact)


def with_floor(error: float, case: str) -> float:
    """Our error as the paper would probably have scored it. Independent errors add in squares."""
    return hypot(error, floor_of(case))


def outcome(ours: float, theirs: float) -> str:
    """A much smaller error reproduces the paper no more than a much larger one does."""
    if ours < theirs / FACTOR:
        return "better"
    if ours > theirs * FACTOR:
        return "worse"
    return "reproduced"


def report(rows: list[Row]) -> None:
    """A line for each cell that has been run. Every seed is shown, and seed 0 is judged."""
    lines = []
    for method, case in product(PUBLISHED, PAPER_CASES):
        errors = [row["error"] for row in select(rows, method=method, case=case)]
        if not errors:
            continue
        every_seed = ", ".join(short(error, digits=3) for error in errors)
        ours, theirs = with_floor(errors[0], case), PUBLISHED[method][case]
        figures = [every_seed, short(ours, digits=3), short(theirs, digits=3)]
        lines.append([method, case, *figures, outcome(ours, theirs)])
    print_table(["method", "case", "our error", "with the floor", "the paper's", "outcome"], lines)
    counts = Counter(line[-1] for line in lines)
    tally = ", ".join(f"{counts[name]} {name}" for name in OUTCOMES)
    print(f"{len(lines)} of {len(PUBLISHED) * len(PAPER_CASES)} cells: {tally}")


if __name__ == "__main__":
    plan = [("pinn", case, 0) for case in PAPER_CASES]
    plan += [("pinn", "reaction 5", seed) for seed in (1, 2)]
    plan += [("pinn+lbfgs", "reaction 5", 0)]
    plan += product(ENSEMBLES, ("reaction 7", "convection 30", "react.-diff. 2"), [0])
    plan += [("bayes-pl", case, 0) for case in ("reaction 5", "reaction 7")]
    plan += [("bayes-no-pl", "react.-diff. 2", 0)]
    tasks = [{"method": method, "case": case, "seed": seed} for method, case, seed in plan]
    report(sweep("paper", run, tasks))
