"""Default settings on the equations of experiments/problems.py, the hopeless ones too."""

import warnings

from experiments.common import Row, print_table, scored_run, short, sweep
from experiments.problems import HOPELESS, OWN


def run(name: str) -> Row:
    problem, settings = HOPELESS.get(name) or (OWN[name], {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the row keeps them
        return scored_run(problem, **settings)


if __name__ == "__main__":
    print_table(
        ["problem", "error", "truth in band", "converged", "iterations", "core-seconds"],
        [[r["task"]["name"], short(r["error"]), f"{r['coverage']:.0%}",
          "yes" if r["converged"] else f"no; trusted to t = {r['trusted_until']:.2f}",
          r["iterations"], f"{r['cpu']:.0f}"]
         for r in sweep("own", run, [{"name": name} for name in [*OWN, *HOPELESS]])],
    )  # fmt: skip
