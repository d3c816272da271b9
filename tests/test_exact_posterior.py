"""A start that is known only through noisy readings gives a posterior that is known exactly.

In u_t = 0.2 u_xx with cold ends, only the first sine of the start is left at t = 0.5. Its amplitude
is a weighted mean of the readings.
"""

from dataclasses import replace

import autograd.numpy as np
import pytest
from conftest import rod

import bayes_pinn
import hmc
from pinnkit.train.taylor import Taylor

NOISE = 0.02
MIDDLE = np.array([[0.5, 0.5]])


def test_best_fits_agree_too_closely_and_hmc_finds_the_true_spread():
    rng = np.random.default_rng(0)
    x = (np.arange(40) + 0.5) / 40
    readings = np.sin(np.pi * x) + rng.normal(0, NOISE, x.size)
    decay = np.exp(-0.2 * np.pi**2 * 0.5)
    mean = decay * 2 * np.mean(readings * np.sin(np.pi * x))
    sd = decay * NOISE * np.sqrt(2 / x.size)

    problem = rod(residual=lambda u_t, u_xx: u_t - 0.2 * u_xx)
    network = bayes_pinn.network_for(problem, layers=2)
    region = bayes_pinn.scatter(problem, rng, interior=200, boundary=30).everywhere()
    sigmas = bayes_pinn.Sigmas(boundary=0.002, pde=0.01, prior=2)
    physics = bayes_pinn.posterior_of(problem, network, region, sigmas, Taylor())
    start = bayes_pinn.term_of(
        problem, network, "initial", [np.column_stack([x, 0 * x])],
        [bayes_pinn.equals("u", readings, NOISE)], Taylor(),
    )  # fmt: skip
    others = [term for term in physics.terms if term.place != "initial"]
    posterior = replace(physics, terms=[start, *others])

    starts = [network.random_weights(rng) for _ in range(2)]
    modes = [bayes_pinn.fit(posterior, w, steps=100, enough=0, patience=30)[0] for w in starts]
    assert np.std([network(mode, MIDDLE) for mode in modes]) < sd / 10

    path = hmc.transition_for("hmc", steps=16, doublings=0)
    run = hmc.Run.of([bayes_pinn.sample(posterior, mode, rng, 70, 20, path) for mode in modes])
    u = bayes_pinn.predictions(network, run.draws, MIDDLE)
    assert u.mean() == pytest.approx(mean, abs=0.6 * sd)
    assert u.std() == pytest.approx(sd, rel=0.3)
