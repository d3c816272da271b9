"""The checks behind `@checked`. Each holds an exercise against the real code or a known answer."""

import traceback
from dataclasses import replace
from itertools import islice
from typing import Any
from unittest.mock import patch

import autograd.numpy as np
import solutions
from autograd import grad
from scipy import stats

import bayes_pinn
import bplpinn
import hmc
import pdes
from pdes import Function


class Mistake(Exception):
    """What is wrong with an answer, in words that should help."""


def checked(answer: Function) -> Function:
    """Say whether an answer is right. If it is not, return ours, so that the notebook goes on."""
    name = answer.__name__
    try:
        CHECKS[name](answer)
    except NotImplementedError:
        problem = "Write your code in place of `raise NotImplementedError`."
    except Mistake as mistake:
        problem = str(mistake)
    except Exception as error:
        lines = [frame.line for frame in traceback.extract_tb(error.__traceback__)
                 if frame.filename == answer.__code__.co_filename]  # fmt: skip
        where = f"The line `{lines[-1]}`" if lines else "It"
        problem = f"{where} raised {type(error).__name__}: {error}"
    else:
        print(f"✓ {name} is right.")
        return answer
    print(f"✗ Not yet. {problem}\n  Until then, `{name}` is the one in solutions.py.")
    return getattr(solutions, name)


def require(holds: Any, advice: str) -> None:
    if not holds:
        raise Mistake(advice)


def same(found: Any, right: Any, advice: str) -> None:
    require(found is not None, "It returned nothing: end with `return`.")
    shapes = np.shape(found), np.shape(right)
    require(shapes[0] == shapes[1], "A result has shape {}, and should have {}.".format(*shapes))
    require(np.allclose(found, right, rtol=1e-8, atol=1e-10), advice)


def several(found: Any, *names: str) -> Any:
    right = isinstance(found, tuple | list) and len(found) == len(names)
    require(right, f"It should give {len(names)} things: {', '.join(names)}.")
    return found


def residual(answer: Function) -> None:
    x, t = np.array([0.5, -1.0, 2.0]), np.array([0.3, 0.9, 0.2])
    found = answer(lambda x, t: x**2 * t, x, t, 0.0)
    same(found, x**2, "Given beta = 0, it should be u_t. The arguments of u are 0 for x, 1 for t.")
    found = answer(lambda x, t: x**2 * t, x, t, 3.0)
    same(found, x**2 + 6 * x * t, "u_t is right. Now add beta u_x, and keep the sum's sign.")


def leapfrog(answer: Function) -> None:
    def log_density(q: Any) -> Any:
        return -np.sum(q**4) / 4

    system, start = hmc.Hamiltonian(log_density), np.array([[1.0, -0.5], [0.3, 0.8]])
    for steps, about_q, about_p in (
        (1, "After one step q is wrong. First add half a step of the gradient to p, then move q.",
         "q is right, but p is not. End with half a step of the gradient at the new q."),
        (5, *["One step is right, but five are not. Repeat all three moves `steps` times."] * 2),
    ):  # fmt: skip
        given = start.copy()
        q, p = several(answer(*given, grad(log_density), 0.2, steps), "q", "p")
        same(given, start, "It changed the caller's arrays. Write p = p + ..., not p += ...")
        right = hmc.leapfrog(system, system.state(*start), 0.2, steps)
        same(q, right.position, about_q)
        same(p, right.momentum, about_p)


def metropolis(answer: Function) -> None:
    def chance(*states: float) -> Any:
        return answer(lambda q: -np.sum(q**2) / 2, *np.array(states)[:, None])

    advice = "H rose by 1/2, so the chance is exp(-1/2). "
    same(chance(0, 0, 1, 0), np.exp(-0.5), advice + "H holds minus the log density.")
    same(chance(0, 0, 0, 1), np.exp(-0.5), advice + "H also holds p @ p / 2.")
    same(chance(2, 1, 0, 0), 1, "When H falls, the chance is 1, and no more.")
    same(chance(1, 2, 2, 1), 1, "H has not changed here. Use the old p with the old q.")


