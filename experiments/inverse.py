"""Infer a coefficient from 50 noisy readings, and compare with its exact posterior."""

from dataclasses import replace

import numpy as np

import bplpinn
import hmc
import pdes
from experiments.common import Row, print_table, select, sweep
from experiments.problems import OWN
from pdes import Array

NOISE = 0.01
CASES = {  # the problem with an unknown k, its true value, its prior, and u(x, t, k)
    "diffusivity": (
        replace(OWN["heat-dirichlet"], exact=None),
        lambda u_t, u_xx, k: u_t - k * u_xx,
        (0.1, 0.2, 0.1),
        lambda x, t, k: np.sin(np.pi * x) * np.exp(-k * np.pi**2 * t),
    ),
    "reaction rate": (
        replace(pdes.reaction(), exact=None),
        lambda u, u_t, k: u_t - k * u * (1 - u),
        (5.0, 3.0, 2.0),
        lambda x, t, k: 1 / (1 + (1 / pdes.bump(x) - 1) * np.exp(-k * t)),
    ),
}


def run(case: str, seed: int, noise: float = NOISE) -> Row:
    base, residual, (truth, mean, sd), formula = CASES[case]
    rng = np.random.default_rng(seed)
    x, t = rng.uniform(*base.x, 50), rng.uniform(*base.t, 50)
    u = formula(x, t, truth) + rng.normal(0, noise, 50)
    data = pdes.Measurements(x, t, u, noise)
    problem = replace(base, residual=residual, unknowns={"k": (mean, sd)}, measurements=data)
    solution = bplpinn.solve(problem, seed=seed, jobs=1)
    draws = solution.parameters["k"]

    k: Array = truth * np.linspace(0.5, 1.5, 4001)
    log_p = -np.sum((formula(x, t, k[:, None]) - u) ** 2, axis=1) / (2 * noise**2)
    log_p -= (k - mean) ** 2 / (2 * sd**2)
    weights = np.exp(log_p - log_p.max())
    exact_mean = np.average(k, weights=weights)
    return {
        "truth": truth,
        "mean": draws.mean(),
        "sd": draws.std(),
        "interval": list(np.quantile(draws, [0.025, 0.975])),
        "ess": float(hmc.ess(draws.reshape(solution.settings.chains, -1))),
        "exact_mean": exact_mean,
        "exact_sd": np.sqrt(np.average((k - exact_mean) ** 2, weights=weights)),
        "converged": solution.converged,
        "warnings": solution.warnings,
    }


def line(case: str, rows: list[Row]) -> list[str]:
    ratios = [r["sd"] / r["exact_sd"] for r in rows]
    return [
        case,
        f"{max(abs(r['mean'] / r['truth'] - 1) for r in rows):.1%}",
        f"{sum(r['interval'][0] < r['truth'] < r['interval'][1] for r in rows)} of {len(rows)}",
        f"{min(ratios):.2f} to {max(ratios):.2f}",
        f"{max(abs(r['mean'] - r['exact_mean']) / r['exact_sd'] for r in rows):.2f}",
        f"{sum(r['converged'] for r in rows)} of {len(rows)}",
    ]


if __name__ == "__main__":
    rows = sweep("inverse", run, [{"case": c, "seed": seed} for c in CASES for seed in range(10)])
    print_table(
        ["unknown", "worst error", "truth in 95% interval", "sd / exact sd",
         "worst shift from exact mean, in sd", "converged"],
        [line(case, found) for case in CASES if (found := select(rows, case=case))],
    )  # fmt: skip
