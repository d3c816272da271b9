from dataclasses import replace

import autograd.numpy as np
import pytest
from conftest import prepared

import bayes_pinn
import pdes
from bayes_pinn import Network
from pinnkit.judge import band


@pytest.mark.parametrize("radians", [0, 7])
def test_the_shared_error_is_the_response_to_the_misfit(radians):
    """The network is 0.01 everywhere, so it misses the start by that and the equation by 0.03."""
    problem = pdes.Problem(lambda u, u_t: u_t + 3 * u, 0, t=(0, 1))
    setup = prepared(problem, scaled=False)
    setup = replace(setup, network=Network((1, 1), lambda p: p), oscillation=radians)
    found = band.error_from_misfit(setup, np.array([0, 0.01]), np.random.default_rng(0))
    t = band.SHARED_TIMES
    response = (1 - np.cos(np.minimum(radians * t, np.pi))) / radians if radians else t
    assert found == pytest.approx(np.hypot(0.01, 0.03 * response), rel=2e-3)


def test_the_shared_error_widens_the_band(solved):
    wider = replace(solved, shared_error=solved.shared_error + 1)
    assert wider.predict(0.5, 0.5)[1] == pytest.approx(solved.units.scale[0], rel=1e-2)


def test_a_field_with_no_rate_gets_the_difference_of_the_fits_and_a_tie_acts_at_once():
    """u is 0 and w is 0.01 or 0.03, where both should be 0."""
    residuals = [lambda u_t: u_t, lambda u, w: w - u]
    problem = pdes.Problem(residuals, {"u": 0}, t=(0, 1), fields=("u", "w"))
    setup = replace(prepared(problem, scaled=False), network=Network((1, 2), lambda p: p))
    thetas, rng = np.array([[0, 0, 0, 0.01], [0, 0, 0, 0.03]]), np.random.default_rng(0)
    from_misfit = band.error_from_misfit(setup, thetas[0], rng)
    assert from_misfit[1:] == pytest.approx(0.01 / np.sqrt(2))  # the rms over both equations
    shared = band.shared_error(setup, bayes_pinn.unsampled(thetas), [0 * from_misfit], rng)
    assert shared[50] == pytest.approx([0, np.std([0.01, 0.03], ddof=1)])