def dual_averaging(answer: Function) -> None:
    same(answer(0.3, 0.8, [0.8, 0.8]), 0.3, "With every acceptance on target, keep the guess.")
    require(
        answer(0.3, 0.8, [0.1]) < 0.3, "A low acceptance should shrink the step. Mind the sign."
    )
    tuner, acceptances = hmc.DualAveraging(0.3, 0.8), [0.2, 1.0, 0.6, 0.9]
    for n, acceptance in enumerate(acceptances, 1):
        advice = f"With n = {n} the size is off. Check √n, 0.05, n + 10, and sum every shortfall."
        same(answer(0.3, 0.8, acceptances[:n]), tuner.update(acceptance), advice)


def log_posterior(answer: Function) -> None:
    weights = np.array([1.0, -2.0, 0.5])
    sigmas = {"initial": 0.1, "boundary": 0.3, "pde": 0.5, "prior": 2.0}

    def misfits(w: Any) -> dict[str, Any]:
        return {"initial": w[:2] ** 2, "boundary": w[1:], "pde": np.sin(w)}

    def log_normal(r: Any, sigma: float) -> float:  # less its constant
        return np.sum(stats.norm.logpdf(r, 0, sigma) - stats.norm.logpdf(0, 0, sigma))

    prior = log_normal(weights, 2.0)
    advice = "When every misfit is 0, only the prior is left: -sum((weights / sigma)²) / 2."
    same(answer(weights, lambda w: misfits(0 * w), sigmas), prior, advice)
    right = prior + sum(log_normal(r, sigmas[kind]) for kind, r in misfits(weights).items())
    advice = "The prior is right. Divide each kind of misfit by its own sigma; sum, do not average."
    same(answer(weights, misfits, sigmas), right, advice)
    try:
        grad(answer)(weights, misfits, sigmas)
    except Exception as error:
        raise Mistake(
            "Autograd cannot follow it. Write np.sum(r**2); avoid math, float and r.dot."
        ) from error


def nearest(answer: Function) -> None:
    points, among = np.split(np.random.default_rng(0).random((50, 2)), [20])
    for lengths, advice in (
        (np.ones(2), "Build the tree from `among`, and query it with `points`."),
        (np.array([6.0, 1.0]), "Divide both sets of points by `lengths`."),
    ):
        gaps = np.linalg.norm((points[:, None] - among) / lengths, axis=2)  # by brute force
        distance, index = several(answer(points, among, lengths), "distance", "index")
        same(distance, gaps.min(axis=1), advice)
        same(index, gaps.argmin(axis=1), advice)


def three_tests(answer: Function) -> None:
    rng = np.random.default_rng(0)
    given = rng.random(40), rng.normal(size=(40, 2)), rng.random((40, 2)), 0.3, 0.9, 0.7
    advice = {
        "near": "`near` is wrong: compare the distance with the radius.",
        "reliable": "`reliable` is wrong: an error may be negative, and every field must pass.",
        "agreed": "`agreed` is wrong: the variance must be under `most`, in every field.",
    }
    flags = several(answer(*given), *advice)
    for found, right, words in zip(
        flags, bplpinn.three_tests(*given), advice.values(), strict=True
    ):
        same(found, right, words)


def grow(answer: Function) -> None:
    two_iterations(answer, width=6)
    two_iterations(answer, width=4)  # so narrow a network fails the tests at many points
    problem, rng = pdes.convection(1), np.random.default_rng(0)
    network, region = bayes_pinn.network_for(problem, 1, 4), bayes_pinn.scatter(problem, rng, 20)
    region = replace(region, labels=problem.exact(*region.points["interior"].T)[:, None])
    loop = answer(problem, network, region, network.random_weights(rng)[None], rng)
    require(len(list(islice(loop, 2))) < 2, "It goes on for too long. Stop once region.covered.")


