"""The paper's table, at the paper's own settings. It takes about six core-hours.

Each run keeps a checkpoint in runs/paper, and goes on from there.
"""

from pathlib import Path

import bplpinn
from experiments.common import CASES, Row, print_table, score, select, sweep, timed_run
from experiments.table import PAPER, papers

FOLDER = Path("runs/paper")
EARLY = (1, 10)  # The paper's third figure shows the run after these iterations.
THE_PAPERS_CASES = list(CASES)[: len(PAPER["pinn"])]


def folder_of(method: str, case: str, seed: int) -> Path:
    return FOLDER / f"{method}-{case.replace(' ', '-')}-{seed}"


def run(method: str, case: str, seed: int) -> Row:
    """A Bayesian run stops once the domain is covered, which halves its cost."""
    problem = CASES[case]
    folder = folder_of(method, case, seed)

    def keep_if_early(solution: bplpinn.Solution) -> None:
        if len(solution.history) in EARLY:
            solution.save(folder / f"iteration-{len(solution.history)}.npz", overwrite=True)

    solution, seconds = timed_run(
        problem,
        preset="paper",
        method=method,
        seed=seed,
        stop_early=method.startswith("bayes"),
        out=folder,
        resume=(folder / "run.npz").exists(),
        callback=keep_if_early,
    )
    return {"cpu": seconds, **score(solution, problem.exact)}


def cell(rows: list[Row], method: str, case: str) -> str:
    """Our error on each seed, and the paper's in italics."""
    found = select(rows, method=method, case=case)
    if not found:
        return "-"
    ours = ", ".join(f"{row['error']:.2e}".replace("e-0", "e-") for row in found)
    return f"{ours} *({papers(PAPER[method], case)})*"


def report(rows: list[Row]) -> None:
    methods = [method for method in reversed(PAPER) if select(rows, method=method)]
    lines = [[case, *(cell(rows, method, case) for method in methods)] for case in THE_PAPERS_CASES]
    print_table(["case", *methods], lines)


if __name__ == "__main__":
    plan = [("bayes-pl", case, 0) for case in ("reaction 5", "reaction 7")]
    plan += [("pinn", case, 0) for case in THE_PAPERS_CASES]
    plan += [(method, "reaction 7", 0) for method in ("ensemble-pl", "ensemble-no-pl")]
    plan += [("pinn", "reaction 5", seed) for seed in (1, 2)]
    report(sweep("paper", run, [{"method": m, "case": c, "seed": seed} for m, c, seed in plan]))
