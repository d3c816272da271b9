"""The network's two routes, the posterior built on them, and the optimisers."""

from dataclasses import replace

import autograd.numpy as np
import pytest
from autograd import grad, jacobian
from conftest import beginning, rod

import bplpinn
import hmc
import pdes
from pinnkit.ensembles import mass_matrix
from pinnkit.network import Network, nested_derivatives, random_weights
from pinnkit.optimisers import adam, gauss_newton, lbfgs
from pinnkit.posterior import loss_of, posterior_of
from pinnkit.taylor import Series, taylor_derivatives

EVERYTHING = rod(
    residual=lambda x, t, u, u_tt, u_x, u_xxx, D: u_tt + D * x * u_xxx + u * u_x - np.sin(t),
    initial=lambda x, A: A * np.sin(x),
    initial_rate=1,
    left=[lambda u: u, lambda u_x, D: u_x - D],
    right=lambda t, u, u_x: u_x + t * u,
    unknowns={"D": (0.2, 0.1), "A": (1, 2)},
    measurements=pdes.Measurements([0.2, 0.7], [0.1, 0.9], [0.3, 0.1], [0.1, 0.2]),
)
FEW = dict(collocation_points=7, initial_points=4, boundary_points=3, width=4)


def all_active(problem, **changes):
    model, region = beginning(problem, **changes)
    labels = np.where(np.arange(len(region.labels)) % 2, 0.3, np.nan)
    flags = {"active": ~region.active, "boundary_active": ~region.boundary_active}
    return model, replace(region, labels=labels, **flags)


def test_the_plain_route_differentiates_one_tanh_unit():
    network, point = Network((2, 1, 1), (1, 0), (2, 1), offset=5, scale=3), np.array([[2.0, 0.1]])
    y = np.tanh(0.4 * 0.5 + 0.7 * 0.1 + 0.2)
    d = 1 - y * y
    rows = nested_derivatives(network, np.array([0.4, 0.7, 0.2, 1, 0]), point, (2, 1))
    assert rows[:, 0] == pytest.approx([5 + 3 * y, 3 * 0.2 * d, -6 * 0.04 * y * d, 3 * 0.7 * d])


@pytest.mark.parametrize("orders", [(0, 0), (0, 1), (1, 0), (2, 1), (3, 2), (4, 2)])
def test_taylor_values_gradients_and_jacobians_equal_nested_autograd(orders):
    rng = np.random.default_rng(1)
    network = Network((2, 5, 4, 1), (0.3, -1), (2, 0.7), offset=1, scale=3)
    weights, points = rng.normal(0, 0.7, network.size), rng.normal(size=(3, 2))
    cotangent = rng.normal(size=(1 + sum(orders), 3))

    def weighted(route):
        return lambda w: np.sum(cotangent * route(network, w, points, orders), axis=0)

    series, close = Series(network, points, orders), dict(rel=1e-10, abs=1e-10)
    plain = nested_derivatives(network, weights, points, orders)
    assert series.forward(weights) == pytest.approx(plain, **close)
    rows = jacobian(weighted(nested_derivatives))(weights)
    assert series.jacobian(cotangent) == pytest.approx(rows, **close)
    gradient = grad(lambda w: np.sum(weighted(taylor_derivatives)(w)))(weights)
    assert gradient == pytest.approx(rows.sum(axis=0), **close)


def test_float32_agrees_to_its_own_precision():
    network, rng = Network((2, 8, 8, 1)), np.random.default_rng(0)
    arguments = (network, random_weights(network, rng), rng.random((9, 2)), (2, 1))
    gap = abs(taylor_derivatives(*arguments, "float32") - taylor_derivatives(*arguments)).max()
    assert 0 < gap < 1e-5


