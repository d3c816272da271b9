import threading
from dataclasses import replace

import numpy as np
import pytest
from conftest import beginning, rod, solve
from joblib.parallel import ThreadingBackend, parallel_config
from scipy.spatial.distance import cdist

import bplpinn
import pdes
from pinnkit import ensembles
from pinnkit.cli import relative_l2
from pinnkit.diagnostics import FRESH_POINTS, Probe
from pinnkit.ensembles import Ensemble
from pinnkit.network import Network
from pinnkit.settings import METHODS, Settings, settings_for


def test_the_kd_tree_equals_brute_force():
    model, region = beginning(pdes.reaction(), active_radius=0.1, boundary_radius=0.15)
    region = replace(region, labels=np.where(np.arange(150) % 9, np.nan, 1.0))
    known, extent = region.known()[0], np.array([2 * np.pi, 1])
    table = cdist(region.collocation / extent, known / extent)
    distance, index = bplpinn.nearest(model, region.collocation, known)
    assert distance == pytest.approx(table.min(axis=1))
    assert np.array_equal(index, table.argmin(axis=1))
    active = bplpinn.activate(model, region)
    assert np.array_equal(active.active, table.min(axis=1) < 0.1) and not active.active.all()
    outer = cdist(region.boundary / extent, known / extent).min(axis=1)
    assert np.array_equal(active.boundary_active, outer < 0.15)


def scene(t=0.04, slopes=(0.0, 0.1, 0.5), bias=0.0, acceptance=0.6, active=True, **changes):
    """One candidate at time t, u = 0 at the start, and draws u = slope * t + bias."""
    paper = dict(preset="paper", label_radius=0.05, collocation_points=1)
    model, region = beginning(rod(initial=0), **paper | changes)
    region = replace(region, collocation=np.array([[0.0, t]]), active=np.array([active]))
    draws = np.array([[[0.0, slope, bias] for slope in slopes]])
    ensemble = Ensemble(draws, np.array([acceptance]), *np.zeros((3, 1)))
    return replace(model, network=Network((2, 1))), region, ensemble


def test_a_point_that_passes_all_tests_gets_the_median_or_the_mean():
    assert bplpinn.label(*scene()).labels == pytest.approx([0.004])
    assert bplpinn.label(*scene(label="mean")).labels == pytest.approx([0.008])


@pytest.mark.parametrize(
    "change, verdicts",
    [
        ({"t": 0.06}, [False, True, True]),
        ({"t": 0.05}, [False, True, True]),
        ({"bias": 0.0011}, [True, False, True]),
        ({"bias": -0.0011}, [True, False, True]),
        ({"slopes": (-0.5, 0.5)}, [True, True, False]),
        ({"slopes": (0.1, 0.1), "acceptance": 0.0}, [True, True, True]),
        ({"active": False}, [True, True, True]),
    ],
    ids=["far", "at the radius", "too high", "too low", "disagreed", "stuck", "inactive"],
)
def test_each_reason_alone_vetoes_a_label(change, verdicts):
    assert [bool(flags[0]) for flags in bplpinn.trusted(*scene(**change))] == verdicts
    assert not bplpinn.label(*scene(**change)).labelled.any()


def test_a_label_is_fixed_once_set():
    model, region, ensemble = scene()
    region = replace(region, labels=np.array([0.0085]))
    assert bplpinn.label(model, region, ensemble).labels == [0.0085]


@pytest.mark.parametrize(
    "label, failure, kept", [(0.008, 0.05, True), (0.008, 0.03, False), (0.02, 0.05, False)]
)
def test_a_label_is_withdrawn_if_stale_or_after_the_equation_failed(label, failure, kept):
    model, region, ensemble = scene(withdraw=True)
    probe = Probe(np.array([[0.5, 0.01], [0.5, failure]]), np.array([0.0, FRESH_POINTS]))
    revised = bplpinn.revise(model, replace(region, labels=np.array([label])), ensemble, probe, 1)
    assert revised.labelled[0] == kept
    assert revised.collocation[revised.added].tolist() == [[0.5, failure]]


@pytest.mark.parametrize(
    "shares, stops",
    [
        ([0.0] * 5, False),
        ([0.0] * 6, True),
        ([0.3] + [0.305] * 6, True),
        (np.arange(20) / 100, False),
        ([0.3] + [0.2] * 6, False),
        ([0.3] + [0.2] * 12, True),
        ([0.3] + [0.25, 0.02] * 6, False),
        ([0.3] + [0.25, 0.02] * 6 + [0.25], True),
        ([0.3] + [0.1] * 23, False),
        ([0.3] + [0.1] * 24, True),
        ([0.6, 0.3, 0.0, 0.1, 0.2, 0.3, 0.4, 0.5], False),
    ],
)
def test_a_stalled_front_ends_the_run(shares, stops):
    history = [{"labelled": share} for share in shares]
    assert bplpinn.should_stop(Settings(), beginning(rod())[1], history) == stops


