"""The paper's table, at the paper's own settings. A run takes minutes to hours.

Each run keeps a checkpoint in runs/paper, and goes on from there. Its chains share the cores, so
`--jobs 1` finishes the first run soonest.
"""

from itertools import product
from pathlib import Path

import bplpinn
from experiments.common import CASES, Row, print_table, score, select, sweep
from experiments.table import PAPER, WITH_LBFGS, papers

FOLDER = Path("runs/paper")
EARLY = (1, 10)  # The paper's third figure shows the run after these iterations.
ROWS = PAPER | WITH_LBFGS
ENSEMBLES = ("ensemble-pl", "ensemble-no-pl")
THE_PAPERS_CASES = list(CASES)[: len(PAPER["pinn"])]


def folder_of(method: str, case: str, seed: int) -> Path:
    return FOLDER / f"{method}-{case.replace(' ', '-')}-{seed}"


def run(method: str, case: str, seed: int, whole: bool = False) -> Row:
    """A loop stops once the domain is covered, which halves its cost, unless it is to be whole."""
    name, _, lbfgs = method.partition("+")
    problem = CASES[case]
    folder = folder_of(method, case, seed)

    def keep_if_early(solution: bplpinn.Solution) -> None:
        if len(solution.history) in EARLY:
            solution.save(folder / f"iteration-{len(solution.history)}.npz", overwrite=True)

    solution = bplpinn.solve(
        problem,
        preset="paper",
        method=name,
        optimizer="adam+lbfgs" if lbfgs else "adam",
        seed=seed,
        stop_early=not whole,
        out=folder,
        resume=(folder / "run.npz").exists(),
        callback=keep_if_early,
    )
    return score(solution, problem.exact)


def cell(found: list[Row], method: str, case: str) -> list[str]:
    """Our error on each seed, the paper's, and whether seed 0 is within twice that, or under it."""
    ours = ", ".join(f"{row['error']:.2e}".replace("e-0", "e-") for row in found)
    theirs = papers(ROWS[method], case)
    return [ours, theirs, "yes" if found[0]["error"] < 2 * float(theirs) else "no"]


def report(rows: list[Row]) -> None:
    """A line for each cell that has been run."""
    lines = []
    for method, case in product(ROWS, THE_PAPERS_CASES):
        if found := select(rows, method=method, case=case):
            lines.append([method, case, *cell(found, method, case)])
    print_table(["method", "case", "our error", "the paper's", "reproduced"], lines)


if __name__ == "__main__":
    plan = [("bayes-pl", case, 0) for case in ("reaction 5", "reaction 7")]
    plan += [("pinn", case, 0) for case in THE_PAPERS_CASES]
    plan += [("pinn", "reaction 5", seed) for seed in (1, 2)]
    plan += [(method, "reaction 5", 0) for method in WITH_LBFGS]
    plan += [("bayes-no-pl", "react.-diff. 2", 0)]
    for case in ("react.-diff. 2", "convection 30"):
        plan += [(method, case, 0) for method in (*ENSEMBLES, "bayes-pl")]
    tasks = [{"method": method, "case": case, "seed": seed} for method, case, seed in plan]
    tasks += [{"method": m, "case": "reaction 7", "seed": 0, "whole": True} for m in ENSEMBLES]
    report(sweep("paper", run, tasks))
