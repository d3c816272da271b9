"""Calibration over twenty draws of the noise: two unknown functions, and a steady coefficient."""

from dataclasses import replace

import autograd.numpy as np
from scipy import special, stats

import pdes
from experiments.common import Row, median, print_table, select, short, sweep, timed_run
from experiments.scores import worst_score
from pinnkit.check.problem import read

DRAWS = 20


def hidden_source(rng: np.random.Generator) -> pdes.Problem:
    """The built-in system, with fresh noise."""
    problem = pdes.poisson()
    (data,) = read(problem).readings
    u = problem.exact["u"](data.x) + rng.normal(0, data.noise)
    return replace(
        problem, measurements=pdes.Measurements(x=data.x, u=u, noise=data.noise, field="u")
    )


def unknown_initial(rng: np.random.Generator) -> pdes.Problem:
    """A cooling rod, measured at fifty random places and times."""

    def exact(x: pdes.Array, t: pdes.Array) -> pdes.Array:
        modes = [np.sin(n * np.pi * x) * np.exp(-0.1 * (n * np.pi) ** 2 * t) for n in (1, 3)]
        return modes[0] - 0.4 * modes[1]

    x, t = rng.random((2, 50))
    return pdes.Problem(
        lambda u_t, u_xx: u_t - 0.1 * u_xx,
        x=(0, 1),
        t=(0, 1),
        left=lambda u: u,
        right=lambda u: u,
        measurements=pdes.Measurements(x, t, exact(x, t) + rng.normal(0, 0.02, 50), 0.02),
        exact={"u": exact},
    )


CASES = {"hidden source": hidden_source, "unknown initial condition": unknown_initial}


FIN_PRIOR = stats.lognorm(0.7, scale=3)


def fin(seed: int) -> Row:
    """u_xx = m² u, with m drawn from its prior. The exact posterior is a sum over a grid."""
    rng = np.random.default_rng(seed)
    truth, x, noise = FIN_PRIOR.rvs(random_state=rng), np.linspace(0.2, 1, 5), 0.03
    u = np.cosh(truth * (1 - x)) / np.cosh(truth) + rng.normal(0, noise, x.size)
    problem = pdes.Problem(
        lambda u, u_xx, m: u_xx - m**2 * u,
        x=(0, 1),
        left=lambda u: u - 1,
        right=lambda u_x: u_x,
        unknowns={"m": FIN_PRIOR},
        measurements=pdes.Measurements(x=x, u=u, noise=noise),
    )
    solution, seconds = timed_run(problem, seed=seed)
    draws = solution.parameters["m"]
    low, high = np.quantile(draws, [0.05, 0.95])

    grid = np.linspace(0.01, 100, 50_000)[:, None]
    misfits = (np.cosh(grid * (1 - x)) / np.cosh(grid) - u) / noise
    weights = special.softmax(FIN_PRIOR.logpdf(grid[:, 0]) - np.sum(misfits**2, axis=1) / 2)
    mean = weights @ grid[:, 0]
    sd = np.sqrt(weights @ (grid[:, 0] - mean) ** 2)
    return {
        "cpu": seconds,
        "converged": solution.converged,
        "held": bool(low < truth < high),
        "shift": abs(draws.mean() - mean) / sd,
        "ratio": draws.std() / sd,
    }


def run(case: str, seed: int) -> Row:
    if case == "fin":
        return fin(seed)
    problem = CASES[case](np.random.default_rng(seed))
    solution, seconds = timed_run(problem, seed=seed)
    scores = {u: worst_score(solution, {u: exact})._asdict() for u, exact in problem.exact.items()}
    return {"cpu": seconds, "converged": solution.converged, "scores": scores}


def report(rows: list[Row]) -> None:
    lines = []
    for case in CASES:
        found = select(rows, case=case)
        for field in found[0]["scores"] if found else ():
            scores = [row["scores"][field] for row in found]
            shares = [score["coverage"] for score in scores]
            lines.append([
                case, field, short(median(scores, "error")), short(median(scores, "sd")),
                f"{np.mean(shares):.0%}, {min(shares):.0%}", sum(share >= 0.8 for share in shares),
                sum(row["converged"] for row in found), f"{median(found, 'cpu'):.0f}",
            ])  # fmt: skip
    header = ["case", "field", "median error", "median sd", "in band: mean, least"]
    print_table([*header, "data sets with 80% in band", "converged", "core-seconds"], lines)
    if fins := select(rows, case="fin"):
        ratios = [row["ratio"] for row in fins]
        print(
            f"Fin: {sum(row['converged'] for row in fins)} of {len(fins)} converged, and the 90%",
            f"interval held the truth in {sum(row['held'] for row in fins)}. Worst mean off by",
            f"{max(row['shift'] for row in fins):.2f} sd. Our sd over the exact one:",
            f"{min(ratios):.2f} to {max(ratios):.2f}. Core-seconds: {median(fins, 'cpu'):.0f}.",
        )


if __name__ == "__main__":
    plan = [{"case": case, "seed": seed} for case in (*CASES, "fin") for seed in range(DRAWS)]
    report(sweep("calibration", run, plan))
