from dataclasses import replace

import autograd.numpy as np
import pytest

import pdes
from bayes_pinn import Network
from pinnkit.judge import band


@pytest.mark.parametrize("radians", [0, 7])
def test_the_shared_error_is_the_response_to_the_misfit(radians):
    """The network is 0.01 everywhere, so it misses the start by that and the equation by 0.03."""
    problem = pdes.Problem(lambda u, u_t: u_t + 3 * u, 0, t=(0, 1))
    network, t = Network((1, 1), lambda p: p), band.SHARED_TIMES
    found = band.shared_error(
        problem, network, np.array([0, 0.01]), radians, np.random.default_rng(0)
    )
    response = (1 - np.cos(np.minimum(radians * t, np.pi))) / radians if radians else t
    assert found == pytest.approx(np.hypot(0.01, 0.03 * response), rel=2e-3)


def test_the_shared_error_widens_the_band(solved):
    wider = replace(solved, shared_error=solved.shared_error + 1)
    assert wider.predict(0.5, 0.5)[1] == pytest.approx(solved.units.scale[0], rel=1e-2)
