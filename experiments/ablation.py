"""Drop each label test, and each of the fast preset's changes, in turn."""

from pinnkit.settings import PAPER

from experiments.common import CASES, Row, print_table, scored_run, select, short, sweep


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
    "point counts": papers("initial_points", "boundary_points"),
    "added points": {"added_points": 0},
    "recovery": {"withdraw": False},
    "drift test": {"drift_tolerance": 1e9},
    "jitter": {"jitter": 0.0},
    "higher acceptance": papers("target_acceptance"),
    "float64": papers("precision"),
    "last run": {"last_run": False},
    "early stop": {"stop_early": False},
    # The paper's own sizes would take hours, so these two go part of the way there.
    "shorter chains": {"warmup": 25, "draws": 25, "leapfrog_steps": 16},
    "smaller network": {"layers": 4, "width": 25},
}
# Every variant, on one seed.
CASES_FOR_ALL = ["reaction 7", "convection 40"]
# Those that one seed cannot judge, on three seeds of a case where they should matter.
CLOSER = {
    "reaction 7": ["nothing", "mass matrix", "separate starts", "jitter"],
    "convection 80": ["nothing", "wavy start", "boundary's lead", "recovery"],
    "Burgers": ["nothing", "added points", "drift test"],
}


def run(case: str, without: str, seed: int) -> Row:
    return scored_run(CASES[case], seed=seed, **VARIANTS[without])


def cell(rows: list[Row]) -> str:
    if not rows:
        return "not run"
    (r,) = rows
    return (
        f"{short(r['error'])}{'' if r['converged'] else '†'}, {r['coverage']:.0%}, {r['cpu']:.0f} s"
    )


if __name__ == "__main__":
    pairs = [(case, variant) for case in CLOSER for variant in CLOSER[case]]
    plan = [(case, variant, 0) for case in CASES_FOR_ALL for variant in VARIANTS]
    plan += [(case, variant, seed) for case, variant in pairs for seed in range(3)]
    tasks = [{"case": c, "without": v, "seed": seed} for c, v, seed in dict.fromkeys(plan)]
    rows = sweep("ablation", run, tasks)
    print_table(
        ["dropped", *CASES_FOR_ALL],
        [
            [v, *(cell(select(rows, case=c, without=v, seed=0)) for c in CASES_FOR_ALL)]
            for v in VARIANTS
        ],
    )
    print_table(
        ["case", "dropped", "seed 0", "seed 1", "seed 2"],
        [
            [c, v, *(cell(select(rows, case=c, without=v, seed=seed)) for seed in range(3))]
            for c, v in pairs
        ],
    )
