"""Speed and memory. Run it on an idle machine, whole or in part: gradient, scaling, run."""

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from multiprocessing import get_context
from typing import Any

import numpy as np
import psutil
from autograd import value_and_grad
from joblib import Parallel
from pinnkit.ensembles import draw, first_ensemble
from pinnkit.model import Model, model_of
from pinnkit.posterior import Posterior, posterior_of
from pinnkit.region import Region, first_region
from pinnkit.settings import settings_for
from threadpoolctl import threadpool_limits

import bplpinn
import pdes
from experiments.common import print_table, short


def grown(problem: Any, until: float = 2, **settings: Any) -> tuple[Model, Region]:
    """A model, with its points active and labelled up to some time."""
    model = model_of(problem, settings_for(problem, **settings))
    region = first_region(model, np.random.default_rng(0))
    active = region.collocation[:, 1] < until
    labels = np.where(active, problem.exact(*region.collocation.T), np.nan)
    ends = region.boundary[:, 1] < until
    return model, replace(region, active=active, labels=labels, boundary_active=ends)


def seconds(calls: list[Callable[[], Any]], rounds: int, repeats: int = 1) -> Any:
    """The median time of each call. They take turns, so that noise falls on all alike."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, record in zip(calls, times, strict=True):
            for _ in range(repeats):
                started = time.perf_counter()
                call()
                record.append(time.perf_counter() - started)
    return np.median(times, axis=1)


def jax_peer(model: Model, region: Region) -> Callable[[Any], Any]:
    """The same energy and gradient, with nested jax.grad, compiled."""
    import jax

    jax.config.update("jax_enable_x64", True)
    s, problem = model.settings, model.problem

    def u(theta: Any, x: Any, t: Any) -> Any:
        *hidden, (last_matrix, last_bias) = model.network.layers(theta)
        signal = jax.numpy.stack([x, t])
        for matrix, bias in hidden:
            signal = jax.numpy.tanh(signal @ matrix + bias)
        return (signal @ last_matrix + last_bias)[0]

    u_x = jax.grad(u, 1)
    fields = {"u": u, "u_t": jax.grad(u, 2), "u_x": u_x, "u_xx": jax.grad(u_x, 1)}

    def energy(theta: Any) -> Any:
        def at(name: str, points: Any) -> Any:
            return jax.vmap(fields[name], (None, 0, 0))(theta, *points.T)

        inner = {name: at(name, region.collocation) for name in problem.needs(problem.residual)}
        ends = [at(name, region.boundary).reshape(2, -1) for name in problem.periodic]
        parts = [
            theta / s.sigma_prior,
            (at("u", region.initial) - region.initial_values) / s.sigma_initial,
            (inner["u"] - region.labels) / s.sigma_label,
            problem.residual(**inner) / s.sigma_pde,
            *((left - right) / s.sigma_boundary for left, right in ends),
        ]
        return sum(part @ part for part in parts) / 2

    compiled = jax.jit(jax.value_and_grad(energy))
    return lambda theta: jax.block_until_ready(compiled(theta))


def matrix_products(posterior: Posterior) -> Callable[[], None]:
    """The tuned route's products alone: forward, and back to the weights and to the inputs."""
    products, rng = [], np.random.default_rng(0)
    for site in posterior.sites:
        rows = len(site.points) * (1 + sum(site.orders))
        for i, (m, n) in enumerate(pairwise(posterior.model.network.sizes)):
            a, w, z = rng.random((rows, m)), rng.random((m, n)), rng.random((rows, n))
            products += [(a, w), (a.T, z)] + [(z, w.T)] * (i > 0)

    def run() -> None:
        for left, right in products:
            left.dot(right)

    return run


def paper_posterior(system: str, route: str) -> Posterior:
    grid = grown(getattr(pdes, system)(), preset="paper", precision="float64", derivatives=route)
    return posterior_of(*grid, labels=True, measurements=False)


def nested_alone(system: str) -> float:
    """For a process of its own, where the tuned route has not told malloc to keep freed memory."""
    posterior = paper_posterior(system, "nested")
    call = partial(
        value_and_grad(posterior.energy), posterior.model.start(np.random.default_rng(0))
    )
    with threadpool_limits(1):
        return float(seconds([call], rounds=5)[0])


