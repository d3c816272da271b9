"""The paper's own settings: Bayesian PL on reaction 5 until it is covered, and the plain PINN.

The Bayesian run takes hours of processor time. It goes on from its checkpoint in runs/paper.
"""

from pathlib import Path

import bplpinn
from experiments.common import CASES, Row, print_table, score, short, sweep

FOLDER = Path("runs/paper")
EARLY = {n: FOLDER / f"iteration-{n}.npz" for n in (1, 10)}  # for the paper's third figure


def keep_early(solution: bplpinn.Solution) -> None:
    if path := EARLY.get(len(solution.history)):
        solution.save(path, overwrite=True)


def run(case: str, method: str) -> Row:
    keep: Row = {}
    if method == "bayes-pl":
        keep = {"out": FOLDER, "resume": (FOLDER / "run.npz").exists(), "callback": keep_early}
    solution = bplpinn.solve(CASES[case], preset="paper", method=method, stop_early=True, **keep)
    return score(solution, CASES[case].exact)


if __name__ == "__main__":
    cells = [("reaction 5", "bayes-pl"), ("reaction 7", "pinn"), ("reaction 5", "pinn")]
    rows = sweep("paper", run, [{"case": case, "method": method} for case, method in cells])
    print_table(
        ["case", "method", "error", "converged", "iterations", "minutes"],
        [
            [
                *r["task"].values(),
                short(r["error"]),
                r["converged"],
                r["iterations"],
                f"{r['seconds'] / 60:.0f}",
            ]
            for r in rows
        ],
    )