@pytest.mark.parametrize("method", METHODS)
def test_each_method_solves_a_small_problem_and_only_pl_counts_labels(method, monkeypatch):
    counted, real = [], ensembles.posterior_of

    def spy(*arguments, **terms):
        posterior = real(*arguments, **terms)
        counted.append(any(c.name == "data" for site in posterior.sites for c, _ in site.terms))
        return posterior

    monkeypatch.setattr(ensembles, "posterior_of", spy)
    solution = solve(rod(), method=method)
    assert solution.converged and solution.warnings == []
    assert relative_l2(solution, rod().exact) < 2e-3
    assert any(counted) == (method in ("bayes-pl", "ensemble-pl"))
    assert not counted[-1]  # the error bars never rest on labels


@pytest.mark.parametrize(
    "change",
    [
        {"sampler": "nuts", "warmup": 4, "draws": 3, "last_run": False, "iterations": 1},
        {"derivatives": "nested", "last_run": False, "iterations": 1},
        {"method": "pinn", "optimizer": "adam", "first_steps": 700, "learning_rate": 0.02},
        {"method": "pinn", "optimizer": "adam+lbfgs", "first_steps": 50, "lbfgs_steps": 300},
    ],
    ids=["nuts", "nested", "adam", "lbfgs"],
)
def test_each_alternative_fits_the_early_solution(change):
    x = np.linspace(0, 1, 9)
    assert solve(rod(), **change).predict(x, 0.2)[0] == pytest.approx(rod().exact(x, 0.2), abs=0.05)


def test_the_band_holds_the_truth(solved):
    x, t = np.random.default_rng(0).random((2, 1000))
    (mean, sd), truth = solved.predict(x, t), rod().exact(x, t)
    assert np.mean(abs(mean - truth) < 2 * sd) > 0.9 and sd.max() < 5e-3


def test_a_seed_fixes_the_result_whatever_the_jobs_and_the_truth(solved):
    def unseen(x, t):
        raise AssertionError("the solver looked at the true solution")

    again = solve(rod(exact=unseen), jobs=2)
    assert np.array_equal(again.ensemble.draws, solved.ensemble.draws)
    assert not np.array_equal(solve(rod(), seed=1).ensemble.draws, solved.ensemble.draws)


def test_a_problem_that_cannot_travel_is_told_to_use_one_job():
    lock = threading.Lock()
    with pytest.raises(ValueError, match="jobs=1"):
        solve(rod(initial=lambda x: lock.locked() * x), jobs=2)


def test_one_job_stays_in_this_process_whatever_joblibs_back_end():
    class Cluster(ThreadingBackend):
        def configure(self, *_, **__):
            raise AssertionError("work was sent away")

    with parallel_config(backend=Cluster()):
        assert len(solve(rod(), iterations=1, last_run=False).history) == 1


def test_predict_broadcasts_and_warns_outside_the_domain(solved):
    mean, sd = solved.predict(np.linspace(0, 1, 50)[:, None], np.linspace(0, 1, 60))
    assert mean.shape == sd.shape == (50, 60)
    assert solved.predict(1, 1) == pytest.approx((mean[-1, -1], sd[-1, -1]))
    for x, t in ((1.1, 0.5), (0.5, -0.1), (np.nan, 0.5)):
        with pytest.warns(UserWarning, match="outside the domain"):
            solved.predict(x, t)


def test_the_paper_preset_is_the_papers():
    s = settings_for(pdes.diffusion(10), preset="paper")
    assert Network((2, *[s.width] * s.layers, 1)).size == 7851
    assert (s.initial_points, s.collocation_points, s.boundary_points) == (256, 1000, 100)
    assert (s.sigma_prior, s.sigma_initial, s.sigma_boundary) == (5, 1e-3, 1e-3)
    assert (s.sigma_label, s.sigma_pde, s.label_variance) == (5e-3, 1e-2, 2e-4)
    assert (s.active_radius, s.label_radius, s.label_tolerance) == (0.1, 0.05, 1e-3)
    assert (s.chains, s.warmup, s.draws, s.leapfrog_steps) == (2, 100, 100, 128)
    assert (s.iterations, s.first_steps, s.steps, s.optimizer) == (100, 40_000, 0, "adam")
    s = settings_for(pdes.reaction(), preset="paper", method="ensemble-pl")
    assert (s.iterations, s.chains, s.first_steps, s.steps) == (60, 5, 5000, 5000)


def test_the_fast_preset_ignores_the_problems_name():
    assert settings_for(pdes.diffusion(10)) == settings_for(rod()) == Settings()
