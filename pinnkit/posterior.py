"""The posterior over the weights. It is a sum of squares:

    -log p(theta | data) = |r(theta)|² / 2 + |theta / sigma_prior|² / 2

where r lists every residual at every active point, each divided by its standard deviation. So
J'J + 1 / sigma_prior², with J = dr / dtheta, is nearly its curvature, and both the optimiser and
the sampler steer by that. Read pinnkit/optimisers.py next.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as np

from pdes import Array
from pinnkit.conditions import Condition
from pinnkit.model import Model
from pinnkit.network import Orders, names, orders_of
from pinnkit.region import Region
from pinnkit.taylor import Series


@dataclass(frozen=True)
class Site:
    """Points that share one pass through the network, and the conditions that hold there."""

    points: Array
    terms: list[tuple[Condition, Any]]  # each with 1 / sigma: one number, or one for each point

    @cached_property
    def orders(self) -> Orders:
        return orders_of(name for condition, _ in self.terms for name in condition.needs)


@dataclass(frozen=True)
class Posterior:
    model: Model
    sites: list[Site]
    prior: Array  # 1 / sigma² for each parameter

    def residuals(self, theta: Array) -> Array:
        parts = []
        for site in self.sites:
            values = self.model.values(theta, site.points, site.orders)
            parts += [condition(values) * weight for condition, weight in site.terms]
        return np.concatenate(parts)

    def energy(self, theta: Array) -> Any:
        """-log p, up to a constant."""
        r = self.residuals(theta)
        return (np.sum(r * r) + np.sum(self.prior * theta * theta)) / 2

    def log_density(self, theta: Array) -> Any:
        return -self.energy(theta)

    def jacobian(self, theta: Array) -> Array:
        """J, by the chain rule: (d residual / d derivatives) (d derivatives / d theta)."""
        blocks, priors = [], self.model.priors
        for site in self.sites:
            fields, zero = names(site.orders), np.zeros(len(site.points))
            values = self.model.values(theta, site.points, site.orders)
            series = Series(self.model.network, site.points, site.orders)
            series.forward(theta)
            for condition, weight in site.terms:
                slopes = condition.slopes(values, (*fields, *priors))
                rows = series.jacobian(np.array([slopes.get(f, zero) * weight for f in fields]))
                if priors:
                    columns = [slopes.get(c, zero) * weight * sd for c, (_, sd) in priors.items()]
                    rows = np.column_stack([rows, *columns])
                if condition.place == "periodic":  # one residual draws on a point at each end
                    rows = rows.reshape(2, -1, theta.size).sum(axis=0)
                blocks.append(rows)
        return np.concatenate(blocks)


def posterior_of(model: Model, region: Region, *, labels: bool, measurements: bool) -> Posterior:
    """The paper's posterior, on the region's active points."""
    s, size = model.settings, size_of(model, region)
    data = model.problem.measurements if measurements else None
    if data and model.priors and s.scaled:
        # Physics far tighter than the data adds nothing, and would hold the unknowns still.
        standard_error = np.sum(data.noise**-2) ** -0.5 / model.network.scale
        size = max(size, 2 * standard_error / s.sigma_pde)
    sigmas = {"initial": s.sigma_initial, "interior": s.sigma_pde}
    sigma = {c.place: size * sigmas.get(c.place, s.sigma_boundary) for c in model.conditions}
    sigma["labels"] = size * s.sigma_label if labels else np.inf
    sites = _sites(model, region, sigma)
    if data:
        sites.append(Site(np.column_stack([data.x, data.t]), [(_equals(data.u), 1 / data.noise)]))
    return Posterior(model, sites, _prior(model))


def loss_of(model: Model, region: Region, *, labels: bool, measurements: bool) -> Posterior:
    """The ordinary PINN loss, a sum of mean squares, is the same thing with sigma² = n / 2.

    The ensembles weight each mean by the active share of its points, so their n counts them all.
    """
    counts = {c.place: len(region.points(c.place)) for c in model.conditions}
    if "periodic" in counts:
        counts["periodic"] //= 2
    if not model.settings.bayesian:
        counts = dict.fromkeys(counts, len(region.boundary) // 2)
        counts |= {"initial": len(region.initial), "interior": len(region.collocation)}
    counts["labels"] = len(region.collocation) if labels else np.inf
    sites = _sites(model, region, {place: np.sqrt(n / 2) for place, n in counts.items()})
    if measurements and (data := model.problem.measurements):
        weight = np.sqrt(2 / data.u.size) / model.network.scale
        sites.append(Site(np.column_stack([data.x, data.t]), [(_equals(data.u), weight)]))
    return Posterior(model, sites, np.zeros(model.network.size + len(model.priors)))


def imitation_of(model: Model, region: Region) -> Posterior:
    """The labelled set alone, with no physics: plain regression, which is far easier to fit."""
    s, (points, values) = model.settings, region.known()
    sigma = s.label_tolerance / 2 * model.network.scale * size_of(model, region)
    return Posterior(model, [Site(points, [(_equals(values), 1 / sigma)])], _prior(model))


def size_of(model: Model, region: Region) -> float:
    """How many times u has outgrown its expected scale. Every tolerance grows with it."""
    if not model.settings.scaled:
        return 1.0
    return max(1.0, abs(region.known()[1] - model.network.offset).max() / model.network.scale)


def _prior(model: Model) -> Array:
    weights = np.full(model.network.size, model.settings.sigma_prior**-2)
    return np.append(weights, np.ones(len(model.priors)))


def _sites(model: Model, region: Region, sigma: dict[str, float]) -> list[Site]:
    sites = []
    for place in dict.fromkeys(c.place for c in model.conditions):
        if not len(points := region.points(place)):
            continue
        terms = [(c, 1 / (sigma[place] * c.unit)) for c in model.conditions if c.place == place]
        labels = region.labels[region.active]
        if place == "interior" and sigma["labels"] < np.inf and region.labelled.any():
            weight = ~np.isnan(labels) / (sigma["labels"] * model.network.scale)  # 0 if no label
            terms.append((_equals(np.nan_to_num(labels)), weight))
        sites.append(Site(points, terms))
    return sites


def _equals(target: Array) -> Condition:
    return Condition("data", "interior", ("u",), lambda u: u - target)
