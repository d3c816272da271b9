"""What is handed in for speed gives the numbers of what the lesson has."""

import pytest
from autograd import grad, jacobian
from conftest import beginning, half_labelled

import bayes_pinn
import pdes
from pinnkit.train.model import QuickPosterior


def test_the_quick_posterior_is_the_lessons_even_in_batches(monkeypatch):
    few = dict(collocation_points=9, initial_points=5, boundary_points=5, layers=1, width=3)
    model, region, weights = beginning(pdes.reaction(), derivatives="nested", **few)
    region = half_labelled(region)
    monkeypatch.setattr("pinnkit.train.model.BATCH", 4)
    lesson = bayes_pinn.posterior_of(model.problem, model.network, region)
    quick = QuickPosterior(model.terms(region, bayes_pinn.Sigmas()), lesson.sigma_prior)

    assert (len(lesson.terms), len(quick.terms)) == (3, 7)
    assert quick.log_density(weights) == pytest.approx(lesson.log_density(weights))
    assert grad(quick.log_density)(weights) == pytest.approx(grad(lesson.log_density)(weights))
    for posterior in (lesson, quick):
        assert posterior.jacobian(weights) == pytest.approx(jacobian(posterior.residuals)(weights))
