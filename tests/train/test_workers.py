import os
import threading

import numpy as np
import pytest
from autograd.numpy import tanh
from conftest import beginning, rod, solve
from joblib import Parallel, delayed
from joblib.parallel import parallel_config

from pinnkit.train.workers import Team


def test_a_problem_that_cannot_travel_is_told_to_use_one_job_which_works():
    lock = threading.Lock()
    problem = rod(initial=lambda x: lock.locked() * x)
    with pytest.raises(ValueError, match="jobs=1"):
        solve(problem, jobs=2)
    assert solve(problem, jobs=1, iterations=1, last_run=False).history


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_one_job_stays_in_this_process_and_two_leave_it_whatever_joblibs_back_end(backend):
    model, region, theta = beginning(rod())

    def processes(jobs):
        rng = np.random.default_rng(0)
        with parallel_config(backend=backend, n_jobs=2):
            return Team(model, jobs).each(lambda *_: os.getpid(), region, [theta, theta], rng)

    assert processes(1) == [os.getpid()] * 2
    assert os.getpid() not in processes(2)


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
