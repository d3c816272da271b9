"""Can the result be trusted? Decided from the run alone, never from the true solution.

A small loss proves little, since the network was fitted to those very points, and so does a small
variance, since all chains may share one mistake. So the residuals are tried at fresh points too.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

import hmc
from pdes import FIELDS, Array
from pinnkit.conditions import Condition, initial_values, points_of
from pinnkit.ends import missing_conditions
from pinnkit.ensembles import Ensemble
from pinnkit.model import Model
from pinnkit.network import orders_of
from pinnkit.region import Region, latin_hypercube
from pinnkit.scales import rms, scales_of

FRESH_POINTS = 20_000
TOLERANCE = 0.02  # the share of u's size that any one source of error may reach


@dataclass(frozen=True)
class Probe:
    """The size of a residual at fresh points, in order of time: the worst over the members."""

    points: Array
    residual: Array

    @classmethod
    def at(cls, model: Model, ensemble: Ensemble, condition: Condition, points: Array) -> "Probe":
        batches = np.array_split(points, 1 + len(points) // 1000 * (condition.place == "interior"))
        with np.errstate(all="ignore"):
            sizes = [
                np.concatenate([abs(model.residual(condition, theta, batch)) for batch in batches])
                for theta in ensemble.latest
            ]
        order = np.argsort(points[: len(sizes[0]), 1])
        return cls(points[order], np.nan_to_num(np.max(sizes, axis=0), nan=1e9, posinf=1e9)[order])

    def horizon(self, tolerance: float) -> float:
        """When the residual, summed over time, could first have moved u by `tolerance`.

        This drift is the integral over t of the mean over x. Each point stands for an equal part
        of the whole domain, 1 / FRESH_POINTS.
        """
        drift = np.cumsum(self.residual) / FRESH_POINTS
        return float(self.points[drift > tolerance, 1].min(initial=np.inf))

    def worst(self, count: int, above: float, rng: Generator) -> Array:
        """Up to `count` points, each drawn with a chance in proportion to its residual."""
        large = np.flatnonzero(self.residual > above)
        if large.size > count:
            chance = self.residual[large] / self.residual[large].sum()
            large = rng.choice(large, count, replace=False, p=chance)
        return self.points[large]


def diagnose(model: Model, region: Region, ensemble: Ensemble) -> tuple[list[str], float]:
    """A warning for each check that fails, and the time up to which none does."""
    problem, scales = model.problem, scales_of(model.problem)
    model = replace(model, conditions=scales.conditions)  # in natural units, even if not trained so
    points = latin_hypercube(problem, FRESH_POINTS, model.settings.rng("diagnosis"))
    reached = _front(model, region)
    few = points[np.argsort(points[:2000, 1])]
    u = ensemble.predict(model.network, few)
    early = u[:, : max(50, np.searchsorted(few[:, 1], reached))].mean(axis=0)
    # u is measured by its rms, or by its spread about the offset if that is smaller.
    scale = scales.scale
    size = min(rms(early), max(rms(early - scales.offset), scale / 2))
    allowed = TOLERANCE * size

    findings = [
        *_coverage(model, region, reached),
        *_sampling(model, ensemble),
        *_agreement(few, u, allowed, reached),
        *_equation(model, ensemble, points, allowed / scale, reached),
        *_conditions(model, ensemble, points, allowed / scale, reached),
        *_narrow_features(model, ensemble, points),
        *_measurements(model, ensemble),
        *((-np.inf, message) for message in missing_conditions(problem)),
    ]
    until = float(np.clip(min((time for time, _ in findings), default=np.inf), *problem.t))
    warnings = [message for _, message in findings]
    if warnings:
        extent = f"up to t = {until:.3g}" if until > problem.t[0] else "at no time"
        warnings.append(f"The prediction of u can be trusted {extent}.")
    return warnings, until


Findings = list[tuple[float, str]]  # the time from which something is wrong, and what


def _front(model: Model, region: Region) -> float:
    """The time that the labels have reached across the domain; infinite once they cover it."""
    if model.settings.method == "pinn" or region.covered:
        return np.inf
    times = np.sort(region.collocation[~region.labelled & ~region.added, 1])
    if times.size == 0:
        return np.inf
    return float(times[min(len(region.labels) // 100, times.size - 1)])  # a few gaps are no front


def _coverage(model: Model, region: Region, reached: float) -> Findings:
    if reached == np.inf:
        return []
    return [(
        reached,
        f"The trusted region covers only {region.share:.0%} of the domain. If it was "
        "still growing, run again with more iterations. If it stalled, the solution may blow up "
        "or form a shock there: try a shorter time window, a larger width or more "
        "collocation_points.",
    )]  # fmt: skip


def _sampling(model: Model, ensemble: Ensemble) -> Findings:
    if ensemble.stuck:
        return [(
            -np.inf,
            f"A chain hardly moved (acceptance {ensemble.acceptance.min():.2f}), so the error "
            "bars mean nothing: try more warmup and last_draws, or a higher target_acceptance.",
        )]  # fmt: skip
    unknowns = ensemble.draws[:, :, model.network.size :]
    if not model.priors or unknowns.shape[1] < 4:
        return []
    return [
        (np.inf, f"The chains disagree on {name} (R-hat {rhat:.2f}): try more last_draws.")
        for name, rhat in zip(model.priors, hmc.rhat(unknowns), strict=True)
        if not rhat < 1.2
    ]


def _agreement(points: Array, u: Array, allowed: float, reached: float) -> Findings:
    """The variance, summed over time, may not pass that of an rms spread of `allowed`."""
    spread = np.sqrt(np.cumsum(u.var(axis=0)) / len(points))
    time = points[~(spread <= allowed), 1].min(initial=np.inf)
    message = (
        f"The networks disagree by over {TOLERANCE:.0%} of u's size from t = {time:.3g}: try a "
        "larger width, smaller sigmas, or more measurements if there are unknowns."
    )
    return [(time, message)] if time < reached else []


def _equation(
    model: Model, ensemble: Ensemble, points: Array, allowed: float, reached: float
) -> Findings:
    probe = Probe.at(model, ensemble, model.conditions[0], points)
    time = probe.horizon(allowed / _amplification(model, ensemble))
    message = (
        f"The equation does not hold between the collocation points from t = {time:.3g}: try "
        "more collocation_points, a larger width, or more optimiser steps."
    )
    return [(time, message)] if time < reached else []


def _conditions(
    model: Model, ensemble: Ensemble, points: Array, allowed: float, reached: float
) -> Findings:
    findings = []
    for condition in model.conditions[1:]:
        x, t = points[:2000].T
        probe = Probe.at(
            model, ensemble, condition, points_of(model.problem, condition.place, x, t)
        )
        summed = np.cumsum(probe.residual) / len(x)
        if condition.place == "initial":
            summed *= _amplification(model, ensemble)
        time = probe.points[summed > allowed, 1].min(initial=np.inf)
        if time < reached:
            findings.append((
                time,
                f"The condition '{condition.name}' is not met from t = {time:.3g}: try a larger "
                "width, or more initial_points and boundary_points.",
            ))  # fmt: skip
    return findings


def _narrow_features(model: Model, ensemble: Ensemble, points: Array) -> Findings:
    """A spike on a flat background can fall between the initial points, and barely move a mean."""
    initial, x = model.conditions[1], points[:, 0]
    values = initial_values(model.problem, x) / initial.unit
    relief = np.mean(abs(values - np.median(values)))
    missed = Probe.at(model, ensemble, initial, points_of(model.problem, "initial", x, x)).residual
    message = "The fit misses features of the initial condition: try more initial_points."
    return [(-np.inf, message)] if missed.mean() > max(0.1 * relief, 1e-3) and relief > 1e-3 else []


def _amplification(model: Model, ensemble: Ensemble) -> float:
    """How much a reaction term can multiply an error: exp of its growth rate summed over time.

    Networks from separate starts show such growth by disagreeing. A lone one must allow for it,
    and so must chains that share a start.
    """
    equation, problem = model.conditions[0], model.problem
    independent = len(ensemble.draws) > 1 and model.settings.separate_starts
    if independent or not {"u", "u_t"} <= set(equation.needs):
        return 1.0
    x, t = np.meshgrid(np.linspace(*problem.x, 64), np.linspace(*problem.t, 64))
    grid = np.column_stack([x.ravel(), t.ravel()])
    values = model.values(ensemble.latest[0], grid, orders_of(equation.needs))
    slopes = equation.slopes(values, FIELDS)
    with np.errstate(all="ignore"):
        rate = np.nan_to_num(-slopes["u"] / slopes["u_t"]).reshape(x.shape)
        growth = np.exp(np.cumsum(rate, axis=0) * np.ptp(problem.t) / len(t))
    return max(1.0, float(growth.max(axis=0).mean()))


def _measurements(model: Model, ensemble: Ensemble) -> Findings:
    if (data := model.problem.measurements) is None:
        return []
    mean = ensemble.predict(model.network, np.column_stack([data.x, data.t])).mean(axis=0)
    misfit = rms((mean - data.u) / data.noise)
    message = (
        f"The measurements miss the solution by {misfit:.1f} times their noise: check the noise, "
        "the equation, and the priors of any unknowns."
    )
    return [] if misfit < 1.2 + 3 / np.sqrt(data.u.size) else [(-np.inf, message)]
