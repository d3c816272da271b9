import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import rod
from scipy.spatial.distance import cdist

import bayes_pinn
import bplpinn
import hmc
import pdes
from bayes_pinn import Network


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
    assert steps[-1].region.covered
    first = steps[0]  # Past the points that it made active, its draws soon part.
    too_far = first.region.everywhere()
    _, counts = bplpinn.label(first.network, too_far, first.chains, 0.3, 5e-3, 2e-6, np.median)
    assert counts["disagreed"] > 0


def test_grow_runs_nothing_from_the_kit_but_its_checks():
    files = set()
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        spring = pdes.Problem(lambda u, u_tt: u_tt + u, 1, t=(0, 1), initial_rate=0)
        mean, _ = next(bplpinn.grow(spring)).predict(t=0.1)
    finally:
        sys.setprofile(None)
    assert mean == pytest.approx(np.cos(0.1), abs=1e-3)
    of_the_kit = [Path(name) for name in files if "pinnkit" in Path(name).parts]
    others = {path.name for path in of_the_kit if path.parent.name != "check"}
    assert hmc.__file__ in files and others <= {"priors.py"}  # which the checks call


@pytest.mark.parametrize(
    "residual, cause",
    [
        (lambda u_t: u_t * np.nan, "not finite"),
        (lambda u_t: 0.0, "one number for each point"),
        (lambda u, u_t: [u_t, u], "one number for each point"),
        (lambda u, u_t: u_t - u ^ 2, r"u\*\*2"),
    ],
)
def test_grow_names_the_fault_in_a_residual(residual, cause):
    with pytest.raises(ValueError, match=cause):
        next(bplpinn.grow(pdes.Problem(residual, 1, t=(0, 1))))


def test_a_function_that_changes_its_argument_does_not_move_the_points():
    def shifted(x):
        x -= 10
        return x

    problem = pdes.Problem(lambda x, u_t: u_t - shifted(x), shifted, (0, 1), (0, 1))
    step = bplpinn.first_step(problem, np.random.default_rng(0))
    posterior = bayes_pinn.posterior_of(problem, step.network, step.region.everywhere())
    posterior.log_density(step.chains.draws[0, 0])
    assert min(term.points.min() for term in posterior.terms) == 0
    assert step.region.initial_values[:, 0] == pytest.approx(
        np.linspace(-10, -9, bplpinn.INITIAL_POINTS)
    )


def stuck_at(counts):
    """u = 1 + t is known up to t = 0.5, and both chains have lost it."""
    problem = pdes.Problem(lambda u_t: u_t - 1, 1, t=(0, 1))
    region = bayes_pinn.scatter(problem, np.random.default_rng(0), 50)
    t = region.points["interior"]
    region = replace(region, labels=np.where(t < 0.5, 1 + t, np.nan))
    network = bayes_pinn.network_for(problem, 1, 3)
    chains = bayes_pinn.unsampled(np.zeros((2, network.size)))
    names = ["candidates", "unreliable", "disagreed"]
    return bplpinn.Step(problem, network, region, chains, 3, dict(zip(names, counts, strict=False)))


@pytest.mark.parametrize("counts", [(20, 0, 20), (20, 19, 0), (0, 0, 0)])
def test_chains_whose_candidates_were_refused_begin_again_from_the_known_values(counts):
    step = bplpinn.restart_if_stuck(stuck_at(counts), np.random.default_rng(0))
    assert step.predict(t=[0, 0.4])[0] == pytest.approx([1, 1.4], abs=0.02)
    assert not np.allclose(*step.chains.draws)


@pytest.mark.parametrize("counts", [(20, 5, 5), ()])
def test_chains_that_earned_labels_or_were_handed_in_go_on(counts):
    step = stuck_at(counts)
    assert bplpinn.restart_if_stuck(step, np.random.default_rng(0)) is step


def test_grow_stops_and_says_why_once_the_region_has_stopped_growing():
    start = replace(stuck_at(()), iteration=0)
    with pytest.warns(UserWarning, match=r"stopped growing.*50% labelled.* [1-9] unreliable"):
        steps = list(bplpinn.grow(start.problem, start=start, draw=lambda *_: start.chains))
    assert len(steps) == 1 + bplpinn.PATIENCE


def test_grow_goes_on_past_a_covered_region_if_it_is_not_done():
    start = stuck_at(())
    start = replace(start, region=replace(start.region, labels=np.ones((50, 1))), iteration=0)
    idle = dict(draw=lambda *_: start.chains, mend=lambda step, _: step, done=lambda _: False)
    assert len(list(bplpinn.grow(start.problem, iterations=9, start=start, **idle))) == 9
