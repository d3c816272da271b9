"""The network's two routes to its derivatives, the posterior built on them, and the optimisers."""

from dataclasses import replace

import autograd.numpy as np
import pytest
from autograd import grad, jacobian
from conftest import beginning, rod
from scipy import stats

import bayes_pinn
import hmc
import pdes
from bayes_pinn import Network, Sigmas, by_autograd, posterior_of, scatter
from pinnkit.prepare.inputs import Corner, Inputs, Kink
from pinnkit.train import speed
from pinnkit.train.baselines import adam, lbfgs
from pinnkit.train.taylor import by_taylor

EVERYTHING = rod(
    residual=lambda x, t, u, u_tt, u_x, u_xx, D: (
        u_tt - np.where(x < 0.5, D, 2 * D) * u_xx + u * u_x
    ),
    initial=lambda x, A: A * np.sin(x),
    initial_rate=1,
    left=[lambda u: u, lambda u_x, D: u_x - D],
    right=lambda t, u, u_x: u_x + t * u,
    unknowns={"D": stats.lognorm(0.5), "A": (1, 2)},
    measurements=pdes.Measurements([0.2, 0.7], [0.1, 0.9], [0.3, 0.1], [0.1, 0.2]),
)
FEW = dict(collocation_points=7, initial_points=4, boundary_points=3, width=3)


def half_labelled(region):
    every_other = np.arange(len(region.labels))[:, None] % 2 * np.ones(region.labels.shape)
    return replace(region.everywhere(), labels=np.where(every_other, 0.3, np.nan))


def test_autograd_differentiates_one_tanh_unit():
    network, point = Network((2, 1, 1), lambda p: (p - [1, 0]) / [2, 1]), np.array([[2.0, 0.1]])
    y = np.tanh(0.4 * 0.5 + 0.7 * 0.1 + 0.2)
    d, names = 1 - y * y, ["u", "u_x", "u_xx", "u_t", "u_xt"]
    values = by_autograd(rod(), network, point, set(names))(np.array([0.4, 0.7, 0.2, 3, 5]))
    by_hand = [5 + 3 * y, 3 * 0.2 * d, -6 * 0.04 * y * d, 3 * 0.7 * d, -6 * 0.14 * y * d]
    assert [values[name][0] for name in names] == pytest.approx(by_hand)


@pytest.mark.parametrize("sine", [False, True])
@pytest.mark.parametrize(
    "names", ["u", "u_t v", "u_xx v_yy u_t", "u_xy v_xt u_tt", "u_xxxx", "v_xxy"]
)
def test_taylor_values_and_gradients_equal_autograd(names, sine):
    plate = replace(pdes.schroedinger(), y=(0, 1))
    inputs = Inputs((0, 0, 1), (1, 2, 1), 2.0, (Corner(0, -1, 0.3),), (Kink(1, 0.2, 1.5, 1),))
    network, rng = Network((6, 4, 3, 2), inputs, sine), np.random.default_rng(1)
    weights, points = rng.normal(0, 0.7, network.size), rng.random((3, 3))

    def total(route):
        values = route(plate, network, points, set(names.split()))
        return lambda w: sum(np.sum(np.sin(v)) for k, v in values(w).items() if k not in "xyt")

    assert total(by_taylor)(weights) == pytest.approx(total(by_autograd)(weights), rel=1e-10)
    assert grad(total(by_taylor))(weights) == pytest.approx(
        grad(total(by_autograd))(weights), abs=1e-9
    )


def test_float32_agrees_to_its_own_precision():
    network, rng = bayes_pinn.network_for(rod()), np.random.default_rng(0)
    weights, arguments = network.random_weights(rng), (rod(), network, rng.random((9, 2)), {"u_xx"})
    single, double = (by_taylor(*arguments, p)(weights)["u_xx"] for p in ("float32", "float64"))
    assert 0 < abs(single - double).max() < 1e-4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("route", ["taylor", "nested"])
@pytest.mark.parametrize("problem", [pdes.schroedinger(), EVERYTHING], ids=["ring", "walls"])
def test_the_jacobian_and_gradient_equal_finite_differences(problem, route):
    """EVERYTHING has an unknown inside np.where, whose gradient autograd alone gets wrong."""
    model, region, theta = beginning(problem, derivatives=route, **FEW)
    theta = np.random.default_rng(0).normal(0, 0.5, theta.size)
    posterior = model.posterior(half_labelled(region), theta, labels=True)
    for function, ours in (
        (posterior.residuals, posterior.jacobian(theta).T),
        (posterior.log_density, grad(posterior.log_density)(theta)),
    ):
        steps = 1e-6 * np.eye(theta.size)
        differences = np.array([function(theta + h) - function(theta - h) for h in steps]) / 2e-6
        assert abs(ours - differences).max() < 1e-5 * abs(differences).max()


