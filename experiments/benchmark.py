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
from typing import Any

import numpy as np
import psutil
from autograd import value_and_grad
from threadpoolctl import threadpool_limits

import bplpinn
import pdes
from bayes_pinn import Region
from experiments.common import print_table, short
from pinnkit.prepare import setup
from pinnkit.presets import settings_for
from pinnkit.train.loop import advance
from pinnkit.train.model import Model

POINTS = ("collocation_points", "initial_points", "boundary_points")


def grown(problem: pdes.Problem, **choices: Any) -> tuple[Model, Region, Any]:
    """A model, a region that is all active and labelled, and weights to start from."""
    settings = settings_for(problem, **choices)
    made = setup.prepare(problem, settings)
    region, chains = setup.starting_point(made)
    labels = made.network(chains.draws[0, 0], region.points["interior"])
    return Model(made), replace(region.everywhere(), labels=labels), chains.draws[-1, 0]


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


def jax_peer(model: Model, region: Region, forward: bool) -> Callable[[Any], Any]:
    """The same log posterior and gradient, compiled, with derivatives by jvp or by grad."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    s, problem, points = model.settings, model.problem, region.points
    low, high = np.transpose(list(problem.domain.values()))

    def network(theta: Any, at: Any) -> Any:
        signal, start = (2 * at - low - high) / (high - low), 0
        for i, (m, n) in enumerate(pairwise(model.network.sizes)):
            block, start = theta[start : start + (m + 1) * n].reshape(m + 1, n), start + (m + 1) * n
            signal = (jnp.tanh(signal) if i else signal) @ block[:m] + block[m]
        return signal[..., 0]

    def slope(function: Any, axis: int, at: Any) -> Any:
        if forward:
            return jax.jvp(function, (at,), (jnp.zeros_like(at).at[:, axis].set(1),))[1]
        return jax.grad(function)(at)[axis]

    def log_density(theta: Any) -> Any:
        def value(name: str, place: str) -> Any:
            function = partial(network, theta)
            for letter in name[2:]:
                function = partial(slope, function, "xt".index(letter))
            return (function if forward else jax.vmap(function))(jnp.asarray(points[place]))

        equation = problem.conditions[0]
        inner = {name: value(name, "interior") for name in equation.needs}
        parts = [
            theta / s.sigma_prior,
            (value("u", "initial") - region.initial_values[:, 0]) / s.sigma_initial,
            (inner["u"] - region.labels[:, 0]) / s.sigma_label,
            equation(inner) / s.sigma_pde,
            *((value(k, "left") - value(k, "right")) / s.sigma_boundary for k in problem.periodic),
        ]
        return -sum(part @ part for part in parts) / 2

    compiled = jax.jit(jax.value_and_grad(log_density))
    return lambda theta: jax.block_until_ready(compiled(theta))


def matrix_products(sizes: tuple[int, ...], passes: list[int]) -> Callable[[], None]:
    """The Taylor route's products alone: forward, and back to the weights and to the inputs."""
    products, rng = [], np.random.default_rng(0)
    for rows in passes:
        for i, (m, n) in enumerate(pairwise(sizes)):
            a, w, z = rng.random((rows, m)), rng.random((m, n)), rng.random((rows, n))
            products += [(a, w), (a.T, z)] + [(z, w.T.copy())] * (i > 0)

    def run() -> None:
        for left, right in products:
            left.dot(right)

    return run


def gradient() -> None:
    """Milliseconds for one log posterior and gradient on the paper's network, on one thread."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # JAX sizes its thread pool by this
    lines = []
    # Rows of each pass: the collocation, initial, left and right points, times their coefficients.
    passes = {"reaction": [2000, 256, 100, 100], "reaction_diffusion": [4000, 256, 200, 200]}
    for system, rows in passes.items():
        paper = partial(grown, getattr(pdes, system)(), preset="paper", precision="float64")
        (model, region, theta), nested = paper(), paper(derivatives="nested")[0]
        theta = theta + 0.01
        routes = [
            value_and_grad(m.physics(region, labels=True).log_density) for m in (model, nested)
        ]
        routes += [jax_peer(model, region, forward) for forward in (False, True)]
        for route in routes:
            ours, theirs = routes[0](theta)[1], route(theta)[1]
            assert abs(ours - theirs).max() < 1e-9 * abs(ours).max()
        calls = [partial(route, theta) for route in routes]
        ours, *others = 1e3 * seconds([*calls, matrix_products(model.network.sizes, rows)], 20, 4)
        lines.append([system, f"{ours:.1f}", *(f"{t:.1f} ({t / ours:.2f}×)" for t in others)])
    os.sched_setaffinity(0, cores)
    print_table(["ms", "Taylor", "autograd", "JAX, grad", "JAX, jvp", "matrix products"], lines)


def scaling() -> None:
    """Ten times the points: one chain's iteration, with all of them active."""
    lines = []
    for problem in (pdes.reaction(), pdes.schroedinger(), pdes.heat_2d()):
        usual, calls, peaks = vars(settings_for(problem)), [], []
        for times in (1, 10):
            counts = {k: times * usual[k] for k in POINTS}
            # Untrained weights miss the labels, and a restart is no part of an ordinary iteration.
            model, region, theta = grown(problem, steps=2, withdraw=False, **counts)
            rng = np.random.default_rng(0)
            calls.append(partial(advance, model, region, theta, rng, 1e-6, steps=2))
        small, large = seconds(calls, rounds=1)
        for call in calls:
            tracemalloc.start()
            call()
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        lines.append([
            problem.name, f"{small:.2f} to {large:.2f} ({large / small:.1f}×)",
            f"{peaks[0]:.0f} to {peaks[1]:.0f} ({peaks[1] / peaks[0]:.1f}×)",
        ])  # fmt: skip
    print_table(["system", "seconds", "peak MB of arrays"], lines)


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
            time.sleep(0.1)
        return json.load(process.stdout), time.perf_counter() - started, peak / 1e6


def run() -> None:
    """Whole commands, with their pictures, on every core."""
    plan = [("reaction", seed) for seed in range(3)] + [("heat-2d", 0)]
    runs = [command("--system", system, "--seed", str(seed)) for system, seed in plan]
    print_table(
        ["system", "seed", "error", "wall seconds", "peak MB, all processes"],
        [[*task, short(summary["relative_l2"]), f"{wall:.1f}", f"{peak:.0f}"]
         for task, (summary, wall, peak) in zip(plan, runs, strict=True)],
    )  # fmt: skip


if __name__ == "__main__":
    parts = {"run": run, "scaling": scaling, "gradient": gradient}
    with threadpool_limits(1):
        for part in sys.argv[1:] or parts:
            parts[part]()
