"""The paper's own settings on reaction 5: Bayesian PL for its 60 iterations, and the plain PINN.

The Bayesian run takes one to two hours on two cores. It goes on from its checkpoint in
runs/paper, and is scored after every tenth iteration.
"""

import sys
from pathlib import Path

import numpy as np

import bplpinn
from experiments.common import CASES, RESULTS, Row, print_table, read, score, short, write

FOLDER = Path("runs/paper")
EARLY = {n: FOLDER / f"iteration-{n}.npz" for n in (1, 10)}  # for the paper's third figure
PATH = RESULTS / "paper.jsonl"
PROBLEM = CASES["reaction 5"]


def keep(task: Row, solution: bplpinn.Solution) -> None:
    """Score it. The bump's tails are where the equation multiplies an error most."""
    x = np.linspace(*PROBLEM.x, 401)
    tails = x[abs(x - np.pi) > 2]
    x, t = np.meshgrid(x, np.linspace(0, 1, 51))
    squares = (solution.predict(x, t)[0] - PROBLEM.exact(x, t)) ** 2
    start = solution.predict(tails, 0)[0] - PROBLEM.exact(tails, 0)
    row = {
        "task": task,
        **score(solution, PROBLEM.exact),
        "in tails": float(squares[abs(x - np.pi) > 2].sum() / squares.sum()),
        "initial error in tails": float(np.sqrt(np.mean(start**2))),
    }
    write(PATH, [*(r for r in read(PATH) if r["task"] != task), row])


def after_iteration(solution: bplpinn.Solution) -> None:
    done = len(solution.history)
    if done % 10 == 0:
        keep({"method": "bayes-pl", "after": done}, solution)
    if path := EARLY.get(done):
        solution.save(path, overwrite=True)


def bayesian() -> None:
    resume = (FOLDER / "run.npz").exists()
    solution = bplpinn.solve(
        PROBLEM, preset="paper", out=FOLDER, resume=resume, callback=after_iteration
    )
    keep({"method": "bayes-pl", "after": len(solution.history)}, solution)  # with its verdict


def pinn() -> None:
    """The paper does not give its epochs, but its times imply 120,000 or more."""
    for epochs in (20_000, 120_000):
        solution = bplpinn.solve(PROBLEM, preset="paper", method="pinn", first_steps=epochs)
        keep({"method": "pinn", "after": epochs}, solution)


def origin() -> None:
    """When the error arises: carry the prediction at one time onwards by the exact equation."""
    solution = bplpinn.load(FOLDER)
    x, t = np.meshgrid(np.linspace(*PROBLEM.x, 401), np.linspace(0, 1, 51))
    mean, truth = solution.predict(x, t)[0], PROBLEM.exact(x, t)
    rows = []
    for start in (0.0, 0.1, 0.3, 0.5, 1.0):
        u = solution.predict(x, start)[0]
        grown = u * np.exp(5 * (t - start))
        errors = np.where(t <= start, mean, grown / (grown + 1 - u)) - truth
        rows.append([start, short(np.linalg.norm(errors) / np.linalg.norm(truth))])
    print_table(["exact from t =", "error"], rows)


if __name__ == "__main__":
    parts = {"bayesian": bayesian, "origin": origin, "pinn": pinn, "report": lambda: None}
    for part in sys.argv[1:] or parts:
        parts[part]()
    print_table(
        ["method", "after", "labelled", "error", "in band", "squared error in the tails",
         "their initial error", "acceptance"],
        [[*r["task"].values(), f"{r['labelled']:.0%}", short(r["error"]), f"{r['coverage']:.0%}",
          f"{r['in tails']:.0%}", short(r["initial error in tails"]),
          f"{r['acceptance']:.2f}" if r["acceptance"] else "-"]
         for r in read(PATH)],
    )  # fmt: skip