def two_iterations(answer: Function, width: int) -> None:
    """Whatever the draws are, they decide the labels."""
    problem, rng = pdes.convection(25), np.random.default_rng(0)
    network = bayes_pinn.network_for(problem, 2, width)
    before = bayes_pinn.scatter(problem, rng, 300)
    starts = np.array([network.random_weights(rng) for _ in range(2)])
    loop = answer(problem, network, before, starts, rng)
    require(hasattr(loop, "__next__"), "End each iteration with `yield region, draws`.")
    with patch.object(bayes_pinn, "fit", wraps=bayes_pinn.fit) as fit:  # note where fits start
        steps = [several(step, "region", "draws") for step in islice(loop, 2)]
    require(not before.labelled.any(), "It changed the given labels. Work on a copy of them.")
    require(len(steps) == 2, "It stopped too soon. Go on until region.covered.")
    for n, (region, draws) in enumerate(steps, 1):
        where, (known, values) = f"In iteration {n}, ", before.known()
        for place, right in bplpinn.activate(before, 0.2, 0.25).active.items():
            advice = f"the wrong {place} points are active. Measure from this iteration's known()."
            same(region.active[place], right, where + advice)
        require(np.shape(draws) == (2, 8, network.size), "draws should be (chain, draw, weight).")
        error = bayes_pinn.predictions(network, draws, known).mean(axis=0) - values
        advice = "the draws miss the known values. Sample from the mode that `fit` returns."
        require(abs(error).max() < 0.1, where + advice)

        interior, old = before.points["interior"], before.labelled
        distance, neighbour = bplpinn.nearest(interior, known, before.lengths)
        u = bayes_pinn.predictions(network, draws, interior)
        flags = bplpinn.three_tests(distance, error[neighbour], u.var(axis=0), 0.15, 5e-3, 2e-6)
        new = np.all(flags, axis=0) & ~old
        advice = (
            f"{region.labelled.sum()} points have labels, and by your draws {np.sum(old | new)} "
            "should. A new one needs all three tests, and an old one stays."
        )
        same(region.labelled, old | new, where + advice)
        same(region.labels[old], before.labels[old], where + "an old label changed. Keep it.")
        advice = "a label has the wrong value. It is the median of the draws."
        same(region.labels[new], np.median(u, axis=0)[new], where + advice)
        before = region
    if fit.called:
        _, start, *_ = *fit.call_args.args, *fit.call_args.kwargs.values()
        same(start, steps[0][1][-1, -1], "Each chain should go on from its own last draw.")


def infected(answer: Function) -> None:
    advice = "With nobody left to infect, 50 infected fall by 5 a day, so the residual should be 0."
    same(answer(s=0.0, i=50.0, i_t=-5.0), 0, advice)
    advice = (
        "Recovery is right. But 1,000 susceptible and 50 infected also give 20 new cases a day."
    )
    same(answer(s=1000.0, i=50.0, i_t=15.0), 0, advice)
    require(answer(s=1000.0, i=50.0, i_t=0.0) != 0, "It should not be 0 when i_t is wrong.")


def lynx_equation(answer: Function) -> None:
    advice = "With delta = 0 the lynx only die, and the log of their number falls at rate gamma."
    same(answer(lynx_t=-0.8, hare=1.0, gamma=0.8, delta=0.0), 0, advice)
    advice = "Deaths are right, but births are not. `hare` is a log, so there are exp(hare) hares."
    same(answer(lynx_t=0.2, hare=np.log(50), gamma=0.8, delta=0.02), 0, advice)
    found = answer(lynx_t=0.0, hare=np.log(50), gamma=0.8, delta=0.02)
    require(found != 0, "It should not be 0 when lynx_t is wrong.")


CHECKS = {
    check.__name__: check
    for check in (residual, leapfrog, metropolis, dual_averaging, log_posterior, nearest,
                  three_tests, grow, infected, lynx_equation)
}  # fmt: skip
