"""The default method on every case, beside the standard PINN and the paper's best figure."""

from experiments.common import (
    BEST,
    CASES,
    Row,
    median,
    print_table,
    scored_run,
    select,
    short,
    sweep,
)

SEEDS = (0, 1, 2)


def run(method: str, case: str, seed: int) -> Row:
    return scored_run(CASES[case], method=method, seed=seed)


def marked(row: Row) -> str:
    """The error, with † if the run had not converged, and ‡ if it ended in pieces."""
    dagger = "" if row["converged"] else "†"
    double_dagger = "‡" if row["in_pieces"] else ""
    return short(row["error"]) + dagger + double_dagger


def line(rows: list[Row], case: str) -> list[str]:
    ours = select(rows, method="bayes-pl", case=case)
    plain = select(rows, method="pinn", case=case)
    return [
        case,
        ", ".join(map(marked, ours)),
        f"{median(ours, 'cpu'):.0f}" if ours else "",
        "".join(f"{marked(row)}, {row['cpu']:.0f} s" for row in plain),
        short(BEST[case], digits=3) if case in BEST else "-",
    ]


def report(rows: list[Row]) -> None:
    header = ["case", "error on each seed", "core-seconds", "pinn", "the paper's best"]
    print_table(header, [line(rows, case) for case in CASES if select(rows, case=case)])
    if ours := select(rows, method="bayes-pl"):
        print(f"{sum(row['converged'] for row in ours)} of {len(ours)} default runs converged.")
        print(f"Least share in the band: {min(row['coverage'] for row in ours):.1%}")
        print(f"Largest sd / error: {max(row['sd'] / row['error'] for row in ours):.1f}")


if __name__ == "__main__":
    plan = [("bayes-pl", case, seed) for seed in SEEDS for case in CASES]
    plan += [("pinn", case, 0) for case in CASES]
    tasks = [{"method": method, "case": case, "seed": seed} for method, case, seed in plan]
    report(sweep("table", run, tasks))