def test_batches_leave_the_posterior_unchanged(monkeypatch):
    problem, rng = pdes.reaction(), np.random.default_rng(0)
    network, region = (
        bayes_pinn.network_for(problem, 1, 3),
        half_labelled(scatter(problem, rng, 9, 5, 5)),
    )
    weights, whole = network.random_weights(rng), posterior_of(problem, network, region)
    monkeypatch.setattr(speed, "BATCH", 4)
    cut = speed.posterior_in_batches(problem, network, region, Sigmas(), by_autograd)
    assert len(cut.terms) == 7 and cut.log_density(weights) == pytest.approx(
        whole.log_density(weights)
    )
    assert cut.jacobian(weights) == pytest.approx(jacobian(cut.residuals)(weights))


def test_the_energy_is_the_papers_sum_of_squares():
    sigmas = dict(sigma_initial=1e-3, sigma_boundary=1e-3, sigma_pde=1e-2)
    model, region, theta = beginning(
        pdes.reaction(5), preset="paper", precision="float64", **FEW, **sigmas
    )
    region, theta = half_labelled(region), 0.5 * np.eye(theta.size)[-1]  # u = 0.5 everywhere
    initial = np.sum((0.5 - pdes.bump(np.linspace(0, 2 * np.pi, 4))) ** 2)
    squares = initial / 1e-6 + 7 * 1.25**2 / 1e-4 + 0.5**2 / 25
    for labels, more in ((False, 0), (True, 3 * 0.2**2 / 25e-6)):
        energy = -model.posterior(region, theta, labels=labels).log_density(theta)
        assert energy == pytest.approx((squares + more) / 2, rel=1e-12)
    assert -model.loss(region, labels=False).log_density(theta) == pytest.approx(
        initial / 4 + 1.25**2
    )


def test_an_ensembles_loss_weights_the_equation_by_its_active_share():
    model, region, theta = beginning(pdes.reaction(5), preset="paper", method="ensemble-pl", **FEW)
    theta = 0.5 * np.eye(theta.size)[-1]
    none, three = (
        model.loss(
            replace(region, active={**region.active, "interior": np.arange(7) < n}), labels=True
        )
        for n in (0, 3)
    )
    assert none.log_density(theta) - three.log_density(theta) == pytest.approx(3 / 7 * 1.25**2)


@pytest.fixture(scope="module")
def linear():
    """With no hidden layer, u = a x + b t + c, and the posterior is a known Gaussian."""
    problem = pdes.Problem(lambda u_t, u_x: u_t + 2 * u_x - 1, lambda x: x**2, (0, 1), (0, 1))
    region = scatter(problem, np.random.default_rng(0), 150, 24).everywhere()
    x = np.linspace(0, 1, 24)
    design = np.vstack([np.column_stack([x, 0 * x, 1 + 0 * x]) / 0.2, [[4.0, 2.0, 0.0]] * 150])
    covariance = np.linalg.inv(design.T @ design + np.eye(3) / 4)
    mean = covariance @ design.T @ np.append(x**2 / 0.2, [2.0] * 150)
    sigmas = Sigmas(initial=0.2, pde=0.5, prior=2.0)
    return (
        posterior_of(problem, Network((2, 1), lambda p: p), region, sigmas, by_taylor),
        mean,
        covariance,
    )


def test_a_linear_model_reproduces_its_gaussian_posterior(linear):
    posterior, mean, covariance = linear
    runs = [
        bayes_pinn.sample(posterior, np.zeros(3), np.random.default_rng(n), 400, 100)
        for n in (0, 1)
    ]
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    white = (hmc.Run.of(runs).draws.reshape(-1, 3) - mean) @ whiten.T
    assert white.mean(axis=0) == pytest.approx(np.zeros(3), abs=0.2)
    assert np.cov(white.T) == pytest.approx(np.eye(3), abs=0.25)


@pytest.mark.parametrize(
    "climb",
    [
        lambda p, w: adam(p, w, 2500, 0.02),
        lambda p, w: lbfgs(p, w, 100)[0],
        lambda p, w: bayes_pinn.fit(p, w, 20, enough=0)[0],
    ],
    ids=["adam", "lbfgs", "gauss-newton"],
)
def test_each_optimiser_finds_the_known_mode(linear, climb):
    posterior, mean, _ = linear
    assert climb(posterior, np.zeros(3)) == pytest.approx(mean, abs=1e-3)
