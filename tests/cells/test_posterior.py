"""Coefficients from measurements, against posteriors on a grid."""

import re

import autograd.numpy as np
import pytest
from conftest import (
    MEASURED,
    T,
    assert_matches,
    bar,
    converged,
    decay,
    failed,
    interrupt_after,
    moments,
    rod,
)
from scipy import stats

import bplpinn
import hmc
import pdes

PRIORS = {"k": stats.lognorm(1, scale=5), "a": (2, 1), "s": stats.halfnorm(0, 0.2)}


@pytest.fixture(scope="module")
def three():
    """The measurements end before t = 3, so the rest is a forecast."""
    return converged(decay(noise="s", initial=lambda a: a, unknowns=PRIORS, t=(0, 5)))


@pytest.fixture(scope="module")
def grid():
    k, a, s = np.meshgrid(*np.linspace([0.8, 0.85, 0.012], [1.2, 1.15, 0.06], 45).T)
    squares = np.sum((a[..., None] * np.exp(-k[..., None] * T) - MEASURED) ** 2, axis=-1)
    log_prior = PRIORS["k"].logpdf(k) - (a - 2) ** 2 / 2 + PRIORS["s"].logpdf(s)
    return {"k": k, "a": a, "s": s}, log_prior - squares / (2 * s**2) - T.size * np.log(s)


def test_a_rate_an_initial_value_and_a_noise_have_the_posterior_of_the_closed_form(three, grid):
    values, log_density = grid
    for name, draws in three.draws.items():
        assert_matches(draws, values[name], log_density)
        assert hmc.rhat(draws) < 1.05 and hmc.ess(draws) > 200


@pytest.mark.parametrize("t", [0.5, 2, 5])
def test_the_band_carries_the_whole_posterior_into_the_forecast(three, grid, t):
    values, log_density = grid
    mean, sd = moments(values["a"] * np.exp(-values["k"] * t), log_density)
    found, found_sd = three.predict(t=t)
    assert found == pytest.approx(mean, abs=0.4 * sd) and found_sd == pytest.approx(sd, rel=0.25)


@pytest.mark.usefixtures("quick_fits")
def test_a_forecast_leaves_the_posterior_unchanged_and_so_does_an_interruption(tmp_path):
    long = decay(t=(0, 5))
    with pytest.raises(KeyboardInterrupt):
        bplpinn.solve(long, out=tmp_path, callback=interrupt_after(5))
    converged(long, out=tmp_path, resume=True)
    k, unbroken = bplpinn.load(tmp_path).draws["k"], converged(decay()).draws["k"]
    assert np.quantile(k, [0.05, 0.5, 0.95]) == pytest.approx(
        np.quantile(unbroken, [0.05, 0.5, 0.95]), abs=0.2 * k.std()
    )


def test_the_result_is_a_table_with_r_hat_and_ess_and_draws_for_arviz(three):
    k = three.draws["k"]
    assert k.shape == (2, 1000) and three.parameters["k"].shape == (2000,)
    row = next(line.split() for line in repr(three).splitlines() if line.split()[0] == "k")
    expected = [k.mean(), k.std(), *np.quantile(k, [0.05, 0.95]), hmc.rhat(k), hmc.ess(k)]
    assert list(map(float, row[1:])) == pytest.approx(np.array(expected), rel=0.03)
    assert "emulator" in repr(three) and "emulator" in three.summary()["approximation"]
    summary = pytest.importorskip("arviz").summary(three.draws, round_to=6)
    assert summary["mean"]["k"] == pytest.approx(k.mean(), abs=1e-5)


