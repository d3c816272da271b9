"""Default settings on the equations of kinetics.py and problems.py, the hopeless ones too."""

import warnings

from experiments.common import Row, median, print_table, scored_run, short, sweep
from experiments.kinetics import KINETICS
from experiments.problems import HOPELESS, OWN, ROUGH, SHAPES, SMOOTH

KINDS = {
    "stiff kinetics, and growth from a tiny value": KINETICS,
    "ODEs, coupled fields and rectangles": SHAPES,
    "rough initial data, and fast waves": ROUGH,
    "smooth, in various units": SMOOTH,
}


def run(name: str) -> Row:
    problem, settings = HOPELESS.get(name) or ((OWN | KINETICS)[name], {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the row keeps them
        return scored_run(problem, **settings)


def line(r: Row) -> list[str]:
    verdict = "yes" if r["converged"] else f"no; trusted to t = {r['trusted_until']:.2f}"
    band = [f"{r['coverage']:.0%}", f"{r['sd'] / r['error']:.1f}"]
    return [r["task"]["name"], short(r["error"]), *band, verdict, f"{r['cpu']:.0f}"]


def line_of_a_kind(kind: str, rows: list[Row]) -> list[str]:
    found = [r for r in rows if r["task"]["name"] in KINDS[kind]]
    worst = max(found, key=lambda r: r["error"])
    return [
        kind, f"{sum(r['converged'] for r in found)} of {len(found)}",
        short(median(found, "error")), f"{short(worst['error'])} ({worst['task']['name']})",
        f"{min(r['coverage'] for r in found):.0%}",
        f"{median(found, 'cpu'):.0f}, {max(r['cpu'] for r in found):.0f}",
    ]  # fmt: skip


if __name__ == "__main__":
    names = [*KINETICS, *SHAPES, *ROUGH, *SMOOTH, *HOPELESS]
    rows = sweep("own", run, [{"name": name} for name in names])
    header = ["problem", "error", "in band", "sd / error", "converged", "core-seconds"]
    print_table(header, map(line, rows))
    begun = [kind for kind in KINDS if any(r["task"]["name"] in KINDS[kind] for r in rows)]
    header = ["kind", "converged", "median error", "worst", "lowest share in band"]
    print_table([*header, "core-seconds: median, most"], [line_of_a_kind(k, rows) for k in begun])
