"""Default settings on the equations of kinetics.py and problems.py, the hopeless ones too."""

import warnings

from experiments.common import Row, print_table, scored_run, short, sweep
from experiments.kinetics import KINETICS
from experiments.problems import HOPELESS, OWN, ROUGH, SHAPES, SMOOTH


def run(name: str) -> Row:
    problem, settings = HOPELESS.get(name) or ((OWN | KINETICS)[name], {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the row keeps them
        return scored_run(problem, **settings)


def line(r: Row) -> list[str]:
    verdict = "yes" if r["converged"] else f"no; trusted to t = {r['trusted_until']:.2f}"
    band = [f"{r['coverage']:.0%}", f"{r['sd'] / r['error']:.1f}"]
    return [r["task"]["name"], short(r["error"]), *band, verdict, f"{r['cpu']:.0f}"]


if __name__ == "__main__":
    names = [*KINETICS, *SHAPES, *ROUGH, *SMOOTH, *HOPELESS]
    rows = sweep("own", run, [{"name": name} for name in names])
    header = ["problem", "error", "in band", "sd / error", "converged", "core-seconds"]
    print_table(header, map(line, rows))