@pytest.mark.parametrize("problem", [pdes.reaction_diffusion(), EVERYTHING], ids=["ring", "walls"])
def test_the_posteriors_jacobian_and_gradient_equal_nested_autograd(problem):
    tuned, plain = (
        posterior_of(*all_active(problem, derivatives=route, **FEW), labels=True, measurements=True)
        for route in ("taylor", "nested")
    )
    theta = np.random.default_rng(0).normal(0, 0.5, tuned.prior.size)
    for ours, oracle in (
        (tuned.jacobian(theta), jacobian(plain.residuals)(theta)),
        (grad(tuned.energy)(theta), grad(plain.energy)(theta)),
    ):
        assert abs(ours - oracle).max() < 1e-10 * abs(oracle).max()


def test_the_energy_is_the_papers_sum_of_squares():
    sigmas = dict(sigma_initial=1e-3, sigma_boundary=1e-3, sigma_pde=1e-2)
    model, region = all_active(
        pdes.reaction(5), preset="paper", precision="float64", **FEW, **sigmas
    )
    theta = np.zeros(model.network.size)
    theta[-1] = 0.5  # u = 0.5 everywhere
    initial = np.sum((0.5 - pdes.bump(np.linspace(0, 2 * np.pi, 4))) ** 2)
    squares = initial / 1e-6 + 7 * 1.25**2 / 1e-4 + 0.5**2 / 25
    for labels, more in ((False, 0), (True, 3 * 0.2**2 / 25e-6)):
        posterior = posterior_of(model, region, labels=labels, measurements=False)
        assert posterior.energy(theta) == pytest.approx((squares + more) / 2, rel=1e-12)
    loss = loss_of(model, region, labels=False, measurements=False)
    assert loss.energy(theta) == pytest.approx(initial / 4 + 1.25**2)


def test_an_ensembles_loss_weights_the_equation_by_its_active_share():
    model, region = beginning(pdes.reaction(5), preset="paper", method="ensemble-pl", **FEW)
    theta = np.zeros(model.network.size)
    theta[-1] = 0.5
    none, three = (
        loss_of(model, replace(region, active=np.arange(7) < n), labels=True, measurements=False)
        for n in (0, 3)
    )
    assert three.energy(theta) - none.energy(theta) == pytest.approx(3 / 7 * 1.25**2)


@pytest.fixture(scope="module")
def linear():
    """With no hidden layer, u = a x + b t + c, and the posterior is a known Gaussian."""
    problem = pdes.Problem(lambda u_t, u_x: u_t + 2 * u_x - 1, lambda x: x**2, (0, 1), (0, 1))
    sigmas = dict(sigma_initial=0.2, sigma_pde=0.5, sigma_prior=2.0)
    model, region = beginning(problem, scaled=False, active_radius=2.0, **sigmas)
    model = replace(model, network=Network((2, 1)))
    region = bplpinn.activate(model, region)
    x = region.initial[:, 0]
    design = np.vstack([np.column_stack([x, 0 * x, 1 + 0 * x]) / 0.2, [[4.0, 2.0, 0.0]] * 150])
    covariance = np.linalg.inv(design.T @ design + np.eye(3) / 4)
    mean = covariance @ design.T @ np.append(x**2 / 0.2, [2.0] * 150)
    return posterior_of(model, region, labels=True, measurements=False), mean, covariance


def test_a_linear_model_reproduces_its_gaussian_posterior(linear):
    posterior, mean, covariance = linear
    mass = mass_matrix(posterior, mean)
    draws = hmc.sample(posterior.log_density, np.zeros(3), 400, 100, 2, steps=4, mass=mass).draws
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    white = (draws.reshape(-1, 3) - mean) @ whiten.T
    assert white.mean(axis=0) == pytest.approx(np.zeros(3), abs=0.2)
    assert np.cov(white.T) == pytest.approx(np.eye(3), abs=0.25)


@pytest.mark.parametrize(
    "descend",
    [
        lambda p, w: adam(p, w, 2500, 0.02),
        lambda p, w: lbfgs(p, w, 100),
        lambda p, w: gauss_newton(p, w, 20),
    ],
    ids=["adam", "lbfgs", "gauss-newton"],
)
def test_each_optimiser_finds_the_known_mode(linear, descend):
    posterior, mean, _ = linear
    assert descend(posterior, np.zeros(3))[0] == pytest.approx(mean, abs=1e-3)
