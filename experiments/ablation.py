"""Drop each label test, and each of the fast preset's changes, in turn."""

from experiments.common import CASES, Row, print_table, scored_run, select, short, sweep
from pinnkit.settings import PAPER


def papers(*names: str) -> Row:
    return {name: PAPER[name] for name in names}


VARIANTS: dict[str, Row] = {
    "nothing": {},
    "test: near": {"label_radius": 10.0},
    "test: reliable": {"label_tolerance": 1e9},
    "test: agreed": {"label_variance": 1e9},
    "Gauss-Newton": {"optimizer": "adam"},
    "mass matrix": {"mass_matrix": False},
    "separate starts": {"separate_starts": False},
    "scaling": {"scaled": False},
    "wavy start": {"wavy_start": False},
    "tighter sigmas": papers("sigma_initial", "sigma_boundary", "sigma_pde"),
    "longer strides": papers("active_radius", "boundary_radius", "label_radius", "label_tolerance"),
    "boundary's lead": {"boundary_radius": 0.15},
    "added points": {"added_points": 0},
    "withdrawal": {"withdraw": False},
    "jitter": {"jitter": 0.0},
    "last run": {"last_run": False},
}
EASY, HARD = "reaction 7", "convection 40"
# Changes that are meant for a shock or for fast waves are tried there too.
EXTRA = {
    "Burgers": ["nothing", "added points", "withdrawal"],
    "convection 80": ["nothing", "wavy start", "boundary's lead", "withdrawal"],
}


def run(case: str, without: str) -> Row:
    return scored_run(CASES[case], **VARIANTS[without])


def cell(rows: list[Row], planned: bool) -> str:
    if not rows:
        return "not run" if planned else ""
    (r,) = rows
    return (
        f"{short(r['error'])}{'' if r['converged'] else '†'}, {r['coverage']:.0%}, {r['cpu']:.0f} s"
    )


if __name__ == "__main__":
    plan = {EASY: list(VARIANTS), HARD: list(VARIANTS), **EXTRA}
    rows = sweep("ablation", run, [{"case": c, "without": v} for c in plan for v in plan[c]])
    print_table(
        ["dropped", *plan],
        [
            [v, *(cell(select(rows, case=c, without=v), v in plan[c]) for c in plan)]
            for v in VARIANTS
        ],
    )