def gradient() -> None:
    """Milliseconds for one log-posterior and gradient, in float64 on one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    lines = []
    for system in ("reaction", "reaction_diffusion"):
        tuned, nested = paper_posterior(system, "taylor"), paper_posterior(system, "nested")
        peer = jax_peer(*grown(getattr(pdes, system)(), preset="paper"))
        theta = tuned.model.start(np.random.default_rng(0))
        routes = [value_and_grad(tuned.energy), value_and_grad(nested.energy), peer]
        for route in routes:
            ours, theirs = routes[0](theta)[1], route(theta)[1]
            assert abs(ours - theirs).max() < 1e-10 * abs(ours).max()
        calls = [*(partial(route, theta) for route in routes), matrix_products(tuned)]
        with get_context("spawn").Pool(1) as apart:
            rounds = [
                [*seconds(calls, 1, 5), apart.apply(nested_alone, [system])] for _ in range(15)
            ]
        ours, *others = 1e3 * np.median(rounds, axis=0)
        lines.append([system, f"{ours:.1f}", *(f"{t:.1f} ({t / ours:.2f}×)" for t in others)])
    os.sched_setaffinity(0, cores)
    header = ["ms", "tuned", "nested", "JAX, jit", "matrix products", "nested, in its own process"]
    print_table(header, lines)


def scaling() -> None:
    """Ten times the points: one chain's iteration with all of them active, and `predict`."""
    problem = pdes.reaction()
    solution = bplpinn.solve(problem, iterations=1, last_run=False, jobs=1)

    def training(n: int) -> Callable[[], Any]:
        counts = {"collocation_points": n, "initial_points": n // 8, "boundary_points": n // 5}
        # Untrained weights miss the labels, and a restart is no part of an ordinary iteration.
        model, region = grown(problem, chains=1, first_steps=4, withdraw=False, **counts)
        return partial(draw, model, region, first_ensemble(model), 1, Parallel(1))

    def predicting(n: int) -> Callable[[], Any]:
        return partial(solution.predict, *np.random.default_rng(0).random((2, n)))

    lines = []
    for name, make, n in (("training", training, 2000), ("predict", predicting, 50_000)):
        calls, peaks = [make(n), make(10 * n)], []
        small, large = seconds(calls, rounds=2)
        for call in calls:
            tracemalloc.start()
            call()
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        lines.append([
            name, f"{n:,} to {10 * n:,}", f"{small:.2f} to {large:.2f} ({large / small:.1f}×)",
            f"{peaks[0]:.0f} to {peaks[1]:.0f} ({peaks[1] / peaks[0]:.1f}×)",
        ])  # fmt: skip
    print_table(["", "points", "seconds", "peak MB of arrays"], lines)


def command(*flags: str) -> tuple[dict[str, Any], float, float]:
    """The summary, wall seconds and peak resident MB over all processes, of one command."""
    with tempfile.TemporaryDirectory() as out:
        started, peak = time.perf_counter(), 0
        arguments = [sys.executable, bplpinn.__file__, *flags, "--out", out, "--json", "--quiet"]
        process = psutil.Popen(arguments, stdout=subprocess.PIPE)
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(p.memory_info().rss for p in family))
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.05)
        return json.load(process.stdout), time.perf_counter() - started, peak / 1e6


def run() -> None:
    """The default command, and the paper preset's 60 iterations projected from short ones."""
    runs = [command("--system", "reaction", "--seed", str(seed)) for seed in range(3)]
    print_table(
        ["seed", "error", "acceptance", "wall seconds", "peak MB, all processes"],
        [[seed, short(s["relative_l2"]), f"{s['acceptance']:.2f}", f"{wall:.1f}", f"{peak:.0f}"]
         for seed, (s, wall, peak) in enumerate(runs)],
    )  # fmt: skip
    calls = []
    for until in (0.1, 1.0):  # 4 of an iteration's 200 trajectories, with two chains on two cores
        model, region = grown(pdes.reaction(), until, preset="paper", warmup=0, draws=4)
        ensemble = replace(first_ensemble(model), step_size=np.full(2, 1e-6))
        calls.append(partial(draw, model, region, ensemble, 2, Parallel(2)))
    first, full = 50 * seconds(calls, rounds=3)
    total = 60 * (first + full) / 2  # a low estimate: as if the region took all 60 to grow
    print(
        f"A paper iteration takes {first:.0f} s at first, and {full:.0f} s with every point active."
        f" Projected to 60: {total / 60:.0f} minutes,"
        f" {total / np.median([wall for _, wall, _ in runs]):.0f} times the default run."
    )


if __name__ == "__main__":
    parts = {"run": run, "scaling": scaling, "gradient": gradient}
    with threadpool_limits(1):
        for part in sys.argv[1:] or parts:
            parts[part]()
