"""The paper's own settings: Bayesian PL on reaction 5 until it is covered, and the plain PINN.

The Bayesian run takes about an hour of one core. It resumes from runs/paper, and leaves there the
snapshots that experiments/figures.py draws.
"""

import time
from pathlib import Path

import bplpinn
from experiments.common import CASES, Row, print_table, score, short, sweep

FOLDER = Path("runs/paper")
SNAPSHOTS = (1, 11)  # the paper counts these as iterations 0 and 10


def snapshot(solution: bplpinn.Solution) -> None:
    if len(solution.history) in SNAPSHOTS:
        solution.save(FOLDER / f"iteration-{len(solution.history)}.npz", overwrite=True)


def run(case: str, method: str) -> Row:
    keep: Row = {}
    if method == "bayes-pl":
        keep = {"out": FOLDER, "resume": (FOLDER / "run.npz").exists(), "callback": snapshot}
    started = time.process_time()
    solution = bplpinn.solve(
        CASES[case], preset="paper", method=method, stop_early=True, jobs=1, **keep
    )
    return {"cpu": time.process_time() - started, **score(solution, CASES[case].exact)}


if __name__ == "__main__":
    cells = [("reaction 5", "bayes-pl"), ("reaction 7", "pinn"), ("reaction 5", "pinn")]
    rows = sweep("paper", run, [{"case": case, "method": method} for case, method in cells])
    print_table(
        ["case", "method", "error", "converged", "iterations", "core-minutes"],
        [
            [
                *r["task"].values(),
                short(r["error"]),
                r["converged"],
                r["iterations"],
                f"{r['cpu'] / 60:.0f}",
            ]
            for r in rows
        ],
    )