@pytest.mark.usefixtures("quick_fits")
def test_a_dose_schedule_is_fitted_with_one_rate_for_all_its_pieces():
    doses, t = np.array([0.5, 6, 12]), np.linspace(1, 17, 12)

    def level(k):
        """Each dose of 4 takes 0.001, and no measurement falls within one."""
        since = t[:, None] - doses
        each = 4000 / k * np.expm1(k / 1000) * np.exp(-k * since)
        return np.sum(each * (since > 0), axis=-1)

    def residual(t, u, u_t, k):
        return u_t + k * u - sum(np.where((t > at) & (t < at + 1e-3), 4000, 0) for at in doses)

    u = level(0.25) + np.random.default_rng(0).normal(0, 0.15, t.size)
    prior, data = stats.lognorm(1, scale=0.5), pdes.Measurements(t=t, u=u, noise=0.15)
    solution = converged(
        pdes.Problem(residual, 0, t=(0, 17), unknowns={"k": prior}, measurements=data)
    )
    k = np.linspace(0.2, 0.3, 401)
    squares = np.sum((level(k[:, None, None]) - u) ** 2, axis=1)
    assert_matches(solution.draws["k"], k, prior.logpdf(k) - squares / 0.15**2 / 2)


@pytest.mark.usefixtures("quick_fits")
def test_the_diffusivity_of_a_rod_has_the_posterior_of_the_closed_form():
    rng = np.random.default_rng(0)
    x, t = rng.random((2, 30))
    u = rod().exact(x, t) + rng.normal(0, 0.02, 30)
    prior = stats.lognorm(1, scale=0.3)
    solution = converged(
        rod(
            residual=lambda u_t, u_xx, D: u_t - D * u_xx,
            unknowns={"D": prior},
            measurements=pdes.Measurements(x, t, u, 0.02),
        )
    )
    D = np.linspace(0.08, 0.12, 401)
    squares = np.sum((rod().exact(x, 10 * D[:, None] * t) - u) ** 2, axis=1)
    assert_matches(solution.draws["D"], D, prior.logpdf(D) - squares / 0.02**2 / 2)


def test_what_the_measurements_cannot_tell_is_left_to_the_priors_and_named():
    """A steady line, whose slope is a + b. It hardly depends on c at all."""
    x = np.linspace(0, 1, 20)
    u = 3 * x + np.random.default_rng(0).normal(0, 0.1, 20)
    line = bar(
        lambda u_xx, c: u_xx + 1e-6 * c,
        right=lambda u, a, b: u - a - b,
        unknowns={"a": (0, 2), "b": (1, 2), "c": stats.uniform(2, 3)},
        measurements=pdes.Measurements(x=x, u=u, noise=0.1),
    )
    solution = bplpinn.solve(line, chains=1, last_draws=2000)
    uninformed, tied = solution.warnings
    assert solution.converged and "nothing about c" in uninformed and "of a and b" in tied
    a, b, c = solution.parameters.values()
    slope = np.linspace(2.5, 3.5, 401)
    squares = np.sum((slope[:, None] * x - u) ** 2, axis=1)
    assert_matches(a + b, slope, -squares / 0.1**2 / 2 - (slope - 1) ** 2 / 16)
    assert np.mean(a - b) == pytest.approx(-1, abs=0.5)
    assert np.std(a - b) == pytest.approx(np.sqrt(8), rel=0.15)
    assert stats.kstest(c, stats.uniform(2, 3).cdf).statistic < 0.06


@pytest.mark.usefixtures("quick_fits")
def test_two_modes_are_each_listed():
    solution = failed(
        decay(lambda u, u_t, c: u_t + c**2 * u, unknowns={"c": (0.3, 1.5)}), "several modes"
    )
    modes = sorted(map(float, re.findall(r"c = (-?[\d.]+\d)", solution.warnings[0])))
    assert modes == pytest.approx([-1, 1], abs=0.03) and solution.predict(t=1)[1] == np.inf


@pytest.mark.usefixtures("quick_fits")
def test_an_unknown_noise_does_not_hide_a_wrong_model():
    line = decay(lambda u_t, k: u_t + k, "s", unknowns={"k": (1, 1), "s": stats.halfnorm()})
    assert len(failed(line, "correlated residuals").warnings) == 1
