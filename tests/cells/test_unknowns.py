"""The checks on measurements and on the draws of coefficients."""

from types import SimpleNamespace

import numpy as np
import pytest
from autograd.numpy import where
from conftest import bar, failed
from scipy.special import ndtr

import bplpinn
import pdes
from pinnkit.cells.search import spread_out
from pinnkit.cells.unknowns import A_PATTERN, findings_on, pattern_in
from pinnkit.solution import NOWHERE


def measured_line(count, departure, noise=0.1):
    """The solution is u = x, and the measurements depart from it by a wave."""
    x = np.linspace(0, 1, count)
    u = x + departure * np.sin(2 * np.pi * x) + np.random.default_rng(0).normal(0, 0.1, count)
    data = pdes.Measurements(x=x, u=u, noise=noise)
    return bar(lambda u_xx: u_xx, right=lambda u: u - 1, measurements=data)


def test_a_faint_pattern_is_exposed_by_many_measurements_and_not_by_few():
    assert bplpinn.solve(measured_line(30, 0.03)).converged
    assert bplpinn.solve(measured_line(2000, 0)).converged
    assert failed(measured_line(2000, 0.03), "correlated residuals").predict(0.5)[1] == np.inf


def test_a_noise_that_is_stated_too_small_is_named():
    (message,) = failed(measured_line(200, 0, noise=0.02), "times their noise").warnings
    assert "is 4.8 times" in message


@pytest.mark.parametrize("factor", [1, 1.3])
def test_with_no_unknowns_measurements_are_checked_and_do_not_move_the_solution(factor):
    t = np.linspace(0.1, 1, 20)
    data = pdes.Measurements(t=t, u=factor * np.exp(-t), noise=0.02)
    with pytest.warns(UserWarning, match="no unknowns.*cannot move"):
        solution = bplpinn.solve(
            pdes.Problem(lambda u, u_t: u_t + u, 1, t=(0, 1), measurements=data)
        )
    assert solution.converged == (factor == 1)
    assert solution.predict(t=t)[0] == pytest.approx(np.exp(-t), abs=1e-6)


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("places, repeats", [(1, 1), (1, 20), (4, 5), (15, 2), (40, 4), (200, 1)])
def test_noise_seldom_looks_like_a_pattern(places, repeats, axes):
    rng = np.random.default_rng(0)
    points = rng.random((places, axes)).repeat(repeats, axis=0)
    noises = rng.normal(size=(200, len(points)))
    assert np.mean([pattern_in(noise, points) > A_PATTERN for noise in noises]) <= 0.02


def test_a_pattern_is_found_whatever_the_units_of_the_axes():
    rng = np.random.default_rng(0)
    points = rng.random((300, 2))
    misfits = 0.7 * np.sin(6 * points[:, 0]) + rng.normal(size=300)
    assert pattern_in(misfits, points * [1e-3, 1e5]) > A_PATTERN


def findings(z, precision, emulator_error=0.1):
    """For draws of a, or of a and b."""
    layout = SimpleNamespace(maps=dict.fromkeys("ab"[: z.shape[2]]))
    mode = SimpleNamespace(system=SimpleNamespace(layout=layout), precision=precision)
    return list(findings_on(mode, z, emulator_error))


Z = np.random.default_rng(0).normal(size=(2, 200, 2))


def test_a_tie_to_an_unknown_with_a_weak_effect_is_named():
    slope = np.array([[30, 1.8]])
    (caution,) = findings(Z * [0.07, 1], np.eye(2) + slope.T @ slope)
    assert "combination of a and b" in caution.message


def test_a_wide_posterior_that_has_moved_is_not_called_its_prior():
    assert findings(0.9 * Z, np.eye(2)) and not findings(0.9 * Z + 2.5, np.eye(2))


def test_a_posterior_in_its_priors_tail_is_only_a_caution():
    (caution,) = findings(0.1 * Z + [5, 0], 100 * np.eye(2))
    assert "a lies far out" in caution.message and caution.since != NOWHERE


def test_chains_that_overlap_but_disagree_and_a_poor_emulator_spoil_a_run():
    z, precision = 0.1 * Z, 100 * np.eye(2)
    assert findings(z, precision) == []
    (unmixed,) = findings(z + [[[0, 0]], [[0, 0.2]]], precision)
    assert "disagree on b" in unmixed.message and unmixed.since == NOWHERE
    for error in (2.0, np.nan):
        (rough,) = findings(z, precision, error)
        assert "rough" in rough.message and rough.since == NOWHERE


@pytest.mark.parametrize("seed", range(5))
def test_the_starts_fill_each_prior_and_lie_on_both_sides_of_a_swap(seed):
    z = spread_out(8, 3, np.random.default_rng(seed))
    slices = np.sort((8 * ndtr(z)).astype(int), axis=0)
    assert np.all(slices == np.arange(8)[:, None])
    assert np.sum(z[:, 0] > z[:, 1]) == 4


@pytest.mark.usefixtures("quick_fits")
def test_a_coefficient_that_moves_a_switch_is_named_as_the_cause(monkeypatch):
    monkeypatch.setattr("pinnkit.cells.emulator.MOST_ROUNDS", 1)
    monkeypatch.setattr("pinnkit.cells.search.MOST_FINISHED", 1)
    t = np.linspace(0.5, 3, 6)
    late = pdes.Problem(
        lambda t, u_t, lag: u_t - where(t > lag, 1.0, 0.0),
        initial=0,
        t=(0, 3),
        unknowns={"lag": (1.2, 0.3)},
        measurements=pdes.Measurements(t=t, u=np.maximum(t - 1.1, 0), noise=0.1),
    )
    failed(late, "moves a switch")
