import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from autograd.numpy import tanh
from conftest import accuracy, rod, solve
from joblib import Parallel, delayed
from joblib.parallel import ThreadingBackend, parallel_config
from scipy.spatial.distance import cdist

import bayes_pinn
import bplpinn
import hmc
import pdes
from bayes_pinn import Network
from pinnkit.presets import settings_for
from pinnkit.settings import METHODS, Settings
from pinnkit.train import speed


def test_the_kd_tree_equals_brute_force():
    region = bayes_pinn.scatter(pdes.reaction(), np.random.default_rng(0), 150)
    region = replace(region, labels=np.where(np.arange(150)[:, None] % 9, np.nan, 1.0))
    known, extent = region.known()[0], np.array([2 * np.pi, 1])
    table = cdist(region.points["interior"] / extent, known / extent)
    distance, index = bplpinn.nearest(region.points["interior"], known, region.lengths)
    assert distance == pytest.approx(table.min(axis=1))
    assert np.array_equal(index, table.argmin(axis=1))
    active = bplpinn.activate(region, 0.1, 0.15).active
    assert np.array_equal(active["interior"], distance < 0.1) and not active["interior"].all()
    outer = cdist(region.points["right"] / extent, known / extent).min(axis=1)
    assert np.array_equal(active["right"], outer < 0.15)


def labelled(
    t=0.04,
    slopes=(0.0, 0.1, 0.5),
    bias=0.0,
    acceptance=0.6,
    active=True,
    had=np.nan,
    average=np.median,
):
    """One candidate at time t, u = 0 at the start, and draws u = slope * t + bias."""
    region = bayes_pinn.scatter(rod(initial=0), np.random.default_rng(0), 1)
    points, flags = (
        {**region.points, "interior": np.array([[0.0, t]])},
        {"interior": np.array([active])},
    )
    region = replace(region, points=points, active=flags, labels=np.array([[had]]))
    draws = np.array([[[0.0, slope, bias] for slope in slopes]])
    chains = hmc.Run(draws, np.array([acceptance]), *np.zeros((3, 1)))
    region, counts = bplpinn.label(
        Network((2, 1), lambda p: p), region, chains, 0.05, 1e-3, 2e-4, average
    )
    return region.labels[0, 0], list(counts.values())


def test_a_point_that_passes_all_tests_gets_the_median_or_the_mean():
    assert labelled() == (pytest.approx(0.004), [1, 0, 0])
    assert labelled(average=np.mean)[0] == pytest.approx(0.008)


@pytest.mark.parametrize(
    "change, counts",
    [
        ({"t": 0.06}, [0, 0, 0]),
        ({"t": 0.05}, [0, 0, 0]),
        ({"bias": 0.0011}, [1, 1, 0]),
        ({"bias": -0.0011}, [1, 1, 0]),
        ({"slopes": (-0.5, 0.5)}, [1, 0, 1]),
        ({"acceptance": 0.0}, [0, 0, 0]),
        ({"slopes": (0.1, 0.1)}, [0, 0, 0]),
        ({"active": False}, [0, 0, 0]),
    ],
    ids=["far", "at the radius", "too high", "too low", "disagreed", "stuck", "frozen", "inactive"],
)
def test_each_reason_alone_vetoes_a_label(change, counts):
    label, found = labelled(**change)
    assert np.isnan(label) and found == counts


def test_a_label_is_fixed_once_set():
    assert labelled(had=0.0085)[0] == 0.0085


def test_grow_solves_reaction_and_its_variance_test_refuses_points():
    problem, (x, t) = pdes.reaction(5), np.random.default_rng(0).random((2, 1000)) * [[6], [1]]
    steps = list(bplpinn.grow(problem, seed=0))
    (mean, sd), truth = steps[-1].predict(x, t), problem.exact(x, t)
    assert np.linalg.norm(mean - truth) < 5e-3 * np.linalg.norm(truth) and sd.shape == (1000,)
    assert steps[-1].region.covered and sum(step.counts["disagreed"] for step in steps) > 0


def test_grow_runs_nothing_from_pinnkit_but_its_base():
    files = set()
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        spring = pdes.Problem(lambda u, u_tt: u_tt + u, 1, t=(0, 1), initial_rate=0)
        mean, _ = next(bplpinn.grow(spring)).predict(t=0.1)
    finally:
        sys.setprofile(None)
    assert mean == pytest.approx(np.cos(0.1), abs=1e-3)
    folders = {Path(name).parent.name for name in files if "pinnkit" in Path(name).parts}
    assert hmc.__file__ in files and folders == {"base"}


@pytest.mark.parametrize("method", METHODS)
def test_each_method_solves_a_small_problem_and_only_pl_counts_labels(method, monkeypatch):
    counted, real = [], speed.posterior_in_batches

    def spy(*arguments):
        posterior = real(*arguments)
        counted.append(len(posterior.terms[0].sigma) > 1)
        return posterior

    monkeypatch.setattr("pinnkit.train.model.posterior_in_batches", spy)
    solution = solve(rod(), method=method)
    assert solution.converged and solution.warnings == []
    assert accuracy(solution, rod().exact)[0] < 2e-3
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


def test_a_band_without_the_last_run_comes_with_a_warning():
    solution = solve(rod(), last_run=False)
    assert solution.converged
    assert len(solution.warnings) == 1 and "often too small" in solution.warnings[0]


def test_a_seed_fixes_the_result_whatever_the_jobs_and_the_truth(solved):
    def unseen(x, t):
        raise AssertionError("the solver looked at the true solution")

    again = solve(rod(exact=unseen), jobs=2)
    assert np.array_equal(again.chains.draws, solved.chains.draws)
    assert not np.array_equal(solve(rod(), seed=1).chains.draws, solved.chains.draws)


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


@pytest.mark.parametrize(
    "config", [{"backend": "threading"}, {"backend": "multiprocessing"}, {"prefer": "threads"}]
)
def test_any_back_end_gives_the_same_run_even_with_a_bare_autograd_function(config):
    problem = rod(residual=lambda u, u_t, u_xx: u_t - 0.1 * u_xx + tanh(u))
    short = dict(iterations=1, last_run=False, first_steps=5, withdraw=False)
    with parallel_config(**config):
        one, two = (solve(problem, **short, jobs=jobs).chains.draws for jobs in (1, 2))
    assert np.array_equal(one, two)


def test_runs_in_several_threads_do_not_disturb_each_other():
    short = dict(iterations=1, last_run=False, first_steps=3, withdraw=False, derivatives="nested")
    runs = Parallel(2, backend="threading")(delayed(solve)(rod(), **short) for _ in range(2))
    assert np.array_equal(runs[0].chains.draws, runs[1].chains.draws)


def test_predict_broadcasts_and_warns_outside_the_domain(solved):
    mean, sd = solved.predict(np.linspace(0, 1, 50)[:, None], np.linspace(0, 1, 60))
    assert mean.shape == sd.shape == (50, 60)
    assert solved.predict(1, 1) == pytest.approx((mean[-1, -1], sd[-1, -1]))
    for x, t in ((1.1, 0.5), (0.5, -0.1), (np.nan, 0.5)):
        with pytest.warns(UserWarning, match="outside the domain"):
            solved.predict(x, t)


def test_the_paper_preset_is_the_papers():
    s = settings_for(pdes.diffusion(10), preset="paper")
    assert Network((2, *[s.width] * s.layers, 1), abs).size == 7851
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
