"""The posterior and the loss of one run: `bayes_pinn`'s pieces, chosen by the settings.

Each unknown coefficient is a fixed function of a standard normal number, its *z*, as set up in
prepare/priors.py. *theta* is the network's weights, followed by those z.
"""

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import bayes_pinn
from bayes_pinn import Network, Posterior, Region, Sigmas
from pdes import Array, Function, Problem, Values, conditions_at
from pinnkit.prepare.points import with_points
from pinnkit.prepare.setup import Setup
from pinnkit.settings import Settings
from pinnkit.train import baselines
from pinnkit.train.fresh import HUGE, residuals_at
from pinnkit.train.harm import weighed_term
from pinnkit.train.readings import with_readings
from pinnkit.train.sigmas import loosened
from pinnkit.train.speed import posterior_in_batches
from pinnkit.train.taylor import Taylor
from pinnkit.train.unknowns import with_unknowns


class OutOfTime(Exception):
    """The run's deadline has passed."""


@dataclass(frozen=True)
class Model:
    """All that a chain needs, besides its points and its theta."""

    setup: Setup
    deadline: float = np.inf  # on the clock of time.time()
    tightness: Function = lambda points: 1.0  # This divides the sigmas; polish.py sets it.

    @property
    def problem(self) -> Problem:
        return self.setup.problem

    @property
    def network(self) -> Network:
        return self.setup.network

    @property
    def settings(self) -> Settings:
        return self.setup.settings

    def posterior(self, region: Region, theta: Array, *, labels: bool) -> Posterior:
        """Equation (6c), with any readings. theta is the solution so far, and gives any noise."""
        physics = self.physics(region, theta, labels=labels)
        noise = self.setup.noise_at(theta)
        return with_readings(physics, self.problem, self.network, noise, self.derivatives())

    def physics(
        self, region: Region, theta: Array, *, labels: bool, hold: bool = False
    ) -> Posterior:
        """The posterior without the readings. It may `hold` the unknowns as they are in theta."""
        settings = self.settings
        sigmas = Sigmas(
            initial=settings.sigma_initial,
            boundary=settings.sigma_boundary,
            pde=settings.sigma_pde,
            label=settings.sigma_label if labels else np.inf,
            prior=settings.sigma_prior,
        )
        held = theta[self.network.size :].copy() if hold else None
        derivatives = with_unknowns(self.derivatives(), held)
        enforced = self.enforced(region)
        posterior = posterior_in_batches(self.problem, self.network, enforced, sigmas, derivatives)
        terms = [weighed_term(self.setup, theta, term) for term in posterior.terms]
        weighed = replace(posterior, terms=terms)
        return loosened(weighed, lambda term: 1 / self.tightness(term.points))

    def enforced(self, region: Region) -> Region:
        """The region, with its initial points as collocation points too, if the settings say so.

        Those where the equation has no value, as u_x / x has none on an axis, are left out.
        """
        if not self.settings.equation_at_start:
            return region
        start = region.points["initial"]
        weights = self.network.random_weights(np.random.default_rng(0))  # Any network will do.
        theta = np.append(weights, np.zeros(len(self.problem.unknowns)))
        equations = conditions_at(self.problem, "interior")
        (residuals,) = residuals_at(self.problem, self.network, theta[None], equations, start)
        return with_points(region, start[np.all(abs(residuals) < HUGE, axis=0)])

    def loss(self, region: Region, *, labels: bool) -> Posterior:
        """The ordinary PINN loss, equation (5), as the energy of a posterior with no prior."""
        # The paper's ensembles weight each mean by the share of its points that are active. The one
        # fit before its chains does not.
        by_share = not self.settings.bayesian
        region = self.enforced(region)
        sigmas = baselines.loss_sigmas(region, by_share, labels)
        derivatives = with_unknowns(self.derivatives())
        physics = posterior_in_batches(self.problem, self.network, region, sigmas, derivatives)
        noise = [
            np.full(data.u.size, baselines.sigma_of_a_mean(data.u.size))
            for data in self.problem.readings
        ]
        loss = with_readings(physics, self.problem, self.network, noise, self.derivatives())
        return replace(loss, sigma_prior=np.inf)

    def derivatives(self) -> Function:
        """A function like `bayes_pinn.by_autograd`, by the settings' route, for one posterior.

        Every fit and every chain asks it for values often, so it is the place to watch the clock.
        """
        route: Function = bayes_pinn.by_autograd
        if self.settings.derivatives == "taylor":
            route = Taylor(self.settings.precision)
        return lambda *arguments: partial(self._before_the_deadline, route(*arguments))

    def _before_the_deadline(self, values: Function, theta: Array) -> Values:
        if time.time() > self.deadline:
            raise OutOfTime
        return values(theta)
