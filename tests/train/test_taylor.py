from dataclasses import replace

import autograd.numpy as np
import pytest
from autograd import grad
from conftest import rod

import bayes_pinn
import pdes
from bayes_pinn import Network, by_autograd
from pinnkit.prepare.inputs import Corner, Inputs, Kink
from pinnkit.train.taylor import by_taylor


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
