"""What is handed in for speed gives the numbers of what the lesson has."""

import numpy as np
import pytest
from autograd import grad, jacobian
from conftest import half_labelled

import bayes_pinn
import pdes
from pinnkit.train import speed


def test_the_quick_posterior_is_the_lessons_even_in_batches(monkeypatch):
    problem = pdes.reaction()
    rng = np.random.default_rng(0)
    network = bayes_pinn.network_for(problem, 1, 3)
    region = half_labelled(bayes_pinn.scatter(problem, rng, 9, 5, 5))
    weights = network.random_weights(rng)
    arguments = (problem, network, region, bayes_pinn.Sigmas(), bayes_pinn.by_autograd)
    monkeypatch.setattr(speed, "BATCH", 4)
    lesson = bayes_pinn.posterior_of(*arguments)
    quick = speed.posterior_in_batches(*arguments)

    assert (len(lesson.terms), len(quick.terms)) == (3, 7)
    assert quick.log_density(weights) == pytest.approx(lesson.log_density(weights))
    assert grad(quick.log_density)(weights) == pytest.approx(grad(lesson.log_density)(weights))
    for posterior in (lesson, quick):
        assert posterior.jacobian(weights) == pytest.approx(jacobian(posterior.residuals)(weights))
